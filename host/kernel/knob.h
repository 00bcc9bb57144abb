/*
 * The kernel's settings that Ballast changes. Where systemd owns a cgroup they are set through it,
 * since it would overwrite the files at its next reload. Every call can BLOCK.
 *
 * `root` holds proc/, run/ and sys/: "/" outside tests. `place` is a cgroup, as "/machine.slice";
 * for KNOB_OOM a process, as "PID:START-TICKS"; and for the host's own settings, KNOB_ZSWAP or
 * KNOB_KSM.
 */
#ifndef BALLAST_KERNEL_KNOB_H
#define BALLAST_KERNEL_KNOB_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#define KNOB_UNLIMITED INT64_MAX

#define KNOB_ZSWAP "/sys/module/zswap/parameters"
#define KNOB_KSM   "/sys/kernel/mm/ksm"

/*
 * They are set in this order. From Linux 6.4, zswap accepts any name of a compressor or allocator
 * until it is first enabled, so those two come last.
 */
enum knob {
    KNOB_MIN,
    KNOB_LOW,
    KNOB_SWAP_MAX,
    KNOB_OOM,
    KNOB_ZSWAP_MAX,
    KNOB_ZSWAP_WRITEBACK,
    KNOB_ZSWAP_PERCENT,
    KNOB_ZSWAP_SHRINKER,
    KNOB_ZSWAP_ENABLED,
    KNOB_ZSWAP_COMPRESSOR,
    KNOB_ZSWAP_ALLOCATOR,
    KNOB_KSM_PAGES,
    KNOB_KSM_RUN,
    KNOBS,
};

/* Of its file. */
const char *knob_name(enum knob knob);

int64_t knob_default(enum knob knob);

/* What to set, to have `wanted` and lose nothing of what an administrator has set. */
int64_t knob_combine(enum knob knob, int64_t found, int64_t wanted);

/* The state that `value` leaves behind. It differs for a value that is a one-time command. */
int64_t knob_normalize(enum knob knob, int64_t value);

/*
 * For a setting that names a module: the value of the preferred one, or -1 if there is no such
 * setting. The kernel may lack that module; see knob_write().
 */
int64_t knob_best_module(const char *root, enum knob knob);

/*
 * Sets errno on failure. That is ENOENT if `place` or its setting does not exist, or the setting
 * has a word that is unknown here. After any other errno the setting may still exist.
 */
bool knob_read(const char *root, enum knob knob, const char *place, int64_t *value);

enum knob_write_result {
    KNOB_WRITTEN,
    KNOB_WRITE_FAILED,
    KNOB_TRY_NEXT_MODULE, /* the kernel cannot load the module `value`; the next best is value + 1
                           */
};

/* Sets `error` unless it returns KNOB_WRITTEN. */
enum knob_write_result knob_write(const char *root, enum knob knob, const char *place,
                                  int64_t value, GError **error);

#endif
