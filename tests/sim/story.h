/* A story is a test of the planner in one situation, told in a new world for each of many seeds. */
#ifndef BALLAST_SIM_STORY_H
#define BALLAST_SIM_STORY_H

#include "tests/sim/world.h"
#include "tests/unit/unit.h"

#include <stdlib.h>

#define SEEDS 40

/* Runs `story` in a new world for each seed. $BALLAST_SEEDS sets their number. */
static inline void each_seed(size_t count, double size,
                             void (*story)(struct world *, struct sim_guest *))
{
    const char *wanted = getenv("BALLAST_SEEDS");
    uint64_t seeds = wanted ? max_u64(strtoull(wanted, NULL, 10), 1) : SEEDS;

    for (uint64_t seed = 1; seed <= seeds; seed++) {
        struct world *world = world_new(seed, count, size);
        story(world, world->guests);
        ck_assert_msg(!world->broken[0], "%s", world->broken);
        world_free(world);
    }
}

#define STORY(name, count, size)                                                                   \
    static void name##_story(struct world *world, struct sim_guest *guests);                       \
    START_TEST(name)                                                                               \
    {                                                                                              \
        each_seed(count, size, name##_story);                                                      \
    }                                                                                              \
    END_TEST                                                                                       \
    static void name##_story(struct world *world, __attribute__((unused)) struct sim_guest *guests)

#define EXPECT(left, op, right)                                                                    \
    ck_assert_msg((double)(left)op(double)(right), "seed %llu: %s is %g, not %s %g",               \
                  (unsigned long long)world->seed, #left, (double)(left), #op, (double)(right))

static inline void make_busy(struct sim_guest *guest, double anon)
{
    guest->load.anon = guest->load.hot = anon;
}

static inline void overload(struct world *world, struct sim_guest *guests)
{
    for (size_t i = 0; i < world->count; i++)
        make_busy(&guests[i], 360);
    world_run(world, 120);
    world_reset_results(world);
}

/* Fails unless it holds by that second of the story. */
#define RUN_UNTIL(condition, by_s)                                                                 \
    while (!(condition)) {                                                                         \
        EXPECT(world->now_ms, <, 1000.0 * (by_s));                                                 \
        world_run(world, 1);                                                                       \
    }

static inline void report_free_pages(struct sim_guest *guest)
{
    guest->vm.facts.reports_free = guest->hands_back = true;
}

#endif
