/*
 * Has the host's kernel keep the floors and `swap = no`, and kill the least important VM first.
 * The settings of tiers.h go the same way.
 */
#ifndef BALLAST_ACT_ENFORCE_H
#define BALLAST_ACT_ENFORCE_H

#include "host/act/tiers.h"

/* `state_dir` is NULL for a dry run. */
struct enforcer *enforce_new(const char *state_dir);

/* After each plan, with a target for each of its VMs. */
void enforce_tend(struct enforcer *enforcer, const struct plan *plan,
                  const struct memory_pools *pools, struct target *const *targets,
                  const struct config_settings *settings);

/* Puts everything back. True once there is no more to wait for; it may still owe, if that failed.
 */
bool enforce_undo(struct enforcer *enforcer);
bool enforce_owes(const struct enforcer *enforcer);

/* NULL, or why the kernel does not have all that it should. */
const char *enforce_trouble(const struct enforcer *enforcer);

const struct tiers_state *enforce_tiers(const struct enforcer *enforcer);

#endif
