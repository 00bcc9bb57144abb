/* Has the clock choose frames, and the VM's pager move them, on a lane of its own. */
#include "host/act/actuator.h"
#include "host/qemu/pager.h"
#include "host/util/log.h"

/* Bounds one page-out's lists to 4 MiB; the next goes on from where the hand stopped. */
#define MOST_RUNS 131072

/*
 * What compression frees is an average over this part of the VM. A smaller sample may be one
 * compressed file, such as the kernel's image, so ordinary data stand in for what is missing.
 */
#define SAMPLE_DIVISOR 8

/* Data that did not compress are tried again after this time. */
#define PACKING_VALID_MS 3600000

struct paging {
    struct pager *pager;  /* the lane's */
    GCancellable *cancel; /* of the jobs that are queued; NULL before the first */
    bool ready;
    bool wants_marker;
    char *trouble;
    uint64_t evicted_bytes;
    uint64_t writing_bytes;

    /* Of the frames that it was last meant to compress; both fade. */
    double packed_bytes, saved_bytes;
    uint64_t packed_at_ms;
};

struct setup_job {
    struct target_job base;
    struct qemu_process *process; /* with the facts, for a new pager; else the marker applies */
    struct domain_facts *facts;
    struct wire_marked marked;
    bool ready;
    bool wants_marker;
    char *gap;
    GArray *blocks, *extents; /* where the guest's RAM is */
};

struct move_job {
    struct target_job base;
    struct decision decision;
    GCancellable *cancel;
    GArray *runs; /* struct frame_run, of this generation of the frame table */
    uint32_t generation;
    GArray *ranges; /* the same, as struct address_range */
    struct pager_result result;
    uint64_t evicted_bytes;
    struct qemu_process *process;
    uint64_t writing_bytes;
    uint64_t stored_bytes; /* the part that zswap took, */
    uint64_t pool_bytes;   /* and the memory that it takes for that */
};

struct holes_job {
    struct target_job base;
    GCancellable *cancel;
};

static struct paging *paging_of(const struct target *target)
{
    return target_state(target, &paging_actuator);
}

static GCancellable *share_cancel(struct paging *paging)
{
    if (!paging->cancel)
        paging->cancel = g_cancellable_new();
    return g_object_ref(paging->cancel);
}

static void cancel_jobs(struct paging *paging)
{
    g_cancellable_cancel(paging->cancel);
    g_clear_object(&paging->cancel);
}

static void setup_work(struct job *base)
{
    struct setup_job *job = (struct setup_job *)base;
    struct pager **pager = &paging_of(job->base.target)->pager;

    if (job->process) {
        g_clear_pointer(pager, pager_free);
        *pager = pager_new(job->process, job->facts, &base->error);
        qemu_process_unref(job->process);
        domain_facts_unref(job->facts);
    } else if (*pager) {
        uint8_t marker[WIRE_MARKER_BYTES];
        wire_marker(job->marked.seed, marker);
        pager_apply_marker(*pager, job->marked.page_address + job->marked.offset, marker, NULL);
    }
    job->ready = *pager;
    if (*pager) {
        job->wants_marker = address_map_wants_marker(pager_map(*pager));
        job->gap = g_strdup(address_map_gap(pager_map(*pager)));
        job->blocks = g_array_copy((GArray *)address_map_blocks(pager_map(*pager)));
        job->extents = address_map_extents(pager_map(*pager));
    }
}

static void setup_done(struct job *base)
{
    struct setup_job *job = (struct setup_job *)base;
    struct paging *paging = paging_of(job->base.target);
    const struct vm *vm = job->base.target->vm;
    g_autoptr(GArray) blocks = job->blocks;
    g_autoptr(GArray) extents = job->extents;

    paging->ready = job->ready;
    paging->wants_marker = job->wants_marker;
    g_free(paging->trouble);
    paging->trouble = base->error ? g_strdup(base->error->message) : job->gap;
    /* The host sees what a guest uses in KVM's page tables. */
    sight_place(vm, vm->facts->kvm ? blocks : NULL, extents);
    vm_urge(vm);
}

static void prepare(struct target *target)
{
    const struct vm *vm = target->vm;
    if (!vm->process || vm->host->paging_trouble)
        return;
    struct setup_job job = {
        .base.base.job = {.work = setup_work, .done = setup_done},
        .process = qemu_process_ref(vm->process),
        .facts = domain_facts_ref(vm->facts),
    };
    paging_of(target)->evicted_bytes = 0;
    agent_restart_markers(vm);
    target_push(target, VM_PAGING_LANE, &job.base, sizeof(job));
}

static void apply_marker(struct target *target, const struct wire_marked *marked)
{
    struct setup_job job = {.base.base.job = {.work = setup_work, .done = setup_done},
                            .marked = *marked};
    if (paging_of(target)->wants_marker)
        target_push(target, VM_PAGING_LANE, &job.base, sizeof(job));
}

struct pager *paging_pager(const struct target *target)
{
    return paging_of(target)->pager;
}

GArray *paging_ranges(const struct ram_map *ram, const GArray *runs)
{
    GArray *ranges = g_array_new(FALSE, FALSE, sizeof(struct address_range));

    for (guint i = 0; i < runs->len; i++) {
        struct frame_run run = g_array_index(runs, struct frame_run, i);
        struct wire_range range;
        for (uint64_t taken;
             run.count && (taken = ram_map_to_range(ram, run.first, run.count, &range));
             run.first += taken, run.count -= taken)
            g_array_append_vals(ranges, &(struct address_range){range.start, range.size_bytes}, 1);
    }
    return ranges;
}

/* Returns how many bytes the clock found. */
static uint64_t choose(const struct vm *vm, struct move_job *job)
{
    const struct action *action = &job->decision.action;
    struct frame_view view = vm_frames(vm);
    const struct ram_map *ram = view.ram;
    struct frames_request request = {
        .wanted = action->size_bytes >> ram->page_shift,
        .least_idle_ms = action->idle_ms,
        .take = FRAMES_TAKE_DIRTY |
                (action->take_droppable ? FRAMES_TAKE_CLEAN | FRAMES_TAKE_FREE : 0) |
                (action->idle_ms ? 0 : FRAMES_TAKE_CLEAN | FRAMES_TAKE_UNAGED),
    };
    size_t count = 0;

    job->generation = view.generation;
    job->runs = g_array_new(FALSE, FALSE, sizeof(struct frame_run));
    g_array_set_size(job->runs, (guint)MIN(request.wanted, MOST_RUNS));
    uint64_t chosen = frames_choose(view.table, &request, (struct frame_run *)job->runs->data,
                                    job->runs->len, &count);
    g_array_set_size(job->runs, (guint)count);

    job->ranges = paging_ranges(ram, job->runs);
    if (!vm->host->dry_run)
        sight_note_page_out(vm, chosen, action->idle_ms);
    return chosen << ram->page_shift;
}

static bool bring_all_back(struct pager *pager, struct move_job *job)
{
    struct pager_result part;
    bool going = true;
    while (going && pager_evicted_bytes(pager)) {
        going = pager_bring_back(pager, UINT64_MAX, job->cancel, &part, &job->base.base.job.error);
        job->result.moved_bytes += part.moved_bytes;
        job->result.elapsed_us += part.elapsed_us;
    }
    return going;
}

/* First what its pause took, then as much of the rest as makes up the size. */
static void page_in(struct pager *pager, struct move_job *job)
{
    if (bring_all_back(pager, job) &&
        pager_recall(pager, sub_sat(job->decision.action.size_bytes, job->result.moved_bytes),
                     &job->base.base.job.error))
        bring_all_back(pager, job);
}

static void count_stored(struct move_job *job, const struct qemu_usage *before,
                         const struct zswap_pool *pool_before)
{
    struct qemu_usage after;
    if (!qemu_process_usage(job->process, &after, NULL))
        return;
    job->result.zero_bytes =
        MIN(job->result.zero_bytes + sub_sat(after.zeros_out_bytes, before->zeros_out_bytes),
            job->result.moved_bytes);
    if (!after.zswapped_bytes)
        return;
    job->stored_bytes = MIN(sub_sat(after.zswap_out_bytes, before->zswap_out_bytes),
                            job->result.moved_bytes - job->result.zero_bytes);
    double payload_ratio = (double)after.zswap_payload_bytes / (double)after.zswapped_bytes;
    struct zswap_pool pool_after = zswap_read_pool("/");
    job->pool_bytes = zswap_estimate_growth(pool_before, &pool_after, job->stored_bytes,
                                            (uint64_t)((double)job->stored_bytes * payload_ratio));
}

static void move_work(struct job *base)
{
    struct move_job *job = (struct move_job *)base;
    struct pager *pager = paging_of(job->base.target)->pager;
    const struct action *action = &job->decision.action;
    struct qemu_usage before;

    if (!pager || job->base.target->vm->host->dry_run)
        return;
    bool counted = job->process && qemu_process_usage(job->process, &before, NULL);
    struct zswap_pool pool_before = zswap_read_pool("/");
    if (action->kind == ACTION_PAGE_OUT)
        pager_page_out(pager, (struct address_range *)job->ranges->data, job->ranges->len,
                       action->compress, job->cancel, &job->result, &base->error);
    else if (action->kind == ACTION_EVICT)
        pager_evict(pager, action->size_bytes, job->cancel, &job->result, &base->error);
    else if (action->kind == ACTION_PAGE_IN)
        page_in(pager, job);
    if (counted && action->kind != ACTION_PAGE_IN)
        count_stored(job, &before, &pool_before);

    /* Only what a pause took is sure to be wanted back. */
    if (action->reason != REASON_MAKE_ROOM)
        pager_forget(pager);
    job->evicted_bytes = pager_evicted_bytes(pager);
}

static double sample_bytes(const struct target *target)
{
    return (double)target->vm->facts->memory_bytes / SAMPLE_DIVISOR;
}

/* Without counters for the VM, as with zram, the planner's compression ratio is used. */
static void count_gain(struct target *target, struct move_job *job)
{
    struct paging *paging = paging_of(target);
    uint64_t data_bytes = job->result.moved_bytes - job->result.zero_bytes;
    bool out = job->decision.action.kind != ACTION_PAGE_IN;
    bool by_zswap = target->vm->usage.has_zswap_counters && !target->vm->host->zram;

    if (out && !by_zswap && target->planned->facts.packing > 0)
        job->pool_bytes = (uint64_t)((double)data_bytes * (1 - target->planned->facts.packing));
    job->decision.gained_bytes = sub_sat(job->result.moved_bytes, job->pool_bytes);
    if (out && !target->plan->facts.swap_in_ram)
        job->decision.written_bytes = data_bytes - job->stored_bytes;
    if (!by_zswap || !job->decision.action.compress || !data_bytes)
        return;

    double kept = now_ms() > paging->packed_at_ms + PACKING_VALID_MS
                      ? 0
                      : lesser(sample_bytes(target) / greater(paging->packed_bytes, 1), 1);
    paging->packed_bytes = paging->packed_bytes * kept + (double)data_bytes;
    paging->saved_bytes =
        paging->saved_bytes * kept + (double)sub_sat(job->stored_bytes, job->pool_bytes);
    paging->packed_at_ms = now_ms();
}

static void move_done(struct job *base)
{
    struct move_job *job = (struct move_job *)base;
    struct target *target = job->base.target;
    const struct vm *vm = target->vm;
    bool dry_run = vm->host->dry_run;
    struct frame_view view = vm_frames(vm);

    if (job->runs && (base->error || dry_run) && view.table && job->generation == view.generation)
        frames_unmark(view.table, (struct frame_run *)job->runs->data, job->runs->len);
    g_clear_pointer(&job->runs, g_array_unref);
    g_clear_pointer(&job->ranges, g_array_unref);
    g_clear_object(&job->cancel);
    g_clear_pointer(&job->process, qemu_process_unref);
    paging_of(target)->writing_bytes -= job->writing_bytes;
    if (vm->gone)
        return;

    paging_of(target)->evicted_bytes = job->evicted_bytes;
    count_gain(target, job);
    job->decision.took_ms = job->result.elapsed_us / 1000;
    if (job->decision.action.size_bytes)
        target_report(target, &job->decision);
    bool failed = base->error && !g_error_matches(base->error, G_IO_ERROR, G_IO_ERROR_CANCELLED);
    if (failed)
        log_say(LOG_WARNING, vm->name, "paging failed: %s", base->error->message);
    if (failed || dry_run)
        target_withdraw(target, ACTION_PAGE_OUT);
    vm_urge(vm);
}

static void carry_out(struct target *target, const struct decision *decision)
{
    const struct vm *vm = target->vm;

    /* The frame table may have been dropped since the plan was made. */
    if (decision->action.kind == ACTION_PAGE_OUT && !vm_frames(vm).table)
        return;
    struct move_job job = {
        .base.base.job = {.work = move_work, .done = move_done},
        .decision = *decision,
        .cancel = share_cancel(paging_of(target)),
        .process = vm->process ? qemu_process_ref(vm->process) : NULL,
    };
    if (decision->action.kind == ACTION_PAGE_OUT)
        job.decision.action.size_bytes = choose(vm, &job);
    if (decision->action.kind != ACTION_PAGE_IN && !decision->action.compress)
        job.writing_bytes = job.decision.action.size_bytes;
    paging_of(target)->writing_bytes += job.writing_bytes;
    target_push(target, VM_PAGING_LANE, &job.base, sizeof(job));
}

void paging_abandon(struct target *target)
{
    if (!vm_queued(target->vm, VM_PAGING_LANE) && !paging_of(target)->evicted_bytes)
        return;
    cancel_jobs(paging_of(target));
    paging_of(target)->evicted_bytes = 0;
    if (vm_queued(target->vm, VM_PAGING_LANE) < 2)
        carry_out(target, &(struct decision){0});
}

bool paging_may_sample(const struct target *target)
{
    const struct plan_vm *planned = target->planned;
    return !target->vm->host->dry_run && target_is_managed(target) &&
           plan_may_page(target->plan, planned);
}

static void holes_work(struct job *base)
{
    struct holes_job *job = (struct holes_job *)base;
    struct pager *pager = paging_of(job->base.target)->pager;
    if (pager)
        pager_free_holes(pager, job->cancel, NULL);
    g_object_unref(job->cancel);
}

void paging_free_holes(struct target *target)
{
    if (vm_queued(target->vm, VM_PAGING_LANE))
        return;
    struct holes_job job = {.base.base.job.work = holes_work,
                            .cancel = share_cancel(paging_of(target))};
    target_push(target, VM_PAGING_LANE, &job.base, sizeof(job));
}

static void retire_work(struct job *base)
{
    g_clear_pointer(&paging_of(((struct target_job *)base)->target)->pager, pager_free);
}

static void notice(struct target *target, const struct vm_event *event)
{
    if (event->kind == VM_DESCRIBED) {
        prepare(target);
    } else if (event->kind == VM_MARKED) {
        apply_marker(target, event->marked);
    } else if (event->kind == VM_STOPPED) {
        struct target_job job = {.base = {.job.work = retire_work}};
        cancel_jobs(paging_of(target));
        target_push(target, VM_PAGING_LANE, &job, sizeof(job));
    }
}

static bool give_back(struct target *target, G_GNUC_UNUSED enum reason reason)
{
    paging_abandon(target);
    return true;
}

static void show(const struct target *target, struct effects *effects)
{
    const struct paging *paging = paging_of(target);

    effects->pager_ready = paging->ready;
    effects->pager_busy = vm_queued(target->vm, VM_PAGING_LANE);
    effects->wants_marker = paging->wants_marker;
    effects->paging_trouble = paging->trouble;
    effects->evicted_bytes = paging->evicted_bytes;
    effects->writing_bytes = paging->writing_bytes;

    effects->packing = ASSUMED_PACKING;
    if (paging->packed_at_ms && now_ms() <= paging->packed_at_ms + PACKING_VALID_MS) {
        double missing_bytes = greater(sample_bytes(target) - paging->packed_bytes, 0);
        effects->packing = (paging->saved_bytes + ASSUMED_PACKING * missing_bytes) /
                           (paging->packed_bytes + missing_bytes);
    }
    effects->incompressible = effects->packing < WORTHWHILE_PACKING;
}

static void clear(void *state)
{
    struct paging *paging = state;
    g_clear_object(&paging->cancel);
    g_free(paging->trouble);
}

const struct actuator paging_actuator = {
    .kinds = 1 << ACTION_PAGE_OUT | 1 << ACTION_EVICT | 1 << ACTION_PAGE_IN,
    .state_size = sizeof(struct paging),
    .carry_out = carry_out,
    .notice = notice,
    .give_back = give_back,
    .show = show,
    .clear = clear,
};
