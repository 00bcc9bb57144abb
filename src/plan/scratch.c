/* The memory that one round works in. */
#include "src/plan/steps.h"

#include <errno.h>
#include <stdlib.h>

/* Makes the groups the first pools, and each VM outside them a pool of its own. */
static void sort_into_pools(const struct plan *plan, struct scratch *scratch)
{
    struct pool *pools = scratch->pools;
    struct plan_vm **next = scratch->by_pool;

    for (size_t i = 0; i < plan->vm_count; i++)
        if (plan->vms[i]->group >= 0)
            pools[plan->vms[i]->group].members.count++;
    for (size_t g = 0; g < plan->group_count; g++) {
        const struct group_policy *policy = &plan->groups[g].policy;
        uint64_t max_bytes = amount_bytes(policy->max, plan->facts.total_bytes);
        size_t count = pools[g].members.count;
        pools[g] = (struct pool){{next, 0},
                                 policy->shares,
                                 amount_bytes(policy->min, plan->facts.total_bytes),
                                 max_bytes ? max_bytes : UINT64_MAX};
        next += count;
    }

    scratch->pool_count = plan->group_count;
    for (size_t i = 0; i < plan->vm_count; i++) {
        struct plan_vm *vm = plan->vms[i];
        size_t t = vm->group >= 0 ? (size_t)vm->group : scratch->pool_count++;
        if (vm->group < 0)
            pools[t] = (struct pool){{next++, 0}, vm->policy.shares, 0, UINT64_MAX};
        pools[t].members.vms[pools[t].members.count++] = vm;
    }
}

int scratch_init(struct scratch *scratch, const struct plan *plan)
{
    size_t count = plan->vm_count + plan->group_count + 1;
    struct pool *pools = calloc(count, sizeof(struct pool) + 2 * sizeof(struct plan_vm *) +
                                           2 * sizeof(struct claim) + sizeof(struct lot));
    if (!pools)
        return -ENOMEM;

    *scratch = (struct scratch){.pools = pools, .swap_left_bytes = plan->facts.swap_free_bytes};
    scratch->pool_claims = (struct claim *)(pools + count);
    scratch->vm_claims = scratch->pool_claims + count;
    scratch->offers = (struct lot *)(scratch->vm_claims + count);
    scratch->by_pool = (struct plan_vm **)(scratch->offers + count);
    scratch->queue = scratch->by_pool + count;
    sort_into_pools(plan, scratch);
    return 0;
}

void scratch_free(struct scratch *scratch)
{
    free(scratch->pools);
}
