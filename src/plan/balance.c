/*
 * What the host has for its guests, and how much of that to keep unused.
 *
 * If every guest could grow to its full size and still fit, the host is calm and nothing is taken.
 * Otherwise the headroom covers the largest growth that one guest could make, or what the guests
 * together would take in the next seconds at their present pace, whichever is more.
 *
 * A NUMA node is judged in the same way, but only the VMs that are bound to it need to fit it.
 */
#include "src/plan/steps.h"

/* About the time from deciding to balloon to having the memory. */
#define GROWTH_HORIZON_MS 5000

/* About the time that it takes to find cold frames and write them out, however long the window. */
#define TREND_HORIZON_MS 30000

/* Room is kept for one in so many merged pages to be written to, and so copied. */
#define UNSHARED_ONE_IN 4

/* A working set has this confidence once its ages cover about a window. */
#define PROVEN_CONFIDENCE 0.9

struct growth {
    size_t vm_count;
    uint64_t proven_bytes; /* of what they need now */
    uint64_t possible_bytes;
    uint64_t largest_bytes;
    double soon_bytes;  /* within the horizon, of those that grow less those that shrink */
    double later_bytes; /* the same within the longer one */
};

static double expected_bytes(const struct plan_vm *vm, uint64_t most_bytes, uint64_t span_ms)
{
    double bytes = vm->memory.demand.change_bytes_per_s * (double)span_ms / 1000;
    return bytes < (double)most_bytes ? bytes : (double)most_bytes;
}

static uint64_t within(double bytes, uint64_t most_bytes)
{
    return bytes > 0 ? min_u64((uint64_t)bytes, most_bytes) : 0;
}

/* Only a working set that has been measured, or that shows in a stall, predicts a shortage. */
static bool is_proven(const struct plan_vm *vm)
{
    return vm->demand.confidence >= PROVEN_CONFIDENCE || vm_has(vm, VM_STALLED) ||
           vm->facts.run == VM_SUSPENDED;
}

static struct growth sum_vms(const struct plan *plan, struct balance *balance, uint32_t home)
{
    uint64_t merged_bytes = home ? 0 : plan->facts.merge_saved_bytes;
    struct growth growth = {.possible_bytes = merged_bytes,
                            .largest_bytes = merged_bytes / UNSHARED_ONE_IN};

    for (size_t i = 0; i < plan->vm_count; i++) {
        const struct plan_vm *vm = plan->vms[i];
        uint64_t growth_bytes = sub_sat(vm->demand.full_bytes, vm->facts.resident_bytes);
        if (vm->facts.pinned || vm->facts.run == VM_PAUSED)
            growth_bytes = 0;

        balance->resident_bytes += (!home || vm->facts.home == home) * vm->facts.resident_bytes;
        if (home && vm_bound_home(vm) != home)
            continue;
        balance->needed_bytes += vm_need_bytes(vm);
        balance->floors_bytes += vm_managed(vm) ? vm_min_bytes(vm) + vm->demand.overhead_bytes
                                                : vm->facts.resident_bytes;
        growth.vm_count++;
        growth.proven_bytes += is_proven(vm) * vm_need_bytes(vm);
        growth.possible_bytes += growth_bytes;
        growth.largest_bytes = max_u64(growth.largest_bytes, growth_bytes);
        growth.soon_bytes += expected_bytes(vm, growth_bytes, GROWTH_HORIZON_MS);
        growth.later_bytes +=
            expected_bytes(vm, growth_bytes, min_u64(plan->policy.window_ms, TREND_HORIZON_MS));
        if (vm->demand.stall > balance->stall && !vm_has(vm, VM_AT_OWN_LIMIT))
            balance->stall = vm->demand.stall;
    }
    return growth;
}

static void find_capacity(const struct plan *plan, struct balance *balance, uint32_t home)
{
    const struct host_facts *host = &plan->facts;
    struct node_facts memory = home ? host->nodes[home - 1]
                                    : (struct node_facts){host->total_bytes, host->available_bytes};
    uint64_t physical_bytes = memory.available_bytes + balance->resident_bytes;
    uint64_t budget_bytes = home ? 0 : amount_bytes(plan->policy.budget, host->total_bytes);
    double part = lesser((double)memory.total_bytes / (double)max_u64(host->total_bytes, 1), 1);

    balance->reserve_bytes =
        (uint64_t)(part * (double)amount_bytes(plan->policy.reserve, host->total_bytes));
    balance->capacity_bytes = sub_sat(physical_bytes, balance->reserve_bytes);
    /* Idle memory keeps the reserve. Nobody is paused or made to fault for all of it. */
    balance->limit_bytes = sub_sat(physical_bytes, balance->reserve_bytes / 4);
    if (budget_bytes) {
        balance->budget_binds = budget_bytes < balance->capacity_bytes;
        balance->capacity_bytes = min_u64(balance->capacity_bytes, budget_bytes);
        balance->limit_bytes = min_u64(balance->limit_bytes, budget_bytes);
    }
}

/* Where it thrashes, every estimate counts. Before that, only the proven ones do. */
static void find_shortage(const struct plan *plan, struct balance *balance, struct growth growth)
{
    bool thrashes = balance->stall > THRASHING_STALL / 4 && host_has(plan, HOST_THRASHING);
    uint64_t bytes = thrashes ? balance->needed_bytes : growth.proven_bytes;

    /* Growth is soon over if it only fills the cache, so it counts for the pressure alone. */
    balance->pressure = lesser((double)(balance->needed_bytes + balance->trend_bytes) /
                                   (double)max_u64(balance->limit_bytes, 1),
                               1);
    if (balance->state != HOST_CALM)
        balance->pressure = greater(balance->pressure, lesser(balance->stall / THRASHING_STALL, 1));
    balance->shortage_bytes = sub_sat(bytes, balance->limit_bytes);
    balance->shortage_ms = balance->shortage_bytes ? balance->shortage_ms + plan->step_ms : 0;
}

static void weigh(const struct plan *plan, struct balance *balance, uint32_t home, double stall)
{
    *balance = (struct balance){
        .stall = stall, .shortage_ms = balance->shortage_ms, .reclaiming = balance->reclaiming};
    struct growth growth = sum_vms(plan, balance, home);
    find_capacity(plan, balance, home);

    if (balance->resident_bytes + growth.possible_bytes > balance->capacity_bytes &&
        growth.vm_count) {
        balance->state =
            balance->resident_bytes > balance->capacity_bytes ? HOST_SHORT : HOST_OVERCOMMITTED;
        /* More than half the capacity left unused would defeat overcommitting. */
        uint64_t most_bytes = balance->capacity_bytes / 2;
        balance->margin_bytes = within(growth.soon_bytes, most_bytes);
        balance->headroom_bytes =
            max_u64(min_u64(growth.largest_bytes, most_bytes), balance->margin_bytes);
        balance->trend_bytes = within(growth.later_bytes, balance->headroom_bytes);
    }
    find_shortage(plan, balance, growth);
}

void balance_update(struct plan *plan)
{
    struct balance *balance = &plan->balance;

    /* The wait for Ballast's own paging, or at a VM's own limit, is no sign of a short host. */
    for (size_t i = 0; i < plan->vm_count; i++)
        if (plan->vms[i]->facts.paging || vm_has(plan->vms[i], VM_AT_OWN_LIMIT))
            plan->stall.last = plan->facts.stall_us;
    if (plan->facts.no_swap)
        plan->stall.last = plan->facts.stall_us;
    rate_update(&plan->stall, plan->facts.stall_us, plan->step_ms);
    weigh(plan, balance, 0, rate_share(&plan->stall));
    for (uint32_t home = 1; home <= MOST_NODES; home++) {
        struct balance *node = &plan->nodes[home - 1];
        if (plan->facts.nodes[home - 1].total_bytes)
            weigh(plan, node, home, 0);
        else
            *node = (struct balance){0};
        balance->state = node->state > balance->state ? node->state : balance->state;
        balance->pressure = greater(balance->pressure, node->pressure);
    }

    bool was_thrashing = host_has(plan, HOST_THRASHING);
    set_condition(&plan->conditions, HOST_THRASHING,
                  balance->state != HOST_CALM &&
                      balance->stall > THRASHING_STALL / (was_thrashing ? 4 : 1));
    set_condition(&plan->conditions, HOST_FLOORS_UNMET,
                  balance->floors_bytes > balance->limit_bytes);
    set_condition(&plan->conditions, HOST_SWAP_FULL,
                  balance->state != HOST_CALM && !plan->facts.no_swap &&
                      plan->facts.swap_free_bytes < LEAST_ACTION_BYTES);
}

static struct fit fit_in(const struct plan *plan, uint64_t size_bytes, uint32_t home)
{
    struct fit fit = {.overhead_bytes = plan_overhead_bytes(size_bytes),
                      .capacity_bytes = home_balance(plan, home)->capacity_bytes};
    for (size_t i = 0; i < plan->vm_count; i++) {
        const struct plan_vm *vm = plan->vms[i];
        if (home && vm->facts.home != home)
            continue;
        bool measured = vm->demand.confidence > 0;
        fit.unmeasured_vms += !measured;
        uint64_t bytes = measured ? max_u64(vm->demand.working_set_bytes, vm->demand.floor_bytes)
                                  : vm->demand.full_bytes;
        /* What it needs is taken to be merged as much as all that it has. */
        double part = lesser((double)bytes / (double)max_u64(vm_mapped_bytes(vm), 1), 1);
        uint64_t saved_bytes = (uint64_t)(part * (double)vm->facts.merge_saved_bytes);
        fit.needed_bytes += sub_sat(bytes, saved_bytes - saved_bytes / UNSHARED_ONE_IN);
        fit.capacity_bytes = sub_sat(fit.capacity_bytes, vm->facts.merge_saved_bytes);
    }
    fit.spare_bytes = sub_sat(fit.capacity_bytes, fit.needed_bytes);
    fit.fits = size_bytes <= sub_sat(fit.spare_bytes, fit.overhead_bytes);
    return fit;
}

struct fit plan_fit(const struct plan *plan, uint64_t size_bytes, uint32_t home)
{
    struct fit host = fit_in(plan, size_bytes, 0);
    struct fit node = fit_in(plan, size_bytes, home);
    return node.spare_bytes <= host.spare_bytes ? node : host;
}
