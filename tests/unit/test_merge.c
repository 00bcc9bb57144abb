/* The agent's view of some frames, joined with the host's. */
#include "src/clock/merge.h"
#include "tests/unit/unit.h"

#define ALL UINT64_MAX

static struct sample sample;
static uint64_t unproven;

/* Returns the frames that count as used. */
static uint64_t report(enum frame_kind kind, uint64_t claimed, struct host_word host)
{
    sample_set_kind(&sample, 3, ALL, kind);
    sample.referenced[3] = claimed;
    merge_word(&sample, 3, host, &unproven);
    return sample.referenced[3];
}

START_TEST(cache_and_the_kernels_frames_get_ages_from_the_host)
{
    ck_assert_uint_eq(report(FRAME_CLEAN_UNAGED, 0, (struct host_word){ALL, 0xf0, false, 0}), 0xf0);
    ck_assert_uint_eq(sample_kind(&sample, 3, FRAME_CLEAN), ALL);

    ck_assert_uint_eq(report(FRAME_KERNEL, 0, (struct host_word){0xff, 0x0f, false, 0}), 0x0f);
    ck_assert_uint_eq(sample_kind(&sample, 3, FRAME_ANON), 0xff);
    ck_assert_uint_eq(sample_kind(&sample, 3, FRAME_BALLOONED), ~UINT64_C(0xff));

    ck_assert_uint_eq(report(FRAME_FREE, 0, (struct host_word){ALL, ALL, false, 0}), 0);
    ck_assert_uint_eq(sample_kind(&sample, 3, FRAME_FREE), ALL);
}
END_TEST

START_TEST(a_huge_page_in_use_says_nothing_of_its_frames)
{
    struct host_word used = {ALL, ALL, true, 0};

    ck_assert_uint_eq(report(FRAME_ANON, 0x3, used), 0x3);
    sample_set_kind(&sample, 3, 0xff, FRAME_CLEAN_UNAGED);
    ck_assert_uint_eq(merge_word(&sample, 3, used, &unproven), 0xff);
    ck_assert_uint_eq(sample_kind(&sample, 3, FRAME_CLEAN_UNAGED), 0xff);

    report(FRAME_CLEAN_UNAGED, 0, (struct host_word){ALL, 0, true, 0});
    ck_assert_uint_eq(sample_kind(&sample, 3, FRAME_CLEAN), ALL);
}
END_TEST

START_TEST(a_use_that_only_the_host_saw_counts)
{
    ck_assert_uint_eq(report(FRAME_ANON, 0x1, (struct host_word){ALL, 0x6, false, 0}), 0x7);
}
END_TEST

START_TEST(a_claim_that_the_host_does_not_bear_out_is_believed_once)
{
    struct host_word idle = {ALL, 0, true, 0};

    unproven = 0;
    ck_assert_uint_eq(report(FRAME_ANON, 0xff, idle), 0xff);
    ck_assert_uint_eq(report(FRAME_ANON, 0, idle), 0);
    ck_assert_uint_eq(report(FRAME_ANON, 0xfff, idle), 0xf00);

    /* The host's round came after the agent's. */
    ck_assert_uint_eq(report(FRAME_ANON, 0, (struct host_word){ALL, ALL, true, 0}), 0xfff);
    ck_assert_uint_eq(report(FRAME_ANON, 0xff, idle), 0xff);
}
END_TEST

/* A guest sees its own huge page as used, also where the host has a part of it in swap. */
START_TEST(a_claim_on_a_frame_in_swap_waits_for_the_host)
{
    unproven = 0;
    ck_assert_uint_eq(report(FRAME_ANON, 0xff, (struct host_word){ALL, 0, false, 0xf0}), 0x0f);
    ck_assert_uint_eq(report(FRAME_ANON, 0, (struct host_word){ALL, 0x10, false, 0xe0}), 0x10);
}
END_TEST

UNIT_TESTS(merge, a_claim_on_a_frame_in_swap_waits_for_the_host,
           cache_and_the_kernels_frames_get_ages_from_the_host,
           a_huge_page_in_use_says_nothing_of_its_frames, a_use_that_only_the_host_saw_counts,
           a_claim_that_the_host_does_not_bear_out_is_believed_once)
