/*
 * The daemon's record of what it has done to each VM, so that a later run can undo it.
 *
 * It is state.json in the state folder. This is its format; record.h writes it without waiting.
 */
#ifndef BALLAST_UNDO_STATE_H
#define BALLAST_UNDO_STATE_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* Version 2 adds held_until_s. Version 1 is still read. */
#define STATE_VERSION 2

/* stats_period_found_s of a VM whose statistics period Ballast has not changed. */
#define STATE_PERIOD_UNTOUCHED (-1)

struct state_vm {
    char *uuid;
    char *name; /* for messages only */

    /* Which run of the VM the rest is about. A hold outlasts the run. */
    int64_t pid;          /* QEMU's */
    uint64_t start_ticks; /* its start time, field 22 of /proc/PID/stat */

    bool paused;                   /* by Ballast, or about to be */
    uint64_t balloon_found_bytes;  /* the guest's size before Ballast changed it; 0 if untouched */
    uint64_t balloon_target_bytes; /* its last short of that size; 0 if none */
    int64_t stats_period_found_s;
    bool held;            /* by the operator */
    int64_t held_until_s; /* Unix time; 0 if the hold has no end */

    /* Only the label has these. They tell Ballast's balloon from a size that was set since. */
    uint64_t balloon_from_bytes;  /* where it stood when it got that target; 0 if not known */
    uint64_t balloon_range_bytes; /* the guest's size with an empty balloon; 0 if not known */
};

/* held_until_s in local time, as a new string. */
char *state_time_text(int64_t unix_s);

/* Whether the entry, which may be NULL, names anything to undo. */
bool state_vm_owes(const struct state_vm *vm);

/*
 * What there is to undo, as an XML element for the domain's metadata; NULL if there is nothing.
 * Unlike the record, such a label follows the VM through a migration, or a save and restore.
 */
char *state_vm_to_label(const struct state_vm *vm);

/* Sets the members that a label holds, or on failure none. */
bool state_vm_from_label(struct state_vm *vm, const char *label, GError **error);

struct state;

/*
 * Makes the folder, locks it until state_free() and loads the record, if there is one. Fails if
 * another process has the lock, naming its pid, or if the file is unreadable or of a newer version;
 * it is then left as it is. A corrupt file is renamed, with a warning, and the record starts empty.
 */
struct state *state_open(const char *dir, GError **error);

/* A record with no file behind it, for a dry run: state_store() succeeds and writes nothing. */
struct state *state_new(void);

/* The same, filled from the bytes of a file. */
struct state *state_parse(const char *data, size_t length, GError **error);

void state_free(struct state *state);
typedef struct state State;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(State, state_free)

/* Entries belong to the record, and stay where they are until they are removed. */
struct state_vm *state_find(const struct state *state, const char *uuid);

/* Finds the entry or adds an untouched one, and brings its name up to date. */
struct state_vm *state_ensure(struct state *state, const char *uuid, const char *name);

void state_remove(struct state *state, const char *uuid);

/* A new array of every struct state_vm, by UUID. Removing entries while walking it is safe. */
GPtrArray *state_list(const struct state *state);

char *state_to_text(const struct state *state);

/*
 * Replaces the file atomically, and returns once it is on disk. After a failure the file holds the
 * old record or the new one, whole. Costs no I/O for the text that was stored last. It does not
 * look at the entries, so another thread may change them meanwhile.
 */
bool state_store(struct state *state, const char *text, GError **error);

#endif
