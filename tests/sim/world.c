/* The simulated host: its kernel, its swap, and the daemon's part in carrying out a plan. */
#include "tests/sim/world.h"

#include "tests/sim/random.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* The kernel's own reclaim takes this share from frames that are in use, as far as it has a choice.
 */
#define KERNEL_MISTAKES 0.1

static double mib(uint64_t size_bytes)
{
    return (double)size_bytes / (double)MIB;
}

double world_between(struct world *world, double low, double high)
{
    return random_between(&world->random, low, high);
}

struct vm_policy default_policy(double min_share)
{
    return (struct vm_policy){
        .min.share = min_share,
        .shares = 1000,
        .slowdown = 0.02,
        .max_pause_ms = 120000,
        .manage = true,
        .balloon = true,
        .cap_cache = true,
        .swap = true,
        .suspend = true,
    };
}

struct world *world_new(uint64_t seed, size_t count, double size)
{
    struct world *world = malloc(sizeof(*world));
    struct sim_guest *guests = calloc(count, sizeof(*guests));
    struct plan_vm **vms = calloc(count, sizeof(struct plan_vm *));
    if (!world || !guests || !vms)
        abort();

    *world = (struct world){
        .seed = seed,
        .random = seed,
        .managed = true,
        .memory = 1040,
        .swap = 1 << 24,
        .swap_speed = 70,
        .fault_cost = 25,
        .balloon_speed = 20,
        .round_ms = 1000,
        .noise = 0.02,
        .plan.policy = {.reserve.share = 0.1, .idle_tax = 0.75, .window_ms = 30000},
        .plan.vms = vms,
        .plan.vm_count = count,
        .plan.groups = world->groups,
        .plan.group_count = WORLD_GROUPS,
        .guests = guests,
        .count = count,
    };
    for (size_t g = 0; g < WORLD_GROUPS; g++)
        world->groups[g].policy.shares = 1000;
    for (size_t i = 0; i < count; i++) {
        guests[i] = (struct sim_guest){
            .vm.policy = default_policy(0.25),
            .vm.group = -1,
            .size = size,
            .load.growth = 30,
            .agent = true,
            .can_cap = true,
            .lag = (unsigned)world_between(world, 0, 5),
        };
        vms[i] = &guests[i].vm;
    }
    return world;
}

void world_free(struct world *world)
{
    free(world->plan.vms);
    free(world->guests);
    free(world);
}

void world_break(struct world *world, const struct sim_guest *guest, const char *what)
{
    if (!world->broken[0])
        (void)snprintf(world->broken, sizeof(world->broken), "seed %llu, %llu s: guest %td %s",
                       (unsigned long long)world->seed, (unsigned long long)world->now_ms / 1000,
                       guest - world->guests, what);
}

/* What shows only from one round to the next. The planner asserts the rest. */
static void check(struct world *world, const struct sim_guest *guest, const struct action *action)
{
    const struct vm_policy *policy = &guest->vm.policy;
    const struct {
        bool broken;
        const char *what;
    } rules[] = {
        {guest->capped && !guest->vm.cache_limit_bytes && action->kind != ACTION_UNCAP &&
             action->kind != ACTION_DEFLATE,
         "lost its cap without a word"},
        {guest->pause_s * 1000 > (double)policy->max_pause_ms + world->round_ms,
         "was paused past its max_pause"},
    };
    for (size_t i = 0; i < COUNT_OF(rules); i++)
        if (rules[i].broken)
            world_break(world, guest, rules[i].what);
}

static void act(struct sim_guest *guest, const struct action *action)
{
    guest->actions[action->kind]++;
    guest->capped = guest->vm.cache_limit_bytes;
    guest->ballooned = guest->vm.memory.balloon.phase != BALLOON_EMPTY;
    if (action->kind == ACTION_BALLOON || action->kind == ACTION_DEFLATE) {
        guest->target = guest->size - mib(action->target_bytes);
    } else if (action->kind == ACTION_SUSPEND) {
        guest->suspended = true;
    } else if (action->kind == ACTION_RESUME) {
        guest->suspended = false;
        guest->paging.size_bytes = 0;
        guest->evicted = 0;
    } else if (action->kind == ACTION_PAGE_OUT || action->kind == ACTION_EVICT ||
               action->kind == ACTION_PAGE_IN) {
        guest->paging = *action;
    }
}

/* Moves up to `amount` of the guest's paging job, and returns how much there was to move. */
static double page(struct world *world, struct sim_guest *guest, double amount)
{
    double idle = guest_idle_resident(guest);
    double hot = guest_hot(guest) - guest->swapped_hot;

    if (guest->paging.kind == ACTION_PAGE_IN) {
        amount = fmin(amount, fmax(guest->evicted, guest->swapped_hot));
        guest->evicted -= fmin(amount, guest->evicted);
        guest->swapped_idle -= fmin(fmax(amount - guest->swapped_hot, 0), guest->swapped_idle);
        guest->swapped_hot -= fmin(amount, guest->swapped_hot);
        return amount;
    }
    if (guest->paging.kind == ACTION_EVICT) {
        amount = guest->unevictable ? 0 : fmin(amount, idle + hot);
        double from_hot = amount > 0 ? amount * hot / (idle + hot) : 0;
        guest->swapped_hot += from_hot;
        guest->swapped_idle += amount - from_hot;
        guest->evicted += guest->suspended * amount;
    } else {
        double cold = fmax(guest->anon - fmin(guest->load.hot, guest->anon) - guest->paged_out, 0);
        double from_cold = fmin(amount, fmin(cold, idle));
        double from_rest = guest->paging.take_droppable ? fmin(amount, idle) - from_cold : 0;
        double from_hot = guest->paging.idle_ms ? 0 : fmin(amount - from_cold - from_rest, hot);
        guest->paged_out += from_cold;
        guest->swapped_idle += from_rest;
        guest->swapped_hot += from_hot;
        amount = from_cold + from_rest + from_hot;
    }
    world->swap_written += amount;
    return amount;
}

/* Returns whether a job ended, which makes the daemon plan at once. */
static bool run_pagers(struct world *world)
{
    size_t busy = 0;
    bool ended = false;
    for (size_t i = 0; i < world->count; i++)
        busy += world->guests[i].paging.size_bytes > 0;

    for (struct sim_guest *guest = world->guests; guest < world->guests + world->count; guest++) {
        if (!guest->paging.size_bytes)
            continue;
        double left = mib(guest->paging.size_bytes);
        double amount = fmin(left, world->swap_speed * WORLD_STEP_MS / 1000 / (double)busy);
        bool exhausted = page(world, guest, amount) < amount - 1e-9;
        guest->paging.size_bytes = exhausted ? 0 : (uint64_t)((left - amount) * (double)MIB);
        ended |= !guest->paging.size_bytes;
    }
    return ended;
}

static double total_resident(const struct world *world)
{
    double total = 0;
    for (size_t i = 0; i < world->count; i++)
        total += guest_resident(&world->guests[i]);
    return total;
}

/* The kernel takes from every guest in proportion, and mostly what is idle or stands still. */
static void run_kernel(struct world *world)
{
    double excess = total_resident(world) - world->memory;
    double still = 0;
    double used = 0;
    if (excess <= 0 || world->swap <= 0)
        return;

    for (const struct sim_guest *guest = world->guests; guest < world->guests + world->count;
         guest++) {
        *(guest->suspended ? &still : &used) += guest_hot(guest) - guest->swapped_hot;
        still += guest_idle_resident(guest);
    }
    double from_still = fmin(excess * (1 - KERNEL_MISTAKES), still);
    double still_share = from_still > 0 ? from_still / still : 0;
    double used_share = used > 0 ? fmin((excess - from_still) / used, 1) : 0;
    for (struct sim_guest *guest = world->guests; guest < world->guests + world->count; guest++) {
        guest->swapped_idle += guest_idle_resident(guest) * still_share;
        guest->swapped_hot +=
            (guest_hot(guest) - guest->swapped_hot) * (guest->suspended ? still_share : used_share);
    }
    world->swap_written += excess;
}

static void run_round(struct world *world)
{
    world->plan.facts = (struct host_facts){
        .total_bytes = (uint64_t)(world->memory * (double)MIB),
        .available_bytes = (uint64_t)(fmax(world->memory - total_resident(world), 0) * (double)MIB),
        .swap_free_bytes = (uint64_t)(world->swap * (double)MIB),
        .move_ns_per_mib = (uint64_t)(2e9 / world->swap_speed),
        .write_ns_per_mib = (uint64_t)(1e9 / world->swap_speed),
        .can_suspend = true,
        .no_swap = world->swap <= 0,
    };
    if ((world->planner ? world->planner(world) : plan_round(&world->plan, world->now_ms)) != 0)
        abort();
    for (struct sim_guest *guest = world->guests; guest < world->guests + world->count; guest++) {
        check(world, guest, &guest->vm.action);
        act(guest, &guest->vm.action);
    }
}

void world_run(struct world *world, double seconds)
{
    for (uint64_t end_ms = world->now_ms + (uint64_t)(seconds * 1000); world->now_ms < end_ms;) {
        world->now_ms += WORLD_STEP_MS;
        bool due = run_pagers(world) || world->now_ms % world->round_ms == 0;
        for (size_t i = 0; i < world->count; i++)
            guest_step(world, &world->guests[i]);
        run_kernel(world);
        for (struct sim_guest *guest = world->guests; guest < world->guests + world->count;
             guest++) {
            guest_observe(world, guest);
            due |= guest_spare_bytes(&guest->vm.facts.guest) < guest->vm.low_water_bytes;
        }
        if (due && world->managed)
            run_round(world);
    }
}

void world_reset_results(struct world *world)
{
    world->swap_written = 0;
    for (struct sim_guest *guest = world->guests; guest < world->guests + world->count; guest++) {
        guest->work_s = guest->paused_s = guest->longest_pause_s = 0;
        for (size_t kind = 0; kind < ACTION_KINDS; kind++)
            guest->actions[kind] = 0;
    }
}

unsigned world_actions(const struct world *world, enum action_kind kind)
{
    unsigned count = 0;
    for (size_t i = 0; i < world->count; i++)
        count += world->guests[i].actions[kind];
    return count;
}
