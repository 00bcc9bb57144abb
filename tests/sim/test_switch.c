/* The pauses and the paging that bring a turn about. */
#include "tests/sim/by_hand.h"

static struct plan_vm *const waiter = &vms[0];
static struct plan_vm *const runner = &vms[1];

/* Both need 6 GiB of the host's 8. The waiter has just been paused, and the runner lacks 4 GiB. */
static void paused(void)
{
    begin(2);
    plan.balance.capacity_bytes = plan.balance.limit_bytes = 8 * GIB;
    waiter->demand.working_set_bytes = runner->demand.working_set_bytes = 6 * GIB;
    waiter->facts.run = VM_SUSPENDED;
    waiter->facts.resident_bytes = 6 * GIB;
    waiter->memory.turn = (struct turn_memory){
        .takes_turns = true, .waits = true, .paused_at_ms = ago(1), .evicted_at_bytes = UINT64_MAX};
    runner->facts.resident_bytes = 2 * GIB;
    runner->facts.swapped_bytes = 4 * GIB;
    runner->memory.turn.takes_turns = true;
    mark(runner, VM_STALLED);
}

static void with_room(void)
{
    paused();
    plan.balance.capacity_bytes = plan.balance.limit_bytes = 16 * GIB;
}

static void short_on_a_node(void)
{
    with_room();
    waiter->facts.home = runner->facts.home = 1;
    plan.nodes[0] =
        (struct balance){.state = HOST_SHORT, .capacity_bytes = 8 * GIB, .limit_bytes = 8 * GIB};
}

/* All has been done, 20 s after the switch began. */
static void done(void)
{
    with_room();
    plan.turns =
        (struct turns_memory){.switching = true, .began_at_ms = ago(20), .switch_ms = 1000};
}

static void update(struct plan *whole, struct scratch *scratch)
{
    switch_update(whole, scratch);
}

static struct action move_of(const struct plan_vm *one)
{
    run_step(update);
    return one->action;
}

START_TEST(a_waiter_gives_what_the_runners_lack_and_one_eviction_shows_before_the_next)
{
    GIVEN(paused, AS_IT_IS, move_of(waiter).size_bytes == 4 * GIB);
    GIVEN(paused, runner->facts.run = VM_PAUSED, !move_of(waiter).kind);
    GIVEN(paused, plan.writable_bytes = 4 * MIB, !move_of(waiter).kind);

    for (int evicted = 0; evicted < 2; evicted++) {
        paused();
        waiter->memory.turn.evicted_at_bytes = evicted ? 7 * GIB : UINT64_MAX;
        waiter->facts.paging = true;
        ck_assert(!move_of(waiter).kind);
        waiter->facts.paging = false;
        ck_assert_int_eq(move_of(waiter).kind, evicted ? ACTION_NONE : ACTION_EVICT);
    }
}
END_TEST

START_TEST(a_vm_that_is_to_run_is_not_evicted_and_resumes_at_once_if_it_has_its_memory)
{
    GIVEN(paused, waiter->memory.turn.waits = false, move_of(waiter).kind == ACTION_RESUME);
    GIVEN(paused, (waiter->policy.suspend = false, waiter->facts.evicted_bytes = GIB),
          move_of(waiter).reason == REASON_POLICY);
}
END_TEST

START_TEST(a_runner_that_stalls_gets_its_memory_in_bulk_once_there_is_room)
{
    GIVEN(with_room, AS_IT_IS, move_of(runner).size_bytes == 4 * GIB);
    runner->action.kind = ACTION_NONE;
    ck_assert(!move_of(runner).kind);
    GIVEN(with_room, runner->conditions = 0, !move_of(runner).kind);
    GIVEN(short_on_a_node, AS_IT_IS, !move_of(runner).kind && waiter->action.kind == ACTION_EVICT);
    GIVEN(short_on_a_node, plan.nodes[0].state = HOST_CALM, !move_of(waiter).kind);
}
END_TEST

START_TEST(a_switch_is_timed_whole_only_if_it_paged_memory_in)
{
    GIVEN(done, (plan.turns.moved = true, move_of(runner)), plan.turns.switch_ms == 20000);
    GIVEN(done, (plan.turns.first = true, move_of(runner)), plan.turns.switch_ms == 40000);
    GIVEN(done, move_of(runner), plan.turns.switch_ms == 1000 && !plan.turns.switching);
}
END_TEST

UNIT_TESTS(switch, a_waiter_gives_what_the_runners_lack_and_one_eviction_shows_before_the_next,
           a_vm_that_is_to_run_is_not_evicted_and_resumes_at_once_if_it_has_its_memory,
           a_runner_that_stalls_gets_its_memory_in_bulk_once_there_is_room,
           a_switch_is_timed_whole_only_if_it_paged_memory_in)
