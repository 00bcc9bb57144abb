/* Runs this release's planner on a recording, and compares what it does with what was done. */
#ifndef BALLAST_RECORDING_REPLAY_H
#define BALLAST_RECORDING_REPLAY_H

#include "host/config/config.h"
#include "host/recording/reader.h"

struct replay {
    uint64_t rounds;  /* replayed, the differing one included */
    uint64_t actions; /* that were the same */
    int64_t from_ms;
    int64_t to_ms;
    json_t *releases;   /* the names of those that decided these rounds, each once */
    bool other_planner; /* any of them was decided by another planner than this one */
    /*
     * The first round that differs, or NULL. Its entries have the recorded outcome in `written` and
     * the replayed one in `planner`, until the reader moves on.
     */
    const struct reader_round *differing;
};

void replay_clear(struct replay *replay);
typedef struct replay Replay;
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Replay, replay_clear)

/* Findings are compared only if they came from this planner, under the same policy. */
static inline bool replay_compares_findings(const struct reader_round *round, bool configured)
{
    return round->same_planner && !configured;
}

/*
 * With a config, its policy replaces the recorded one. It stops at the first difference, since
 * later facts are those of the actions that were really taken. Clear `replay` in any case.
 */
bool replay_run(struct reader *reader, const struct config *config, struct replay *replay,
                GError **error);

/* The next field of this role that differs, or NULL. `after` is NULL at first. */
const struct record_field *replay_difference(const struct record_entry *entry,
                                             enum record_kind kind, enum record_role role,
                                             const struct record_field *after);

#endif
