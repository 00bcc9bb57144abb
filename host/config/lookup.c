/* Which sections speak of a VM or a group. */
#include "host/config/model.h"

#include "host/util/error.h"

#include <fnmatch.h>
#include <locale.h>
#include <string.h>

struct config_setting *config_section_get(const struct config_section *section,
                                          const struct config_key *key)
{
    for (guint i = 0; i < section->settings->len; i++)
        if (config_setting_at(section, i)->key == key)
            return config_setting_at(section, i);
    return NULL;
}

const struct config_setting *config_last_setting(const GPtrArray *sections,
                                                 const struct config_key *key)
{
    const struct config_setting *setting = NULL;
    for (guint i = sections->len; i > 0 && !setting; i--)
        setting = config_section_get(sections->pdata[i - 1], key);
    return setting;
}

void config_section_apply(const struct config_section *section, void *record)
{
    for (guint i = 0; i < section->settings->len; i++) {
        const struct config_setting *setting = config_setting_at(section, i);
        if (setting->key->section == section->type)
            config_key_set(setting->key, record, setting->value);
    }
}

char *config_tag_key(const char *word, GError **error)
{
    static const char *const keys[] = {"name",      "uuid",          "title",
                                       "nova_name", "project",       "project_id",
                                       "flavor",    "metadata/PATH", NULL};
    if (g_str_has_prefix(word, IDENTITY_METADATA))
        return g_strdup(word);
    g_autofree char *plain = g_strdelimit(g_ascii_strdown(word, -1), "-:", '_');
    if (g_strv_contains(keys, plain))
        return g_steal_pointer(&plain);
    g_autofree char *hint = config_hint(plain, keys);
    util_fail(error, "VMs cannot be matched by \"%s\"; %s", word, hint);
    return NULL;
}

/* There is no {nova_name}, with which a tenant would choose its own group. */
const GRegex *config_placeholder(void)
{
    static GRegex *regex;
    static gsize made;
    if (g_once_init_enter(&made)) {
        regex = g_regex_new("\\{(project|project_id|flavor|title|metadata/[^{}]+)\\}", 0, 0, NULL);
        g_once_init_leave(&made, 1);
    }
    return regex;
}

/* In UTF-8 whatever the locale, so that "?" is one character for ballastd and ballastctl alike. */
bool config_glob_matches(const char *pattern, const char *name)
{
    static locale_t utf8, ascii;
    static gsize made;
    if (g_once_init_enter(&made)) {
        utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
        ascii = newlocale(LC_CTYPE_MASK, "C", (locale_t)0);
        g_once_init_leave(&made, 1);
    }
    if (g_str_equal(pattern, name))
        return true;
    /* fnmatch() is several times faster in a single-byte locale. */
    locale_t before = uselocale(g_str_is_ascii(pattern) && g_str_is_ascii(name) ? ascii : utf8);
    bool matches = fnmatch(pattern, name, 0) == 0;
    uselocale(before);
    return matches;
}

static bool condition_holds(const struct config_condition *condition, const struct identity *vm)
{
    const char *first = identity_get(vm, condition->key);
    if (first && config_glob_matches(condition->pattern, first))
        return true;
    for (const char *const *tag = vm->tags; first && tag && *tag; tag++) {
        const char *value = identity_tag_value(*tag, condition->key);
        if (value && config_glob_matches(condition->pattern, value))
            return true;
    }
    return false;
}

/* Wildcards are for the name alone: "d*" must not match one UUID in sixteen. */
static bool section_covers(const struct config_section *section, const struct identity *subject)
{
    if (section->name && !(subject->name && config_glob_matches(section->name, subject->name)) &&
        !(subject->uuid && g_ascii_strcasecmp(section->name, subject->uuid) == 0))
        return false;
    for (guint i = 0; i < section->conditions->len; i++)
        if (!condition_holds(config_condition_at(section, i), subject))
            return false;
    return true;
}

GPtrArray *config_covering(const struct config *config, enum config_section_type type,
                           const struct identity *subject)
{
    g_autoptr(GPtrArray) candidates = config_index_find_candidates(&config->indexes[type], subject);
    GPtrArray *sections = g_ptr_array_new();

    for (guint i = 0; i < candidates->len; i++)
        if (section_covers(candidates->pdata[i], subject))
            g_ptr_array_add(sections, candidates->pdata[i]);
    return sections;
}

void config_apply(const struct config *config, enum config_section_type type, const char *name,
                  void *record)
{
    g_autoptr(GPtrArray) sections = config_covering(config, type, &(struct identity){.name = name});
    for (guint i = 0; i < sections->len; i++)
        config_section_apply(sections->pdata[i], record);
}

const char *const *config_files(const struct config *config)
{
    return (const char *const *)config->files->pdata;
}

const struct config_settings *config_settings(const struct config *config)
{
    return &config->settings;
}

struct group_policy config_group(const struct config *config, const char *group_name)
{
    struct group_policy group = config->group_defaults;
    config_apply(config, CONFIG_GROUP, group_name, &group);
    return group;
}

const char *config_origin(const struct config *config, const char *section, const char *name,
                          const char *key)
{
    enum config_section_type type = 0;
    while (!g_str_equal(config_section_names[type], section))
        type++;
    g_autoptr(GPtrArray) sections = config_covering(config, type, &(struct identity){.name = name});
    const struct config_setting *setting =
        config_last_setting(sections, config_key_find(type, key));
    return setting ? setting->origin : NULL;
}
