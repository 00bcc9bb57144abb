#include "host/recording/reader.h"

#include "host/recording/columns.h"
#include "host/recording/source.h"
#include "host/util/error.h"
#include "host/util/paths.h"

#include <unistd.h>

#define MOST_ENTRIES 100000

/* The year 9000: later times cannot be printed. */
#define MOST_WALL_MS INT64_C(221845392000000)

struct reader {
    char *path;
    struct source *source;
    GString *frame;
    size_t at;
    bool bad; /* nothing can be read before the next header */
    unsigned damage;

    json_t *header;
    GArray *columns[RECORD_KINDS];
    bool first; /* the next round is the first of its part */
    char *run;  /* of the last round handed over; NULL before the first, and after damage to one */
    json_int_t number; /* of the round that would follow it */
    uint64_t last_ms;
    bool any;
    bool regrouped; /* since the last round that was handed over */
    struct reader_round round;

    GHashTable *parts; /* for each that has been met, how many of its items have been read */
    uint64_t *items_read;
    uint64_t item; /* in this part */
    const char *part_run;
    json_int_t part_round; /* the number of its next round, in that run */

    bool feeds_planner;
    void (*listen)(void *data, json_t *entry);
    void *listener;
};

static void spoil(struct reader *reader)
{
    reader->damage += !reader->bad;
    reader->bad = true;
}

static uint8_t take_byte(struct reader *reader)
{
    if (reader->at >= reader->frame->len)
        spoil(reader);
    return reader->bad ? 0 : (uint8_t)reader->frame->str[reader->at++];
}

static uint64_t take_number(struct reader *reader)
{
    uint64_t number = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint8_t byte = take_byte(reader);
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
    spoil(reader);
    return 0;
}

/* Signed, in two's complement. */
static uint64_t take_change(struct reader *reader)
{
    uint64_t number = take_number(reader);
    return number & 1 ? ~(number >> 1) : number >> 1;
}

/* Points into the frame. */
static const char *take_string(struct reader *reader)
{
    const char *text = reader->frame->str + reader->at;
    while (take_byte(reader))
        ;
    return text;
}

static uint64_t take_value(struct reader *reader, enum record_type type, bool scaled, uint64_t old)
{
    if (record_is_integer(type))
        return old + take_change(reader) * (scaled ? RECORD_SCALE : 1);
    if (type != RECORD_REAL)
        return take_number(reader);
    uint64_t bits = 0;
    for (unsigned shift = 0; shift < 64; shift += 8)
        bits |= (uint64_t)take_byte(reader) << shift;
    return bits;
}

static bool takes_state(const struct reader *reader)
{
    return reader->feeds_planner && reader->round.same_planner;
}

static void take_list(struct reader *reader, const GArray *columns, struct record_entry *entry,
                      bool to_planner)
{
    for (uint64_t tag, listed = 0; (tag = take_number(reader));) {
        if (tag < 2 || tag >> 1 > columns->len - listed) {
            spoil(reader);
            return;
        }
        listed += tag >> 1;
        const struct column *column = &g_array_index(columns, struct column, listed - 1);
        const struct record_field *field = column->field;
        uint64_t value = take_value(reader, column->type, tag & 1,
                                    field ? record_get(field, &entry->written) : 0);
        if (!field)
            continue;
        value = column_translate(column, value);
        record_set(field, &entry->written, value);
        if (to_planner && (field->role == RECORD_GIVEN || takes_state(reader)))
            record_set(field, &entry->planner, value);
    }
}

static void take_pass(struct reader *reader, bool from_zero, bool to_planner)
{
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++) {
        for (guint i = 0; i < reader->round.rosters[kind]->len; i++) {
            struct record_entry *entry = reader_entry(&reader->round, kind, i);
            if (from_zero)
                memset(&entry->written, 0, sizeof(entry->written));
            if (from_zero && to_planner)
                memset(&entry->planner, 0, sizeof(entry->planner));
            take_list(reader, reader->columns[kind], entry, to_planner);
        }
    }
}

static void take_roster(struct reader *reader, enum record_kind kind)
{
    uint64_t tag = take_number(reader);
    if (tag > MOST_ENTRIES || (!tag && reader->first))
        spoil(reader);
    if (!tag || reader->bad)
        return;

    g_autofree const char **names = g_new(const char *, tag);
    for (size_t i = 0; i < tag - 1; i++)
        names[i] = take_string(reader);
    record_roster_set(reader->round.rosters[kind], names, tag - 1);
    reader->regrouped = true;
}

static void take_identities(struct reader *reader)
{
    const GPtrArray *vms = reader->round.rosters[RECORD_VM];

    for (guint i = 0; reader->first && i < vms->len; i++)
        record_entry_identify(vms->pdata[i], NULL, NULL);
    for (uint64_t place; reader->round.has_log && (place = take_number(reader));) {
        g_autoptr(GPtrArray) tags = g_ptr_array_new_null_terminated(1, NULL, TRUE);
        const char *uuid = take_string(reader);
        for (uint64_t count = take_number(reader); count && !reader->bad; count--)
            g_ptr_array_add(tags, (char *)take_string(reader));
        if (place > vms->len)
            spoil(reader);
        else
            record_entry_identify(vms->pdata[place - 1], *uuid ? uuid : NULL,
                                  (const char *const *)tags->pdata);
        reader->regrouped = true;
    }
}

static bool is_time(int64_t wall_ms)
{
    return wall_ms >= 0 && wall_ms < MOST_WALL_MS;
}

/* What the planner indexes or divides by, and takes on trust. */
static bool makes_sense(const struct reader_round *round)
{
    uint64_t window_ms = reader_entry(round, RECORD_HOST, 0)->written.host.policy.window_ms;
    for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++) {
        const struct plan_vm *vm = &reader_entry(round, RECORD_VM, i)->written.vm;
        if (vm->facts.home > MOST_NODES ||
            vm->group >= (int32_t)round->rosters[RECORD_GROUP]->len ||
            vm->facts.use.age_count > USE_AGES)
            return false;
    }
    return window_ms > 0 && window_ms <= UINT32_MAX && is_time(round->wall_ms);
}

static const char *header_string(const struct reader *reader, const char *key)
{
    const char *text = json_string_value(json_object_get(reader->header, key));
    return text ? text : "";
}

static json_int_t header_number(const struct reader *reader, const char *key)
{
    json_int_t number = json_integer_value(json_object_get(reader->header, key));
    return CLAMP(number, 0, INT64_MAX / 2);
}

/* Counts an item that has been read whole. False if an earlier copy of its part had it. */
static bool count_item(struct reader *reader)
{
    if (++reader->item <= *reader->items_read)
        return false;
    *reader->items_read = reader->item;
    return true;
}

static void take_passes(struct reader *reader)
{
    struct reader_round *round = &reader->round;

    if (reader->first) {
        round->now_ms = 0;
        round->wall_ms = 0;
    }
    round->now_ms += take_change(reader);
    round->wall_ms = (int64_t)((uint64_t)round->wall_ms + take_change(reader));
    take_roster(reader, RECORD_GROUP);
    take_roster(reader, RECORD_VM);
    take_identities(reader);
    /* A planner that has come this far keeps its own memory, which may be another policy's. */
    if (reader->first)
        take_pass(reader, true, !round->follows);
    take_pass(reader, false, true);
    take_pass(reader, false, false);
    reader->first = false;
}

/* True if it is one to hand over. */
static bool take_round(struct reader *reader)
{
    struct reader_round *round = &reader->round;

    round->follows =
        reader->part_round++ == reader->number && g_strcmp0(reader->run, reader->part_run) == 0;
    take_passes(reader);
    if (!makes_sense(round))
        spoil(reader);
    if (reader->bad) {
        g_clear_pointer(&reader->run, g_free);
        return false;
    }
    round->repeated = !count_item(reader);
    if (round->repeated && !reader->feeds_planner)
        return false;

    if (!round->follows) {
        g_free(reader->run);
        reader->run = g_strdup(reader->part_run);
    }
    round->step_ms = round->follows ? round->now_ms - reader->last_ms : 0;
    round->regrouped = reader->regrouped;
    reader->regrouped = false;
    reader->number = reader->part_round;
    reader->last_ms = round->now_ms;
    return true;
}

static void take_log_entry(struct reader *reader)
{
    const char *text = take_string(reader);
    if (reader->bad || !count_item(reader) || !reader->listen)
        return;

    g_autoptr(json_t) entry = json_loads(text, 0, NULL);
    if (json_is_object(entry) && is_time(json_integer_value(json_object_get(entry, "time_ms"))))
        reader->listen(reader->listener, entry);
}

/* True if it was a round to hand over. */
static bool take_item(struct reader *reader)
{
    uint8_t mark = reader->round.has_log ? take_byte(reader) : RECORD_ROUND_MARK;

    if (mark == RECORD_ROUND_MARK)
        return take_round(reader);
    if (mark == RECORD_LOG_MARK)
        take_log_entry(reader);
    else
        spoil(reader);
    return false;
}

static bool take_columns(struct reader *reader)
{
    const json_t *tables = json_object_get(reader->header, "fields");
    struct reader_round *round = &reader->round;
    bool valid = true;

    round->same_planner = g_str_equal(round->release, PACKAGE_VERSION);
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++) {
        const struct record_table *table = &record_tables[kind];
        valid &= columns_match(reader->columns[kind], table, json_object_get(tables, table->name));
        round->same_planner &= columns_complete(reader->columns[kind], table);
    }
    round->has_slowdown = columns_have(reader->columns[RECORD_VM], RECORD_MEASURE);
    if (!takes_state(reader))
        for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
            columns_drop_state(reader->columns[kind]);
    return valid;
}

static void begin_part(struct reader *reader)
{
    reader->part_run = header_string(reader, "run");
    reader->part_round = header_number(reader, "round");
    reader->item = 0;
    reader->first = true;
    reader->bad = false;
    reader->at = reader->frame->len;

    g_autofree char *key = g_strdup_printf("%s %lld %lld", reader->part_run, reader->part_round,
                                           header_number(reader, "part"));
    reader->items_read = g_hash_table_lookup(reader->parts, key);
    if (!reader->items_read) {
        reader->items_read = g_new0(uint64_t, 1);
        g_hash_table_insert(reader->parts, g_steal_pointer(&key), reader->items_read);
    }
}

static bool take_header(struct reader *reader, GError **error)
{
    json_decref(reader->header);
    reader->header = json_loadb(reader->frame->str, reader->frame->len, 0, NULL);
    json_int_t version = header_number(reader, "version");
    bool valid = g_str_equal(header_string(reader, "format"), RECORD_FORMAT) && version > 0;
    if (valid && version > RECORD_VERSION)
        return util_fail(error, "%s has format version %lld; read it with Ballast %s or later",
                         reader->path, version, header_string(reader, "release"));

    reader->round.release = header_string(reader, "release");
    reader->round.hostname = header_string(reader, "hostname");
    reader->round.dry_run = json_is_true(json_object_get(reader->header, "dry_run"));
    reader->round.has_log = version >= RECORD_VERSION_WITH_LOG;
    begin_part(reader);
    if (!take_columns(reader) || !valid)
        spoil(reader);
    return true;
}

/* False at the end, or on an error. */
static bool take_frame(struct reader *reader, GError **error)
{
    bool skipped = false;
    bool more = source_next(reader->source, reader->frame, &skipped);

    if (skipped)
        spoil(reader);
    if (!more) {
        reader->bad = true;
        return !reader->any &&
               util_fail(error,
                         reader->damage ? "%s is not a recording of ballastd, or is damaged"
                                        : "%s holds no recorded round",
                         reader->path);
    }
    reader->at = 1;
    if (reader->frame->str[0] == RECORD_HEADER_MARK)
        return take_header(reader, error);
    if (reader->frame->str[0] != RECORD_BATCH_MARK || !reader->header)
        spoil(reader);
    return true;
}

const struct reader_round *reader_next(struct reader *reader, GError **error)
{
    do {
        while (reader->bad || reader->at >= reader->frame->len)
            if (!take_frame(reader, error))
                return NULL;
    } while (!take_item(reader));
    reader->any = true;
    return &reader->round;
}

void reader_rewind(struct reader *reader)
{
    source_rewind(reader->source);
    g_string_truncate(reader->frame, 0);
    g_clear_pointer(&reader->header, json_decref);
    g_clear_pointer(&reader->run, g_free);
    g_hash_table_remove_all(reader->parts);
    reader->bad = false;
    reader->damage = 0;
    reader->feeds_planner = false;
    reader->listen = NULL;
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
        g_ptr_array_set_size(reader->round.rosters[kind], 0);
    record_roster_set(reader->round.rosters[RECORD_HOST], (const char *[]){"host"}, 1);
}

void reader_listen(struct reader *reader, void (*listen)(void *data, json_t *entry), void *data)
{
    reader->listen = listen;
    reader->listener = data;
}

void reader_feed_planner(struct reader *reader)
{
    reader->feeds_planner = true;
}

static char *default_folder(GError **error)
{
    g_autofree char *real = paths_recording_dir(false);
    g_autofree char *dry = paths_recording_dir(true);

    if (g_file_test(real, G_FILE_TEST_EXISTS))
        return g_steal_pointer(&real);
    if (g_file_test(dry, G_FILE_TEST_EXISTS))
        util_fail(error, "there is no %s; add --dry-run to read the dry run's recording", real);
    else
        util_fail(error, "there is no %s; %s", real,
                  geteuid() ? "to read the recording of root's ballastd, be root"
                            : "ballastd keeps one unless recording_size is none");
    return NULL;
}

struct reader *reader_open(const char *path, GError **error)
{
    g_autofree char *chosen = path ? g_strdup(path) : default_folder(error);
    struct source *source = chosen ? source_open(chosen, error) : NULL;
    if (!source)
        return NULL;

    struct reader *reader = g_new0(struct reader, 1);
    reader->path = g_steal_pointer(&chosen);
    reader->source = source;
    reader->frame = g_string_new(NULL);
    reader->parts = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++) {
        reader->columns[kind] = g_array_new(FALSE, FALSE, sizeof(struct column));
        reader->round.rosters[kind] = record_roster_new();
    }
    reader_rewind(reader);
    return reader;
}

void reader_free(struct reader *reader)
{
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++) {
        g_array_unref(reader->columns[kind]);
        g_ptr_array_unref(reader->round.rosters[kind]);
    }
    json_decref(reader->header);
    g_string_free(reader->frame, TRUE);
    g_hash_table_unref(reader->parts);
    source_free(reader->source);
    g_free(reader->run);
    g_free(reader->path);
    g_free(reader);
}

unsigned reader_damage(const struct reader *reader)
{
    return reader->damage;
}

bool reader_reads(const struct reader *reader, const char *path)
{
    return source_has_file(reader->source, path);
}
