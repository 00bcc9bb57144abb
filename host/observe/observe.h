/* Turns what the daemon has heard into the planner's facts, and says what is to be heard next. */
#ifndef BALLAST_OBSERVE_OBSERVE_H
#define BALLAST_OBSERVE_OBSERVE_H

#include "host/kernel/hostmem.h"
#include "host/vm/effects.h"

/* Only this folder writes these two. All zero is a new one, but for the first two members. */
struct host_observer {
    struct hostmem *hostmem;
    uint64_t fault_ns; /* the CPU time of a plain minor fault */
    struct hostmem_reading reading;
    bool reclaimed;         /* memory has been taken since the host was last calm */
    uint64_t refill_bytes;  /* the huge pages that khugepaged has built since */
    uint64_t anon_bytes;    /* what the guests' programs hold, as far as their agents tell */
    uint64_t zswap_wait_us; /* the part of the host's PSI that is put down to zswap */
    struct memory_pools pools;
    char *partitions[MAX_PARTITIONS]; /* the cgroup of each of the planner's; NULL if unused */
};

struct vm_observer {
    struct qemu_usage usage; /* in the last round */
    uint32_t reboots;

    /* Of its balloon statistics. */
    uint64_t stats_stamp;
    uint64_t reported_at_bytes; /* its size when the last report came */
    uint64_t anon_bytes;
    uint32_t windows_reports; /* in a row, that fit the pattern of Windows */

    /* On the VM's ran_ms clock. */
    uint64_t heard_at_ms;  /* when its agent or its statistics last made sense */
    uint64_t agreed_at_ms; /* when they last bore out the balloon's figure */
};

/* What is known of a VM beside its handle. */
struct vm_context {
    const struct vm *vm;
    struct effects effects;
    const struct plan *plan;
    const struct host_observer *host;
    bool can_record;
    bool leaving; /* it is about to be moved, and so is left alone */
};

/* vm.c */
enum vm_run observe_run(const struct vm *vm, const struct effects *effects);
void observe_vm(struct vm_observer *observer, const struct vm_context *context,
                struct plan_vm *planned);

/* driver.c: `facts` has its sizes already. */
struct guest_facts observe_driver(struct vm_observer *observer, const struct vm *vm,
                                  const struct vm_facts *facts);

/* tiers.c: the second returns whether a page-out would free anything. */
void observe_tiers(const struct vm_context *context, struct vm_facts *facts);
bool observe_packing(const struct vm_context *context, struct vm_facts *facts);

/* The share of a wait that counts as a stall. A fault from zswap is work, and no reason to pause.
 */
double observe_device_share(uint64_t swap_in_bytes, uint64_t zswap_in_bytes);

/* host.c: after the plan's VMs, each of which has its handle in `vms`. */
void observe_host(struct host_observer *observer, const struct vm *const *vms, struct plan *plan);
void observe_decision(struct host_observer *observer, const struct decision *decision);

/* pools.c: the deepest cgroup that contains all VMs, as a new string; NULL if none has a cgroup. */
char *observe_find_common_cgroup(const struct vm *const *vms, size_t vm_count);

/* Fills in `pools` and the plan's partitions, after the host's other facts. */
void observe_pools(struct host_observer *observer, const struct vm *const *vms, struct plan *plan,
                   const char *common_cgroup);

/* pace.c */
struct agent_orders observe_orders(const struct vm_context *context, const struct plan_vm *planned);

/* What its agent says that its programs hold, as far as the host can bear that out. */
uint64_t observe_anon_bytes(const struct plan_vm *planned);

#endif
