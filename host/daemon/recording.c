/* Runs the planner through the recorder, and gives that the log too. */
#include "host/daemon/daemon.h"
#include "host/daemon/sizing.h"
#include "host/recording/recorder.h"
#include "host/util/log.h"
#include "host/util/paths.h"

/* A disk that hangs delays the daemon's exit by this much. */
#define CLOSE_PATIENCE_MS 5000

static guint flush_timer;

static uint64_t limit_bytes(const struct daemon *daemon)
{
    return config_settings(daemon->shared.config)->recording_bytes;
}

static gboolean on_flush_due(void *recorder)
{
    flush_timer = 0;
    recorder_flush(recorder);
    return G_SOURCE_REMOVE;
}

static void on_log(void *data, const json_t *entry)
{
    struct daemon *daemon = data;

    if (!daemon->recorder)
        return;
    recorder_log(daemon->recorder, entry, limit_bytes(daemon));
    if (!flush_timer)
        flush_timer = g_timeout_add(RECORDER_BATCH_MS, on_flush_due, daemon->recorder);
}

static void open_recorder(struct daemon *daemon)
{
    g_autofree char *folder = paths_recording_dir(daemon->shared.dry_run);
    g_autoptr(json_t) said = log_entries();

    daemon->recorder = recorder_new(folder);
    if (daemon->shared.dry_run)
        recorder_mark_dry_run(daemon->recorder);
    for (size_t i = 0; i < json_array_size(said); i++)
        on_log(daemon, json_array_get(said, i));
    log_follow(on_log, daemon);
}

int recording_plan_round(struct daemon *daemon, uint64_t now)
{
    if (!daemon->recorder)
        open_recorder(daemon);

    g_autofree struct recorder_vm *vms = g_new(struct recorder_vm, daemon->plan.vm_count);
    for (size_t i = 0; i < daemon->plan.vm_count; i++) {
        const struct guest *guest = guest_of_plan(daemon->plan.vms[i]);
        struct identity known = vm_identity(guest->vm);
        vms[i] = (struct recorder_vm){known.name, guest->vm->config.group,
                                      act_effects(guest->target).spared, known.uuid, known.tags};
    }
    struct recorder_round round = {vms, now, g_get_real_time() / 1000, limit_bytes(daemon)};
    int result = recorder_plan_round(daemon->recorder, &daemon->plan, &round);
    daemon->recording_trouble = recorder_trouble(daemon->recorder);
    if (result >= 0)
        sizing_round(daemon, &round);
    return result;
}

void recording_close(struct daemon *daemon)
{
    daemon->recording_trouble = NULL;
    g_clear_handle_id(&flush_timer, g_source_remove);
    if (daemon->recorder)
        recorder_close(g_steal_pointer(&daemon->recorder), CLOSE_PATIENCE_MS);
}
