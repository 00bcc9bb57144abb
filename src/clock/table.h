/*
 * The inside of a frame table. A frame has eight bits:
 *
 *   count (3)  The policy's. 7 means paged out. adaptive needs only 0 to 5, and has two marks,
 *              6 and 7, which remember whether the victim was proven.
 *   dirty (1)  For a frame with an age. Otherwise it tells apart two kinds that share a level.
 *   level (4)  0 is "used in the round now open"; 1 to 12 are the census's ages; the rest are
 *              kinds that have no age.
 *
 * A level has no fixed idle time. Each round opens a new level and adds its length to the times of
 * the others, so times are exact however irregular the rounds. To make room, the two neighbours
 * that differ least are joined, under the younger one's time.
 */
#ifndef BALLAST_CLOCK_TABLE_H
#define BALLAST_CLOCK_TABLE_H

#include "src/clock/frames.h"
#include "src/clock/ring.h"

#define COUNT_BITS   3
#define DIRTY_PLANE  3
#define LEVEL_PLANE  4
#define LEVEL_BITS   4
#define TABLE_PLANES 8

#define LEVELS          16
#define LEVEL_FREE      13 /* with the dirty bit: unaged cache */
#define LEVEL_UNKNOWN   14 /* with the dirty bit: kernel */
#define LEVEL_BALLOONED 15 /* also the padding after the last frame */

/* A round comes in order, so each lost slice costs one of these. Past them, frames do not age. */
#define REPORTED_RUNS 48

/* Frames by what their bits say. */
struct tally {
    uint64_t resident[LEVELS][2]; /* by level and dirty bit */
    uint64_t paged_out[LEVELS];
    uint64_t free_out;  /* the part of that which is free in the guest */
    uint64_t hot;       /* with an age, resident, and CLOCK_HOT_BIT set */
    uint64_t ghosts[2]; /* with an age, and paged out; by mark */
};

/* What the slices of one round said. */
struct round {
    uint64_t reported;
    uint64_t aged;       /* of those, the clean and dirty */
    uint64_t referenced; /* of the aged */
    uint64_t refaults;
    uint64_t returned[2]; /* the refaults among the ghosts */
    /* By the level and dirty bit that they had: frames that kept an age, and the used of those. */
    uint64_t watched[LEVELS][2];
    uint64_t reused[LEVELS][2];
    size_t run_count;
    struct frame_run runs[REPORTED_RUNS + 1]; /* sorted and apart */
};

#define REUSE_CLASSES 13

/* Where each class of age begins: 0, 8 s, and then doubling to four and a half hours. */
static inline uint64_t reuse_class_idle_ms(unsigned index)
{
    return index ? UINT64_C(4000) << index : 0;
}

/* Both fade with time. */
struct reuse {
    double uses;
    double frame_seconds;
};

struct frames {
    struct clock_ring ring;
    const struct kernels *kernels;
    uint64_t block_frames;

    struct round round;
    struct tally tally;
    bool tally_is_stale; /* slices have come since it was made */
    struct frames_census census;
    struct frames_stats stats;
    struct reuse reuse[REUSE_CLASSES][2]; /* by the dirty bit */
    uint64_t reuse_rounds;

    uint64_t since_tick_ms;
    enum frames_sight suspected;
    unsigned suspected_rounds;
};

/* One word or vector of frames. */
struct frame_bits {
    lanes count[COUNT_BITS];
    lanes dirty;
    lanes level[LEVEL_BITS];
};

LANES_INLINE struct frame_bits bits_load(const uint64_t *word)
{
    struct frame_bits bits;
    number_load(bits.count, COUNT_BITS, word);
    number_load(&bits.dirty, 1, word + DIRTY_PLANE * LINE_WORDS);
    number_load(bits.level, LEVEL_BITS, word + LEVEL_PLANE * LINE_WORDS);
    return bits;
}

LANES_INLINE lanes bits_aged(const struct frame_bits *bits)
{
    return ~number_exceeds(bits->level, LEVEL_BITS, FRAMES_AGES);
}

LANES_INLINE lanes bits_at_level(const struct frame_bits *bits, unsigned level)
{
    return number_equals(bits->level, LEVEL_BITS, level);
}

LANES_INLINE lanes bits_paged_out(const struct frame_bits *bits, bool two_marks)
{
    return bits->count[2] & bits->count[1] & (bits->count[0] | lanes_of_bit(two_marks, 0));
}

static inline bool table_has_two_marks(const struct frames *table)
{
    return table->ring.settings.policy == CLOCK_POLICY_ADAPTIVE;
}

static inline uint64_t table_words(const struct frames *table)
{
    return (table->ring.frame_count + LINE_FRAMES - 1) / LINE_FRAMES * LINE_WORDS;
}

/* In census.c. */
void table_recount(struct frames *table);
void table_publish_census(struct frames *table);
/* The oldest level whose frames may have been used within idle_ms; -1 if idle_ms is 0. */
int table_last_level_within(const struct frames *table, uint64_t idle_ms);

/* In reuse.c. A round counts re-use in one of so many lines, each in its turn. A power of 2. */
uint64_t table_reuse_stride(const struct frames *table);

/* Before the levels move. */
void table_count_reuse(struct frames *table, uint64_t elapsed_ms);

/* In ages.c. */
void table_note_reported(struct frames *table, struct frame_run run);
void table_age(struct frames *table, uint64_t elapsed_ms);

#endif
