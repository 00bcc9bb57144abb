/* The commands that change VMs: hold, release, set and unset. Each checks all before it does any.
 */
#include "host/daemon/daemon.h"
#include "host/util/error.h"
#include "host/util/log.h"

#define MOST_HOLD_DAYS 366
#define DAY_MS         INT64_C(86400000)

/* A VM that has stopped or left keeps its hold. One that runs here and is held comes first. */
static struct state_vm *find_absent_hold(const struct daemon *daemon, const char *name)
{
    const struct guest *guest = guests_find(daemon, name, NULL);
    g_autoptr(GPtrArray) entries = state_list(record_state(daemon->record));

    if (!name ||
        (guest && act_effects(guest->target).held &&
         identity_is_called(&(struct identity){guest->vm->name, guest->vm->uuid, NULL}, name)))
        return NULL;
    for (guint i = 0; i < entries->len; i++) {
        struct state_vm *entry = entries->pdata[i];
        if (entry->held && !g_hash_table_contains(daemon->guests_by_uuid, entry->uuid) &&
            identity_is_called(&(struct identity){entry->name, entry->uuid, NULL}, name))
            return entry;
    }
    return NULL;
}

static bool add_named(struct daemon *daemon, const json_t *name, bool held, GPtrArray *entries,
                      GError **error)
{
    struct state_vm *entry = held ? NULL : find_absent_hold(daemon, json_string_value(name));
    struct guest *guest = entry ? NULL : guests_find(daemon, json_string_value(name), error);
    if (guest)
        entry = act_entry(guest->target);
    if (entry && !g_ptr_array_find(entries, entry, NULL))
        g_ptr_array_add(entries, entry);
    return entry;
}

static bool add_all(struct daemon *daemon, bool held, GPtrArray *entries, GError **error)
{
    g_autoptr(GPtrArray) recorded = state_list(record_state(daemon->record));
    if (held && !guests_check_list(daemon, error))
        return false;
    for (guint i = 0; held && i < daemon->guests->len; i++)
        g_ptr_array_add(entries, act_entry(((struct guest *)daemon->guests->pdata[i])->target));
    for (guint i = 0; !held && i < recorded->len; i++)
        if (((struct state_vm *)recorded->pdata[i])->held)
            g_ptr_array_add(entries, recorded->pdata[i]);
    return true;
}

static void change_holds(struct daemon *daemon, const json_t *request, struct hold hold,
                         struct control_peer *peer, GError **error)
{
    const json_t *names = json_object_get(request, "vms");
    bool all = json_is_true(json_object_get(request, "all"));
    g_autoptr(GPtrArray) entries = g_ptr_array_new();
    bool found = true;

    if (all)
        found = add_all(daemon, hold.held, entries, error);
    else if (!json_array_size(names))
        found = add_named(daemon, json_object_get(request, "vm"), hold.held, entries, error);
    for (size_t i = 0; found && i < json_array_size(names); i++)
        found = add_named(daemon, json_array_get(names, i), hold.held, entries, error);
    if (found)
        hold_change(daemon, entries, hold, all, peer);
}

json_t *steer_hold(struct control_peer *peer, json_t *request, void *daemon, GError **error)
{
    const json_t *span = json_object_get(request, "for_ms");
    json_int_t for_ms = json_integer_value(span);
    struct hold hold = {.held = true};

    if (span && (for_ms <= 0 || for_ms > MOST_HOLD_DAYS * DAY_MS)) {
        util_fail(error, "a hold lasts more than 0 and at most %dd; without --for it has no end",
                  MOST_HOLD_DAYS);
        return NULL;
    }
    if (span)
        hold.until_s = (g_get_real_time() / 1000 + for_ms + 999) / 1000;
    change_holds(daemon, request, hold, peer, error);
    return NULL;
}

json_t *steer_release(struct control_peer *peer, json_t *request, void *daemon, GError **error)
{
    change_holds(daemon, request, (struct hold){0}, peer, error);
    return NULL;
}

/* A set or an unset that waits for libvirt. */
struct edit {
    struct daemon *daemon;
    const char *verb;
    char *operands;
    uint64_t deferral;
};

static json_t *own_settings_json(const struct identity *vm)
{
    json_t *settings = json_object();
    for (const char *const *tag = vm->tags; *tag; tag++) {
        if (!g_str_has_prefix(*tag, IDENTITY_POLICY))
            continue;
        g_auto(GStrv) parts = g_strsplit(*tag + strlen(IDENTITY_POLICY), "=", 2);
        json_object_set_new(settings, parts[0], text_json(parts[1]));
    }
    return settings;
}

/* Returns NULL, or all warnings about the settings in the VM's metadata, as one new string. */
static char *join_warnings(const struct vm *vm)
{
    bool sets_min = g_strcmp0(config_vm_origin(&vm->config, "min"), CONFIG_ORIGIN_METADATA) == 0;
    bool sets_group =
        g_strcmp0(config_vm_origin(&vm->config, "group"), CONFIG_ORIGIN_METADATA) == 0;
    char *warnings[] = {
        g_strdup(vm->policy_trouble),
        sets_min ? config_get_min_warning(&vm->config, vm->facts->memory_bytes) : NULL,
        sets_group ? config_get_group_warning(vm->host->config, &vm->config) : NULL,
    };
    GString *text = g_string_new(NULL);

    for (size_t i = 0; i < G_N_ELEMENTS(warnings); i++) {
        if (warnings[i])
            g_string_append_printf(text, "%s%s", text->len ? "; " : "", warnings[i]);
        g_free(warnings[i]);
    }
    return g_string_free(text, text->len == 0);
}

static void on_edited(const struct vm *vm, void *data, const GError *error)
{
    g_autofree struct edit *edit = data;
    g_autofree char *operands = edit->operands;
    g_autoptr(json_t) reply = NULL;

    if (!error) {
        struct identity identity = vm_identity(vm);
        g_autofree char *who = identity_describe(&identity);
        g_autofree char *line = g_strdup_printf("%s: %s %s", who, edit->verb, operands);
        g_autofree char *warning = join_warnings(vm);
        log_say(LOG_NOTICE, vm->name, "ballastctl %s %s", edit->verb, operands);
        reply = json_pack("{s:o, s:o, s:o, s:o, s:o}", "message", text_json(line), "name",
                          text_json(vm->name), "uuid", text_json(vm->uuid), "settings",
                          own_settings_json(&identity), "warning", text_json(warning));
    }
    control_server_answer(edit->daemon->control, edit->deferral, reply, error);
}

static char **check_operands(const struct vm *vm, const json_t *operands, bool set, GError **error)
{
    g_autoptr(GStrvBuilder) changes = g_strv_builder_new();
    struct identity identity = vm_identity(vm);

    for (size_t i = 0; i < MAX(json_array_size(operands), 1); i++) {
        const char *operand = json_string_value(json_array_get(operands, i));
        if (!operand) {
            util_fail(error, "the request names no setting");
            return NULL;
        }
        g_autofree char *change =
            set ? config_check_set(operand, error) : config_check_unset(&identity, operand, error);
        if (!change)
            return NULL;
        g_strv_builder_add(changes, change);
    }
    return g_strv_builder_end(changes);
}

static void edit_settings(struct daemon *daemon, const json_t *request, bool set,
                          struct control_peer *peer, GError **error)
{
    struct guest *guest =
        guests_find(daemon, json_string_value(json_object_get(request, "vm")), error);
    g_auto(GStrv) changes =
        guest ? check_operands(guest->vm, json_object_get(request, "settings"), set, error) : NULL;
    if (!changes || !vm_may_edit(guest->vm, error))
        return;

    struct edit edit = {daemon, set ? "set" : "unset", g_strjoinv(" ", changes),
                        control_defer(peer)};
    vm_edit(guest->vm, g_steal_pointer(&changes), on_edited, g_memdup2(&edit, sizeof(edit)));
}

json_t *steer_set(struct control_peer *peer, json_t *request, void *daemon, GError **error)
{
    edit_settings(daemon, request, true, peer, error);
    return NULL;
}

json_t *steer_unset(struct control_peer *peer, json_t *request, void *daemon, GError **error)
{
    edit_settings(daemon, request, false, peer, error);
    return NULL;
}
