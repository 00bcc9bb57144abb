/* The hand's movement, from which the policies in ring.c and adaptive.c are put together. */
#ifndef BALLAST_CLOCK_LAP_H
#define BALLAST_CLOCK_LAP_H

#include "src/clock/ring.h"
#include "src/units.h"

/* What the hand has just gone past: frames of one word, or of several in which none is present. */
struct lap_step {
    uint64_t first;
    uint64_t length;
    uint64_t *count; /* plane 0 of the word */
    uint64_t spared; /* the present frames that were not taken */
};

struct lap_rule {
    /* Returns the frames that their use protects. May narrow the view. */
    uint64_t (*look)(const struct clock_ring *ring, const uint64_t *count, struct clock_view *view);
    /* NULL makes the lap a search: no count changes, and the hand stays after its last victim. */
    void (*pass)(struct clock_ring *ring, const struct clock_sweep *sweep,
                 const struct lap_step *step);
    /* May be NULL. How many words from this one on look() would empty: they need no view. */
    uint64_t (*ignored_words)(const struct clock_ring *ring, uint64_t word);
    bool clean_only;
    uint64_t reach;      /* give up this many frames after the last victim; 0 for no limit */
    uint64_t max_length; /* of a step; 0 for no limit */
};

/* Goes once round the ring at most. Returns true when the sweep is over. */
bool clock_lap(struct clock_ring *ring, struct clock_sweep *sweep, const struct lap_rule *rule);

void clock_sweep_adaptive(struct clock_ring *ring, struct clock_sweep *sweep);

/* How many of the `most` frames from `first` on are in its word and before the ring's end. */
static inline uint64_t lap_length(const struct clock_ring *ring, uint64_t first, uint64_t most)
{
    return min_u64(most, min_u64(word_end(first), ring->frame_count) - first);
}

/* The same, for all the words that the view of `first` lets a hand skip. */
static inline uint64_t lap_skip(const struct clock_ring *ring, uint64_t first, uint64_t most,
                                const struct clock_view *view)
{
    uint64_t end = (first / WORD_FRAMES + view->absent_words) * WORD_FRAMES;
    return min_u64(most, min_u64(end, ring->frame_count) - first);
}

static inline uint64_t lap_advance(const struct clock_ring *ring, uint64_t frame, uint64_t by)
{
    return frame + by >= ring->frame_count ? frame + by - ring->frame_count : frame + by;
}

/* The lowest `most` set bits. */
static inline uint64_t word_lowest(uint64_t word, uint64_t most)
{
    if (most >= WORD_FRAMES)
        return word;
    uint64_t rest = word;
    for (; rest && most; most--)
        rest &= rest - 1;
    return word ^ rest;
}

/* The distance from `first` to just past the highest set bit, which is not below it. */
static inline uint64_t word_length_through(uint64_t word, uint64_t first)
{
    return WORD_FRAMES - (uint64_t)__builtin_clzll(word) - first % WORD_FRAMES;
}

#endif
