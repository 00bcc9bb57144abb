/* Loading the config, at the start and on a reload. */
#include "host/daemon/daemon.h"
#include "host/util/error.h"
#include "host/util/log.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

void settings_point_out_unmatched(const struct daemon *daemon)
{
    g_autofree struct identity *vms = guests_identities(daemon);
    g_auto(GStrv) unmatched = config_unmatched(daemon->shared.config, vms, daemon->guests->len);
    for (char **line = unmatched; *line; line++)
        log_say(LOG_NOTICE, NULL, "%s", *line);
}

/* Whoever can write the file that names a program could have it run with the daemon's rights. */
static bool check_relief(const struct config *config, GError **error)
{
    const char *origin = config_origin(config, "host", NULL, "relief");
    const char *program = config_settings(config)->relief;
    struct stat file;

    if (!program)
        return true;
    g_autofree char *path = g_strndup(origin, (size_t)(strrchr(origin, ':') - origin));
    if (stat(path, &file) < 0 || !S_ISREG(file.st_mode) || file.st_uid != geteuid() ||
        file.st_mode & (S_IWGRP | S_IWOTH))
        return util_fail(error,
                         "%s: relief: only a file that ballastd's user (%u) owns, and that nobody "
                         "else may write, can name a program",
                         origin, geteuid());
    if (!g_file_test(program, G_FILE_TEST_IS_EXECUTABLE))
        log_say(LOG_WARNING, NULL, "%s: relief: %s is not there, or cannot be run", origin,
                program);
    return true;
}

bool settings_load(struct daemon *daemon, GError **error)
{
    g_autoptr(Config) config = config_load(daemon->config_path, error);
    daemon->control_trouble = control_server_tend(daemon->control);
    if (!config || !check_relief(config, error) ||
        !control_server_set_reader_group(daemon->control, config_settings(config)->control_group,
                                         error))
        return false;

    g_auto(GStrv) warnings = config_warnings(config);
    for (char **line = warnings; *line; line++)
        log_say(LOG_WARNING, NULL, "%s", *line);
    struct config *old = daemon->shared.config;
    daemon->shared.config = g_steal_pointer(&config);
    for (guint i = 0; i < daemon->guests->len; i++)
        vm_configure(((struct guest *)daemon->guests->pdata[i])->vm);
    config = old;
    return true;
}

bool settings_reload(struct daemon *daemon, GError **error)
{
    g_autoptr(GError) cause = NULL;
    if (!settings_load(daemon, &cause)) {
        log_say(LOG_ERR, NULL, "%s; the old settings stay in force", cause->message);
        g_propagate_error(error, g_steal_pointer(&cause));
        return false;
    }
    log_say(LOG_INFO, NULL, "settings reloaded");
    settings_point_out_unmatched(daemon);

    /* The turns were chosen under the old policy. */
    guests_end_pauses(daemon, REASON_RELOAD);
    schedule_soon(daemon);
    return true;
}
