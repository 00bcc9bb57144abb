/* Most gauges are members of `ballastctl status --json`, so that the two cannot disagree. */
#include "host/tell/metrics.h"

#include "host/tell/status.h"
#include "host/tell/watch.h"
#include "host/util/words.h"

struct gauge {
    const char *name;
    const char *key; /* in the status */
    const char *help;
};

static const struct gauge host_gauges[] = {
    {"host_memory_bytes", "total_bytes", "Memory less huge page pools, or a lower cgroup limit."},
    {"host_available_bytes", "available_bytes", "What can be had with no write to swap."},
    {"host_reserve_bytes", "reserve_bytes", "What is kept available for the host itself."},
    {"host_headroom_bytes", "headroom_bytes", "What is to stay available, with the reserve."},
    {"host_capacity_bytes", "capacity_bytes", "What the guests may use together."},
    {"host_sizes_bytes", "sizes_bytes", "The guests' sizes together."},
    {"host_overcommit_ratio", "overcommit_ratio",
     "Those sizes over the memory, or a lower budget."},
    {"host_resident_bytes", "resident_bytes", "What the guests use together."},
    {"host_working_sets_bytes", "working_sets_bytes", "The guests' working sets together."},
    {"host_swap_bytes", "swap_total_bytes", "The size of the host's swap."},
    {"host_swap_free_bytes", "swap_free_bytes", "Unused swap."},
    {"host_swap_written_bytes", "swap_written_bytes",
     "What Ballast has written to the swap device in the last day."},
    {"host_compressed_bytes", "compressed_bytes", "What zswap and zram store."},
    {"host_compressed_pool_bytes", "compressed_pool_bytes", "The memory that they take for it."},
    {"host_merge_saved_bytes", "merge_saved_bytes", "What KSM saves."},
    {"host_pressure_ratio", "pressure", "How near the working sets are to what there is for them."},
    {"host_stall_ratio", "stall", "Time lost to swap by the host, or by the VM that loses most."},
};

static const struct gauge node_gauges[] = {
    {"node_available_bytes", "available_bytes",
     "What can be had on the node with no write to swap."},
    {"node_capacity_bytes", "capacity_bytes", "What the node's guests may use together."},
    {"node_resident_bytes", "resident_bytes", "What they do use."},
    {"node_pressure_ratio", "pressure", "How near their working sets are to what the node has."},
};

static const struct gauge group_gauges[] = {
    {"group_vms", "vm_count", "The group's running VMs."},
    {"group_shares", "shares", "The group's weight when memory is short."},
    {"group_min_bytes", "min_bytes", "The group's floor."},
    {"group_max_bytes", "max_bytes", "The group's max, if it has one."},
    {"group_size_bytes", "size_bytes", "The sizes of the group's VMs together."},
    {"group_resident_bytes", "resident_bytes", "What the group has in the host's memory."},
    {"group_swapped_bytes", "swapped_bytes", "What the group has in the host's swap."},
    {"group_balloon_bytes", "balloon_bytes", "What balloons take from the group."},
    {"group_working_set_bytes", "working_set_bytes", "What the group used within the window."},
    {"group_entitled_bytes", "entitled_bytes", "The group's part of the host's memory."},
    {"group_saved_bytes", "saved_bytes", "What Ballast saves the host of the group's memory."},
};

static const struct gauge vm_gauges[] = {
    {"vm_size_bytes", "size_bytes", "The most memory that the guest can have."},
    {"vm_min_bytes", "min_bytes", "The VM's floor."},
    {"vm_kernel_floor_bytes", "kernel_floor_bytes", "What the kernel is told to keep resident."},
    {"vm_resident_bytes", "resident_bytes", "What the VM has in the host's memory."},
    {"vm_swapped_bytes", "swapped_bytes", "What the VM has in the host's swap."},
    {"vm_compressed_bytes", "compressed_bytes", "The part of its swap that is compressed."},
    {"vm_compressed_pool_bytes", "compressed_pool_bytes", "The resident memory that this takes."},
    {"vm_device_bytes", "device_bytes", "The part of its swap that is on the device."},
    {"vm_merged_bytes", "merged_bytes", "The part of its resident memory that KSM has merged."},
    {"vm_unbacked_bytes", "unbacked_bytes", "What the VM has handed back, or never touched."},
    {"vm_balloon_bytes", "balloon_bytes", "What the balloon takes from the guest."},
    {"vm_working_set_bytes", "working_set_bytes", "What the VM used within the window."},
    {"vm_entitled_bytes", "entitled_bytes", "The VM's part of the host's memory."},
    {"vm_confidence_ratio", "confidence", "How well the working set is known."},
    {"vm_stall_ratio", "stall", "The share of its time that the VM waits for the host's swap."},
    {"vm_slowdown_ratio", "slowdown", "The share of its time that the VM has lately lost."},
    {"vm_shares", "shares", "The VM's weight when memory is short."},
    {"vm_slowdown_target_ratio", "slowdown_target", "The share that it may lose."},
    {"vm_saved_bytes", "saved_bytes", "What Ballast saves the host of the VM's memory."},
    {"vm_oom_kills_total", "oom_kills", "The processes that the guest killed for lack of memory."},
};

static const char *const vm_states[] = {"running", "booting",   "suspended", "paused",
                                        "held",    "unmanaged", "busy"};

struct page {
    GString *text;
    const char *name; /* of the family being written */
};

struct page_vm {
    const struct vm_snapshot *vm;
    const json_t *status;
};

static void begin(struct page *page, const char *name, const char *help)
{
    page->name = name;
    g_string_append_printf(page->text, "# HELP ballast_%s %s\n# TYPE ballast_%s %s\n", name, help,
                           name, g_str_has_suffix(name, "_total") ? "counter" : "gauge");
}

static void put_label(GString *text, const char *name, const char *value)
{
    g_string_append(text, name);
    g_string_append(text, "=\"");
    for (; *value; value++) {
        if (strchr("\\\"\n", *value))
            g_string_append_c(text, '\\');
        g_string_append_c(text, *value == '\n' ? 'n' : *value);
    }
    g_string_append_c(text, '"');
}

/* `labels` is names and values, which are valid UTF-8, and ends at a NULL name. */
static void put_sample(struct page *page, double value, const char *const *labels)
{
    char number[G_ASCII_DTOSTR_BUF_SIZE];

    g_string_append(page->text, "ballast_");
    g_string_append(page->text, page->name);
    for (size_t i = 0; labels[i]; i += 2) {
        g_string_append_c(page->text, i ? ',' : '{');
        put_label(page->text, labels[i], labels[i + 1]);
    }
    g_string_append_printf(page->text, "%s %s\n", labels[0] ? "}" : "",
                           g_ascii_formatd(number, sizeof(number), "%.16g", value));
}

#define SAMPLE(page, value, ...) put_sample(page, value, (const char *const[]){__VA_ARGS__, NULL})

static const char *string_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static double number_of(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

static bool has_condition(const json_t *owner, const char *name)
{
    const json_t *list = json_object_get(owner, "conditions");
    for (size_t i = 0; i < json_array_size(list); i++)
        if (g_str_equal(json_string_value(json_array_get(list, i)), name))
            return true;
    return false;
}

/* In both, `label` takes the owner's name. It is NULL for the host. */
static void put_conditions(struct page *page, const json_t *owner, const char *label,
                           const char *const *names)
{
    for (; *names; names++)
        if (label)
            SAMPLE(page, has_condition(owner, *names), label, string_of(owner, "name"), "condition",
                   *names);
        else
            SAMPLE(page, has_condition(owner, *names), "condition", *names);
}

static void put_obstacles(struct page *page, const json_t *owner, const char *label)
{
    const json_t *list = json_object_get(owner, "obstacles");
    for (size_t i = 0; i < json_array_size(list); i++)
        SAMPLE(page, number_of(json_array_get(list, i), "bytes"), "cause",
               string_of(json_array_get(list, i), "cause"), label, string_of(owner, "name"));
}

static void put_host(struct page *page, const struct snapshot *snapshot, const json_t *host)
{
    const struct {
        const char *part;
        bool failing;
    } troubles[] = {
        {"libvirt", snapshot->shared->libvirt_trouble},
        {"paging", snapshot->shared->paging_trouble},
        {"state", snapshot->record_trouble},
        {"recording", snapshot->recording_trouble},
        {"enforce", snapshot->enforce_trouble},
        {"schedule", snapshot->behind_schedule},
    };

    begin(page, "info", "The daemon's release and main settings; always 1.");
    SAMPLE(page, 1, "version", PACKAGE_VERSION, "policy", string_of(host, "policy"), "scope",
           string_of(host, "scope"), "dry_run", snapshot->shared->dry_run ? "yes" : "no");
    begin(page, "trouble", "Whether this part of the daemon cannot do its work.");
    for (size_t i = 0; i < COUNT_OF(troubles); i++)
        SAMPLE(page, troubles[i].failing, "part", troubles[i].part);

    begin(page, "host_state", "1 for the host's state, and 0 for the others.");
    for (enum host_state state = 0; state < HOST_STATES; state++)
        SAMPLE(page, state == snapshot->plan->balance.state, "state", words_host_state(state));
    begin(page, "host_condition", "Whether this condition holds on the host.");
    put_conditions(page, host, NULL, watch_host_condition_names);
    begin(page, "host_obstacle_bytes", "What keeps the guests over the budget or in the reserve.");
    put_obstacles(page, host, NULL);
    begin(page, "host_saved_bytes", "What Ballast saves the host, by means.");
    for (enum means means = 0; means < MEANS; means++)
        SAMPLE(page, number_of(json_object_get(host, "saved_by_means"), status_means_names[means]),
               "means", status_means_names[means]);
    for (size_t i = 0; i < COUNT_OF(host_gauges); i++) {
        begin(page, host_gauges[i].name, host_gauges[i].help);
        SAMPLE(page, number_of(host, host_gauges[i].key), NULL);
    }

    begin(page, "round_duration_seconds", "The wall-clock duration of the daemon's last round.");
    SAMPLE(page, (double)snapshot->round_duration_us / G_USEC_PER_SEC, NULL);
    begin(page, "log_dropped_lines_total", "Lines that the log's reader did not take in time.");
    SAMPLE(page, number_of(host, "log_dropped_lines"), NULL);
    begin(page, "host_swap_in_bytes_total",
          "What the host has read from swap devices since it booted.");
    SAMPLE(page, (double)snapshot->memory->device_read_bytes, NULL);
    begin(page, "host_swap_out_bytes_total",
          "What the host has written to swap devices since it booted.");
    SAMPLE(page, (double)snapshot->memory->device_written_bytes, NULL);
}

static void put_nodes(struct page *page, const json_t *nodes)
{
    for (size_t g = 0; g < COUNT_OF(node_gauges); g++) {
        begin(page, node_gauges[g].name, node_gauges[g].help);
        for (size_t i = 0; i < json_array_size(nodes); i++) {
            const json_t *node = json_array_get(nodes, i);
            g_autofree char *label = g_strdup_printf("%.0f", number_of(node, "node"));
            SAMPLE(page, number_of(node, node_gauges[g].key), "node", label);
        }
    }
}

static void put_groups(struct page *page, const json_t *groups)
{
    size_t count = json_array_size(groups);

    begin(page, "group_condition", "Whether this condition holds for the group.");
    for (size_t i = 0; i < count; i++)
        put_conditions(page, json_array_get(groups, i), "group", watch_group_condition_names);
    begin(page, "group_obstacle_bytes", "What keeps the group over its max.");
    for (size_t i = 0; i < count; i++)
        put_obstacles(page, json_array_get(groups, i), "group");
    for (const struct gauge *gauge = group_gauges; gauge < group_gauges + COUNT_OF(group_gauges);
         gauge++) {
        begin(page, gauge->name, gauge->help);
        for (size_t i = 0; i < count; i++) {
            const json_t *group = json_array_get(groups, i);
            if (json_is_number(json_object_get(group, gauge->key)))
                SAMPLE(page, number_of(group, gauge->key), "group", string_of(group, "name"));
        }
    }
}

#define VM_LABEL(it) "vm", string_of((it)->status, "name")

static void put_vms(struct page *page, const struct page_vm *vms)
{
    begin(page, "vm_info", "The VM's UUID, other names, group and sampler; always 1.");
    for (const struct page_vm *it = vms; it->vm; it++) {
        SAMPLE(page, 1, VM_LABEL(it), "uuid", string_of(it->status, "uuid"), "group",
               string_of(it->status, "group"), "sampler", string_of(it->status, "sampler"), "title",
               string_of(it->status, "title"), "nova_name", string_of(it->status, "nova_name"),
               "project", string_of(it->status, "project"), "flavor",
               string_of(it->status, "flavor"));
    }
    begin(page, "vm_state", "1 for the VM's state, and 0 for the others.");
    for (const struct page_vm *it = vms; it->vm; it++) {
        for (size_t i = 0; i < COUNT_OF(vm_states); i++)
            SAMPLE(page, g_str_equal(vm_states[i], string_of(it->status, "state")), VM_LABEL(it),
                   "state", vm_states[i]);
    }
    begin(page, "vm_condition", "Whether this condition holds for the VM.");
    for (const struct page_vm *it = vms; it->vm; it++)
        put_conditions(page, it->status, "vm", watch_vm_condition_names);
    begin(page, "vm_lost_seconds_total", "The time that the VM has lost, by cause.");
    for (const struct page_vm *it = vms; it->vm; it++) {
        for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++)
            SAMPLE(page, (double)it->vm->plan->slowdown.lost_us[cause] / 1e6, VM_LABEL(it), "cause",
                   words_cause(cause));
    }
    for (size_t i = 0; i < COUNT_OF(vm_gauges); i++) {
        begin(page, vm_gauges[i].name, vm_gauges[i].help);
        for (const struct page_vm *it = vms; it->vm; it++) {
            SAMPLE(page, number_of(it->status, vm_gauges[i].key), VM_LABEL(it));
        }
    }
}

/* Every series is there from the start, at 0, so that a rate shows its first rise too. */
static void put_actions(struct page *page, const struct page_vm *vms)
{
    static const enum action_kind gaining[] = {ACTION_BALLOON, ACTION_PAGE_OUT};

    begin(page, "vm_actions_total", "The actions carried out on the VM.");
    for (const struct page_vm *it = vms; it->vm; it++) {
        for (enum action_kind kind = ACTION_NONE + 1; kind < ACTION_KINDS; kind++)
            if (kind != ACTION_EVICT)
                SAMPLE(page, (double)it->vm->history->tallies[kind].count, VM_LABEL(it), "action",
                       words_action(kind));
    }
    begin(page, "vm_asked_bytes_total", "What was asked of the VM.");
    for (const struct page_vm *it = vms; it->vm; it++) {
        for (size_t i = 0; i < COUNT_OF(gaining); i++)
            SAMPLE(page, (double)it->vm->history->tallies[gaining[i]].asked_bytes, VM_LABEL(it),
                   "action", words_action(gaining[i]));
    }
    begin(page, "vm_gained_bytes_total", "What the host got back from the VM, as measured.");
    for (const struct page_vm *it = vms; it->vm; it++) {
        for (size_t i = 0; i < COUNT_OF(gaining); i++)
            SAMPLE(page, (double)it->vm->history->tallies[gaining[i]].gained_bytes, VM_LABEL(it),
                   "action", words_action(gaining[i]));
    }
}

char *metrics_render(const struct snapshot *snapshot)
{
    g_autoptr(json_t) status = status_json(snapshot);
    g_autofree struct page_vm *vms = g_new0(struct page_vm, snapshot->vm_count + 1);
    g_autoptr(GHashTable) names = g_hash_table_new(g_str_hash, g_str_equal);
    struct page page = {.text = g_string_new(NULL)};
    size_t count = 0;

    /* A name can pass to a new VM before the old one is known to be gone. */
    for (size_t i = 0; i < snapshot->vm_count; i++) {
        struct page_vm it = {&snapshot->vms[i], json_array_get(json_object_get(status, "vms"), i)};
        if (it.vm->handle->attached &&
            g_hash_table_add(names, (char *)string_of(it.status, "name")))
            vms[count++] = it;
    }
    put_host(&page, snapshot, json_object_get(status, "host"));
    put_nodes(&page, json_object_get(json_object_get(status, "host"), "nodes"));
    put_groups(&page, json_object_get(status, "groups"));
    put_vms(&page, vms);
    put_actions(&page, vms);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
    return g_string_free(page.text, FALSE);
}
