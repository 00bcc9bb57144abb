/* The command line of `./quickstart bench fleet`. */
#include "tests/sim/fleet/tables.h"

#include <errno.h>
#include <getopt.h>
#include <string.h>

#define EXIT_USAGE 2

enum {
    PART_OVERLOAD = FLEET_HOSTS,
    PART_BOX,
    PARTS,
};

static const char usage[] =
    "usage: ./quickstart bench fleet [OPTION...]\n\n"
    "Compares a kernel, Ballast and the limit on simulated hosts. See docs/simulator.md.\n\n"
    "  --part NAME   only small, medium, large, roomy, overload or box; may be repeated\n"
    "  --only NAME   only kernel, zswap or ballast, and the limit; may be repeated\n"
    "  --mix NAME    reporting (the default), or tuning, which is the one to tune on\n"
    "  --seed N      other guests from the same mix (0)\n"
    "  --hours N     how much of the day to play (24)\n"
    "  --frames N    in each VM, a power of two from 256 to 32768 (1024)\n"
    "  --pause N     every VM's max_pause, in seconds (120)\n"
    "  --trace FILE  the public trace; if there is no such file, demand is generated\n";

static const char legend[] =
    "good/fit  VM-minutes that lose at most 2% to host faults, re-reads and pauses, while the\n"
    "          working sets fit; good/all is the same over all minutes\n"
    "work      of the simulated kernel's\n"
    "counts    in GiB; disk is what the guests read, and includes the re-reads\n"
    "OOM       times that a guest ran out of memory inside its balloon\n";

static const char *const mix_names[MIXES] = {"tuning", "reporting"};

static _Noreturn void refuse(const char *option, const char *value)
{
    (void)fprintf(stderr, "fleet: --%s cannot be '%s': see --help\n", option, value);
    exit(EXIT_USAGE);
}

static unsigned choice(const char *option, const char *const *names, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (strcmp(optarg, names[i]) == 0)
            return i;
    refuse(option, optarg);
}

static unsigned number(const char *option, long least, long most)
{
    char *end;
    long value = strtol(optarg, &end, 10);
    if (end == optarg || *end || value < least || value > most)
        refuse(option, optarg);
    return (unsigned)value;
}

/* Returns a bit for each part to run. */
static unsigned parse(int argc, char **argv, struct fleet_options *options, const char **trace)
{
    static const struct option known[] = {
        {"part", required_argument, NULL, 'p'},  {"only", required_argument, NULL, 'o'},
        {"mix", required_argument, NULL, 'm'},   {"seed", required_argument, NULL, 's'},
        {"hours", required_argument, NULL, 'H'}, {"frames", required_argument, NULL, 'f'},
        {"pause", required_argument, NULL, 'P'}, {"trace", required_argument, NULL, 't'},
        {"help", no_argument, NULL, 'h'},        {0},
    };
    const char *part_names[PARTS] = {[PART_OVERLOAD] = "overload", [PART_BOX] = "box"};
    unsigned parts = 0;

    for (size_t i = 0; i < FLEET_HOSTS; i++)
        part_names[i] = fleet_hosts[i].name;
    for (int option; (option = getopt_long(argc, argv, "h", known, NULL)) != -1;) {
        switch (option) {
        case 'p':
            parts |= 1U << choice("part", part_names, PARTS);
            break;
        case 'o':
            options->who |= 1U << choice("only", contestant_names, CONTESTANTS);
            break;
        case 'm':
            options->mix = choice("mix", mix_names, MIXES);
            break;
        case 's':
            options->seed = number("seed", 0, INT32_MAX);
            break;
        case 'H':
            options->hours = number("hours", 1, 24);
            break;
        case 'f':
            options->frames = number("frames", 256, SAMPLE_FRAMES);
            if (options->frames & (options->frames - 1))
                refuse("frames", optarg);
            break;
        case 'P':
            options->max_pause_s = number("pause", 1, 3600);
            break;
        case 't':
            *trace = optarg;
            break;
        default:
            (void)fputs(usage, option == 'h' ? stdout : stderr);
            exit(option == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
        }
    }
    if (optind < argc) {
        (void)fputs(usage, stderr);
        exit(EXIT_USAGE);
    }
    options->who = options->who ? options->who : ~0U;
    return parts ? parts : ~0U;
}

static bool load_demand(struct demand_days *demand, const char *trace)
{
    FILE *file = trace ? fopen(trace, "re") : NULL;

    if (!file && trace && errno != ENOENT) {
        (void)fprintf(stderr, "fleet: cannot open %s: %s\n", trace, strerror(errno));
        return false;
    }
    if (!file) {
        printf("Demand is GENERATED: there is no public trace%s%s.\n", trace ? " at " : "",
               trace ? trace : "");
        demand_generate(demand);
        return true;
    }
    size_t bad_line = demand_read(demand, file);
    (void)fclose(file);
    if (bad_line)
        (void)fprintf(stderr, "fleet: %s:%zu: expected a name and %d percentages, not all 0\n",
                      trace, bad_line, DEMAND_STEPS);
    else
        puts("Demand follows Google's cluster data (CC BY 4.0), as aggregated by HiPro-IT.");
    return !bad_line;
}

int main(int argc, char **argv)
{
    struct demand_days demand = {0};
    struct fleet_options options = {
        .demand = &demand, .mix = MIX_REPORTING, .hours = 24, .frames = DEFAULT_FRAMES};
    const char *trace = NULL;
    unsigned parts = parse(argc, argv, &options, &trace);

    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    if (!load_demand(&demand, trace)) {
        demand_destroy(&demand);
        return EXIT_FAILURE;
    }
    printf("Every figure is SIMULATED: the %s mix, seed %u, %u frames a VM.\n\n%s",
           mix_names[options.mix], options.seed, options.frames, legend);
    for (size_t i = 0; i < FLEET_HOSTS; i++)
        if (parts >> i & 1)
            print_host(&fleet_hosts[i], &options);
    if (parts >> PART_OVERLOAD & 1)
        print_overload(&options);
    if (parts >> PART_BOX & 1)
        print_agreement(&options);
    demand_destroy(&demand);
    return EXIT_SUCCESS;
}
