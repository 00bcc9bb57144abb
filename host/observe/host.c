/* The host's facts. */
#include "host/kernel/numa.h"
#include "host/observe/observe.h"

void observe_decision(struct host_observer *observer, const struct decision *decision)
{
    observer->reclaimed |= decision->gained_bytes > 0;
}

/* The kernel does not say whose pages it collapses, so all of them are counted. */
static void watch_khugepaged(struct host_observer *observer, const struct hostmem_reading *reading,
                             enum host_state state)
{
    observer->reclaimed &= state != HOST_CALM;
    if (observer->reclaimed && reading->khugepaged_refills)
        observer->refill_bytes +=
            sub_sat(reading->collapsed_bytes, observer->reading.collapsed_bytes);
    else
        observer->refill_bytes = 0;
}

static void count_zswap_wait(struct host_observer *observer, const struct hostmem_reading *reading)
{
    const struct hostmem_reading *last = &observer->reading;
    double share = observe_device_share(sub_sat(reading->swap_in_bytes, last->swap_in_bytes),
                                        sub_sat(reading->zswap_in_bytes, last->zswap_in_bytes));
    observer->zswap_wait_us += (uint64_t)((1 - share) * (double)sub_sat(reading->pressure.some_us,
                                                                        last->pressure.some_us));
}

void observe_host(struct host_observer *observer, const struct vm *const *vms, struct plan *plan)
{
    g_autofree char *cgroup = observe_find_common_cgroup(vms, plan->vm_count);
    uint64_t cached_bytes = 0; /* guest RAM in files, which the kernel counts as available */

    observer->anon_bytes = 0;
    for (size_t i = 0; i < plan->vm_count; i++) {
        cached_bytes += vms[i]->usage.cached_bytes;
        observer->anon_bytes += observe_anon_bytes(plan->vms[i]);
    }
    /* It worked at the start; after a passing failure the last reading stands. */
    struct hostmem_reading reading;
    if (hostmem_read(observer->hostmem, cgroup, &reading, NULL)) {
        watch_khugepaged(observer, &reading, plan->balance.state);
        count_zswap_wait(observer, &reading);
        observer->reading = reading;
        observer->reading.available_bytes = sub_sat(reading.available_bytes, cached_bytes);
    }

    const struct hostmem_reading *host = &observer->reading;
    plan->facts = (struct host_facts){
        .total_bytes = host->total_bytes,
        .available_bytes = host->available_bytes,
        .swap_free_bytes = host->swap_free_bytes,
        .stall_us = sub_sat(host->pressure.some_us, observer->zswap_wait_us),
        .no_swap = !host->swap_total_bytes,
        .swap_in_ram = host->swap_in_ram,
        .merge_saved_bytes = host->merge_saved_bytes,
        .move_ns_per_mib = (host->swap_write_ns + host->swap_read_ns) * (MIB / host->page_bytes),
        .write_ns_per_mib = host->swap_write_ns * (MIB / host->page_bytes),
    };
    numa_read("/", plan->facts.nodes);
    observe_pools(observer, vms, plan, cgroup);
}
