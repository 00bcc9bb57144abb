#include "host/ctl/report/survey.h"

struct walk {
    struct survey *survey;
    GHashTable *known; /* struct survey_vm by all its names; NULL if no VMs are listed */
    GPtrArray *present;
};

static void vm_free(void *data)
{
    struct survey_vm *vm = data;
    g_free((char *)vm->identity.name);
    g_free((char *)vm->identity.uuid);
    g_strfreev((char **)vm->identity.tags);
    g_free(vm);
}

static struct survey_vm *meet(struct walk *walk, struct identity identity)
{
    const char *title = identity_get(&identity, "title");
    const char *nova_name = identity_get(&identity, "nova_name");
    g_autofree char *key = g_strjoin("\n", identity.name, identity.uuid ? identity.uuid : "",
                                     title ? title : "", nova_name, NULL);
    struct survey_vm *vm = g_hash_table_lookup(walk->known, key);
    if (vm)
        return vm;

    vm = g_new(struct survey_vm, 1);
    *vm = (struct survey_vm){{g_strdup(identity.name), g_strdup(identity.uuid),
                              (const char *const *)g_strdupv((char **)identity.tags)},
                             INT64_MAX,
                             0};
    g_hash_table_insert(walk->known, g_steal_pointer(&key), vm);
    g_ptr_array_add(walk->survey->vms, vm);
    return vm;
}

/* The log also names VMs that never came into a round. */
static void on_entry(void *data, json_t *entry)
{
    struct walk *walk = data;
    int64_t time_ms = json_integer_value(json_object_get(entry, "time_ms"));
    const char *name = json_string_value(json_object_get(entry, "vm"));

    walk->survey->log_from_ms = MIN(walk->survey->log_from_ms, time_ms);
    walk->survey->log_end_ms = MAX(walk->survey->log_end_ms, time_ms);
    if (name && walk->known)
        meet(walk, (struct identity){.name = name});
}

static void add_vms(struct walk *walk, const struct reader_round *round)
{
    if (round->regrouped) {
        g_ptr_array_set_size(walk->present, 0);
        for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++)
            g_ptr_array_add(walk->present,
                            meet(walk, record_identity(reader_entry(round, RECORD_VM, i))));
    }
    for (guint i = 0; i < walk->present->len; i++) {
        struct survey_vm *vm = walk->present->pdata[i];
        vm->from_ms = MIN(vm->from_ms, round->wall_ms);
        vm->to_ms = MAX(vm->to_ms, round->wall_ms);
    }
}

struct survey *survey_new(struct reader *reader, bool with_vms, GError **error)
{
    g_autoptr(GHashTable) known = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    g_autoptr(GPtrArray) present = g_ptr_array_new();
    struct survey *survey = g_new(struct survey, 1);
    struct walk walk = {survey, with_vms ? known : NULL, present};
    GError *cause = NULL;

    *survey = (struct survey){.earliest_ms = INT64_MAX,
                              .log_from_ms = INT64_MAX,
                              .vms = g_ptr_array_new_with_free_func(vm_free)};
    reader_rewind(reader);
    reader_listen(reader, on_entry, &walk);
    for (const struct reader_round *round; (round = reader_next(reader, &cause));) {
        survey->earliest_ms = MIN(survey->earliest_ms, round->wall_ms);
        survey->latest_ms = MAX(survey->latest_ms, round->wall_ms);
        survey->end_ms = survey->log_end_ms = round->wall_ms;
        if (with_vms)
            add_vms(&walk, round);
    }
    survey->log_from_ms = MIN(survey->log_from_ms, survey->earliest_ms);
    reader_listen(reader, NULL, NULL);
    if (!cause)
        return survey;
    g_propagate_error(error, cause);
    survey_free(survey);
    return NULL;
}

void survey_free(struct survey *survey)
{
    g_ptr_array_unref(survey->vms);
    g_free(survey);
}

static bool is_alias(const struct survey_vm *vm, const char *wanted)
{
    return identity_is_called(&vm->identity, wanted) == IDENTITY_ALIAS;
}

static bool ran_within(const struct survey_vm *vm, int64_t from_ms, int64_t to_ms)
{
    return vm->from_ms <= to_ms && vm->to_ms >= from_ms;
}

const struct survey_vm *survey_find(const struct survey *survey, const char *wanted,
                                    int64_t from_ms, int64_t to_ms, GError **error)
{
    g_autoptr(GArray) identities = g_array_new(FALSE, FALSE, sizeof(struct identity));
    g_autoptr(GPtrArray) candidates = g_ptr_array_new();
    g_autoptr(GHashTable) listed = g_hash_table_new(g_str_hash, g_str_equal);
    bool any_within = false;

    for (guint i = 0; i < survey->vms->len; i++)
        any_within |= is_alias(survey->vms->pdata[i], wanted) &&
                      ran_within(survey->vms->pdata[i], from_ms, to_ms);
    for (guint i = 0; i < survey->vms->len; i++) {
        struct survey_vm *vm = survey->vms->pdata[i];
        const char *key = vm->identity.uuid ? vm->identity.uuid : vm->identity.name;
        if (is_alias(vm, wanted) && ((any_within && !ran_within(vm, from_ms, to_ms)) ||
                                     !g_hash_table_add(listed, (char *)key)))
            continue;
        g_array_append_val(identities, vm->identity);
        g_ptr_array_add(candidates, vm);
    }
    int index = identity_find((struct identity *)identities->data, identities->len, wanted,
                              "recorded VM", error);
    return index < 0 ? NULL : candidates->pdata[index];
}
