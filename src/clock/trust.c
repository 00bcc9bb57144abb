#include "src/clock/trust.h"

/* 4 MiB. Fewer prove nothing. */
#define LEAST_FALSE_FRAMES 1024

#define FADING_ROUNDS 4

/*
 * In a steady state a page-out only replaces what has trickled back from all those before it. So
 * what is back must also be a good part of what has stayed out.
 */
bool trust_end_round(struct trust *trust, uint64_t out_frames)
{
    bool is_false =
        trust->taken_frames >= LEAST_FALSE_FRAMES && trust->back_frames >= LEAST_FALSE_FRAMES &&
        2 * trust->back_frames > trust->taken_frames && trust->back_frames > out_frames / 4;

    trust->taken_frames -= trust->taken_frames / FADING_ROUNDS;
    trust->back_frames -= trust->back_frames / FADING_ROUNDS;
    return is_false;
}
