/*
 * Reads one file with inih.
 *
 * inih cuts section names at 49 bytes, is silent about empty sections, joins an indented line to
 * the one above, keeps "# comments" in values and splits long lines; only Debian's build can change
 * some of that at run time. So next_line() takes section headers itself, and gives inih each other
 * line without its comment and spare white space.
 */
#include "host/config/syntax.h"

#include "host/util/error.h"
#include "host/util/text.h"
#include "host/util/textfile.h"

#include <ini.h>
#include <string.h>

struct reader {
    struct config *config;
    const char *file;
    char **lines;
    int line; /* the one being read, from 1 */
    struct config_section *section;
    GHashTable
        *seen;   /* the origin of each key so far, by its section's header and its own number */
    bool mended; /* bytes that are not UTF-8 have been replaced */
    GError *error;
};

static const char *origin(const struct reader *reader)
{
    g_autofree char *text = g_strdup_printf("%s:%d", reader->file, reader->line);
    return g_string_chunk_insert(reader->config->strings, text);
}

static bool open_section(struct reader *reader, const char *line, GError **error)
{
    struct config *config = reader->config;
    struct config_section *section = g_new(struct config_section, 1);

    *section = (struct config_section){
        .place = config->sections->len,
        .conditions = g_array_new(FALSE, FALSE, sizeof(struct config_condition)),
        .origin = origin(reader),
        .settings = g_array_new(FALSE, FALSE, sizeof(struct config_setting)),
    };
    g_ptr_array_add(config->sections, section);
    if (!syntax_header(line, config->strings, section, error))
        return false;
    g_autofree char *bare_end = g_strconcat(" ", section->name, "]", NULL);
    if (section->name && strchr(section->name, ' ') && g_str_has_suffix(line, bare_end))
        config_warn(config, "%s: \"%s\" is taken as one name; put it in quotes if it is",
                    section->origin, section->name);
    reader->section = section;
    return config_index_add(config, section, error);
}

static bool reject_key(const struct config_section *section, const char *name, GError **error)
{
    for (enum config_section_type type = CONFIG_SECTION_TYPES; type-- > 0;) {
        if (config_key_find(type, name))
            return util_fail(error, "\"%s\" belongs under [%s%s]", name, config_section_names[type],
                             config_section_is_named(type) ? " \"NAME\"" : "");
    }
    if (!section)
        return util_fail(error, "\"%s\" comes before any section header, such as [host]", name);

    g_autofree char *hint = config_key_hint(section->type, name);
    return util_fail(error, "unknown key \"%s\" in [%s]; %s", name,
                     config_section_names[section->type], hint);
}

/* Only within one file, since overriding is what conf.d is for. */
static void warn_of_repeat(struct reader *reader, const struct config_setting *setting)
{
    char *id = g_strdup_printf("%s %td", reader->section->header, setting->key - config_keys);
    const char *earlier = g_hash_table_lookup(reader->seen, id);
    if (earlier)
        config_warn(reader->config, "%s: %s is set again on line %d, which wins", earlier,
                    setting->key->name, reader->line);
    g_hash_table_insert(reader->seen, id, (char *)setting->origin);
}

static int on_setting(void *data, G_GNUC_UNUSED const char *ini_section, const char *name,
                      const char *value)
{
    struct reader *reader = data;
    struct config_section *section = reader->section;
    struct config_setting setting = {
        .key = section ? config_key_find_in(section->type, name) : NULL,
        .origin = origin(reader),
    };
    if (!setting.key)
        return reject_key(section, name, &reader->error);

    g_autofree char *text = syntax_unquote(value ? value : "");
    const char *kept = g_string_chunk_insert(reader->config->strings, text);
    if (!config_key_parse(setting.key, kept, &setting.value, &reader->error))
        return false;

    g_autoptr(GError) doubt = NULL;
    if (!config_key_is_plain(setting.key, kept, &doubt))
        config_warn(reader->config, "%s: %s", setting.origin, doubt->message);
    warn_of_repeat(reader, &setting);

    struct config_setting *earlier = config_section_get(section, setting.key);
    if (earlier)
        *earlier = setting;
    else
        g_array_append_val(section->settings, setting);
    return true;
}

/* "min = 4G; swap = no" looks like two settings. */
static void warn_of_comment(struct reader *reader, const char *comment)
{
    g_autofree char *word = g_strstrip(g_strndup(comment + 1, strcspn(comment + 1, "=")));
    for (enum config_section_type type = 0; type < CONFIG_SECTION_TYPES; type++) {
        if (strchr(comment, '=') && config_key_find_in(type, word)) {
            config_warn(reader->config,
                        "%s: \";\" starts a comment, so %s is not set; give it a line of its own",
                        origin(reader), word);
            return;
        }
    }
}

/* Stands in for fgets(), and ends the file at the first error. */
static char *next_line(char *buffer, int size, void *data)
{
    struct reader *reader = data;
    if (reader->error || !reader->lines[reader->line])
        return NULL;
    const char *comment;
    g_autofree char *line = syntax_tidy(reader->lines[reader->line++], &comment);
    if (*line && *comment == ';')
        warn_of_comment(reader, comment);

    buffer[0] = '\0';
    if (reader->mended && strstr(line, "\uFFFD"))
        util_fail(&reader->error, "this is not UTF-8 text; save the file as UTF-8");
    else if (line[0] == '[')
        open_section(reader, line, &reader->error);
    else if (line[0] && !strpbrk(line, "=:"))
        util_fail(&reader->error, "expected \"KEY = VALUE\" or \"[SECTION]\", not \"%.60s\"", line);
    else if (g_strlcpy(buffer, line, (size_t)size) >= (size_t)size - 1)
        util_fail(&reader->error, "the key and its value are longer than %d bytes", size - 2);
    return reader->error ? NULL : buffer;
}

bool config_read(struct config *config, const char *name, GBytes *bytes, GError **error)
{
    g_autofree char *file = text_printable(name);
    size_t length = 0;
    const char *data = g_bytes_get_data(bytes, &length);

    /* A comment may be in any 8-bit encoding. UTF-16 and UTF-32 have zero bytes. */
    bool mend = length && !memchr(data, 0, length) && !g_utf8_validate_len(data, length, NULL);
    g_autofree char *mended = mend ? g_utf8_make_valid(data, (gssize)length) : NULL;
    g_autofree char *text = mended ? textfile_decode(file, mended, strlen(mended), error)
                                   : textfile_decode(file, data, length, error);
    if (!text)
        return false;
    g_ptr_array_add(config->files, g_strdup(name));

    g_auto(GStrv) lines = g_strsplit_set(text, "\n", -1);
    g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    struct reader reader = {
        .config = config, .file = file, .lines = lines, .seen = seen, .mended = mend};
    int bad_line = ini_parse_stream(next_line, &reader, on_setting, &reader);
    g_autoptr(GError) why = reader.error;
    if (why)
        return util_fail(error, "%s: %s", origin(&reader), why->message);
    return bad_line == 0 || util_fail(error, "%s:%d: expected \"KEY = VALUE\"", file, bad_line);
}
