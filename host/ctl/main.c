/* ballastctl: finds the command and runs it. */
#include "host/ctl/ctl.h"

#include "src/units.h"

#include <errno.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct command {
    const char *name;
    const char *operands;
    const char *summary;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"status", "[VM]", "Show the host and its VMs, or one VM in full", ctl_status},
    {"top", "", "Watch them live, with a map of each VM's frames", ctl_top},
    {"explain", "VM", "Say why a VM has what it has, and what would change it", ctl_explain},
    {"log", "", "Show what Ballast did lately, and why", ctl_log},
    {"fit", "SIZE", "Say whether another VM of this size fits", ctl_fit},
    {"advise", "[VM]", "Size VMs by their history, and say how many more fit", ctl_advise},
    {"candidates", "", "Rank the VMs that should leave a host that is short", ctl_candidates},
    {"set", "VM KEY=VALUE...", "Change one VM's settings, in its metadata", ctl_set},
    {"unset", "VM KEY...", "Let the config decide those again", ctl_unset},
    {"hold", "VM...", "Give VMs their memory back and leave them alone", ctl_hold},
    {"release", "VM...", "Manage held VMs again", ctl_release},
    {"reload", "", "Have the daemon read its config again", ctl_reload},
    {"doctor", "[VM]", "Check the host and its VMs, and print the fixes", ctl_doctor},
    {"check-config", "[FILE]", "Check a config file and print what it means", ctl_check_config},
    {"report", "[FILE]", "Plot a recording as one HTML page", ctl_report},
    {"replay", "[FILE]", "Decide a recording again, or by another policy", ctl_replay},
    {"trace", "FILE", "Run replacement policies on a list of references", ctl_trace},
};

static int print_help(void)
{
    puts("Usage: ballastctl COMMAND [OPTION...]\n"
         "       ballastctl --help | --version\n\n"
         "Watch and steer ballastd, the memory manager for libvirt guests.\n\n"
         "Commands:");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        g_autofree char *usage = g_strjoin(" ", commands[i].name, commands[i].operands, NULL);
        printf("  %-21s %s\n", usage, commands[i].summary);
    }
    puts("\nEach takes --json and --help. See also ballastctl(1) and ballast.conf(5).\n\n"
         "Examples:\n"
         "  ballastctl explain web-1\n"
         "  ballastctl log --follow --vm web-1\n"
         "  ballastctl set db min=8G suspend=no\n"
         "  ballastctl hold --all --for 2h\n"
         "  ballastctl fit 4G && virsh start web-2\n"
         "  ballastctl check-config && ballastctl reload");
    return EXIT_SUCCESS;
}

static int run_command(int argc, char **argv)
{
    const char *names[COUNT_OF(commands) + 1] = {NULL};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        names[i] = commands[i].name;
        if (strcmp(argv[0], names[i]) == 0) {
            g_autofree char *program = g_strconcat("ballastctl ", names[i], NULL);
            g_set_prgname(program);
            return commands[i].run(argc, argv);
        }
    }

    const char *nearest = text_nearest(argv[0], names);
    if (argv[0][0] == '-')
        ctl_complain("the command comes before \"%s\"; see \"ballastctl --help\"", argv[0]);
    else if (nearest)
        ctl_complain("unknown command \"%s\"; did you mean \"%s\"?", argv[0], nearest);
    else
        ctl_complain("unknown command \"%s\"; see \"ballastctl --help\"", argv[0]);
    return CTL_EXIT_USAGE;
}

static int dispatch(int argc, char **argv)
{
    static const char *const help_words[] = {"--help", "-h", "help", NULL};
    if (argc < 2) {
        ctl_complain("a command is needed, such as \"status\"; see \"ballastctl --help\"");
        return CTL_EXIT_USAGE;
    }
    if (g_strv_contains(help_words, argv[1]))
        return argc > 2 ? run_command(2, (char *[]){argv[2], "--help", NULL}) : print_help();
    if (strcmp(argv[1], "--version") == 0) {
        puts("ballastctl " PACKAGE_VERSION);
        return EXIT_SUCCESS;
    }
    return run_command(argc - 1, argv + 1);
}

int main(int argc, char **argv)
{
    (void)setlocale(LC_CTYPE, "");
    int status = dispatch(argc, argv);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        ctl_complain("cannot write the output: %s", g_strerror(errno));
        return CTL_EXIT_USAGE;
    }
    return status;
}
