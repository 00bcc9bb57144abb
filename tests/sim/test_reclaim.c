/* Who gives, how much, and for which reason. */
#include "tests/sim/by_hand.h"

static void set_price(struct plan_vm *one, double price)
{
    one->take.frames = (struct lots){1, {{4 * GIB, 600000, price}}};
}

/* The host lacks 1 GiB, and each of two guests has 4 GiB idle. */
static void lacking(void)
{
    begin(2);
    plan.balance.capacity_bytes = plan.balance.limit_bytes = 15 * GIB;
    for (size_t i = 0; i < 2; i++) {
        vms[i].facts.use.known = true;
        vms[i].demand.working_set_bytes = 4 * GIB;
        vms[i].entitled_bytes = vms[i].memory.allowance_bytes = VM_BYTES;
        set_price(&vms[i], 0);
    }
}

static void lacking_on_a_node(void)
{
    lacking();
    plan.nodes[0] = plan.balance;
    plan.balance.capacity_bytes = plan.balance.limit_bytes = 32 * GIB;
    vms[0].facts.home = vms[1].facts.home = 1;
}

/* Both need 8 GiB and are entitled to 6. The first has only 4, and stalls. */
static void contended(void)
{
    begin(2);
    plan.balance.capacity_bytes = plan.balance.limit_bytes = plan.balance.resident_bytes = 12 * GIB;
    plan.balance.needed_bytes = 2 * VM_BYTES;
    set_condition(&plan.conditions, HOST_THRASHING, true);
    for (size_t i = 0; i < 2; i++) {
        vms[i].demand.working_set_bytes = VM_BYTES;
        vms[i].entitled_bytes = 6 * GIB;
    }
    vm->facts.resident_bytes = 4 * GIB;
    mark(vm, VM_STALLED);
}

static uint64_t gives(size_t i)
{
    return vms[i].take.bytes[TAKE_BY_PAGE_OUT];
}

static uint64_t taken(void)
{
    run_step(reclaim_update);
    return gives(0) + gives(1);
}

START_TEST(a_shortage_is_paid_unless_a_switch_of_turns_will)
{
    GIVEN(lacking, AS_IT_IS, taken() >= GIB && vm->take.reason == REASON_SHORT);
    GIVEN(lacking, plan.turns.switching = true, !taken());
    GIVEN(lacking_on_a_node, AS_IT_IS, taken() >= GIB && vm->take.home == 1);
    GIVEN(lacking_on_a_node, plan.nodes[0].state = HOST_CALM, !taken());
}
END_TEST

START_TEST(the_cheaper_gives_even_among_the_cheapest_and_then_the_one_with_fewer_shares)
{
    GIVEN(lacking, (set_price(&vms[0], 6e-9), set_price(&vms[1], 1.5e-9)), taken() && !gives(0));
    GIVEN(lacking, vm->policy.shares = 100000, taken() && !gives(0));
}
END_TEST

START_TEST(no_more_is_paged_out_than_swap_can_take_and_nothing_dear_for_the_whole_reserve)
{
    GIVEN(lacking, plan.facts.swap_free_bytes = 100 * MIB, taken() == 100 * MIB);

    lacking();
    set_price(&vms[0], 1e-3);
    set_price(&vms[1], 1e-3);
    plan.balance.budget_binds = true;
    plan.balance.limit_bytes += 512 * MIB;
    ck_assert_double_eq_tol(taken(), 512 * MIB, 32 * MIB);
}
END_TEST

START_TEST(a_scope_says_who_pays_for_whom_but_not_on_a_node)
{
    for (enum scope scope = SCOPE_PER_VM; scope <= SCOPE_PER_GROUP; scope++) {
        lacking();
        plan.policy.scope = scope;
        vms[0].group = vms[1].group = 0;
        vm->memory.allowance_bytes = 4 * GIB;
        vm->take.frames.count = 0;
        ck_assert_int_eq(taken() > 0, scope == SCOPE_PER_GROUP);
        GIVEN(lacking_on_a_node, plan.policy.scope = scope, taken());
    }
}
END_TEST

START_TEST(used_memory_is_taken_for_a_vm_that_stalls_below_its_share_if_that_can_help)
{
    GIVEN(contended, AS_IT_IS, taken() == 2 * GIB && vms[1].take.reason == REASON_OVER_SHARE);
    GIVEN(contended, plan.balance.budget_binds = true,
          taken() && vms[1].take.reason == REASON_BUDGET);
    GIVEN(contended, vm->conditions = 0, !taken());
    GIVEN(contended, vm->memory.turn.takes_turns = true, !taken());
    GIVEN(contended, set_condition(&plan.conditions, HOST_TURNS_FUTILE, true), !taken());
}
END_TEST

UNIT_TESTS(reclaim, a_shortage_is_paid_unless_a_switch_of_turns_will,
           the_cheaper_gives_even_among_the_cheapest_and_then_the_one_with_fewer_shares,
           no_more_is_paged_out_than_swap_can_take_and_nothing_dear_for_the_whole_reserve,
           a_scope_says_who_pays_for_whom_but_not_on_a_node,
           used_memory_is_taken_for_a_vm_that_stalls_below_its_share_if_that_can_help)
