/* Work on a VM that can block, and what else a holder of a const struct vm may ask of it. */
#ifndef BALLAST_VM_JOBS_H
#define BALLAST_VM_JOBS_H

#include "host/util/lane.h"
#include "host/vm/vm.h"

enum vm_lane {
    VM_LIBVIRT_LANE,
    VM_PAGING_LANE,
    VM_SAMPLING_LANE,
    VM_LANES,
};

/* Every job on a VM starts with this. */
struct vm_job {
    struct job job;
    const struct vm *vm;
};

/* Queues a copy of the `size` bytes that start with `job`. */
void vm_push(const struct vm *vm, enum vm_lane lane, const struct vm_job *job, size_t size);
unsigned vm_queued(const struct vm *vm, enum vm_lane lane);

/* For `work` on the libvirt lane: the domain, or NULL with the job's error set. */
struct domain *vm_job_domain(struct vm_job *job);

/* For `done`: whether the libvirt call worked. Logs the first of a run of failures. */
bool vm_job_succeeded(struct vm_job *job);

/* Whether a call that can wait may be made now: the lane is idle, and libvirt would take it. */
bool vm_at_ease(const struct vm *vm);

/* Has the next poll come at once. The second makes it read the XML too. */
void vm_mark_changed(const struct vm *vm);
void vm_mark_rewired(const struct vm *vm);
bool vm_is_changed(const struct vm *vm);
bool vm_is_rewired(const struct vm *vm);

/* Says that a resume has worked, ahead of the poll that will show it. */
void vm_note_resumed(const struct vm *vm);

void vm_notify(const struct vm *vm, const struct vm_event *event);

/* Asks for a round before the next regular one. */
void vm_urge(const struct vm *vm);

#endif
