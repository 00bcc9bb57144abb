/* How closely each agent is to look. */
#include "host/observe/observe.h"

#include <unistd.h>

/* Rounds in a window. Each costs the guest CPU, in proportion to its size. */
#define ROUNDS 3

/* While the host has ages of its own to go by, an agent gets this part of `calm_cpu`. */
#define CALM_CPU_DIVISOR 2

/* Between its reports, when memory is wanted back and when not. */
#define BUSY_REPORT_MS 1000
#define CALM_REPORT_MS 4000

uint64_t observe_anon_bytes(const struct plan_vm *planned)
{
    const struct guest_facts *guest = &planned->facts.guest;
    return guest->from_agent ? MIN(guest->anon_bytes, vm_footprint_bytes(planned)) : 0;
}

static unsigned count_cpus(void)
{
    static unsigned count;
    if (!count)
        count = (unsigned)sysconf(_SC_NPROCESSORS_ONLN);
    return count;
}

static struct wire_pace find_pace(const struct vm_context *context, const struct plan_vm *planned)
{
    const struct vm_host *host = context->vm->host;
    const struct config_settings *settings = config_settings(host->config);
    const struct plan *plan = context->plan;
    /* A VM at a hard floor has nothing to give, so it is spared the cost of a close look. */
    bool may_give =
        plan->policy.soft_floors || vm_footprint_bytes(planned) > planned->demand.floor_bytes;
    bool busy = may_give && (plan->balance.reclaiming || plan->balance.state >= HOST_SHORT);
    double anon_part =
        (double)observe_anon_bytes(planned) / (double)MAX(context->host->anon_bytes, 1);
    double busy_cpu = config_busy_cpu(settings, MAX(plan->vm_count, 1), count_cpus(), anon_part);
    bool seen = sight_is_clear(context->vm);
    bool samples = !seen || settings->sample != SAMPLE_BY_HOST;
    double calm_cpu = settings->agent_calm_cpu / (seen ? CALM_CPU_DIVISOR : 1);

    return (struct wire_pace){
        .interval_ms = samples * (uint32_t)MAX(settings->host.window_ms / ROUNDS, 1000),
        .cpu_permille = (uint32_t)(1000 * (busy ? busy_cpu : calm_cpu)),
        .low_water_bytes = planned->low_water_bytes,
        .cache_limit_bytes = host->dry_run ? 0 : planned->cache_limit_bytes,
        .pressure_period_ms = busy || planned->low_water_bytes || planned->cache_limit_bytes
                                  ? BUSY_REPORT_MS
                                  : CALM_REPORT_MS,
    };
}

struct agent_orders observe_orders(const struct vm_context *context, const struct plan_vm *planned)
{
    const struct config_settings *settings = config_settings(context->vm->host->config);
    struct agent_orders orders = {
        .running = planned->facts.run == VM_RUNNING,
        .stalls = planned->conditions >> VM_STALLED & 1,
        .wants_marker = context->effects.wants_marker,
        .pace = find_pace(context, planned),
        .clock = settings->clock,
        .window_ms = settings->host.window_ms,
        .ageing_pace = plan_ageing_pace(planned->demand.stall),
    };
    orders.clock.write_cost_ns = context->host->reading.swap_write_ns;
    return orders;
}
