/* Puts everything back before the daemon exits. */
#include "host/daemon/daemon.h"
#include "host/daemon/sizing.h"
#include "host/util/log.h"

#include <systemd/sd-daemon.h>

/* Long enough for a slow deflation, and within systemd's patience. */
#define STOP_MS 30000

/* The longest that --release waits to see the label of a VM that is not on record. */
#define LABEL_WAIT_MS 10000

void stop_begin(struct daemon *daemon)
{
    if (daemon->shared.stopping)
        return;
    sd_notify(0, "STOPPING=1");
    daemon->shared.stopping = true;
    daemon->stop_by_ms = now_ms() + STOP_MS;
    sampling_close(daemon);
    schedule_soon(daemon);
}

static bool owes_any(const struct state *state)
{
    g_autoptr(GPtrArray) entries = state_list(state);
    bool owes = false;
    for (guint i = 0; i < entries->len; i++)
        owes |= state_vm_owes(entries->pdata[i]);
    return owes;
}

/* True once there is no more to wait for. */
static bool give_back(struct daemon *daemon, uint64_t now)
{
    const struct state *state = record_state(daemon->record);
    bool seeks_labels = daemon->shared.release && !daemon->shared.libvirt_trouble &&
                        now < daemon->muster_at_ms + LABEL_WAIT_MS;

    wear_tend(&daemon->wear, daemon->plan.policy.write_limit_bytes);
    bool done = enforce_undo(daemon->enforcer) && lane_idle(&daemon->wear.lane) &&
                lane_idle(&daemon->sampling.closing_lane);

    for (guint i = 0; i < daemon->guests->len; i++) {
        struct guest *guest = daemon->guests->pdata[i];
        done &= guest->vm->attached
                    ? act_give_back(guest->target, REASON_EXIT)
                    : !state_vm_owes(state_find(state, guest->vm->uuid)) && !seeks_labels;
    }
    return done && (daemon->listed || !(owes_any(state) || seeks_labels));
}

static void tell_what_is_left(struct daemon *daemon)
{
    const struct state *state = record_state(daemon->record);
    const char *enforce_cause = enforce_trouble(daemon->enforcer);

    for (guint i = 0; i < daemon->guests->len; i++) {
        const struct vm *vm = ((struct guest *)daemon->guests->pdata[i])->vm;
        if (state_vm_owes(state_find(state, vm->uuid)))
            log_say(LOG_ERR, vm->name, "not put back as it was found: %s",
                    vm->trouble ? vm->trouble : "it does not answer");
    }
    if (owes_any(state)) {
        log_say(LOG_ERR, NULL, "the next start, or \"ballastd --release\", will undo the rest");
        daemon->exit_status = EXIT_FAILURE;
    }
    if (enforce_owes(daemon->enforcer)) {
        log_say(LOG_ERR, NULL, "the kernel's settings are not all put back: %s",
                enforce_cause ? enforce_cause : "there was no answer");
        daemon->exit_status = EXIT_FAILURE;
    }
}

void stop_tend(struct daemon *daemon, uint64_t now)
{
    struct record *record = daemon->record;
    bool summary_done = sizing_finish(daemon, now);

    if (!daemon->last_ticket &&
        ((give_back(daemon, now) && summary_done) || now >= daemon->stop_by_ms)) {
        tell_what_is_left(daemon);
        if (record_idle(record) && !record_trouble(record))
            g_main_loop_quit(daemon->loop);
        else
            daemon->last_ticket = record_save(record);
    }
    if (!daemon->last_ticket || record_progress(record, daemon->last_ticket) == RECORD_WRITING)
        return;
    if (record_trouble(record)) {
        log_say(LOG_ERR, NULL, "%s: the record may be out of date", record_trouble(record));
        daemon->exit_status = EXIT_FAILURE;
    }
    g_main_loop_quit(daemon->loop);
}
