/* The command line and the request that commands have in common. */
#include "host/ctl/ctl.h"

#include "host/util/paths.h"

#include <stdio.h>

/* The daemon answers from memory; this allows for a host that is thrashing. */
#define DEFAULT_TIMEOUT "10s"

void ctl_complain(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    g_autofree char *message = g_strdup_vprintf(format, args);
    va_end(args);
    g_autofree char *printable = text_printable(message);
    (void)fprintf(stderr, "ballastctl: %s\n", printable);
}

void ctl_args_clear(struct ctl_args *args)
{
    g_clear_pointer(&args->socket, g_free);
    g_clear_pointer(&args->operands, g_free);
}

static bool take_operand(const struct ctl_syntax *syntax, int argc, char **argv,
                         struct ctl_args *args)
{
    int most = syntax->several ? argc : syntax->operand != NULL;
    int count = 0;
    bool options_ended = false;

    args->operands = g_new0(char *, argc);
    for (int i = 1; i < argc; i++) {
        if (!options_ended && g_str_equal(argv[i], "--"))
            options_ended = true;
        else
            args->operands[count++] = argv[i];
    }
    args->operand = args->operands[0];

    if (count > most)
        ctl_complain("unexpected \"%s\"; see \"ballastctl %s --help\"", args->operands[most],
                     argv[0]);
    else if (syntax->operand && !syntax->operand_optional && !args->operand)
        ctl_complain("%s needs a %s; see \"ballastctl %s --help\"", argv[0], syntax->operand,
                     argv[0]);
    else
        return true;
    return false;
}

bool ctl_parse(const struct ctl_syntax *syntax, int argc, char **argv, struct ctl_args *args)
{
    g_autofree char *timeout = NULL;
    const GOptionEntry always[] = {
        {"json", 0, 0, G_OPTION_ARG_NONE, &args->json, "Print JSON", NULL},
        G_OPTION_ENTRY_NULL,
    };
    const GOptionEntry online[] = {
        {"socket", 0, 0, G_OPTION_ARG_FILENAME, &args->socket, "The daemon's socket", "PATH"},
        {"timeout", 0, 0, G_OPTION_ARG_FILENAME, &timeout,
         "How long to wait for the daemon (" DEFAULT_TIMEOUT ")", "DURATION"},
        G_OPTION_ENTRY_NULL,
    };
    g_autofree char *optional =
        syntax->operand_optional ? g_strdup_printf("[%s]", syntax->operand) : NULL;
    g_autoptr(GOptionContext) context = g_option_context_new(optional ? optional : syntax->operand);
    g_option_context_set_summary(context, syntax->summary);
    if (syntax->options)
        g_option_context_add_main_entries(context, syntax->options, NULL);
    g_option_context_add_main_entries(context, always, NULL);
    if (!syntax->offline)
        g_option_context_add_main_entries(context, online, NULL);

    g_autoptr(GError) error = NULL;
    if (!g_option_context_parse(context, &argc, &argv, &error) ||
        !duration_parse(timeout ? timeout : DEFAULT_TIMEOUT, &args->timeout_ms, &error)) {
        ctl_complain("%s; see \"ballastctl %s --help\"", error->message, argv[0]);
        return false;
    }
    if (!args->socket)
        args->socket = paths_client_socket();
    return take_operand(syntax, argc, argv, args);
}

json_t *ctl_ask(const struct ctl_args *args, json_t *request, struct control_client **stream,
                GError **error)
{
    g_autoptr(ControlClient) client =
        control_client_new(args->socket, request, args->timeout_ms, error);
    json_decref(request);
    json_t *reply = client ? control_client_read(client, error) : NULL;
    if (reply && stream)
        *stream = g_steal_pointer(&client);
    return reply;
}

json_t *ctl_request(const struct ctl_args *args, json_t *request, struct control_client **stream)
{
    g_autoptr(GError) error = NULL;
    json_t *reply = ctl_ask(args, request, stream, &error);
    if (!reply)
        ctl_complain("%s", error->message);
    return reply;
}
