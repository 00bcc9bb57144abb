/* Reads the references of a trace, in any format of docs/trace.md, a few at a time. */
#ifndef BALLAST_CTL_TRACE_READER_H
#define BALLAST_CTL_TRACE_READER_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

struct trace_ref {
    uint64_t page; /* equal for equal pages; trace_reader_name() gives its text */
    bool write;
};

typedef struct trace_reader TraceReader;

/*
 * With a `page_shift` above 0, every number is a byte address. With 0, numbers are pages, and
 * lackey's addresses are in 4K pages. Errors read "PATH: cause".
 */
struct trace_reader *trace_reader_open(const char *path, unsigned page_shift, GError **error);
void trace_reader_free(struct trace_reader *reader);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(TraceReader, trace_reader_free)

/*
 * Reads the trace as a table, or with TRACE_ALL_COLUMNS as a list whatever its shape. Without this
 * call a trace that looks like a table is refused. The strings must outlast the reader; see
 * table.h.
 */
#define TRACE_ALL_COLUMNS "all"
void trace_reader_pick_columns(struct trace_reader *reader, const char *page_column,
                               const char *op_column);

/* Returns how many references it stored, 0 at the end, or -1 with "PATH:LINE: cause". */
gssize trace_reader_read(struct trace_reader *reader, struct trace_ref *refs, size_t max_refs,
                         GError **error);

/* A new string. */
char *trace_reader_name(const struct trace_reader *reader, uint64_t page);

/* The path, or "standard input". */
const char *trace_reader_title(const struct trace_reader *reader);

#endif
