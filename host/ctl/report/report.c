/* ballastctl report [FILE] [--output FILE] [--since TIME] [--until TIME] [--vm VM] */
#include "host/ctl/ctl.h"

#include "host/ctl/report/page.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* For a user who has not said where the page should go. */
#define DEFAULT_OUTPUT "ballast-report.html"

static bool write_page(const struct query *query, const char *path, const char *page)
{
    if (!reader_reads(query->reader, path))
        return ctl_write_file(path, page);
    ctl_complain("%s is the recording; write the page to another file", path);
    return false;
}

int ctl_report(int argc, char **argv)
{
    g_autofree char *output = NULL;
    g_autofree char *since = NULL;
    g_autofree char *until = NULL;
    g_autofree char *vm = NULL;
    gboolean dry_run = FALSE;
    const GOptionEntry options[] = {
        {"output", 'o', 0, G_OPTION_ARG_FILENAME, &output, "Write the page to FILE", "FILE"},
        {"since", 0, 0, G_OPTION_ARG_FILENAME, &since,
         "Start at this time, or this long before the end", "TIME"},
        {"until", 0, 0, G_OPTION_ARG_FILENAME, &until, "Stop there", "TIME"},
        {"vm", 0, 0, G_OPTION_ARG_FILENAME, &vm, "Plot this VM alone, in detail", "VM"},
        QUERY_DRY_RUN_OPTION(&dry_run),
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .operand = "FILE",
        .operand_optional = true,
        .offline = true,
        .options = options,
        .summary = "Plot a recording, by default the daemon's, as one HTML page. It goes to\n"
                   "standard output, or to " DEFAULT_OUTPUT " if that is a terminal.\n\n"
                   "Examples:\n"
                   "  ballastctl report --since 2h > report.html\n"
                   "  ballastctl report --vm web-1 --since 2:30 --until 3:30 > web-1.html\n"
                   "  ballastctl report incident.rec --until '2030-01-31 14:00' -o before.html",
    };
    g_auto(CtlArgs) args = {0};
    if (!ctl_parse(&syntax, argc, argv, &args))
        return CTL_EXIT_USAGE;

    g_autoptr(GError) error = NULL;
    g_autoptr(Query) query =
        query_new(&(struct query_words){args.operand, dry_run, since, until, vm}, &error);
    g_autoptr(Timeline) timeline = query ? timeline_new(query, &error) : NULL;
    if (!timeline) {
        ctl_complain("%s", error->message);
        return EXIT_FAILURE;
    }
    g_autofree char *page = page_html(timeline);
    if (output && !write_page(query, output, page))
        return CTL_EXIT_USAGE;

    if (args.json) {
        g_autoptr(json_t) figures = page_json(timeline);
        ctl_print_json(figures, false);
    } else if (!output && !isatty(STDOUT_FILENO)) {
        printf("%s", page);
    } else if (!output) {
        if (!write_page(query, DEFAULT_OUTPUT, page))
            return CTL_EXIT_USAGE;
        puts("Wrote " DEFAULT_OUTPUT "; open it in a browser.");
    }
    return EXIT_SUCCESS;
}
