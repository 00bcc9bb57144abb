/*
 * The clock itself: a ring of frames, a small count for each, and a hand. Every policy of the
 * daemon is here, and both the frame table and the trace simulator run it through this one
 * interface.
 *
 * The owner keeps the planes and knows what the frames hold. It reports arrivals and uses with
 * clock_count_admit() and clock_count_use(), and shows a sweep the frames 64 at a time.
 */
#ifndef BALLAST_CLOCK_RING_H
#define BALLAST_CLOCK_RING_H

#include "src/clock/clock.h"
#include "src/clock/lanes.h"

#define CLOCK_COUNT_BITS_MAX 8

/* adaptive's count. A frame with neither of the upper bits is new; none has both. */
#define CLOCK_USED_BIT   0
#define CLOCK_PROVEN_BIT 1
#define CLOCK_HOT_BIT    2

/* What arrivals and uses do to a count. */
struct clock_rule {
    enum {
        CLOCK_USE_SETS,    /* sets the count to `top` */
        CLOCK_USE_ADDS,    /* adds 1, up to `top` */
        CLOCK_USE_MARKS,   /* sets bit 0, and keeps the others */
        CLOCK_USE_RECORDS, /* sets bit 2, and keeps the others, up to 6 */
    } use;
    unsigned top;     /* the largest count */
    unsigned arrival; /* a new page's count */
    unsigned refault; /* the count of a page that comes back soon after it was taken */
};

struct clock_ring {
    struct clock_settings settings;
    struct clock_rule rule;
    unsigned count_bits; /* the planes that the rule needs */

    uint64_t frame_count;
    uint64_t *lines; /* the counts are the first planes of each line */
    unsigned line_planes;

    uint64_t hand;
    uint64_t laps;
    uint64_t scanned; /* present frames that a hand came to */
    uint64_t found_referenced;
    uint64_t victims;

    unsigned lowest; /* aging: no takeable frame has a lower count */

    /* adaptive */
    uint64_t hot_hand;
    uint64_t hot_frames; /* the owner adds those that it admits */
    double cold_share;   /* of the present frames, that may not be hot */
};

/* 64 frames, as a sweep sees them. */
struct clock_view {
    uint64_t present;  /* the hand passes these, and leaves the counts of the others alone */
    uint64_t takeable; /* present, and not pinned */
    uint64_t dirty;
    uint64_t old;          /* not used within the window */
    uint64_t absent_words; /* a hint: this many words, from this one on, have nothing present */
};

struct clock_sweep {
    void *owner;
    struct clock_view (*view)(void *owner, uint64_t word);
    /* Takes the lowest of these victims, or all, and returns those. Leaving any ends the sweep. */
    uint64_t (*take)(void *owner, uint64_t word, uint64_t victims);
    uint64_t wanted; /* counts down */
    uint64_t present_frames;
    bool must; /* a fault is waiting: wsclock falls back on `clock` when nothing is old */
    bool full; /* set when take() left a victim */
};

/* Sets the policy. Counts from another rule mean nothing under this one: the owner resets them. */
void clock_configure(struct clock_ring *ring, const struct clock_settings *settings);

/* Takes sweep->wanted victims, or all that it may. Always ends within rule.top + 4 laps. */
void clock_sweep(struct clock_ring *ring, struct clock_sweep *sweep);

/* To be called once per window. Only the owner and view of `sweep` are used. */
void clock_tick(struct clock_ring *ring, const struct clock_sweep *sweep);

/*
 * Tells adaptive that some of the victims that the owner remembers (`ghosts`, these included) came
 * back. Both are split by the victim's CLOCK_PROVEN_BIT.
 */
void clock_learn(struct clock_ring *ring, const uint64_t refaults[2], const uint64_t ghosts[2],
                 uint64_t present_frames);

/* Where the policy's other hand is. Returns false if it has only one. */
bool clock_second_hand(const struct clock_ring *ring, uint64_t *frame);

LANES_INLINE uint64_t *clock_word(const struct clock_ring *ring, uint64_t word)
{
    return planes_word(ring->lines, ring->line_planes, word);
}

LANES_INLINE void clock_count_admit(const struct clock_rule *rule, lanes *count, unsigned bits,
                                    lanes arrived, lanes refaulted)
{
    number_set(count, bits, arrived, rule->arrival);
    number_set(count, bits, refaulted, rule->refault);
}

LANES_INLINE void clock_count_use(const struct clock_rule *rule, lanes *count, unsigned bits,
                                  lanes used)
{
    switch (rule->use) {
    case CLOCK_USE_SETS:
        number_set(count, bits, used, rule->top);
        break;
    case CLOCK_USE_ADDS:
        number_increment(count, bits, used & ~number_equals(count, bits, rule->top));
        break;
    case CLOCK_USE_MARKS:
        count[CLOCK_USED_BIT] |= used;
        break;
    case CLOCK_USE_RECORDS:
        count[2] |= used;
        count[0] &= ~(used & count[1]);
        break;
    }
}

#endif
