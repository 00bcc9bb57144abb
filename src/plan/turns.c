/*
 * Load control: who runs when the working sets do not fit.
 *
 * Only VMs that need more than they are entitled to take turns, since the others are not the cause.
 * They share what the others leave. For each turn they are ranked by running time received per
 * share, and as many as fit are run in that order. A VM that is bound to a NUMA node must fit that
 * too, and so only that node's VMs wait for it.
 */
#include "src/plan/steps.h"

#include <stdlib.h>

/* A turn is this many switches long, so that switching takes at most a fifth of it. */
#define SWITCHES_PER_TURN 6

/* Ballast takes its measure of a VM over a window, so a turn is never shorter than one. */
#define LEAST_TURN_WINDOWS 1

/* Overload must last this part of a window to count, which lets a spike pass. */
#define PATIENCE_DIVISOR 2

/* How many times longer it must last while there is hope; see patience_ms(). */
#define HOPING_PATIENCE   4
#define AWAITING_PATIENCE 16

/* Working sets are estimates, so "fits again" must hold for this long. */
#define FITTING_MS 3000

/* After turns that did not pay, the next try waits this many max_pauses, and then twice as many. */
#define FUTILE_PAUSES 15

/* A first guess at a switch comes from a thrashing device, and may be this many times too high. */
#define GUESS_ERROR 2

/* What stays resident of a VM that waits: QEMU, and whatever compression does not save. */
static uint64_t residue_bytes(const struct plan_vm *vm)
{
    uint64_t guest_bytes = sub_sat(vm_need_bytes(vm), vm->demand.overhead_bytes);
    return vm_need_bytes(vm) - (uint64_t)((double)guest_bytes * vm_page_gain(vm));
}

static uint64_t run_bytes(const struct plan_vm *vm)
{
    return vm_need_bytes(vm) - residue_bytes(vm);
}

/* Memory on the host, and then on each node. */
struct room {
    uint64_t bytes[1 + MOST_NODES];
};

static uint64_t room_for(const struct room *room, const struct plan_vm *vm)
{
    return min_u64(room->bytes[0], room->bytes[vm_bound_home(vm)]);
}

static void room_take(struct room *room, const struct plan_vm *vm, uint64_t bytes)
{
    uint32_t home = vm_bound_home(vm);
    room->bytes[0] = sub_sat(room->bytes[0], bytes);
    room->bytes[home] = sub_sat(room->bytes[home], home ? bytes : 0);
}

/* Takes what the VM needs to run, if that is there. */
static bool room_admit(struct room *room, const struct plan_vm *vm)
{
    bool fits = run_bytes(vm) <= room_for(room, vm);
    room_take(room, vm, fits * run_bytes(vm));
    return fits;
}

/* By how much these VMs, or only their runners, exceed the room and this share more. */
static uint64_t room_excess_bytes(const struct room *room, struct vm_list vms, bool only_runners,
                                  double leeway)
{
    struct room used = {0};
    uint64_t over_bytes[2] = {0}; /* on the host, and on the nodes together */

    for (size_t i = 0; i < vms.count; i++) {
        uint64_t bytes = only_runners && vms.vms[i]->memory.turn.waits ? 0 : run_bytes(vms.vms[i]);
        used.bytes[0] += bytes;
        used.bytes[vm_bound_home(vms.vms[i])] += vm_bound_home(vms.vms[i]) ? bytes : 0;
    }
    for (uint32_t home = 0; home <= MOST_NODES; home++)
        over_bytes[home > 0] += sub_sat(
            used.bytes[home], room->bytes[home] + (uint64_t)(leeway * (double)room->bytes[home]));
    return max_u64(over_bytes[0], over_bytes[1]);
}

/* Lists the VMs that should take turns, and returns the memory that they have to run in. */
static struct room find_takers(struct plan *plan, struct vm_list *takers)
{
    struct room room;
    size_t count = 0;

    for (uint32_t home = 0; home <= MOST_NODES; home++)
        room.bytes[home] = home_balance(plan, home)->limit_bytes;
    for (size_t i = 0; i < plan->vm_count; i++) {
        struct plan_vm *vm = plan->vms[i];
        /* Entitlements move with the estimates: one that is in stays in until it is well clear. */
        uint64_t need_bytes = vm_need_bytes(vm);
        uint64_t doubt_bytes = vm->memory.turn.takes_turns ? need_bytes / 8 : 0;
        bool over =
            need_bytes > vm->demand.floor_bytes && need_bytes + doubt_bytes > vm->entitled_bytes;
        if (over && vm_pausable(plan, vm)) {
            takers->vms[count++] = vm;
            room_take(&room, vm, residue_bytes(vm));
        } else {
            /* Nobody is paused for idle memory that the kernel can swap out, floor or not. */
            uint64_t used_bytes = vm->facts.can_page ? vm->demand.working_set_bytes : need_bytes;
            room_take(&room, vm, min_u64(used_bytes, vm->entitled_bytes));
        }
        /* A VM that has told nothing is counted whole, which proves nothing unless it stalls. */
        set_condition(&vm->conditions, VM_TOO_BIG,
                      vm->demand.working_set_bytes > plan->balance.limit_bytes &&
                          (vm->demand.confidence > 0 || vm_has(vm, VM_STALLED)));
    }

    /* No pause helps a VM that would not fit alone. It lives on its entitlement. */
    const struct room alone = room;
    takers->count = 0;
    for (size_t i = 0; i < count; i++) {
        struct plan_vm *vm = takers->vms[i];
        uint64_t alone_bytes = room_for(&alone, vm);
        if (run_bytes(vm) <= alone_bytes) {
            takers->vms[takers->count++] = vm;
        } else {
            /* Within the error of an estimate, there is nothing to report. */
            set_condition(&vm->conditions, VM_TOO_BIG,
                          run_bytes(vm) > alone_bytes + alone_bytes / 8);
            room_take(&room, vm, sub_sat(vm->entitled_bytes, residue_bytes(vm)));
        }
    }
    return room;
}

/* Drops those whom the room cannot hold even alone; returns by how much the rest overfill it. */
static uint64_t excess_bytes(struct vm_list *takers, const struct room *room)
{
    size_t count = 0;
    for (size_t i = 0; i < takers->count; i++)
        if (run_bytes(takers->vms[i]) <= room_for(room, takers->vms[i]))
            takers->vms[count++] = takers->vms[i];
    takers->count = count;
    return room_excess_bytes(room, *takers, false, 0);
}

/*
 * What may prove cold of a working set: half of the frames without an age, and what huge pages
 * hide. Until the ages cover a window, it is an estimate's error at least, and also what has been
 * idle all along, unless the VM crawls. Before the host's first verdict, it is half.
 */
static uint64_t maybe_cold_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    const struct use_facts *use = &vm->facts.use;
    uint64_t ageless_bytes = use->known * (use->fixed_bytes / 2 + use->hidden_bytes);
    double well = greater(1 - vm->demand.stall / (2 * THRASHING_STALL), 0);

    if (use->awaited)
        return vm->demand.working_set_bytes / 2;
    if (use->known && use->watched_ms >= plan->policy.window_ms)
        return ageless_bytes;
    return (uint64_t)(well * (double)demand_idle_bytes(vm, use->watched_ms / 2, true, true)) +
           max_u64(ageless_bytes, vm->demand.working_set_bytes / 8);
}

/*
 * Hope that the excess may yet go away without a pause puts the turns off, but not for ever. The
 * host's first verdict gets longest, since its rounds come only as fast as their CPU limit allows.
 */
static uint64_t patience_ms(const struct plan *plan, uint64_t over_bytes)
{
    uint64_t ms = plan->policy.window_ms / PATIENCE_DIVISOR;
    uint64_t bytes = 0;
    bool awaited = false;

    for (size_t i = 0; i < plan->vm_count; i++) {
        const struct plan_vm *vm = plan->vms[i];
        if (vm->facts.run != VM_RUNNING)
            continue;
        bytes += balloon_offer_bytes(plan, vm, true) + maybe_cold_bytes(plan, vm);
        awaited |= vm->facts.use.awaited;
    }
    return bytes > over_bytes ? ms * (awaited ? AWAITING_PATIENCE : HOPING_PATIENCE) : ms;
}

/*
 * Cache that a guest still reads again though nothing holds it back. Either that ends, and the
 * cache counts, or the guest thrashes at its full size, which no pause would help.
 */
static uint64_t unsettled_bytes(const struct plan *plan)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < plan->vm_count; i++) {
        const struct plan_vm *vm = plan->vms[i];
        if (vm->facts.run == VM_RUNNING && !vm_squeezed(vm) &&
            vm->demand.distress == REASON_GUEST_REFAULTS)
            bytes += min_u64(vm->memory.demand.proven_cache_bytes, vm->demand.working_set_bytes);
    }
    return bytes;
}

static void enrol(struct plan *plan, struct vm_list takers)
{
    double least_service = -1;
    for (size_t i = 0; i < takers.count; i++) {
        const struct turn_memory *turn = &takers.vms[i]->memory.turn;
        if (turn->takes_turns && (least_service < 0 || turn->service < least_service))
            least_service = turn->service;
    }
    for (size_t i = 0; i < takers.count; i++) {
        struct turn_memory *turn = &takers.vms[i]->memory.turn;
        if (!turn->takes_turns)
            turn->service = least_service < 0 ? 0 : least_service;
    }
    for (size_t i = 0; i < plan->vm_count; i++)
        plan->vms[i]->memory.turn.takes_turns = false;
    for (size_t i = 0; i < takers.count; i++)
        takers.vms[i]->memory.turn.takes_turns = true;
    for (size_t i = 0; i < plan->vm_count; i++)
        plan->vms[i]->memory.turn.waits &= plan->vms[i]->memory.turn.takes_turns;
}

/* The time until it must run, allowing for the switch. One that runs has a whole pause left. */
static uint64_t pause_left_ms(const struct plan *plan, const struct plan_vm *vm)
{
    uint64_t paused_ms = plan->now_ms - vm->memory.turn.paused_at_ms;
    uint64_t switch_ms = min_u64(plan->turns.switch_ms, vm->policy.max_pause_ms / 2);
    return sub_sat(vm->policy.max_pause_ms, paused_ms + switch_ms);
}

static int by_rank(const void *left, const void *right)
{
    const struct turn_memory *a = &(*(struct plan_vm *const *)left)->memory.turn;
    const struct turn_memory *b = &(*(struct plan_vm *const *)right)->memory.turn;
    return (a->rank > b->rank) - (a->rank < b->rank);
}

static void begin_turn(struct plan *plan, struct vm_list takers, struct room room)
{
    struct turns_memory *turns = &plan->turns;

    for (size_t i = 0; i < takers.count; i++) {
        struct plan_vm *vm = takers.vms[i];
        struct turn_memory *turn = &vm->memory.turn;
        /* By its service in the middle of the turn; a VM that has been stalling gets some back. */
        turn->rank =
            turn->service + (double)turns->turn_ms * (1 - vm->demand.stall) / 2 / vm->turn_shares;
        if (vm->facts.run == VM_SUSPENDED && pause_left_ms(plan, vm) < turns->turn_ms / 2)
            turn->rank = -1 / (double)(pause_left_ms(plan, vm) + 1);
    }
    qsort(takers.vms, takers.count, sizeof(struct plan_vm *), by_rank);

    for (size_t i = 0; i < takers.count; i++)
        takers.vms[i]->memory.turn.waits = !room_admit(&room, takers.vms[i]);
    turns->began_at_ms = plan->now_ms;
    turns->switching = true;
    turns->moved = false;
}

static bool turn_is_over(const struct plan *plan, struct vm_list takers, struct room room)
{
    bool misfit = room_excess_bytes(&room, takers, true, 0.125);
    uint64_t age_ms = plan->now_ms - plan->turns.began_at_ms;

    /* Memory that took long to fetch gets some use, even if another VM's max_pause is near. */
    if (plan->turns.switching ||
        (plan->turns.moved && age_ms < plan->turns.switch_ms + plan->turns.switch_ms / 4))
        return false;
    for (size_t i = 0; i < takers.count; i++)
        room_take(&room, takers.vms[i],
                  !takers.vms[i]->memory.turn.waits * run_bytes(takers.vms[i]));
    for (size_t i = 0; i < takers.count; i++) {
        const struct plan_vm *vm = takers.vms[i];
        if (vm->memory.turn.waits && !pause_left_ms(plan, vm))
            return true;
        misfit |= vm->memory.turn.waits && room_for(&room, vm) / 9 * 8 > run_bytes(vm);
    }
    return age_ms >= plan->turns.turn_ms || (misfit && age_ms >= plan->turns.turn_ms / 2);
}

/* Running time a second, less the stalls. Those are measured too low, so this errs high. */
static double work_now(struct vm_list takers)
{
    double work = 0;
    for (size_t i = 0; i < takers.count; i++)
        work += 1 - takers.vms[i]->demand.stall;
    return work;
}

static uint64_t longest_pause_ms(struct vm_list takers)
{
    uint64_t pause_ms = 0;
    for (size_t i = 0; i < takers.count; i++)
        pause_ms = max_u64(pause_ms, takers.vms[i]->policy.max_pause_ms);
    return pause_ms;
}

/*
 * A pause includes two switches, out and in, so max_pause can leave a turn little time to run.
 * Turns that lose over half of that time must be expected to do more work than there was before.
 */
static bool turns_pay(const struct plan *plan, struct vm_list takers, struct room room,
                      uint64_t switch_ms)
{
    uint64_t turn_ms = sub_sat(longest_pause_ms(takers), switch_ms);
    double useful = (double)sub_sat(turn_ms, switch_ms) / (double)max_u64(turn_ms, 1);
    double runners = 0;

    for (size_t i = 0; i < takers.count; i++)
        runners += room_admit(&room, takers.vms[i]);
    return useful >= 0.5 || (useful > 0 && runners - 1 + useful > plan->turns.work_before);
}

static void stop_turns(struct plan *plan)
{
    plan->turns.active = false;
    plan->turns.switching = true;
    plan->turns.moved = false;
    plan->turns.began_at_ms = plan->now_ms;
}

static uint64_t guessed_switch_ms(const struct plan *plan, uint64_t over_bytes)
{
    return over_bytes / MIB * plan->facts.move_ns_per_mib / 1000000;
}

/*
 * A host that thrashes reads single pages, each at the device's latency, and a switch reads in bulk
 * many times faster. The kernel's writes are in bulk already.
 */
static uint64_t quickest_switch_ms(const struct plan *plan, uint64_t over_bytes)
{
    return min_u64(guessed_switch_ms(plan, over_bytes) / GUESS_ERROR,
                   over_bytes / MIB * plan->facts.write_ns_per_mib / 1000000);
}

/*
 * The guess at a switch errs high, and so does a measured one that met a hitch. So turns are tried
 * unless they clearly cannot pay, and given up only when both say that they do not.
 */
static bool judge(struct plan *plan, struct vm_list takers, struct room room, uint64_t over_bytes)
{
    struct turns_memory *turns = &plan->turns;

    if (!turns->active) {
        turns->work_before = work_now(takers);
        return plan->now_ms >= turns->futile_until_ms &&
               turns_pay(plan, takers, room, quickest_switch_ms(plan, over_bytes));
    }
    /* Until memory is paged in, half of a switch has been seen at most. */
    uint64_t seen_ms = turns->switching
                           ? (plan->now_ms - turns->began_at_ms) * (turns->moved ? 1 : 2)
                           : turns->switch_ms;
    if (turns_pay(plan, takers, room, min_u64(guessed_switch_ms(plan, over_bytes), seen_ms)))
        return true;
    turns->switch_ms = 0;
    turns->setbacks = (uint32_t)min_u64(turns->setbacks + 1, MOST_SETBACKS);
    turns->futile_until_ms =
        plan->now_ms + (FUTILE_PAUSES * longest_pause_ms(takers) << (turns->setbacks - 1));
    return false;
}

static void decide(struct plan *plan, struct vm_list takers, struct room room)
{
    struct turns_memory *turns = &plan->turns;
    uint64_t over_bytes = excess_bytes(&takers, &room);
    bool overloaded = over_bytes > unsettled_bytes(plan) && host_has(plan, HOST_THRASHING) &&
                      min_u64(plan->facts.swap_free_bytes, plan->writable_bytes) > over_bytes;

    bool pays = !over_bytes || judge(plan, takers, room, over_bytes);

    /* One look says nothing of the time since the last. */
    turns->overloaded_ms =
        overloaded ? turns->overloaded_ms + (turns->overloaded_ms ? plan->step_ms : 1) : 0;
    for (size_t i = 0; i < takers.count; i++)
        takers.vms[i]->take.awaits_turns = overloaded && pays;
    set_condition(&plan->conditions, HOST_TURNS_FUTILE, !pays && (overloaded || turns->active));
    turns->fitting_ms = over_bytes ? 0 : turns->fitting_ms + plan->step_ms;
    if (turns->active && (turns->fitting_ms >= FITTING_MS || !takers.count || !pays ||
                          plan->writable_bytes < LEAST_ACTION_BYTES))
        stop_turns(plan);

    bool starts = !turns->active && pays && turns->overloaded_ms >= patience_ms(plan, over_bytes) &&
                  !plan->facts.awaits_relief;
    if (starts && !turns->switch_ms)
        turns->switch_ms = guessed_switch_ms(plan, over_bytes);
    turns->active |= starts;
    turns->turn_ms =
        max_u64(turns->switch_ms * SWITCHES_PER_TURN, LEAST_TURN_WINDOWS * plan->policy.window_ms);

    enrol(plan, turns->active ? takers : (struct vm_list){0});
    if (turns->active && (starts || turn_is_over(plan, takers, room)))
        begin_turn(plan, takers, room);
    turns->first = starts || (turns->first && turns->switching);
}

void turns_update(struct plan *plan, struct scratch *scratch)
{
    for (size_t i = 0; i < plan->vm_count; i++) {
        struct plan_vm *vm = plan->vms[i];
        struct turn_memory *turn = &vm->memory.turn;
        if (vm->facts.run == VM_RUNNING) {
            turn->service += (double)plan->step_ms * (1 - vm->demand.stall) / vm->turn_shares;
            turn->paged_in = false;
        }
        if (vm->facts.run != VM_SUSPENDED || !turn->paused_at_ms)
            turn->paused_at_ms = plan->now_ms;
    }

    struct vm_list takers = {scratch->queue, 0};
    struct room room = find_takers(plan, &takers);
    decide(plan, takers, room);
    if (plan->turns.active)
        plan->balance.state = HOST_OVERLOADED;
}

void plan_end_turns(struct plan *plan)
{
    plan->turns = (struct turns_memory){.switch_ms = plan->turns.switch_ms};
}
