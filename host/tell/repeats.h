/*
 * A dry run changes nothing, so the planner asks for the same again and again. This picks out what
 * is worth a line: a new kind of action, a new reason for it, or a size far from all those told.
 */
#ifndef BALLAST_TELL_REPEATS_H
#define BALLAST_TELL_REPEATS_H

#include "src/plan/action.h"
#include "src/units.h"

/* An action that has not been wanted for this long is news again. */
#define REPEATS_FORGOTTEN_MS 3600000

/* Of one kind of action on one VM. All zero at first. */
struct repeats {
    uint64_t reasons; /* a bit for each */
    uint64_t least_bytes;
    uint64_t most_bytes;
    uint64_t wanted_at_ms;
};
_Static_assert(REASONS <= 64, "a bit for each reason");

static inline bool repeats_is_news(struct repeats *told, const struct action *action,
                                   uint64_t now_ms)
{
    uint64_t bytes = action->size_bytes;

    if (!told->reasons || now_ms - told->wanted_at_ms > REPEATS_FORGOTTEN_MS)
        *told = (struct repeats){.least_bytes = bytes, .most_bytes = bytes};
    told->wanted_at_ms = now_ms;
    if (told->reasons >> action->reason & 1 && bytes <= 2 * told->most_bytes &&
        2 * bytes >= told->least_bytes)
        return false;
    told->reasons |= UINT64_C(1) << action->reason;
    told->least_bytes = min_u64(told->least_bytes, bytes);
    told->most_bytes = max_u64(told->most_bytes, bytes);
    return true;
}

#endif
