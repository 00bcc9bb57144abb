/* Why a pool of VMs stays over its limit, and what would cure that. */
#ifndef BALLAST_TELL_OBSTACLES_H
#define BALLAST_TELL_OBSTACLES_H

#include "host/tell/pools.h"

#define OBSTACLES_MOST 3

struct obstacle {
    const char *name; /* public: scripts match on it */
    const char *cause;
    const char *cure;
    uint64_t bytes;  /* of resident memory that it keeps from being taken */
    size_t vm_count; /* that it applies to */
    const char *vm;  /* the one where it keeps most */
};

struct obstacles {
    size_t count;
    struct obstacle list[OBSTACLES_MOST];
};

/* The largest first, and only as many as it takes to explain the excess. */
struct obstacles obstacles_find(const struct pool *pool, const struct overrun *overrun);

/* The same as clauses for a note; a new string. */
char *obstacles_text(const struct pool *pool, const struct overrun *overrun);

#endif
