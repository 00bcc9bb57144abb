/*
 * What sizing needs of a recording, small enough to keep for 30 days: peaks, in slots of five
 * minutes, gathered in hours. Sizes are in MiB, rounded up; times are the wall clock's.
 *
 * Everything in it is a greatest or a latest value. So summaries can be merged in any order, and a
 * round that is in two of them counts once.
 */
#ifndef BALLAST_RECORDING_SUMMARY_SUMMARY_H
#define BALLAST_RECORDING_SUMMARY_SUMMARY_H

#include "src/units.h"

#include <glib.h>
#include <stdbool.h>

#define SUMMARY_SLOTS   12 /* in an hour */
#define SUMMARY_SLOT_MS INT64_C(300000)
#define SUMMARY_HOUR_MS (SUMMARY_SLOTS * SUMMARY_SLOT_MS)
#define SUMMARY_DAY_MS  (24 * SUMMARY_HOUR_MS)
#define SUMMARY_KEPT_MS (30 * SUMMARY_DAY_MS)

/* The year 9000: a date that can be written in every time zone. */
#define SUMMARY_LAST_MS INT64_C(221845392000000)

#define SUMMARY_MOST_MIB ((1U << 30) - 1)

/* What a working set rests on, the best last. */
enum summary_source {
    SUMMARY_ABSENT,
    SUMMARY_UNMEASURED,
    SUMMARY_REPORTED, /* the totals of a guest that has no agent */
    SUMMARY_SAMPLED,  /* frame ages */
};

/* A VM's largest working set in a slot, from the best source that it had. */
struct summary_cell {
    unsigned source : 2;
    unsigned working_mib : 30;
};

/* What else a VM is called. The keys are those of identity_get(), and of the JSON. */
enum summary_alias {
    SUMMARY_UUID,
    SUMMARY_NOVA_NAME,
    SUMMARY_TITLE,
    SUMMARY_ALIASES,
};

extern const char *const summary_alias_keys[SUMMARY_ALIASES];

struct summary_vm {
    int64_t last_ms;
    const char *aliases[SUMMARY_ALIASES]; /* as of then, like the next three; each may be NULL */
    uint32_t size_mib;
    uint32_t overhead_mib;
    uint32_t full_mib;
    uint32_t floor_mib;     /* the highest while it was measured */
    uint32_t allocated_mib; /* the most that the guest could not have dropped, used or not */
    struct summary_cell cells[SUMMARY_SLOTS];
};

struct summary_slot {
    int64_t first_ms; /* 0 if it has no round */
    int64_t last_ms;
    uint32_t capacity_mib;   /* as of then */
    uint32_t measured_mib;   /* the peak of the measured VMs' working sets or floors, together */
    uint32_t unmeasured_mib; /* the peak of the others' full sizes, together */
};

struct summary_hour {
    int64_t start_ms;
    struct summary_slot slots[SUMMARY_SLOTS];
    GHashTable *vms; /* struct summary_vm, by name */
};

typedef struct summary {
    GHashTable *hours; /* struct summary_hour, by start_ms */
} Summary;

struct summary *summary_new(void);
void summary_free(struct summary *summary);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Summary, summary_free)

/* The hour that has this time. It is made if need be. */
struct summary_hour *summary_hour_at(struct summary *summary, int64_t wall_ms);

/* A new list of its hours, oldest first. */
GPtrArray *summary_hours(const struct summary *summary);

/* These copy what they keep. */
void summary_merge_slot(struct summary_slot *slot, const struct summary_slot *other);
void summary_merge_vm(struct summary_hour *hour, const char *name, const struct summary_vm *other);
void summary_merge_hour(struct summary *summary, const struct summary_hour *other);

#endif
