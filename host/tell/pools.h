/* VMs taken together: all those of the host, or those of one group. */
#ifndef BALLAST_TELL_POOLS_H
#define BALLAST_TELL_POOLS_H

#include "host/tell/snapshot.h"

/* It borrows from the snapshot. */
typedef struct pool {
    const char *name;   /* of the group; NULL for the host */
    GPtrArray *members; /* struct vm_snapshot */

    uint32_t shares;
    uint64_t min_bytes;
    uint64_t max_bytes; /* the group's max, or the host's budget; 0 for none */

    uint64_t size_bytes;
    uint64_t resident_bytes;
    uint64_t swapped_bytes;
    uint64_t balloon_bytes;
    uint64_t working_set_bytes;
    uint64_t entitled_bytes;
    uint64_t saved_bytes[MEANS];
} Pool;

struct pool *pool_of_host(const struct snapshot *snapshot);

/* A struct pool for each group that has a running VM, by name. */
GPtrArray *pools_of_groups(const struct snapshot *snapshot);

void pool_free(struct pool *pool);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Pool, pool_free)

#endif
