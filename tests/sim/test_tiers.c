/* Compressed memory, the limit on writes and merging. The world's facts are changed on the way in.
 */
#include "src/plan/merging.h"
#include "tests/sim/story.h"

struct tiers {
    double packing;
    bool swap_in_ram;
    double compressed, written, written_ahead; /* MiB */
};

static int plan_with_tiers(struct world *world)
{
    struct tiers *tiers = world->planner_data;

    world->plan.facts.swap_in_ram = tiers->swap_in_ram;
    world->plan.facts.written_bytes = (uint64_t)(tiers->written * MIB);
    for (size_t i = 0; i < world->count; i++)
        world->guests[i].vm.facts.packing = tiers->packing;
    int error = plan_round(&world->plan, world->now_ms);
    for (size_t i = 0; i < world->count; i++) {
        const struct action *action = &world->guests[i].vm.action;
        double size = (double)action->size_bytes / MIB;
        if (action->kind != ACTION_PAGE_OUT && action->kind != ACTION_EVICT)
            continue;
        *(action->compress ? &tiers->compressed : &tiers->written) += size;
        tiers->written_ahead += action->reason == REASON_AHEAD && !action->compress ? size : 0;
    }
    return error;
}

static void use_tiers(struct world *world, struct tiers *tiers)
{
    world->planner = plan_with_tiers;
    world->planner_data = tiers;
}

/* Each of two guests has 300 MiB that have been idle for so long, and then 200 MiB are wanted. */
static void squeeze_after(struct world *world, double seconds)
{
    world->memory = 4096;
    for (size_t i = 0; i < world->count; i++)
        world->guests[i].load = (struct load){.anon = 380, .hot = 80, .growth = 400};
    world_run(world, seconds);
    world->plan.policy.budget.bytes = world->plan.balance.resident_bytes - 200 * MIB;
    world_run(world, 1);
}

STORY(warm_frames_are_compressed_and_count_for_what_that_frees, 2, 512)
{
    struct tiers tiers = {.packing = 0.5};
    use_tiers(world, &tiers);
    for (size_t i = 0; i < world->count; i++)
        guests[i].vm.policy.balloon = false;
    squeeze_after(world, 100);
    EXPECT(tiers.written, ==, 0);
    EXPECT(tiers.compressed, >=, 400);
}

STORY(the_coldest_frames_go_to_the_device_if_there_is_one, 2, 512)
{
    struct tiers tiers = {.packing = 0.5, .swap_in_ram = world->seed % 2};
    use_tiers(world, &tiers);
    for (size_t i = 0; i < world->count; i++)
        guests[i].vm.policy.balloon = false;
    squeeze_after(world, 900);
    EXPECT(tiers.swap_in_ram ? tiers.written : tiers.compressed, ==, 0);
    EXPECT(tiers.written + tiers.compressed, >=, 200);
}

STORY(the_days_writes_are_kept_to_and_half_is_left_for_need, 2, 512)
{
    struct tiers tiers = {0};
    use_tiers(world, &tiers);
    world->plan.policy.write_limit_bytes = 120 * MIB;
    squeeze_after(world, 100);
    world_run(world, 60);
    EXPECT(tiers.written, >, 110);
    EXPECT(tiers.written, <=, 120);
    EXPECT(tiers.written_ahead, <=, 60);
}

STORY(nobody_is_paused_where_that_would_free_too_little, 3, 512)
{
    struct tiers tiers = {.packing = 0.1, .swap_in_ram = true};
    use_tiers(world, &tiers);
    for (size_t i = 0; i < world->count; i++)
        make_busy(&guests[i], 400);
    world_run(world, 300);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
}

STORY(room_is_kept_for_merged_pages_to_part, 1, 256)
{
    world_run(world, 5);
    EXPECT(world->plan.balance.state, ==, HOST_CALM);
    world->plan.facts.merge_saved_bytes = 1600 * MIB;
    EXPECT(plan_round(&world->plan, world->now_ms + 1), ==, 0);
    EXPECT(world->plan.balance.headroom_bytes, >=, 400 * MIB);
}

/* A page costs ksmd 4 µs, it wakes 50 times a second, and each step is a full scan. */
static double scan(struct merging *merging, struct merging_facts *facts, unsigned steps,
                   uint64_t gain_bytes)
{
    for (unsigned i = 0; i < steps; i++) {
        facts->now_ms += 10000;
        facts->cpu_ms += merging->pages * 2;
        facts->saved_bytes += gain_bytes;
        facts->full_scans++;
        merging_update(merging, facts);
    }
    return merging->cpu;
}

START_TEST(merging_takes_cpu_while_it_pays)
{
    struct merging merging = {0};
    struct merging_facts facts = {0};

    ck_assert_double_eq_tol(scan(&merging, &facts, 10, 100 * MIB), 0.25, 0.02);
    ck_assert_double_eq_tol(scan(&merging, &facts, 10, 0), 0.01, 0.002);
    facts.sizes_bytes += GIB;
    ck_assert_double_gt(scan(&merging, &facts, 3, 0), 0.1);
}
END_TEST

START_TEST(merging_starts_at_the_kernels_pace_and_speeds_up_in_steps_to_a_limit)
{
    struct merging merging = {0};
    struct merging_facts facts = {.sizes_bytes = GIB};

    for (uint64_t pages = 100; facts.now_ms < 100000; pages = min_u64(4 * pages, 1000000)) {
        facts.now_ms += 10000;
        merging_update(&merging, &facts);
        ck_assert_uint_eq(merging.pages, pages);
    }
}
END_TEST

UNIT_TESTS(tiers, warm_frames_are_compressed_and_count_for_what_that_frees,
           the_coldest_frames_go_to_the_device_if_there_is_one,
           the_days_writes_are_kept_to_and_half_is_left_for_need,
           nobody_is_paused_where_that_would_free_too_little, room_is_kept_for_merged_pages_to_part,
           merging_takes_cpu_while_it_pays,
           merging_starts_at_the_kernels_pace_and_speeds_up_in_steps_to_a_limit)
