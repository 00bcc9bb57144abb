#include "src/plan/protect.h"

#include "src/plan/steps.h"

#include <errno.h>
#include <stdlib.h>

#define DEFAULT_SHARES 1000

/* zbud, the worst allocator, stores two pages in one. The pool's actual size counts if larger. */
#define COMPRESSION_RATIO 2

struct ranked {
    const struct plan_vm *vm;
    size_t index; /* in the plan */
    struct protection *protection;
    double weight;   /* its shares, and its group's */
    double promised; /* the share of its size; more for `swap = no` */
};

struct pool_list {
    struct protect_pool *first, *end;
};

/* Returns how many of `bytes` of the VM at `index` count against `pool`. */
static uint64_t clamp_to_exposure(const struct protect_pool *pool, size_t index, uint64_t bytes)
{
    return pool->exposure_bytes ? min_u64(bytes, pool->exposure_bytes[index]) : bytes;
}

/*
 * Merged pages count in the resident size of each VM that maps them, and memory pressure does not
 * shrink a compressed pool. Whatever the reserve is, the kernel must find something to reclaim.
 */
uint64_t protect_get_room_bytes(const struct plan *plan, const struct protect_pool *pool)
{
    double part =
        lesser((double)pool->total_bytes / (double)max_u64(plan->facts.total_bytes, 1), 1);
    uint64_t reserve_bytes =
        max_u64((uint64_t)(part * (double)plan->balance.reserve_bytes), pool->total_bytes / 16);
    uint64_t resident_bytes = 0;
    uint64_t merged_bytes = 0;
    uint64_t compressed_bytes = 0;
    uint64_t swappable_bytes = 0;

    for (size_t i = 0; i < plan->vm_count; i++) {
        const struct plan_vm *vm = plan->vms[i];
        resident_bytes += clamp_to_exposure(pool, i, vm->facts.resident_bytes);
        merged_bytes += clamp_to_exposure(pool, i, vm->facts.merge_saved_bytes);
        compressed_bytes += clamp_to_exposure(pool, i, vm->facts.pool_bytes);
        if (vm->policy.swap && !vm->facts.pinned)
            swappable_bytes += clamp_to_exposure(pool, i, vm->demand.full_bytes);
    }
    /* Before Linux 5.19 only the host's total is known. */
    if (!pool->exposure_bytes || !merged_bytes)
        merged_bytes = plan->facts.merge_saved_bytes;
    compressed_bytes = max_u64(
        compressed_bytes, min_u64(pool->max_compressed_bytes, swappable_bytes / COMPRESSION_RATIO));
    return sub_sat(pool->available_bytes + resident_bytes,
                   reserve_bytes + merged_bytes + compressed_bytes);
}

static struct ranked rank(const struct plan *plan, size_t index, struct protection *protection)
{
    const struct plan_vm *vm = plan->vms[index];
    double group_shares = vm->group < 0 ? DEFAULT_SHARES : plan->groups[vm->group].policy.shares;
    double promised = (double)vm_min_bytes(vm) / (double)max_u64(vm->facts.size_bytes, 1);
    /* In percent, so that rounding does not part VMs with the same setting. */
    return (struct ranked){vm, index, protection, vm->policy.shares * group_shares,
                           (int)(100 * promised + 0.5) + 100 * !vm->policy.swap};
}

static int compare_importance(const struct ranked *a, const struct ranked *b)
{
    if (a->weight != b->weight)
        return a->weight > b->weight ? -1 : 1;
    return (a->promised < b->promised) - (a->promised > b->promised);
}

static int most_important_first(const void *left, const void *right)
{
    const struct ranked *a = left;
    const struct ranked *b = right;
    int order = compare_importance(a, b);
    return order ? order : (a->protection > b->protection) - (a->protection < b->protection);
}

/* What the kernel could not take from it, whatever Ballast did. */
static uint64_t fixed_bytes(const struct plan_vm *vm)
{
    if (vm->facts.pinned)
        return vm->facts.resident_bytes;
    return vm->facts.unswappable ? vm->demand.full_bytes : vm->demand.overhead_bytes;
}

static bool protectable(const struct plan *plan, const struct plan_vm *vm)
{
    return vm->policy.manage && !vm->facts.pinned && !vm->facts.unswappable && !plan->facts.no_swap;
}

/* Returns the room of `pool` that it takes to raise a VM's unreclaimable memory to `to_bytes`. */
static uint64_t get_increase_bytes(const struct protect_pool *pool, const struct ranked *ranked,
                                   uint64_t from_bytes, uint64_t to_bytes)
{
    return sub_sat(clamp_to_exposure(pool, ranked->index, to_bytes),
                   clamp_to_exposure(pool, ranked->index, from_bytes));
}

static void consume_room(struct pool_list pools, const struct ranked *ranked, uint64_t from_bytes,
                         uint64_t to_bytes)
{
    for (struct protect_pool *pool = pools.first; pool < pools.end; pool++)
        pool->room_bytes =
            sub_sat(pool->room_bytes, get_increase_bytes(pool, ranked, from_bytes, to_bytes));
}

/* A VM that cannot be swapped is killed at a limit of its own, so it must be well below that. */
static bool try_reserve_full_size(struct pool_list pools, const struct ranked *ranked,
                                  uint64_t from_bytes)
{
    const struct plan_vm *vm = ranked->vm;
    uint64_t full_bytes =
        max_u64(vm->facts.size_bytes + vm->demand.overhead_bytes, vm_footprint_bytes(vm));
    bool fits = !vm->facts.limit_bytes || vm->facts.limit_bytes >= full_bytes + full_bytes / 8;

    for (const struct protect_pool *pool = pools.first; pool < pools.end; pool++)
        fits &= get_increase_bytes(pool, ranked, from_bytes, full_bytes) <= pool->room_bytes;
    if (fits)
        consume_room(pools, ranked, from_bytes, full_bytes);
    return fits;
}

static void bar_swap(const struct plan *plan, const struct ranked *ranks, struct pool_list pools)
{
    for (const struct ranked *it = ranks; it < ranks + plan->vm_count; it++) {
        if (!protectable(plan, it->vm) || it->vm->policy.swap)
            continue;
        it->protection->no_swap = try_reserve_full_size(pools, it, fixed_bytes(it->vm));
        it->protection->no_swap_weakened = !it->protection->no_swap;
    }
}

/* Without writeback the kernel cannot swap what zswap refuses, such as huge pages. */
static void bar_writeback(const struct plan *plan, const struct ranked *ranks,
                          struct pool_list pools)
{
    if (!plan_writes_are_spent(plan, false) || plan->balance.state >= HOST_SHORT)
        return;
    for (const struct ranked *it = ranks; it < ranks + plan->vm_count; it++)
        if (vm_pageable(it->vm) && it->vm->facts.packing > 0)
            it->protection->no_writeback = try_reserve_full_size(
                pools, it, max_u64(fixed_bytes(it->vm), it->protection->firm_bytes));
}

/* A floor also covers the host's cache of the VM's disks, which must go once swap has run out. */
static uint64_t firm_floor_bytes(const struct plan *plan, const struct plan_vm *vm,
                                 uint64_t floor_bytes)
{
    if (plan->facts.swap_free_bytes >= floor_bytes || vm_footprint_bytes(vm) >= floor_bytes)
        return floor_bytes;
    return vm_footprint_bytes(vm) / (floor_bytes / 8) * (floor_bytes / 8);
}

/*
 * What is paged out stays in the swap cache, charged to its VM, until the kernel reclaims it. Under
 * the floor of a VM that waits for its turn it would stay for good, at the cost of those that run.
 */
static uint64_t whole_floor_bytes(const struct plan_vm *vm)
{
    bool waits = vm->facts.run == VM_SUSPENDED && vm->memory.turn.waits;
    return ((waits ? 0 : vm_min_bytes(vm)) + vm->demand.overhead_bytes) / MIB * MIB;
}

/* Lowers the floors, by shares, until they fit `room_bytes` of `pool`. */
static void fit_floors(const struct plan *plan, const struct ranked *ranks, struct claim *claims,
                       const struct protect_pool *pool, uint64_t room_bytes)
{
    for (size_t i = 0; i < plan->vm_count; i++) {
        const struct protection *protection = ranks[i].protection;
        uint64_t bytes = protection->no_swap
                             ? 0
                             : get_increase_bytes(pool, &ranks[i], fixed_bytes(ranks[i].vm),
                                                  protection->firm_bytes);
        claims[i] = (struct claim){
            .most_bytes = bytes, .working_set_bytes = bytes, .shares = ranks[i].vm->policy.shares};
    }
    divide(claims, plan->vm_count, room_bytes, 0);

    for (size_t i = 0; i < plan->vm_count; i++) {
        if (claims[i].given_bytes < claims[i].most_bytes) {
            ranks[i].protection->floor_weakened = true;
            ranks[i].protection->firm_bytes =
                claims[i].given_bytes ? fixed_bytes(ranks[i].vm) + claims[i].given_bytes : 0;
        }
    }
}

static void set_floors(const struct plan *plan, const struct ranked *ranks, struct claim *claims,
                       struct pool_list pools)
{
    bool yields = plan->policy.soft_floors && host_has(plan, HOST_FLOORS_UNMET);
    const struct ranked *end = ranks + plan->vm_count;

    for (const struct ranked *it = ranks; it < end; it++)
        if (protectable(plan, it->vm) && vm_min_bytes(it->vm))
            it->protection->firm_bytes = it->protection->soft_bytes = whole_floor_bytes(it->vm);
    for (const struct protect_pool *pool = pools.first; pool < pools.end; pool++)
        fit_floors(plan, ranks, claims, pool, yields ? 0 : pool->room_bytes);

    for (const struct ranked *it = ranks; it < end; it++) {
        struct protection *protection = it->protection;
        uint64_t most_bytes = firm_floor_bytes(plan, it->vm, protection->soft_bytes);
        protection->firm_bytes = min_u64(protection->firm_bytes, most_bytes) / MIB * MIB;
        if (!protection->no_swap)
            consume_room(pools, it, fixed_bytes(it->vm), protection->firm_bytes);
    }
}

/*
 * The OOM killer takes the largest process, counting a point of adjustment as a thousandth of RAM.
 * Each rank is set off from the one below by the largest VM. None is raised: that would have a VM
 * killed in place of a runaway process of the host's.
 */
static void order_kills(const struct plan *plan, const struct ranked *ranks)
{
    const struct ranked *below = NULL;
    uint64_t largest_bytes = 0;
    int adjustment = 0;

    for (size_t i = 0; i < plan->vm_count; i++)
        largest_bytes = max_u64(largest_bytes, plan->vms[i]->facts.size_bytes);
    int step = (int)min_u64(largest_bytes * 1125 / max_u64(plan->facts.total_bytes, 1) + 1, 1000);

    for (size_t i = plan->vm_count; i-- > 0;) {
        if (!ranks[i].vm->policy.manage)
            continue;
        if (below && compare_importance(&ranks[i], below))
            adjustment = adjustment - step > PROTECT_LEAST_OOM_ADJUSTMENT
                             ? adjustment - step
                             : PROTECT_LEAST_OOM_ADJUSTMENT;
        ranks[i].protection->oom_adjustment = adjustment;
        below = &ranks[i];
    }
}

int protect_vms(const struct plan *plan, struct protect_pool *pools, size_t pool_count,
                struct protection *protections)
{
    struct pool_list list = {pools, pools + pool_count};
    struct ranked *ranks = calloc(plan->vm_count + 1, sizeof(*ranks));
    struct claim *claims = calloc(plan->vm_count + 1, sizeof(*claims));
    int error = ranks && claims ? 0 : -ENOMEM;

    for (size_t i = 0; !error && i < plan->vm_count; i++) {
        protections[i] = (struct protection){0};
        ranks[i] = rank(plan, i, &protections[i]);
        consume_room(list, &ranks[i], 0, fixed_bytes(plan->vms[i]));
    }
    if (!error) {
        qsort(ranks, plan->vm_count, sizeof(*ranks), most_important_first);
        bar_swap(plan, ranks, list);
        set_floors(plan, ranks, claims, list);
        bar_writeback(plan, ranks, list);
        order_kills(plan, ranks);
    }
    free(ranks);
    free(claims);
    return error;
}
