/* A VM's life, from being listed to being freed. */
#include "host/util/log.h"
#include "host/vm/private.h"

/* A libvirt call that takes longer than this has met a QEMU that hangs. */
#define HUNG_MS 10000

struct vm *vm_new(const struct vm_host *host, const char *uuid, const char *name, void *owner)
{
    struct vm_private *own = g_new0(struct vm_private, 1);
    struct vm *vm = &own->vm;

    own->owner = owner;
    vm->own = own;
    vm->host = host;
    vm->uuid = g_strdup(uuid);
    vm->name = g_strdup(name);
    vm_configure(vm);
    return vm;
}

struct identity vm_identity(const struct vm *vm)
{
    return (struct identity){vm->name, vm->uuid,
                             vm->facts ? (const char *const *)vm->facts->tags : NULL};
}

void vm_configure(struct vm *vm)
{
    struct identity identity = vm_identity(vm);
    vm->config = config_vm_of(vm->host->config, &identity);
    g_free(vm->policy_trouble);
    vm->policy_trouble = config_metadata_trouble(&identity);
}

void vm_take_facts(struct vm *vm, struct domain_facts *facts)
{
    g_autoptr(DomainFacts) before = vm->facts;
    struct config_vm old = vm->config;

    vm->facts = facts;
    vm_configure(vm);
    g_autofree char *changes = before ? config_vm_changes(&old, &vm->config) : NULL;
    if (changes)
        log_say(LOG_NOTICE, vm->name, "its metadata changed: now %s", changes);
    vm_notify(vm, &(struct vm_event){
                      .kind = VM_DESCRIBED, .facts_before = before, .reconfigured = changes});
}

void vm_read_usage(struct vm *vm)
{
    vm->usage_known = vm->process && qemu_process_usage(vm->process, &vm->usage, NULL);
    vm->own->changed |= vm->process && !vm->usage_known;
}

void vm_count_running(struct vm *vm, uint64_t step_ms)
{
    struct frame_view view = vm_frames(vm);

    vm->ran_ms += step_ms;
    if (view.generation != vm->own->hand_generation)
        vm->hand = (struct rate){0};
    vm->own->hand_generation = view.generation;
    if (view.table)
        rate_update(&vm->hand, frames_stats(view.table).scanned, step_ms);
}

bool vm_hangs(const struct vm *vm)
{
    return lane_busy_ms(&vm->own->lanes[VM_LIBVIRT_LANE]) > HUNG_MS;
}

bool vm_is_busy(const struct vm *vm)
{
    return !vm->process || vm->trouble || vm->reading.in_job || vm->usage.stopped || vm_hangs(vm) ||
           vm->host->libvirt_trouble;
}

bool vm_job_succeeded(struct vm_job *job)
{
    struct vm *vm = vm_of_job(&job->job);
    const GError *error = job->job.error;

    if (g_error_matches(error, G_IO_ERROR, G_IO_ERROR_NOT_FOUND))
        vm_retire(vm, NULL);
    if (vm->gone)
        return false;
    if (error && !vm->trouble && !vm->host->libvirt_trouble)
        log_say(LOG_WARNING, vm->name, "%s", error->message);
    g_free(vm->trouble);
    vm->trouble = error ? g_strdup(error->message) : NULL;
    return !error;
}

static void close_work(struct job *job)
{
    g_clear_pointer(&vm_of_job(job)->own->domain, domain_close);
}

void vm_retire(struct vm *vm, const char *successor)
{
    struct vm_job job = {.job.work = close_work};
    if (vm->gone)
        return;
    vm->gone = true;
    if (vm->attached)
        log_say(LOG_INFO, vm->name, "stopped");
    agent_close(vm);
    vm_push(vm, VM_LIBVIRT_LANE, &job, sizeof(job));
    vm_notify(vm, &(struct vm_event){.kind = VM_STOPPED, .successor = successor});
}

bool vm_idle(const struct vm *vm)
{
    unsigned jobs = 0;
    for (enum vm_lane lane = 0; lane < VM_LANES; lane++)
        jobs += vm_queued(vm, lane);
    return !jobs;
}

void vm_free(struct vm *vm)
{
    sight_place(vm, NULL, NULL);
    g_clear_pointer(&vm->facts, domain_facts_unref);
    g_clear_pointer(&vm->process, qemu_process_unref);
    g_free(vm->agent.trouble);
    g_free(vm->policy_trouble);
    g_free(vm->process_trouble);
    g_free(vm->trouble);
    g_free(vm->name);
    g_free(vm->uuid);
    g_free(vm->own);
}
