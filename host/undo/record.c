#include "host/undo/record.h"

#include "host/util/lane.h"

/* On a host that thrashes a write can take seconds, and that is when a pause is needed. */
#define PATIENCE_MS 15000

struct record {
    struct state *state;
    struct lane lane;
    void (*written)(void *data);
    void *data;
    guint starter;
    char *trouble;

    /* The latest ticket that has been given out, taken up by a write, tried, and saved. */
    uint64_t asked;
    uint64_t begun;
    uint64_t tried;
    uint64_t saved;
};

struct write_job {
    struct job job;
    struct record *record;
    char *text;
};

struct record *record_new(struct state *state, void (*written)(void *data), void *data)
{
    struct record *record = g_new(struct record, 1);
    *record = (struct record){.state = state, .written = written, .data = data};
    return record;
}

struct state *record_state(const struct record *record)
{
    return record->state;
}

static void write_work(struct job *base)
{
    struct write_job *job = (struct write_job *)base;
    state_store(job->record->state, job->text, &base->error);
}

static void write_soon(struct record *record);

static void write_done(struct job *base)
{
    struct write_job *job = (struct write_job *)base;
    struct record *record = job->record;

    g_free(job->text);
    g_free(record->trouble);
    record->trouble = base->error ? g_strdup(base->error->message) : NULL;
    record->tried = record->begun;
    if (!base->error)
        record->saved = record->begun;
    write_soon(record);
    record->written(record->data);
}

static gboolean start_write(void *data)
{
    struct record *record = data;
    struct write_job job = {
        .job = {.work = write_work, .done = write_done},
        .record = record,
        .text = state_to_text(record->state),
    };
    record->starter = 0;
    record->begun = record->asked;
    lane_push(&record->lane, g_memdup2(&job, sizeof(job)));
    return G_SOURCE_REMOVE;
}

static bool is_writing(const struct record *record)
{
    return record->tried < record->begun;
}

static void write_soon(struct record *record)
{
    if (record->begun < record->asked && !is_writing(record) && !record->starter)
        record->starter = g_idle_add_full(G_PRIORITY_DEFAULT, start_write, record, NULL);
}

uint64_t record_save(struct record *record)
{
    record->asked++;
    write_soon(record);
    return record->asked;
}

static bool is_overdue(const struct record *record)
{
    return is_writing(record) && lane_busy_ms(&record->lane) > PATIENCE_MS;
}

enum record_progress record_progress(const struct record *record, uint64_t ticket)
{
    if (ticket <= record->saved)
        return RECORD_SAVED;
    return ticket <= record->tried || is_overdue(record) ? RECORD_FAILED : RECORD_WRITING;
}

bool record_idle(const struct record *record)
{
    return record->tried == record->asked;
}

const char *record_trouble(const struct record *record)
{
    return is_overdue(record) ? "the state folder's disk does not answer" : record->trouble;
}

void record_forget_run(struct record *record, const char *uuid)
{
    struct state_vm *entry = state_find(record->state, uuid);
    if (!entry)
        return;
    *entry = (struct state_vm){
        .uuid = entry->uuid,
        .name = entry->name,
        .stats_period_found_s = STATE_PERIOD_UNTOUCHED,
        .held = entry->held,
        .held_until_s = entry->held_until_s,
    };
    if (!entry->held)
        state_remove(record->state, uuid);
    record_save(record);
}
