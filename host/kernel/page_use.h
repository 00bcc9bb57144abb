/*
 * Which of QEMU's pages were used, as the host's kernel sees it. The agent's samplers run over the
 * host's RAM, and QEMU's page map says whose each frame is. That takes CAP_SYS_ADMIN, so a helper
 * does it, and tells only bits by QEMU address: no frame number, and nothing of what a page holds.
 *
 * Every call that takes a GError BLOCKS. A QEMU that hangs holds up only the reading of its pages.
 */
#ifndef BALLAST_KERNEL_PAGE_USE_H
#define BALLAST_KERNEL_PAGE_USE_H

#include "host/kernel/helper.h"
#include "src/wire/ram.h"

#include <glib.h>

#define USE_PAGE_SHIFT  12
#define USE_BLOCK_PAGES (BLOCK_BYTES >> USE_PAGE_SHIFT)
#define USE_BLOCK_WORDS (USE_BLOCK_PAGES / 64)

/* 2 MiB of QEMU's addresses. */
struct use_block {
    uint64_t backed[USE_BLOCK_WORDS]; /* resident, or in swap */
    uint64_t used[USE_BLOCK_WORDS];   /* in the round, or not known not to be */
    uint64_t swapped[USE_BLOCK_WORDS];
    uint64_t huge; /* 1 for a huge page, whose use shows only as a whole */
};

struct use_round {
    uint64_t number; /* counts up; 0 for one that only prepared the next */
    uint64_t cpu_ns; /* all that sampling has cost so far */
    bool disturbed;  /* the kernel's own reclaim may have hidden some uses */
    bool hides_huge; /* every huge page counts as used */
    char method[WIRE_NAME_BYTES];

    /*
     * DAMON under MGLRU needs each QEMU's referenced flags cleared before the next round. That also
     * erases what the kernel's own reclaim knows of the pages, so the caller may put it off. Until
     * then, uses by QEMU itself go unseen; those by a vCPU do not.
     */
    bool needs_clearing;
    uint64_t clear_after_ms;
};

/* While there is one thread. Starts nothing if this process lacks the capabilities. */
void page_use_start(void);

/* One pass over the host's RAM. The first call finds a sampler and proves it. */
bool page_use_round(struct use_round *round, GError **error);

/* Fills in a block for each 2 MiB of `ram`. Fails if `round` is no longer the latest. */
bool page_use_read(const char *process, const struct ram_map *ram, const struct use_round *round,
                   struct use_block *blocks, GError **error);

/* Leaves the kernel as it was found, and clears away what a killed daemon left. */
void page_use_close(void);

/* For page_use_helper.c. Each request brings a socket for its answer. */
enum use_verb {
    USE_ROUND,
    USE_READ,
    USE_CLOSE,
};

struct use_request {
    enum use_verb verb;
    char process[HELPER_PROCESS_BYTES];
    uint64_t round_number;
    uint64_t clear_after_ms;
    struct ram_map ram;
};

/* For USE_READ it follows the blocks. */
struct use_answer {
    struct use_round round;
    char trouble[200]; /* empty if it worked */
};

void page_use_serve(int fd);

#endif
