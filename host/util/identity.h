/*
 * What a VM is known by. A plain value that borrows its strings, from a domain or a recording.
 *
 * Its name and UUID are the host's to give. A title or a nova name may be a tenant's choice, so it
 * never wins over those.
 */
#ifndef BALLAST_UTIL_IDENTITY_H
#define BALLAST_UTIL_IDENTITY_H

#include <glib.h>
#include <stdbool.h>

/* The start of a tag for a value in <metadata>, and of one for a setting that is kept there. */
#define IDENTITY_METADATA "metadata/"
#define IDENTITY_POLICY   "policy/"

struct identity {
    const char *name;
    const char *uuid; /* may be NULL */

    /*
     * "KEY=VALUE" strings, NULL-terminated; may be NULL. The keys are "title", "nova_name",
     * "project", "project_id", "flavor", "metadata/PATH" and "policy/KEY".
     */
    const char *const *tags;
};

enum identity_match {
    IDENTITY_OTHER,
    IDENTITY_ALIAS, /* by its title or its nova name */
    IDENTITY_EXACT, /* by its name or its UUID */
};

/* The value in `tag` if it has this key, or else NULL. */
const char *identity_tag_value(const char *tag, const char *key);

/* The first value of a tag, or of "name" or "uuid"; NULL if there is none. */
const char *identity_get(const struct identity *vm, const char *key);

/* Its nova name, or else its title, or else NULL. */
const char *identity_alias(const struct identity *vm);

enum identity_match identity_is_called(const struct identity *vm, const char *wanted);

/*
 * The index of the one VM that is called so; an exact match goes before aliases. Otherwise -1, with
 * G_IO_ERROR_NOT_FOUND ("no NOUN is called ...") or with an error that lists the matches.
 */
int identity_find(const struct identity *vms, size_t count, const char *wanted, const char *noun,
                  GError **error);

/* "instance-000001ab (web, project acme)", or just the name. Not yet printable. */
char *identity_describe(const struct identity *vm);

#endif
