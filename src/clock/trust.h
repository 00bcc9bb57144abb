/* Checks a sampler's ages against what comes back of the frames that were paged out as idle. */
#ifndef BALLAST_CLOCK_TRUST_H
#define BALLAST_CLOCK_TRUST_H

#include <stdbool.h>
#include <stdint.h>

/* The caller adds to both. They fade over a few rounds. */
struct trust {
    uint64_t taken_frames, back_frames;
};

/* `out_frames` are paged out now, whenever they were taken. Returns whether the ages are false. */
bool trust_end_round(struct trust *trust, uint64_t out_frames);

#endif
