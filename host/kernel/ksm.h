/* The kernel's merging of identical pages, and who drives it. */
#ifndef BALLAST_KERNEL_KSM_H
#define BALLAST_KERNEL_KSM_H

#include <stdint.h>

struct ksm_reading {
    const char *obstacle; /* NULL, or why Ballast must not drive it */
    uint64_t full_scans;
    uint64_t cpu_ms; /* ksmd's, so far */
};

/* BLOCKS, since it looks at every process. `root` holds proc/ and sys/: "/" outside tests. */
struct ksm_reading ksm_read(const char *root);

#endif
