/*
 * Keeps the kernel's settings in line with what is wished, and knows how to put each one back.
 *
 * Every change is in kernel.json, in the state folder, before it is made. A value that somebody
 * else has set is kept if it protects more; one that they set later on stands in any case.
 * A wish for a module that the kernel lacks is met by the next best that it has.
 * For one thread at a time. Every call can BLOCK.
 */
#ifndef BALLAST_UNDO_LEDGER_H
#define BALLAST_UNDO_LEDGER_H

#include "host/kernel/knob.h"

#define LEDGER_VERSION 1

struct wish {
    enum knob knob;
    char *place;
    int64_t value;
};

/* Of struct wish; it frees their places. */
GArray *wishes_new(void);

/* Wishes for one setting add up. */
void wishes_add(GArray *wishes, enum knob knob, const char *place, int64_t value);
bool wishes_equal(const GArray *a, const GArray *b);

typedef struct ledger Ledger;

/* The caller has the folder's lock. Fails if the file is corrupt or newer, and leaves it as it is.
 */
struct ledger *ledger_open(const char *root, const char *dir, GError **error);
void ledger_free(struct ledger *ledger);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Ledger, ledger_free)

/*
 * Sets what is wished, and puts back all else. It does all that it can, and then fails with the
 * first cause if some wish is not met, or something is not back.
 */
bool ledger_apply(struct ledger *ledger, const GArray *wishes, GError **error);

/* Whether anything is not as it was found. */
bool ledger_owes(const struct ledger *ledger);

#endif
