/*
 * What an agent says about its guest's frames: the wire carries it, the frame table takes it in.
 *
 * Frames are numbered densely from 0, with the holes of the guest's address space left out and
 * every 2 MiB block still aligned. A round is one pass over all frames, sent as slices.
 */
#ifndef BALLAST_SAMPLE_H
#define BALLAST_SAMPLE_H

#include <stdint.h>

/* These values are part of the wire format. */
enum frame_kind {
    FRAME_UNKNOWN = 0,      /* in use, but the sampler cannot tell when: never "cold" */
    FRAME_FREE = 1,         /* on the guest's free lists */
    FRAME_BALLOONED = 2,    /* in the balloon, offline, or no RAM at all */
    FRAME_KERNEL = 3,       /* slab, page tables and whatever else is on no LRU list */
    FRAME_CLEAN = 4,        /* page cache that the guest can drop without a write */
    FRAME_DIRTY = 5,        /* page cache that must be written first */
    FRAME_ANON = 6,         /* anonymous, copy-on-write or shared memory */
    FRAME_CLEAN_UNAGED = 7, /* clean cache whose use this sampler cannot see */
};

#define FRAME_KINDS     8
#define FRAME_KIND_BITS 3

#define SAMPLE_WORDS  512
#define SAMPLE_FRAMES (SAMPLE_WORDS * UINT64_C(64))

/* One slice, in bit planes: frame first_frame + i is bit i % 64 of word i / 64. */
struct sample {
    uint64_t first_frame;                         /* a multiple of 64 */
    uint32_t frame_count;                         /* 1 to SAMPLE_FRAMES; bits past it are 0 */
    uint64_t kind[FRAME_KIND_BITS][SAMPLE_WORDS]; /* plane b holds bit b of enum frame_kind */
    uint64_t referenced[SAMPLE_WORDS];            /* used since the round before */
};

/* The frames of one word that are of this kind. */
static inline uint64_t sample_kind(const struct sample *sample, uint64_t word, enum frame_kind kind)
{
    uint64_t frames = UINT64_MAX;
    for (unsigned bit = 0; bit < FRAME_KIND_BITS; bit++)
        frames &= kind >> bit & 1 ? sample->kind[bit][word] : ~sample->kind[bit][word];
    return frames;
}

static inline void sample_set_kind(struct sample *sample, uint64_t word, uint64_t frames,
                                   enum frame_kind kind)
{
    for (unsigned bit = 0; bit < FRAME_KIND_BITS; bit++)
        sample->kind[bit][word] =
            (sample->kind[bit][word] & ~frames) | (kind >> bit & 1 ? frames : 0);
}

#endif
