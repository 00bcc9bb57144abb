#include "guest-agent/kdamond.h"

#include "guest-agent/duty.h"
#include "guest-agent/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ROOT      "/sys/kernel/mm/damon/admin/kdamonds/"
#define CONTEXT   "contexts/0/"
#define INTERVALS CONTEXT "monitoring_attrs/intervals/"
#define REGIONS   CONTEXT "targets/0/regions/"
#define SCHEME    CONTEXT "schemes/0/"
#define FILTERS   SCHEME "filters/"

/* About an hour, and so odd that it also tells our kdamond from anybody else's. */
#define INTERVAL_US "3600042317"

/* A new kdamond is asleep within microseconds of getting a CPU. */
#define START_POLL_US    200
#define START_TIMEOUT_MS 10000

struct setting {
    const char *path;
    const char *value;
};

static const struct setting setup[] = {
    {"contexts/nr_contexts", "1"},
    {INTERVALS "sample_us", INTERVAL_US},
    {INTERVALS "aggr_us", INTERVAL_US},
    {INTERVALS "update_us", INTERVAL_US},
    {CONTEXT "operations", "paddr"},
    {CONTEXT "monitoring_attrs/nr_regions/min", "3"},
    {CONTEXT "monitoring_attrs/nr_regions/max", "3"},
    {CONTEXT "targets/nr_targets", "1"},
    {REGIONS "nr_regions", "1"},
    {CONTEXT "schemes/nr_schemes", "1"},
    {SCHEME "action", "lru_prio"},
    {SCHEME "access_pattern/sz/max", sizeof(long) == 8 ? "0xffffffffffffffff" : "0xffffffff"},
    {SCHEME "access_pattern/nr_accesses/max", "0xffffffff"},
    {SCHEME "access_pattern/age/max", "0xffffffff"},
    {0},
};

/* The young filter clears the accessed bits of what it finds young, whatever happens next. */
static const struct setting harvest_filters[] = {
    {FILTERS "nr_filters", "1"},
    {FILTERS "0/type", "young"},
    {FILTERS "0/matching", "N"},
    {0},
};

/* No page gets past both anon filters, so the action is never applied. */
static const struct setting clear_filters[] = {
    {FILTERS "nr_filters", "3"}, {FILTERS "0/type", "young"},
    {FILTERS "0/matching", "N"}, {FILTERS "1/type", "anon"},
    {FILTERS "1/matching", "Y"}, {FILTERS "2/type", "anon"},
    {FILTERS "2/matching", "N"}, {0},
};

static int apply(const struct kdamond *kdamond, const struct setting *settings)
{
    int err = 0;
    for (; !err && settings->path; settings++)
        err = sys_write(kdamond->dir, settings->path, settings->value);
    return err;
}

static int set_pass(struct kdamond *kdamond, enum kdamond_pass pass)
{
    if (kdamond->pass == (int)pass)
        return 0;
    int err = apply(kdamond, pass == KDAMOND_HARVEST ? harvest_filters : clear_filters);
    kdamond->pass = err ? -1 : (int)pass;
    return err;
}

static bool is_ours(void)
{
    char text[32];
    return sys_read(AT_FDCWD, ROOT "0/" INTERVALS "sample_us", text, sizeof(text)) == 0 &&
           strcmp(text, INTERVAL_US "\n") == 0;
}

static void remove_ours(void)
{
    if (!is_ours())
        return;
    sys_write(AT_FDCWD, ROOT "0/state", "off");
    sys_write(AT_FDCWD, ROOT "nr_kdamonds", "0");
}

int kdamond_open(struct kdamond *kdamond)
{
    *kdamond =
        (struct kdamond){.lock = sys_claim(ROOT "nr_kdamonds", O_RDONLY), .dir = -1, .pass = -1};
    if (kdamond->lock < 0)
        return kdamond->lock;
    remove_ours();
    uint64_t count;
    int err = sys_read_number(AT_FDCWD, ROOT "nr_kdamonds", &count);
    if (err || count)
        return err ? err : -EBUSY;

    err = sys_write(AT_FDCWD, ROOT "nr_kdamonds", "1");
    if (err)
        return err;
    kdamond->dir = open(ROOT "0", O_PATH | O_DIRECTORY | O_CLOEXEC);
    err = kdamond->dir < 0 ? -errno : apply(kdamond, setup);
    if (!err)
        err = set_pass(kdamond, KDAMOND_CLEAR);
    if (err)
        sys_write(AT_FDCWD, ROOT "nr_kdamonds", "0");
    /* A kernel refuses the names of operations and filters that it lacks. */
    return err == -EINVAL ? -ENOENT : err;
}

void kdamond_close(struct kdamond *kdamond)
{
    if (kdamond->lock >= 0)
        remove_ours();
    sys_close(&kdamond->dir);
    sys_close(&kdamond->lock);
}

void kdamond_remove_leftover(void)
{
    kdamond_close(&(struct kdamond){.lock = sys_claim(ROOT "nr_kdamonds", O_RDONLY), .dir = -1});
}

int kdamond_arm(struct kdamond *kdamond, enum kdamond_pass pass, uint64_t start, uint64_t end)
{
    int err = is_ours() ? set_pass(kdamond, pass) : -EBUSY;
    if (!err)
        err = sys_write_number(kdamond->dir, REGIONS "0/start", start);
    if (!err)
        err = sys_write_number(kdamond->dir, REGIONS "0/end", end);
    if (!err)
        err = sys_write(kdamond->dir, "state", "on");
    kdamond->armed = !err;
    return err;
}

/* A kdamond that is stopped before its first sleep does nothing. Only that sleep shows as I. */
static int wait_until_asleep(const struct kdamond *kdamond)
{
    uint64_t pid;
    int err = sys_read_number(kdamond->dir, "pid", &pid);
    if (err)
        return err;
    char path[48];
    snprintf(path, sizeof(path), "/proc/%" PRIu64 "/stat", pid);

    for (uint64_t start_ms = sys_now_ms(); sys_now_ms() - start_ms < START_TIMEOUT_MS;) {
        char stat[64];
        if (sys_read(AT_FDCWD, path, stat, sizeof(stat)) < 0)
            return -EBUSY; /* somebody stopped it */
        if (strstr(stat, ") I "))
            return 0;
        usleep(START_POLL_US);
    }
    return -ETIMEDOUT;
}

/* Of all CPUs together, or UINT64_MAX if unknown. */
static uint64_t system_ticks(void)
{
    char text[96];
    if (sys_read(AT_FDCWD, "/proc/stat", text, sizeof(text)) < 0 || strncmp(text, "cpu ", 4) != 0)
        return UINT64_MAX;
    char *at = text + 4;
    uint64_t ticks = 0;
    for (int column = 0; column < 3; column++) /* user, nice, system */
        ticks = strtoull(at, &at, 10);
    return ticks;
}

int kdamond_fire(struct kdamond *kdamond, uint64_t *spent_ns)
{
    kdamond->armed = false;
    int err = is_ours() ? wait_until_asleep(kdamond) : -EBUSY;
    if (err)
        return err;

    /* The thread's CPU time is gone with it, but these two bound it. */
    uint64_t ticks = system_ticks();
    uint64_t wall_ns = sys_clock_ns(CLOCK_MONOTONIC);
    err = sys_write(kdamond->dir, "state", "off");
    wall_ns = sys_clock_ns(CLOCK_MONOTONIC) - wall_ns;
    if (ticks != UINT64_MAX)
        ticks = system_ticks() - ticks;
    *spent_ns += duty_kernel_ns(wall_ns, ticks, NS_PER_S / sysconf(_SC_CLK_TCK));
    return err;
}
