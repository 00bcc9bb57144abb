#include "guest-agent/spare.h"

#include "guest-agent/sys.h"
#include "src/units.h"

/* A host lets go before a guest has less than this to spare, which will do for a killer not seen.
 */
#define COVERED_BYTES (32 * MIB)

static uint64_t line_bytes(const char *meminfo, const char *key)
{
    uint64_t size_kib = 0;
    sys_find_number(meminfo, key, &size_kib);
    return size_kib * KIB;
}

/* Dirty cache waits for a disk that may be slow, and one object in use pins a whole slab. */
static uint64_t to_reclaim_failing(const struct limits *limits, const char *meminfo)
{
    uint64_t doubtful_bytes = limits->protected_bytes + line_bytes(meminfo, "Dirty:") +
                              line_bytes(meminfo, "Writeback:") +
                              line_bytes(meminfo, "SReclaimable:");
    return sub_sat(line_bytes(meminfo, "MemAvailable:"), doubtful_bytes);
}

static uint64_t to_killer(const struct limits *limits, const char *meminfo)
{
    double percent_bytes = (double)line_bytes(meminfo, "MemTotal:") / 100;
    uint64_t seen_bytes =
        max_u64((uint64_t)(limits->killer_percent * percent_bytes), limits->killer_bytes);
    uint64_t unseen_bytes = sub_sat((uint64_t)(KILLER_PERCENT * percent_bytes), COVERED_BYTES);
    return sub_sat(line_bytes(meminfo, "MemAvailable:"), max_u64(seen_bytes, unseen_bytes));
}

/* The room is used up by an allocation byte for byte, and by a balloon at the ratio. */
static uint64_t to_commit_limit(const struct limits *limits, const char *meminfo)
{
    uint64_t room_bytes =
        sub_sat(line_bytes(meminfo, "CommitLimit:"),
                line_bytes(meminfo, "Committed_AS:") + limits->commit_reserve_bytes);
    return room_bytes / max_u64(limits->commit_percent, 100) * 100;
}

bool spare_find(const struct limits *limits, const char *meminfo, uint64_t *spare_bytes)
{
    uint64_t unused;
    if (limits->has_min_ttl || !sys_find_number(meminfo, "MemAvailable:", &unused))
        return false;

    *spare_bytes = min_u64(to_reclaim_failing(limits, meminfo), to_killer(limits, meminfo));
    if (limits->strict_commit)
        *spare_bytes = min_u64(*spare_bytes, to_commit_limit(limits, meminfo));
    if (limits->has_movable_zone)
        *spare_bytes = min_u64(*spare_bytes, limits->kernel_zones_bytes);
    return true;
}
