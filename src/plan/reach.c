/*
 * How far a balloon may go. One rule holds for every guest: it stays a cushion away from the first
 * limit at which something would be killed or refused. An agent reports that distance. Where none
 * does, each limit is assumed to be there, at its usual setting.
 */
#include "src/plan/steps.h"

/* A guest that is allocating keeps enough to go on at that pace for this long. */
#define ALLOCATION_MS 15000

/* To live on between starting to allocate and getting its memory back. */
static uint64_t watched_cushion_bytes(const struct plan_vm *vm)
{
    return max_u64(48 * MIB, vm->facts.size_bytes / 16);
}

/* Without an agent, nothing tells of that start for seconds. */
static uint64_t cushion_bytes(const struct plan_vm *vm)
{
    return vm->facts.guest.from_agent ? watched_cushion_bytes(vm)
                                      : max_u64(128 * MIB, vm->facts.size_bytes / 4);
}

uint64_t reach_low_water_bytes(const struct plan_vm *vm)
{
    return cushion_bytes(vm) / 4 * 3;
}

/* The host sees a guest grow sooner than the guest tells, though a balloon also touches frames. */
static uint64_t allocating_bytes(const struct plan_vm *vm)
{
    const struct demand_memory *memory = &vm->memory.demand;
    uint64_t seen_bytes = sub_sat(rate_over(&memory->growth, ALLOCATION_MS),
                                  rate_over(&memory->reads, ALLOCATION_MS));
    return max_u64(rate_over(&memory->allocations, ALLOCATION_MS),
                   vm->memory.balloon.phase == BALLOON_EMPTY ? seen_bytes : 0);
}

/* A killer at a tenth of its memory, all cache protected, and a commit limit at a half. */
static uint64_t assumed_spare_bytes(const struct plan_vm *vm)
{
    const struct guest_facts *guest = &vm->facts.guest;
    uint64_t total_bytes = guest->total_bytes ? guest->total_bytes : vm->facts.guest_bytes;
    uint64_t bytes = sub_sat(guest->available_bytes, total_bytes / 10);

    if (!vm_cache_gives_way(vm))
        bytes = min_u64(bytes, guest->free_bytes);
    if (!vm->facts.autodeflate)
        bytes = min_u64(bytes, sub_sat(total_bytes / 2, guest->anon_bytes));
    return bytes;
}

uint64_t reach_bytes(const struct plan_vm *vm)
{
    const struct guest_facts *guest = &vm->facts.guest;
    bool takes_cache = vm_cache_gives_way(vm) && !vm_trimmable(vm);
    uint64_t unused_bytes = guest->free_bytes + takes_cache * vm->demand.spare_cache_bytes;
    uint64_t safe_bytes = sub_sat(guest_spare_bytes(guest), cushion_bytes(vm));
    uint64_t least_bytes = max_u64(vm_min_bytes(vm), vm->facts.unballooned_bytes + MIB);

    if (!guest->from_agent)
        safe_bytes =
            min_u64(safe_bytes, sub_sat(assumed_spare_bytes(vm), watched_cushion_bytes(vm)));
    return min_u64(min_u64(unused_bytes, sub_sat(safe_bytes, allocating_bytes(vm))),
                   sub_sat(vm->facts.guest_bytes, least_bytes));
}
