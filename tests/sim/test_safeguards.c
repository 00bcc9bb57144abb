/*
 * What real guests have shown to go wrong, and the world would not bring about by itself. Each
 * story adds that to the facts, and judges what is done to the guests, not how the planner gets
 * there.
 */
#include "tests/sim/story.h"

static void make_cold(struct sim_guest *guest, double anon)
{
    guest->anon = guest->load.anon = anon;
    guest->load.hot = 20;
}

static int plan(struct world *world)
{
    return plan_round(&world->plan, world->now_ms);
}

static void set_budget_below_use(struct world *world, double by)
{
    world->plan.policy.budget.bytes =
        world->plan.balance.resident_bytes - (uint64_t)(by * (double)MIB);
}

/* The first guest reads 10 MiB/s back from swap, which its agent has yet to see. */
static int plan_with_a_waking_guest(struct world *world)
{
    world->guests[0].vm.facts.swap_in_bytes = world->now_ms * 10 * MIB / 1000;
    return plan(world);
}

STORY(a_guest_that_is_fetching_from_swap_is_not_paged_out_by_its_old_ages, 2, 1024)
{
    world->memory = 8000;
    make_cold(&guests[0], 800);
    make_cold(&guests[1], 800);
    world->planner = plan_with_a_waking_guest;
    world_run(world, 90);
    set_budget_below_use(world, 200);
    world_run(world, 20);
    EXPECT(guests[0].paged_out, ==, 0);
    EXPECT(guests[1].paged_out, >=, 200);
}

/* Each guest's cold frames have been idle for the given number of windows. */
static int plan_with_ages(struct world *world)
{
    const double *windows = world->planner_data;
    for (size_t i = 0; i < world->count; i++)
        world->guests[i].vm.facts.use.ages[1].idle_ms =
            (uint64_t)(windows[i] * (double)world->plan.policy.window_ms);
    return plan(world);
}

STORY(memory_idle_for_long_goes_before_memory_idle_for_a_moment, 2, 1024)
{
    world->memory = 8000;
    make_cold(&guests[0], 800);
    make_cold(&guests[1], 800);
    world->planner = plan_with_ages;
    world->planner_data = (double[]){1, 20};
    world_run(world, 60);
    set_budget_below_use(world, 200);
    world_run(world, 20);
    EXPECT(guests[0].paged_out, ==, 0);
    EXPECT(guests[1].paged_out, >=, 200);
}

STORY(expected_growth_is_paid_for_only_with_memory_that_is_long_idle, 2, 4096)
{
    double windows = world->seed % 2 ? 1 : 4;
    world->memory = 5000;
    make_cold(&guests[0], 3000);
    world->planner = plan_with_ages;
    world->planner_data = (double[]){windows, 1};
    world_run(world, 60);
    guests[1].load = (struct load){.anon = 900, .hot = 900, .growth = 40};
    world_run(world, 60);
    EXPECT(guests[0].paged_out > 0, ==, windows > 1);
}

/* The guest waits for its own reclaim this share of the time while it is squeezed. */
static int plan_with_a_guest_that_waits(struct world *world)
{
    struct sim_guest *guest = &world->guests[0];
    double *share_and_us = world->planner_data;
    share_and_us[1] += (guest->capped || guest->ballooned) * share_and_us[0] * 1e6;
    guest->vm.facts.guest.stall_us = (uint64_t)share_and_us[1];
    return plan(world);
}

STORY(a_guest_that_waits_for_memory_under_a_squeeze_is_let_go, 1, 1024)
{
    bool streams = world->seed % 2;
    report_free_pages(&guests[0]);
    guests[0].cache = 800;
    guests[0].load.stream = streams * 50;
    world->memory = 8000;
    world_run(world, 60);
    world->plan.policy.budget.bytes = 400 * MIB;
    world->planner = plan_with_a_guest_that_waits;
    world->planner_data = (double[]){streams ? 0.6 : 0.3, 0};
    RUN_UNTIL(guests[0].actions[ACTION_UNCAP] + guests[0].actions[ACTION_DEFLATE], 85);
    EXPECT(guests[0].vm.demand.distress, ==, REASON_GUEST_STALLS);
    EXPECT(guests[0].vm.cache_limit_bytes, ==, 0);
}

/* Whoever writes to swap waits for it, and the host's PSI counts that. */
static int plan_with_psi(struct world *world)
{
    uint64_t *stall_us = world->planner_data;
    *stall_us += world->guests[0].vm.facts.paging ? 800000 : 0;
    world->plan.facts.stall_us = *stall_us;
    return plan(world);
}

STORY(a_long_page_out_is_not_taken_for_thrashing, 1, 4096)
{
    world->memory = 8000;
    make_cold(&guests[0], 3500);
    world->planner = plan_with_psi;
    world->planner_data = &(uint64_t){0};
    world_run(world, 60);
    set_budget_below_use(world, 2000);
    while (guests[0].paged_out < 2000) {
        world_run(world, 1);
        EXPECT(world->plan.conditions >> HOST_THRASHING & 1, ==, 0);
        EXPECT(world->now_ms, <, 200000);
    }
}

STORY(cache_that_the_host_cannot_afford_is_dropped_and_not_kept_in_swap, 2, 1024)
{
    report_free_pages(&guests[0]);
    guests[0].read = guests[0].cache = guests[0].load.hot_cache = 700;
    guests[0].vm.policy.suspend = guests[1].vm.policy.suspend = false;
    world_run(world, 120);
    make_busy(&guests[1], 600);
    world_run(world, 400);
    EXPECT(guests[0].cache, <, 550);
    EXPECT(guests[0].swapped_hot, <, 50);
}

STORY(idle_cache_is_not_kept_for_a_floor_that_the_kernel_swaps_below, 3, 512)
{
    for (size_t i = 0; i < 3; i++) {
        report_free_pages(&guests[i]);
        guests[i].vm.policy.min = (struct amount){.share = 1};
        guests[i].cache = 400;
    }
    world_run(world, 120);
    EXPECT(guests[0].cache + guests[1].cache + guests[2].cache, <, 1040 - 3 * 79);
}

/* What its balloon takes stays on the host, as under a device that pins it. */
static int plan_with_a_barren_balloon(struct world *world)
{
    struct vm_facts *facts = &world->guests[0].vm.facts;
    facts->resident_bytes = facts->size_bytes;
    return plan(world);
}

STORY(a_balloon_that_frees_nothing_is_not_tried_again_and_again, 1, 1024)
{
    guests[0].backed_free = 900;
    guests[0].vm.policy.swap = false;
    world->balloon_speed = 300;
    world->plan.policy.budget.bytes = 500 * MIB;
    world->planner = plan_with_a_barren_balloon;
    world_run(world, 600);
    EXPECT(guests[0].actions[ACTION_BALLOON], >, 0);
    EXPECT(guests[0].actions[ACTION_BALLOON], <=, 6);
}

STORY(a_guest_that_takes_back_what_it_gave_is_not_squeezed_again_and_again, 1, 1024)
{
    guests[0].backed_free = 900;
    guests[0].load.churn = 100;
    guests[0].vm.policy.swap = false;
    world->balloon_speed = 300;
    world->plan.policy.budget.bytes = 500 * MIB;
    world_run(world, 240);
    EXPECT(guests[0].actions[ACTION_DEFLATE], <=, 3);
    EXPECT(guest_resident(&guests[0]), <=, 500);
}

STORY(a_guest_whose_claims_the_host_disproves_does_not_choose_what_it_gives, 1, 1024)
{
    guests[0].lies = true;
    make_cold(&guests[0], 900);
    guests[0].swapped_idle = 500;
    world->memory = 8000;
    world_run(world, 60);
    EXPECT(guests[0].vm.demand.working_set_bytes, <, 600 * MIB);
    set_budget_below_use(world, 50);
    RUN_UNTIL(guests[0].vm.action.kind, 90);
    EXPECT(guests[0].vm.action.kind, ==, ACTION_EVICT);
}

STORY(nobody_is_paused_when_swap_has_no_room_for_the_excess, 3, 512)
{
    world->swap = 50;
    overload(world, guests);
    world_run(world, 300);
    EXPECT(world->plan.conditions >> HOST_THRASHING & 1, ==, 1);
    EXPECT(guests[0].paused_s + guests[1].paused_s + guests[2].paused_s, ==, 0);
}

STORY(an_eviction_that_frees_nothing_is_not_repeated_in_that_pause, 3, 512)
{
    for (size_t i = 0; i < 3; i++) {
        guests[i].unevictable = true;
        make_busy(&guests[i], 360);
    }
    RUN_UNTIL(world_actions(world, ACTION_SUSPEND), 120);
    world->memory = 8000; /* so that the kernel takes nothing from it either */
    world->plan.policy.budget.bytes = 1000 * MIB;
    world_run(world, 25);
    EXPECT(world_actions(world, ACTION_EVICT), <=, 2);
}

/* The host's view gives the guest's kernel ages too, and at first they say that all is used. */
static int plan_with_an_aged_kernel(struct world *world)
{
    for (size_t i = 0; i < world->count; i++) {
        struct use_facts *use = &world->guests[i].vm.facts.use;
        use->ages[0].dirty_bytes += use->fixed_bytes;
        use->fixed_bytes = 0;
    }
    return plan(world);
}

STORY(a_small_excess_by_young_ages_gets_time_to_prove_cold, 2, 512)
{
    for (size_t i = 0; i < 2; i++) {
        make_busy(&guests[i], 400);
        guests[i].anon = 400;
    }
    world->memory = 900;
    world->planner = plan_with_an_aged_kernel;
    world_run(world, 45);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
    RUN_UNTIL(world_actions(world, ACTION_SUSPEND), 90);
}

/* The host sees all that it reads as used, and counts its reads. */
static int plan_with_the_hosts_view(struct world *world)
{
    struct sim_guest *guest = &world->guests[0];
    struct vm_facts *facts = &guest->vm.facts;

    facts->guest.read_bytes = (uint64_t)(guest->read * MIB);
    facts->use = (struct use_facts){.known = true,
                                    .kindless = true,
                                    .watched_ms = world->now_ms,
                                    .age_count = 1,
                                    .ages = {{.dirty_bytes = facts->resident_bytes}}};
    return plan(world);
}

STORY(what_may_be_a_stream_is_not_paged_out_before_the_balloon_can_have_it, 1, 1024)
{
    guests[0].agent = false;
    guests[0].vm.facts.autodeflate = true;
    guests[0].load.stream = 20;
    world->memory = 8000;
    world->plan.policy.budget.bytes = 500 * MIB;
    world->planner = plan_with_the_hosts_view;
    RUN_UNTIL(guests[0].vm.conditions >> VM_STREAMS & 1, 90);
    EXPECT(world->swap_written, ==, 0);
    RUN_UNTIL(guest_resident(&guests[0]) <= 500, 180);
}

STORY(nobody_is_paused_for_cache_that_a_guest_without_an_agent_has_read_once, 3, 1024)
{
    guests[0].agent = false;
    guests[0].load.stream = 9;
    make_busy(&guests[1], 360);
    make_busy(&guests[2], 360);
    world->memory = 1300;
    world->planner = plan_with_the_hosts_view;
    RUN_UNTIL(guests[0].vm.conditions >> VM_STREAMS & 1, 1800);
    EXPECT(world->swap_written, >, 0);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
}

static int plan_before_the_hosts_verdict(struct world *world)
{
    for (size_t i = 0; i < world->count; i++)
        world->guests[i].vm.facts.use = (struct use_facts){.awaited = true};
    return plan(world);
}

STORY(turns_wait_for_the_hosts_first_verdict_but_not_for_ever, 3, 512)
{
    for (size_t i = 0; i < 3; i++) {
        guests[i].agent = false;
        make_busy(&guests[i], 360);
    }
    world->memory = 1100;
    world->planner = plan_before_the_hosts_verdict;
    world_run(world, 180);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
    RUN_UNTIL(world_actions(world, ACTION_SUSPEND), 360);
}

UNIT_TESTS(safeguards, turns_wait_for_the_hosts_first_verdict_but_not_for_ever,
           nobody_is_paused_for_cache_that_a_guest_without_an_agent_has_read_once,
           what_may_be_a_stream_is_not_paged_out_before_the_balloon_can_have_it,
           a_small_excess_by_young_ages_gets_time_to_prove_cold,
           a_guest_that_is_fetching_from_swap_is_not_paged_out_by_its_old_ages,
           memory_idle_for_long_goes_before_memory_idle_for_a_moment,
           expected_growth_is_paid_for_only_with_memory_that_is_long_idle,
           a_guest_that_waits_for_memory_under_a_squeeze_is_let_go,
           a_long_page_out_is_not_taken_for_thrashing,
           cache_that_the_host_cannot_afford_is_dropped_and_not_kept_in_swap,
           idle_cache_is_not_kept_for_a_floor_that_the_kernel_swaps_below,
           a_balloon_that_frees_nothing_is_not_tried_again_and_again,
           a_guest_that_takes_back_what_it_gave_is_not_squeezed_again_and_again,
           a_guest_whose_claims_the_host_disproves_does_not_choose_what_it_gives,
           nobody_is_paused_when_swap_has_no_room_for_the_excess,
           an_eviction_that_frees_nothing_is_not_repeated_in_that_pause)
