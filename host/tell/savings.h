/*
 * What the host need not hold of one VM because of Ballast.
 *
 * Only a measured fall in the VM's resident memory counts, so memory that the guest never touched
 * does not, nor what a cap kept it from touching. Whatever the VM then takes back, or grows by, is
 * deducted. The figure therefore errs on the low side.
 */
#ifndef BALLAST_TELL_SAVINGS_H
#define BALLAST_TELL_SAVINGS_H

#include <stdbool.h>
#include <stdint.h>

enum means {
    MEANS_CAP,
    MEANS_BALLOON,
    MEANS_PAGE_OUT,
    MEANS,
};

struct savings_reading {
    uint32_t epoch; /* as in struct vm_facts */
    uint64_t resident_bytes;
    uint64_t swapped_bytes;
    uint64_t cache_taken_bytes;
    bool capped;
    bool ballooned;

    /* What these actions have gained so far, as the log has it. */
    uint64_t balloon_gained_bytes;
    uint64_t page_out_gained_bytes;
};

/* All zero at first. A footprint is resident and swapped memory together. */
struct savings {
    uint64_t bytes[MEANS];

    struct savings_reading last;
    uint64_t peak_bytes;        /* its largest footprint */
    uint64_t level_bytes;       /* a footprint above this is growth */
    uint64_t unexplained_bytes; /* of its fall since the last cut that the guest reported */
    bool cut;                   /* a cap has had a part in the cache that is taken */
};

void savings_update(struct savings *savings, const struct savings_reading *now);

#endif
