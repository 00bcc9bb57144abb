/* When turns start and end, and who runs next. */
#include "tests/sim/by_hand.h"

static struct turns_memory *const turns = &plan.turns;

/* Three guests have thrashed for 20 s. They need 6 GiB each, which is 1 GiB too much in all. */
static void overloaded(void)
{
    begin(3);
    plan.balance.limit_bytes = 17 * GIB;
    plan.facts.move_ns_per_mib = 1000000;
    set_condition(&plan.conditions, HOST_THRASHING, true);
    turns->overloaded_ms = 20000;
    for (size_t i = 0; i < 3; i++) {
        vms[i].demand.working_set_bytes = 6 * GIB;
        vms[i].entitled_bytes = 17 * GIB / 3;
        vms[i].facts.use = (struct use_facts){.known = true, .watched_ms = 60000};
    }
}

/* The last guest has waited for 10 s of a turn of 30. */
static void in_a_turn(void)
{
    overloaded();
    *turns = (struct turns_memory){.active = true, .began_at_ms = ago(10), .switch_ms = 1000};
    vms[0].memory.turn.takes_turns = vms[1].memory.turn.takes_turns = true;
    vms[2].memory.turn =
        (struct turn_memory){.takes_turns = true, .waits = true, .paused_at_ms = ago(10)};
    vms[2].facts.run = VM_SUSPENDED;
}

static void near_max_pause(void)
{
    in_a_turn();
    vms[2].memory.turn.paused_at_ms = ago(119);
}

static void refaulting(void)
{
    overloaded();
    vm->memory.demand.proven_cache_bytes = 2 * GIB;
    vm->demand.distress = REASON_GUEST_REFAULTS;
}

static bool active(void)
{
    run_step(turns_update);
    return turns->active;
}

static bool next_turn(void)
{
    return active() && turns->began_at_ms == NOW_MS;
}

START_TEST(turns_wait_while_a_running_vm_may_yet_prove_to_need_less)
{
    GIVEN(overloaded, AS_IT_IS, active());
    GIVEN(overloaded, vms[0].facts.use.known = vms[1].facts.use.known = false, !active());
    GIVEN(overloaded, vm->facts.use.awaited = true, !active());
    GIVEN(overloaded, (vm->facts.use.awaited = true, vm->facts.run = VM_BUSY), active());
}
END_TEST

START_TEST(nobody_is_paused_for_cache_that_a_free_guest_is_still_reading_again)
{
    GIVEN(refaulting, AS_IT_IS, !active());
    GIVEN(refaulting, vm->demand.distress = REASON_NONE, active());
    GIVEN(refaulting, vm->cache_limit_bytes = GIB, active());
    GIVEN(refaulting, vm->facts.run = VM_BUSY, active());
}
END_TEST

START_TEST(a_switch_is_guessed_when_turns_start_unless_one_has_been_measured)
{
    GIVEN(overloaded, AS_IT_IS, active() && turns->switch_ms == 1024);
    GIVEN(overloaded, turns->switch_ms = 7000, active() && turns->switch_ms == 7000);
    GIVEN(overloaded, turns->overloaded_ms = 0, !active() && !turns->switch_ms);
}
END_TEST

/* A switch of 1 GiB seems to take 100 s. */
static void slow_device(void)
{
    overloaded();
    plan.facts.move_ns_per_mib = plan.facts.write_ns_per_mib = 100000000;
}

START_TEST(slow_reads_of_single_pages_do_not_rule_turns_out_but_slow_writes_do)
{
    GIVEN(slow_device, AS_IT_IS, !active());
    GIVEN(slow_device, plan.facts.write_ns_per_mib /= 10, active());
    GIVEN(slow_device, plan.facts.move_ns_per_mib = plan.facts.write_ns_per_mib /= 2, active());
}
END_TEST

START_TEST(a_turn_ends_on_time_or_for_a_max_pause_but_not_before_its_memory_has_had_some_use)
{
    GIVEN(in_a_turn, AS_IT_IS, !next_turn());
    GIVEN(in_a_turn, turns->began_at_ms = ago(40), next_turn());
    GIVEN(in_a_turn, vms[2].memory.turn.paused_at_ms = 0, !next_turn());
    GIVEN(near_max_pause, AS_IT_IS, next_turn() && !vms[2].memory.turn.waits);
    GIVEN(near_max_pause, vms[2].memory.turn.waits = false, !next_turn());
    GIVEN(near_max_pause, turns->switching = true, !next_turn());
    GIVEN(near_max_pause, (turns->moved = true, turns->switch_ms = 9000), !next_turn());
}
END_TEST

START_TEST(a_short_max_pause_spares_no_vm_its_turn_to_wait)
{
    in_a_turn();
    turns->began_at_ms = ago(40);
    vm->policy.max_pause_ms = 10000;
    vm->memory.turn.service = 100;
    ck_assert(next_turn() && vm->memory.turn.waits);
}
END_TEST

START_TEST(a_newcomer_starts_level_with_the_vm_that_has_had_least)
{
    in_a_turn();
    vms[0].memory.turn.service = 30;
    vms[1].memory.turn.service = 50;
    vms[2].memory.turn = (struct turn_memory){.service = 5};
    ck_assert(active());
    ck_assert_double_eq(vms[2].memory.turn.service, vms[0].memory.turn.service);
}
END_TEST

START_TEST(turns_end_once_and_within_seconds_when_all_fit)
{
    GIVEN(in_a_turn, plan.balance.limit_bytes = 20 * GIB, active());
    ck_assert(active() && !active());
    turns->switching = false;
    ck_assert(!active() && !turns->switching);
}
END_TEST

START_TEST(turns_that_did_not_pay_are_tried_again_after_half_an_hour)
{
    in_a_turn();
    plan.facts.move_ns_per_mib *= 100;
    turns->switch_ms = 100000;
    ck_assert(!active());
    ck_assert_uint_eq(turns->futile_until_ms - NOW_MS, 1800000);
}
END_TEST

UNIT_TESTS(turns, turns_wait_while_a_running_vm_may_yet_prove_to_need_less,
           nobody_is_paused_for_cache_that_a_free_guest_is_still_reading_again,
           a_switch_is_guessed_when_turns_start_unless_one_has_been_measured,
           a_turn_ends_on_time_or_for_a_max_pause_but_not_before_its_memory_has_had_some_use,
           a_short_max_pause_spares_no_vm_its_turn_to_wait,
           a_newcomer_starts_level_with_the_vm_that_has_had_least,
           slow_reads_of_single_pages_do_not_rule_turns_out_but_slow_writes_do,
           turns_end_once_and_within_seconds_when_all_fit,
           turns_that_did_not_pay_are_tried_again_after_half_an_hour)
