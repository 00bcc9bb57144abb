#include "host/tell/watch.h"

/* Less than this part of a limit is not counted as being over it. */
#define TOLERANCE_DIVISOR 100

/* Whatever its target, a VM that loses less than this has nothing to complain of. */
#define LEAST_SLOWDOWN 0.001

/* For this long after a kill, it is a condition. */
#define OOM_KILL_MS 300000

/* A guest is not believed to have killed more from one report to the next. */
#define MOST_KILLS_AT_ONCE 1000

const char *const watch_host_condition_names[] = {
    [HOST_FLOORS_UNMET] = "floors-unmet", [HOST_THRASHING] = "thrashing",
    [HOST_SWAP_FULL] = "swap-full",       [HOST_TURNS_FUTILE] = "turns-futile",
    [HOST_OVER_BUDGET] = "over-budget",   [HOST_IN_RESERVE] = "in-reserve",
    [WATCH_HOST_CONDITIONS] = NULL,
};

const char *const watch_group_condition_names[] = {"over-max", NULL};

const char *const watch_vm_condition_names[] = {
    [VM_STALLED] = "stalled",
    [VM_TOO_BIG] = "too-big",
    [VM_THRASHES_ITSELF] = "thrashes-itself",
    [VM_STREAMS] = "streams",
    [VM_BALLOON_USELESS] = "balloon-useless",
    [VM_CLAIM_DOUBTED] = "claim-doubted",
    [VM_AT_OWN_LIMIT] = "at-own-limit",
    [VM_OVER_SLOWDOWN] = "over-slowdown",
    [VM_AGENT_LOST] = "agent-lost",
    [VM_OOM_KILL] = "oom-kill",
    [WATCH_VM_CONDITIONS] = NULL,
};

static void watch_limit(struct overrun *overrun, uint64_t used_bytes, uint64_t limit_bytes,
                        uint64_t now)
{
    bool over = used_bytes > limit_bytes + limit_bytes / TOLERANCE_DIVISOR;

    spell_update(&overrun->spell, over, now);
    if (over) {
        overrun->used_bytes = used_bytes;
        overrun->limit_bytes = limit_bytes;
    }
}

static void watch_max(struct overrun *overrun, const struct pool *pool, uint64_t now)
{
    watch_limit(overrun, pool->max_bytes ? pool->resident_bytes : 0, pool->max_bytes, now);
}

static void watch_groups(const GPtrArray *groups, struct host_watch *watch, uint64_t now)
{
    g_autoptr(GHashTable) before = watch->groups;

    watch->groups = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    for (guint i = 0; i < groups->len; i++) {
        const struct pool *group = groups->pdata[i];
        void *name = NULL;
        void *history = NULL;
        if (!before || !g_hash_table_steal_extended(before, group->name, &name, &history)) {
            name = g_strdup(group->name);
            history = g_new0(struct history, 1);
        }
        g_hash_table_insert(watch->groups, name, history);
        watch_max(&((struct history *)history)->group, group, now);
    }
}

void watch_host(const struct snapshot *snapshot, const GPtrArray *groups, struct host_watch *watch)
{
    g_autoptr(Pool) pool = pool_of_host(snapshot);
    const struct plan *plan = snapshot->plan;

    watch_max(&watch->budget, pool, plan->now_ms);
    watch_limit(
        &watch->reserve, pool->resident_bytes,
        sub_sat(pool->resident_bytes + plan->facts.available_bytes, plan->balance.reserve_bytes),
        plan->now_ms);
    watch_groups(groups, watch, plan->now_ms);
}

struct history *watch_group_history(const struct host_watch *watch, const char *name)
{
    return watch->groups ? g_hash_table_lookup(watch->groups, name) : NULL;
}

static void watch_savings(const struct vm_snapshot *vm, struct savings *savings)
{
    const struct plan_vm *plan = vm->plan;

    if (!vm->handle->usage_known || vm->host->shared->dry_run)
        return;
    savings_update(
        savings,
        &(struct savings_reading){
            .epoch = plan->facts.epoch,
            .resident_bytes = plan->facts.resident_bytes,
            .swapped_bytes = sub_sat(plan->facts.swapped_bytes, plan->facts.pool_bytes),
            .cache_taken_bytes = plan->facts.guest.known ? plan_cache_taken_bytes(plan) : 0,
            .capped = plan->cache_limit_bytes,
            .ballooned = vm->effects.ballooned,
            .balloon_gained_bytes = vm->history->tallies[ACTION_BALLOON].gained_bytes,
            .page_out_gained_bytes = vm->history->tallies[ACTION_PAGE_OUT].gained_bytes,
        });
}

/* The guest counts from its boot. What it had killed before it was first heard is old news. */
static void watch_kills(const struct vm_snapshot *vm, struct vm_watch *watch)
{
    const struct vm_facts *facts = &vm->plan->facts;
    uint64_t balloon_bytes = vm->effects.ballooned ? facts->size_bytes - facts->guest_bytes : 0;

    if (watch->reboots != vm->handle->reboots)
        watch->told_kills = 0;
    watch->reboots = vm->handle->reboots;
    if (!facts->guest.from_agent)
        return;
    if (watch->had_agent && facts->guest.oom_kills > watch->told_kills) {
        watch->kills += MIN(facts->guest.oom_kills - watch->told_kills, MOST_KILLS_AT_ONCE);
        watch->killed_at_ms = vm->host->plan->now_ms;
        watch->killed_under_bytes = MAX(balloon_bytes, watch->balloon_bytes);
    }
    watch->told_kills = facts->guest.oom_kills;
    watch->balloon_bytes = balloon_bytes;
}

static void watch_agent(const struct vm_snapshot *vm, struct vm_watch *watch)
{
    const struct vm_facts *facts = &vm->plan->facts;
    bool boots = !vm->handle->agent.silent_at_ms && vm->handle->reboots &&
                 vm->handle->ran_ms < WATCH_BOOT_MS;
    bool expected = watch->had_agent && vm->plan->policy.manage &&
                    vm->handle->facts->has_agent_channel && !boots;

    /* A guest that stands still cannot speak. That neither loses its agent nor finds it. */
    bool may_tell = facts->run == VM_RUNNING || watch->silence.lasts;
    spell_update(&watch->silence, expected && may_tell && !facts->guest.from_agent,
                 vm->host->plan->now_ms);
    watch->had_agent |= facts->guest.from_agent;
}

void watch_vm(const struct vm_snapshot *vm, struct vm_watch *watch)
{
    double share = slowdown_share(&vm->plan->slowdown);

    watch_savings(vm, &watch->savings);
    watch_kills(vm, watch);
    watch_agent(vm, watch);
    /* In a dry run the planner counts pauses and caps that are never made. */
    spell_update(&watch->slowdown,
                 !vm->host->shared->dry_run &&
                     share > MAX(vm->plan->policy.slowdown, LEAST_SLOWDOWN),
                 vm->host->plan->now_ms);
}

uint32_t watch_host_conditions(const struct snapshot *snapshot)
{
    const struct host_watch *watch = &snapshot->history->host;
    return snapshot->plan->conditions | (uint32_t)watch->budget.spell.lasts << HOST_OVER_BUDGET |
           (uint32_t)watch->reserve.spell.lasts << HOST_IN_RESERVE;
}

uint32_t watch_vm_conditions(const struct vm_snapshot *vm)
{
    const struct vm_watch *watch = &vm->history->vm;
    bool killed = watch->kills && vm->host->plan->now_ms < watch->killed_at_ms + OOM_KILL_MS;

    return vm->plan->conditions | (uint32_t)watch->slowdown.lasts << VM_OVER_SLOWDOWN |
           (uint32_t)watch->silence.lasts << VM_AGENT_LOST | (uint32_t)killed << VM_OOM_KILL;
}
