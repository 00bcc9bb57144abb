/* The planner asserts its invariants, so no facts may lead it to break one, however senseless. */
#include "src/plan/plan.h"
#include "tests/unit/dice.h"
#include "tests/unit/unit.h"

#define VMS    4
#define WORLDS 400
#define ROUNDS 500

/* Each fact changes now and then by itself, so that squeezes and turns have time to start. */
#define CHANGE(place, value) ((place) = dice_chance(dice, chance) ? (value) : (place))

static void draw_policy(struct dice *dice, double chance, struct plan_vm *vm)
{
    bool *flags[] = {&vm->policy.manage,       &vm->policy.balloon,
                     &vm->policy.cap_cache,    &vm->policy.swap,
                     &vm->policy.suspend,      &vm->facts.can_balloon,
                     &vm->facts.can_page,      &vm->facts.can_aim,
                     &vm->facts.guest.known,   &vm->facts.guest.from_agent,
                     &vm->facts.guest.can_cap, &vm->facts.use.known};

    for (size_t i = 0; i < COUNT_OF(flags); i++)
        CHANGE(*flags[i], dice_chance(dice, 0.9));
    CHANGE(vm->facts.held, dice_chance(dice, 0.05));
    CHANGE(vm->facts.pinned, dice_chance(dice, 0.05));
    CHANGE(vm->facts.reports_free, dice_chance(dice, 0.5));
    CHANGE(vm->facts.use.kindless, dice_chance(dice, 0.3));
    CHANGE(vm->facts.use.settled, dice_chance(dice, 0.3));
    CHANGE(vm->facts.packing, dice_chance(dice, 0.5) * (double)(1 + dice_below(dice, 10)) / 10);
    CHANGE(vm->facts.pool_bytes, dice_chance(dice, 0.3) * dice_below(dice, 256 * MIB));
    CHANGE(vm->facts.home, (uint32_t)dice_below(dice, 3));
    CHANGE(vm->facts.bound, dice_chance(dice, 0.5));
    CHANGE(vm->policy.min.bytes, dice_below(dice, 600) * MIB);
    CHANGE(vm->facts.limit_bytes, dice_chance(dice, 0.1) * dice_below(dice, GIB));
    CHANGE(vm->facts.size_bytes, (256 + dice_below(dice, 1024)) * MIB);
    CHANGE(vm->group, (int32_t)dice_below(dice, 2) - 1);
    CHANGE(vm->facts.run, dice_chance(dice, 0.7) ? VM_RUNNING : (enum vm_run)dice_below(dice, 4));
}

static void draw_facts(struct dice *dice, double chance, struct vm_facts *facts)
{
    struct guest_facts *guest = &facts->guest;
    uint64_t *sizes[] = {&facts->resident_bytes,
                         &facts->swapped_bytes,
                         &guest->free_bytes,
                         &guest->available_bytes,
                         &guest->cache_bytes,
                         &guest->anon_bytes,
                         &facts->use.ages[0].dirty_bytes,
                         &facts->use.ages[1].dirty_bytes,
                         &facts->use.ages[1].clean_bytes};
    uint64_t *claims[] = {&guest->read_bytes, &guest->refault_bytes, &guest->read_wait_us,
                          &guest->stall_us,   &guest->swap_in_bytes, &guest->protected_bytes};

    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        CHANGE(*sizes[i], dice_below(dice, facts->size_bytes));
    chance /= 4;
    for (size_t i = 0; i < COUNT_OF(claims); i++)
        CHANGE(*claims[i], dice_word(dice) >> dice_below(dice, 64));
    guest->read_bytes += facts->vcpus % 2 * 20 * MIB;
    facts->stall_us += facts->swapped_bytes > facts->resident_bytes ? 300000 : 0;
    facts->guest_bytes = min_u64(facts->guest_bytes, facts->size_bytes);
}

static void obey(struct plan_vm *vm)
{
    if (vm->action.target_bytes)
        vm->facts.guest_bytes = vm->action.target_bytes;
    if (vm->action.kind == ACTION_BALLOON)
        vm->facts.resident_bytes = sub_sat(vm->facts.resident_bytes, vm->action.size_bytes);
    if (vm->action.kind == ACTION_SUSPEND || vm->action.kind == ACTION_RESUME)
        vm->facts.run = vm->action.kind == ACTION_SUSPEND ? VM_SUSPENDED : VM_RUNNING;
}

static void play(struct dice *dice, unsigned actions[ACTION_KINDS])
{
    struct plan_vm vms[VMS] = {0};
    struct plan_vm *list[VMS];
    struct plan_group group = {
        {1000, {.bytes = dice_below(dice, GIB)}, {.bytes = dice_below(dice, 4 * GIB)}}};
    struct plan plan = {
        .policy = {.reserve.share = 0.1,
                   .budget.bytes = dice_below(dice, 8 * GIB),
                   .scope = (enum scope)dice_below(dice, 3),
                   .soft_floors = dice_chance(dice, 0.5),
                   .idle_tax = 0.75,
                   .window_ms = 1000 + dice_below(dice, 10000),
                   .write_limit_bytes = dice_chance(dice, 0.3) * dice_below(dice, GIB)},
        .facts = {.total_bytes = 4 * GIB, .swap_free_bytes = 4 * GIB, .can_suspend = true},
        .vms = list,
        .vm_count = VMS,
        .groups = &group,
        .group_count = 1};

    for (size_t i = 0; i < VMS; i++) {
        list[i] = &vms[i];
        vms[i].policy = (struct vm_policy){.shares = 1000, .slowdown = 0.02, .max_pause_ms = 60000};
        vms[i].facts.vcpus = (uint32_t)i + 1;
        vms[i].facts.use = (struct use_facts){.age_count = 2, .ages[1].idle_ms = 60000};
        draw_policy(dice, 1, &vms[i]);
        vms[i].facts.guest_bytes = vms[i].facts.size_bytes;
    }
    for (uint64_t round = 1; round <= ROUNDS; round++) {
        double chance = 0.03;
        CHANGE(plan.facts.available_bytes, dice_below(dice, 3 * GIB) >> dice_below(dice, 4));
        for (size_t node = 0; node < 2; node++)
            CHANGE(plan.facts.nodes[node],
                   ((struct node_facts){2 * GIB, dice_below(dice, 2 * GIB)}));
        for (size_t i = 0; i < VMS; i++) {
            draw_policy(dice, 0.01, &vms[i]);
            draw_facts(dice, chance, &vms[i].facts);
        }
        ck_assert_int_eq(plan_round(&plan, round * 1000), 0);
        for (size_t i = 0; i < VMS; i++) {
            actions[vms[i].action.kind]++;
            obey(&vms[i]);
        }
    }
}

START_TEST(no_facts_break_an_invariant)
{
    struct dice dice = dice_new("invariants");
    unsigned actions[ACTION_KINDS] = {0};

    for (unsigned world = 0; world < WORLDS; world++)
        play(&dice, actions);
    for (size_t kind = 0; kind < ACTION_KINDS; kind++)
        ck_assert_msg(actions[kind] >= 10, "the facts hardly provoke action %zu", kind);
}
END_TEST

UNIT_TESTS(invariants, no_facts_break_an_invariant)
