/* The cap's offer and its moves. */
#include "tests/sim/by_hand.h"

static struct cap_memory *const cap = &vms[0].memory.cap;

/* Half of it is cache that costs nothing to drop, and it hands back what it frees. */
static void cached(void)
{
    begin(1);
    vm->facts.reports_free = true;
    vm->facts.guest.cache_bytes = 4 * GIB;
    vm->take.cache = (struct lots){1, {{.bytes = 4 * GIB}}};
}

static void capped(void)
{
    cached();
    vm->cache_limit_bytes = 4 * GIB;
    *cap = (struct cap_memory){.set_at_ms = ago(60), .last_bytes = VM_BYTES, .setbacks = 3};
}

/* A cut has freed 1 GiB in the guest, which is still on its way to the host. */
static void cut(void)
{
    capped();
    vm->take.cache.count = 0;
    vm->demand.idle_free_bytes = GIB;
    cap->lowered_at_ms = ago(9);
    cap->fell_at_ms = ago(1);
    cap->judge_at_ms = NOW_MS + 1000;
}

static void disobedient(void)
{
    capped();
    vm->cache_limit_bytes = 2 * GIB;
    cap->lowered_at_ms = ago(5);
}

static void reading(void)
{
    cached();
    vm->memory.demand.reads.per_s = 100 * MIB;
}

static uint64_t offered(void)
{
    return offer_of(&cap_means, DEPTH_IDLE).bytes;
}

static struct action moved(uint64_t bytes)
{
    asked(TAKE_BY_CAP, bytes);
    cap_reader(&plan, vm);
    return vm->action;
}

START_TEST(cache_is_offered_down_to_the_floor_by_a_guest_that_obeys)
{
    GIVEN(cached, AS_IT_IS, offered() > 3 * GIB && !offer_of(&cap_means, DEPTH_USED).bytes);
    GIVEN(cached, vm->demand.floor_bytes = 7 * GIB, offered() == GIB);
    GIVEN(cached, vm->memory.balloon.phase = BALLOON_SETTLED, !offered());
    GIVEN(disobedient, AS_IT_IS, offered());
    GIVEN(disobedient, cap->lowered_at_ms = ago(60), !offered());
}
END_TEST

START_TEST(what_a_cut_freed_is_counted_on_only_while_it_keeps_coming)
{
    GIVEN(cut, AS_IT_IS, offered() == GIB);
    GIVEN(cut, cap->lowered_at_ms = ago(40), !offered());
    GIVEN(cut, cap->fell_at_ms = ago(8), !offered());
    GIVEN(cut, (cap->fell_at_ms = ago(8), cap->last_bytes += GIB, moved(0)), offered());
    GIVEN(cut, (cap->fell_at_ms = ago(8), vm->cache_limit_bytes = GIB, moved(0)), offered());
}
END_TEST

START_TEST(a_cut_waits_until_the_last_has_been_carried_out_and_has_done_no_harm)
{
    struct demand_memory *seen = &vm->memory.demand;

    GIVEN(cached, AS_IT_IS, moved(GIB).size_bytes == 4 * GIB - VM_BYTES / 16);
    GIVEN(cached, AS_IT_IS, !moved(MIB).kind);
    GIVEN(disobedient, AS_IT_IS, !moved(GIB).kind);
    GIVEN(cached, seen->heard_ms = 0, !moved(GIB).kind);
    GIVEN(cached, (seen->reread_bytes = GIB, seen->refaults.per_s = MIB), !moved(GIB).kind);
    GIVEN(cached, vm->action.kind = ACTION_DEFLATE, moved(GIB).kind == ACTION_DEFLATE);
}
END_TEST

START_TEST(refaults_that_were_dying_down_already_do_not_end_a_cap)
{
    GIVEN(cached, vm->memory.demand.refaults.per_s = 10 * MIB, moved(GIB).kind == ACTION_CAP);
    vm->action.kind = ACTION_NONE;
    vm->demand.distress = REASON_GUEST_REFAULTS;
    vm->memory.demand.refaults.per_s = 5 * MIB;
    ck_assert(!moved(0).kind);
    vm->memory.demand.refaults.per_s = 20 * MIB;
    ck_assert_int_eq(moved(0).kind, ACTION_UNCAP);
}
END_TEST

START_TEST(a_cut_is_not_judged_by_a_pause_or_by_a_release_and_is_tried_again_in_time)
{
    GIVEN(cut, (vm->facts.run = VM_PAUSED, moved(0)), cap->judge_at_ms == NOW_MS + 2000);
    ck_assert_uint_eq(cap->lowered_at_ms, ago(8));
    GIVEN(cut, (vm->demand.distress = REASON_GUEST_LOW, moved(0)), !cap->judge_at_ms);
    GIVEN(cached, (cap->barren_until_ms = NOW_MS + 1, moved(0)), !offered());
    GIVEN(cached, (cap->barren_until_ms = NOW_MS, moved(0)), offered());
}
END_TEST

START_TEST(a_reader_is_capped_only_where_it_has_no_room_to_grow)
{
    GIVEN(reading, AS_IT_IS, moved(0).reason == REASON_SHORT && vm->cache_limit_bytes == 4 * GIB);
    GIVEN(reading, plan.balance.state = HOST_CALM, !moved(0).kind);
    GIVEN(reading, plan.balance.capacity_bytes += GIB, !moved(0).kind);
    vm->take.group_room_bytes = 0;
    ck_assert_int_eq(moved(0).reason, REASON_GROUP_MAX);
    GIVEN(reading, vm->policy.cap_cache = false, !moved(0).kind);
    GIVEN(reading, cap->rest_until_ms = NOW_MS + 1, !moved(0).kind);
}
END_TEST

START_TEST(a_cap_ends_with_its_cause_and_never_unexplained)
{
    GIVEN(capped, AS_IT_IS, !moved(0).kind);
    GIVEN(capped, vm->memory.demand.quiet_ms = 30000,
          moved(0).reason == REASON_DONE_READING && !cap->setbacks);
    GIVEN(capped, vm->policy.cap_cache = false, moved(0).reason == REASON_POLICY);
    GIVEN(capped, (vm->policy.cap_cache = false, vm->action.kind = ACTION_PAGE_OUT, moved(0)),
          vm->cache_limit_bytes);
    GIVEN(capped, (vm->policy.cap_cache = false, vm->action.kind = ACTION_DEFLATE, moved(0)),
          !vm->cache_limit_bytes);
}
END_TEST

UNIT_TESTS(cap, cache_is_offered_down_to_the_floor_by_a_guest_that_obeys,
           what_a_cut_freed_is_counted_on_only_while_it_keeps_coming,
           a_cut_waits_until_the_last_has_been_carried_out_and_has_done_no_harm,
           refaults_that_were_dying_down_already_do_not_end_a_cap,
           a_cut_is_not_judged_by_a_pause_or_by_a_release_and_is_tried_again_in_time,
           a_reader_is_capped_only_where_it_has_no_room_to_grow,
           a_cap_ends_with_its_cause_and_never_unexplained)
