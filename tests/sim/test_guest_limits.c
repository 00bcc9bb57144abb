/* Guests that have less to spare than they have available. The world notes any that is harmed. */
#include "tests/sim/story.h"

enum teller {
    AGENT,
    BALLOON_DRIVER,
    TELLERS,
};

/* Nothing but the balloon and the cap can meet this budget. The seed chooses who reports. */
static enum teller squeeze(struct world *world, struct sim_guest *guest)
{
    enum teller teller = (enum teller)(world->seed % TELLERS);
    guest->agent = teller != BALLOON_DRIVER;
    guest->vm.policy.min = (struct amount){0};
    world->swap = 0;
    world->memory = 8 * guest->size;
    world->plan.policy.budget.bytes = 100 * MIB;
    world_run(world, 300);
    return teller;
}

STORY(protected_cache_is_left_and_the_rest_is_taken, 1, 2048)
{
    guests[0].cache = 1500;
    guests[0].protected_cache = 900;
    if (squeeze(world, guests) != BALLOON_DRIVER)
        EXPECT(guests[0].cache, <, 1200);
}

STORY(a_killer_in_user_space_is_not_provoked, 1, 4096)
{
    guests[0].cache = 3000;
    guests[0].killer = 0.1;
    guests[0].vm.facts.autodeflate = true;
    squeeze(world, guests);
    EXPECT(guests[0].cache, <, 2000);
}

STORY(room_is_left_under_a_commit_limit, 1, 2048)
{
    guests[0].anon = guests[0].load.anon = 500;
    guests[0].cache = 1400;
    guests[0].strict_commit = true;
    if (squeeze(world, guests) == AGENT)
        EXPECT(guests[0].cache, <, 1200);
}

/* The figure is 300 MiB too low, as QEMU's is after a kexec under a balloon. */
static int plan_with_a_stale_figure(struct world *world)
{
    struct vm_facts *facts = &world->guests[0].vm.facts;
    facts->guest.disputed = world->seed % 2;
    facts->guest_bytes -= !facts->guest.disputed * (300 * MIB);
    return plan_round(&world->plan, world->now_ms);
}

STORY(no_step_starts_from_a_figure_in_doubt, 1, 1024)
{
    guests[0].cache = 900;
    world->planner = plan_with_a_stale_figure;
    squeeze(world, guests);
    EXPECT(guests[0].actions[ACTION_BALLOON], ==, 0);
}

/* From its first step on, the guest says that it has not given what the host has been told. */
static int plan_with_a_dispute(struct world *world)
{
    world->guests[0].vm.facts.guest.disputed = world->guests[0].actions[ACTION_BALLOON];
    return plan_round(&world->plan, world->now_ms);
}

STORY(a_step_that_the_guest_does_not_confirm_is_the_last, 1, 1024)
{
    guests[0].cache = 900;
    world->planner = plan_with_a_dispute;
    world->swap = 0;
    world->plan.policy.budget.bytes = 300 * MIB;
    world_run(world, 120);
    EXPECT(guests[0].actions[ACTION_BALLOON], ==, 1);
    EXPECT(guests[0].balloon, ==, 0);
}

STORY(a_balloon_stays_out_of_what_virtio_mem_has_plugged, 1, 2048)
{
    guests[0].cache = 1900;
    guests[0].vm.facts.unballooned_bytes = 1536 * MIB;
    guests[0].vm.policy.min = (struct amount){0};
    world->plan.policy.budget.bytes = 100 * MIB;
    for (int second = 0; second < 60; second++) {
        world_run(world, 1);
        EXPECT(guests[0].target, <, 512);
    }
    EXPECT(guests[0].actions[ACTION_BALLOON], >, 0);
}

STORY(a_cut_ends_when_a_quiet_guest_reads_though_it_counts_no_refault, 2, 1024)
{
    report_free_pages(&guests[0]);
    guests[0].hides_refaults = true;
    guests[0].cache = guests[0].load.hot_cache = 600;
    RUN_UNTIL(guests[0].actions[ACTION_CAP], 20);
    RUN_UNTIL(guests[0].vm.action.reason == REASON_GUEST_REFAULTS, 40);
    EXPECT(guests[0].vm.cache_limit_bytes, ==, 0);
}

STORY(a_guest_that_was_reading_when_it_was_first_heard_is_not_taken_for_harmed, 1, 1024)
{
    guests[0].can_cap = false;
    guests[0].cache = 800;
    guests[0].load.stream = 30;
    guests[0].lag = 0;
    world->plan.policy.budget.bytes = 500 * MIB;
    world_run(world, 20);
    EXPECT(guests[0].balloon, >, 0);
    EXPECT(guests[0].actions[ACTION_DEFLATE], ==, 0);
}

/* The guest swaps out 8 MiB during its first inflation. */
static int plan_with_swap_out(struct world *world)
{
    struct sim_guest *guest = world->guests;
    guest->vm.facts.guest.swap_out_bytes = guest->actions[ACTION_BALLOON] ? 8 * MIB : 0;
    return plan_round(&world->plan, world->now_ms);
}

STORY(swap_out_stops_the_balloon_until_the_backoff_expires, 1, 1024)
{
    guests[0].cache = 900;
    guests[0].can_cap = false;
    world->planner = plan_with_swap_out;
    world->swap = 0;
    world->plan.policy.budget.bytes = 300 * MIB;
    RUN_UNTIL(guests[0].vm.action.reason == REASON_GUEST_SWAPS, 30);
    world_run(world, 10);
    double cache_mib = guests[0].cache;
    EXPECT(cache_mib, >, 500);
    world_run(world, 1100);
    EXPECT(guests[0].cache, >, cache_mib - 1);
    RUN_UNTIL(guests[0].cache < 400, 1400);
}

UNIT_TESTS(guest_limits, swap_out_stops_the_balloon_until_the_backoff_expires,
           a_guest_that_was_reading_when_it_was_first_heard_is_not_taken_for_harmed,
           protected_cache_is_left_and_the_rest_is_taken, a_killer_in_user_space_is_not_provoked,
           room_is_left_under_a_commit_limit, no_step_starts_from_a_figure_in_doubt,
           a_step_that_the_guest_does_not_confirm_is_the_last,
           a_balloon_stays_out_of_what_virtio_mem_has_plugged,
           a_cut_ends_when_a_quiet_guest_reads_though_it_counts_no_refault)
