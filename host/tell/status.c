#include "host/tell/status.h"

#include "host/tell/notes.h"
#include "host/tell/obstacles.h"
#include "host/tell/watch.h"
#include "host/util/log_output.h"
#include "host/util/words.h"
#include "host/vm/exemption.h"

#define STATUS_VERSION 1

const char *const status_means_names[MEANS] = {
    [MEANS_CAP] = "cap", [MEANS_BALLOON] = "balloon", [MEANS_PAGE_OUT] = "page_out"};

struct size_field {
    const char *key;
    uint64_t bytes;
};

static void set_sizes(json_t *object, const struct size_field *fields, size_t count)
{
    for (size_t i = 0; i < count; i++)
        json_object_set_new(object, fields[i].key, json_integer((json_int_t)fields[i].bytes));
}

static void set_stall(json_t *object, double stall)
{
    json_object_set_new(object, "stall", json_real(stall));
    json_object_set_new(object, "access_time_ns", json_real(plan_access_time_ns(stall)));
}

static void set_slowdown(json_t *object, const struct slowdown *slowdown)
{
    json_t *shares = json_object();
    json_t *times = json_object();

    for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++) {
        json_object_set_new(shares, words_cause(cause), json_real(slowdown->shares[cause]));
        json_object_set_new(times, words_cause(cause),
                            json_integer((json_int_t)(slowdown->lost_us[cause] / 1000)));
    }
    json_object_set_new(object, "slowdown", json_real(slowdown_share(slowdown)));
    json_object_set_new(object, "slowdown_by_cause", shares);
    json_object_set_new(object, "lost_ms", times);
}

static void set_notes(json_t *object, const struct notes *notes, const char *trouble)
{
    json_t *texts = json_array();
    if (trouble)
        json_array_append_new(texts, text_json(trouble));
    for (size_t i = 0; i < notes->count; i++)
        if (notes->list[i].text)
            json_array_append_new(texts, text_json(notes->list[i].text));
    json_object_set_new(object, "notes", texts);
}

static void set_conditions(json_t *object, uint32_t conditions, const char *const *names)
{
    json_t *list = json_array();
    for (size_t i = 0; names[i]; i++)
        if (conditions >> i & 1)
            json_array_append_new(list, json_string(names[i]));
    json_object_set_new(object, "conditions", list);
}

static void set_saved(json_t *object, const uint64_t bytes[MEANS])
{
    json_t *parts = json_object();
    uint64_t sum = 0;

    for (enum means means = 0; means < MEANS; means++) {
        json_object_set_new(parts, status_means_names[means],
                            json_integer((json_int_t)bytes[means]));
        sum += bytes[means];
    }
    json_object_set_new(object, "saved_bytes", json_integer((json_int_t)sum));
    json_object_set_new(object, "saved_by_means", parts);
}

static json_t *limit_json(uint64_t bytes)
{
    return bytes ? json_integer((json_int_t)bytes) : json_null();
}

static json_t *ratio_json(uint64_t part, uint64_t whole)
{
    return whole ? json_real((double)part / (double)whole) : json_null();
}

static void set_obstacles(json_t *object, const struct pool *pool, const struct overrun *overrun)
{
    struct obstacles found =
        overrun->spell.lasts ? obstacles_find(pool, overrun) : (struct obstacles){0};
    json_t *list = json_array();

    for (const struct obstacle *it = found.list; it < found.list + found.count; it++)
        json_array_append_new(list,
                              json_pack("{s:s, s:I, s:o, s:I, s:s}", "cause", it->name, "bytes",
                                        (json_int_t)it->bytes, "vm", text_json(it->vm), "vm_count",
                                        (json_int_t)it->vm_count, "cure", it->cure));
    json_object_set_new(object, "obstacles", list);
}

static void set_host_totals(json_t *host, const struct snapshot *snapshot)
{
    const struct host_watch *watch = &snapshot->history->host;
    g_autoptr(Pool) pool = pool_of_host(snapshot);
    uint64_t memory_bytes = snapshot->memory->total_bytes;
    bool budget_is_lower = pool->max_bytes && pool->max_bytes < memory_bytes;
    /* Of two limits that are broken, the lower has more to explain. */
    bool budget_first =
        watch->budget.spell.lasts &&
        (!watch->reserve.spell.lasts || watch->budget.limit_bytes < watch->reserve.limit_bytes);

    json_object_set_new(host, "budget_bytes", limit_json(pool->max_bytes));
    json_object_set_new(host, "sizes_bytes", json_integer((json_int_t)pool->size_bytes));
    json_object_set_new(
        host, "overcommit_ratio",
        ratio_json(pool->size_bytes, budget_is_lower ? pool->max_bytes : memory_bytes));
    set_saved(host, pool->saved_bytes);
    set_conditions(host, watch_host_conditions(snapshot), watch_host_condition_names);
    set_obstacles(host, pool, budget_first ? &watch->budget : &watch->reserve);
}

static json_t *group_json(const struct snapshot *snapshot, const struct pool *group)
{
    const struct history *history = watch_group_history(&snapshot->history->host, group->name);
    const struct overrun overrun = history ? history->group : (struct overrun){0};
    const struct size_field sizes[] = {
        {"min_bytes", group->min_bytes},           {"size_bytes", group->size_bytes},
        {"resident_bytes", group->resident_bytes}, {"swapped_bytes", group->swapped_bytes},
        {"balloon_bytes", group->balloon_bytes},   {"working_set_bytes", group->working_set_bytes},
        {"entitled_bytes", group->entitled_bytes},
    };
    g_auto(Notes) notes = notes_on_group(group, &overrun);

    json_t *object = json_pack("{s:o, s:I, s:I, s:o}", "name", text_json(group->name), "vm_count",
                               (json_int_t)group->members->len, "shares", (json_int_t)group->shares,
                               "max_bytes", limit_json(group->max_bytes));
    set_sizes(object, sizes, G_N_ELEMENTS(sizes));
    set_saved(object, group->saved_bytes);
    set_conditions(object, overrun.spell.lasts, watch_group_condition_names);
    set_obstacles(object, group, &overrun);
    set_notes(object, &notes, NULL);
    return object;
}

static json_t *groups_json(const struct snapshot *snapshot)
{
    g_autoptr(GPtrArray) groups = pools_of_groups(snapshot);
    json_t *list = json_array();

    for (guint i = 0; i < groups->len; i++)
        json_array_append_new(list, group_json(snapshot, groups->pdata[i]));
    return list;
}

static json_t *node_json(uint32_t home)
{
    return home && home <= MAX_NUMA_NODES ? json_integer(home - 1) : json_null();
}

/* Lists the planner's nodes from index `first` up to `end`: NUMA nodes, or partitions. */
static json_t *nodes_json(const struct snapshot *snapshot, uint32_t first, uint32_t end)
{
    const struct plan *plan = snapshot->plan;
    json_t *list = json_array();

    for (uint32_t node = first; node < end; node++) {
        const struct balance *balance = &plan->nodes[node];
        const struct size_field sizes[] = {
            {"total_bytes", plan->facts.nodes[node].total_bytes},
            {"available_bytes", plan->facts.nodes[node].available_bytes},
            {"capacity_bytes", balance->capacity_bytes},
            {"resident_bytes", balance->resident_bytes},
            {"working_sets_bytes", balance->needed_bytes},
        };
        if (!plan->facts.nodes[node].total_bytes)
            continue;
        json_t *object = json_pack("{ss sf}", "state", words_host_state(balance->state), "pressure",
                                   balance->pressure);
        if (node < MAX_NUMA_NODES)
            json_object_set_new(object, "node", json_integer(node));
        else
            json_object_set_new(object, "cgroup",
                                text_json(snapshot->partitions[node - MAX_NUMA_NODES]));
        set_sizes(object, sizes, G_N_ELEMENTS(sizes));
        json_array_append_new(list, object);
    }
    return list;
}

static json_t *sampler_json(const struct host_sampling *sampling)
{
    return json_pack("{s:s?, s:f, s:o}", "method",
                     sampling->round.method[0] ? sampling->round.method : NULL, "cpu",
                     sampling->cpu, "trouble", text_json(sampling->trouble));
}

static json_t *host_json(const struct snapshot *snapshot)
{
    const struct config_settings *settings = config_settings(snapshot->shared->config);
    const struct balance *balance = &snapshot->plan->balance;
    const struct size_field sizes[] = {
        {"total_bytes", snapshot->memory->total_bytes},
        {"available_bytes", snapshot->memory->available_bytes},
        {"reserve_bytes", balance->reserve_bytes},
        {"headroom_bytes", balance->reserve_bytes + balance->headroom_bytes},
        {"capacity_bytes", balance->capacity_bytes},
        {"resident_bytes", balance->resident_bytes},
        {"working_sets_bytes", balance->needed_bytes},
        {"swap_total_bytes", snapshot->memory->swap_total_bytes},
        {"swap_free_bytes", snapshot->memory->swap_free_bytes},
        {"swap_written_bytes", snapshot->plan->facts.written_bytes},
        {"compressed_bytes", snapshot->memory->compressed_bytes},
        {"compressed_pool_bytes", snapshot->memory->pool_bytes},
        {"merge_saved_bytes", snapshot->memory->merge_saved_bytes},
    };
    g_auto(Notes) notes = notes_on_host(snapshot);

    json_t *host = json_pack("{s:s, s:s, s:s}", "state", words_host_state(balance->state), "policy",
                             clock_policy_name(settings->clock.policy), "scope",
                             config_scope_name(settings->host.scope));
    json_object_set_new(host, "uri", text_json(snapshot->shared->uri));
    json_object_set_new(host, "paging_trouble", text_json(snapshot->shared->paging_trouble));
    json_object_set_new(host, "sampler", sampler_json(&snapshot->shared->sampling));
    json_object_set_new(host, "merging_cpu", json_real(snapshot->merging_cpu));
    json_object_set_new(host, "pressure", json_real(balance->pressure));
    json_object_set_new(host, "nodes", nodes_json(snapshot, 0, MAX_NUMA_NODES));
    json_object_set_new(host, "partitions", nodes_json(snapshot, MAX_NUMA_NODES, MOST_NODES));
    set_sizes(host, sizes, G_N_ELEMENTS(sizes));
    json_object_set_new(host, "log_dropped_lines", json_integer((json_int_t)log_output_dropped()));
    set_stall(host, balance->stall);
    set_host_totals(host, snapshot);
    set_notes(host, &notes, snapshot->shared->libvirt_trouble);
    return host;
}

static const char *vm_state(const struct vm_snapshot *vm)
{
    static const char *const runs[] = {
        [VM_SUSPENDED] = "suspended", [VM_PAUSED] = "paused", [VM_BUSY] = "busy"};

    if (vm->plan->facts.run != VM_RUNNING)
        return runs[vm->plan->facts.run];
    if (vm->effects.held)
        return "held";
    if (!vm->handle->config.policy.manage)
        return "unmanaged";
    return notes_vm_is_booting(vm) ? "booting" : "running";
}

static const char *vm_sampler(const struct vm_snapshot *vm)
{
    struct frame_view view = vm_frames(vm->handle);
    if (!view.aged && vm->effects.probes)
        return "page-out";
    if (!view.table)
        return NULL;
    return view.from_host ? "host" : vm->handle->agent.sampler;
}

static json_t *clock_json(const struct vm *vm)
{
    struct frame_view view = vm_frames(vm);
    if (!view.table)
        return json_null();
    struct frames_stats stats = frames_stats(view.table);
    return json_pack("{s:f, s:o, s:o, s:b}", "hand_frames_per_s", vm->hand.per_s,
                     "scanned_per_victim", ratio_json(stats.scanned, stats.victims),
                     "referenced_share", ratio_json(stats.found_referenced, stats.scanned), "blind",
                     stats.sight != FRAMES_SIGHTED);
}

static const char *vm_turn(const struct vm_snapshot *vm)
{
    const struct turn_memory *turn = &vm->plan->memory.turn;
    if (!turn->takes_turns)
        return NULL;
    return turn->waits ? "waits" : "runs";
}

const char *status_get_balloon_exemption(const struct vm_snapshot *vm)
{
    const struct vm *handle = vm->handle;
    if (!handle->attached)
        return "libvirt has not answered for it yet";
    const char *reason =
        exemption_check_balloon(&handle->config, handle->facts, vm->plan->facts.guest.windows);
    return !reason && vm->effects.held ? "the operator holds it" : reason;
}

const char *status_get_pause_exemption(const struct vm_snapshot *vm)
{
    const struct vm *handle = vm->handle;
    if (!handle->attached)
        return "libvirt has not answered for it yet";

    const char *bar = exemption_check_pause(
        &handle->config, handle->facts,
        (struct exemption_host){vm->host->memory->swap_total_bytes, handle->locks_disks});
    if (bar || vm->effects.pause_obstacle)
        return bar ? bar : vm->effects.pause_obstacle;
    if (vm->effects.held)
        return "the operator holds it";
    if (vm->effects.overruled)
        return "somebody else has lately resumed it";
    return vm->plan->facts.can_page ? NULL : "it cannot be paged out";
}

static void set_identity(json_t *object, const struct vm *vm)
{
    static const char *const keys[] = {"title", "nova_name", "project", "flavor"};
    struct identity identity = vm_identity(vm);

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++)
        json_object_set_new(object, keys[i], text_json(identity_get(&identity, keys[i])));
}

static json_t *hold_end_json(const struct state_vm *entry)
{
    return entry && entry->held && entry->held_until_s ? json_integer(entry->held_until_s)
                                                       : json_null();
}

json_t *status_vm_json(const struct vm_snapshot *vm)
{
    const struct vm_facts *facts = &vm->plan->facts;
    const struct demand *demand = &vm->plan->demand;
    const struct size_field sizes[] = {
        {"size_bytes", facts->size_bytes},
        {"min_bytes", amount_bytes(vm->handle->config.policy.min, facts->size_bytes)},
        {"resident_bytes", facts->resident_bytes},
        {"swapped_bytes", facts->swapped_bytes},
        {"balloon_bytes", sub_sat(facts->size_bytes, facts->guest_bytes)},
        {"working_set_bytes", demand->working_set_bytes},
        {"entitled_bytes", vm->plan->entitled_bytes},
        {"kernel_floor_bytes", vm->effects.protection.firm_bytes},
        {"hidden_cold_bytes", facts->use.hidden_bytes},
        {"compressed_bytes", facts->compressed_bytes},
        {"compressed_pool_bytes", facts->pool_bytes},
        {"merged_bytes", facts->merged_bytes},
        {"device_bytes", sub_sat(facts->swapped_bytes, facts->compressed_bytes)},
        {"unbacked_bytes", vm_unbacked_bytes(vm->plan)},
    };
    g_auto(Notes) notes = vm->handle->attached ? notes_on_vm(vm) : (struct notes){0};

    json_t *object = json_pack("{s:o, s:s, s:s, s:o, s:I, s:f, s:f, s:s?, s:o}", "name",
                               text_json(vm->handle->name), "uuid", vm->handle->uuid, "state",
                               vm_state(vm), "group", text_json(vm->handle->config.group), "shares",
                               (json_int_t)vm->handle->config.policy.shares, "confidence",
                               demand->confidence, "refaults_per_mib", demand->refaults_per_mib,
                               "sampler", vm_sampler(vm), "clock", clock_json(vm->handle));
    set_identity(object, vm->handle);
    json_object_set_new(object, "pause_barred", text_json(status_get_pause_exemption(vm)));
    json_object_set_new(object, "balloon_barred", text_json(status_get_balloon_exemption(vm)));
    json_object_set_new(object, "held_until_s",
                        hold_end_json(state_find(vm->host->state, vm->handle->uuid)));
    json_object_set_new(object, "node", node_json(facts->home));
    json_object_set_new(object, "bound",
                        json_boolean(facts->bound && facts->home <= MAX_NUMA_NODES));
    json_object_set_new(object, "turn", text_json(vm_turn(vm)));
    json_object_set_new(object, "kernel_no_swap", json_boolean(vm->effects.protection.no_swap));
    set_sizes(object, sizes, G_N_ELEMENTS(sizes));
    set_stall(object, demand->stall);
    set_slowdown(object, &vm->plan->slowdown);
    json_object_set_new(object, "slowdown_target", json_real(vm->plan->policy.slowdown));
    set_saved(object, vm->history->vm.savings.bytes);
    json_object_set_new(object, "oom_kills", json_integer((json_int_t)vm->history->vm.kills));
    set_conditions(object, watch_vm_conditions(vm), watch_vm_condition_names);
    set_notes(object, &notes,
              vm->handle->trouble || vm->handle->attached ? vm->handle->trouble
                                                          : "libvirt has not answered for it yet");
    json_object_set_new(object, "cache_limit_bytes", limit_json(vm->plan->cache_limit_bytes));
    return object;
}

static json_t *absent_holds_json(const struct snapshot *snapshot)
{
    g_autoptr(GPtrArray) entries = state_list(snapshot->state);
    g_autoptr(GHashTable) present = g_hash_table_new(g_str_hash, g_str_equal);
    json_t *holds = json_array();

    for (size_t i = 0; i < snapshot->vm_count; i++)
        g_hash_table_add(present, snapshot->vms[i].handle->uuid);
    for (guint i = 0; i < entries->len; i++) {
        const struct state_vm *entry = entries->pdata[i];
        if (entry->held && !g_hash_table_contains(present, entry->uuid))
            json_array_append_new(
                holds, json_pack("{s:o, s:o, s:o}", "name", text_json(entry->name), "uuid",
                                 text_json(entry->uuid), "held_until_s", hold_end_json(entry)));
    }
    return holds;
}

json_t *status_json(const struct snapshot *snapshot)
{
    json_t *vms = json_array();
    for (size_t i = 0; i < snapshot->vm_count; i++)
        json_array_append_new(vms, status_vm_json(&snapshot->vms[i]));
    return json_pack("{s:i, s:b, s:o, s:o, s:o, s:o}", "version", STATUS_VERSION, "dry_run",
                     snapshot->shared->dry_run, "host", host_json(snapshot), "groups",
                     groups_json(snapshot), "vms", vms, "absent_holds",
                     absent_holds_json(snapshot));
}

json_t *status_frames_json(struct frame_view view, size_t cell_count)
{
    const struct frames *table = view.table;
    struct frames_stats stats = frames_stats(table);
    uint64_t frame_count = frames_census(table)->total;
    cell_count = MIN(cell_count, frame_count);
    g_autofree struct frames_cell *cells = g_new(struct frames_cell, cell_count);
    json_t *list = json_array();

    frames_heat_map(table, cells, cell_count);
    for (const struct frames_cell *cell = cells; cell < cells + cell_count; cell++)
        json_array_append_new(list,
                              json_pack("[IIIIII]", (json_int_t)cell->hot, (json_int_t)cell->cold,
                                        (json_int_t)cell->ballooned, (json_int_t)cell->paged_out,
                                        (json_int_t)cell->free, (json_int_t)cell->other));
    return json_pack("{s:I, s:I, s:I, s:I, s:o}", "frames", (json_int_t)frame_count, "frame_bytes",
                     (json_int_t)1 << view.ram->page_shift, "hand", (json_int_t)stats.hand, "laps",
                     (json_int_t)stats.laps, "cells", list);
}

json_t *status_fit_json(const struct plan *plan, uint64_t size_bytes, uint32_t home)
{
    struct fit fit = plan_fit(plan, size_bytes, home);
    const struct size_field sizes[] = {
        {"size_bytes", size_bytes},
        {"overhead_bytes", fit.overhead_bytes},
        {"capacity_bytes", fit.capacity_bytes},
        {"needed_bytes", fit.needed_bytes},
        {"spare_bytes", fit.spare_bytes},
    };
    json_t *reply =
        json_pack("{s:b, s:I}", "fits", fit.fits, "unmeasured_vms", (json_int_t)fit.unmeasured_vms);
    json_object_set_new(reply, "node", node_json(home));
    set_sizes(reply, sizes, G_N_ELEMENTS(sizes));
    return reply;
}
