/* Plain values that pass between observe, act and tell, which do not know each other. */
#ifndef BALLAST_VM_EFFECTS_H
#define BALLAST_VM_EFFECTS_H

#include "host/vm/vm.h"
#include "src/plan/protect.h"

/* An action, what was known when it was decided, and then its result. */
struct decision {
    struct action action;
    char numbers[240];
    uint64_t resident_bytes;

    uint64_t gained_bytes;
    uint64_t written_bytes; /* to the swap device */
    uint64_t took_ms;
    uint64_t paused_ms; /* for a resume, if known */
};

/* Ordinary data compress about 3:1. Those of which that frees under a quarter go to the device. */
#define ASSUMED_PACKING    0.66
#define WORTHWHILE_PACKING 0.25

/* The pools that the VMs of a round are in, smaller ones first. The last is the host. */
struct memory_pools {
    GArray *list;     /* struct protect_pool */
    GPtrArray *names; /* one for each, which stays the same from round to round */
};

/* How Ballast's actions on a VM stand just now. */
struct effects {
    bool held; /* by the operator */
    enum vm_haste haste;

    /* Sizes are as QEMU counts them for a balloon, which is without virtio-mem. */
    uint64_t owner_bytes;  /* as found, or as an administrator has set it since */
    uint64_t actual_bytes; /* as last read */
    uint32_t resizes;
    bool ballooned;       /* from Ballast's first target until the guest is back at its size */
    bool balloon_doubted; /* libvirt's figure cannot be gone by */
    bool balloon_rests;   /* somebody else has just moved it */

    bool paused;      /* from the decision until the resume has worked */
    bool pause_waits; /* for the record */
    bool pause_changing;
    uint64_t paused_at_ms;
    bool spared;                /* it is not to be paused, whatever its policy says */
    bool overruled;             /* since an administrator has resumed it */
    const char *pause_obstacle; /* NULL, or what a pause would break */

    bool pager_ready;
    bool pager_busy;
    bool wants_marker;
    const char *paging_trouble; /* NULL, or why it cannot be paged, or not all of it by address */
    uint64_t evicted_bytes;
    uint64_t writing_bytes; /* to the swap device, at most, by the jobs that are queued */
    double packing;         /* the share that compressing its frames is expected to free */
    bool incompressible;

    uint64_t hidden_cold_bytes; /* within huge pages that count as used */
    unsigned probes;            /* samples by page-out that still hold */
    double probed_cold_share;

    struct protection protection; /* what the kernel is told of it */
};

#endif
