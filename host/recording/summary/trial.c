#include "host/recording/summary/trial.h"

#include "host/recording/summary/collector.h"
#include "host/util/words.h"

/* Beyond this many, VMs that have left are forgotten unless they have a part in the result. */
#define MOST_VMS 10000

#define DROPPING_MEANS (1U << ACTION_BALLOON | 1U << ACTION_CAP)
#define PAGING_MEANS   (1U << ACTION_PAGE_OUT)
#define ALL_MEANS      (DROPPING_MEANS | PAGING_MEANS | 1U << ACTION_SUSPEND)

struct trial_vm {
    char *name;
    uint64_t round; /* the last that had it */
    uint32_t means; /* a bit for each enum action_kind that was planned for it */
    bool over_share;
    bool sampled;
    bool was_measured;
    uint64_t page_out_bytes; /* the largest that was planned */
    uint64_t offer_bytes;    /* in that round */
    uint64_t saved_bytes;
};

struct trial {
    GHashTable *vms; /* by name */
    uint64_t round;
    uint64_t first_ms; /* monotonic */
    uint64_t last_ms;
    bool takes_ahead; /* an action was planned for headroom alone */
    uint64_t saved_bytes;
    uint64_t most_saved_bytes; /* if all the headroom were made */
    uint64_t wanted_bytes;     /* the most in any round */
    uint64_t unused_bytes;     /* in the last */
};

static void vm_free(void *data)
{
    struct trial_vm *vm = data;
    g_free(vm->name);
    g_free(vm);
}

struct trial *trial_new(void)
{
    struct trial *trial = g_new0(struct trial, 1);
    trial->vms = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, vm_free);
    return trial;
}

void trial_free(struct trial *trial)
{
    g_hash_table_unref(trial->vms);
    g_free(trial);
}

static uint64_t unused_bytes(const struct plan_vm *vm)
{
    return sub_sat(vm->facts.resident_bytes,
                   max_u64(vm->demand.working_set_bytes, vm->demand.floor_bytes));
}

static struct trial_vm *note_vm(struct trial *trial, const char *name, const struct plan *plan,
                                const struct plan_vm *planned)
{
    const struct demand *demand = &planned->demand;
    struct trial_vm *vm = g_hash_table_lookup(trial->vms, name);
    if (!vm) {
        vm = g_new0(struct trial_vm, 1);
        vm->name = g_strdup(name);
        g_hash_table_insert(trial->vms, vm->name, vm);
    }
    vm->round = trial->round;
    vm->means |= 1U << planned->action.kind & ALL_MEANS;
    vm->over_share |= planned->action.reason == REASON_OVER_SHARE;
    trial->takes_ahead |= planned->action.reason == REASON_AHEAD;
    vm->sampled |= planned->facts.guest.from_agent || planned->facts.use.kindless;
    vm->was_measured |= collector_source(plan, planned) == SUMMARY_SAMPLED;

    vm->offer_bytes = vm->means & (DROPPING_MEANS | PAGING_MEANS) ? unused_bytes(planned) : 0;
    if (!(vm->means & PAGING_MEANS))
        vm->offer_bytes =
            min_u64(vm->offer_bytes, demand->idle_free_bytes + demand->spare_cache_bytes);

    /* A host that is short pages out part of a working set too. */
    if (planned->action.kind == ACTION_PAGE_OUT)
        vm->page_out_bytes = max_u64(vm->page_out_bytes, planned->action.size_bytes);
    vm->offer_bytes = max_u64(
        vm->offer_bytes,
        min_u64(vm->page_out_bytes, sub_sat(planned->facts.resident_bytes, demand->floor_bytes)));
    return vm;
}

static uint64_t over_groups_max_bytes(const struct plan *plan)
{
    g_autofree uint64_t *resident_bytes = g_new0(uint64_t, plan->group_count + 1);
    uint64_t bytes = 0;

    for (size_t i = 0; i < plan->vm_count; i++)
        if (plan->vms[i]->group >= 0)
            resident_bytes[plan->vms[i]->group] += plan->vms[i]->facts.resident_bytes;
    for (size_t i = 0; i < plan->group_count; i++) {
        uint64_t max_bytes = amount_bytes(plan->groups[i].policy.max, plan->facts.total_bytes);
        bytes += max_bytes ? sub_sat(resident_bytes[i], max_bytes) : 0;
    }
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
    return bytes;
}

static void share_out(struct trial *trial, uint64_t offered_bytes)
{
    double share = (double)trial->saved_bytes / (double)offered_bytes;
    GHashTableIter each;

    g_hash_table_iter_init(&each, trial->vms);
    for (void *value; g_hash_table_iter_next(&each, NULL, &value);) {
        struct trial_vm *vm = value;
        vm->saved_bytes =
            vm->round == trial->round ? (uint64_t)((double)vm->offer_bytes * share) : 0;
    }
}

static gboolean is_forgettable(G_GNUC_UNUSED void *name, void *value, void *trial)
{
    const struct trial_vm *vm = value;
    return vm->round != ((struct trial *)trial)->round && !vm->saved_bytes;
}

void trial_add(struct trial *trial, const struct plan *plan, const struct recorder_round *round)
{
    const struct balance *balance = &plan->balance;
    uint64_t offered_bytes = 0;
    uint64_t over_shares_bytes = 0;

    trial->first_ms = trial->round++ ? trial->first_ms : round->now_ms;
    trial->last_ms = round->now_ms;
    trial->unused_bytes = 0;
    for (size_t i = 0; i < plan->vm_count; i++) {
        const struct plan_vm *planned = plan->vms[i];
        const struct trial_vm *vm = note_vm(trial, round->vms[i].name, plan, planned);
        offered_bytes += vm->offer_bytes;
        trial->unused_bytes += unused_bytes(planned);
        if (vm->over_share)
            over_shares_bytes += sub_sat(planned->facts.resident_bytes, planned->entitled_bytes);
    }

    /* Headroom is made only where that is cheap, which no action shows while the host is short. */
    uint64_t ahead_bytes =
        sub_sat(balance->resident_bytes + balance->headroom_bytes, balance->capacity_bytes);
    uint64_t host_bytes = trial->takes_ahead
                              ? ahead_bytes
                              : sub_sat(balance->resident_bytes, balance->capacity_bytes);
    uint64_t wanted_bytes =
        max_u64(host_bytes, max_u64(over_groups_max_bytes(plan), over_shares_bytes));

    trial->most_saved_bytes = max_u64(trial->most_saved_bytes,
                                      min_u64(max_u64(wanted_bytes, ahead_bytes), offered_bytes));
    trial->wanted_bytes = max_u64(trial->wanted_bytes, wanted_bytes);
    if (min_u64(wanted_bytes, offered_bytes) > trial->saved_bytes) {
        trial->saved_bytes = min_u64(wanted_bytes, offered_bytes);
        share_out(trial, offered_bytes);
    }
    if (g_hash_table_size(trial->vms) > MOST_VMS)
        g_hash_table_foreach_remove(trial->vms, is_forgettable, trial);
}

static int by_saving(const void *left, const void *right)
{
    const struct trial_vm *a = left;
    const struct trial_vm *b = right;
    if (a->saved_bytes != b->saved_bytes)
        return a->saved_bytes > b->saved_bytes ? -1 : 1;
    return strcmp(a->name, b->name);
}

static json_t *giver_json(const struct trial_vm *vm)
{
    json_t *means = json_array();
    for (enum action_kind kind = 0; kind < ACTION_KINDS; kind++)
        if (vm->means >> kind & 1)
            json_array_append_new(means, json_string(words_action(kind)));
    return json_pack("{so sI so}", "name", text_json(vm->name), "saved_bytes",
                     (json_int_t)vm->saved_bytes, "actions", means);
}

json_t *trial_json(const struct trial *trial)
{
    g_autoptr(GList) vms = g_list_sort(g_hash_table_get_values(trial->vms), by_saving);
    json_t *givers = json_array();
    json_t *agentless = json_array();
    json_t *unmeasured = json_array();

    for (const GList *link = vms; link; link = link->next) {
        const struct trial_vm *vm = link->data;
        if (vm->means)
            json_array_append_new(givers, giver_json(vm));
        if (!vm->was_measured)
            json_array_append_new(vm->sampled ? unmeasured : agentless, text_json(vm->name));
    }
    return json_pack(
        "{sI sI sI sI sI sI so so so}", "duration_ms",
        (json_int_t)sub_sat(trial->last_ms, trial->first_ms), "vm_count",
        (json_int_t)g_hash_table_size(trial->vms), "saved_bytes", (json_int_t)trial->saved_bytes,
        "most_saved_bytes", (json_int_t)trial->most_saved_bytes, "wanted_bytes",
        (json_int_t)trial->wanted_bytes, "unused_bytes", (json_int_t)trial->unused_bytes, "vms",
        givers, "vms_without_agent", agentless, "vms_unmeasured", unmeasured);
}
