/*
 * Checks the frame table's marks of paged-out frames against QEMU's page map.
 *
 * A frame can stay, or come back, without the guest's using it: the kernel refuses a part of a
 * page-out, reads ahead, or builds a huge page, and a turn's page-in fetches in bulk. With its mark
 * on, such a frame would never be taken again.
 */
#include "host/act/actuator.h"
#include "host/qemu/pager.h"

/* A check comes no sooner than this after the last, and takes at most a thousandth of a CPU. */
#define CHECK_MS   30000
#define CHECK_REST 1000

/* Bounds one check's lists; the next goes on from there. */
#define MOST_RUNS 65536

/*
 * A frame that is back because the guest used it must count as a refault, and lose its age. So the
 * marks come off only after a whole round of the sampler's, which is the second to end.
 */
#define ROUNDS_TO_WAIT 2

struct marks {
    uint64_t due_ms;
    uint64_t next_frame;
    GArray *resident;    /* struct address_range, while they wait; else NULL */
    uint32_t generation; /* of the frame table */
    uint64_t rounds;     /* that it had had when they were found */
};

struct check_job {
    struct target_job base;
    GArray *ranges;
    GArray *resident;
    uint64_t took_us;
};

static void check_work(struct job *base)
{
    struct check_job *job = (struct check_job *)base;
    struct pager *pager = paging_pager(job->base.target);
    int64_t began_us = g_get_monotonic_time();

    if (pager)
        pager_find_resident(pager, (struct address_range *)job->ranges->data, job->ranges->len,
                            job->resident, NULL);
    job->took_us = (uint64_t)(g_get_monotonic_time() - began_us);
}

static void check_done(struct job *base)
{
    struct check_job *job = (struct check_job *)base;
    struct marks *marks = target_state(job->base.target, &marks_actuator);

    marks->due_ms = now_ms() + MAX(CHECK_MS, job->took_us * CHECK_REST / 1000);
    marks->resident = job->resident;
    marks->rounds = vm_frames(job->base.target->vm).rounds;
    g_array_unref(job->ranges);
}

static void check(struct target *target, struct marks *marks)
{
    struct frame_view view = vm_frames(target->vm);
    g_autoptr(GArray) runs = g_array_sized_new(FALSE, FALSE, sizeof(struct frame_run), MOST_RUNS);

    g_array_set_size(runs, MOST_RUNS);
    struct frame_run *list = (struct frame_run *)runs->data;
    size_t count = frames_list_marked(view.table, marks->next_frame, list, MOST_RUNS);
    marks->next_frame = count < MOST_RUNS ? 0 : list[count - 1].first + list[count - 1].count;
    marks->generation = view.generation;
    g_array_set_size(runs, (guint)count);

    struct check_job job = {
        .base.base.job = {.work = check_work, .done = check_done},
        .ranges = paging_ranges(view.ram, runs),
        .resident = g_array_new(FALSE, FALSE, sizeof(struct address_range)),
    };
    target_push(target, VM_PAGING_LANE, &job.base, sizeof(job));
}

static void unmark(struct frame_view view, const GArray *resident)
{
    g_autoptr(GArray) runs = g_array_new(FALSE, FALSE, sizeof(struct frame_run));

    for (guint i = 0; i < resident->len; i++) {
        struct address_range range = g_array_index(resident, struct address_range, i);
        struct frame_run run = {.count = range.size_bytes >> view.ram->page_shift};
        if (ram_map_to_frame(view.ram, range.start, &run.first))
            g_array_append_val(runs, run);
    }
    frames_unmark(view.table, (struct frame_run *)runs->data, runs->len);
}

static void tend(struct target *target)
{
    struct frame_view view = vm_frames(target->vm);
    struct marks *marks = target_state(target, &marks_actuator);

    if (marks->resident) {
        bool applies = view.table && view.generation == marks->generation;
        if (applies && view.rounds < marks->rounds + ROUNDS_TO_WAIT)
            return;
        if (applies)
            unmark(view, marks->resident);
        g_clear_pointer(&marks->resident, g_array_unref);
    } else if (view.table && frames_census(view.table)->paged_out && now_ms() >= marks->due_ms &&
               target->planned->facts.run == VM_RUNNING && !vm_queued(target->vm, VM_PAGING_LANE)) {
        check(target, marks);
    }
}

static void clear(void *state)
{
    g_clear_pointer(&((struct marks *)state)->resident, g_array_unref);
}

const struct actuator marks_actuator = {
    .state_size = sizeof(struct marks),
    .tend = tend,
    .clear = clear,
};
