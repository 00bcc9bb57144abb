/*
 * QEMU's oom_score_adj. Lowering it for another user's process takes CAP_DAC_OVERRIDE and
 * CAP_SYS_RESOURCE, so a helper does it. See helper.h.
 */
#ifndef BALLAST_KERNEL_OOM_HELPER_H
#define BALLAST_KERNEL_OOM_HELPER_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* While there is one thread. Starts nothing if this process lacks those capabilities. */
void oom_helper_start(void);
bool oom_helper_runs(void);

/* Returns 0 or a negative errno: -ESRCH or -ENOENT if that process has ended. */
int oom_read(const char *root, const char *process, int64_t *adjustment);

/* BLOCKS. For one thread at a time. */
bool oom_write(const char *process, int64_t adjustment, GError **error);

#endif
