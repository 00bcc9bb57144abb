/* ballastctl log [--follow] [--vm VM] [--since TIME] [--until TIME] */
#include "host/ctl/ctl.h"

#include "host/ctl/report/phrase.h"
#include "host/ctl/report/query.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The longest interval, and time for its round to be written. */
#define MOST_LAG_MS 130000

static bool is_about(const json_t *entry, const char *vm)
{
    return !vm || g_strcmp0(ctl_string(entry, "vm", NULL), vm) == 0;
}

static void print_entry(const json_t *entry, bool as_json)
{
    if (as_json) {
        ctl_print_json(entry, true);
        return;
    }
    g_autofree char *line = ctl_log_line(entry);
    puts(line);
}

static int64_t entry_time_ms(const json_t *entry)
{
    return json_integer_value(json_object_get(entry, "time_ms"));
}

/* The name that the log knows a VM by. A misspelt one would look like a VM to which nothing has
 * happened. */
static char *resolve(const struct ctl_args *args, const json_t *entries, const char *vm)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new_null_terminated(1, NULL, TRUE);
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const char *name = ctl_string(json_array_get(entries, i), "vm", NULL);
        if (g_strcmp0(name, vm) == 0)
            return g_strdup(vm);
        if (name)
            g_ptr_array_add(names, (char *)name);
    }

    g_autoptr(GError) error = NULL;
    g_autoptr(json_t) reply = ctl_ask(
        args, json_pack("{ss so}", "command", "resolve", "vm", text_json(vm)), NULL, &error);
    const char *name = ctl_string(reply, "name", vm);
    const char *nearest = text_nearest(vm, (const char *const *)names->pdata);
    if (g_ptr_array_find_with_equal_func(names, name, g_str_equal, NULL))
        return g_strdup(name);
    if (nearest && g_str_equal(name, vm))
        ctl_complain("the recent log has nothing on \"%s\"; did you mean \"%s\"?", vm, nearest);
    else
        ctl_complain(
            "the recent log has nothing on \"%s\"; --since and the journal go further back", vm);
    if (error && !nearest)
        ctl_complain("%s", error->message);
    return g_strdup(name);
}

/* Returns only when the daemon or the reader of the output has gone. */
static int follow_stream(struct control_client *stream, const char *vm, bool as_json)
{
    while (fflush(stdout) == 0) {
        g_autoptr(GError) error = NULL;
        g_autoptr(json_t) entry = control_client_read(stream, &error);
        if (!entry) {
            ctl_complain("%s", error->message);
            break;
        }
        if (is_about(entry, vm))
            print_entry(entry, as_json);
    }
    return EXIT_FAILURE;
}

/* Printing from the recording. */
struct past {
    const struct query *query;
    bool as_json;
    bool lacks_log; /* some of the rounds within the times */
    json_t *last;   /* the last entry that was printed */
};

static bool is_within(const struct query *query, int64_t time_ms)
{
    return time_ms >= query->from_ms && !query_is_past(query, time_ms);
}

static void on_round(void *data, const struct reader_round *round,
                     G_GNUC_UNUSED const struct record_entry *vm)
{
    struct past *past = data;
    past->lacks_log |= !round->has_log && is_within(past->query, round->wall_ms);
}

static void on_entry(void *data, json_t *entry)
{
    struct past *past = data;

    if (!is_within(past->query, entry_time_ms(entry)))
        return;
    print_entry(entry, past->as_json);
    json_decref(past->last);
    past->last = json_incref(entry);
}

/* Silence must not pass for an answer where nothing was recorded. */
static void point_out_limits(const struct past *past, const struct query_words *words)
{
    const struct query *query = past->query;
    g_autofree char *start = phrase_time(query->survey->log_from_ms, PHRASE_DATE_AND_TIME);
    g_autofree char *end = phrase_time(query->survey->log_end_ms, PHRASE_DATE_AND_TIME);
    int64_t asked_ms =
        words->path && !words->until ? 0 : MIN(query->to_ms, g_get_real_time() / 1000);

    (void)fflush(stdout);
    if (words->since && query->from_ms / 1000 < query->survey->log_from_ms / 1000)
        ctl_complain("the recording starts at %s; the journal may go further back", start);
    if (asked_ms > query->survey->log_end_ms + MOST_LAG_MS)
        ctl_complain("the recording ends at %s", end);
    if (past->lacks_log)
        ctl_complain("an older version recorded no log; its lines are the planner's actions");
    if (reader_damage(query->reader))
        ctl_complain("skipped %u torn or damaged stretches of the recording",
                     reader_damage(query->reader));
}

static bool misses_recording(const struct query *query)
{
    const struct survey *survey = query->survey;
    return query_is_past(query, MAX(query->from_ms, survey->log_from_ms)) ||
           query->from_ms > MAX(survey->latest_ms, survey->log_end_ms);
}

/* The daemon's entries overlap the recording's, and reach a few seconds further. */
static int follow_on(const struct ctl_args *args, const struct past *past)
{
    g_autoptr(ControlClient) stream = NULL;
    g_autoptr(json_t) reply =
        ctl_request(args, json_pack("{ss sb}", "command", "log", "follow", true), &stream);
    if (!reply)
        return EXIT_FAILURE;

    const json_t *entries = json_object_get(reply, "entries");
    size_t first = json_array_size(entries);
    while (first && !json_equal(json_array_get(entries, first - 1), past->last))
        first--;
    for (size_t i = first; i < json_array_size(entries); i++) {
        const json_t *entry = json_array_get(entries, i);
        if (is_about(entry, past->query->name) && entry_time_ms(entry) >= past->query->from_ms)
            print_entry(entry, args->json);
    }
    return follow_stream(stream, past->query->name, args->json);
}

static int print_past(const struct ctl_args *args, const struct query_words *words, bool follow)
{
    static const struct query_handlers handlers = {on_round, on_entry};
    g_autoptr(GError) error = NULL;
    g_autoptr(Query) query = query_new(words, &error);
    struct past past = {.query = query, .as_json = args->json};
    int status = EXIT_FAILURE;

    if (query && !follow && misses_recording(query))
        query_fail_empty(query, &error);
    if (query && !error && query_read(query, &handlers, &past, &error)) {
        point_out_limits(&past, words);
        status = follow ? follow_on(args, &past) : EXIT_SUCCESS;
    } else {
        ctl_complain("%s", error->message);
    }
    json_decref(past.last);
    return status;
}

static int print_recent(const struct ctl_args *args, const char *wanted, bool follow)
{
    g_autoptr(ControlClient) stream = NULL;
    g_autoptr(json_t) reply =
        ctl_request(args, json_pack("{ss sb}", "command", "log", "follow", follow), &stream);
    if (!reply)
        return EXIT_FAILURE;

    const json_t *entries = json_object_get(reply, "entries");
    g_autofree char *vm = wanted ? resolve(args, entries, wanted) : NULL;
    for (size_t i = 0; i < json_array_size(entries); i++) {
        if (is_about(json_array_get(entries, i), vm))
            print_entry(json_array_get(entries, i), args->json);
    }
    return follow ? follow_stream(stream, vm, args->json) : EXIT_SUCCESS;
}

int ctl_log(int argc, char **argv)
{
    gboolean follow = FALSE;
    gboolean dry_run = FALSE;
    g_autofree char *vm = NULL;
    g_autofree char *since = NULL;
    g_autofree char *until = NULL;
    g_autofree char *path = NULL;
    const GOptionEntry options[] = {
        {"follow", 'f', 0, G_OPTION_ARG_NONE, &follow, "Go on printing new entries", NULL},
        {"vm", 0, 0, G_OPTION_ARG_FILENAME, &vm, "Only entries about this VM", "VM"},
        {"since", 0, 0, G_OPTION_ARG_FILENAME, &since, "Read the recording from this time on",
         "TIME"},
        {"until", 0, 0, G_OPTION_ARG_FILENAME, &until, "Read the recording up to this time",
         "TIME"},
        QUERY_PATH_OPTION(&path),
        QUERY_DRY_RUN_OPTION(&dry_run),
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .options = options,
        .summary = "Show what Ballast did lately, or at an earlier time, and why.\n\n"
                   "Examples:\n"
                   "  ballastctl log --follow\n"
                   "  ballastctl log --vm web-1 --since 2:30 --until 3:30",
    };
    g_auto(CtlArgs) args = {0};
    if (!ctl_parse(&syntax, argc, argv, &args))
        return CTL_EXIT_USAGE;
    if (follow && (until || path)) {
        ctl_complain("--follow cannot be used with --until or --recording");
        return CTL_EXIT_USAGE;
    }
    if (since || until || path || dry_run)
        return print_past(&args, &(struct query_words){path, dry_run, since, until, vm}, follow);
    return print_recent(&args, vm, follow);
}
