/*
 * Records what the planner sees and decides, and what the log says.
 *
 * Before each round the planner's structs are compared with how the last round left them, and every
 * difference is written. So facts, a reload, plan_withdraw() and whatever else touches the planner
 * are all recorded alike, and nobody has to say that they did so.
 */
#ifndef BALLAST_RECORDING_RECORDER_H
#define BALLAST_RECORDING_RECORDER_H

#include "src/plan/plan.h"

#include <jansson.h>

/* A batch waits this long for more. */
#define RECORDER_BATCH_MS 5000

struct recorder_vm {
    const char *name;
    const char *group; /* NULL for none */
    bool spared;       /* see union record_subject */
    const char *uuid;  /* may be NULL, as may the tags */
    const char *const *tags;
};

struct recorder_round {
    const struct recorder_vm *vms; /* one for each of the plan's */
    uint64_t now_ms;
    int64_t wall_ms;
    uint64_t limit_bytes; /* of the folder; 0 leaves this round out */
};

/* Touches the folder only once there is something to write. */
struct recorder *recorder_new(const char *folder);

/* Before the first round: says that no action will be carried out. */
void recorder_mark_dry_run(struct recorder *recorder);

/* plan_round(), recorded. It never waits for the disk. */
int recorder_plan_round(struct recorder *recorder, struct plan *plan,
                        const struct recorder_round *round);

/* An entry of the log. It is written with the next batch; a limit of 0 leaves it out. */
void recorder_log(struct recorder *recorder, const json_t *entry, uint64_t limit_bytes);

/* Ends the batch. Rounds see to that themselves, but they may be a minute apart. */
void recorder_flush(struct recorder *recorder);

/* NULL, or why rounds are being lost. Valid until the next round. */
const char *recorder_trouble(const struct recorder *recorder);

/* Writes the rest, unless the disk takes longer than that. */
void recorder_close(struct recorder *recorder, uint64_t patience_ms);

#endif
