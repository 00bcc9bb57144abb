/*
 * Holds the guest's page cache to a size, by asking the kernel to reclaim what is over. The guest
 * then uses the same frames again and again, so a reader stops growing on the host. Unlike a
 * balloon this takes nothing away: programs can still allocate all of the guest's memory.
 */
#ifndef BALLAST_AGENT_TRIM_H
#define BALLAST_AGENT_TRIM_H

#include "guest-agent/gauges.h"

/* A reader at 1 GiB/s gets 200 MiB past the limit between two looks. */
#define TRIM_PERIOD_MS 200

struct trim {
    int fd; /* -1 if this guest cannot be trimmed */
    const char *options;
    uint64_t trimmed_bytes;
    uint64_t limit_bytes; /* at the last look */
    uint64_t found_order; /* of free page reporting, while it is lowered; else 0 */
    uint64_t fine_until_ms;
};

/* Needs Linux 5.19 and the memory controller on cgroup v2; with swap in the guest, Linux 6.11. */
void trim_open(struct trim *trim);
void trim_close(struct trim *trim);

/* Puts back what a cut has changed in the guest's settings, for when no look will follow. */
void trim_restore(struct trim *trim);

/*
 * Reclaims the cache above `limit_bytes` (0: no limit), given the meminfo gauges in `pressure`, and
 * adds WIRE_TRIMMED_BYTES. Does neither while WIRE_SPARE_BYTES is unknown.
 */
void trim_look(struct trim *trim, const struct gauges *gauges, struct wire_pressure *pressure,
               uint64_t limit_bytes);

#endif
