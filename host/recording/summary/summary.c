#include "host/recording/summary/summary.h"

/* A tenant chooses these. A longer one is left out. */
#define MOST_ALIAS_BYTES 255

const char *const summary_alias_keys[SUMMARY_ALIASES] = {
    [SUMMARY_UUID] = "uuid", [SUMMARY_NOVA_NAME] = "nova_name", [SUMMARY_TITLE] = "title"};

static void set_alias(const char **alias, const char *text)
{
    if (g_strcmp0(*alias, text) == 0)
        return;
    g_free((char *)*alias);
    *alias = text && strlen(text) <= MOST_ALIAS_BYTES ? g_strdup(text) : NULL;
}

static void vm_free(void *data)
{
    struct summary_vm *vm = data;
    for (size_t i = 0; i < SUMMARY_ALIASES; i++)
        set_alias(&vm->aliases[i], NULL);
    g_free(vm);
}

static void hour_free(void *data)
{
    struct summary_hour *hour = data;
    g_hash_table_unref(hour->vms);
    g_free(hour);
}

struct summary *summary_new(void)
{
    struct summary *summary = g_new(struct summary, 1);
    summary->hours = g_hash_table_new_full(g_int64_hash, g_int64_equal, NULL, hour_free);
    return summary;
}

void summary_free(struct summary *summary)
{
    g_hash_table_unref(summary->hours);
    g_free(summary);
}

struct summary_hour *summary_hour_at(struct summary *summary, int64_t wall_ms)
{
    int64_t start_ms = wall_ms - wall_ms % SUMMARY_HOUR_MS;
    struct summary_hour *hour = g_hash_table_lookup(summary->hours, &start_ms);
    if (!hour) {
        hour = g_new0(struct summary_hour, 1);
        hour->start_ms = start_ms;
        hour->vms = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, vm_free);
        g_hash_table_insert(summary->hours, &hour->start_ms, hour);
    }
    return hour;
}

static int by_start(const void *left, const void *right)
{
    int64_t a = (*(const struct summary_hour *const *)left)->start_ms;
    int64_t b = (*(const struct summary_hour *const *)right)->start_ms;
    return (a > b) - (a < b);
}

GPtrArray *summary_hours(const struct summary *summary)
{
    GPtrArray *hours = g_ptr_array_new();
    GHashTableIter each;
    g_hash_table_iter_init(&each, summary->hours);
    for (void *hour; g_hash_table_iter_next(&each, NULL, &hour);)
        g_ptr_array_add(hours, hour);
    g_ptr_array_sort(hours, by_start);
    return hours;
}

void summary_merge_slot(struct summary_slot *slot, const struct summary_slot *other)
{
    if (!other->first_ms)
        return;
    if (!slot->first_ms || other->first_ms < slot->first_ms)
        slot->first_ms = other->first_ms;
    if (other->last_ms >= slot->last_ms) {
        slot->last_ms = other->last_ms;
        slot->capacity_mib = other->capacity_mib;
    }
    slot->measured_mib = MAX(slot->measured_mib, other->measured_mib);
    slot->unmeasured_mib = MAX(slot->unmeasured_mib, other->unmeasured_mib);
}

void summary_merge_vm(struct summary_hour *hour, const char *name, const struct summary_vm *other)
{
    struct summary_vm *vm = g_hash_table_lookup(hour->vms, name);
    if (!vm) {
        vm = g_new0(struct summary_vm, 1);
        g_hash_table_insert(hour->vms, g_strdup(name), vm);
    }
    if (other->last_ms >= vm->last_ms) {
        vm->last_ms = other->last_ms;
        for (size_t i = 0; i < SUMMARY_ALIASES; i++)
            set_alias(&vm->aliases[i], other->aliases[i]);
        vm->size_mib = other->size_mib;
        vm->overhead_mib = other->overhead_mib;
        vm->full_mib = other->full_mib;
    }
    vm->floor_mib = MAX(vm->floor_mib, other->floor_mib);
    vm->allocated_mib = MAX(vm->allocated_mib, other->allocated_mib);
    for (size_t i = 0; i < SUMMARY_SLOTS; i++) {
        struct summary_cell *cell = &vm->cells[i];
        struct summary_cell rival = other->cells[i];
        if (rival.source > cell->source ||
            (rival.source == cell->source && rival.working_mib > cell->working_mib))
            *cell = rival;
    }
}

void summary_merge_hour(struct summary *summary, const struct summary_hour *other)
{
    struct summary_hour *hour = summary_hour_at(summary, other->start_ms);
    GHashTableIter each;

    for (size_t i = 0; i < SUMMARY_SLOTS; i++)
        summary_merge_slot(&hour->slots[i], &other->slots[i]);
    g_hash_table_iter_init(&each, other->vms);
    for (void *name, *vm; g_hash_table_iter_next(&each, &name, &vm);)
        summary_merge_vm(hour, name, vm);
}
