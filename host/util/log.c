#include "host/util/log.h"

#include "host/util/log_output.h"

#define KEPT_ENTRIES 1000

static GQueue kept = G_QUEUE_INIT;
static GSList *followers;

struct follower {
    void (*follow)(void *data, const json_t *entry);
    void *data;
};

static const char *const level_names[] = {
    [LOG_ERR] = "error",
    [LOG_WARNING] = "warning",
    [LOG_NOTICE] = "notice",
    [LOG_INFO] = "info",
};

static json_t *amount_json(const struct log_entry *entry, int64_t bytes)
{
    return entry->action && bytes != LOG_NO_AMOUNT ? json_integer(bytes) : json_null();
}

/* Every field that the entry has becomes BALLAST_FIELD. */
static GPtrArray *journal_fields(json_t *fields)
{
    static const char *const keys[] = {"vm", "action", "reason", "asked_bytes", "gained_bytes"};
    GPtrArray *texts = g_ptr_array_new_with_free_func(g_free);

    for (size_t i = 0; i < G_N_ELEMENTS(keys); i++) {
        const json_t *value = json_object_get(fields, keys[i]);
        g_autofree char *key = g_ascii_strup(keys[i], -1);
        g_autofree char *text = json_is_integer(value)
                                    ? g_strdup_printf("%lld", json_integer_value(value))
                                : json_is_string(value) ? text_printable(json_string_value(value))
                                                        : NULL;
        if (text)
            g_ptr_array_add(texts, g_strdup_printf("BALLAST_%s=%s", key, text));
    }
    return texts;
}

void log_write(const struct log_entry *entry)
{
    g_autofree char *raw = g_strdup_printf("%s: %s", entry->vm ? entry->vm : "host", entry->text);
    g_autofree char *line = text_printable(raw);
    json_t *fields = json_pack("{s:I, s:s, s:o, s:s?, s:o, s:o, s:s?, s:s}", "time_ms",
                               (json_int_t)(g_get_real_time() / 1000), "level",
                               level_names[entry->level], "vm", text_json(entry->vm), "action",
                               entry->action, "asked_bytes", amount_json(entry, entry->asked_bytes),
                               "gained_bytes", amount_json(entry, entry->gained_bytes), "reason",
                               entry->reason, "message", line);

    log_output(entry->level, line, journal_fields(fields));
    for (const GSList *link = followers; link; link = link->next) {
        const struct follower *follower = link->data;
        follower->follow(follower->data, fields);
    }
    g_queue_push_tail(&kept, fields);
    if (kept.length > KEPT_ENTRIES)
        json_decref(g_queue_pop_head(&kept));
}

void log_say(int level, const char *vm, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    log_write(&(struct log_entry){.level = level, .vm = vm, .text = text});
}

void log_follow(void (*follow)(void *data, const json_t *entry), void *data)
{
    followers = g_slist_append(
        followers, g_memdup2(&(struct follower){follow, data}, sizeof(struct follower)));
}

json_t *log_entries(void)
{
    json_t *entries = json_array();
    for (GList *link = kept.head; link; link = link->next)
        json_array_append(entries, link->data);
    return entries;
}
