/* The latencies that a VM is measured to have, and the prices that follow from them. */
#include "tests/sim/by_hand.h"

static struct price_memory *const price = &vms[0].memory.price;
static struct demand_memory *const seen = &vms[0].memory.demand;
static struct use_age *const age = vms[0].facts.use.ages;

/* 1 GiB of it has been idle for a minute, and no use of that has been counted. */
static void idle(void)
{
    begin(1);
    vm->facts.use = (struct use_facts){.known = true, .age_count = 1, .ages = {{60000, 0, GIB}}};
}

static struct lot frames(void)
{
    vm->take.frames.count = vm->take.cache.count = 0;
    price_update(&plan, vm);
    return price_lot(&vm->take.frames, 1, 0);
}

static double after_fetching(uint64_t pages, uint64_t page_us)
{
    seen->swap_in.rise = pages * 4 * KIB;
    seen->stall.rise = pages * page_us;
    frames();
    return price->fault.page_us;
}

static double after_reading(uint64_t pages, uint64_t again_pages, uint64_t wait_us)
{
    seen->reads.rise = pages * 4 * KIB;
    seen->refaults.rise = again_pages * 4 * KIB;
    vm->memory.slowdown.read_wait.rise = wait_us;
    frames();
    return price->read.page_us;
}

START_TEST(the_first_mib_from_swap_weighs_as_much_as_the_guess_and_old_ones_fade)
{
    GIVEN(idle, AS_IT_IS, after_fetching(256, 300) == 200);
    GIVEN(idle, after_fetching(1 << 20, 100), after_fetching(1 << 16, 300) == 200);
}
END_TEST

START_TEST(a_disks_latency_is_learnt_only_from_reads_of_what_was_dropped)
{
    GIVEN(idle, AS_IT_IS, after_reading(256, 256, 192000) == 500);
    GIVEN(idle, AS_IT_IS, after_reading(256, 0, 192000) == 250);
    GIVEN(idle, AS_IT_IS, after_reading(0, 256, 192000) == 250);
}
END_TEST

START_TEST(a_burst_of_misses_is_remembered_for_minutes)
{
    GIVEN(idle, (seen->refaults.per_s = 1e6, frames()), price->missed_bytes_per_s == 1e6);
    seen->refaults.per_s = 0;
    for (int second = 0; second < 300; second++)
        frames();
    ck_assert_double_eq_tol(price->missed_bytes_per_s, 0.4e6, 0.1e6);
}
END_TEST

START_TEST(a_frame_that_was_never_seen_used_is_cheap_but_not_free_and_cheaper_compressed)
{
    idle();
    double unused = frames().price;
    GIVEN(idle, vm->facts.packing = 0.5, frames().price < unused / 2);
    GIVEN(idle, age->dirty_reuse_per_s = -1, frames().price > 50 * unused);
    ck_assert_double_lt(frames().price, 100 * unused);
}
END_TEST

START_TEST(an_empty_age_and_a_vm_that_stands_still_make_no_lot)
{
    GIVEN(idle, (vm->facts.use.age_count = 2, age[1] = age[0], age[0] = (struct use_age){0}),
          frames().idle_ms == 60000);
    GIVEN(idle, vm->facts.run = VM_PAUSED, !frames().bytes);
}
END_TEST

START_TEST(a_streams_cache_goes_in_large_steps)
{
    GIVEN(idle, vm->facts.guest.cache_bytes = 6 * GIB, price_cache_step_bytes(vm) == VM_BYTES / 16);
    mark(vm, VM_STREAMS);
    ck_assert_uint_eq(price_cache_step_bytes(vm), VM_BYTES / 2);
}
END_TEST

UNIT_TESTS(lots, the_first_mib_from_swap_weighs_as_much_as_the_guess_and_old_ones_fade,
           a_disks_latency_is_learnt_only_from_reads_of_what_was_dropped,
           a_burst_of_misses_is_remembered_for_minutes,
           a_frame_that_was_never_seen_used_is_cheap_but_not_free_and_cheaper_compressed,
           an_empty_age_and_a_vm_that_stands_still_make_no_lot, a_streams_cache_goes_in_large_steps)
