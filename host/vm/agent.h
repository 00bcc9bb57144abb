/*
 * The host's end of one guest's agent: the channel, the frame table that it feeds, and the latest
 * pressure report. The guest is a stranger. What it makes the daemon do is paid for from an
 * allowance in proportion to its size; a guest that overdraws loses its channel for a while.
 */
#ifndef BALLAST_VM_AGENT_H
#define BALLAST_VM_AGENT_H

#include "src/clock/frames.h"
#include "src/wire/wire.h"

struct vm;

/* What it has said. Times are on the VM's ran_ms clock, but for the first. */
struct agent {
    uint64_t heard_at_ms;
    char *trouble; /* NULL, or why the channel is closed */

    /* From its HELLO; `table` is NULL before that. */
    char sampler[WIRE_NAME_BYTES];
    struct ram_map ram;
    struct frames *table;
    uint32_t generation; /* changes with the table */

    struct wire_pressure pressure;
    uint64_t silent_at_ms; /* unless it reports again; 0 if it never has */
    struct wire_round_end round;
    uint64_t rounds; /* that have ended */
    uint64_t round_at_ms;
    uint64_t unplaced_used; /* the most frames without an age that were used in a recent round */
};

/* What the daemon wants of it, and how its samples are to be taken. */
struct agent_orders {
    bool running; /* the VM is */
    bool stalls;
    bool wants_marker;
    struct wire_pace pace;
    struct clock_settings clock;
    uint64_t window_ms;
    double ageing_pace;
};

/* In every tick: opens the channel, and passes the orders on. */
void agent_tend(struct vm *vm, const struct agent_orders *orders);

bool agent_has_channel(const struct vm *vm);

/* Sets the guest's clock after a pause: now, or when its agent next connects. */
void agent_set_time(const struct vm *vm);

/* A SET_TIME message with the host's current time. */
struct wire_message agent_make_time_message(void);

/* For a new pager: the markers that it wants come quickly again. */
void agent_restart_markers(const struct vm *vm);

/* Drops the channel, and all that the agent has said. */
void agent_close(struct vm *vm);

#endif
