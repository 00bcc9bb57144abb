/*
 * DAMON as an exact sampler. Its own estimates are far too coarse, but its young filter (Linux
 * 6.10) looks at every page, and a harvest pass turns what it finds into flags that kpageflags
 * shows. Which flag depends on what folio_mark_accessed() does:
 *
 * - Without MGLRU it clears the idle flag, which a clear pass sets again.
 * - With MGLRU it sets the referenced flag, which clear_refs takes away again. That reaches only
 *   mapped pages, and goes by process, so it has to wait for the end of the round.
 *
 * A pass of lru_deprio would clear that flag in unmapped cache too, and so give it ages. But it
 * also scrambles the order in which the guest evicts, and the guest then drops cache that it is
 * using.
 *
 * In both cases the guest's reclaim sees one more use of each page that was used.
 */
#include "guest-agent/kdamond.h"
#include "guest-agent/process.h"
#include "guest-agent/sampler.h"
#include "guest-agent/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

/* Uses go unseen from the harvest until clear_refs, so a small guest gets through without a rest.
 */
#define PROCESSES_PER_REST 64

static int damon_open(struct sampler *sampler)
{
    sampler->state = malloc(sizeof(struct kdamond));
    return sampler->state ? kdamond_open(sampler->state) : -ENOMEM;
}

static void damon_close(struct sampler *sampler)
{
    kdamond_close(sampler->state);
    free(sampler->state);
}

static int arm(struct sampler *sampler, enum kdamond_pass pass, struct span span)
{
    uint32_t shift = sampler->ram->page_shift;
    return kdamond_arm(sampler->state, pass, span.first_pfn << shift,
                       (span.first_pfn + span.frame_count) << shift);
}

static int fire(struct sampler *sampler)
{
    return kdamond_fire(sampler->state, &sampler->kernel_cpu_ns);
}

static int damon_measure(struct sampler *sampler, struct span span)
{
    const struct kdamond *kdamond = sampler->state;
    int err = kdamond->armed ? 0 : arm(sampler, KDAMOND_HARVEST, span);
    if (!err)
        err = fire(sampler);
    moment_note(&sampler->measured, span.frame_count);
    return err;
}

static int damon_judge(struct sampler *sampler, struct slice *slice)
{
    for (size_t w = 0; w < slice_words(slice); w++) {
        slice->seen[w] = slice->fact[sampler->mglru ? SLICE_MAPPED : SLICE_TRACKED][w];
        slice->sample.referenced[w] = sampler->mglru ? slice->fact[SLICE_REFERENCED_FLAG][w]
                                                     : ~slice->fact[SLICE_IDLE_FLAG][w];
    }
    return 0;
}

static int damon_clear(struct sampler *sampler, struct span span, struct span next)
{
    int err = 0;
    /* With MGLRU one pass is enough for good, since nothing takes the idle flag away. */
    if (!sampler->mglru || !sampler->primed) {
        err = arm(sampler, KDAMOND_CLEAR, span);
        if (!err)
            err = fire(sampler);
    }
    if (!sampler->mglru)
        moment_note(&sampler->cleared, span.frame_count);

    bool round_is_over = next.first_pfn <= span.first_pfn;
    if (!err && (sampler->primed || round_is_over))
        err = arm(sampler, KDAMOND_HARVEST, next);
    return err;
}

static int clear_process(int dir, void *data)
{
    struct sampler *sampler = data;
    process_clear_refs(dir);
    moment_note(&sampler->cleared, 1);
    bool is_due = (uint64_t)sampler->cleared.weight % PROCESSES_PER_REST == 0;
    return is_due ? sampler->client->rest(sampler->client->data) : 0;
}

static int damon_end(struct sampler *sampler)
{
    if (!sampler->mglru)
        return 0;
    if (!sampler->clears_only_itself)
        return process_for_each(clear_process, sampler);
    return sys_write(AT_FDCWD, "/proc/self/clear_refs", "1");
}

const struct sampler_method sampler_damon = {
    .name = "damon",
    .open = damon_open,
    .close = damon_close,
    .measure = damon_measure,
    .judge = damon_judge,
    .clear = damon_clear,
    .end = damon_end,
};
