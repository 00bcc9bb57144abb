/*
 * Runs single passes of a DAMON scheme over physical memory, through sysfs.
 *
 * DAMON has no "run once". But a kdamond that is told to stop while it sleeps wakes up, applies
 * its scheme one last time, and only then lets the writer go on. So a pass is a kdamond with a
 * very long interval that is armed (started) and later fired (stopped).
 *
 * Arming clears the accessed bit of one random folio, for DAMON's own statistics. Arm early, so
 * that a busy folio is used again before the pass.
 */
#ifndef BALLAST_AGENT_KDAMOND_H
#define BALLAST_AGENT_KDAMOND_H

#include <stdbool.h>
#include <stdint.h>

enum kdamond_pass {
    KDAMOND_HARVEST, /* clears accessed bits, and calls folio_mark_accessed() where one was set */
    KDAMOND_CLEAR,   /* clears accessed bits and sets the idle flag */
};

struct kdamond {
    int lock; /* tells another of ours that the kdamond is no leftover */
    int dir;  /* of our kdamond */
    int pass; /* that the filters are set for, or -1 */
    bool armed;
};

/*
 * Claims DAMON's sysfs interface, clearing away what a killed agent left there. Returns -EBUSY if
 * anything else has set it up: the interface cannot be shared.
 */
int kdamond_open(struct kdamond *kdamond);

/* Leaves the interface empty, unless something else has taken it over. Also after a failed open. */
void kdamond_close(struct kdamond *kdamond);

/* Clears away what a killed process of ours left, if none has the interface now. */
void kdamond_remove_leftover(void);

/* Returns -EBUSY if something else has taken DAMON over. */
int kdamond_arm(struct kdamond *kdamond, enum kdamond_pass pass, uint64_t start, uint64_t end);

/* Runs the armed pass, and adds an estimate of its CPU time to *spent_ns. */
int kdamond_fire(struct kdamond *kdamond, uint64_t *spent_ns);

#endif
