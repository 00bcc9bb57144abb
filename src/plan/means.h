/*
 * What a means of taking memory is to the planner. Each has one file here with its offer and its
 * states, and a row in plan.c; its effect is in host/act. reclaim.c knows no more of it than this.
 */
#ifndef BALLAST_PLAN_MEANS_H
#define BALLAST_PLAN_MEANS_H

#include "src/plan/plan.h"

/* How far into a VM an offer may reach. */
enum depth {
    DEPTH_IDLE,        /* what it does not need, down to its floor */
    DEPTH_BELOW_FLOOR, /* also the idle memory that a soft floor held */
    DEPTH_USED,        /* used memory beyond its entitlement, at any price */
};

struct terms {
    enum reason reason;
    enum depth depth;
    double price;       /* the highest */
    double part;        /* of its target, up to which a VM may lose */
    double device_part; /* the same, for a page-out to the swap device */
    uint32_t home;      /* the NUMA node that wants it, as in struct vm_facts; else 0 */
};

/* A VM gets one action a round. An offer is asked only of a running one that has none yet. */
struct means {
    bool writes; /* to swap */

    /* What it could take on these terms, beyond what it has been asked for in this round. */
    struct lot (*offer)(const struct plan *plan, const struct plan_vm *vm,
                        const struct terms *terms);

    /* Ends what harms the VM. This comes before every means' step, and may be NULL. */
    void (*relieve)(const struct plan *plan, struct plan_vm *vm);

    /* Acts on what it has been asked for, or lets go of what is no longer wanted. */
    void (*step)(const struct plan *plan, struct plan_vm *vm);
};

extern const struct means balloon_means, cap_means, page_out_means;

/* At one price, they are used in this order. */
extern const struct means *const plan_means[TAKE_MEANS];

#endif
