/* Adds rounds to a summary, and decides which working sets count as measured. */
#ifndef BALLAST_RECORDING_SUMMARY_COLLECTOR_H
#define BALLAST_RECORDING_SUMMARY_COLLECTOR_H

#include "host/recording/recorder.h"
#include "host/recording/summary/summary.h"

typedef struct collector Collector;

/* For one unbroken series of rounds. */
struct collector *collector_new(void);
void collector_free(struct collector *collector);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Collector, collector_free)

/* After the round has been planned. Returns whether it has a VM that the last one lacked. */
bool collector_add(struct collector *collector, struct summary *summary, const struct plan *plan,
                   const struct recorder_round *round);

/* What this VM's working set rests on just now. */
enum summary_source collector_source(const struct plan *plan, const struct plan_vm *vm);

#endif
