/* The one table of settings, which drives parsing, defaults and printing; and the types in it. */
#ifndef BALLAST_CONFIG_KEYS_H
#define BALLAST_CONFIG_KEYS_H

#include "host/config/config.h"

enum config_section_type {
    CONFIG_HOST,
    CONFIG_CLOCK,
    CONFIG_AGENT,
    CONFIG_GROUP,
    CONFIG_VM,
    CONFIG_SECTION_TYPES,
};

/* By type, NULL-terminated. */
extern const char *const config_section_names[CONFIG_SECTION_TYPES + 1];

static inline bool config_section_is_named(enum config_section_type type)
{
    return type == CONFIG_GROUP || type == CONFIG_VM;
}

union config_value {
    bool flag;
    uint32_t count;
    uint64_t number;
    double share;
    struct amount amount;
    unsigned choice; /* any enum whose names are a list */
    enum clock_policy policy;
    const char *name;
};

struct config_key;

struct config_type {
    size_t size; /* of its member of the union, and of the fields that have this type */
    /* A name points into `text`. */
    bool (*parse)(const struct config_key *key, const char *text, union config_value *value,
                  GError **error);
    char *(*to_text)(union config_value value);
    json_t *(*to_json)(union config_value value);
};

extern const struct config_type config_type_flag, config_type_count, config_type_frames,
    config_type_duration, config_type_share, config_type_amount, config_type_scope,
    config_type_sample, config_type_compress, config_type_policy, config_type_name,
    config_type_size, config_type_address, config_type_program, config_type_permission;

struct config_key {
    enum config_section_type section;
    const char *name;
    const struct config_type *type;
    size_t offset;         /* in struct config_settings, group_policy or config_vm */
    const char *fallback;  /* the default; NULL for that of clock_defaults() */
    const char *zero_word; /* a word, such as "auto", that is kept as all 0 */
    double least;          /* bounds: a count, bytes, milliseconds, or percent for a share */
    double most;
};

extern const struct config_key config_keys[];
extern const size_t config_key_count;

/* Ignores letter case, and takes "-" or " " for "_". NULL if the section has no such key. */
const struct config_key *config_key_find(enum config_section_type section, const char *name);

/* The same, but in a [group] also the keys of [vm]: "member_min", or "swap" for "member_swap". */
const struct config_key *config_key_find_in(enum config_section_type section, const char *name);

/* What a [group] puts before a key of [vm]. */
#define CONFIG_MEMBER_PREFIX "member_"

/* config_hint() among the keys of a section. */
char *config_key_hint(enum config_section_type section, const char *name);

/* Fails for a valid value that its writer may have meant otherwise, such as "1.024M". */
bool config_key_is_plain(const struct config_key *key, const char *text, GError **error);

bool config_key_parse(const struct config_key *key, const char *text, union config_value *value,
                      GError **error);
char *config_key_to_text(const struct config_key *key, union config_value value);
json_t *config_key_to_json(const struct config_key *key, union config_value value);

/* `record` is the struct that the key's offset is in. */
union config_value config_key_get(const struct config_key *key, const void *record);
void config_key_set(const struct config_key *key, void *record, union config_value value);

/* For the end of an error: "did you mean "x"?", or else a list of the NULL-terminated choices. */
char *config_hint(const char *word, const char *const *choices);

#endif
