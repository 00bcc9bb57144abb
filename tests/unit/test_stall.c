/* When a VM that stalls has shown all that it uses. */
#include "src/clock/stall.h"
#include "tests/unit/unit.h"

#define HOT_FRAMES  (1 << 16)
#define ROUND_MS    8000
#define MOST_ROUNDS 2000

/*
 * It reads its hot frames at random, and half of the reads fault. Half of those frames are in huge
 * pages, and seem used in every round. Returns the share of them that it had shown when it settled.
 */
static double shown_when_settled(uint64_t reads)
{
    struct stall stall = {0};
    double unseen = HOT_FRAMES / 2.0;
    uint64_t aged_ms = 0;

    for (uint64_t round = 1; round < MOST_ROUNDS; round++) {
        double fresh = unseen * (double)reads / HOT_FRAMES;
        unseen -= fresh;
        aged_ms += stall_end_round(&stall, (struct stall_round){
                                               .used_frames = HOT_FRAMES / 2 + reads / 2,
                                               .fresh_frames = (uint64_t)fresh,
                                               .faults = reads / 2,
                                               .ran_ms = ROUND_MS,
                                               .aged_ms = ROUND_MS / 8,
                                           });
        ck_assert_uint_eq(aged_ms, round * (stall.settled ? ROUND_MS : ROUND_MS / 8));
        if (stall.settled)
            return 1 - unseen / HOT_FRAMES;
    }
    return 0;
}

START_TEST(a_vm_settles_only_near_the_end_of_its_hot_set_however_slowly_it_runs)
{
    for (uint64_t reads = 256; reads <= HOT_FRAMES; reads *= 4)
        ck_assert_double_gt(shown_when_settled(reads), 0.85);
}
END_TEST

START_TEST(a_vm_that_takes_up_resident_frames_has_not_settled_whatever_it_fetches)
{
    struct stall stall = {0};
    struct stall_round round = {.used_frames = 10000, .fresh_frames = 1000, .faults = 8000};

    stall_end_round(&stall, round);
    ck_assert(!stall.settled);
}
END_TEST

UNIT_TESTS(stall, a_vm_settles_only_near_the_end_of_its_hot_set_however_slowly_it_runs,
           a_vm_that_takes_up_resident_frames_has_not_settled_whatever_it_fetches)
