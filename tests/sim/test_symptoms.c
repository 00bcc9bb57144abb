/* How a guest shows that it lacks memory, or streams. */
#include "tests/sim/by_hand.h"

static struct demand_memory *const memory = &vms[0].memory.demand;
static struct guest_facts *const guest = &vms[0].facts.guest;

/* For ten seconds. Returns its distress. */
static enum reason reads(uint64_t mib_per_s, uint64_t again_mib_per_s)
{
    for (int second = 0; second < 10; second++) {
        guest->read_bytes += mib_per_s * MIB;
        guest->refault_bytes += again_mib_per_s * MIB;
        symptoms_update(&plan, vm);
    }
    return vm->demand.distress;
}

static enum reason shown(void)
{
    symptoms_update(&plan, vm);
    return vm->demand.distress;
}

static void well(void)
{
    begin(1);
    guest->cache_bytes = 4 * GIB;
    shown();
}

static void capped_stream(void)
{
    well();
    reads(100, 0);
    memory->streamed_bytes = 2 * VM_BYTES;
    reads(100, 0);
    vm->cache_limit_bytes = GIB;
}

START_TEST(silence_and_a_kill_are_distress)
{
    GIVEN(well, AS_IT_IS, !shown());
    GIVEN(well, guest->oom_kills++, shown() == REASON_GUEST_LOW);
    GIVEN(well, *guest = (struct guest_facts){0}, shown() == REASON_GUEST_SILENT);
    ck_assert_double_eq(memory->lost_bytes, 0);
}
END_TEST

START_TEST(waits_for_reclaim_are_distress_unless_a_moving_balloon_explains_them)
{
    struct balloon_memory *balloon = &vm->memory.balloon;

    GIVEN(well, guest->stall_us += 900000, shown() == REASON_GUEST_STALLS);
    GIVEN(well, (guest->stall_us += 900000, balloon->phase = BALLOON_INFLATING), !shown());
    GIVEN(well, (guest->stall_us += 900000, balloon->moved_at_ms = ago(2)), !shown());
}
END_TEST

START_TEST(a_stream_may_read_again_at_a_few_times_its_pace_and_ends_when_it_stops)
{
    GIVEN(capped_stream, AS_IT_IS, !reads(250, 250) && vm_has(vm, VM_STREAMS));
    GIVEN(capped_stream, AS_IT_IS, reads(600, 600) == REASON_GUEST_REFAULTS);
    GIVEN(capped_stream, (reads(0, 0), reads(0, 0), reads(0, 0)), !vm_has(vm, VM_STREAMS));
}
END_TEST

START_TEST(a_retrial_comes_only_for_reading_again_under_a_squeeze_and_never_stops_coming)
{
    GIVEN(capped_stream, reads(100, 100), memory->circling_ms);
    GIVEN(capped_stream, reads(100, 0), !memory->circling_ms);
    GIVEN(well, reads(100, 100), !memory->circling_ms);

    capped_stream();
    for (int retrial = 0; retrial < 10; retrial++) {
        memory->circling_ms = UINT64_C(24) * 3600 * 1000;
        shown();
        ck_assert(!memory->circling_ms);
    }
}
END_TEST

START_TEST(a_suspended_vm_does_not_stall)
{
    GIVEN(well, (vm->facts.stall_us += 900000, shown()), vm_has(vm, VM_STALLED));
    vm->facts.run = VM_SUSPENDED;
    vm->demand.working_set_bytes = GIB;
    shown();
    ck_assert(!vm_has(vm, VM_STALLED));
}
END_TEST

UNIT_TESTS(symptoms, silence_and_a_kill_are_distress,
           waits_for_reclaim_are_distress_unless_a_moving_balloon_explains_them,
           a_stream_may_read_again_at_a_few_times_its_pace_and_ends_when_it_stops,
           a_retrial_comes_only_for_reading_again_under_a_squeeze_and_never_stops_coming,
           a_suspended_vm_does_not_stall)
