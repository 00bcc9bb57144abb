/* The guest's limits, from written-out /proc and /sys, and what they leave it to spare. */
#include "guest-agent/survey.h"
#include "guest-agent/trim.h"
#include "src/units.h"
#include "tests/unit/unit.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char folder[] = "/tmp/ballast-spare-XXXXXX";
static int root = -1;

static int remove_one(const char *path, const struct stat *info, int kind, struct FTW *walk)
{
    (void)info, (void)kind, (void)walk;
    return remove(path);
}

static void remove_root(void)
{
    nftw(folder, remove_one, 8, FTW_DEPTH | FTW_PHYS);
}

/* A "|" in the text stands for a zero byte. */
static void write_file(const char *path, const char *text)
{
    char part[256];
    if (root < 0) {
        root = open(mkdtemp(folder), O_RDONLY | O_DIRECTORY);
        ck_assert_int_eq(atexit(remove_root), 0);
    }
    for (const char *slash = path; (slash = strchr(slash, '/')); slash++) {
        (void)snprintf(part, sizeof(part), "%.*s", (int)(slash - path), path);
        mkdirat(root, part, 0700);
    }
    FILE *file = fdopen(openat(root, path, O_WRONLY | O_CREAT | O_TRUNC, 0600), "w");
    for (; *text; text++)
        (void)fputc(*text == '|' ? 0 : *text, file);
    ck_assert_int_eq(fclose(file), 0);
}

/* Of a guest with 1000 MiB, of which 600 are available. */
static uint64_t spare_mib(const char *more_meminfo)
{
    struct limits limits;
    char meminfo[256];
    uint64_t spare_bytes;

    write_file("proc/1/comm", "init\n");
    survey_all(&limits, root);
    (void)snprintf(meminfo, sizeof(meminfo), "MemTotal: 1024000 kB\nMemAvailable: 614400 kB\n%s",
                   more_meminfo);
    ck_assert(spare_find(&limits, meminfo, &spare_bytes));
    return (spare_bytes + MIB / 2) / MIB;
}

START_TEST(a_tenth_is_left_for_a_killer_and_more_for_one_that_is_seen)
{
    ck_assert_uint_eq(spare_mib(""), 532);
    write_file("proc/7/comm", "earlyoom\n");
    write_file("proc/7/cmdline", "earlyoom|-r|3600|");
    ck_assert_uint_eq(spare_mib(""), 500);
    write_file("proc/7/cmdline", "earlyoom|--avoid|x|-gm|25,5|");
    ck_assert_uint_eq(spare_mib(""), 350);
    write_file("proc/7/cmdline", "earlyoom|-M409600|");
    ck_assert_uint_eq(spare_mib(""), 200);
}
END_TEST

START_TEST(cache_that_is_protected_or_dirty_is_not_spare)
{
    ck_assert_uint_eq(spare_mib("Dirty: 204800 kB\nWriteback: 102400 kB\n"), 300);
    write_file("sys/fs/cgroup/a/memory.min", "209715200\n");
    write_file("sys/fs/cgroup/a/memory.stat", "inactive_file 524288000\nactive_file 0\n");
    ck_assert_uint_eq(spare_mib(""), 400);
    write_file("sys/fs/cgroup/b/memory.low", "max\n");
    write_file("sys/fs/cgroup/b/memory.stat", "inactive_file 10485760\nactive_file 20971520\n");
    ck_assert_uint_eq(spare_mib(""), 370);
}
END_TEST

START_TEST(a_commit_limit_counts_only_where_it_is_kept_and_follows_the_memory)
{
    static const char commit[] = "CommitLimit: 512000 kB\nCommitted_AS: 409600 kB\n";
    write_file("proc/sys/vm/overcommit_ratio", "50\n");
    write_file("proc/sys/vm/admin_reserve_kbytes", "8192\n");
    ck_assert_uint_eq(spare_mib(commit), 532);
    write_file("proc/sys/vm/overcommit_memory", "2\n");
    ck_assert_uint_eq(spare_mib(commit), 92);
    write_file("proc/sys/vm/overcommit_ratio", "200\n");
    ck_assert_uint_eq(spare_mib(commit), 46);
    write_file("proc/sys/vm/overcommit_ratio", "0\n");
    ck_assert_uint_eq(spare_mib(commit), 532);
}
END_TEST

static void write_zones(unsigned movable_pages)
{
    uint64_t pages_per_mib = MIB / (uint64_t)getpagesize();
    char text[512];
    (void)snprintf(text, sizeof(text),
                   "Node 0, zone      DMA\n  pages free     100\n        high     10\n"
                   "        protection: (0, 900, 900, 2000, 2000)\n"
                   "Node 0, zone    DMA32\n  pages free     %llu\n        high     %llu\n"
                   "      nr_zone_inactive_file %llu\n              high:  7\n"
                   "Node 0, zone  Movable\n  pages free     99999\n        managed  %u\n",
                   50ULL * pages_per_mib, 10ULL * pages_per_mib, 30ULL * pages_per_mib,
                   movable_pages);
    write_file("proc/zoneinfo", text);
}

START_TEST(movable_memory_is_no_cushion_for_the_kernel)
{
    write_zones(0);
    ck_assert_uint_eq(spare_mib(""), 532);
    write_zones(99999);
    ck_assert_uint_eq(spare_mib(""), 70);
}
END_TEST

START_TEST(spare_memory_is_unknown_while_mglru_has_a_min_ttl)
{
    struct limits limits = {0};
    uint64_t spare_bytes;

    write_file("sys/kernel/mm/lru_gen/enabled", "0x0000\n");
    write_file("sys/kernel/mm/lru_gen/min_ttl_ms", "1000\n");
    ck_assert_uint_eq(spare_mib(""), 532);
    write_file("sys/kernel/mm/lru_gen/enabled", "0x0007\n");
    survey_refresh(&limits, root);
    ck_assert(!spare_find(&limits, "MemAvailable: 614400 kB\n", &spare_bytes));
    write_file("sys/kernel/mm/lru_gen/min_ttl_ms", "0\n");
    ck_assert_uint_eq(spare_mib(""), 532);
}
END_TEST

#define CACHE_MEMINFO(size_kib)                                                                    \
    "MemAvailable: 614400 kB\nActive(file): 0 kB\nInactive(file): " size_kib " kB\n"               \
    "Dirty: 0 kB\nWriteback: 0 kB\n"

/* The write to /dev/full fails, and the cache falls by 30 of the 100 MiB that were requested. */
START_TEST(a_partial_reclaim_is_counted)
{
    struct trim trim = {.fd = open("/dev/full", O_WRONLY), .options = " swappiness=0"};
    struct wire_pressure pressure = {0};
    struct gauges gauges = {0};

    write_file("proc/meminfo", CACHE_MEMINFO("204800"));
    gauges.fds[GAUGE_MEMINFO] = openat(root, "proc/meminfo", O_RDONLY);
    gauges_read(&gauges, GAUGE_MEMINFO, &pressure);
    write_file("proc/meminfo", CACHE_MEMINFO("174080"));
    trim.limit_bytes = 100 * MIB; /* unchanged, so that page_reporting_order is not written */
    trim_look(&trim, &gauges, &pressure, trim.limit_bytes);
    ck_assert_uint_eq(pressure.value[WIRE_TRIMMED_BYTES], 30 * MIB);
}
END_TEST

UNIT_TESTS(spare, a_partial_reclaim_is_counted, spare_memory_is_unknown_while_mglru_has_a_min_ttl,
           a_tenth_is_left_for_a_killer_and_more_for_one_that_is_seen,
           cache_that_is_protected_or_dirty_is_not_spare,
           a_commit_limit_counts_only_where_it_is_kept_and_follows_the_memory,
           movable_memory_is_no_cushion_for_the_kernel)
