/* Keeps the 30-day summary, and a dry run's account of what it would have saved. */
#ifndef BALLAST_DAEMON_SIZING_H
#define BALLAST_DAEMON_SIZING_H

#include "host/daemon/daemon.h"
#include "host/recording/recorder.h"

/* After each round that has been planned. It never waits for the disk. */
void sizing_round(struct daemon *daemon, const struct recorder_round *round);

/* Once there will be no more rounds. True when the rest is written, or the disk takes too long. */
bool sizing_finish(struct daemon *daemon, uint64_t now);

/* Ends a dry run's log with its summary. */
void sizing_tell_dry_run(const struct daemon *daemon);

#endif
