/* All that there is to tell, for reading only. It holds until the main loop goes on. */
#ifndef BALLAST_TELL_SNAPSHOT_H
#define BALLAST_TELL_SNAPSHOT_H

#include "host/kernel/hostmem.h"
#include "host/tell/repeats.h"
#include "host/tell/savings.h"
#include "host/tell/spell.h"
#include "host/undo/state.h"
#include "host/util/text.h"
#include "host/vm/effects.h"

#define NOTES_MOST 48

/* The actions of one kind so far. */
struct tally {
    uint64_t count;
    uint64_t asked_bytes;
    uint64_t gained_bytes;
};

/* A pool of VMs against one limit. */
struct overrun {
    struct spell spell;
    uint64_t used_bytes; /* both as of when it was last over */
    uint64_t limit_bytes;
};

struct host_watch {
    struct overrun budget;
    struct overrun reserve;
    GHashTable *groups; /* a struct history for each name */
};

struct vm_watch {
    struct savings savings;
    struct spell slowdown; /* over its target */
    struct spell silence;  /* of an agent that has spoken before */
    bool had_agent;

    uint32_t reboots;
    uint64_t told_kills;    /* the guest's own count, in this boot */
    uint64_t balloon_bytes; /* Ballast's, at that report */
    uint64_t kills;
    uint64_t killed_at_ms;
    uint64_t killed_under_bytes; /* the balloon at the last kill */
};

/* What has been seen and told of the host, a group or a VM. Only narrate.c has it changed. */
struct history {
    uint64_t holds;                     /* a bit for each place in the list of notes */
    uint64_t rested_at_ms[NOTES_MOST];  /* each end that is told puts this off */
    struct tally tallies[ACTION_KINDS]; /* an eviction counts as a page-out, as in the log */
    struct repeats repeats[ACTION_KINDS];
    union {
        struct host_watch host;
        struct overrun group; /* against its max */
        struct vm_watch vm;
    };
};

struct vm_snapshot {
    const struct snapshot *host;
    const struct vm *handle;
    const struct plan_vm *plan;
    const struct history *history;
    struct effects effects;

    /* On the VM's ran_ms clock. */
    uint64_t heard_at_ms;  /* when its agent or its statistics last made sense */
    uint64_t agreed_at_ms; /* when they last bore out the balloon's figure */
};

struct snapshot {
    const struct vm_host *shared;
    const struct plan *plan;
    const struct hostmem_reading *memory;
    char *const *partitions; /* MAX_PARTITIONS cgroups; NULL where the plan has no such node */
    const struct state *state;
    const struct history *history;
    bool informed; /* the VMs have had time to say what they need */
    bool shutting_down;
    bool behind_schedule;
    uint64_t round_duration_us;
    uint64_t refill_bytes; /* the huge pages that khugepaged has built since memory was taken */

    /* Each is NULL, or why something cannot be done. */
    const char *record_trouble;
    const char *recording_trouble;
    const char *metrics_trouble;
    const char *control_trouble;
    const char *enforce_trouble;
    const char *merging_obstacle;

    bool lacks_zswap;
    double merging_cpu; /* the share of one CPU that KSM takes, while Ballast drives it */

    size_t vm_count;
    struct vm_snapshot vms[]; /* by name */
};

#endif
