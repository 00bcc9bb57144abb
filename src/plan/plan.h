/*
 * The planner: a pure function from facts, policy, its own memory and the time to actions.
 *
 * The caller keeps a struct plan, one struct plan_vm for each VM and one struct plan_group for
 * each group, all zero at first. Before every round it fills in the inputs; afterwards it carries
 * out each VM's action. A round has these steps, each in its own file. What a later step
 * writes, an earlier one sees in the next round.
 *
 *   symptoms  how each VM is doing
 *   slowdown  what each has lost, and to what
 *   price     what each would lose without some of its memory
 *   demand    what each VM needs, and what it could spare
 *   balance   what the host and each NUMA node have, and how much they want back
 *   share     what each VM is entitled to
 *   turns     who runs, if the working sets do not fit
 *   switch    the pauses and the paging that bring that about
 *   reclaim   who gives, by which means
 *   cap, balloon, page_out  each means' next move; see means.h
 *   invariants  what no round may break
 *
 * Rounds may come at any pace; about one a second is expected.
 */
#ifndef BALLAST_PLAN_PLAN_H
#define BALLAST_PLAN_PLAN_H

#include "src/plan/action.h"
#include "src/plan/facts.h"
#include "src/plan/policy.h"
#include "src/plan/rate.h"

#include <stddef.h>

/* Sizes are host memory, so they include QEMU's own. */
struct demand {
    uint64_t full_bytes;      /* if the guest used all that it has */
    uint64_t floor_bytes;     /* its `min` */
    uint64_t group_min_bytes; /* its part of its group's `min`, without QEMU's own */
    uint64_t working_set_bytes;
    uint64_t overhead_bytes;     /* QEMU's own part of those */
    uint64_t idle_free_bytes;    /* free in the guest, yet backed by the host */
    uint64_t needed_cache_bytes; /* the part of the working set that is clean cache */
    uint64_t spare_cache_bytes;  /* clean cache that it has not shown a need for */
    double confidence;           /* in the working set, 0 to 1 */
    double refaults_per_mib;     /* a minute, if the next MiB were taken */
    double stall;                /* the share of its time lost to the host's swap */
    enum reason distress;        /* how the guest shows that it lacks memory, if it does */
};

struct demand_memory {
    double change_bytes_per_s;                   /* of its footprint, up or down */
    struct rate growth, swap_in, unpacks, stall; /* seen from the host */
    struct rate allocations, reads, refaults, swaps, waits, oom_kills; /* told by the guest */
    struct rate swap_outs;                                             /* to the guest's own swap */
    uint64_t swap_backoff_ms;    /* remaining time without a balloon, after one caused swap-out */
    uint64_t heard_ms;           /* for which the guest has been reporting */
    uint64_t steady_ms;          /* run without a pause or a stall */
    uint64_t fetched_bytes;      /* from the host's swap, in this stall or the last */
    uint64_t streamed_bytes;     /* read in this burst, and not because of a balloon */
    uint64_t stream_bytes_per_s; /* the most of that in a second */
    uint64_t circling_ms;        /* it has streamed what it had read before */
    uint32_t retrials;
    bool outgrown;               /* when found to stream, it was refaulting at its full size */
    bool read_before;            /* it was reading when it was last free of a cap and a balloon */
    double slow_reads_per_s;     /* its pace of reading, averaged over long, */
    double own_reads_per_s;      /* and what that was when it was last free */
    uint64_t quiet_ms;           /* since it last read much */
    uint64_t reread_bytes;       /* its refaults beyond the usual rate; drains at that rate */
    uint64_t cache_before_bytes; /* in the last round */
    double lost_bytes;           /* cache that it has dropped since the last cut, fading */
    double returned_bytes;       /* and what it has read again */
    double fresh_bytes;          /* what it has lately read for the first time, fading */
    uint64_t proven_cache_bytes; /* cache whose loss has caused refaults */
    uint64_t proven_at_ms;
};

/* The time that a VM has lost. The shares are of its recent time, and add up to 1 at most. */
struct slowdown {
    uint64_t lost_us[SLOWDOWN_CAUSES];
    double shares[SLOWDOWN_CAUSES];
};

static inline double slowdown_share(const struct slowdown *slowdown)
{
    double sum = 0;
    for (unsigned cause = 0; cause < SLOWDOWN_CAUSES; cause++)
        sum += slowdown->shares[cause];
    return sum < 1 ? sum : 1;
}

struct slowdown_memory {
    struct rate fault_cpu, read_wait;
    uint64_t dropped_bytes; /* the most that it may yet have to read again */
    double own_share;       /* of its time, lost to reading again when nothing had been taken */
    double unpaid_us;       /* told by the guest, and not yet counted: it reports in bursts */
};

/* What it takes to get a page back, and how many pages that rests on. */
struct latency {
    double page_us;
    double pages;
};

struct price_memory {
    struct latency unpack, fault, read; /* from compressed memory, swap and its own disk */
    struct rate cpu;
    double resting;            /* the share of its vCPUs' time in which they have no work */
    double expected;           /* slowdown that page-outs will bring, and that has yet to show */
    double missed_bytes_per_s; /* cache that it has lately read again */
    uint64_t uncut_bytes;      /* its cache before the present squeeze */
};

/* Memory that the host could gain from a VM, and the highest price in it. See price.c. */
struct lot {
    uint64_t bytes;
    uint64_t idle_ms;
    double price;
};

/* Oldest first. Each includes those before it. */
struct lots {
    uint32_t count;
    struct lot lots[USE_AGES + 1];
};

enum balloon_phase {
    BALLOON_EMPTY,
    BALLOON_INFLATING, /* on the way to its target */
    BALLOON_SETTLED,   /* there, and watched for harm */
};

struct balloon_memory {
    enum balloon_phase phase;
    uint64_t target_bytes;
    uint64_t moved_at_ms; /* when the target or the guest's size last changed */
    uint64_t last_guest_bytes;
    uint64_t before_bytes;     /* resident and swapped, before this step */
    uint64_t anon_limit_bytes; /* beyond this, the target would leave the guest too little */
    uint64_t expected_bytes;   /* of this step */
    uint64_t gained_bytes;     /* by this squeeze, or the last */
    uint64_t after_bytes;      /* resident when it was let go */
    uint64_t released_at_ms;
    bool refills;        /* the guest takes back what it is given */
    uint32_t setbacks;   /* squeezes in a row that ended badly */
    enum reason setback; /* how the last one did */
    uint64_t rest_until_ms;
};

struct cap_memory {
    uint64_t set_at_ms;
    double prior_bytes_per_s; /* its refaults when the cap was first set, fading */
    uint32_t setbacks;
    uint64_t rest_until_ms;

    /* Of cuts: steps that lower the cap below the cache, so as to take some. */
    uint64_t lowered_at_ms;
    uint64_t fell_at_ms;   /* when the guest was last seen to carry one out, */
    uint64_t last_bytes;   /* by its footprint, as of the last round */
    uint64_t judge_at_ms;  /* when the cuts so far must have brought something; 0 if none is open */
    uint64_t before_bytes; /* resident and swapped, before those */
    uint64_t cut_bytes;    /* their sum */
    uint32_t barren_count; /* times in a row that they brought nothing */
    uint64_t barren_until_ms; /* 0, or until when the balloon stands in */
};

struct turn_memory {
    bool takes_turns;
    bool waits;     /* in this turn */
    double service; /* running time per share, while taking turns */
    double rank;    /* the lowest runs first */
    uint64_t paused_at_ms;
    uint64_t evicted_at_bytes; /* its resident size before the last eviction of this pause */
    bool paged_in;
};

enum means_kind {
    TAKE_BY_CAP,
    TAKE_BY_BALLOON,
    TAKE_BY_PAGE_OUT,
    TAKE_MEANS,
};

struct plan_vm {
    /* Inputs. */
    struct vm_policy policy;
    struct vm_facts facts;
    int32_t group; /* an index into the groups, or -1 */

    /* Outputs. */
    uint32_t conditions; /* a bit for each enum vm_condition */
    struct demand demand;
    struct slowdown slowdown;
    uint64_t entitled_bytes;
    uint64_t low_water_bytes;   /* the agent should cry out below this much to spare; 0: never */
    uint64_t cache_limit_bytes; /* for the agent to keep; 0: none */
    struct action action;
    const char *violated_invariant; /* NULL, or why this round's action was dropped */

    /* The planner's own. */
    struct {
        uint32_t epoch;
        struct demand_memory demand;
        struct slowdown_memory slowdown;
        struct price_memory price;
        struct balloon_memory balloon;
        struct cap_memory cap;
        struct turn_memory turn;
        uint64_t allowance_bytes; /* follows the entitlement slowly */
        uint64_t page_after_ms;   /* lets a page-out show in the facts before the next */
    } memory;

    /* From one step of a round to the next. */
    struct {
        uint64_t bytes[TAKE_MEANS];
        uint64_t idle_ms; /* of what goes to swap, */
        double page_loss; /* and the slowdown that this is expected to bring */
        struct lots frames, cache;
        enum reason reason;
        uint32_t home; /* as in its facts, if it gives for that node; else 0 */
        bool awaits_turns;
        uint64_t group_room_bytes; /* under its group's max */
    } take;
    double turn_shares; /* its part of its group's shares, or its own */
};

/* What it can use without a fault. */
static inline uint64_t vm_mapped_bytes(const struct plan_vm *vm)
{
    return sub_sat(vm->facts.resident_bytes, vm->facts.pool_bytes);
}

/* All that the guest has touched and not handed back. */
static inline uint64_t vm_footprint_bytes(const struct plan_vm *vm)
{
    return vm_mapped_bytes(vm) + vm->facts.swapped_bytes;
}

/* What it has handed back, or never touched. */
static inline uint64_t vm_unbacked_bytes(const struct plan_vm *vm)
{
    return sub_sat(vm->facts.size_bytes + vm->demand.overhead_bytes, vm_footprint_bytes(vm));
}

struct plan_group {
    struct group_policy policy;
};

/* Of the host, or of one NUMA node and the VMs at home there. */
struct balance {
    enum host_state state;
    uint64_t reserve_bytes;
    uint64_t capacity_bytes; /* what the guests may use together */
    uint64_t limit_bytes;    /* the same, with as much of the reserve as beats pausing a VM */
    uint64_t resident_bytes; /* what they do use */
    uint64_t needed_bytes;   /* their working sets */
    uint64_t floors_bytes;   /* their `min`s, and the whole of each VM that is left alone */
    uint64_t headroom_bytes; /* capacity to keep unused, for growth that may come */
    uint64_t margin_bytes;   /* the part of that for growth under way */
    uint64_t trend_bytes;    /* and the part that this will use up while swap is written */
    bool budget_binds;       /* the budget sets the capacity, not the host's memory */
    double stall;            /* of the host, or of the VM that stalls most */
    double pressure;         /* 0 to 1: how near the working sets are to the limit */
    uint64_t shortage_bytes; /* by how much they exceed it, or soon will */
    uint64_t shortage_ms;    /* how long that has lasted */
    bool reclaiming;
};

struct turns_memory {
    bool active;
    bool switching;
    bool first;             /* this is the switch that starts the turns */
    bool moved;             /* it has paged memory in, so its length tells what a switch costs */
    uint64_t overloaded_ms; /* how long the case for turns has held */
    uint64_t fitting_ms;    /* and the case against */
    uint64_t began_at_ms;   /* the present turn, with its switch */
    uint64_t switch_ms;     /* what a switch costs, as measured */
    uint64_t turn_ms;
    double work_before; /* the takers' running time a second, less their stalls, without turns */
    uint64_t futile_until_ms; /* when turns that did not pay may be tried again */
    uint32_t setbacks;
};

struct plan {
    /* Inputs. */
    struct host_policy policy;
    struct host_facts facts;
    struct plan_vm **vms;
    size_t vm_count;
    const struct plan_group *groups;
    size_t group_count;

    /* Outputs. */
    struct balance balance; /* its state and pressure are the worst of its own and the nodes' */
    struct balance nodes[MOST_NODES];
    uint32_t conditions; /* a bit for each enum host_condition */

    /* The planner's own. */
    uint64_t now_ms;
    uint64_t step_ms;
    struct rate stall;
    uint64_t writable_bytes; /* what is left of the day's limit, as the round goes on */
    struct turns_memory turns;
};

/*
 * `now_ms` is monotonic and above 0. Returns the number of actions that were dropped for violating
 * an invariant, which is 0 unless the planner has a bug; or -ENOMEM with no action planned.
 */
int plan_round(struct plan *plan, uint64_t now_ms);

/* NULL, or the promise to this VM that its action would break. */
const char *plan_broken_rule(const struct plan *plan, const struct plan_vm *vm);

/* If vm->action violates an invariant, clears it, rolls back its state and returns true. */
bool plan_drop_invalid_action(const struct plan *plan, struct plan_vm *vm);

/* Says that the VM's last balloon or page-out was not done. It is tried again a window on. */
void plan_withdraw(const struct plan *plan, struct plan_vm *vm, enum action_kind kind);

/* What the guest can lose before the first limit that it knows of. Low water applies to this. */
static inline uint64_t guest_spare_bytes(const struct guest_facts *guest)
{
    return sub_sat(guest->available_bytes, guest->withheld_bytes);
}

/* Whether the VM is ballooned or capped, or about to be, and so needs a plan every second. */
static inline bool plan_squeezes(const struct plan_vm *vm)
{
    return vm->low_water_bytes || vm->cache_limit_bytes || vm->take.bytes[TAKE_BY_BALLOON];
}

static inline bool plan_balloons(const struct plan_vm *vm)
{
    return vm->memory.balloon.phase != BALLOON_EMPTY;
}

/* Whether a page-out of the VM may come, so that a closer look at its memory is worth a little. */
bool plan_may_page(const struct plan *plan, const struct plan_vm *vm);

/* The cache that caps and balloons have made the guest drop, and that it has not refilled. */
static inline uint64_t plan_cache_taken_bytes(const struct plan_vm *vm)
{
    return sub_sat(vm->memory.price.uncut_bytes, vm->facts.guest.cache_bytes);
}

/* Whether the day's writes to the swap device are used up, for what is needed or what is not. */
bool plan_writes_are_spent(const struct plan *plan, bool needed);

/* Says that every pause has been ended. Turns start again if the overload lasts. */
void plan_end_turns(struct plan *plan);

/* QEMU's own memory, for a guest of this size. */
uint64_t plan_overhead_bytes(uint64_t size_bytes);

/* How fast the frames of a VM with this stall should age, as a share of its running time. */
double plan_ageing_pace(double stall);

/* The average memory access of a VM that loses this share of its time to faults. */
double plan_access_time_ns(double stall);

/* Whether one more VM fits beside the floors and working sets of the last round. */
struct fit {
    bool fits;
    uint64_t overhead_bytes; /* QEMU's own, for the new VM */
    uint64_t capacity_bytes; /* in both of these, a merged page counts once */
    uint64_t needed_bytes;
    uint64_t spare_bytes;
    size_t unmeasured_vms; /* counted at their full size */
};

/* `home` is as in struct vm_facts, and 0 for a VM that is to be bound to no node. */
struct fit plan_fit(const struct plan *plan, uint64_t size_bytes, uint32_t home);

#endif
