/*
 * Blocking work, off the main loop. A lane runs its jobs one after another, and has a thread only
 * while one runs. In a burst lanes take turns to start, but none waits for one that is stuck.
 */
#ifndef BALLAST_UTIL_LANE_H
#define BALLAST_UTIL_LANE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* The first member of a larger struct, which holds the job's arguments and results. */
struct job {
    void (*work)(struct job *job); /* on the lane's thread */
    void (*done)(struct job *job); /* then on the main loop; the job is freed afterwards */
    GError *error;
    struct lane *lane;
};

/* All zero is an idle lane. */
struct lane {
    GQueue jobs;
    int64_t admitted_us;           /* when the first job was handed to the thread pool */
    _Atomic int64_t work_began_us; /* 0 unless that job's `work` is running */
};

/* Takes over a job from g_new0(). The lane must stay in place until it is idle. */
void lane_push(struct lane *lane, struct job *job);

static inline bool lane_idle(const struct lane *lane)
{
    return lane->jobs.length == 0;
}

/*
 * How long the running `work` has taken so far; 0 if none runs. The waits for a thread and for the
 * main loop are excluded: they measure the daemon's own load, not what the job calls.
 */
uint64_t lane_busy_ms(const struct lane *lane);

#endif
