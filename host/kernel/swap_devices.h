/* Private to host/kernel: the devices behind swap, and what a page costs on them. */
#ifndef BALLAST_KERNEL_SWAP_DEVICES_H
#define BALLAST_KERNEL_SWAP_DEVICES_H

#include "host/kernel/hostmem.h"

struct swap_devices;

/* `root` must outlive the result. */
struct swap_devices *swap_devices_new(const char *root);
void swap_devices_free(struct swap_devices *devices);

/* Given the swap traffic in `reading`, and the text of /proc/vmstat, fills in the costs and
 * swap_in_bytes_per_fault, and adds what zram holds. */
void swap_devices_read(struct swap_devices *devices, const char *vmstat,
                       struct hostmem_reading *reading);

#endif
