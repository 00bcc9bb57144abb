#include "src/plan/steps.h"

#include <string.h>

const struct means *const plan_means[TAKE_MEANS] = {
    [TAKE_BY_CAP] = &cap_means,
    [TAKE_BY_BALLOON] = &balloon_means,
    [TAKE_BY_PAGE_OUT] = &page_out_means,
};

static void begin_round(struct plan_vm *vm)
{
    vm->action = (struct action){0};
    vm->violated_invariant = NULL;
    memset(&vm->take, 0, sizeof(vm->take));
    if (vm->memory.epoch != vm->facts.epoch) {
        vm->memory.epoch = vm->facts.epoch;
        vm->memory.demand = (struct demand_memory){0};
        vm->memory.balloon = (struct balloon_memory){0};
        vm->memory.cap = (struct cap_memory){0};
        vm->low_water_bytes = vm->cache_limit_bytes = 0;
    }
}

static void act(const struct plan *plan, struct plan_vm *vm)
{
    for (unsigned kind = 0; kind < TAKE_MEANS; kind++)
        if (plan_means[kind]->relieve)
            plan_means[kind]->relieve(plan, vm);
    for (unsigned kind = 0; kind < TAKE_MEANS; kind++)
        plan_means[kind]->step(plan, vm);
    /* Last, or a guest that threw off each new cap would never be paged out. */
    cap_reader(plan, vm);
}

/* The caller empties a balloon that the planner has withdrawn, so a deflation is never lost. */
bool plan_drop_invalid_action(const struct plan *plan, struct plan_vm *vm)
{
    enum action_kind kind = vm->action.kind;

    vm->violated_invariant = plan_broken_rule(plan, vm);
    if (!vm->violated_invariant)
        return false;
    if (kind == ACTION_BALLOON || kind == ACTION_DEFLATE) {
        plan_withdraw(plan, vm, ACTION_BALLOON);
    } else if (kind == ACTION_PAGE_OUT || kind == ACTION_EVICT) {
        plan_withdraw(plan, vm, kind);
    } else if (kind == ACTION_CAP) {
        vm->memory.cap =
            (struct cap_memory){.rest_until_ms = plan->now_ms + plan->policy.window_ms};
        vm->cache_limit_bytes = 0;
    } else if (kind == ACTION_SUSPEND) {
        /* Otherwise the switch would wait for this VM to stop, and resume no other. */
        vm->memory.turn.waits = false;
    }
    vm->action = (struct action){0};
    return true;
}

int plan_round(struct plan *plan, uint64_t now_ms)
{
    struct scratch scratch;

    for (size_t i = 0; i < plan->vm_count; i++)
        begin_round(plan->vms[i]);
    int error = scratch_init(&scratch, plan);
    if (error)
        return error;
    plan->step_ms = plan->now_ms ? now_ms - plan->now_ms : 0;
    plan->now_ms = now_ms;
    plan->writable_bytes = plan->policy.write_limit_bytes && !plan->facts.swap_in_ram
                               ? sub_sat(plan->policy.write_limit_bytes, plan->facts.written_bytes)
                               : UINT64_MAX;

    share_group_floors(plan, &scratch);
    for (size_t i = 0; i < plan->vm_count; i++) {
        symptoms_update(plan, plan->vms[i]);
        slowdown_update(plan, plan->vms[i]);
        price_update(plan, plan->vms[i]);
        demand_update(plan, plan->vms[i]);
    }
    balance_update(plan);
    share_update(plan, &scratch);
    turns_update(plan, &scratch);
    switch_update(plan, &scratch);
    reclaim_update(plan, &scratch);
    int violation_count = 0;
    for (size_t i = 0; i < plan->vm_count; i++) {
        bool had_action = plan->vms[i]->action.kind;
        act(plan, plan->vms[i]);
        violation_count += plan_drop_invalid_action(plan, plan->vms[i]);
        if (!had_action)
            host_count_writes(plan, &plan->vms[i]->action);
    }

    scratch_free(&scratch);
    return violation_count;
}

void plan_withdraw(const struct plan *plan, struct plan_vm *vm, enum action_kind kind)
{
    uint64_t retry_ms = plan->now_ms + plan->policy.window_ms;
    if (kind == ACTION_BALLOON) {
        vm->memory.balloon = (struct balloon_memory){.rest_until_ms = retry_ms};
        vm->low_water_bytes = 0;
    } else {
        vm->memory.page_after_ms = retry_ms;
    }
}
