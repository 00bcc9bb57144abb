/*
 * Finds the few sections that may apply to a VM or a group, so that matching all VMs costs the sum
 * of the VM and section counts, not their product.
 *
 * A section with wildcards or filters is indexed by one of its patterns: the key and the literal
 * prefix, such as "name=web-" for [vm "web-*"]. A lookup tries each prefix of each of the subject's
 * values. Sections with the same prefix can only be tested one by one, so their count is limited.
 */
#include "host/config/model.h"

#include "host/util/error.h"

#include <string.h>

#define WILDCARDS "*?[\\"

#define MAX_SECTIONS            50000
#define MAX_SECTIONS_PER_PREFIX 1000

bool config_is_glob(const char *pattern)
{
    return strpbrk(pattern, WILDCARDS);
}

static GHashTable *create_bucket_table(void)
{
    return g_hash_table_new_full(g_str_hash, g_str_equal, g_free,
                                 (GDestroyNotify)g_ptr_array_unref);
}

void config_index_init(struct config_index *index)
{
    *index = (struct config_index){
        .by_name = create_bucket_table(),
        .others = g_ptr_array_new(),
        .by_prefix = create_bucket_table(),
    };
}

void config_index_clear(struct config_index *index)
{
    g_hash_table_unref(index->by_name);
    g_ptr_array_unref(index->others);
    g_hash_table_unref(index->by_prefix);
}

static guint get_bucket_size(GHashTable *table, const char *key)
{
    const GPtrArray *bucket = g_hash_table_lookup(table, key);
    return bucket ? bucket->len : 0;
}

/* Returns the "KEY=PREFIX" with the fewest sections so far, or "name=" if every prefix is empty. */
static char *select_prefix(const struct config_index *index, const struct config_section *section)
{
    const struct config_condition name = {"name", section->name};
    g_autofree char *selected = NULL;

    for (guint i = 0; i <= section->conditions->len; i++) {
        const struct config_condition *condition = i ? config_condition_at(section, i - 1) : &name;
        int length = (int)strcspn(condition->pattern, WILDCARDS);
        g_autofree char *text =
            g_strdup_printf("%s=%.*s", condition->key, length, condition->pattern);
        g_autofree char *prefix = g_ascii_strdown(text, -1);
        if (length && (!selected || get_bucket_size(index->by_prefix, prefix) <
                                        get_bucket_size(index->by_prefix, selected))) {
            g_free(selected);
            selected = g_steal_pointer(&prefix);
        }
    }
    return selected ? g_steal_pointer(&selected) : g_strdup("name=");
}

/* Takes ownership of `key`. Returns the bucket's new size. */
static guint add_to_bucket(GHashTable *table, char *key, struct config_section *section)
{
    GPtrArray *bucket = g_hash_table_lookup(table, key);

    if (bucket) {
        g_free(key);
    } else {
        bucket = g_ptr_array_new();
        g_hash_table_insert(table, key, bucket);
    }
    g_ptr_array_add(bucket, section);
    return bucket->len;
}

bool config_index_add(struct config *config, struct config_section *section, GError **error)
{
    struct config_index *index = &config->indexes[section->type];

    if (config->sections->len > MAX_SECTIONS)
        return util_fail(error, "the configuration has more than %d sections", MAX_SECTIONS);

    guint bucket_size;
    if (!section->name) {
        g_ptr_array_add(index->others, section);
        bucket_size = index->others->len;
    } else if (!config_is_glob(section->name)) {
        bucket_size = add_to_bucket(index->by_name, g_ascii_strdown(section->name, -1), section);
    } else {
        char *prefix = select_prefix(index, section);
        index->max_prefix_length = MAX(index->max_prefix_length, strlen(prefix));
        g_ptr_array_add(index->others, section);
        bucket_size = add_to_bucket(index->by_prefix, prefix, section);
    }
    return bucket_size <= MAX_SECTIONS_PER_PREFIX ||
           util_fail(error,
                     "more than %d sections have the same name, or the same text before their "
                     "first wildcard; merge them, or use exact values",
                     MAX_SECTIONS_PER_PREFIX);
}

static void append_bucket(GPtrArray *candidates, GHashTable *table, const char *key)
{
    GPtrArray *bucket = g_hash_table_lookup(table, key);
    if (bucket)
        g_ptr_array_extend(candidates, bucket, NULL, NULL);
}

/* Appends the sections that are indexed by a prefix of `tag`, which is "KEY=VALUE". */
static void append_by_prefix(GPtrArray *candidates, const struct config_index *index,
                             const char *tag)
{
    size_t key_length = strcspn(tag, "=");
    size_t length = strnlen(tag, index->max_prefix_length);
    g_autofree char *prefix = g_ascii_strdown(tag, (gssize)length);

    for (; length > key_length; length--) {
        prefix[length] = '\0';
        append_bucket(candidates, index->by_prefix, prefix);
    }
}

static void append_by_identifier(GPtrArray *candidates, const struct config_index *index,
                                 const char *key, const char *value)
{
    if (!value)
        return;
    g_autofree char *lower_value = g_ascii_strdown(value, -1);
    g_autofree char *tag = g_strconcat(key, "=", value, NULL);
    append_bucket(candidates, index->by_name, lower_value);
    append_by_prefix(candidates, index, tag);
}

static int compare_file_order(const void *a, const void *b)
{
    return (int)(*(struct config_section *const *)a)->place -
           (int)(*(struct config_section *const *)b)->place;
}

GPtrArray *config_index_find_candidates(const struct config_index *index,
                                        const struct identity *subject)
{
    const struct config_section *first = index->others->len ? index->others->pdata[0] : NULL;
    if (first && !first->name)
        return g_ptr_array_copy(index->others, NULL, NULL);

    GPtrArray *candidates = g_ptr_array_new();
    append_by_identifier(candidates, index, "name", subject->name);
    append_by_identifier(candidates, index, "uuid", subject->uuid);
    for (const char *const *tag = subject->tags; tag && *tag; tag++)
        append_by_prefix(candidates, index, *tag);
    g_ptr_array_sort(candidates, compare_file_order);

    /* Several tags with one key can find the same section. */
    guint unique_count = 0;
    for (guint i = 0; i < candidates->len; i++)
        if (i == 0 || candidates->pdata[i] != candidates->pdata[i - 1])
            candidates->pdata[unique_count++] = candidates->pdata[i];
    g_ptr_array_set_size(candidates, (int)unique_count);
    return candidates;
}
