/* Turns on balloon statistics for a guest that has no agent, and off again when Ballast leaves. */
#include "host/act/actuator.h"

#define PERIOD_S 2

/* Time for an agent to speak up first. */
#define AGENT_WAIT_MS 10000

struct stats {
    bool requested;
    uint64_t ticket; /* of the record, while a request waits for it */
};

struct period_job {
    struct target_job base;
    unsigned from_s;
    unsigned period_s;
    bool restores;
    bool overruled;
};

/* A period that somebody else has set meanwhile stands. */
static void period_work(struct job *base)
{
    struct period_job *job = (struct period_job *)base;
    struct domain *domain = vm_job_domain(&job->base.base);
    g_autoptr(DomainFacts) facts = domain ? domain_read_facts(domain, &base->error) : NULL;

    job->overruled =
        facts && facts->stats_period_s != job->from_s && facts->stats_period_s != job->period_s;
    if (facts && !job->overruled)
        domain_set_stats_period(domain, (int)job->period_s, &base->error);
}

static void period_done(struct job *base)
{
    struct period_job *job = (struct period_job *)base;
    struct target *target = job->base.target;
    struct stats *stats = target_state(target, &stats_actuator);

    if (!vm_job_succeeded(&job->base.base))
        return;
    stats->requested = !job->restores && !job->overruled;
    if (!stats->requested) {
        target_entry(target)->stats_period_found_s = STATE_PERIOD_UNTOUCHED;
        record_save(target->record);
        vm_mark_rewired(target->vm); /* the XML that was last read shows another period */
    }
}

static void set_period(struct target *target, bool restores)
{
    const struct state_vm *entry = target_find_entry(target);
    if (!entry || entry->stats_period_found_s == STATE_PERIOD_UNTOUCHED || !vm_at_ease(target->vm))
        return;

    unsigned found_s = (unsigned)entry->stats_period_found_s;
    struct period_job job = {
        .base.base.job = {.work = period_work, .done = period_done},
        .from_s = restores ? PERIOD_S : found_s,
        .period_s = restores ? found_s : PERIOD_S,
        .restores = restores,
    };
    ((struct stats *)target_state(target, &stats_actuator))->ticket = 0;
    target_push(target, VM_LIBVIRT_LANE, &job.base, sizeof(job));
}

static bool lacks_stats(const struct target *target)
{
    const struct vm *vm = target->vm;
    unsigned found_s = vm->facts->stats_period_s;
    bool needed = vm->facts->has_balloon && !agent_speaks(vm) &&
                  (!vm->facts->has_agent_channel || vm->ran_ms > AGENT_WAIT_MS);
    return needed && !vm_is_rewired(vm) && (!found_s || found_s > PERIOD_S) &&
           target->planned->facts.run == VM_RUNNING && !vm->host->dry_run;
}

static bool give_back(struct target *target, G_GNUC_UNUSED enum reason reason)
{
    set_period(target, true);
    return true; /* the entry shows what is left */
}

static void tend(struct target *target)
{
    const struct vm *vm = target->vm;
    struct stats *stats = target_state(target, &stats_actuator);

    if (!target_is_managed(target)) {
        set_period(target, true);
    } else if (stats->requested || !lacks_stats(target) || record_trouble(target->record)) {
        stats->ticket = 0;
    } else if (!stats->ticket && vm_at_ease(vm)) {
        struct state_vm *entry = target_entry(target);
        if (entry->stats_period_found_s == STATE_PERIOD_UNTOUCHED)
            entry->stats_period_found_s = vm->facts->stats_period_s;
        stats->ticket = record_save(target->record);
    } else if (stats->ticket && record_progress(target->record, stats->ticket) == RECORD_SAVED) {
        set_period(target, false);
    }
}

const struct actuator stats_actuator = {
    .state_size = sizeof(struct stats),
    .tend = tend,
    .give_back = give_back,
};
