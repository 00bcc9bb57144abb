#include "host/recording/summary/advice.h"
#include "host/recording/summary/archive.h"
#include "host/recording/summary/collector.h"
#include "host/recording/summary/hour_file.h"
#include "host/recording/summary/past.h"
#include "tests/unit/recorded_world.h"
#include "tests/unit/unit.h"

#include <glib/gstdio.h>
#include <unistd.h>
#include <zstd.h>

#define MOST_VMS     100
#define SIZE_MIB     4096
#define OVERHEAD_MIB 40
#define FULL_MIB     (SIZE_MIB + OVERHEAD_MIB)
#define CAPACITY_MIB 10000
#define WINDOW_MS    30000
#define STEP_MS      10000
#define MINUTE_MS    INT64_C(60000)
#define HOUR_MS      SUMMARY_HOUR_MS
#define DAY_MS       SUMMARY_DAY_MS

/* 2030-01-01 00:00 UTC. */
#define START_MS   INT64_C(1893456000000)
#define FIRST_FILE "2030-01-01T00.json.zst"

#define assert_mib(bytes, mib) ck_assert_uint_eq(bytes, (uint64_t)(mib)*MIB)

/* A host whose planner's findings each test sets by hand. Tests run in a process each. */
static struct {
    struct plan plan;
    struct plan_vm vms[MOST_VMS];
    struct plan_vm *present[MOST_VMS];
    struct recorder_vm names[MOST_VMS];
    struct recorder_round round;
    struct collector *collector;
    struct summary *summary;
    struct trial *trial;
    struct advice advice;
    char *folder;
} host;

static void remove_tree(const char *path)
{
    g_autoptr(GDir) dir = g_dir_open(path, 0, NULL);
    for (const char *name; dir && (name = g_dir_read_name(dir));) {
        g_autofree char *inner = g_build_filename(path, name, NULL);
        remove_tree(inner);
    }
    (void)g_remove(path);
}

static void remove_folder(void)
{
    remove_tree(host.folder);
}

static const char *in_folder(const char *name)
{
    if (!host.folder) {
        host.folder = g_dir_make_tmp("ballast-summary-XXXXXX", NULL);
        ck_assert_int_eq(atexit(remove_folder), 0);
    }
    g_autofree char *path = g_build_filename(host.folder, name, NULL);
    return g_intern_string(path);
}

static void restart_daemon(void)
{
    g_clear_pointer(&host.collector, collector_free);
    host.collector = collector_new();
}

static void forget(void)
{
    g_clear_pointer(&host.summary, summary_free);
    host.summary = summary_new();
}

static void set_up(void)
{
    g_setenv("TZ", "UTC", TRUE);
    host.plan = (struct plan){.policy.window_ms = WINDOW_MS,
                              .vms = host.present,
                              .balance.capacity_bytes = CAPACITY_MIB * MIB};
    host.round = (struct recorder_round){.vms = host.names, .now_ms = HOUR_MS, .wall_ms = START_MS};
    host.trial = trial_new();
    restart_daemon();
    forget();
}

static void need(struct plan_vm *vm, uint64_t mib)
{
    vm->demand.working_set_bytes = mib * MIB;
}

static struct plan_vm *start_vm(const char *name, uint64_t working_mib)
{
    size_t index = host.plan.vm_count++;
    struct plan_vm *vm = host.present[index] = &host.vms[index];

    host.names[index].name = g_intern_string(name);
    *vm = (struct plan_vm){
        .group = -1,
        .facts = {.size_bytes = SIZE_MIB * MIB,
                  .guest_bytes = SIZE_MIB * MIB,
                  .guest = {.known = true, .from_agent = true, .available_bytes = 4000 * MIB},
                  .use = {.known = true, .watched_ms = UINT64_C(2) * WINDOW_MS}},
        .demand = {.full_bytes = FULL_MIB * MIB,
                   .overhead_bytes = OVERHEAD_MIB * MIB,
                   .confidence = 1},
    };
    need(vm, working_mib);
    return vm;
}

static void stop_last_vm(void)
{
    host.plan.vm_count--;
}

static void run(int64_t ms)
{
    for (int64_t done_ms = 0; done_ms < ms; done_ms += STEP_MS) {
        collector_add(host.collector, host.summary, &host.plan, &host.round);
        trial_add(host.trial, &host.plan, &host.round);
        host.round.now_ms += STEP_MS;
        host.round.wall_ms += STEP_MS;
    }
}

static const struct advice *advise_on(uint64_t span_ms)
{
    advice_clear(&host.advice);
    ck_assert(advice_make(&host.advice, host.summary, host.round.wall_ms, span_ms, NULL));
    return &host.advice;
}

static const struct advice *advise(void)
{
    return advise_on(UINT64_MAX);
}

static void save(void)
{
    g_autoptr(GError) error = NULL;
    archive_save(in_folder("summary"), host.summary, ARCHIVE_MOST_BYTES, &error);
    ck_assert_pstr_eq(error ? error->message : NULL, NULL);
    forget();
}

/* Returns the number of damaged files. */
static unsigned load(void)
{
    unsigned damage = 0;
    forget();
    ck_assert(archive_load(in_folder("summary"), host.summary, &damage, NULL));
    return damage;
}

static uint64_t folder_bytes(unsigned *count)
{
    g_autoptr(GDir) dir = g_dir_open(in_folder("summary"), 0, NULL);
    uint64_t bytes = 0;
    *count = 0;
    for (const char *name; (name = g_dir_read_name(dir)); ++*count) {
        g_autofree char *path = g_build_filename(in_folder("summary"), name, NULL);
        GStatBuf status;
        ck_assert_int_eq(g_stat(path, &status), 0);
        bytes += (uint64_t)status.st_size;
    }
    return bytes;
}

START_TEST(the_peak_is_of_the_sum_even_within_one_slot)
{
    set_up();
    struct plan_vm *day = start_vm("day", 3000);
    struct plan_vm *night = start_vm("night", 500);
    run(MINUTE_MS);
    need(day, 1000);
    need(night, 2000);
    run(DAY_MS);

    const struct advice *advice = advise();
    assert_mib(advice->peak.bytes, 3500);
    assert_mib(advice->spare_bytes, CAPACITY_MIB - 3500);
    ck_assert_int_eq(advice->peak.at_ms, START_MS);
    ck_assert_uint_eq(advice_more(advice, advice_vm(advice, 0)), 2);
    ck_assert_uint_eq(advice_more(advice, advice_vm(advice, 1)), 3);
    ck_assert_uint_eq(advice->days->len, 2);
    assert_mib(g_array_index(advice->days, struct advice_peak, 1).bytes, 3000);
    ck_assert_uint_eq(advice->history_ms, DAY_MS + MINUTE_MS - STEP_MS);
    assert_mib(advise_on(HOUR_MS)->peak.bytes, 3000);
}
END_TEST

START_TEST(floors_and_unmeasured_vms_count_as_in_the_planner)
{
    set_up();
    start_vm("floored", 100)->demand.floor_bytes = 2000 * MIB;
    struct plan_vm *silent = start_vm("silent", 300);
    silent->facts.guest.known = false;
    silent->demand.confidence = 0;
    run(HOUR_MS);

    const struct advice *advice = advise();
    ck_assert_uint_eq(advice->spare_bytes, plan_fit(&host.plan, 0, 0).spare_bytes);
    assert_mib(advice_vm(advice, 0)->peak_bytes, 100);
    assert_mib(advice_vm(advice, 0)->needed_bytes, 2000);
    ck_assert_int_eq(advice_vm(advice, 1)->source, SUMMARY_UNMEASURED);
    assert_mib(advice_vm(advice, 1)->peak_bytes, 0);
    assert_mib(advice_vm(advice, 1)->needed_bytes, FULL_MIB);
}
END_TEST

START_TEST(a_size_has_room_for_the_peak_and_for_idle_allocations)
{
    set_up();
    struct plan_vm *web = start_vm("web", 0);
    struct plan_vm *java = start_vm("java", 300);
    java->facts.guest.available_bytes = (SIZE_MIB - 2000) * MIB;
    for (uint64_t slot = 100; slot > 0; slot--) {
        need(web, 10 * slot);
        run(SUMMARY_SLOT_MS);
    }

    /* The host sees a balloon empty before the guest tells of the memory that it got. */
    web->facts.guest_bytes = GIB;
    web->facts.guest.available_bytes = 900 * MIB;
    run(MINUTE_MS);
    web->facts.guest_bytes = SIZE_MIB * MIB;
    run(STEP_MS);

    const struct advice *advice = advise_on(UINT64_MAX);
    assert_mib(advice_vm(advice, 0)->suggested_bytes, 2560);
    assert_mib(advice_vm(advice, 1)->peak_bytes, 1000);
    assert_mib(advice_vm(advice, 1)->p95_bytes, 950);
    assert_mib(advice_vm(advice, 1)->suggested_bytes, 1280);
}
END_TEST

START_TEST(the_first_guess_after_a_restart_is_no_peak)
{
    set_up();
    struct plan_vm *vm = start_vm("web", 500);
    run(HOUR_MS);

    restart_daemon();
    need(vm, 4000);
    vm->facts.guest.from_agent = vm->facts.use.known = false;
    run(STEP_MS);
    vm->facts.guest.from_agent = vm->facts.use.known = true;
    vm->facts.use.watched_ms = WINDOW_MS;
    run(HOUR_MS);

    const struct advice *advice = advise();
    assert_mib(advice->peak.bytes, 500);
    assert_mib(advice_vm(advice, 0)->peak_bytes, 500);
    ck_assert_uint_eq(advice_vm(advice, 0)->measured_ms, HOUR_MS);

    /* An old measurement does not stand in for ever. */
    run(2 * HOUR_MS);
    assert_mib(advise()->peak.bytes, FULL_MIB);
}
END_TEST

START_TEST(totals_count_only_for_a_vm_that_never_had_ages)
{
    set_up();
    struct plan_vm *vm = start_vm("web", 900);
    vm->facts.guest.from_agent = vm->facts.use.known = false;
    run(HOUR_MS);
    ck_assert_int_eq(advice_vm(advise(), 0)->source, SUMMARY_REPORTED);
    assert_mib(advice_vm(advise(), 0)->peak_bytes, 900);

    vm->facts.guest.from_agent = vm->facts.use.known = true;
    need(vm, 400);
    run(MINUTE_MS);
    assert_mib(advice_vm(advise(), 0)->peak_bytes, 400);
}
END_TEST

START_TEST(a_vm_that_came_after_the_peak_is_added_unless_another_left)
{
    set_up();
    struct plan_vm *old = start_vm("old", 3000);
    start_vm("gone", 400);
    run(HOUR_MS);
    need(old, 500);
    stop_last_vm();
    start_vm("new", 1000);
    run(HOUR_MS);

    const struct advice *advice = advise();
    assert_mib(advice->peak.bytes, 3400);
    assert_mib(advice->added_bytes, 600);
    assert_mib(advice->spare_bytes, CAPACITY_MIB - 4000);
    ck_assert(!advice_vm(advice, 0)->running && advice_vm(advice, 1)->running);
}
END_TEST

START_TEST(short_lived_vms_that_follow_each_other_count_as_one)
{
    set_up();
    for (unsigned i = 0; i < 1000; i++) {
        g_autofree char *name = g_strdup_printf("job-%u", i);
        start_vm(name, 100)->facts.use.watched_ms = 0;
        run(STEP_MS);
        stop_last_vm();
    }
    assert_mib(advise()->peak.bytes + advise()->added_bytes, FULL_MIB);
    ck_assert_uint_eq(advise()->vms->len, 1000);
}
END_TEST

START_TEST(a_restart_within_an_hour_keeps_both_parts_and_not_the_gap)
{
    set_up();
    struct plan_vm *vm = start_vm("web", 3000);
    run(10 * MINUTE_MS);
    save();
    host.round.wall_ms += 20 * MINUTE_MS;
    host.plan.balance.capacity_bytes = 5000 * MIB;
    need(vm, 200);
    run(10 * MINUTE_MS);
    save();

    ck_assert_uint_eq(load(), 0);
    assert_mib(advise()->peak.bytes, 3000);
    assert_mib(advise()->spare_bytes, 2000);
    ck_assert_uint_eq(advise()->history_ms, 2 * (10 * MINUTE_MS - STEP_MS));
}
END_TEST

START_TEST(a_clock_that_jumps_costs_no_history)
{
    static const int64_t jumps_ms[] = {3650 * DAY_MS, -3650 * DAY_MS, -START_MS * 2, INT64_MAX / 2};
    set_up();
    struct plan_vm *vm = start_vm("web", 500);
    run(3 * HOUR_MS);
    save();
    need(vm, 4000);
    for (size_t i = 0; i < COUNT_OF(jumps_ms); i++) {
        host.round.wall_ms += jumps_ms[i];
        run(MINUTE_MS);
        save();
        host.round.wall_ms -= jumps_ms[i];
    }
    need(vm, 400);
    run(MINUTE_MS);
    save();

    ck_assert_uint_eq(load(), 0);
    ck_assert_int_eq(advise()->from_ms, START_MS);
    ck_assert(advice_vm(advise(), 0)->running);
    assert_mib(advise()->peak.bytes, 500);
}
END_TEST

START_TEST(thirty_days_are_kept_and_no_more)
{
    unsigned count = 0;
    set_up();
    struct plan_vm *vm = start_vm("web", 4000);
    run(STEP_MS);
    need(vm, 100);
    host.round.wall_ms += 31 * DAY_MS;
    run(STEP_MS);
    assert_mib(advise()->peak.bytes, 100);
    save();

    /* Only the names matter to what is deleted, and writing each hour would wait for the disk. */
    for (int64_t ms = START_MS + HOUR_MS; ms < START_MS + 31 * DAY_MS; ms += HOUR_MS) {
        g_autoptr(GDateTime) time = g_date_time_new_from_unix_utc(ms / 1000);
        g_autofree char *name = g_date_time_format(time, "summary/%Y-%m-%dT%H.json.zst");
        ck_assert(g_file_set_contents_full(in_folder(name), "x", 1, 0, 0600, NULL));
    }
    run(STEP_MS);
    save();
    folder_bytes(&count);
    ck_assert_uint_eq(count, 721);
    ck_assert(g_file_test(in_folder("summary/2030-01-02T00.json.zst"), G_FILE_TEST_EXISTS));
}
END_TEST

START_TEST(a_hundred_restless_vms_take_little_room_and_a_limit_is_kept)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    unsigned count = 0;
    set_up();
    for (unsigned i = 0; i < MOST_VMS; i++) {
        g_autofree char *name = g_strdup_printf("instance-%08x", i);
        start_vm(name, 0);
        g_autofree char *uuid = g_uuid_string_random();
        host.names[i].uuid = g_intern_string(uuid);
    }
    for (unsigned slot = 0; slot < 6 * SUMMARY_SLOTS; slot++) {
        for (unsigned i = 0; i < MOST_VMS; i++)
            need(&host.vms[i], (uint64_t)g_rand_int_range(random, 100, SIZE_MIB));
        run(SUMMARY_SLOT_MS);
    }
    save();
    uint64_t bytes = folder_bytes(&count);
    ck_assert_uint_lt(bytes / count * ARCHIVE_MOST_FILES, 6 * MIB);

    run(STEP_MS);
    ck_assert(archive_save(in_folder("summary"), host.summary, bytes / 2, NULL));
    ck_assert_uint_le(folder_bytes(&count), bytes / 2);
    load();
    ck_assert_int_eq(advise()->to_ms, host.round.wall_ms - STEP_MS);
}
END_TEST

START_TEST(no_flipped_bit_changes_a_figure)
{
    set_up();
    start_vm("web", 500);
    run(HOUR_MS);
    g_autoptr(GBytes) file = hour_file_encode(summary_hour_at(host.summary, START_MS), NULL);
    size_t length = g_bytes_get_size(file);

    for (size_t bit = 0; bit < 8 * length; bit++) {
        uint8_t *data = g_memdup2(g_bytes_get_data(file, NULL), length);
        data[bit / 8] ^= 1U << bit % 8;
        g_autoptr(GBytes) flipped = g_bytes_new_take(data, length);
        forget();
        if (hour_file_decode(flipped, host.summary) == HOUR_FILE_DAMAGED)
            continue;
        /* A few bits of a frame mean nothing. */
        g_autoptr(GBytes) again = hour_file_encode(summary_hour_at(host.summary, START_MS), NULL);
        ck_assert(g_bytes_equal(again, file));
    }
}
END_TEST

START_TEST(a_damaged_hour_is_skipped_and_then_replaced)
{
    static const off_t lengths[] = {100, 1, 0};
    unsigned count = 0;
    set_up();
    start_vm("web", 500);
    run(2 * HOUR_MS);
    save();

    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        ck_assert_int_eq(truncate(in_folder("summary/" FIRST_FILE), lengths[i]), 0);
        ck_assert_uint_eq(load(), 1);
        ck_assert_int_eq(advise()->from_ms, START_MS + HOUR_MS);
    }

    /* A write that was cut short leaves such a file. */
    ck_assert(g_file_set_contents(in_folder("summary/" FIRST_FILE ".A1B2C3"), "x", 1, NULL));
    forget();
    host.round.wall_ms = START_MS;
    run(MINUTE_MS);
    save();
    ck_assert_uint_eq(load(), 0);
    folder_bytes(&count);
    ck_assert_uint_eq(count, 2);
}
END_TEST

/* The stored file of version 1, with `old` replaced. */
static GBytes *stored_file(const char *old, const char *replacement)
{
    g_autofree char *path =
        g_build_filename(g_getenv("BALLAST_SRCDIR"), "tests/data/summary-v1.json.zst", NULL);
    g_autofree char *data = NULL;
    size_t length = 0;
    char room[8192] = "";

    ck_assert(g_file_get_contents(path, &data, &length, NULL));
    ck_assert(!ZSTD_isError(ZSTD_decompress(room, sizeof(room) - 1, data, length)));
    if (!old)
        return g_bytes_new(data, length);
    g_autoptr(GString) text = g_string_new(room);
    ck_assert_uint_eq(g_string_replace(text, old, replacement, 1), 1);
    return g_bytes_new(room, ZSTD_compress(room, sizeof(room), text->str, text->len, 1));
}

START_TEST(a_file_of_version_1_opens_whole)
{
    g_autoptr(GBytes) file = stored_file(NULL, NULL);
    set_up();
    ck_assert_int_eq(hour_file_decode(file, host.summary), HOUR_FILE_WHOLE);

    const struct advice *advice = advise();
    const struct advice_vm *day = advice_vm(advice, 0);
    assert_mib(advice->peak.bytes, 407);
    assert_mib(advice->capacity_bytes, 2048);
    ck_assert_uint_eq(advice->vms->len, 2);
    ck_assert_str_eq(day->name, "day");
    ck_assert(day->running && g_uuid_string_is_valid(day->aliases[SUMMARY_UUID]));
    assert_mib(day->size_bytes, 384);
    assert_mib(day->peak_bytes, 297);
    assert_mib(day->allocated_bytes, 277);
    assert_mib(day->needed_bytes, 299);
}
END_TEST

START_TEST(a_value_out_of_range_is_damage)
{
    static const char *const changes[][2] = {
        {"\"first_ms\":", "\"first_ms\":1"},    {"\"start_ms\":", "\"start_ms\":-"},
        {"\"size_mib\":", "\"size_mib\":-"},    {"\"sources\":\"", "\"sources\":\"x"},
        {"\"sources\":\"-", "\"sources\":\"s"}, {"\"vms\"", "\"other\""},
        {"ballast-summary", "other"},
    };
    set_up();
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        g_autoptr(GBytes) file = stored_file(changes[i][0], changes[i][1]);
        ck_assert_int_eq(hour_file_decode(file, host.summary), HOUR_FILE_DAMAGED);
        ck_assert_uint_eq(g_hash_table_size(host.summary->hours), 0);
    }
}
END_TEST

START_TEST(a_later_version_is_refused_and_left_as_it_is)
{
    g_autoptr(GBytes) file = stored_file("\"version\":1", "\"version\":2");
    g_autoptr(GError) error = NULL;
    unsigned count = 0;
    set_up();
    ck_assert_int_eq(g_mkdir(in_folder("summary"), 0700), 0);
    ck_assert(g_file_set_contents(in_folder("summary/" FIRST_FILE), g_bytes_get_data(file, NULL),
                                  (gssize)g_bytes_get_size(file), NULL));
    run(MINUTE_MS);
    ck_assert(!archive_save(in_folder("summary"), host.summary, ARCHIVE_MOST_BYTES, NULL));
    ck_assert(!archive_load(in_folder("summary"), host.summary, &count, &error));
    ck_assert_ptr_nonnull(strstr(error->message, "later release"));
}
END_TEST

static int (*record_round)(struct world *world);

static int record_and_collect(struct world *world)
{
    const struct recorded_world *recorded = world->planner_data;
    int error = record_round(world);
    for (size_t i = 0; i < world->plan.vm_count; i++)
        host.names[i].name = g_intern_string(recorded->names[i]);
    host.round.now_ms = world->now_ms;
    host.round.wall_ms = RECORDED_EPOCH_MS + (int64_t)world->now_ms;
    collector_add(host.collector, host.summary, &world->plan, &host.round);
    return error;
}

static void assert_past_gives(const char *summary, const struct advice *live)
{
    g_auto(Past) past = {0};
    g_auto(Advice) read = {0};

    ck_assert(past_read(&past, summary, in_folder("recording"), false, NULL));
    ck_assert(advice_make(&read, past.summary, INT64_MAX, UINT64_MAX, NULL));
    ck_assert_uint_eq(read.history_ms, live->history_ms);
    ck_assert_uint_eq(read.peak.bytes, live->peak.bytes);
    ck_assert_uint_eq(read.vms->len, 3);
    for (size_t i = 0; i < read.vms->len; i++) {
        ck_assert_uint_gt(advice_vm(&read, i)->peak_bytes, 0);
        ck_assert_uint_eq(advice_vm(&read, i)->peak_bytes, advice_vm(live, i)->peak_bytes);
        ck_assert_uint_eq(advice_vm(&read, i)->needed_bytes, advice_vm(live, i)->needed_bytes);
    }
}

START_TEST(a_recording_gives_the_same_advice_and_fills_in_before_the_summary)
{
    set_up();
    struct recorded_world *recorded = recorded_world_new(in_folder("recording"), 1, 3);
    record_round = recorded->world->planner;
    recorded->world->planner = record_and_collect;
    recorded->world->guests[0].vm.policy.min = (struct amount){.share = 1};
    for (unsigned minute = 0; minute < 20; minute++)
        recorded_world_churn(recorded);
    recorded_world_close(recorded);

    const struct advice *live = advise();
    ck_assert_uint_gt(advice_vm(live, 0)->needed_bytes, 512 * MIB);
    assert_past_gives(NULL, live);

    /* The summary starts with the recording's last hour, as after an upgrade. */
    g_autoptr(GPtrArray) hours = summary_hours(host.summary);
    ck_assert_uint_eq(hours->len, 2);
    g_hash_table_remove(host.summary->hours, &((struct summary_hour *)hours->pdata[0])->start_ms);
    save();
    assert_past_gives(in_folder("summary"), live);
}
END_TEST

static json_int_t number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static struct plan_vm *start_giver(const char *name, enum action_kind kind)
{
    struct plan_vm *vm = start_vm(name, 1000);
    vm->facts.resident_bytes = 4000 * MIB;
    vm->demand.spare_cache_bytes = 1000 * MIB;
    vm->action = (struct action){.kind = kind, .size_bytes = 100 * MIB};
    host.plan.balance.resident_bytes += vm->facts.resident_bytes;
    return vm;
}

START_TEST(a_dry_run_saves_what_is_wanted_once_however_often_it_asks)
{
    set_up();
    start_giver("cache", ACTION_BALLOON);
    start_giver("cold", ACTION_PAGE_OUT);
    start_giver("spared", ACTION_NONE);
    run(HOUR_MS);

    g_autoptr(json_t) result = trial_json(host.trial);
    const json_t *vms = json_object_get(result, "vms");
    assert_mib(number(result, "saved_bytes"), 2000);
    ck_assert_uint_eq(json_array_size(vms), 2);
    assert_mib(number(json_array_get(vms, 0), "saved_bytes"), 1500);
    assert_mib(number(json_array_get(vms, 1), "saved_bytes"), 500);

    host.plan.balance.headroom_bytes = 500 * MIB;
    run(MINUTE_MS);
    g_autoptr(json_t) unsure = trial_json(host.trial);
    assert_mib(number(unsure, "saved_bytes"), 2000);
    assert_mib(number(unsure, "most_saved_bytes"), 2500);

    host.vms[0].action.reason = REASON_AHEAD;
    host.plan.balance.capacity_bytes = GIB;
    run(MINUTE_MS);
    g_autoptr(json_t) tight = trial_json(host.trial);
    assert_mib(number(tight, "saved_bytes"), 4000);
    assert_mib(number(tight, "wanted_bytes"), 12500 - 1024);
}
END_TEST

START_TEST(a_dry_run_counts_one_page_out_of_a_working_set)
{
    set_up();
    host.plan.balance.capacity_bytes = GIB;
    need(start_giver("busy", ACTION_PAGE_OUT), 4000);
    run(MINUTE_MS);

    g_autoptr(json_t) result = trial_json(host.trial);
    assert_mib(number(result, "saved_bytes"), 100);
}
END_TEST

START_TEST(a_dry_run_counts_a_group_over_its_max_on_a_host_with_room)
{
    const struct plan_group group = {.policy.max.bytes = 3700 * MIB};
    set_up();
    host.plan.groups = &group;
    host.plan.group_count = 1;
    start_giver("member", ACTION_CAP)->group = 0;
    run(MINUTE_MS);

    g_autoptr(json_t) result = trial_json(host.trial);
    assert_mib(number(result, "saved_bytes"), 300);
}
END_TEST

START_TEST(a_dry_run_says_in_few_lines_what_it_could_not_see)
{
    set_up();
    start_vm("young", 100)->facts.use.watched_ms = WINDOW_MS;
    for (unsigned i = 1; i < MOST_VMS; i++) {
        g_autofree char *name = g_strdup_printf("bare-%02u", i);
        struct plan_vm *vm = start_giver(name, ACTION_BALLOON);
        vm->facts.guest.from_agent = vm->facts.use.known = false;
    }
    run(MINUTE_MS);

    g_autoptr(json_t) result = trial_json(host.trial);
    g_auto(GStrv) lines = trial_words(result);
    g_autofree char *text = g_strjoinv("\n", lines);
    ck_assert_uint_lt(g_strv_length(lines), 20);
    ck_assert_ptr_nonnull(strstr(text, "bare-10 and 89 more: no agent"));
    ck_assert_ptr_nonnull(strstr(text, "of young: that takes"));
    ck_assert_ptr_nonnull(strstr(text, "Only acting would show"));
}
END_TEST

UNIT_TESTS(summary, the_peak_is_of_the_sum_even_within_one_slot,
           floors_and_unmeasured_vms_count_as_in_the_planner,
           a_size_has_room_for_the_peak_and_for_idle_allocations,
           the_first_guess_after_a_restart_is_no_peak,
           totals_count_only_for_a_vm_that_never_had_ages,
           a_vm_that_came_after_the_peak_is_added_unless_another_left,
           short_lived_vms_that_follow_each_other_count_as_one,
           a_restart_within_an_hour_keeps_both_parts_and_not_the_gap,
           a_clock_that_jumps_costs_no_history, thirty_days_are_kept_and_no_more,
           a_hundred_restless_vms_take_little_room_and_a_limit_is_kept,
           no_flipped_bit_changes_a_figure, a_damaged_hour_is_skipped_and_then_replaced,
           a_file_of_version_1_opens_whole, a_value_out_of_range_is_damage,
           a_later_version_is_refused_and_left_as_it_is,
           a_recording_gives_the_same_advice_and_fills_in_before_the_summary,
           a_dry_run_saves_what_is_wanted_once_however_often_it_asks,
           a_dry_run_counts_one_page_out_of_a_working_set,
           a_dry_run_counts_a_group_over_its_max_on_a_host_with_room,
           a_dry_run_says_in_few_lines_what_it_could_not_see)
