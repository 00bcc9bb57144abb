#include "host/util/lane.h"

/*
 * A burst of quick jobs would get a thread each. So only this many start at a time, and one that
 * has taken longer than PATIENCE_MS no longer counts, since it may never end.
 */
#define MOST_FRESH  16
#define PATIENCE_MS 10

/* Lanes, oldest first. */
static GQueue waiting;
static GQueue fresh;
static guint admission_timer;

static void start(struct lane *lane);
static void admit(void);

static gboolean finish(void *data)
{
    struct job *job = data;
    struct lane *lane = job->lane;

    /* The job stays at the head meanwhile, so that what its handler pushes waits for it. */
    if (job->done)
        job->done(job);
    g_queue_pop_head(&lane->jobs);
    g_clear_error(&job->error);
    g_free(job);
    g_queue_remove(&fresh, lane);
    if (lane_idle(lane))
        admit();
    else
        start(lane);
    return G_SOURCE_REMOVE;
}

static void run(void *data, G_GNUC_UNUSED void *unused)
{
    struct job *job = data;
    job->lane->work_began_us = g_get_monotonic_time();
    job->work(job);
    job->lane->work_began_us = 0;
    g_idle_add_full(G_PRIORITY_DEFAULT, finish, job, NULL);
}

static gboolean admit_again(G_GNUC_UNUSED void *unused)
{
    admission_timer = 0;
    int64_t cutoff_us = g_get_monotonic_time() - PATIENCE_MS * G_TIME_SPAN_MILLISECOND;
    while (fresh.length && ((struct lane *)g_queue_peek_head(&fresh))->admitted_us <= cutoff_us)
        g_queue_pop_head(&fresh);
    admit();
    return G_SOURCE_REMOVE;
}

static void admit(void)
{
    static GThreadPool *threads;
    if (!threads)
        threads = g_thread_pool_new(run, NULL, -1, FALSE, NULL);

    while (waiting.length && fresh.length < MOST_FRESH) {
        struct lane *lane = g_queue_pop_head(&waiting);
        lane->admitted_us = g_get_monotonic_time();
        g_queue_push_tail(&fresh, lane);
        g_thread_pool_push(threads, g_queue_peek_head(&lane->jobs), NULL);
    }
    if (waiting.length && !admission_timer)
        admission_timer = g_timeout_add(PATIENCE_MS, admit_again, NULL);
}

static void start(struct lane *lane)
{
    g_queue_push_tail(&waiting, lane);
    admit();
}

void lane_push(struct lane *lane, struct job *job)
{
    job->lane = lane;
    g_queue_push_tail(&lane->jobs, job);
    if (lane->jobs.length == 1)
        start(lane);
}

uint64_t lane_busy_ms(const struct lane *lane)
{
    int64_t began_us = lane->work_began_us;
    return began_us ? (uint64_t)(g_get_monotonic_time() - began_us) / 1000 : 0;
}
