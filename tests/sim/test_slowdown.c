/* What counts as a VM's slowdown, on facts that are written out by hand. */
#include "src/plan/steps.h"
#include "tests/unit/unit.h"

#define SIZE_BYTES (8 * GIB)

static struct plan plan;
static struct plan_vm vm;

/* In each second. */
struct pace {
    uint64_t stall_ms, fault_cpu_ms, read_wait_ms;
    uint64_t read_mib, refault_mib;
};

static void start(uint32_t vcpus)
{
    plan = (struct plan){.policy.window_ms = 30000, .step_ms = 1000};
    vm = (struct plan_vm){
        .demand.working_set_bytes = GIB,
        .facts = {.vcpus = vcpus,
                  .size_bytes = SIZE_BYTES,
                  .guest_bytes = SIZE_BYTES,
                  .guest = {.known = true, .from_agent = true, .free_bytes = GIB}},
    };
}

static void run(unsigned seconds, struct pace pace)
{
    for (; seconds; seconds--) {
        vm.facts.stall_us += pace.stall_ms * 1000;
        vm.facts.fault_cpu_us += pace.fault_cpu_ms * 1000;
        vm.facts.guest.read_wait_us += pace.read_wait_ms * 1000;
        vm.facts.guest.read_bytes += pace.read_mib * MIB;
        vm.facts.guest.refault_bytes += pace.refault_mib * MIB;
        plan.now_ms += plan.step_ms;
        symptoms_update(&plan, &vm);
        slowdown_update(&plan, &vm);
    }
}

#define ASSERT_SHARES(faults, rereads, pauses)                                                     \
    do {                                                                                           \
        ck_assert_double_eq_tol(vm.slowdown.shares[SLOWDOWN_FAULTS], faults, 0.005);               \
        ck_assert_double_eq_tol(vm.slowdown.shares[SLOWDOWN_REREADS], rereads, 0.005);             \
        ck_assert_double_eq_tol(vm.slowdown.shares[SLOWDOWN_PAUSES], pauses, 0.005);               \
    } while (0)

START_TEST(faults_cost_their_wait_and_their_part_of_the_vcpus)
{
    start(4);
    run(300, (struct pace){.stall_ms = 100, .fault_cpu_ms = 200});
    ASSERT_SHARES(0.15, 0, 0);
    run(300, (struct pace){0});
    ASSERT_SHARES(0, 0, 0);
    ck_assert_uint_eq(vm.slowdown.lost_us[SLOWDOWN_FAULTS], UINT64_C(299) * 150000);
}
END_TEST

START_TEST(only_ballasts_own_pauses_count)
{
    start(1);
    vm.facts.run = VM_PAUSED;
    run(300, (struct pace){0});
    ASSERT_SHARES(0, 0, 0);
    vm.facts.run = VM_SUSPENDED;
    vm.facts.pause_waits = true;
    run(300, (struct pace){0});
    ASSERT_SHARES(0, 0, 0);
    vm.facts.pause_waits = false;
    run(300, (struct pace){.stall_ms = 500});
    ASSERT_SHARES(0, 0, 1);
}
END_TEST

START_TEST(first_reads_under_a_cap_are_no_loss)
{
    start(2);
    run(10, (struct pace){.read_wait_ms = 600, .read_mib = 30});
    vm.cache_limit_bytes = GIB;
    run(300, (struct pace){.read_wait_ms = 800, .read_mib = 40, .refault_mib = 10});
    ASSERT_SHARES(0, 0.1, 0);
}
END_TEST

static void read_now_and_then(unsigned times, uint64_t mib)
{
    for (; times; times--) {
        run(1, (struct pace){.read_wait_ms = 200 * mib, .read_mib = mib});
        run(5, (struct pace){0});
    }
}

START_TEST(a_slow_readers_own_reads_are_no_loss_but_many_more_are)
{
    start(1);
    read_now_and_then(30, 1);
    vm.cache_limit_bytes = GIB;
    read_now_and_then(30, 1);
    ASSERT_SHARES(0, 0, 0);
    read_now_and_then(30, 5);
    ck_assert_double_gt(vm.slowdown.shares[SLOWDOWN_REREADS], 0.05);
}
END_TEST

START_TEST(a_burst_of_reading_before_a_cut_hides_no_loss_after_it)
{
    start(1);
    run(20, (struct pace){.read_wait_ms = 900, .read_mib = 100});
    run(30, (struct pace){0});
    vm.cache_limit_bytes = GIB;
    run(300, (struct pace){.read_wait_ms = 500, .read_mib = 10});
    ck_assert_double_gt(vm.slowdown.shares[SLOWDOWN_REREADS], 0.45);
}
END_TEST

START_TEST(a_guest_that_rereads_by_itself_is_charged_only_for_more)
{
    start(1);
    run(300, (struct pace){.read_wait_ms = 500, .read_mib = 10, .refault_mib = 10});
    ck_assert_uint_eq(vm.slowdown.lost_us[SLOWDOWN_REREADS], 0);
    vm.cache_limit_bytes = GIB;
    run(300, (struct pace){.read_wait_ms = 800, .read_mib = 16, .refault_mib = 16});
    ASSERT_SHARES(0, 0.6, 0); /* it works a fifth of its time, and used to work half */
}
END_TEST

START_TEST(rereading_counts_after_a_squeeze_until_the_guest_has_refilled)
{
    start(1);
    vm.cache_limit_bytes = GIB;
    run(10, (struct pace){0});
    vm.cache_limit_bytes = 0;
    run(3600, (struct pace){0});
    run(300, (struct pace){.read_wait_ms = 500, .read_mib = 64, .refault_mib = 64});
    ck_assert_uint_eq(vm.slowdown.lost_us[SLOWDOWN_REREADS], GIB / (64 * MIB) * 500000);
}
END_TEST

START_TEST(no_claim_loses_more_time_than_there_was)
{
    start(1);
    vm.cache_limit_bytes = GIB;
    run(300, (struct pace){.stall_ms = 300, .read_wait_ms = 1U << 30, .refault_mib = 1});
    ASSERT_SHARES(0.3, 0.7, 0);
    run(300, (struct pace){0});
    ASSERT_SHARES(0, 0, 0);
}
END_TEST

START_TEST(a_backlog_of_waits_is_believed_for_ten_seconds_and_not_across_a_silence)
{
    for (int silent = 0; silent < 2; silent++) {
        start(1);
        plan.step_ms = 0; /* as in the first round */
        run(1, (struct pace){0});
        plan.step_ms = 1000;
        run(1, (struct pace){0});
        vm.cache_limit_bytes = GIB;
        run(1, (struct pace){.read_wait_ms = 60000, .refault_mib = 1});
        vm.facts.guest.known = !silent;
        run(100, (struct pace){0});
        ck_assert_uint_eq(vm.slowdown.lost_us[SLOWDOWN_REREADS], silent ? 1000000 : 10000000);
    }
}
END_TEST

UNIT_TESTS(slowdown, faults_cost_their_wait_and_their_part_of_the_vcpus,
           only_ballasts_own_pauses_count, first_reads_under_a_cap_are_no_loss,
           a_slow_readers_own_reads_are_no_loss_but_many_more_are,
           a_burst_of_reading_before_a_cut_hides_no_loss_after_it,
           a_guest_that_rereads_by_itself_is_charged_only_for_more,
           rereading_counts_after_a_squeeze_until_the_guest_has_refilled,
           no_claim_loses_more_time_than_there_was,
           a_backlog_of_waits_is_believed_for_ten_seconds_and_not_across_a_silence)
