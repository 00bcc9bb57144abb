/* What `log`, `explain` and `report` ask of a recording: which one, of what time, about which VM.
 */
#ifndef BALLAST_CTL_REPORT_QUERY_H
#define BALLAST_CTL_REPORT_QUERY_H

#include "host/ctl/report/survey.h"

#define QUERY_DRY_RUN_OPTION(flag)                                                                 \
    {                                                                                              \
        "dry-run", 0, 0, G_OPTION_ARG_NONE, flag, "Read the recording of dry runs", NULL           \
    }
#define QUERY_PATH_OPTION(path)                                                                    \
    {                                                                                              \
        "recording", 0, 0, G_OPTION_ARG_FILENAME, path, "Read this recording, not the daemon's",   \
            "FILE"                                                                                 \
    }

/* As the user gave them. Each string may be NULL. */
struct query_words {
    const char *path;
    bool dry_run;
    const char *since;
    const char *until;
    const char *vm;
};

typedef struct query {
    struct reader *reader;
    struct survey *survey;
    int64_t from_ms;  /* 0 for the start */
    int64_t to_ms;    /* INT64_MAX for the end */
    const char *name; /* of the VM; NULL for all of them, and the host */
    const char *uuid; /* NULL for every VM of that name */
} Query;

/* reader_open(), or the recording of dry runs. */
struct reader *query_open_reader(const char *path, bool dry_run, GError **error);

struct query *query_new(const struct query_words *words, GError **error);
void query_free(struct query *query);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Query, query_free)

bool query_is_about(const struct query *query, const struct identity *vm);

/* The times of the earliest and the latest round, or of those that have the query's VM. */
void query_span(const struct query *query, int64_t *from_ms, int64_t *to_ms);

/* Says that there is nothing at the times asked for, and gives that span. */
bool query_fail_empty(const struct query *query, GError **error);

struct query_handlers {
    /* `vm` is the query's, or NULL if that is not in this round. */
    void (*round)(void *data, const struct reader_round *round, const struct record_entry *vm);
    /* If the recording has no log, these are made from the planner's actions. */
    void (*entry)(void *data, json_t *entry);
};

/* Hands over every round, and the log's entries about the query's VM, whatever their time. */
bool query_read(const struct query *query, const struct query_handlers *handlers, void *data,
                GError **error);

/* The log shows whole seconds, so a time stands for all of its second. */
static inline bool query_is_past(const struct query *query, int64_t time_ms)
{
    return time_ms / 1000 > query->to_ms / 1000;
}

#endif
