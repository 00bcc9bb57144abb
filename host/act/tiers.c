#include "host/act/tiers.h"

#include "host/act/actuator.h"
#include "host/undo/ledger.h"

#include <errno.h>

#define LOOK_MS 10000

/* The share of the host's memory that zswap's pool may take. The kernel's 20% fills early. */
#define POOL_PERCENT 40

struct look_job {
    struct job job;
    struct tiers_state *tiers;
    bool merges, first;
    struct merging_facts facts;
    struct ksm_reading ksm;
    bool has_zswap;
    int64_t compressor, allocator;
};

static void look_work(struct job *base)
{
    struct look_job *job = (struct look_job *)base;
    int64_t enabled;

    job->ksm = ksm_read("/");
    job->has_zswap = knob_read("/", KNOB_ZSWAP_ENABLED, KNOB_ZSWAP, &enabled) || errno != ENOENT;
    if (job->first) {
        job->compressor = knob_best_module("/", KNOB_ZSWAP_COMPRESSOR);
        job->allocator = knob_best_module("/", KNOB_ZSWAP_ALLOCATOR);
    }
}

static void look_done(struct job *base)
{
    struct look_job *job = (struct look_job *)base;
    struct tiers_state *tiers = job->tiers;

    tiers->looked_at_ms = job->facts.now_ms = now_ms();
    tiers->has_zswap = job->has_zswap;
    tiers->ksm = job->ksm;
    if (job->first) {
        tiers->compressor = job->compressor;
        tiers->allocator = job->allocator;
    }
    job->facts.cpu_ms = job->ksm.cpu_ms;
    job->facts.full_scans = job->ksm.full_scans;
    if (job->merges && !job->ksm.obstacle)
        merging_update(&tiers->merging, &job->facts);
    else
        tiers->merging = (struct merging){0};
}

/* Merging splits huge pages and costs CPU, so a calm host does without. */
void tiers_tend(struct tiers_state *tiers, const struct config_settings *settings,
                const struct plan *plan)
{
    struct look_job job = {
        .job = {.work = look_work, .done = look_done},
        .tiers = tiers,
        .merges = settings->merge && plan->balance.state != HOST_CALM,
        .first = !tiers->looked_at_ms,
        .facts.saved_bytes = plan->facts.merge_saved_bytes,
    };

    if (!(settings->merge || settings->compress == COMPRESS_YES) || !lane_idle(&tiers->lane) ||
        (!job.first && now_ms() < tiers->looked_at_ms + MIN(LOOK_MS, plan->policy.window_ms)))
        return;
    for (size_t i = 0; i < plan->vm_count; i++)
        job.facts.sizes_bytes += plan->vms[i]->facts.size_bytes;
    lane_push(&tiers->lane, g_memdup2(&job, sizeof(job)));
}

/* In front of zram, zswap would only compress everything twice. */
void tiers_wish(const struct tiers_state *tiers, const struct config_settings *settings,
                const struct plan *plan, GArray *wishes)
{
    if (settings->compress == COMPRESS_YES && tiers->has_zswap && !plan->facts.swap_in_ram) {
        if (tiers->compressor >= 0)
            wishes_add(wishes, KNOB_ZSWAP_COMPRESSOR, KNOB_ZSWAP, tiers->compressor);
        if (tiers->allocator >= 0)
            wishes_add(wishes, KNOB_ZSWAP_ALLOCATOR, KNOB_ZSWAP, tiers->allocator);
        wishes_add(wishes, KNOB_ZSWAP_PERCENT, KNOB_ZSWAP, POOL_PERCENT);
        wishes_add(wishes, KNOB_ZSWAP_SHRINKER, KNOB_ZSWAP, true);
        wishes_add(wishes, KNOB_ZSWAP_ENABLED, KNOB_ZSWAP, true);
    }
    if (settings->merge && tiers->merging.pages) {
        wishes_add(wishes, KNOB_KSM_PAGES, KNOB_KSM, (int64_t)tiers->merging.pages);
        wishes_add(wishes, KNOB_KSM_RUN, KNOB_KSM, 1);
    }
}

void tiers_wish_for(const struct target *target, GArray *wishes)
{
    const struct vm *vm = target->vm;
    const char *cgroup = vm->process ? qemu_process_memory_cgroup(vm->process) : NULL;

    if (!cgroup || !target_is_managed(target) ||
        config_settings(vm->host->config)->compress == COMPRESS_NO)
        return;
    if (act_effects(target).incompressible)
        wishes_add(wishes, KNOB_ZSWAP_MAX, cgroup, 0);
    else if (target->protection.no_writeback)
        wishes_add(wishes, KNOB_ZSWAP_WRITEBACK, cgroup, 0);
}
