/* What the planner is told. Plain values without pointers; counts are cumulative. */
#ifndef BALLAST_PLAN_FACTS_H
#define BALLAST_PLAN_FACTS_H

#include <stdbool.h>
#include <stdint.h>

/*
 * The planner's nodes are the host's NUMA nodes, by number, and then its partitions: cgroups that
 * limit the memory of some of the VMs. Those beyond these counts are not planned for separately.
 */
#define MAX_NUMA_NODES 16
#define MAX_PARTITIONS 16
#define MOST_NODES     (MAX_NUMA_NODES + MAX_PARTITIONS)

struct node_facts {
    uint64_t total_bytes; /* 0 if there is no such node, or the host has only one */
    uint64_t available_bytes;
};

struct host_facts {
    uint64_t total_bytes;
    uint64_t available_bytes;
    uint64_t swap_free_bytes;
    uint64_t stall_us;         /* some task waited for memory; stays 0 without PSI */
    uint64_t move_ns_per_mib;  /* device time to write one MiB to swap and read one back */
    uint64_t write_ns_per_mib; /* the part of that for writing */
    bool can_suspend;          /* false while pauses cannot be recorded, or the host shuts down */
    bool no_swap;
    bool swap_in_ram;           /* all of it is zram, so there is no device to write to */
    uint64_t written_bytes;     /* by Ballast to the swap device in the last day, or about to be */
    uint64_t merge_saved_bytes; /* what the guests would take if all merged pages were written to */
    bool awaits_relief;         /* a VM may yet be moved away, so no turns are to start */
    struct node_facts nodes[MOST_NODES];
};

enum vm_run {
    VM_RUNNING,
    VM_SUSPENDED, /* by Ballast */
    VM_PAUSED,    /* by somebody else */
    VM_BUSY,      /* migrating, saving, hung or not yet known: counted, and left alone */
};

/* What the guest says about itself, through its agent or its balloon driver. */
struct guest_facts {
    bool known;           /* false if nothing fresh and sensible was heard */
    bool from_agent;      /* else from its balloon driver, which counts less */
    bool can_cap;         /* its agent can hold its cache to a size */
    bool windows;         /* its cache is standby memory, which gives way to any allocation */
    bool disputed;        /* its size is not what the host has been told */
    uint64_t age_ms;      /* since it was heard */
    uint64_t total_bytes; /* MemTotal */
    uint64_t free_bytes;
    uint64_t available_bytes;
    uint64_t withheld_bytes;  /* the part of that which lies beyond the first of its limits */
    uint64_t cache_bytes;     /* clean page cache */
    uint64_t protected_bytes; /* the part of that which its kernel will not drop */
    uint64_t anon_bytes;      /* what its programs have allocated */
    uint64_t read_bytes;      /* from its disks */
    uint64_t read_wait_us;    /* the time that those reads took, summed */
    uint64_t refault_bytes;   /* read again after it had been dropped from the cache */
    uint64_t swap_in_bytes;
    uint64_t swap_out_bytes;
    uint64_t stall_us;
    uint64_t oom_kills;
};

#define USE_AGES 16

struct use_age {
    uint64_t idle_ms; /* at least */
    uint64_t clean_bytes;
    uint64_t dirty_bytes;     /* anonymous memory too */
    double clean_reuse_per_s; /* of each frame, as counted; negative if not known */
    double dirty_reuse_per_s;
};

/* The frame table's census. Frames that Ballast has paged out are in none of these. */
struct use_facts {
    bool known;            /* false without a sampler, or with a blind one */
    bool awaited;          /* the host's sampler has had too few rounds to judge it */
    bool settled;          /* although it stalls, its ages have all that it uses */
    bool kindless;         /* it is the host's alone, so cache and free frames count as dirty */
    uint64_t hidden_bytes; /* thought to be cold, within huge pages that count as used */
    uint64_t watched_ms;   /* how much of the VM's own time the ages cover */
    uint64_t fixed_bytes;  /* the kernel's, and whatever has no age and must be taken as used */
    uint32_t age_count;
    struct use_age ages[USE_AGES]; /* youngest first */
};

struct vm_facts {
    enum vm_run run;
    bool held;        /* by the operator */
    bool paging;      /* a page-out or page-in is under way */
    bool pause_waits; /* it counts as suspended, but runs until the pause is on record */
    bool can_balloon;
    bool can_page;     /* its memory can be sent to swap */
    bool can_aim;      /* ... and frame by frame */
    bool reports_free; /* the guest hands back what it frees: free page reporting */
    bool autodeflate;  /* it takes from its balloon before it kills, and its MemTotal stays */
    bool unswappable;  /* an administrator keeps the kernel from swapping it */
    bool pinned;       /* nothing can be taken from it */

    uint32_t epoch;       /* changes when the guest reboots or is resized: forget what was learnt */
    uint64_t size_bytes;  /* with none of Ballast's balloon in it */
    uint64_t guest_bytes; /* with the balloon as it is now */
    uint64_t unballooned_bytes; /* the part that no balloon can be set to take: virtio-mem */
    uint64_t limit_bytes;       /* on its host memory, set by an administrator; 0 for none */
    uint32_t vcpus;
    uint32_t home; /* 1 + the index of the node that has most of its memory; else 0 */
    bool bound;    /* it may have memory on no other node */

    /* The QEMU process, as the host sees it. */
    uint64_t resident_bytes; /* with pool_bytes */
    uint64_t swapped_bytes;
    uint64_t compressed_bytes;  /* the part of that which is in zswap or zram, */
    uint64_t pool_bytes;        /* and the memory that it takes there */
    uint64_t merged_bytes;      /* resident, but shared through KSM, */
    uint64_t merge_saved_bytes; /* and its part of what that saves */
    double packing; /* the share of a page that compressing it frees; 0 if it goes to the device */
    uint64_t swap_in_bytes;  /* on demand, not in bulk */
    uint64_t unpacked_bytes; /* the part of that which was compressed */
    uint64_t stall_us;       /* spent waiting for swap, but not for zswap */
    uint64_t fault_cpu_us;   /* and in the kernel's work for it, minor faults too; of all vCPUs */
    uint64_t cpu_us;         /* all that it has used; 0 if that is not known */
    uint64_t evicted_bytes;  /* paged out during its pause, to be brought back before it runs */

    struct guest_facts guest;
    struct use_facts use;
};

#endif
