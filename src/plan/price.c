/*
 * What a VM would lose without some of its memory.
 *
 * A price is the vCPU time lost in a second, for each page gained: how often the page is used
 * again, times what it takes to get it back. Re-use is counted by age. What has gone already was
 * the least used, so the pace at which that comes back is a second measure, and the higher of the
 * two holds. For cache without ages it is the only one, so that is taken in steps.
 *
 * A guest makes all its uses in the time that it works, so one that mostly rests feels a wait for
 * the swap device as many times more. That holds for the uses that were counted, and not for those
 * that a sleeper may yet make. For cache, the highest pace stands for the time that the guest
 * works.
 */
#include "src/plan/steps.h"

#define PAGE_BYTES 4096.0

/* What a page is taken to cost until the VM has fetched more than this many. */
#define ASSUMED_PAGES     256.0
#define ASSUMED_UNPACK_US 10.0
#define ASSUMED_FAULT_US  100.0
#define ASSUMED_READ_US   250.0

/* A latency is an average over about this many pages. */
#define REMEMBERED_PAGES 65536.0

/* A guest may use its files in bursts, so the most that it read again fades over this time. */
#define MISSES_REMEMBERED_MS 300000

/* Even where no use has been counted, one frame in this many comes back within its idle time. */
#define UNSEEN_USE_ONE_IN 64

/* A guest that works less than this share of its time is only keeping house. */
#define LEAST_WORKING_SHARE 0.125

/* A first cut takes this part of the guest, and each further one as much as all before it. */
#define FIRST_CUT_DIVISOR 16

/* The last cut may be one too many, so none takes more than this part of the cache that is left. */
#define LARGEST_CUT_DIVISOR 3

static void learn(struct latency *latency, double time_us, uint64_t size_bytes)
{
    double pages = latency->pages + (double)size_bytes / PAGE_BYTES;
    latency->page_us = (latency->page_us * latency->pages + time_us) / pages;
    latency->pages = lesser(pages, REMEMBERED_PAGES);
}

static void measure(const struct plan *plan, struct plan_vm *vm)
{
    struct price_memory *memory = &vm->memory.price;
    const struct demand_memory *seen = &vm->memory.demand;
    const struct slowdown_memory *lost = &vm->memory.slowdown;
    double missed = seen->refaults.per_s;

    if (seen->swap_in.rise)
        learn(seen->unpacks.rise > seen->swap_in.rise / 2 ? &memory->unpack : &memory->fault,
              (double)seen->stall.rise * vm_vcpus(vm) + (double)lost->fault_cpu.rise,
              seen->swap_in.rise);
    if (seen->refaults.rise && seen->reads.rise && lost->read_wait.rise)
        learn(&memory->read, (double)lost->read_wait.rise, seen->reads.rise);
    rate_update(&memory->cpu, vm->facts.cpu_us, plan->step_ms);
    if (vm->facts.cpu_us)
        memory->resting =
            average(memory->resting, greater(1 - memory->cpu.per_s / 1e6 / vm_vcpus(vm), 0),
                    plan->step_ms, SLOWDOWN_AVERAGING_MS);
    memory->expected = average(memory->expected, 0, plan->step_ms, SLOWDOWN_AVERAGING_MS);
    memory->uncut_bytes =
        max_u64(vm->facts.guest.cache_bytes, vm_lacks_cache(vm) * memory->uncut_bytes);

    /* A stream would read as much with any cache. */
    if (vm_has(vm, VM_STREAMS))
        missed = greater(lesser(missed, seen->reads.per_s - (double)seen->stream_bytes_per_s), 0);
    else
        missed = greater(missed, average(memory->missed_bytes_per_s, missed, plan->step_ms,
                                         MISSES_REMEMBERED_MS));
    memory->missed_bytes_per_s = missed;
}

static double resting_weight(const struct plan_vm *vm)
{
    return 1 / greater(1 - vm->memory.price.resting, LEAST_WORKING_SHARE);
}

double price_fault_weight(const struct plan_vm *vm)
{
    return vm->facts.packing > 0 ? 1 : resting_weight(vm);
}

static double reuse_per_s(double counted_per_s, uint64_t idle_ms, double weight)
{
    double by_age = 1000 / (double)max_u64(idle_ms, 1000);
    return counted_per_s < 0 ? by_age : weight * counted_per_s + by_age / UNSEEN_USE_ONE_IN;
}

/* Of the next page, if the `gone_bytes` before it come back at this pace. */
static double next_price(double back_bytes_per_s, uint64_t gone_bytes, struct latency latency)
{
    return 2 * back_bytes_per_s / (double)max_u64(gone_bytes, LEAST_ACTION_BYTES) *
           latency.page_us / 1e6;
}

/* Where frames go. Those idle for less than `cold_ms` are compressed, which frees only a part. */
struct tiers {
    uint64_t cold_ms;
    double warm_us, cold_us;
    double warm_gain;
    double weight;
};

/* No frame is taken without the older ones, so none is cheaper than they are on average. */
static void list_lots(struct lots *lots, struct lot ageless, const struct use_facts *use,
                      bool clean, bool dirty, struct tiers tiers)
{
    uint64_t bytes = 0;
    double lost = 0;

    lots->lots[lots->count++] = ageless;
    for (uint32_t i = use->known ? use->age_count : 0; i-- > 0;) {
        const struct use_age *age = &use->ages[i];
        uint64_t own_bytes = clean * age->clean_bytes + dirty * age->dirty_bytes;
        bool warm = age->idle_ms < tiers.cold_ms;
        own_bytes = warm ? (uint64_t)((double)own_bytes * tiers.warm_gain) : own_bytes;
        if (!own_bytes)
            continue;
        double own = clean * (double)age->clean_bytes *
                         reuse_per_s(age->clean_reuse_per_s, age->idle_ms, tiers.weight) +
                     dirty * (double)age->dirty_bytes *
                         reuse_per_s(age->dirty_reuse_per_s, age->idle_ms, tiers.weight);
        own *= (warm ? tiers.warm_us : tiers.cold_us) / 1e6;
        bytes += own_bytes;
        lost += own;
        double price = greater(own / (double)own_bytes, lost / (double)bytes);
        lots->lots[lots->count++] =
            (struct lot){ageless.bytes + bytes, age->idle_ms, greater(price, ageless.price)};
    }
}

/* What the present squeeze has taken, or else the first cut. */
static uint64_t cut_bytes(const struct plan_vm *vm)
{
    return max_u64(plan_cache_taken_bytes(vm),
                   max_u64(vm->facts.size_bytes / FIRST_CUT_DIVISOR, LEAST_ACTION_BYTES));
}

uint64_t price_cache_step_bytes(const struct plan_vm *vm)
{
    if (vm_has(vm, VM_STREAMS))
        return vm->facts.size_bytes / 2;
    return min_u64(cut_bytes(vm), max_u64(vm->facts.guest.cache_bytes / LARGEST_CUT_DIVISOR,
                                          2 * LEAST_ACTION_BYTES));
}

/* Reads in bulk may have made the disk look faster than it is for a single page. */
uint64_t price_tolerated_bytes_per_s(const struct plan_vm *vm)
{
    double page_us = greater(vm->memory.price.read.page_us, ASSUMED_READ_US);
    return (uint64_t)(vm->policy.slowdown * vm_vcpus(vm) * 1e6 / page_us * PAGE_BYTES);
}

/*
 * The host's ages do not say which frames are cache. Of those up to any price, what exceeds all
 * else that the guest has must be. The rest is left to page-outs, which can choose their frames.
 */
static void list_cache_lots(struct plan_vm *vm)
{
    const struct price_memory *memory = &vm->memory.price;
    const struct vm_facts *facts = &vm->facts;
    struct lots *lots = &vm->take.cache;
    bool aged = !vm_has(vm, VM_STREAMS);
    bool mixed = aged && facts->use.known && facts->use.kindless && facts->can_aim;
    uint64_t other_bytes = sub_sat(vm_mapped_bytes(vm), plan_overhead_bytes(facts->size_bytes) +
                                                            facts->guest.cache_bytes);
    struct lot ageless = {
        .bytes = sub_sat(!mixed * facts->guest.cache_bytes,
                         aged * demand_idle_bytes(vm, 0, true, false)),
        .price = next_price(memory->missed_bytes_per_s, cut_bytes(vm), memory->read),
    };

    list_lots(lots, ageless, &facts->use, aged, mixed,
              (struct tiers){.cold_us = memory->read.page_us, .weight = 1});
    for (uint32_t i = 0; mixed && i < lots->count; i++)
        lots->lots[i].bytes = sub_sat(lots->lots[i].bytes, other_bytes);
}

void price_update(const struct plan *plan, struct plan_vm *vm)
{
    struct price_memory *memory = &vm->memory.price;
    const struct vm_facts *facts = &vm->facts;

    if (memory->unpack.pages < ASSUMED_PAGES)
        *memory = (struct price_memory){.unpack = {ASSUMED_UNPACK_US, ASSUMED_PAGES},
                                        .fault = {ASSUMED_FAULT_US, ASSUMED_PAGES},
                                        .read = {ASSUMED_READ_US, ASSUMED_PAGES}};
    if (facts->run != VM_RUNNING)
        return;
    measure(plan, vm);

    struct tiers swap = {vm_cold_ms(plan, vm), memory->unpack.page_us, memory->fault.page_us,
                         vm_page_gain(vm), price_fault_weight(vm)};
    struct lot frames = {
        .idle_ms = UINT64_MAX,
        .price = swap.weight *
                 next_price(vm->memory.demand.swap_in.per_s, facts->swapped_bytes,
                            swap.cold_ms ? memory->unpack : memory->fault) /
                 swap.warm_gain,
    };
    list_cache_lots(vm);
    list_lots(&vm->take.frames, frames, &facts->use, !balloon_usable(vm), true, swap);
}

struct lot price_lot(const struct lots *lots, double most_price, uint64_t least_idle_ms)
{
    for (uint32_t i = lots->count; i-- > 0;)
        if (lots->lots[i].price <= most_price && lots->lots[i].idle_ms >= least_idle_ms)
            return lots->lots[i];
    return (struct lot){0};
}

double price_loss(const struct plan_vm *vm, uint64_t bytes, double price)
{
    return price * (double)bytes / PAGE_BYTES / vm_vcpus(vm);
}

uint64_t price_afford(const struct plan_vm *vm, struct lot lot, double most_loss)
{
    double loss = price_loss(vm, lot.bytes, lot.price);
    most_loss = greater(most_loss, 0);
    return loss <= most_loss ? lot.bytes : (uint64_t)((double)lot.bytes * (most_loss / loss));
}

/* The share of its time that reading again at this pace takes. */
static double reread_loss(const struct plan_vm *vm, double bytes_per_s)
{
    return price_loss(vm, 1, bytes_per_s * vm->memory.price.read.page_us / 1e6);
}

static bool outweighs_rereads(const struct plan_vm *vm, double loss)
{
    return loss > greater(vm->slowdown.shares[SLOWDOWN_REREADS], vm->policy.slowdown);
}

bool price_swap_is_dearer(const struct plan_vm *vm)
{
    double faults = vm->demand.stall + vm->memory.slowdown.fault_cpu.per_s / 1e6 / vm_vcpus(vm);
    double loss = resting_weight(vm) * faults / 2;
    return outweighs_rereads(vm, loss) && loss > reread_loss(vm, vm->memory.demand.refaults.per_s);
}

bool price_swap_was_dearer(const struct plan_vm *vm)
{
    return outweighs_rereads(vm, resting_weight(vm) * vm->slowdown.shares[SLOWDOWN_FAULTS]);
}

/*
 * The pace of reading again shows a loss sooner than the measured average does. A VM that waits for
 * swap is helped by dropping cache, so that wait is not held against it.
 */
uint64_t price_cache_bytes(const struct plan_vm *vm, const struct terms *terms)
{
    double lately = reread_loss(vm, vm->memory.price.missed_bytes_per_s);
    double spent = greater(lately, vm->slowdown.shares[SLOWDOWN_REREADS]);

    return price_afford(vm, price_lot(&vm->take.cache, terms->price, 0),
                        vm->policy.slowdown * terms->part - spent);
}
