#include "host/recording/columns.h"

static int16_t find_value(const struct record_field *field, const char *name)
{
    for (unsigned value = 0; name && field->value_name(value); value++)
        if (g_str_equal(field->value_name(value), name))
            return (int16_t)value;
    return -1;
}

static bool match(struct column *column, const struct record_table *table, const json_t *listed)
{
    const char *name = json_string_value(json_object_get(listed, "name"));
    const char *type = json_string_value(json_object_get(listed, "type"));
    const json_t *values = json_object_get(listed, "values");

    while (column->type < RECORD_TYPES && g_strcmp0(type, record_type_names[column->type]) != 0)
        column->type++;
    if (!name || column->type == RECORD_TYPES)
        return false;
    for (size_t i = 0; i < table->count && !column->field; i++)
        if (table->fields[i].type == column->type && g_str_equal(table->fields[i].name, name))
            column->field = &table->fields[i];
    if (column->field && column->field->value_name)
        for (size_t i = 0; i < COLUMN_MOST_VALUES; i++)
            column->values[i] =
                find_value(column->field, json_string_value(json_array_get(values, i)));
    return true;
}

bool columns_match(GArray *columns, const struct record_table *table, const json_t *list)
{
    g_array_set_size(columns, 0);
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct column column = {0};
        if (!match(&column, table, json_array_get(list, i)))
            return false;
        g_array_append_val(columns, column);
    }
    return json_is_array(list);
}

bool columns_complete(const GArray *columns, const struct record_table *table)
{
    for (guint i = 0; i < columns->len; i++)
        if (!g_array_index(columns, struct column, i).field)
            return false;
    return columns->len == table->count;
}

void columns_drop_state(GArray *columns)
{
    for (guint i = 0; i < columns->len; i++) {
        struct column *column = &g_array_index(columns, struct column, i);
        if (column->field && column->field->role == RECORD_STATE)
            column->field = NULL;
    }
}

bool columns_have(const GArray *columns, enum record_role role)
{
    for (guint i = 0; i < columns->len; i++) {
        const struct record_field *field = g_array_index(columns, struct column, i).field;
        if (field && field->role == role)
            return true;
    }
    return false;
}

uint64_t column_translate(const struct column *column, uint64_t value)
{
    if (column->type == RECORD_CHOICE)
        return value < COLUMN_MOST_VALUES ? (uint64_t)MAX(column->values[value], 0) : 0;
    if (column->type != RECORD_BITS)
        return value;

    uint64_t bits = 0;
    for (unsigned bit = 0; bit < 64; bit++)
        if (value >> bit & 1 && column->values[bit] >= 0)
            bits |= UINT64_C(1) << column->values[bit];
    return bits;
}
