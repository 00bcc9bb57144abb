/*
 * The canonical form: [host], [clock], [agent], each named group and [vm "*"] with every key. The
 * other sections have the keys that they set, and keep their order: groups with wildcards go before
 * the named ones, and [vm] sections last.
 */
#include "host/config/model.h"

#include "host/util/text.h"

struct printer {
    /* `section` is NULL for one that has no name. */
    void (*section)(void *out, enum config_section_type type, const struct config_section *section);
    void (*setting)(void *out, const char *prefix, const struct config_key *key,
                    union config_value value);
    void *out;
};

/* Every key of `record`, if there is one, and the others that `sections` set. */
static void print_keys(const struct printer *printer, enum config_section_type type,
                       const void *record, const GPtrArray *sections)
{
    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        const struct config_setting *set = sections ? config_last_setting(sections, key) : NULL;
        const char *prefix = key->section == type ? "" : CONFIG_MEMBER_PREFIX;
        if (record && key->section == type)
            printer->setting(printer->out, prefix, key, config_key_get(key, record));
        else if (set)
            printer->setting(printer->out, prefix, key, set->value);
    }
}

static void print_as_written(const struct printer *printer, const struct config_section *section)
{
    g_autoptr(GPtrArray) alone = g_ptr_array_new();
    g_ptr_array_add(alone, (void *)section);
    printer->section(printer->out, section->type, section);
    print_keys(printer, section->type, NULL, alone);
}

static void print_groups(const struct printer *printer, const struct config *config)
{
    const GPtrArray *globs = config->indexes[CONFIG_GROUP].others;
    g_autoptr(GHashTable) seen = g_hash_table_new(g_str_hash, g_str_equal);

    for (guint i = 0; i < globs->len; i++)
        print_as_written(printer, globs->pdata[i]);
    for (guint i = 0; i < config->sections->len; i++) {
        const struct config_section *section = config->sections->pdata[i];
        if (section->type != CONFIG_GROUP || config_is_glob(section->name) ||
            !g_hash_table_add(seen, (char *)section->name))
            continue;
        struct group_policy group = config_group(config, section->name);
        g_autoptr(GPtrArray) sections =
            config_covering(config, CONFIG_GROUP, &(struct identity){.name = section->name});
        printer->section(printer->out, CONFIG_GROUP, section);
        print_keys(printer, CONFIG_GROUP, &group, sections);
    }
}

/* "group = {project}" leaves the earlier group to a VM that has no project. */
static bool may_skip_group(const struct config_section *section)
{
    const struct config_setting *group =
        config_section_get(section, config_key_find(CONFIG_VM, "group"));
    return group && group->value.name &&
           g_regex_match(config_placeholder(), group->value.name, 0, NULL);
}

static void print_vms(const struct printer *printer, const struct config *config)
{
    /* A [vm "*"] that follows a narrower section overrides it, so only leading ones are merged. */
    struct config_vm every = config->vm_defaults;
    guint i = 0;
    for (; i < config->sections->len; i++) {
        const struct config_section *section = config->sections->pdata[i];
        if (config_section_is_every_vm(section) && !may_skip_group(section))
            config_section_apply(section, &every);
        else if (section->type == CONFIG_VM)
            break;
    }
    printer->section(printer->out, CONFIG_VM,
                     &(struct config_section){.name = "*", .header = "vm \"*\""});
    print_keys(printer, CONFIG_VM, &every, NULL);

    for (; i < config->sections->len; i++) {
        const struct config_section *section = config->sections->pdata[i];
        if (section->type == CONFIG_VM)
            print_as_written(printer, section);
    }
}

static void print_config(const struct printer *printer, const struct config *config)
{
    for (enum config_section_type type = 0; type < CONFIG_SECTION_TYPES; type++) {
        if (config_section_is_named(type))
            continue;
        printer->section(printer->out, type, NULL);
        print_keys(printer, type, &config->settings, NULL);
    }
    print_groups(printer, config);
    print_vms(printer, config);
}

static void text_section(void *out, enum config_section_type type,
                         const struct config_section *section)
{
    GString *text = out;
    g_string_append_printf(text, "%s[%s]\n", text->len ? "\n" : "",
                           section ? section->header : config_section_names[type]);
}

static void text_setting(void *out, const char *prefix, const struct config_key *key,
                         union config_value value)
{
    g_autofree char *text = config_key_to_text(key, value);
    g_string_append_printf(out, "%s%s = %s\n", prefix, key->name, text);
}

char *config_to_text(const struct config *config)
{
    GString *text = g_string_new(NULL);
    print_config(&(struct printer){text_section, text_setting, text}, config);
    return g_string_free(text, FALSE);
}

struct json_out {
    json_t *root;
    json_t *section;
};

static json_t *conditions_json(const struct config_section *section)
{
    json_t *match = json_object();
    for (guint i = 0; i < section->conditions->len; i++) {
        const struct config_condition *condition = config_condition_at(section, i);
        json_object_set_new(match, condition->key, text_json(condition->pattern));
    }
    return match;
}

static void json_section(void *data, enum config_section_type type,
                         const struct config_section *section)
{
    struct json_out *out = data;
    out->section = json_object();
    if (!section) {
        json_object_set_new(out->root, config_section_names[type], out->section);
        return;
    }
    json_object_set_new(out->section, "name", text_json(section->name));
    if (section->conditions && section->conditions->len)
        json_object_set_new(out->section, "match", conditions_json(section));
    json_array_append_new(json_object_get(out->root, type == CONFIG_VM ? "vms" : "groups"),
                          out->section);
}

static void json_setting(void *data, const char *prefix, const struct config_key *key,
                         union config_value value)
{
    struct json_out *out = data;
    g_autofree char *name =
        g_strconcat(prefix, key->name, key->type == &config_type_duration ? "_ms" : "", NULL);
    json_object_set_new(out->section, name, config_key_to_json(key, value));
}

json_t *config_to_json(const struct config *config)
{
    struct json_out out = {
        .root = json_pack("{si sn sn sn s[] s[]}", "version", 1, "host", "clock", "agent", "groups",
                          "vms"),
    };
    print_config(&(struct printer){json_section, json_setting, &out}, config);
    return out.root;
}
