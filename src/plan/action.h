/* What the planner answers: actions, the reason for each, and conditions worth telling. */
#ifndef BALLAST_PLAN_ACTION_H
#define BALLAST_PLAN_ACTION_H

#include <stdbool.h>
#include <stdint.h>

enum action_kind {
    ACTION_NONE,
    ACTION_BALLOON, /* shrink the guest to target_bytes, to gain size_bytes */
    ACTION_DEFLATE, /* grow the guest to target_bytes */
    ACTION_CAP,     /* hold its cache to size_bytes; plan_vm.cache_limit_bytes says the same */
    ACTION_UNCAP,
    ACTION_PAGE_OUT, /* size_bytes of frames that the clock finds idle for idle_ms */
    ACTION_EVICT,    /* size_bytes, in whole blocks and whatever their age */
    ACTION_PAGE_IN,  /* bring back what was evicted, and more from swap up to size_bytes */
    ACTION_SUSPEND,
    ACTION_RESUME,
    ACTION_KINDS,
};

enum reason {
    REASON_NONE,
    /* Why memory is taken. */
    REASON_AHEAD,
    REASON_SHORT,
    REASON_BUDGET,
    REASON_GROUP_MAX,
    REASON_OVER_SHARE,
    REASON_MAKE_ROOM,
    /* Why a balloon or a cap is let go. */
    REASON_GAINED,
    REASON_ROOM,
    REASON_GUEST_LOW,
    REASON_GUEST_REFAULTS,
    REASON_GUEST_SWAPS,
    REASON_GUEST_STALLS,
    REASON_GUEST_SILENT,
    REASON_DONE_READING,
    REASON_STUCK,
    REASON_BARREN,
    REASON_POLICY,
    /* Why a VM stops or starts. */
    REASON_OVERLOAD,
    REASON_TURN_OVER,
    REASON_TURN,
    REASON_MAX_PAUSE,
    REASON_FITS,
    REASON_FUTILE,
    /* The daemon's own, for a balloon or a pause. */
    REASON_REBOOT,
    REASON_NEW_DRIVER,
    REASON_HOLD,
    REASON_RELOAD,
    REASON_EXIT,
    REASON_RECOVERY,
    REASON_SHUTDOWN,
    REASONS,
};

struct action {
    enum action_kind kind;
    enum reason reason;
    uint64_t size_bytes;
    uint64_t target_bytes;
    uint64_t idle_ms;
    bool take_droppable; /* page out free frames and clean cache too: no balloon will take them */
    bool compress;       /* they are meant for compressed memory, and not for the device */
};

enum slowdown_cause {
    SLOWDOWN_FAULTS,  /* on the host, whoever paged the memory out */
    SLOWDOWN_REREADS, /* of cache that Ballast made the guest drop */
    SLOWDOWN_PAUSES,
    SLOWDOWN_CAUSES,
};

enum host_state {
    HOST_CALM,          /* every guest could grow to its full size */
    HOST_OVERCOMMITTED, /* they could not, so headroom is kept */
    HOST_SHORT,         /* the reserve or the budget is broken into */
    HOST_OVERLOADED,    /* VMs take turns */
    HOST_STATES,
};

enum host_condition {
    HOST_FLOORS_UNMET, /* the floors together exceed balance.limit_bytes */
    HOST_THRASHING,
    HOST_SWAP_FULL,
    HOST_TURNS_FUTILE, /* it is overloaded, but turns would cost more than they bring */
    HOST_CONDITIONS,
};

enum vm_condition {
    VM_STALLED,         /* it waits for the host's swap */
    VM_TOO_BIG,         /* its working set would not fit even if those that take turns stopped */
    VM_THRASHES_ITSELF, /* it is short of memory at its full size */
    VM_STREAMS,         /* it reads more than its cache could ever hold */
    VM_BALLOON_USELESS, /* its balloon stuck or freed nothing */
    VM_CLAIM_DOUBTED,   /* it reports use of memory that the host sees lying in swap */
    VM_AT_OWN_LIMIT,    /* it stalls at the limit that an administrator has set for it */
    VM_CONDITIONS,
};

#endif
