#include "host/qemu/pager_private.h"

#include "host/kernel/kernel_files.h"

#include <sys/mman.h>
#include <unistd.h>

/*
 * Older kernels, 6.1 among them, spare a page whose accessed bit is set in KVM's tables, however
 * long ago, and only clear the bit. The third pass is for pages that were busy in the second.
 */
#define PAGE_OUT_PASSES 3

static int compare_addresses(const void *left, const void *right, void *unused)
{
    (void)unused;
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

struct pager *pager_new(struct qemu_process *process, const struct domain_facts *facts,
                        GError **error)
{
    if (facts->pinned) {
        g_set_error_literal(error, G_IO_ERROR, G_IO_ERROR_NOT_SUPPORTED, facts->pinned);
        return NULL;
    }
    g_autoptr(QemuPages) pages = qemu_pages_open(process, error);
    g_autoptr(GString) smaps = pages ? qemu_process_read_file(process, "smaps", error) : NULL;
    g_autoptr(AddressMap) map = smaps ? address_map_new(facts, smaps->str, error) : NULL;
    struct shared_ram *shared = map ? shared_ram_open(process, smaps->str, error) : NULL;
    if (!shared)
        return NULL;

    struct pager *pager = g_new0(struct pager, 1);
    pager->process = qemu_process_ref(process);
    pager->pages = g_steal_pointer(&pages);
    pager->map = g_steal_pointer(&map);
    pager->shared = shared;
    pager->evicted = g_tree_new_full(compare_addresses, NULL, NULL, g_free);
    pager->snapshot = g_array_new(FALSE, FALSE, sizeof(struct block_pages));
    pager->uncollapsed = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    pager->huge_pages = address_map_has_huge_pages(pager->map);
    return pager;
}

void pager_free(struct pager *pager)
{
    if (!pager)
        return;
    g_array_unref(pager->uncollapsed);
    g_array_unref(pager->snapshot);
    g_tree_unref(pager->evicted);
    address_map_free(pager->map);
    shared_ram_free(pager->shared);
    qemu_pages_free(pager->pages);
    qemu_process_unref(pager->process);
    g_free(pager);
}

const struct address_map *pager_map(const struct pager *pager)
{
    return pager->map;
}

bool pager_apply_marker(struct pager *pager, uint64_t guest_address,
                        const uint8_t marker[ADDRESS_MARKER_BYTES], GError **error)
{
    int fd = qemu_process_open_file(pager->process, "mem", error);
    if (fd < 0)
        return false;
    bool applied = address_map_apply_marker(pager->map, fd, guest_address, marker, error);
    close(fd);
    return applied;
}

/* The whole host pages within those parts of guest ranges that have an address. */
static GArray *translate(const struct pager *pager, const struct address_range *guest, size_t count)
{
    g_autoptr(GArray) parts = ranges_new();
    for (size_t i = 0; i < count; i++)
        address_map_translate(pager->map, guest[i], parts);

    g_autoptr(GArray) joined = ranges_new();
    for (unsigned i = 0; i < parts->len; i++) {
        struct address_range part = g_array_index(parts, struct address_range, i);
        ranges_add(joined, part.start, part.size_bytes);
    }

    uint64_t page_mask = kernel_page_bytes() - 1;
    GArray *whole = ranges_new();
    for (unsigned i = 0; i < joined->len; i++) {
        struct address_range range = g_array_index(joined, struct address_range, i);
        uint64_t start = (range.start + page_mask) & ~page_mask;
        uint64_t end = (range.start + range.size_bytes) & ~page_mask;
        if (start < end)
            ranges_add(whole, start, end - start);
    }
    return whole;
}

bool pager_flush(struct pager *pager, GArray *batch, GCancellable *cancel,
                 struct pager_result *result, GError **error)
{
    uint64_t before_bytes;
    if (g_cancellable_set_error_if_cancelled(cancel, error) ||
        !qemu_pages_count_resident(pager->pages, batch, &before_bytes, error))
        return false;

    uint64_t after_bytes = before_bytes;
    for (int pass = 0; pass < PAGE_OUT_PASSES && after_bytes > 0; pass++) {
        if (!qemu_pages_advise(pager->pages, batch, MADV_PAGEOUT, error) ||
            !qemu_pages_count_resident(pager->pages, batch, &after_bytes, error))
            return false;
    }

    result->asked_bytes += ranges_bytes(batch);
    result->moved_bytes += sub_sat(before_bytes, after_bytes);
    g_array_set_size(batch, 0);
    return true;
}

/* From Linux 6.12, splitting a huge page frees those of its parts that are all zeros. */
static bool split_block(struct pager *pager, uint64_t address, struct pager_result *result,
                        GError **error)
{
    g_autoptr(GArray) block = ranges_new();
    uint64_t before_bytes;
    uint64_t after_bytes;

    ranges_add(block, address, BLOCK_BYTES);
    if (!qemu_pages_count_resident(pager->pages, block, &before_bytes, error) ||
        !qemu_pages_split(pager->pages, address, error) ||
        !qemu_pages_count_resident(pager->pages, block, &after_bytes, error))
        return false;
    result->moved_bytes += sub_sat(before_bytes, after_bytes);
    result->zero_bytes += sub_sat(before_bytes, after_bytes);
    return true;
}

/* Batches end on block boundaries, since advice on a part of a huge page splits it. */
static bool page_out(struct pager *pager, const GArray *ranges, bool split, GCancellable *cancel,
                     struct pager_result *result, GError **error)
{
    g_autoptr(GArray) batch = ranges_new();
    uint64_t batch_bytes = 0;

    for (unsigned i = 0; i < ranges->len; i++) {
        struct address_range range = g_array_index(ranges, struct address_range, i);
        uint64_t end = range.start + range.size_bytes;
        for (uint64_t at = range.start; at < end;) {
            uint64_t size_bytes = min_u64(end - at, BLOCK_BYTES - at % BLOCK_BYTES);
            if (split && size_bytes == BLOCK_BYTES && !split_block(pager, at, result, error))
                return false;
            ranges_add(batch, at, size_bytes);
            at += size_bytes;
            batch_bytes += size_bytes;
            if (batch_bytes < BATCH_BYTES)
                continue;
            if (!pager_flush(pager, batch, cancel, result, error))
                return false;
            batch_bytes = 0;
        }
    }
    return batch->len == 0 || pager_flush(pager, batch, cancel, result, error);
}

bool pager_page_out(struct pager *pager, const struct address_range *ranges, size_t count,
                    bool split, GCancellable *cancel, struct pager_result *result, GError **error)
{
    int64_t start_us = g_get_monotonic_time();
    *result = (struct pager_result){0};
    g_autoptr(GArray) host_ranges = translate(pager, ranges, count);
    bool done = page_out(pager, host_ranges, split, cancel, result, error);
    result->elapsed_us = (uint64_t)(g_get_monotonic_time() - start_us);
    return done;
}

bool pager_find_resident(struct pager *pager, const struct address_range *ranges, size_t count,
                         GArray *resident, GError **error)
{
    g_autoptr(GArray) parts = ranges_new();
    struct block_pages block = {.start = UINT64_MAX};
    uint64_t page_bytes = kernel_page_bytes();

    for (const struct address_range *range = ranges; range < ranges + count; range++) {
        uint64_t end = range->start + range->size_bytes;
        for (uint64_t at = range->start, size_bytes; at < end; at += size_bytes) {
            size_bytes = min_u64(end - at, BLOCK_BYTES - at % BLOCK_BYTES);
            g_array_set_size(parts, 0);
            address_map_translate(pager->map, (struct address_range){at, size_bytes}, parts);
            /* No piece of RAM has two addresses within a block, but one may end there. */
            if (parts->len != 1 || ranges_bytes(parts) != size_bytes)
                continue;
            uint64_t host_start = g_array_index(parts, struct address_range, 0).start;
            for (uint64_t offset = 0; offset + page_bytes <= size_bytes; offset += page_bytes) {
                bool is_resident;
                if (!qemu_pages_is_resident(pager->pages, host_start + offset, &block, &is_resident,
                                            error))
                    return false;
                if (is_resident)
                    ranges_add(resident, at + offset, page_bytes);
            }
        }
    }
    return true;
}
