/*
 * One step of the planner at a time, on a state that is written out by hand. A test names a
 * situation, changes one thing in it, and says what must follow.
 */
#ifndef BALLAST_SIM_BY_HAND_H
#define BALLAST_SIM_BY_HAND_H

#include "src/plan/steps.h"
#include "tests/sim/world.h"
#include "tests/unit/unit.h"

#define VM_BYTES (8 * GIB)
#define NOW_MS   UINT64_C(1000000)

static struct plan plan;
static struct plan_group group;
static struct plan_vm vms[3];
static struct plan_vm *const vm = vms;

#define GIVEN(situation, change, outcome) (situation(), (void)(change), ck_assert(outcome))
#define AS_IT_IS                          0

/* Guests with agents and one vCPU, wholly resident, on a host that has exactly their memory. */
static inline void begin(size_t count)
{
    static struct plan_vm *list[] = {&vms[0], &vms[1], &vms[2]};
    uint64_t bytes = count * VM_BYTES;

    group = (struct plan_group){.policy.shares = 1000};
    plan = (struct plan){
        .policy = {.idle_tax = 0.75, .window_ms = 30000},
        .facts = {.total_bytes = bytes, .swap_free_bytes = 100 * GIB, .can_suspend = true},
        .vms = list,
        .vm_count = count,
        .groups = &group,
        .group_count = 1,
        .balance = {.state = HOST_SHORT,
                    .capacity_bytes = bytes,
                    .limit_bytes = bytes,
                    .resident_bytes = bytes},
        .now_ms = NOW_MS,
        .step_ms = 1000,
        .writable_bytes = UINT64_MAX,
    };
    for (size_t i = 0; i < count; i++)
        vms[i] = (struct plan_vm){
            .policy = default_policy(0),
            .facts = {.can_balloon = true,
                      .can_page = true,
                      .can_aim = true,
                      .size_bytes = VM_BYTES,
                      .guest_bytes = VM_BYTES,
                      .resident_bytes = VM_BYTES,
                      .guest = {.known = true, .from_agent = true, .can_cap = true}},
            .group = -1,
            .demand.full_bytes = VM_BYTES,
            .memory.demand.heard_ms = 60000,
            .take.group_room_bytes = UINT64_MAX,
            .turn_shares = 1000,
        };
}

static inline void run_step(void (*step)(struct plan *, struct scratch *))
{
    struct scratch scratch;
    ck_assert_int_eq(scratch_init(&scratch, &plan), 0);
    step(&plan, &scratch);
    scratch_free(&scratch);
}

static inline uint64_t ago(uint64_t seconds)
{
    return NOW_MS - 1000 * seconds;
}

static inline void mark(struct plan_vm *one, enum vm_condition condition)
{
    set_condition(&one->conditions, condition, true);
}

static inline struct lot offer_of(const struct means *means, enum depth depth)
{
    struct terms terms = {REASON_SHORT, depth, .price = 1, .part = 1, .device_part = 1};
    return means->offer(&plan, vm, &terms);
}

/* One round of a means that is asked for so much. Returns what the VM is to do. */
static inline struct action asked(enum means_kind kind, uint64_t bytes)
{
    vm->take.bytes[kind] = bytes;
    vm->take.reason = REASON_SHORT;
    if (plan_means[kind]->relieve)
        plan_means[kind]->relieve(&plan, vm);
    plan_means[kind]->step(&plan, vm);
    return vm->action;
}

#endif
