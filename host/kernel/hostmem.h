/*
 * The host's memory, swap and pressure, read from /proc and /sys.
 *
 * Nothing here takes a lock of QEMU's or waits for a disk: every call is cheap enough for the
 * main loop, every second. Errors in host/kernel and host/qemu are in G_IO_ERROR.
 */
#ifndef BALLAST_KERNEL_HOSTMEM_H
#define BALLAST_KERNEL_HOSTMEM_H

#include "host/kernel/zswap.h"

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Cumulative time in which some, or all, runnable tasks waited for memory. */
struct psi_totals {
    bool known; /* false without PSI */
    uint64_t some_us;
    uint64_t full_us;
};

struct hostmem_reading {
    /* MemTotal less the huge page pools, or the cgroup limit over the guests if that is lower. */
    uint64_t total_bytes;
    /* What can be had with no write to swap: MemAvailable, ZFS's spare cache, and the next. */
    uint64_t available_bytes;
    uint64_t droppable_swap_cache_bytes; /* paged out and written, but not yet dropped */

    uint64_t page_bytes;
    uint64_t swap_total_bytes; /* both within the cgroup's memory.swap.max */
    uint64_t swap_free_bytes;
    bool swap_in_ram; /* all swap is zram: a page-out frees only what compression saves */
    bool zswap;       /* it is on, and there is swap behind it */
    bool zram;        /* some swap is that */

    /* Of zswap and zram together: what they hold, and the memory that they take for it. */
    uint64_t compressed_bytes;
    uint64_t pool_bytes;
    struct zswap_pool zswap_pool;
    uint64_t zswap_max_bytes; /* max_pool_percent of MemTotal; 0 while zswap is off */

    /* Of KSM: all pages that are merged, and what that saves. */
    uint64_t merged_bytes;
    uint64_t merge_saved_bytes;

    /* Cumulative since boot. */
    uint64_t swap_in_bytes; /* the sum of the next two */
    uint64_t zswap_in_bytes;
    uint64_t device_read_bytes;
    uint64_t device_written_bytes; /* with zswap's writeback, and without its stores */
    uint64_t collapsed_bytes;      /* into huge pages, by khugepaged */
    struct psi_totals pressure;    /* the limiting cgroup's if there is one, else the host's */

    bool khugepaged_refills; /* it may fill in pages that are absent or in swap */

    /* Learned from the swap devices; a SATA SSD's until they have done enough I/O. */
    uint64_t swap_fault_ns; /* the wait for one read request: what a refault costs */
    uint64_t swap_read_ns;  /* device time per page read */
    uint64_t swap_write_ns; /* device time per page written */

    /* Recent swap-in for each major fault, while the kernel's refault counters miss some; else 0.
     */
    uint64_t swap_in_bytes_per_fault;
};

typedef struct hostmem HostMem;

/* `root` holds proc/ and sys/: "/" outside tests. */
struct hostmem *hostmem_new(const char *root);
void hostmem_free(struct hostmem *host);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(HostMem, hostmem_free)

/*
 * `guest_cgroup` is the deepest cgroup that contains all guests, or NULL. Its limits and those of
 * its ancestors, but not a VM's own, are the host's. Fails only if /proc/meminfo or /proc/vmstat is
 * unusable.
 */
bool hostmem_read(struct hostmem *host, const char *guest_cgroup, struct hostmem_reading *reading,
                  GError **error);

/* Each is UINT64_MAX without such a limit. */
struct cgroup_memory {
    uint64_t limit_bytes;     /* the lower of memory.max and memory.high */
    uint64_t available_bytes; /* under that limit, with no write to swap */
    uint64_t swap_limit_bytes;
};

/* Reads the limits of one cgroup, such as "/machine.slice", without those of its ancestors. */
struct cgroup_memory hostmem_read_cgroup(const struct hostmem *host, const char *cgroup);

/* Measures the CPU time of one minor fault, on a few pages of the caller's own. */
uint64_t hostmem_time_fault_ns(void);

/*
 * Returns a descriptor that polls G_IO_PRI, at most once a window, when tasks stalled on memory
 * for `stall_us` within `window_us`; never read it, and close it when done. Without
 * CAP_SYS_RESOURCE the window is widened to the 2 s that the kernel allows. -1 without PSI.
 */
int hostmem_open_pressure_trigger(const struct hostmem *host, uint64_t stall_us, uint64_t window_us,
                                  GError **error);

#endif
