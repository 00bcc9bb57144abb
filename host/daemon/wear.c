#include "host/daemon/wear.h"

#include "host/util/log.h"
#include "host/util/textfile.h"
#include "src/units.h"

#include <jansson.h>
#include <string.h>

#define WEAR_NAME    "writes.json"
#define WEAR_VERSION 1

struct save_job {
    struct job job;
    const char *path;
    char *text;
};

/* If the clock is set back, all goes on counting for the latest hour. */
static void advance(struct wear *wear)
{
    int64_t hour = g_get_real_time() / G_TIME_SPAN_HOUR;
    size_t steps = (size_t)CLAMP(hour - wear->hour, 0, WEAR_HOURS);

    memmove(wear->bytes + steps, wear->bytes, (WEAR_HOURS - steps) * sizeof(*wear->bytes));
    memset(wear->bytes, 0, steps * sizeof(*wear->bytes));
    wear->hour = hour;
}

void wear_open(struct wear *wear, const char *dir)
{
    g_autofree char *path = dir ? g_build_filename(dir, WEAR_NAME, NULL) : NULL;
    g_autoptr(json_t) root = path ? json_load_file(path, 0, NULL) : NULL;
    json_int_t version = 0;
    json_int_t hour = 0;
    json_t *hours = NULL;

    if (path && g_file_test(path, G_FILE_TEST_EXISTS) &&
        (json_unpack(root, "{sI sI so}", "version", &version, "hour", &hour, "bytes", &hours) !=
             0 ||
         version != WEAR_VERSION || hour < 0)) {
        log_say(LOG_WARNING, NULL,
                "%s is damaged or from a newer Ballast, and is left as it is: the day's writes to "
                "swap are counted from 0",
                path);
        return;
    }
    wear->path = g_steal_pointer(&path);
    wear->hour = hour;
    for (size_t i = 0; i < WEAR_HOURS; i++)
        wear->bytes[i] = (uint64_t)CLAMP(json_integer_value(json_array_get(hours, i)), 0,
                                         INT64_MAX / WEAR_HOURS);
}

void wear_add(struct wear *wear, uint64_t bytes)
{
    advance(wear);
    wear->bytes[0] += bytes;
    wear->unsaved |= bytes > 0;
}

static void save_work(struct job *base)
{
    struct save_job *job = (struct save_job *)base;
    textfile_replace(job->path, job->text, NULL);
    g_free(job->text);
}

static void save(struct wear *wear)
{
    json_t *hours = json_array();
    g_autoptr(json_t) root = json_pack("{si sI so}", "version", WEAR_VERSION, "hour",
                                       (json_int_t)wear->hour, "bytes", hours);

    for (size_t i = 0; i < WEAR_HOURS; i++)
        json_array_append_new(hours, json_integer((json_int_t)wear->bytes[i]));
    struct save_job job = {{.work = save_work}, wear->path, json_dumps(root, 0)};
    lane_push(&wear->lane, g_memdup2(&job, sizeof(job)));
    wear->unsaved = false;
}

uint64_t wear_tend(struct wear *wear, bool keep)
{
    uint64_t sum_bytes = 0;

    advance(wear);
    if (keep && wear->unsaved && wear->path && lane_idle(&wear->lane))
        save(wear);
    for (size_t i = 0; i < WEAR_HOURS; i++)
        sum_bytes += wear->bytes[i];
    return sum_bytes;
}
