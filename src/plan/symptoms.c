/* How a VM is doing: whether it stalls on the host's swap, streams, or lacks memory inside. */
#include "src/plan/steps.h"

/* A guest that waits for its own reclaim this much of the time lacks memory. */
#define GUEST_STALL 0.15

/* A stream may wait for more, but not until systemd-oomd acts, which is at a half or above. */
#define STREAM_STALL 0.4

/* A stream runs faster on a relieved host, so only this multiple of its pace is taken as harm. */
#define STREAM_ALLOWANCE 3

/*
 * A stream that goes round and round looks just like a hot set that has been given too little. So
 * it gets its memory back after this many windows, to show which it is; then after twice as many.
 */
#define RETRIAL_WINDOWS 40
#define MOST_RETRIALS   6

/* Each retry would move more anonymous memory to the guest's swap, so retries are rare. */
#define SWAP_BACKOFF_WINDOWS 40

/* A slow reader's pace varies, so only reads beyond this multiple of it are taken as harm. */
#define READER_ALLOWANCE 2

/*
 * MGLRU counts no refault if another cgroup had the page before. So whatever a guest reads more
 * than it did until it was squeezed may be what it has just lost. A balloon driver counts no
 * refault by read(2) at all, so without an agent that holds until the guest has refilled.
 */
static uint64_t suspect_bytes(struct plan_vm *vm, uint64_t step_ms)
{
    struct demand_memory *memory = &vm->memory.demand;
    bool suspect = vm->facts.guest.from_agent ? vm_squeezed(vm) : vm_lacks_cache(vm);

    memory->slow_reads_per_s =
        average(memory->slow_reads_per_s, memory->reads.per_s, step_ms, SLOWDOWN_AVERAGING_MS);
    if (!suspect) {
        memory->read_before = vm_reading(vm) || vm_has(vm, VM_STREAMS);
        memory->own_reads_per_s =
            lesser(memory->slow_reads_per_s, (double)vm_noise_bytes_per_s(vm));
    }
    double own_share =
        READER_ALLOWANCE * memory->own_reads_per_s / greater(memory->slow_reads_per_s, 1);
    return (uint64_t)((suspect && !memory->read_before) * greater(1 - own_share, 0) *
                      (double)min_u64(memory->reads.rise, vm->facts.size_bytes));
}

static void update_rates(struct plan_vm *vm, uint64_t step_ms)
{
    struct demand_memory *memory = &vm->memory.demand;
    const struct guest_facts *guest = &vm->facts.guest;

    /* What a squeeze takes is no sign that the guest is shrinking. */
    double change =
        memory->growth.primed ? (double)vm_footprint_bytes(vm) - (double)memory->growth.last : 0;
    memory->change_bytes_per_s = rate_smooth(memory->change_bytes_per_s,
                                             change < 0 && vm_squeezed(vm) ? 0 : change, step_ms);
    rate_update(&memory->growth, vm_footprint_bytes(vm), step_ms);
    rate_update(&memory->swap_in, vm->facts.swap_in_bytes, step_ms);
    rate_update(&memory->unpacks, vm->facts.unpacked_bytes, step_ms);
    rate_update(&memory->stall, vm->facts.stall_us, step_ms);

    memory->heard_ms = guest->known && memory->reads.primed ? memory->heard_ms + step_ms : 0;
    const struct {
        struct rate *rate;
        uint64_t counter;
    } told[] = {
        {&memory->reads, guest->read_bytes},       {&memory->swaps, guest->swap_in_bytes},
        {&memory->waits, guest->stall_us},         {&memory->oom_kills, guest->oom_kills},
        {&memory->allocations, guest->anon_bytes}, {&memory->swap_outs, guest->swap_out_bytes},
    };
    for (size_t i = 0; i < COUNT_OF(told); i++) {
        if (guest->known)
            rate_update(told[i].rate, told[i].counter, step_ms);
        else
            *told[i].rate = (struct rate){0};
    }

    uint64_t least_bytes = suspect_bytes(vm, step_ms);
    if (guest->known)
        rate_update_from(&memory->refaults, guest->refault_bytes, least_bytes, step_ms);
    else
        memory->refaults = (struct rate){0};
}

static void count_streaming(const struct plan *plan, struct plan_vm *vm)
{
    struct demand_memory *memory = &vm->memory.demand;
    uint64_t size_bytes = vm->facts.size_bytes;
    uint64_t read_per_s = rate_over(&memory->reads, 1000);
    uint64_t slow_per_s = size_bytes / STREAM_LAP_S;
    bool squeezed = vm_squeezed(vm);

    uint64_t fresh_bytes = sub_sat(memory->reads.rise, squeezed * memory->refaults.rise);
    memory->streamed_bytes =
        min_u64(memory->streamed_bytes + min_u64(fresh_bytes, size_bytes), 2 * size_bytes);
    bool slowed =
        vm_has(vm, VM_STALLED) || vm->slowdown.shares[SLOWDOWN_FAULTS] > THRASHING_STALL / 2;
    if (read_per_s < slow_per_s && !slowed)
        memory->streamed_bytes = sub_sat(memory->streamed_bytes, slow_per_s * plan->step_ms / 1000);

    /* A pace from a stall would make relief look like harm. */
    bool paced = squeezed && !(memory->outgrown && memory->fetched_bytes);
    uint64_t fresh_per_s = sub_sat(read_per_s, paced * rate_over(&memory->refaults, 1000));
    double recent_per_s = average((double)memory->stream_bytes_per_s, (double)read_per_s,
                                  plan->step_ms, SLOWDOWN_AVERAGING_MS);
    memory->stream_bytes_per_s =
        max_u64(min_u64(memory->stream_bytes_per_s, (uint64_t)recent_per_s), fresh_per_s);
}

/* A guest streams once one burst of fast reading, unprovoked by a squeeze, exceeds its size. */
static void watch_reading(const struct plan *plan, struct plan_vm *vm)
{
    struct demand_memory *memory = &vm->memory.demand;
    bool squeezed = vm_squeezed(vm);

    if (!vm_has(vm, VM_STREAMS))
        memory->outgrown = !squeezed && vm->demand.distress == REASON_GUEST_REFAULTS;
    memory->quiet_ms = vm_reading(vm) ? 0 : memory->quiet_ms + plan->step_ms;
    if (!vm_read_lately(plan, vm)) {
        memory->streamed_bytes = 0;
        memory->stream_bytes_per_s = 0;
    } else {
        count_streaming(plan, vm);
    }

    if (squeezed && rate_over(&memory->refaults, 1000) > vm_noise_bytes_per_s(vm))
        memory->circling_ms += plan->step_ms;
    if (memory->circling_ms > RETRIAL_WINDOWS * plan->policy.window_ms << memory->retrials) {
        memory->circling_ms = memory->streamed_bytes = 0;
        memory->retrials = (uint32_t)min_u64(memory->retrials + 1, MOST_RETRIALS);
    }
    set_condition(&vm->conditions, VM_STREAMS, memory->streamed_bytes > vm->facts.size_bytes);
}

static uint64_t usual_refault_bytes_per_s(const struct plan_vm *vm)
{
    return price_tolerated_bytes_per_s(vm) +
           vm_has(vm, VM_STREAMS) * vm->memory.demand.stream_bytes_per_s * STREAM_ALLOWANCE;
}

/* A guest's kernel drops some cache that is in use along with the stale, and reads it back once. */
static uint64_t grace_bytes(const struct plan_vm *vm)
{
    return max_u64(price_tolerated_bytes_per_s(vm) * SLOWDOWN_AVERAGING_MS / 1000,
                   LEAST_ACTION_BYTES);
}

static void count_rereading(const struct plan *plan, struct plan_vm *vm)
{
    struct demand_memory *memory = &vm->memory.demand;
    uint64_t most_bytes = 2 * grace_bytes(vm);
    uint64_t usual_bytes = usual_refault_bytes_per_s(vm) / 1000 * plan->step_ms;
    uint64_t bytes = memory->reread_bytes + min_u64(memory->refaults.rise, vm->facts.size_bytes);
    memory->reread_bytes = min_u64(sub_sat(bytes, usual_bytes), most_bytes);
}

/* Whether a cut or its own reading pushed the cache out, what counts is how much comes back. */
static void count_returns(const struct plan *plan, struct plan_vm *vm)
{
    struct demand_memory *memory = &vm->memory.demand;
    uint64_t cache_bytes = vm->facts.guest.cache_bytes;
    double kept = average(1, 0, plan->step_ms, SLOWDOWN_AVERAGING_MS);
    double lost_bytes =
        (double)memory->cache_before_bytes + (double)memory->reads.rise - (double)cache_bytes;

    if (!vm->facts.guest.known)
        return;
    memory->lost_bytes = greater(memory->lost_bytes * kept + lost_bytes, 0);
    memory->returned_bytes = memory->returned_bytes * kept + (double)memory->refaults.rise;
    memory->fresh_bytes =
        memory->fresh_bytes * kept + (double)sub_sat(memory->reads.rise, memory->refaults.rise);
    memory->cache_before_bytes = cache_bytes;
}

static bool is_swapping_out_under_balloon(const struct plan_vm *vm)
{
    return plan_balloons(vm) &&
           rate_over(&vm->memory.demand.swap_outs, 1000) > vm_noise_bytes_per_s(vm);
}

static enum reason find_distress(const struct plan *plan, const struct plan_vm *vm)
{
    const struct demand_memory *memory = &vm->memory.demand;
    bool streams = vm_has(vm, VM_STREAMS);
    uint64_t noise = vm_noise_bytes_per_s(vm);

    if (!vm->facts.guest.known)
        return REASON_GUEST_SILENT;
    if (memory->oom_kills.rise || guest_spare_bytes(&vm->facts.guest) < vm->low_water_bytes)
        return REASON_GUEST_LOW;
    if (rate_over(&memory->swaps, 1000) > noise || is_swapping_out_under_balloon(vm))
        return REASON_GUEST_SWAPS;
    if (rate_over(&memory->refaults, 1000) > usual_refault_bytes_per_s(vm) &&
        memory->reread_bytes > grace_bytes(vm))
        return REASON_GUEST_REFAULTS;
    /* Inflating is itself reclaim, and a stream reclaims all the time. */
    if (vm->memory.balloon.phase != BALLOON_INFLATING &&
        vm->memory.balloon.moved_at_ms + 2 * (uint64_t)RATE_SMOOTHING_MS < plan->now_ms &&
        rate_share(&memory->waits) > (streams ? STREAM_STALL : GUEST_STALL))
        return REASON_GUEST_STALLS;
    return REASON_NONE;
}

/* For a window at least, neither a balloon nor a cap can have been the cause of its distress. */
static bool at_full_size(const struct plan *plan, const struct plan_vm *vm)
{
    uint64_t since_ms = max_u64(vm->memory.balloon.released_at_ms, vm->memory.cap.rest_until_ms);
    return !vm_squeezed(vm) && plan->now_ms > since_ms + plan->policy.window_ms;
}

void symptoms_update(const struct plan *plan, struct plan_vm *vm)
{
    struct demand_memory *memory = &vm->memory.demand;
    struct demand *demand = &vm->demand;

    if (vm_frozen(vm)) {
        memory->steady_ms = 0;
        memory->growth = memory->swap_in = memory->unpacks = memory->stall = (struct rate){0};
        memory->change_bytes_per_s = demand->stall = 0;
        set_condition(&vm->conditions, VM_AT_OWN_LIMIT, false);
        set_condition(&vm->conditions, VM_STALLED, false);
        return;
    }

    update_rates(vm, plan->step_ms);
    watch_reading(plan, vm);
    count_rereading(plan, vm);
    count_returns(plan, vm);
    demand->stall = rate_share(&memory->stall);
    demand->distress = find_distress(plan, vm);
    memory->swap_backoff_ms = is_swapping_out_under_balloon(vm)
                                  ? SWAP_BACKOFF_WINDOWS * plan->policy.window_ms
                                  : sub_sat(memory->swap_backoff_ms, plan->step_ms);
    set_condition(&vm->conditions, VM_STALLED,
                  demand->stall > THRASHING_STALL / (vm_has(vm, VM_STALLED) ? 8 : 2));
    /* The rest of what counts against the limit is the host's cache, and its page tables. */
    set_condition(&vm->conditions, VM_AT_OWN_LIMIT,
                  vm_has(vm, VM_STALLED) && vm->facts.limit_bytes &&
                      vm->facts.resident_bytes > vm->facts.limit_bytes / 4 * 3);
    memory->steady_ms = vm_has(vm, VM_STALLED) ? 0 : memory->steady_ms + plan->step_ms;
    set_condition(&vm->conditions, VM_THRASHES_ITSELF,
                  at_full_size(plan, vm) &&
                      (demand->distress == REASON_GUEST_SWAPS ||
                       (demand->distress == REASON_GUEST_STALLS && !vm_has(vm, VM_STREAMS))));
}
