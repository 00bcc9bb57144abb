/* Private to host/qemu: the mappings in which QEMU may keep guest RAM. */
#ifndef BALLAST_QEMU_RAM_MAPPINGS_H
#define BALLAST_QEMU_RAM_MAPPINGS_H

#include "host/qemu/address_map.h"

struct ram_mapping {
    struct address_range range;
    bool huge_pages; /* transparent ones are allowed */
    bool shared;
    uint64_t inode;
    char file[48]; /* the last part of the backing file's path, or empty */
};

/* Every RAM block in the text of /proc/PID/smaps, video memory and ROMs too, in rising order. */
GArray *ram_mappings_parse(const char *smaps);

/* Every shared mapping of a named file in the text of /proc/PID/maps, which is cheaper to read. */
GArray *ram_mappings_parse_shared(const char *maps);

#endif
