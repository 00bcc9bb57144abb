/*
 * A host and its guests in simulated time, run by the real planner.
 *
 * Memory is modelled in amounts, not frames. Guests report late and with noise, balloons move at
 * a limited speed or stick, swap has a limited speed, and the host's kernel swaps by itself when
 * memory runs out. The world notes the first broken invariant that it sees.
 */
#ifndef BALLAST_SIM_WORLD_H
#define BALLAST_SIM_WORLD_H

#include "src/plan/plan.h"

#define WORLD_STEP_MS  250
#define WORLD_MOST_LAG 8 /* in steps */
#define WORLD_GROUPS   4

/* All amounts are in MiB. A test may change a load at any time. */
struct load {
    double anon;      /* what the guest allocates */
    double hot;       /* the part of that which it keeps using */
    double hot_cache; /* files that it keeps reading */
    double stream;    /* a second, of files too large to cache */
    double growth;    /* a second, towards `anon` */
    double churn;     /* a second, of free memory that short-lived programs touch */
};

struct sim_guest {
    struct plan_vm vm; /* the test sets policy and group */
    double size;
    struct load load;
    bool agent;
    bool can_cap;
    bool hands_back; /* what it frees; vm.facts.reports_free says whether it is meant to */
    bool lies;       /* reports everything as hot */
    bool stuck_balloon;
    double scattered;       /* what it frees and cannot hand back, for want of whole blocks */
    bool hides_refaults;    /* as MGLRU does between cgroups */
    double careless;        /* the share of the cache that it drops which is hot, as under MGLRU */
    bool unevictable;       /* an eviction succeeds and frees nothing */
    double protected_cache; /* which its kernel would rather kill than drop */
    double killer;          /* kills when less than this share of its memory is available */
    bool strict_commit;     /* refuses to let its programs have over half of its memory */
    unsigned lag;
    unsigned report_ms; /* between reports, as the planner is told; 0: each is new */

    double anon, cache, backed_free, balloon, target;
    double paged_out;    /* cold frames that Ballast sent to swap */
    double swapped_idle; /* and those that the kernel did */
    double swapped_hot;
    double evicted; /* the part of that which a pause took */
    double stall;
    bool suspended;
    bool capped, ballooned; /* after the last round */
    struct action paging;   /* size_bytes counts down */

    double mislaid;  /* hot cache that it has dropped while it had stale */
    double seen_hot; /* the sampler needs a window to see frames go cold */
    double own_ms, cooled_at_ms;
    double read, refaulted, swapped_in, stalled_ms;
    struct guest_facts reports[WORLD_MOST_LAG];

    /* Results. */
    double work_s;
    double paused_s, pause_s, longest_pause_s;
    unsigned actions[ACTION_KINDS];
};

struct world {
    uint64_t seed, random;
    bool managed;
    double memory; /* for the guests and the reserve */
    double swap;
    double swap_speed; /* a second, in bulk */
    double fault_cost; /* of a miss, in hits */
    double balloon_speed;
    unsigned round_ms;
    double noise; /* of what guests report, as a share */

    struct plan plan;
    int (*planner)(struct world *world); /* NULL, or what calls plan_round() */
    void *planner_data;
    struct plan_group groups[WORLD_GROUPS];
    struct sim_guest *guests;
    size_t count;

    uint64_t now_ms;
    double swap_written;
    char broken[200]; /* empty while the invariants hold */
};

/* What a VM has with no config file, but with this share of its size as its floor. */
struct vm_policy default_policy(double min_share);

/* The boxed lab's host, with the default policy and idle guests of `size` with agents. */
struct world *world_new(uint64_t seed, size_t count, double size);
void world_free(struct world *world);

void world_run(struct world *world, double seconds);
double world_between(struct world *world, double low, double high);

/* Starts every result again from 0. */
void world_reset_results(struct world *world);
unsigned world_actions(const struct world *world, enum action_kind kind);

/* Between world.c, which has the host and the planner, and guest.c. */
double guest_resident(const struct sim_guest *guest);
double guest_idle_resident(const struct sim_guest *guest);
double guest_hot(const struct sim_guest *guest);
void guest_step(struct world *world, struct sim_guest *guest);
void guest_observe(struct world *world, struct sim_guest *guest);
void world_break(struct world *world, const struct sim_guest *guest, const char *what);

#endif
