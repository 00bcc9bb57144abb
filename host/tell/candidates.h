/* The VMs in the order in which they should leave a host that is short. */
#ifndef BALLAST_TELL_CANDIDATES_H
#define BALLAST_TELL_CANDIDATES_H

#include "host/tell/snapshot.h"
#include "src/plan/leave.h"

struct candidate {
    const struct vm_snapshot *vm;
    struct leaving leaving;
    const char *bar; /* NULL, or why it is left out */
};

/* A new array of struct candidate: the best first, and those that are left out last. */
GArray *candidates_rank(const struct snapshot *snapshot);

/* Returns NULL, or why this VM is left out. */
const char *candidates_find_exclusion(const struct vm_snapshot *vm);

json_t *candidates_json(const struct snapshot *snapshot);

#endif
