/* A VM's settings, from its sections, its group and its own metadata. */
#include "host/config/model.h"

#include "host/util/error.h"
#include "host/util/text.h"

#include <string.h>

/* One that is being worked out. */
struct draft {
    const struct config *config;
    const struct identity *identity;
    struct config_vm vm;
    bool particular[CONFIG_KEYS_MOST]; /* set for this VM, so that its group has no say */
};

/* The name with each {KEY} filled in, or NULL if the VM lacks one of those. */
static const char *fill_in(const struct draft *draft, const char *name)
{
    g_auto(GStrv) parts = g_regex_split(config_placeholder(), name, 0);
    g_autoptr(GString) filled = g_string_new(NULL);

    for (size_t i = 0; parts[i]; i++) {
        const char *part = i % 2 ? identity_get(draft->identity, parts[i]) : parts[i];
        if (!part)
            return NULL;
        g_string_append(filled, part);
    }
    return filled->len ? g_string_chunk_insert_const(draft->config->strings, filled->str) : NULL;
}

static void take(struct draft *draft, const struct config_setting *setting, bool particular)
{
    union config_value value = setting->value;
    if (setting->key->type == &config_type_name && value.name) {
        value.name = fill_in(draft, value.name);
        if (!value.name)
            return;
    }
    config_key_set(setting->key, &draft->vm, value);
    draft->vm.origins[setting->key - config_keys] = setting->origin;
    draft->particular[setting->key - config_keys] = particular;
}

static void take_sections(struct draft *draft)
{
    g_autoptr(GPtrArray) sections = config_covering(draft->config, CONFIG_VM, draft->identity);
    for (guint i = 0; i < sections->len; i++) {
        const struct config_section *section = sections->pdata[i];
        for (guint s = 0; s < section->settings->len; s++)
            take(draft, config_setting_at(section, s), !config_section_is_every_vm(section));
    }
}

static void take_group_defaults(struct draft *draft)
{
    g_autoptr(GPtrArray) sections =
        config_covering(draft->config, CONFIG_GROUP, &(struct identity){.name = draft->vm.group});
    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        const struct config_setting *setting = config_last_setting(sections, key);
        if (setting && key->section == CONFIG_VM && !draft->particular[key - config_keys])
            take(draft, setting, false);
    }
}

static const struct config_key *find_key(const char *name, GError **error)
{
    const struct config_key *key = config_key_find(CONFIG_VM, name);
    if (key)
        return key;
    g_autofree char *hint = config_key_hint(CONFIG_VM, name);
    util_fail(error, "\"%s\" is not a setting of a VM; %s", name, hint);
    return NULL;
}

/* Reads "KEY=VALUE". A name in the result points into `text`. */
static bool parse_assignment(const char *text, struct config_setting *setting, GError **error)
{
    const char *equals = strchr(text, '=');
    if (!equals) {
        util_fail(error, "expected KEY=VALUE, such as min=2G, not \"%s\"", text);
        return false;
    }
    g_autofree char *name = g_strndup(text, (size_t)(equals - text));
    setting->key = find_key(name, error);
    return setting->key && config_key_parse(setting->key, equals + 1, &setting->value, error) &&
           config_key_is_plain(setting->key, equals + 1, error);
}

/* False, with no error, for a tag that is no setting. */
static bool parse_tag(const char *tag, struct config_setting *setting, GError **error)
{
    const char *unknown = identity_tag_value(tag, "policy_namespace");
    if (unknown)
        util_fail(error, "this Ballast does not know the namespace %s", unknown);
    else if (identity_tag_value(tag, "policy"))
        util_fail(error, "settings are attributes, as in <policy min=\"2G\"/>, not text");
    return g_str_has_prefix(tag, IDENTITY_POLICY) &&
           parse_assignment(tag + strlen(IDENTITY_POLICY), setting, error);
}

struct config_vm config_vm_of(const struct config *config, const struct identity *identity)
{
    struct draft draft = {.config = config, .identity = identity, .vm = config->vm_defaults};

    take_sections(&draft);
    for (const char *const *tag = identity->tags; tag && *tag; tag++) {
        struct config_setting setting = {.origin = CONFIG_ORIGIN_METADATA};
        if (parse_tag(*tag, &setting, NULL))
            take(&draft, &setting, true);
    }
    if (draft.vm.group)
        take_group_defaults(&draft);
    draft.vm.policy.balloon = draft.vm.balloon != PERMISSION_NO;
    draft.vm.policy.suspend = draft.vm.suspend != PERMISSION_NO;
    return draft.vm;
}

struct config_vm config_vm(const struct config *config, const char *vm_name)
{
    return config_vm_of(config, &(struct identity){.name = vm_name});
}

const char *config_vm_origin(const struct config_vm *vm, const char *key)
{
    return vm->origins[config_key_find(CONFIG_VM, key) - config_keys];
}

char *config_vm_changes(const struct config_vm *before, const struct config_vm *after)
{
    GString *list = g_string_new(NULL);
    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        if (key->section != CONFIG_VM)
            continue;
        g_autofree char *was = config_key_to_text(key, config_key_get(key, before));
        g_autofree char *is = config_key_to_text(key, config_key_get(key, after));
        if (!g_str_equal(was, is))
            g_string_append_printf(list, "%s%s = %s", list->len ? ", " : "", key->name, is);
    }
    return g_string_free(list, list->len == 0);
}

char *config_metadata_trouble(const struct identity *identity)
{
    g_autoptr(GError) first = NULL;
    unsigned count = 0;

    for (const char *const *tag = identity->tags; tag && *tag; tag++) {
        struct config_setting setting;
        g_autoptr(GError) error = NULL;
        parse_tag(*tag, &setting, &error);
        if (error && !count++)
            first = g_steal_pointer(&error);
    }
    if (count > 1)
        return g_strdup_printf("%u settings in its metadata are ignored; the first: %s", count,
                               first->message);
    return first ? g_strdup_printf("a setting in its metadata is ignored: %s", first->message)
                 : NULL;
}

char *config_check_set(const char *assignment, GError **error)
{
    struct config_setting setting = {0};
    if (!parse_assignment(assignment, &setting, error))
        return NULL;
    return g_strconcat(setting.key->name, strchr(assignment, '='), NULL);
}

char *config_check_unset(const struct identity *identity, const char *name, GError **error)
{
    g_autofree char *tag = g_strconcat(IDENTITY_POLICY, name, NULL);
    if (strchr(name, '=')) {
        util_fail(error, "unset takes keys without values, not \"%s\"", name);
        return NULL;
    }
    if (!config_key_find(CONFIG_VM, name) && identity_get(identity, tag))
        return g_strdup(name);
    const struct config_key *key = find_key(name, error);
    return key ? g_strdup(key->name) : NULL;
}
