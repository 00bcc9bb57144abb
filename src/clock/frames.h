/*
 * One VM's frame table: what each frame holds, how long it has been idle, and the policy's count.
 * It takes one byte a frame, in bit planes, and a small header of fixed size.
 *
 * Each round, frames_apply() every slice that arrives and then call frames_end_round(). Read the
 * census and call frames_choose() at any time. A table is not safe for use by two threads at once.
 *
 * An idle time is a lower bound, in the VM's own time: a frame is never called idler than it was
 * seen to be. A new table holds only unknown frames, and a frame's first report starts it at 0.
 */
#ifndef BALLAST_CLOCK_FRAMES_H
#define BALLAST_CLOCK_FRAMES_H

#include "src/clock/clock.h"
#include "src/sample.h"

#include <stddef.h>

struct frames;

/* Returns 0, -ENOMEM, or -EINVAL for no frames, a page_shift outside 12 to 21, or bad settings. */
int frames_new(uint64_t frame_count, unsigned page_shift, const struct clock_settings *settings,
               struct frames **table);
void frames_free(struct frames *table);

/* Keeps ages, marks and the hand; counts restart if their meaning changes. 0 or -EINVAL. */
int frames_configure(struct frames *table, const struct clock_settings *settings);

/* The memory that the table takes, header included. */
size_t frames_size_bytes(const struct frames *table);

/* Returns 0, or -ERANGE, with nothing changed, for a slice that does not lie inside the table. */
int frames_apply(struct frames *table, const struct sample *sample);

/*
 * Ages the frames that were reported as unused by elapsed_ms, the VM's own time that this round
 * covered; frames that were not reported do not age. `running` says that the guest did work in that
 * time, so that a sampler must have seen something: if it did not, nothing ages.
 */
void frames_end_round(struct frames *table, uint64_t elapsed_ms, bool running);

/* --- Census --- */

#define FRAMES_AGES 12

struct frames_age {
    uint64_t idle_ms;     /* these frames have been idle for at least this long */
    uint64_t idle_max_ms; /* and none is known to have been for longer than this */
    uint64_t clean;       /* resident clean cache */
    uint64_t dirty;       /* resident dirty cache and anonymous memory */
    uint64_t paged_out;   /* of either kind; also counted in the census's paged_out */
};

/* In frames. The first six counts and every age's clean and dirty add up to `total`. */
struct frames_census {
    uint64_t free;
    uint64_t ballooned;
    uint64_t kernel;
    uint64_t unknown;
    uint64_t clean_unaged;
    uint64_t paged_out; /* of any kind */
    uint64_t total;
    /* Youngest first, from 0 ms. The bounds move each round; spare buckets are empty. */
    struct frames_age ages[FRAMES_AGES];
};

/* As of the last frames_end_round(), frames_choose() or frames_unmark(). Costs nothing. */
const struct frames_census *frames_census(const struct frames *table);

/* --- Re-use --- */

/*
 * How often a frame that has been idle so long is used, in a second of the VM's time, as counted.
 * Paged-out frames count too. A frame counts once a round at most. For an age that has not been
 * watched the next younger one stands in, and if there is none the result is negative.
 */
double frames_reuse_per_s(const struct frames *table, uint64_t idle_ms, bool dirty);

/* --- Reclaim --- */

enum frames_take {
    FRAMES_TAKE_DIRTY = 1 << 0, /* anonymous memory and dirty cache */
    FRAMES_TAKE_CLEAN = 1 << 1,
    FRAMES_TAKE_UNAGED = 1 << 2, /* has no idle time, so least_idle_ms does not protect it */
    FRAMES_TAKE_FREE = 1 << 3,   /* likewise */
};

struct frames_request {
    uint64_t wanted; /* frames */
    uint64_t least_idle_ms;
    unsigned take; /* of enum frames_take */
};

struct frame_run {
    uint64_t first;
    uint64_t count;
};

/* How many resident frames of these kinds have been idle for least_idle_ms. */
uint64_t frames_available(const struct frames_census *census, uint64_t least_idle_ms,
                          unsigned take);

/*
 * Lets the policy choose up to request->wanted frames, from wholly cold 2 MiB blocks first. Fills
 * `runs`, in the order chosen, sets *run_count, and returns the number of frames. That is fewer
 * than wanted if no more qualify or `runs` is full; the next call goes on from where the hand
 * stopped. A frame that was used within the window goes only when no other is left, and under
 * wsclock never, whatever least_idle_ms says.
 *
 * The frames are marked paged out, and are not chosen again until the guest uses or frees them.
 */
uint64_t frames_choose(struct frames *table, const struct frames_request *request,
                       struct frame_run *runs, size_t max_runs, size_t *run_count);

/* Fills `runs` with the marked frames from `first` on, in order. Returns how many runs that is. */
size_t frames_list_marked(const struct frames *table, uint64_t first, struct frame_run *runs,
                          size_t max_runs);

/* Takes the mark off frames that were not paged out after all. They keep their age. */
void frames_unmark(struct frames *table, const struct frame_run *runs, size_t run_count);

/* --- Statistics --- */

/* Kernel and unknown frames count for neither form of blindness. */
enum frames_sight {
    FRAMES_SIGHTED,
    FRAMES_SEES_NOTHING,    /* round after round, no use in a running guest */
    FRAMES_SEES_EVERYTHING, /* round after round, every frame used */
};

struct frames_stats {
    uint64_t time_ms; /* the VM's own time: all rounds together */

    uint64_t hand; /* a frame number */
    uint64_t laps;
    uint64_t scanned; /* this and the next three count from the table's start */
    uint64_t victims;
    uint64_t found_referenced;
    uint64_t refaults; /* paged-out frames that the guest used */

    uint64_t round_reported; /* frames, in the last round */
    uint64_t round_referenced;

    /* When a table finds that it sees nothing, its ages go back to 0 and stay until it sees. */
    enum frames_sight sight;
};

struct frames_stats frames_stats(const struct frames *table);

/* A stretch of the guest's memory, in frames. The counts add up to the stretch's length. */
struct frames_cell {
    uint64_t hot;  /* used within the window */
    uint64_t cold; /* idle for the window or longer */
    uint64_t free; /* also if it has been paged out, since the host may never have backed it */
    uint64_t ballooned;
    uint64_t paged_out;
    uint64_t other; /* kernel, unknown and unaged */
};

/* Splits the table into cell_count stretches, equal to within a frame. Reads the whole table. */
void frames_heat_map(const struct frames *table, struct frames_cell *cells, size_t cell_count);

#endif
