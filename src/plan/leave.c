#include "src/plan/leave.h"

#include "src/plan/steps.h"

#include <math.h>

/* A shortage must last a window, or this part of one once the host thrashes: half of turns' wait.
 */
#define THRASHING_DIVISOR 4

/* With soft_floors the operator has chosen floors that need not fit. */
static uint64_t get_floor_shortage_bytes(const struct plan *plan, const struct balance *balance)
{
    return plan->policy.soft_floors ? 0 : sub_sat(balance->floors_bytes, balance->limit_bytes);
}

/* Floors are configured, so they count even where the working sets are not measured. */
static uint64_t get_shortage_bytes(const struct plan *plan, const struct balance *balance)
{
    return max_u64(balance->shortage_bytes, get_floor_shortage_bytes(plan, balance));
}

bool leave_has_floor_shortage(const struct plan *plan)
{
    for (uint32_t home = 0; home <= MOST_NODES; home++)
        if (get_floor_shortage_bytes(plan, home_balance(plan, home)))
            return true;
    return false;
}

uint64_t leave_shortage_bytes(const struct plan *plan)
{
    uint64_t bytes = 0;
    for (uint32_t node = 0; node < MOST_NODES; node++)
        bytes += get_shortage_bytes(plan, &plan->nodes[node]);
    return max_u64(bytes, get_shortage_bytes(plan, &plan->balance));
}

bool leave_is_due(const struct plan *plan)
{
    bool thrashes = host_has(plan, HOST_THRASHING) || plan->turns.active;
    bool due = false;

    for (uint32_t home = 0; home <= MOST_NODES; home++)
        due |= home_balance(plan, home)->shortage_ms >
               plan->policy.window_ms / (thrashes ? THRASHING_DIVISOR : 1);
    return due;
}

/* The cost is that of moving as many VMs like it as the shortage takes; with none, of each byte. */
struct leaving leave_judge(const struct plan *plan, const struct plan_vm *vm)
{
    uint64_t short_bytes = max_u64(get_shortage_bytes(plan, &plan->balance),
                                   get_shortage_bytes(plan, home_balance(plan, vm_bound_home(vm))));
    uint64_t need_bytes =
        max_u64(vm_need_bytes(vm), leave_has_floor_shortage(plan) ? vm->demand.floor_bytes : 0);
    struct leaving leaving = {
        .relief_bytes = short_bytes || !leave_shortage_bytes(plan) ? need_bytes : 0,
        .copy_bytes = vm_footprint_bytes(vm),
        .dirty_bytes = vm->facts.use.known ? demand_recent_dirty_bytes(plan, vm)
                                           : vm->demand.working_set_bytes,
        .cost = INFINITY,
    };

    if (leaving.relief_bytes) {
        uint64_t moves = (short_bytes + leaving.relief_bytes - 1) / leaving.relief_bytes;
        leaving.cost =
            (double)(leaving.copy_bytes + vm->facts.swapped_bytes + leaving.dirty_bytes) *
            (moves ? (double)moves : 1 / (double)leaving.relief_bytes);
    }
    return leaving;
}
