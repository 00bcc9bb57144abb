#include "host/recording/summary/trial.h"

#include "host/util/quantity.h"

/* In one list. */
#define MOST_NAMED 10

static void say(GPtrArray *lines, const char *format, ...) G_GNUC_PRINTF(2, 3);

static void say(GPtrArray *lines, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    g_ptr_array_add(lines, g_strdup_vprintf(format, args));
    va_end(args);
}

static uint64_t number(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

/* "a, b, c and 7 more" */
static char *join(const json_t *words)
{
    size_t count = json_array_size(words);
    GString *text = g_string_new(NULL);

    for (size_t i = 0; i < MIN(count, MOST_NAMED); i++) {
        if (i)
            g_string_append(text, i + 1 == count ? " and " : ", ");
        g_string_append(text, json_string_value(json_array_get(words, i)));
    }
    if (count > MOST_NAMED)
        g_string_append_printf(text, " and %zu more", count - MOST_NAMED);
    return g_string_free(text, FALSE);
}

static void say_givers(GPtrArray *lines, const json_t *vms)
{
    uint64_t rest_bytes = 0;

    for (size_t i = 0; i < json_array_size(vms); i++) {
        const json_t *vm = json_array_get(vms, i);
        const char *name = json_string_value(json_object_get(vm, "name"));
        g_autofree char *actions = join(json_object_get(vm, "actions"));
        uint64_t bytes = number(vm, "saved_bytes");
        if (i >= MOST_NAMED)
            rest_bytes += bytes;
        else if (bytes)
            say(lines, "About %s would have come from %s, by %s.", size_text(bytes).s, name,
                actions);
        else
            say(lines, "It would also have acted on %s, by %s.", name, actions);
    }
    if (json_array_size(vms) > MOST_NAMED)
        say(lines, "About %s would have come from %zu more.", size_text(rest_bytes).s,
            json_array_size(vms) - MOST_NAMED);
}

static void say_unseen(GPtrArray *lines, const json_t *names, const char *why)
{
    g_autofree char *list = join(names);
    if (*list)
        say(lines, "It could not see the working set of %s: %s.", list, why);
}

GStrv trial_words(const json_t *result)
{
    GPtrArray *lines = g_ptr_array_new();
    const json_t *vms = json_object_get(result, "vms");
    uint64_t count = number(result, "vm_count");
    uint64_t saved_bytes = number(result, "saved_bytes");
    uint64_t wanted_bytes = number(result, "wanted_bytes");

    say(lines, "Ballast watched %" G_GUINT64_FORMAT " VM%s for %s, and changed nothing.", count,
        count == 1 ? "" : "s", duration_text(number(result, "duration_ms")).s);
    if (saved_bytes)
        say(lines, "It would have saved about %s. The host wanted up to %s back.",
            size_text(saved_bytes).s, size_text(wanted_bytes).s);
    else if (wanted_bytes)
        say(lines, "It found nothing to take, although the host wanted up to %s back.",
            size_text(wanted_bytes).s);
    else
        say(lines, "It would have saved nothing, since the host was never short.");
    say_givers(lines, vms);
    if (number(result, "most_saved_bytes") > saved_bytes)
        say(lines, "It might have taken up to %s more, to keep headroom.",
            size_text(number(result, "most_saved_bytes") - saved_bytes).s);
    if (number(result, "unused_bytes"))
        say(lines, "At the end the guests had %s resident beyond their working sets and floors.",
            size_text(number(result, "unused_bytes")).s);

    say_unseen(lines, json_object_get(result, "vms_without_agent"),
               "no agent answered; see \"ballastctl doctor\"");
    say_unseen(lines, json_object_get(result, "vms_unmeasured"),
               "that takes samples for two windows");
    if (json_array_size(vms))
        say(lines, "Only acting would show how much each action really frees, what the "
                   "guests would read again, and how much that would slow them.");
    g_ptr_array_add(lines, NULL);
    return (GStrv)g_ptr_array_free(lines, FALSE);
}
