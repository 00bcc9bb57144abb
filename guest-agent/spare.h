/*
 * What the guest can really spare: the least of its distances to each limit at which something is
 * killed or refused. MemAvailable measures only one of them, and that too generously.
 *
 * Pure. survey.h finds the limits.
 */
#ifndef BALLAST_AGENT_SPARE_H
#define BALLAST_AGENT_SPARE_H

#include <stdbool.h>
#include <stdint.h>

/* Killers in user space cannot all be found. None in common use acts above this by default. */
#define KILLER_PERCENT 10

struct limits {
    uint64_t protected_bytes; /* cache under memory.min or memory.low */

    double killer_percent; /* of MemTotal: a process is killed when less is available */
    uint64_t killer_bytes; /* the same, outright */

    bool strict_commit;            /* allocations are refused at a limit that follows MemTotal */
    uint64_t commit_percent;       /* vm.overcommit_ratio */
    uint64_t commit_reserve_bytes; /* what an ordinary user's process must leave of that limit */

    bool has_movable_zone;       /* then the kernel's own allocations cannot use all memory */
    uint64_t kernel_zones_bytes; /* what is available in the other zones */

    /*
     * MGLRU is on with min_ttl_ms set: kswapd then OOM-kills when the oldest generation is younger
     * than that. Any loss of memory makes generations younger, so no spare size is safe.
     */
    bool has_min_ttl;
};

/* False if `meminfo`, the text of /proc/meminfo, lacks MemAvailable, or if has_min_ttl. */
bool spare_find(const struct limits *limits, const char *meminfo, uint64_t *spare_bytes);

#endif
