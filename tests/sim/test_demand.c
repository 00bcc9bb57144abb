/* A VM's working set and its floor. */
#include "tests/sim/by_hand.h"

static struct demand_memory *const memory = &vms[0].memory.demand;
static struct use_facts *const use = &vms[0].facts.use;

/* Half of it is cache. It uses 1 GiB of that, and 1 GiB of the rest. */
static void sampled(void)
{
    begin(1);
    vm->facts.guest.cache_bytes = 4 * GIB;
    *use = (struct use_facts){.known = true,
                              .age_count = 2,
                              .ages = {{0, GIB, GIB, 0.5, 0.5}, {600000, 0, 3 * GIB, -1, 0.01}}};
}

static void without_cache(void)
{
    sampled();
    vm->facts.guest.cache_bytes = 0;
}

static struct demand found(void)
{
    demand_update(&plan, vm);
    return vm->demand;
}

static uint64_t guests_need(void)
{
    return found().working_set_bytes - plan_overhead_bytes(VM_BYTES);
}

START_TEST(the_working_set_goes_by_ages_and_without_them_errs_high)
{
    GIVEN(sampled, AS_IT_IS, guests_need() == 2 * GIB && found().needed_cache_bytes == GIB);
    GIVEN(sampled, use->ages[0].clean_bytes = 3 * GIB, guests_need() == 4 * GIB);
    GIVEN(sampled, (use->known = vm->facts.guest.from_agent = false, use->kindless = true),
          guests_need() == 6 * GIB);
    GIVEN(sampled, vm->facts.guest.known = false, found().working_set_bytes == VM_BYTES);
    ck_assert(!vm->demand.spare_cache_bytes);
}
END_TEST

START_TEST(a_proven_need_for_cache_fades_after_twenty_windows)
{
    GIVEN(sampled, (memory->proven_cache_bytes = 2 * GIB, memory->proven_at_ms = ago(500)),
          found().needed_cache_bytes == 2 * GIB);
    memory->proven_at_ms = ago(700);
    ck_assert_uint_lt(found().needed_cache_bytes, 2 * GIB);
}
END_TEST

START_TEST(a_stream_that_misses_its_cache_must_show_itself_anew)
{
    sampled();
    mark(vm, VM_STREAMS);
    memory->streamed_bytes = 2 * VM_BYTES;
    vm->demand.distress = REASON_GUEST_REFAULTS;
    found();
    ck_assert(!memory->streamed_bytes);
}
END_TEST

START_TEST(what_a_stalled_vm_has_fetched_counts_until_its_ages_have_it)
{
    GIVEN(sampled, (mark(vm, VM_STALLED), memory->fetched_bytes = GIB), guests_need() == 3 * GIB);
    use->settled = true;
    ck_assert_uint_eq(guests_need(), 2 * GIB);
}
END_TEST

START_TEST(a_claim_is_cut_down_only_by_memory_that_lies_unused_in_swap)
{
    GIVEN(sampled, (memory->steady_ms = 60000, vm->facts.resident_bytes = GIB),
          guests_need() == 2 * GIB);
    vm->facts.swapped_bytes = GIB;
    ck_assert_uint_eq(found().working_set_bytes, GIB);
}
END_TEST

START_TEST(a_suspended_vm_keeps_its_working_set_and_a_limit_bounds_it)
{
    GIVEN(sampled, (vm->facts.run = VM_SUSPENDED, vm->demand.working_set_bytes = 5 * GIB),
          found().working_set_bytes == 5 * GIB);
    GIVEN(sampled, vm->facts.limit_bytes = vm->facts.resident_bytes = GIB,
          found().working_set_bytes == GIB);
}
END_TEST

START_TEST(what_may_not_be_taken_is_part_of_the_floor)
{
    GIVEN(sampled, AS_IT_IS, found().floor_bytes == plan_overhead_bytes(VM_BYTES));
    GIVEN(sampled, vm->facts.run = VM_PAUSED, found().floor_bytes == VM_BYTES);
    GIVEN(sampled, vm->facts.run = VM_BUSY, found().floor_bytes == VM_BYTES);
    GIVEN(sampled, vm->policy.swap = false, found().floor_bytes == 5 * GIB);
    GIVEN(sampled,
          (vm->policy.manage = false, vm->facts.resident_bytes = GIB, vm->policy.min.share = 1),
          found().floor_bytes == GIB);
}
END_TEST

START_TEST(the_next_mib_is_spare_memory_or_else_the_oldest_whose_reuse_was_counted)
{
    const double each_second = 256 * 60;

    GIVEN(sampled, AS_IT_IS, found().refaults_per_mib == 0);
    GIVEN(without_cache, vm->facts.guest.free_bytes = GIB, found().refaults_per_mib == 0);
    GIVEN(without_cache, AS_IT_IS, found().refaults_per_mib == each_second * 0.01);
    GIVEN(without_cache, use->ages[1].dirty_bytes = KIB,
          found().refaults_per_mib == each_second / 2);
    GIVEN(without_cache, use->ages[1].dirty_reuse_per_s = -1,
          found().refaults_per_mib == each_second / 2);
}
END_TEST

START_TEST(a_stall_of_half_the_time_doubles_the_average_access)
{
    ck_assert_double_eq(plan_access_time_ns(0), 100);
    ck_assert_double_eq(plan_access_time_ns(0.5), 200);
}
END_TEST

UNIT_TESTS(demand, the_working_set_goes_by_ages_and_without_them_errs_high,
           a_proven_need_for_cache_fades_after_twenty_windows,
           a_stream_that_misses_its_cache_must_show_itself_anew,
           what_a_stalled_vm_has_fetched_counts_until_its_ages_have_it,
           a_claim_is_cut_down_only_by_memory_that_lies_unused_in_swap,
           a_suspended_vm_keeps_its_working_set_and_a_limit_bounds_it,
           what_may_not_be_taken_is_part_of_the_floor,
           the_next_mib_is_spare_memory_or_else_the_oldest_whose_reuse_was_counted,
           a_stall_of_half_the_time_doubles_the_average_access)
