/*
 * The RAM that zswap's pool takes. A cgroup's `zswap` counter is only its payload: the sum of the
 * compressed sizes. The allocator adds to that, and zbud stores at most two pages in one.
 */
#ifndef BALLAST_KERNEL_ZSWAP_H
#define BALLAST_KERNEL_ZSWAP_H

#include <stdint.h>

struct zswap_pool {
    uint64_t stored_bytes;  /* before compression */
    uint64_t payload_bytes; /* after compression; 0 if unknown */
    uint64_t size_bytes;    /* the allocator's pages */
};

/* `root` holds proc/ and sys/: "/" outside tests. All zero if the kernel reports nothing. */
struct zswap_pool zswap_read_pool(const char *root);

/* The part of the pool that holds `stored_bytes` of data, compressed to `payload_bytes`. */
uint64_t zswap_estimate_size(const struct zswap_pool *pool, uint64_t stored_bytes,
                             uint64_t payload_bytes);

/* By how much the pool grew for such data, which were stored between `before` and `after`. */
uint64_t zswap_estimate_growth(const struct zswap_pool *before, const struct zswap_pool *after,
                               uint64_t stored_bytes, uint64_t payload_bytes);

#endif
