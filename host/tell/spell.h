/* Tells a state that lasts from one that passes. Neither a spike nor a dip changes the answer. */
#ifndef BALLAST_TELL_SPELL_H
#define BALLAST_TELL_SPELL_H

#include "src/units.h"

#include <stdbool.h>

/* Well beyond what it takes to cap, balloon or page out, and for that to show. */
#define SPELL_LASTING_MS 30000
#define SPELL_OVER_MS    5000

/* All zero at first. */
struct spell {
    bool lasts;
    uint64_t began_at_ms;
    uint64_t seen_at_ms; /* when the state last held */
    uint64_t updated_at_ms;
    uint64_t balance_ms; /* the time for which it held, less the time for which it did not */
};

/* `now_ms` is above 0. */
static inline void spell_update(struct spell *spell, bool holds, uint64_t now_ms)
{
    uint64_t step_ms = now_ms - spell->updated_at_ms;
    bool held = spell->seen_at_ms && spell->seen_at_ms == spell->updated_at_ms;

    if (holds && !held && !spell->balance_ms && !spell->lasts)
        spell->began_at_ms = now_ms;
    if (holds)
        spell->seen_at_ms = now_ms;
    if (holds && held)
        spell->balance_ms += step_ms;
    else if (!holds)
        spell->balance_ms = sub_sat(spell->balance_ms, step_ms);
    spell->updated_at_ms = now_ms;

    if (now_ms - spell->seen_at_ms >= SPELL_OVER_MS && spell->lasts)
        *spell = (struct spell){0};
    spell->lasts |= spell->balance_ms >= SPELL_LASTING_MS;
}

static inline uint64_t spell_length_ms(const struct spell *spell)
{
    return spell->seen_at_ms - spell->began_at_ms;
}

#endif
