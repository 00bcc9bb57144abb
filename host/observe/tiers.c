/* How much of a VM's memory is compressed or merged, and what compressing more would free. */
#include "host/observe/observe.h"

/* A ratio is believed once it rests on this much. */
#define TELLING_BYTES (4 * MIB)

/* Where zram is the only swap and saves less than this, a page-out brings nothing. */
#define LEAST_PACKING 0.1

static uint64_t part_of(uint64_t bytes, uint64_t part, uint64_t whole)
{
    return whole ? (uint64_t)((double)bytes * lesser((double)part / (double)whole, 1)) : 0;
}

static double packing_of(uint64_t compressed_bytes, uint64_t pool_bytes)
{
    return compressed_bytes < TELLING_BYTES
               ? ASSUMED_PACKING
               : (double)sub_sat(compressed_bytes, pool_bytes) / (double)compressed_bytes;
}

/* zswap counts for each cgroup. For zram, or without such counters, the host's ratios apply. */
void observe_tiers(const struct vm_context *context, struct vm_facts *facts)
{
    const struct vm *vm = context->vm;
    const struct hostmem_reading *host = &context->host->reading;

    if (vm->usage.has_zswap_counters && !host->zram) {
        facts->compressed_bytes = MIN(vm->usage.zswapped_bytes, facts->swapped_bytes);
        facts->pool_bytes = zswap_estimate_size(&host->zswap_pool, vm->usage.zswapped_bytes,
                                                vm->usage.zswap_payload_bytes);
    } else {
        facts->compressed_bytes = part_of(facts->swapped_bytes, host->compressed_bytes,
                                          sub_sat(host->swap_total_bytes, host->swap_free_bytes));
        facts->pool_bytes =
            part_of(facts->compressed_bytes, host->pool_bytes, host->compressed_bytes);
    }
    facts->resident_bytes += facts->pool_bytes;

    facts->merged_bytes = host->merged_bytes ? qemu_process_merged_bytes(vm->process) : 0;
    facts->merge_saved_bytes =
        part_of(facts->merged_bytes, host->merge_saved_bytes, host->merged_bytes);
}

bool observe_packing(const struct vm_context *context, struct vm_facts *facts)
{
    const struct hostmem_reading *host = &context->host->reading;
    bool wanted = config_settings(context->vm->host->config)->compress != COMPRESS_NO;
    bool has_only_host_ratio =
        host->zram || (host->zswap && !context->vm->usage.has_zswap_counters);

    if (host->swap_in_ram || (has_only_host_ratio && wanted))
        facts->packing = packing_of(host->compressed_bytes, host->pool_bytes);
    else if (!host->zswap || !wanted || context->effects.incompressible)
        facts->packing = 0;
    else
        facts->packing = context->effects.packing;
    if (facts->packing >= LEAST_PACKING)
        return true;
    facts->packing = 0;
    return !host->swap_in_ram;
}

double observe_device_share(uint64_t swap_in_bytes, uint64_t zswap_in_bytes)
{
    return zswap_in_bytes ? (double)sub_sat(swap_in_bytes, zswap_in_bytes) /
                                (double)MAX(swap_in_bytes, zswap_in_bytes)
                          : 1;
}
