#include "host/recording/recorder.h"

#include "host/recording/format.h"
#include "host/recording/store.h"
#include "host/util/text.h"

/* A batch ends early at about this size. */
#define BATCH_BYTES (64 * KIB)

/* A part is at most this fraction of the limit, and so is what is dropped at a time. */
#define PARTS 8

struct recorder {
    struct store *store;
    char *run; /* tells this recorder's rounds from those of others */
    bool dry_run;
    uint64_t round_count; /* before the present one */
    GPtrArray *rosters[RECORD_KINDS];
    char *trouble;

    uint64_t part_count;
    uint64_t part_bytes; /* before compression; 0 if the next item starts a part */
    bool part_has_round;
    uint64_t now_ms; /* the times last written */
    int64_t wall_ms;

    char *header; /* these wait for the store */
    GString *out;
    uint64_t out_since_ms; /* the time of its first round, or 0 */
    uint64_t limit_bytes;
};

static void put_number(GString *out, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        g_string_append_c(out, (char)(number | 0x80));
    g_string_append_c(out, (char)number);
}

static void put_change(GString *out, int64_t change)
{
    put_number(out, change < 0 ? ~((uint64_t)change << 1) : (uint64_t)change << 1);
}

static void put_string(GString *out, const char *text)
{
    g_string_append_len(out, text, (gssize)strlen(text) + 1);
}

static void put_field(GString *out, size_t gap, enum record_type type, uint64_t old, uint64_t value)
{
    int64_t change = (int64_t)(value - old);
    bool scaled = record_is_integer(type) && change % RECORD_SCALE == 0;
    uint64_t little_endian = GUINT64_TO_LE(value);

    put_number(out, gap << 1 | scaled);
    if (record_is_integer(type))
        put_change(out, scaled ? change / RECORD_SCALE : change);
    else if (type == RECORD_REAL)
        g_string_append_len(out, (const char *)&little_endian, sizeof(little_endian));
    else
        put_number(out, value);
}

/* Lists the fields of at least this role in which `now` differs from `known`. */
static void put_list(GString *out, enum record_kind kind, enum record_role role,
                     const union record_subject *now, const union record_subject *known,
                     union record_subject *written)
{
    const struct record_table *table = &record_tables[kind];
    size_t listed = 0;

    for (size_t i = 0; i < table->count; i++) {
        const struct record_field *field = &table->fields[i];
        if (field->role < role)
            continue;
        uint64_t value = record_get(field, now);
        if (value == record_get(field, known))
            continue;
        put_field(out, i + 1 - listed, field->type, record_get(field, written), value);
        record_set(field, written, value);
        listed = i + 1;
    }
    put_number(out, 0);
}

static json_t *field_json(const struct record_field *field)
{
    json_t *object =
        json_pack("{s:s, s:s}", "name", field->name, "type", record_type_names[field->type]);
    if (field->value_name) {
        json_t *values = json_array();
        for (unsigned value = 0; field->value_name(value); value++)
            json_array_append_new(values, json_string(field->value_name(value)));
        json_object_set_new(object, "values", values);
    }
    return object;
}

static char *header_text(const struct recorder *recorder)
{
    json_t *tables = json_object();
    for (const struct record_table *table = record_tables; table < record_tables + RECORD_KINDS;
         table++) {
        json_t *fields = json_array();
        for (size_t i = 0; i < table->count; i++)
            json_array_append_new(fields, field_json(&table->fields[i]));
        json_object_set_new(tables, table->name, fields);
    }
    g_autoptr(json_t) header =
        json_pack("{s:s, s:i, s:s, s:o, s:b, s:s, s:I, s:I, s:o}", "format", RECORD_FORMAT,
                  "version", RECORD_VERSION, "release", PACKAGE_VERSION, "hostname",
                  text_json(g_get_host_name()), "dry_run", recorder->dry_run, "run", recorder->run,
                  "part", (json_int_t)recorder->part_count, "round",
                  (json_int_t)recorder->round_count + 1, "fields", tables);
    g_autofree char *text = json_dumps(header, JSON_COMPACT);
    return g_strconcat(text, "\n", NULL);
}

static void put_roster(GString *out, GPtrArray *roster, const char *const *names, size_t count,
                       bool always)
{
    bool same = !always && count == roster->len;
    for (size_t i = 0; same && i < count; i++)
        same = g_str_equal(names[i], ((struct record_entry *)roster->pdata[i])->name);

    put_number(out, same ? 0 : count + 1);
    if (same)
        return;
    record_roster_set(roster, names, count);
    for (size_t i = 0; i < count; i++)
        put_string(out, names[i]);
}

static void put_rosters(struct recorder *recorder, const struct plan *plan,
                        const struct recorder_vm *vms, bool always)
{
    g_autofree const char **names = g_new(const char *, plan->vm_count + plan->group_count + 1);
    const char **groups = names + plan->vm_count;

    for (size_t i = 0; i < plan->group_count; i++)
        groups[i] = "";
    for (size_t i = 0; i < plan->vm_count; i++) {
        names[i] = vms[i].name;
        if (plan->vms[i]->group >= 0)
            groups[plan->vms[i]->group] = vms[i].group;
    }
    put_roster(recorder->out, recorder->rosters[RECORD_GROUP], groups, plan->group_count, always);
    put_roster(recorder->out, recorder->rosters[RECORD_VM], names, plan->vm_count, always);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
}

static void put_identities(GString *out, GPtrArray *roster, const struct recorder_vm *vms,
                           bool always)
{
    static const char *const no_tags[] = {NULL};

    for (guint i = 0; i < roster->len; i++) {
        struct record_entry *entry = roster->pdata[i];
        const char *uuid = vms[i].uuid ? vms[i].uuid : "";
        const char *const *tags = vms[i].tags ? vms[i].tags : no_tags;
        if (!always && g_strcmp0(entry->uuid, uuid) == 0 &&
            g_strv_equal((const char *const *)entry->tags, tags))
            continue;
        record_entry_identify(entry, uuid, tags);
        put_number(out, i + 1);
        put_string(out, uuid);
        put_number(out, g_strv_length(entry->tags));
        for (; *tags; tags++)
            put_string(out, *tags);
    }
    put_number(out, 0);
}

static void look_at(const struct plan *plan, const struct recorder_vm *vms, enum record_kind kind,
                    size_t index, union record_subject *subject)
{
    if (kind == RECORD_HOST) {
        subject->host = *plan;
    } else if (kind == RECORD_GROUP) {
        subject->group = plan->groups[index];
    } else {
        subject->vm = *plan->vms[index];
        subject->spared = vms[index].spared;
    }
}

enum pass {
    PASS_MEMORY,  /* how the round before the part left the planner */
    PASS_INPUTS,  /* what has changed since the last round */
    PASS_OUTPUTS, /* what this round has found and decided */
};

static void put_pass(struct recorder *recorder, const struct plan *plan,
                     const struct recorder_vm *vms, enum pass pass)
{
    GString *out = recorder->out;
    union record_subject now;

    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++) {
        for (guint i = 0; i < recorder->rosters[kind]->len; i++) {
            struct record_entry *entry = recorder->rosters[kind]->pdata[i];
            union record_subject *written = &entry->written;
            if (pass == PASS_MEMORY) {
                memset(written, 0, sizeof(*written));
                put_list(out, kind, RECORD_STATE, &entry->planner, written, written);
            } else if (pass == PASS_INPUTS) {
                look_at(plan, vms, kind, i, &now);
                put_list(out, kind, RECORD_STATE, &now, &entry->planner, written);
            } else {
                look_at(plan, vms, kind, i, &entry->planner);
                put_list(out, kind, RECORD_FINDING, &entry->planner, written, written);
            }
        }
    }
}

void recorder_flush(struct recorder *recorder)
{
    recorder->out_since_ms = 0;
    if (recorder->out && !store_write(recorder->store, g_steal_pointer(&recorder->header),
                                      g_steal_pointer(&recorder->out), recorder->limit_bytes))
        recorder->part_bytes = 0;
}

static void end_part(struct recorder *recorder)
{
    recorder_flush(recorder);
    recorder->part_bytes = 0;
}

/* Returns where the item starts. */
static size_t begin_item(struct recorder *recorder, char mark, uint64_t limit_bytes)
{
    recorder->limit_bytes = limit_bytes;
    if (!recorder->part_bytes) {
        recorder->part_count++;
        recorder->header = header_text(recorder);
        recorder->part_has_round = false;
        recorder->now_ms = 0;
        recorder->wall_ms = 0;
    }
    if (!recorder->out)
        recorder->out = g_string_append_c(g_string_new(NULL), RECORD_BATCH_MARK);
    g_string_append_c(recorder->out, mark);
    return recorder->out->len - 1;
}

static void end_item(struct recorder *recorder, size_t start)
{
    recorder->part_bytes += recorder->out->len - start;
    if (recorder->part_bytes >= recorder->limit_bytes / PARTS)
        end_part(recorder);
    else if (recorder->out->len >= BATCH_BYTES)
        recorder_flush(recorder);
}

static void begin_round(struct recorder *recorder, const struct plan *plan,
                        const struct recorder_round *round)
{
    bool first = !recorder->part_has_round;

    put_change(recorder->out, (int64_t)(round->now_ms - recorder->now_ms));
    put_change(recorder->out, round->wall_ms - recorder->wall_ms);
    recorder->now_ms = round->now_ms;
    recorder->wall_ms = round->wall_ms;
    recorder->part_has_round = true;
    put_rosters(recorder, plan, round->vms, first);
    put_identities(recorder->out, recorder->rosters[RECORD_VM], round->vms, first);
    if (first)
        put_pass(recorder, plan, round->vms, PASS_MEMORY);
    put_pass(recorder, plan, round->vms, PASS_INPUTS);
}

static int record_round(struct recorder *recorder, struct plan *plan,
                        const struct recorder_round *round)
{
    size_t start = begin_item(recorder, RECORD_ROUND_MARK, round->limit_bytes);
    begin_round(recorder, plan, round);
    int result = plan_round(plan, round->now_ms);
    if (result < 0) {
        g_string_truncate(recorder->out, start);
        end_part(recorder);
        return result;
    }
    put_pass(recorder, plan, round->vms, PASS_OUTPUTS);

    if (!recorder->out_since_ms)
        recorder->out_since_ms = round->now_ms;
    /* The very first round goes at once, so that a daemon that runs has a recording. */
    bool due =
        !recorder->round_count || round->now_ms >= recorder->out_since_ms + RECORDER_BATCH_MS;
    end_item(recorder, start);
    if (due)
        recorder_flush(recorder);
    return result;
}

int recorder_plan_round(struct recorder *recorder, struct plan *plan,
                        const struct recorder_round *round)
{
    g_free(recorder->trouble);
    recorder->trouble = round->limit_bytes ? store_trouble(recorder->store) : NULL;
    if (!round->limit_bytes)
        end_part(recorder);
    int result =
        round->limit_bytes ? record_round(recorder, plan, round) : plan_round(plan, round->now_ms);
    recorder->round_count++;
    return result;
}

void recorder_log(struct recorder *recorder, const json_t *entry, uint64_t limit_bytes)
{
    g_autofree char *text = limit_bytes ? json_dumps(entry, JSON_COMPACT) : NULL;
    if (!text)
        return;
    size_t start = begin_item(recorder, RECORD_LOG_MARK, limit_bytes);
    put_string(recorder->out, text);
    end_item(recorder, start);
}

struct recorder *recorder_new(const char *folder)
{
    struct recorder *recorder = g_new0(struct recorder, 1);
    recorder->store = store_new(folder);
    recorder->run = g_uuid_string_random();
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
        recorder->rosters[kind] = record_roster_new();
    record_roster_set(recorder->rosters[RECORD_HOST], (const char *[]){"host"}, 1);
    return recorder;
}

void recorder_mark_dry_run(struct recorder *recorder)
{
    recorder->dry_run = true;
}

const char *recorder_trouble(const struct recorder *recorder)
{
    return recorder->trouble;
}

void recorder_close(struct recorder *recorder, uint64_t patience_ms)
{
    recorder_flush(recorder);
    store_close(recorder->store, patience_ms);
    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++)
        g_ptr_array_unref(recorder->rosters[kind]);
    g_free(recorder->trouble);
    g_free(recorder->run);
    g_free(recorder);
}
