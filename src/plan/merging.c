#include "src/plan/merging.h"

#include "src/units.h"

/* Shares of one CPU: while scanning pays, and to notice when it would again. */
#define PAYING_CPU 0.25
#define IDLE_CPU   0.01

/* It pays if a second of CPU saves this much. */
#define PAYING_BYTES_PER_S MIB

/* A page merges at the second look at the earliest, and a scan may have been under way. */
#define PATIENT_SCANS 3

/* The kernel's default. */
#define FIRST_PAGES 100

/* A step changes the pace by this factor at most. */
#define MOST_CHANGE 4.0

#define MOST_PAGES 1000000.0

void merging_update(struct merging *merging, const struct merging_facts *facts)
{
    struct merging_facts last = merging->last;
    uint64_t cpu_ms = sub_sat(facts->cpu_ms, last.cpu_ms);
    uint64_t gained_bytes = sub_sat(facts->saved_bytes, last.saved_bytes);

    merging->last = *facts;
    if (facts->sizes_bytes > last.sizes_bytes || gained_bytes > cpu_ms * PAYING_BYTES_PER_S / 1000)
        merging->hoped_at_scan = facts->full_scans;
    merging->pays = facts->full_scans < merging->hoped_at_scan + PATIENT_SCANS;
    if (!merging->pages) {
        merging->pages = FIRST_PAGES;
        return;
    }

    double allowed = merging->pays ? PAYING_CPU : IDLE_CPU;
    merging->cpu = (double)cpu_ms / (double)max_u64(facts->now_ms - last.now_ms, 1);
    double change = allowed / greater(merging->cpu, allowed / MOST_CHANGE);
    merging->pages = (uint64_t)greater(lesser((double)merging->pages * change, MOST_PAGES), 1);
}
