/* What commands print. A reply holds strangers' names, and any number in it may be unknown. */
#include "host/ctl/ctl.h"

#include "src/units.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

void ctl_print_json(const json_t *value, bool one_line)
{
    /* Escaping all but ASCII keeps controls that JSON allows, such as U+009B, off the terminal. */
    size_t flags = JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15);
    json_dumpf(value, stdout, flags | (one_line ? JSON_COMPACT : JSON_INDENT(2)));
    putchar('\n');
}

bool ctl_write_file(const char *path, const char *text)
{
    FILE *file = fopen(path, "we");
    bool written = file && fputs(text, file) != EOF;
    if (file && fclose(file) == 0 && written)
        return true;
    ctl_complain("cannot write %s: %s", path, g_strerror(errno));
    return false;
}

static void wrap(const char *text, size_t column, size_t indent, size_t widest_word)
{
    g_autofree char *printable = text_printable(text);
    g_auto(GStrv) words = g_strsplit(printable, " ", -1);
    for (char **word = words; *word; word++) {
        size_t columns = min_u64(text_columns(*word), widest_word);
        if (word != words && column + 1 + columns > CTL_COLUMNS) {
            printf("\n%*s", (int)indent, "");
            column = indent;
        } else if (word != words) {
            putchar(' ');
            column++;
        }
        g_autofree char *fitted = columns ? text_fit(*word, columns) : g_strdup(*word);
        printf("%s", fitted);
        column += columns;
    }
    putchar('\n');
}

void ctl_print_wrapped(const char *text)
{
    wrap(text, 0, 2, CTL_COLUMNS - 2);
}

void ctl_print_beside(const char *label, const char *text)
{
    printf("%s", label);
    wrap(text, strlen(label), strlen(label), SIZE_MAX);
}

/* Three digits or so, in the largest of the units, each a thousand times the last, that fits. */
static struct short_text in_thousands(double value, const char *const *units)
{
    for (; value >= 999.5 && units[1]; units++)
        value /= 1000;
    char digits[G_ASCII_DTOSTR_BUF_SIZE];
    g_ascii_formatd(digits, sizeof(digits), value < 9.95 ? "%.1f" : "%.0f", value);
    if (g_str_has_suffix(digits, ".0"))
        digits[strlen(digits) - 2] = '\0';

    struct short_text text;
    g_snprintf(text.s, sizeof(text.s), "%s%s", digits, *units);
    return text;
}

static struct short_text number_text(const json_t *value, enum ctl_format format)
{
    static const char *const counts[] = {"", "k", "M", "G", NULL};
    static const char *const times[] = {"ns", "us", "ms", "s", NULL};
    double number = json_number_value(value);
    if (format == CTL_SHARE)
        return percent_text(number);
    if (format == CTL_SIZE)
        return size_text((uint64_t)CLAMP(number, 0, (double)INT64_MAX));
    return in_thousands(number, format == CTL_NANOSECONDS ? times : counts);
}

struct short_text ctl_field(const json_t *object, const char *key, enum ctl_format format)
{
    const json_t *value = json_object_get(object, key);
    struct short_text text = {"-"};
    if (format == CTL_WORD && json_is_string(value)) {
        g_autofree char *ascii = g_str_to_ascii(json_string_value(value), "C");
        g_autofree char *word = text_fit(ascii, sizeof(text.s) - 1);
        g_strlcpy(text.s, g_strchomp(word), sizeof(text.s));
    } else if (format == CTL_COUNT && json_is_integer(value)) {
        g_snprintf(text.s, sizeof(text.s), "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    } else if (json_is_boolean(value)) {
        g_strlcpy(text.s, json_is_true(value) ? "yes" : "no", sizeof(text.s));
    } else if (json_is_number(value)) {
        text = number_text(value, format);
    }
    return text;
}

const char *ctl_string(const json_t *object, const char *key, const char *otherwise)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : otherwise;
}

char *ctl_log_line(const json_t *entry)
{
    const json_t *time_ms = json_object_get(entry, "time_ms");
    g_autoptr(GDateTime) time =
        json_is_integer(time_ms)
            ? g_date_time_new_from_unix_local(json_integer_value(time_ms) / 1000)
            : NULL;
    g_autofree char *stamp = time ? g_date_time_format(time, "%F %T") : NULL;
    g_autofree char *message = text_printable(ctl_string(entry, "message", "-"));
    return g_strdup_printf("%s %s", stamp ? stamp : "-", message);
}
