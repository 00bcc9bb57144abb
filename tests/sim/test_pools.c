/* A group's floor. */
#include "tests/sim/story.h"

/* The first two guests are a group. All three hold 800 MiB, of which they use little. */
static void squeeze(struct world *world, struct sim_guest *guests, uint64_t min_bytes)
{
    for (size_t i = 0; i < world->count; i++) {
        guests[i].anon = guests[i].load.anon = 800;
        guests[i].vm.group = i < 2 ? 0 : -1;
        guests[i].vm.policy.min = (struct amount){0};
    }
    world->memory = 8000;
    world->groups[0].policy.min.bytes = min_bytes;
    world_run(world, 70);
    world->plan.policy.budget.bytes = 1300 * MIB;
    world_run(world, 120);
}

STORY(a_group_keeps_its_min_and_the_others_give, 3, 1024)
{
    squeeze(world, guests, 1100 * MIB);
    EXPECT(guest_resident(&guests[0]) + guest_resident(&guests[1]), >=, 1100);
    EXPECT(world->plan.balance.resident_bytes, <=, 1300 * MIB);
}

STORY(a_groups_min_goes_to_the_member_that_uses_it, 3, 1024)
{
    guests[1].load.hot = 700;
    squeeze(world, guests, 1000 * MIB);
    EXPECT(guests[1].vm.demand.floor_bytes, >, 750 * MIB);
    EXPECT(guests[0].vm.demand.floor_bytes, <, 300 * MIB);
}

UNIT_TESTS(pools, a_group_keeps_its_min_and_the_others_give,
           a_groups_min_goes_to_the_member_that_uses_it)
