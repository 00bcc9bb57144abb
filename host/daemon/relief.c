/*
 * Asks the operator's program to move a VM away, one at a time, while a shortage lasts.
 *
 *   chosen -> freed of balloon and pause -> asked for -> gone, or passed over for a while
 *
 * No turns start while that makes progress, which is to say that the VM migrates, or was chosen
 * within the last window. One shortage puts them off for `relief_timeout` at most.
 */
#include "host/daemon/daemon.h"
#include "host/tell/candidates.h"
#include "host/util/log.h"
#include "host/util/quantity.h"

#include <inttypes.h>

/* A VM that was not moved is not asked for again for so many timeouts. */
#define REST_TIMEOUTS 2

static struct guest *find_chosen(const struct daemon *daemon)
{
    return daemon->relief.uuid ? g_hash_table_lookup(daemon->guests_by_uuid, daemon->relief.uuid)
                               : NULL;
}

static char **describe(const struct daemon *daemon, const struct guest *guest)
{
    const struct plan_vm *vm = &guest->plan;
    const struct {
        const char *name;
        uint64_t value;
    } figures[] = {
        {"SIZE_BYTES", vm->facts.size_bytes},
        {"WORKING_SET_BYTES", vm->demand.working_set_bytes},
        {"RESIDENT_BYTES", vm->facts.resident_bytes},
        {"SWAPPED_BYTES", vm->facts.swapped_bytes},
        {"SHORTAGE_BYTES", daemon->relief.shortage_bytes},
    };
    GPtrArray *variables = g_ptr_array_new_null_terminated(1, NULL, TRUE);

    for (size_t i = 0; i < COUNT_OF(figures); i++)
        g_ptr_array_add(variables,
                        g_strdup_printf("BALLAST_%s=%" PRIu64, figures[i].name, figures[i].value));
    g_ptr_array_add(variables,
                    g_strdup_printf("BALLAST_PRESSURE=%.2f", daemon->plan.balance.pressure));
    g_ptr_array_add(variables, g_strconcat("BALLAST_UUID=", guest->vm->uuid, NULL));
    g_ptr_array_add(variables, g_strconcat("BALLAST_URI=", daemon->shared.uri, NULL));
    return (char **)g_ptr_array_free(variables, FALSE);
}

static void pass_over(struct daemon *daemon, struct guest *guest, uint64_t now)
{
    guest->asked_after_ms =
        now + REST_TIMEOUTS * config_settings(daemon->shared.config)->relief_timeout_ms;
    g_clear_pointer(&daemon->relief.uuid, g_free);
}

static void choose(struct daemon *daemon, uint64_t now)
{
    g_autofree struct snapshot *snapshot = snapshot_take(daemon);
    g_autoptr(GArray) candidates = candidates_rank(snapshot);
    struct relief *relief = &daemon->relief;

    for (guint i = 0; i < candidates->len && !relief->uuid; i++) {
        const struct candidate *it = &g_array_index(candidates, struct candidate, i);
        struct guest *guest = g_hash_table_lookup(daemon->guests_by_uuid, it->vm->handle->uuid);
        if (it->bar || now < guest->asked_after_ms)
            continue;
        relief->uuid = g_strdup(guest->vm->uuid);
        relief->shortage_bytes = leave_shortage_bytes(&daemon->plan);
        relief->moved_at_ms = now;
        relief->asked = false;
        relief->began_at_ms = relief->began_at_ms ? relief->began_at_ms : now;
        log_say(LOG_INFO, guest->vm->name, "selected for the relief command");
    }
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
}

static void ask(struct daemon *daemon, struct guest *guest, uint64_t now)
{
    const struct config_settings *settings = config_settings(daemon->shared.config);
    struct relief *relief = &daemon->relief;

    log_say(LOG_NOTICE, guest->vm->name,
            "%s %s to move it away: the host is %s short, and its working set is %s",
            daemon->shared.dry_run ? "would run" : "running", settings->relief,
            size_text(relief->shortage_bytes).s, size_text(guest->plan.demand.working_set_bytes).s);
    if (daemon->shared.dry_run) {
        relief->rest_until_ms = now + REST_TIMEOUTS * settings->relief_timeout_ms;
        g_clear_pointer(&relief->uuid, g_free);
        return;
    }
    subprocess_start_command(&relief->command, settings->relief, guest->vm->name,
                             describe(daemon, guest), settings->relief_timeout_ms);
    relief->asked = true;
    relief->moved_at_ms = now;
}

/* Returns NULL, or why the command may no longer be started for the selected VM. */
static const char *find_cancellation(const struct daemon *daemon, const struct guest *guest)
{
    if (!config_settings(daemon->shared.config)->relief)
        return "the host has relief = none";
    if (daemon->shutting_down)
        return "the host is shutting down";

    g_autofree struct snapshot *snapshot = snapshot_take(daemon);
    return candidates_find_exclusion(snapshot_find_vm(snapshot, guest));
}

/* A program may end at once, and leave the move to a scheduler. */
static void follow(struct daemon *daemon, struct guest *guest, bool runs, uint64_t now)
{
    struct relief *relief = &daemon->relief;
    struct effects effects = act_effects(guest->target);
    bool stale = now > relief->moved_at_ms + daemon->plan.policy.window_ms;
    const char *cancellation = relief->asked ? NULL : find_cancellation(daemon, guest);

    if (cancellation) {
        log_say(LOG_INFO, guest->vm->name, "relief cancelled, since %s", cancellation);
        /* The selection itself changes the plan, and may be the cause. Other VMs come first. */
        guest->asked_after_ms = now + daemon->plan.policy.window_ms;
        g_clear_pointer(&relief->uuid, g_free);
    } else if (!relief->asked && !effects.paused && !effects.ballooned) {
        ask(daemon, guest, now);
    } else if (!relief->asked && stale) {
        log_say(LOG_WARNING, guest->vm->name, "not moved: its balloon or its pause has not ended");
        pass_over(daemon, guest, now);
    } else if (relief->asked && guest->vm->reading.leaving) {
        relief->moved_at_ms = now;
    } else if (relief->asked && !runs && (relief->command.failure || stale)) {
        log_say(LOG_WARNING, guest->vm->name, "the relief command did not move it: %s",
                relief->command.failure ? relief->command.failure
                                        : "it ended well, but the VM is still here");
        pass_over(daemon, guest, now);
    }
}

static bool is_relief_due(const struct daemon *daemon, uint64_t now)
{
    uint64_t since_ms = daemon->relief.floors_unmet_since_ms;
    return leave_is_due(&daemon->plan) ||
           (since_ms && now > since_ms + daemon->plan.policy.window_ms);
}

void relief_tend(struct daemon *daemon, uint64_t now)
{
    const struct config_settings *settings = config_settings(daemon->shared.config);
    struct relief *relief = &daemon->relief;
    struct guest *guest = find_chosen(daemon);
    bool runs = subprocess_poll_command(&relief->command);

    if (!leave_has_floor_shortage(&daemon->plan))
        relief->floors_unmet_since_ms = 0;
    else if (!relief->floors_unmet_since_ms)
        relief->floors_unmet_since_ms = now;

    if (guest) {
        follow(daemon, guest, runs, now);
    } else if (relief->uuid) {
        /* The others need a while to show what they need now. */
        g_clear_pointer(&relief->uuid, g_free);
        relief->rest_until_ms = now + settings->host.window_ms;
    }
    if (!leave_shortage_bytes(&daemon->plan) && !relief->uuid)
        relief->began_at_ms = 0;
    /* All of a VM that was left alone counted as needed, so that plan is not to be gone by. */
    if (settings->relief && !relief->uuid && !runs && !relief->leaving &&
        now >= relief->rest_until_ms && !daemon->shutting_down && is_relief_due(daemon, now) &&
        (daemon->shared.dry_run || subprocess_acquire_lock(&relief->command)))
        choose(daemon, now);

    bool progress = relief->uuid && now <= relief->moved_at_ms + settings->host.window_ms;
    bool settling = relief->leaving || (!daemon->shared.dry_run && now < relief->rest_until_ms);
    relief->leaving = progress && !daemon->shared.dry_run ? find_chosen(daemon) : NULL;
    relief->awaited =
        (progress || settling) && now < relief->began_at_ms + settings->relief_timeout_ms;
}
