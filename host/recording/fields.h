/*
 * The one table of what a recording holds: the planner's inputs and outputs, and its state.
 *
 * A recording names its fields and the values of its enums, and a reader matches them by name. So
 * the planner's structs may change freely. When an input or output is renamed, keep its old name
 * here. State, which is listed in host_state.inc and vm_state.inc, is promised to nobody.
 */
#ifndef BALLAST_RECORDING_FIELDS_H
#define BALLAST_RECORDING_FIELDS_H

#include "src/plan/plan.h"

#include <string.h>

enum record_kind {
    RECORD_HOST,
    RECORD_GROUP,
    RECORD_VM,
    RECORD_KINDS,
};

union record_subject {
    struct {
        struct plan_vm vm;
        bool spared; /* the daemon has turned off policy.suspend, whatever the config says */
    };
    struct plan host;
    struct plan_group group;
};

enum record_type {
    RECORD_UNSIGNED,
    RECORD_SIGNED,
    RECORD_FLAG,
    RECORD_REAL,
    RECORD_CHOICE, /* an enum */
    RECORD_BITS,   /* a bit for each value of an enum */
    RECORD_TYPES,
};

enum record_role {
    RECORD_STATE,   /* the planner's own: an extra, which only a replay by the same planner reads */
    RECORD_GIVEN,   /* inputs: like state, written when something but the planner changes them */
    RECORD_FINDING, /* also written after each round */
    RECORD_MEASURE, /* the same, but older recordings lack it, so a replay does not compare it */
    RECORD_DECISION, /* a finding that is part of the action */
};

struct record_field {
    const char *name;
    size_t offset; /* in union record_subject */
    size_t size;
    enum record_type type;
    enum record_role role;
    const char *(*value_name)(unsigned value); /* for enums; NULL beyond the last value */
};

struct record_table {
    const char *name;
    const struct record_field *fields;
    size_t count;
};

extern const struct record_table record_tables[RECORD_KINDS];
extern const char *const record_type_names[RECORD_TYPES];

/* A field as 64 bits: a real is its bit pattern. */
static inline uint64_t record_get(const struct record_field *field,
                                  const union record_subject *subject)
{
    const char *place = (const char *)subject + field->offset;
    uint64_t wide = 0;
    uint32_t narrow = 0;

    if (field->size == sizeof(wide)) {
        memcpy(&wide, place, sizeof(wide));
        return wide;
    }
    if (field->size != sizeof(narrow))
        return (uint8_t)*place;
    memcpy(&narrow, place, sizeof(narrow));
    return field->type == RECORD_SIGNED ? (uint64_t)(int32_t)narrow : narrow;
}

static inline void record_set(const struct record_field *field, union record_subject *subject,
                              uint64_t value)
{
    char *place = (char *)subject + field->offset;
    uint32_t narrow = (uint32_t)value;

    if (field->size == sizeof(value))
        memcpy(place, &value, sizeof(value));
    else if (field->size == sizeof(narrow))
        memcpy(place, &narrow, sizeof(narrow));
    else
        *place = (char)(field->type == RECORD_FLAG ? value != 0 : value);
}

/* Whether a field is written as its change, not as its value. */
static inline bool record_is_integer(enum record_type type)
{
    return type == RECORD_UNSIGNED || type == RECORD_SIGNED;
}

#endif
