#include "host/daemon/sizing.h"

#include "host/recording/summary/archive.h"
#include "host/recording/summary/collector.h"
#include "host/recording/summary/trial.h"
#include "host/util/lane.h"
#include "host/util/log.h"
#include "host/util/paths.h"

/* The summary is saved once a window, within these bounds. A crash loses that much of it. */
#define LEAST_SAVE_GAP_MS 5000
#define MOST_SAVE_GAP_MS  60000

/* What may wait for a disk that hangs. */
#define MOST_WAITING_HOURS 24

/* Such a disk delays the daemon's exit by this much. */
#define FINISH_PATIENCE_MS 5000

struct sizing {
    char *folder;
    struct collector *collector;
    struct trial *trial;  /* NULL unless this is a dry run */
    struct summary *news; /* since the last save */
    struct lane lane;
    uint64_t save_at_ms;
    uint64_t finish_by_ms;
    bool failing;
};

struct save_job {
    struct job job;
    struct sizing *sizing;
    struct summary *news;
};

static void save_work(struct job *job)
{
    struct save_job *save = (struct save_job *)job;
    archive_save(save->sizing->folder, save->news, ARCHIVE_MOST_BYTES, &job->error);
    summary_free(save->news);
}

static void set_trouble(struct sizing *sizing, const char *why)
{
    if (why && !sizing->failing)
        log_say(LOG_WARNING, NULL, "the history for \"ballastctl advise\" is not being saved: %s",
                why);
    else if (!why && sizing->failing)
        log_say(LOG_INFO, NULL, "the history for \"ballastctl advise\" is being saved again");
    sizing->failing = why;
}

static void save_done(struct job *job)
{
    set_trouble(((struct save_job *)job)->sizing, job->error ? job->error->message : NULL);
}

static void save(struct sizing *sizing)
{
    struct save_job *save = g_new(struct save_job, 1);
    *save = (struct save_job){{.work = save_work, .done = save_done}, sizing, sizing->news};
    sizing->news = summary_new();
    lane_push(&sizing->lane, &save->job);
}

static struct sizing *sizing_new(bool dry_run)
{
    struct sizing *sizing = g_new(struct sizing, 1);
    *sizing = (struct sizing){
        .folder = paths_summary_dir(dry_run),
        .collector = collector_new(),
        .trial = dry_run ? trial_new() : NULL,
        .news = summary_new(),
    };
    return sizing;
}

void sizing_round(struct daemon *daemon, const struct recorder_round *round)
{
    if (!daemon->sizing)
        daemon->sizing = sizing_new(daemon->shared.dry_run);
    struct sizing *sizing = daemon->sizing;

    if (sizing->trial)
        trial_add(sizing->trial, &daemon->plan, round);
    /* Without libvirt's list, a round would say that every VM has left. */
    if (!round->limit_bytes || !daemon->listed)
        return;
    /* `fit --peak` must count a VM that has only just started. */
    if (collector_add(sizing->collector, sizing->news, &daemon->plan, round))
        sizing->save_at_ms = 0;

    if (lane_idle(&sizing->lane) && round->now_ms >= sizing->save_at_ms) {
        sizing->save_at_ms = round->now_ms + CLAMP(daemon->plan.policy.window_ms, LEAST_SAVE_GAP_MS,
                                                   MOST_SAVE_GAP_MS);
        save(sizing);
    } else if (lane_busy_ms(&sizing->lane) > MOST_SAVE_GAP_MS) {
        set_trouble(sizing, "the disk is too slow");
        if (g_hash_table_size(sizing->news->hours) > MOST_WAITING_HOURS)
            g_hash_table_remove_all(sizing->news->hours);
    }
}

bool sizing_finish(struct daemon *daemon, uint64_t now)
{
    struct sizing *sizing = daemon->sizing;
    if (!sizing)
        return true;
    if (!sizing->finish_by_ms)
        sizing->finish_by_ms = now + FINISH_PATIENCE_MS;
    if (g_hash_table_size(sizing->news->hours))
        save(sizing);
    return lane_idle(&sizing->lane) || now >= sizing->finish_by_ms;
}

void sizing_tell_dry_run(const struct daemon *daemon)
{
    if (!daemon->sizing || !daemon->sizing->trial)
        return;

    g_autoptr(json_t) result = trial_json(daemon->sizing->trial);
    g_auto(GStrv) lines = trial_words(result);
    for (char **line = lines; *line; line++)
        log_say(LOG_INFO, NULL, "dry run: %s", *line);
    if (config_settings(daemon->shared.config)->recording_bytes)
        log_say(LOG_INFO, NULL,
                "dry run: For more, run \"ballastctl advise --dry-run\" or "
                "\"ballastctl report --dry-run\".");
}
