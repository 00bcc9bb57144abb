#include "host/recording/summary/archive.h"

#include "host/recording/summary/hour_file.h"
#include "host/util/error.h"
#include "host/util/quantity.h"
#include "host/util/textfile.h"

#include <errno.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* A file is named for its hour in UTC. */
#define STEM_EXAMPLE "2030-01-31T14"
#define SUFFIX       ".json.zst"

/* Left free for the record of pauses, as the recording does. */
#define SPARE_DISK_BYTES (16 * MIB)

struct file {
    char *path;
    int64_t distance_ms;
    uint64_t bytes;
};

static char *path_of(const char *folder, int64_t start_ms)
{
    g_autoptr(GDateTime) time = g_date_time_new_from_unix_utc(start_ms / 1000);
    g_autofree char *name = g_date_time_format(time, "%Y-%m-%dT%H" SUFFIX);
    return g_build_filename(folder, name, NULL);
}

/* The start of the hour in a name, or -1. What a crash left of a write has more after SUFFIX. */
static int64_t start_of(const char *name)
{
    size_t length = strlen(STEM_EXAMPLE);
    if (strlen(name) < length || !g_str_has_prefix(name + length, SUFFIX))
        return -1;
    g_autofree char *text = g_strdup_printf("%.*s:00:00Z", (int)length, name);
    g_autoptr(GDateTime) time = g_date_time_new_from_iso8601(text, NULL);
    return time ? g_date_time_to_unix(time) * 1000 : -1;
}

static bool load_file(const char *path, struct summary *summary, unsigned *damage, GError **error)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return errno == ENOENT || util_fail(error, "cannot read %s: %s", path, g_strerror(errno));

    g_autoptr(GError) cause = NULL;
    g_autoptr(GBytes) file =
        S_ISREG(status.st_mode) ? textfile_read_bytes(path, HOUR_FILE_MOST_BYTES, &cause) : NULL;
    if (cause && cause->code == G_FILE_ERROR_NOENT)
        return true;
    if (cause && cause->code != G_FILE_ERROR_IO && (uint64_t)status.st_size <= HOUR_FILE_MOST_BYTES)
        return util_fail(error, "cannot read %s", cause->message);

    enum hour_file_state state = file ? hour_file_decode(file, summary) : HOUR_FILE_DAMAGED;
    *damage += state == HOUR_FILE_DAMAGED;
    return state != HOUR_FILE_LATER ||
           util_fail(error, "%s was written by a later release of Ballast", path);
}

bool archive_load(const char *folder, struct summary *summary, unsigned *damage, GError **error)
{
    g_autoptr(GError) cause = NULL;
    g_autoptr(GDir) dir = g_dir_open(folder, 0, &cause);
    if (!dir)
        return cause->code == G_FILE_ERROR_NOENT ||
               util_fail(error, "%s%s", cause->message,
                         cause->code == G_FILE_ERROR_ACCES ? "; run this as the daemon's user"
                                                           : "");

    for (const char *name; (name = g_dir_read_name(dir));) {
        g_autofree char *path = g_build_filename(folder, name, NULL);
        if (start_of(name) >= 0 && g_str_has_suffix(name, SUFFIX) &&
            !load_file(path, summary, damage, error))
            return false;
    }
    return true;
}

static void file_clear(void *file)
{
    g_free(((struct file *)file)->path);
}

static int by_distance(const void *left, const void *right)
{
    int64_t a = ((const struct file *)left)->distance_ms;
    int64_t b = ((const struct file *)right)->distance_ms;
    return (a > b) - (a < b);
}

static bool remove_file(const char *path, GError **error)
{
    return unlink(path) == 0 || errno == ENOENT ||
           util_fail(error, "cannot delete %s: %s", path, g_strerror(errno));
}

static bool prune(const char *folder, int64_t present_ms, uint64_t most_bytes, GError **error)
{
    g_autoptr(GDir) dir = g_dir_open(folder, 0, error);
    g_autoptr(GArray) files = g_array_new(FALSE, FALSE, sizeof(struct file));

    if (!dir)
        return false;
    g_array_set_clear_func(files, file_clear);
    for (const char *name; (name = g_dir_read_name(dir));) {
        g_autofree char *path = g_build_filename(folder, name, NULL);
        int64_t start_ms = start_of(name);
        struct stat status;
        if (start_ms < 0 || lstat(path, &status) != 0 || S_ISDIR(status.st_mode))
            continue;
        if (g_str_has_suffix(name, SUFFIX)) {
            struct file file = {g_steal_pointer(&path), ABS(start_ms - present_ms),
                                (uint64_t)status.st_size};
            g_array_append_val(files, file);
        } else if (g_pattern_match_simple("*" SUFFIX ".??????", name) &&
                   !remove_file(path, error)) {
            return false;
        }
    }

    uint64_t bytes = 0;
    g_array_sort(files, by_distance);
    for (guint i = 0; i < files->len; i++) {
        const struct file *file = &g_array_index(files, struct file, i);
        bytes += file->bytes;
        if ((i >= ARCHIVE_MOST_FILES || bytes > most_bytes) && !remove_file(file->path, error))
            return false;
    }
    return true;
}

static bool save_hour(const char *folder, const struct summary_hour *news, GError **error)
{
    g_autofree char *path = path_of(folder, news->start_ms);
    g_autoptr(Summary) merged = summary_new();
    unsigned damage = 0;
    struct statvfs disk;

    if (statvfs(folder, &disk) == 0 && disk.f_blocks &&
        (uint64_t)disk.f_bavail * disk.f_frsize < SPARE_DISK_BYTES)
        return util_fail(error, "the disk of %s has less than %s free", folder,
                         size_text(SPARE_DISK_BYTES).s);
    if (!load_file(path, merged, &damage, error))
        return false;
    summary_merge_hour(merged, news);

    g_autoptr(GBytes) file = hour_file_encode(summary_hour_at(merged, news->start_ms), error);
    return file && g_file_set_contents_full(
                       path, g_bytes_get_data(file, NULL), (gssize)g_bytes_get_size(file),
                       G_FILE_SET_CONTENTS_CONSISTENT | G_FILE_SET_CONTENTS_DURABLE, 0600, error);
}

bool archive_save(const char *folder, const struct summary *news, uint64_t most_bytes,
                  GError **error)
{
    g_autoptr(GPtrArray) hours = summary_hours(news);
    bool saved = true;

    if (!hours->len)
        return true;
    if (g_mkdir_with_parents(folder, 0700) != 0)
        return util_fail(error, "cannot make %s: %s", folder, g_strerror(errno));
    for (guint i = 0; i < hours->len; i++)
        saved &= save_hour(folder, hours->pdata[i], saved ? error : NULL);

    const struct summary_hour *latest = hours->pdata[hours->len - 1];
    return prune(folder, latest->start_ms, most_bytes, saved ? error : NULL) && saved;
}
