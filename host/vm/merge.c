/* Keeps the host's bits for the agent's slices, and finds the right ones for each. */
#include "src/clock/merge.h"

#include "host/qemu/address_map.h"
#include "host/vm/private.h"

/* For each block, while an agent samples. */
struct merged_block {
    uint64_t used[USE_BLOCK_WORDS]; /* in the host's rounds since the agent's last slice */
    uint64_t unproven[USE_BLOCK_WORDS];
    uint8_t hidden_frames[USE_BLOCK_WORDS];
};

static uint64_t block_count(const struct vm *vm)
{
    return vm->sight.ram.frame_count / USE_BLOCK_PAGES;
}

/* After a round that may have missed some uses, no claim of the agent's is held against it. */
void merge_take_round(struct vm *vm, bool incomplete)
{
    struct sight_link *link = &vm->own->sight;

    if (!vm->agent.table)
        g_clear_pointer(&link->merged, g_free);
    else if (!link->merged)
        link->merged = g_new0(struct merged_block, block_count(vm));
    for (uint64_t i = 0; link->merged && i < block_count(vm); i++) {
        for (size_t w = 0; w < USE_BLOCK_WORDS; w++) {
            link->merged[i].used[w] |= link->blocks[i].used[w];
            link->merged[i].unproven[w] *= !incomplete;
        }
    }
}

/* The host's number for the first of 64 frames at a guest address. */
static bool find_frame(const struct vm *vm, uint64_t address, uint64_t *frame)
{
    const GArray *extents = vm->own->sight.extents;

    for (guint i = 0; i < extents->len; i++) {
        const struct address_extent *extent = &g_array_index(extents, struct address_extent, i);
        uint64_t offset = address - extent->guest.start;
        if (offset < sub_sat(extent->guest.size_bytes, (64 << USE_PAGE_SHIFT) - 1))
            return ram_map_to_frame(&vm->sight.ram, (extent->host_start + offset) | ADDRESS_IN_QEMU,
                                    frame) &&
                   *frame % 64 == 0;
    }
    return false;
}

const struct sample *merge_slice(struct vm *vm, const struct sample *sample)
{
    static struct sample merged;
    struct sight_link *link = &vm->own->sight;

    /* What the host saw longer ago than a window says too little of the present. */
    if (!link->merged || !link->extents || !sight_is_clear(vm) ||
        vm->agent.ram.page_shift != USE_PAGE_SHIFT ||
        vm->ran_ms > vm->sight.round_at_ms + vm->own->link.orders.window_ms)
        return sample;

    merged = *sample;
    for (size_t word = 0; word < MIN(sample->frame_count, SAMPLE_FRAMES) / 64; word++) {
        struct wire_range range;
        uint64_t frame;
        if (ram_map_to_range(&vm->agent.ram, sample->first_frame + 64 * word, 64, &range) != 64 ||
            !find_frame(vm, range.start, &frame))
            continue;
        const struct use_block *last = &link->blocks[frame / USE_BLOCK_PAGES];
        struct merged_block *kept = &link->merged[frame / USE_BLOCK_PAGES];
        size_t w = frame / 64 % USE_BLOCK_WORDS;
        struct host_word host = {last->backed[w], last->used[w] | kept->used[w], last->huge,
                                 last->swapped[w]};
        kept->hidden_frames[w] =
            (uint8_t)__builtin_popcountll(merge_word(&merged, word, host, &kept->unproven[w]));
        kept->used[w] = 0;
    }
    return &merged;
}

GArray *sight_list_hiding_blocks(const struct vm *vm)
{
    const struct sight_link *link = &vm->own->sight;
    bool from_host = vm_frames(vm).from_host;
    GArray *list = g_array_new(FALSE, FALSE, sizeof(uint64_t));

    for (uint64_t i = 0; link->blocks && i < block_count(vm); i++) {
        unsigned hidden_frames = from_host * USE_BLOCK_PAGES;
        for (size_t w = 0; link->merged && w < USE_BLOCK_WORDS; w++)
            hidden_frames += link->merged[i].hidden_frames[w];
        if (link->blocks[i].huge && link->blocks[i].used[0] && 2 * hidden_frames > USE_BLOCK_PAGES)
            g_array_append_val(list, i);
    }
    return list;
}
