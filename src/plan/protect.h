/*
 * What the host's kernel is told of each VM, so that its own reclaim keeps the operator's promises.
 *
 * A protection that exceeds the reclaimable memory of a pool makes the kernel kill a VM. So each
 * must fit every pool that its VM is in: first `swap = no`, whole or not at all, then the floors,
 * by shares, and last the disabling of zswap's writeback, whole or not at all.
 */
#ifndef BALLAST_PLAN_PROTECT_H
#define BALLAST_PLAN_PROTECT_H

#include "src/plan/plan.h"

/* Short of ballastd's own, so that it outlives every VM. */
#define PROTECT_LEAST_OOM_ADJUSTMENT (-800)

struct protection {
    uint64_t firm_bytes; /* memory.min */
    uint64_t soft_bytes; /* memory.low: the whole floor */
    int oom_adjustment;  /* 0 for the least important VMs, and lower for the others */
    bool no_swap;
    bool no_writeback; /* memory.zswap.writeback = 0, which can keep all of the VM resident */

    bool floor_weakened;
    bool no_swap_weakened;
};

/* Memory within which the kernel must reclaim: the host, a set of NUMA nodes, or a cgroup. */
struct protect_pool {
    uint64_t total_bytes;
    uint64_t available_bytes;
    uint64_t max_compressed_bytes; /* the size to which zswap and zram can grow */

    /*
     * For each VM of the plan, how much of its memory counts against this pool: UINT64_MAX if it
     * can allocate only there, and otherwise what it has there now. NULL stands for all UINT64_MAX.
     */
    uint64_t *exposure_bytes;

    uint64_t room_bytes; /* what may be protected; at most protect_get_room_bytes() */
};

uint64_t protect_get_room_bytes(const struct plan *plan, const struct protect_pool *pool);

/*
 * Fills in one protection for each VM of the last round, and subtracts it from the `room_bytes` of
 * its pools. List smaller pools first. Returns 0 or -ENOMEM.
 */
int protect_vms(const struct plan *plan, struct protect_pool *pools, size_t pool_count,
                struct protection *protections);

#endif
