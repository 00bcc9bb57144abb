/*
 * Where the host cannot sample and no agent does, a few resident pages are paged out, and those
 * that are back after a window were used. That tells how much of the VM is cold, but not which
 * frames.
 */
#include "host/act/actuator.h"
#include "host/kernel/kernel_files.h"
#include "host/qemu/pager.h"
#include "host/qemu/qemu_pages.h"

/* So many pieces make an error of about a tenth, and cost 256 faults at most. */
#define PIECES      32
#define PIECE_BYTES (32 * KIB)

/* Of places drawn, since most of a guest may not be resident. */
#define TRIES 1024

/* The estimate is an average over about this many samples. */
#define REMEMBERED_SAMPLES 4

/* An estimate holds for this many windows. */
#define VALID_WINDOWS 10

struct probe {
    GArray *watched; /* struct address_range; NULL between samples */
    uint64_t ran_ms; /* the VM's, at the last look */
    double watched_ms;
    uint64_t judged_at_ms;
    unsigned samples;
    double cold_share;
};

struct probe_job {
    struct target_job base;
    struct ram_map ram;
    GArray *watched; /* NULL to draw a sample */
    uint64_t out_bytes, back_bytes;
};

static bool contains_address(const GArray *ranges, uint64_t address)
{
    for (guint i = 0; i < ranges->len; i++) {
        struct address_range range = g_array_index(ranges, struct address_range, i);
        if (address - range.start < range.size_bytes)
            return true;
    }
    return false;
}

/* Appends to `absent` the pages of `ranges` that are not resident; none if that cannot be read. */
static void find_absent_pages(struct pager *pager, const GArray *ranges, GArray *absent)
{
    g_autoptr(GArray) resident = ranges_new();
    uint64_t page_bytes = kernel_page_bytes();

    if (!pager_find_resident(pager, (struct address_range *)ranges->data, ranges->len, resident,
                             NULL))
        return;
    for (guint i = 0; i < ranges->len; i++) {
        struct address_range range = g_array_index(ranges, struct address_range, i);
        for (uint64_t offset = 0; offset < range.size_bytes; offset += page_bytes) {
            if (!contains_address(resident, range.start + offset))
                ranges_add(absent, range.start + offset, page_bytes);
        }
    }
}

/* Each resident page is as likely to be drawn as any other. Only those that did leave are kept. */
static void draw(struct pager *pager, struct probe_job *job)
{
    g_autoptr(GArray) pages = ranges_new();
    uint64_t piece_frames = PIECE_BYTES >> job->ram.page_shift;
    struct pager_result result;

    for (unsigned try = 0; try < TRIES && ranges_bytes(pages) < PIECES * PIECE_BYTES; try++) {
        struct wire_range piece;
        double place = g_random_double_range(0, (double)job->ram.frame_count);
        ram_map_to_range(&job->ram, (uint64_t)place / piece_frames * piece_frames, piece_frames,
                         &piece);
        struct address_range range = {piece.start, piece.size_bytes};
        pager_find_resident(pager, &range, 1, pages, NULL);
    }
    job->watched = ranges_new();
    if (pager_page_out(pager, (struct address_range *)pages->data, pages->len, false, NULL, &result,
                       NULL))
        find_absent_pages(pager, pages, job->watched);
}

static void probe_work(struct job *base)
{
    struct probe_job *job = (struct probe_job *)base;
    struct pager *pager = paging_pager(job->base.target);

    if (pager && !job->watched) {
        draw(pager, job);
    } else if (pager) {
        g_autoptr(GArray) back = ranges_new();
        pager_find_resident(pager, (struct address_range *)job->watched->data, job->watched->len,
                            back, NULL);
        job->out_bytes = ranges_bytes(job->watched);
        job->back_bytes = ranges_bytes(back);
        g_clear_pointer(&job->watched, g_array_unref);
    }
}

static void probe_done(struct job *base)
{
    struct probe_job *job = (struct probe_job *)base;
    struct probe *probe = target_state(job->base.target, &probe_actuator);

    probe->watched = job->watched;
    probe->watched_ms = 0;
    if (!job->out_bytes)
        return;
    probe->samples++;
    probe->judged_at_ms = job->base.target->vm->ran_ms;
    probe->cold_share +=
        (1 - (double)job->back_bytes / (double)job->out_bytes - probe->cold_share) /
        MIN(probe->samples, REMEMBERED_SAMPLES);
}

static void tend(struct target *target)
{
    const struct vm *vm = target->vm;
    struct probe *probe = target_state(target, &probe_actuator);

    probe->watched_ms += (double)sub_sat(vm->ran_ms, probe->ran_ms) *
                         plan_ageing_pace(target->planned->demand.stall);
    probe->ran_ms = vm->ran_ms;
    if (vm_queued(vm, VM_PAGING_LANE))
        return;
    if (probe->watched ? probe->watched_ms < (double)target->plan->policy.window_ms
                       : !vm->host->sampling.probes || !vm->sight.ram.frame_count ||
                             vm->agent.table || !paging_may_sample(target))
        return;

    struct probe_job job = {.base.base.job = {.work = probe_work, .done = probe_done},
                            .ram = vm->sight.ram,
                            .watched = g_steal_pointer(&probe->watched)};
    target_push(target, VM_PAGING_LANE, &job.base, sizeof(job));
}

static void notice(struct target *target, const struct vm_event *event)
{
    if (event->kind == VM_REBOOTED)
        ((struct probe *)target_state(target, &probe_actuator))->samples = 0;
}

static void show(const struct target *target, struct effects *effects)
{
    const struct probe *probe = target_state(target, &probe_actuator);
    uint64_t valid_ms = VALID_WINDOWS * target->plan->policy.window_ms;

    effects->probes = target->vm->ran_ms <= probe->judged_at_ms + valid_ms ? probe->samples : 0;
    effects->probed_cold_share = probe->cold_share;
}

static void clear(void *state)
{
    g_clear_pointer(&((struct probe *)state)->watched, g_array_unref);
}

const struct actuator probe_actuator = {
    .state_size = sizeof(struct probe),
    .notice = notice,
    .tend = tend,
    .show = show,
    .clear = clear,
};
