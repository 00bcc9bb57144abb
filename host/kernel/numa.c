#include "host/kernel/numa.h"

#include "host/kernel/kernel_files.h"
#include "src/units.h"

#include <string.h>

/* A VM is at home on the node that has this share of its memory. */
#define HOME_SHARE 0.75

/* About what the kernel's watermarks keep free, as a part of a node. */
#define WATERMARK_DIVISOR 32

static uint64_t node_value(const char *meminfo, unsigned node, const char *name)
{
    g_autofree char *key = g_strdup_printf("Node %u %s", node, name);
    return kernel_text_value(meminfo, key);
}

/* A node has no MemAvailable. Clean cache counts, and so does swap cache that nobody maps. */
static uint64_t available_bytes(const char *text, unsigned node)
{
    uint64_t anon_bytes =
        node_value(text, node, "Active(anon)") + node_value(text, node, "Inactive(anon)");
    uint64_t used_bytes = node_value(text, node, "AnonPages") + node_value(text, node, "Shmem");
    uint64_t bytes = node_value(text, node, "MemFree") + node_value(text, node, "Active(file)") +
                     node_value(text, node, "Inactive(file)") +
                     node_value(text, node, "SReclaimable") / 2 +
                     min_u64(sub_sat(anon_bytes, used_bytes), node_value(text, node, "SwapCached"));

    return sub_sat(bytes, node_value(text, node, "Dirty") + node_value(text, node, "Writeback") +
                              node_value(text, node, "MemTotal") / WATERMARK_DIVISOR);
}

void numa_read(const char *root, struct node_facts nodes[MAX_NUMA_NODES])
{
    g_autofree char *folder = g_build_filename(root, "sys/devices/system/node", NULL);
    g_autofree char *list = kernel_file_read(folder, "has_memory");

    memset(nodes, 0, MAX_NUMA_NODES * sizeof(*nodes));
    for (unsigned node = 0; list && strpbrk(list, ",-") && node < MAX_NUMA_NODES; node++) {
        g_autofree char *name = g_strdup_printf("node%u/meminfo", node);
        g_autofree char *text = kernel_file_read(folder, name);
        nodes[node] =
            (struct node_facts){node_value(text, node, "MemTotal"), available_bytes(text, node)};
    }
}

static struct numa_usage parse_usage(const char *numa_stat)
{
    static const char *const kinds[] = {"anon", "shmem"};
    struct numa_usage usage = {0};

    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        /* Its line goes on as " N0=123 N1=456". */
        const char *at = kernel_text_find(numa_stat, kinds[i]);
        while (at && *(at += strspn(at, " ")) == 'N') {
            char *end;
            uint64_t node = g_ascii_strtoull(at + 1, &end, 10);
            uint64_t bytes = *end == '=' ? g_ascii_strtoull(end + 1, &end, 10) : 0;
            usage.total_bytes += bytes;
            if (node < MAX_NUMA_NODES)
                usage.node_bytes[node] += bytes;
            at = end;
        }
    }
    return usage;
}

struct numa_usage numa_read_usage(const char *root, const char *cgroup)
{
    g_autofree char *directory = g_build_filename(root, "sys/fs/cgroup", cgroup, NULL);
    g_autofree char *text = kernel_file_read(directory, "memory.numa_stat");
    return parse_usage(text);
}

uint32_t numa_find_home(const char *numa_stat)
{
    struct numa_usage usage = parse_usage(numa_stat);
    for (uint32_t node = 0; node < MAX_NUMA_NODES; node++)
        if ((double)usage.node_bytes[node] > HOME_SHARE * (double)usage.total_bytes)
            return node + 1;
    return 0;
}
