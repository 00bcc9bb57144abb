/* The steps of a round, and what they share. For src/plan alone. */
#ifndef BALLAST_PLAN_STEPS_H
#define BALLAST_PLAN_STEPS_H

#include "src/plan/divide.h"
#include "src/plan/means.h"

/* An action smaller than this costs more attention than it is worth. */
#define LEAST_ACTION_BYTES (8 * MIB)

/* The host thrashes when it, or one VM, loses this share of its time to swap. Half is a stall. */
#define THRASHING_STALL 0.1

/* Lets a page-out reach the disk, and show in the facts, before the next one is planned. */
#define PAGE_REST_MS 2000

/* The guest reports once a second: wait for one report from after a step before the next step. */
#define SETTLE_MS 1500

/* After a balloon that did well. */
#define BALLOON_REST_MS (2 * (uint64_t)SETTLE_MS)

/* However long the window, a squeeze is kept no longer than this in case it is wanted again. */
#define MOST_HOLD_MS 30000

/* The rest after a setback stops doubling at this many. */
#define MOST_SETBACKS 6

/* Frames that have been idle for so many windows go past compressed memory, to the device. */
#define COLD_WINDOWS 10

/* A guest that takes longer to read its own size may be a file server that misses now and then. */
#define STREAM_LAP_S 120

/* A slowdown is an average over about this long. */
#define SLOWDOWN_AVERAGING_MS 30000

/* Some VMs, side by side. */
struct vm_list {
    struct plan_vm **vms;
    size_t count;
};

/* VMs that share some memory: the host's, a group's, or a VM that is in no group. */
struct pool {
    struct vm_list members;
    uint32_t shares;
    uint64_t min_bytes, max_bytes;
};

/* Lives for one round. Every array has room for all VMs. */
struct scratch {
    struct pool *pools;
    size_t pool_count;
    struct plan_vm **by_pool;
    struct plan_vm **queue;
    struct claim *pool_claims;
    struct claim *vm_claims;
    struct lot *offers;
    uint64_t swap_left_bytes;
};

/* Returns 0 or -ENOMEM. */
int scratch_init(struct scratch *scratch, const struct plan *plan);
void scratch_free(struct scratch *scratch);

void symptoms_update(const struct plan *plan, struct plan_vm *vm);
void slowdown_update(const struct plan *plan, struct plan_vm *vm);
void demand_update(const struct plan *plan, struct plan_vm *vm);

/* Resident frames that have been idle for `idle_ms`, of one kind or both. */
uint64_t demand_idle_bytes(const struct plan_vm *vm, uint64_t idle_ms, bool clean, bool dirty);

/* The dirty frames that were used within the last window. */
uint64_t demand_recent_dirty_bytes(const struct plan *plan, const struct plan_vm *vm);

void price_update(const struct plan *plan, struct plan_vm *vm);

/* The largest lot within these bounds; it may be empty. */
struct lot price_lot(const struct lots *lots, double most_price, uint64_t least_idle_ms);

/* The slowdown that taking `bytes` would bring, and how much of a lot stays within a slowdown. */
double price_loss(const struct plan_vm *vm, uint64_t bytes, double price);
uint64_t price_afford(const struct plan_vm *vm, struct lot lot, double most_loss);

/* How many times the VM feels the time that it loses to the host's faults. */
double price_fault_weight(const struct plan_vm *vm);

/* Whether swap costs it more than its `slowdown` and its re-reads: twice as much now, or of late.
 */
bool price_swap_is_dearer(const struct plan_vm *vm);
bool price_swap_was_dearer(const struct plan_vm *vm);

/* As much of its cache as it can drop on these terms. */
uint64_t price_cache_bytes(const struct plan_vm *vm, const struct terms *terms);

/* The pace of reading again at which the VM loses its whole `slowdown`. */
uint64_t price_tolerated_bytes_per_s(const struct plan_vm *vm);

/* The most cache to take before seeing what that does. */
uint64_t price_cache_step_bytes(const struct plan_vm *vm);

void balance_update(struct plan *plan);
void share_group_floors(const struct plan *plan, struct scratch *scratch);
void share_update(struct plan *plan, struct scratch *scratch);
void turns_update(struct plan *plan, struct scratch *scratch);
void switch_update(struct plan *plan, const struct scratch *scratch);
void reclaim_update(struct plan *plan, struct scratch *scratch);
void cap_reader(const struct plan *plan, struct plan_vm *vm);

/* What the balloon could gain now. One that would have to be held is offered only if `pressing`. */
uint64_t balloon_offer_bytes(const struct plan *plan, const struct plan_vm *vm, bool pressing);

/* How far the balloon may grow from where it is, with no risk to the guest. */
uint64_t reach_bytes(const struct plan_vm *vm);

/* What a ballooned guest must have to spare. */
uint64_t reach_low_water_bytes(const struct plan_vm *vm);

/* Whether the balloon is, or soon will be, a way to take this VM's free frames and clean cache. */
bool balloon_usable(const struct plan_vm *vm);

static inline double average(double old, double value, uint64_t step_ms, uint64_t span_ms)
{
    return old + (value - old) * (double)step_ms / (double)(span_ms + step_ms);
}

static inline double vm_vcpus(const struct plan_vm *vm)
{
    return (double)max_u64(vm->facts.vcpus, 1);
}

static inline bool vm_managed(const struct plan_vm *vm)
{
    return vm->policy.manage && !vm->facts.held && !vm->facts.pinned;
}

static inline bool vm_pageable(const struct plan_vm *vm)
{
    return vm_managed(vm) && vm->policy.swap && vm->facts.can_page;
}

/* The share of a page that paging it out frees. */
static inline double vm_page_gain(const struct plan_vm *vm)
{
    return vm->facts.packing > 0 ? vm->facts.packing : 1;
}

/* Memory that is taken ahead of need leaves half of the day's writes for a shortage. */
static inline uint64_t host_writable_bytes(const struct plan *plan, bool needed)
{
    return sub_sat(plan->writable_bytes, needed ? 0 : plan->policy.write_limit_bytes / 2);
}

/* Counts an action's writes against the day's limit. */
static inline void host_count_writes(struct plan *plan, const struct action *action)
{
    if ((action->kind == ACTION_PAGE_OUT || action->kind == ACTION_EVICT) && !action->compress &&
        !plan->facts.swap_in_ram)
        plan->writable_bytes = sub_sat(plan->writable_bytes, action->size_bytes);
}

/* From what age a VM's frames go to the device. */
static inline uint64_t vm_cold_ms(const struct plan *plan, const struct plan_vm *vm)
{
    if (!(vm->facts.packing > 0))
        return 0;
    return plan->facts.swap_in_ram || host_writable_bytes(plan, false) < LEAST_ACTION_BYTES
               ? UINT64_MAX
               : COLD_WINDOWS * plan->policy.window_ms;
}

static inline bool vm_pausable(const struct plan *plan, const struct plan_vm *vm)
{
    return plan->facts.can_suspend && vm_pageable(vm) && vm->policy.suspend &&
           (vm->facts.run == VM_RUNNING || vm->facts.run == VM_SUSPENDED);
}

static inline bool vm_may_act(const struct plan_vm *vm)
{
    return vm->facts.run == VM_RUNNING && vm->action.kind == ACTION_NONE;
}

/* A suspended VM shows nothing new, so it keeps the working set that it had. */
static inline bool vm_frozen(const struct plan_vm *vm)
{
    return vm->facts.run == VM_SUSPENDED && vm->demand.working_set_bytes;
}

static inline bool vm_has(const struct plan_vm *vm, enum vm_condition condition)
{
    return vm->conditions >> condition & 1;
}

static inline void set_condition(uint32_t *conditions, unsigned condition, bool holds)
{
    *conditions = (*conditions & ~(1U << condition)) | (uint32_t)holds << condition;
}

/* Paging below this rate is ordinary noise: 64 pages cost a vCPU about 1% of a second. */
static inline uint64_t vm_noise_bytes_per_s(const struct plan_vm *vm)
{
    return 256 * KIB * max_u64(vm->facts.vcpus, 1);
}

static inline bool vm_reading(const struct plan_vm *vm)
{
    return rate_over(&vm->memory.demand.reads, 1000) > vm_noise_bytes_per_s(vm);
}

/* Its present burst of reading is not over. */
static inline bool vm_read_lately(const struct plan *plan, const struct plan_vm *vm)
{
    return vm->memory.demand.quiet_ms <= plan->policy.window_ms / 4;
}

/* One report does not show whether a guest reads or allocates, so no squeeze starts on that. */
static inline bool vm_pace_known(const struct plan_vm *vm)
{
    return vm->memory.demand.heard_ms > vm->facts.guest.age_ms + SETTLE_MS / 3;
}

/* It may be missing what the last step took. That is no harm yet, but the next step waits. */
static inline bool vm_rereading(const struct plan_vm *vm)
{
    return vm->memory.demand.reread_bytes > LEAST_ACTION_BYTES &&
           rate_over(&vm->memory.demand.refaults, 1000) > vm_noise_bytes_per_s(vm);
}

/* How much of its cache its refaults speak for: all, if half of what it lost has come back. */
static inline double vm_missed_share(const struct plan_vm *vm)
{
    const struct demand_memory *memory = &vm->memory.demand;
    return lesser(2 * memory->returned_bytes / greater(memory->lost_bytes, 1), 1);
}

/* Each cut is judged by itself. */
static inline void vm_begin_cut(struct plan_vm *vm)
{
    vm->memory.demand.lost_bytes = vm->memory.demand.returned_bytes = 0;
}

static inline bool vm_squeezed(const struct plan_vm *vm)
{
    return vm->memory.balloon.phase != BALLOON_EMPTY || vm->cache_limit_bytes;
}

/* It is squeezed, or has yet to refill what a squeeze took. */
static inline bool vm_lacks_cache(const struct plan_vm *vm)
{
    return vm_squeezed(vm) || vm->memory.slowdown.dropped_bytes;
}

static inline bool vm_cappable(const struct plan_vm *vm)
{
    return vm_managed(vm) && vm->policy.cap_cache && vm->facts.guest.can_cap;
}

/*
 * Linux kills rather than drop cache that is protected. So a balloon presses on cache
 * only where the agent tells how much that is, the balloon gives way first, or it is a stream's.
 */
static inline bool vm_cache_gives_way(const struct plan_vm *vm)
{
    return vm->facts.guest.from_agent || vm->facts.autodeflate || vm->facts.guest.windows ||
           vm_has(vm, VM_STREAMS);
}

/* Its cache is taken by its cap, not by its balloon. */
static inline bool vm_trimmable(const struct plan_vm *vm)
{
    return vm_cappable(vm) && (vm->facts.reports_free || !vm_cache_gives_way(vm)) &&
           !vm->memory.cap.barren_until_ms;
}

/* Counts a squeeze that ended badly. Returns the rest that is due: one window, then doubling. */
static inline uint64_t count_setback(const struct plan *plan, uint32_t *setbacks)
{
    *setbacks = (uint32_t)min_u64(*setbacks + 1, MOST_SETBACKS);
    return plan->policy.window_ms << (*setbacks - 1);
}

static inline uint64_t vm_min_bytes(const struct plan_vm *vm)
{
    uint64_t own_bytes = amount_bytes(vm->policy.min, vm->facts.size_bytes);
    return min_u64(max_u64(own_bytes, vm->demand.group_min_bytes), vm->facts.size_bytes);
}

/* What stays resident once it has given all that it has been asked for in this round. */
static inline uint64_t vm_kept_bytes(const struct plan_vm *vm)
{
    uint64_t bytes = vm->facts.resident_bytes;
    for (unsigned means = 0; means < TAKE_MEANS; means++)
        bytes = sub_sat(bytes, vm->take.bytes[means]);
    return bytes;
}

static inline bool host_has(const struct plan *plan, enum host_condition condition)
{
    return plan->conditions >> condition & 1;
}

/* Capacity that is unused, and not about to be used. */
static inline uint64_t balance_room_bytes(const struct balance *balance)
{
    return sub_sat(balance->capacity_bytes - balance->margin_bytes, balance->resident_bytes);
}

/* Where it has to fit beside the host: its `home`, or 0 if the kernel may put it anywhere. */
static inline uint32_t vm_bound_home(const struct plan_vm *vm)
{
    return vm->facts.bound ? vm->facts.home : 0;
}

static inline const struct balance *home_balance(const struct plan *plan, uint32_t home)
{
    return home ? &plan->nodes[home - 1] : &plan->balance;
}

/* A node's VMs, or only those that are bound to it. The list holds until the next is made. */
static inline struct vm_list list_at_home(const struct plan *plan, const struct scratch *scratch,
                                          uint32_t home, bool only_bound)
{
    struct vm_list list = {scratch->queue, 0};
    for (size_t i = 0; i < plan->vm_count; i++)
        if (plan->vms[i]->facts.home == home && (plan->vms[i]->facts.bound || !only_bound))
            list.vms[list.count++] = plan->vms[i];
    return list;
}

/* The host's, or its node's if that wants memory back and has less room. */
static inline const struct balance *vm_balance(const struct plan *plan, const struct plan_vm *vm)
{
    const struct balance *node = home_balance(plan, vm->facts.home);
    return node->state != HOST_CALM && balance_room_bytes(node) < balance_room_bytes(&plan->balance)
               ? node
               : &plan->balance;
}

/* What it may grow by, there and within its group's max. */
static inline uint64_t vm_room_bytes(const struct plan *plan, const struct plan_vm *vm)
{
    return min_u64(balance_room_bytes(vm_balance(plan, vm)), vm->take.group_room_bytes);
}

/* Every guest could grow to its size, and this one within its group's max too. */
static inline bool host_has_room_for(const struct plan *plan, const struct plan_vm *vm)
{
    return plan->balance.state == HOST_CALM &&
           vm->take.group_room_bytes >= sub_sat(vm->demand.full_bytes, vm->facts.resident_bytes);
}

/* A squeeze is kept for a while in case it is wanted again, unless it cannot be. */
static inline bool squeeze_has_lasted(const struct plan *plan, const struct plan_vm *vm,
                                      uint64_t since_ms)
{
    return host_has_room_for(plan, vm) ||
           plan->now_ms - since_ms >= min_u64(plan->policy.window_ms, MOST_HOLD_MS);
}

/* What cannot be taken from a VM without harm or a broken promise. */
static inline uint64_t vm_need_bytes(const struct plan_vm *vm)
{
    uint64_t floor_bytes = min_u64(vm->demand.floor_bytes, vm_footprint_bytes(vm));
    return max_u64(vm->demand.working_set_bytes, floor_bytes);
}

#endif
