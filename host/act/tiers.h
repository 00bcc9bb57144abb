/* The kernel's settings for compressing and merging: zswap's, KSM's and each VM's. */
#ifndef BALLAST_ACT_TIERS_H
#define BALLAST_ACT_TIERS_H

#include "host/act/act.h"
#include "host/kernel/ksm.h"
#include "host/util/lane.h"
#include "src/plan/merging.h"

/* All zero at first. Only tiers.c writes it. */
struct tiers_state {
    struct lane lane;
    uint64_t looked_at_ms; /* 0 until a look at the kernel is in */
    bool has_zswap;
    int64_t compressor, allocator; /* the best that it has; see knob_best_module() */
    struct ksm_reading ksm;
    struct merging merging;
};

/* After each plan. */
void tiers_tend(struct tiers_state *tiers, const struct config_settings *settings,
                const struct plan *plan);

/* These add to an array of struct wish. */
void tiers_wish(const struct tiers_state *tiers, const struct config_settings *settings,
                const struct plan *plan, GArray *wishes);
void tiers_wish_for(const struct target *target, GArray *wishes);

#endif
