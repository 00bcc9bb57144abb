/* One round: observe, plan, act, tell. */
#include "host/daemon/daemon.h"
#include "host/tell/metrics.h"
#include "host/tell/metrics_server.h"
#include "host/tell/narrate.h"
#include "host/util/log.h"

#include <systemd/sd-daemon.h>

/* The longest that the first round waits for libvirt's list, and then for the VMs on it. */
#define MUSTER_MS 3000

/* The longest that verdicts on the whole host wait for the guests to be heard. */
#define HEARING_MS 10000

static int32_t find_group(struct daemon *daemon, GHashTable *indexes, const char *name)
{
    if (!name)
        return -1;
    if (!g_hash_table_contains(indexes, name)) {
        struct plan_group group = {config_group(daemon->shared.config, name)};
        g_hash_table_insert(indexes, (char *)name, GUINT_TO_POINTER(daemon->plan_groups->len));
        g_array_append_val(daemon->plan_groups, group);
    }
    return GPOINTER_TO_INT(g_hash_table_lookup(indexes, name));
}

static struct vm_context context_of(const struct guest *guest)
{
    const struct daemon *daemon = guest->daemon;
    return (struct vm_context){
        guest->vm,         act_effects(guest->target),      &daemon->plan,
        &daemon->observer, !record_trouble(daemon->record), guest == daemon->relief.leaving};
}

static void observe(struct daemon *daemon)
{
    g_autoptr(GHashTable) group_indexes = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GPtrArray) handles = g_ptr_array_new();
    struct plan *plan = &daemon->plan;
    uint64_t writing_bytes = 0;

    g_ptr_array_set_size(daemon->plan_vms, 0);
    g_array_set_size(daemon->plan_groups, 0);
    for (guint i = 0; i < daemon->guests->len; i++) {
        struct guest *guest = daemon->guests->pdata[i];
        if (!guest->vm->attached)
            continue;
        struct vm_context context = context_of(guest);
        vm_read_usage(guest->vm);
        observe_vm(&guest->observer, &context, &guest->plan);
        guest->plan.group = find_group(daemon, group_indexes, guest->vm->config.group);
        g_ptr_array_add(daemon->plan_vms, &guest->plan);
        g_ptr_array_add(handles, guest->vm);
        writing_bytes += context.effects.writing_bytes;
    }
    plan->vms = (struct plan_vm **)daemon->plan_vms->pdata;
    plan->vm_count = daemon->plan_vms->len;
    plan->groups = (struct plan_group *)daemon->plan_groups->data;
    plan->group_count = daemon->plan_groups->len;
    plan->policy = config_settings(daemon->shared.config)->host;
    observe_host(&daemon->observer, (const struct vm *const *)handles->pdata, plan);
    plan->facts.can_suspend = !record_trouble(daemon->record) && !daemon->shutting_down;
    plan->facts.awaits_relief = daemon->relief.awaited;
    plan->facts.written_bytes =
        wear_tend(&daemon->wear, plan->policy.write_limit_bytes) + writing_bytes;
    daemon->shared.zram = daemon->observer.reading.zram;
}

static void enforce(struct daemon *daemon)
{
    g_autoptr(GPtrArray) targets = g_ptr_array_new();
    for (size_t i = 0; i < daemon->plan.vm_count; i++)
        g_ptr_array_add(targets, guest_of_plan(daemon->plan.vms[i])->target);
    enforce_tend(daemon->enforcer, &daemon->plan, &daemon->observer.pools,
                 (struct target *const *)targets->pdata, config_settings(daemon->shared.config));
}

static char *render_metrics(void *daemon)
{
    g_autofree struct snapshot *snapshot = snapshot_take(daemon);
    return metrics_render(snapshot);
}

static void tell(struct daemon *daemon)
{
    if (!daemon->metrics)
        daemon->metrics = metrics_server_new(render_metrics, daemon);
    daemon->metrics_trouble = metrics_server_tend(
        daemon->metrics, config_settings(daemon->shared.config)->metrics_address);

    g_autofree struct snapshot *snapshot = snapshot_take(daemon);
    narrate_host(snapshot, &daemon->history);
    for (guint i = 0; i < daemon->guests->len; i++) {
        struct guest *guest = daemon->guests->pdata[i];
        if (guest->vm->attached)
            narrate_vm(&snapshot->vms[i], &guest->history);
    }
}

/* The agent learns of the low-water mark before the balloon moves. */
static void act(struct guest *guest, bool planned)
{
    struct vm_context context = context_of(guest);
    struct agent_orders orders = observe_orders(&context, &guest->plan);
    struct decision decision = {.action = guest->plan.action,
                                .resident_bytes = vm_mapped_bytes(&guest->plan)};

    agent_tend(guest->vm, &orders);
    if (planned && decision.action.kind != ACTION_NONE) {
        narrate_numbers(context.plan, &guest->plan, &decision);
        act_carry_out(guest->target, &decision);
    }
}

/* Until a guest is heard, all that it has ever touched counts as needed. */
static bool all_heard(const struct daemon *daemon, uint64_t now)
{
    bool heard = true;
    for (guint i = 0; i < daemon->guests->len; i++)
        heard &= ((struct guest *)daemon->guests->pdata[i])->plan.facts.guest.known;
    return daemon->listed && !daemon->shared.libvirt_trouble &&
           (heard || now >= daemon->muster_at_ms + HEARING_MS);
}

static void plan(struct daemon *daemon, uint64_t now)
{
    if (record_trouble(daemon->record))
        record_save(daemon->record);
    relief_tend(daemon, now);
    observe(daemon);
    daemon->informed = daemon->informed || all_heard(daemon, now);
    if (recording_plan_round(daemon, now) < 0)
        log_say(LOG_ERR, NULL, "no memory to plan a round");
    daemon->schedule.plan_wanted = false;
    enforce(daemon);
    tell(daemon);
}

static void tick(struct daemon *daemon, uint64_t now)
{
    uint64_t interval_ms = config_settings(daemon->shared.config)->interval_ms;
    uint64_t step_ms = daemon->ticked_at_ms ? now - daemon->ticked_at_ms : 0;
    bool plans = daemon->schedule.plan_wanted || daemon->plan.turns.active || daemon->relief.uuid ||
                 now + ROUND_LEAST_GAP_MS >= daemon->plan.now_ms + interval_ms;
    bool all_attached = true;

    for (guint i = 0; i < daemon->guests->len; i++) {
        struct guest *guest = daemon->guests->pdata[i];
        all_attached &= guest->vm->attached;
        if (!guest->vm->attached)
            continue;
        struct effects effects = act_effects(guest->target);
        guest->plan.facts.run = observe_run(guest->vm, &effects);
        if (guest->plan.facts.run == VM_RUNNING)
            vm_count_running(guest->vm, step_ms);
        plans |= plan_squeezes(&guest->plan) || effects.paused;
    }
    /* Not before now, since a section may match by what a VM's XML says. */
    if (daemon->listed && all_attached && !daemon->matched)
        settings_point_out_unmatched(daemon);
    daemon->matched = daemon->listed && (all_attached || daemon->matched);
    daemon->ticked_at_ms = now;
    daemon->control_trouble = control_server_tend(daemon->control);
    hold_expire(daemon);
    if (plans)
        plan(daemon, now);
    for (guint i = 0; i < daemon->guests->len; i++) {
        struct guest *guest = daemon->guests->pdata[i];
        if (guest->vm->attached)
            act(guest, plans);
    }
    sampling_tend(daemon, now);
}

/* A plan for some of the VMs would misjudge the host, and say so in the log. */
static bool mustering(const struct daemon *daemon, uint64_t now)
{
    if (daemon->plan.vm_count || now >= daemon->muster_at_ms + MUSTER_MS)
        return false;

    bool waits = !daemon->listed && !daemon->shared.libvirt_trouble;
    for (guint i = 0; i < daemon->guests->len; i++) {
        const struct guest *guest = daemon->guests->pdata[i];
        waits |= !guest->vm->attached || act_effects(guest->target).pager_busy;
    }
    return waits;
}

void round_run(struct daemon *daemon)
{
    uint64_t now = now_ms();

    if (daemon->shared.stopping)
        stop_tend(daemon, now);
    else if (!mustering(daemon, now))
        tick(daemon, now);

    hold_tend(daemon);
    guests_tend(daemon);
    for (guint i = 0; i < daemon->guests->len; i++) {
        struct guest *guest = daemon->guests->pdata[i];
        vm_poll(guest->vm, act_effects(guest->target).haste);
    }
    guests_free_stopped(daemon);

    sd_notify(0, "WATCHDOG=1");
    schedule_round(daemon, now + (daemon->shared.stopping ? ROUND_LEAST_GAP_MS
                                                          : schedule_get_period_ms(daemon)));
}
