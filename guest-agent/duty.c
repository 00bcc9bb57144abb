#include "guest-agent/duty.h"

#include "guest-agent/sys.h"
#include "src/units.h"

/* The rest is for what no clock of ours shows: starting kdamonds, the stall trigger, interrupts. */
#define USED_PERCENT 95

uint64_t duty_cycle_ms(uint64_t sampling_ns, uint64_t reporting_ns, uint32_t cpu_permille)
{
    uint64_t spent_ns = sampling_ns + min_u64(reporting_ns, sampling_ns);
    uint64_t allowed_ns_per_ms = NS_PER_MS * cpu_permille / 1000 * USED_PERCENT / 100;
    return spent_ns / allowed_ns_per_ms;
}

uint64_t duty_kernel_ns(uint64_t wall_ns, uint64_t ticks, uint64_t tick_ns)
{
    /* Up to a tick goes by without the count changing. */
    return ticks < wall_ns / tick_ns ? (ticks + 1) * tick_ns : wall_ns;
}
