#include "host/kernel/zswap.h"

#include "host/kernel/kernel_files.h"
#include "src/units.h"

/* Returns bytes * numerator / denominator, or 0 if denominator is 0. */
static uint64_t scale_bytes(uint64_t bytes, uint64_t numerator, uint64_t denominator)
{
    return denominator ? (uint64_t)((double)bytes * (double)numerator / (double)denominator) : 0;
}

/* Before Linux 5.19, only debugfs has counters. */
static struct zswap_pool read_debugfs(const char *root)
{
    g_autofree char *pages = kernel_file_read(root, "sys/kernel/debug/zswap/stored_pages");
    g_autofree char *size = kernel_file_read(root, "sys/kernel/debug/zswap/pool_total_size");
    return (struct zswap_pool){.stored_bytes = kernel_text_column(pages, 0) * kernel_page_bytes(),
                               .size_bytes = kernel_text_column(size, 0)};
}

struct zswap_pool zswap_read_pool(const char *root)
{
    g_autofree char *meminfo = kernel_file_read(root, "proc/meminfo");
    if (!kernel_text_find(meminfo, "Zswap"))
        return read_debugfs(root);

    struct zswap_pool pool = {.stored_bytes = kernel_text_value(meminfo, "Zswapped"),
                              .size_bytes = kernel_text_value(meminfo, "Zswap")};
    if (pool.size_bytes) {
        /* The top cgroup omits its own processes, and in a container the rest of the host. */
        g_autofree char *stat = kernel_file_read(root, "sys/fs/cgroup/memory.stat");
        pool.payload_bytes = scale_bytes(pool.stored_bytes, kernel_text_value(stat, "zswap"),
                                         kernel_text_value(stat, "zswapped"));
    }
    return pool;
}

uint64_t zswap_estimate_size(const struct zswap_pool *pool, uint64_t stored_bytes,
                             uint64_t payload_bytes)
{
    uint64_t size_bytes = scale_bytes(payload_bytes, pool->size_bytes, pool->payload_bytes);
    return max_u64(payload_bytes, min_u64(size_bytes, stored_bytes));
}

/* New data first fill the holes that loads have left, so the pool's average is an upper bound. */
uint64_t zswap_estimate_growth(const struct zswap_pool *before, const struct zswap_pool *after,
                               uint64_t stored_bytes, uint64_t payload_bytes)
{
    return max_u64(payload_bytes, min_u64(sub_sat(after->size_bytes, before->size_bytes),
                                          zswap_estimate_size(after, stored_bytes, payload_bytes)));
}
