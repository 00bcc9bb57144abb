#include "host/ctl/trace/reader.h"

#include "host/ctl/trace/input.h"
#include "host/ctl/trace/table.h"
#include "host/util/error.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define BUFFER_BYTES   65536
#define MAX_NAME_BYTES 4096
#define SHOWN_BYTES    40 /* of a bad reference */

#define LACKEY_PAGE_SHIFT 12

/* How much is read past a syntax error, to reach the checksum of a compressed stream. */
#define MAX_VERIFIED_BYTES (16 << 20)

/* Pages from here up are indexes into `names`, where numbers this large also go. */
#define FIRST_NAME (UINT64_C(1) << 63)

struct trace_reader {
    char *title;
    GInputStream *stream;
    bool is_compressed;
    unsigned page_shift; /* 0 if numbers are pages, not addresses */
    GPtrArray *names;
    GHashTable *name_indexes;
    const char *page_column;
    const char *op_column;
    struct trace_table *table; /* NULL for a list */
    bool shape_is_known;

    uint64_t line;
    bool line_has_begun;
    bool skipping; /* the rest of the line */
    bool after_cr;
    bool is_lackey;
    bool has_refs;
    bool ended;
    bool read_failed;

    char *at;
    char *limit; /* whole lines end here; or whole references, if one line fills the buffer */
    char *end;
    char buffer[BUFFER_BYTES + 1]; /* a line end follows the data */
};

enum byte_class {
    IN_REFERENCE,
    SEPARATOR,
    LINE_END,
    COMMENT,
};

/* Spreadsheets add the semicolon and the quotes. */
static const uint8_t classes[256] = {
    [' '] = SEPARATOR, ['\t'] = SEPARATOR, [','] = SEPARATOR, [';'] = SEPARATOR,
    ['"'] = SEPARATOR, ['\n'] = LINE_END,  ['\r'] = LINE_END, ['#'] = COMMENT,
};

static enum byte_class class_of(char byte)
{
    return classes[(uint8_t)byte];
}

struct trace_reader *trace_reader_open(const char *path, unsigned page_shift, GError **error)
{
    g_autoptr(TraceReader) reader = g_new0(struct trace_reader, 1);
    g_autoptr(GError) cause = NULL;

    reader->title = g_strdup(strcmp(path, "-") == 0 ? "standard input" : path);
    reader->page_shift = page_shift;
    reader->names = g_ptr_array_new_with_free_func(g_free);
    reader->name_indexes = g_hash_table_new(g_str_hash, g_str_equal);
    reader->line = 1;
    /* Somebody who types a trace wants each step at once, and types no table. */
    if (strcmp(path, "-") == 0 && isatty(STDIN_FILENO))
        reader->page_column = TRACE_ALL_COLUMNS;
    reader->at = reader->limit = reader->end = reader->buffer;
    reader->stream = trace_input_open(path, &reader->is_compressed, &cause);
    if (!reader->stream) {
        util_fail(error, "%s: %s", reader->title, cause->message);
        return NULL;
    }
    return g_steal_pointer(&reader);
}

void trace_reader_free(struct trace_reader *reader)
{
    g_clear_object(&reader->stream);
    g_clear_pointer(&reader->table, trace_table_free);
    g_hash_table_unref(reader->name_indexes);
    g_ptr_array_unref(reader->names);
    g_free(reader->title);
    g_free(reader);
}

void trace_reader_pick_columns(struct trace_reader *reader, const char *page_column,
                               const char *op_column)
{
    reader->page_column = page_column;
    reader->op_column = op_column;
}

const char *trace_reader_title(const struct trace_reader *reader)
{
    return reader->title;
}

char *trace_reader_name(const struct trace_reader *reader, uint64_t page)
{
    if (page >= FIRST_NAME)
        return g_strdup(g_ptr_array_index(reader->names, page - FIRST_NAME));
    return g_strdup_printf(reader->is_lackey || reader->page_shift ? "0x%" PRIx64 : "%" PRIu64,
                           page);
}

/* Just past the last byte of this class, or NULL. */
static char *after_last(struct trace_reader *reader, enum byte_class class)
{
    for (ptrdiff_t length = reader->end - reader->buffer; length > 0; length--) {
        if (class_of(reader->buffer[length - 1]) == class)
            return reader->buffer + length;
    }
    return NULL;
}

/* From the first buffer: is it a list, or a table? */
static bool learn_shape(struct trace_reader *reader, GError **error)
{
    struct trace_span head = {reader->at, reader->limit};

    reader->shape_is_known = true;
    if (reader->page_column) {
        reader->table = trace_table_new(head, reader->page_column, reader->op_column, error);
        g_prefix_error(error, "%s: ", reader->title);
        return reader->table;
    }
    unsigned line = 0;
    bool is_text = !memchr(head.at, '\0', (size_t)(head.end - head.at));
    g_autofree char *doubt = is_text ? trace_table_doubt(head, &line) : NULL;
    return !doubt || util_fail(error, "%s:%u: %s", reader->title, line, doubt);
}

static bool refill(struct trace_reader *reader, GError **error)
{
    size_t kept = (size_t)(reader->end - reader->at);
    g_autoptr(GError) cause = NULL;

    reader->shape_is_known |= g_strcmp0(reader->page_column, TRACE_ALL_COLUMNS) == 0;
    memmove(reader->buffer, reader->at, kept);
    reader->at = reader->buffer;
    reader->end = reader->at + kept;
    for (reader->limit = NULL; !reader->limit;) {
        size_t room = (size_t)(reader->buffer + BUFFER_BYTES - reader->end);
        gssize got = g_input_stream_read(reader->stream, reader->end, room, NULL, &cause);
        reader->read_failed = got < 0;
        if (got < 0)
            return util_fail(error, "%s:%" PRIu64 ": read error: %s", reader->title, reader->line,
                             cause->message);
        reader->end += got;
        reader->ended = got == 0;
        if (!reader->shape_is_known && !reader->ended && (size_t)got < room)
            continue; /* the shape must not depend on how a pipe cuts the text */
        reader->limit = reader->ended ? reader->end : after_last(reader, LINE_END);
        if (!reader->limit && (size_t)got == room) {
            char *between = after_last(reader, SEPARATOR);
            reader->limit = between ? between : reader->end;
        }
    }
    reader->buffer[reader->end - reader->buffer] = '\n';
    return reader->shape_is_known || learn_shape(reader, error);
}

static bool refuse(const struct trace_reader *reader, const char *end, const char *cause,
                   GError **error)
{
    int length = (int)MIN(end - reader->at, SHOWN_BYTES);

    return util_fail(error, "%s:%" PRIu64 ": \"%.*s%s\" %s", reader->title, reader->line, length,
                     reader->at, reader->at + length < end ? "..." : "", cause);
}

/* Reads digits for as long as they last and fit in 64 bits. Returns where it stopped. */
static inline const char *scan_number(const char *at, unsigned base, uint64_t *number)
{
    for (*number = 0;; at++) {
        unsigned digit = (unsigned)(*at - '0');
        if (digit > 9)
            digit = (unsigned)((*at | 0x20) - 'a') < 6 ? (unsigned)(*at | 0x20) - 'a' + 10 : base;
        uint64_t next;
        if (digit >= base || __builtin_mul_overflow(*number, base, &next) ||
            __builtin_add_overflow(next, digit, &next))
            return at;
        *number = next;
    }
}

/* Takes over `name`. */
static uint64_t intern(struct trace_reader *reader, char *name)
{
    gpointer index;

    if (g_hash_table_lookup_extended(reader->name_indexes, name, NULL, &index)) {
        g_free(name);
    } else {
        index = GUINT_TO_POINTER(reader->names->len);
        g_ptr_array_add(reader->names, name);
        g_hash_table_insert(reader->name_indexes, name, index);
    }
    return FIRST_NAME + GPOINTER_TO_UINT(index);
}

/* These two return what is wrong with the text, or NULL. */

static const char *parse_number(struct trace_reader *reader, const char *end, uint64_t *page)
{
    const char *at = reader->at;
    bool hex = end - at > 2 && at[0] == '0' && (at[1] | 0x20) == 'x';
    const char *stop = hex ? scan_number(at + 2, 16, page) : scan_number(at, 10, page);

    if (!hex && end - stop == 2 && stop[0] == '.' && stop[1] == '0')
        stop = end; /* as pandas writes; but 35.000 may be thousands */
    if (stop != end && (hex ? g_ascii_isxdigit(*stop) : g_ascii_isdigit(*stop)))
        return "does not fit in 64 bits";
    if (stop != end)
        return "is not a whole number; hexadecimal needs 0x, and a name starts with a letter";
    *page >>= reader->page_shift;
    if (*page >= FIRST_NAME)
        *page = intern(reader, g_strdup_printf("%" PRIu64, *page));
    return NULL;
}

/* A name in a list must be a word, so that stray text is an error. A table's cell may be any key.
 */
static bool is_name_character(const struct trace_reader *reader, const char *at)
{
    gunichar character = g_utf8_get_char(at);

    if (reader->table)
        return g_unichar_isprint(character) && character != '"';
    return g_unichar_isalnum(character) || g_unichar_ismark(character) ||
           strchr(at == reader->at ? "_/" : "_/.-", *at);
}

static const char *parse_name(struct trace_reader *reader, const char *end, uint64_t *page)
{
    size_t length = (size_t)(end - reader->at);

    if (length == 0)
        return "has no page before the colon";
    if (length > MAX_NAME_BYTES)
        return "is too long for a name";
    if (!reader->page_column && reader->has_refs && reader->names->len == 0 &&
        trace_table_is_non_value((struct trace_span){reader->at, end}))
        return "stands among numbers; remove it, or if it is a page's name use --column all";
    if (!g_utf8_validate_len(reader->at, length, NULL))
        return "is not UTF-8; save the file as UTF-8";
    for (const char *at = reader->at; at < end; at = g_utf8_next_char(at)) {
        if (!is_name_character(reader, at))
            return "is neither a number nor a name";
    }
    if (reader->page_shift)
        return "is not an address, so --page-size does not apply; hexadecimal needs 0x";
    *page = intern(reader, g_utf8_normalize(reader->at, (gssize)length, G_NORMALIZE_NFC));
    return NULL;
}

static bool parse_reference(struct trace_reader *reader, struct trace_ref *ref, GError **error)
{
    char *colon = reader->at;
    while (class_of(*colon) == IN_REFERENCE && *colon != ':')
        colon++;
    char *end = colon;
    while (class_of(*end) == IN_REFERENCE)
        end++;

    size_t error_bytes = trace_table_error_value(reader->at);
    if (error_bytes)
        return refuse(reader, reader->at + error_bytes, TRACE_SPREADSHEET_ERROR, error);

    const char *problem = g_ascii_isdigit(*reader->at) ? parse_number(reader, colon, &ref->page)
                                                       : parse_name(reader, colon, &ref->page);
    int mode = colon == end ? 'r' : end - colon == 2 ? g_ascii_tolower(colon[1]) : '?';
    if (mode != 'r' && mode != 'w')
        problem = "has a suffix other than :w or :r";
    if (reader->is_lackey)
        problem = "is not lackey's; keep the program's own output apart with --log-file";
    if (problem)
        return refuse(reader, end, problem, error);
    ref->write = mode == 'w';
    reader->at = end;
    return true;
}

/* "I  0401ab70,3" or " S 1fff000498,8". With eight digits at least, no plain line looks so. */
static bool parse_lackey(struct trace_reader *reader, struct trace_ref *ref)
{
    const char *at = reader->at;
    char kind = *at++;
    uint64_t address, size;

    if ((kind != 'I' && kind != 'L' && kind != 'S' && kind != 'M') || *at != ' ')
        return false;
    while (*at == ' ')
        at++;
    const char *comma = scan_number(at, 16, &address);
    if (*comma != ',' || comma - at < (reader->is_lackey ? 1 : 8))
        return false;
    const char *end = scan_number(comma + 1, 10, &size);
    if (end == comma + 1 || class_of(*end) == IN_REFERENCE)
        return false;

    unsigned page_shift = reader->page_shift ? reader->page_shift : LACKEY_PAGE_SHIFT;
    *ref = (struct trace_ref){address >> page_shift, kind == 'S' || kind == 'M'};
    reader->at += end - reader->at;
    reader->is_lackey = true;
    return true;
}

/* A "*" line, or valgrind's "==PID==" and "--PID--". */
static bool is_skipped_line(const char *at)
{
    uint64_t pid;

    if ((*at != '=' && *at != '-') || at[1] != *at)
        return *at == '*';
    const char *end = scan_number(at + 2, 10, &pid);
    return end > at + 2 && end[0] == *at && end[1] == *at;
}

/* Moves to the start of the next reference. Returns false at the limit. */
static bool find_reference(struct trace_reader *reader)
{
    for (; reader->at < reader->limit; reader->at++) {
        const char *at = reader->at;
        enum byte_class class = class_of(*at);
        bool after_cr = reader->after_cr;

        reader->after_cr = *at == '\r';
        if (class == LINE_END) {
            reader->line += !(after_cr && *at == '\n');
            reader->skipping = reader->line_has_begun = false;
        } else if (class == SEPARATOR || reader->skipping) {
            continue;
        } else if ((class == COMMENT && !trace_table_error_value(at)) ||
                   (!reader->line_has_begun && is_skipped_line(at))) {
            reader->skipping = true;
        } else if (at[0] == '\xef' && at[1] == '\xbb' && at[2] == '\xbf') {
            reader->at += 2; /* a byte-order mark; joined files have more than one */
        } else {
            return true;
        }
    }
    return false;
}

/* Reads a table's next line. Returns how many references it had, or -1. */
static int parse_row(struct trace_reader *reader, struct trace_ref *ref, GError **error)
{
    char *start = reader->at, *end = start;
    while (class_of(*end) != LINE_END)
        end++;
    if (end >= reader->limit && !reader->ended) {
        util_fail(error, "%s:%" PRIu64 ": this row is too long", reader->title, reader->line);
        return -1;
    }

    bool ends_crlf = reader->after_cr && *start == '\n';
    struct trace_table_reference parsed = {0};
    if (!ends_crlf &&
        !trace_table_parse_row(reader->table, (struct trace_span){start, end}, &parsed, error)) {
        g_prefix_error(error, "%s:%" PRIu64 ": ", reader->title, reader->line);
        return -1;
    }
    struct trace_span page = parsed.page;
    if (page.at) {
        reader->at += page.at - start;
        const char *problem =
            (parsed.is_number ? parse_number : parse_name)(reader, page.end, &ref->page);
        if (problem) {
            refuse(reader, page.end, problem, error);
            return -1;
        }
        ref->write = parsed.is_write;
    }
    reader->after_cr = *end == '\r';
    reader->line += !ends_crlf;
    reader->at = MIN(end + 1, reader->limit);
    return page.at != NULL;
}

static gssize read_references(struct trace_reader *reader, struct trace_ref *refs, size_t max_refs,
                              GError **error)
{
    size_t count = 0;

    while (count < max_refs) {
        if (reader->table && reader->at < reader->limit) {
            int found = parse_row(reader, &refs[count], error);
            if (found < 0)
                return -1;
            count += (size_t)found;
        } else if (find_reference(reader)) {
            if ((reader->line_has_begun || !parse_lackey(reader, &refs[count])) &&
                !parse_reference(reader, &refs[count], error))
                return -1;
            reader->line_has_begun = reader->has_refs = true;
            count++;
        } else if (count || reader->ended) {
            break;
        } else if (!refill(reader, error)) {
            return -1;
        }
    }
    return (gssize)count;
}

/* Replaces a syntax error by its root cause, if the input is corrupt or is not text. */
static void diagnose_syntax_error(struct trace_reader *reader, GError **error)
{
    g_autoptr(GError) cause = NULL;
    gssize size = !reader->ended && reader->is_compressed;

    for (gssize total = 0; size > 0 && total < MAX_VERIFIED_BYTES; total += size)
        size = g_input_stream_skip(reader->stream, BUFFER_BYTES, NULL, &cause);
    if (cause) {
        g_clear_error(error);
        util_fail(error, "%s:%" PRIu64 ": read error: %s", reader->title, reader->line,
                  cause->message);
    } else if (memchr(reader->at, '\0', (size_t)(reader->end - reader->at))) {
        g_clear_error(error);
        util_fail(error,
                  "%s:%" PRIu64 ": this is not text in one encoding, plain or compressed with "
                  "gzip, zstd, xz or bzip2",
                  reader->title, reader->line);
    }
}

gssize trace_reader_read(struct trace_reader *reader, struct trace_ref *refs, size_t max_refs,
                         GError **error)
{
    gssize count = read_references(reader, refs, max_refs, error);

    if (count < 0 && !reader->read_failed)
        diagnose_syntax_error(reader, error);
    return count;
}
