/* What `advise` and `fit --peak` share. */
#ifndef BALLAST_CTL_ADVISE_ADVISE_H
#define BALLAST_CTL_ADVISE_ADVISE_H

#include "host/ctl/ctl.h"
#include "host/recording/summary/advice.h"
#include "host/recording/summary/past.h"

#define ADVISE_SINCE_OPTION(text)                                                                  \
    {                                                                                              \
        "since", 0, 0, G_OPTION_ARG_FILENAME, text, "Use only this much of the history (30d)",     \
            "DURATION"                                                                             \
    }

/* `text` is that option's, or NULL. Complains if it is wrong. */
bool advise_parse_since(const char *text, uint64_t *span_ms);

/* past_read() of what this user's daemon, or its dry runs, have kept. */
bool advise_read_past(struct past *past, bool dry_run, bool whole, GError **error);

/* "2030-01-31 14:05", local. */
struct short_text advise_time_text(int64_t wall_ms);

/* New objects, which docs/sizing.md describes. `only` is NULL for all VMs. */
json_t *advise_history_json(const struct advice *advice, unsigned damage);
json_t *advise_json(const struct advice *advice, const struct past *past,
                    const struct advice_vm *only);

/* The same for people. */
void advise_print_history(const struct advice *advice, unsigned damage);
void advise_print(const struct advice *advice, const struct past *past,
                  const struct advice_vm *only);

#endif
