#include "host/util/quantity.h"

#include "host/util/error.h"
#include "src/units.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* Percentages are counted in millionths of the whole, so that they print as they were written. */
#define PPM_PER_PERCENT 10000
#define PPM_PER_WHOLE   1000000

#define SECOND_MS ((uint64_t)1000)
#define MINUTE_MS (60 * SECOND_MS)
#define HOUR_MS   (60 * MINUTE_MS)
#define DAY_MS    (24 * HOUR_MS)

struct unit {
    uint64_t factor;
    const char *names[6]; /* the first is printed */
};

struct quantity {
    const char *noun;
    const char *examples;
    const struct unit *units; /* largest first, down to a factor of 1 if they are printed */
    size_t unit_count;
    bool adds_up; /* as in "1m30s" */
};

static const struct unit size_units[] = {
    {GIB << 30, {"E", "EiB", "EB", "Ei"}}, {GIB << 20, {"P", "PiB", "PB", "Pi"}},
    {GIB << 10, {"T", "TiB", "TB", "Ti"}}, {GIB, {"G", "GiB", "GB", "Gi"}},
    {MIB, {"M", "MiB", "MB", "Mi"}},       {KIB, {"K", "KiB", "KB", "Ki"}},
    {1, {"B", "byte", "bytes"}},
};
static const struct unit duration_units[] = {
    {DAY_MS, {"d", "day", "days"}},
    {HOUR_MS, {"h", "hr", "hrs", "hour", "hours"}},
    {MINUTE_MS, {"m", "min", "mins", "minute", "minutes"}},
    {SECOND_MS, {"s", "sec", "secs", "second", "seconds"}},
    {1, {"ms", "msec", "millisecond", "milliseconds"}},
};
static const struct unit percent_units[] = {{PPM_PER_PERCENT, {"%"}}};

static const struct quantity sizes = {"size", "512M or 1.5G", size_units, COUNT_OF(size_units),
                                      false};
static const struct quantity durations = {"duration", "500ms, 30s or 2m", duration_units,
                                          COUNT_OF(duration_units), true};
static const struct quantity percents = {"percentage", "10% or 0.5%", percent_units,
                                         COUNT_OF(percent_units), false};

G_GNUC_PRINTF(1, 2) static struct short_text format_short(const char *format, ...)
{
    struct short_text text;
    va_list args;
    va_start(args, format);
    g_vsnprintf(text.s, sizeof(text.s), format, args);
    va_end(args);
    return text;
}

/* With one decimal where it is not 0 and the value is under `whole_from`. */
static struct short_text format_rounded(double value, unsigned whole_from, const char *unit)
{
    uint64_t tenths = (uint64_t)(value * 10 + 0.5);
    if (tenths % 10 == 0 || tenths / 10 >= whole_from)
        return format_short("%" PRIu64 "%s", (uint64_t)(value + 0.5), unit);
    return format_short("%" PRIu64 ".%" PRIu64 "%s", tenths / 10, tenths % 10, unit);
}

static const struct unit *largest_unit(const struct quantity *quantity, uint64_t value)
{
    const struct unit *unit = quantity->units;
    while (unit->factor > max_u64(value, 1))
        unit++;
    return unit;
}

struct short_text size_text(uint64_t bytes)
{
    if (bytes == 0)
        return format_short("0");
    const struct unit *unit = largest_unit(&sizes, bytes);
    if ((double)bytes / (double)unit->factor >= 1023.5)
        unit--;
    double value = (double)bytes / (double)unit->factor;
    /* A tenth of a small number of gigabytes can be all that parts need from capacity. */
    if (unit->factor >= GIB && value >= 1 && value < 10)
        return format_short("%.3g%s", value, unit->names[0]);
    return format_rounded(value, 100, unit->names[0]);
}

struct short_text duration_text(uint64_t ms)
{
    if (ms > 0 && ms < SECOND_MS)
        return format_short("%" PRIu64 "ms", ms);
    if (ms < MINUTE_MS)
        return format_rounded((double)ms / SECOND_MS, 10, "s");

    const struct unit *unit = largest_unit(&durations, ms);
    uint64_t rest = ms % unit->factor / unit[1].factor;
    if (rest == 0)
        return format_short("%" PRIu64 "%s", ms / unit->factor, unit->names[0]);
    return format_short("%" PRIu64 "%s%" PRIu64 "%s", ms / unit->factor, unit->names[0], rest,
                        unit[1].names[0]);
}

struct short_text percent_text(double share)
{
    return format_rounded(share > 0 ? MIN(share, 1) * 100 : 0, 10, "%");
}

static struct short_text format_exact(const struct quantity *quantity, uint64_t value)
{
    if (value == 0)
        return format_short("0");
    const struct unit *unit = quantity->units;
    while (value % unit->factor != 0)
        unit++;
    return format_short("%" PRIu64 "%s", value / unit->factor, unit->names[0]);
}

struct short_text size_text_or_nothing(uint64_t bytes)
{
    return bytes ? size_text(bytes) : format_short("nothing");
}

struct short_text size_text_exact(uint64_t bytes)
{
    return format_exact(&sizes, bytes);
}

struct short_text duration_text_exact(uint64_t ms)
{
    return format_exact(&durations, ms);
}

struct short_text percent_text_exact(double share)
{
    char digits[G_ASCII_DTOSTR_BUF_SIZE];
    return format_short("%s%%", g_ascii_formatd(digits, sizeof(digits), "%.7g", share * 100));
}

static const struct unit *find_unit(const struct quantity *quantity, const char *name)
{
    for (size_t i = 0; i < quantity->unit_count; i++) {
        for (const char *const *known = quantity->units[i].names; *known; known++) {
            if (g_ascii_strcasecmp(name, *known) == 0)
                return &quantity->units[i];
        }
    }
    return NULL;
}

/* Adds one "NUMBER UNIT" to `total` and moves past it. Returns what is wrong with it, or NULL. */
static const char *add_term(const struct quantity *quantity, const char **cursor, uint64_t *total)
{
    static const char digits[] = "0123456789";
    const char *start = *cursor;
    const char *point = start + strspn(start, digits);
    const char *end = *point == '.' ? point + 1 + strspn(point + 1, digits) : point;
    if (*start == '-')
        return "it is negative";
    if (point == start && end <= point + 1)
        return "it needs a number";
    if (*end == ',')
        return "a comma is ambiguous (decimals take a point, thousands take nothing)";

    g_autofree char *decimals = g_strndup(point, (size_t)(end - point));
    double fraction = g_ascii_strtod(decimals, NULL);
    uint64_t whole = point == start ? 0 : g_ascii_strtoull(start, NULL, 10);

    *cursor = end + strcspn(end, digits);
    g_autofree char *name = g_strstrip(g_strndup(end, (size_t)(*cursor - end)));
    if (!*name)
        return whole == 0 && fraction == 0 && !**cursor ? NULL : "the number needs a unit";
    const struct unit *unit = find_unit(quantity, name);
    if (!unit)
        return "the unit is unknown";

    uint64_t part = (uint64_t)(fraction * (double)unit->factor + 0.5);
    if (__builtin_mul_overflow(whole, unit->factor, &whole) ||
        __builtin_add_overflow(whole, part, &whole) ||
        __builtin_add_overflow(*total, whole, total) || *total > INT64_MAX)
        return "it is too large";
    return NULL;
}

static bool parse(const struct quantity *quantity, const char *text, uint64_t *value,
                  GError **error)
{
    const char *cursor = text + strspn(text, " \t+");
    const char *problem = NULL;
    uint64_t total = 0;
    do
        problem = add_term(quantity, &cursor, &total);
    while (!problem && *cursor && quantity->adds_up);

    if (!problem && *cursor)
        problem = "something follows the unit";
    if (problem)
        return util_fail(error, "\"%s\" is not a %s: %s; write it like %s", text, quantity->noun,
                         problem, quantity->examples);
    *value = total;
    return true;
}

bool size_parse(const char *text, uint64_t *bytes, GError **error)
{
    return parse(&sizes, text, bytes, error);
}

bool duration_parse(const char *text, uint64_t *ms, GError **error)
{
    return parse(&durations, text, ms, error);
}

bool percent_parse(const char *text, double *share, GError **error)
{
    uint64_t ppm = 0;
    if (!parse(&percents, text, &ppm, error))
        return false;
    if (ppm > PPM_PER_WHOLE)
        return util_fail(error, "\"%s\" is more than 100%%", text);
    *share = (double)ppm / PPM_PER_WHOLE;
    return true;
}
