/* What only shows over time: savings, and conditions that the planner does not know of. */
#ifndef BALLAST_TELL_WATCH_H
#define BALLAST_TELL_WATCH_H

#include "host/tell/pools.h"

/* These follow the planner's conditions, in the same bits. */
enum {
    HOST_OVER_BUDGET = HOST_CONDITIONS,
    HOST_IN_RESERVE,
    WATCH_HOST_CONDITIONS,
};

enum {
    VM_OVER_SLOWDOWN = VM_CONDITIONS,
    VM_AGENT_LOST,
    VM_OOM_KILL,
    WATCH_VM_CONDITIONS,
};

/* Once a round. The first also keeps a history for each of `groups`, and for no other. */
void watch_host(const struct snapshot *snapshot, const GPtrArray *groups, struct host_watch *watch);
void watch_vm(const struct vm_snapshot *vm, struct vm_watch *watch);

/* NULL for a group that no round has seen yet. */
struct history *watch_group_history(const struct host_watch *watch, const char *name);

uint32_t watch_host_conditions(const struct snapshot *snapshot);
uint32_t watch_vm_conditions(const struct vm_snapshot *vm);

/* The public names, by bit. Each list ends with NULL. */
extern const char *const watch_host_condition_names[];
extern const char *const watch_group_condition_names[];
extern const char *const watch_vm_condition_names[];

/* A VM that has not spoken is given this long to boot. */
#define WATCH_BOOT_MS 120000

#endif
