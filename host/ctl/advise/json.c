#include "host/ctl/advise/advise.h"

#define ADVISE_VERSION 1

json_t *advise_history_json(const struct advice *advice, unsigned damage)
{
    return json_pack("{sI sI sI sI}", "from_ms", (json_int_t)advice->from_ms, "to_ms",
                     (json_int_t)advice->to_ms, "recorded_ms", (json_int_t)advice->history_ms,
                     "damaged", (json_int_t)damage);
}

static json_t *host_json(const struct advice *advice)
{
    json_t *days = json_array();
    for (guint i = 0; i < advice->days->len; i++) {
        const struct advice_peak *day = &g_array_index(advice->days, struct advice_peak, i);
        json_array_append_new(days, json_pack("{sI sI}", "peak_at_ms", (json_int_t)day->at_ms,
                                              "peak_bytes", (json_int_t)day->bytes));
    }
    return json_pack("{sI sI sI sI sI so}", "capacity_bytes", (json_int_t)advice->capacity_bytes,
                     "peak_at_ms", (json_int_t)advice->peak.at_ms, "peak_bytes",
                     (json_int_t)advice->peak.bytes, "added_bytes", (json_int_t)advice->added_bytes,
                     "spare_bytes", (json_int_t)advice->spare_bytes, "days", days);
}

static json_t *if_measured(const struct advice_vm *vm, uint64_t bytes)
{
    return vm->source == SUMMARY_UNMEASURED ? json_null() : json_integer((json_int_t)bytes);
}

static json_t *vm_json(const struct advice *advice, const struct advice_vm *vm)
{
    static const char *const sources[] = {
        [SUMMARY_REPORTED] = "totals", [SUMMARY_SAMPLED] = "ages"};
    json_t *object = json_pack(
        "{so sb sI ss? sI so so so so sI sI}", "name", text_json(vm->name), "running", vm->running,
        "size_bytes", (json_int_t)vm->size_bytes, "measured_by", sources[vm->source], "measured_ms",
        (json_int_t)vm->measured_ms, "peak_working_set_bytes", if_measured(vm, vm->peak_bytes),
        "p95_working_set_bytes", if_measured(vm, vm->p95_bytes), "peak_allocated_bytes",
        if_measured(vm, vm->allocated_bytes), "suggested_size_bytes",
        if_measured(vm, vm->suggested_bytes), "needed_bytes", (json_int_t)vm->needed_bytes,
        "more_fit", (json_int_t)advice_more(advice, vm));
    for (size_t i = 0; i < SUMMARY_ALIASES; i++)
        json_object_set_new(object, summary_alias_keys[i], text_json(vm->aliases[i]));
    return object;
}

json_t *advise_json(const struct advice *advice, const struct past *past,
                    const struct advice_vm *only)
{
    json_t *vms = json_array();
    for (size_t i = 0; i < advice->vms->len; i++)
        if (!only || only == advice_vm(advice, i))
            json_array_append_new(vms, vm_json(advice, advice_vm(advice, i)));
    return json_pack("{si so so so so?}", "version", ADVISE_VERSION, "history",
                     advise_history_json(advice, past->damage), "host", host_json(advice), "vms",
                     vms, "dry_run", past->trial ? trial_json(past->trial) : NULL);
}
