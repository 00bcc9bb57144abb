#include "guest-agent/trim.h"

#include "guest-agent/sys.h"
#include "src/units.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/sysinfo.h>
#include <unistd.h>

/* Less is not worth a call, and more would keep this thread from its reports for too long. */
#define LEAST_BYTES MIB
#define MOST_BYTES  (512 * MIB)

/*
 * Free page reporting hands back only free blocks of this order, a huge page by default, and one
 * page that stays spoils a block. So after a cut it is set to 128 KiB, for as long as Linux needs
 * to go through its lists. For good, that would cost the guest a fault on most memory that it
 * reuses.
 */
#define ORDER_PATH      "/sys/module/page_reporting/parameters/page_reporting_order"
#define FINE_ORDER      5
#define FINE_MS         30000
#define LEAST_CUT_BYTES (4 * MIB)

static void report_finely(struct trim *trim)
{
    uint64_t order; /* absurd if no device takes reports */
    if (!trim->found_order && sys_read_number(AT_FDCWD, ORDER_PATH, &order) == 0 &&
        order > FINE_ORDER && order < 64 && sys_write_number(AT_FDCWD, ORDER_PATH, FINE_ORDER) == 0)
        trim->found_order = order;
    trim->fine_until_ms = sys_now_ms() + FINE_MS;
}

void trim_restore(struct trim *trim)
{
    if (trim->found_order)
        sys_write_number(AT_FDCWD, ORDER_PATH, trim->found_order);
    trim->found_order = 0;
}

static bool reclaim(const struct trim *trim, uint64_t size_bytes)
{
    char text[64];
    int length = snprintf(text, sizeof(text), "%" PRIu64 "%s", size_bytes, trim->options);
    return write(trim->fd, text, (size_t)length) == length;
}

void trim_open(struct trim *trim)
{
    *trim = (struct trim){
        .fd = open("/sys/fs/cgroup/memory.reclaim", O_WRONLY | O_CLOEXEC),
        .options = " swappiness=0",
    };
    if (trim->fd >= 0 && !reclaim(trim, 0))
        trim->options = "";
}

void trim_close(struct trim *trim)
{
    trim_restore(trim);
    sys_close(&trim->fd);
}

/* Swap can be turned on at any time. */
static bool takes_only_cache(const struct trim *trim)
{
    struct sysinfo info;
    return trim->options[0] || (sysinfo(&info) == 0 && info.totalswap == 0);
}

/*
 * Returns the bytes reclaimed. memory.reclaim fails with EAGAIN after reclaiming only a part of
 * `size_bytes`, which is then taken to be the decrease of the clean cache since `before`.
 */
static uint64_t reclaim_cache(const struct trim *trim, const struct gauges *gauges,
                              const struct wire_pressure *before, uint64_t size_bytes)
{
    struct wire_pressure after = *before;

    if (reclaim(trim, size_bytes))
        return size_bytes;
    gauges_read(gauges, GAUGE_MEMINFO, &after);
    return min_u64(size_bytes, sub_sat(before->value[WIRE_CLEAN_CACHE_BYTES],
                                       after.value[WIRE_CLEAN_CACHE_BYTES]));
}

void trim_look(struct trim *trim, const struct gauges *gauges, struct wire_pressure *pressure,
               uint64_t limit_bytes)
{
    if (sys_now_ms() >= trim->fine_until_ms)
        trim_restore(trim);
    if (trim->fd < 0 || !takes_only_cache(trim) || !wire_pressure_knows(pressure, WIRE_SPARE_BYTES))
        return;
    /* Asked for cache that is protected, the kernel would take all the rest, again and again. */
    uint64_t kept_bytes = max_u64(limit_bytes, pressure->value[WIRE_PROTECTED_CACHE_BYTES]);
    uint64_t over_bytes =
        min_u64(sub_sat(pressure->value[WIRE_CLEAN_CACHE_BYTES], kept_bytes), MOST_BYTES);
    if (limit_bytes && limit_bytes != trim->limit_bytes && over_bytes >= LEAST_CUT_BYTES)
        report_finely(trim);
    trim->limit_bytes = limit_bytes;
    if (limit_bytes && over_bytes >= LEAST_BYTES)
        trim->trimmed_bytes += reclaim_cache(trim, gauges, pressure, over_bytes);
    gauges_set(pressure, WIRE_TRIMMED_BYTES, trim->trimmed_bytes);
}
