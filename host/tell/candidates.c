#include "host/tell/candidates.h"

/* A VM that has come from another host stays for so long, so that none goes to and fro. */
#define SETTLING_MS 3600000

const char *candidates_find_exclusion(const struct vm_snapshot *vm)
{
    const struct vm *handle = vm->handle;

    if (handle->facts->rooted)
        return handle->facts->rooted;
    if (handle->reading.has_snapshots)
        return "it has snapshots";
    if (!handle->config.relief)
        return "it has relief = no";
    if (!handle->config.policy.manage)
        return "it has manage = no";
    if (vm->effects.held)
        return "the operator holds it";
    if (vm->plan->facts.run == VM_BUSY)
        return "it is in a libvirt job, or cannot be reached";
    if (vm->plan->facts.run == VM_PAUSED)
        return "somebody else has paused it";
    if (handle->arrived && handle->ran_ms < SETTLING_MS)
        return "it came from another host within the last hour";
    if (!leave_judge(vm->host->plan, vm->plan).relief_bytes)
        return "it is not bound to the NUMA node or partition that is short";
    return NULL;
}

static int by_cost(const void *left, const void *right)
{
    const struct candidate *a = left;
    const struct candidate *b = right;
    if (a->bar || b->bar)
        return !!a->bar - !!b->bar;
    return (a->leaving.cost > b->leaving.cost) - (a->leaving.cost < b->leaving.cost);
}

GArray *candidates_rank(const struct snapshot *snapshot)
{
    GArray *list = g_array_new(FALSE, FALSE, sizeof(struct candidate));

    for (const struct vm_snapshot *vm = snapshot->vms; vm < snapshot->vms + snapshot->vm_count;
         vm++) {
        if (!vm->handle->attached)
            continue;
        struct candidate candidate = {vm, leave_judge(snapshot->plan, vm->plan),
                                      candidates_find_exclusion(vm)};
        g_array_append_val(list, candidate);
    }
    g_array_sort(list, by_cost);
    return list;
}

json_t *candidates_json(const struct snapshot *snapshot)
{
    g_autoptr(GArray) list = candidates_rank(snapshot);
    uint64_t shortage_bytes = leave_shortage_bytes(snapshot->plan);
    uint64_t lacking_bytes = shortage_bytes;
    json_t *ranked = json_array();
    json_t *left_out = json_array();

    for (guint i = 0; i < list->len; i++) {
        const struct candidate *it = &g_array_index(list, struct candidate, i);
        json_t *entry = json_pack("{so ss}", "name", text_json(it->vm->handle->name), "uuid",
                                  it->vm->handle->uuid);
        if (it->bar) {
            json_object_set_new(entry, "why", json_string(it->bar));
        } else {
            json_object_update_new(
                entry, json_pack("{sb sI sI sI sI}", "needed", lacking_bytes > 0, "relief_bytes",
                                 (json_int_t)it->leaving.relief_bytes, "copy_bytes",
                                 (json_int_t)it->leaving.copy_bytes, "dirty_bytes",
                                 (json_int_t)it->leaving.dirty_bytes, "swapped_bytes",
                                 (json_int_t)it->vm->plan->facts.swapped_bytes));
            lacking_bytes = sub_sat(lacking_bytes, it->leaving.relief_bytes);
        }
        json_array_append_new(it->bar ? left_out : ranked, entry);
    }
    return json_pack("{sf sI so so}", "pressure", snapshot->plan->balance.pressure,
                     "shortage_bytes", (json_int_t)shortage_bytes, "candidates", ranked, "left_out",
                     left_out);
}
