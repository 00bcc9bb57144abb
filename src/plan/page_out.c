/*
 * Sends frames to the host's swap: idle ones by their price, and used ones only beyond a VM's
 * entitlement. It waits for cap and balloon, so that nothing is written and then dropped.
 *
 * Offers are in memory gained. Where frames are compressed, more than that is paged out.
 */
#include "src/plan/steps.h"

/* Nothing is written to swap for growth that is only expected unless it has been idle this long. */
#define AHEAD_IDLE_WINDOWS 2

/* A guest that is going to tell about its memory has done so by then. */
#define FIRST_REPORT_MS 5000

/* The gain from paging the VM out until it has `least_bytes` left that it can use. */
static uint64_t gain_down_to(const struct plan_vm *vm, uint64_t least_bytes)
{
    uint64_t asked_bytes = vm->take.bytes[TAKE_BY_PAGE_OUT];
    uint64_t bytes = sub_sat(vm_kept_bytes(vm) + asked_bytes, vm->facts.pool_bytes + least_bytes);
    return sub_sat((uint64_t)((double)bytes * vm_page_gain(vm)), asked_bytes);
}

/* The host cannot tell cache from the rest, and a guest that reads this fast will soon reuse it. */
static bool recycles_unseen(const struct plan *plan, const struct plan_vm *vm)
{
    return vm->facts.use.kindless && vm_reading(vm) &&
           rate_over(&vm->memory.demand.reads, COLD_WINDOWS * plan->policy.window_ms) >
               vm->facts.guest.cache_bytes;
}

static struct lot idle_offer(const struct plan *plan, const struct plan_vm *vm,
                             const struct terms *terms)
{
    uint64_t idle_ms =
        plan->policy.window_ms * (terms->reason == REASON_AHEAD ? AHEAD_IDLE_WINDOWS : 1);
    double spent = price_fault_weight(vm) * slowdown_share(&vm->slowdown) +
                   vm->memory.price.expected + vm->take.page_loss;

    /* While a VM stalls, frames that looked idle a round ago may be just those that it fetches. */
    if (!(vm->facts.can_aim || vm->facts.use.kindless) || !vm->facts.use.known ||
        (vm_has(vm, VM_STALLED) && !vm->facts.use.settled) || recycles_unseen(plan, vm))
        return (struct lot){0};
    struct lot lot = price_lot(&vm->take.frames, terms->price, idle_ms);
    if (!lot.bytes)
        lot.idle_ms = idle_ms;
    /* The kernel may have swapped idle frames out already, and cannot swap merged ones. */
    uint64_t free_bytes =
        (!balloon_usable(vm) && !vm->facts.use.kindless) * vm->demand.idle_free_bytes;
    uint64_t idle_bytes =
        sub_sat(vm_mapped_bytes(vm), max_u64(vm->demand.working_set_bytes, vm->facts.merged_bytes));
    lot.bytes = min_u64(lot.bytes + free_bytes, (uint64_t)((double)idle_bytes * vm_page_gain(vm)));
    lot.bytes = sub_sat(lot.bytes, vm->take.bytes[TAKE_BY_PAGE_OUT]);
    double part = vm->facts.packing > 0 ? terms->part : terms->device_part;
    lot.bytes = price_afford(vm, lot, vm->policy.slowdown * part - spent);
    return lot;
}

/* Turns serve the whole host, so no group's max is left to them. A short host waits for them. */
static bool gives_by_turns(const struct plan_vm *vm, enum reason reason)
{
    return (vm->memory.turn.takes_turns && reason != REASON_GROUP_MAX) ||
           (vm->take.awaits_turns && reason == REASON_SHORT);
}

/* What it could simply drop must not go to swap just because ballastd has only now met it. */
static bool may_yet_report(const struct plan_vm *vm)
{
    return !vm->facts.guest.known && !vm_has(vm, VM_STALLED) &&
           vm->memory.demand.steady_ms < FIRST_REPORT_MS;
}

/* At this pace it soon counts as a stream, whose balloon may be held. Swap would put that off. */
static bool may_yet_stream(const struct plan_vm *vm)
{
    return !vm->facts.guest.from_agent && vm->facts.autodeflate && balloon_usable(vm) &&
           !vm_squeezed(vm) && !vm_has(vm, VM_STREAMS) &&
           rate_over(&vm->memory.demand.reads, 1000) > vm->facts.size_bytes / STREAM_LAP_S;
}

static struct lot offer(const struct plan *plan, const struct plan_vm *vm,
                        const struct terms *terms)
{
    struct lot lot = {0};

    if (!vm_pageable(vm) || may_yet_stream(vm) ||
        (!vm_cold_ms(plan, vm) &&
         host_writable_bytes(plan, terms->reason != REASON_AHEAD) < LEAST_ACTION_BYTES))
        return lot;
    if (terms->depth != DEPTH_USED)
        lot = idle_offer(plan, vm, terms);
    else if (!gives_by_turns(vm, terms->reason) && !may_yet_report(vm))
        /* A short host splits huge pages, and so finds what is cold in them within a window. */
        lot.bytes =
            sub_sat(vm_kept_bytes(vm), vm->entitled_bytes + (plan->balance.state >= HOST_SHORT) *
                                                                vm->facts.use.hidden_bytes);
    if (terms->depth != DEPTH_BELOW_FLOOR)
        lot.bytes = min_u64(lot.bytes, gain_down_to(vm, vm->demand.floor_bytes));
    if (lot.bytes + vm->take.bytes[TAKE_BY_PAGE_OUT] < LEAST_ACTION_BYTES)
        lot.bytes = 0;
    return lot;
}

/* The host's ages cannot keep cache out of swap. A balloon that did well is back in a moment. */
static bool awaits_balloon(const struct plan *plan, const struct plan_vm *vm)
{
    const struct balloon_memory *balloon = &vm->memory.balloon;
    return vm->facts.use.kindless && !balloon->setback &&
           plan->now_ms < balloon->released_at_ms + BALLOON_REST_MS;
}

static bool must_wait(const struct plan *plan, const struct plan_vm *vm)
{
    return vm->action.kind != ACTION_NONE || vm->take.bytes[TAKE_BY_CAP] ||
           vm->take.bytes[TAKE_BY_BALLOON] || vm->memory.balloon.phase == BALLOON_INFLATING ||
           awaits_balloon(plan, vm) || vm->facts.paging || plan->now_ms < vm->memory.page_after_ms;
}

/* The coldest frames go first, and to the device. */
static void choose_tier(const struct plan *plan, const struct plan_vm *vm, struct action *action)
{
    uint64_t cold_ms = vm_cold_ms(plan, vm);
    uint64_t cold_bytes = demand_idle_bytes(vm, cold_ms, action->take_droppable, true);

    if (!cold_ms) {
        action->size_bytes =
            min_u64(action->size_bytes, host_writable_bytes(plan, action->reason != REASON_AHEAD));
    } else if (action->kind == ACTION_PAGE_OUT && cold_bytes >= LEAST_ACTION_BYTES) {
        action->size_bytes =
            min_u64(min_u64(action->size_bytes, cold_bytes), host_writable_bytes(plan, false));
        action->idle_ms = max_u64(action->idle_ms, cold_ms);
    } else {
        action->size_bytes = (uint64_t)((double)action->size_bytes / vm_page_gain(vm));
        action->compress = true;
    }
}

static void step(const struct plan *plan, struct plan_vm *vm)
{
    if (must_wait(plan, vm))
        return;

    bool aimed = vm->facts.can_aim && vm->facts.use.known &&
                 (vm->take.idle_ms || !vm_has(vm, VM_CLAIM_DOUBTED));
    struct action action = {
        .kind = aimed ? ACTION_PAGE_OUT : ACTION_EVICT,
        .reason = vm->take.reason,
        .size_bytes = vm->take.bytes[TAKE_BY_PAGE_OUT],
        .idle_ms = vm->take.idle_ms,
        .take_droppable = !balloon_usable(vm),
    };
    choose_tier(plan, vm, &action);
    if (action.size_bytes < LEAST_ACTION_BYTES)
        return;
    vm->action = action;
    vm->memory.page_after_ms = plan->now_ms + PAGE_REST_MS;
    vm->memory.price.expected += vm->take.page_loss;
}

bool plan_may_page(const struct plan *plan, const struct plan_vm *vm)
{
    return plan->balance.state != HOST_CALM && vm->facts.run == VM_RUNNING && vm_pageable(vm) &&
           vm_mapped_bytes(vm) > vm->demand.floor_bytes + LEAST_ACTION_BYTES;
}

bool plan_writes_are_spent(const struct plan *plan, bool needed)
{
    uint64_t limit_bytes = plan->policy.write_limit_bytes / (needed ? 1 : 2);
    return limit_bytes && !plan->facts.swap_in_ram &&
           plan->facts.written_bytes + LEAST_ACTION_BYTES > limit_bytes;
}

const struct means page_out_means = {.writes = true, .offer = offer, .step = step};
