/* How each type of value is read and printed. */
#include "host/config/keys.h"

#include "host/util/address.h"
#include "host/util/error.h"
#include "host/util/quantity.h"
#include "host/util/text.h"

#include <inttypes.h>
#include <string.h>

static bool parse_choice(const char *text, const char *const *choices, int *index, GError **error)
{
    g_autofree char *plain = g_strdelimit(g_ascii_strdown(text, -1), "_ ", '-');
    for (*index = 0; choices[*index]; ++*index) {
        if (strcmp(plain, choices[*index]) == 0)
            return true;
    }
    g_autofree char *hint = config_hint(plain, choices);
    return util_fail(error, "\"%s\" is unknown; %s", text, hint);
}

static bool flag_parse(G_GNUC_UNUSED const struct config_key *key, const char *text,
                       union config_value *value, GError **error)
{
    static const char *const pairs[] = {"yes", "no", "true", "false", "on", "off",
                                        "y",   "n",  "1",    "0",     NULL};
    int index = 0;
    if (!parse_choice(text, pairs, &index, NULL))
        return util_fail(error, "\"%s\" is neither yes nor no", text);
    value->flag = index % 2 == 0;
    return true;
}

static char *flag_to_text(union config_value value)
{
    return g_strdup(value.flag ? "yes" : "no");
}

static json_t *flag_to_json(union config_value value)
{
    return json_boolean(value.flag);
}

static bool frames_parse(const struct config_key *key, const char *text, union config_value *value,
                         GError **error)
{
    guint64 number = 0;
    if (!g_ascii_string_to_unsigned(text + (*text == '+'), 10, (guint64)key->least,
                                    (guint64)key->most, &number, NULL))
        return util_fail(error, "\"%s\" is not a whole number from %.0f to %.0f, in plain digits",
                         text, key->least, key->most);
    value->number = number;
    return true;
}

static char *frames_to_text(union config_value value)
{
    return g_strdup_printf("%" PRIu64, value.number);
}

static json_t *number_to_json(union config_value value)
{
    return json_integer((json_int_t)value.number);
}

static bool count_parse(const struct config_key *key, const char *text, union config_value *value,
                        GError **error)
{
    union config_value wide = {.number = 0};
    if (!frames_parse(key, text, &wide, error))
        return false;
    value->count = (uint32_t)wide.number;
    return true;
}

static char *count_to_text(union config_value value)
{
    return g_strdup_printf("%" PRIu32, value.count);
}

static json_t *count_to_json(union config_value value)
{
    return json_integer(value.count);
}

static bool time_parse(const struct config_key *key, const char *text, union config_value *value,
                       GError **error)
{
    if (!duration_parse(text, &value->number, error))
        return false;
    if ((double)value->number < key->least || (double)value->number > key->most)
        return util_fail(error, "\"%s\" is not between %s and %s", text,
                         duration_text((uint64_t)key->least).s,
                         duration_text((uint64_t)key->most).s);
    return true;
}

static char *time_to_text(union config_value value)
{
    return g_strdup(duration_text_exact(value.number).s);
}

static bool bytes_parse(const struct config_key *key, const char *text, union config_value *value,
                        GError **error)
{
    if (!size_parse(text, &value->number, error))
        return false;
    if ((double)value->number < key->least || (double)value->number > key->most)
        return util_fail(error, "\"%s\" is not between %s and %s", text,
                         size_text((uint64_t)key->least).s, size_text((uint64_t)key->most).s);
    return true;
}

static char *bytes_to_text(union config_value value)
{
    return g_strdup(size_text_exact(value.number).s);
}

static bool parse_bounded_percent(const struct config_key *key, const char *text, double *share,
                                  GError **error)
{
    if (!percent_parse(text, share, error))
        return false;
    if (*share < key->least / 100 || *share > key->most / 100)
        return util_fail(error, "\"%s\" is not between %s and %s", text,
                         percent_text(key->least / 100).s, percent_text(key->most / 100).s);
    return true;
}

static bool share_parse(const struct config_key *key, const char *text, union config_value *value,
                        GError **error)
{
    return parse_bounded_percent(key, text, &value->share, error);
}

static char *share_to_text(union config_value value)
{
    return g_strdup(percent_text_exact(value.share).s);
}

static json_t *share_to_json(union config_value value)
{
    return json_real(value.share);
}

static bool amount_parse(const struct config_key *key, const char *text, union config_value *value,
                         GError **error)
{
    if (strchr(text, '%'))
        return parse_bounded_percent(key, text, &value->amount.share, error);
    return size_parse(text, &value->amount.bytes, error);
}

static char *amount_to_text(union config_value value)
{
    if (value.amount.share > 0)
        return g_strdup(percent_text_exact(value.amount.share).s);
    return g_strdup(size_text_exact(value.amount.bytes).s);
}

static json_t *amount_to_json(union config_value value)
{
    if (value.amount.share > 0)
        return json_pack("{sf}", "share", value.amount.share);
    return json_pack("{sI}", "bytes", (json_int_t)value.amount.bytes);
}

static const char *const scopes[] = {
    [SCOPE_GLOBAL] = "global", [SCOPE_PER_VM] = "per-vm", [SCOPE_PER_GROUP] = "per-group", NULL};

const char *config_scope_name(enum scope scope)
{
    return scopes[scope];
}

/* Where "yes" and "no" are among the words, so is every other way to write them. */
static const char *flag_or(const char *text, const char *const *words)
{
    union config_value value = {.flag = false};
    if (!g_strv_contains(words, "yes") || !flag_parse(NULL, text, &value, NULL))
        return text;
    return value.flag ? "yes" : "no";
}

/* A type whose values are the places of its words in a list. */
#define CHOICE_TYPE(name, words)                                                                   \
    static bool name##_parse(G_GNUC_UNUSED const struct config_key *key, const char *text,         \
                             union config_value *value, GError **error)                            \
    {                                                                                              \
        return parse_choice(flag_or(text, words), words, (int *)&value->choice, error);            \
    }                                                                                              \
    static char *name##_to_text(union config_value value)                                          \
    {                                                                                              \
        return g_strdup((words)[value.choice]);                                                    \
    }                                                                                              \
    static json_t *name##_to_json(union config_value value)                                        \
    {                                                                                              \
        return json_string((words)[value.choice]);                                                 \
    }                                                                                              \
    const struct config_type config_type_##name = {sizeof(unsigned), name##_parse, name##_to_text, \
                                                   name##_to_json}

static const char *const samples[] = {
    [SAMPLE_BY_BOTH] = "auto", [SAMPLE_BY_AGENT] = "agent", [SAMPLE_BY_HOST] = "host", NULL};

static const char *const compress_modes[] = {
    [COMPRESS_AUTO] = "auto", [COMPRESS_YES] = "yes", [COMPRESS_NO] = "no", NULL};

CHOICE_TYPE(scope, scopes);
CHOICE_TYPE(sample, samples);
CHOICE_TYPE(compress, compress_modes);

static const char *const permissions[] = {
    [PERMISSION_AUTO] = "auto", [PERMISSION_YES] = "yes", [PERMISSION_NO] = "no", NULL};

static bool permission_parse(G_GNUC_UNUSED const struct config_key *key, const char *text,
                             union config_value *value, GError **error)
{
    return parse_choice(flag_or(text, permissions), permissions, (int *)&value->choice, error);
}

static char *permission_to_text(union config_value value)
{
    return g_strdup(permissions[value.choice]);
}

/* "yes" and "no" are JSON booleans, as for a flag. */
static json_t *permission_to_json(union config_value value)
{
    return value.choice == PERMISSION_AUTO ? json_string(permissions[PERMISSION_AUTO])
                                           : json_boolean(value.choice == PERMISSION_YES);
}

const struct config_type config_type_permission = {sizeof(enum permission), permission_parse,
                                                   permission_to_text, permission_to_json};

static bool policy_parse(G_GNUC_UNUSED const struct config_key *key, const char *text,
                         union config_value *value, GError **error)
{
    const char *usable[CLOCK_POLICIES + 1] = {NULL};
    size_t count = 0;
    for (enum clock_policy policy = 0; policy < CLOCK_POLICIES; policy++) {
        if (clock_policy_in_daemon(policy))
            usable[count++] = clock_policy_name(policy);
        else if (g_ascii_strcasecmp(text, clock_policy_name(policy)) == 0)
            return util_fail(error, "\"%s\" runs only in \"ballastctl trace\"", text);
    }
    int index = 0;
    return parse_choice(text, usable, &index, error) &&
           clock_policy_from_name(usable[index], &value->policy) == 0;
}

static char *policy_to_text(union config_value value)
{
    return g_strdup(clock_policy_name(value.policy));
}

static json_t *policy_to_json(union config_value value)
{
    return json_string(clock_policy_name(value.policy));
}

static bool name_parse(G_GNUC_UNUSED const struct config_key *key, const char *text,
                       union config_value *value, GError **error)
{
    g_autofree char *printable = text_printable(text);
    if (strcmp(printable, text) != 0 || strpbrk(text, "\"#;"))
        return util_fail(error,
                         "the name \"%s\" has a quote, \"#\", \";\" or an invisible "
                         "character in it",
                         text);
    value->name = text;
    return true;
}

static char *name_to_text(union config_value value)
{
    return g_strdup_printf("\"%s\"", value.name);
}

static json_t *name_to_json(union config_value value)
{
    return text_json(value.name);
}

static bool program_parse(const struct config_key *key, const char *text, union config_value *value,
                          GError **error)
{
    if (*text != '/')
        return util_fail(error, "\"%s\" is not the full path of a program", text);
    if (strchr(text, ' '))
        return util_fail(error,
                         "\"%s\" has a blank in it, but a program is run with no shell and "
                         "no arguments of its own; put those in a script",
                         text);
    return name_parse(key, text, value, error);
}

static bool listen_parse(G_GNUC_UNUSED const struct config_key *key, const char *text,
                         union config_value *value, GError **error)
{
    g_autoptr(GSocketAddress) address = address_parse(text, error);
    value->name = text;
    return address;
}

const struct config_type config_type_flag = {sizeof(bool), flag_parse, flag_to_text, flag_to_json};
const struct config_type config_type_count = {sizeof(uint32_t), count_parse, count_to_text,
                                              count_to_json};
const struct config_type config_type_frames = {sizeof(uint64_t), frames_parse, frames_to_text,
                                               number_to_json};
const struct config_type config_type_duration = {sizeof(uint64_t), time_parse, time_to_text,
                                                 number_to_json};
const struct config_type config_type_share = {sizeof(double), share_parse, share_to_text,
                                              share_to_json};
const struct config_type config_type_amount = {sizeof(struct amount), amount_parse, amount_to_text,
                                               amount_to_json};
const struct config_type config_type_policy = {sizeof(enum clock_policy), policy_parse,
                                               policy_to_text, policy_to_json};
const struct config_type config_type_name = {sizeof(const char *), name_parse, name_to_text,
                                             name_to_json};
const struct config_type config_type_size = {sizeof(uint64_t), bytes_parse, bytes_to_text,
                                             number_to_json};
const struct config_type config_type_address = {sizeof(const char *), listen_parse, name_to_text,
                                                name_to_json};
const struct config_type config_type_program = {sizeof(const char *), program_parse, name_to_text,
                                                name_to_json};
