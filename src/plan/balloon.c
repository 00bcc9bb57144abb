/*
 * One balloon's next move.
 *
 *   EMPTY -> INFLATING <-> SETTLED -> EMPTY
 *
 * A balloon takes the guest's free frames first, touched or not, and only then its cache. So the
 * first step takes all that is free, and each later one a part of the spare cache. Pages given
 * back cost the host nothing until the guest uses them, while a held balloon can make a large
 * allocation fail. So it is let go as soon as the host has the memory, unless the guest would
 * refill it and the host cannot afford that. Any sign of distress empties it at once, and each
 * setback doubles the rest before the next try.
 */
#include "src/plan/steps.h"

/* A balloon that has not moved for this long will not reach its target. */
#define STUCK_MS 8000

/* Balloon statistics can be this much older than they seem, since they are polled. */
#define STATS_LAG_MS 2000

static bool allowed(const struct plan_vm *vm)
{
    return vm_managed(vm) && vm->policy.balloon && vm->facts.can_balloon;
}

bool balloon_usable(const struct plan_vm *vm)
{
    /* Without a balloon, a streaming guest would grow into the host's swap instead. */
    bool backs_off = vm->memory.demand.swap_backoff_ms && !vm_has(vm, VM_STREAMS);
    return allowed(vm) && !vm_has(vm, VM_BALLOON_USELESS) && !backs_off;
}

static bool would_refill(const struct plan_vm *vm)
{
    return !vm->cache_limit_bytes && (vm->memory.balloon.refills || vm_reading(vm));
}

/* Free frames that the host never backed, which the balloon may well take first. */
static uint64_t hollow_bytes(const struct plan_vm *vm)
{
    return vm->facts.guest.free_bytes - vm->demand.idle_free_bytes;
}

uint64_t balloon_offer_bytes(const struct plan *plan, const struct plan_vm *vm, bool pressing)
{
    const struct balloon_memory *balloon = &vm->memory.balloon;

    if (!balloon_usable(vm) || vm->demand.distress ||
        (balloon->phase == BALLOON_EMPTY && vm->facts.guest.disputed))
        return 0;
    /* What it showed a need for does not hold for a guest that has since turned out to stream. */
    bool excused = balloon->setback == REASON_GUEST_REFAULTS && vm_has(vm, VM_STREAMS);
    if (plan->now_ms < balloon->rest_until_ms && !excused)
        return 0;
    /* A balloon is held only where an agent watches, or it gives way by itself. */
    bool may_hold = vm->facts.guest.from_agent || (vm->facts.autodeflate && vm_has(vm, VM_STREAMS));
    if (would_refill(vm) && !(pressing && may_hold))
        return 0;
    /* In mid-step the guest's figures lag behind the balloon. */
    if (balloon->phase == BALLOON_INFLATING)
        return vm->demand.idle_free_bytes + vm->demand.spare_cache_bytes;

    /* A squeeze is not free for the guest, so a new one must promise more than a further step. */
    uint64_t bytes = sub_sat(reach_bytes(vm), hollow_bytes(vm));
    return balloon->phase == BALLOON_EMPTY && bytes < vm->facts.size_bytes / 16 ? 0 : bytes;
}

static struct lot offer(const struct plan *plan, const struct plan_vm *vm,
                        const struct terms *terms)
{
    if (terms->depth == DEPTH_USED || vm->take.bytes[TAKE_BY_CAP])
        return (struct lot){0};
    uint64_t bytes = min_u64(balloon_offer_bytes(plan, vm, terms->reason != REASON_AHEAD),
                             vm->demand.idle_free_bytes + price_cache_bytes(vm, terms));
    bytes = min_u64(sub_sat(bytes, vm->take.bytes[TAKE_BY_BALLOON]),
                    sub_sat(vm_kept_bytes(vm), vm->demand.floor_bytes));
    return (struct lot){.bytes = bytes < LEAST_ACTION_BYTES ? 0 : bytes};
}

static void move(const struct plan *plan, struct plan_vm *vm, enum action_kind kind,
                 uint64_t target_bytes, enum reason reason)
{
    vm->action = (struct action){
        .kind = kind,
        .reason = reason,
        .size_bytes = sub_sat(target_bytes, vm->facts.guest_bytes),
        .target_bytes = target_bytes,
    };
    vm->memory.balloon.target_bytes = target_bytes;
    vm->memory.balloon.moved_at_ms = plan->now_ms;
}

static void release(const struct plan *plan, struct plan_vm *vm, enum reason reason)
{
    struct balloon_memory *balloon = &vm->memory.balloon;
    bool went_well = reason == REASON_GAINED || reason == REASON_ROOM || reason == REASON_POLICY;

    if (went_well)
        balloon->setbacks = 0;
    balloon->setback = went_well ? REASON_NONE : reason;
    balloon->rest_until_ms =
        plan->now_ms + (went_well ? BALLOON_REST_MS : count_setback(plan, &balloon->setbacks));
    balloon->phase = BALLOON_EMPTY;
    balloon->released_at_ms = plan->now_ms;
    balloon->after_bytes = vm->facts.resident_bytes;
    move(plan, vm, ACTION_DEFLATE, vm->facts.size_bytes, reason);
}

/* Takes what it has been asked for, if anything. */
static void inflate(const struct plan *plan, struct plan_vm *vm)
{
    struct balloon_memory *balloon = &vm->memory.balloon;
    uint64_t gain_bytes = min_u64(vm->take.bytes[TAKE_BY_BALLOON],
                                  vm->demand.idle_free_bytes + price_cache_step_bytes(vm));
    uint64_t step_bytes = min_u64(hollow_bytes(vm) + gain_bytes, reach_bytes(vm)) / MIB * MIB;
    if (step_bytes <= hollow_bytes(vm))
        return;

    if (balloon->phase == BALLOON_EMPTY)
        balloon->gained_bytes = 0;
    vm_begin_cut(vm);
    balloon->phase = BALLOON_INFLATING;
    balloon->before_bytes = vm_footprint_bytes(vm);
    balloon->anon_limit_bytes = vm->facts.guest.anon_bytes + guest_spare_bytes(&vm->facts.guest) -
                                step_bytes - reach_low_water_bytes(vm);
    balloon->expected_bytes = step_bytes - hollow_bytes(vm);
    move(plan, vm, ACTION_BALLOON, vm->facts.guest_bytes - step_bytes, vm->take.reason);
    vm->action.size_bytes = balloon->expected_bytes;
}

static void watch_inflation(const struct plan *plan, struct plan_vm *vm)
{
    struct balloon_memory *balloon = &vm->memory.balloon;

    if (vm->facts.guest_bytes > balloon->target_bytes) {
        if (vm->facts.guest.anon_bytes > balloon->anon_limit_bytes)
            release(plan, vm, REASON_GUEST_LOW);
        else if (plan->now_ms - balloon->moved_at_ms > STUCK_MS)
            release(plan, vm, REASON_STUCK);
        return;
    }
    uint64_t gained_bytes = sub_sat(balloon->before_bytes, vm_footprint_bytes(vm));
    balloon->gained_bytes += gained_bytes;
    balloon->phase = BALLOON_SETTLED;
    /* Windows does not tell free frames from cache, so the first steps may take only those. */
    bool early = vm->facts.guest.windows && balloon->target_bytes > vm->facts.size_bytes / 4 * 3;
    if (balloon->gained_bytes < balloon->expected_bytes / 8 && !would_refill(vm) && !early)
        release(plan, vm, REASON_BARREN);
}

/* With nothing more to take: let go, loosen or hold. */
static void ease(const struct plan *plan, struct plan_vm *vm)
{
    uint64_t target_bytes = vm->memory.balloon.target_bytes;
    uint64_t held_bytes = vm->facts.size_bytes - target_bytes;
    uint64_t room_bytes = vm_room_bytes(plan, vm);

    if (!would_refill(vm))
        release(plan, vm, REASON_GAINED);
    else if (!squeeze_has_lasted(plan, vm, vm->memory.balloon.moved_at_ms))
        return;
    else if (room_bytes > held_bytes + held_bytes / 4 || host_has_room_for(plan, vm))
        release(plan, vm, REASON_ROOM);
    else if (room_bytes > vm->facts.size_bytes / 4)
        move(plan, vm, ACTION_DEFLATE,
             target_bytes + min_u64(room_bytes, held_bytes) / 2 / MIB * MIB, REASON_ROOM);
}

/* A guest refills if it takes back half of a squeeze within a window; that is believed for ten. */
static void watch_empty(const struct plan *plan, struct plan_vm *vm)
{
    struct balloon_memory *balloon = &vm->memory.balloon;
    uint64_t since_ms = plan->now_ms - balloon->released_at_ms;

    if (since_ms > 10 * plan->policy.window_ms)
        balloon->refills = false;
    else if (since_ms <= plan->policy.window_ms && balloon->gained_bytes >= LEAST_ACTION_BYTES &&
             !balloon->setback &&
             vm->facts.resident_bytes > balloon->after_bytes + balloon->gained_bytes / 2)
        balloon->refills = true;
}

/* The guest has reported since the balloon came to rest, and has the size that the host was told.
 */
static bool confirmed(const struct plan *plan, const struct plan_vm *vm)
{
    const struct balloon_memory *balloon = &vm->memory.balloon;
    const struct guest_facts *guest = &vm->facts.guest;
    uint64_t age_ms = guest->age_ms + (guest->from_agent ? 0 : STATS_LAG_MS);

    return !guest->disputed && vm_pace_known(vm) && !vm_rereading(vm) &&
           guest->age_ms <= SETTLE_MS &&
           (!balloon->target_bytes || balloon->moved_at_ms + age_ms <= plan->now_ms) &&
           (balloon->phase != BALLOON_EMPTY || vm->facts.guest_bytes == vm->facts.size_bytes);
}

static void relieve(const struct plan *plan, struct plan_vm *vm)
{
    struct balloon_memory *balloon = &vm->memory.balloon;

    /* The time that a VM stands still is not held against its balloon. */
    if (vm->facts.guest_bytes != balloon->last_guest_bytes || vm->facts.run != VM_RUNNING)
        balloon->moved_at_ms = plan->now_ms;
    balloon->last_guest_bytes = vm->facts.guest_bytes;

    if (!vm_may_act(vm))
        return;
    if (balloon->phase == BALLOON_EMPTY)
        watch_empty(plan, vm);
    else if (!allowed(vm) || balloon->target_bytes < vm_min_bytes(vm) ||
             balloon->target_bytes >= vm->facts.size_bytes)
        release(plan, vm, REASON_POLICY);
    else if (vm->demand.distress)
        release(plan, vm, vm->demand.distress);
    else if (balloon->phase == BALLOON_INFLATING)
        watch_inflation(plan, vm);
    else if (vm->facts.guest.disputed && plan->now_ms - balloon->moved_at_ms > STUCK_MS)
        release(plan, vm, REASON_STUCK);
}

static void step(const struct plan *plan, struct plan_vm *vm)
{
    struct balloon_memory *balloon = &vm->memory.balloon;
    bool wanted = vm->take.bytes[TAKE_BY_BALLOON];
    bool settled =
        balloon->phase == BALLOON_SETTLED && plan->now_ms - balloon->moved_at_ms >= SETTLE_MS;

    /* A report that is late delays the squeeze, and does not end it. */
    if (vm_may_act(vm) && (!wanted || confirmed(plan, vm))) {
        if (settled || (balloon->phase == BALLOON_EMPTY && !vm->facts.paging))
            inflate(plan, vm);
        if (settled && vm->action.kind == ACTION_NONE)
            ease(plan, vm);
    }
    vm->low_water_bytes = balloon->phase == BALLOON_EMPTY ? 0 : reach_low_water_bytes(vm);
    set_condition(&vm->conditions, VM_BALLOON_USELESS,
                  plan->now_ms < balloon->rest_until_ms &&
                      (balloon->setback == REASON_STUCK || balloon->setback == REASON_BARREN));
}

const struct means balloon_means = {.offer = offer, .relieve = relieve, .step = step};
