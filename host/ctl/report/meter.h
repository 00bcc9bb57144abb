/* Turns a VM's recorded counters, which start again with the daemon or the guest, into amounts. */
#ifndef BALLAST_CTL_REPORT_METER_H
#define BALLAST_CTL_REPORT_METER_H

#include "src/plan/plan.h"

struct meter_amounts {
    uint64_t lost_us[SLOWDOWN_CAUSES];
    uint64_t refault_bytes;
};

/* All 0 at first. */
struct meter {
    struct meter_amounts last;
    bool counts_refaults;
    struct meter_amounts sum;
};

/* The amounts of one round, which it also adds to the sum. `step_ms` is 0 after a gap. */
struct meter_amounts meter_add(struct meter *meter, const struct plan_vm *vm, uint64_t step_ms);

#endif
