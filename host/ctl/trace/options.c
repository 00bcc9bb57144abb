/* The command line of `ballastctl trace`. */
#include "host/ctl/trace/trace.h"

#include "host/util/error.h"
#include "host/util/text.h"
#include "src/units.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum option {
    POLICY,
    FRAMES,
    INITIAL,
    MAX_COUNT,
    SPREAD,
    WINDOW,
    SEED,
    PAGE_SIZE,
    ACCESS_COST,
    READ_COST,
    WRITE_COST,
    SCAN_COST,
    OPTIONS,
};

static const struct {
    const char *name;
    const char *value;
    const char *help;
} option_texts[OPTIONS] = {
    [POLICY] = {"policy", "NAME,...", "The policies to run, or \"all\" (adaptive)"},
    [FRAMES] = {"frames", "N,...", "The sizes of memory to run them in"},
    [INITIAL] = {"initial", "N", "A new page's bit, or gclock's count (1)"},
    [MAX_COUNT] = {"max-count", "N", "The limit of nth-chance and gclock (5)"},
    [SPREAD] = {"spread", "N", "two-handed's lead (a quarter of the frames)"},
    [WINDOW] = {"window", "N", "References per window (follows the faults)"},
    [SEED] = {"seed", "N", "For random (1)"},
    [PAGE_SIZE] = {"page-size", "SIZE", "Read numbers as byte addresses (4K for lackey)"},
    [ACCESS_COST] = {"access-cost", "TIME", "Of every reference (100ns)"},
    [READ_COST] = {"read-cost", "TIME", "Of a fault (7.5ms)"},
    [WRITE_COST] = {"write-cost", "TIME", "Of a write-back; steers enhanced (7.5ms)"},
    [SCAN_COST] = {"scan-cost", "TIME", "Of looking at a frame; steers enhanced (160ns)"},
};

static const char summary[] =
    "Run replacement policies on the references in FILE, or on standard input for -.\n"
    "A reference is a number or a name, with :w for a write. The output of\n"
    "valgrind --tool=lackey --trace-mem=yes is read too, and with --column a table.\n\n"
    "Policies: clock, nth-chance, gclock, enhanced, two-handed, aging, wsclock,\n"
    "adaptive; and as references car, fifo, lru, random, opt.\n\n"
    "Examples:\n"
    "  echo a b c a d b:w e | ballastctl trace - --policy clock --frames 3 --steps\n"
    "  ballastctl trace refs.txt --policy all --frames 250,500,1000 --svg misses.svg";

void trace_options_clear(struct trace_options *options)
{
    g_clear_pointer(&options->sizes, g_array_unref);
    g_clear_pointer(&options->svg_path, g_free);
    g_clear_pointer(&options->page_column, g_free);
    g_clear_pointer(&options->op_column, g_free);
}

static bool parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
                        GError **error)
{
    guint64 value;
    if (!g_ascii_string_to_unsigned(text, 10, least, most, &value, NULL))
        return util_fail(
            error, "\"%s\" is not a whole number from %" G_GUINT64_FORMAT " to %" G_GUINT64_FORMAT,
            text, least, most);
    *count = value;
    return true;
}

static bool parse_count32(const char *text, uint32_t most, uint32_t *count, GError **error)
{
    uint64_t value = 0;
    if (!parse_count(text, 0, most, &value, error))
        return false;
    *count = (uint32_t)value;
    return true;
}

static bool parse_time(const char *text, uint64_t *ns, GError **error)
{
    static const struct {
        const char *name;
        double ns;
    } units[] = {{"ns", 1}, {"us", 1e3}, {"\u00b5s", 1e3}, {"ms", 1e6}, {"s", 1e9}};
    char *unit;
    double value = g_ascii_strtod(text, &unit);

    for (size_t i = 0; i < COUNT_OF(units) && unit != text; i++) {
        bool matches = strcmp(unit + strspn(unit, " "), units[i].name) == 0 || (!*unit && !value);
        if (matches && value >= 0 && value * units[i].ns < (double)INT64_MAX) {
            *ns = (uint64_t)(value * units[i].ns + 0.5);
            return true;
        }
    }
    return util_fail(error, "\"%s\" is not a time; write it like 160ns, 100us or 7.5ms", text);
}

static bool parse_page_size(const char *text, unsigned *shift, GError **error)
{
    uint64_t bytes = 0;
    if (!parse_count(text, 0, UINT64_MAX, &bytes, NULL) && !size_parse(text, &bytes, error))
        return false;
    if (bytes < 2 || bytes & (bytes - 1))
        return util_fail(error, "\"%s\" is not a power of two, from 2 bytes up", text);
    *shift = (unsigned)__builtin_ctzll(bytes);
    return true;
}

static bool add_policy(struct trace_options *options, const char *name, GError **error)
{
    const char *names[CLOCK_POLICIES + 1] = {NULL};
    bool all = strcmp(name, "all") == 0;
    enum clock_policy named = 0;

    for (int i = 0; i < CLOCK_POLICIES; i++)
        names[i] = clock_policy_name(i);
    if (!all && clock_policy_from_name(name, &named) < 0) {
        g_autofree char *known = g_strjoinv(", ", (char **)names);
        const char *nearest = text_nearest(name, names);
        return nearest ? util_fail(error, "unknown policy \"%s\"; did you mean %s?", name, nearest)
                       : util_fail(error, "unknown policy \"%s\"; there are %s", name, known);
    }
    for (enum clock_policy policy = 0; policy < CLOCK_POLICIES; policy++) {
        size_t at = 0;
        while (at < options->policy_count && options->policies[at] != policy)
            at++;
        if (at == options->policy_count && (all || policy == named))
            options->policies[options->policy_count++] = policy;
    }
    return true;
}

static bool add_size(struct trace_options *options, const char *text, GError **error)
{
    GArray *sizes = options->sizes;
    uint64_t size = 0;
    guint at = 0;

    if (!parse_count(text, 1, UINT32_MAX, &size, error))
        return false;
    while (at < sizes->len && g_array_index(sizes, uint64_t, at) < size)
        at++;
    if (at == sizes->len || g_array_index(sizes, uint64_t, at) != size)
        g_array_insert_val(sizes, at, size);
    return true;
}

static bool parse_list(struct trace_options *options, const char *text,
                       bool (*add)(struct trace_options *, const char *, GError **), GError **error)
{
    g_auto(GStrv) items = g_strsplit_set(text, ", ", -1);

    for (char **item = items; *item; item++) {
        if (**item && !add(options, *item, error))
            return false;
    }
    return true;
}

static bool parse_option(struct trace_options *options, enum option option, const char *text,
                         GError **error)
{
    struct clock_settings *clock = &options->sim.clock;

    switch (option) {
    case POLICY:
        return parse_list(options, text, add_policy, error);
    case FRAMES:
        return parse_list(options, text, add_size, error);
    case INITIAL:
        return parse_count32(text, CLOCK_COUNT_LIMIT, &clock->initial, error);
    case MAX_COUNT:
        return parse_count32(text, CLOCK_COUNT_LIMIT, &clock->max_count, error);
    case SPREAD:
        return parse_count(text, 1, UINT32_MAX, &clock->spread_frames, error);
    case WINDOW:
        return parse_count(text, 1, INT64_MAX, &options->sim.window_refs, error);
    case SEED:
        return parse_count32(text, UINT32_MAX, &options->sim.seed, error);
    case PAGE_SIZE:
        return parse_page_size(text, &options->page_shift, error);
    case ACCESS_COST:
        return parse_time(text, &options->access_cost_ns, error);
    case READ_COST:
        return parse_time(text, &options->read_cost_ns, error);
    case WRITE_COST:
        return parse_time(text, &clock->write_cost_ns, error);
    default:
        return parse_time(text, &clock->scan_cost_ns, error);
    }
}

/* By whatever name, link or redirection. */
static bool is_the_input(const char *path, const char *input)
{
    struct stat in, out;

    return (strcmp(input, "-") == 0 ? fstat(STDIN_FILENO, &in) : stat(input, &in)) == 0 &&
           stat(path, &out) == 0 && S_ISREG(out.st_mode) && in.st_dev == out.st_dev &&
           in.st_ino == out.st_ino;
}

static bool check_files(const struct trace_options *options, const char *input, GError **error)
{
    if (options->op_column &&
        (!options->page_column || strcmp(options->page_column, TRACE_ALL_COLUMNS) == 0))
        return util_fail(error, "--op-column needs --column, with the column of pages");
    if (options->svg_path && is_the_input(options->svg_path, input))
        return util_fail(error, "--svg: %s is the trace itself, and would be overwritten",
                         options->svg_path);
    return true;
}

static bool parse_values(struct trace_options *options, GStrv values[OPTIONS], GError **error)
{
    for (enum option option = 0; option < OPTIONS; option++) {
        for (char **value = values[option]; value && *value; value++) {
            if (!parse_option(options, option, *value, error)) {
                g_prefix_error(error, "--%s: ", option_texts[option].name);
                return false;
            }
        }
    }
    if (options->policy_count == 0)
        options->policies[options->policy_count++] = options->sim.clock.policy;
    if (options->sizes->len == 0)
        return util_fail(error, "trace needs the size of memory, as in --frames 100");
    if (options->steps && options->policy_count * options->sizes->len > 1)
        return util_fail(error, "--steps draws one policy at one size");

    for (size_t i = 0; i < options->policy_count; i++) {
        struct clock_settings clock = options->sim.clock;
        clock.policy = options->policies[i];
        const char *problem = clock_settings_problem(&clock, false);
        if (problem)
            return util_fail(error, "%s: %s", clock_policy_name(clock.policy), problem);
    }
    return true;
}

bool trace_options_parse(int argc, char **argv, struct trace_options *options)
{
    *options = (struct trace_options){
        .sizes = g_array_new(FALSE, FALSE, sizeof(uint64_t)),
        .sim = {.clock = clock_defaults(), .seed = 1},
        .access_cost_ns = 100,
        .read_cost_ns = clock_defaults().write_cost_ns,
    };
    GStrv values[OPTIONS] = {NULL};
    GOptionEntry entries[OPTIONS + 5] = {
        [OPTIONS] = {"steps", 0, 0, G_OPTION_ARG_NONE, &options->steps,
                     "Draw the ring after each reference", NULL},
        {"svg", 0, 0, G_OPTION_ARG_FILENAME, &options->svg_path, "Draw the miss-ratio curves",
         "FILE"},
        {"column", 0, 0, G_OPTION_ARG_FILENAME, &options->page_column,
         "A table's column of pages, or \"all\"", "TITLE|N"},
        {"op-column", 0, 0, G_OPTION_ARG_FILENAME, &options->op_column,
         "Its column of R and W (all are reads)", "TITLE|N"},
    };
    for (enum option i = 0; i < OPTIONS; i++)
        entries[i] = (GOptionEntry){option_texts[i].name,        0,          0,
                                    G_OPTION_ARG_FILENAME_ARRAY, &values[i], option_texts[i].help,
                                    option_texts[i].value};

    struct ctl_syntax syntax = {
        .operand = "FILE", .offline = true, .options = entries, .summary = summary};
    g_auto(CtlArgs) args = {0};
    g_autoptr(GError) error = NULL;
    bool good = ctl_parse(&syntax, argc, argv, &args) && parse_values(options, values, &error) &&
                check_files(options, args.operand, &error);

    if (error)
        ctl_complain("%s", error->message);
    options->path = args.operand;
    options->json = args.json;
    for (enum option i = 0; i < OPTIONS; i++)
        g_strfreev(values[i]);
    return good;
}
