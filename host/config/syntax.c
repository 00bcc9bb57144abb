#include "host/config/syntax.h"

#include "host/util/error.h"
#include "host/util/text.h"
#include "src/units.h"

#include <string.h>

/* Word processors and web pages turn straight quotes into those of the writer's language. */
static const char *const quotes[][2] = {
    {"\"", "\""}, {"'", "'"}, {"“", "”"}, {"‘", "’"}, {"„", "“"}, {"„", "”"},
    {"”", "”"},   {"‚", "‘"}, {"«", "»"}, {"»", "«"}, {"‹", "›"}, {"「", "」"},
};

/* French sets its quotes off with spaces. */
static void strip_spaces(const char **start, const char **end)
{
    while (*start < *end && g_unichar_isspace(g_utf8_get_char(*start)))
        *start = g_utf8_next_char(*start);
    while (*start < *end && g_unichar_isspace(g_utf8_get_char(g_utf8_prev_char(*end))))
        *end = g_utf8_prev_char(*end);
}

/* If `text` opens a quote that it also closes, gives what is inside and returns what follows. */
static const char *skip_quoted(const char *text, char **inside)
{
    for (size_t i = 0; i < COUNT_OF(quotes); i++) {
        if (!g_str_has_prefix(text, quotes[i][0]))
            continue;
        const char *start = text + strlen(quotes[i][0]);
        const char *end = strstr(start, quotes[i][1]);
        if (!end)
            continue;
        const char *rest = end + strlen(quotes[i][1]);
        if (g_str_has_prefix(text, "«"))
            strip_spaces(&start, &end);
        if (inside)
            *inside = g_strndup(start, (size_t)(end - start));
        return rest;
    }
    return NULL;
}

char *syntax_unquote(const char *text)
{
    g_autofree char *inside = NULL;
    const char *rest = skip_quoted(text, &inside);
    return rest && !*rest ? g_steal_pointer(&inside) : g_strdup(text);
}

char *syntax_tidy(const char *line, const char **comment)
{
    GString *out = g_string_new(NULL);
    while (*line && *line != '#' && *line != ';') {
        const char *quoted_end = skip_quoted(line, NULL);
        const char *next = quoted_end ? quoted_end : g_utf8_next_char(line);
        if (!g_unichar_isspace(g_utf8_get_char(line)))
            g_string_append_len(out, line, next - line);
        else if (out->len > 0 && out->str[out->len - 1] != ' ')
            g_string_append_c(out, ' ');
        line = next;
    }
    *comment = line;
    return g_strchomp(g_string_free(out, FALSE));
}

static bool has_quote_at_an_end(const char *word)
{
    for (size_t i = 0; i < COUNT_OF(quotes); i++)
        if (g_str_has_prefix(word, quotes[i][0]) || g_str_has_suffix(word, quotes[i][1]))
            return true;
    return *word == '`';
}

/* Takes a quoted string, or else the text up to one of `stops`. */
static char *take_word(const char **cursor, const char *stops, GError **error)
{
    g_autofree char *word = NULL;
    const char *rest = skip_quoted(*cursor, &word);
    if (!rest)
        word = g_strndup(*cursor, strcspn(*cursor, stops));
    *cursor = rest ? rest : *cursor + strlen(word);

    g_autofree char *printable = text_printable(word);
    if (!strchr(word, '"') && g_str_equal(printable, word) && (rest || !has_quote_at_an_end(word)))
        return g_steal_pointer(&word);
    util_fail(error, "the name %s has a stray quote or an invisible character", word);
    return NULL;
}

/* The length of the KEY if `text` starts with "KEY=", or else 0. */
static size_t key_length(const char *text)
{
    const char *end = text;
    while (*end && (g_unichar_isalnum(g_utf8_get_char(end)) || strchr("/_-.:", *end)))
        end = g_utf8_next_char(end);
    return end[*end == ' '] == '=' ? (size_t)(end - text) : 0;
}

static bool take_condition(const char **cursor, GStringChunk *strings,
                           struct config_section *section, GError **error)
{
    g_autofree char *word = g_strndup(*cursor, key_length(*cursor));
    g_autofree char *key = config_tag_key(word, error);
    if (!key)
        return false;
    *cursor = strchr(*cursor, '=') + 1;
    *cursor += **cursor == ' ';
    g_autofree char *pattern = take_word(cursor, " ,", error);
    if (!pattern)
        return false;
    if (!*pattern)
        return util_fail(error, "%s needs a value, as in %s=\"*\"", key, key);
    for (guint i = 0; i < section->conditions->len; i++)
        if (g_str_equal(config_condition_at(section, i)->key, key))
            return util_fail(error, "%s is there twice; write a section for each value", key);

    g_autofree char *lower = g_ascii_strdown(pattern, -1);
    struct config_condition condition = {
        g_string_chunk_insert(strings, key),
        g_string_chunk_insert(strings, g_str_equal(key, "uuid") ? lower : pattern),
    };
    g_array_append_val(section->conditions, condition);
    return true;
}

static bool take_name(const char **cursor, GStringChunk *strings, struct config_section *section,
                      GError **error)
{
    const char *word = config_section_names[section->type];
    if (**cursor == '=' || **cursor == ':')
        return util_fail(error, "a header has no \"%c\" before its name: write [%s \"NAME\"]",
                         **cursor, word);
    g_autofree char *name = take_word(cursor, strchr(*cursor, '=') ? " ," : ",", error);
    if (!name)
        return false;
    if (!*name)
        return util_fail(error, "[%s] needs a name, as in [%s \"%s\"]", word, word,
                         section->type == CONFIG_VM ? "*" : "web");
    if (section->type == CONFIG_GROUP && g_ascii_strcasecmp(name, "none") == 0)
        return util_fail(error, "a group cannot be called \"none\", which means no group");
    section->name = g_string_chunk_insert(strings, name);
    return true;
}

/* What follows the section's type: a name, conditions, or both. */
static bool take_subject(const char *rest, GStringChunk *strings, struct config_section *section,
                         GError **error)
{
    if (section->type != CONFIG_VM && key_length(rest))
        return util_fail(error, "only [vm] has filters; for a group of each project, give the "
                                "VMs \"group = project-{project}\"");
    if (key_length(rest))
        section->name = "*";
    else if (!take_name(&rest, strings, section, error))
        return false;

    while (*(rest += strspn(rest, " ,"))) {
        if (section->type != CONFIG_VM || !key_length(rest))
            return util_fail(error,
                             "a section has one name, which may have wildcards; write "
                             "another section for %s, or put the whole name in quotes",
                             rest);
        if (!take_condition(&rest, strings, section, error))
            return false;
    }
    return true;
}

static const char *spell_header(GStringChunk *strings, const struct config_section *section)
{
    g_autoptr(GString) text = g_string_new(config_section_names[section->type]);
    if (section->name && !(section->conditions->len && g_str_equal(section->name, "*")))
        g_string_append_printf(text, " \"%s\"", section->name);
    for (guint i = 0; i < section->conditions->len; i++) {
        const struct config_condition *condition = config_condition_at(section, i);
        g_string_append_printf(text, " %s=\"%s\"", condition->key, condition->pattern);
    }
    return g_string_chunk_insert(strings, text->str);
}

bool syntax_header(const char *line, GStringChunk *strings, struct config_section *section,
                   GError **error)
{
    if (!g_str_has_suffix(line, "]"))
        return util_fail(error, "a section header ends with \"]\", and has its line to itself");
    g_autofree char *inside = g_strstrip(g_strndup(line + 1, strlen(line) - 2));
    const char *rest = inside;
    while (*rest && !strchr(" \"'=:", *rest) && !skip_quoted(rest, NULL))
        rest = g_utf8_next_char(rest);
    g_autofree char *word = g_ascii_strdown(inside, rest - inside);
    rest += *rest == ' ';

    enum config_section_type type = 0;
    while (type < CONFIG_SECTION_TYPES && strcmp(word, config_section_names[type]) != 0)
        type++;
    if (type == CONFIG_SECTION_TYPES) {
        g_autofree char *hint = config_hint(word, config_section_names);
        return util_fail(error, "unknown section \"%s\"; %s", word, hint);
    }
    section->type = type;
    if (!config_section_is_named(type) && *rest)
        return util_fail(error, "[%s] takes no name", word);
    if (config_section_is_named(type) && !take_subject(rest, strings, section, error))
        return false;
    section->header = spell_header(strings, section);
    return true;
}
