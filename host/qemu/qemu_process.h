/*
 * A domain's QEMU process. The handle is counted and never changes, so threads may share it. It
 * stays tied to the one process: once that is gone calls fail with G_IO_ERROR_NOT_FOUND, even if
 * its pid is in use again.
 *
 * Calls marked BLOCKS take QEMU's mmap lock or wait for swap: keep them off the main loop.
 */
#ifndef BALLAST_QEMU_QEMU_PROCESS_H
#define BALLAST_QEMU_QEMU_PROCESS_H

#include "host/kernel/hostmem.h"
#include "host/libvirt/domain_facts.h"

#include <sys/types.h>

typedef struct qemu_process QemuProcess;

struct qemu_usage {
    uint64_t resident_bytes; /* guest RAM and QEMU's own heap, without its libraries */
    uint64_t swapped_bytes;  /* of shared backing only if the VM has a cgroup of its own */
    uint64_t cached_bytes;   /* the part of the first that the host counts as available cache */
    uint64_t limit_bytes;    /* from <memtune>, or set on its cgroup; 0 for none */
    bool unswappable;        /* its cgroup may use no swap, whoever has set that */
    uint64_t cpu_us;         /* cumulative, all threads */
    uint64_t system_us;      /* the part of that spent in the host's kernel */
    bool stopped;            /* by a signal or a debugger: its monitor will not answer */

    /*
     * Cumulative. With a cgroup of its own these include KVM's asynchronous faults. Without, both
     * come from the process's major faults, which miss those, so they are lower bounds.
     */
    bool own_cgroup;
    uint64_t major_faults;      /* waits for swap; pager_bring_back() adds next to none */
    uint64_t swap_in_bytes;     /* refaults, with read-ahead and pager_bring_back() */
    struct psi_totals pressure; /* known only with its own cgroup; may miss asynchronous faults */

    /* Of zswap. The last three are cumulative. */
    bool has_zswap_counters;      /* with a cgroup of its own, from Linux 5.19 */
    uint64_t zswapped_bytes;      /* a part of swapped_bytes */
    uint64_t zswap_payload_bytes; /* see zswap.h */
    uint64_t zswap_in_bytes;      /* with pages of zeros, which need no read either */
    uint64_t zswap_out_bytes;
    uint64_t zeros_out_bytes; /* from Linux 6.12, these reach neither zswap nor the device */
};

/* The folder of NAME.pid for a libvirt URI; NULL if that is not a QEMU driver on this host. */
char *qemu_run_dir(const char *uri, GError **error);

/* BLOCKS. Whether that driver's qemu.conf, as far as it can be read, names a lock manager. */
bool qemu_locks_disks(const char *uri);

/* BLOCKS. `root` holds proc/ and sys/: "/" outside tests. Checks the process's -uuid. */
struct qemu_process *qemu_process_open(const char *root, const char *run_dir,
                                       const struct domain_facts *facts, GError **error);

struct qemu_process *qemu_process_ref(struct qemu_process *process);
void qemu_process_unref(struct qemu_process *process);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(QemuProcess, qemu_process_unref)

pid_t qemu_process_pid(const struct qemu_process *process);

/* Polls readable once the process has ended. The handle owns it. -1 before Linux 5.3. */
int qemu_process_pidfd(const struct qemu_process *process);

/* In clock ticks since boot. With the pid it names this run of the domain. */
uint64_t qemu_process_start_ticks(const struct qemu_process *process);

/* The VM's cgroup v2, or else the one that it shares, as "/machine.slice/x.scope"; or NULL. */
const char *qemu_process_cgroup(const struct qemu_process *process);

/* The cgroup that its memory is charged to: that one or a child. NULL unless it is the VM's own. */
const char *qemu_process_memory_cgroup(const struct qemu_process *process);

/* Cheap enough for the main loop, every second. */
bool qemu_process_usage(const struct qemu_process *process, struct qemu_usage *usage,
                        GError **error);

/*
 * The swap-in between two readings. MGLRU's refault counter misses pages that return to another
 * NUMA node, so major faults and zswap's loads give lower bounds.
 */
uint64_t qemu_usage_estimate_swap_in(const struct qemu_usage *before,
                                     const struct qemu_usage *after,
                                     const struct hostmem_reading *host);

/* Cheap too. Its pages that KSM has merged; 0 before Linux 5.19. */
uint64_t qemu_process_merged_bytes(const struct qemu_process *process);

/* As cheap. See numa_find_home(); 0 without a cgroup of its own. */
uint32_t qemu_process_home(const struct qemu_process *process);

/* BLOCKS. Opens a file of /proc/PID for reading; returns the descriptor, or -1. */
int qemu_process_open_file(const struct qemu_process *process, const char *name, GError **error);

/* BLOCKS. The whole of such a file, or NULL. */
GString *qemu_process_read_file(const struct qemu_process *process, const char *name,
                                GError **error);

#endif
