/*
 * Brings about the turn that turns.c chose:
 *
 *   1  suspend the VMs that wait
 *   2  page out of them what the runners lack, under a group's max, on a node or on the host
 *   3  bring each runner's memory back in bulk, and resume it
 *
 * Step 2 goes on throughout a turn, and so does step 3 for a runner that waits for memory which
 * went to swap while it ran. A pause that reaches its VM's max_pause, or that the policy
 * no longer allows, ends at once, wherever the switch has got to.
 */
#include "src/plan/steps.h"

/* What a VM needs and does not have; for a paused one, at least what the pause took. */
static uint64_t absent_bytes(const struct plan_vm *vm)
{
    uint64_t bytes = sub_sat(vm_need_bytes(vm), vm_mapped_bytes(vm));
    return vm->facts.run == VM_SUSPENDED ? max_u64(bytes, vm->facts.evicted_bytes) : bytes;
}

/* An estimate is too rough to fetch a little on its word alone. */
static uint64_t worth_fetching_bytes(const struct plan_vm *vm, uint64_t room_short_bytes)
{
    uint64_t bytes = min_u64(sub_sat(absent_bytes(vm), room_short_bytes), vm->facts.swapped_bytes);
    return bytes < vm->facts.size_bytes / 16 ? 0 : bytes;
}

/* The VM that brought the turns about may still be filling its memory, at the runners' cost. */
static uint64_t coming_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    return min_u64(rate_over(&vm->memory.demand.growth, plan->policy.window_ms),
                   sub_sat(vm->demand.full_bytes, vm_footprint_bytes(vm)));
}

/* What its VMs hold, and what its runners lack or soon will. */
static uint64_t wanted_bytes(const struct plan *plan, struct vm_list members)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < members.count; i++) {
        const struct plan_vm *vm = members.vms[i];
        bytes += vm->facts.resident_bytes;
        if (!vm->memory.turn.waits && vm->facts.run != VM_PAUSED)
            bytes += absent_bytes(vm) + coming_bytes(plan, vm);
    }
    return bytes;
}

static uint64_t group_lacking_bytes(const struct plan *plan, const struct pool *pool)
{
    return sub_sat(wanted_bytes(plan, pool->members), pool->max_bytes);
}

/* Half-way into the reserve, so that the kernel does not start on the runners meanwhile. */
static uint64_t beyond_bytes(const struct balance *balance, uint64_t bytes)
{
    return sub_sat(bytes, (balance->capacity_bytes + balance->limit_bytes) / 2);
}

/* Once every group is within its max. */
static uint64_t host_lacking_bytes(const struct plan *plan, const struct scratch *scratch)
{
    uint64_t bytes = 0;
    for (size_t t = 0; t < scratch->pool_count; t++)
        bytes +=
            min_u64(wanted_bytes(plan, scratch->pools[t].members), scratch->pools[t].max_bytes);
    return beyond_bytes(&plan->balance, bytes);
}

/* Returns whether room is still being made. */
static bool make_room(struct plan *plan, struct vm_list pool, uint64_t lacking)
{
    bool under_way = false;

    for (size_t i = 0; i < pool.count; i++) {
        const struct plan_vm *vm = pool.vms[i];
        under_way |= vm->memory.turn.waits && (vm->facts.paging || vm->facts.run == VM_RUNNING);
    }
    if (under_way)
        return true;

    lacking = min_u64(lacking, plan->facts.swap_free_bytes);
    for (size_t i = 0; i < pool.count && lacking >= 2 * LEAST_ACTION_BYTES; i++) {
        struct plan_vm *vm = pool.vms[i];
        uint64_t bytes =
            min_u64(min_u64((uint64_t)((double)lacking / vm_page_gain(vm)), plan->writable_bytes),
                    sub_sat(vm_mapped_bytes(vm), vm->demand.overhead_bytes));
        /* An eviction that left the VM as large as it was would only be repeated in vain. */
        bool spent =
            vm->facts.resident_bytes + LEAST_ACTION_BYTES > vm->memory.turn.evicted_at_bytes;
        if (!vm->memory.turn.waits || spent || plan->now_ms < vm->memory.page_after_ms ||
            bytes < LEAST_ACTION_BYTES)
            continue;
        vm->action =
            (struct action){.kind = ACTION_EVICT, .reason = REASON_MAKE_ROOM, .size_bytes = bytes};
        vm->memory.turn.evicted_at_bytes = vm->facts.resident_bytes;
        host_count_writes(plan, &vm->action);
        lacking = sub_sat(lacking, (uint64_t)((double)bytes * vm_page_gain(vm)));
        under_way = true;
    }
    return under_way;
}

static void stop_or_free(const struct plan *plan, struct plan_vm *vm)
{
    struct turn_memory *turn = &vm->memory.turn;

    if (vm->facts.run == VM_RUNNING && turn->waits) {
        vm->action = (struct action){
            .kind = ACTION_SUSPEND,
            .reason = plan->turns.first ? REASON_OVERLOAD : REASON_TURN_OVER,
        };
        turn->evicted_at_bytes = UINT64_MAX;
        vm->memory.page_after_ms = 0;
    } else if (vm->facts.run == VM_SUSPENDED) {
        if (vm->facts.paging && turn->evicted_at_bytes != UINT64_MAX)
            vm->memory.page_after_ms = plan->now_ms + PAGE_REST_MS;
        /* The next round would be too late. */
        bool overdue = plan->now_ms + plan->step_ms - turn->paused_at_ms >= vm->policy.max_pause_ms;
        if (overdue || !vm_pausable(plan, vm)) {
            vm->action = (struct action){
                .kind = ACTION_RESUME,
                .reason = overdue ? REASON_MAX_PAUSE : REASON_POLICY,
            };
            turn->waits = false;
        }
    }
}

static void start(struct plan *plan, struct plan_vm *vm, uint64_t lacking)
{
    enum reason reason = vm->memory.turn.takes_turns                  ? REASON_TURN
                         : plan->now_ms < plan->turns.futile_until_ms ? REASON_FUTILE
                                                                      : REASON_FITS;
    uint64_t bytes = max_u64(vm->facts.evicted_bytes, worth_fetching_bytes(vm, lacking));

    if (bytes && !vm->memory.turn.paged_in) {
        vm->action = (struct action){.kind = ACTION_PAGE_IN, .reason = reason, .size_bytes = bytes};
        vm->memory.turn.paged_in = true;
        plan->turns.moved = true;
    } else {
        vm->action = (struct action){.kind = ACTION_RESUME, .reason = reason};
    }
}

static void refill(const struct plan *plan, struct plan_vm *vm, uint64_t lacking)
{
    uint64_t bytes = worth_fetching_bytes(vm, lacking);
    if (!bytes || !vm->memory.turn.takes_turns || !vm_has(vm, VM_STALLED) ||
        plan->now_ms < vm->memory.page_after_ms)
        return;
    vm->action =
        (struct action){.kind = ACTION_PAGE_IN, .reason = REASON_TURN, .size_bytes = bytes};
    vm->memory.page_after_ms = plan->now_ms + plan->policy.window_ms / 3;
}

static void end_switch(struct plan *plan)
{
    struct turns_memory *turns = &plan->turns;
    uint64_t took_ms = plan->now_ms - turns->began_at_ms;

    /*
     * With nothing paged in, half of a switch has been seen at most. The first guess came from a
     * thrashing device, and may be several times too high.
     */
    if (turns->moved)
        turns->switch_ms = took_ms;
    else if (turns->first)
        turns->switch_ms = min_u64(max_u64(turns->switch_ms, 2 * took_ms), 4 * took_ms);
    turns->switching = false;
}

static void bring_in(struct plan *plan, struct vm_list members, uint64_t lacking,
                     const uint64_t *lacking_at_home)
{
    for (size_t i = 0; i < members.count; i++) {
        struct plan_vm *vm = members.vms[i];
        if (vm->memory.turn.waits || vm->facts.paging || vm->action.kind)
            continue;
        if (vm->facts.run == VM_SUSPENDED)
            start(plan, vm, lacking + lacking_at_home[vm_bound_home(vm)]);
        else if (vm->facts.run == VM_RUNNING)
            refill(plan, vm, lacking + lacking_at_home[vm_bound_home(vm)]);
    }
}

void switch_update(struct plan *plan, const struct scratch *scratch)
{
    const struct pool *pools = scratch->pools;
    bool starting = false;
    bool making_room = false;
    uint64_t lacking_at_home[1 + MOST_NODES] = {0};

    for (size_t i = 0; i < plan->vm_count; i++) {
        struct plan_vm *vm = plan->vms[i];
        stop_or_free(plan, vm);
        starting |= vm->facts.run == VM_SUSPENDED && !vm->memory.turn.waits;
    }

    uint64_t lacking = host_lacking_bytes(plan, scratch);
    for (size_t t = 0; t < scratch->pool_count; t++)
        making_room |= make_room(plan, pools[t].members, group_lacking_bytes(plan, &pools[t]));
    for (uint32_t home = 1; home <= MOST_NODES; home++) {
        if (home_balance(plan, home)->state == HOST_CALM)
            continue;
        struct vm_list members = list_at_home(plan, scratch, home, false);
        lacking_at_home[home] = beyond_bytes(home_balance(plan, home), wanted_bytes(plan, members));
        making_room |= make_room(plan, members, lacking_at_home[home]);
    }
    if (making_room || make_room(plan, (struct vm_list){plan->vms, plan->vm_count}, lacking))
        return;

    for (size_t t = 0; t < scratch->pool_count; t++)
        bring_in(plan, pools[t].members, lacking + group_lacking_bytes(plan, &pools[t]),
                 lacking_at_home);
    if (plan->turns.switching && !starting)
        end_switch(plan);
}
