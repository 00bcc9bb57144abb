/* The state of the host and of its nodes, and what each VM is entitled to. */
#include "src/plan/leave.h"
#include "tests/sim/by_hand.h"

/* Two guests have 4 GiB each, need 3 and 1 of them, and could each grow by more than is left. */
static void overcommitted(void)
{
    begin(2);
    plan.facts.available_bytes = 2 * GIB;
    plan.stall.primed = true;
    for (size_t i = 0; i < 2; i++) {
        vms[i].facts.resident_bytes = 4 * GIB;
        vms[i].demand.confidence = 1;
        vms[i].demand.working_set_bytes = i ? GIB : 3 * GIB;
    }
}

/* Each is on a node of its own, and the first is bound to it. */
static void on_two_nodes(void)
{
    overcommitted();
    vms[0].facts.bound = true;
    for (uint32_t i = 0; i < 2; i++) {
        plan.facts.nodes[i] = (struct node_facts){8 * GIB, GIB};
        vms[i].facts.home = i + 1;
    }
}

static struct balance weighed(void)
{
    balance_update(&plan);
    return plan.balance;
}

static bool thrashes_by_a_stall(void)
{
    plan.facts.stall_us += 900000;
    weighed();
    return host_has(&plan, HOST_THRASHING);
}

static void shared(void)
{
    weighed();
    run_step(share_update);
}

START_TEST(no_room_is_kept_for_a_vm_that_cannot_grow)
{
    GIVEN(overcommitted, AS_IT_IS, weighed().headroom_bytes == 4 * GIB);
    GIVEN(overcommitted, (vms[0].facts.pinned = true, vms[1].facts.run = VM_PAUSED),
          weighed().state == HOST_CALM);
}
END_TEST

START_TEST(growth_is_foreseen_for_half_a_minute_however_long_the_window)
{
    overcommitted();
    plan.policy.window_ms = 600000;
    vm->memory.demand.change_bytes_per_s = 10 * MIB;
    ck_assert_uint_eq(weighed().trend_bytes, 300 * MIB);
}
END_TEST

START_TEST(the_worst_stall_sets_the_pressure_unless_it_has_another_cause)
{
    GIVEN(overcommitted, AS_IT_IS, weighed().pressure == 0.4);
    GIVEN(overcommitted, vm->demand.stall = 0.3, weighed().pressure == 1);
    GIVEN(overcommitted, AS_IT_IS, thrashes_by_a_stall());
    GIVEN(overcommitted, mark(vm, VM_AT_OWN_LIMIT), !thrashes_by_a_stall());
    GIVEN(overcommitted, plan.facts.no_swap = true, !thrashes_by_a_stall());
}
END_TEST

START_TEST(a_node_answers_only_for_the_vms_that_are_bound_to_it)
{
    GIVEN(on_two_nodes, weighed(), plan.nodes[0].needed_bytes == 3 * GIB);
    GIVEN(on_two_nodes, (plan.policy.reserve.bytes = 4 * GIB, weighed()),
          plan.nodes[0].state == HOST_SHORT && plan.nodes[1].state == HOST_CALM);
    GIVEN(on_two_nodes, (vms[1].facts.home = 1, plan.facts.available_bytes = 8 * GIB, shared()),
          vms[0].entitled_bytes == VM_BYTES && vms[1].entitled_bytes == VM_BYTES);
    GIVEN(on_two_nodes,
          (vms[1].facts.home = 1, plan.facts.available_bytes = 12 * GIB,
           plan.policy.reserve.bytes = 4 * GIB, shared()),
          vms[0].entitled_bytes < VM_BYTES && vms[1].entitled_bytes == VM_BYTES);
}
END_TEST

START_TEST(fit_counts_a_nodes_own_vms_and_all_of_the_hosts)
{
    GIVEN(on_two_nodes, weighed(), plan_fit(&plan, GIB, 1).needed_bytes == 3 * GIB);
    ck_assert_uint_eq(plan_fit(&plan, GIB, 0).needed_bytes, 4 * GIB);
}
END_TEST

START_TEST(a_vm_is_moved_sooner_from_a_host_that_thrashes_but_not_for_a_spike)
{
    GIVEN(overcommitted, plan.balance.shortage_ms = 10000, !leave_is_due(&plan));
    set_condition(&plan.conditions, HOST_THRASHING, true);
    ck_assert(leave_is_due(&plan));
    plan.balance.shortage_ms = 3000;
    ck_assert(!leave_is_due(&plan));
}
END_TEST

START_TEST(idle_memory_is_taxed)
{
    GIVEN(overcommitted, shared(), vms[0].entitled_bytes > vms[1].entitled_bytes + GIB);
    GIVEN(overcommitted, (plan.policy.idle_tax = 0, shared()),
          vms[0].entitled_bytes == vms[1].entitled_bytes);
}
END_TEST

START_TEST(an_allowance_starts_at_its_goal_and_moves_by_the_vms_size_in_two_minutes)
{
    GIVEN(overcommitted, (plan.policy.scope = SCOPE_PER_VM, shared()),
          vm->memory.allowance_bytes > 3 * GIB);
    vm->memory.allowance_bytes = GIB;
    shared();
    ck_assert_double_eq_tol(vm->memory.allowance_bytes, GIB + VM_BYTES / 120.0, MIB);
}
END_TEST

static void share_floors(struct plan *whole, struct scratch *scratch)
{
    share_group_floors(whole, scratch);
}

static uint64_t part_of_group_min(uint64_t min_bytes)
{
    begin(1);
    vm->group = 0;
    group.policy.min.bytes = min_bytes;
    run_step(share_floors);
    return vm->demand.group_min_bytes;
}

START_TEST(a_part_of_a_groups_min_moves_in_steps)
{
    ck_assert_uint_ge(part_of_group_min(3000 * MIB), 3000 * MIB);
    ck_assert_uint_eq(part_of_group_min(3000 * MIB), part_of_group_min(3100 * MIB));
}
END_TEST

UNIT_TESTS(balance, no_room_is_kept_for_a_vm_that_cannot_grow,
           growth_is_foreseen_for_half_a_minute_however_long_the_window,
           the_worst_stall_sets_the_pressure_unless_it_has_another_cause,
           a_node_answers_only_for_the_vms_that_are_bound_to_it,
           fit_counts_a_nodes_own_vms_and_all_of_the_hosts,
           a_vm_is_moved_sooner_from_a_host_that_thrashes_but_not_for_a_spike, idle_memory_is_taxed,
           an_allowance_starts_at_its_goal_and_moves_by_the_vms_size_in_two_minutes,
           a_part_of_a_groups_min_moves_in_steps)
