/* How fast KSM scans: as fast as its gain pays for its CPU. */
#ifndef BALLAST_PLAN_MERGING_H
#define BALLAST_PLAN_MERGING_H

#include <stdbool.h>
#include <stdint.h>

/* The counts are cumulative, but for the savings. */
struct merging_facts {
    uint64_t now_ms;
    uint64_t cpu_ms;
    uint64_t full_scans;
    uint64_t saved_bytes;
    uint64_t sizes_bytes; /* of the guests together */
};

/* All zero at first. */
struct merging {
    uint64_t pages; /* to scan each time that ksmd wakes */
    double cpu;     /* the share of one CPU that it took in the last step */
    bool pays;

    struct merging_facts last;
    uint64_t hoped_at_scan;
};

/* Some seconds apart, while it scans. */
void merging_update(struct merging *merging, const struct merging_facts *facts);

#endif
