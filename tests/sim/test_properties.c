/* What must hold in any world: random ones, and one that follows a public trace. */
#include "tests/sim/world.h"
#include "tests/unit/unit.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SEEDS 300

static bool chance(struct world *world, double probability)
{
    return world_between(world, 0, 1) < probability;
}

static void draw_load(struct world *world, struct sim_guest *guest)
{
    double anon = world_between(world, 0, guest->size - 150);
    guest->load = (struct load){
        .anon = anon,
        .hot = anon * world_between(world, 0, 1),
        .hot_cache = chance(world, 0.3) * world_between(world, 1, guest->size - 100 - anon),
        .stream = chance(world, 0.15) * world_between(world, 5, 40),
        .growth = world_between(world, 2, guest->agent ? 50 : 10),
    };
}

static struct world *draw_world(uint64_t seed)
{
    struct world *world = world_new(seed, 2 + seed % 7, 0);
    double sizes = 0;

    world->plan.policy.scope = (enum scope)(seed % 3);
    world->swap_speed = world_between(world, 50, 500);
    world->fault_cost = world_between(world, 5, 100);
    world->balloon_speed = world_between(world, 20, 300);
    world->plan.policy.soft_floors = world->seed % 2;
    for (struct sim_guest *guest = world->guests; guest < world->guests + world->count; guest++) {
        guest->size = 256 * floor(world_between(world, 2, 9));
        guest->agent = chance(world, 0.8);
        guest->can_cap = chance(world, 0.5);
        guest->vm.facts.autodeflate = chance(world, 0.3);
        guest->vm.facts.reports_free = chance(world, 0.5);
        guest->hands_back = guest->vm.facts.reports_free && chance(world, 0.8);
        guest->lies = chance(world, 0.05);
        guest->stuck_balloon = chance(world, 0.1);
        guest->vm.group = (int32_t)floor(world_between(world, -2, 2));
        guest->vm.group = guest->vm.group < 0 ? -1 : guest->vm.group;
        guest->vm.policy = (struct vm_policy){
            .min.share = world_between(world, 0, 0.4),
            .shares = (uint32_t)world_between(world, 500, 2000),
            .max_pause_ms = 1000 * (uint64_t)world_between(world, 30, 180),
            .manage = chance(world, 0.95),
            .balloon = chance(world, 0.9),
            .cap_cache = true,
            .swap = chance(world, 0.9),
            .suspend = chance(world, 0.85),
        };
        sizes += guest->size;
    }
    world->memory = sizes * world_between(world, 0.3, 0.9);
    return world;
}

START_TEST(invariants_hold_and_nobody_starves)
{
    unsigned actions[ACTION_KINDS] = {0};

    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct world *world = draw_world(seed);
        for (int phase = 0; phase < 6; phase++) {
            for (size_t i = 0; i < world->count; i++)
                if (!phase || chance(world, 0.4))
                    draw_load(world, &world->guests[i]);
            world_run(world, 150);
        }
        ck_assert_msg(!world->broken[0], "%s", world->broken);
        for (size_t i = 0; i < world->count; i++)
            ck_assert_msg(world->guests[i].paused_s < 900 * (1 - 0.5 / (double)world->count),
                          "seed %llu: guest %zu was paused for %g of 900 s",
                          (unsigned long long)seed, i, world->guests[i].paused_s);
        for (size_t kind = 0; kind < ACTION_KINDS; kind++)
            actions[kind] += world_actions(world, (enum action_kind)kind);
        world_free(world);
    }
    for (size_t kind = 0; kind < ACTION_KINDS; kind++)
        ck_assert_msg(actions[kind] >= SEEDS / 10, "the worlds hardly provoke action %zu", kind);
}
END_TEST

/* All want more than they can have, and none may be paused, so memory is all there is to share. */
START_TEST(contended_memory_divides_by_shares)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        struct world *world = world_new(seed, 2 + seed % 4, 4096);
        double shares = 0;
        double resident[5] = {0};
        double total = 0;

        world->memory = 1000.0 * (double)world->count;
        for (struct sim_guest *guest = world->guests; guest < world->guests + world->count;
             guest++) {
            guest->vm.policy.min = (struct amount){0};
            guest->vm.policy.suspend = false;
            guest->vm.policy.shares = (uint32_t)world_between(world, 700, 2000);
            guest->anon = guest->load.anon = guest->load.hot = 3500;
            shares += guest->vm.policy.shares;
        }
        world_run(world, 400);
        for (int second = 0; second < 60; second++) {
            world_run(world, 1);
            for (size_t i = 0; i < world->count; i++) {
                resident[i] += guest_resident(&world->guests[i]);
                total += guest_resident(&world->guests[i]);
            }
        }
        for (size_t i = 0; i < world->count; i++) {
            double of_due = resident[i] / (total * world->guests[i].vm.policy.shares / shares);
            ck_assert_msg(fabs(of_due - 1) <= 0.05, "seed %llu: guest %zu has %g of its share",
                          (unsigned long long)seed, i, of_due);
        }
        world_free(world);
    }
}
END_TEST

#define TRACE_VMS   200
#define TRACE_STEPS 288

/* The trace's five-minute steps pass in this time, which makes its changes the more sudden. */
#define TRACE_STEP_S 30

/* Each line is a name, then memory use in percent for each step. */
static size_t read_trace(FILE *file, double use[TRACE_VMS][TRACE_STEPS])
{
    static char line[16384];
    size_t count = 0;
    while (count < TRACE_VMS && fgets(line, sizeof(line), file)) {
        char *field = strchr(line, ',');
        size_t steps = 0;
        for (; field && *field == ',' && steps < TRACE_STEPS; steps++)
            use[count][steps] = fmin(strtod(field + 1, &field), 100) / 100;
        count += steps == TRACE_STEPS;
    }
    return count;
}

/* Guests fill what they leave free with cache, so the host is short from the start. */
static struct world *replay(double use[TRACE_VMS][TRACE_STEPS], bool managed)
{
    const double size = 2048;
    const double usable = size - 150;
    struct world *world = world_new(1, TRACE_VMS, size);
    double peak = 0;

    for (size_t step = 0; step < TRACE_STEPS; step++) {
        double sum = 0;
        for (size_t i = 0; i < TRACE_VMS; i++)
            sum += fmax(use[i][step] * usable + 100, size / 4);
        peak = fmax(peak, sum);
    }
    world->managed = managed;
    world->memory = peak * 1.25;
    world->swap_speed = world->balloon_speed = 500;
    for (size_t i = 0; i < TRACE_VMS; i++)
        world->guests[i].load.stream = 0.2;
    for (size_t step = 0; step < TRACE_STEPS; step++) {
        for (size_t i = 0; i < TRACE_VMS; i++)
            world->guests[i].load.anon = world->guests[i].load.hot = use[i][step] * usable;
        world_run(world, TRACE_STEP_S);
    }
    return world;
}

/* Each VM has a level of its own, a daily swing about that, and noise. */
static void generate_trace(double use[TRACE_VMS][TRACE_STEPS])
{
    struct world *dice = world_new(1, 1, 0);
    for (size_t i = 0; i < TRACE_VMS; i++) {
        double level = world_between(dice, 0.05, 0.4);
        double phase = world_between(dice, 0, 2 * M_PI);
        for (size_t step = 0; step < TRACE_STEPS; step++)
            use[i][step] = level * (1 + 0.3 * sin(phase + 2 * M_PI * (double)step / TRACE_STEPS)) *
                           world_between(dice, 0.95, 1.05);
    }
    world_free(dice);
}

START_TEST(a_day_of_demand_needs_no_pause_and_little_swap)
{
    static double use[TRACE_VMS][TRACE_STEPS];
    char path[4096];
    const char *source = getenv("BALLAST_SRCDIR");
    (void)snprintf(path, sizeof(path), "%s/../shared/traces/google-vms.csv", source ? source : ".");
    FILE *file = fopen(path, "r");
    const char *demand = file ? "google-vms.csv" : "generated demand, for want of google-vms.csv";
    if (file) {
        ck_assert_uint_eq(read_trace(file, use), TRACE_VMS);
        (void)fclose(file);
    } else {
        generate_trace(use);
    }

    struct world *alone = replay(use, false);
    struct world *managed = replay(use, true);
    printf("%s, %.1fx overcommitted: %.0f MiB to swap, against the kernel's %.0f\n", demand,
           TRACE_VMS * 2048 / managed->memory, managed->swap_written, alone->swap_written);
    ck_assert_msg(!managed->broken[0], "%s", managed->broken);
    ck_assert_uint_eq(world_actions(managed, ACTION_SUSPEND), 0);
    ck_assert_double_lt(managed->swap_written, alone->swap_written / 10);
    world_free(alone);
    world_free(managed);
}
END_TEST

UNIT_TESTS(properties, invariants_hold_and_nobody_starves, contended_memory_divides_by_shares,
           a_day_of_demand_needs_no_pause_and_little_swap)
