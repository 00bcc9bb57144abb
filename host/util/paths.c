#include "host/util/paths.h"

#include <glib.h>
#include <unistd.h>

#define SYSTEM_RUN_DIR   RUNSTATEDIR "/ballast"
#define SYSTEM_STATE_DIR LOCALSTATEDIR "/lib/ballast"
#define SOCKET_NAME      "control.sock"

static const char *env_folder(const char *variable)
{
    const char *value = g_getenv(variable);
    return value && *value ? value : NULL;
}

static char *choose_folder(const char *variable, const char *system, const char *user_base)
{
    if (env_folder(variable))
        return g_strdup(env_folder(variable));
    return geteuid() == 0 ? g_strdup(system) : g_build_filename(user_base, "ballast", NULL);
}

char *paths_state_dir(void)
{
    return choose_folder("STATE_DIRECTORY", SYSTEM_STATE_DIR, g_get_user_state_dir());
}

static char *in_state_dir(bool dry_run, const char *name)
{
    g_autofree char *dir = paths_state_dir();
    return g_build_filename(dir, dry_run ? "dry-run" : "", name, NULL);
}

char *paths_recording_dir(bool dry_run)
{
    return in_state_dir(dry_run, "recording");
}

char *paths_summary_dir(bool dry_run)
{
    return in_state_dir(dry_run, "summary");
}

char *paths_server_socket(void)
{
    g_autofree char *dir =
        choose_folder("RUNTIME_DIRECTORY", SYSTEM_RUN_DIR, g_get_user_runtime_dir());
    return g_build_filename(dir, SOCKET_NAME, NULL);
}

char *paths_client_socket(void)
{
    g_autofree char *own = paths_server_socket();
    if (env_folder("RUNTIME_DIRECTORY") || g_file_test(own, G_FILE_TEST_EXISTS))
        return g_steal_pointer(&own);
    return g_strdup(SYSTEM_RUN_DIR "/" SOCKET_NAME);
}
