/* What is valid in a config, but has no effect or not the one that was meant. */
#include "host/config/model.h"

#include "host/util/quantity.h"
#include "host/util/text.h"

#include <string.h>

/* Idle sections beyond these are only counted. Each hint costs a pass over all names. */
#define MOST_IDLE_LISTED 20

/* With more "group =" templates, no group is reported as unused: each costs a pass over them. */
#define MAX_CHECKED_TEMPLATES 50

void config_warn(struct config *config, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    g_autofree char *message = g_strdup_vprintf(format, args);
    va_end(args);
    g_ptr_array_add(config->warnings, text_printable(message));
}

static void add_printable(GStrvBuilder *messages, char *message)
{
    g_autofree char *printable = text_printable(message);
    g_strv_builder_add(messages, printable);
    g_free(message);
}

static char *hint_by_name(const char *name, const char *const *names)
{
    const char *nearest = text_nearest(name, names);
    return nearest ? g_strdup_printf("; did you mean \"%s\"?", nearest) : g_strdup("");
}

/* False for the first section that is not listed, at which the rest are counted. */
static bool is_listed(const GPtrArray *idle, guint i, const char *complaint, GStrvBuilder *messages)
{
    const struct config_section *section = idle->pdata[i];
    if (i == MOST_IDLE_LISTED)
        add_printable(messages,
                      g_strdup_printf("%s: each of %u more sections from here on %s",
                                      section->origin, idle->len - MOST_IDLE_LISTED, complaint));
    return i < MOST_IDLE_LISTED;
}

static char *hint_for_vm(const struct config_section *section, const struct identity *vms,
                         size_t count)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new_null_terminated(1, NULL, TRUE);
    if (section->conditions->len)
        return g_strdup("");
    for (size_t i = 0; i < count; i++) {
        const char *alias = identity_alias(&vms[i]);
        if (alias && config_glob_matches(section->name, alias))
            return g_strdup_printf("; did you mean [vm %s=\"%s\"]?",
                                   identity_get(&vms[i], "nova_name") ? "project=\"NAME\" nova_name"
                                                                      : "title",
                                   section->name);
        g_ptr_array_add(names, (char *)vms[i].name);
    }
    return hint_by_name(section->name, (const char *const *)names->pdata);
}

char **config_unmatched(const struct config *config, const struct identity *vms, size_t count)
{
    static const char complaint[] = "matches no VM that is running";
    g_autoptr(GHashTable) matched = g_hash_table_new(NULL, NULL);
    g_autoptr(GPtrArray) idle = g_ptr_array_new();
    g_autoptr(GStrvBuilder) messages = g_strv_builder_new();

    for (size_t i = 0; i < count; i++) {
        g_autoptr(GPtrArray) sections = config_covering(config, CONFIG_VM, &vms[i]);
        for (guint s = 0; s < sections->len; s++)
            g_hash_table_add(matched, sections->pdata[s]);
    }
    for (guint i = 0; i < config->sections->len; i++) {
        struct config_section *section = config->sections->pdata[i];
        if (section->type == CONFIG_VM && !config_section_is_every_vm(section) &&
            !g_hash_table_contains(matched, section))
            g_ptr_array_add(idle, section);
    }
    for (guint i = 0; i < idle->len && is_listed(idle, i, complaint, messages); i++) {
        const struct config_section *section = idle->pdata[i];
        g_autofree char *hint = hint_for_vm(section, vms, count);
        add_printable(messages, g_strdup_printf("%s: [%s] %s%s", section->origin, section->header,
                                                complaint, hint));
    }
    return g_strv_builder_end(messages);
}

/* Whether a "group =" line with placeholders could lead to this section. */
static bool may_be_made(const struct config_section *section, GHashTable *made_patterns)
{
    GHashTableIter iter;
    void *pattern;
    if (g_hash_table_size(made_patterns) > MAX_CHECKED_TEMPLATES)
        return true;
    g_hash_table_iter_init(&iter, made_patterns);
    while (g_hash_table_iter_next(&iter, &pattern, NULL))
        if (config_is_glob(section->name) || config_glob_matches(pattern, section->name))
            return true;
    return false;
}

static void warn_of_idle_groups(const struct config *config, GStrvBuilder *messages)
{
    static const char complaint[] = "is the group of no [vm] section";
    const struct config_key *group_key = config_key_find(CONFIG_VM, "group");
    g_autoptr(GPtrArray) names = g_ptr_array_new_null_terminated(1, NULL, TRUE);
    g_autoptr(GHashTable) patterns = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_autoptr(GHashTable) used = g_hash_table_new(NULL, NULL);
    g_autoptr(GPtrArray) idle = g_ptr_array_new();

    for (guint i = 0; i < config->sections->len; i++) {
        const struct config_setting *set =
            config_section_get(config->sections->pdata[i], group_key);
        const char *name = set ? set->value.name : NULL;
        if (name && g_regex_match(config_placeholder(), name, 0, NULL))
            g_hash_table_add(
                patterns, g_regex_replace_literal(config_placeholder(), name, -1, 0, "*", 0, NULL));
        else if (name)
            g_ptr_array_add(names, (char *)name);
    }
    for (guint i = 0; i < names->len; i++) {
        g_autoptr(GPtrArray) sections =
            config_covering(config, CONFIG_GROUP, &(struct identity){.name = names->pdata[i]});
        for (guint s = 0; s < sections->len; s++)
            g_hash_table_add(used, sections->pdata[s]);
    }
    for (guint i = 0; i < config->sections->len; i++) {
        struct config_section *section = config->sections->pdata[i];
        if (section->type == CONFIG_GROUP && !g_hash_table_contains(used, section) &&
            !may_be_made(section, patterns))
            g_ptr_array_add(idle, section);
    }
    for (guint i = 0; i < idle->len && is_listed(idle, i, complaint, messages); i++) {
        const struct config_section *section = idle->pdata[i];
        g_autofree char *hint = hint_by_name(section->name, (const char *const *)names->pdata);
        add_printable(messages, g_strdup_printf("%s: [%s] %s%s", section->origin, section->header,
                                                complaint, hint));
    }
}

static bool is_open_to_tenants(const struct config_section *section)
{
    static const char *const chosen[] = {"nova_name", IDENTITY_METADATA "instance/name", NULL};
    static const char *const given[] = {"project", "project_id", "uuid", NULL};
    bool open = false;

    for (guint i = 0; i < section->conditions->len; i++) {
        const struct config_condition *condition = config_condition_at(section, i);
        if (g_strv_contains(given, condition->key) && !config_is_glob(condition->pattern))
            return false;
        open |= g_strv_contains(chosen, condition->key);
    }
    return open;
}

/* The name of a [group] that differs from `name` in letter case alone, if none has `name` itself.
 */
static const char *find_other_case(const struct config *config, const char *name)
{
    g_autofree char *lower = g_ascii_strdown(name, -1);
    const GPtrArray *namesakes = g_hash_table_lookup(config->indexes[CONFIG_GROUP].by_name, lower);
    const char *other = NULL;

    for (guint i = 0; namesakes && i < namesakes->len; i++) {
        other = ((const struct config_section *)namesakes->pdata[i])->name;
        if (g_str_equal(other, name))
            return NULL;
    }
    return other;
}

static void warn_of_section(const struct config *config, const struct config_section *section,
                            GStrvBuilder *messages)
{
    const struct config_setting *group =
        config_section_get(section, config_key_find(CONFIG_VM, "group"));
    if (is_open_to_tenants(section))
        add_printable(messages, g_strdup_printf("%s: any tenant can give a VM this nova name, and "
                                                "so get these settings; add project=\"NAME\"",
                                                section->origin));
    if (!group || !group->value.name)
        return;
    const char *other = find_other_case(config, group->value.name);
    if (other)
        add_printable(
            messages,
            g_strdup_printf("%s: \"%s\" is not [group \"%s\"], since letter case counts in names",
                            group->origin, group->value.name, other));
    g_autofree char *rest =
        g_regex_replace_literal(config_placeholder(), group->value.name, -1, 0, "", 0, NULL);
    if (strchr(rest, '{'))
        add_printable(messages, g_strdup_printf("%s: a \"{\" in the group's name is taken as it "
                                                "is; only {project}, {project_id}, {flavor}, "
                                                "{title} and {metadata/PATH} are filled in",
                                                group->origin));
}

char *config_get_group_warning(const struct config *config, const struct config_vm *vm)
{
    if (!vm->group)
        return NULL;

    /* [group "*"] covers a misspelled name too. */
    g_autoptr(GPtrArray) covering =
        config_covering(config, CONFIG_GROUP, &(struct identity){.name = vm->group});
    for (guint i = 0; i < covering->len; i++)
        if (!g_str_equal(((const struct config_section *)covering->pdata[i])->name, "*"))
            return NULL;

    g_autoptr(GPtrArray) names = g_ptr_array_new();
    for (guint i = 0; i < config->sections->len; i++) {
        const struct config_section *section = config->sections->pdata[i];
        if (section->type == CONFIG_GROUP)
            g_ptr_array_add(names, (char *)section->name);
    }
    g_ptr_array_add(names, NULL);
    g_autofree char *hint = hint_by_name(vm->group, (const char *const *)names->pdata);
    return g_strdup_printf("group \"%s\" has no [group] section, so it has the default settings%s",
                           vm->group, hint);
}

char *config_get_min_warning(const struct config_vm *vm, uint64_t size_bytes)
{
    if (vm->policy.min.bytes <= size_bytes)
        return NULL;
    return g_strdup_printf("its min of %s exceeds its size of %s, so nothing is reclaimed from it",
                           size_text(vm->policy.min.bytes).s, size_text(size_bytes).s);
}

char **config_warnings(const struct config *config)
{
    g_autoptr(GStrvBuilder) messages = g_strv_builder_new();
    for (guint i = 0; i < config->warnings->len; i++)
        g_strv_builder_add(messages, config->warnings->pdata[i]);
    for (guint i = 0; i < config->sections->len; i++)
        warn_of_section(config, config->sections->pdata[i], messages);
    warn_of_idle_groups(config, messages);
    return g_strv_builder_end(messages);
}
