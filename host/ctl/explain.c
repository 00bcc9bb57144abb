/* ballastctl explain VM [--at TIME]: lays out the sentences of the daemon, or of the recording. */
#include "host/ctl/ctl.h"

#include "host/ctl/report/moment.h"
#include "host/ctl/report/phrase.h"

#include <stdio.h>
#include <stdlib.h>

static void print_sentences(const char *heading, const json_t *sentences)
{
    if (json_array_size(sentences))
        printf("\n%s\n", heading);
    for (size_t i = 0; i < json_array_size(sentences); i++) {
        const char *sentence = json_string_value(json_array_get(sentences, i));
        ctl_print_beside("- ", sentence ? sentence : "-");
    }
}

static void print_entries(const char *heading, const char *if_none, const json_t *actions)
{
    printf("\n%s\n", json_array_size(actions) ? heading : if_none);
    for (size_t i = 0; i < json_array_size(actions); i++) {
        g_autofree char *entry = ctl_log_line(json_array_get(actions, i));
        ctl_print_beside("- ", entry);
    }
}

/* Those that a file sets get a line each, with its place in full; the defaults share one. */
static void print_settings(const json_t *settings)
{
    g_autoptr(GString) defaults = g_string_new(NULL);

    puts("\nSettings that apply");
    for (size_t i = 0; i < json_array_size(settings); i++) {
        const json_t *setting = json_array_get(settings, i);
        const char *section = ctl_string(setting, "section", "-");
        const char *key = ctl_string(setting, "key", "-");
        const char *value = ctl_string(setting, "value", "-");
        const char *origin = ctl_string(setting, "origin", NULL);
        if (!origin) {
            g_string_append_printf(defaults, "%s%s%s=%s", defaults->len ? ", " : "- By default: ",
                                   g_str_equal(section, "group") ? "group " : "", key, value);
            continue;
        }
        g_autofree char *text = g_strdup_printf("[%s] %s = %s", section, key, value);
        g_autofree char *line = g_strdup_printf("- %-24s %s", text, origin);
        g_autofree char *printable = text_printable(line);
        puts(printable);
    }
    if (defaults->len)
        ctl_print_wrapped(defaults->str);
}

static void print_moment(const json_t *moment)
{
    const json_t *vm = json_object_get(moment, "vm");
    const char *alias = ctl_string(vm, "alias", NULL);
    uint64_t period_ms = (uint64_t)json_integer_value(json_object_get(moment, "period_ms"));
    g_autofree char *time =
        phrase_time(json_integer_value(json_object_get(moment, "time_ms")), PHRASE_DATE_AND_TIME);
    g_autofree char *also = alias ? g_strdup_printf(" (%s)", alias) : g_strdup("");
    g_autofree char *opening = g_strdup_printf(
        "At %s, %s%s was %s.%s", time, ctl_string(vm, "name", "-"), also,
        ctl_string(vm, "state", "-"),
        json_is_true(json_object_get(moment, "dry_run")) ? " This was a dry run." : "");
    g_autofree char *lost =
        g_strdup_printf("What it lost in the %s before", duration_text(period_ms).s);

    ctl_print_wrapped(opening);
    print_sentences("What it had", json_object_get(moment, "had"));
    print_sentences("What it needed", json_object_get(moment, "needed"));
    print_sentences(period_ms ? lost : "What it lost", json_object_get(moment, "lost"));
    print_entries(json_is_true(json_object_get(moment, "has_log"))
                      ? "What had been done to it, and what the log said"
                      : "What had been decided for it",
                  "The recording has no earlier action on it.", json_object_get(moment, "log"));
}

static int explain_past(const struct query_words *words, bool as_json)
{
    if (!words->until) {
        ctl_complain("--recording and --dry-run need --at; see \"ballastctl explain --help\"");
        return CTL_EXIT_USAGE;
    }
    g_autoptr(GError) error = NULL;
    g_autoptr(Query) query = query_new(words, &error);
    g_autoptr(json_t) moment = query ? moment_json(query, &error) : NULL;

    if (query && reader_damage(query->reader))
        ctl_complain("skipped %u torn or damaged stretches of the recording",
                     reader_damage(query->reader));
    if (!moment)
        ctl_complain("%s", error->message);
    else if (as_json)
        ctl_print_json(moment, false);
    else
        print_moment(moment);
    return moment ? EXIT_SUCCESS : EXIT_FAILURE;
}

int ctl_explain(int argc, char **argv)
{
    g_autofree char *at = NULL;
    g_autofree char *path = NULL;
    gboolean dry_run = FALSE;
    const GOptionEntry options[] = {
        {"at", 0, 0, G_OPTION_ARG_FILENAME, &at, "Say how it was at this time, from the recording",
         "TIME"},
        QUERY_PATH_OPTION(&path),
        QUERY_DRY_RUN_OPTION(&dry_run),
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .operand = "VM",
        .options = options,
        .summary = "Say why a VM has the memory that it has, which settings apply, and what\n"
                   "would change it.\n\n"
                   "Examples:\n"
                   "  ballastctl explain web-1\n"
                   "  ballastctl explain web-1 --at 3:00",
    };
    g_auto(CtlArgs) args = {0};
    if (!ctl_parse(&syntax, argc, argv, &args))
        return CTL_EXIT_USAGE;
    if (at || path || dry_run)
        return explain_past(&(struct query_words){path, dry_run, at, at, args.operand}, args.json);

    g_autoptr(json_t) reply = ctl_request(
        &args, json_pack("{ss so}", "command", "explain", "vm", text_json(args.operand)), NULL);
    if (!reply)
        return EXIT_FAILURE;
    if (args.json) {
        ctl_print_json(reply, false);
        return EXIT_SUCCESS;
    }

    const json_t *vm = json_object_get(reply, "vm");
    g_autofree char *name = text_printable(ctl_string(vm, "name", "-"));
    printf("%s is %s.\n", name, ctl_field(vm, "state", CTL_WORD).s);
    print_sentences("Why it has what it has", json_object_get(reply, "why"));
    print_sentences("Conditions", json_object_get(vm, "notes"));
    print_entries("Last actions", "The recent log has no action on it.",
                  json_object_get(reply, "actions"));
    print_settings(json_object_get(reply, "settings"));
    print_sentences("What would change it", json_object_get(reply, "changes"));
    return EXIT_SUCCESS;
}
