#include "host/daemon/daemon.h"
#include "host/daemon/privileges.h"
#include "host/daemon/sizing.h"
#include "host/daemon/supervisor.h"
#include "host/kernel/oom_helper.h"
#include "host/util/error.h"
#include "host/util/log_output.h"

#include <glib-unix.h>
#include <locale.h>
#include <malloc.h>
#include <stdio.h>

#define EXIT_USAGE 2

static bool parse_options(int argc, char **argv, struct daemon *daemon, GError **error)
{
    static char *config_path;
    static char *uri;
    static gboolean dry_run;
    static gboolean release;
    static gboolean version;
    static const GOptionEntry entries[] = {
        {"config", 0, 0, G_OPTION_ARG_FILENAME, &config_path,
         "Read FILE instead of " CONFIG_DEFAULT_PATH, "FILE"},
        {"connect", 'c', 0, G_OPTION_ARG_FILENAME, &uri,
         "Manage this libvirt instead of qemu:///system", "URI"},
        {"dry-run", 0, 0, G_OPTION_ARG_NONE, &dry_run, "Log what would be done; change nothing",
         NULL},
        {"release", 0, 0, G_OPTION_ARG_NONE, &release,
         "Undo the pauses, balloons and settings that a dead ballastd left, then exit", NULL},
        {"version", 0, 0, G_OPTION_ARG_NONE, &version, "Print the version", NULL},
        {0},
    };
    g_autoptr(GOptionContext) context = g_option_context_new(NULL);
    g_option_context_set_summary(context,
                                 "Shares a libvirt host's memory among its guests by need.");
    g_option_context_set_description(
        context, "Examples:\n"
                 "  ballastd --dry-run\n"
                 "  ballastd --connect qemu:///session --config ./ballast.conf\n");
    g_option_context_add_main_entries(context, entries, NULL);

    if (!g_option_context_parse(context, &argc, &argv, error))
        return false;
    if (argc > 1)
        return util_fail(error, "unexpected argument \"%s\"", argv[1]);
    if (dry_run && release)
        return util_fail(error, "--release and --dry-run cannot be used together");
    if (version) {
        puts("ballastd " PACKAGE_VERSION);
        exit(EXIT_SUCCESS);
    }
    daemon->config_path = config_path;
    daemon->shared = (struct vm_host){
        .uri = uri ? uri : "qemu:///system", .dry_run = dry_run, .release = release};
    return true;
}

static gboolean on_stop_signal(void *daemon)
{
    stop_begin(daemon);
    return G_SOURCE_CONTINUE;
}

static gboolean on_reload_signal(void *data)
{
    struct daemon *daemon = data;
    if (!daemon->shared.stopping)
        settings_reload(daemon, NULL);
    return G_SOURCE_CONTINUE;
}

int main(int argc, char **argv)
{
    /* Threads that are stuck in libvirt may use it until the process ends. */
    static struct daemon daemon;
    g_autoptr(GError) error = NULL;

    if (argc > 3 && g_str_equal(argv[1], SUPERVISOR_OPTION))
        return supervisor_run_command(argv + 2);

#ifdef M_ARENA_MAX
    /* Jobs run on any thread, and each thread's own heap would keep the peak of the largest. */
    mallopt(M_ARENA_MAX, 1);
#endif
    (void)setlocale(LC_CTYPE, "");
    if (!parse_options(argc, argv, &daemon, &error)) {
        g_printerr("ballastd: %s; see \"ballastd --help\"\n", error->message);
        return EXIT_USAGE;
    }
    if (!daemon.shared.dry_run)
        oom_helper_start();
    page_use_start();
    privileges_secure_resources();
    daemon_open_host(&daemon);
    if (!privileges_drop(&error)) {
        g_printerr("ballastd: %s\n", error->message);
        return EXIT_FAILURE;
    }

    (void)signal(SIGPIPE, SIG_IGN);
    /* The first of these starts a thread. */
    g_unix_signal_add(SIGTERM, on_stop_signal, &daemon);
    g_unix_signal_add(SIGINT, on_stop_signal, &daemon);
    g_unix_signal_add(SIGHUP, on_reload_signal, &daemon);

    if (daemon_start(&daemon, &error)) {
        g_main_loop_run(daemon.loop);
        sizing_tell_dry_run(&daemon);
    } else {
        log_output_flush();
        g_printerr("ballastd: %s\n", error->message);
        daemon.exit_status = EXIT_FAILURE;
    }
    recording_close(&daemon);
    g_clear_pointer(&daemon.control, control_server_free);
    log_output_flush();
    return daemon.exit_status;
}
