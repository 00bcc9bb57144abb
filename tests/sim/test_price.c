/* Memory goes by what it costs its guest, and within the guest's `slowdown`. */
#include "tests/sim/story.h"

/* Each guest's idle frames are used again this often a second. */
static int plan_with_reuse(struct world *world)
{
    const double *per_s = world->planner_data;
    for (size_t i = 0; i < world->count; i++)
        world->guests[i].vm.facts.use.ages[1].dirty_reuse_per_s = per_s[i];
    return plan_round(&world->plan, world->now_ms);
}

static void make_idle(struct world *world, double *reuse_per_s)
{
    for (size_t i = 0; i < world->count; i++) {
        world->guests[i].anon = world->guests[i].load.anon = 900;
        world->guests[i].load.hot = 20;
    }
    world->memory = 8000;
    world->planner = plan_with_reuse;
    world->planner_data = reuse_per_s;
    world_run(world, 90);
}

/* Leaves the guests this far inside the reserve. */
static void shrink_host(struct world *world, double inside)
{
    double used = (double)world->plan.balance.resident_bytes / (double)MIB;
    world->plan.policy.reserve = (struct amount){.bytes = 1000 * MIB};
    world->memory = used + 1000 - inside;
}

STORY(of_frames_that_are_equally_old_those_that_come_back_least_go, 2, 1024)
{
    make_idle(world, (double[]){1e-3, 1e-5});
    world->plan.policy.budget.bytes = world->plan.balance.resident_bytes - 200 * MIB;
    world_run(world, 20);
    EXPECT(guests[0].paged_out, ==, 0);
    EXPECT(guests[1].paged_out, >=, 200);
}

/* At this re-use, each 10 MiB cost a guest a quarter of a percent. */
STORY(the_reserve_is_kept_only_as_far_as_each_slowdown_allows, 2, 1024)
{
    guests[1].vm.policy.slowdown = 0.8;
    make_idle(world, (double[]){0.01, 0.01});
    shrink_host(world, 700);
    world_run(world, 10);
    EXPECT(guests[0].paged_out, <, 20);
    EXPECT(guests[1].paged_out, >, 300);
}

/* The first guest works a tenth of its time. */
static int plan_with_reuse_and_rest(struct world *world)
{
    world->guests[0].vm.facts.cpu_us = world->now_ms * 100;
    world->guests[1].vm.facts.cpu_us = world->now_ms * 1000;
    return plan_with_reuse(world);
}

STORY(a_guest_that_works_little_feels_each_fault_more_but_gives_what_it_never_uses, 2, 1024)
{
    bool used = world->seed % 2;
    make_idle(world, (double[]){used * 0.002, 0.002});
    world->planner = plan_with_reuse_and_rest;
    world_run(world, 300);
    shrink_host(world, 700);
    world_run(world, 10);
    EXPECT(guests[0].paged_out < guests[1].paged_out / 4, ==, used);
    EXPECT(guests[0].paged_out > 600, ==, !used);
}

STORY(what_costs_more_than_the_slowdown_is_left_to_the_kernel, 2, 1024)
{
    make_idle(world, (double[]){0.01, 0.01});
    shrink_host(world, 990);
    world_run(world, 10);
    EXPECT(guests[0].paged_out + guests[1].paged_out, <, 120);
}

STORY(a_budget_is_kept_at_any_price, 2, 1024)
{
    make_idle(world, (double[]){0.01, 0.01});
    world->plan.policy.budget.bytes = world->plan.balance.resident_bytes - 400 * MIB;
    world_run(world, 10);
    EXPECT(guests[0].paged_out + guests[1].paged_out, >=, 400);
    EXPECT(guests[0].vm.demand.stall + guests[1].vm.demand.stall, ==, 0);
}

STORY(a_guest_that_reads_slowly_for_long_is_no_stream, 1, 1024)
{
    bool slow = world->seed % 2;
    guests[0].load.stream = slow ? 2 : 20;
    world->memory = 8000;
    world_run(world, 900);
    EXPECT(guests[0].vm.conditions >> VM_STREAMS & 1, ==, !slow);
}

static int plan_with_faults_that_cost_cpu(struct world *world)
{
    world->guests[0].vm.facts.fault_cpu_us = world->now_ms * 120;
    return plan_round(&world->plan, world->now_ms);
}

STORY(a_stream_that_the_hosts_faults_slow_down_is_still_found, 1, 1024)
{
    guests[0].load.stream = 6;
    world->memory = 8000;
    world->planner = plan_with_faults_that_cost_cpu;
    RUN_UNTIL(guests[0].vm.conditions >> VM_STREAMS & 1, 240);
}

/* The guest reads 1 MiB/s again while it is capped, which costs it some 6% of its time. */
static int plan_with_a_few_misses(struct world *world)
{
    world->guests[0].refaulted += world->guests[0].capped;
    world->guests[0].read += world->guests[0].capped;
    return plan_round(&world->plan, world->now_ms);
}

STORY(a_cap_ends_when_reading_again_costs_more_than_the_slowdown, 1, 1024)
{
    bool patient = world->seed % 2;
    report_free_pages(&guests[0]);
    guests[0].cache = 800;
    guests[0].vm.policy.slowdown = patient ? 0.1 : 0.02;
    world->plan.policy.budget.bytes = 500 * MIB;
    world->planner = plan_with_a_few_misses;
    world_run(world, 30);
    EXPECT(guests[0].actions[ACTION_UNCAP], ==, !patient);
}

STORY(cache_that_is_read_again_is_not_cut_further_for_headroom, 2, 1024)
{
    report_free_pages(&guests[0]);
    guests[0].cache = 800;
    guests[0].vm.policy.slowdown = 0.1;
    world->memory = 1400;
    world->planner = plan_with_a_few_misses;
    world_run(world, 25);
    EXPECT(guests[0].cache, <, 800);
    EXPECT(guests[0].cache, >, 650);
}

STORY(free_frames_that_stay_are_no_reason_to_cut_dear_cache, 2, 1024)
{
    report_free_pages(&guests[0]);
    guests[0].cache = 800;
    guests[0].vm.policy.slowdown = 0.1;
    world->memory = 1400;
    guests[0].scattered = 30;
    world->planner = plan_with_a_few_misses;
    world_run(world, 28);
    double cache = guests[0].cache;
    EXPECT(cache, <, 800);
    world_run(world, 200);
    EXPECT(guests[0].cache, >, cache - 8);
}

STORY(a_cut_too_many_leaves_most_of_a_hot_file, 1, 4096)
{
    double least = 4096;
    report_free_pages(&guests[0]);
    guests[0].read = guests[0].cache = 3600;
    guests[0].load.hot_cache = world_between(world, 1200, 2400);
    guests[0].vm.policy.min = (struct amount){0};
    guests[0].lag = 0;
    world->memory = 8000;
    world->plan.policy.budget.bytes = 500 * MIB;
    while (!guests[0].actions[ACTION_UNCAP]) {
        world_run(world, 1);
        least = lesser(least, guests[0].cache);
        EXPECT(world->now_ms, <, 120000);
    }
    EXPECT(least, >, 0.5 * guests[0].load.hot_cache);
}

STORY(without_swap_dear_cache_goes_before_the_host_runs_out, 1, 1024)
{
    bool swaps = world->seed % 2;
    report_free_pages(&guests[0]);
    guests[0].cache = 800;
    guests[0].vm.policy.slowdown = 0.1;
    world->swap *= swaps;
    world->memory = 8000;
    world_run(world, 5);
    shrink_host(world, 990);
    world->planner = plan_with_a_few_misses;
    world_run(world, 40);
    EXPECT(guests[0].cache < 600, ==, !swaps);
}

/* The kernel has a part of it in swap or zswap, which costs it 20% of its time in bursts, or 2%. */
static int plan_with_misses_and_swap(struct world *world)
{
    struct vm_facts *facts = &world->guests[0].vm.facts;
    facts->swapped_bytes = 200 * MIB;
    *(world->seed / 2 % 2 ? &facts->stall_us : &facts->fault_cpu_us) =
        world->seed % 2 ? world->now_ms / 20000 * 20000 * 200 : world->now_ms * 20;
    return plan_with_a_few_misses(world);
}

STORY(a_reader_gives_dear_cache_while_swap_is_dearer, 1, 1024)
{
    report_free_pages(&guests[0]);
    guests[0].cache = 800;
    guests[0].load.stream = 1;
    guests[0].vm.policy.slowdown = 0.03;
    guests[0].vm.policy.swap = false;
    world->memory = 8000;
    world_run(world, 5);
    shrink_host(world, 990);
    world->planner = plan_with_misses_and_swap;
    world_run(world, 100);
    EXPECT(guests[0].cache < 500, ==, world->seed % 2);
    world_reset_results(world);
    world_run(world, 200);
    if (world->seed % 2)
        EXPECT(guests[0].actions[ACTION_UNCAP], ==, 0);
}

STORY(a_backups_cache_goes_and_the_hot_file_beside_it_stays, 1, 1024)
{
    report_free_pages(&guests[0]);
    guests[0].read = guests[0].cache = guests[0].load.hot_cache = 100;
    guests[0].careless = 0.15;
    guests[0].vm.policy.swap = false;
    world->memory = 8000;
    world->plan.policy.budget.bytes = 600 * MIB;
    world_run(world, 20);
    guests[0].load.stream = 15;
    world_run(world, 60);
    EXPECT(guests[0].actions[ACTION_UNCAP], >, 0);
    guests[0].load.stream = 0;
    RUN_UNTIL(guest_resident(&guests[0]) <= 600, 260);
    world_run(world, 30);
    EXPECT(guests[0].mislaid, <, 5);
    EXPECT(guests[0].cache, >, 100);
}

/* The host sees 200 MiB of each guest in use, and counts how often the rest is used again. */
static int plan_with_the_hosts_ages(struct world *world)
{
    const double *per_s = world->planner_data;
    for (size_t i = 0; i < world->count; i++) {
        struct vm_facts *facts = &world->guests[i].vm.facts;
        uint64_t idle_bytes = sub_sat(facts->resident_bytes, 200 * MIB);
        facts->can_aim = true;
        facts->use = (struct use_facts){
            .known = true,
            .kindless = true,
            .watched_ms = world->now_ms,
            .age_count = 2,
            .ages = {{0, 0, 200 * MIB, -1, -1}, {300000, 0, idle_bytes, -1, per_s[i]}}};
    }
    return plan_round(&world->plan, world->now_ms);
}

STORY(without_an_agent_cache_is_ballooned_for_headroom_only_if_the_host_sees_it_unused, 3, 1024)
{
    for (size_t i = 0; i < 2; i++) {
        guests[i].agent = false;
        guests[i].vm.facts.autodeflate = true;
        guests[i].cache = 800;
    }
    world->memory = 2200;
    world->planner = plan_with_the_hosts_ages;
    world->planner_data = (double[]){0.01, 0, 0};
    world_run(world, 90);
    EXPECT(guests[0].cache, >, 750);
    EXPECT(guests[1].cache, <, 400);
}

UNIT_TESTS(price, without_an_agent_cache_is_ballooned_for_headroom_only_if_the_host_sees_it_unused,
           of_frames_that_are_equally_old_those_that_come_back_least_go,
           the_reserve_is_kept_only_as_far_as_each_slowdown_allows,
           what_costs_more_than_the_slowdown_is_left_to_the_kernel, a_budget_is_kept_at_any_price,
           without_swap_dear_cache_goes_before_the_host_runs_out,
           a_backups_cache_goes_and_the_hot_file_beside_it_stays,
           a_guest_that_reads_slowly_for_long_is_no_stream,
           a_stream_that_the_hosts_faults_slow_down_is_still_found,
           a_cap_ends_when_reading_again_costs_more_than_the_slowdown,
           cache_that_is_read_again_is_not_cut_further_for_headroom,
           free_frames_that_stay_are_no_reason_to_cut_dear_cache,
           a_guest_that_works_little_feels_each_fault_more_but_gives_what_it_never_uses,
           a_reader_gives_dear_cache_while_swap_is_dearer, a_cut_too_many_leaves_most_of_a_hot_file)
