/* The host's NUMA nodes. Cheap enough for the main loop, every second. */
#ifndef BALLAST_KERNEL_NUMA_H
#define BALLAST_KERNEL_NUMA_H

#include "src/plan/facts.h"

/* All zero on a host with one node. `root` holds sys/: "/" outside tests. */
void numa_read(const char *root, struct node_facts nodes[MAX_NUMA_NODES]);

/* From a cgroup's memory.numa_stat: a `home`, as in struct vm_facts. The text may be NULL. */
uint32_t numa_find_home(const char *numa_stat);

/* A cgroup's anonymous and shared memory. */
struct numa_usage {
    uint64_t total_bytes;
    uint64_t node_bytes[MAX_NUMA_NODES];
};

/* All zero if `cgroup`, such as "/machine.slice", has no memory.numa_stat. */
struct numa_usage numa_read_usage(const char *root, const char *cgroup);

#endif
