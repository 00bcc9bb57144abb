/*
 * Moves one VM's memory to swap and back, from outside QEMU. It never writes to guest memory.
 *
 * A pager belongs to its VM's worker thread: every call that takes a GError BLOCKS, on QEMU's mmap
 * lock or on swap. `cancel` may be NULL; it is looked at every few MiB. Results are filled in on
 * failure too (G_IO_ERROR_CANCELLED included), with what had been done by then.
 */
#ifndef BALLAST_QEMU_PAGER_H
#define BALLAST_QEMU_PAGER_H

#include "host/qemu/address_map.h"
#include "host/qemu/qemu_process.h"

#include <gio/gio.h>

typedef struct pager Pager;

struct pager_result {
    uint64_t asked_bytes; /* what the kernel was asked to move */
    uint64_t moved_bytes; /* what really left, or entered, QEMU's resident set */
    uint64_t zero_bytes;  /* the part of that which was all zeros, and was only freed */
    uint64_t elapsed_us;
};

/* For start-up; cheap. Fails with the reason if this process can page out no other. */
bool pager_probe(GError **error);

/*
 * Fails with the reason if this VM cannot be paged: it is pinned, its RAM cannot be found, or
 * access to its process is denied.
 */
struct pager *pager_new(struct qemu_process *process, const struct domain_facts *facts,
                        GError **error);
void pager_free(struct pager *pager);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Pager, pager_free)

/* For address_map_gap() and address_map_wants_marker(). */
const struct address_map *pager_map(const struct pager *pager);

/* See address_map_apply_marker(). */
bool pager_apply_marker(struct pager *pager, uint64_t guest_address,
                        const uint8_t marker[ADDRESS_MARKER_BYTES], GError **error);

/*
 * Pages out exactly these guest-physical ranges, which are quickest in rising order. Parts with no
 * known address, and parts of host pages, are left alone. zswap refuses huge pages, so only with
 * `split` is it sure to be offered all.
 */
bool pager_page_out(struct pager *pager, const struct address_range *ranges, size_t count,
                    bool split, GCancellable *cancel, struct pager_result *result, GError **error);

/* Appends to `resident` the parts of these guest-physical ranges that are in QEMU's resident set.
 */
bool pager_find_resident(struct pager *pager, const struct address_range *ranges, size_t count,
                         GArray *resident, GError **error);

/*
 * Pages out about `size_bytes` of resident guest RAM with no knowledge of frames: whole 2 MiB
 * blocks, from where the last call stopped, for at most one lap. Remembers what it took.
 */
bool pager_evict(struct pager *pager, uint64_t size_bytes, GCancellable *cancel,
                 struct pager_result *result, GError **error);

/* Makes small pages of the huge ones at these QEMU addresses. */
bool pager_split(struct pager *pager, const GArray *starts, GError **error);

/* From Linux 6.12, a split replaces each page of zeros by the shared zero page. */
struct collapse_candidate {
    uint64_t start;      /* a QEMU address */
    uint64_t zero_bytes; /* at most this much of it maps the zero page */
};

/* Makes huge pages of `blocks`, a GArray of struct collapse_candidate, unless they have lost other
 * pages. */
void pager_collapse(struct pager *pager, const GArray *blocks);

/* Whether the kernel has MADV_COLLAPSE (Linux 6.1), without which pager_collapse() does nothing. */
bool pager_can_collapse(void);

/* After a balloon or a cut: makes the kernel free what that took out of huge pages. */
bool pager_free_holes(struct pager *pager, GCancellable *cancel, GError **error);

/* What pager_evict() took and pager_bring_back() has not yet fetched. */
uint64_t pager_evicted_bytes(const struct pager *pager);

/*
 * Fetches about `size_bytes` of that, mapped and as huge pages, so that the guest resumes at full
 * speed. The call that fetches the last of it also fetches whatever else the kernel has
 * swapped out since the first pager_evict(), during the fetch included.
 */
bool pager_bring_back(struct pager *pager, uint64_t size_bytes, GCancellable *cancel,
                      struct pager_result *result, GError **error);

/*
 * Adds about `size_bytes` of guest RAM that is in swap for any other reason to what
 * pager_bring_back() will fetch. Blocks that are partly resident, and so in use, come first.
 */
bool pager_recall(struct pager *pager, uint64_t size_bytes, GError **error);

/* Remembers all that is in swap. The second pages out what has come back of it, and forgets that.
 */
bool pager_note_swapped(struct pager *pager, GError **error);
bool pager_evict_again(struct pager *pager, struct pager_result *result, GError **error);

/* Leaves what is in swap to come back on demand. Call it before the VM runs after an eviction. */
void pager_forget(struct pager *pager);

#endif
