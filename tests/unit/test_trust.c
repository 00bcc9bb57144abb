/* When a sampler's ages count as false. */
#include "src/clock/trust.h"
#include "tests/unit/unit.h"

/* In each round that share of what is out comes back. Returns the round of the verdict, or 0. */
static unsigned doubted_in(uint64_t out_frames, double back_share, bool replaced)
{
    struct trust trust = {.taken_frames = out_frames};

    for (unsigned round = 1; round < 100; round++) {
        uint64_t back_frames = (uint64_t)(back_share * (double)out_frames);
        trust.back_frames += back_frames;
        out_frames -= back_frames;
        if (trust_end_round(&trust, out_frames))
            return round;
        trust.taken_frames += replaced * back_frames;
        out_frames += replaced * back_frames;
    }
    return 0;
}

START_TEST(ages_are_false_if_most_of_a_page_out_comes_straight_back)
{
    ck_assert_uint_eq(doubted_in(1 << 20, 0.9, false), 1);
    ck_assert_uint_eq(doubted_in(1 << 20, 0.4, true), 2);
    ck_assert_uint_eq(doubted_in(1000, 0.9, false), 0);
}
END_TEST

START_TEST(a_long_tail_that_trickles_back_leaves_them_true)
{
    ck_assert_uint_eq(doubted_in(1 << 20, 0.03, false), 0);
    ck_assert_uint_eq(doubted_in(1 << 20, 0.03, true), 0);
}
END_TEST

UNIT_TESTS(trust, ages_are_false_if_most_of_a_page_out_comes_straight_back,
           a_long_tail_that_trickles_back_leaves_them_true)
