/* What a round does around its steps. */
#include "tests/sim/by_hand.h"

#include <errno.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
    return "allocator_may_return_null=1";
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void ballooned(void)
{
    begin(1);
    vm->action.kind = ACTION_BALLOON;
    vm->memory.balloon.phase = BALLOON_INFLATING;
    vm->low_water_bytes = GIB;
}

START_TEST(a_round_without_memory_plans_nothing)
{
    GIVEN(ballooned, plan.group_count = SIZE_MAX / 2, plan_round(&plan, NOW_MS + 1000) == -ENOMEM);
    ck_assert(!vm->action.kind);
}
END_TEST

START_TEST(a_reboot_forgets_what_the_guest_had_shown)
{
    for (uint32_t epoch = 0; epoch < 2; epoch++) {
        begin(1);
        vm->memory.demand.proven_cache_bytes = GIB;
        vm->facts.epoch = epoch;
        ck_assert_int_eq(plan_round(&plan, NOW_MS + 1000), 0);
        ck_assert_int_eq(!vm->memory.demand.proven_cache_bytes, epoch);
    }
}
END_TEST

START_TEST(an_action_that_was_not_done_is_withdrawn_and_waits_a_window)
{
    GIVEN(ballooned, plan_withdraw(&plan, vm, ACTION_BALLOON), !plan_squeezes(vm));
    ck_assert_uint_eq(vm->memory.balloon.rest_until_ms, NOW_MS + 30000);
    GIVEN(ballooned, plan_withdraw(&plan, vm, ACTION_PAGE_OUT), plan_balloons(vm));
    ck_assert_uint_eq(vm->memory.page_after_ms, NOW_MS + 30000);
}
END_TEST

START_TEST(each_action_is_refused_for_a_vm_that_is_held)
{
    const enum action_kind kinds[] = {ACTION_BALLOON, ACTION_CAP, ACTION_PAGE_OUT, ACTION_EVICT,
                                      ACTION_SUSPEND};
    begin(1);
    for (size_t i = 0; i < 2 * COUNT_OF(kinds); i++) {
        vm->facts.held = i % 2;
        vm->action = (struct action){.kind = kinds[i / 2], .reason = REASON_SHORT};
        ck_assert_int_eq(plan_broken_rule(&plan, vm) != NULL, vm->facts.held);
    }
}
END_TEST

static void set_up_held_vm(enum action_kind kind)
{
    ballooned();
    vm->facts.held = true;
    vm->cache_limit_bytes = GIB;
    vm->action = (struct action){.kind = kind, .reason = REASON_SHORT};
}

START_TEST(a_dropped_action_is_rolled_back)
{
    set_up_held_vm(ACTION_BALLOON);
    ck_assert(plan_drop_invalid_action(&plan, vm));
    ck_assert(!vm->action.kind && !plan_balloons(vm) && !vm->low_water_bytes);
    set_up_held_vm(ACTION_CAP);
    ck_assert(plan_drop_invalid_action(&plan, vm));
    ck_assert(!vm->action.kind && !vm->cache_limit_bytes && plan_balloons(vm));
    set_up_held_vm(ACTION_EVICT);
    ck_assert(plan_drop_invalid_action(&plan, vm));
    ck_assert(!vm->action.kind && vm->memory.page_after_ms > NOW_MS);
    set_up_held_vm(ACTION_SUSPEND);
    vm->memory.turn.waits = true;
    ck_assert(plan_drop_invalid_action(&plan, vm));
    ck_assert(!vm->action.kind && !vm->memory.turn.waits);
    ck_assert_str_eq(vm->violated_invariant, "was to be left alone");
    set_up_held_vm(ACTION_UNCAP);
    ck_assert(!plan_drop_invalid_action(&plan, vm));
    ck_assert(vm->action.kind == ACTION_UNCAP && !vm->violated_invariant);
}
END_TEST

UNIT_TESTS(round, a_dropped_action_is_rolled_back, a_round_without_memory_plans_nothing,
           a_reboot_forgets_what_the_guest_had_shown,
           an_action_that_was_not_done_is_withdrawn_and_waits_a_window,
           each_action_is_refused_for_a_vm_that_is_held)
