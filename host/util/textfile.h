/* Text files as editors save them. */
#ifndef BALLAST_UTIL_TEXTFILE_H
#define BALLAST_UTIL_TEXTFILE_H

#include <glib.h>
#include <stdbool.h>
#include <stddef.h>

#define TEXTFILE_PREFIX_BYTES 4

/*
 * Returns the iconv name of the UTF-16 or UTF-32 encoding in which `data` starts with a byte-order
 * mark or a Latin-1 character, or else "UTF-8". Reads at most TEXTFILE_PREFIX_BYTES.
 */
const char *textfile_detect_encoding(const char *data, size_t length);

/*
 * Turns UTF-8, UTF-16 or UTF-32, with or without a byte-order mark and with any line ends, into a
 * new UTF-8 string with "\n" line ends. Anything else gives "NAME:LINE: cause".
 */
char *textfile_decode(const char *name, const char *data, size_t length, GError **error);

/*
 * The bytes of a file or pipe. Errors are "PATH: cause" in G_FILE_ERROR, so that a missing file is
 * G_FILE_ERROR_NOENT.
 */
GBytes *textfile_read_bytes(const char *path, size_t max_bytes, GError **error);

/*
 * Replaces a file atomically, by way of PATH.new, and returns once it is on disk. The caller must
 * be its only writer. After a failure it holds the old text or the new one, whole.
 */
bool textfile_replace(const char *path, const char *text, GError **error);

#endif
