/* Questions about the past: which times, which VM, and what it lost. */
#include "host/ctl/report/moment.h"
#include "host/ctl/report/timeline.h"
#include "host/util/words.h"
#include "tests/unit/host_files.h"
#include "tests/unit/recorded_world.h"

#define HOUR_MS INT64_C(3600000)

/* RECORDED_EPOCH_MS is 2030-03-17 17:46:40 there. */
static struct recorded_world *world_in_utc(size_t count)
{
    g_setenv("TZ", "UTC", TRUE);
    return recorded_world_new(files_path("recording"), 1, count);
}

static struct query *ask(const char *since, const char *until, const char *vm, GError **error)
{
    return query_new(&(struct query_words){files_path("recording"), false, since, until, vm},
                     error);
}

static json_t *explain(const char *vm, const char *at, GError **error)
{
    g_autoptr(Query) query = ask(at, at, vm, error);
    return query ? moment_json(query, error) : NULL;
}

static double number(const json_t *object, const char *key)
{
    ck_assert_msg(json_is_number(json_object_get(object, key)), "%s is not a number", key);
    return json_number_value(json_object_get(object, key));
}

static void log_line(const struct recorded_world *recorded, const char *vm, const char *message)
{
    g_autoptr(json_t) entry =
        json_pack("{s:I, s:s?, s:s}", "time_ms",
                  (json_int_t)RECORDED_EPOCH_MS + (json_int_t)recorded->world->now_ms, "vm", vm,
                  "message", message);
    recorder_log(recorded->recorder, entry, recorded->limit_bytes);
}

static void skip_round(G_GNUC_UNUSED void *data, G_GNUC_UNUSED const struct reader_round *round,
                       G_GNUC_UNUSED const struct record_entry *vm)
{
}

static void join_message(void *text, json_t *entry)
{
    g_string_append(text, json_string_value(json_object_get(entry, "message")));
}

static void assert_log(const char *since, const char *vm, const char *expected)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Query) query = ask(since, NULL, vm, &error);
    g_autoptr(GString) text = g_string_new(NULL);

    ck_assert_msg(query && query_read(query, &(struct query_handlers){skip_round, join_message},
                                      text, &error),
                  "%s", error ? error->message : "");
    ck_assert_str_eq(text->str, expected);
}

START_TEST(a_duration_counts_from_the_last_round_though_the_clock_once_jumped)
{
    struct recorded_world *recorded = world_in_utc(2);
    for (int minute = 0; minute < 3; minute++) {
        recorded->jump_ms = minute == 1 ? 1000 * HOUR_MS : 0;
        world_run(recorded->world, 60);
    }
    int64_t end_ms = RECORDED_EPOCH_MS + (int64_t)recorded->world->now_ms;
    recorded_world_close(recorded);

    g_autoptr(Query) query = ask("10s", NULL, NULL, NULL);
    g_autoptr(Timeline) timeline = timeline_new(query, NULL);
    ck_assert_int_eq(timeline->from_ms, end_ms - 10000);
    ck_assert_int_eq(timeline->to_ms, end_ms);
    ck_assert_uint_eq(timeline->rounds, 11);
}
END_TEST

START_TEST(a_time_of_day_is_the_last_such_and_until_comes_after_since)
{
    struct recorded_world *recorded = world_in_utc(1);
    world_run(recorded->world, 10);
    recorded_world_close(recorded);
    const int64_t midnight_ms = RECORDED_EPOCH_MS / (24 * HOUR_MS) * 24 * HOUR_MS;
    static const struct {
        const char *since, *until;
        int from_hour, to_hour;
    } cases[] = {
        {"3:00", "04:00:00", 3, 4},
        {"17:00", "18:00", 17, 18},
        {"23:00", "1:00", -1, 1},
        {"2030-03-10 22:00", "23:00", 22 - 7 * 24, 23 - 7 * 24},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        g_autoptr(Query) query = ask(cases[i].since, cases[i].until, NULL, NULL);
        ck_assert_int_eq(query->from_ms, midnight_ms + cases[i].from_hour * HOUR_MS);
        ck_assert_int_eq(query->to_ms, midnight_ms + cases[i].to_hour * HOUR_MS);
    }
    g_autoptr(GError) error = NULL;
    ck_assert(!ask("25:00", NULL, NULL, &error));
    ASSERT_ERROR(error, "\"25:00\" is neither a time");
}
END_TEST

START_TEST(a_vm_is_told_from_one_that_took_its_name_or_title)
{
    static const char *const web[] = {"title=web", NULL};
    static const char *const both[] = {"title=shop", "nova_name=store", NULL};
    static const char *const first = "00000000-0000-4000-8000-00000000000a";
    static const char *const second = "00000000-0000-4000-8000-00000000000b";
    struct recorded_world *recorded = world_in_utc(2);

    recorded->uuids[0] = first;
    recorded->uuids[1] = "00000000-0000-4000-8000-00000000000c";
    recorded->tags[0] = web;
    log_line(recorded, NULL, "h");
    world_run(recorded->world, 60);
    log_line(recorded, "vm0", "1");
    log_line(recorded, "vm1", "2");
    log_line(recorded, "broken", "x");
    recorded->uuids[0] = second;
    recorded->tags[0] = both;
    recorded->tags[1] = web;
    world_run(recorded->world, 60);
    log_line(recorded, "vm0", "3");
    recorded_world_close(recorded);

    assert_log(NULL, NULL, "h12x3");
    assert_log(NULL, "vm0", "13");
    assert_log(NULL, first, "1");
    assert_log(NULL, second, "3");
    assert_log(NULL, "shop", "3");
    assert_log(NULL, "store", "3");
    assert_log(NULL, "broken", "x");
    assert_log("30s", "web", "2");

    g_autoptr(GError) error = NULL;
    ck_assert(!ask(NULL, NULL, "web", &error));
    ASSERT_ERROR(error, "2 VMs are called \"web\": vm0 (web), vm1 (web)");
    g_autoptr(json_t) then = explain("web", "90s", NULL);
    ck_assert_str_eq(json_string_value(json_object_get(json_object_get(then, "vm"), "uuid")),
                     first);
    ck_assert(!explain(first, "30s", &error));
    ASSERT_ERROR(error, "was not recorded at that time, but first at 2030-03-17 17:46:4");

    g_autoptr(Query) query = ask(NULL, NULL, second, NULL);
    g_autoptr(Timeline) timeline = timeline_new(query, NULL);
    ck_assert(timeline->vms->len == 1 && timeline->rounds == 60);
}
END_TEST

START_TEST(the_log_is_whole_across_parts)
{
    struct recorded_world *recorded = world_in_utc(1);
    g_autoptr(GString) expected = g_string_new(NULL);

    recorded->limit_bytes = 256 * KIB;
    for (int burst = 0; burst < 2; burst++) {
        for (int i = 0; i < 2000; i++) {
            g_autofree char *message = g_strdup_printf("%d,", i);
            log_line(recorded, "vm0", message);
            g_string_append(expected, message);
        }
        world_run(recorded->world, 10);
    }
    recorded_world_close(recorded);

    g_autoptr(GPtrArray) parts = record_list_parts(files_path("recording"), NULL);
    ck_assert_uint_ge(parts->len, 5);
    assert_log(NULL, "vm0", expected->str);
}
END_TEST

START_TEST(a_time_at_which_nothing_was_recorded_gets_no_answer)
{
    struct recorded_world *recorded = world_in_utc(1);
    for (int minute = 0; minute < 3; minute++) {
        recorded->limit_bytes = minute == 1 ? 0 : GIB;
        world_run(recorded->world, 60);
    }
    recorded_world_close(recorded);

    static const char *const cases[][2] = {
        {"90s", "was stopped, or could not record, from 2030-03-17 17:47:4"},
        {"1h", "the recording starts at 2030-03-17 17:46:4"},
        {"2030-03-18", "the recording ends at 2030-03-17 17:49:4"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        g_autoptr(GError) error = NULL;
        ck_assert(!explain("vm0", cases[i][0], &error));
        ASSERT_ERROR(error, cases[i][1]);
    }
}
END_TEST

START_TEST(losses_are_those_of_the_minute_before)
{
    enum {
        MINUTES = 8,
        VMS = 3
    };
    struct recorded_world *recorded = world_in_utc(VMS);
    g_autofree struct plan_vm(*truth)[VMS] = g_malloc(sizeof(*truth) * MINUTES);
    double lost_ms[SLOWDOWN_CAUSES] = {0};

    for (int minute = 0; minute < MINUTES; minute++) {
        recorded_world_churn(recorded);
        for (int v = 0; v < VMS; v++)
            truth[minute][v] = recorded->world->guests[v].vm;
    }
    recorded_world_close(recorded);

    for (int i = VMS; i < MINUTES * VMS; i++) {
        const struct plan_vm *now = &truth[i / VMS][i % VMS];
        const struct plan_vm *before = &truth[i / VMS - 1][i % VMS];
        g_autofree char *name = g_strdup_printf("vm%d", i % VMS);
        g_autofree char *at = g_strdup_printf("%dm", MINUTES - 1 - i / VMS);
        g_autoptr(json_t) moment = explain(name, at, NULL);
        const json_t *vm = json_object_get(moment, "vm");

        ck_assert_double_eq(number(vm, "resident_bytes"), now->facts.resident_bytes);
        ck_assert_double_eq(number(vm, "working_set_bytes"), now->demand.working_set_bytes);
        for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++) {
            double ms =
                (double)(now->slowdown.lost_us[cause] - before->slowdown.lost_us[cause]) / 1000;
            ck_assert_double_eq_tol(number(json_object_get(vm, "lost_ms"), words_cause(cause)), ms,
                                    1);
            ck_assert_double_eq_tol(
                number(json_object_get(vm, "slowdown_by_cause"), words_cause(cause)), ms / 60000,
                1e-6);
            lost_ms[cause] += ms;
        }
    }
    ck_assert(lost_ms[SLOWDOWN_FAULTS] > 1000 && lost_ms[SLOWDOWN_PAUSES] > 1000);
}
END_TEST

START_TEST(refaults_are_not_made_up_by_a_counter_that_starts_again)
{
    static const struct {
        bool known;
        uint64_t counter, step_ms, sum;
    } rounds[] = {
        {true, 1000, 0, 0},      {true, 1100, 1000, 100}, {false, 0, 1000, 100},
        {true, 1200, 1000, 100}, {true, 10, 1000, 100},   {true, 30, 1000, 120},
        {true, 900, 0, 120},
    };
    struct meter meter = {0};

    for (size_t i = 0; i < COUNT_OF(rounds); i++) {
        struct plan_vm vm = {.facts.guest = {.known = rounds[i].known,
                                             .from_agent = true,
                                             .refault_bytes = rounds[i].counter}};
        meter_add(&meter, &vm, rounds[i].step_ms);
        ck_assert_uint_eq(meter.sum.refault_bytes, rounds[i].sum);
    }
}
END_TEST

UNIT_TESTS(record_query, a_duration_counts_from_the_last_round_though_the_clock_once_jumped,
           a_time_of_day_is_the_last_such_and_until_comes_after_since,
           a_vm_is_told_from_one_that_took_its_name_or_title, the_log_is_whole_across_parts,
           a_time_at_which_nothing_was_recorded_gets_no_answer,
           losses_are_those_of_the_minute_before,
           refaults_are_not_made_up_by_a_counter_that_starts_again)
