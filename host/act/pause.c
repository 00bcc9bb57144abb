/*
 * Suspends and resumes. The intent is on disk before the pause, and stays there until the resume
 * has worked, so that no crash can leave a VM paused for good.
 */
#include "host/act/actuator.h"
#include "host/libvirt/freeze_probe.h"
#include "host/vm/exemption.h"

/* How long a VM is not paused again after an administrator resumed it, or after a failure. */
#define OVERRULED_MS 3600000
#define FAILED_MS    10000
#define RETRY_MS     1000

/* Between the probes of a VM whose file systems may be frozen. */
#define FREEZE_PROBE_INTERVAL_MS 5000

enum pause_phase {
    PAUSE_NONE,
    PAUSE_RECORDING,
    PAUSE_ENTERING,
    PAUSE_HELD,
    PAUSE_ENDING, /* until the resume has succeeded */
};

struct pause {
    enum pause_phase phase;
    uint64_t ticket;
    struct decision next; /* the suspend that is being recorded, or the resume */
    bool calling;         /* a suspend or resume is in the lane */
    bool arrived;         /* the VM was migrated or restored with this pause on it */
    uint64_t began_at_ms;
    uint64_t retry_at_ms;
    uint64_t spared_until_ms;
    bool overruled; /* it is spared because an administrator resumed it, not for a failure */
    const char *freeze_reason; /* the result of the last probe */
    uint64_t next_probe_ms;    /* UINT64_MAX while a probe is queued */
};

struct pause_job {
    struct target_job base;
    struct decision decision;
    bool arrived;
    bool locks_disks;
    struct config_vm config; /* its strings must not be used: a reload frees them */
    bool has_hazard;
    const char *freeze_reason;
};

static struct pause *pause_of(const struct target *target)
{
    return target_state(target, &pause_actuator);
}

static void forget(struct target *target)
{
    pause_of(target)->phase = PAUSE_NONE;
    pause_of(target)->arrived = false;
    target_entry(target)->paused = false;
    record_save(target->record);
    paging_abandon(target);
    vm_urge(target->vm);
}

static const char *probe_freeze(const struct pause_job *job, const struct domain_facts *facts)
{
    bool is_required = job->config.suspend == PERMISSION_AUTO && facts->qemu_agent_connected;
    return is_required ? freeze_probe_run(job->base.base.vm->host->uri, facts->uuid) : NULL;
}

/* No event reports a new lease, the start of a block job, or a freeze. */
static void suspend(struct pause_job *job, struct domain *domain, GError **error)
{
    g_autoptr(DomainFacts) facts = domain_read_facts(domain, error);
    if (!facts)
        return;
    job->has_hazard = exemption_find_pause_hazard(&job->config, facts, job->locks_disks);
    job->freeze_reason = job->has_hazard ? NULL : probe_freeze(job, facts);
    if (!job->has_hazard && !job->freeze_reason)
        domain_suspend(domain, error);
}

/*
 * QEMU tells no paused guest that the daemon has gone, so its agent would keep a cache limit until
 * the port is closed again. No later daemon knows of this pause, so the clock is set here too.
 */
static void notify_agent_of_release(const struct pause_job *job, struct domain *domain)
{
    uint8_t buffer[WIRE_MAX_BYTES];
    struct wire_message message = agent_make_time_message();

    domain_send_and_close(domain, WIRE_PORT_NAME, buffer,
                          job->config.set_clock ? wire_encode(&message, buffer) : 0);
}

static void call_work(struct job *base)
{
    struct pause_job *job = (struct pause_job *)base;
    struct domain *domain = vm_job_domain(&job->base.base);
    const struct vm_host *host = job->base.base.vm->host;
    if (!domain || host->dry_run)
        return;
    if (job->decision.action.kind == ACTION_SUSPEND)
        suspend(job, domain, &base->error);
    else if (domain_resume(domain, job->arrived, &base->error) && host->release)
        notify_agent_of_release(job, domain);
}

static void store_freeze_reason(struct pause *pause, const char *reason)
{
    pause->freeze_reason = reason;
    pause->next_probe_ms = now_ms() + FREEZE_PROBE_INTERVAL_MS;
}

static void run_probe_job(struct job *base)
{
    struct pause_job *job = (struct pause_job *)base;
    struct domain *domain = vm_job_domain(&job->base.base);
    g_autoptr(DomainFacts) facts = domain ? domain_read_facts(domain, &base->error) : NULL;

    job->freeze_reason = facts ? probe_freeze(job, facts) : NULL;
}

static void finish_probe_job(struct job *base)
{
    struct pause_job *job = (struct pause_job *)base;
    vm_job_succeeded(&job->base.base);
    store_freeze_reason(pause_of(job->base.target), job->freeze_reason);
}

static void suspended(struct target *target, struct pause_job *job, bool succeeded)
{
    struct pause *pause = pause_of(target);

    if (job->freeze_reason) {
        store_freeze_reason(pause, job->freeze_reason);
        forget(target);
        return;
    }
    if (succeeded && !job->has_hazard) {
        target_report(target, &job->decision);
        if (pause->phase == PAUSE_ENTERING)
            pause->phase = PAUSE_HELD;
        vm_urge(target->vm);
        return;
    }
    pause->spared_until_ms = now_ms() + FAILED_MS;
    pause->overruled = false;
    if (job->has_hazard)
        vm_mark_rewired(target->vm);
    /* A call that failed on the way may still have paused the VM. */
    if (job->has_hazard || g_error_matches(job->base.base.job.error, G_IO_ERROR, G_IO_ERROR_BUSY))
        forget(target);
    else
        pause_end(target, REASON_POLICY);
}

static void tend(struct target *target);

static void call_done(struct job *base)
{
    struct pause_job *job = (struct pause_job *)base;
    struct target *target = job->base.target;
    struct pause *pause = pause_of(target);
    bool succeeded = vm_job_succeeded(&job->base.base);

    pause->calling = false;
    vm_mark_changed(target->vm);
    if (target->vm->gone)
        return;
    if (job->decision.action.kind == ACTION_SUSPEND) {
        suspended(target, job, succeeded);
        tend(target);
    } else if (succeeded) {
        vm_note_resumed(target->vm);
        job->decision.paused_ms = pause->began_at_ms ? now_ms() - pause->began_at_ms : 0;
        target_report(target, &job->decision);
        forget(target);
        agent_set_time(target->vm);
    } else {
        pause->retry_at_ms = now_ms() + RETRY_MS;
    }
}

static void push_job(struct target *target, struct job callbacks)
{
    const struct pause *pause = pause_of(target);
    struct pause_job job = {.base.base.job = callbacks,
                            .decision = pause->next,
                            .arrived = pause->arrived,
                            .locks_disks = target->vm->locks_disks,
                            .config = target->vm->config};
    target_push(target, VM_LIBVIRT_LANE, &job.base, sizeof(job));
}

static void call(struct target *target)
{
    pause_of(target)->calling = true;
    push_job(target, (struct job){.work = call_work, .done = call_done});
}

static void tend(struct target *target)
{
    struct pause *pause = pause_of(target);

    if (pause->phase == PAUSE_RECORDING) {
        enum record_progress progress = target_is_managed(target)
                                            ? record_progress(target->record, pause->ticket)
                                            : RECORD_FAILED;
        if (progress == RECORD_FAILED)
            forget(target);
        if (progress != RECORD_SAVED)
            return;
        pause->phase = PAUSE_ENTERING;
        pause->began_at_ms = now_ms();
        label_write(target);
        call(target);
    } else if (pause->phase == PAUSE_ENDING && !pause->calling && !target->vm->reading.locked &&
               now_ms() >= pause->retry_at_ms) {
        call(target);
    } else if (pause->freeze_reason && now_ms() >= pause->next_probe_ms &&
               !target->vm->host->stopping) {
        pause->next_probe_ms = UINT64_MAX;
        push_job(target, (struct job){.work = run_probe_job, .done = finish_probe_job});
    }
}

static void carry_out(struct target *target, const struct decision *decision)
{
    struct pause *pause = pause_of(target);

    if (decision->action.kind == ACTION_SUSPEND) {
        target_entry(target)->paused = true;
        pause->phase = PAUSE_RECORDING;
        pause->ticket = record_save(target->record);
        pause->next = *decision;
        pause->began_at_ms = now_ms();
    } else if (pause->phase == PAUSE_RECORDING) {
        forget(target);
    } else if (pause->phase == PAUSE_ENTERING || pause->phase == PAUSE_HELD) {
        pause->phase = PAUSE_ENDING;
        pause->next = *decision;
        paging_abandon(target);
        tend(target);
    }
}

void pause_end(struct target *target, enum reason reason)
{
    carry_out(target, &(struct decision){.action = {.kind = ACTION_RESUME, .reason = reason}});
}

bool pause_is_on(const struct target *target)
{
    return pause_of(target)->phase != PAUSE_NONE;
}

void pause_allow(struct target *target)
{
    pause_of(target)->spared_until_ms = 0;
}

/* Polls share the lane with the calls, so one that finds the VM running is from after the pause. */
static void notice(struct target *target, const struct vm_event *event)
{
    const struct vm *vm = target->vm;
    const struct state_vm *entry = target_find_entry(target);
    struct pause *pause = pause_of(target);

    if (event->kind == VM_FOUND && entry && entry->paused) {
        pause->phase = PAUSE_HELD;
        pause->arrived = label_brought_pause(target);
        pause_end(target, REASON_RECOVERY);
    } else if (event->kind == VM_READ && pause->phase == PAUSE_HELD &&
               vm->reading.state == DOMAIN_RUNS && !vm->host->dry_run) {
        pause->spared_until_ms = now_ms() + OVERRULED_MS;
        pause->overruled = true;
        forget(target);
        agent_set_time(vm);
    }
}

static bool give_back(struct target *target, enum reason reason)
{
    pause_end(target, reason);
    return !pause_is_on(target);
}

static void show(const struct target *target, struct effects *effects)
{
    const struct vm *vm = target->vm;
    const struct pause *pause = pause_of(target);
    bool spared = now_ms() < pause->spared_until_ms;

    effects->paused = pause->phase != PAUSE_NONE;
    effects->pause_waits = pause->phase == PAUSE_RECORDING;
    effects->pause_changing = effects->paused && pause->phase != PAUSE_HELD;
    effects->paused_at_ms = pause->began_at_ms;
    effects->pause_obstacle = exemption_find_pause_hazard(&vm->config, vm->facts, vm->locks_disks);
    if (!effects->pause_obstacle)
        effects->pause_obstacle = pause->freeze_reason;
    effects->spared = spared || effects->pause_obstacle;
    effects->overruled = spared && pause->overruled;
    /* A backup that starts in a pause is to end it. */
    if (effects->paused)
        effects->haste = MAX(effects->haste, VM_WATCHED);
}

const struct actuator pause_actuator = {
    .kinds = 1 << ACTION_SUSPEND | 1 << ACTION_RESUME,
    .state_size = sizeof(struct pause),
    .carry_out = carry_out,
    .notice = notice,
    .tend = tend,
    .give_back = give_back,
    .show = show,
};
