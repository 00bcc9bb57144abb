/* Reads what the daemon has kept: its summary, and what the recording adds to that. */
#ifndef BALLAST_RECORDING_SUMMARY_PAST_H
#define BALLAST_RECORDING_SUMMARY_PAST_H

#include "host/recording/summary/summary.h"
#include "host/recording/summary/trial.h"

typedef struct past {
    struct summary *summary;
    struct trial *trial; /* NULL, or of the last unbroken stretch of a dry run's recording */
    unsigned damage;     /* files and stretches that were skipped */
} Past;

/*
 * `summary_folder` may be NULL. With a summary, the recording is read only as far as it is older,
 * unless the summary is damaged or `whole` is set. It is an error if they hold no round between
 * them.
 */
bool past_read(struct past *past, const char *summary_folder, const char *recording, bool whole,
               GError **error);
void past_clear(struct past *past);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Past, past_clear)

#endif
