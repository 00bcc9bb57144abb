/* Quotes, comments and section headers, as people type them. Private. */
#ifndef BALLAST_CONFIG_SYNTAX_H
#define BALLAST_CONFIG_SYNTAX_H

#include "host/config/model.h"

/* A copy, without the quotes if they are around all of it. */
char *syntax_unquote(const char *text);

/*
 * Outside quotes, drops the comment and turns each run of any white space into one space. `comment`
 * is set to the rest of the line.
 */
char *syntax_tidy(const char *line, const char **comment);

/* Fills in the type, name, conditions and header of `section` from a tidy "[...]". */
bool syntax_header(const char *line, GStringChunk *strings, struct config_section *section,
                   GError **error);

#endif
