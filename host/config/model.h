/* A config as its files give it: sections in order, each with what it sets. Private. */
#ifndef BALLAST_CONFIG_MODEL_H
#define BALLAST_CONFIG_MODEL_H

#include "host/config/keys.h"

struct config_setting {
    const struct config_key *key; /* in a [group], a key of [vm] is a default for its members */
    union config_value value;
    const char *origin; /* FILE:LINE */
};

/* project="acme" in a header. */
struct config_condition {
    const char *key;
    const char *pattern;
};

struct config_section {
    enum config_section_type type;
    guint place;        /* among all sections */
    const char *name;   /* NULL for the types that have none; "*" if it has only conditions */
    GArray *conditions; /* of struct config_condition, which must all hold */
    const char *header; /* in canonical form, without the brackets */
    const char *origin;
    GArray *settings; /* of struct config_setting, each key at most once */
};

/* The sections of one type, so that a lookup need not walk them all. */
struct config_index {
    GHashTable *by_name; /* an array for each name without wildcards, in lower case */
    GPtrArray *others;   /* those with wildcards, or of a type that takes no name */

    /* An array of the sections with wildcards for each "KEY=PREFIX" in lower case; see index.c. */
    GHashTable *by_prefix;
    size_t max_prefix_length;
};

struct config {
    GStringChunk *strings; /* lookups add to it: the names of groups that are made for VMs */
    GPtrArray *files;
    GPtrArray *sections;
    struct config_index indexes[CONFIG_SECTION_TYPES];
    GPtrArray *warnings; /* those that come up in reading */
    struct config_settings settings;
    struct group_policy group_defaults;
    struct config_vm vm_defaults;
};

static inline struct config_setting *config_setting_at(const struct config_section *section,
                                                       guint i)
{
    return &g_array_index(section->settings, struct config_setting, i);
}

static inline const struct config_condition *
config_condition_at(const struct config_section *section, guint i)
{
    return &g_array_index(section->conditions, struct config_condition, i);
}

static inline bool config_section_is_every_vm(const struct config_section *section)
{
    return section->type == CONFIG_VM && g_str_equal(section->name, "*") &&
           !section->conditions->len;
}

/* read.c: appends the sections of one file. */
bool config_read(struct config *config, const char *name, GBytes *bytes, GError **error);

/* index.c */
bool config_is_glob(const char *pattern);
void config_index_init(struct config_index *index);
void config_index_clear(struct config_index *index);

/* Fails if `section` exceeds a limit that ballast.conf(5) states. */
bool config_index_add(struct config *config, struct config_section *section, GError **error);

/* Returns a new array, in file order, that includes every section that may apply to `subject`. */
GPtrArray *config_index_find_candidates(const struct config_index *index,
                                        const struct identity *subject);

/* warnings.c */
void config_warn(struct config *config, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* lookup.c */
bool config_glob_matches(const char *pattern, const char *name);

/* The key of identity.h that `word` spells, as a new string; or NULL and why. */
char *config_tag_key(const char *word, GError **error);

/* Finds each {KEY} in the name of a group. Its first submatch is the key. */
const GRegex *config_placeholder(void);

/* A new array of the sections of this type that apply, in order. Of a group, only the name counts.
 */
GPtrArray *config_covering(const struct config *config, enum config_section_type type,
                           const struct identity *subject);

/* NULL if the section does not set this key. */
struct config_setting *config_section_get(const struct config_section *section,
                                          const struct config_key *key);

/* The last setting of this key in these sections, or NULL. */
const struct config_setting *config_last_setting(const GPtrArray *sections,
                                                 const struct config_key *key);

/* Writes what the section sets into the struct that goes with its type. */
void config_section_apply(const struct config_section *section, void *record);

/* The same for every section of this type that covers `name`, in order. */
void config_apply(const struct config *config, enum config_section_type type, const char *name,
                  void *record);

#endif
