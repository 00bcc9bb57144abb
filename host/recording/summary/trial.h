/*
 * What a dry run would have saved.
 *
 * A dry run takes nothing, so the planner asks for the same memory again and again, and its
 * actions cannot be added up. They only tell who would give, and by which means. The saving in a
 * round is what the host wants back, as far as those VMs could give it by those means, and is
 * shared among them by what each could give. The result is the round with the largest saving.
 */
#ifndef BALLAST_RECORDING_SUMMARY_TRIAL_H
#define BALLAST_RECORDING_SUMMARY_TRIAL_H

#include "host/recording/recorder.h"
#include "host/util/text.h"

typedef struct trial Trial;

struct trial *trial_new(void);
void trial_free(struct trial *trial);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Trial, trial_free)

/* After the round has been planned. */
void trial_add(struct trial *trial, const struct plan *plan, const struct recorder_round *round);

/* A new object, which docs/sizing.md describes. */
json_t *trial_json(const struct trial *trial);

/* The same in a few sentences, however many VMs there are. They are not yet printable. */
GStrv trial_words(const json_t *result);

#endif
