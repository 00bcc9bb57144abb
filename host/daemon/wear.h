/* What Ballast has written to the swap device in the last day. It outlasts a restart. */
#ifndef BALLAST_DAEMON_WEAR_H
#define BALLAST_DAEMON_WEAR_H

#include "host/util/lane.h"

/* The hour under way and the 24 before it, so that no span of a day can exceed a limit. */
#define WEAR_HOURS 25

struct wear {
    struct lane lane;
    char *path;                 /* NULL if nothing is stored */
    int64_t hour;               /* since 1970 */
    uint64_t bytes[WEAR_HOURS]; /* the latest first */
    bool unsaved;
};

/* BLOCKS. `dir` is NULL for a dry run. A file that cannot be read is told of, and left as it is. */
void wear_open(struct wear *wear, const char *dir);

void wear_add(struct wear *wear, uint64_t bytes);

/* In every round: returns the sum, and has it stored if `keep`. */
uint64_t wear_tend(struct wear *wear, bool keep);

#endif
