#include "host/ctl/report/query.h"

#include "host/ctl/report/phrase.h"
#include "host/util/error.h"
#include "host/util/paths.h"
#include "host/util/quantity.h"
#include "host/util/words.h"

struct reader *query_open_reader(const char *path, bool dry_run, GError **error)
{
    if (!dry_run)
        return reader_open(path, error);

    g_autofree char *folder = paths_recording_dir(true);
    if (path)
        util_fail(error, "give either a recording or --dry-run");
    else if (!g_file_test(folder, G_FILE_TEST_EXISTS))
        util_fail(error, "there is no %s; \"ballastd --dry-run\" records there", folder);
    else
        return reader_open(folder, error);
    return NULL;
}

/* A local date, with or without a time. */
static bool parse_date(const char *text, int64_t *time_ms)
{
    static const char *const completions[] = {"", ":00", " 00:00:00"};
    g_autoptr(GTimeZone) zone = g_time_zone_new_local();

    for (size_t i = 0; i < COUNT_OF(completions); i++) {
        g_autofree char *complete = g_strconcat(text, completions[i], NULL);
        g_autoptr(GDateTime) time = g_date_time_new_from_iso8601(complete, zone);
        if (time) {
            *time_ms = g_date_time_to_unix(time) * 1000;
            return true;
        }
    }
    return false;
}

/* "3:00" or "03:00:15": the nearest such time to `base_ms`, looking back (-1) or ahead (1). */
static bool parse_time_of_day(const char *text, int64_t base_ms, int direction, int64_t *time_ms)
{
    g_autoptr(GDateTime) base = g_date_time_new_from_unix_local(base_ms / 1000);

    for (int days = 0; base && strchr(text, ':') && days < 2; days++) {
        g_autoptr(GDateTime) day = g_date_time_add_days(base, days * direction);
        g_autofree char *date = day ? g_date_time_format(day, "%F ") : g_strdup("");
        g_autofree char *whole =
            g_strconcat(date, strchr(text, ':') == text + 1 ? "0" : "", text, NULL);
        if (parse_date(whole, time_ms) && (*time_ms / 1000 - base_ms / 1000) * direction >= 0)
            return true;
    }
    return false;
}

static bool parse_time(const struct query *query, const char *text, int64_t base_ms, int direction,
                       int64_t *time_ms, GError **error)
{
    uint64_t before_ms = 0;

    if (duration_parse(text, &before_ms, NULL)) {
        *time_ms = (int64_t)sub_sat((uint64_t)query->survey->end_ms, before_ms);
        return true;
    }
    return parse_date(text, time_ms) || parse_time_of_day(text, base_ms, direction, time_ms) ||
           util_fail(error,
                     "\"%s\" is neither a time, such as \"2030-01-31 14:00\" or 14:00, nor a "
                     "duration before the recording's end, such as 2h",
                     text);
}

static bool parse_times(struct query *query, const struct query_words *words, GError **error)
{
    /* A daemon that stopped at 2:00 must not answer for 3:00 with the night before. */
    int64_t today_ms = words->path ? query->survey->log_end_ms : g_get_real_time() / 1000;
    bool counts_back = words->since && duration_parse(words->since, &(uint64_t){0}, NULL);

    query->to_ms = counts_back ? query->survey->log_end_ms : INT64_MAX;
    if (words->since && !parse_time(query, words->since, today_ms, -1, &query->from_ms, error))
        return false;
    return !words->until ||
           parse_time(query, words->until, words->since ? query->from_ms : today_ms,
                      words->since ? 1 : -1, &query->to_ms, error);
}

static bool choose_vm(struct query *query, const char *wanted, GError **error)
{
    const struct survey_vm *vm =
        survey_find(query->survey, wanted, query->from_ms, query->to_ms, error);
    if (!vm)
        return false;
    query->name = vm->identity.name;
    query->uuid = g_str_equal(wanted, query->name) ? NULL : vm->identity.uuid;
    return true;
}

struct query *query_new(const struct query_words *words, GError **error)
{
    struct query *query = g_new0(struct query, 1);

    query->reader = query_open_reader(words->path, words->dry_run, error);
    query->survey = query->reader ? survey_new(query->reader, words->vm, error) : NULL;
    if (query->survey && parse_times(query, words, error) &&
        (!words->vm || choose_vm(query, words->vm, error)))
        return query;
    query_free(query);
    return NULL;
}

void query_free(struct query *query)
{
    g_clear_pointer(&query->survey, survey_free);
    g_clear_pointer(&query->reader, reader_free);
    g_free(query);
}

bool query_is_about(const struct query *query, const struct identity *vm)
{
    if (query->uuid && vm->uuid)
        return g_str_equal(query->uuid, vm->uuid);
    return !query->name || g_str_equal(query->name, vm->name);
}

void query_span(const struct query *query, int64_t *from_ms, int64_t *to_ms)
{
    const struct survey *survey = query->survey;

    *from_ms = query->name ? INT64_MAX : survey->earliest_ms;
    *to_ms = query->name ? 0 : survey->latest_ms;
    for (guint i = 0; i < survey->vms->len; i++) {
        const struct survey_vm *vm = survey->vms->pdata[i];
        if (query_is_about(query, &vm->identity)) {
            *from_ms = MIN(*from_ms, vm->from_ms);
            *to_ms = MAX(*to_ms, vm->to_ms);
        }
    }
}

bool query_fail_empty(const struct query *query, GError **error)
{
    int64_t from_ms = 0;
    int64_t to_ms = 0;

    query_span(query, &from_ms, &to_ms);
    if (from_ms > to_ms)
        return util_fail(error, "\"%s\" was never measured; only the log names it", query->name);

    g_autofree char *from = phrase_time(from_ms, PHRASE_DATE_AND_TIME);
    g_autofree char *to = phrase_time(to_ms, PHRASE_DATE_AND_TIME);
    if (query->name)
        return util_fail(error,
                         "\"%s\" was not recorded at that time, but first at %s and last at %s",
                         query->name, from, to);
    return util_fail(error, "--since and --until leave nothing of a recording from %s to %s", from,
                     to);
}

/* The log knows a VM by name alone, and a name may pass from one VM to the next. */
struct reading {
    const struct query *query;
    const struct query_handlers *handlers;
    void *data;
    const struct record_entry *vm; /* in the last round */
    char *name;                    /* that the VM has now; NULL while another has its name */
};

static void on_entry(void *data, json_t *entry)
{
    const struct reading *reading = data;
    const char *name = json_string_value(json_object_get(entry, "vm"));

    if (!reading->query->name || (name && g_strcmp0(name, reading->name) == 0))
        reading->handlers->entry(reading->data, entry);
}

static void find_vm(struct reading *reading, const struct reader_round *round)
{
    const char *name = reading->query->name;

    reading->vm = NULL;
    for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++) {
        const struct record_entry *entry = reader_entry(round, RECORD_VM, i);
        struct identity identity = record_identity(entry);
        if (query_is_about(reading->query, &identity))
            reading->vm = entry;
        else if (g_strcmp0(entry->name, name) == 0)
            name = NULL;
    }
    g_free(reading->name);
    reading->name = g_strdup(reading->vm ? reading->vm->name : name);
}

static json_t *action_entry(const struct record_entry *vm, int64_t wall_ms)
{
    const struct action *action = &vm->written.vm.action;
    bool pauses = action->kind == ACTION_SUSPEND || action->kind == ACTION_RESUME;
    g_autofree char *phrase = phrase_action(action);
    g_autofree char *raw = g_strdup_printf("%s: %s", vm->name, phrase);
    g_autofree char *message = text_printable(raw);

    return json_pack(
        "{s:I, s:s, s:o, s:s, s:o, s:n, s:s, s:s}", "time_ms", (json_int_t)wall_ms, "level",
        pauses ? "notice" : "info", "vm", text_json(vm->name), "action", words_action(action->kind),
        "asked_bytes",
        action->size_bytes ? json_integer((json_int_t)action->size_bytes) : json_null(),
        "gained_bytes", "reason", words_reason_name(action->reason), "message", message);
}

static void tell_actions(struct reading *reading, const struct reader_round *round)
{
    for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++) {
        const struct record_entry *vm = reader_entry(round, RECORD_VM, i);
        if (vm->written.vm.action.kind == ACTION_NONE)
            continue;
        g_autoptr(json_t) entry = action_entry(vm, round->wall_ms);
        on_entry(reading, entry);
    }
}

bool query_read(const struct query *query, const struct query_handlers *handlers, void *data,
                GError **error)
{
    struct reading reading = {query, handlers, data, NULL, g_strdup(query->name)};
    g_autoptr(GError) cause = NULL;

    reader_rewind(query->reader);
    reader_listen(query->reader, on_entry, &reading);
    for (const struct reader_round *round; (round = reader_next(query->reader, &cause));) {
        if (query->name && round->regrouped)
            find_vm(&reading, round);
        handlers->round(data, round, reading.vm);
        if (!round->has_log)
            tell_actions(&reading, round);
    }
    reader_listen(query->reader, NULL, NULL);
    g_free(reading.name);
    return !cause || util_fail(error, "%s", cause->message);
}
