/* The hosts of `bench fleet`, and the guests that they are given. */
#ifndef BALLAST_FLEET_FLEET_H
#define BALLAST_FLEET_FLEET_H

#include "tests/sim/fleet/contest.h"
#include "tests/sim/fleet/demand.h"

/* VMs have 2 GiB, or twice as much, and so on up to 256 GiB. */
#define FLEET_SIZES 8
#define FLEET_HOSTS 4

struct fleet_host {
    const char *name;
    const struct hardware *hardware;
    unsigned memory_gib;
    unsigned vms[FLEET_SIZES]; /* how many of each size */
};

extern const struct fleet_host fleet_hosts[FLEET_HOSTS];

/* The two share no row of the trace and no seed. */
enum mix {
    MIX_TUNING,
    MIX_REPORTING,
    MIXES,
};

struct fleet_options {
    const struct demand_days *demand;
    enum mix mix;
    unsigned seed;
    unsigned hours;
    uint32_t frames;
    unsigned max_pause_s; /* 0 for the default */
    unsigned who;         /* a bit for each contestant */
};

unsigned fleet_vm_count(const struct fleet_host *host);
unsigned fleet_vm_gib(const struct fleet_host *host);

/* The row of the demand that a guest gets for a draw from 0 up to 1. */
size_t fleet_row(const struct fleet_options *options, double draw);

/* Scores `hours` of the day, after an hour in which the guests start. */
void fleet_run(const struct fleet_host *host, const struct fleet_options *options,
               struct score scores[CONTESTANTS]);

#define OVERLOAD_HOST_GIB 256
#define OVERLOAD_VM_GIB   128

/* Shares of the work of the two guests that fit, and of a third of that. */
struct overload_score {
    struct score score;
    double total_of_ideal, worst_of_fair;
};

/* Two large guests are busy, and a third joins them for an hour. */
void fleet_overload(const struct fleet_options *options, struct overload_score scores[CONTESTANTS]);

#endif
