/* What a guest without an agent tells through its balloon driver, and what its disks show. */
#include "host/observe/observe.h"

/* Balloon statistics come every 2 s, and are polled as often. */
#define STATS_STALE_MS 10000

/* A report may fit the pattern of Windows by chance, so it takes this many in a row. */
#define WINDOWS_REPORTS 2

/* Its driver gives the free memory and half of the cache as available. libvirt rounds to KiB. */
static bool looks_like_windows(const struct balloon_stats *stats)
{
    uint64_t sum_bytes = stats->free_bytes + stats->cache_bytes / 2;
    return stats->cache_bytes &&
           MAX(sum_bytes, stats->available_bytes) - MIN(sum_bytes, stats->available_bytes) <=
               4 * KIB;
}

/* The driver does not say how much cache is clean, but what is available and not free must be. */
static void read_as_linux(const struct balloon_stats *stats, struct guest_facts *guest)
{
    guest->total_bytes = stats->total_bytes;
    guest->free_bytes = stats->free_bytes;
    guest->available_bytes = stats->available_bytes;
    guest->refault_bytes = stats->major_faults * 4 * KIB;
    guest->swap_in_bytes = stats->swap_in_bytes;
    guest->swap_out_bytes = stats->swap_out_bytes;
}

/*
 * Windows counts its standby cache as free, so only what the host does not back surely is. Its
 * faults and swap-ins include every read of a file, and tell no more than its disks do.
 */
static void read_as_windows(const struct balloon_stats *stats, const struct vm_facts *facts,
                            struct guest_facts *guest)
{
    uint64_t backed_bytes = sub_sat(facts->resident_bytes + facts->swapped_bytes,
                                    facts->pool_bytes + plan_overhead_bytes(facts->size_bytes));

    guest->windows = true;
    guest->available_bytes = stats->free_bytes;
    guest->free_bytes = MIN(stats->free_bytes, sub_sat(facts->guest_bytes, backed_bytes));
}

struct guest_facts observe_driver(struct vm_observer *observer, const struct vm *vm,
                                  const struct vm_facts *facts)
{
    const struct balloon_stats *stats = &vm->reading.stats;
    struct guest_facts guest = {
        .known = stats->known && vm->reading.disks_asked && vm->stats_at_ms &&
                 vm->ran_ms < vm->stats_at_ms + STATS_STALE_MS,
        .age_ms = sub_sat(vm->ran_ms, vm->stats_at_ms),
        .read_bytes = vm->reading.read_bytes,
        .read_wait_us = vm->reading.read_ns / 1000,
    };

    bool is_new = stats->known && stats->stamp != observer->stats_stamp;
    if (is_new) {
        observer->stats_stamp = stats->stamp;
        observer->windows_reports =
            looks_like_windows(stats) ? MIN(observer->windows_reports + 1, WINDOWS_REPORTS) : 0;
    }
    if (observer->windows_reports == WINDOWS_REPORTS)
        read_as_windows(stats, facts, &guest);
    else
        read_as_linux(stats, &guest);
    guest.cache_bytes = sub_sat(guest.available_bytes, guest.free_bytes);

    /* A report from while the balloon moved cannot be set against the size that the guest has now.
     */
    if (guest.total_bytes && !vm->facts->autodeflate)
        observer->anon_bytes = sub_sat(guest.total_bytes, guest.available_bytes);
    else if (is_new && (facts->guest_bytes == observer->reported_at_bytes || !observer->anon_bytes))
        observer->anon_bytes = sub_sat(facts->guest_bytes, guest.available_bytes);
    if (is_new)
        observer->reported_at_bytes = facts->guest_bytes;
    guest.anon_bytes = observer->anon_bytes;
    return guest;
}
