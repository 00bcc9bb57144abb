/* Text from strangers (VM names, guest strings, files) made safe to show. Takes any bytes. */
#ifndef BALLAST_UTIL_TEXT_H
#define BALLAST_UTIL_TEXT_H

#include <glib.h>
#include <jansson.h>
#include <stddef.h>

/*
 * A copy that is one line of valid UTF-8 and cannot steer a terminal: control characters, direction
 * overrides and invalid bytes become \xNN or \uNNNN. Applying it twice changes nothing more.
 */
char *text_printable(const char *text);

/* How many terminal columns valid UTF-8 takes. */
size_t text_columns(const char *text);

/*
 * text_printable(), padded with spaces to exactly `columns` (at least 1). Text that is too wide
 * loses its middle to a "~", since the names of sibling VMs tend to differ at the end.
 */
char *text_fit(const char *text, size_t columns);

/* A new JSON string, with invalid bytes replaced by U+FFFD; JSON null for NULL. For "o" in pack. */
json_t *text_json(const char *text);

/* Adds a sentence to a JSON array, as by text_json(). */
void text_say(json_t *sentences, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* The one of the NULL-terminated `choices` that `word` most likely misspells, or NULL. */
const char *text_nearest(const char *word, const char *const *choices);

/* So that JSON values can be g_autoptr(json_t). */
G_DEFINE_AUTOPTR_CLEANUP_FUNC(json_t, json_decref)

#endif
