/* What the writer and the reader of a recording share. docs/recording.md describes the format. */
#ifndef BALLAST_RECORDING_FORMAT_H
#define BALLAST_RECORDING_FORMAT_H

#include "host/recording/fields.h"
#include "host/util/identity.h"

#include <glib.h>

#define RECORD_VERSION 2
#define RECORD_FORMAT  "ballast-recording"

/* The first that has the log, and the UUIDs and tags of VMs. */
#define RECORD_VERSION_WITH_LOG 2

/* What a frame starts with. */
#define RECORD_HEADER_MARK '{'
#define RECORD_BATCH_MARK  'R'

/* What an item of a batch starts with. */
#define RECORD_ROUND_MARK 'r'
#define RECORD_LOG_MARK   'l'

/* Most sizes change by whole pages, and such a change is written as their number. */
#define RECORD_SCALE 4096

/* The host, a group or a VM. */
struct record_entry {
    char *name;
    char *uuid;                   /* of a VM; NULL if it was not recorded */
    char **tags;                  /* likewise */
    union record_subject written; /* as the recording has it so far */
    union record_subject planner; /* as the planner has it */
};

static inline struct identity record_identity(const struct record_entry *entry)
{
    return (struct identity){entry->name, entry->uuid, (const char *const *)entry->tags};
}

/* Copies both. Either may be NULL. */
void record_entry_identify(struct record_entry *entry, const char *uuid, const char *const *tags);

/* A new, empty list of struct record_entry. */
GPtrArray *record_roster_new(void);

/* Gives a roster these names. Entries of the same name carry on, and the others start all 0. */
void record_roster_set(GPtrArray *roster, const char *const *names, size_t count);

/* The file names of a folder's parts, oldest first. Errors are in G_FILE_ERROR. */
GPtrArray *record_list_parts(const char *folder, GError **error);

/* The name of the part after this one, or of the first for NULL. */
char *record_next_part(const char *name);

#endif
