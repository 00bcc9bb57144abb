/* The fields that a part's header lists, matched by name to those of this release. */
#ifndef BALLAST_RECORDING_COLUMNS_H
#define BALLAST_RECORDING_COLUMNS_H

#include "host/recording/fields.h"
#include "host/util/text.h"

/* Of an enum. */
#define COLUMN_MOST_VALUES 256

struct column {
    const struct record_field *field; /* NULL if this release has no such field */
    enum record_type type;
    int16_t values[COLUMN_MOST_VALUES]; /* what each of its enum's values is now, or -1 */
};

/* Fills an array of struct column from a header's list. False if that is malformed. */
bool columns_match(GArray *columns, const struct record_table *table, const json_t *list);

/* Whether they are just the table's fields. */
bool columns_complete(const GArray *columns, const struct record_table *table);

/* Has the planner's state skipped, as unknown fields are. */
void columns_drop_state(GArray *columns);

/* Whether any of them has this role. */
bool columns_have(const GArray *columns, enum record_role role);

/* A recorded value in this release's numbering. What it no longer has becomes 0. */
uint64_t column_translate(const struct column *column, uint64_t value);

#endif
