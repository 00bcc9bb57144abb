/*
 * Idle page tracking: set a frame's bit in the kernel's bitmap, and any use clears it again.
 * The bitmap knows only the heads of folios that are on an LRU list.
 */
#include "guest-agent/sampler.h"
#include "guest-agent/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

struct page_idle {
    int bitmap;
};

static int page_idle_open(struct sampler *sampler)
{
    struct page_idle *idle = sampler->state = malloc(sizeof(*idle));
    if (!idle)
        return -ENOMEM;
    idle->bitmap = sys_claim("/sys/kernel/mm/page_idle/bitmap", O_RDWR);
    return idle->bitmap < 0 ? idle->bitmap : 0;
}

static void page_idle_close(struct sampler *sampler)
{
    struct page_idle *idle = sampler->state;
    sys_close(&idle->bitmap);
    free(idle);
}

/* Takes the bits of `wanted` frames in a run of words, and leaves those frames idle. */
static int exchange(const struct sampler *sampler, struct slice *slice, const uint64_t *wanted,
                    size_t first, size_t count)
{
    const struct page_idle *idle = sampler->state;
    uint64_t *used = slice->sample.referenced + first;
    size_t size = count * sizeof(*used);
    off_t offset = (off_t)(slice->first_pfn / 8 + first * sizeof(*used));

    /* Bits that are not read stay 0, which counts as used. */
    if (sampler->primed && pread(idle->bitmap, used, size, offset) < 0)
        return -errno;
    /* What is still idle needs no second walk through the page tables. */
    for (size_t w = 0; w < count; w++)
        used[w] = ~used[w] & wanted[first + w];
    return pwrite(idle->bitmap, used, size, offset) < 0 ? -errno : 0;
}

static int page_idle_judge(struct sampler *sampler, struct slice *slice)
{
    size_t words = slice_words(slice);
    uint64_t wanted[SAMPLE_WORDS];
    for (size_t w = 0; w < words; w++) {
        slice->seen[w] = slice->fact[sampler->mglru ? SLICE_MAPPED : SLICE_TRACKED][w];
        wanted[w] = slice->seen[w] & ~slice->fact[SLICE_TAIL][w];
    }

    for (size_t first = 0, end; first < words; first = end + 1) {
        for (end = first; end < words && wanted[end];)
            end++;
        int err = end > first ? exchange(sampler, slice, wanted, first, end - first) : 0;
        if (err)
            return err;
    }
    slice_spread_heads(slice);
    moment_note(&sampler->measured, words);
    moment_note(&sampler->cleared, words);
    return 0;
}

const struct sampler_method sampler_page_idle = {
    .name = "page-idle",
    .open = page_idle_open,
    .close = page_idle_close,
    .judge = page_idle_judge,
};
