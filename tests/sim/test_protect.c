/* What the kernel is told: all that was promised where it fits, and never more than fits. */
#include "src/plan/protect.h"
#include "tests/sim/story.h"

#define MOST_VMS 8

static struct protection told[MOST_VMS];

static struct protect_pool get_host_pool(const struct plan *plan)
{
    return (struct protect_pool){.total_bytes = plan->facts.total_bytes,
                                 .available_bytes = plan->facts.available_bytes};
}

/* `pool` may be NULL, or replace the host's. */
static void protect_within(const struct plan *plan, const struct protect_pool *pool)
{
    struct protect_pool pools[] = {pool ? *pool : get_host_pool(plan), get_host_pool(plan)};
    for (size_t i = 0; i < COUNT_OF(pools); i++)
        pools[i].room_bytes = protect_get_room_bytes(plan, &pools[i]);
    ck_assert_int_eq(protect_vms(plan, pools, COUNT_OF(pools), told), 0);
}

/* Returns a pool of `size_mib` in which only the VMs with `exposure_bytes` have memory. */
static struct protect_pool make_pool(const struct plan *plan, uint64_t size_mib,
                                     uint64_t *exposure_bytes)
{
    struct protect_pool pool = {size_mib * MIB, size_mib * MIB, .exposure_bytes = exposure_bytes};
    for (size_t i = 0; i < plan->vm_count; i++)
        pool.available_bytes -= min_u64(exposure_bytes[i], plan->vms[i]->facts.resident_bytes);
    return pool;
}

/* Returns what the kernel then may not take. */
static uint64_t protect(struct world *world)
{
    uint64_t bytes = 0;
    world_run(world, 2);
    protect_within(&world->plan, NULL);
    for (size_t i = 0; i < world->count; i++) {
        const struct plan_vm *vm = &world->guests[i].vm;
        bytes +=
            told[i].no_swap || vm->facts.unswappable ? vm->demand.full_bytes : told[i].firm_bytes;
    }
    return bytes;
}

STORY(promises_that_fit_are_made_whole, 3, 512)
{
    guests[0].vm.policy.min = (struct amount){.share = 1};
    guests[0].vm.policy.swap = false;
    guests[2].vm.policy.manage = false;
    protect(world);
    EXPECT(told[0].no_swap && told[0].firm_bytes >= 512 * MIB, ==, true);
    EXPECT(!told[1].no_swap && told[1].firm_bytes / MIB == 128 + 26, ==, true);
    EXPECT(told[2].firm_bytes + told[2].soft_bytes, ==, 0);
    EXPECT(told[0].floor_weakened + told[0].no_swap_weakened + told[1].floor_weakened, ==, 0);
}

STORY(firm_promises_never_exceed_the_memory_and_the_rest_is_owned_up_to, MOST_VMS, 512)
{
    world->memory = world_between(world, 1400, 4000);
    world->plan.policy.reserve = (struct amount){0};
    guests[0].vm.facts.unswappable = world->seed % 2;
    for (size_t i = 1; i < MOST_VMS; i++) {
        guests[i].vm.policy.min = (struct amount){.share = world_between(world, 0.5, 1)};
        guests[i].vm.policy.swap = world_between(world, 0, 1) < 0.6;
        guests[i].vm.policy.shares = (uint32_t)world_between(world, 500, 2000);
    }
    EXPECT(protect(world), <, 0.95 * world->memory * (double)MIB);
    for (size_t i = 1; i < MOST_VMS; i++) {
        EXPECT(told[i].floor_weakened, ==, told[i].firm_bytes < told[i].soft_bytes);
        EXPECT(told[i].no_swap_weakened, ==, !guests[i].vm.policy.swap && !told[i].no_swap);
    }
}

STORY(swap_is_barred_for_the_most_important_and_never_near_a_vms_own_limit, 3, 512)
{
    for (size_t i = 0; i < 3; i++) {
        guests[i].vm.policy.swap = false;
        guests[i].vm.policy.shares = 1000 + 1000 * (uint32_t)i;
    }
    guests[2].vm.facts.limit_bytes = 540 * MIB;
    protect(world);
    EXPECT(!told[0].no_swap && told[1].no_swap && !told[2].no_swap, ==, true);
}

STORY(without_room_in_swap_no_cache_of_the_hosts_is_protected, 1, 512)
{
    guests[0].vm.policy.min = (struct amount){.share = 1};
    world->swap = 20;
    EXPECT(protect(world), <=, guests[0].vm.facts.resident_bytes);
    world->swap = 0;
    EXPECT(protect(world), ==, 0);
}

STORY(the_least_important_vm_is_killed_first_whatever_its_size, 4, 512)
{
    world->memory = 4000;
    guests[0].vm.policy.shares = 3000;
    guests[1].vm.policy.swap = false;
    protect(world);
    EXPECT(told[2].oom_adjustment | told[3].oom_adjustment, ==, 0);
    EXPECT(-told[1].oom_adjustment, >, 1000 * 538 / world->memory);
    EXPECT(told[1].oom_adjustment - told[0].oom_adjustment, >, 1000 * 538 / world->memory);
}

STORY(no_vm_ranks_above_the_daemon_and_a_group_of_default_shares_changes_no_rank, MOST_VMS, 512)
{
    for (size_t i = 2; i < MOST_VMS; i++)
        guests[i].vm.policy.shares = 1000 * (uint32_t)i;
    guests[1].vm.group = 0;
    guests[MOST_VMS - 1].vm.policy.manage = false;
    protect(world);
    EXPECT(told[0].oom_adjustment | told[1].oom_adjustment, ==, 0);
    EXPECT(told[MOST_VMS - 2].oom_adjustment, ==, -800);
    EXPECT(told[MOST_VMS - 1].oom_adjustment, ==, 0);
}

STORY(nothing_is_promised_unasked_or_out_of_pinned_memory, 3, 512)
{
    world->memory = 800;
    guests[0].anon = guests[0].load.anon = 400;
    guests[0].vm.facts.pinned = true;
    guests[0].vm.policy.swap = false;
    guests[1].vm.policy.min = (struct amount){.share = 1};
    guests[2].vm.policy.min = (struct amount){0};
    protect(world);
    EXPECT(told[0].no_swap + told[0].no_swap_weakened + told[2].soft_bytes, ==, 0);
    EXPECT(told[1].firm_bytes + guests[0].vm.facts.resident_bytes, <, 800 * MIB);
}

STORY(a_floor_that_the_guest_has_filled_stays_as_it_is_when_swap_runs_out, 1, 512)
{
    guests[0].anon = guests[0].load.anon = 400;
    world->swap = 20;
    protect(world);
    EXPECT(told[0].firm_bytes, ==, told[0].soft_bytes);
}

STORY(a_vm_has_no_floor_in_the_kernel_from_its_pause_until_its_turn_comes, 4, 512)
{
    world->memory = 4000;
    protect(world);
    guests[0].vm.facts.run = guests[1].vm.facts.run = VM_SUSPENDED;
    guests[0].vm.memory.turn.waits = guests[2].vm.memory.turn.waits = true;
    protect_within(&world->plan, NULL);
    ck_assert_uint_eq(told[0].soft_bytes / MIB, guests[0].vm.demand.overhead_bytes / MIB);
    EXPECT(told[0].firm_bytes == told[0].soft_bytes && !told[0].floor_weakened, ==, true);
    EXPECT(told[1].firm_bytes, ==, told[3].firm_bytes);
    EXPECT(told[2].firm_bytes, ==, told[3].firm_bytes);
    EXPECT(told[3].firm_bytes, >, 128 * MIB);
}

STORY(protections_fit_each_pool_and_leave_other_vms_unchanged, 4, 512)
{
    uint64_t exposure_bytes[MOST_VMS] = {UINT64_MAX, UINT64_MAX, UINT64_MAX, 0};
    world->memory = 4000;
    for (size_t i = 0; i < 4; i++)
        guests[i].vm.policy.min = (struct amount){.share = 1};
    guests[0].vm.policy.swap = guests[1].vm.policy.swap = false;
    world_run(world, 2);

    struct protect_pool pool = make_pool(&world->plan, 1000, exposure_bytes);
    protect_within(&world->plan, &pool);
    EXPECT(told[0].no_swap && told[1].no_swap_weakened && told[2].floor_weakened, ==, true);
    EXPECT(told[0].firm_bytes + told[1].firm_bytes + told[2].firm_bytes, <=, 900 * MIB);
    EXPECT(told[0].firm_bytes + told[1].firm_bytes + told[2].firm_bytes, >, 880 * MIB);
    EXPECT(told[3].firm_bytes, ==, told[3].soft_bytes);
}

STORY(an_unbound_vm_counts_with_its_memory_on_the_node, 2, 512)
{
    uint64_t exposure_bytes[MOST_VMS] = {UINT64_MAX, 400 * MIB};
    world->memory = 4000;
    guests[1].anon = guests[1].load.anon = 400;
    guests[0].vm.policy.min = guests[1].vm.policy.min = (struct amount){.share = 1};
    world_run(world, 2);

    struct protect_pool pool = make_pool(&world->plan, 700, exposure_bytes);
    protect_within(&world->plan, &pool);
    EXPECT(told[0].firm_bytes + told[1].firm_bytes, <=, 630 * MIB);
}

STORY(merged_pages_and_the_compressed_pool_are_not_room, 2, 512)
{
    struct plan *plan = &world->plan;
    world_run(world, 2);
    struct protect_pool pool = get_host_pool(plan);
    uint64_t room_bytes = protect_get_room_bytes(plan, &pool);

    plan->facts.merge_saved_bytes = 100 * MIB;
    EXPECT(protect_get_room_bytes(plan, &pool), ==, room_bytes - 100 * MIB);
    guests[0].vm.facts.pool_bytes = 30 * MIB;
    EXPECT(protect_get_room_bytes(plan, &pool), ==, room_bytes - 130 * MIB);
    pool.max_compressed_bytes = 200 * MIB;
    EXPECT(protect_get_room_bytes(plan, &pool), ==, room_bytes - 300 * MIB);
}

STORY(writeback_is_disabled_only_where_the_full_size_fits, 3, 512)
{
    uint64_t exposure_bytes[MOST_VMS] = {0, 0, UINT64_MAX};
    struct plan *plan = &world->plan;
    world->memory = 4000;
    world_run(world, 2);
    for (size_t i = 0; i < 3; i++)
        guests[i].vm.facts.packing = 0.5;
    guests[1].vm.facts.limit_bytes = 400 * MIB;
    struct protect_pool pool = make_pool(plan, 500, exposure_bytes);

    protect_within(plan, &pool);
    EXPECT(told[0].no_writeback, ==, false);
    plan->policy.write_limit_bytes = plan->facts.written_bytes = GIB;
    protect_within(plan, &pool);
    EXPECT(told[0].no_writeback && !told[1].no_writeback && !told[2].no_writeback, ==, true);
}

UNIT_TESTS(protect, protections_fit_each_pool_and_leave_other_vms_unchanged,
           an_unbound_vm_counts_with_its_memory_on_the_node,
           merged_pages_and_the_compressed_pool_are_not_room,
           writeback_is_disabled_only_where_the_full_size_fits, promises_that_fit_are_made_whole,
           firm_promises_never_exceed_the_memory_and_the_rest_is_owned_up_to,
           swap_is_barred_for_the_most_important_and_never_near_a_vms_own_limit,
           without_room_in_swap_no_cache_of_the_hosts_is_protected,
           the_least_important_vm_is_killed_first_whatever_its_size,
           no_vm_ranks_above_the_daemon_and_a_group_of_default_shares_changes_no_rank,
           nothing_is_promised_unasked_or_out_of_pinned_memory,
           a_floor_that_the_guest_has_filled_stays_as_it_is_when_swap_runs_out,
           a_vm_has_no_floor_in_the_kernel_from_its_pause_until_its_turn_comes)
