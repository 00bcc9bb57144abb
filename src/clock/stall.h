/*
 * Ages the frames of a VM that stalls on the host's swap.
 *
 * Such a VM may crawl, so what it has not touched lately proves little, and its frames age slowly.
 * But all that it uses during the stall is added up. Once it has shown all that it uses, the rest
 * has been idle all along, and gets the time that was held back.
 */
#ifndef BALLAST_CLOCK_STALL_H
#define BALLAST_CLOCK_STALL_H

#include <stdbool.h>
#include <stdint.h>

/* All zeros when a stall begins. */
struct stall {
    uint64_t withheld_ms;
    bool settled; /* it has shown all that it uses */
};

struct stall_round {
    uint64_t used_frames;
    uint64_t fresh_frames; /* those of them that it had not used before in this stall */
    uint64_t faults;       /* its waits for swap */
    uint64_t ran_ms;
    uint64_t aged_ms; /* what the round counts for at the slow pace */
};

/* Returns the time to age by. */
uint64_t stall_end_round(struct stall *stall, struct stall_round round);

#endif
