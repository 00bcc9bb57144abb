/*
 * One running VM: what libvirt, /proc and its agent have told of it.
 *
 * Only this folder changes a struct vm; the rest of the daemon reads it on the main loop. It knows
 * nothing of its users, and tells them what happens through `notify`. A VM that has stopped stays
 * in memory until its lanes are idle, so a job may always use it.
 */
#ifndef BALLAST_VM_VM_H
#define BALLAST_VM_VM_H

#include "host/config/config.h"
#include "host/libvirt/domain.h"
#include "host/libvirt/hypervisor.h"
#include "host/qemu/qemu_process.h"
#include "host/util/now.h"
#include "host/vm/agent.h"
#include "host/vm/sight.h"
#include "src/plan/rate.h"

enum vm_event_kind {
    VM_DESCRIBED,   /* its XML has been read; `facts_before` is NULL the first time */
    VM_FOUND,       /* it is attached; with `label` and `guest_bytes` */
    VM_READ,        /* a later poll is in; `guest_bytes` is 0 if it cannot be gone by */
    VM_DRIVER_SEEN, /* its balloon driver has shown life */
    VM_MARKED,      /* its agent has placed a marker: `marked` */
    VM_REBOOTED,
    VM_STOPPED, /* `successor` names a new run of the same domain, if there is one */
    VM_ACTED,   /* an actuator has carried out `decision` */
    VM_URGENT,  /* the next round should not wait */
};

struct vm_event {
    enum vm_event_kind kind;
    const struct domain_facts *facts_before;
    bool reconfigured; /* that has changed its settings */
    const char *label;
    const char *successor;
    uint64_t guest_bytes; /* as QEMU counts it for a balloon, which is without virtio-mem */
    const struct wire_marked *marked;
    const struct decision *decision;
};

/* What all VMs share. The daemon fills it in. */
struct vm_host {
    const char *uri;
    bool dry_run;
    bool release; /* only undo what an earlier run left, then exit */
    bool stopping;
    bool zram; /* some of the host's swap is */
    char *qemu_run_dir;
    struct config *config;
    char *libvirt_trouble; /* each is NULL, or why that cannot be used */
    char *paging_trouble;
    struct host_sampling sampling;
    void (*notify)(void *owner, const struct vm_event *event);
};

struct vm {
    const struct vm_host *host;
    char *uuid;
    char *name;
    struct config_vm config;
    char *policy_trouble; /* NULL, or what is wrong with the settings in its metadata */
    _Atomic bool gone;    /* the lanes read it too */
    bool attached;        /* the members below are filled in */
    char *trouble;        /* NULL, or why the last call failed */

    struct domain_facts *facts;
    struct qemu_process *process; /* NULL if it cannot be found */
    char *process_trouble;
    bool locks_disks; /* libvirt has a lock manager */
    struct qemu_usage usage;
    bool usage_known; /* the last try to read that worked */
    struct domain_reading reading;
    bool arrived; /* by a migration */

    uint32_t reboots;
    uint64_t ran_ms;      /* since it was found or rebooted: the clock for all that it tells us */
    uint64_t stats_at_ms; /* on that clock; 0 if its balloon statistics have never moved */
    struct agent agent;
    struct sight sight;
    struct rate hand; /* frames passed by the clock, in whichever table is gone by */

    struct vm_private *own;
};

/* Whether its agent has reported lately. */
static inline bool agent_speaks(const struct vm *vm)
{
    return vm->ran_ms < vm->agent.silent_at_ms;
}

/* How soon somebody wants it polled again. */
enum vm_haste {
    VM_NO_HASTE,
    VM_WATCHED,
    VM_FOLLOWED, /* in every round */
};

/* `owner` is passed to `notify`. */
struct vm *vm_new(const struct vm_host *host, const char *uuid, const char *name, void *owner);
void vm_configure(struct vm *vm);

/* Holds until the main loop goes on. It has no tags until the VM's XML has been read. */
struct identity vm_identity(const struct vm *vm);

void vm_handle_event(struct vm *vm, enum domain_event event);
void vm_poll(struct vm *vm, enum vm_haste haste);
void vm_read_usage(struct vm *vm);
void vm_count_running(struct vm *vm, uint64_t step_ms);

/*
 * Changes the settings in its metadata: see domain_edit_policy(). It takes over `changes`, and
 * calls `edited` once they apply, or with why they do not.
 */
typedef void (*vm_edited)(const struct vm *vm, void *data, const GError *error);
bool vm_may_edit(const struct vm *vm, GError **error);
void vm_edit(struct vm *vm, char **changes, vm_edited edited, void *data);

/* Whether it is in a job, hangs or cannot be reached. */
bool vm_is_busy(const struct vm *vm);

/* Whether its lanes are. Only then may it be freed. */
bool vm_idle(const struct vm *vm);
void vm_free(struct vm *vm);

#endif
