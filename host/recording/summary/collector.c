#include "host/recording/summary/collector.h"

#include "host/util/identity.h"

/* A balloon driver is heard before the agent connects. Its higher figure must not be the peak. */
#define AGENT_WAIT_MS 15000

/* The host learns of a balloon's move this much later than the guest, at most. */
#define BALLOON_LAG_MS 2000

struct watch {
    uint64_t round; /* the last that had this VM */
    uint64_t unreported_at_ms;
    uint64_t guest_bytes;
    uint64_t resized_at_ms;
};

struct collector {
    GHashTable *watches; /* by name */
    uint64_t round;
};

struct collector *collector_new(void)
{
    struct collector *collector = g_new0(struct collector, 1);
    collector->watches = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    return collector;
}

void collector_free(struct collector *collector)
{
    g_hash_table_unref(collector->watches);
    g_free(collector);
}

enum summary_source collector_source(const struct plan *plan, const struct plan_vm *vm)
{
    const struct vm_facts *facts = &vm->facts;

    if (!(facts->guest.known || facts->use.kindless) || facts->run == VM_BUSY)
        return SUMMARY_UNMEASURED;
    /* Ages are lower bounds, so a frame shows as idle for a window only some time after one. */
    if (facts->use.known && facts->use.watched_ms / 2 >= plan->policy.window_ms)
        return SUMMARY_SAMPLED;
    return facts->guest.from_agent || facts->use.known ? SUMMARY_UNMEASURED : SUMMARY_REPORTED;
}

static uint32_t in_mib(uint64_t bytes)
{
    return (uint32_t)min_u64(bytes / MIB + (bytes % MIB != 0), SUMMARY_MOST_MIB);
}

static struct summary_vm look_at(struct watch *watch, const struct plan *plan,
                                 const struct plan_vm *vm, const struct recorder_round *round,
                                 size_t slot)
{
    const struct vm_facts *facts = &vm->facts;
    enum summary_source source = collector_source(plan, vm);
    struct summary_vm seen = {
        .last_ms = round->wall_ms,
        .size_mib = in_mib(facts->size_bytes),
        .overhead_mib = in_mib(vm->demand.overhead_bytes),
        .full_mib = in_mib(vm->demand.full_bytes),
    };

    if (source != SUMMARY_REPORTED || !watch->round)
        watch->unreported_at_ms = round->now_ms;
    if (source == SUMMARY_REPORTED && round->now_ms < watch->unreported_at_ms + AGENT_WAIT_MS)
        source = SUMMARY_UNMEASURED;
    if (facts->guest_bytes != watch->guest_bytes && watch->round)
        watch->resized_at_ms = round->now_ms;
    watch->guest_bytes = facts->guest_bytes;

    seen.cells[slot].source = source;
    if (source == SUMMARY_UNMEASURED)
        return seen;
    seen.cells[slot].working_mib = in_mib(vm->demand.working_set_bytes);
    seen.floor_mib = in_mib(vm->demand.floor_bytes);
    if (facts->guest.known &&
        round->now_ms > watch->resized_at_ms + facts->guest.age_ms + BALLOON_LAG_MS)
        seen.allocated_mib = in_mib(sub_sat(facts->guest_bytes, facts->guest.available_bytes));
    return seen;
}

static void add_vm(struct summary_hour *hour, const struct recorder_vm *named,
                   struct summary_vm *seen)
{
    const struct identity identity = {named->name, named->uuid, named->tags};
    for (size_t i = 0; i < SUMMARY_ALIASES; i++)
        seen->aliases[i] = identity_get(&identity, summary_alias_keys[i]);
    summary_merge_vm(hour, named->name, seen);
}

static gboolean has_left(G_GNUC_UNUSED void *name, void *watch, void *collector)
{
    return ((struct watch *)watch)->round != ((struct collector *)collector)->round;
}

bool collector_add(struct collector *collector, struct summary *summary, const struct plan *plan,
                   const struct recorder_round *round)
{
    if (round->wall_ms <= 0 || round->wall_ms >= SUMMARY_LAST_MS)
        return false;

    struct summary_hour *hour = summary_hour_at(summary, round->wall_ms);
    size_t slot = (size_t)((round->wall_ms - hour->start_ms) / SUMMARY_SLOT_MS);
    uint64_t measured_bytes = 0;
    uint64_t unmeasured_bytes = 0;
    bool arrival = false;

    collector->round++;
    for (size_t i = 0; i < plan->vm_count; i++) {
        const struct demand *demand = &plan->vms[i]->demand;
        struct watch *watch = g_hash_table_lookup(collector->watches, round->vms[i].name);
        if (!watch) {
            watch = g_new0(struct watch, 1);
            g_hash_table_insert(collector->watches, g_strdup(round->vms[i].name), watch);
            arrival = true;
        }
        struct summary_vm seen = look_at(watch, plan, plan->vms[i], round, slot);
        watch->round = collector->round;
        add_vm(hour, &round->vms[i], &seen);
        if (seen.cells[slot].source == SUMMARY_UNMEASURED)
            unmeasured_bytes += demand->full_bytes;
        else
            measured_bytes += max_u64(demand->working_set_bytes, demand->floor_bytes);
    }
    g_hash_table_foreach_remove(collector->watches, has_left, collector);

    struct summary_slot host = {round->wall_ms, round->wall_ms,
                                in_mib(plan->balance.capacity_bytes / MIB * MIB),
                                in_mib(measured_bytes), in_mib(unmeasured_bytes)};
    summary_merge_slot(&hour->slots[slot], &host);
    return arrival;
}
