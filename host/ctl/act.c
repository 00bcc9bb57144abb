/* ballastctl hold, release, set, unset and reload: the daemon acts, and says what it did. */
#include "host/ctl/ctl.h"

#include <stdio.h>
#include <stdlib.h>

static void print_message(const json_t *object)
{
    g_autofree char *message = text_printable(ctl_string(object, "message", "done"));
    puts(message);
}

static int act(const struct ctl_args *args, json_t *request)
{
    g_autoptr(json_t) reply = ctl_request(args, request, NULL);
    if (!reply)
        return EXIT_FAILURE;

    const json_t *vms = json_object_get(reply, "vms");
    if (args->json) {
        ctl_print_json(reply, false);
        return EXIT_SUCCESS;
    }
    for (size_t i = 0; i < json_array_size(vms); i++)
        print_message(json_array_get(vms, i));
    if (!json_array_size(vms))
        print_message(reply);
    if (ctl_string(reply, "warning", NULL))
        ctl_complain("%s", ctl_string(reply, "warning", NULL));
    return EXIT_SUCCESS;
}

static json_t *strings_json(char *const *strings)
{
    json_t *array = json_array();
    for (; *strings; strings++)
        json_array_append_new(array, text_json(*strings));
    return array;
}

static int change_holds(const char *command, const struct ctl_args *args, bool all,
                        const char *span)
{
    g_autoptr(GError) error = NULL;
    uint64_t for_ms = 0;

    if (all == (args->operand != NULL))
        ctl_complain(all ? "%s takes VMs or --all, not both; see \"ballastctl %s --help\""
                         : "%s needs a VM, or --all; see \"ballastctl %s --help\"",
                     command, command);
    else if (span && !duration_parse(span, &for_ms, &error))
        ctl_complain("--for: %s", error->message);
    if (all == (args->operand != NULL) || error)
        return CTL_EXIT_USAGE;

    /* A daemon from before --for knows only "vm", and so refuses what it would get wrong. */
    json_t *request = json_pack("{ss}", "command", command);
    if (all)
        json_object_set_new(request, "all", json_true());
    else if (!span && !args->operands[1])
        json_object_set_new(request, "vm", text_json(args->operand));
    else
        json_object_set_new(request, "vms", strings_json(args->operands));
    if (span)
        json_object_set_new(request, "for_ms", json_integer((json_int_t)for_ms));
    return act(args, request);
}

int ctl_hold(int argc, char **argv)
{
    gboolean all = FALSE;
    g_autofree char *span = NULL;
    const GOptionEntry options[] = {
        {"all", 0, 0, G_OPTION_ARG_NONE, &all, "Hold every VM that runs now", NULL},
        {"for", 0, 0, G_OPTION_ARG_FILENAME, &span, "Release them after this long", "DURATION"},
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .operand = "VM...",
        .operand_optional = true,
        .several = true,
        .options = options,
        .summary = "Resume each VM if Ballast paused it, give its memory back, and leave it alone\n"
                   "until it is released. A hold outlasts restarts.",
    };
    g_auto(CtlArgs) args = {0};
    return ctl_parse(&syntax, argc, argv, &args) ? change_holds("hold", &args, all, span)
                                                 : CTL_EXIT_USAGE;
}

int ctl_release(int argc, char **argv)
{
    gboolean all = FALSE;
    const GOptionEntry options[] = {
        {"all", 0, 0, G_OPTION_ARG_NONE, &all, "End every hold, also of VMs that have left", NULL},
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .operand = "VM...",
        .operand_optional = true,
        .several = true,
        .options = options,
        .summary = "Manage held VMs again.",
    };
    g_auto(CtlArgs) args = {0};
    return ctl_parse(&syntax, argc, argv, &args) ? change_holds("release", &args, all, NULL)
                                                 : CTL_EXIT_USAGE;
}

static int edit(const struct ctl_syntax *syntax, int argc, char **argv)
{
    g_auto(CtlArgs) args = {0};
    if (!ctl_parse(syntax, argc, argv, &args))
        return CTL_EXIT_USAGE;
    if (!args.operands[1]) {
        ctl_complain("%s needs a %s; see \"ballastctl %s --help\"", argv[0], syntax->operand,
                     argv[0]);
        return CTL_EXIT_USAGE;
    }
    return act(&args, json_pack("{ss so so}", "command", argv[0], "vm", text_json(args.operand),
                                "settings", strings_json(args.operands + 1)));
}

int ctl_set(int argc, char **argv)
{
    static const struct ctl_syntax syntax = {
        .operand = "VM KEY=VALUE...",
        .several = true,
        .summary = "Change settings of one running VM, such as min=2G. The keys are those of [vm]\n"
                   "in ballast.conf(5). They are kept in the VM's metadata, override the config,\n"
                   "outlast restarts and travel with a migration.",
    };
    return edit(&syntax, argc, argv);
}

int ctl_unset(int argc, char **argv)
{
    static const struct ctl_syntax syntax = {
        .operand = "VM KEY...",
        .several = true,
        .summary =
            "Remove settings from a running VM's metadata, so that the config decides again.",
    };
    return edit(&syntax, argc, argv);
}

int ctl_reload(int argc, char **argv)
{
    static const struct ctl_syntax syntax = {
        .summary = "Have the daemon read its config again. After an error it keeps the old one.",
    };
    g_auto(CtlArgs) args = {0};
    return ctl_parse(&syntax, argc, argv, &args)
               ? act(&args, json_pack("{ss}", "command", "reload"))
               : CTL_EXIT_USAGE;
}
