/*
 * A migration reads all of a VM's memory, and so brings back what was in swap. That is paged out
 * again behind it, each page once. It is still clean, so as a rule nothing is written.
 */
#include "host/act/actuator.h"
#include "host/qemu/pager.h"
#include "host/util/log.h"
#include "host/util/quantity.h"

#define STEP_MS 200

struct trail {
    bool begun;
    uint64_t moved_bytes;
    guint timer;
};

struct trail_job {
    struct target_job base;
    bool first, last;
    struct pager_result result;
};

static void tend(struct target *target);

static void trail_work(struct job *base)
{
    struct trail_job *job = (struct trail_job *)base;
    struct pager *pager = paging_pager(job->base.target);

    if (pager && job->first)
        pager_note_swapped(pager, NULL);
    else if (pager && job->last)
        pager_forget(pager);
    else if (pager)
        pager_evict_again(pager, &job->result, NULL);
}

static gboolean on_timer(void *target)
{
    ((struct trail *)target_state(target, &trail_actuator))->timer = 0;
    tend(target);
    return G_SOURCE_REMOVE;
}

/* A fast link brings back gigabytes in a round, so it does not wait for the next. */
static void trail_done(struct job *base)
{
    struct trail_job *job = (struct trail_job *)base;
    struct trail *trail = target_state(job->base.target, &trail_actuator);

    trail->moved_bytes += job->result.moved_bytes;
    if (trail->begun && !trail->timer)
        trail->timer = g_timeout_add(STEP_MS, on_timer, job->base.target);
}

static void tell_end(const struct target *target, struct trail *trail)
{
    if (trail->moved_bytes)
        log_say(LOG_INFO, target->vm->name, "paged %s out again, which its migration had read back",
                size_text(trail->moved_bytes).s);
    trail->moved_bytes = 0;
}

static void tend(struct target *target)
{
    const struct vm *vm = target->vm;
    struct trail *trail = target_state(target, &trail_actuator);
    bool wanted = vm->reading.leaving && (trail->begun || vm->usage.swapped_bytes) &&
                  !vm->host->dry_run && target_is_managed(target) && vm->config.policy.swap &&
                  target->plan->balance.state != HOST_CALM;

    if (vm->gone || vm_queued(vm, VM_PAGING_LANE) || !(wanted || trail->begun))
        return;
    struct trail_job job = {.base.base.job = {.work = trail_work, .done = trail_done},
                            .first = !trail->begun,
                            .last = !wanted};
    trail->begun = wanted;
    if (!wanted)
        tell_end(target, trail);
    target_push(target, VM_PAGING_LANE, &job.base, sizeof(job));
}

static void notice(struct target *target, const struct vm_event *event)
{
    if (event->kind == VM_READ)
        tend(target);
    else if (event->kind == VM_STOPPED)
        tell_end(target, target_state(target, &trail_actuator));
}

static void clear(void *state)
{
    g_clear_handle_id(&((struct trail *)state)->timer, g_source_remove);
}

const struct actuator trail_actuator = {
    .state_size = sizeof(struct trail),
    .notice = notice,
    .tend = tend,
    .clear = clear,
};
