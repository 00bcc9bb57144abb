#include "tests/sim/fleet/agreement.h"
#include "tests/sim/fleet/fleet.h"
#include "tests/sim/fleet/limit.h"
#include "tests/sim/fleet/rig.h"

/* One guest for each role, on a host that they do not always fit. */
static const struct fleet_host tight_host = {"tight", &hardware_sata, 12, {0, 6}};

static void play_tight_host(unsigned seed, unsigned who, struct score scores[CONTESTANTS])
{
    struct demand_days demand;

    demand_generate(&demand);
    fleet_run(
        &tight_host,
        &(struct fleet_options){&demand, MIX_TUNING, seed, .hours = 2, .frames = 256, .who = who},
        scores);
    demand_destroy(&demand);
}

START_TEST(the_limit_misses_only_the_least_used_pages)
{
    struct host *host = rig_host(4096, 1);
    struct guest *guest = &host->vms[0].guest;
    struct region *job = rig_job(&host->vms[0], FRAME_ANON, 100, 0, 0);
    struct limit_cost cost;

    for (uint32_t kept = 80; kept <= 100; kept += 20) {
        for (uint32_t i = 0; i < 100; i++)
            guest->pages[job->first + i].hits = i + 1;
        limit_settle(host, guest->process.overhead_bytes + kept * MIB, 300, &cost);
        double pages = (100.0 - kept) * (101 - kept) / 2 * RIG_FRAME_PAGES;
        double lost_s = pages * (hardware_sata.latency_s + 4 * hardware_sata.exit_s);

        ck_assert_double_eq_tol(cost.speed, 300 / (300 + lost_s), 1e-9);
        ck_assert_double_eq_tol(cost.swap_reads, pages * cost.speed, 1e-3);
    }
    host_free(host);
}
END_TEST

START_TEST(the_limit_knows_how_popular_a_page_is_but_not_when_it_is_used)
{
    struct host *host = rig_host(4096, 1);
    struct vm *vm = &host->vms[0];
    const struct region shape = {FRAME_ANON, PATTERN_TAIL, 800,
                                 100,        .knee = 100,  .scattered = true};
    struct region *tail = load_add(&vm->load, shape);
    uint64_t system_mib = tail->first - tail[-1].most / 2;
    struct limit_cost cost;

    load_set(&vm->load, tail, 800, 800, 5);
    rig_run(host, 300);
    double pages = (double)tail->touches * RIG_FRAME_PAGES;
    limit_settle(host, vm->guest.process.overhead_bytes + (system_mib + 400) * MIB, 300, &cost);
    /* The colder half gets 1 - (400 / 500) / (800 / 900) of the uses. */
    ck_assert_double_eq_tol(cost.swap_reads / cost.speed / pages, 0.1, 0.02);
    host_free(host);
}
END_TEST

START_TEST(no_contestant_beats_the_limit)
{
    struct score scores[CONTESTANTS];
    const struct score *limit = &scores[CONTESTANT_LIMIT];

    play_tight_host(0, ~0U, scores);
    ck_assert_double_gt(limit->fitting_minutes, 0);
    ck_assert_double_lt(limit->fitting_minutes, limit->minutes);
    ck_assert_double_eq(limit->good_fitting_minutes, limit->fitting_minutes);
    for (unsigned i = CONTESTANT_KERNEL; i < CONTESTANTS; i++) {
        ck_assert_double_eq(scores[i].fitting_minutes, limit->fitting_minutes);
        ck_assert_double_lt(scores[i].work, limit->work);
        ck_assert_double_lt(scores[i].good_minutes, limit->good_minutes);
        ck_assert_double_gt(scores[i].swap_reads, limit->swap_reads);
    }
}
END_TEST

START_TEST(where_two_of_three_fit_the_limit_does_the_work_of_two)
{
    struct overload_score scores[CONTESTANTS];

    fleet_overload(&(struct fleet_options){.frames = 256, .who = 1U << CONTESTANT_KERNEL}, scores);
    ck_assert_double_eq_tol(scores[CONTESTANT_LIMIT].total_of_ideal, 1.05, 0.05);
    ck_assert_double_lt(scores[CONTESTANT_KERNEL].total_of_ideal,
                        scores[CONTESTANT_LIMIT].total_of_ideal);
}
END_TEST

START_TEST(turns_that_prove_too_slow_are_given_up_and_leave_the_kernels_work)
{
    struct overload_score scores[CONTESTANTS];
    unsigned who = 1U << CONTESTANT_KERNEL | 1U << CONTESTANT_BALLAST;

    fleet_overload(&(struct fleet_options){.frames = 1024, .who = who}, scores);
    ck_assert_uint_le(scores[CONTESTANT_BALLAST].score.pauses, 4);
    ck_assert_double_gt(scores[CONTESTANT_BALLAST].total_of_ideal,
                        0.9 * scores[CONTESTANT_KERNEL].total_of_ideal);
}
END_TEST

START_TEST(large_guests_get_fair_turns_where_max_pause_has_room_for_the_switches)
{
    struct overload_score scores[CONTESTANTS];
    struct fleet_options options = {
        .frames = 1024, .max_pause_s = 300, .who = 1U << CONTESTANT_BALLAST};

    fleet_overload(&options, scores);
    ck_assert_uint_ge(scores[CONTESTANT_BALLAST].score.pauses, 6);
    ck_assert_double_ge(scores[CONTESTANT_BALLAST].total_of_ideal, 0.8);
    ck_assert_double_ge(scores[CONTESTANT_BALLAST].worst_of_fair, 0.7);
}
END_TEST

START_TEST(a_seed_gives_the_same_figures_and_another_seed_others)
{
    struct score scores[3][CONTESTANTS];

    for (unsigned run = 0; run < 3; run++)
        play_tight_host(run / 2, 1U << CONTESTANT_BALLAST, scores[run]);
    ck_assert_double_eq(scores[0][CONTESTANT_BALLAST].work, scores[1][CONTESTANT_BALLAST].work);
    ck_assert_double_ne(scores[0][CONTESTANT_BALLAST].work, scores[2][CONTESTANT_BALLAST].work);
}
END_TEST

START_TEST(the_mixes_share_no_row)
{
    struct demand_days demand = {.count = 7};
    unsigned rows[MIXES] = {0};

    for (unsigned mix = 0; mix < MIXES; mix++)
        for (unsigned draw = 0; draw < 100; draw++)
            rows[mix] |=
                1U << fleet_row(&(struct fleet_options){&demand, .mix = mix}, draw / 100.0);
    ck_assert_uint_eq(rows[MIX_TUNING] & rows[MIX_REPORTING], 0);
    ck_assert_uint_eq(rows[MIX_TUNING] | rows[MIX_REPORTING], 0x3f);
}
END_TEST

/* Reads two good lines, and a third that has `steps` times 20 and then `tail`. */
static size_t read_trace(unsigned steps, const char *tail, struct demand_days *demand)
{
    FILE *file = tmpfile();

    ck_assert_ptr_nonnull(file);
    for (unsigned line = 0; line < 3; line++) {
        (void)fputs("vm", file);
        for (unsigned i = 0; i < (line < 2 ? DEMAND_STEPS : steps); i++)
            (void)fputs(",20", file);
        (void)fprintf(file, "%s\n", line < 2 ? "" : tail);
    }
    rewind(file);
    size_t bad_line = demand_read(demand, file);
    (void)fclose(file);
    return bad_line;
}

START_TEST(a_trace_is_scaled_to_each_peak_and_a_bad_line_is_named)
{
    const char *const bad_tails[] = {"", ",", ",x", ",-1", ",nan", ",20,20"};
    struct demand_days demand;

    ck_assert_uint_eq(read_trace(DEMAND_STEPS - 1, ",80", &demand), 0);
    ck_assert_uint_eq(demand.count, 3);
    ck_assert_double_eq(demand.days[2].share[0], 0.25);
    demand_destroy(&demand);
    for (size_t i = 0; i < COUNT_OF(bad_tails); i++) {
        ck_assert_uint_eq(read_trace(DEMAND_STEPS - 1, bad_tails[i], &demand), 3);
        demand_destroy(&demand);
    }
}
END_TEST

START_TEST(the_simulated_box_agrees_with_the_real_one)
{
    for (const struct box_figure *box = box_figures; box < box_figures + box_figure_count; box++) {
        double simulated = box->agrees ? agreement_simulate(box, DEFAULT_FRAMES) : box->value;
        ck_assert_msg(agreement_holds(box, simulated), "%s: simulated %g, the box %g%s",
                      play_names[box->play], simulated, box->value,
                      box->managed ? "; if the planner has changed, measure the box again" : "");
    }
}
END_TEST

UNIT_TESTS(fleet_contest, the_limit_misses_only_the_least_used_pages,
           the_limit_knows_how_popular_a_page_is_but_not_when_it_is_used,
           no_contestant_beats_the_limit, where_two_of_three_fit_the_limit_does_the_work_of_two,
           turns_that_prove_too_slow_are_given_up_and_leave_the_kernels_work,
           large_guests_get_fair_turns_where_max_pause_has_room_for_the_switches,
           a_seed_gives_the_same_figures_and_another_seed_others, the_mixes_share_no_row,
           a_trace_is_scaled_to_each_peak_and_a_bad_line_is_named,
           the_simulated_box_agrees_with_the_real_one)
