/* Sizes, durations and shares as people read and write them. Never depends on the locale. */
#ifndef BALLAST_UTIL_QUANTITY_H
#define BALLAST_UTIL_QUANTITY_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/*
 * Returned by value, so that `printf("%s", size_text(bytes).s)` needs no buffer. Such a
 * temporary lasts to the end of its statement: do not keep a pointer into it.
 */
struct short_text {
    char s[32];
};

/* Rounded, in at most five characters: "0", "640K", "512M", "1.5G". */
struct short_text size_text(uint64_t bytes);

/* The same for a sentence, where 0 is "nothing". */
struct short_text size_text_or_nothing(uint64_t bytes);

/* Rounded: "250ms", "1.5s", "45s", "2m30s", "3h5m", "2d". */
struct short_text duration_text(uint64_t ms);
/* A share from 0 to 1, rounded: "0%", "0.4%", "75%". */
struct short_text percent_text(double share);

/* These lose nothing: the parsers below give the same value back. "1536M", "90s", "12.5%". */
struct short_text size_text_exact(uint64_t bytes);
struct short_text duration_text_exact(uint64_t ms);
struct short_text percent_text_exact(double share);

/*
 * The parsers allow a fraction, a space before the unit and any letter case. Only 0 may go without
 * a unit. An error quotes the text and says how to write it.
 */

/* "512M", "1.5 GiB", "512mb", "4096 bytes". Every unit is binary. */
bool size_parse(const char *text, uint64_t *bytes, GError **error);
/* "500ms", "1.5 s", "2 minutes", "1m30s". */
bool duration_parse(const char *text, uint64_t *ms, GError **error);
/* "0%" to "100%", kept to four decimals. */
bool percent_parse(const char *text, double *share, GError **error);

#endif
