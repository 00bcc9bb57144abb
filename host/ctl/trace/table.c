#include "host/ctl/trace/table.h"

#include "host/util/error.h"

#include <string.h>

#define HEAD_ROWS   100  /* that are looked at */
#define TITLE_ROWS  5    /* a heading and the columns' titles take no more */
#define MAX_COLUMNS 1000 /* longer rows are lists */
#define SHOWN_BYTES 40
#define MARK        "\xef\xbb\xbf" /* of the byte order */

#define LACKEY_LINE "^(==\\d+==|[ILSM] +[0-9a-fA-F]{8,},\\d)"
#define GROUPED     "^\"?[1-9]\\d{0,2}([, ]\\d{3})+\"?$"

static const char *const reads[] = {"r", "read", "l", "load", "0", NULL};
static const char *const writes[] = {"w", "write", "s", "store", "m", "modify", "1", NULL};
static const char *const plain_ops[] = {"r", "read", "w", "write", NULL};
static const char *const usual_titles[] = {"page", "pages", "block", "address", NULL};
static const char *const non_values[] = {"nan", "na", "n/a", "null", "none", "inf", "total", NULL};

struct trace_table {
    char delimiter; /* a space stands for any run of blanks */
    unsigned page_column;
    unsigned op_column; /* 0 for none */
    unsigned lines_to_skip;
    char *titles;                  /* that line, which joined files repeat; or NULL */
    unsigned header_cell_count;    /* 0 without a header */
    unsigned first_row_cell_count; /* 0 before the first data row */
    bool has_numbers;
    bool has_names;
    bool has_marked_rows; /* data rows that start with an unquoted # or * */
    bool has_unmarked_rows;
};

/* A line of the head that is not blank. */
struct row {
    unsigned line;
    struct trace_span text;
    bool is_comment;
};

static size_t length_of(struct trace_span span)
{
    return (size_t)(span.end - span.at);
}

static int shown(struct trace_span span)
{
    return (int)MIN(length_of(span), SHOWN_BYTES);
}

static bool is_in(char byte, const char *set)
{
    while (*set && *set != byte)
        set++;
    return *set;
}

static struct trace_span trim(struct trace_span span, const char *set)
{
    while (span.at < span.end && is_in(*span.at, set))
        span.at++;
    while (span.at < span.end && is_in(span.end[-1], set))
        span.end--;
    return span;
}

static struct trace_span without_mark(struct trace_span line)
{
    if (length_of(line) >= strlen(MARK) && memcmp(line.at, MARK, strlen(MARK)) == 0)
        line.at += strlen(MARK);
    return line;
}

static bool is_word(struct trace_span cell, const char *word)
{
    return length_of(cell) == strlen(word) && !g_ascii_strncasecmp(cell.at, word, strlen(word));
}

static bool is_one_of(struct trace_span cell, const char *const *words)
{
    while (*words && !is_word(cell, *words))
        words++;
    return *words;
}

static bool is_number(struct trace_span cell)
{
    return cell.at < cell.end && g_ascii_isdigit(*cell.at);
}

/* Removes a :r or :w suffix from `cell`, and returns whether it was :w. "a:b:w" is one key. */
static bool strip_access_suffix(struct trace_span *cell)
{
    const char *colon = memchr(cell->at, ':', length_of(*cell));

    if (!colon || cell->end - colon != 2 || !is_in(colon[1], "rRwW"))
        return false;
    cell->end = colon;
    return is_in(colon[1], "wW");
}

/*
 * Returns whether `cell` is a number in any notation, so that 2.5 or 1E+05 is an error and not a
 * key. A colon or another letter makes it a key, such as 8:1024 or 3fa9.
 */
static bool is_numeric_cell(struct trace_span cell)
{
    strip_access_suffix(&cell);
    cell.at += length_of(cell) > 1 && is_in(*cell.at, "+-.");
    if (!is_number(cell))
        return false;
    if (length_of(cell) > 1 && cell.at[0] == '0' && is_in(cell.at[1], "xX"))
        return true;

    unsigned exponent_count = 0;
    for (const char *at = cell.at; at < cell.end; at++) {
        if (!g_ascii_isdigit(*at) &&
            (is_in(*at, "eE") ? exponent_count++ > 0 : g_ascii_isalpha(*at) || *at == ':'))
            return false;
    }
    return true;
}

static bool matches(const GRegex *regex, struct trace_span text)
{
    return g_regex_match_full(regex, text.at, (gssize)length_of(text), 0, 0, NULL, NULL);
}

size_t trace_table_error_value(const char *at)
{
    if (*at != '#')
        return 0;
    size_t length = 1 + strspn(at + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0!?\u00a1\u00bf");
    struct trace_span value = {at, at + length};
    bool is_error = (length > 3 && is_in(value.end[-1], "!?")) ||
                    is_one_of(value, (const char *const[]){"#N/A", "#N/D", "#NV", NULL});
    return is_error && is_in(*value.end, ",;|\"\t \r\n") ? length : 0;
}

bool trace_table_is_non_value(struct trace_span word)
{
    return is_one_of(word, non_values);
}

static bool is_blank(struct trace_span line)
{
    return length_of(trim(line, ",;|\"\t ")) == 0;
}

static bool is_comment(struct trace_span line)
{
    const char *first = trim(line, "\"\t ").at;
    return *first == '*' || (*first == '#' && !trace_table_error_value(first));
}

/* Comments count as rows only `with_comments`. */
static GArray *rows_of(struct trace_span head, bool with_comments)
{
    GArray *rows = g_array_new(FALSE, FALSE, sizeof(struct row));

    for (unsigned line = 1; head.at < head.end && rows->len < HEAD_ROWS; line++) {
        const char *end = head.at;
        while (end < head.end && !is_in(*end, "\r\n"))
            end++;
        struct trace_span text = without_mark((struct trace_span){head.at, end});
        struct row row = {line, text, is_comment(text)};
        if (!is_blank(text) && (with_comments || !row.is_comment))
            g_array_append_val(rows, row);
        head.at = end + 1 + (end + 1 < head.end && end[0] == '\r' && end[1] == '\n');
    }
    return rows;
}

/* Takes the next cell off `rest`, whose `at` is NULL after the last. */
static bool next_cell(struct trace_span *rest, char delimiter, struct trace_span *cell)
{
    if (!rest->at)
        return false;
    if (delimiter == ' ')
        *rest = trim(*rest, " \t");

    const char *end = rest->at;
    for (bool quoted = false; end < rest->end; end++) {
        quoted ^= *end == '"';
        if (!quoted && (*end == delimiter || (delimiter == ' ' && *end == '\t')))
            break;
    }
    *cell = trim((struct trace_span){rest->at, end}, "\" \t");
    rest->at = end < rest->end ? end + 1 : NULL;
    return true;
}

/* Empty if the row is too short. */
static struct trace_span cell_of(struct trace_span row, char delimiter, unsigned column)
{
    struct trace_span cell = {row.end, row.end};

    while (column-- > 0) {
        if (!next_cell(&row, delimiter, &cell))
            return (struct trace_span){row.end, row.end};
    }
    return cell;
}

static unsigned count_cells(struct trace_span row, char delimiter)
{
    struct trace_span cell;
    unsigned count = 0;

    while (next_cell(&row, delimiter, &cell))
        count++;
    return count;
}

/* Returns the length of `line` in cells, without trailing empty cells or a trailing comment. */
static unsigned count_used_cells(struct trace_span line, char delimiter)
{
    struct trace_span cell;
    unsigned used_count = 0;

    for (unsigned column = 1; next_cell(&line, delimiter, &cell); column++) {
        if (delimiter == ' ' && column > 1 && length_of(cell) && *cell.at == '#')
            break;
        used_count = length_of(cell) ? column : used_count;
    }
    return used_count;
}

/* The first that splits most rows. A comma comes late, since numbers and notes may hold one. */
static char find_delimiter(const GArray *rows)
{
    for (const char *delimiter = "\t;|,"; *delimiter; delimiter++) {
        int balance = 0;
        for (guint i = 0; i < rows->len; i++)
            balance +=
                count_cells(g_array_index(rows, struct row, i).text, *delimiter) > 1 ? 1 : -1;
        if (balance >= 0)
            return *delimiter;
    }
    return ' ';
}

/* What a row would give if it were read as a list. */
struct shape {
    unsigned numbers;
    unsigned names;
    bool has_op;
};

static struct shape shape_of(struct trace_span row)
{
    struct shape shape = {0};

    for (const char *at = row.at; at < row.end && *at != '#';) {
        struct trace_span word = {at, at};
        while (word.end < row.end && !is_in(*word.end, ",;|\"\t #"))
            word.end++;
        shape.numbers += is_number(word);
        shape.names += length_of(word) && !is_number(word);
        shape.has_op |= is_one_of(word, plain_ops);
        at = length_of(word) ? word.end : at + 1;
    }
    return shape;
}

static char *doubt(const struct row *row, unsigned *line, const char *cause)
{
    *line = row->line;
    return g_strdup_printf("\"%.*s%s\" %s. If every word is a reference, use --column all",
                           shown(row->text), row->text.at,
                           length_of(row->text) > SHOWN_BYTES ? "..." : "", cause);
}

char *trace_table_doubt(struct trace_span head, unsigned *line)
{
    g_autoptr(GArray) rows = rows_of(head, false);
    const struct row *first = (const struct row *)(void *)rows->data;
    const struct row *alike = NULL, *with_op = NULL, *grouped = NULL;
    unsigned alike_count = 0, single_count = 0, last_named = 0, last_words = 0, last_cells = 0;
    char delimiter = find_delimiter(rows);
    g_autoptr(GRegex) lackey_regex = g_regex_new(LACKEY_LINE, G_REGEX_RAW, 0, NULL);
    g_autoptr(GRegex) grouped_regex = g_regex_new(GROUPED, G_REGEX_RAW, 0, NULL);

    for (guint i = 0; i < rows->len; i++) {
        const struct row *row = &first[i];
        if (matches(lackey_regex, trim(row->text, " ")))
            return NULL;

        struct shape shape = shape_of(row->text);
        unsigned words = shape.numbers + shape.names;
        unsigned cells = delimiter == ' ' ? words : count_cells(row->text, delimiter);
        bool is_grouped = rows->len > 1 && matches(grouped_regex, row->text);
        if (words > 1 && words <= MAX_COLUMNS && (words == last_words || cells == last_cells)) {
            alike = alike ? alike : row - 1;
            alike_count++;
        }
        if (!with_op && shape.has_op && shape.numbers)
            with_op = row;
        if (!grouped && is_grouped)
            grouped = row;
        single_count += words == 1 || is_grouped;
        last_named = shape.names ? i + 1 : last_named;
        last_words = words;
        last_cells = cells > 1 ? cells : 0;
    }

    if (grouped && single_count == rows->len)
        return doubt(grouped, line,
                     "may be one number with its digits grouped: save it without the grouping. In "
                     "a table, pick the pages with --column NUMBER");
    if (with_op || (alike && 2 * alike_count >= rows->len - 1))
        return doubt(with_op && !alike ? with_op : alike, line,
                     "looks like a row of a table. Pick the pages with --column TITLE or --column "
                     "NUMBER, and reads and writes with --op-column");
    if ((last_named && last_named <= TITLE_ROWS && rows->len > 2 * last_named) ||
        (rows->len > 1 && is_one_of(trim(first->text, ",;\"\t "), usual_titles)))
        return doubt(first, line, "looks like a title. Put # before it, or use --column 1");
    return NULL;
}

/* A column by its number, or by its title in `row`. 0 if there is none such. */
static unsigned find_column(const char *column, struct trace_span row, char delimiter)
{
    guint64 number;
    struct trace_span cell;

    if (g_ascii_string_to_unsigned(column, 10, 1, G_MAXINT, &number, NULL))
        return (unsigned)number;
    for (unsigned i = 1; next_cell(&row, delimiter, &cell); i++) {
        if (is_word(cell, column))
            return i;
    }
    return 0;
}

static struct trace_span strip_comment_marker(struct trace_span line)
{
    return is_comment(line) ? trim(line, "# ") : line;
}

static void start_below(struct trace_table *table, const struct row *titles)
{
    table->header_cell_count = count_cells(strip_comment_marker(titles->text), table->delimiter);
    table->lines_to_skip = titles->line;
    table->titles = g_strndup(titles->text.at, length_of(titles->text));
}

/* The titles may be in a comment. */
static bool find_titles(struct trace_table *table, struct trace_span head, const char *page_column,
                        const char *op_column, GError **error)
{
    g_autoptr(GArray) rows = rows_of(head, true);
    const char *missing = page_column;

    for (guint i = 0; i < rows->len; i++) {
        const struct row *row = &g_array_index(rows, struct row, i);
        struct trace_span text = strip_comment_marker(row->text);
        table->page_column = find_column(page_column, text, table->delimiter);
        table->op_column = op_column ? find_column(op_column, text, table->delimiter) : 0;
        if (table->page_column && (!op_column || table->op_column)) {
            start_below(table, row);
            return true;
        }
        missing = table->page_column ? op_column : missing;
    }
    return util_fail(error, "no column has the title \"%s\"; a number from 1 picks one too",
                     missing);
}

static bool has_numeric_cell(struct trace_span row, char delimiter)
{
    struct trace_span cell;

    while (next_cell(&row, delimiter, &cell)) {
        if (is_numeric_cell(cell))
            return true;
    }
    return false;
}

static bool has_mostly_numeric_rows(const GArray *rows, char delimiter)
{
    guint numeric_row_count = 0;

    for (guint i = 0; i < rows->len; i++)
        numeric_row_count += has_numeric_cell(g_array_index(rows, struct row, i).text, delimiter);
    return 2 * numeric_row_count >= rows->len;
}

/* Returns the last of the leading rows without a number, or one with a usual title; or NULL. */
static const struct row *guess_header(const struct trace_table *table, const GArray *rows)
{
    const struct row *first = (const struct row *)(void *)rows->data;
    const struct row *first_full_row = NULL;

    for (guint i = 0; i < rows->len && i <= TITLE_ROWS; i++) {
        struct trace_span cell = cell_of(first[i].text, table->delimiter, table->page_column);
        if (is_one_of(cell, usual_titles))
            return &first[i];
        if (is_numeric_cell(cell))
            return i > 0 && !shape_of(first[i - 1].text).numbers ? &first[i - 1] : NULL;
        if (!first_full_row && count_used_cells(first[i].text, table->delimiter) >=
                                   count_used_cells(first[rows->len - 1].text, table->delimiter))
            first_full_row = &first[i];
    }
    /* The pages are keys, so only the numbers in other columns distinguish data from a header. */
    bool is_header = first_full_row && !shape_of(first_full_row->text).numbers &&
                     has_mostly_numeric_rows(rows, table->delimiter);
    return is_header ? first_full_row : NULL;
}

/* For columns that are given by number. */
static void guess_titles(struct trace_table *table, const GArray *rows)
{
    const struct row *header = guess_header(table, rows);
    if (!header)
        return;
    start_below(table, header);

    /* A heading in prose does not give the column count. */
    if ((table->delimiter == ' ' || table->header_cell_count == 1) &&
        !is_one_of(cell_of(header->text, table->delimiter, table->page_column), usual_titles))
        table->header_cell_count = 0;
}

struct trace_table *trace_table_new(struct trace_span head, const char *page_column,
                                    const char *op_column, GError **error)
{
    struct trace_table *table = g_new0(struct trace_table, 1);
    g_autoptr(GArray) rows = rows_of(head, false);
    struct trace_span none = {0};

    g_autoptr(GArray) marked_rows = rows->len ? NULL : rows_of(head, true);
    table->delimiter = find_delimiter(marked_rows ? marked_rows : rows);
    table->page_column = find_column(page_column, none, table->delimiter);
    table->op_column = op_column ? find_column(op_column, none, table->delimiter) : 0;
    if (table->page_column && (!op_column || table->op_column))
        guess_titles(table, rows);
    else if (!find_titles(table, head, page_column, op_column, error))
        g_clear_pointer(&table, trace_table_free);
    return table;
}

void trace_table_free(struct trace_table *table)
{
    g_free(table->titles);
    g_free(table);
}

/*
 * Returns whether a line that starts with # or * is a data row, such as "#1,17", and not a comment.
 * It must have no blank after the marker, the table's cell count, and a page of the table's type.
 */
static bool is_marked_data_row(const struct trace_table *table, struct trace_span line)
{
    struct trace_span first_cell = cell_of(line, table->delimiter, 1);
    struct trace_span page = cell_of(line, table->delimiter, table->page_column);
    unsigned cell_count = count_cells(line, table->delimiter);
    unsigned expected_count =
        table->first_row_cell_count ? table->first_row_cell_count : table->header_cell_count;

    if ((length_of(first_cell) > 1 && is_in(first_cell.at[1], " \t")) ||
        (length_of(first_cell) == 1 && table->delimiter == ' ') || length_of(page) == 0 ||
        cell_count < 2 || (expected_count && cell_count != expected_count))
        return false;
    if (table->has_numbers || table->has_names)
        return is_numeric_cell(page) == table->has_numbers;
    /* Above the first data row, a line without a number is a commented header or a remark. */
    return has_numeric_cell(line, table->delimiter) ||
           (table->header_cell_count && table->delimiter != ' ') ||
           (length_of(first_cell) > 1 && g_ascii_isdigit(first_cell.at[1]));
}

/* An unquoted delimiter inside a value, such as a decimal comma, shifts the columns after it. */
static bool check_cell_count(struct trace_table *table, struct trace_span line, unsigned cell_count,
                             GError **error)
{
    unsigned expected_count = table->header_cell_count;
    bool is_ragged;

    if (!table->first_row_cell_count)
        table->first_row_cell_count = cell_count;
    if (expected_count) {
        is_ragged = cell_count > expected_count &&
                    (count_used_cells(line, table->delimiter) > expected_count ||
                     (table->delimiter != ' ' && cell_count > table->first_row_cell_count));
    } else {
        expected_count = table->first_row_cell_count;
        is_ragged =
            cell_count != expected_count && table->delimiter != ' ' && table->page_column > 1;
    }
    return !is_ragged ||
           util_fail(error,
                     "\"%.*s\" has %u cells, but the %s has %u; quote each value that contains "
                     "the delimiter, such as a decimal comma",
                     shown(line), line.at, cell_count,
                     table->header_cell_count ? "header" : "first row", expected_count);
}

struct row_cells {
    struct trace_span page; /* empty if the row is too short */
    struct trace_span op;
    unsigned count;
};

static struct row_cells split_row(const struct trace_table *table, struct trace_span line)
{
    struct row_cells cells = {.page = {line.end, line.end}, .op = {line.end, line.end}};
    struct trace_span cell;

    while (next_cell(&line, table->delimiter, &cell)) {
        cells.count++;
        if (cells.count == table->page_column)
            cells.page = cell;
        if (cells.count == table->op_column)
            cells.op = cell;
    }
    return cells;
}

static bool check_row_syntax(struct trace_table *table, struct trace_span line,
                             const struct row_cells *cells, GError **error)
{
    bool quoted = false;
    for (const char *at = line.at; at < line.end; at++)
        quoted ^= *at == '"';
    if (quoted)
        return util_fail(error, "a quote is not closed; a cell cannot have several lines");

    char first_byte = *trim(line, " \t").at;
    if (first_byte != '"')
        *(is_comment(line) ? &table->has_marked_rows : &table->has_unmarked_rows) = true;
    if (table->has_marked_rows && table->has_unmarked_rows)
        return util_fail(error, "only some rows up to here start with # or *, so they may be "
                                "comments or data; put a space after the marker of a comment, or "
                                "quote the first cell of a data row");

    if (length_of(cells->page) == 0)
        return util_fail(error, "column %u is empty or missing", table->page_column);
    if (table->op_column > cells->count)
        return util_fail(error, "column %u is missing", table->op_column);
    return check_cell_count(table, line, cells->count, error);
}

bool trace_table_parse_row(struct trace_table *table, struct trace_span line,
                           struct trace_table_reference *reference, GError **error)
{
    *reference = (struct trace_table_reference){0};
    line = without_mark(line);
    if (table->lines_to_skip) {
        table->lines_to_skip--;
        return true;
    }
    if (is_blank(line) || (table->titles && is_word(line, table->titles)) ||
        (is_comment(line) && !is_marked_data_row(table, line)))
        return true;

    struct row_cells cells = split_row(table, line);
    struct trace_span page = cells.page, op = cells.op;
    if (!check_row_syntax(table, line, &cells, error))
        return false;
    if (trace_table_error_value(page.at))
        return util_fail(error, "\"%.*s\" " TRACE_SPREADSHEET_ERROR, shown(page), page.at);
    bool is_numeric = is_numeric_cell(page);
    if (is_numeric ? table->has_names : table->has_numbers)
        return util_fail(error, "\"%.*s\" is %s, unlike the pages above it", shown(page), page.at,
                         is_numeric ? "a number" : "not a number");
    table->has_numbers |= is_numeric;
    table->has_names |= !is_numeric;

    bool is_write = is_one_of(op, writes);
    if (length_of(op) && !is_write && !is_one_of(op, reads))
        return util_fail(error, "\"%.*s\" in column %u is neither a read nor a write; use R and W",
                         shown(op), op.at, table->op_column);
    is_write |= strip_access_suffix(&page);
    *reference = (struct trace_table_reference){page, is_numeric, is_write};
    return true;
}
