/* What may be paged out, and where it goes. */
#include "tests/sim/by_hand.h"

/* It needs half of its memory, and is entitled to that. The rest has been idle for ten minutes. */
static void half_idle(void)
{
    begin(1);
    vm->facts.use =
        (struct use_facts){.known = true, .age_count = 1, .ages = {{600000, 0, 4 * GIB}}};
    vm->take.frames = (struct lots){1, {{4 * GIB, 600000, 0}}};
    vm->entitled_bytes = vm->demand.working_set_bytes = 4 * GIB;
}

static uint64_t idle_offer(void)
{
    return offer_of(&page_out_means, DEPTH_IDLE).bytes;
}

static uint64_t used_offer(void)
{
    return offer_of(&page_out_means, DEPTH_USED).bytes;
}

START_TEST(frames_go_as_idle_only_where_their_ages_can_be_trusted)
{
    GIVEN(half_idle, AS_IT_IS, idle_offer() == 4 * GIB);
    GIVEN(half_idle, vm->take.frames.lots[0].bytes = 4 * MIB, !idle_offer());
    GIVEN(half_idle, vm->facts.can_aim = false, !idle_offer());
    GIVEN(half_idle, vm->facts.use.known = false, !idle_offer());
    GIVEN(half_idle, mark(vm, VM_STALLED), !idle_offer());
    GIVEN(half_idle, (mark(vm, VM_STALLED), vm->facts.use.settled = true), idle_offer());
    GIVEN(half_idle, vm->memory.demand.reads.per_s = 100 * MIB, idle_offer());
    vm->facts.use.kindless = true;
    ck_assert(!idle_offer());
}
END_TEST

START_TEST(free_frames_go_without_a_balloon_and_take_no_used_ones_along)
{
    half_idle();
    vm->take.frames.count = 0;
    vm->demand.idle_free_bytes = GIB;
    ck_assert(!idle_offer());
    vm->facts.can_balloon = false;
    ck_assert_uint_eq(idle_offer(), GIB);
    ck_assert_uint_eq(offer_of(&page_out_means, DEPTH_IDLE).idle_ms, plan.policy.window_ms);
}
END_TEST

START_TEST(used_memory_is_left_to_turns_and_to_a_first_report)
{
    GIVEN(half_idle, AS_IT_IS, used_offer() == 4 * GIB);
    GIVEN(half_idle, vm->memory.turn.takes_turns = true, !used_offer());
    GIVEN(half_idle, vm->facts.guest.known = false, !used_offer());
    vm->memory.demand.steady_ms = 10000;
    ck_assert(used_offer());
}
END_TEST

static void just_deflated(void)
{
    half_idle();
    vm->facts.use.kindless = true;
    vm->memory.balloon.released_at_ms = ago(2);
}

static bool paged(void)
{
    return asked(TAKE_BY_PAGE_OUT, GIB).kind == ACTION_PAGE_OUT;
}

START_TEST(what_may_be_cache_waits_out_the_short_rest_of_a_balloon)
{
    GIVEN(just_deflated, AS_IT_IS, !paged());
    GIVEN(just_deflated, vm->memory.balloon.released_at_ms = ago(3), paged());
    GIVEN(just_deflated, plan_withdraw(&plan, vm, ACTION_BALLOON), paged());
    GIVEN(just_deflated, vm->memory.balloon.setback = REASON_STUCK, paged());
    GIVEN(just_deflated, vm->facts.use.kindless = false, paged());
}
END_TEST

START_TEST(a_page_out_keeps_to_what_is_left_of_the_days_writes)
{
    GIVEN(half_idle, plan.writable_bytes = 0, !idle_offer());
    GIVEN(half_idle, plan.writable_bytes = GIB, asked(TAKE_BY_PAGE_OUT, 2 * GIB).size_bytes == GIB);
    GIVEN(half_idle, plan.writable_bytes = 4 * MIB, !asked(TAKE_BY_PAGE_OUT, GIB).kind);
}
END_TEST

static bool counts_as_written(enum action_kind kind, bool compress)
{
    host_count_writes(&plan, &(struct action){kind, .size_bytes = GIB, .compress = compress});
    return plan.writable_bytes < UINT64_MAX;
}

START_TEST(only_what_goes_to_a_device_counts_as_written)
{
    GIVEN(half_idle, AS_IT_IS, counts_as_written(ACTION_EVICT, false));
    GIVEN(half_idle, AS_IT_IS, !counts_as_written(ACTION_BALLOON, false));
    GIVEN(half_idle, AS_IT_IS, !counts_as_written(ACTION_PAGE_OUT, true));
    GIVEN(half_idle, plan.facts.swap_in_ram = true, !counts_as_written(ACTION_EVICT, false));
}
END_TEST

START_TEST(frames_that_cannot_be_chosen_are_compressed_however_cold_some_are)
{
    GIVEN(half_idle, vm->facts.packing = 0.5, !asked(TAKE_BY_PAGE_OUT, GIB).compress);
    GIVEN(half_idle, (vm->facts.packing = 0.5, vm->facts.can_aim = false),
          asked(TAKE_BY_PAGE_OUT, GIB).compress);
}
END_TEST

UNIT_TESTS(page_out, what_may_be_cache_waits_out_the_short_rest_of_a_balloon,
           frames_go_as_idle_only_where_their_ages_can_be_trusted,
           free_frames_go_without_a_balloon_and_take_no_used_ones_along,
           used_memory_is_left_to_turns_and_to_a_first_report,
           a_page_out_keeps_to_what_is_left_of_the_days_writes,
           only_what_goes_to_a_device_counts_as_written,
           frames_that_cannot_be_chosen_are_compressed_however_cold_some_are)
