/* The arithmetic of the CPU cap: the agent samples in bursts, and rests after each. */
#ifndef BALLAST_AGENT_DUTY_H
#define BALLAST_AGENT_DUTY_H

#include <stdint.h>

/*
 * The least time from the start of a burst to the start of the next, given the CPU time that the
 * burst took and that reporting has taken since it started. Reports cannot wait, so sampling makes
 * room for them; but it keeps half of the cap, or costly reports would end it.
 */
uint64_t duty_cycle_ms(uint64_t sampling_ns, uint64_t reporting_ns, uint32_t cpu_permille);

/*
 * The most CPU time that a kernel thread can have used, if it ran only while `wall_ns` passed and
 * the system time in /proc/stat rose by `ticks`.
 */
uint64_t duty_kernel_ns(uint64_t wall_ns, uint64_t ticks, uint64_t tick_ns);

#endif
