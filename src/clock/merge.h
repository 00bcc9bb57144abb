/*
 * Joins the two views of 64 frames: the agent's, of what each is, and the host's, of whether it was
 * used. The two look at different times, and the host sees a huge page only as a whole.
 */
#ifndef BALLAST_CLOCK_MERGE_H
#define BALLAST_CLOCK_MERGE_H

#include "src/sample.h"

#include <stdbool.h>
#include <stddef.h>

struct host_word {
    uint64_t backed;
    uint64_t used; /* since the agent last reported on these frames, or in the host's last round */
    bool huge;
    uint64_t swapped; /* at the host's last round; it will see for itself when those come back */
};

/*
 * Rewrites one word of the agent's sample. `unproven` is kept from one call to the next: the frames
 * whose use the agent has claimed, and the host has yet to see. Such a claim is believed once.
 *
 * Returns the frames that are left without an age because a huge page hides them.
 */
uint64_t merge_word(struct sample *sample, size_t word, struct host_word host, uint64_t *unproven);

#endif
