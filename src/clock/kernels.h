/* The passes over a whole frame table, built for each instruction set. All give the same bits. */
#ifndef BALLAST_CLOCK_KERNELS_H
#define BALLAST_CLOCK_KERNELS_H

#include "src/clock/table.h"

enum kernel {
    KERNEL_APPLY, /* takes in `sample`, and adds to the table's round */
    KERNEL_AGE,   /* moves levels up to `last_moved` one up */
    KERNEL_REMAP, /* moves each level with an age to its entry in `remap` */
    KERNEL_TALLY, /* adds to `tally` */
    KERNELS,
};

struct kernel_job {
    const struct frames *table;
    const struct sample *sample;
    struct round *round;
    unsigned last_moved;
    const uint8_t *remap;
    struct tally *tally;
};

struct kernels {
    const char *name;
    bool (*usable)(void);
    /* Works on the frames under `mask` in each word. All but the portable need whole lines. */
    void (*run[KERNELS])(const struct kernel_job *job, uint64_t word, uint64_t end, uint64_t mask);
};

extern const struct kernels kernels_portable, kernels_avx2, kernels_avx512;

/* Those that this processor can run, fastest first; NULL after the last. */
const struct kernels *kernels_usable(size_t index);

/* Runs a kernel on any range of frames, with the table's own set wherever that can. */
void kernels_run(enum kernel kernel, const struct kernel_job *job, struct frame_run frames);

#endif
