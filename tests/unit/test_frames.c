/* The frame table, one promise at a time. */
#include "src/clock/table.h"
#include "tests/unit/dice.h"
#include "tests/unit/frames_guest.h"

#include <errno.h>

#define FRAMES    UINT64_C(8192)
#define WINDOW_MS UINT64_C(30000)

static struct guest guest;
static struct frames *table;
static struct frame_run runs[FRAMES];
static size_t run_count;

static void start(enum clock_policy policy)
{
    struct clock_settings settings = clock_defaults();
    settings.policy = policy;
    frames_free(table);
    ck_assert_int_eq(frames_new(FRAMES, 12, &settings, &table), 0);
    memset(guest.kind, FRAME_ANON, sizeof(guest.kind));
    memset(guest.used, 0, sizeof(guest.used));
}

static void use(uint64_t first, uint64_t count)
{
    memset(guest.used + first, true, count);
}

static void end_round(uint64_t elapsed_ms, bool running)
{
    guest_report(&guest, table, 0, FRAMES);
    frames_end_round(table, elapsed_ms, running);
    memset(guest.used, 0, sizeof(guest.used));
}

static uint64_t choose(uint64_t wanted, uint64_t least_idle_ms)
{
    struct frames_request request = {wanted, least_idle_ms, TAKE_AGED};
    return frames_choose(table, &request, runs, FRAMES, &run_count);
}

static uint64_t idle_for(uint64_t idle_ms)
{
    return frames_available(frames_census(table), idle_ms, TAKE_AGED);
}

/* A bucket that lies across the window's end counts in proportion. */
static uint64_t working_set(void)
{
    const struct frames_age *ages = frames_census(table)->ages;
    uint64_t frames = 0;

    for (const struct frames_age *age = ages; age < ages + FRAMES_AGES && age->idle_ms < WINDOW_MS;
         age++) {
        double inside = 1;
        if (age->idle_max_ms > WINDOW_MS)
            inside = (double)(WINDOW_MS - age->idle_ms) / (double)(age->idle_max_ms - age->idle_ms);
        frames += (uint64_t)(inside * (double)(age->clean + age->dirty + age->paged_out));
    }
    return frames;
}

START_TEST(refuses_what_cannot_work)
{
    struct clock_settings settings = clock_defaults();
    struct frames *other;
    ck_assert_int_eq(frames_new(0, 12, &settings, &other), -EINVAL);
    ck_assert_int_eq(frames_new(1, 22, &settings, &other), -EINVAL);
    ck_assert_int_eq(frames_new(UINT64_MAX, 12, &settings, &other), -ENOMEM);

    start(CLOCK_POLICY_CLOCK);
    settings.policy = CLOCK_POLICY_LRU;
    ck_assert_int_eq(frames_configure(table, &settings), -EINVAL);
    settings.policy = CLOCK_POLICY_NTH_CHANCE;
    settings.max_count = clock_max_count(settings.policy, true) + 1;
    ck_assert_int_eq(frames_configure(table, &settings), -EINVAL);

    const struct frame_run outside[] = {
        {FRAMES - 64, 65}, {FRAMES, 1}, {1, 1}, {0, 0}, {UINT64_MAX - 63, 64}};
    for (size_t i = 0; i < COUNT_OF(outside); i++) {
        struct sample sample = {.first_frame = outside[i].first,
                                .frame_count = (uint32_t)outside[i].count};
        ck_assert_int_eq(frames_apply(table, &sample), -ERANGE);
    }
}
END_TEST

START_TEST(new_table_has_nothing_cold)
{
    start(CLOCK_POLICY_CLOCK);
    ck_assert_uint_eq(frames_census(table)->unknown, FRAMES);
    ck_assert_uint_eq(choose(FRAMES, 0), 0);
    end_round(10 * WINDOW_MS, false);
    ck_assert_uint_eq(choose(FRAMES, 1), 0);
    ck_assert_uint_eq(working_set(), FRAMES);
}
END_TEST

/* Every frame is used once, in turn: the hardest case, as the truth has no step in it. */
START_TEST(working_set_of_a_stream_is_within_a_tenth)
{
    const uint64_t paces_ms[][2] = {{1000, 1}, {2000, 1}, {5000, 1}, {700, 2000}, {10000, 1}};
    const uint64_t ms_per_frame = 10;
    struct dice dice = dice_new(__func__);

    for (size_t pace = 0; pace < COUNT_OF(paces_ms); pace++) {
        start(CLOCK_POLICY_CLOCK);
        for (uint64_t now_ms = 0; now_ms < 20 * WINDOW_MS;) {
            uint64_t round_ms = paces_ms[pace][0] + dice_below(&dice, paces_ms[pace][1]);
            for (uint64_t ms = now_ms; ms < now_ms + round_ms; ms += ms_per_frame)
                use(ms / ms_per_frame % FRAMES, 1);
            end_round(round_ms, true);
            now_ms += round_ms;
            if (now_ms > 2 * WINDOW_MS)
                ck_assert_double_eq_tol((double)(working_set() * ms_per_frame) / WINDOW_MS, 1, 0.1);
        }
    }
}
END_TEST

START_TEST(follows_a_step_down_and_tells_ages_beyond_the_window)
{
    const uint64_t paces_ms[] = {1000, 3000, 7000, 15000};

    for (size_t pace = 0; pace < COUNT_OF(paces_ms); pace++) {
        start(CLOCK_POLICY_CLOCK);
        for (int round = 0; round < 300; round++) {
            use(0, 4000);
            end_round(paces_ms[pace], true);
        }
        for (uint64_t since_ms = paces_ms[pace]; since_ms < 9 * WINDOW_MS;
             since_ms += paces_ms[pace]) {
            use(0, 1000);
            end_round(paces_ms[pace], true);
            if (since_ms < WINDOW_MS * 3 / 4)
                ck_assert_uint_eq(working_set(), 4000);
            if (since_ms >= WINDOW_MS * 3 / 2)
                ck_assert_uint_eq(working_set(), 1000);
        }
        ck_assert_uint_eq(idle_for(2 * WINDOW_MS), FRAMES - 1000);
    }
}
END_TEST

START_TEST(unreported_frames_and_paused_guests_do_not_age)
{
    start(CLOCK_POLICY_CLOCK);
    end_round(1000, false);
    for (int round = 0; round < 50; round++)
        end_round(0, false);
    frames_end_round(table, 10 * WINDOW_MS, false);
    ck_assert_uint_eq(idle_for(1), 0);

    for (int round = 0; round < 10; round++) {
        guest_report(&guest, table, 4096, FRAMES);
        guest_report(&guest, table, 64, 164);
        frames_end_round(table, WINDOW_MS, false);
    }
    ck_assert_uint_eq(idle_for(1), FRAMES - 4096 + 100);
    ck_assert_uint_eq(idle_for(WINDOW_MS), FRAMES - 4096 + 100);
}
END_TEST

START_TEST(wholly_cold_blocks_go_first_and_the_hand_keeps_its_place)
{
    for (int policy = 0; clock_policy_in_daemon(policy); policy++) {
        start(policy);
        for (int round = 0; round < 5; round++) {
            for (uint64_t block = 0; block < FRAMES / 512; block++)
                use(block * 512 + 300, block != 5 && block != 9);
            end_round(WINDOW_MS, true);
        }
        ck_assert_uint_eq(choose(512, WINDOW_MS), 512);
        ck_assert(run_count == 1 && runs[0].first == 5 * UINT64_C(512));
        ck_assert_uint_eq(frames_stats(table).hand, 6 * UINT64_C(512));
        ck_assert_uint_eq(choose(512, WINDOW_MS), 512);
        ck_assert(run_count == 1 && runs[0].first == 9 * UINT64_C(512));
        ck_assert_uint_eq(choose(FRAMES, WINDOW_MS), 14 * UINT64_C(511));
    }
}
END_TEST

START_TEST(no_frame_in_use_goes_while_an_idle_one_is_left)
{
    for (enum clock_policy policy = 0; policy <= CLOCK_POLICY_ADAPTIVE; policy++) {
        start(policy);
        for (int round = 0; round < 60; round++) {
            use(0, round < 3 ? FRAMES : FRAMES / 2);
            end_round(10000, true);
        }
        ck_assert_uint_ge(choose(FRAMES / 2 + 8, 0), FRAMES / 2);
        ck_assert_uint_eq(idle_for(WINDOW_MS), 0);
    }
}
END_TEST

START_TEST(marks_are_listed_in_order_and_in_parts)
{
    const struct frame_run unmarked[] = {{0, 70}, {200, 1}, {1000, FRAMES - 1003}};

    start(CLOCK_POLICY_ADAPTIVE);
    end_round(1000, false);
    ck_assert_uint_eq(choose(FRAMES, 0), FRAMES);
    frames_unmark(table, unmarked, COUNT_OF(unmarked));
    ck_assert_uint_eq(frames_list_marked(table, 75, runs, 2), 2);
    ck_assert_mem_eq(runs, ((struct frame_run[]){{75, 125}, {201, 799}}), 2 * sizeof(runs[0]));
    ck_assert_uint_eq(frames_list_marked(table, 1000, runs, 2), 1);
    ck_assert_mem_eq(runs, (&(struct frame_run){FRAMES - 3, 3}), sizeof(runs[0]));
}
END_TEST

START_TEST(cold_blocks_follow_the_page_size)
{
    struct clock_settings settings = clock_defaults();

    for (unsigned shift = 13; shift <= 21; shift++) {
        uint64_t block = BLOCK_BYTES >> shift;
        start(settings.policy);
        frames_free(table);
        ck_assert_int_eq(frames_new(FRAMES, shift, &settings, &table), 0);
        for (int round = 0; round < 2; round++) {
            for (uint64_t frame = block - 1; frame < FRAMES; frame += block)
                use(frame, frame / block != 7);
            end_round(WINDOW_MS, true);
        }
        ck_assert_uint_eq(choose(block, WINDOW_MS), block);
        ck_assert(run_count == 1 && runs[0].first == 7 * block);
    }
}
END_TEST

START_TEST(adaptive_keeps_what_refaulted_through_a_scan)
{
    start(CLOCK_POLICY_ADAPTIVE);
    memset(guest.kind + 1024, FRAME_FREE, FRAMES - 1024);
    end_round(1000, false);
    ck_assert_uint_eq(choose(1024, 0), 1024);
    use(0, 1024);
    end_round(1000, true);
    ck_assert_uint_eq(frames_stats(table).refaults, 1024);

    memset(guest.kind + 1024, FRAME_CLEAN, FRAMES - 1024);
    use(1024, FRAMES - 1024);
    end_round(1000, true);
    ck_assert_uint_eq(frames_stats(table).refaults, 1024);
    ck_assert_uint_eq(choose(FRAMES - 1024, 0), FRAMES - 1024);
    ck_assert(run_count == 1 && runs[0].first == 1024);
}
END_TEST

START_TEST(adaptive_gives_room_to_the_kind_of_victim_that_comes_back)
{
    start(CLOCK_POLICY_ADAPTIVE);
    memset(guest.kind, FRAME_FREE, 1024);
    end_round(1000, false);
    double before = table->ring.cold_share;
    choose(100, 0); /* the first frames of a guest start hot, so these victims are proven */
    use(runs[0].first, runs[0].count);
    memset(guest.kind, FRAME_CLEAN, 1024);
    end_round(1000, true);
    ck_assert_double_lt(table->ring.cold_share, before);

    before = table->ring.cold_share;
    choose(FRAMES, 0);
    use(0, 100);
    end_round(1000, true);
    ck_assert_double_gt(table->ring.cold_share, before);
}
END_TEST

START_TEST(sampler_that_sees_nothing_is_not_believed)
{
    start(CLOCK_POLICY_CLOCK);
    for (int round = 0; round < 20; round++)
        end_round(WINDOW_MS, false);
    ck_assert_int_eq(frames_stats(table).sight, FRAMES_SIGHTED);
    use(0, 100);
    end_round(WINDOW_MS, true);

    guest.kind[5000] = FRAME_KERNEL;
    for (int round = 0; round < 10; round++) {
        use(5000, 1);
        end_round(WINDOW_MS, true);
        ck_assert_int_eq(frames_stats(table).sight,
                         round < 3 ? FRAMES_SIGHTED : FRAMES_SEES_NOTHING);
        ck_assert_uint_le(idle_for(1), FRAMES - 100);
    }
    ck_assert_uint_eq(choose(FRAMES, 1), 0);

    use(0, 100);
    end_round(WINDOW_MS, true);
    ck_assert_int_eq(frames_stats(table).sight, FRAMES_SIGHTED);
}
END_TEST

START_TEST(sampler_that_sees_everything_is_noticed)
{
    start(CLOCK_POLICY_CLOCK);
    guest.kind[0] = FRAME_UNKNOWN;
    for (int round = 0; round < 10; round++) {
        use(1, FRAMES - 1);
        end_round(1000, true);
        if (round < 2)
            ck_assert_int_eq(frames_stats(table).sight, FRAMES_SIGHTED);
    }
    ck_assert_int_eq(frames_stats(table).sight, FRAMES_SEES_EVERYTHING);
    use(2, FRAMES - 2);
    end_round(1000, true);
    ck_assert_int_eq(frames_stats(table).sight, FRAMES_SIGHTED);
}
END_TEST

START_TEST(heat_map_shows_where_things_are)
{
    struct frames_cell cells[3];
    const struct frames_cell expected[] = {
        {.hot = 1000, .cold = 1630, .paged_out = 100},
        {.cold = 2731 - 10, .other = 10},
        {.cold = 2731 - 700, .free = 500, .ballooned = 200},
    };

    start(CLOCK_POLICY_CLOCK);
    memset(guest.kind + 3000, FRAME_KERNEL, 10);
    memset(guest.kind + 6000, FRAME_FREE, 500);
    memset(guest.kind + 7000, FRAME_BALLOONED, 200);
    for (int round = 0; round < 2; round++) {
        use(0, 1000);
        end_round(WINDOW_MS, true);
    }
    choose(100, WINDOW_MS);
    /* Most free frames were never backed, so one that has been chosen is not shown as swapped. */
    ck_assert_uint_eq(frames_choose(table,
                                    &(struct frames_request){50, UINT64_MAX, FRAMES_TAKE_FREE},
                                    runs, FRAMES, &run_count),
                      50);
    frames_heat_map(table, cells, COUNT_OF(cells));
    ck_assert(memcmp(cells, expected, sizeof(cells)) == 0);
}
END_TEST

UNIT_TESTS(frames, no_frame_in_use_goes_while_an_idle_one_is_left, refuses_what_cannot_work,
           new_table_has_nothing_cold, working_set_of_a_stream_is_within_a_tenth,
           follows_a_step_down_and_tells_ages_beyond_the_window,
           unreported_frames_and_paused_guests_do_not_age,
           wholly_cold_blocks_go_first_and_the_hand_keeps_its_place,
           cold_blocks_follow_the_page_size, adaptive_keeps_what_refaulted_through_a_scan,
           adaptive_gives_room_to_the_kind_of_victim_that_comes_back,
           sampler_that_sees_nothing_is_not_believed, sampler_that_sees_everything_is_noticed,
           marks_are_listed_in_order_and_in_parts, heat_map_shows_where_things_are)
