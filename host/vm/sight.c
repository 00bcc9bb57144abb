/* The host's rounds: its own frame table, and the check of its ages against what comes back. */
#include "host/qemu/address_map.h"
#include "host/qemu/shared_ram.h"
#include "host/vm/private.h"

/* A round in which some uses may have been hidden counts for this part of its time. */
#define DISTURBED_PACE 0.5

/* Ages that have proved false are not gone by for this many windows; each time in a row doubles
 * that. */
#define DOUBT_WINDOWS  4
#define MOST_DOUBLINGS 8

struct read_job {
    struct vm_job base;
    struct qemu_process *process;
    struct ram_map ram;
    struct use_round round;
    uint64_t ran_ms;
    struct use_block *blocks;
};

void sight_forget(struct vm *vm)
{
    struct sight_link *link = &vm->own->sight;

    g_clear_pointer(&vm->sight.table, frames_free);
    g_clear_pointer(&link->blocks, g_free);
    g_clear_pointer(&link->merged, g_free);
    g_clear_pointer(&link->used_in_stall, g_free);
    vm->sight.stall = (struct stall){0};
    vm->sight.generation++;
    vm->sight.rounds = 0;
    link->trust = (struct trust){0};
}

static void find_ram(const GArray *blocks, struct ram_map *ram)
{
    struct wire_hello hello = {.page_shift = USE_PAGE_SHIFT};

    for (; blocks && hello.range_count < MIN(blocks->len, WIRE_MAX_RANGES); hello.range_count++) {
        struct address_range block = g_array_index(blocks, struct address_range, hello.range_count);
        hello.ranges[hello.range_count] = (struct wire_range){block.start, block.size_bytes};
    }
    ram_map_init(ram, &hello, UINT64_MAX);
    for (size_t i = 0; i < ram->extent_count; i++)
        ram->extents[i].address |= ADDRESS_IN_QEMU;
}

void sight_place(const struct vm *vm, const GArray *blocks, GArray *extents)
{
    struct vm_private *own = vm->own;
    struct ram_map ram;

    find_ram(blocks, &ram);
    if (!ram_map_equal(&ram, &vm->sight.ram)) {
        sight_forget(&own->vm);
        own->vm.sight.ram = ram;
    }
    g_clear_pointer(&own->sight.extents, g_array_unref);
    own->sight.extents = extents ? g_array_ref(extents) : NULL;
}

void sight_note_page_out(const struct vm *vm, uint64_t frames, bool as_idle)
{
    struct sight_link *link = &vm->own->sight;
    if (as_idle)
        link->trust.taken_frames += frames;
    else
        link->forced_at_ms = vm->ran_ms;
}

static uint64_t aged_out_frames(const struct frames_census *census)
{
    uint64_t frames = 0;
    for (size_t i = 0; i < FRAMES_AGES; i++)
        frames += census->ages[i].paged_out;
    return frames;
}

/* Frames that were taken whatever their age may well come back, and prove nothing. */
static void check_ages(struct vm *vm, uint64_t window_ms)
{
    struct sight_link *link = &vm->own->sight;
    struct frame_view view = vm_frames(vm);
    uint64_t refaults = frames_stats(view.table).refaults;
    bool excused = link->forced_at_ms && vm->ran_ms < link->forced_at_ms + 2 * window_ms;

    link->trust.back_frames += view.generation == link->checked_generation && !excused
                                   ? refaults - link->checked_refaults
                                   : 0;
    link->checked_generation = view.generation;
    link->checked_refaults = refaults;
    if (trust_end_round(&link->trust, aged_out_frames(frames_census(view.table)))) {
        if (vm->ran_ms > vm->sight.doubted_until_ms + (DOUBT_WINDOWS * window_ms << link->doubts))
            link->doubts = 0;
        vm->sight.doubted_until_ms = vm->ran_ms + (DOUBT_WINDOWS * window_ms << link->doubts);
        link->doubts = MIN(link->doubts + 1, MOST_DOUBLINGS);
        sight_forget(vm);
    }
}

/* Adds up what a VM uses while it stalls. Returns the time to age by. */
static uint64_t follow_stall(struct vm *vm, struct stall_round round, bool stalls)
{
    struct sight_link *link = &vm->own->sight;
    size_t word_count = vm->sight.ram.frame_count / 64;

    if (!stalls) {
        g_clear_pointer(&link->used_in_stall, g_free);
        vm->sight.stall = (struct stall){0};
        return round.aged_ms;
    }
    if (!link->used_in_stall)
        link->used_in_stall = g_new0(uint64_t, word_count);
    for (size_t w = 0; w < word_count; w++) {
        uint64_t word = link->blocks[w / USE_BLOCK_WORDS].used[w % USE_BLOCK_WORDS];
        round.used_frames += (unsigned)__builtin_popcountll(word);
        round.fresh_frames += (unsigned)__builtin_popcountll(word & ~link->used_in_stall[w]);
        link->used_in_stall[w] |= word;
    }
    return stall_end_round(&vm->sight.stall, round);
}

static void apply(struct frames *table, const struct sight_link *link, uint64_t frame_count)
{
    static struct sample sample;

    for (uint64_t first = 0; first < frame_count; first += SAMPLE_FRAMES) {
        sample.first_frame = first;
        sample.frame_count = (uint32_t)MIN(frame_count - first, SAMPLE_FRAMES);
        for (size_t w = 0; w < sample.frame_count / 64; w++) {
            const struct use_block *block =
                &link->blocks[first / USE_BLOCK_PAGES + w / USE_BLOCK_WORDS];
            sample_set_kind(&sample, w, UINT64_MAX, FRAME_BALLOONED);
            sample_set_kind(&sample, w, block->backed[w % USE_BLOCK_WORDS], FRAME_ANON);
            sample.referenced[w] = link->used_in_stall ? link->used_in_stall[first / 64 + w] &
                                                             block->backed[w % USE_BLOCK_WORDS]
                                                       : block->used[w % USE_BLOCK_WORDS];
        }
        frames_apply(table, &sample);
    }
}

static void take_round(struct vm *vm, struct read_job *job)
{
    struct sight *sight = &vm->sight;
    struct sight_link *link = &vm->own->sight;
    const struct agent_orders *orders = &vm->own->link.orders;
    double pace = orders->ageing_pace * (job->round.disturbed ? DISTURBED_PACE : 1);
    bool follows = sight->table && job->round.number == link->round + 1;

    if (!sight->table &&
        frames_new(sight->ram.frame_count, USE_PAGE_SHIFT, &orders->clock, &sight->table) < 0)
        return;
    g_free(link->blocks);
    link->blocks = g_steal_pointer(&job->blocks);
    link->round = job->round.number;
    merge_take_round(vm, job->round.disturbed || !follows);

    frames_configure(sight->table, &orders->clock);
    uint64_t ran_ms = follows * sub_sat(job->ran_ms, sight->round_at_ms);
    struct stall_round round = {
        .faults = follows * sub_sat(vm->usage.major_faults, link->round_faults),
        .ran_ms = ran_ms,
        .aged_ms = (uint64_t)((double)ran_ms * pace),
    };
    uint64_t aged_ms = follow_stall(vm, round, orders->stalls);
    link->round_faults = vm->usage.major_faults;
    apply(sight->table, link, sight->ram.frame_count);
    frames_end_round(sight->table, aged_ms, job->ran_ms > sight->round_at_ms);
    sight->round_at_ms = job->ran_ms;
    sight->rounds++;
    check_ages(vm, orders->window_ms);
}

/* Swapped shared memory has no page map entry, so the helper reports it as unbacked. */
static void mark_swapped_shared_pages(const struct qemu_process *process, const struct ram_map *ram,
                                      struct use_block *blocks)
{
    g_autoptr(GArray) data_ranges = shared_ram_list_data(process);

    for (guint i = 0; i < data_ranges->len; i++) {
        struct address_range range = g_array_index(data_ranges, struct address_range, i);
        for (uint64_t offset = 0, frame; offset < range.size_bytes; offset += 1 << USE_PAGE_SHIFT) {
            if (!ram_map_to_frame(ram, range.start + offset, &frame))
                continue;
            struct use_block *block = &blocks[frame / USE_BLOCK_PAGES];
            size_t word = frame % USE_BLOCK_PAGES / 64;
            uint64_t bit = UINT64_C(1) << frame % 64;
            block->swapped[word] |= bit & ~block->backed[word];
            block->backed[word] |= bit;
        }
    }
}

static void read_work(struct job *base)
{
    struct read_job *job = (struct read_job *)base;
    struct ram_map ram = job->ram;
    char process_id[HELPER_PROCESS_BYTES];

    g_snprintf(process_id, sizeof(process_id), "%d:%" G_GUINT64_FORMAT,
               qemu_process_pid(job->process), qemu_process_start_ticks(job->process));
    for (size_t i = 0; i < ram.extent_count; i++)
        ram.extents[i].address &= ~ADDRESS_IN_QEMU;
    job->blocks = g_new(struct use_block, ram.frame_count / USE_BLOCK_PAGES);
    if (page_use_read(process_id, &ram, &job->round, job->blocks, &base->error))
        mark_swapped_shared_pages(job->process, &ram, job->blocks);
}

static void read_done(struct job *base)
{
    struct read_job *job = (struct read_job *)base;
    struct vm *vm = vm_of_job(base);

    if (!base->error && !vm->gone && ram_map_equal(&job->ram, &vm->sight.ram) &&
        config_settings(vm->host->config)->sample != SAMPLE_BY_AGENT)
        take_round(vm, job);
    g_free(job->blocks);
    qemu_process_unref(job->process);
}

void sight_follow_round(const struct vm *vm)
{
    struct read_job job = {.base.job = {.work = read_work, .done = read_done},
                           .ram = vm->sight.ram,
                           .round = vm->host->sampling.round,
                           .ran_ms = vm->ran_ms};

    if (!vm->process || !job.ram.frame_count || vm_queued(vm, VM_SAMPLING_LANE))
        return;
    job.process = qemu_process_ref(vm->process);
    vm_push(vm, VM_SAMPLING_LANE, &job.base, sizeof(job));
}
