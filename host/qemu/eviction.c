/*
 * Moving a VM's memory out and back with no knowledge of its frames.
 *
 * Reading it back is the small part. A guest that resumes on small pages takes a nested fault for
 * each, which costs many times the read, so every block that was full is made a huge page again.
 * MADV_COLLAPSE wants one writable page in the block, and before Linux 6.11 a page that was read
 * back from swap is not writable: so one page of each block stays behind.
 */
#include "host/qemu/pager_private.h"

#include "host/kernel/kernel_files.h"

#include <sys/mman.h>

/* A huge page fills a block's holes with new memory: worth it for up to a sixteenth of it. */
#define COLLAPSE_MIN_BYTES (BLOCK_BYTES - BLOCK_BYTES / 16)

/* Keeps the disk busy while a block is being mapped. */
#define READ_AHEAD_BLOCKS (BATCH_BYTES / BLOCK_BYTES)

/*
 * A page that has just been read back is clean and unused, so on a full host it is the first that
 * the kernel takes to make room for the next. What was lost is fetched again, but not for ever.
 */
#define MOST_REFETCHES 3

/* The aligned block of guest RAM at or after `address`, going round; 0 if there is none. */
static uint64_t block_from(const GArray *ram, uint64_t address)
{
    uint64_t first = 0;
    for (unsigned i = 0; i < ram->len; i++) {
        struct address_range range = g_array_index(ram, struct address_range, i);
        uint64_t start = (range.start + BLOCK_BYTES - 1) & ~(BLOCK_BYTES - 1);
        uint64_t end = range.start + range.size_bytes;
        if (max_u64(start, address) + BLOCK_BYTES <= end)
            return max_u64(start, address);
        if (!first && start + BLOCK_BYTES <= end)
            first = start;
    }
    return first;
}

/* Remembers the pages of `before` that have gone since. */
static bool remember(struct pager *pager, const struct block_pages *before, GError **error)
{
    struct block_pages after = {.start = before->start};
    if (!qemu_pages_find_resident(pager->pages, &after, error))
        return false;

    struct block_pages *gone = g_tree_lookup(pager->evicted, &before->start);
    if (!gone) {
        gone = g_new0(struct block_pages, 1);
        gone->start = before->start;
        g_tree_insert(pager->evicted, &gone->start, gone);
    }
    pager->evicted_bytes -= block_pages_bytes(gone);
    for (size_t i = 0; i < COUNT_OF(gone->bits); i++)
        gone->bits[i] = (gone->bits[i] | before->bits[i]) & ~after.bits[i];
    pager->evicted_bytes += block_pages_bytes(gone);
    if (block_pages_bytes(gone) == 0)
        g_tree_remove(pager->evicted, &before->start);
    return true;
}

/* Notes what is resident before the first eviction. */
static bool take_snapshot(struct pager *pager, GError **error)
{
    const GArray *ram = address_map_blocks(pager->map);
    for (uint64_t last = 0, at = block_from(ram, 0); at > last;
         last = at, at = block_from(ram, at + BLOCK_BYTES)) {
        struct block_pages block = {.start = at};
        if (!qemu_pages_find_resident(pager->pages, &block, error))
            return false;
        if (block_pages_bytes(&block) > 0)
            g_array_append_val(pager->snapshot, block);
    }
    return true;
}

/* A host that is short of memory swaps out more of a paused VM than it was asked to. */
static bool remember_snapshot(struct pager *pager, GError **error)
{
    for (unsigned i = 0; i < pager->snapshot->len; i++) {
        if (!remember(pager, &g_array_index(pager->snapshot, struct block_pages, i), error))
            return false;
    }
    return true;
}

static void add_all_but_first_page(GArray *ranges, struct block_pages block)
{
    uint64_t *word = block.bits;
    while (!*word)
        word++;
    *word &= *word - 1;
    ranges_add_pages(ranges, &block);
}

static bool evict(struct pager *pager, uint64_t size_bytes, GCancellable *cancel,
                  struct pager_result *result, GError **error)
{
    const GArray *ram = address_map_blocks(pager->map);
    g_autoptr(GArray) batch = ranges_new();
    uint64_t lap_start = block_from(ram, pager->cursor);
    uint64_t at = lap_start;

    while (at && result->moved_bytes < size_bytes) {
        struct block_pages block = {.start = at};
        if (!qemu_pages_find_resident(pager->pages, &block, error))
            return false;
        if (block_pages_bytes(&block) > kernel_page_bytes()) {
            add_all_but_first_page(batch, block);
            if (!pager_flush(pager, batch, cancel, result, error) ||
                !remember(pager, &block, error))
                return false;
        }
        pager->cursor = at + BLOCK_BYTES;
        at = block_from(ram, pager->cursor);
        if (at == lap_start)
            break;
    }
    return true;
}

bool pager_evict(struct pager *pager, uint64_t size_bytes, GCancellable *cancel,
                 struct pager_result *result, GError **error)
{
    int64_t start_us = g_get_monotonic_time();
    *result = (struct pager_result){0};
    g_array_set_size(pager->uncollapsed, 0);
    bool done = (pager->snapshot->len > 0 || take_snapshot(pager, error)) &&
                evict(pager, size_bytes, cancel, result, error);
    result->elapsed_us = (uint64_t)(g_get_monotonic_time() - start_us);
    return done;
}

uint64_t pager_evicted_bytes(const struct pager *pager)
{
    return pager->evicted_bytes;
}

static bool recall_lap(struct pager *pager, uint64_t goal_bytes, bool only_used, GError **error)
{
    const GArray *ram = address_map_blocks(pager->map);
    for (uint64_t last = 0, at = block_from(ram, 0); at > last && pager->evicted_bytes < goal_bytes;
         last = at, at = block_from(ram, at + BLOCK_BYTES)) {
        struct block_pages swapped = {.start = at};
        struct block_pages resident = swapped;
        if (!qemu_pages_find_swapped(pager->pages, &swapped, error) ||
            !qemu_pages_find_resident(pager->pages, &resident, error))
            return false;
        bool used = block_pages_bytes(&resident) > kernel_page_bytes();
        if ((used || !only_used) && block_pages_bytes(&resident) < BLOCK_BYTES)
            shared_ram_find_data(pager->shared, &swapped);
        if ((used || !only_used) && !remember(pager, &swapped, error))
            return false;
    }
    return true;
}

bool pager_recall(struct pager *pager, uint64_t size_bytes, GError **error)
{
    uint64_t goal_bytes = pager->evicted_bytes + size_bytes;
    return recall_lap(pager, goal_bytes, true, error) &&
           recall_lap(pager, goal_bytes, false, error);
}

bool pager_note_swapped(struct pager *pager, GError **error)
{
    return recall_lap(pager, UINT64_MAX, false, error);
}

bool pager_evict_again(struct pager *pager, struct pager_result *result, GError **error)
{
    g_autoptr(GArray) batch = ranges_new();

    *result = (struct pager_result){0};
    for (GTreeNode *node = g_tree_node_first(pager->evicted); node; node = g_tree_node_next(node)) {
        struct block_pages *gone = g_tree_node_value(node);
        struct block_pages back = {.start = gone->start};
        if (block_pages_bytes(gone) && !qemu_pages_find_resident(pager->pages, &back, error))
            return false;
        for (size_t i = 0; i < COUNT_OF(back.bits); i++) {
            back.bits[i] &= gone->bits[i];
            gone->bits[i] &= ~back.bits[i];
        }
        pager->evicted_bytes -= block_pages_bytes(&back);
        ranges_add_pages(batch, &back);
        if (batch->len && !pager_flush(pager, batch, NULL, result, error))
            return false;
    }
    return true;
}

static bool start_reading(struct pager *pager, const struct block_pages *gone, GError **error)
{
    g_autoptr(GArray) ranges = ranges_new();
    ranges_add_pages(ranges, gone);
    return qemu_pages_advise(pager->pages, ranges, MADV_WILLNEED, error);
}

/* A collapse maps all other pages on its way, but does not wait for a disk. */
static bool touch_ends(struct pager *pager, const GArray *ranges, GError **error)
{
    struct address_range last = g_array_index(ranges, struct address_range, ranges->len - 1);
    g_autoptr(GArray) ends = ranges_new();
    ranges_add(ends, g_array_index(ranges, struct address_range, 0).start, kernel_page_bytes());
    ranges_add(ends, last.start + last.size_bytes - kernel_page_bytes(), kernel_page_bytes());
    return qemu_pages_touch(pager->pages, ends, error);
}

static bool map_block(struct pager *pager, const struct block_pages *gone, uint64_t resident_bytes,
                      GError **error)
{
    g_autoptr(GArray) ranges = ranges_new();
    ranges_add_pages(ranges, gone);
    if (pager->huge_pages && resident_bytes + block_pages_bytes(gone) >= COLLAPSE_MIN_BYTES) {
        if (!touch_ends(pager, ranges, error))
            return false;
        if (qemu_pages_collapse(pager->pages, gone->start))
            return true;
        g_array_append_val(pager->uncollapsed, gone->start);
    }
    return qemu_pages_touch(pager->pages, ranges, error);
}

static bool finish_block(struct pager *pager, const struct block_pages *gone,
                         struct pager_result *result, GError **error)
{
    struct block_pages before = {.start = gone->start};
    struct block_pages after = before;
    if (!qemu_pages_find_resident(pager->pages, &before, error) ||
        !map_block(pager, gone, block_pages_bytes(&before), error) ||
        !qemu_pages_find_resident(pager->pages, &after, error))
        return false;

    result->asked_bytes += block_pages_bytes(gone);
    result->moved_bytes += sub_sat(block_pages_bytes(&after), block_pages_bytes(&before));
    pager->evicted_bytes -= block_pages_bytes(gone);
    g_tree_remove(pager->evicted, &before.start);
    return true;
}

/*
 * On a full host a tenth of the collapses find no free huge page, or a page still locked. Nearly
 * all succeed at the end, when the small pages of the other blocks have been freed.
 */
static bool retry_collapses(struct pager *pager, GCancellable *cancel, GError **error)
{
    GArray *starts = pager->uncollapsed;
    for (; starts->len > 0; g_array_set_size(starts, starts->len - 1)) {
        if (g_cancellable_set_error_if_cancelled(cancel, error))
            return false;
        qemu_pages_collapse(pager->pages, g_array_index(starts, uint64_t, starts->len - 1));
    }
    return true;
}

/* The first evicted blocks, enough for `size_bytes`. */
static GPtrArray *choose_step(const struct pager *pager, uint64_t size_bytes)
{
    GPtrArray *step = g_ptr_array_new();
    for (GTreeNode *node = g_tree_node_first(pager->evicted); node && size_bytes > 0;
         node = g_tree_node_next(node)) {
        g_ptr_array_add(step, g_tree_node_value(node));
        size_bytes = sub_sat(size_bytes, block_pages_bytes(g_tree_node_value(node)));
    }
    return step;
}

static bool fetch(struct pager *pager, uint64_t size_bytes, GCancellable *cancel,
                  struct pager_result *result, GError **error)
{
    g_autoptr(GPtrArray) step = choose_step(pager, size_bytes);
    unsigned started = 0;

    for (unsigned i = 0; i < step->len; i++) {
        if (g_cancellable_set_error_if_cancelled(cancel, error))
            return false;
        for (; started < step->len && started <= i + READ_AHEAD_BLOCKS; started++) {
            if (!start_reading(pager, step->pdata[started], error))
                return false;
        }
        if (!finish_block(pager, step->pdata[i], result, error))
            return false;
    }
    return true;
}

/* Brings the VM back to its snapshot, whatever the kernel has taken since. */
static bool complete(struct pager *pager, GCancellable *cancel, struct pager_result *result,
                     GError **error)
{
    for (int lap = 0; lap < MOST_REFETCHES; lap++) {
        if (!remember_snapshot(pager, error))
            return false;
        if (!pager->evicted_bytes && !pager->uncollapsed->len)
            break;
        if (!fetch(pager, UINT64_MAX, cancel, result, error) ||
            !retry_collapses(pager, cancel, error))
            return false;
    }
    return true;
}

static bool bring_back(struct pager *pager, uint64_t size_bytes, GCancellable *cancel,
                       struct pager_result *result, GError **error)
{
    if (!fetch(pager, size_bytes, cancel, result, error))
        return false;
    return pager->evicted_bytes > 0 || complete(pager, cancel, result, error);
}

bool pager_bring_back(struct pager *pager, uint64_t size_bytes, GCancellable *cancel,
                      struct pager_result *result, GError **error)
{
    int64_t start_us = g_get_monotonic_time();
    *result = (struct pager_result){0};
    bool done = bring_back(pager, size_bytes, cancel, result, error);
    result->elapsed_us = (uint64_t)(g_get_monotonic_time() - start_us);
    return done;
}

void pager_forget(struct pager *pager)
{
    g_tree_remove_all(pager->evicted);
    g_array_set_size(pager->snapshot, 0);
    g_array_set_size(pager->uncollapsed, 0);
    pager->evicted_bytes = 0;
}
