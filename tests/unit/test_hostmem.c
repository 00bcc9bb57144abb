/* The captured host had just paged a guest out, and the guest had faulted a part back in. */
#include "host/kernel/hostmem.h"
#include "src/units.h"
#include "tests/unit/fake_root.h"
#include "tests/unit/unit.h"

#include <string.h>

#define GUEST     "/machine/qemu-1-web.libvirt-qemu"
#define MACHINES  "sys/fs/cgroup/machine/"
#define TOTAL     (1247264 * KIB)
#define DROPPABLE ((161180 + 104636 - 207224 - 5280) * KIB)
#define AVAILABLE (778064 * KIB + DROPPABLE)

static struct hostmem_reading read_from(struct hostmem *host)
{
    struct hostmem_reading reading;
    ck_assert(hostmem_read(host, GUEST, &reading, NULL));
    return reading;
}

static struct hostmem_reading read_once(void)
{
    g_autoptr(HostMem) host = hostmem_new(fake_root());
    return read_from(host);
}

START_TEST(reads_a_captured_host)
{
    struct hostmem_reading reading = read_once();
    ck_assert_uint_eq(reading.total_bytes, TOTAL);
    ck_assert_uint_eq(reading.available_bytes, AVAILABLE);
    ck_assert_uint_eq(reading.swap_total_bytes, 4194300 * KIB);
    ck_assert_uint_eq(reading.swap_free_bytes, 4040748 * KIB);
    ck_assert_uint_eq(reading.swap_in_bytes, 10462 * reading.page_bytes);
    ck_assert_uint_eq(reading.device_written_bytes, 38672 * reading.page_bytes);
    ck_assert(reading.pressure.known && !reading.swap_in_ram);
    ck_assert_uint_eq(reading.pressure.some_us, 257825);
    ck_assert_uint_eq(reading.pressure.full_us, 168516);
}
END_TEST

START_TEST(swap_cache_that_is_being_written_is_not_available)
{
    fake_root_set("proc/meminfo", "Writeback: 1000 kB");
    ck_assert_uint_eq(read_once().available_bytes, AVAILABLE - 1000 * KIB);
    fake_root_set("proc/meminfo", "SwapCached: 0 kB");
    ck_assert_uint_eq(read_once().droppable_swap_cache_bytes, 0);
}
END_TEST

START_TEST(counts_the_arc_huge_pages_and_zswap)
{
    fake_root_write("proc/spl/kstat/zfs/arcstats", "13 1 0x01 123 33456 1 2\n"
                                                   "name                            type data\n"
                                                   "c                               4    900000\n"
                                                   "c_min                           4    200000\n"
                                                   "size                            4    700000\n"
                                                   "data_size                       4    650000\n");
    fake_root_set("proc/meminfo", "Hugetlb: 204800 kB");
    fake_root_set("proc/vmstat", "zswpin 38");
    struct hostmem_reading reading = read_once();
    ck_assert_uint_eq(reading.available_bytes, AVAILABLE + 500000);
    ck_assert_uint_eq(reading.total_bytes, TOTAL - 200 * MIB);
    ck_assert_uint_eq(reading.swap_in_bytes, 10500 * reading.page_bytes);
}
END_TEST

START_TEST(counts_what_khugepaged_builds)
{
    ck_assert(!read_once().khugepaged_refills);
    fake_root_write("sys/kernel/mm/transparent_hugepage/hpage_pmd_size", "2097152\n");
    fake_root_write("sys/kernel/mm/transparent_hugepage/khugepaged/pages_collapsed", "11\n");
    fake_root_write("sys/kernel/mm/transparent_hugepage/khugepaged/max_ptes_swap", "64\n");
    struct hostmem_reading reading = read_once();
    ck_assert_uint_eq(reading.collapsed_bytes, 22 * MIB);
    ck_assert(reading.khugepaged_refills);
}
END_TEST

START_TEST(counts_zram)
{
    fake_root_set("proc/swaps", "/dev/zram0 partition\t1000\t10\t100");
    fake_root_write("sys/class/block/zram0/mm_stat", "  900000   300000   310000  0  310000 0 0\n");
    ck_assert(!read_once().swap_in_ram);
    fake_root_write("proc/swaps", "Filename\n/dev/zram0 partition\t1000\t10\t100\n");
    ck_assert(read_once().swap_in_ram);
}
END_TEST

START_TEST(a_limit_over_the_guests_is_the_host)
{
    fake_root_write(MACHINES "memory.max", "600000000\n");
    fake_root_write(MACHINES "memory.high", "500000000\n");
    fake_root_write(MACHINES "memory.swap.max", "200000000\n");
    struct hostmem_reading reading = read_once();
    uint64_t droppable_bytes = 107208704 + 140623872 - 193208320 - 4096;
    ck_assert_uint_eq(reading.total_bytes, 500000000);
    ck_assert_uint_eq(reading.available_bytes, 500000000 - 250003456 + droppable_bytes);
    ck_assert_uint_eq(reading.swap_free_bytes, 200000000 - 157003776);
    ck_assert_uint_eq(reading.pressure.some_us, 103788);
}
END_TEST

START_TEST(a_limit_on_one_guest_is_not)
{
    fake_root_write("sys/fs/cgroup" GUEST "/memory.max", "300000000\n");
    ck_assert_uint_eq(read_once().total_bytes, TOTAL);
    ck_assert_uint_eq(read_once().available_bytes, AVAILABLE);
}
END_TEST

START_TEST(only_meminfo_and_vmstat_are_needed)
{
    g_autoptr(HostMem) host = hostmem_new(fake_root());
    g_autoptr(GError) error = NULL;
    fake_root_remove("proc/pressure/memory");
    fake_root_remove("proc/swaps");
    struct hostmem_reading reading = read_from(host);
    ck_assert(!reading.pressure.known);
    ck_assert(reading.swap_fault_ns > reading.swap_read_ns && reading.swap_read_ns > 0);
    ck_assert_int_eq(hostmem_open_pressure_trigger(host, 1, 2, NULL), -1);

    fake_root_write("proc/meminfo", "MemTotal: lots\n");
    ck_assert(!hostmem_read(host, NULL, &reading, &error));
    ck_assert_ptr_nonnull(strstr(error->message, "/proc/meminfo"));
}
END_TEST

static void assert_near(uint64_t got, double want)
{
    ck_assert_double_eq_tol((double)got, want, want / 20);
}

/* A device with a queue four deep: 1 ms for a read of 32 KiB, 2 ms for a write of 128 KiB. */
static void check_learning(const char *stat_path)
{
    g_autoptr(HostMem) host = hostmem_new(fake_root());
    fake_root_write(stat_path, "5000 0 320000 20000 2500 0 640000 20000 0 10000 40000\n");
    struct hostmem_reading reading = read_from(host);
    assert_near(reading.swap_fault_ns, 1e6);
    assert_near(reading.swap_read_ns, 1e6 * (double)reading.page_bytes / (32 << 10));
    assert_near(reading.swap_write_ns, 2e6 * (double)reading.page_bytes / (128 << 10));

    /* Slow reads that are not swap's change nothing; once swap's are slow, the cost follows. */
    fake_root_write(stat_path, "6000 0 328000 30000 2500 0 640000 20000 0 20000 50000\n");
    ck_assert_uint_eq(read_from(host).swap_fault_ns, reading.swap_fault_ns);
    fake_root_write(stat_path, "206000 0 1928000 2030000 2500 0 640000 20000 0 2020000 2050000\n");
    fake_root_set("proc/vmstat", "pswpin 210462");
    assert_near(read_from(host).swap_fault_ns, 10e6);
}

START_TEST(learns_the_cost_of_a_partition)
{
    check_learning("sys/class/block/vdb/stat");
}
END_TEST

static const char mounts[] = "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
                             "23 22 253:2 / /var rw - xfs /dev/mapper/var rw\n"
                             "24 22 8:3 / /var/sw rw - ext4 /dev/sda3 rw\n"
                             "25 22 0:41 / /pool rw shared:9 - btrfs /dev/sdb2 rw\n";

START_TEST(learns_the_cost_of_a_file)
{
    fake_root_write("proc/self/mountinfo", mounts);
    fake_root_write("proc/swaps", "Filename\n/var/swapfile   file\t1000\t10\t-2\n");
    check_learning("sys/dev/block/253:2/stat");
}
END_TEST

START_TEST(learns_the_cost_of_a_file_on_btrfs)
{
    fake_root_write("proc/self/mountinfo", mounts);
    fake_root_write("proc/swaps", "Filename\n/pool/swap   file\t1000\t10\t-2\n");
    check_learning("sys/class/block/sdb2/stat");
}
END_TEST

START_TEST(zswap_traffic_is_not_device_traffic)
{
    fake_root_set("proc/vmstat", "zswpin 500");
    fake_root_set("proc/vmstat", "zswpout 900");
    struct hostmem_reading reading = read_once();
    ck_assert_uint_eq(reading.device_read_bytes, 10462 * reading.page_bytes);
    ck_assert_uint_eq(reading.device_written_bytes, 38672 * reading.page_bytes);
}
END_TEST

START_TEST(zswap_sizes_include_the_allocator_overhead)
{
    /* zbud, with data that compress 4:1. The top cgroup accounts for half of them. */
    fake_root_set("proc/meminfo", "Zswapped: 409600 kB");
    fake_root_set("proc/meminfo", "Zswap: 204800 kB");
    fake_root_write("sys/fs/cgroup/memory.stat", "zswap 52428800\nzswapped 209715200\n");
    struct zswap_pool pool = read_once().zswap_pool;
    ck_assert_uint_eq(zswap_estimate_size(&pool, 40 * MIB, 10 * MIB), 20 * MIB);
    ck_assert_uint_eq(zswap_estimate_size(&pool, 40 * MIB, 30 * MIB), 40 * MIB);
    ck_assert_uint_eq(zswap_estimate_growth(&(struct zswap_pool){0}, &pool, 40 * MIB, 10 * MIB),
                      20 * MIB);
    /* The pool did not grow, so the data filled holes. */
    ck_assert_uint_eq(zswap_estimate_growth(&pool, &pool, 40 * MIB, 10 * MIB), 10 * MIB);

    fake_root_remove("sys/fs/cgroup/memory.stat");
    pool = read_once().zswap_pool;
    ck_assert_uint_eq(zswap_estimate_size(&pool, 40 * MIB, 10 * MIB), 10 * MIB);
}
END_TEST

START_TEST(reads_zswap_from_debugfs_if_meminfo_lacks_it)
{
    fake_root_write("proc/meminfo", "MemTotal: 1000000 kB\nMemAvailable: 500000 kB\n");
    fake_root_write("sys/kernel/debug/zswap/stored_pages", "3000\n");
    fake_root_write("sys/kernel/debug/zswap/pool_total_size", "4096000\n");
    struct hostmem_reading reading = read_once();
    ck_assert_uint_eq(reading.compressed_bytes, 3000 * reading.page_bytes);
    ck_assert_uint_eq(reading.pool_bytes, 4096000);
}
END_TEST

START_TEST(reports_swap_in_per_fault_only_while_refaults_are_missed)
{
    /* Cumulative pswpin, workingset_refault_anon and pgmajfault; then the expected pages. */
    static const unsigned steps[][4] = {
        {4000, 4000, 1000, 0},  {8000, 5000, 2000, 4},   {8010, 5010, 2010, 4},
        {48000, 6000, 2100, 8}, {52000, 10000, 3100, 0},
    };
    g_autoptr(HostMem) host = hostmem_new(fake_root());
    fake_root_write("sys/devices/system/node/has_memory", "0-1\n");
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        g_autofree char *vmstat =
            g_strdup_printf("pswpin %u\nworkingset_refault_anon %u\npgmajfault %u\n", steps[i][0],
                            steps[i][1], steps[i][2]);
        fake_root_write("proc/vmstat", vmstat);
        struct hostmem_reading reading = read_from(host);
        ck_assert_uint_eq(reading.swap_in_bytes_per_fault, steps[i][3] * reading.page_bytes);
    }
}
END_TEST

UNIT_TESTS(hostmem, zswap_traffic_is_not_device_traffic, zswap_sizes_include_the_allocator_overhead,
           reads_zswap_from_debugfs_if_meminfo_lacks_it,
           reports_swap_in_per_fault_only_while_refaults_are_missed, reads_a_captured_host,
           swap_cache_that_is_being_written_is_not_available, counts_the_arc_huge_pages_and_zswap,
           counts_zram, counts_what_khugepaged_builds, a_limit_over_the_guests_is_the_host,
           a_limit_on_one_guest_is_not, only_meminfo_and_vmstat_are_needed,
           learns_the_cost_of_a_partition, learns_the_cost_of_a_file,
           learns_the_cost_of_a_file_on_btrfs)
