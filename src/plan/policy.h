/* What the operator asks of the planner. ballast.conf(5) describes each setting. */
#ifndef BALLAST_PLAN_POLICY_H
#define BALLAST_PLAN_POLICY_H

#include <stdbool.h>
#include <stdint.h>

/* A size, given outright or as a share of some whole. At most one of the two is not 0. */
struct amount {
    uint64_t bytes;
    double share; /* 0 to 1 */
};

static inline uint64_t amount_bytes(struct amount amount, uint64_t whole_bytes)
{
    return amount.bytes + (uint64_t)(amount.share * (double)whole_bytes);
}

enum scope {
    SCOPE_GLOBAL,
    SCOPE_PER_VM,
    SCOPE_PER_GROUP,
};

struct host_policy {
    struct amount reserve; /* of the host's memory */
    struct amount budget;  /* of the host's memory; all 0 for "auto" */
    enum scope scope;
    bool soft_floors;   /* where they do not fit, idle frames below them may be paged out */
    double idle_tax;    /* 0 up to, not including, 1 */
    uint64_t window_ms; /* what a VM used within this much of its own time is its working set */
    uint64_t write_limit_bytes; /* to the swap device, in a day; 0 for none */
};

struct group_policy {
    uint32_t shares;
    struct amount min; /* of the host's memory: a floor for its members together */
    struct amount max; /* of the host's memory; all 0 for no cap */
};

struct vm_policy {
    struct amount min; /* of the VM's size */
    uint32_t shares;
    double slowdown; /* the share of its time that it may lose before others give */
    uint64_t max_pause_ms;
    bool manage;
    bool balloon;
    bool cap_cache;
    bool swap;
    bool suspend;
};

#endif
