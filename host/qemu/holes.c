/*
 * A balloon punches holes in huge pages. They leave QEMU's resident set at once, but the kernel
 * frees them only when it splits the huge page, which it puts off until it is already swapping.
 * MADV_COLD on one page of a block splits it now, and does nothing worse than cool that page.
 */
#include "host/qemu/pager_private.h"

#include "host/kernel/kernel_files.h"

#include <sys/mman.h>

static bool split_if_holed(struct pager *pager, uint64_t start, GError **error)
{
    struct block_pages block = {.start = start};
    if (!qemu_pages_find_resident(pager->pages, &block, error))
        return false;
    if (block_pages_bytes(&block) % BLOCK_BYTES == 0)
        return true;

    g_autoptr(GArray) ranges = ranges_new();
    ranges_add_pages(ranges, &block);
    return qemu_pages_split(pager->pages, g_array_index(ranges, struct address_range, 0).start,
                            error);
}

bool pager_free_holes(struct pager *pager, GCancellable *cancel, GError **error)
{
    const GArray *ram = address_map_blocks(pager->map);

    for (unsigned i = 0; pager->huge_pages && i < ram->len; i++) {
        struct address_range range = g_array_index(ram, struct address_range, i);
        for (uint64_t at = (range.start + BLOCK_BYTES - 1) & ~(BLOCK_BYTES - 1);
             at + BLOCK_BYTES <= range.start + range.size_bytes; at += BLOCK_BYTES)
            if (g_cancellable_set_error_if_cancelled(cancel, error) ||
                !split_if_holed(pager, at, error))
                return false;
    }
    return true;
}

bool pager_split(struct pager *pager, const GArray *starts, GError **error)
{
    g_autoptr(GArray) ranges = ranges_new();
    for (unsigned i = 0; i < starts->len; i++)
        address_map_translate(
            pager->map,
            (struct address_range){g_array_index(starts, uint64_t, i) | ADDRESS_IN_QEMU,
                                   kernel_page_bytes()},
            ranges);
    return qemu_pages_advise(pager->pages, ranges, MADV_COLD, error);
}

/*
 * A collapse would fill holes, read swapped pages back and undo KSM's merges, so blocks that have
 * any are skipped. The page map shows a merged page like the zero page: only the count differs.
 */
void pager_collapse(struct pager *pager, const GArray *blocks)
{
    for (unsigned i = 0; pager->huge_pages && i < blocks->len; i++) {
        struct collapse_candidate block = g_array_index(blocks, struct collapse_candidate, i);
        struct block_pages present = {.start = block.start};
        struct block_pages resident = present;
        if (qemu_pages_find_present(pager->pages, &present, NULL) &&
            block_pages_bytes(&present) == BLOCK_BYTES &&
            qemu_pages_find_resident(pager->pages, &resident, NULL) &&
            block_pages_bytes(&resident) + block.zero_bytes >= BLOCK_BYTES)
            qemu_pages_collapse(pager->pages, block.start);
    }
}
