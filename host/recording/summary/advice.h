/* What a summary says of each VM's size and of the host's room. docs/sizing.md has the rules. */
#ifndef BALLAST_RECORDING_SUMMARY_ADVICE_H
#define BALLAST_RECORDING_SUMMARY_ADVICE_H

#include "host/recording/summary/summary.h"

struct advice_vm {
    const char *name; /* these two are the summary's */
    const char *const *aliases;
    bool running; /* in the last round */
    int64_t first_ms;
    uint64_t size_bytes;
    uint64_t needed_bytes; /* its peak or its floor; its full size if it was never measured */

    /* The rest is 0 if the source is SUMMARY_UNMEASURED. */
    enum summary_source source;
    uint64_t measured_ms;
    uint64_t peak_bytes;
    uint64_t p95_bytes;
    uint64_t allocated_bytes;
    uint64_t suggested_bytes;
};

/* The most that the VMs needed together within some time. */
struct advice_peak {
    int64_t at_ms;
    uint64_t bytes;
};

typedef struct advice {
    int64_t from_ms;
    int64_t to_ms;
    uint64_t history_ms; /* the part of that in which the daemon ran */
    uint64_t capacity_bytes;
    struct advice_peak peak;
    uint64_t added_bytes; /* by VMs that have come since the peak, less those that have left */
    uint64_t spare_bytes;
    GArray *days; /* a struct advice_peak for each local day, oldest first */
    GArray *vms;  /* struct advice_vm, by name */
} Advice;

/*
 * Of the last `span_ms` in the summary, or 30 days if that is less. What is dated after `now_ms`
 * comes from a clock that was wrong, and is left out unless there is nothing else. The summary must
 * outlast the advice.
 */
bool advice_make(struct advice *advice, const struct summary *summary, int64_t now_ms,
                 uint64_t span_ms, GError **error);
void advice_clear(struct advice *advice);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Advice, advice_clear)

static inline const struct advice_vm *advice_vm(const struct advice *advice, size_t index)
{
    return &g_array_index(advice->vms, struct advice_vm, index);
}

/* How many more VMs like this one fit at the peak. */
static inline uint64_t advice_more(const struct advice *advice, const struct advice_vm *vm)
{
    return advice->spare_bytes / max_u64(vm->needed_bytes, MIB);
}

#endif
