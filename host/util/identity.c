#include "host/util/identity.h"

#include "host/util/text.h"

#include <gio/gio.h>
#include <string.h>

/* Enough for the error to show which is meant, on a host where hundreds are called "test". */
#define MOST_LISTED 10

const char *identity_tag_value(const char *tag, const char *key)
{
    size_t length = strlen(key);
    return strncmp(tag, key, length) == 0 && tag[length] == '=' ? tag + length + 1 : NULL;
}

const char *identity_get(const struct identity *vm, const char *key)
{
    const char *value = g_str_equal(key, "name")   ? vm->name
                        : g_str_equal(key, "uuid") ? vm->uuid
                                                   : NULL;
    for (const char *const *tag = vm->tags; !value && tag && *tag; tag++)
        value = identity_tag_value(*tag, key);
    return value;
}

const char *identity_alias(const struct identity *vm)
{
    const char *nova_name = identity_get(vm, "nova_name");
    return nova_name ? nova_name : identity_get(vm, "title");
}

/* A tenant must not stand in for a VM that has left, by taking its UUID or nova's name for it. */
static bool is_reserved(const char *name)
{
    static const char nova_prefix[] = "instance-";
    const size_t digits = 8;
    if (!g_str_has_prefix(name, nova_prefix))
        return g_uuid_string_is_valid(name);
    name += strlen(nova_prefix);
    return strlen(name) == digits && strspn(name, "0123456789abcdef") == digits;
}

enum identity_match identity_is_called(const struct identity *vm, const char *wanted)
{
    if (g_str_equal(vm->name, wanted) || (vm->uuid && g_ascii_strcasecmp(vm->uuid, wanted) == 0))
        return IDENTITY_EXACT;
    bool alias = g_strcmp0(identity_get(vm, "title"), wanted) == 0 ||
                 g_strcmp0(identity_get(vm, "nova_name"), wanted) == 0;
    return alias && !is_reserved(wanted) ? IDENTITY_ALIAS : IDENTITY_OTHER;
}

char *identity_describe(const struct identity *vm)
{
    const char *alias = identity_alias(vm);
    const char *project = identity_get(vm, "project");
    if (alias && project)
        return g_strdup_printf("%s (%s, project %s)", vm->name, alias, project);
    return alias ? g_strdup_printf("%s (%s)", vm->name, alias) : g_strdup(vm->name);
}

static void fail_not_found(const struct identity *vms, size_t count, const char *wanted,
                           const char *noun, GError **error)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new_null_terminated(1, NULL, TRUE);
    for (size_t i = 0; i < count; i++) {
        const char *alias = identity_alias(&vms[i]);
        g_ptr_array_add(names, (char *)vms[i].name);
        if (alias && !is_reserved(alias))
            g_ptr_array_add(names, (char *)alias);
    }
    const char *nearest = text_nearest(wanted, (const char *const *)names->pdata);
    g_autofree char *hint = nearest ? g_strdup_printf("; did you mean \"%s\"?", nearest) : NULL;
    g_set_error(error, G_IO_ERROR, G_IO_ERROR_NOT_FOUND, "no %s is called \"%s\"%s", noun, wanted,
                hint ? hint : "");
}

int identity_find(const struct identity *vms, size_t count, const char *wanted, const char *noun,
                  GError **error)
{
    g_autoptr(GString) list = g_string_new(NULL);
    unsigned aliases = 0;
    int found = -1;

    for (size_t i = 0; i < count; i++) {
        enum identity_match match = identity_is_called(&vms[i], wanted);
        if (match == IDENTITY_EXACT)
            return (int)i;
        if (match == IDENTITY_OTHER || ++aliases > MOST_LISTED)
            continue;
        g_autofree char *description = identity_describe(&vms[i]);
        g_string_append_printf(list, "%s%s", list->len ? ", " : "", description);
        found = (int)i;
    }
    if (aliases == 1)
        return found;
    if (aliases)
        g_set_error(error, G_IO_ERROR, G_IO_ERROR_INVALID_ARGUMENT,
                    "%u VMs are called \"%s\": %s%s; give the name or the UUID of one", aliases,
                    wanted, list->str, aliases > MOST_LISTED ? " and more" : "");
    else
        fail_not_found(vms, count, wanted, noun, error);
    return -1;
}
