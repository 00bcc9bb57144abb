#include "host/recording/format.h"

#include <inttypes.h>

#define PART_DIGITS 10
#define PART_SUFFIX ".rec"

void record_entry_identify(struct record_entry *entry, const char *uuid, const char *const *tags)
{
    g_free(entry->uuid);
    g_strfreev(entry->tags);
    entry->uuid = g_strdup(uuid);
    entry->tags = g_strdupv((char **)tags);
}

static void entry_free(void *data)
{
    struct record_entry *entry = data;
    if (!entry)
        return;
    record_entry_identify(entry, NULL, NULL);
    g_free(entry->name);
    g_free(entry);
}

GPtrArray *record_roster_new(void)
{
    return g_ptr_array_new_with_free_func(entry_free);
}

void record_roster_set(GPtrArray *roster, const char *const *names, size_t count)
{
    g_autoptr(GHashTable) old = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, entry_free);
    while (roster->len) {
        struct record_entry *entry = g_ptr_array_steal_index(roster, roster->len - 1);
        g_hash_table_replace(old, entry->name, entry);
    }
    for (size_t i = 0; i < count; i++) {
        struct record_entry *entry = g_hash_table_lookup(old, names[i]);
        if (entry) {
            g_hash_table_steal(old, names[i]);
        } else {
            entry = g_new0(struct record_entry, 1);
            entry->name = g_strdup(names[i]);
        }
        g_ptr_array_add(roster, entry);
    }
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

GPtrArray *record_list_parts(const char *folder, GError **error)
{
    g_autoptr(GDir) dir = g_dir_open(folder, 0, error);
    if (!dir)
        return NULL;

    GPtrArray *names = g_ptr_array_new_with_free_func(g_free);
    for (const char *name; (name = g_dir_read_name(dir));)
        if (strspn(name, "0123456789") == PART_DIGITS &&
            g_str_equal(name + PART_DIGITS, PART_SUFFIX))
            g_ptr_array_add(names, g_strdup(name));
    g_ptr_array_sort(names, compare_names);
    return names;
}

char *record_next_part(const char *name)
{
    uint64_t number = name ? g_ascii_strtoull(name, NULL, 10) : 0;
    return g_strdup_printf("%0*" PRIu64 PART_SUFFIX, PART_DIGITS, number + 1);
}
