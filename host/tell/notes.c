#include "host/tell/notes.h"

#include "host/tell/obstacles.h"
#include "host/tell/watch.h"
#include "host/util/log.h"
#include "host/util/log_output.h"
#include "host/util/quantity.h"

#include <time.h>
#include <unistd.h>

/* Time enough for balloon statistics to take over from an agent. */
#define UNHEARD_MS 10000

/* About twenty seconds of khugepaged's work, at its default pace. */
#define REFILL_BYTES (32 * MIB)

/* The arguments are evaluated only for a condition that holds. */
#define NOTE(notes, holds, level, end, ...)                                                        \
    add(notes, (struct note){level, end, (holds) ? g_strdup_printf(__VA_ARGS__) : NULL})

static void add(struct notes *notes, struct note note)
{
    g_assert(notes->count < NOTES_MOST);
    notes->list[notes->count++] = note;
}

static bool is_next_note_logged(const struct notes *notes, const struct history *history)
{
    return history->holds >> notes->count & 1;
}

/* For the next note: a verdict on the whole host begins only once its guests have been heard. */
static bool may_judge(const struct snapshot *snapshot, const struct notes *notes,
                      const struct history *history)
{
    return snapshot->informed || is_next_note_logged(notes, history);
}

void notes_clear(struct notes *notes)
{
    for (size_t i = 0; i < notes->count; i++)
        g_free(notes->list[i].text);
}

static void note_host_limits(struct notes *notes, const struct snapshot *snapshot)
{
    const struct hostmem_reading *host = snapshot->memory;

    NOTE(notes, !host->swap_total_bytes, LOG_WARNING, "swap is there now",
         "no swap: balloons and cache caps work, but nothing can be paged out and no VM is "
         "suspended");
    NOTE(notes, snapshot->shared->paging_trouble, LOG_WARNING, NULL,
         "%s: balloons and cache caps work, but nothing can be paged out and no VM is suspended",
         snapshot->shared->paging_trouble);
    NOTE(notes, host->swap_total_bytes && snapshot->plan->conditions >> HOST_SWAP_FULL & 1,
         LOG_WARNING, "swap has room again", "swap is full: nothing more can be paged out");
    NOTE(notes, !host->pressure.known, LOG_NOTICE, NULL,
         "no PSI: stalls are estimated from faults alone; boot with psi=1 to have it");
    NOTE(notes, snapshot->shared->sampling.trouble, LOG_NOTICE, "the host samples its guests again",
         "the host cannot sample its guests' memory (%s): where no agent does, a little is paged "
         "out to find how much is cold",
         snapshot->shared->sampling.trouble);
    NOTE(notes, snapshot->refill_bytes >= REFILL_BYTES, LOG_NOTICE, NULL,
         "khugepaged has built %s of huge pages, which can refill what was reclaimed: "
         "\"ballastctl doctor\" prints the fix",
         size_text(snapshot->refill_bytes).s);
    NOTE(notes, snapshot->record_trouble, LOG_ERR, "the record can be written again",
         "%s: no VM is paused or ballooned until that works", snapshot->record_trouble);
    NOTE(notes, snapshot->recording_trouble, LOG_WARNING, "the recording no longer fails",
         "the recording has a gap: %s", snapshot->recording_trouble);
    NOTE(notes, snapshot->metrics_trouble, LOG_WARNING, "the metrics no longer fail",
         "no metrics: %s; trying again every round", snapshot->metrics_trouble);
    NOTE(notes, snapshot->control_trouble, LOG_ERR, "ballastctl can reach it again",
         "its socket has been removed: %s", snapshot->control_trouble);
    NOTE(notes, snapshot->enforce_trouble, LOG_WARNING, "the kernel has all its settings again",
         "the kernel does not keep every promise: %s", snapshot->enforce_trouble);
    NOTE(notes, log_output_is_behind(), LOG_WARNING, NULL,
         "nobody reads its log, so lines are dropped there; \"ballastctl log\" has the latest");
    NOTE(notes, snapshot->behind_schedule, LOG_WARNING, "ballastd is on schedule again",
         "ballastd is behind: its rounds are late, with %zu VMs and interval = %s; raise interval, "
         "or give it more CPU",
         snapshot->vm_count,
         duration_text(config_settings(snapshot->shared->config)->interval_ms).s);
    NOTE(notes, snapshot->shutting_down, LOG_NOTICE, "the shutdown has been called off",
         "shutting down: no VM is paused");
}

static void note_tiers(struct notes *notes, const struct snapshot *snapshot)
{
    const struct config_settings *settings = config_settings(snapshot->shared->config);
    const struct plan *plan = snapshot->plan;

    NOTE(notes,
         settings->compress == COMPRESS_YES && snapshot->lacks_zswap && !snapshot->memory->zram,
         LOG_NOTICE, NULL, "compress = yes, but this kernel has no zswap: nothing is compressed");
    NOTE(notes, settings->merge && snapshot->merging_obstacle, LOG_NOTICE, "Ballast drives KSM now",
         "merge = yes, but %s: Ballast leaves it alone", snapshot->merging_obstacle);
    NOTE(notes, plan_writes_are_spent(plan, false), LOG_NOTICE,
         "swap may be written ahead of need again",
         "%s of the %s for a day have gone to the swap device: none is written ahead of need",
         size_text(plan->facts.written_bytes).s, size_text(plan->policy.write_limit_bytes).s);
    NOTE(notes, plan_writes_are_spent(plan, true), LOG_WARNING, "swap may be written again",
         "swap_writes_per_day is used up: Ballast writes no more to the device and pauses no VM, "
         "but the kernel still swaps; raise it, or move a VM away");
}

struct wording {
    const char *state;
    const char *cure; /* one that works whatever the obstacles are */
    const char *end;
};

static void note_overrun(struct notes *notes, const struct pool *pool,
                         const struct overrun *overrun, struct wording words)
{
    g_autofree char *obstacles = overrun->spell.lasts ? obstacles_text(pool, overrun) : NULL;

    NOTE(notes, obstacles, LOG_WARNING, words.end,
         "%s for %s: the guests use %s, and may use %s%s; or %s", words.state,
         duration_text(spell_length_ms(&overrun->spell)).s, size_text(overrun->used_bytes).s,
         size_text(overrun->limit_bytes).s, obstacles, words.cure);
}

static void note_host_overruns(struct notes *notes, const struct snapshot *snapshot)
{
    const struct host_watch *watch = &snapshot->history->host;
    const struct hostmem_reading *host = snapshot->memory;
    g_autoptr(Pool) pool = pool_of_host(snapshot);
    g_autofree char *cure = g_strdup_printf(
        "lower the reserve, or the %s that the host uses for other things",
        size_text(sub_sat(host->total_bytes, host->available_bytes + pool->resident_bytes)).s);

    note_overrun(
        notes, pool, &watch->budget,
        (struct wording){"over the budget", "raise the budget", "within the budget again"});
    note_overrun(notes, pool, &watch->reserve,
                 (struct wording){"into the reserve", cure, "the reserve is whole again"});
}

struct notes notes_on_group(const struct pool *group, const struct overrun *overrun)
{
    struct notes notes = {0};
    note_overrun(&notes, group, overrun,
                 (struct wording){"over its max", "raise the max", "within its max again"});
    return notes;
}

/* The host's balance, or that of a node whose working sets leave less room. */
static const struct balance *find_tightest(const struct plan *plan, struct short_text *place)
{
    const struct balance *tightest = &plan->balance;

    for (unsigned i = 0; i < MOST_NODES; i++) {
        const struct balance *node = &plan->nodes[i];
        if (node->state == HOST_CALM || node->limit_bytes + tightest->needed_bytes >=
                                            tightest->limit_bytes + node->needed_bytes)
            continue;
        tightest = node;
        if (i < MAX_NUMA_NODES)
            g_snprintf(place->s, sizeof(place->s), " on node %u", i);
        else
            g_strlcpy(place->s, " in a partition", sizeof(place->s));
    }
    return tightest;
}

struct notes notes_on_host(const struct snapshot *snapshot)
{
    const struct plan *plan = snapshot->plan;
    const struct balance *balance = &plan->balance;
    struct short_text place = {""};
    const struct balance *tightest = find_tightest(plan, &place);
    struct notes notes = {0};

    note_host_limits(&notes, snapshot);
    note_tiers(&notes, snapshot);
    NOTE(&notes, balance->state != HOST_CALM, LOG_INFO, "calm: every guest could grow to its size",
         "overcommitted: the guests could outgrow the %s that there is for them%s",
         size_text(tightest->capacity_bytes).s, place.s);
    note_host_overruns(&notes, snapshot);
    NOTE(&notes, plan->conditions >> HOST_FLOORS_UNMET & 1, LOG_WARNING, "the floors fit again",
         "the floors add up to %s, but there is only %s: lower a min, or move a VM away",
         size_text(balance->floors_bytes).s, size_text(balance->limit_bytes).s);
    NOTE(&notes,
         plan->conditions >> HOST_THRASHING & 1 && may_judge(snapshot, &notes, snapshot->history),
         LOG_WARNING, "no longer thrashing",
         "thrashing: %s of the time is lost to swap, as if memory took %.0f ns an access",
         percent_text(balance->stall).s, plan_access_time_ns(balance->stall));
    NOTE(&notes, balance->state == HOST_OVERLOADED, LOG_WARNING, "the turns are over",
         "overloaded: working sets of %s in %s%s, so VMs take turns",
         size_text(tightest->needed_bytes).s, size_text(tightest->limit_bytes).s, place.s);
    NOTE(
        &notes, plan->conditions >> HOST_TURNS_FUTILE & 1, LOG_WARNING, NULL,
        "working sets of %s in %s%s, but no turns: a switch would take most of a max_pause; move a "
        "VM away, or raise max_pause",
        size_text(tightest->needed_bytes).s, size_text(tightest->limit_bytes).s, place.s);
    return notes;
}

/* Whether the guest had booted before the daemon found it. A reboot makes this evidence stale. */
static bool was_found_booted(const struct vm *vm)
{
    struct timespec uptime;

    if (vm->reboots || !vm->process || clock_gettime(CLOCK_BOOTTIME, &uptime) < 0)
        return false;
    uint64_t start_s = qemu_process_start_ticks(vm->process) / (uint64_t)sysconf(_SC_CLK_TCK);
    /* The balloon driver reports once when it is loaded, even if statistics are not polled. */
    return vm->reading.stats.known || (uint64_t)uptime.tv_sec >= start_s + WATCH_BOOT_MS / 1000;
}

bool notes_vm_is_booting(const struct vm_snapshot *vm)
{
    return !was_found_booted(vm->handle) && !vm->plan->facts.guest.known &&
           !vm->plan->facts.use.known && !vm->handle->agent.silent_at_ms &&
           !vm->handle->stats_at_ms && vm->handle->ran_ms < WATCH_BOOT_MS;
}

static void note_vm_limits(struct notes *notes, const struct vm_snapshot *vm)
{
    const struct vm_facts *facts = &vm->plan->facts;
    bool managed = vm->handle->config.policy.manage;
    bool settled = managed && vm->handle->ran_ms >= WATCH_BOOT_MS;
    bool unheard =
        vm->heard_at_ms ? managed && vm->handle->ran_ms > vm->heard_at_ms + UNHEARD_MS : settled;
    bool seen = vm->handle->facts->kvm && !vm->host->shared->paging_trouble &&
                config_settings(vm->host->shared->config)->sample != SAMPLE_BY_AGENT;
    bool hung = facts->run == VM_BUSY && vm->handle->process && !vm->handle->trouble &&
                !vm->handle->reading.in_job && !vm->host->shared->libvirt_trouble;

    NOTE(notes, vm->handle->process_trouble, LOG_WARNING, "its QEMU process has been found",
         "%s: counted at its full size and left alone", vm->handle->process_trouble);
    NOTE(notes, vm->handle->policy_trouble, LOG_WARNING,
         "the settings in its metadata are valid again", "%s", vm->handle->policy_trouble);
    NOTE(notes, vm->handle->facts->pinned, LOG_NOTICE, "no longer pinned",
         "pinned, since %s: counted at its true cost and left alone", vm->handle->facts->pinned);
    NOTE(notes, vm->handle->reading.in_job, LOG_INFO, "its job is over",
         "in a libvirt job, such as a migration or a save: left alone");
    NOTE(notes, vm->handle->reading.leaving && (vm->effects.ballooned || vm->effects.paused),
         LOG_WARNING, NULL,
         "it migrates with Ballast's %s, which libvirt does not let be undone now: a ballastd on "
         "the other host will undo it; without one, run \"virsh %s\" there",
         vm->effects.paused ? "pause" : "balloon", vm->effects.paused ? "resume" : "setmem");
    /* While the daemon is behind, a slow call is no evidence against QEMU. */
    NOTE(notes,
         hung && (!vm->host->behind_schedule || vm->handle->usage.stopped ||
                  is_next_note_logged(notes, vm->history)),
         LOG_WARNING, "QEMU answers again", "QEMU does not answer: left alone");
    NOTE(notes, facts->run == VM_PAUSED, LOG_INFO, "runs again",
         "paused, but not by Ballast: left alone");
    NOTE(notes, vm->effects.overruled, LOG_NOTICE, "can take turns again",
         "somebody else has resumed it: it takes no turns for an hour, or until "
         "\"ballastctl release\"");
    NOTE(notes, managed && vm->effects.owner_bytes < vm->handle->facts->balloon_range_bytes,
         LOG_INFO, NULL, "somebody else has ballooned it: %s counts as its full size",
         size_text(vm->effects.owner_bytes + vm->handle->facts->virtio_mem_bytes).s);
    NOTE(notes, managed && vm->handle->ran_ms > vm->agreed_at_ms + UNHEARD_MS, LOG_WARNING,
         "it agrees with libvirt on its size again",
         "it disagrees with libvirt, which gives it %s: not ballooned; \"virsh setmem\" to another "
         "size and back may mend that",
         size_text(facts->guest_bytes).s);
    NOTE(notes, managed && vm->handle->config.policy.suspend && vm->effects.pause_obstacle,
         LOG_INFO, "it may be paused again", "not paused: %s", vm->effects.pause_obstacle);
    NOTE(notes, managed && !vm->handle->facts->has_balloon, LOG_NOTICE, NULL,
         "no balloon device: memory can only be paged out");
    NOTE(notes, managed && vm->effects.paging_trouble && !vm->handle->facts->pinned, LOG_NOTICE,
         "it can be paged by address now", "cannot be paged%s: %s",
         vm->effects.pager_ready ? " by address" : "", vm->effects.paging_trouble);
    NOTE(notes, managed && !seen && !vm->handle->facts->has_agent_channel, LOG_NOTICE, NULL,
         "no channel " WIRE_PORT_NAME " for an agent: managed cautiously, from balloon statistics");
    NOTE(notes, vm->handle->agent.trouble, LOG_WARNING, "its agent's channel is open", "%s",
         vm->handle->agent.trouble);
    NOTE(notes,
         settled && !seen && agent_has_channel(vm->handle) && !agent_speaks(vm->handle) &&
             !vm->history->vm.had_agent,
         LOG_NOTICE, NULL, "no agent answers: managed cautiously, from balloon statistics");
    NOTE(notes, unheard && !seen && !agent_speaks(vm->handle), LOG_NOTICE, NULL,
         "no balloon statistics: all that it has touched counts as its working set");
}

static void note_promises(struct notes *notes, const struct vm_snapshot *vm)
{
    const struct protection *protection = &vm->effects.protection;
    const struct config *config = vm->host->shared->config;
    bool asked = config_origin(config, "host", NULL, "enforce") ||
                 !vm->handle->config.policy.swap || config_vm_origin(&vm->handle->config, "min");
    bool could = vm->handle->process && vm->handle->config.policy.manage &&
                 config_settings(config)->enforce && vm->host->memory->swap_total_bytes;
    g_autofree char *min_warning =
        config_get_min_warning(&vm->handle->config, vm->handle->facts->memory_bytes);

    NOTE(notes, min_warning, LOG_WARNING, NULL, "%s", min_warning);
    NOTE(notes, asked && could && !qemu_process_memory_cgroup(vm->handle->process), LOG_NOTICE,
         NULL, "the kernel may swap it below its floor: it has no memory cgroup (v2) of its own");
    NOTE(notes, protection->floor_weakened, LOG_WARNING, "the kernel keeps its whole floor again",
         "its floor is weakened: the kernel keeps only %s of %s, since the promises do not all fit "
         "the host, a NUMA node or a cgroup limit",
         size_text(protection->firm_bytes).s, size_text(protection->soft_bytes).s);
    NOTE(notes, protection->no_swap_weakened, LOG_WARNING, "the kernel keeps it out of swap again",
         "swap = no is weakened: the kernel may swap it, since its full size does not fit %s",
         vm->plan->facts.limit_bytes
             ? "the host's memory, or well within its own limit"
             : "the host, a NUMA node or a cgroup limit beside the other promises");
    NOTE(notes, vm->plan->conditions >> VM_AT_OWN_LIMIT & 1, LOG_WARNING, NULL,
         "at its own limit of %s, as from <memtune>: the host is not what it waits for",
         size_text(vm->plan->facts.limit_bytes).s);
}

static const char *slowdown_advice(const struct slowdown *slowdown)
{
    static const char *const advice[SLOWDOWN_CAUSES] = {
        [SLOWDOWN_FAULTS] = "faults on the host: raise its min or its shares, or move a VM away",
        [SLOWDOWN_REREADS] = "reading dropped cache again: raise its min, or move a VM away",
        [SLOWDOWN_PAUSES] = "pauses: move a VM away, or give it suspend = no",
    };
    enum slowdown_cause most = 0;

    for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++)
        if (slowdown->shares[cause] > slowdown->shares[most])
            most = cause;
    return advice[most];
}

static void note_harm(struct notes *notes, const struct vm_snapshot *vm)
{
    const struct vm_watch *watch = &vm->history->vm;
    uint32_t conditions = watch_vm_conditions(vm);

    NOTE(notes, conditions >> VM_AGENT_LOST & 1, LOG_WARNING, "its agent is no longer missed",
         "its agent has been silent for %s: managed cautiously, from balloon statistics; restart "
         "ballast-agent in the guest",
         duration_text(spell_length_ms(&watch->silence)).s);
    NOTE(notes, conditions >> VM_OVER_SLOWDOWN & 1, LOG_WARNING, "within its slowdown again",
         "over its slowdown of %s for %s: it loses %s of its time, most of it to %s",
         percent_text(vm->plan->policy.slowdown).s,
         duration_text(spell_length_ms(&watch->slowdown)).s,
         percent_text(slowdown_share(&vm->plan->slowdown)).s, slowdown_advice(&vm->plan->slowdown));
    NOTE(notes, conditions >> VM_OOM_KILL & 1 && watch->killed_under_bytes, LOG_WARNING, NULL,
         "OOM kill: the guest has killed a process while Ballast's balloon took %s: raise its min, "
         "or give its balloon autodeflate",
         size_text(watch->killed_under_bytes).s);
    NOTE(notes, conditions >> VM_OOM_KILL & 1 && !watch->killed_under_bytes, LOG_WARNING, NULL,
         "OOM kill: the guest has killed a process, with no balloon of Ballast's in it: make the "
         "VM larger, or raise the limit that was met in the guest");
}

struct notes notes_on_vm(const struct vm_snapshot *vm)
{
    const struct demand *demand = &vm->plan->demand;
    uint32_t conditions = vm->plan->conditions;
    struct frame_view view = vm_frames(vm->handle);
    enum frames_sight sight = view.table ? frames_stats(view.table).sight : FRAMES_SIGHTED;
    struct notes notes = {0};

    note_vm_limits(&notes, vm);
    note_promises(&notes, vm);
    note_harm(&notes, vm);
    NOTE(&notes, sight != FRAMES_SIGHTED, LOG_WARNING, "its sampler sees again",
         "its sampler, %s, is blind: it sees %s, so its ages are not trusted",
         view.from_host ? "host" : vm->handle->agent.sampler,
         sight == FRAMES_SEES_NOTHING ? "no use in a guest that is running"
                                      : "every frame used on every lap");
    NOTE(&notes, vm->handle->ran_ms < vm->handle->sight.doubted_until_ms, LOG_WARNING,
         "the host's ages for it are tried again",
         "the host's ages for it proved false, since most of what was paged out as idle came "
         "straight back: they are dropped for %s",
         duration_text(vm->handle->sight.doubted_until_ms - vm->handle->ran_ms).s);
    NOTE(&notes, vm->effects.incompressible, LOG_INFO, "compression is tried on it again",
         "its data do not compress, saving under %s: they go to the swap device",
         percent_text(WORTHWHILE_PACKING).s);
    NOTE(&notes, conditions >> VM_STALLED & 1, LOG_WARNING, "no longer stalls",
         "stalls: it waits for the host's swap %s of the time", percent_text(demand->stall).s);
    NOTE(&notes, conditions >> VM_TOO_BIG & 1 && may_judge(vm->host, &notes, vm->history),
         LOG_WARNING, "no longer too big",
         "too big for this host: no pause would make room for its working set of %s",
         size_text(demand->working_set_bytes).s);
    NOTE(&notes, conditions >> VM_THRASHES_ITSELF & 1, LOG_WARNING, "no longer thrashes by itself",
         "thrashes at its full size of %s: it needs to be made larger",
         size_text(vm->plan->facts.size_bytes).s);
    NOTE(&notes, conditions >> VM_STREAMS & 1, LOG_INFO, "no longer streams",
         "streams more than its cache could hold: that cache is not counted as needed");
    NOTE(&notes, conditions >> VM_BALLOON_USELESS & 1, LOG_NOTICE, NULL,
         "its balloon is of no use for now%s",
         vm->plan->facts.can_page && vm->handle->config.policy.swap ? ": page-out takes over" : "");
    NOTE(&notes, conditions >> VM_CLAIM_DOUBTED & 1, LOG_WARNING, "its reports hold up again",
         "reports use of memory that lies untouched in swap: the host's view counts instead");
    return notes;
}
