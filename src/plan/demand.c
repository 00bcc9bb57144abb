/*
 * What a VM needs.
 *
 * The working set starts from the frame ages, and is then corrected by what happens. Cache counts
 * when it is used again or when losing it caused refaults, not when it is merely read. A VM that
 * waits for the host's swap needs more than it manages to touch. And a VM that runs well with
 * memory in swap does not need that memory, whatever it says.
 */
#include "src/plan/steps.h"

/* A plain load from memory, against which faults are averaged. */
#define MEMORY_ACCESS_NS 100

/* Even a VM that always stalls gets to show its cold frames, in the end. */
#define LEAST_AGEING_PACE 0.125

/* A need for cache is believed in full for this many windows, then fades over as many again. */
#define PROOF_WINDOWS 20

/* In a working set that rests on a guest's totals alone. */
#define TOLD_CONFIDENCE 0.3

double plan_access_time_ns(double stall)
{
    return MEMORY_ACCESS_NS / (stall < 0.999 ? 1 - stall : 0.001);
}

/*
 * The measured stall is a lower bound, and far too low where faults cost more CPU than I/O. A VM
 * that stalls at all may be crawling, so what it has not touched meanwhile proves little.
 */
double plan_ageing_pace(double stall)
{
    double pace = 1 - stall / (THRASHING_STALL / 2);
    return pace > LEAST_AGEING_PACE ? pace : LEAST_AGEING_PACE;
}

/* Device models and their heap, and KVM's tables for the guest's memory. */
uint64_t plan_overhead_bytes(uint64_t size_bytes)
{
    return 24 * MIB + size_bytes / 256;
}

uint64_t demand_idle_bytes(const struct plan_vm *vm, uint64_t idle_ms, bool clean, bool dirty)
{
    const struct use_facts *use = &vm->facts.use;
    uint64_t bytes = 0;
    for (uint32_t i = 0; use->known && i < use->age_count; i++)
        if (use->ages[i].idle_ms >= idle_ms)
            bytes += clean * use->ages[i].clean_bytes + dirty * use->ages[i].dirty_bytes;
    return bytes;
}

uint64_t demand_recent_dirty_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    return demand_idle_bytes(vm, 0, false, true) -
           demand_idle_bytes(vm, plan->policy.window_ms, false, true);
}

static uint64_t used_dirty_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    return vm->facts.use.fixed_bytes + demand_recent_dirty_bytes(plan, vm);
}

/* How much of the guest's clean cache belongs to its working set. */
static uint64_t needed_cache_bytes(const struct plan *plan, struct plan_vm *vm)
{
    struct demand_memory *memory = &vm->memory.demand;
    uint64_t cache_bytes = vm->facts.guest.cache_bytes;
    uint64_t window_ms = plan->policy.window_ms;
    uint64_t proof_ms = PROOF_WINDOWS * window_ms;

    if (vm->demand.distress == REASON_GUEST_REFAULTS) {
        /* Refaults say nothing of cache that it has only now read, as in a backup. */
        double known_bytes =
            (double)(cache_bytes + rate_over(&memory->refaults, RATE_SMOOTHING_MS)) -
            memory->fresh_bytes;
        double wanted_bytes = greater(known_bytes * vm_missed_share(vm),
                                      lesser(memory->returned_bytes, (double)cache_bytes));
        memory->proven_cache_bytes = max_u64(memory->proven_cache_bytes,
                                             min_u64((uint64_t)wanted_bytes, vm->facts.size_bytes));
        memory->proven_at_ms = plan->now_ms;
        memory->stream_bytes_per_s = 0;
        /* Reading back what was taken must not add up to a stream. */
        if (vm_has(vm, VM_STREAMS) || vm_squeezed(vm))
            memory->streamed_bytes = 0;
    } else if (vm_has(vm, VM_STREAMS)) {
        memory->proven_cache_bytes = 0;
        return 0;
    } else if (plan->now_ms - memory->proven_at_ms > proof_ms) {
        memory->proven_cache_bytes -=
            memory->proven_cache_bytes * min_u64(plan->step_ms, proof_ms) / proof_ms;
    }

    uint64_t read_once_bytes = memory->quiet_ms ? 0 : memory->streamed_bytes;

    /* At least what is used beyond all else that the guest has, and at most what is used at all. */
    if (vm->facts.use.known && vm->facts.use.kindless) {
        uint64_t used_bytes = used_dirty_bytes(plan, vm);
        uint64_t rest_bytes =
            sub_sat(vm->facts.guest_bytes, vm->facts.guest.free_bytes + cache_bytes);
        uint64_t least_bytes = min_u64(sub_sat(used_bytes, rest_bytes), cache_bytes);
        uint64_t seen_bytes = max_u64(least_bytes, min_u64(cache_bytes / 2, used_bytes));
        return max_u64(sub_sat(seen_bytes, read_once_bytes), memory->proven_cache_bytes);
    }
    /* Without an agent nothing would tell of harm in time, so half is left to the guest. */
    if (!vm->facts.guest.from_agent)
        return max_u64(cache_bytes / 2, memory->proven_cache_bytes);

    uint64_t used_bytes =
        demand_idle_bytes(vm, 0, true, false) - demand_idle_bytes(vm, window_ms, true, false);
    uint64_t could_hold_bytes = cache_bytes + sub_sat(vm->facts.size_bytes, vm->facts.guest_bytes);
    return max_u64(sub_sat(used_bytes, read_once_bytes),
                   min_u64(memory->proven_cache_bytes, could_hold_bytes));
}

/* Sets what the guest could drop, by what it tells. Returns the most that it could need. */
static uint64_t hear_guest(const struct plan *plan, struct plan_vm *vm)
{
    const struct guest_facts *guest = &vm->facts.guest;
    struct demand *demand = &vm->demand;
    uint64_t in_use_bytes = sub_sat(vm->facts.guest_bytes, guest->free_bytes);

    if (!guest->known) {
        demand->idle_free_bytes = demand->needed_cache_bytes = demand->spare_cache_bytes = 0;
        return vm_footprint_bytes(vm);
    }
    demand->idle_free_bytes = min_u64(
        sub_sat(vm_mapped_bytes(vm), in_use_bytes + demand->overhead_bytes), guest->free_bytes);
    demand->needed_cache_bytes = needed_cache_bytes(plan, vm);
    demand->spare_cache_bytes =
        sub_sat(guest->cache_bytes, max_u64(demand->needed_cache_bytes, guest->protected_bytes));
    return demand->overhead_bytes + sub_sat(in_use_bytes, guest->cache_bytes) +
           demand->needed_cache_bytes;
}

/* Sets the working set by the ages, and returns the most that it could be. */
static uint64_t estimate(const struct plan *plan, struct plan_vm *vm)
{
    const struct use_facts *use = &vm->facts.use;
    struct demand *demand = &vm->demand;
    uint64_t window_ms = plan->policy.window_ms;
    uint64_t most_bytes = hear_guest(plan, vm);
    uint64_t used_bytes = demand->overhead_bytes + used_dirty_bytes(plan, vm);

    demand->working_set_bytes = most_bytes;
    demand->confidence = vm->facts.guest.known * TOLD_CONFIDENCE;
    if (!use->known || !(use->kindless || vm->facts.guest.known))
        return most_bytes;

    double watched = (double)min_u64(use->watched_ms, window_ms) / (double)window_ms;
    demand->confidence += (1 - demand->confidence) * watched * (1 - demand->stall);
    /* Cache that it reads again may not be there to be seen. A stream's is seen, and not needed. */
    if (use->kindless)
        demand->working_set_bytes =
            min_u64(max_u64(used_bytes, vm->memory.demand.proven_cache_bytes), most_bytes);
    else
        demand->working_set_bytes = used_bytes + demand->needed_cache_bytes;
    return max_u64(most_bytes, demand->working_set_bytes);
}

/*
 * A VM that crawls does not get round its working set in a window. So all that it has fetched in
 * this stall counts, and is written off over the first window in which it runs well again.
 */
static void count_fetched(const struct plan *plan, struct plan_vm *vm)
{
    struct demand_memory *memory = &vm->memory.demand;
    uint64_t left_ms = sub_sat(plan->policy.window_ms, memory->steady_ms);

    if (vm_has(vm, VM_STALLED))
        memory->fetched_bytes =
            min_u64(memory->fetched_bytes + memory->swap_in.rise, vm->facts.size_bytes);
    else
        memory->fetched_bytes = memory->fetched_bytes / (left_ms + plan->step_ms + 1) * left_ms;
}

static void correct_by_host(const struct plan *plan, struct plan_vm *vm, uint64_t most_bytes)
{
    struct demand_memory *memory = &vm->memory.demand;
    struct demand *demand = &vm->demand;
    uint64_t fetched_bytes = rate_over(&memory->swap_in, plan->policy.window_ms);
    uint64_t seen_bytes = vm_mapped_bytes(vm) + fetched_bytes;
    uint64_t claimed_bytes = demand->working_set_bytes;
    bool steady = memory->steady_ms >= plan->policy.window_ms;

    count_fetched(plan, vm);
    if (vm->facts.use.settled)
        memory->fetched_bytes = fetched_bytes = 0;
    uint64_t unseen_bytes = max_u64(memory->fetched_bytes, vm_has(vm, VM_STALLED) * fetched_bytes);
    demand->working_set_bytes = min_u64(claimed_bytes + unseen_bytes, most_bytes);
    if (steady && vm->facts.swapped_bytes)
        demand->working_set_bytes = min_u64(
            claimed_bytes, seen_bytes + sub_sat(vm->facts.size_bytes, vm->facts.guest_bytes));

    /* A guest's kernel frames have no age, so an honest claim can be too high by those. */
    uint64_t quarter_bytes = vm->facts.size_bytes / 4;
    uint64_t leeway_bytes = min_u64(vm->facts.use.fixed_bytes, quarter_bytes) +
                            quarter_bytes / (vm_has(vm, VM_CLAIM_DOUBTED) ? 2 : 1);
    set_condition(&vm->conditions, VM_CLAIM_DOUBTED,
                  vm->facts.use.known && !vm->facts.use.kindless &&
                      claimed_bytes > demand->working_set_bytes + leeway_bytes);
}

/* Of the oldest MiB that it has. What has not been counted yet is taken to be used each second. */
static double refaults_per_mib(const struct plan_vm *vm)
{
    const struct use_facts *use = &vm->facts.use;
    const double pages_per_mib = 256;

    if (vm->demand.idle_free_bytes >= MIB || vm->demand.spare_cache_bytes >= MIB)
        return 0;
    for (uint32_t i = use->known ? use->age_count : 0; i > 0; i--) {
        const struct use_age *age = &use->ages[i - 1];
        double per_s =
            age->dirty_bytes >= age->clean_bytes ? age->dirty_reuse_per_s : age->clean_reuse_per_s;
        if (age->clean_bytes + age->dirty_bytes >= MIB && per_s >= 0)
            return pages_per_mib * 60 * per_s;
    }
    return pages_per_mib * 60;
}

static uint64_t droppable_bytes(const struct plan_vm *vm)
{
    bool cache_too = vm_trimmable(vm) || vm_cache_gives_way(vm);
    return (balloon_usable(vm) || vm_trimmable(vm)) *
           (vm->demand.idle_free_bytes + cache_too * vm->demand.spare_cache_bytes);
}

void demand_update(const struct plan *plan, struct plan_vm *vm)
{
    const struct vm_facts *facts = &vm->facts;
    struct demand *demand = &vm->demand;

    demand->overhead_bytes = plan_overhead_bytes(facts->size_bytes);
    demand->full_bytes = facts->size_bytes + demand->overhead_bytes;
    if (facts->limit_bytes)
        demand->full_bytes = min_u64(demand->full_bytes, facts->limit_bytes);
    demand->full_bytes = max_u64(demand->full_bytes, facts->resident_bytes);
    demand->floor_bytes = min_u64(vm_min_bytes(vm) + demand->overhead_bytes, demand->full_bytes);

    if (vm_frozen(vm))
        return;

    correct_by_host(plan, vm, estimate(plan, vm));
    demand->working_set_bytes = min_u64(demand->working_set_bytes, demand->full_bytes);
    demand->refaults_per_mib = refaults_per_mib(vm);

    /* What Ballast may not take counts at its true cost. */
    if (!vm_managed(vm) || facts->run == VM_PAUSED || facts->run == VM_BUSY)
        demand->floor_bytes = facts->resident_bytes;
    else if (!vm_pageable(vm))
        demand->floor_bytes =
            max_u64(demand->floor_bytes, sub_sat(facts->resident_bytes, droppable_bytes(vm)));
}
