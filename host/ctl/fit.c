/* ballastctl fit SIZE [--node N | --peak [--since DURATION]] */
#include "host/ctl/advise/advise.h"

#include <stdio.h>

enum verdict {
    FITS,
    DOES_NOT_FIT,
    CANNOT_TELL = CTL_EXIT_USAGE,
};

static void print_verdict(const json_t *reply, enum verdict verdict)
{
    static const char *const words[] = {
        [FITS] = "fits", [DOES_NOT_FIT] = "does not fit", [CANNOT_TELL] = "may or may not fit"};
    printf("A VM of %s, with %s of overhead, %s.\n", ctl_field(reply, "size_bytes", CTL_SIZE).s,
           ctl_field(reply, "overhead_bytes", CTL_SIZE).s, words[verdict]);
    printf("Guests may use %s together; %s need %s, which leaves %s.\n",
           ctl_field(reply, "capacity_bytes", CTL_SIZE).s,
           json_object_get(reply, "history") ? "at the peak they" : "those running",
           ctl_field(reply, "needed_bytes", CTL_SIZE).s,
           ctl_field(reply, "spare_bytes", CTL_SIZE).s);

    json_int_t count = json_integer_value(json_object_get(reply, "unmeasured_vms"));
    if (count > 0)
        printf("%" JSON_INTEGER_FORMAT " running VM%s no measured working set yet.\n", count,
               count == 1 ? " has" : "s have");
}

static uint64_t size_in(const json_t *reply, const char *key)
{
    return (uint64_t)MAX(json_integer_value(json_object_get(reply, key)), 0);
}

/* Puts the peak in place of the present need, if it is higher. The capacity is the present one. */
static void judge_at_peak(json_t *reply, const struct advice *advice, unsigned damage)
{
    uint64_t needed_bytes =
        max_u64(size_in(reply, "needed_bytes"), advice->peak.bytes + advice->added_bytes);
    uint64_t spare_bytes = sub_sat(size_in(reply, "capacity_bytes"), needed_bytes);
    bool fits = size_in(reply, "size_bytes") + size_in(reply, "overhead_bytes") <= spare_bytes;

    json_object_update_new(reply, json_pack("{sb sI sI sI so}", "fits", fits, "needed_bytes",
                                            (json_int_t)needed_bytes, "spare_bytes",
                                            (json_int_t)spare_bytes, "peak_at_ms",
                                            (json_int_t)advice->peak.at_ms, "history",
                                            advise_history_json(advice, damage)));
}

/* Of the daemon that answers, which may be a dry run. Complains if it fails. */
static bool read_history(const struct ctl_args *args, uint64_t span_ms, struct past *past,
                         struct advice *advice)
{
    g_autoptr(json_t) status = ctl_request(args, json_pack("{ss}", "command", "status"), NULL);
    g_autoptr(GError) error = NULL;

    if (!status)
        return false;
    if (advise_read_past(past, json_is_true(json_object_get(status, "dry_run")), false, &error) &&
        advice_make(advice, past->summary, g_get_real_time() / 1000, span_ms, &error))
        return true;
    ctl_complain("cannot tell the peak: %s", error->message);
    return false;
}

int ctl_fit(int argc, char **argv)
{
    gboolean peak = FALSE;
    gint node = G_MININT;
    g_autofree char *since = NULL;
    const GOptionEntry options[] = {
        {"peak", 0, 0, G_OPTION_ARG_NONE, &peak, "Also at the daily peak, not only now", NULL},
        {"node", 0, 0, G_OPTION_ARG_INT, &node, "For a VM that is bound to this NUMA node", "N"},
        ADVISE_SINCE_OPTION(&since),
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .operand = "SIZE",
        .options = options,
        .summary = "Say whether another VM of this size, such as 4G, fits on the host.\n"
                   "Exit status: 0 it fits, 1 it does not, 2 cannot tell.",
    };
    g_auto(CtlArgs) args = {0};
    uint64_t span_ms = 0;
    if (!ctl_parse(&syntax, argc, argv, &args) || !advise_parse_since(since, &span_ms))
        return CTL_EXIT_USAGE;
    if (since && !peak) {
        ctl_complain("--since needs --peak");
        return CTL_EXIT_USAGE;
    }
    if (peak && node != G_MININT) {
        ctl_complain("--peak is known only for the whole host, and not for a --node");
        return CTL_EXIT_USAGE;
    }
    uint64_t size_bytes = 0;
    g_autoptr(GError) error = NULL;
    if (!size_parse(args.operand, &size_bytes, &error)) {
        ctl_complain("%s", error->message);
        return CTL_EXIT_USAGE;
    }

    g_auto(Past) past = {0};
    g_auto(Advice) advice = {0};
    if (peak && !read_history(&args, span_ms, &past, &advice))
        return CANNOT_TELL;

    g_autoptr(json_t) reply =
        ctl_request(&args,
                    json_pack("{ss sI so*}", "command", "fit", "size_bytes", (json_int_t)size_bytes,
                              "node", node == G_MININT ? NULL : json_integer(node)),
                    NULL);
    if (!reply)
        return CANNOT_TELL;
    if (node != G_MININT && !json_object_get(reply, "node")) {
        ctl_complain("this ballastd is too old to know of NUMA nodes");
        return CANNOT_TELL;
    }
    if (peak && json_is_boolean(json_object_get(reply, "fits")))
        judge_at_peak(reply, &advice, past.damage);
    const json_t *fits = json_object_get(reply, "fits");
    enum verdict verdict = CANNOT_TELL;
    if (json_is_boolean(fits))
        verdict = json_is_true(fits) ? FITS : DOES_NOT_FIT;

    if (args.json)
        ctl_print_json(reply, false);
    else
        print_verdict(reply, verdict);
    if (peak && !args.json)
        advise_print_history(&advice, past.damage);
    return (int)verdict;
}
