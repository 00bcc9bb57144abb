/* What the planner should do in one situation each, over many seeds. */
#include "tests/sim/story.h"

#include <math.h>

STORY(a_host_with_room_is_left_alone, 3, 512)
{
    world->memory = 2000;
    guests[0].cache = 400;
    guests[1].load.anon = 400;
    guests[2].load.stream = 30;
    world_run(world, 600);
    EXPECT(world_actions(world, ACTION_NONE), ==, 3 * 600);
}

STORY(stale_cache_goes_ahead_of_need_and_the_balloon_is_let_go, 3, 512)
{
    guests[0].cache = guests[1].cache = 360;
    world_run(world, 60);
    EXPECT(guests[0].balloon + guests[1].balloon, ==, 0);
    make_busy(&guests[2], 400);
    world_run(world, 30);
    EXPECT(world->swap_written, ==, 0);
}

STORY(a_late_report_does_not_end_a_squeeze, 1, 1024)
{
    world->plan.policy.budget.bytes = 500 * MIB;
    guests[0].cache = 800;
    guests[0].report_ms = 3000 + 1000 * (world->seed % 3);
    RUN_UNTIL(guests[0].actions[ACTION_DEFLATE], 90);
    EXPECT(guest_resident(&guests[0]), <, 500);
}

STORY(with_free_page_reporting_stale_cache_goes_without_a_balloon, 3, 512)
{
    for (size_t i = 0; i < 2; i++) {
        report_free_pages(&guests[i]);
        guests[i].cache = 360;
    }
    world_run(world, 90);
    EXPECT(world_actions(world, ACTION_BALLOON), ==, 0);
    EXPECT(guests[0].vm.cache_limit_bytes + guests[1].vm.cache_limit_bytes, ==, 0);
    make_busy(&guests[2], 400);
    world_run(world, 30);
    EXPECT(world->swap_written, ==, 0);
}

STORY(cuts_that_bring_nothing_give_way_to_the_balloon, 1, 1024)
{
    world->plan.policy.budget.bytes = 500 * MIB;
    guests[0].vm.facts.reports_free = true;
    guests[0].cache = 800;
    world_run(world, 45);
    EXPECT(guest_resident(&guests[0]), <, 500);
    EXPECT(world->swap_written, ==, 0);
}

STORY(a_cut_leaves_the_floor_and_hot_cache, 2, 1024)
{
    for (size_t i = 0; i < 2; i++) {
        report_free_pages(&guests[i]);
        guests[i].cache = 500;
    }
    world->memory = 1300;
    guests[0].vm.policy.min = (struct amount){.bytes = 450 * MIB};
    guests[1].load.hot_cache = 350;
    guests[1].read = 500;
    world_run(world, 300);
    EXPECT(guest_resident(&guests[0]), >=, 450);
    EXPECT(guests[0].cache, <, 450);
    EXPECT(guests[1].cache, >=, 345);
}

STORY(a_guest_that_fills_its_memory_is_not_ballooned, 3, 512)
{
    make_busy(&guests[0], 300);
    world_run(world, 60);
    guests[1].lag = WORLD_MOST_LAG - 1;
    guests[1].load = (struct load){.anon = 400, .hot = 400, .growth = 200};
    world_run(world, 30);
    EXPECT(guests[1].actions[ACTION_BALLOON], ==, 0);
}

STORY(hot_cache_is_given_back_and_not_probed_again_and_again, 3, 512)
{
    guests[0].load.hot_cache = 300;
    guests[1].load.hot_cache = 300;
    world_run(world, 300);
    world_reset_results(world);
    double read_before = guests[0].read;
    world_run(world, 3600);
    EXPECT(guests[0].actions[ACTION_DEFLATE], <=, 8);
    EXPECT(guests[0].read - read_before, <, 4 * 300);
}

STORY(a_reader_is_capped_and_needs_no_balloon, 3, 512)
{
    make_busy(&guests[0], 340);
    make_busy(&guests[1], 340);
    world_run(world, 40);
    guests[2].load.stream = 15;
    world_run(world, 600);
    EXPECT(world->swap_written, ==, 0);
    EXPECT(guests[2].balloon + world_actions(world, ACTION_UNCAP), ==, 0);

    guests[2].load = (struct load){.hot_cache = 200};
    world_run(world, 900);
    EXPECT(guests[2].cache, >, 190);
}

STORY(a_reader_is_held_and_the_busy_guests_are_spared, 3, 512)
{
    guests[2].can_cap = false;
    make_busy(&guests[0], 340);
    make_busy(&guests[1], 340);
    world_run(world, 40);
    guests[2].load.stream = 15;
    world_run(world, 120);
    world_reset_results(world);
    world_run(world, 600);
    EXPECT(guests[2].balloon, >, 200);
    EXPECT(world->swap_written, <, 10);
    EXPECT(world_actions(world, ACTION_DEFLATE) + world_actions(world, ACTION_SUSPEND), ==, 0);

    /* It gets its memory when it starts to allocate; the world checks that it never runs out. */
    make_busy(&guests[0], 0);
    guests[2].load.growth = 50;
    make_busy(&guests[2], 400);
    world_run(world, 120);
    EXPECT(guests[2].anon, >=, 399);
}

STORY(a_stuck_balloon_is_withdrawn_and_page_out_takes_over, 2, 1024)
{
    world->plan.policy.budget.bytes = 560 * MIB;
    guests[0].stuck_balloon = true;
    guests[0].backed_free = 800;
    world_run(world, 30);
    EXPECT(guests[0].target, ==, 0);
    EXPECT(guest_resident(&guests[0]), <, 500);
}

STORY(the_idle_and_rich_give_before_the_busy, 2, 2048)
{
    world->memory = 8000;
    world->plan.policy.budget.bytes = 2100 * MIB;
    guests[0].load = (struct load){.anon = 1500, .hot = 100, .growth = 100};
    guests[1].load = (struct load){.anon = 1000, .hot = 900, .growth = 100};
    world_run(world, 300);
    EXPECT(guests[0].paged_out, >, 5 * guests[1].paged_out + 100);
    EXPECT(guests[0].swapped_hot + guests[1].swapped_hot, ==, 0);
}

STORY(a_group_stays_under_its_max_on_a_calm_host, 3, 1024)
{
    world->memory = 8000;
    world->groups[0].policy.max.bytes = 1000 * MIB;
    guests[0].vm.group = guests[1].vm.group = 0;
    for (size_t i = 0; i < 3; i++)
        guests[i].load = (struct load){.anon = 800, .hot = 100, .growth = 100};
    world_run(world, 200);
    EXPECT(guest_resident(&guests[0]) + guest_resident(&guests[1]), <=, 1010);
    EXPECT(guests[2].paged_out, ==, 0);
}

STORY(a_group_stays_under_its_max_while_its_vms_take_turns, 3, 512)
{
    overload(world, guests);
    for (size_t i = 0; i < 3; i++)
        guests[i].vm.policy.min = (struct amount){0};
    RUN_UNTIL(!guests[0].suspended && !world->plan.turns.switching, 600);
    guests[0].vm.group = 0;
    world->groups[0].policy.max.bytes = 350 * MIB;
    world_reset_results(world);
    world_run(world, 1);
    EXPECT(guests[0].actions[ACTION_PAGE_OUT] + guests[0].actions[ACTION_SUSPEND], ==, 1);

    /* It faults its hot frames back in, but Ballast must not fetch them for it. */
    for (int second = 0; second < 600; second++) {
        world_run(world, 1);
        if (!guests[0].suspended && guests[0].vm.action.kind == ACTION_PAGE_IN)
            EXPECT(guests[0].vm.facts.resident_bytes + guests[0].vm.action.size_bytes, <=,
                   350 * MIB);
    }
}

STORY(a_runner_gets_its_groups_room_from_the_member_that_waits, 3, 512)
{
    struct sim_guest *pair = guests + 1;

    world->memory = 1150;
    world->groups[0].policy.max.bytes = 480 * MIB;
    pair[0].vm.group = pair[1].vm.group = 0;
    overload(world, guests);
    for (int turn = 0; turn < 4; turn++) {
        struct sim_guest *runner = &pair[turn % 2];
        RUN_UNTIL(runner->suspended, 720);
        RUN_UNTIL(!runner->suspended, 720);
        EXPECT(guest_resident(runner), >, 400);
        EXPECT(guest_resident(&pair[0]) + guest_resident(&pair[1]), <, 500);
    }
}

/* The guest claims a killed process in each round that it is capped. */
static int plan_with_a_dodger(struct world *world)
{
    uint64_t *kills = world->planner_data;
    struct plan_vm *vm = &world->guests[0].vm;
    *kills += vm->cache_limit_bytes > 0;
    vm->facts.guest.oom_kills = *kills;
    return plan_round(&world->plan, world->now_ms);
}

STORY(a_reader_that_throws_off_every_cap_is_paged_out, 1, 1024)
{
    uint64_t kills = 0;
    guests[0].vm.policy.balloon = false;
    guests[0].load = (struct load){.anon = 700, .hot = 50, .growth = 100, .stream = 50};
    world->memory = 8000;
    world_run(world, 120);

    world->planner = plan_with_a_dodger;
    world->planner_data = &kills;
    world->plan.policy.budget.bytes = 600 * MIB;
    world_run(world, 60);
    EXPECT(guests[0].paged_out, >, 300);
    EXPECT(kills, >, 0);
}

STORY(a_pause_is_not_held_against_a_cut, 1, 1024)
{
    world->plan.policy.budget.bytes = 500 * MIB;
    guests[0].vm.facts.reports_free = true;
    guests[0].cache = 800;
    RUN_UNTIL(guests[0].vm.cache_limit_bytes, 60);

    for (int second = 0; second < 30; second++) {
        guests[0].vm.facts.run = VM_PAUSED;
        plan_round(&world->plan, world->now_ms += 1000);
    }
    guests[0].hands_back = true;
    world_run(world, 15);
    EXPECT(guests[0].vm.memory.cap.barren_until_ms, ==, 0);
    EXPECT(world->swap_written, ==, 0);
}

STORY(a_guest_that_swaps_under_a_cap_is_not_blamed, 3, 512)
{
    make_busy(&guests[0], 360);
    make_busy(&guests[1], 300);
    guests[2].load.stream = 30;
    RUN_UNTIL(guests[2].vm.cache_limit_bytes, 120);
    world_run(world, 60);
    EXPECT(guests[2].vm.cache_limit_bytes, >, 0);

    guests[2].vm.facts.guest.swap_in_bytes += 100 * MIB;
    plan_round(&world->plan, world->now_ms += 1000);
    EXPECT(guests[2].vm.action.reason, ==, REASON_GUEST_SWAPS);
    EXPECT(guests[2].vm.conditions >> VM_THRASHES_ITSELF & 1, ==, 0);
}

STORY(per_vm_scope_spares_a_vm_within_its_allowance, 2, 2048)
{
    world->memory = 1300;
    world->plan.policy.scope = SCOPE_PER_VM;
    guests[0].vm.policy.min = guests[1].vm.policy.min = (struct amount){0};
    guests[0].vm.policy.shares = 4000;
    guests[0].load = (struct load){.anon = 300, .hot = 50, .growth = 100};
    guests[1].load = (struct load){.anon = 1500, .hot = 50, .growth = 100};
    world_run(world, 400);
    EXPECT(guests[0].paged_out, ==, 0);
    EXPECT(guests[1].paged_out, >, 500);
}

STORY(running_time_follows_shares_and_switching_is_cheap, 3, 512)
{
    world->memory = 700;
    guests[0].vm.policy.shares = 2000;
    for (size_t i = 0; i < 3; i++)
        guests[i].vm.policy.max_pause_ms = 600000;
    overload(world, guests);
    world_run(world, 7200);
    EXPECT(fabs(guests[0].work_s / guests[1].work_s / 2 - 1), <, 0.1);
    EXPECT(fabs(guests[1].work_s / guests[2].work_s - 1), <, 0.1);
    EXPECT(guests[0].work_s + guests[1].work_s + guests[2].work_s, >, 0.8 * 7200);
}

STORY(what_the_kernel_swapped_out_of_a_runner_comes_back_in_bulk, 4, 512)
{
    world->fault_cost *= 100;
    world->managed = false;
    for (size_t i = 0; i < 4; i++)
        guests[i].anon = guests[i].load.anon = guests[i].load.hot = 360;
    world_run(world, 10);
    world->managed = true;
    world_run(world, 70);
    for (size_t i = 0; i < 4; i++)
        if (!guests[i].actions[ACTION_SUSPEND])
            EXPECT(guests[i].swapped_hot, <, 512.0 / 16);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 2);
}

STORY(room_is_made_ahead_of_a_runner_that_still_grows, 3, 512)
{
    make_busy(&guests[0], 400);
    make_busy(&guests[1], 400);
    world_run(world, 60);
    guests[2].load = (struct load){.anon = 400, .hot = 400, .growth = 4};
    RUN_UNTIL(world_actions(world, ACTION_SUSPEND), 600);
    world_run(world, 12);
    EXPECT(guests[2].anon, <, 400);
    EXPECT(world->plan.balance.resident_bytes + 60 * MIB, <, world->plan.balance.limit_bytes);
}

STORY(suspend_no_and_max_pause_are_honoured, 3, 512)
{
    guests[0].vm.policy.suspend = false;
    guests[1].vm.policy.max_pause_ms = 20000;
    overload(world, guests);
    world_run(world, 900);
    EXPECT(guests[0].work_s, >, 0.8 * 900);
    EXPECT(guests[1].paused_s, >, 0);
    EXPECT(guests[1].longest_pause_s, <=, 20);
}

STORY(turns_end_as_soon_as_everything_fits, 3, 512)
{
    overload(world, guests);
    EXPECT(world->plan.balance.state, ==, HOST_OVERLOADED);
    for (size_t i = 0; i < 3; i++)
        if (!guests[i].suspended)
            make_busy(&guests[i], 50);
    world_run(world, 30);
    world_reset_results(world);
    world_run(world, 300);
    EXPECT(guests[0].paused_s + guests[1].paused_s + guests[2].paused_s, ==, 0);
}

STORY(nobody_is_suspended_for_an_oversized_vm, 3, 512)
{
    guests[0].size = 2048;
    guests[0].vm.policy.min = (struct amount){0};
    make_busy(&guests[0], 1500);
    make_busy(&guests[1], 150);
    make_busy(&guests[2], 150);
    world_run(world, 900);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
    EXPECT(guests[0].vm.conditions >> VM_TOO_BIG & 1, ==, 1);
    EXPECT(guests[1].work_s, >, 0.7 * 900);
}

STORY(nobody_is_suspended_for_a_spike, 3, 512)
{
    make_busy(&guests[0], 360);
    make_busy(&guests[1], 360);
    world_run(world, 60);
    guests[2].load.growth = 100;
    make_busy(&guests[2], 300);
    world_run(world, 10);
    make_busy(&guests[2], 0);
    world_run(world, 200);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
}

STORY(a_small_excess_is_given_time_while_frames_have_no_ages, 3, 512)
{
    for (size_t i = 0; i < 3; i++)
        guests[i].agent = false;
    make_busy(&guests[0], 360);
    make_busy(&guests[1], 360);
    make_busy(&guests[2], 130);
    RUN_UNTIL(world->plan.turns.overloaded_ms, 60);
    world_run(world, 45);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
    RUN_UNTIL(world_actions(world, ACTION_SUSPEND), 150);
}

STORY(nobody_is_suspended_for_a_guest_that_thrashes_at_its_full_size, 3, 512)
{
    make_busy(&guests[0], 340);
    make_busy(&guests[1], 340);
    world_run(world, 60);
    guests[2].load.hot_cache = world_between(world, 550, 1000);
    world_run(world, 3600); /* long enough for a stream to be tried again */
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
    EXPECT(guests[0].work_s, >, 0.9 * 3600);
}

STORY(a_hot_cache_that_fits_its_guest_takes_turns, 3, 512)
{
    make_busy(&guests[0], 360);
    make_busy(&guests[1], 360);
    guests[2].load.hot_cache = 360;
    world_run(world, 600);
    EXPECT(guests[2].paused_s, >, 0);
    EXPECT(guests[2].cache, >, 350);
}

STORY(a_liar_gets_no_vm_suspended_that_is_within_its_share, 3, 1024)
{
    guests[0].lies = true;
    guests[0].load = (struct load){.anon = 900, .hot = 20, .growth = 100};
    make_busy(&guests[1], 200);
    make_busy(&guests[2], 200);
    world_run(world, 600);
    EXPECT(guests[1].paused_s + guests[2].paused_s, ==, 0);
    EXPECT(guests[1].work_s, >, 0.9 * 600);
}

STORY(only_soft_floors_that_do_not_fit_give_their_idle_frames, 3, 512)
{
    for (size_t i = 0; i < 3; i++) {
        guests[i].vm.policy.min = (struct amount){.share = 1};
        guests[i].load = (struct load){.anon = 280, .hot = 50, .growth = 100};
    }
    world_run(world, 120);
    EXPECT(world_actions(world, ACTION_PAGE_OUT), ==, 0);
    EXPECT(world->plan.balance.state, ==, HOST_SHORT);

    world->plan.policy.soft_floors = true;
    world_run(world, 60);
    EXPECT(world_actions(world, ACTION_PAGE_OUT), >, 0);
    EXPECT(world->plan.balance.state, ==, HOST_OVERCOMMITTED);
    EXPECT(world->plan.balance.resident_bytes, >, 0.9 * (double)world->plan.balance.capacity_bytes);
}

STORY(cache_that_is_read_back_once_does_not_end_the_cuts, 3, 512)
{
    for (size_t i = 0; i < 2; i++) {
        report_free_pages(&guests[i]);
        guests[i].cache = 360;
    }
    RUN_UNTIL(guests[0].vm.cache_limit_bytes, 60);
    guests[0].refaulted += 4;
    world_run(world, 15);
    EXPECT(guests[0].actions[ACTION_CAP], >, 0);
    EXPECT(guests[0].actions[ACTION_UNCAP], ==, 0);

    guests[0].refaulted += 20;
    world_run(world, 3);
    EXPECT(guests[0].actions[ACTION_UNCAP], ==, 1);
}

STORY(floors_that_do_not_fit_are_reported, 3, 512)
{
    for (size_t i = 0; i < 3; i++)
        guests[i].vm.policy.min = (struct amount){.share = 1};
    world_run(world, 5);
    EXPECT(world->plan.conditions >> HOST_FLOORS_UNMET & 1, ==, 1);
}

STORY(fit_answers_from_working_sets_not_sizes, 2, 512)
{
    guests[0].cache = 400;
    make_busy(&guests[1], 200);
    world_run(world, 60);
    EXPECT(plan_fit(&world->plan, 400 * MIB, 0).fits, ==, true);
    EXPECT(plan_fit(&world->plan, 512 * MIB, 0).fits, ==, false);
    EXPECT(plan_fit(&world->plan, UINT64_MAX, 0).fits, ==, false);
}

UNIT_TESTS(behaviour, with_free_page_reporting_stale_cache_goes_without_a_balloon,
           cuts_that_bring_nothing_give_way_to_the_balloon, a_cut_leaves_the_floor_and_hot_cache,
           a_guest_that_fills_its_memory_is_not_ballooned, a_host_with_room_is_left_alone,
           stale_cache_goes_ahead_of_need_and_the_balloon_is_let_go,
           a_late_report_does_not_end_a_squeeze,
           hot_cache_is_given_back_and_not_probed_again_and_again,
           a_reader_is_capped_and_needs_no_balloon, a_reader_is_held_and_the_busy_guests_are_spared,
           a_stuck_balloon_is_withdrawn_and_page_out_takes_over,
           the_idle_and_rich_give_before_the_busy, a_group_stays_under_its_max_on_a_calm_host,
           a_group_stays_under_its_max_while_its_vms_take_turns, a_pause_is_not_held_against_a_cut,
           a_runner_gets_its_groups_room_from_the_member_that_waits,
           a_reader_that_throws_off_every_cap_is_paged_out,
           a_guest_that_swaps_under_a_cap_is_not_blamed,
           per_vm_scope_spares_a_vm_within_its_allowance,
           running_time_follows_shares_and_switching_is_cheap,
           what_the_kernel_swapped_out_of_a_runner_comes_back_in_bulk,
           room_is_made_ahead_of_a_runner_that_still_grows, suspend_no_and_max_pause_are_honoured,
           turns_end_as_soon_as_everything_fits, nobody_is_suspended_for_an_oversized_vm,
           nobody_is_suspended_for_a_spike, a_small_excess_is_given_time_while_frames_have_no_ages,
           nobody_is_suspended_for_a_guest_that_thrashes_at_its_full_size,
           a_hot_cache_that_fits_its_guest_takes_turns,
           a_liar_gets_no_vm_suspended_that_is_within_its_share,
           only_soft_floors_that_do_not_fit_give_their_idle_frames,
           cache_that_is_read_back_once_does_not_end_the_cuts, floors_that_do_not_fit_are_reported,
           fit_answers_from_working_sets_not_sizes)
