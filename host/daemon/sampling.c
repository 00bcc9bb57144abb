/* When the host samples its guests' memory. host/vm/sight.h says what becomes of a round. */
#include "host/daemon/daemon.h"
#include "host/util/log.h"
#include "host/util/now.h"

/* Rounds in a window, as far as the CPU allowed pays for them. */
#define ROUNDS 3

/* The CPU allowed is `calm_cpu` or `busy_cpu` of one core, for each of these in the host. */
#define CPU_UNIT_BYTES (64 * GIB)

/* The first rounds come at the full pace, so that every VM is soon measured. */
#define FIRST_ROUNDS 12

/* A sampler that failed, or that somebody else has, is tried again after this. */
#define RETRY_MS 300000

#define VALID_WINDOWS 10

struct round_job {
    struct job job;
    struct daemon *daemon;
    struct use_round round;
};

static void round_work(struct job *base)
{
    page_use_round(&((struct round_job *)base)->round, &base->error);
}

static void set_trouble(struct host_sampling *sampling, const GError *error)
{
    g_free(sampling->trouble);
    sampling->trouble = error ? g_strdup(error->message) : NULL;
}

static uint64_t interval_ms(const struct daemon *daemon)
{
    const struct config_settings *settings = config_settings(daemon->shared.config);
    const struct plan *plan = &daemon->plan;
    bool busy = plan->balance.reclaiming || plan->balance.state >= HOST_SHORT ||
                daemon->sampling.rounds < FIRST_ROUNDS;
    double units = greater((double)plan->facts.total_bytes / (double)CPU_UNIT_BYTES, 1);
    double cpu = lesser((busy ? settings->agent_busy_cpu : settings->agent_calm_cpu) * units, 1);

    if (daemon->shared.sampling.trouble)
        return RETRY_MS;
    return max_u64(settings->host.window_ms / ROUNDS, (uint64_t)(daemon->sampling.cost_ms / cpu));
}

/*
 * Near the end of the reserve the kernel may reclaim, and must be able to tell what is in use. So
 * the flags are cleared half way to the next round, when the vCPUs have left new traces.
 */
static uint64_t clearing_delay_ms(const struct daemon *daemon)
{
    const struct plan *plan = &daemon->plan;
    if (plan->facts.available_bytes >= plan->balance.reserve_bytes / 2)
        return 0;
    return sub_sat(daemon->sampling.began_at_ms + interval_ms(daemon), now_ms()) / 2;
}

static void round_done(struct job *base)
{
    struct round_job *job = (struct round_job *)base;
    struct daemon *daemon = job->daemon;
    struct host_sampling *sampling = &daemon->shared.sampling;
    struct sampling_pace *pace = &daemon->sampling;

    set_trouble(sampling, pace->open ? base->error : NULL);
    sampling->probes = base->error && pace->open;
    if (base->error || !pace->open) {
        sampling->round = (struct use_round){0};
        return;
    }
    if (!sampling->round.method[0])
        log_say(LOG_INFO, NULL, "the host samples its guests' memory with %s", job->round.method);
    else
        pace->cost_ms = (double)(job->round.cpu_ns - sampling->round.cpu_ns) / 1e6;
    job->round.disturbed |= sampling->round.clear_after_ms > 0;
    job->round.clear_after_ms = job->round.needs_clearing ? clearing_delay_ms(daemon) : 0;
    sampling->round = job->round;
    pace->rounds++;
    for (guint i = 0; job->round.number && i < daemon->guests->len; i++)
        sight_follow_round(((struct guest *)daemon->guests->pdata[i])->vm);
}

static void close_work(G_GNUC_UNUSED struct job *job)
{
    page_use_close();
}

/* Its own lane lets it end a round that is under way. */
void sampling_close(struct daemon *daemon)
{
    struct job *job = g_new0(struct job, 1);

    job->work = close_work;
    lane_push(&daemon->sampling.closing_lane, job);
    daemon->sampling.open = false;
    daemon->shared.sampling.probes = false;
    daemon->shared.sampling.round = (struct use_round){0};
    set_trouble(&daemon->shared.sampling, NULL);
    for (guint i = 0; i < daemon->guests->len; i++)
        sight_forget(((struct guest *)daemon->guests->pdata[i])->vm);
}

void sampling_tend(struct daemon *daemon, uint64_t now)
{
    const struct config_settings *settings = config_settings(daemon->shared.config);
    struct host_sampling *sampling = &daemon->shared.sampling;
    struct sampling_pace *pace = &daemon->sampling;
    uint64_t gap_ms = interval_ms(daemon);
    bool wanted = false;

    for (guint i = 0; settings->sample != SAMPLE_BY_AGENT && i < daemon->guests->len; i++)
        wanted |= ((struct guest *)daemon->guests->pdata[i])->vm->sight.ram.frame_count > 0;
    sampling->valid_ms = max_u64(VALID_WINDOWS * settings->host.window_ms, 2 * gap_ms);
    sampling->cpu = pace->cost_ms / (double)gap_ms;
    if (!wanted && pace->open)
        sampling_close(daemon);
    if (!wanted || !lane_idle(&pace->lane) || !lane_idle(&pace->closing_lane) ||
        (pace->open && now < pace->began_at_ms + gap_ms))
        return;

    struct round_job *job = g_new0(struct round_job, 1);
    *job = (struct round_job){{.work = round_work, .done = round_done}, daemon, {0}};
    pace->open = true;
    pace->began_at_ms = now;
    lane_push(&pace->lane, &job->job);
}
