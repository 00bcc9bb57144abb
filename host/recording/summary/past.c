#include "host/recording/summary/past.h"

#include "host/recording/reader.h"
#include "host/recording/summary/archive.h"
#include "host/recording/summary/collector.h"
#include "host/util/error.h"

/* What struct plan and struct recorder_round point to. */
struct cast {
    GPtrArray *vms;
    GArray *groups;
    GArray *names;
    GArray *outcomes; /* a struct plan_vm for each VM */
};

/* Floors and full sizes are not recorded, so the planner works them out again. */
static const struct plan *plan_again(const struct cast *cast, const struct reader_round *round)
{
    struct record_entry *host = reader_entry(round, RECORD_HOST, 0);
    struct plan *plan = &host->planner.host;

    g_ptr_array_set_size(cast->vms, 0);
    g_array_set_size(cast->groups, 0);
    g_array_set_size(cast->names, 0);
    for (guint i = 0; i < round->rosters[RECORD_GROUP]->len; i++)
        g_array_append_val(cast->groups, reader_entry(round, RECORD_GROUP, i)->planner.group);
    for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++) {
        struct record_entry *entry = reader_entry(round, RECORD_VM, i);
        struct recorder_vm named = {
            .name = entry->name, .uuid = entry->uuid, .tags = (const char *const *)entry->tags};
        /* An old recording has no target. Floors are the same under any. */
        if (entry->planner.vm.policy.slowdown <= 0)
            entry->planner.vm.policy.slowdown = 1;
        g_ptr_array_add(cast->vms, &entry->planner.vm);
        g_array_append_val(cast->names, named);
    }
    plan->vms = (struct plan_vm **)cast->vms->pdata;
    plan->vm_count = cast->vms->len;
    plan->groups = (struct plan_group *)cast->groups->data;
    plan->group_count = cast->groups->len;
    return plan_round(plan, round->now_ms) < 0 ? NULL : plan;
}

/* A copy of that plan with the recorded findings, since another release may have found otherwise.
 */
static struct plan as_recorded(const struct cast *cast, const struct reader_round *round,
                               const struct plan *planned)
{
    struct plan plan = *planned;

    plan.balance = reader_entry(round, RECORD_HOST, 0)->written.host.balance;
    g_array_set_size(cast->outcomes, cast->vms->len);
    for (guint i = 0; i < cast->vms->len; i++) {
        const struct record_entry *entry = reader_entry(round, RECORD_VM, i);
        struct plan_vm *vm = plan.vms[i] = &g_array_index(cast->outcomes, struct plan_vm, i);
        *vm = entry->planner.vm;
        vm->demand.working_set_bytes = entry->written.vm.demand.working_set_bytes;
        vm->entitled_bytes = entry->written.vm.entitled_bytes;
        vm->action = entry->written.vm.action;
    }
    return plan;
}

static bool read_rounds(struct past *past, struct reader *reader, int64_t until_ms, GError **error)
{
    g_autoptr(GPtrArray) vms = g_ptr_array_new();
    g_autoptr(GArray) groups = g_array_new(FALSE, FALSE, sizeof(struct plan_group));
    g_autoptr(GArray) names = g_array_new(FALSE, FALSE, sizeof(struct recorder_vm));
    g_autoptr(GArray) outcomes = g_array_new(FALSE, FALSE, sizeof(struct plan_vm));
    const struct cast cast = {vms, groups, names, outcomes};
    g_autoptr(Collector) collector = NULL;
    g_autoptr(GError) cause = NULL;

    reader_feed_planner(reader);
    for (const struct reader_round *round;
         (round = reader_next(reader, &cause)) && round->wall_ms < until_ms;) {
        const struct plan *planned = plan_again(&cast, round);
        struct recorder_round named = {.vms = (struct recorder_vm *)names->data,
                                       .now_ms = round->now_ms,
                                       .wall_ms = round->wall_ms};
        if (!planned)
            return util_fail(error, "no memory to plan a round");
        if (round->repeated)
            continue;
        if (!collector || !round->follows) {
            g_clear_pointer(&collector, collector_free);
            g_clear_pointer(&past->trial, trial_free);
            collector = collector_new();
            past->trial = round->dry_run ? trial_new() : NULL;
        }
        struct plan plan = as_recorded(&cast, round, planned);
        collector_add(collector, past->summary, &plan, &named);
        if (past->trial)
            trial_add(past->trial, &plan, &named);
    }
    past->damage += reader_damage(reader);
    return !cause || util_fail(error, "%s", cause->message);
}

/* INT64_MAX if it is empty. */
static int64_t first_time_ms(const struct summary *summary)
{
    g_autoptr(GPtrArray) hours = summary_hours(summary);
    for (guint i = 0; i < hours->len * SUMMARY_SLOTS; i++) {
        const struct summary_hour *hour = hours->pdata[i / SUMMARY_SLOTS];
        if (hour->slots[i % SUMMARY_SLOTS].first_ms)
            return hour->slots[i % SUMMARY_SLOTS].first_ms;
    }
    return INT64_MAX;
}

bool past_read(struct past *past, const char *summary_folder, const char *recording, bool whole,
               GError **error)
{
    *past = (struct past){.summary = summary_new()};
    if (summary_folder && !archive_load(summary_folder, past->summary, &past->damage, error))
        return false;

    /* A summary is enough by itself, whatever has become of the recording. */
    int64_t first_ms = first_time_ms(past->summary);
    bool enough = first_ms != INT64_MAX;
    GError **cause = enough ? NULL : error;
    g_autoptr(Reader) reader = reader_open(recording, cause);
    return (reader &&
            read_rounds(past, reader, whole || past->damage ? INT64_MAX : first_ms, cause)) ||
           enough;
}

void past_clear(struct past *past)
{
    g_clear_pointer(&past->summary, summary_free);
    g_clear_pointer(&past->trial, trial_free);
}
