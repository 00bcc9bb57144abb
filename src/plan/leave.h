/* Whose leaving would end a shortage most cheaply. It goes by the last round. */
#ifndef BALLAST_PLAN_LEAVE_H
#define BALLAST_PLAN_LEAVE_H

#include "src/plan/plan.h"

struct leaving {
    uint64_t relief_bytes; /* what it needs; 0 if only a node is short, and it is bound elsewhere */
    uint64_t copy_bytes;   /* all that it has, of which its swap must also be read */
    uint64_t dirty_bytes;  /* the most that it may write to in a window, to be copied again */
    double cost;           /* the lowest should go; infinite if it brings no relief */
};

/* Whether the floors exceed the limit of the host or of a node. */
bool leave_has_floor_shortage(const struct plan *plan);

/* Of working sets or of floors: the host's, or those of its nodes together if that is more. */
uint64_t leave_shortage_bytes(const struct plan *plan);

/* Whether a shortage of working sets has lasted long enough to move a VM for it. */
bool leave_is_due(const struct plan *plan);

struct leaving leave_judge(const struct plan *plan, const struct plan_vm *vm);

#endif
