/* Asks libvirt how a VM is: when an event says that something has changed, and now and then. */
#include "host/util/log.h"
#include "host/vm/private.h"

/* Events announce every change, so polls only catch what they miss, such as the start of a job. */
#define QUIET_POLL_MS 15000
#define STATS_POLL_MS 2000
#define RETRY_MS      1000

struct poll_job {
    struct vm_job base;
    bool describe;
    enum domain_questions questions;
    struct domain_reading reading;
    struct domain_facts *facts;
    char *label;
    bool locks_disks;
    struct qemu_process *known_process;
    struct qemu_process *process;
    GError *process_error;
};

static bool describe(struct poll_job *job, struct domain *domain, GError **error)
{
    job->facts = domain_read_facts(domain, error);
    if (!job->facts)
        return false;
    job->label = domain_label(domain);
    job->locks_disks = qemu_locks_disks(job->base.vm->host->uri);
    job->process =
        qemu_process_open("/", job->base.vm->host->qemu_run_dir, job->facts, &job->process_error);
    return true;
}

static void poll_work(struct job *base)
{
    struct poll_job *job = (struct poll_job *)base;
    struct domain *domain = vm_job_domain(&job->base);
    if (!domain || (job->describe && !describe(job, domain, &base->error)))
        return;

    /* A question to a stopped QEMU would hold the domain's lock, and one of libvirtd's workers. */
    const struct qemu_process *process = job->process ? job->process : job->known_process;
    struct qemu_usage usage;
    bool stopped = process && qemu_process_usage(process, &usage, NULL) && usage.stopped;
    domain_read(domain, stopped ? DOMAIN_ASK_LIBVIRT : job->questions, &job->reading, &base->error);
}

/* Whether a run that ended unseen, while libvirtd was away, has been followed by another. */
static bool is_another_run(const struct vm *vm, const struct qemu_process *process)
{
    return vm->process && process &&
           qemu_process_start_ticks(vm->process) != qemu_process_start_ticks(process);
}

static void take_description(struct vm *vm, struct poll_job *job)
{
    vm->locks_disks = job->locks_disks;
    if (job->process) {
        g_clear_pointer(&vm->process, qemu_process_unref);
        vm->process = g_steal_pointer(&job->process);
    }
    g_free(vm->process_trouble);
    vm->process_trouble = vm->process ? NULL : g_strdup(job->process_error->message);
    vm_take_facts(vm, g_steal_pointer(&job->facts));
}

static void take_first_reading(struct vm *vm, const struct domain_reading *reading,
                               const char *label)
{
    const struct domain_facts *facts = vm->facts;
    uint64_t described_bytes =
        sub_sat(facts->current_bytes + facts->balloon_range_bytes, facts->memory_bytes);

    vm->reading = *reading;
    vm->attached = true;
    vm->arrived = reading->migrated;
    vm_notify(vm, &(struct vm_event){
                      .kind = VM_FOUND,
                      .label = label,
                      .guest_bytes = reading->guest_bytes ? reading->guest_bytes : described_bytes,
                  });
}

static void take_reading(struct vm *vm, const struct domain_reading *reading)
{
    struct vm_event event = {.kind = VM_READ};
    struct domain_reading before = vm->reading;

    vm->arrived |= reading->migrated;
    if (reading->stats.known && reading->stats.stamp != vm->reading.stats.stamp) {
        vm->stats_at_ms = vm->ran_ms + 1;
        vm_notify(vm, &(struct vm_event){.kind = VM_DRIVER_SEEN});
    }
    vm->own->rewired |= reading->most_bytes != vm->reading.most_bytes;
    vm->reading = *reading;
    if (!reading->read_bytes) {
        vm->reading.read_bytes = before.read_bytes;
        vm->reading.read_ns = before.read_ns;
    }
    if (!vm->own->rewired)
        event.guest_bytes = MIN(reading->guest_bytes, vm->facts->balloon_range_bytes);
    vm_notify(vm, &event);
}

static void poll_done(struct job *base)
{
    struct poll_job *job = (struct poll_job *)base;
    struct vm *vm = vm_of_job(base);

    if (!vm_job_succeeded(&job->base)) {
        vm->own->rewired |= job->describe;
    } else if (is_another_run(vm, job->process)) {
        vm_retire(vm, job->facts->name);
    } else {
        if (job->facts)
            take_description(vm, job);
        if (vm->attached)
            take_reading(vm, &job->reading);
        else
            take_first_reading(vm, &job->reading, job->label);
    }
    g_clear_pointer(&job->facts, domain_facts_unref);
    g_clear_pointer(&job->process, qemu_process_unref);
    g_clear_pointer(&job->known_process, qemu_process_unref);
    g_clear_error(&job->process_error);
    g_free(job->label);
}

static void push_poll(struct vm *vm)
{
    struct vm_private *own = vm->own;
    struct poll_job job = {
        .base.job = {.work = poll_work, .done = poll_done},
        .describe = own->rewired || !vm->attached,
        .questions = agent_speaks(vm) ? DOMAIN_ASK_QEMU : DOMAIN_ASK_DISKS,
        .known_process = vm->process ? qemu_process_ref(vm->process) : NULL,
    };
    own->rewired = own->changed = false;
    own->polled_at_ms = now_ms();
    vm_push(vm, VM_LIBVIRT_LANE, &job.base, sizeof(job));
}

/* VMs that were found together are polled at different times within the period. */
static uint64_t quiet_wait_ms(struct vm_private *own)
{
    if (!own->poll_phase_ms)
        own->poll_phase_ms = (uint64_t)g_random_int_range(1, QUIET_POLL_MS);
    return QUIET_POLL_MS - (own->polled_at_ms + own->poll_phase_ms) % QUIET_POLL_MS;
}

void vm_poll(struct vm *vm, enum vm_haste haste)
{
    struct vm_private *own = vm->own;
    bool waiting = vm->trouble || vm->reading.in_job;
    uint64_t period_ms = quiet_wait_ms(own);

    own->haste = haste;
    if (!waiting && (!vm->attached || own->changed || own->rewired || haste == VM_FOLLOWED))
        period_ms = 0;
    else if (waiting || haste == VM_WATCHED)
        period_ms = RETRY_MS;
    else if (!agent_speaks(vm) && vm->facts->has_balloon)
        period_ms = STATS_POLL_MS;

    if (!vm_queued(vm, VM_LIBVIRT_LANE) && now_ms() - own->polled_at_ms >= period_ms)
        push_poll(vm);
}

/* Nothing that was learnt holds for the new boot. */
static void start_over(struct vm *vm)
{
    log_say(LOG_INFO, vm->name, "rebooted: left alone until it answers");
    vm_notify(vm, &(struct vm_event){.kind = VM_REBOOTED});
    agent_forget(vm);
    sight_forget(vm);
    vm->ran_ms = vm->stats_at_ms = vm->sight.round_at_ms = vm->sight.doubted_until_ms = 0;
    vm->own->sight.forced_at_ms = 0;
    vm->reboots++;
}

void vm_handle_event(struct vm *vm, enum domain_event event)
{
    if (event == DOMAIN_STOPPED) {
        vm_retire(vm, NULL);
        return;
    }
    if (event == DOMAIN_REBOOTED && vm->attached && vm->ran_ms)
        start_over(vm);
    vm->own->changed = true;
    vm->own->rewired |= event == DOMAIN_REWIRED || event == DOMAIN_PRESENT;
    vm_poll(vm, vm->own->haste);
}
