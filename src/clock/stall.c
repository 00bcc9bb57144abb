#include "src/clock/stall.h"

/* Fresh frames must be less than this part of those used in a round. */
#define USED_DIVISOR 32

/*
 * A VM that crawls adds little in a round however much it lacks. So most of its faults must also be
 * for frames that it has used before, which holds at any speed.
 */
#define FAULTS_DIVISOR 4

uint64_t stall_end_round(struct stall *stall, struct stall_round round)
{
    uint64_t owed_ms = stall->withheld_ms + round.ran_ms;

    stall->settled = round.fresh_frames < round.used_frames / USED_DIVISOR &&
                     round.fresh_frames <= round.faults / FAULTS_DIVISOR;
    stall->withheld_ms = stall->settled ? 0 : owed_ms - round.aged_ms;
    return owed_ms - stall->withheld_ms;
}
