#include "src/clock/merge.h"

uint64_t merge_word(struct sample *sample, size_t word, struct host_word host, uint64_t *unproven)
{
    uint64_t cache = sample_kind(sample, word, FRAME_CLEAN_UNAGED);
    uint64_t other =
        sample_kind(sample, word, FRAME_KERNEL) | sample_kind(sample, word, FRAME_UNKNOWN);
    uint64_t aged = sample_kind(sample, word, FRAME_CLEAN) |
                    sample_kind(sample, word, FRAME_DIRTY) | sample_kind(sample, word, FRAME_ANON);
    uint64_t claimed = sample->referenced[word] & aged;
    uint64_t hidden = host.huge ? host.used : 0;
    uint64_t believed = claimed & (host.used | ~(*unproven | host.swapped));
    uint64_t seen = host.used & (~hidden | (*unproven & aged));

    *unproven = (*unproven | claimed) & ~host.used;
    sample_set_kind(sample, word, cache & ~hidden, FRAME_CLEAN);
    sample_set_kind(sample, word, other & ~hidden & host.backed, FRAME_ANON);
    sample_set_kind(sample, word, other & ~host.backed, FRAME_BALLOONED);
    sample->referenced[word] = (believed | seen) & (aged | ((cache | other) & ~hidden));
    return (cache | other) & hidden;
}
