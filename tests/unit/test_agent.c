#include "guest-agent/alarm.h"
#include "guest-agent/duty.h"
#include "guest-agent/gauges.h"
#include "guest-agent/layout.h"
#include "guest-agent/slice.h"
#include "guest-agent/sys.h"
#include "src/wire/ram.h"
#include "tests/unit/unit.h"

#include <errno.h>
#include <linux/kernel-page-flags.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FLAG(name) (UINT64_C(1) << KPF_##name)

static int parse_iomem(const char *text, struct wire_hello *hello)
{
    FILE *file = fmemopen((void *)text, strlen(text), "r");
    int err = layout_parse(file, hello);
    fclose(file);
    return err;
}

START_TEST(ram_is_found_in_iomem)
{
    static const char iomem[] = "00000000-00000fff : Reserved\n"
                                "00001000-0009fbff : System RAM\n"
                                "00100000-801dffff : System RAM\n"
                                "  01000000-01ffffff : Kernel code\n"
                                "b0000000-bfffffff : PCI ECAM 0000 [bus 00-ff]\n"
                                "140000000-33fffffff : virtio0\n"
                                "  140000000-147ffffff : System RAM (virtio_mem)\n";
    struct wire_hello hello = {.page_shift = 12};
    ck_assert_int_eq(parse_iomem(iomem, &hello), 0);
    ck_assert_uint_eq(hello.range_count, 2);
    const struct wire_range expected[] = {{0, 2 * GIB + 2 * MIB}, {5 * GIB, 128 * MIB}};
    ck_assert_mem_eq(hello.ranges, expected, sizeof(expected));

    hello.page_shift = 16;
    ck_assert_int_eq(parse_iomem(iomem, &hello), 0);
    ck_assert_uint_eq(hello.ranges[0].size_bytes, 2 * GIB + 4 * MIB);
    ck_assert_int_eq(parse_iomem("00000000-00000000 : System RAM\n", &hello), -EPERM);
}
END_TEST

START_TEST(too_many_ranges_are_joined_across_the_smallest_gaps)
{
    static char iomem[16384];
    char *at = iomem + sprintf(iomem, "0-fffff : System RAM\n");
    for (unsigned long long i = 0; i < 200; i++)
        at += sprintf(at, "%llx-%llx : System RAM\n", 64 * GIB + i * 4 * MIB,
                      64 * GIB + i * 4 * MIB + MIB);
    struct wire_hello hello = {.page_shift = 12};
    struct ram_map map;
    ck_assert_int_eq(parse_iomem(iomem, &hello), 0);
    ck_assert_int_eq(ram_map_init(&map, &hello, GIB), 0);
    for (uint64_t i = 0, frame; i < 200; i++)
        ck_assert(ram_map_to_frame(&map, 64 * GIB + i * 4 * MIB, &frame));
}
END_TEST

START_TEST(gauges_are_read_and_missing_ones_stay_unknown)
{
    struct wire_pressure pressure = {0};
    gauges_parse(
        "MemTotal:   1000 kB\nMemFree: 200 kB\nActive(file):  70 kB\nInactive(file): 30 kB\n"
        "Dirty: 8 kB\nWritebackTmp: 50 kB\nWriteback: 2 kB\nAnonPages: 5 kB\n",
        GAUGE_MEMINFO, &pressure);
    gauges_parse("zpswpin 9\nworkingset_refault_file 12\npswpin 4\n", GAUGE_VMSTAT, &pressure);
    gauges_parse("some avg10=0.00 avg60=0.00 avg300=0.00 total=77\n"
                 "full avg10=0.00 avg60=0.00 avg300=0.00 total=55\n",
                 GAUGE_PSI, &pressure);
    gauges_parse("   7       0 loop0 1 0 8 1000 0 0\n 254       0 vda 9 0 72 30 5 0\n"
                 " 254       1 vda1 9 0 72 30 5 0\n 253       0 dm-0 9 0 72 30 5 0\n"
                 " 259       0 nvme0n1 9 0 72 4 5 0\n 259       1 nvme0n1p1 9 0 72 4 5 0\n"
                 "   8       0 sda 9 0 72 5",
                 GAUGE_DISKSTATS, &pressure);
    const uint64_t expected[WIRE_GAUGES] = {
        [WIRE_DISK_READ_MS] = 34,          [WIRE_MEM_TOTAL_BYTES] = 1000 * KIB,
        [WIRE_MEM_FREE_BYTES] = 200 * KIB, [WIRE_CLEAN_CACHE_BYTES] = 90 * KIB,
        [WIRE_PSI_SOME_US] = 77,           [WIRE_PSI_FULL_US] = 55,
        [WIRE_REFAULT_FILE_PAGES] = 12,    [WIRE_SWAP_IN_PAGES] = 4,
    };
    for (enum wire_gauge gauge = 0; gauge < WIRE_GAUGES; gauge++) {
        ck_assert_uint_eq(pressure.value[gauge], expected[gauge]);
        ck_assert(wire_pressure_knows(&pressure, gauge) == (expected[gauge] != 0));
    }
}
END_TEST

static bool look(struct alarm *alarm, uint64_t total_mib, uint64_t available_mib)
{
    struct wire_pressure pressure = {0};
    gauges_set(&pressure, WIRE_MEM_TOTAL_BYTES, total_mib * MIB);
    gauges_set(&pressure, WIRE_MEM_AVAILABLE_BYTES, available_mib * MIB);
    gauges_set(&pressure, WIRE_SPARE_BYTES, available_mib * MIB);
    return alarm_look(alarm, &pressure, 50 * MIB, 1000 + alarm->look_count * ALARM_PERIOD_MS);
}

START_TEST(a_fall_raises_the_alarm_a_second_ahead)
{
    struct alarm alarm = {0};
    uint64_t available_mib = 300;
    while (!look(&alarm, 512, available_mib))
        available_mib -= 5;
    ck_assert_uint_eq(available_mib, 145);
    ck_assert(look(&alarm, 512, 140));
    for (int i = 0; i < ALARM_LOOKS; i++)
        ck_assert(!look(&alarm, 512, 140));
    ck_assert(!alarm.raised);
}
END_TEST

START_TEST(a_balloon_that_leaves_the_total_is_no_growth_and_the_mark_is_on_what_is_spare)
{
    struct alarm alarm = {0};
    struct wire_pressure pressure = {0};
    gauges_set(&pressure, WIRE_MEM_TOTAL_BYTES, 512 * MIB);
    gauges_set(&pressure, WIRE_ANON_BYTES, 20 * MIB);
    for (uint64_t spare_mib = 300; spare_mib >= 25; spare_mib -= 25) {
        gauges_set(&pressure, WIRE_MEM_AVAILABLE_BYTES, (spare_mib + 100) * MIB);
        gauges_set(&pressure, WIRE_SPARE_BYTES, spare_mib * MIB);
        ck_assert(alarm_look(&alarm, &pressure, 50 * MIB, alarm.look_count * ALARM_PERIOD_MS) ==
                  (spare_mib < 50));
    }
}
END_TEST

START_TEST(a_balloon_raises_the_alarm_only_at_the_mark_and_once)
{
    struct alarm alarm = {0};
    for (uint64_t available_mib = 300; available_mib >= 50; available_mib -= 25)
        ck_assert(!look(&alarm, 200 + available_mib, available_mib));
    ck_assert(look(&alarm, 249, 49));
    ck_assert(!look(&alarm, 249, 49) && alarm.raised);
}
END_TEST

START_TEST(sampling_and_reporting_together_keep_to_the_cap)
{
    for (uint32_t permille = 1; permille <= 1000; permille *= 10) {
        for (uint64_t reporting_ms = 0; reporting_ms <= 100; reporting_ms += 25) {
            uint64_t cycle_ms = duty_cycle_ms(100 * NS_PER_MS, reporting_ms * NS_PER_MS, permille);
            uint64_t at_cap_ms = (100 + reporting_ms) * 1000 / permille;
            ck_assert_uint_gt(cycle_ms, at_cap_ms);
            ck_assert_uint_lt(cycle_ms, at_cap_ms * 11 / 10);
        }
    }
}
END_TEST

START_TEST(costly_reports_leave_sampling_half_of_the_cap)
{
    ck_assert_uint_eq(duty_cycle_ms(NS_PER_MS, 60 * NS_PER_S, 10),
                      duty_cycle_ms(2 * NS_PER_MS, 0, 10));
}
END_TEST

START_TEST(a_kernel_thread_is_never_charged_less_than_it_ran)
{
    const uint64_t tick_ns = 10;
    for (uint64_t started_ns = 0; started_ns < tick_ns; started_ns++) {
        for (uint64_t ran_ns = 0; ran_ns < 5 * tick_ns; ran_ns++) {
            uint64_t ticks = (started_ns + ran_ns) / tick_ns;
            uint64_t on_busy_cpu_ns = duty_kernel_ns(1000, ticks, tick_ns);
            ck_assert(ran_ns <= on_busy_cpu_ns && on_busy_cpu_ns < ran_ns + 2 * tick_ns);
            ck_assert_uint_eq(duty_kernel_ns(ran_ns, ticks, tick_ns), ran_ns);
        }
    }
    ck_assert_uint_eq(duty_kernel_ns(1000, UINT64_MAX, tick_ns), 1000);
}
END_TEST

static struct slice slice;
static uint64_t flags[2 * SAMPLE_FRAMES];

static int kpageflags_of(size_t frame_count)
{
    FILE *file = tmpfile();
    ck_assert_uint_eq(fwrite(flags, sizeof(flags[0]), frame_count, file), frame_count);
    int fd = dup(fileno(file));
    fclose(file);
    return fd;
}

static unsigned bit(const uint64_t *plane, size_t i)
{
    return plane[i / 64] >> i % 64 & 1;
}

static unsigned kind_at(size_t i)
{
    const struct sample *sample = &slice.sample;
    return bit(sample->kind[0], i) | bit(sample->kind[1], i) << 1 | bit(sample->kind[2], i) << 2;
}

START_TEST(flags_give_kinds_and_what_is_not_seen_is_never_cold)
{
    static const struct {
        uint64_t flags;
        enum frame_kind seen;
        enum frame_kind unseen;
    } cases[] = {
        {FLAG(BUDDY), FRAME_FREE, FRAME_FREE},
        {FLAG(OFFLINE), FRAME_BALLOONED, FRAME_BALLOONED},
        {FLAG(SLAB), FRAME_KERNEL, FRAME_KERNEL},
        {FLAG(LRU) | FLAG(ANON) | FLAG(UNEVICTABLE), FRAME_KERNEL, FRAME_KERNEL},
        {FLAG(LRU), FRAME_CLEAN, FRAME_CLEAN_UNAGED},
        {FLAG(LRU) | FLAG(WRITEBACK), FRAME_DIRTY, FRAME_UNKNOWN},
        {FLAG(LRU) | FLAG(SWAPBACKED) | FLAG(DIRTY), FRAME_ANON, FRAME_UNKNOWN},
        {FLAG(COMPOUND_TAIL), FRAME_ANON, FRAME_UNKNOWN},
        {FLAG(ANON), FRAME_UNKNOWN, FRAME_UNKNOWN},
        {FLAG(HUGE), FRAME_UNKNOWN, FRAME_UNKNOWN},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        flags[i] = cases[i].flags;
    int fd = kpageflags_of(COUNT_OF(cases));
    for (int seen = 0; seen <= 1; seen++) {
        ck_assert_int_eq(slice_read(&slice, fd, 0, 64), 0);
        slice.seen[0] = seen ? UINT64_MAX : 0;
        slice.sample.referenced[0] = UINT64_MAX;
        slice_finish(&slice);
        for (size_t i = 0; i < COUNT_OF(cases); i++) {
            ck_assert_uint_eq(kind_at(i), seen ? cases[i].seen : cases[i].unseen);
            ck_assert(bit(slice.sample.referenced, i) == (seen && cases[i].seen >= FRAME_CLEAN));
        }
        ck_assert_uint_eq(kind_at(63), FRAME_BALLOONED);
    }
    close(fd);
}
END_TEST

START_TEST(a_section_without_any_flag_is_absent_and_not_the_kernels)
{
    for (int offline = 1; offline >= 0; offline--) {
        flags[SAMPLE_FRAMES - 1] = offline ? 0 : FLAG(SLAB);
        int fd = kpageflags_of(SAMPLE_FRAMES);
        ck_assert_int_eq(slice_read(&slice, fd, 0, SAMPLE_FRAMES), 0);
        ck_assert_uint_eq(kind_at(100), offline ? FRAME_BALLOONED : FRAME_KERNEL);
        close(fd);
    }
}
END_TEST

/* Aligned folios of all sizes; one of them reaches into the second slice in some seeds. */
static void make_folios(size_t *heads)
{
    for (size_t i = 0, size; i < COUNT_OF(flags); i += size) {
        for (size = (size_t)1 << lrand48() % 17; i % size;)
            size /= 2;
        flags[i] = FLAG(LRU) | (lrand48() % 2 ? FLAG(ANON) : 0) | (lrand48() % 2 ? FLAG(IDLE) : 0);
        for (size_t j = i; j < i + size; j++) {
            heads[j] = i;
            flags[j] = j > i ? FLAG(COMPOUND_TAIL) : flags[i];
        }
    }
}

START_TEST(tails_take_after_their_heads)
{
    static size_t heads[COUNT_OF(flags)];
    for (long seed = 0; seed < 60; seed++) {
        srand48(seed);
        make_folios(heads);
        int fd = kpageflags_of(COUNT_OF(flags));
        size_t wrong = 0;
        for (size_t first = 0; first < COUNT_OF(flags); first += SAMPLE_FRAMES) {
            ck_assert_int_eq(slice_read(&slice, fd, first, SAMPLE_FRAMES), 0);
            for (size_t w = 0; w < SAMPLE_WORDS; w++)
                slice.sample.referenced[w] =
                    ~slice.fact[SLICE_IDLE_FLAG][w] ^ slice.fact[SLICE_TAIL][w];
            slice_spread_heads(&slice);
            for (size_t i = 0; i < SAMPLE_FRAMES; i++) {
                uint64_t head = flags[heads[first + i]];
                wrong += kind_at(i) != (head & FLAG(ANON) ? FRAME_ANON : FRAME_CLEAN);
                wrong += bit(slice.sample.referenced, i) != !(head & FLAG(IDLE));
            }
        }
        close(fd);
        ck_assert_msg(wrong == 0, "seed %ld", seed);
    }
}
END_TEST

UNIT_TESTS(agent, ram_is_found_in_iomem, too_many_ranges_are_joined_across_the_smallest_gaps,
           gauges_are_read_and_missing_ones_stay_unknown, a_fall_raises_the_alarm_a_second_ahead,
           a_balloon_raises_the_alarm_only_at_the_mark_and_once,
           a_balloon_that_leaves_the_total_is_no_growth_and_the_mark_is_on_what_is_spare,
           a_section_without_any_flag_is_absent_and_not_the_kernels,
           sampling_and_reporting_together_keep_to_the_cap,
           costly_reports_leave_sampling_half_of_the_cap,
           a_kernel_thread_is_never_charged_less_than_it_ran,
           flags_give_kinds_and_what_is_not_seen_is_never_cold, tails_take_after_their_heads)
