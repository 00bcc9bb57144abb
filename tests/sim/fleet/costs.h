/* The swap device's costs as the daemon learns them: see host/kernel/swap_devices.c. */
#ifndef BALLAST_FLEET_COSTS_H
#define BALLAST_FLEET_COSTS_H

#include "tests/sim/fleet/host.h"

struct device_work {
    double busy_s, requests, pages;
};

struct costs {
    struct device_work reads, writes; /* recent ones */
    struct traffic seen;
    double seen_busy_s;
};

/* A SATA SSD's, until the device has done some work. */
void costs_init(struct costs *costs);
void costs_learn(struct costs *costs, const struct host *host);

/* The wait for one read request. */
double costs_fault_s(const struct costs *costs);

/* Device time to write one page, and to write one and read one back. */
double costs_write_s(const struct costs *costs);
double costs_move_s(const struct costs *costs);

#endif
