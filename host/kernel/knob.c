#include "host/kernel/knob.h"

#include "guest-agent/sys.h"
#include "host/kernel/oom_helper.h"
#include "host/kernel/systemd_unit.h"
#include "host/util/error.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

/* Writing KSM_UNMERGE stops KSM and unmerges every page. The file keeps that value afterwards. */
#define KSM_STOP    0
#define KSM_UNMERGE 2

/* No file holds this, so any change to such a setting is seen to be somebody's. */
#define NO_DEFAULT (-1)

enum merit {
    HIGHER, /* of two values, which one stands */
    LOWER,
    FOUND_UNLESS_0,
    WANTED,
};

/* A word's index is its value, which is stored: append new ones. Modules are listed best first. */
static const char *const flags[] = {"N", "Y", NULL};
static const char *const compressors[] = {"zstd",  "lz4",     "lzo-rle", "lzo",
                                          "lz4hc", "deflate", "842",     NULL};
static const char *const allocators[] = {"zsmalloc", "z3fold", "zbud", NULL};

static const struct {
    const char *file;
    const char *property; /* systemd's */
    int64_t fallback;
    enum merit merit;
    const char *const *words;
} knobs[KNOBS] = {
    [KNOB_MIN] = {"memory.min", "MemoryMin", 0, HIGHER, NULL},
    [KNOB_LOW] = {"memory.low", "MemoryLow", 0, HIGHER, NULL},
    [KNOB_SWAP_MAX] = {"memory.swap.max", "MemorySwapMax", KNOB_UNLIMITED, LOWER, NULL},
    [KNOB_OOM] = {"oom_score_adj", NULL, 0, FOUND_UNLESS_0, NULL},
    [KNOB_ZSWAP_MAX] = {"memory.zswap.max", NULL, KNOB_UNLIMITED, LOWER, NULL},
    [KNOB_ZSWAP_WRITEBACK] = {"memory.zswap.writeback", NULL, 1, LOWER, NULL},
    [KNOB_ZSWAP_COMPRESSOR] = {"compressor", NULL, NO_DEFAULT, WANTED, compressors},
    [KNOB_ZSWAP_ALLOCATOR] = {"zpool", NULL, NO_DEFAULT, WANTED, allocators},
    [KNOB_ZSWAP_PERCENT] = {"max_pool_percent", NULL, NO_DEFAULT, HIGHER, NULL},
    [KNOB_ZSWAP_SHRINKER] = {"shrinker_enabled", NULL, NO_DEFAULT, WANTED, flags},
    [KNOB_ZSWAP_ENABLED] = {"enabled", NULL, NO_DEFAULT, WANTED, flags},
    [KNOB_KSM_PAGES] = {"pages_to_scan", NULL, NO_DEFAULT, WANTED, NULL},
    [KNOB_KSM_RUN] = {"run", NULL, NO_DEFAULT, WANTED, NULL},
};

const char *knob_name(enum knob knob)
{
    return knobs[knob].file;
}

int64_t knob_default(enum knob knob)
{
    return knobs[knob].fallback;
}

int64_t knob_combine(enum knob knob, int64_t found, int64_t wanted)
{
    switch (knobs[knob].merit) {
    case HIGHER:
        return MAX(found, wanted);
    case LOWER:
        return MIN(found, wanted);
    case FOUND_UNLESS_0:
        return found ? found : wanted;
    case WANTED:
        break;
    }
    return wanted;
}

int64_t knob_normalize(enum knob knob, int64_t value)
{
    return knob == KNOB_KSM_RUN && value == KSM_UNMERGE ? KSM_STOP : value;
}

int64_t knob_best_module(const char *root, enum knob knob)
{
    int64_t value;
    return knob_read(root, knob, KNOB_ZSWAP, &value) || errno != ENOENT ? 0 : -1;
}

static char *knob_file(const char *root, enum knob knob, const char *place)
{
    return g_build_filename(root, knobs[knob].fallback == NO_DEFAULT ? "" : "sys/fs/cgroup", place,
                            knobs[knob].file, NULL);
}

/* Returns 0 or a negative errno. */
static int read_value(const char *root, enum knob knob, const char *place, int64_t *value)
{
    if (knob == KNOB_OOM)
        return oom_read(root, place, value);
    g_autofree char *path = knob_file(root, knob, place);
    char text[64];
    int result = sys_read(AT_FDCWD, path, text, sizeof(text));
    if (result < 0)
        return result;
    if (!knobs[knob].words) {
        *value = g_str_has_prefix(text, "max")
                     ? KNOB_UNLIMITED
                     : knob_normalize(knob, g_ascii_strtoll(text, NULL, 10));
        return 0;
    }
    for (int64_t i = 0; knobs[knob].words[i]; i++) {
        if (g_str_equal(g_strchomp(text), knobs[knob].words[i])) {
            *value = i;
            return 0;
        }
    }
    return -ENOENT;
}

/* ESRCH is a process that has ended, and ENODEV a cgroup that was removed after open(2). */
bool knob_read(const char *root, enum knob knob, const char *place, int64_t *value)
{
    int result = read_value(root, knob, place, value);
    errno = result == -ESRCH || result == -ENODEV ? ENOENT : -result;
    return result == 0;
}

static char *knob_text(enum knob knob, int64_t value)
{
    for (int64_t i = 0; knobs[knob].words && knobs[knob].words[i]; i++)
        if (i == value)
            return g_strconcat(knobs[knob].words[i], "\n", NULL);
    return value == KNOB_UNLIMITED ? g_strdup("max\n")
                                   : g_strdup_printf("%" G_GINT64_FORMAT "\n", value);
}

static bool has_next_module(enum knob knob, int64_t value)
{
    return (knob == KNOB_ZSWAP_COMPRESSOR || knob == KNOB_ZSWAP_ALLOCATOR) &&
           value < (int64_t)g_strv_length((char **)knobs[knob].words) - 1;
}

/* zswap loads a module on demand. It fails with ENOENT without it, and EINVAL if it is unusable. */
static enum knob_write_result write_file(const char *path, enum knob knob, int64_t value,
                                         GError **error)
{
    g_autofree char *text = knob_text(knob, value);
    int fd = open(path, O_WRONLY | O_TRUNC | O_CLOEXEC);
    int cause = fd >= 0 && write(fd, text, strlen(text)) >= 0 ? 0 : errno;

    if (fd >= 0)
        close(fd);
    if (!cause)
        return KNOB_WRITTEN;
    util_fail(error, "cannot write %s to %s: %s", g_strchomp(text), path, g_strerror(cause));
    return fd >= 0 && (cause == ENOENT || cause == EINVAL) && has_next_module(knob, value)
               ? KNOB_TRY_NEXT_MODULE
               : KNOB_WRITE_FAILED;
}

enum knob_write_result knob_write(const char *root, enum knob knob, const char *place,
                                  int64_t value, GError **error)
{
    if (knob == KNOB_OOM)
        return oom_write(place, value, error) ? KNOB_WRITTEN : KNOB_WRITE_FAILED;
    g_autofree char *path = knob_file(root, knob, place);
    if (!knobs[knob].property || !systemd_unit_owns_cgroup(root, place))
        return write_file(path, knob, value, error);

    g_autofree char *directory = g_path_get_dirname(path);
    return systemd_unit_set_property(directory, knobs[knob].file, knobs[knob].property,
                                     value == KNOB_UNLIMITED ? UINT64_MAX : (uint64_t)value, error)
               ? KNOB_WRITTEN
               : KNOB_WRITE_FAILED;
}
