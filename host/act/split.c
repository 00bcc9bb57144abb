/*
 * The host sees a huge page as used if any part of it is. So a few of those are split, watched for
 * a window and joined again, which tells how much of all of them is cold. More are split only while
 * the host is short and that part is large: a guest runs slower on small pages.
 */
#include "host/act/actuator.h"
#include "host/qemu/pager.h"
#include "host/util/log.h"
#include "host/util/quantity.h"

/* A sample is this part of the huge pages in use, within these numbers. */
#define SAMPLE_DIVISOR 32
#define LEAST_SAMPLE   4
#define MOST_SAMPLE    32

/* With less than this cold, splitting costs the guest more than it brings the host. */
#define WORTHWHILE_SHARE 0.25

/* The gain shows only after a window, so a VM splits for this many times its part of a shortage. */
#define SHORTAGE_TIMES 4

/*
 * Without MADV_COLLAPSE only khugepaged joins a sample again, by default 8 blocks in 10 s for the
 * whole host. There a VM's samples are this far apart, unless the host needs what they would find.
 */
#define NO_COLLAPSE_INTERVAL_MS 3600000

struct split {
    GArray *watched; /* the numbers of blocks; NULL between samples */
    uint32_t generation;
    uint64_t until_ms; /* on the clock of the host's frame table; 0 until a round has begun it */
    uint64_t rounds;   /* that the table had had at the last look */
    uint64_t next_sample_ms; /* on the same clock as until_ms */
    bool estimated;
    double cold_share;
    uint64_t hiding_bytes;
};

struct split_job {
    struct target_job base;
    GArray *to_split; /* QEMU addresses */
    GArray *to_join;  /* struct collapse_candidate */
};

static void split_work(struct job *base)
{
    struct split_job *job = (struct split_job *)base;
    struct pager *pager = paging_pager(job->base.target);

    if (pager) {
        pager_collapse(pager, job->to_join);
        pager_split(pager, job->to_split, NULL);
    }
    g_array_unref(job->to_split);
    g_array_unref(job->to_join);
}

static uint64_t get_block_address(const struct vm *vm, uint64_t block)
{
    struct wire_range range;
    ram_map_to_range(&vm->sight.ram, block * USE_BLOCK_PAGES, 1, &range);
    return range.start & ~ADDRESS_IN_QEMU;
}

static bool host_wants_memory(const struct target *target)
{
    return target->plan->balance.state >= HOST_SHORT &&
           target->planned->facts.resident_bytes > target->planned->demand.floor_bytes;
}

/*
 * A block stays split if the host wants what is cold in it. Its pages of zeros, which the split has
 * freed, count as cold. The frame table has them as ballooned.
 */
static void judge(const struct target *target, struct split *split, GArray *to_join)
{
    const struct sight *sight = &target->vm->sight;
    size_t count = sight->ram.frame_count / USE_BLOCK_PAGES;
    g_autofree struct frames_cell *cells = g_new(struct frames_cell, count);
    double cold_share = 0;

    frames_heat_map(sight->table, cells, count);
    for (guint i = 0; i < split->watched->len; i++) {
        uint64_t block = g_array_index(split->watched, uint64_t, i);
        double share = 1 - (double)cells[block].hot / USE_BLOCK_PAGES;
        cold_share += share / split->watched->len;
        struct collapse_candidate candidate = {get_block_address(target->vm, block),
                                               cells[block].ballooned << USE_PAGE_SHIFT};
        if (!cells[block].paged_out && (share < WORTHWHILE_SHARE || !host_wants_memory(target)))
            g_array_append_val(to_join, candidate);
    }
    split->cold_share = split->estimated ? (split->cold_share + cold_share) / 2 : cold_share;
    split->estimated = true;
    g_clear_pointer(&split->watched, g_array_unref);
}

static uint64_t blocks_worth_splitting(const struct target *target, const struct split *split)
{
    const struct balance *balance = &target->plan->balance;
    double part = (double)target->planned->facts.resident_bytes / (double)balance->resident_bytes;
    double short_bytes = (double)sub_sat(balance->resident_bytes, balance->capacity_bytes);

    if (!host_wants_memory(target) || split->cold_share < WORTHWHILE_SHARE)
        return 0;
    return (uint64_t)(SHORTAGE_TIMES * part * short_bytes / split->cold_share / BLOCK_BYTES);
}

static void draw(const struct target *target, struct split *split, GArray *hiding, GArray *to_split)
{
    const struct vm *vm = target->vm;
    uint64_t sample = CLAMP(hiding->len / SAMPLE_DIVISOR, LEAST_SAMPLE, MOST_SAMPLE);
    guint count = (guint)MIN(MAX(sample, blocks_worth_splitting(target, split)), hiding->len);

    split->watched = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    split->until_ms = 0;
    for (guint i = 0; i < count; i++) {
        guint index = (guint)g_random_int_range(0, (gint32)hiding->len);
        uint64_t address = get_block_address(vm, g_array_index(hiding, uint64_t, index));
        g_array_append_val(split->watched, g_array_index(hiding, uint64_t, index));
        g_array_append_val(to_split, address);
        g_array_remove_index_fast(hiding, index);
    }
    if (count > sample)
        log_say(LOG_INFO, vm->name,
                "splitting %s of huge pages: the host is short, and %.0f%% of a sample was cold",
                size_text(count * BLOCK_BYTES).s, 100 * split->cold_share);
}

static void tend(struct target *target)
{
    const struct vm *vm = target->vm;
    struct split *split = target_state(target, &split_actuator);

    if (split->generation != vm->sight.generation) {
        g_clear_pointer(&split->watched, g_array_unref);
        *split = (struct split){.generation = vm->sight.generation};
    }
    if (!sight_is_clear(vm) || split->rounds == vm->sight.rounds || vm_queued(vm, VM_PAGING_LANE))
        return;
    split->rounds = vm->sight.rounds;

    g_autoptr(GArray) hiding = sight_list_hiding_blocks(vm);
    uint64_t time_ms = frames_stats(vm->sight.table).time_ms;
    /* What is cold in a block that has just been split has yet to show, so that still hides it. */
    split->hiding_bytes = (hiding->len + (split->watched ? split->watched->len : 0)) * BLOCK_BYTES;
    if (split->watched && !split->until_ms)
        split->until_ms = time_ms + target->plan->policy.window_ms * 5 / 4;
    bool over = split->watched && time_ms >= split->until_ms;
    bool begins = (over || !split->watched) && hiding->len && paging_may_sample(target) &&
                  (time_ms >= split->next_sample_ms || blocks_worth_splitting(target, split));
    if (!over && !begins)
        return;

    struct split_job job = {.base.base.job.work = split_work,
                            .to_split = g_array_new(FALSE, FALSE, sizeof(uint64_t)),
                            .to_join =
                                g_array_new(FALSE, FALSE, sizeof(struct collapse_candidate))};
    if (over)
        judge(target, split, job.to_join);
    if (begins) {
        draw(target, split, hiding, job.to_split);
        split->next_sample_ms = pager_can_collapse() ? 0 : time_ms + NO_COLLAPSE_INTERVAL_MS;
    }
    target_push(target, VM_PAGING_LANE, &job.base, sizeof(job));
}

static void show(const struct target *target, struct effects *effects)
{
    const struct split *split = target_state(target, &split_actuator);
    if (split->cold_share >= WORTHWHILE_SHARE)
        effects->hidden_cold_bytes = (uint64_t)(split->cold_share * (double)split->hiding_bytes);
}

static void clear(void *state)
{
    g_clear_pointer(&((struct split *)state)->watched, g_array_unref);
}

const struct actuator split_actuator = {
    .state_size = sizeof(struct split),
    .tend = tend,
    .show = show,
    .clear = clear,
};
