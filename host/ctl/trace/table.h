/*
 * Traces that are tables, such as CSV: telling one from a list of references, and picking its
 * columns. A plain list may have several references on a line, so only its shape can tell, and a
 * doubt is the user's to settle.
 */
#ifndef BALLAST_CTL_TRACE_TABLE_H
#define BALLAST_CTL_TRACE_TABLE_H

#include <glib.h>
#include <stdbool.h>

struct trace_span {
    const char *at;
    const char *end;
};

/*
 * Why the start of a trace should not be read as a list, and what to do, as a new string; or NULL.
 * `line` is where it shows.
 */
char *trace_table_doubt(struct trace_span head, unsigned *line);

struct trace_table;

/* A column is a title, or a number from 1. `op_column` may be NULL. */
struct trace_table *trace_table_new(struct trace_span head, const char *page_column,
                                    const char *op_column, GError **error);
void trace_table_free(struct trace_table *table);

struct trace_table_reference {
    struct trace_span page; /* without a :r or :w suffix; `at` is NULL for a line without data */
    bool is_number;
    bool is_write;
};

/* Must be called for each line in order. */
bool trace_table_parse_row(struct trace_table *table, struct trace_span line,
                           struct trace_table_reference *reference, GError **error);

#define TRACE_SPREADSHEET_ERROR "is a spreadsheet's error value, not a page; fix or remove that row"

/* The length of a spreadsheet's error value, such as #DIV/0!, at `at`; or 0. A line end follows. */
size_t trace_table_error_value(const char *at);

/* Whether this is what exports put in a column of numbers that is no number, such as NaN. */
bool trace_table_is_non_value(struct trace_span word);

#endif
