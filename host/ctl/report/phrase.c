#include "host/ctl/report/phrase.h"

#include "host/util/quantity.h"
#include "host/util/words.h"

char *phrase_time(int64_t wall_ms, const char *format)
{
    g_autoptr(GDateTime) time = g_date_time_new_from_unix_local(wall_ms / 1000);
    return time ? g_date_time_format(time, format) : g_strdup("?");
}

char *phrase_action(const struct action *action)
{
    GString *text = g_string_new(words_action(action->kind));
    if (action->size_bytes)
        g_string_append_printf(text, " %s", size_text(action->size_bytes).s);
    if (action->kind != ACTION_NONE)
        g_string_append_printf(text, ": %s", words_reason(action->reason));
    return g_string_free(text, FALSE);
}

const char *phrase_cause(enum slowdown_cause cause)
{
    static const char *const phrases[SLOWDOWN_CAUSES] = {
        [SLOWDOWN_FAULTS] = "faults on the host",
        [SLOWDOWN_REREADS] = "re-reading cache that Ballast took",
        [SLOWDOWN_PAUSES] = "Ballast's pauses",
    };
    return phrases[cause];
}
