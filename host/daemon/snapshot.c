/* Gathers what host/tell reads. */
#include "host/daemon/daemon.h"

struct snapshot *snapshot_take(const struct daemon *daemon)
{
    size_t count = daemon->guests->len;
    const struct tiers_state *tiers = enforce_tiers(daemon->enforcer);
    struct snapshot *snapshot = g_malloc(sizeof(*snapshot) + count * sizeof(snapshot->vms[0]));

    *snapshot = (struct snapshot){
        .shared = &daemon->shared,
        .plan = &daemon->plan,
        .memory = &daemon->observer.reading,
        .partitions = daemon->observer.partitions,
        .state = record_state(daemon->record),
        .history = &daemon->history,
        .informed = daemon->informed,
        .shutting_down = daemon->shutting_down,
        .behind_schedule = schedule_is_behind(&daemon->schedule),
        .round_duration_us = daemon->schedule.round_duration_us,
        .refill_bytes = daemon->observer.refill_bytes,
        .record_trouble = record_trouble(daemon->record),
        .recording_trouble = daemon->recording_trouble,
        .metrics_trouble = daemon->metrics_trouble,
        .control_trouble = daemon->control_trouble,
        .enforce_trouble = enforce_trouble(daemon->enforcer),
        .lacks_zswap = tiers->looked_at_ms && !tiers->has_zswap,
        .merging_obstacle = tiers->ksm.obstacle,
        .merging_cpu = tiers->merging.cpu,
        .vm_count = count,
    };
    for (size_t i = 0; i < count; i++) {
        const struct guest *guest = daemon->guests->pdata[i];
        snapshot->vms[i] = (struct vm_snapshot){
            .host = snapshot,
            .handle = guest->vm,
            .plan = &guest->plan,
            .history = &guest->history,
            .effects = act_effects(guest->target),
            .heard_at_ms = guest->observer.heard_at_ms,
            .agreed_at_ms = guest->observer.agreed_at_ms,
        };
    }
    return snapshot;
}

const struct vm_snapshot *snapshot_find_vm(const struct snapshot *snapshot,
                                           const struct guest *guest)
{
    const struct vm_snapshot *vm = snapshot->vms;
    while (vm->handle != guest->vm)
        vm++;
    return vm;
}
