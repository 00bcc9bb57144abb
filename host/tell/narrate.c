#include "host/tell/narrate.h"

#include "host/tell/notes.h"
#include "host/tell/watch.h"
#include "host/util/log.h"
#include "host/util/quantity.h"
#include "host/util/words.h"

/* A condition that comes and goes may end this often at once, and then once in each rest. */
#define QUICK_ENDS 4
#define REST_MS    UINT64_C(60000)

void narrate_arrival(const struct vm *vm, uint64_t guest_bytes)
{
    if (!vm->host->release)
        log_say(LOG_INFO, vm->name, "found, with %s%s",
                size_text(guest_bytes + vm->facts->virtio_mem_bytes).s,
                vm->config.policy.manage ? "" : ": counted, never touched");
}

static bool may_tell_end(uint64_t *rested_at_ms)
{
    uint64_t now = now_ms();
    if (*rested_at_ms > now + (QUICK_ENDS - 1) * REST_MS)
        return false;
    *rested_at_ms = max_u64(*rested_at_ms, now) + REST_MS;
    return true;
}

/* `prefix` names a group, which the log has no field for. */
static void tell_changes(const char *vm_name, const char *prefix, const struct notes *notes,
                         struct history *history)
{
    for (size_t i = 0; i < notes->count; i++) {
        const struct note *note = &notes->list[i];
        if ((note->text != NULL) == (history->holds >> i & 1) ||
            (!note->text && !may_tell_end(&history->rested_at_ms[i])))
            continue;
        history->holds ^= UINT64_C(1) << i;
        if (note->text)
            log_say(note->level, vm_name, "%s%s", prefix, note->text);
        else if (note->end)
            log_say(LOG_INFO, vm_name, "%s%s", prefix, note->end);
    }
}

static void narrate_group(const struct pool *group, struct history *history)
{
    g_auto(Notes) notes = notes_on_group(group, &history->group);
    g_autofree char *prefix = g_strdup_printf("group %s: ", group->name);
    tell_changes(NULL, prefix, &notes, history);
}

void narrate_host(const struct snapshot *snapshot, struct history *history)
{
    g_autoptr(GPtrArray) groups = pools_of_groups(snapshot);
    watch_host(snapshot, groups, &history->host);

    g_auto(Notes) notes = notes_on_host(snapshot);
    tell_changes(NULL, "", &notes, history);
    for (guint i = 0; i < groups->len; i++) {
        const struct pool *group = groups->pdata[i];
        narrate_group(group, watch_group_history(&history->host, group->name));
    }
}

void narrate_vm(const struct vm_snapshot *vm, struct history *history)
{
    watch_vm(vm, &history->vm);
    if (vm->plan->violated_invariant)
        log_say(LOG_ERR, vm->handle->name,
                "dropped an action that violates a planner invariant (\"%s\"); this is a bug",
                vm->plan->violated_invariant);

    g_auto(Notes) notes = notes_on_vm(vm);
    tell_changes(vm->handle->name, "", &notes, history);
}

static void add_node_name(GString *text, uint32_t home)
{
    if (home > MAX_NUMA_NODES)
        g_string_append(text, " in its partition");
    else if (home)
        g_string_append_printf(text, " on node %u", home - 1);
}

static void add_take_numbers(GString *text, const struct plan *plan, const struct plan_vm *vm)
{
    const struct balance *balance =
        vm->take.home ? &plan->nodes[vm->take.home - 1] : &plan->balance;
    uint64_t headroom_bytes =
        vm->action.reason == REASON_AHEAD ? balance->headroom_bytes : balance->margin_bytes;

    if (vm->action.kind == ACTION_CAP && vm->action.size_bytes < vm->facts.guest.cache_bytes)
        g_string_append_printf(text, "it has %s of cache, ",
                               size_text(vm->facts.guest.cache_bytes).s);
    if (vm->action.kind == ACTION_CAP && rate_over(&vm->memory.demand.reads, 1000))
        g_string_append_printf(text, "it reads %s a second, ",
                               size_text(rate_over(&vm->memory.demand.reads, 1000)).s);
    if (vm->action.compress)
        g_string_append(text, "to be compressed, ");
    if (vm->action.idle_ms)
        g_string_append_printf(text, "idle for %s, ", duration_text(vm->action.idle_ms).s);
    g_string_append_printf(text, "working set %s of %s", size_text(vm->demand.working_set_bytes).s,
                           size_text(vm->facts.resident_bytes).s);
    if (vm->action.reason == REASON_OVER_SHARE)
        g_string_append_printf(text, ", entitled to %s", size_text(vm->entitled_bytes).s);
    g_string_append_printf(text, "; guests use %s of %s", size_text(balance->resident_bytes).s,
                           size_text(balance->capacity_bytes).s);
    add_node_name(text, vm->take.home);
    if (headroom_bytes >= MIB)
        g_string_append_printf(text, ", %s headroom wanted", size_text(headroom_bytes).s);
}

static void add_deflate_numbers(GString *text, const struct plan *plan, const struct plan_vm *vm)
{
    const struct demand_memory *memory = &vm->memory.demand;
    enum reason reason = vm->action.reason;

    if (vm->action.kind == ACTION_UNCAP)
        g_string_append_printf(text, "%s of cache", size_text(vm->facts.guest.cache_bytes).s);
    else
        g_string_append_printf(text, "back to %s", size_text(vm->action.target_bytes).s);
    if (reason == REASON_GUEST_LOW)
        g_string_append_printf(text, ", %s available",
                               size_text(vm->facts.guest.available_bytes).s);
    else if (reason == REASON_GUEST_REFAULTS)
        g_string_append_printf(text, ", %s a second",
                               size_text(rate_over(&memory->refaults, 1000)).s);
    else if (reason == REASON_GUEST_SWAPS)
        g_string_append_printf(
            text, ", %s a second",
            size_text(rate_over(&memory->swaps, 1000) + rate_over(&memory->swap_outs, 1000)).s);
    else if (reason == REASON_GUEST_STALLS)
        g_string_append_printf(text, ", %s of the time",
                               percent_text(rate_share(&memory->waits)).s);
    else
        g_string_append_printf(
            text, ", %s resident; guests use %s of %s", size_text(vm->facts.resident_bytes).s,
            size_text(plan->balance.resident_bytes).s, size_text(plan->balance.capacity_bytes).s);
}

static void add_turn_numbers(GString *text, const struct plan *plan, const struct plan_vm *vm)
{
    bool by_node = vm->facts.bound && plan->balance.needed_bytes <= plan->balance.limit_bytes;
    const struct balance *balance = by_node ? &plan->nodes[vm->facts.home - 1] : &plan->balance;

    g_string_append_printf(text, "working set %s; all need %s of %s",
                           size_text(vm->demand.working_set_bytes).s,
                           size_text(balance->needed_bytes).s, size_text(balance->limit_bytes).s);
    if (by_node)
        add_node_name(text, vm->facts.home);
    if (vm->action.reason == REASON_OVERLOAD)
        g_string_append_printf(text, ", stall %s", percent_text(plan->balance.stall).s);
    else if (vm->action.kind == ACTION_SUSPEND)
        g_string_append_printf(text, ", turns of %s", duration_text(plan->turns.turn_ms).s);
}

void narrate_numbers(const struct plan *plan, const struct plan_vm *vm, struct decision *decision)
{
    g_autoptr(GString) text = g_string_new(NULL);
    enum reason reason = decision->action.reason;

    if (decision->action.kind == ACTION_DEFLATE || decision->action.kind == ACTION_UNCAP)
        add_deflate_numbers(text, plan, vm);
    else if (reason >= REASON_AHEAD && reason <= REASON_OVER_SHARE)
        add_take_numbers(text, plan, vm);
    else
        add_turn_numbers(text, plan, vm);
    g_strlcpy(decision->numbers, text->str, sizeof(decision->numbers));
}

static void count_action(struct history *history, const struct action *action,
                         uint64_t gained_bytes)
{
    struct tally *tally =
        &history->tallies[action->kind == ACTION_EVICT ? ACTION_PAGE_OUT : action->kind];
    tally->count++;
    tally->asked_bytes += action->size_bytes;
    tally->gained_bytes += gained_bytes;
}

void narrate_decision(const struct vm *vm, const struct decision *decision, struct history *history)
{
    uint64_t gained_bytes = decision->gained_bytes;
    enum action_kind kind = decision->action.kind;
    bool dry_run = vm->host->dry_run;
    bool pauses = kind == ACTION_SUSPEND || kind == ACTION_RESUME;
    bool sized = !pauses && kind != ACTION_UNCAP;
    bool gains =
        !dry_run && (kind == ACTION_BALLOON || kind == ACTION_PAGE_OUT || kind == ACTION_EVICT);
    g_autoptr(GString) text = g_string_new(dry_run ? "would " : "");

    if (!dry_run)
        count_action(history, &decision->action, gained_bytes);
    else if (!repeats_is_news(&history->repeats[kind], &decision->action, now_ms()))
        return;
    g_string_append(text, words_action(kind));
    if (sized)
        g_string_append_printf(text, " %s", size_text(decision->action.size_bytes).s);
    if (gains)
        g_string_append_printf(text, ", gained %s", size_text(gained_bytes).s);
    if (decision->took_ms)
        g_string_append_printf(text, " in %s", duration_text(decision->took_ms).s);
    if (decision->paused_ms)
        g_string_append_printf(text, " after %s", duration_text(decision->paused_ms).s);
    g_string_append_printf(text, ": %s", words_reason(decision->action.reason));
    if (decision->numbers[0])
        g_string_append_printf(text, " (%s)", decision->numbers);

    log_write(&(struct log_entry){
        .level = pauses ? LOG_NOTICE : LOG_INFO,
        .vm = vm->name,
        .action = words_action(kind),
        .reason = words_reason_name(decision->action.reason),
        .asked_bytes = sized ? (int64_t)decision->action.size_bytes : LOG_NO_AMOUNT,
        .gained_bytes = gains ? (int64_t)gained_bytes : LOG_NO_AMOUNT,
        .text = text->str,
    });
}
