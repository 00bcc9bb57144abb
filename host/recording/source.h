/* The zstd frames of a recording, whether it is a folder of parts or parts joined in one file. */
#ifndef BALLAST_RECORDING_SOURCE_H
#define BALLAST_RECORDING_SOURCE_H

#include <glib.h>
#include <stdbool.h>

/* It sees the files as they are now, whatever a daemon adds or deletes later. */
struct source *source_open(const char *path, GError **error);
void source_free(struct source *source);
void source_rewind(struct source *source);

bool source_has_file(const struct source *source, const char *path);

/*
 * Fills `content` from the next intact frame, or returns false at the end. `skipped` says whether
 * damaged bytes came first.
 */
bool source_next(struct source *source, GString *content, bool *skipped);

#endif
