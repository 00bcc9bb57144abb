#include "host/recording/replay.h"

#include "host/util/error.h"
#include "host/vm/exemption.h"

/* For a recording from before there was such a key. It is the default. */
#define UNRECORDED_SLOWDOWN 0.02

/* What struct plan points to, and what the other policy says of each VM. */
struct cast {
    GPtrArray *vms;
    GArray *groups;
    GArray *configured; /* a struct configured_vm for each VM */
};

struct configured_vm {
    struct config_vm config;
    int32_t group;
};

static void configure(struct cast *cast, const struct reader_round *round,
                      const struct config *config)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new();

    g_array_set_size(cast->configured, 0);
    g_array_set_size(cast->groups, 0);
    for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++) {
        struct identity identity = record_identity(reader_entry(round, RECORD_VM, i));
        struct config_vm vm = config_vm_of(config, &identity);
        guint index = names->len;
        if (vm.group && !g_ptr_array_find_with_equal_func(names, vm.group, g_str_equal, &index)) {
            struct plan_group group = {config_group(config, vm.group)};
            g_array_append_val(cast->groups, group);
            g_ptr_array_add(names, (char *)vm.group);
        }
        struct configured_vm configured = {vm, vm.group ? (int32_t)index : -1};
        g_array_append_val(cast->configured, configured);
    }
}

static void set_stage(struct cast *cast, const struct reader_round *round,
                      const struct config *config, struct plan *plan)
{
    if (config && round->regrouped)
        configure(cast, round, config);
    if (config) {
        plan->policy = config_settings(config)->host;
    } else {
        g_array_set_size(cast->groups, 0);
        for (guint i = 0; i < round->rosters[RECORD_GROUP]->len; i++)
            g_array_append_val(cast->groups, reader_entry(round, RECORD_GROUP, i)->planner.group);
    }

    g_ptr_array_set_size(cast->vms, 0);
    for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++) {
        union record_subject *subject = &reader_entry(round, RECORD_VM, i)->planner;
        g_ptr_array_add(cast->vms, &subject->vm);
        if (subject->vm.policy.slowdown <= 0)
            subject->vm.policy.slowdown = UNRECORDED_SLOWDOWN;
        if (config) {
            const struct configured_vm *vm =
                &g_array_index(cast->configured, struct configured_vm, i);
            subject->vm.policy = vm->config.policy;
            subject->vm.policy.balloon = !exemption_check_balloon_setting(
                &vm->config, subject->vm.facts.autodeflate, subject->vm.facts.guest.windows);
            subject->vm.policy.suspend &= !subject->spared;
            subject->vm.group = vm->group;
        }
    }
    plan->vms = (struct plan_vm **)cast->vms->pdata;
    plan->vm_count = cast->vms->len;
    plan->groups = (struct plan_group *)cast->groups->data;
    plan->group_count = cast->groups->len;
}

const struct record_field *replay_difference(const struct record_entry *entry,
                                             enum record_kind kind, enum record_role role,
                                             const struct record_field *after)
{
    const struct record_table *table = &record_tables[kind];
    for (const struct record_field *field = after ? after + 1 : table->fields;
         field < table->fields + table->count; field++)
        if (field->role == role &&
            record_get(field, &entry->written) != record_get(field, &entry->planner))
            return field;
    return NULL;
}

static bool differs(const struct reader_round *round, enum record_role role)
{
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
        for (guint i = 0; i < round->rosters[kind]->len; i++)
            if (replay_difference(reader_entry(round, kind, i), kind, role, NULL))
                return true;
    return false;
}

static void count_round(struct replay *replay, const struct reader_round *round)
{
    replay->from_ms = replay->rounds++ ? replay->from_ms : round->wall_ms;
    replay->to_ms = round->wall_ms;
    replay->other_planner |= !round->same_planner;
    if (round->follows)
        return;
    for (size_t i = 0; i < json_array_size(replay->releases); i++)
        if (g_str_equal(json_string_value(json_array_get(replay->releases, i)), round->release))
            return;
    json_array_append_new(replay->releases, json_string(round->release));
}

void replay_clear(struct replay *replay)
{
    g_clear_pointer(&replay->releases, json_decref);
}

bool replay_run(struct reader *reader, const struct config *config, struct replay *replay,
                GError **error)
{
    g_autoptr(GPtrArray) vms = g_ptr_array_new();
    g_autoptr(GArray) groups = g_array_new(FALSE, FALSE, sizeof(struct plan_group));
    g_autoptr(GArray) configured = g_array_new(FALSE, FALSE, sizeof(struct configured_vm));
    struct cast cast = {vms, groups, configured};
    g_autoptr(GError) cause = NULL;

    *replay = (struct replay){.releases = json_array()};
    reader_rewind(reader);
    reader_feed_planner(reader);
    for (const struct reader_round *round; (round = reader_next(reader, &cause));) {
        struct plan *plan = &reader_entry(round, RECORD_HOST, 0)->planner.host;
        set_stage(&cast, round, config, plan);
        if (plan_round(plan, round->now_ms) < 0)
            return util_fail(error, "no memory to plan a round");
        if (round->repeated)
            continue;

        count_round(replay, round);
        if (differs(round, RECORD_DECISION) ||
            (replay_compares_findings(round, config) && differs(round, RECORD_FINDING))) {
            replay->differing = round;
            break;
        }
        for (size_t i = 0; i < plan->vm_count; i++)
            replay->actions += plan->vms[i]->action.kind != ACTION_NONE;
    }
    return !cause || util_fail(error, "%s", cause->message);
}
