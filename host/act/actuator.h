/* What an actuator is. Each has one file, one private state for each VM, and a row in act.c. */
#ifndef BALLAST_ACT_ACTUATOR_H
#define BALLAST_ACT_ACTUATOR_H

#include "host/act/act.h"
#include "host/vm/jobs.h"

struct target {
    const struct vm *vm;
    struct record *record;
    const struct plan *plan;
    struct plan_vm *planned;
    struct protection protection; /* enforce.c's */
    struct target_slot {
        const struct actuator *actuator;
        void *state;
    } slots[];
};

/* The functions are those of act.h. Any may be NULL. */
struct actuator {
    uint32_t kinds; /* a bit for each action that it carries out */
    size_t state_size;
    void (*carry_out)(struct target *target, const struct decision *decision);
    void (*notice)(struct target *target, const struct vm_event *event);
    void (*tend)(struct target *target);
    bool (*give_back)(struct target *target, enum reason reason);
    void (*show)(const struct target *target, struct effects *effects);
    void (*clear)(void *state);
};

/* All zero at first. */
void *target_state(const struct target *target, const struct actuator *actuator);

/* The VM's entry in the record: the first gives NULL if there is none, and the second makes it. */
struct state_vm *target_find_entry(const struct target *target);
struct state_vm *target_entry(struct target *target);
bool target_is_held(const struct target *target);

/* False once nothing more may be taken from it, whatever has been decided. */
bool target_is_managed(const struct target *target);

/* Tells of a decision that has been carried out. */
void target_report(const struct target *target, const struct decision *decision);

/* Tells the planner of one that has not. */
void target_withdraw(struct target *target, enum action_kind kind);

struct target_job {
    struct vm_job base;
    struct target *target;
};

/* Queues a copy of the `size` bytes that start with `job`. */
void target_push(struct target *target, enum vm_lane lane, struct target_job *job, size_t size);

extern const struct actuator balloon_actuator, cap_actuator, label_actuator, marks_actuator,
    paging_actuator, pause_actuator, probe_actuator, split_actuator, stats_actuator, trail_actuator;

/* What one actuator asks of another. */
void label_write(struct target *target); /* ahead of an action */
bool label_brought_pause(const struct target *target);
void paging_abandon(struct target *target);
bool paging_may_sample(const struct target *target); /* by splitting or paging out a little */
void paging_free_holes(struct target *target);
struct pager *paging_pager(const struct target *target); /* for a job on its lane; may be NULL */
GArray *paging_ranges(const struct ram_map *ram, const GArray *runs); /* of struct frame_run */
bool pause_is_on(const struct target *target);
void pause_end(struct target *target, enum reason reason);
void pause_allow(struct target *target);

#endif
