/*
 * The kernels' code, for any width of `lanes`. The file that includes this one first defines
 * lanes_count(), the number of set bits in each word, and lanes_any().
 */
#include "src/clock/kernels.h"

LANES_INLINE uint64_t lanes_sum(lanes value)
{
    uint64_t words[LANES_WORDS];
    uint64_t sum = 0;
    memcpy(words, &value, sizeof(words));
    UNROLLED
    for (unsigned i = 0; i < LANES_WORDS; i++)
        sum += words[i];
    return sum;
}

/* Neighbours tend to be alike, so most groups of four levels are empty and can be skipped. */
LANES_INLINE void sum_levels(const struct frame_bits *bits, lanes frames, lanes *all, lanes *dirty)
{
    UNROLLED
    for (unsigned high = 0; high < 4; high++) {
        lanes group = frames & number_equals(bits->level + 2, 2, high);
        if (!lanes_any(group))
            continue;
        UNROLLED
        for (unsigned low = 0; low < 4; low++) {
            lanes level = group & number_equals(bits->level, 2, low);
            all[high * 4 + low] += lanes_count(level);
            if (dirty)
                dirty[high * 4 + low] += lanes_count(level & bits->dirty);
        }
    }
}

/* Running counts of frames, by level. */
struct level_sums {
    lanes all[LEVELS], dirty[LEVELS];
};

LANES_INLINE void add_level_sums(uint64_t counts[LEVELS][2], const struct level_sums *sums)
{
    for (unsigned l = 0; l < LEVELS; l++) {
        counts[l][0] += lanes_sum(sums->all[l] - sums->dirty[l]);
        counts[l][1] += lanes_sum(sums->dirty[l]);
    }
}

struct reuse_sums {
    struct level_sums watched, reused;
};

/* A sample's frames, by kind. */
struct report {
    lanes aged, unaged, free, ballooned, kernel;
    lanes dirty; /* as the table's dirty bit is to be */
    lanes referenced;
};

LANES_INLINE struct report report_load(const struct sample *sample, uint64_t word, lanes mask)
{
    lanes kind[FRAME_KIND_BITS];
    UNROLLED
    for (unsigned b = 0; b < FRAME_KIND_BITS; b++)
        kind[b] = lanes_load(&sample->kind[b][word]);

    struct report report = {
        .unaged = mask & number_equals(kind, FRAME_KIND_BITS, FRAME_CLEAN_UNAGED),
        .free = mask & number_equals(kind, FRAME_KIND_BITS, FRAME_FREE),
        .ballooned = mask & number_equals(kind, FRAME_KIND_BITS, FRAME_BALLOONED),
        .kernel = mask & number_equals(kind, FRAME_KIND_BITS, FRAME_KERNEL),
    };
    lanes in_use = mask & number_exceeds(kind, FRAME_KIND_BITS, FRAME_KERNEL);
    report.aged = in_use & ~report.unaged;
    report.dirty = report.kernel | (mask & number_exceeds(kind, FRAME_KIND_BITS, FRAME_CLEAN));
    report.referenced = in_use & lanes_load(&sample->referenced[word]);
    return report;
}

/* Counts the paged-out frames that were used, and returns them. *out keeps those still out. */
LANES_INLINE lanes find_refaults(const struct frame_bits *old, const struct report *now, lanes used,
                                 lanes *out, struct round *round)
{
    lanes was_free = bits_at_level(old, LEVEL_FREE) & ~old->dirty;
    lanes allocated = was_free & ~now->free & ~now->ballooned;
    lanes refaulted = *out & (used | allocated | now->kernel);

    *out &= ~refaulted & ~now->ballooned & ~(now->free & ~was_free);
    if (lanes_any(refaulted)) {
        lanes ghosts = refaulted & bits_aged(old);
        round->refaults += lanes_sum(lanes_count(refaulted));
        round->returned[0] += lanes_sum(lanes_count(ghosts & ~old->count[0]));
        round->returned[1] += lanes_sum(lanes_count(ghosts & old->count[0]));
    }
    return refaulted;
}

LANES_INLINE void apply_frames(const struct kernel_job *job, const struct clock_rule *rule,
                               uint64_t *word, const struct report *now, lanes mask,
                               struct reuse_sums *sums)
{
    struct frame_bits bits = bits_load(word);
    lanes stayed = bits_aged(&bits) & now->aged;
    lanes used = now->referenced | (stayed & now->dirty & ~bits.dirty);
    lanes out = mask & bits_paged_out(&bits, rule->use == CLOCK_USE_MARKS);
    lanes refaulted = lanes_of(0);
    if (lanes_any(out))
        refaulted = stayed & find_refaults(&bits, now, used, &out, job->round);

    if (sums) {
        sum_levels(&bits, stayed, sums->watched.all, sums->watched.dirty);
        sum_levels(&bits, stayed & used, sums->reused.all, sums->reused.dirty);
    }

    lanes ageless = mask & ~now->aged;
    clock_count_use(rule, bits.count, COUNT_BITS, used & stayed);
    clock_count_admit(rule, bits.count, COUNT_BITS, now->aged & ~stayed & ~out, refaulted);
    number_set(bits.count, COUNT_BITS, ageless & ~out, 0);

    number_set(bits.level, LEVEL_BITS, now->aged & (used | ~stayed), 0);
    number_set(bits.level, LEVEL_BITS, ageless, LEVEL_UNKNOWN);
    number_set(bits.level, LEVEL_BITS, now->free | now->unaged, LEVEL_FREE);
    number_set(bits.level, LEVEL_BITS, now->ballooned, LEVEL_BALLOONED);
    bits.dirty = lanes_pick(mask, now->dirty, bits.dirty);

    number_store(bits.count, COUNT_BITS, word);
    number_store(&bits.dirty, 1, word + DIRTY_PLANE * LINE_WORDS);
    number_store(bits.level, LEVEL_BITS, word + LEVEL_PLANE * LINE_WORDS);
}

static void apply(const struct kernel_job *job, uint64_t word, uint64_t end, uint64_t mask)
{
    const struct clock_rule rule = job->table->ring.rule;
    const struct sample *sample = job->sample;
    uint64_t *lines = job->table->ring.lines;
    uint64_t first_word = sample->first_frame / WORD_FRAMES;
    lanes aged = lanes_of(0);
    lanes referenced = lanes_of(0);
    struct reuse_sums sums = {0};
    uint64_t skip = table_reuse_stride(job->table) - 1;
    uint64_t turn = job->table->reuse_rounds;

    for (; word < end; word += LANES_WORDS) {
        struct report now = report_load(sample, word - first_word, lanes_of(mask));
        bool counted = ((word / LINE_WORDS + turn) & skip) == 0;
        apply_frames(job, &rule, planes_word(lines, TABLE_PLANES, word), &now, lanes_of(mask),
                     counted ? &sums : NULL);
        aged += lanes_count(now.aged);
        referenced += lanes_count(now.aged & now.referenced);
    }
    add_level_sums(job->round->watched, &sums.watched);
    add_level_sums(job->round->reused, &sums.reused);
    job->round->aged += lanes_sum(aged);
    job->round->referenced += lanes_sum(referenced);
}

static void age(const struct kernel_job *job, uint64_t word, uint64_t end, uint64_t mask)
{
    uint64_t *levels = job->table->ring.lines + LEVEL_PLANE * LINE_WORDS;
    unsigned last_moved = job->last_moved;

    for (; word < end; word += LANES_WORDS) {
        lanes level[LEVEL_BITS];
        number_load(level, LEVEL_BITS, planes_word(levels, TABLE_PLANES, word));
        number_increment(level, LEVEL_BITS, mask & ~number_exceeds(level, LEVEL_BITS, last_moved));
        number_store(level, LEVEL_BITS, planes_word(levels, TABLE_PLANES, word));
    }
}

static void remap(const struct kernel_job *job, uint64_t word, uint64_t end, uint64_t mask)
{
    for (; word < end; word += LANES_WORDS) {
        uint64_t *planes = clock_word(&job->table->ring, word);
        struct frame_bits old = bits_load(planes);
        struct frame_bits bits = old;
        for (unsigned l = 0; l <= FRAMES_AGES; l++)
            number_set(bits.level, LEVEL_BITS, mask & bits_at_level(&old, l), job->remap[l]);
        number_store(bits.level, LEVEL_BITS, planes + LEVEL_PLANE * LINE_WORDS);
    }
}

/* Running counts for a tally, word by word. */
struct sums {
    struct level_sums resident;
    lanes paged_out[LEVELS];
    lanes hot, free_out, ghosts[2];
};

static void tally(const struct kernel_job *job, uint64_t word, uint64_t end, uint64_t mask)
{
    uint64_t *lines = job->table->ring.lines;
    bool two_marks = table_has_two_marks(job->table);
    struct sums sums = {0};

    for (; word < end; word += LANES_WORDS) {
        struct frame_bits bits = bits_load(planes_word(lines, TABLE_PLANES, word));
        lanes out = mask & bits_paged_out(&bits, two_marks);
        sum_levels(&bits, mask & ~out, sums.resident.all, sums.resident.dirty);
        sums.hot += lanes_count(mask & ~out & bits.count[CLOCK_HOT_BIT]);
        if (!lanes_any(out))
            continue;
        sum_levels(&bits, out, sums.paged_out, NULL);
        sums.free_out += lanes_count(out & bits_at_level(&bits, LEVEL_FREE) & ~bits.dirty);
        sums.ghosts[0] += lanes_count(out & bits_aged(&bits) & ~bits.count[0]);
        sums.ghosts[1] += lanes_count(out & bits_aged(&bits) & bits.count[0]);
    }
    add_level_sums(job->tally->resident, &sums.resident);
    for (unsigned l = 0; l < LEVELS; l++)
        job->tally->paged_out[l] += lanes_sum(sums.paged_out[l]);
    job->tally->free_out += lanes_sum(sums.free_out);
    job->tally->hot += lanes_sum(sums.hot);
    job->tally->ghosts[0] += lanes_sum(sums.ghosts[0]);
    job->tally->ghosts[1] += lanes_sum(sums.ghosts[1]);
}

#define KERNEL_FUNCTIONS                                                                           \
    {                                                                                              \
        [KERNEL_APPLY] = apply, [KERNEL_AGE] = age, [KERNEL_REMAP] = remap, [KERNEL_TALLY] = tally \
    }
