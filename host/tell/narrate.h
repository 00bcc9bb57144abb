/* Tells the log what the daemon does, and which conditions begin and end. */
#ifndef BALLAST_TELL_NARRATE_H
#define BALLAST_TELL_NARRATE_H

#include "host/tell/snapshot.h"

void narrate_arrival(const struct vm *vm, uint64_t guest_bytes);

/* Once a round. The first tells of the groups too. */
void narrate_host(const struct snapshot *snapshot, struct history *history);
void narrate_vm(const struct vm_snapshot *vm, struct history *history);

/* Notes the numbers behind a decision now, for the line that is written when its result is in. */
void narrate_numbers(const struct plan *plan, const struct plan_vm *vm, struct decision *decision);
void narrate_decision(const struct vm *vm, const struct decision *decision,
                      struct history *history);

#endif
