#include "host/ctl/report/meter.h"

#include "src/units.h"

struct meter_amounts meter_add(struct meter *meter, const struct plan_vm *vm, uint64_t step_ms)
{
    const struct guest_facts *guest = &vm->facts.guest;
    bool counts_refaults = guest->known && guest->from_agent;
    struct meter_amounts step = {0};

    for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++) {
        step.lost_us[cause] = min_u64(
            sub_sat(vm->slowdown.lost_us[cause], meter->last.lost_us[cause]), step_ms * 1000);
        meter->last.lost_us[cause] = vm->slowdown.lost_us[cause];
        meter->sum.lost_us[cause] += step.lost_us[cause];
    }
    if (step_ms && counts_refaults && meter->counts_refaults)
        step.refault_bytes = sub_sat(guest->refault_bytes, meter->last.refault_bytes);
    meter->last.refault_bytes = guest->refault_bytes;
    meter->counts_refaults = counts_refaults;
    meter->sum.refault_bytes += step.refault_bytes;
    return step;
}
