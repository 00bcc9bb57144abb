/* When the next round starts, and whether the rounds keep to that schedule. */
#include "host/daemon/daemon.h"

/* Whatever the interval, guests are polled this often, and planned for during any reclaim. */
#define MAX_PERIOD_MS 1000

/* The daemon is behind after BEHIND_AFTER_MS of late rounds, until none is late for RECOVERY_MS. */
#define BEHIND_AFTER_MS 5000
#define RECOVERY_MS     10000

/* The period divides the configured interval. */
uint64_t schedule_get_period_ms(const struct daemon *daemon)
{
    uint64_t interval_ms = config_settings(daemon->shared.config)->interval_ms;
    return interval_ms / ((interval_ms + MAX_PERIOD_MS - 1) / MAX_PERIOD_MS);
}

bool schedule_is_behind(const struct schedule *schedule)
{
    return schedule->late_ms >= BEHIND_AFTER_MS;
}

/* A round is late if its delay and the duration of the previous round together exceed a period. */
static void update_lateness(struct schedule *schedule, uint64_t period_ms, uint64_t now)
{
    if (schedule->ran_at_ms &&
        sub_sat(now, schedule->due_ms) + schedule->round_duration_us / 1000 > period_ms) {
        schedule->late_ms += now - schedule->ran_at_ms;
        schedule->late_at_ms = now;
    } else if (now >= schedule->late_at_ms + RECOVERY_MS) {
        schedule->late_ms = 0;
    }
}

static gboolean on_timer(void *data)
{
    struct daemon *daemon = data;
    struct schedule *schedule = &daemon->schedule;
    int64_t start_us = g_get_monotonic_time();

    update_lateness(schedule, schedule_get_period_ms(daemon), now_ms());
    schedule->timer = 0;
    schedule->ran_at_ms = now_ms();
    schedule->run(daemon);
    schedule->round_duration_us = (uint64_t)(g_get_monotonic_time() - start_us);
    return G_SOURCE_REMOVE;
}

void schedule_round(struct daemon *daemon, uint64_t due_ms)
{
    struct schedule *schedule = &daemon->schedule;
    if (schedule->timer && schedule->due_ms <= due_ms)
        return;
    g_clear_handle_id(&schedule->timer, g_source_remove);
    schedule->due_ms = max_u64(due_ms, now_ms());
    schedule->timer = g_timeout_add((guint)sub_sat(due_ms, now_ms()), on_timer, daemon);
}

void schedule_soon(struct daemon *daemon)
{
    daemon->schedule.plan_wanted = true;
    schedule_round(daemon, daemon->schedule.ran_at_ms + ROUND_LEAST_GAP_MS);
}
