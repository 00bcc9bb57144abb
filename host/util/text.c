#include "host/util/text.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* Longer words are no misspelling of anything that Ballast knows. */
#define NEAREST_MAX_BYTES 64

static bool is_harmless(gunichar c)
{
    switch (g_unichar_type(c)) {
    case G_UNICODE_CONTROL:
    case G_UNICODE_LINE_SEPARATOR:
    case G_UNICODE_PARAGRAPH_SEPARATOR:
        return false;
    case G_UNICODE_FORMAT:
        return c == 0x200c || c == 0x200d; /* the joiners are part of ordinary spelling */
    default:
        return true;
    }
}

char *text_printable(const char *text)
{
    GString *out = g_string_new(NULL);
    while (*text) {
        gunichar c = g_utf8_get_char_validated(text, -1);
        if (!g_unichar_validate(c) || (c < 0x80 && !is_harmless(c))) {
            g_string_append_printf(out, "\\x%02x", (unsigned char)*text++);
            continue;
        }
        if (is_harmless(c))
            g_string_append_unichar(out, c);
        else
            g_string_append_printf(out, "\\u%04x", c);
        text = g_utf8_next_char(text);
    }
    return g_string_free(out, FALSE);
}

static size_t char_columns(const char *at)
{
    gunichar c = g_utf8_get_char(at);
    if (g_unichar_iszerowidth(c))
        return 0;
    return g_unichar_iswide(c) ? 2 : 1;
}

size_t text_columns(const char *text)
{
    size_t columns = 0;
    for (; *text; text = g_utf8_next_char(text))
        columns += char_columns(text);
    return columns;
}

/* `text` must be wider than `columns`. */
static void cut_middle(GString *text, size_t columns)
{
    size_t used = 1;
    const char *head_end = text->str;
    while (used + char_columns(head_end) <= columns / 2 + 1) {
        used += char_columns(head_end);
        head_end = g_utf8_next_char(head_end);
    }
    const char *tail = text->str + text->len;
    while (used + char_columns(g_utf8_prev_char(tail)) <= columns) {
        tail = g_utf8_prev_char(tail);
        used += char_columns(tail);
    }
    gssize at = head_end - text->str;
    g_string_erase(text, at, tail - head_end);
    g_string_insert_c(text, at, '~');
}

char *text_fit(const char *text, size_t columns)
{
    g_autofree char *printable = text_printable(text);
    GString *out = g_string_new(printable);
    if (text_columns(out->str) > columns)
        cut_middle(out, columns);
    for (size_t used = text_columns(out->str); used < columns; used++)
        g_string_append_c(out, ' ');
    return g_string_free(out, FALSE);
}

json_t *text_json(const char *text)
{
    if (!text)
        return json_null();
    g_autofree char *valid = g_utf8_make_valid(text, -1);
    return json_string(valid);
}

void text_say(json_t *sentences, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    json_array_append_new(sentences, text_json(text));
}

/* Insertions, deletions, replacements and swaps of neighbours, ignoring ASCII case. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t a_length = strlen(a);
    size_t b_length = strlen(b);
    if (a_length > NEAREST_MAX_BYTES || b_length > NEAREST_MAX_BYTES)
        return SIZE_MAX;

    unsigned char d[NEAREST_MAX_BYTES + 1][NEAREST_MAX_BYTES + 1] = {{0}};
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                d[i][j] = (unsigned char)(i + j);
                continue;
            }
            int best = d[i - 1][j - 1] + (g_ascii_tolower(a[i - 1]) != g_ascii_tolower(b[j - 1]));
            best = MIN(best, d[i - 1][j] + 1);
            best = MIN(best, d[i][j - 1] + 1);
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = MIN(best, d[i - 2][j - 2] + 1);
            d[i][j] = (unsigned char)best;
        }
    }
    return d[a_length][b_length];
}

const char *text_nearest(const char *word, const char *const *choices)
{
    const char *nearest = NULL;
    size_t least = SIZE_MAX;
    for (; *choices; choices++) {
        size_t distance = edit_distance(word, *choices);
        /* One slip in three letters, or a longer or shorter form, as "minimum" is of "min". */
        bool plausible = distance <= strlen(*choices) / 3 + (strlen(*choices) < 3) ||
                         g_str_has_prefix(word, *choices) ||
                         (strlen(word) >= 3 && strstr(*choices, word));
        if (plausible && distance < least) {
            nearest = *choices;
            least = distance;
        }
    }
    return nearest;
}
