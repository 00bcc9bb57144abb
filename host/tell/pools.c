#include "host/tell/pools.h"

static struct pool *pool_new(const char *name)
{
    struct pool *pool = g_new0(struct pool, 1);
    pool->name = name;
    pool->members = g_ptr_array_new();
    return pool;
}

void pool_free(struct pool *pool)
{
    g_ptr_array_unref(pool->members);
    g_free(pool);
}

static void add_member(struct pool *pool, const struct vm_snapshot *vm)
{
    const struct vm_facts *facts = &vm->plan->facts;

    g_ptr_array_add(pool->members, (void *)vm);
    pool->size_bytes += facts->size_bytes;
    pool->resident_bytes += facts->resident_bytes;
    pool->swapped_bytes += facts->swapped_bytes;
    pool->balloon_bytes += sub_sat(facts->size_bytes, facts->guest_bytes);
    pool->working_set_bytes += vm->plan->demand.working_set_bytes;
    pool->entitled_bytes += vm->plan->entitled_bytes;
    for (enum means means = 0; means < MEANS; means++)
        pool->saved_bytes[means] += vm->history->vm.savings.bytes[means];
}

struct pool *pool_of_host(const struct snapshot *snapshot)
{
    struct pool *pool = pool_new(NULL);

    pool->max_bytes = amount_bytes(config_settings(snapshot->shared->config)->host.budget,
                                   snapshot->memory->total_bytes);
    for (size_t i = 0; i < snapshot->vm_count; i++)
        if (snapshot->vms[i].handle->attached)
            add_member(pool, &snapshot->vms[i]);
    return pool;
}

static struct pool *group_new(const struct snapshot *snapshot, const char *name)
{
    struct group_policy policy = config_group(snapshot->shared->config, name);
    struct pool *pool = pool_new(name);

    pool->shares = policy.shares;
    pool->min_bytes = amount_bytes(policy.min, snapshot->memory->total_bytes);
    pool->max_bytes = amount_bytes(policy.max, snapshot->memory->total_bytes);
    return pool;
}

static int by_name(const void *left, const void *right)
{
    return strcmp((*(struct pool *const *)left)->name, (*(struct pool *const *)right)->name);
}

static void drop_pool(void *pool)
{
    pool_free(pool);
}

GPtrArray *pools_of_groups(const struct snapshot *snapshot)
{
    GPtrArray *pools = g_ptr_array_new_with_free_func(drop_pool);
    g_autoptr(GHashTable) by_group = g_hash_table_new(g_str_hash, g_str_equal);

    for (const struct vm_snapshot *vm = snapshot->vms; vm < snapshot->vms + snapshot->vm_count;
         vm++) {
        const char *name = vm->handle->config.group;
        if (!name || !vm->handle->attached)
            continue;
        struct pool *pool = g_hash_table_lookup(by_group, name);
        if (!pool) {
            pool = group_new(snapshot, name);
            g_hash_table_insert(by_group, (char *)name, pool);
            g_ptr_array_add(pools, pool);
        }
        add_member(pool, vm);
    }
    g_ptr_array_sort(pools, by_name);
    return pools;
}
