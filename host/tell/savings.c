#include "host/tell/savings.h"

#include "src/units.h"

/* QEMU's own heap breathes by less than this part of a footprint. That is not growth. */
#define NOISE_DIVISOR 64

static uint64_t footprint_bytes(const struct savings_reading *reading)
{
    return reading->resident_bytes + reading->swapped_bytes;
}

static uint64_t dropped_bytes(const struct savings *savings)
{
    return savings->bytes[MEANS_CAP] + savings->bytes[MEANS_BALLOON];
}

/* From the cap first, which earns it again if the guest hands the memory back. */
static void deduct(struct savings *savings, uint64_t bytes)
{
    uint64_t cap_bytes = min_u64(bytes, savings->bytes[MEANS_CAP]);
    savings->bytes[MEANS_CAP] -= cap_bytes;
    savings->bytes[MEANS_BALLOON] = sub_sat(savings->bytes[MEANS_BALLOON], bytes - cap_bytes);
}

/*
 * A cap has no gain of its own: the guest hands the cache back later, by free page reporting, along
 * with whatever else it frees. So a fall counts as far as the cache that was taken explains it.
 * The fall can come before the guest's report of the cut, so the rest of it waits for the next one.
 */
static uint64_t cap_gain_bytes(struct savings *savings, const struct savings_reading *now)
{
    const struct savings_reading *last = &savings->last;
    if (!savings->cut || now->ballooned || last->ballooned) {
        savings->unexplained_bytes = 0;
        return 0;
    }
    uint64_t fall_bytes = min_u64(sub_sat(footprint_bytes(last), footprint_bytes(now)),
                                  sub_sat(last->resident_bytes, now->resident_bytes));
    uint64_t waiting_bytes =
        sub_sat(savings->unexplained_bytes, sub_sat(footprint_bytes(now), footprint_bytes(last)));
    bool reported = now->cache_taken_bytes > last->cache_taken_bytes;
    uint64_t gain_bytes = min_u64(fall_bytes + (reported ? waiting_bytes : 0),
                                  sub_sat(now->cache_taken_bytes, dropped_bytes(savings)));

    savings->unexplained_bytes = sub_sat(fall_bytes, gain_bytes) + (reported ? 0 : waiting_bytes);
    return gain_bytes;
}

static void count_dropped(struct savings *savings, const struct savings_reading *now)
{
    uint64_t footprint = footprint_bytes(now);

    savings->cut = now->capped || (savings->cut && now->cache_taken_bytes);
    uint64_t cap_bytes = cap_gain_bytes(savings, now);
    uint64_t balloon_bytes = now->balloon_gained_bytes - savings->last.balloon_gained_bytes;

    deduct(savings, sub_sat(footprint, savings->level_bytes));
    savings->bytes[MEANS_CAP] += cap_bytes;
    savings->bytes[MEANS_BALLOON] += balloon_bytes;
    savings->level_bytes = cap_bytes || balloon_bytes
                               ? footprint
                               : min_u64(max_u64(savings->level_bytes, footprint),
                                         footprint + footprint / NOISE_DIVISOR);

    /* A balloon's gain includes what the kernel swapped out meanwhile. */
    savings->peak_bytes = max_u64(savings->peak_bytes, footprint);
    deduct(savings, sub_sat(dropped_bytes(savings), savings->peak_bytes - footprint));
}

/* The kernel swaps too. Whatever leaves swap is taken to have been Ballast's. */
static void count_paged(struct savings *savings, const struct savings_reading *now)
{
    const struct savings_reading *last = &savings->last;
    uint64_t bytes =
        savings->bytes[MEANS_PAGE_OUT] + (now->page_out_gained_bytes - last->page_out_gained_bytes);

    savings->bytes[MEANS_PAGE_OUT] = min_u64(
        sub_sat(bytes, sub_sat(last->swapped_bytes, now->swapped_bytes)), now->swapped_bytes);
}

void savings_update(struct savings *savings, const struct savings_reading *now)
{
    if (now->epoch != savings->last.epoch) {
        savings->bytes[MEANS_CAP] = savings->bytes[MEANS_BALLOON] = 0;
        savings->cut = false;
    }
    count_dropped(savings, now);
    count_paged(savings, now);
    savings->last = *now;
}
