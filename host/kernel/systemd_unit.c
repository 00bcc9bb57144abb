#include "host/kernel/systemd_unit.h"

#include "guest-agent/sys.h"
#include "host/util/error.h"

#include <errno.h>
#include <fcntl.h>
#include <gio/gio.h>
#include <string.h>

#define CALL_TIMEOUT_MS 20000

/* A page, which bounds one write to a cgroup file. */
#define MAX_VALUE_BYTES 4096

/* In the order of restoration: cpu.weight cannot be written while cpu.idle is 1. */
static const char *const rewritten_files[] = {
    "memory.swap.max", "memory.max",       "memory.high",      "memory.min",
    "memory.low",      "memory.oom.group", "memory.zswap.max", "memory.zswap.writeback",
    "cpu.idle",        "cpu.weight",       "cpu.max",          "cpuset.cpus",
    "cpuset.mems",     "io.weight",        "io.bfq.weight",    "pids.max",
};

bool systemd_unit_owns_cgroup(const char *root, const char *cgroup)
{
    g_autofree char *marker = g_build_filename(root, "run/systemd/system", NULL);
    return (g_str_has_suffix(cgroup, ".slice") || g_str_has_suffix(cgroup, ".scope")) &&
           g_file_test(marker, G_FILE_TEST_IS_DIR);
}

/*
 * Sets `line` to the file's first line, or to NULL if there is no such file. Further lines are the
 * weights of single devices, which systemd does not reset.
 */
static bool read_first_line(const char *directory, const char *file_name, char **line,
                            GError **error)
{
    g_autofree char *path = g_build_filename(directory, file_name, NULL);
    char text[MAX_VALUE_BYTES];
    int result = sys_read(AT_FDCWD, path, text, sizeof(text));

    *line = result == 0 ? g_strndup(text, strcspn(text, "\n") + 1) : NULL;
    return result == 0 || result == -ENOENT ||
           util_fail(error, "cannot read %s: %s", path, g_strerror(-result));
}

static bool restore_line(const char *directory, const char *file_name, const char *saved_line,
                         GError **error)
{
    g_autofree char *path = g_build_filename(directory, file_name, NULL);
    g_autofree char *line = NULL;

    if (read_first_line(directory, file_name, &line, NULL) &&
        (!line || g_str_equal(line, saved_line)))
        return true;
    int result = sys_write(AT_FDCWD, path, saved_line);
    return result == 0 ||
           util_fail(error, "cannot restore %s to \"%.*s\": %s", path,
                     (int)strcspn(saved_line, "\n"), saved_line, g_strerror(-result));
}

static bool call_set_property(const char *unit, const char *property, uint64_t value,
                              GError **error)
{
    g_autoptr(GDBusConnection) bus = g_bus_get_sync(G_BUS_TYPE_SYSTEM, NULL, error);
    g_autoptr(GVariant) reply = NULL;

    if (bus) {
        g_dbus_connection_set_exit_on_close(bus, FALSE);
        reply = g_dbus_connection_call_sync(
            bus, "org.freedesktop.systemd1", "/org/freedesktop/systemd1",
            "org.freedesktop.systemd1.Manager", "SetUnitProperties",
            g_variant_new_parsed("(%s, true, [(%s, <%t>)])", unit, property, (guint64)value), NULL,
            G_DBUS_CALL_FLAGS_NONE, CALL_TIMEOUT_MS, NULL, error);
    }
    if (!reply)
        g_prefix_error(error, "cannot have systemd set %s on %s: ", property, unit);
    return reply;
}

/*
 * The saved values are not passed to systemd as properties, since those would override the unit's
 * configuration until the next boot. systemd has written the files by the time that it replies.
 */
bool systemd_unit_set_property(const char *directory, const char *file_name, const char *property,
                               uint64_t value, GError **error)
{
    g_autofree char *unit = g_path_get_basename(directory);
    g_autoptr(GPtrArray) saved_lines = g_ptr_array_new_with_free_func(g_free);

    for (size_t i = 0; i < G_N_ELEMENTS(rewritten_files); i++) {
        char *line = NULL;
        if (!g_str_equal(rewritten_files[i], file_name) &&
            !read_first_line(directory, rewritten_files[i], &line, error))
            return false;
        g_ptr_array_add(saved_lines, line);
    }

    bool succeeded = call_set_property(unit, property, value, error);
    for (guint i = 0; i < saved_lines->len; i++)
        if (saved_lines->pdata[i])
            succeeded &= restore_line(directory, rewritten_files[i], saved_lines->pdata[i],
                                      succeeded ? error : NULL);
    return succeeded;
}
