/* The balloon's offer and its moves. */
#include "tests/sim/by_hand.h"

static struct balloon_memory *const balloon = &vms[0].memory.balloon;

static void half_free(void)
{
    begin(1);
    vm->facts.guest.free_bytes = vm->facts.guest.available_bytes = 4 * GIB;
    vm->demand.idle_free_bytes = 4 * GIB;
    balloon->last_guest_bytes = VM_BYTES;
}

static void reach_target(uint64_t bytes)
{
    balloon->target_bytes = balloon->last_guest_bytes = vm->facts.guest_bytes = bytes;
}

/* It has had 2 GiB for a minute, which the guest would refill. */
static void held(void)
{
    half_free();
    *balloon = (struct balloon_memory){
        .phase = BALLOON_SETTLED, .moved_at_ms = ago(60), .refills = true, .setbacks = 3};
    reach_target(6 * GIB);
}

/* It has just reached its target, and the host has gained nothing. */
static void inflated_in_vain(void)
{
    held();
    balloon->phase = BALLOON_INFLATING;
    balloon->refills = false;
    balloon->before_bytes = VM_BYTES;
    balloon->expected_bytes = 2 * GIB;
}

static void half_inflated(void)
{
    inflated_in_vain();
    balloon->target_bytes = 4 * GIB;
    balloon->anon_limit_bytes = GIB;
    balloon->moved_at_ms = ago(1);
}

/* It was let go five seconds ago, and the guest has taken all 2 GiB back. */
static void refilled(void)
{
    half_free();
    balloon->released_at_ms = ago(5);
    balloon->gained_bytes = 2 * GIB;
    balloon->after_bytes = 6 * GIB;
}

static uint64_t offered(bool pressing)
{
    return balloon_offer_bytes(&plan, vm, pressing);
}

static struct action moved(void)
{
    return asked(TAKE_BY_BALLOON, 0);
}

START_TEST(a_guest_that_suffers_or_disputes_its_size_offers_nothing)
{
    GIVEN(half_free, AS_IT_IS, offer_of(&balloon_means, DEPTH_IDLE).bytes > 3 * GIB);
    GIVEN(half_free, AS_IT_IS, !offer_of(&balloon_means, DEPTH_USED).bytes);
    GIVEN(half_free, vm->demand.distress = REASON_GUEST_SWAPS, !offered(true));
    GIVEN(half_free, vm->facts.guest.disputed = true, !offered(true));
    GIVEN(half_inflated, vm->facts.guest.available_bytes = 0, offered(true));
}
END_TEST

START_TEST(a_guest_that_allocates_keeps_enough_for_a_quarter_of_a_minute)
{
    half_free();
    uint64_t resting_bytes = offered(true);
    vm->memory.demand.allocations.per_s = 100 * MIB;
    ck_assert_uint_eq(resting_bytes - offered(true), 1500 * MIB);
}
END_TEST

START_TEST(a_rest_after_refaults_ends_if_the_guest_turns_out_to_stream)
{
    half_free();
    balloon->setback = REASON_GUEST_REFAULTS;
    balloon->rest_until_ms = NOW_MS + 1;
    ck_assert(!offered(true));
    mark(vm, VM_STREAMS);
    ck_assert(offered(true));
}
END_TEST

START_TEST(a_rest_doubles_with_each_setback_up_to_32_windows)
{
    uint32_t setbacks = 0;
    begin(1);
    for (unsigned i = 0; i < 10; i++)
        ck_assert_uint_eq(count_setback(&plan, &setbacks), UINT64_C(30000) << min_u64(i, 5));
    GIVEN(held, balloon->refills = false, moved().reason == REASON_GAINED && !balloon->setbacks);
}
END_TEST

START_TEST(a_balloon_is_held_only_under_pressure_and_where_an_agent_watches)
{
    GIVEN(half_free, balloon->refills = true, offered(true) && !offered(false));
    vm->facts.guest.from_agent = false;
    ck_assert(!offered(true));
}
END_TEST

START_TEST(a_step_takes_only_what_is_safe_and_counts_its_own_gain)
{
    GIVEN(held, AS_IT_IS, asked(TAKE_BY_BALLOON, GIB).target_bytes == 5 * GIB);
    GIVEN(held, vm->facts.guest.available_bytes = 0, !asked(TAKE_BY_BALLOON, GIB).kind);
    GIVEN(refilled, AS_IT_IS, asked(TAKE_BY_BALLOON, GIB).kind && !balloon->gained_bytes);
}
END_TEST

START_TEST(an_inflation_ends_if_the_guest_allocates_but_not_for_standing_still)
{
    GIVEN(half_inflated, AS_IT_IS, !moved().kind);
    GIVEN(half_inflated, vm->facts.guest.anon_bytes = 2 * GIB, moved().reason == REASON_GUEST_LOW);
    GIVEN(half_inflated, balloon->moved_at_ms = ago(60), moved().reason == REASON_STUCK);
    GIVEN(half_inflated, (balloon->moved_at_ms = ago(60), vm->facts.run = VM_PAUSED),
          !moved().kind);
    vm->facts.run = VM_RUNNING;
    ck_assert(!moved().kind);
}
END_TEST

START_TEST(no_gain_counts_against_a_balloon_unless_something_explains_it)
{
    GIVEN(inflated_in_vain, AS_IT_IS, moved().reason == REASON_BARREN);
    GIVEN(inflated_in_vain, balloon->refills = true, !moved().kind);
    GIVEN(inflated_in_vain, (vm->facts.guest.windows = true, reach_target(7 * GIB)),
          moved().reason != REASON_BARREN);
}
END_TEST

START_TEST(a_held_balloon_gives_back_what_the_host_has_room_for)
{
    uint64_t *capacity_bytes = &plan.balance.capacity_bytes;

    GIVEN(held, AS_IT_IS, !moved().kind);
    GIVEN(held, *capacity_bytes += 2200 * MIB, moved().target_bytes == 7 * GIB);
    GIVEN(held, *capacity_bytes += 3 * GIB, moved().target_bytes == VM_BYTES);
    GIVEN(held, (*capacity_bytes += 3 * GIB, plan.policy.window_ms = 600000), moved().kind);
    GIVEN(held, (*capacity_bytes += 3 * GIB, balloon->moved_at_ms = ago(5)), !moved().kind);
    GIVEN(held, plan.balance.state = HOST_CALM, moved().target_bytes == VM_BYTES);
}
END_TEST

START_TEST(a_balloon_goes_when_the_policy_or_the_guests_size_no_longer_allows_it)
{
    GIVEN(held, vm->policy.balloon = false, moved().reason == REASON_POLICY);
    GIVEN(held, vm->policy.min.bytes = 7 * GIB, moved().reason == REASON_POLICY);
    GIVEN(held, vm->facts.size_bytes = 6 * GIB, moved().reason == REASON_POLICY);
    GIVEN(held, vm->facts.guest.disputed = true, moved().reason == REASON_STUCK);
    GIVEN(held, (vm->facts.guest.disputed = true, balloon->moved_at_ms = ago(1)), !moved().kind);
}
END_TEST

START_TEST(a_balloon_waits_while_its_vm_has_another_action)
{
    held();
    vm->action.kind = ACTION_SUSPEND;
    vm->policy.balloon = balloon->refills = false;
    ck_assert_int_eq(asked(TAKE_BY_BALLOON, GIB).kind, ACTION_SUSPEND);
}
END_TEST

START_TEST(a_guest_refills_if_it_soon_takes_half_back_and_that_is_forgotten_in_time)
{
    GIVEN(refilled, moved(), balloon->refills);
    balloon->released_at_ms = ago(400);
    moved();
    ck_assert(!balloon->refills);
    GIVEN(refilled, (balloon->released_at_ms = ago(60), moved()), !balloon->refills);
    GIVEN(refilled, (balloon->after_bytes = 7500 * MIB, moved()), !balloon->refills);
    GIVEN(refilled, (balloon->setback = REASON_GUEST_LOW, moved()), !balloon->refills);
}
END_TEST

UNIT_TESTS(balloon, a_guest_that_suffers_or_disputes_its_size_offers_nothing,
           a_guest_that_allocates_keeps_enough_for_a_quarter_of_a_minute,
           a_rest_after_refaults_ends_if_the_guest_turns_out_to_stream,
           a_rest_doubles_with_each_setback_up_to_32_windows,
           a_balloon_is_held_only_under_pressure_and_where_an_agent_watches,
           a_step_takes_only_what_is_safe_and_counts_its_own_gain,
           an_inflation_ends_if_the_guest_allocates_but_not_for_standing_still,
           no_gain_counts_against_a_balloon_unless_something_explains_it,
           a_held_balloon_gives_back_what_the_host_has_room_for,
           a_balloon_goes_when_the_policy_or_the_guests_size_no_longer_allows_it,
           a_balloon_waits_while_its_vm_has_another_action,
           a_guest_refills_if_it_soon_takes_half_back_and_that_is_forgotten_in_time)
