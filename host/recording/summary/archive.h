/*
 * A summary on disk: a folder with a file for each hour, which docs/sizing.md describes. These
 * calls wait for the disk.
 */
#ifndef BALLAST_RECORDING_SUMMARY_ARCHIVE_H
#define BALLAST_RECORDING_SUMMARY_ARCHIVE_H

#include "host/recording/summary/summary.h"

/* The 30 days may start and end within an hour. */
#define ARCHIVE_MOST_FILES (SUMMARY_KEPT_MS / SUMMARY_HOUR_MS + 1)

/* Room for 30 days of some 1,500 VMs. */
#define ARCHIVE_MOST_BYTES (64 * MIB)

/*
 * Merges `news` into the files, each of which is replaced whole or not at all. Beyond the limits
 * it deletes the hours farthest from the news. It goes by their number, not by their age, so that
 * a clock that is wrong for an hour costs an hour of history.
 */
bool archive_save(const char *folder, const struct summary *news, uint64_t most_bytes,
                  GError **error);

/* Merges the files into `summary`, and counts those that are damaged. No folder is no error. */
bool archive_load(const char *folder, struct summary *summary, unsigned *damage, GError **error);

#endif
