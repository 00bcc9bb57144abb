/* The GError domain of errors that are meant for people: the message says it all. */
#ifndef BALLAST_UTIL_ERROR_H
#define BALLAST_UTIL_ERROR_H

#include <glib.h>
#include <stdbool.h>

#define UTIL_ERROR (util_error_quark())
GQuark util_error_quark(void);

/* Sets `error`, passing the message through text_printable(). Always returns false. */
bool util_fail(GError **error, const char *format, ...) G_GNUC_PRINTF(2, 3);

#endif
