/*
 * Reads a recording of this or any earlier release, round by round.
 *
 * After reader_next(), each entry's `written` has the round's facts, findings and action as they
 * were recorded. Fields that the recording lacks are 0, and so is the planner's state. What the
 * recording holds twice is read once.
 */
#ifndef BALLAST_RECORDING_READER_H
#define BALLAST_RECORDING_READER_H

#include "host/recording/format.h"
#include "host/util/text.h"

struct reader_round {
    uint64_t now_ms;
    int64_t wall_ms;
    uint64_t step_ms; /* since the last round; 0 unless this one follows it */
    bool follows;     /* no restart or gap lies between the last round and this one */
    bool regrouped;   /* a roster has changed, or the UUID or tags of a VM */
    bool repeated;    /* it has been read before; see reader_feed_planner() */
    GPtrArray *rosters[RECORD_KINDS];

    /* Of the daemon that recorded it. */
    const char *release;
    const char *hostname;
    bool dry_run;      /* its actions were not carried out */
    bool same_planner; /* it had this release and these fields */
    bool has_slowdown;
    bool has_log;
};

typedef struct reader Reader;

/* `path` is a folder or a file; NULL stands for the daemon's folder. */
struct reader *reader_open(const char *path, GError **error);
void reader_free(struct reader *reader);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Reader, reader_free)

/*
 * NULL at the end. That is an error if there was no round at all, or if a part has a later format.
 * Damage is no error: reading goes on at the next part.
 */
const struct reader_round *reader_next(struct reader *reader, GError **error);

/* Also ends what the next two have asked for. */
void reader_rewind(struct reader *reader);

/* Has reader_next() hand over each entry of the log that it passes. */
void reader_listen(struct reader *reader, void (*listen)(void *data, json_t *entry), void *data);

/*
 * For a replay. Each entry's `planner` is then ready for plan_round(), provided that the caller has
 * run every earlier round on it, the repeated ones too. Only with `same_planner` does it get the
 * recorded state; otherwise it gets the inputs alone, and starts blank after each gap.
 */
void reader_feed_planner(struct reader *reader);

/* How many stretches have been skipped as torn or damaged. */
unsigned reader_damage(const struct reader *reader);

/* Whether that file is the recording, or a part of it, under any name. */
bool reader_reads(const struct reader *reader, const char *path);

static inline struct record_entry *reader_entry(const struct reader_round *round,
                                                enum record_kind kind, size_t index)
{
    return round->rosters[kind]->pdata[index];
}

#endif
