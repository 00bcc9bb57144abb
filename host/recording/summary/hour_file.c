#include "host/recording/summary/hour_file.h"

#include "host/util/error.h"
#include "host/util/text.h"

#include <zstd.h>

#define FORMAT       "ballast-summary"
#define FILE_VERSION 1

/* By enum summary_source. */
static const char source_letters[] = "-urs";

static json_t *slot_json(const struct summary_slot *slot)
{
    if (!slot->first_ms)
        return json_null();
    return json_pack("{sI sI si si si}", "first_ms", (json_int_t)slot->first_ms, "last_ms",
                     (json_int_t)slot->last_ms, "capacity_mib", (int)slot->capacity_mib,
                     "measured_mib", (int)slot->measured_mib, "unmeasured_mib",
                     (int)slot->unmeasured_mib);
}

static json_t *vm_json(const char *name, const struct summary_vm *vm)
{
    char sources[SUMMARY_SLOTS + 1] = "";
    json_t *working = json_array();
    for (size_t i = 0; i < SUMMARY_SLOTS; i++) {
        sources[i] = source_letters[vm->cells[i].source];
        json_array_append_new(working, json_integer(vm->cells[i].working_mib));
    }
    json_t *object = json_pack("{so sI si si si si si ss so}", "name", text_json(name), "last_ms",
                               (json_int_t)vm->last_ms, "size_mib", (int)vm->size_mib,
                               "overhead_mib", (int)vm->overhead_mib, "full_mib", (int)vm->full_mib,
                               "floor_mib", (int)vm->floor_mib, "allocated_mib",
                               (int)vm->allocated_mib, "sources", sources, "working_mib", working);
    for (size_t i = 0; i < SUMMARY_ALIASES; i++)
        if (vm->aliases[i])
            json_object_set_new(object, summary_alias_keys[i], text_json(vm->aliases[i]));
    return object;
}

static GBytes *pack(const char *text, GError **error)
{
    size_t length = strlen(text);
    size_t room = ZSTD_compressBound(length);
    g_autofree char *packed = g_malloc(room);
    ZSTD_CCtx *zstd = ZSTD_createCCtx();

    if (!zstd)
        g_error("no memory for a compressor");
    ZSTD_CCtx_setParameter(zstd, ZSTD_c_checksumFlag, 1);
    size_t size = ZSTD_compress2(zstd, packed, room, text, length);
    ZSTD_freeCCtx(zstd);
    if (!ZSTD_isError(size))
        return g_bytes_new_take(g_steal_pointer(&packed), size);
    util_fail(error, "cannot compress: %s", ZSTD_getErrorName(size));
    return NULL;
}

GBytes *hour_file_encode(const struct summary_hour *hour, GError **error)
{
    json_t *slots = json_array();
    json_t *vms = json_array();
    GHashTableIter each;

    for (size_t i = 0; i < SUMMARY_SLOTS; i++)
        json_array_append_new(slots, slot_json(&hour->slots[i]));
    g_hash_table_iter_init(&each, hour->vms);
    for (void *name, *vm; g_hash_table_iter_next(&each, &name, &vm);)
        json_array_append_new(vms, vm_json(name, vm));

    g_autoptr(json_t) root =
        json_pack("{ss si sI so so}", "format", FORMAT, "version", FILE_VERSION, "start_ms",
                  (json_int_t)hour->start_ms, "slots", slots, "vms", vms);
    g_autofree char *text = json_dumps(root, JSON_COMPACT);
    if (text && strlen(text) <= HOUR_FILE_MOST_BYTES)
        return pack(text, error);
    util_fail(error, "%u VMs in one hour are too many", g_hash_table_size(hour->vms));
    return NULL;
}

static json_t *unpack(GBytes *file)
{
    size_t length = 0;
    const void *data = g_bytes_get_data(file, &length);
    unsigned long long size = ZSTD_getFrameContentSize(data, length);
    if (size > HOUR_FILE_MOST_BYTES)
        return NULL;
    g_autofree char *text = g_malloc(size);
    return ZSTD_decompress(text, size, data, length) == size ? json_loadb(text, size, 0, NULL)
                                                             : NULL;
}

/* These clear `whole` if the value is missing or out of range. */
static int64_t take(const json_t *value, int64_t least, int64_t most, bool *whole)
{
    json_int_t number = json_integer_value(value);
    bool valid = json_is_integer(value) && number >= least && number <= most;
    *whole &= valid;
    return valid ? number : least;
}

static uint32_t take_mib(const json_t *object, const char *key, bool *whole)
{
    return (uint32_t)take(json_object_get(object, key), 0, SUMMARY_MOST_MIB, whole);
}

static void take_slot(const json_t *object, struct summary_hour *hour, size_t index, bool *whole)
{
    struct summary_slot *slot = &hour->slots[index];
    int64_t start_ms = hour->start_ms + (int64_t)index * SUMMARY_SLOT_MS;
    int64_t end_ms = start_ms + SUMMARY_SLOT_MS - 1;

    if (json_is_null(object))
        return;
    slot->first_ms = take(json_object_get(object, "first_ms"), start_ms, end_ms, whole);
    slot->last_ms = take(json_object_get(object, "last_ms"), slot->first_ms, end_ms, whole);
    slot->capacity_mib = take_mib(object, "capacity_mib", whole);
    slot->measured_mib = take_mib(object, "measured_mib", whole);
    slot->unmeasured_mib = take_mib(object, "unmeasured_mib", whole);
}

static void take_vm(const json_t *object, struct summary_hour *hour, bool *whole)
{
    const char *name = json_string_value(json_object_get(object, "name"));
    const char *sources = json_string_value(json_object_get(object, "sources"));
    const json_t *working = json_object_get(object, "working_mib");
    struct summary_vm vm = {0};

    if (!name || !sources || strspn(sources, source_letters) != SUMMARY_SLOTS) {
        *whole = false;
        return;
    }
    vm.last_ms = take(json_object_get(object, "last_ms"), hour->start_ms,
                      hour->start_ms + SUMMARY_HOUR_MS - 1, whole);
    for (size_t i = 0; i < SUMMARY_ALIASES; i++)
        vm.aliases[i] = json_string_value(json_object_get(object, summary_alias_keys[i]));
    vm.size_mib = take_mib(object, "size_mib", whole);
    vm.overhead_mib = take_mib(object, "overhead_mib", whole);
    vm.full_mib = take_mib(object, "full_mib", whole);
    vm.floor_mib = take_mib(object, "floor_mib", whole);
    vm.allocated_mib = take_mib(object, "allocated_mib", whole);
    for (size_t i = 0; i < SUMMARY_SLOTS; i++) {
        vm.cells[i].source = (unsigned)(strchr(source_letters, sources[i]) - source_letters);
        vm.cells[i].working_mib =
            (unsigned)take(json_array_get(working, i), 0, SUMMARY_MOST_MIB, whole);
        *whole &= vm.cells[i].source == SUMMARY_ABSENT || hour->slots[i].first_ms;
    }
    summary_merge_vm(hour, name, &vm);
}

enum hour_file_state hour_file_decode(GBytes *file, struct summary *summary)
{
    g_autoptr(json_t) root = unpack(file);
    g_autoptr(Summary) stored = summary_new();
    const json_t *vms = json_object_get(root, "vms");
    bool whole = g_strcmp0(json_string_value(json_object_get(root, "format")), FORMAT) == 0;

    if (take(json_object_get(root, "version"), 1, INT_MAX, &whole) > FILE_VERSION && whole)
        return HOUR_FILE_LATER;
    struct summary_hour *hour = summary_hour_at(
        stored, take(json_object_get(root, "start_ms"), 0, SUMMARY_LAST_MS, &whole));
    for (size_t i = 0; i < SUMMARY_SLOTS; i++)
        take_slot(json_array_get(json_object_get(root, "slots"), i), hour, i, &whole);
    for (size_t i = 0; i < json_array_size(vms); i++)
        take_vm(json_array_get(vms, i), hour, &whole);
    if (!whole || !json_is_array(vms))
        return HOUR_FILE_DAMAGED;
    summary_merge_hour(summary, hour);
    return HOUR_FILE_WHOLE;
}
