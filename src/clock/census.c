/* Counting a frame table. */
#include "src/clock/kernels.h"
#include "src/units.h"

void table_publish_census(struct frames *table)
{
    const struct tally *tally = &table->tally;
    struct frames_census *census = &table->census;

    census->total = table->ring.frame_count;
    census->free = tally->resident[LEVEL_FREE][0];
    census->clean_unaged = tally->resident[LEVEL_FREE][1];
    census->unknown = tally->resident[LEVEL_UNKNOWN][0];
    census->kernel = tally->resident[LEVEL_UNKNOWN][1];
    census->ballooned = tally->resident[LEVEL_BALLOONED][0];
    census->paged_out = 0;
    for (unsigned level = 0; level < LEVELS; level++)
        census->paged_out += tally->paged_out[level];

    for (unsigned i = 0; i < FRAMES_AGES; i++) {
        census->ages[i].clean = tally->resident[i + 1][0];
        census->ages[i].dirty = tally->resident[i + 1][1];
        census->ages[i].paged_out = tally->paged_out[i + 1];
    }
    census->ages[0].clean += tally->resident[0][0];
    census->ages[0].dirty += tally->resident[0][1];
    census->ages[0].paged_out += tally->paged_out[0];
}

void table_recount(struct frames *table)
{
    struct kernel_job job = {.table = table, .tally = &table->tally};

    table->tally = (struct tally){0};
    kernels_run(KERNEL_TALLY, &job, (struct frame_run){0, table->ring.frame_count});
    table->tally_is_stale = false;
    table->ring.hot_frames = table->tally.hot;
    table_publish_census(table);
}

int table_last_level_within(const struct frames *table, uint64_t idle_ms)
{
    int level = 0;

    if (idle_ms == 0)
        return -1;
    while (level < FRAMES_AGES && table->census.ages[level].idle_ms < idle_ms)
        level++;
    return level;
}

const struct frames_census *frames_census(const struct frames *table)
{
    return &table->census;
}

uint64_t frames_available(const struct frames_census *census, uint64_t least_idle_ms, unsigned take)
{
    uint64_t frames = (take & FRAMES_TAKE_FREE ? census->free : 0) +
                      (take & FRAMES_TAKE_UNAGED ? census->clean_unaged : 0);

    for (unsigned i = 0; i < FRAMES_AGES; i++) {
        const struct frames_age *age = &census->ages[i];
        if (age->idle_ms >= least_idle_ms)
            frames += (take & FRAMES_TAKE_CLEAN ? age->clean : 0) +
                      (take & FRAMES_TAKE_DIRTY ? age->dirty : 0);
    }
    return frames;
}

void frames_heat_map(const struct frames *table, struct frames_cell *cells, size_t cell_count)
{
    uint64_t total = table->ring.frame_count;
    int last_hot = table_last_level_within(table, table->ring.settings.window_ms);
    uint64_t first = 0;

    for (size_t i = 0; i < cell_count; i++) {
        uint64_t end = total / cell_count * (i + 1) + total % cell_count * (i + 1) / cell_count;
        struct tally tally = {0};
        struct kernel_job job = {.table = table, .tally = &tally};
        kernels_run(KERNEL_TALLY, &job, (struct frame_run){first, end - first});

        struct frames_cell cell = {
            .free = tally.resident[LEVEL_FREE][0] + tally.free_out,
            .ballooned = tally.resident[LEVEL_BALLOONED][0],
            .other = tally.resident[LEVEL_FREE][1] + tally.resident[LEVEL_UNKNOWN][0] +
                     tally.resident[LEVEL_UNKNOWN][1],
        };
        for (int level = 0; level <= FRAMES_AGES; level++)
            *(level <= last_hot ? &cell.hot : &cell.cold) +=
                tally.resident[level][0] + tally.resident[level][1];
        for (int level = 0; level < LEVELS; level++)
            cell.paged_out += tally.paged_out[level];
        cell.paged_out -= tally.free_out;
        cells[i] = cell;
        first = end;
    }
}
