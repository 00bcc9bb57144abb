/*
 * Where guest-physical memory lies in QEMU: right, or not given at all.
 *
 * The XML gives each piece of RAM its size and guest address; QEMU's mappings are matched to the
 * pieces by size, flags and file name. Pieces that look alike, such as equal NUMA cells, have no
 * address until a marker tells them apart. The rest of the map works meanwhile.
 *
 * Build a new map when a memory device comes or goes. A map belongs to one thread at a time.
 * The daemon reaches it through pager.h.
 */
#ifndef BALLAST_QEMU_ADDRESS_MAP_H
#define BALLAST_QEMU_ADDRESS_MAP_H

#include "host/libvirt/domain_facts.h"

#define ADDRESS_MARKER_BYTES 32

/* Guest-physical or QEMU addresses, as the function says. */
struct address_range {
    uint64_t start;
    uint64_t size_bytes;
};

/* With this bit, an address that is taken for a guest's is QEMU's own, and needs no layout. */
#define ADDRESS_IN_QEMU (UINT64_C(1) << 62)

/* A stretch of guest-physical memory, and where QEMU has it. */
struct address_extent {
    struct address_range guest;
    uint64_t host_start;
};

typedef struct address_map AddressMap;

/* `smaps` is the text of /proc/PID/smaps. Fails if no mapping is surely guest RAM. */
struct address_map *address_map_new(const struct domain_facts *facts, const char *smaps,
                                    GError **error);
void address_map_free(struct address_map *map);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(AddressMap, address_map_free)

/* NULL if all guest RAM has an address; else why some has none. */
const char *address_map_gap(const struct address_map *map);

/* Whether a marker could close a gap. */
bool address_map_wants_marker(const struct address_map *map);

/*
 * Learns from bytes that the guest put at `guest_address`, looking for them through `mem_fd`,
 * QEMU's /proc/PID/mem. Fails, changing nothing, unless exactly one candidate holds them.
 */
bool address_map_apply_marker(struct address_map *map, int mem_fd, uint64_t guest_address,
                              const uint8_t marker[ADDRESS_MARKER_BYTES], GError **error);

/* Appends to `host_ranges` the QEMU ranges of those parts of `guest` that have an address. */
void address_map_translate(const struct address_map *map, struct address_range guest,
                           GArray *host_ranges);

/* Those that are known, as a new array of struct address_extent. */
GArray *address_map_extents(const struct address_map *map);

/* The QEMU ranges that are surely guest RAM, with or without an address, in rising order. */
const GArray *address_map_blocks(const struct address_map *map);

/* Whether the host may give that RAM transparent huge pages. */
bool address_map_has_huge_pages(const struct address_map *map);

#endif
