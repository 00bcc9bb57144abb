/* Pressure, whose leaving would help, and NUMA nodes. */
#include "src/plan/leave.h"
#include "tests/sim/story.h"

#include <math.h>

static int plan_awaiting_relief(struct world *world)
{
    world->plan.facts.awaits_relief = true;
    return plan_round(&world->plan, world->now_ms);
}

STORY(a_move_is_due_before_any_pause_and_no_turns_start_while_it_is_awaited, 3, 512)
{
    for (size_t i = 0; i < world->count; i++)
        make_busy(&guests[i], 360);
    RUN_UNTIL(leave_is_due(&world->plan), 120);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
    world->planner = plan_awaiting_relief;
    world_run(world, 200);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);
    world->planner = NULL;
    RUN_UNTIL(world_actions(world, ACTION_SUSPEND), 400);
}

STORY(pressure_rises_before_the_host_thrashes, 3, 512)
{
    for (size_t i = 0; i < world->count; i++)
        guests[i].load = (struct load){.anon = 360, .hot = 360, .growth = 0.5};
    world_run(world, 60);
    EXPECT(world->plan.balance.pressure, <, 0.6);
    RUN_UNTIL(world->plan.balance.pressure > 0.9, 900);
    EXPECT(world->plan.balance.stall, ==, 0);
    EXPECT(leave_is_due(&world->plan), ==, false);
}

STORY(guests_that_are_not_yet_measured_are_no_reason_to_move_one, 3, 512)
{
    world->memory = 4096;
    for (size_t i = 0; i < world->count; i++) {
        guests[i].load = (struct load){.anon = 400, .hot = 20, .growth = 400};
        guests[i].agent = false;
    }
    world->plan.policy.budget.bytes = 900 * MIB;
    world_run(world, 120);
    EXPECT(leave_shortage_bytes(&world->plan), ==, 0);
}

STORY(floors_over_the_budget_are_a_shortage_without_measured_working_sets, 2, 512)
{
    world->memory = 4096;
    for (size_t i = 0; i < world->count; i++) {
        guests[i].load = (struct load){.anon = 100, .hot = 20, .growth = 400};
        guests[i].agent = false;
        guests[i].vm.policy.min = (struct amount){.bytes = 320 * MIB};
    }
    world->plan.policy.budget.bytes = 650 * MIB;
    world_run(world, 5);
    EXPECT(leave_has_floor_shortage(&world->plan), ==, true);
    EXPECT(leave_shortage_bytes(&world->plan), ==, world->plan.balance.floors_bytes - 650 * MIB);
    world->plan.policy.soft_floors = true;
    EXPECT(leave_has_floor_shortage(&world->plan), ==, false);
    world->plan.policy.soft_floors = false;
    EXPECT(leave_judge(&world->plan, &guests[0].vm).relief_bytes, >=, 320 * MIB);
}

STORY(the_cheapest_vm_that_ends_the_shortage_comes_first, 2, 1024)
{
    static const double hot[] = {900, 450};
    world->memory = 4096;
    for (size_t i = 0; i < COUNT_OF(hot); i++) {
        make_busy(&guests[i], hot[i]);
        guests[i].vm.policy.min.share = 0;
    }
    world_run(world, 120);
    world->plan.policy.budget.bytes = world->plan.balance.needed_bytes - 450 * MIB;
    world_run(world, 1);
    double cost = leave_judge(&world->plan, &guests[1].vm).cost;
    EXPECT(cost, <, leave_judge(&world->plan, &guests[0].vm).cost);
    guests[1].vm.facts.swapped_bytes = 800 * MIB;
    EXPECT(leave_judge(&world->plan, &guests[1].vm).cost, >,
           leave_judge(&world->plan, &guests[0].vm).cost);
}

/* The world's memory is the first node's. The last guest is bound to another, which has room. */
static int plan_on_two_nodes(struct world *world)
{
    struct host_facts *host = &world->plan.facts;

    host->nodes[0] = (struct node_facts){host->total_bytes, host->available_bytes};
    host->nodes[1] = (struct node_facts){4 * GIB, 3 * GIB};
    host->total_bytes += 4 * GIB;
    host->available_bytes += 3 * GIB;
    for (size_t i = 0; i < world->count; i++) {
        world->guests[i].vm.facts.bound = true;
        world->guests[i].vm.facts.home = i + 1 < world->count ? 1 : 2;
    }
    return plan_round(&world->plan, world->now_ms);
}

STORY(a_short_node_takes_from_its_own_vms_and_pauses_no_other, 4, 512)
{
    world->planner = plan_on_two_nodes;
    world->memory += 200;
    for (size_t i = 0; i < world->count; i++)
        guests[i].load = (struct load){.anon = i < 3 ? 300 : 100, .hot = 20, .growth = 10};
    world_run(world, 200);
    EXPECT(world_actions(world, ACTION_PAGE_OUT), >, 0);
    EXPECT(world_actions(world, ACTION_SUSPEND), ==, 0);

    for (size_t i = 0; i < 3; i++)
        make_busy(&guests[i], 400);
    RUN_UNTIL(world_actions(world, ACTION_SUSPEND) > 2, 900);
    EXPECT(world->plan.balance.pressure, ==, 1);
    EXPECT(isinf(leave_judge(&world->plan, &guests[3].vm).cost), !=, 0);
    for (enum action_kind kind = ACTION_NONE + 1; kind < ACTION_KINDS; kind++)
        EXPECT(guests[3].actions[kind], ==, 0);
    EXPECT(plan_fit(&world->plan, GIB, 1).fits, ==, false);
    EXPECT(plan_fit(&world->plan, GIB, 2).fits, ==, true);
}

UNIT_TESTS(leave, a_move_is_due_before_any_pause_and_no_turns_start_while_it_is_awaited,
           pressure_rises_before_the_host_thrashes,
           guests_that_are_not_yet_measured_are_no_reason_to_move_one,
           floors_over_the_budget_are_a_shortage_without_measured_working_sets,
           the_cheapest_vm_that_ends_the_shortage_comes_first,
           a_short_node_takes_from_its_own_vms_and_pauses_no_other)
