/*
 * The cap on a guest's page cache. Its agent keeps it, so it works at once, and it refuses no
 * allocation. A balloon would first have to take every free frame, and then be held.
 *
 * A guest that is reading is capped while the host has no memory for it to grow into. That only
 * stops growth: cache that is there already is the balloon's to take, and the cap follows it down.
 *
 * A guest with free page reporting hands back what it drops, in whole blocks and without touching
 * them. So there the cap is lowered step by step to take its spare cache, and the balloon is left
 * with what lies in scattered frames.
 */
#include "src/plan/steps.h"

/* Linux reports free pages every two seconds, a sixteenth of them at a time. */
#define REPORTING_MS 30000

/* If nothing has come for so long, the rest lies in scattered frames, which are never reported. */
#define REPORTS_END_MS 5000

/* By then a guest has carried out a cut, and handed back well over an eighth of it. */
#define JUDGING_MS 10000

static bool is_swapped(const struct plan *plan, const struct plan_vm *vm)
{
    return vm_trimmable(vm) && plan->balance.state == HOST_SHORT &&
           vm->facts.swapped_bytes >= LEAST_ACTION_BYTES;
}

/*
 * Cache that lies in the host's swap is worse than none: it comes back a page at a time, where the
 * guest's own disk would give it in one read. So a VM that is being swapped for want of memory gets
 * only the cache that its entitlement has room for, even if it then has to read more. One that is
 * reading would fetch its oldest cache only to overwrite it, so it gives while swap is twice as
 * dear.
 */
static uint64_t unaffordable_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    if (!is_swapped(plan, vm))
        return 0;
    bool in_vain = vm_read_lately(plan, vm) && price_swap_is_dearer(vm);
    return max_u64(sub_sat(vm->demand.working_set_bytes, vm->entitled_bytes),
                   in_vain * vm->facts.swapped_bytes);
}

/* Where the floors do not fit, the kernel swaps below them. Cache held there only adds to it. */
static bool floor_is_lost(const struct plan *plan, const struct plan_vm *vm)
{
    return host_has(plan, HOST_FLOORS_UNMET) && vm->facts.swapped_bytes >= LEAST_ACTION_BYTES &&
           vm->facts.resident_bytes < vm->demand.floor_bytes;
}

/* Beside the cache that it needs: room for read-ahead, and for what it reads in passing. */
static uint64_t least_limit_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    const struct guest_facts *guest = &vm->facts.guest;
    uint64_t needed_bytes = min_u64(
        guest->cache_bytes, sub_sat(vm->demand.needed_cache_bytes, unaffordable_bytes(plan, vm)));
    uint64_t rest_bytes = sub_sat(vm->facts.guest_bytes, guest->free_bytes + guest->cache_bytes);
    needed_bytes = max_u64(needed_bytes, min_u64(guest->protected_bytes, guest->cache_bytes));
    return max_u64(needed_bytes + 16 * MIB + vm->facts.size_bytes / 64,
                   floor_is_lost(plan, vm) ? 0 : sub_sat(vm_min_bytes(vm), rest_bytes));
}

/* A limit that stops growth, and takes nothing. */
static uint64_t holding_limit_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    return max_u64(least_limit_bytes(plan, vm), vm->facts.guest.cache_bytes);
}

/*
 * Refaults are the known price of cache that the host cannot afford, or has lately swapped at a
 * greater loss. Nor are those the cap's doing that were dying down already when it was set.
 */
static enum reason cap_harm(const struct plan *plan, const struct plan_vm *vm)
{
    bool older = vm->cache_limit_bytes &&
                 vm->memory.demand.refaults.per_s < vm->memory.cap.prior_bytes_per_s;
    bool dearer = is_swapped(plan, vm) && price_swap_was_dearer(vm);
    bool expected = vm->demand.distress == REASON_GUEST_REFAULTS &&
                    (older || dearer || unaffordable_bytes(plan, vm));
    return expected ? REASON_NONE : vm->demand.distress;
}

static bool resting(const struct plan *plan, const struct plan_vm *vm)
{
    return plan->now_ms < vm->memory.cap.rest_until_ms && !vm_has(vm, VM_STREAMS) &&
           !unaffordable_bytes(plan, vm);
}

static bool over_limit(const struct plan_vm *vm)
{
    return vm->cache_limit_bytes &&
           vm->facts.guest.cache_bytes > vm->cache_limit_bytes + LEAST_ACTION_BYTES;
}

/* Its cache, once it has obeyed its cap. */
static uint64_t held_bytes(const struct plan_vm *vm)
{
    uint64_t cache_bytes = vm->facts.guest.cache_bytes;
    return vm->cache_limit_bytes ? min_u64(cache_bytes, vm->cache_limit_bytes) : cache_bytes;
}

/* What a lower cap could make the guest drop, if that is worth an action. */
static uint64_t droppable_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    if (over_limit(vm) && plan->now_ms - vm->memory.cap.lowered_at_ms > JUDGING_MS)
        return 0;
    uint64_t bytes = sub_sat(held_bytes(vm), least_limit_bytes(plan, vm));
    if (!floor_is_lost(plan, vm))
        bytes = min_u64(bytes, sub_sat(vm->facts.resident_bytes,
                                       vm->demand.idle_free_bytes + vm->demand.floor_bytes));
    return cap_harm(plan, vm) || resting(plan, vm) || bytes < LEAST_ACTION_BYTES ? 0 : bytes;
}

/* What the last lowering has yet to bring in. */
static uint64_t awaited_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    const struct cap_memory *cap = &vm->memory.cap;
    bool awaited = cap->lowered_at_ms && plan->now_ms - cap->lowered_at_ms < REPORTING_MS &&
                   plan->now_ms - cap->fell_at_ms < REPORTS_END_MS;
    return awaited * vm->demand.idle_free_bytes;
}

static struct lot offer(const struct plan *plan, const struct plan_vm *vm,
                        const struct terms *terms)
{
    if (terms->depth == DEPTH_USED || !vm_trimmable(vm) ||
        vm->memory.balloon.phase != BALLOON_EMPTY)
        return (struct lot){0};
    uint64_t bytes = awaited_bytes(plan, vm) +
                     min_u64(droppable_bytes(plan, vm),
                             max_u64(price_cache_bytes(vm, terms), unaffordable_bytes(plan, vm)));
    return (struct lot){
        .bytes = bytes < LEAST_ACTION_BYTES ? 0 : sub_sat(bytes, vm->take.bytes[TAKE_BY_CAP])};
}

static enum reason find_pressure(const struct plan *plan, const struct plan_vm *vm)
{
    const struct balance *balance = vm_balance(plan, vm);
    if (!vm->take.group_room_bytes)
        return REASON_GROUP_MAX;
    if (balance->state == HOST_CALM || balance_room_bytes(balance))
        return REASON_NONE;
    return balance->budget_binds ? REASON_BUDGET : REASON_SHORT;
}

static enum reason find_release(const struct plan *plan, const struct plan_vm *vm)
{
    uint64_t room_bytes = vm_room_bytes(plan, vm);
    bool lasted = squeeze_has_lasted(plan, vm, vm->memory.cap.set_at_ms);

    if (cap_harm(plan, vm))
        return vm->demand.distress;
    if (!vm_cappable(vm))
        return REASON_POLICY;
    if (lasted && vm->memory.demand.quiet_ms >= plan->policy.window_ms)
        return REASON_DONE_READING;
    bool roomy = room_bytes > vm->facts.size_bytes / 4 || host_has_room_for(plan, vm);
    return lasted && roomy ? REASON_ROOM : REASON_NONE;
}

static void release(const struct plan *plan, struct plan_vm *vm, enum reason reason)
{
    struct cap_memory *cap = &vm->memory.cap;

    /* A deflation tells the same story. Beside any other action, the cap would end unexplained. */
    if (vm->action.kind != ACTION_NONE && vm->action.kind != ACTION_DEFLATE)
        return;
    /* Where most of a cut has stayed out, the guest only needs time to read the rest again. */
    if (!vm->demand.distress || (reason == REASON_GUEST_REFAULTS && vm_missed_share(vm) < 1))
        cap->setbacks = 0;
    if (vm->demand.distress)
        cap->judge_at_ms = 0;
    cap->rest_until_ms =
        plan->now_ms + (vm->demand.distress ? count_setback(plan, &cap->setbacks) : 0);
    vm->cache_limit_bytes = 0;
    if (vm->action.kind == ACTION_NONE)
        vm->action = (struct action){.kind = ACTION_UNCAP, .reason = reason};
}

static void set(const struct plan *plan, struct plan_vm *vm, uint64_t limit_bytes,
                enum reason reason)
{
    if (!vm->cache_limit_bytes)
        vm->memory.cap.prior_bytes_per_s = vm->memory.demand.refaults.per_s;
    vm->cache_limit_bytes = limit_bytes;
    vm->memory.cap.set_at_ms = plan->now_ms;
    vm->action = (struct action){.kind = ACTION_CAP, .reason = reason, .size_bytes = limit_bytes};
}

/* Each step waits until the guest has carried out the last, and has had time to miss its cache. */
static void lower(const struct plan *plan, struct plan_vm *vm)
{
    const struct guest_facts *guest = &vm->facts.guest;
    struct cap_memory *cap = &vm->memory.cap;
    uint64_t step_bytes = min_u64(sub_sat(vm->take.bytes[TAKE_BY_CAP], awaited_bytes(plan, vm)),
                                  price_cache_step_bytes(vm));

    if (step_bytes < LEAST_ACTION_BYTES || over_limit(vm) || !vm_pace_known(vm) ||
        (vm_rereading(vm) && !unaffordable_bytes(plan, vm)) ||
        plan->now_ms < cap->lowered_at_ms + guest->age_ms + SETTLE_MS)
        return;
    if (!cap->judge_at_ms) {
        cap->judge_at_ms = plan->now_ms + JUDGING_MS;
        cap->before_bytes = vm_footprint_bytes(vm);
        cap->cut_bytes = 0;
    }
    vm_begin_cut(vm);
    cap->cut_bytes += step_bytes;
    cap->lowered_at_ms = cap->fell_at_ms = plan->now_ms;
    set(plan, vm, held_bytes(vm) - step_bytes, vm->take.reason);
}

/* Cuts count for what the host got back. If that is nothing, the balloon stands in for a while. */
static void judge_cuts(const struct plan *plan, struct plan_vm *vm)
{
    struct cap_memory *cap = &vm->memory.cap;

    if (over_limit(vm) || vm_footprint_bytes(vm) + BLOCK_BYTES <= cap->last_bytes)
        cap->fell_at_ms = plan->now_ms;
    cap->last_bytes = vm_footprint_bytes(vm);
    if (plan->now_ms >= cap->barren_until_ms)
        cap->barren_until_ms = 0;
    if (!cap->judge_at_ms || plan->now_ms < cap->judge_at_ms)
        return;
    cap->judge_at_ms = 0;
    if (sub_sat(cap->before_bytes, vm_footprint_bytes(vm)) >= cap->cut_bytes / 8)
        cap->barren_count = 0;
    else
        cap->barren_until_ms = plan->now_ms + count_setback(plan, &cap->barren_count);
}

/* A guest that stands still can neither carry out a cut nor hand anything back. */
static void wait_longer(struct cap_memory *cap, uint64_t still_ms)
{
    if (cap->judge_at_ms)
        cap->judge_at_ms += still_ms;
    if (cap->lowered_at_ms) {
        cap->lowered_at_ms += still_ms;
        cap->fell_at_ms += still_ms;
    }
}

static void step(const struct plan *plan, struct plan_vm *vm)
{
    if (vm->facts.run != VM_RUNNING) {
        wait_longer(&vm->memory.cap, plan->step_ms);
        return;
    }
    if (vm->action.kind == ACTION_NONE)
        lower(plan, vm);
    judge_cuts(plan, vm);
    vm->memory.cap.prior_bytes_per_s =
        average(vm->memory.cap.prior_bytes_per_s, 0, plan->step_ms, JUDGING_MS);
    if (!vm->cache_limit_bytes)
        return;

    enum reason reason = find_release(plan, vm);
    if (reason)
        release(plan, vm, reason);
    else if (vm->memory.balloon.phase == BALLOON_SETTLED)
        vm->cache_limit_bytes = min_u64(vm->cache_limit_bytes, holding_limit_bytes(plan, vm));
}

const struct means cap_means = {.offer = offer, .step = step};

void cap_reader(const struct plan *plan, struct plan_vm *vm)
{
    if (!vm_may_act(vm) || vm->cache_limit_bytes)
        return;
    enum reason reason = find_pressure(plan, vm);
    if (reason && vm_cappable(vm) && vm_reading(vm) && !cap_harm(plan, vm) && !resting(plan, vm))
        set(plan, vm, holding_limit_bytes(plan, vm), reason);
}
