/* A simulated host whose rounds go through the recorder, with all that a daemon does in between. */
#ifndef BALLAST_TESTS_RECORDED_WORLD_H
#define BALLAST_TESTS_RECORDED_WORLD_H

#include "host/recording/recorder.h"
#include "tests/sim/world.h"

#include <glib.h>

/* The wall clock at the world's time 0. */
#define RECORDED_EPOCH_MS INT64_C(1900000000000)

struct recorded_world {
    struct world *world;
    struct recorder *recorder;
    uint64_t limit_bytes;
    char **names;
    const char **uuids; /* these two are borrowed, and each is NULL at first */
    const char *const **tags;
    int64_t jump_ms;   /* by which the wall clock is wrong */
    const char *group; /* the name of group 0 */
    bool spares;       /* every VM is spared from pauses */
    uint64_t rounds;
    uint64_t actions;
};

/* The policy is that of an empty config file. */
struct recorded_world *recorded_world_new(const char *folder, uint64_t seed, size_t count);

/* Gives the guests new loads, at times more than the host can bear, and runs for a minute. */
void recorded_world_churn(struct recorded_world *recorded);

/* Writes the rest, and frees it all. */
void recorded_world_close(struct recorded_world *recorded);

#endif
