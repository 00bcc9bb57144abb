/*
 * What each VM is entitled to: floors, then working sets, then idle memory, each by shares. The
 * host is divided among groups and ungrouped VMs, and each group's part among its members. The VMs
 * that are bound to a NUMA node then divide that, and none gets more than the host gave it.
 */
#include "src/plan/steps.h"

/* An allowance takes this long to move by a VM's whole size. */
#define ALLOWANCE_SWEEP_MS 120000

/* A member's part of its group's `min` is rounded up to one of this many parts of its size. */
#define GROUP_MIN_STEPS 32

static struct claim vm_claim(const struct plan_vm *vm)
{
    bool fixed = !vm_managed(vm) || vm->facts.run == VM_PAUSED;
    /* A floor is a promise about memory that the guest has used: the rest is free for others. */
    uint64_t least_bytes = min_u64(vm->demand.floor_bytes, vm_footprint_bytes(vm));
    return (struct claim){
        .least_bytes = least_bytes,
        .most_bytes = fixed ? least_bytes : max_u64(vm->demand.full_bytes, least_bytes),
        .working_set_bytes = vm->demand.working_set_bytes,
        .shares = vm->policy.shares,
    };
}

static struct claim pool_claim(const struct pool *pool)
{
    struct claim sum = {.shares = pool->shares};
    for (size_t i = 0; i < pool->members.count; i++) {
        struct claim claim = vm_claim(pool->members.vms[i]);
        sum.least_bytes += claim.least_bytes;
        sum.most_bytes += claim.most_bytes;
        sum.working_set_bytes += max_u64(claim.working_set_bytes, claim.least_bytes);
    }
    sum.most_bytes = max_u64(min_u64(sum.most_bytes, pool->max_bytes), sum.least_bytes);
    return sum;
}

static void move_allowance(const struct plan *plan, struct plan_vm *vm, uint64_t goal_bytes)
{
    uint64_t *allowance_bytes = &vm->memory.allowance_bytes;
    uint64_t step_bytes = vm->facts.size_bytes / ALLOWANCE_SWEEP_MS * plan->step_ms;

    if (!*allowance_bytes)
        *allowance_bytes = goal_bytes;
    *allowance_bytes = min_u64(max_u64(goal_bytes, sub_sat(*allowance_bytes, step_bytes)),
                               *allowance_bytes + step_bytes);
}

/* Leaves each VM's part in scratch->vm_claims, in the order of scratch->by_pool. */
static void divide_host(const struct plan *plan, struct scratch *scratch, uint64_t total_bytes)
{
    double tax = plan->policy.idle_tax;
    for (size_t t = 0; t < scratch->pool_count; t++)
        scratch->pool_claims[t] = pool_claim(&scratch->pools[t]);
    divide_by_need(scratch->pool_claims, scratch->pool_count, total_bytes, tax);

    struct claim *claims = scratch->vm_claims;
    for (size_t t = 0; t < scratch->pool_count; t++) {
        struct vm_list members = scratch->pools[t].members;
        for (size_t i = 0; i < members.count; i++)
            claims[i] = vm_claim(members.vms[i]);
        if (members.count == 1)
            claims[0].given_bytes = scratch->pool_claims[t].given_bytes;
        else
            divide_by_need(claims, members.count, scratch->pool_claims[t].given_bytes, tax);
        claims += members.count;
    }
}

static void split_turn_shares(const struct pool *pool)
{
    struct vm_list members = pool->members;
    double sum = 0;
    for (size_t i = 0; i < members.count; i++)
        sum += members.vms[i]->policy.shares;
    for (size_t i = 0; i < members.count; i++)
        members.vms[i]->turn_shares = pool->shares * (members.vms[i]->policy.shares / sum);
}

/*
 * A group's `min` goes to its members' working sets first, and then to what else they have used. A
 * part moves in steps, since the kernel is told of each.
 */
void share_group_floors(const struct plan *plan, struct scratch *scratch)
{
    struct claim *claims = scratch->vm_claims;

    for (const struct pool *pool = scratch->pools; pool < scratch->pools + scratch->pool_count;
         pool++) {
        struct vm_list members = pool->members;
        for (size_t i = 0; i < members.count; i++) {
            struct plan_vm *vm = members.vms[i];
            uint64_t used_bytes = vm_footprint_bytes(vm);
            vm->demand.group_min_bytes = 0;
            claims[i] = (struct claim){
                .least_bytes = min_u64(vm_min_bytes(vm) + plan_overhead_bytes(vm->facts.size_bytes),
                                       used_bytes),
                .most_bytes = used_bytes,
                .working_set_bytes = vm->demand.working_set_bytes,
                .shares = vm->policy.shares,
            };
        }
        if (!pool->min_bytes)
            continue;
        divide_by_need(claims, members.count, pool->min_bytes, plan->policy.idle_tax);
        for (size_t i = 0; i < members.count; i++) {
            uint64_t size_bytes = members.vms[i]->facts.size_bytes;
            uint64_t step_bytes = size_bytes / GROUP_MIN_STEPS + 1;
            uint64_t bytes = sub_sat(claims[i].given_bytes, plan_overhead_bytes(size_bytes));
            if (claims[i].given_bytes > claims[i].least_bytes)
                members.vms[i]->demand.group_min_bytes = (bytes / step_bytes + 1) * step_bytes;
        }
    }
}

/* Working sets may reach into the reserve; idle memory may not. */
static uint64_t dividend_bytes(const struct balance *balance)
{
    return max_u64(balance->capacity_bytes, min_u64(balance->needed_bytes, balance->limit_bytes));
}

static void divide_node(const struct plan *plan, struct scratch *scratch, uint32_t home)
{
    struct vm_list bound = list_at_home(plan, scratch, home, true);
    struct claim *claims = scratch->vm_claims;

    for (size_t i = 0; i < bound.count; i++) {
        claims[i] = vm_claim(bound.vms[i]);
        claims[i].most_bytes = max_u64(bound.vms[i]->entitled_bytes, claims[i].least_bytes);
    }
    divide_by_need(claims, bound.count, dividend_bytes(home_balance(plan, home)),
                   plan->policy.idle_tax);
    for (size_t i = 0; i < bound.count; i++)
        bound.vms[i]->entitled_bytes = claims[i].given_bytes;
}

void share_update(struct plan *plan, struct scratch *scratch)
{
    const struct balance *balance = &plan->balance;

    for (size_t t = 0; t < scratch->pool_count; t++)
        split_turn_shares(&scratch->pools[t]);

    divide_host(plan, scratch, dividend_bytes(balance));
    for (size_t i = 0; i < plan->vm_count; i++)
        scratch->by_pool[i]->entitled_bytes = scratch->vm_claims[i].given_bytes;
    for (uint32_t home = 1; home <= MOST_NODES; home++)
        if (home_balance(plan, home)->state != HOST_CALM)
            divide_node(plan, scratch, home);

    if (plan->policy.scope == SCOPE_GLOBAL)
        return;
    divide_host(plan, scratch, balance->capacity_bytes - balance->headroom_bytes);
    for (size_t i = 0; i < plan->vm_count; i++)
        move_allowance(plan, scratch->by_pool[i], scratch->vm_claims[i].given_bytes);
}
