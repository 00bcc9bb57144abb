/*
 * Private to host/qemu: the system calls on QEMU's pages. All of them block. Ranges are QEMU
 * addresses in whole host pages, held in arrays of struct address_range.
 */
#ifndef BALLAST_QEMU_QEMU_PAGES_H
#define BALLAST_QEMU_QEMU_PAGES_H

#include "host/qemu/address_map.h"
#include "host/qemu/qemu_process.h"
#include "src/units.h"

/* With the smallest page size that there is. */
#define BLOCK_PAGES_MAX (BLOCK_BYTES / (4 * KIB))

typedef struct qemu_pages QemuPages;

/* One bit for each page of an aligned 2 MiB block. */
struct block_pages {
    uint64_t start;
    uint64_t bits[BLOCK_PAGES_MAX / 64];
};

/* Fails with the reason if this process may not page that one. */
struct qemu_pages *qemu_pages_open(struct qemu_process *process, GError **error);
void qemu_pages_free(struct qemu_pages *pages);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(QemuPages, qemu_pages_free)

GArray *ranges_new(void);

/* Appends a range, as part of the last one if they touch. */
void ranges_add(GArray *ranges, uint64_t start, uint64_t size_bytes);

/* Appends the pages whose bits are set. */
void ranges_add_pages(GArray *ranges, const struct block_pages *block);

uint64_t ranges_bytes(const GArray *ranges);

uint64_t block_pages_bytes(const struct block_pages *block);

/* Sets the bits of the resident pages of the block at block->start. */
bool qemu_pages_find_resident(struct qemu_pages *pages, struct block_pages *block, GError **error);

/* The same for all mapped pages, which include the zero page and pages that KSM has merged. */
bool qemu_pages_find_present(struct qemu_pages *pages, struct block_pages *block, GError **error);

/* The same for pages in swap. Shared memory never shows as such. */
bool qemu_pages_find_swapped(struct qemu_pages *pages, struct block_pages *block, GError **error);

/* `last` keeps a block from one call to the next. At first its start is UINT64_MAX. */
bool qemu_pages_is_resident(struct qemu_pages *pages, uint64_t address, struct block_pages *last,
                            bool *resident, GError **error);

bool qemu_pages_count_resident(struct qemu_pages *pages, const GArray *ranges,
                               uint64_t *resident_bytes, GError **error);

/* madvise(2) on any number of ranges, each under 2 GiB. */
bool qemu_pages_advise(struct qemu_pages *pages, const GArray *ranges, int advice, GError **error);

/* Reads a byte of each page, which waits for it and maps it. */
bool qemu_pages_touch(struct qemu_pages *pages, const GArray *ranges, GError **error);

/* Makes small pages of the huge one at this address, which cools that one page. */
bool qemu_pages_split(struct qemu_pages *pages, uint64_t address, GError **error);

/* Makes the block one huge page again. The kernel may well refuse. */
bool qemu_pages_collapse(struct qemu_pages *pages, uint64_t block_start);

#endif
