/*
 * Guest RAM that QEMU maps shared, from a memfd or a file. Its pages leave no trace in the page
 * tables when they go to swap, so the file has to be asked. All calls block.
 */
#ifndef BALLAST_QEMU_SHARED_RAM_H
#define BALLAST_QEMU_SHARED_RAM_H

#include "host/qemu/qemu_pages.h"

struct shared_ram;

/* `smaps` is the text of /proc/PID/smaps. Fails if the kernel would not swap that RAM for us. */
struct shared_ram *shared_ram_open(const struct qemu_process *process, const char *smaps,
                                   GError **error);
void shared_ram_free(struct shared_ram *ram);

/* Also sets the bits of those pages of the block that hold data, whether in memory or in swap. */
void shared_ram_find_data(const struct shared_ram *ram, struct block_pages *block);

/*
 * Returns a new array of struct address_range: the QEMU addresses at which a shared mapping holds
 * data, in memory or in swap. It makes one pass over each file, and needs no struct shared_ram.
 */
GArray *shared_ram_list_data(const struct qemu_process *process);

#endif
