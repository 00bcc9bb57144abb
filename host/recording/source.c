#include "host/recording/source.h"

#include "host/recording/format.h"
#include "host/util/error.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zstd.h>

/* Far above any batch, so that a damaged length cannot take the host's memory. */
#define MOST_FRAME_BYTES (64 * MIB)

#define FRAME_MAGIC "\x28\xb5\x2f\xfd"

struct source {
    GPtrArray *files; /* GMappedFile */
    GArray *statuses; /* struct stat */
    guint file;
    size_t offset;
    ZSTD_DCtx *zstd;
};

static bool add_file(struct source *source, const char *path, bool may_vanish, GError **error)
{
    struct stat status;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return (may_vanish && errno == ENOENT) ||
               util_fail(error, "cannot read %s: %s", path, g_strerror(errno));

    GMappedFile *file = NULL;
    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        util_fail(error, "%s is neither a plain file nor a folder", path);
    else if ((file = g_mapped_file_new_from_fd(fd, FALSE, error)))
        g_ptr_array_add(source->files, file);
    if (file)
        g_array_append_val(source->statuses, status);
    close(fd);
    return file;
}

static bool add_folder(struct source *source, const char *folder, GError **error)
{
    g_autoptr(GPtrArray) names = record_list_parts(folder, error);
    for (guint i = 0; names && i < names->len; i++) {
        g_autofree char *path = g_build_filename(folder, names->pdata[i], NULL);
        if (!add_file(source, path, true, error))
            return false;
    }
    return names;
}

struct source *source_open(const char *path, GError **error)
{
    struct source *source = g_new0(struct source, 1);
    source->files = g_ptr_array_new_with_free_func((GDestroyNotify)g_mapped_file_unref);
    source->statuses = g_array_new(FALSE, FALSE, sizeof(struct stat));
    source->zstd = ZSTD_createDCtx();
    if (!source->zstd)
        g_error("no memory for a decompressor");
    if (g_file_test(path, G_FILE_TEST_IS_DIR) ? add_folder(source, path, error)
                                              : add_file(source, path, false, error))
        return source;
    source_free(source);
    return NULL;
}

void source_free(struct source *source)
{
    ZSTD_freeDCtx(source->zstd);
    g_ptr_array_unref(source->files);
    g_array_unref(source->statuses);
    g_free(source);
}

void source_rewind(struct source *source)
{
    source->file = 0;
    source->offset = 0;
}

bool source_has_file(const struct source *source, const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return false;
    for (guint i = 0; i < source->statuses->len; i++) {
        const struct stat *own = &g_array_index(source->statuses, struct stat, i);
        if (own->st_dev == status.st_dev && own->st_ino == status.st_ino)
            return true;
    }
    return false;
}

/* The length of the frame at `data`, or 0 if there is no intact one. */
static size_t unpack(struct source *source, const char *data, size_t length, GString *content)
{
    unsigned long long size = ZSTD_getFrameContentSize(data, length);
    size_t packed = ZSTD_findFrameCompressedSize(data, length);
    if (size > MOST_FRAME_BYTES || ZSTD_isError(packed))
        return 0;
    g_string_set_size(content, size);
    return ZSTD_decompressDCtx(source->zstd, content->str, size, data, packed) == size ? packed : 0;
}

bool source_next(struct source *source, GString *content, bool *skipped)
{
    *skipped = false;
    for (; source->file < source->files->len; source->file++, source->offset = 0) {
        const char *data = g_mapped_file_get_contents(source->files->pdata[source->file]);
        size_t length = g_mapped_file_get_length(source->files->pdata[source->file]);

        while (source->offset < length) {
            const char *start = data + source->offset;
            size_t left = length - source->offset;
            size_t packed = unpack(source, start, left, content);
            source->offset += packed;
            if (packed)
                return true;
            const char *next = memmem(start + 1, left - 1, FRAME_MAGIC, strlen(FRAME_MAGIC));
            source->offset = next ? (size_t)(next - data) : length;
            *skipped = true;
        }
    }
    return false;
}
