/*
 * Finds the pools of memory that bind the VMs: the host, each strict NUMA nodeset, and each cgroup
 * with a memory limit above a VM. The cgroups above all VMs count as the host.
 */
#include "host/kernel/kernel_files.h"
#include "host/kernel/numa.h"
#include "host/observe/observe.h"

#include <string.h>

static const char *get_cgroup(const struct vm *vm)
{
    return vm->process ? qemu_process_cgroup(vm->process) : NULL;
}

static const char *get_memory_cgroup(const struct vm *vm)
{
    return vm->process ? qemu_process_memory_cgroup(vm->process) : NULL;
}

static bool is_within(const char *cgroup, const char *ancestor)
{
    size_t length = strlen(ancestor);
    return cgroup && strncmp(cgroup, ancestor, length) == 0 &&
           (cgroup[length] == '/' || cgroup[length] == '\0');
}

/* Truncates `cgroup` to its parent. The root is "", and has none. */
static bool move_to_parent(char *cgroup)
{
    char *slash = strrchr(cgroup, '/');
    if (slash)
        *slash = '\0';
    return slash;
}

char *observe_find_common_cgroup(const struct vm *const *vms, size_t vm_count)
{
    char *common = NULL;
    for (size_t i = 0; i < vm_count; i++) {
        const char *cgroup = get_cgroup(vms[i]);
        if (cgroup && !common)
            common = g_strdup(cgroup);
        while (cgroup && !is_within(cgroup, common) && move_to_parent(common))
            continue;
    }
    return common;
}

static void clear_pool(void *pool)
{
    g_free(((struct protect_pool *)pool)->exposure_bytes);
}

static void reset_pools(struct memory_pools *pools)
{
    if (!pools->list) {
        pools->list = g_array_new(FALSE, FALSE, sizeof(struct protect_pool));
        pools->names = g_ptr_array_new_with_free_func(g_free);
        g_array_set_clear_func(pools->list, clear_pool);
    }
    g_array_set_size(pools->list, 0);
    g_ptr_array_set_size(pools->names, 0);
}

/* zram has no limit on its pool, so it is assumed to halve what it can still store. */
static void add_pool(struct host_observer *observer, const char *name, struct protect_pool pool)
{
    const struct hostmem_reading *host = &observer->reading;

    pool.max_compressed_bytes =
        host->zswap_max_bytes + (host->zram ? host->pool_bytes + host->swap_free_bytes / 2 : 0);
    g_array_append_val(observer->pools.list, pool);
    g_ptr_array_add(observer->pools.names, g_strdup(name));
}

static bool is_bound_within(const struct vm *vm, uint32_t nodeset)
{
    const GArray *nodesets = vm->facts->strict_nodesets;
    for (guint i = 0; i < nodesets->len; i++)
        if (!(g_array_index(nodesets, uint32_t, i) & ~nodeset))
            return true;
    return false;
}

/* memory.min holds on every node, so a VM that is not bound counts with what it has there. */
static uint64_t read_bytes_on_nodes(const struct vm *vm, uint32_t nodeset)
{
    const char *cgroup = get_memory_cgroup(vm);
    struct numa_usage usage = cgroup ? numa_read_usage("/", cgroup) : (struct numa_usage){0};
    uint64_t bytes = 0;

    for (unsigned node = 0; node < MAX_NUMA_NODES; node++)
        bytes += (nodeset >> node & 1) * usage.node_bytes[node];
    return bytes;
}

static void add_nodeset_pool(struct host_observer *observer, const struct vm *const *vms,
                             const struct plan *plan, uint32_t nodeset)
{
    g_autofree char *name = g_strdup_printf("nodeset %#x", nodeset);
    struct protect_pool pool = {0};

    for (unsigned node = 0; node < MAX_NUMA_NODES; node++) {
        pool.total_bytes += (nodeset >> node & 1) * plan->facts.nodes[node].total_bytes;
        pool.available_bytes += (nodeset >> node & 1) * plan->facts.nodes[node].available_bytes;
    }
    if (!pool.total_bytes ||
        g_ptr_array_find_with_equal_func(observer->pools.names, name, g_str_equal, NULL))
        return;
    pool.exposure_bytes = g_new(uint64_t, plan->vm_count);
    for (size_t i = 0; i < plan->vm_count; i++)
        pool.exposure_bytes[i] =
            is_bound_within(vms[i], nodeset) ? UINT64_MAX : read_bytes_on_nodes(vms[i], nodeset);
    add_pool(observer, name, pool);
}

/* Returns the partition's index, which it keeps while it has VMs, or -1 if all are in use. */
static int assign_partition(struct host_observer *observer, const char *cgroup)
{
    int unused_index = -1;
    for (int index = MAX_PARTITIONS - 1; index >= 0; index--) {
        if (!observer->partitions[index])
            unused_index = index;
        else if (g_str_equal(observer->partitions[index], cgroup))
            return index;
    }
    if (unused_index >= 0)
        observer->partitions[unused_index] = g_strdup(cgroup);
    return unused_index;
}

/* The planner binds a VM to one node: the smallest of those that limit it. */
static void bind_to_partition(struct host_observer *observer, struct plan *plan, const char *cgroup,
                              const struct protect_pool *pool)
{
    int index = assign_partition(observer, cgroup);
    if (index < 0)
        return;

    plan->facts.nodes[MAX_NUMA_NODES + index] =
        (struct node_facts){pool->total_bytes, pool->available_bytes};
    for (size_t i = 0; i < plan->vm_count; i++) {
        struct vm_facts *facts = &plan->vms[i]->facts;
        if (pool->exposure_bytes[i] &&
            (!facts->bound || plan->facts.nodes[facts->home - 1].total_bytes > pool->total_bytes)) {
            facts->home = 1 + MAX_NUMA_NODES + (uint32_t)index;
            facts->bound = true;
        }
    }
}

static void add_cgroup_pool(struct host_observer *observer, const struct vm *const *vms,
                            struct plan *plan, const char *cgroup)
{
    struct cgroup_memory memory = hostmem_read_cgroup(observer->hostmem, cgroup);
    bool is_partition = !kernel_cgroup_vm_length(cgroup);

    for (size_t i = 0; is_partition && !memory.swap_limit_bytes && i < plan->vm_count; i++) {
        struct vm_facts *facts = &plan->vms[i]->facts;
        if (is_within(get_cgroup(vms[i]), cgroup)) {
            facts->unswappable = true;
            facts->can_page = facts->can_aim = false;
        }
    }
    if (memory.limit_bytes >= observer->reading.total_bytes)
        return;

    struct protect_pool pool = {.total_bytes = memory.limit_bytes,
                                .available_bytes = memory.available_bytes,
                                .exposure_bytes = g_new(uint64_t, plan->vm_count)};
    for (size_t i = 0; i < plan->vm_count; i++)
        pool.exposure_bytes[i] = is_within(get_cgroup(vms[i]), cgroup) ? UINT64_MAX : 0;
    add_pool(observer, cgroup, pool);
    if (is_partition)
        bind_to_partition(observer, plan, cgroup, &pool);
}

/*
 * A limit on the cgroup that has the floor overrides that floor, as <memtune> does. A limit on any
 * ancestor, the VM's systemd scope included, does not.
 */
static void add_cgroup_pools(struct host_observer *observer, const struct vm *const *vms,
                             struct plan *plan, const char *common_cgroup)
{
    g_autoptr(GHashTable) visited = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    for (size_t i = 0; i < plan->vm_count; i++) {
        g_autofree char *cgroup = g_strdup(get_memory_cgroup(vms[i]));
        while (cgroup && move_to_parent(cgroup)) {
            bool is_scope = kernel_cgroup_vm_length(cgroup);
            if (is_scope ? vms[i]->usage.limit_bytes > 0
                         : !is_within(common_cgroup, cgroup) &&
                               g_hash_table_add(visited, g_strdup(cgroup)))
                add_cgroup_pool(observer, vms, plan, cgroup);
        }
    }
    for (size_t index = 0; index < MAX_PARTITIONS; index++)
        if (!plan->facts.nodes[MAX_NUMA_NODES + index].total_bytes)
            g_clear_pointer(&observer->partitions[index], g_free);
}

void observe_pools(struct host_observer *observer, const struct vm *const *vms, struct plan *plan,
                   const char *common_cgroup)
{
    reset_pools(&observer->pools);
    add_cgroup_pools(observer, vms, plan, common_cgroup);
    for (size_t i = 0; i < plan->vm_count; i++) {
        const GArray *nodesets = vms[i]->facts->strict_nodesets;
        for (guint n = 0; n < nodesets->len; n++)
            add_nodeset_pool(observer, vms, plan, g_array_index(nodesets, uint32_t, n));
    }
    add_pool(observer, "host",
             (struct protect_pool){.total_bytes = plan->facts.total_bytes,
                                   .available_bytes = plan->facts.available_bytes});
}
