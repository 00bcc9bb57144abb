#include "host/qemu/address_map.h"

#include "host/qemu/guest_layout.h"
#include "host/qemu/ram_mappings.h"
#include "src/units.h"

#include <gio/gio.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

struct address_map {
    GArray *ram;      /* struct domain_ram: the pieces that may be paged */
    uint64_t *places; /* for each piece its QEMU address, or 0 while that is unknown */
    GArray *mappings; /* struct ram_mapping */
    GArray *extents;  /* struct guest_extent */
    GArray *blocks;   /* struct address_range */
    const char *layout_gap;
    uint64_t high_start; /* the guess that a marker proved, or 0 */
};

static struct domain_ram *piece_at(const struct address_map *map, unsigned index)
{
    return &g_array_index(map->ram, struct domain_ram, index);
}

static const struct ram_mapping *mapping_at(const struct address_map *map, unsigned index)
{
    return &g_array_index(map->mappings, struct ram_mapping, index);
}

static const struct guest_extent *extent_at(const struct address_map *map, unsigned index)
{
    return &g_array_index(map->extents, struct guest_extent, index);
}

static bool is_placed(const struct address_map *map, const struct ram_mapping *mapping)
{
    for (unsigned i = 0; i < map->ram->len; i++) {
        if (map->places[i] == mapping->range.start)
            return true;
    }
    return false;
}

/* Whether `mapping` is, or may yet turn out to be, the piece. */
static bool may_hold(const struct address_map *map, const struct ram_mapping *mapping,
                     unsigned piece)
{
    if (map->places[piece])
        return map->places[piece] == mapping->range.start;
    return mapping->range.size_bytes == piece_at(map, piece)->size_bytes &&
           !is_placed(map, mapping);
}

/* The pieces and mappings of one size that are not matched yet. */
struct lookalikes {
    unsigned pieces;
    unsigned mappings;
    uint64_t last_start;
};

static struct lookalikes find_lookalikes(const struct address_map *map, uint64_t size_bytes)
{
    struct lookalikes found = {0};
    for (unsigned i = 0; i < map->ram->len; i++)
        found.pieces += !map->places[i] && piece_at(map, i)->size_bytes == size_bytes;
    for (unsigned i = 0; i < map->mappings->len; i++) {
        const struct ram_mapping *mapping = mapping_at(map, i);
        if (mapping->range.size_bytes == size_bytes && !is_placed(map, mapping)) {
            found.mappings++;
            found.last_start = mapping->range.start;
        }
    }
    return found;
}

/* Places each piece that has one mapping left, and lists the mappings that must be guest RAM. */
static void deduce(struct address_map *map)
{
    for (unsigned i = 0; i < map->ram->len; i++) {
        struct lookalikes alike = find_lookalikes(map, piece_at(map, i)->size_bytes);
        if (!map->places[i] && alike.pieces == 1 && alike.mappings == 1)
            map->places[i] = alike.last_start;
    }

    g_array_set_size(map->blocks, 0);
    for (unsigned i = 0; i < map->mappings->len; i++) {
        const struct ram_mapping *mapping = mapping_at(map, i);
        struct lookalikes alike = find_lookalikes(map, mapping->range.size_bytes);
        if (is_placed(map, mapping) || alike.pieces == alike.mappings)
            g_array_append_vals(map->blocks, &mapping->range, 1);
    }
}

/* libvirt names a backing file after its backend. */
static void place_by_file_name(struct address_map *map)
{
    for (unsigned piece = 0; piece < map->ram->len; piece++) {
        for (unsigned i = 0; i < map->mappings->len; i++) {
            const struct ram_mapping *mapping = mapping_at(map, i);
            if (*mapping->file && g_str_equal(mapping->file, piece_at(map, piece)->backend) &&
                may_hold(map, mapping, piece))
                map->places[piece] = mapping->range.start;
        }
    }
}

/* Machine types before QEMU 5.1 may keep all NUMA cells in one block. */
static void join_cells_if_unmapped(struct address_map *map)
{
    uint64_t boot_bytes = 0;
    unsigned cells = 0;
    bool each_mapped = true;
    for (; cells < map->ram->len && piece_at(map, cells)->kind == DOMAIN_RAM_BOOT; cells++) {
        struct lookalikes alike = find_lookalikes(map, piece_at(map, cells)->size_bytes);
        each_mapped = each_mapped && alike.mappings >= alike.pieces;
        boot_bytes += piece_at(map, cells)->size_bytes;
    }
    if (cells < 2 || each_mapped)
        return;
    g_array_remove_range(map->ram, 1, cells - 1);
    *piece_at(map, 0) = (struct domain_ram){.kind = DOMAIN_RAM_BOOT, .size_bytes = boot_bytes};
}

struct address_map *address_map_new(const struct domain_facts *facts, const char *smaps,
                                    GError **error)
{
    g_autoptr(AddressMap) map = g_new0(struct address_map, 1);
    map->ram = g_array_new(FALSE, FALSE, sizeof(struct domain_ram));
    map->places = g_new0(uint64_t, facts->ram->len);
    map->mappings = ram_mappings_parse(smaps);
    map->extents = g_array_new(FALSE, FALSE, sizeof(struct guest_extent));
    map->blocks = g_array_new(FALSE, FALSE, sizeof(struct address_range));
    for (unsigned i = 0; i < facts->ram->len; i++) {
        const struct domain_ram *piece = &g_array_index(facts->ram, struct domain_ram, i);
        if (piece->kind != DOMAIN_RAM_OTHER && piece->size_bytes)
            g_array_append_vals(map->ram, piece, 1);
    }

    join_cells_if_unmapped(map);
    map->layout_gap = guest_layout_extents(facts, map->ram, map->extents);
    place_by_file_name(map);
    deduce(map);
    if (map->blocks->len == 0 && !address_map_wants_marker(map)) {
        g_set_error(error, G_IO_ERROR, G_IO_ERROR_NOT_SUPPORTED,
                    "none of QEMU's mappings is surely the guest's memory");
        return NULL;
    }
    return g_steal_pointer(&map);
}

void address_map_free(struct address_map *map)
{
    if (!map)
        return;
    g_array_unref(map->ram);
    g_free(map->places);
    g_array_unref(map->mappings);
    g_array_unref(map->extents);
    g_array_unref(map->blocks);
    g_free(map);
}

static bool is_disproved(const struct address_map *map, const struct guest_extent *extent)
{
    return extent->guess && map->high_start && extent->guess != map->high_start;
}

static bool is_known(const struct address_map *map, const struct guest_extent *extent)
{
    return map->places[extent->piece] && (!extent->guess || extent->guess == map->high_start);
}

static bool has_mapping(const struct address_map *map, unsigned piece)
{
    return map->places[piece] || find_lookalikes(map, piece_at(map, piece)->size_bytes).mappings;
}

bool address_map_wants_marker(const struct address_map *map)
{
    for (unsigned i = 0; i < map->extents->len; i++) {
        const struct guest_extent *extent = extent_at(map, i);
        if (!is_known(map, extent) && !is_disproved(map, extent) && has_mapping(map, extent->piece))
            return true;
    }
    return false;
}

const char *address_map_gap(const struct address_map *map)
{
    if (map->layout_gap)
        return map->layout_gap;
    for (unsigned i = 0; i < map->ram->len; i++) {
        if (!has_mapping(map, i))
            return "QEMU has no mapping for a part of its memory";
        if (!map->places[i])
            return "several of QEMU's mappings could be the same part of its memory";
    }
    return address_map_wants_marker(map) ? "its high memory may start at 4 GiB or at 1 TiB" : NULL;
}

static bool holds_marker(int mem_fd, uint64_t address, const uint8_t *marker)
{
    uint8_t found[ADDRESS_MARKER_BYTES];
    return pread(mem_fd, found, sizeof(found), (off_t)address) == sizeof(found) &&
           memcmp(found, marker, sizeof(found)) == 0;
}

bool address_map_apply_marker(struct address_map *map, int mem_fd, uint64_t guest_address,
                              const uint8_t marker[ADDRESS_MARKER_BYTES], GError **error)
{
    const struct guest_extent *proved = NULL;
    uint64_t place = 0;
    unsigned matches = 0;

    for (unsigned i = 0; i < map->extents->len; i++) {
        const struct guest_extent *extent = extent_at(map, i);
        uint64_t within = guest_address - extent->guest.start;
        if (guest_address < extent->guest.start || is_disproved(map, extent) ||
            within > sub_sat(extent->guest.size_bytes, ADDRESS_MARKER_BYTES))
            continue;
        for (unsigned j = 0; j < map->mappings->len; j++) {
            const struct ram_mapping *mapping = mapping_at(map, j);
            if (may_hold(map, mapping, extent->piece) &&
                holds_marker(mem_fd, mapping->range.start + extent->offset + within, marker)) {
                proved = extent;
                place = mapping->range.start;
                matches++;
            }
        }
    }
    if (matches != 1) {
        g_set_error(error, G_IO_ERROR, G_IO_ERROR_INVALID_DATA,
                    "the marker at guest address 0x%" PRIx64 " was found in %u places, not one",
                    guest_address, matches);
        return false;
    }

    map->places[proved->piece] = place;
    if (proved->guess)
        map->high_start = proved->guess;
    deduce(map);
    return true;
}

static struct address_extent placed(const struct address_map *map,
                                    const struct guest_extent *extent)
{
    return (struct address_extent){extent->guest, map->places[extent->piece] + extent->offset};
}

static void translate_by(struct address_extent extent, struct address_range guest,
                         GArray *host_ranges)
{
    uint64_t guest_end = guest.start + min_u64(guest.size_bytes, UINT64_MAX - guest.start);
    uint64_t start = max_u64(guest.start, extent.guest.start);
    uint64_t end = min_u64(guest_end, extent.guest.start + extent.guest.size_bytes);
    struct address_range host = {extent.host_start + (start - extent.guest.start), end - start};

    if (start < end)
        g_array_append_val(host_ranges, host);
}

void address_map_translate(const struct address_map *map, struct address_range guest,
                           GArray *host_ranges)
{
    for (unsigned i = 0; i < map->extents->len; i++)
        if (is_known(map, extent_at(map, i)))
            translate_by(placed(map, extent_at(map, i)), guest, host_ranges);
    for (unsigned i = 0; guest.start & ADDRESS_IN_QEMU && i < map->blocks->len; i++) {
        struct address_range block = g_array_index(map->blocks, struct address_range, i);
        struct address_extent own = {{block.start | ADDRESS_IN_QEMU, block.size_bytes},
                                     block.start};
        translate_by(own, guest, host_ranges);
    }
}

GArray *address_map_extents(const struct address_map *map)
{
    GArray *extents = g_array_new(FALSE, FALSE, sizeof(struct address_extent));
    for (unsigned i = 0; i < map->extents->len; i++) {
        struct address_extent extent = placed(map, extent_at(map, i));
        if (is_known(map, extent_at(map, i)))
            g_array_append_val(extents, extent);
    }
    return extents;
}

const GArray *address_map_blocks(const struct address_map *map)
{
    return map->blocks;
}

bool address_map_has_huge_pages(const struct address_map *map)
{
    for (unsigned i = 0; i < map->mappings->len; i++) {
        const struct ram_mapping *mapping = mapping_at(map, i);
        if (mapping->huge_pages && may_hold(map, mapping, 0))
            return true;
    }
    return false;
}
