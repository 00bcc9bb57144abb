/* A trace file as a stream of UTF-8. */
#ifndef BALLAST_CTL_TRACE_INPUT_H
#define BALLAST_CTL_TRACE_INPUT_H

#include <gio/gio.h>
#include <stdbool.h>

/* Opens a file, or standard input for "-". The stream decompresses it and converts it to UTF-8. */
GInputStream *trace_input_open(const char *path, bool *is_compressed, GError **error);

#endif
