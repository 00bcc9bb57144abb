#include "host/config/keys.h"

#include "host/util/error.h"
#include "host/util/text.h"
#include "src/units.h"

#include <stddef.h>
#include <string.h>

const char *const config_section_names[CONFIG_SECTION_TYPES + 1] = {
    [CONFIG_HOST] = "host",   [CONFIG_CLOCK] = "clock", [CONFIG_AGENT] = "agent",
    [CONFIG_GROUP] = "group", [CONFIG_VM] = "vm",
};

#define KEY(section_, record, name_, type_, field)                                                 \
    .section = (section_), .name = (name_), .type = &config_type_##type_,                          \
    .offset = offsetof(struct record, field)
#define HOST(...)  KEY(CONFIG_HOST, config_settings, __VA_ARGS__)
#define CLOCK(...) KEY(CONFIG_CLOCK, config_settings, __VA_ARGS__)
#define AGENT(...) KEY(CONFIG_AGENT, config_settings, __VA_ARGS__)
#define GROUP(...) KEY(CONFIG_GROUP, group_policy, __VA_ARGS__)
#define VM(...)    KEY(CONFIG_VM, config_vm, __VA_ARGS__)

#define MINUTE_MS 60e3
#define DAY_MS    86400e3

/* Small enough that shares times mebibytes, summed over any host, fits in 64 bits. */
#define SHARES_MAX 1e6

const struct config_key config_keys[] = {
    {HOST("reserve", amount, host.reserve), .fallback = "10%", .most = 90},
    {HOST("budget", amount, host.budget), .fallback = "auto", .zero_word = "auto", .most = 100},
    {HOST("scope", scope, host.scope), .fallback = "global"},
    {HOST("soft_floors", flag, host.soft_floors), .fallback = "no"},
    {HOST("enforce", flag, enforce), .fallback = "yes"},
    {HOST("sample", sample, sample), .fallback = "auto"},
    {HOST("compress", compress, compress), .fallback = "auto"},
    {HOST("merge", flag, merge), .fallback = "no"},
    {HOST("swap_writes_per_day", size, host.write_limit_bytes), .fallback = "unlimited",
     .zero_word = "unlimited", .least = MIB, .most = 1024 * 1024 * GIB},
    {HOST("relief", program, relief), .fallback = "none", .zero_word = "none"},
    {HOST("relief_timeout", duration, relief_timeout_ms), .fallback = "5m", .least = 1000,
     .most = DAY_MS},
    {HOST("idle_tax", share, host.idle_tax), .fallback = "75%", .most = 99},
    {HOST("interval", duration, interval_ms), .fallback = "1s", .least = 100, .most = MINUTE_MS},
    {HOST("control_group", name, control_group), .fallback = "none", .zero_word = "none"},
    {HOST("recording_size", size, recording_bytes), .fallback = "128M", .zero_word = "none",
     .least = MIB, .most = 1024 * GIB},
    {HOST("metrics_listen", address, metrics_address), .fallback = "none", .zero_word = "none"},

    {CLOCK("policy", policy, clock.policy)},
    {CLOCK("window", duration, clock.window_ms), .least = 1000, .most = DAY_MS},
    {CLOCK("initial", count, clock.initial), .most = CLOCK_COUNT_LIMIT},
    {CLOCK("max_count", count, clock.max_count), .most = CLOCK_COUNT_LIMIT},
    {CLOCK("spread", frames, clock.spread_frames), .zero_word = "auto", .most = UINT32_MAX},

    {AGENT("calm_cpu", share, agent_calm_cpu), .fallback = "0.5%", .least = 0.1, .most = 100},
    {AGENT("busy_cpu", share, agent_busy_cpu), .fallback = "10%", .least = 0.1, .most = 100},

    {GROUP("shares", count, shares), .fallback = "1000", .least = 1, .most = SHARES_MAX},
    {GROUP("min", amount, min), .fallback = "0", .most = 100},
    {GROUP("max", amount, max), .fallback = "none", .zero_word = "none", .most = 100},

    {VM("min", amount, policy.min), .fallback = "25%", .most = 100},
    {VM("shares", count, policy.shares), .fallback = "1000", .least = 1, .most = SHARES_MAX},
    {VM("slowdown", share, policy.slowdown), .fallback = "2%", .least = 0.1, .most = 100},
    {VM("group", name, group), .fallback = "none", .zero_word = "none"},
    {VM("manage", flag, policy.manage), .fallback = "yes"},
    {VM("balloon", permission, balloon), .fallback = "auto"},
    {VM("cap_cache", flag, policy.cap_cache), .fallback = "yes"},
    {VM("swap", flag, policy.swap), .fallback = "yes"},
    {VM("suspend", permission, suspend), .fallback = "auto"},
    {VM("suspend_leased", flag, suspend_leased), .fallback = "no"},
    {VM("max_pause", duration, policy.max_pause_ms), .fallback = "2m", .least = 1000,
     .most = DAY_MS},
    {VM("set_clock", flag, set_clock), .fallback = "yes"},
    {VM("relief", flag, relief), .fallback = "yes"},
};
const size_t config_key_count = COUNT_OF(config_keys);
G_STATIC_ASSERT(COUNT_OF(config_keys) <= CONFIG_KEYS_MOST);

const struct config_key *config_key_find(enum config_section_type section, const char *name)
{
    g_autofree char *plain = g_strdelimit(g_ascii_strdown(name, -1), "- ", '_');
    for (size_t i = 0; i < config_key_count; i++) {
        if (config_keys[i].section == section && strcmp(config_keys[i].name, plain) == 0)
            return &config_keys[i];
    }
    return NULL;
}

const struct config_key *config_key_find_in(enum config_section_type section, const char *name)
{
    const struct config_key *key = config_key_find(section, name);
    if (key || section != CONFIG_GROUP)
        return key;
    g_autofree char *plain = g_strdelimit(g_ascii_strdown(name, -1), "- ", '_');
    size_t skip = g_str_has_prefix(plain, CONFIG_MEMBER_PREFIX) ? strlen(CONFIG_MEMBER_PREFIX) : 0;
    return g_str_equal(plain + skip, "group") ? NULL : config_key_find(CONFIG_VM, plain + skip);
}

char *config_key_hint(enum config_section_type section, const char *name)
{
    g_autoptr(GPtrArray) names = g_ptr_array_new_null_terminated(1, g_free, TRUE);
    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        g_autofree char *spelled =
            g_strconcat(key->section == section ? "" : CONFIG_MEMBER_PREFIX, key->name, NULL);
        if (config_key_find_in(section, spelled) == key)
            g_ptr_array_add(names, g_steal_pointer(&spelled));
    }
    return config_hint(name, (const char *const *)names->pdata);
}

bool config_key_is_plain(const struct config_key *key, const char *text, GError **error)
{
    static const char digits[] = "0123456789";
    size_t whole = strspn(text, digits);
    bool grouped = whole >= 1 && whole <= 3 && *text != '0' && text[whole] == '.' &&
                   strspn(text + whole + 1, digits) == 3;
    if (!grouped || strchr(text, '%') || key->type == &config_type_name ||
        key->type == &config_type_address || key->type == &config_type_program)
        return true;
    return util_fail(error,
                     "%s: the point in \"%s\" is a decimal point; for thousands write %.*s%s, and "
                     "for a fraction a smaller unit",
                     key->name, text, (int)whole, text, text + whole + 1);
}

static bool is_zero_word(const struct config_key *key, const union config_value *value)
{
    static const unsigned char zero[sizeof(*value)];
    return key->zero_word && memcmp((const unsigned char *)value, zero, key->type->size) == 0;
}

/* With its key and quotes, a value that is printed must fit inih's line of 200 bytes again. */
#define MOST_VALUE_BYTES 160

bool config_key_parse(const struct config_key *key, const char *text, union config_value *value,
                      GError **error)
{
    memset(value, 0, sizeof(*value));
    if (key->zero_word && g_ascii_strcasecmp(text, key->zero_word) == 0)
        return true;

    g_autoptr(GError) why = NULL;
    if (!*text)
        util_fail(&why, "the value is missing");
    else if (strlen(text) > MOST_VALUE_BYTES)
        util_fail(&why, "the value is longer than %d bytes", MOST_VALUE_BYTES);
    else if (key->type->parse(key, text, value, &why) && is_zero_word(key, value))
        util_fail(&why, "it must be more than 0");
    if (!why)
        return true;
    if (key->zero_word)
        return util_fail(error, "%s: %s (or write \"%s\")", key->name, why->message,
                         key->zero_word);
    return util_fail(error, "%s: %s", key->name, why->message);
}

char *config_key_to_text(const struct config_key *key, union config_value value)
{
    return is_zero_word(key, &value) ? g_strdup(key->zero_word) : key->type->to_text(value);
}

json_t *config_key_to_json(const struct config_key *key, union config_value value)
{
    return is_zero_word(key, &value) ? json_null() : key->type->to_json(value);
}

union config_value config_key_get(const struct config_key *key, const void *record)
{
    union config_value value;
    memset(&value, 0, sizeof(value));
    memcpy(&value, (const char *)record + key->offset, key->type->size);
    return value;
}

void config_key_set(const struct config_key *key, void *record, union config_value value)
{
    memcpy((char *)record + key->offset, &value, key->type->size);
}

char *config_hint(const char *word, const char *const *choices)
{
    g_autofree char *lower = g_ascii_strdown(word, -1);
    const char *nearest = text_nearest(lower, choices);
    if (nearest)
        return g_strdup_printf("did you mean \"%s\"?", nearest);
    g_autofree char *list = g_strjoinv(", ", (char **)choices);
    return g_strdup_printf("the choices are %s", list);
}
