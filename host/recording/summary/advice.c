#include "host/recording/summary/advice.h"

#include "host/util/error.h"

/* Rounds are at most a minute apart. A longer gap is no part of the history. */
#define MOST_ROUND_GAP_MS 70000

/* A measurement stands in for an unmeasured slot up to this many slots away: two hours. */
#define STAND_IN_SLOTS 24

/* A suggested size is a quarter above what was seen, and a multiple of this at least. */
#define MARGIN_DIVISOR 4
#define LEAST_STEP_MIB 64

/* The slots that count, from the start of an hour. Those without rounds are NULL. */
struct span {
    int64_t start_ms;
    size_t count;
    const struct summary_slot **slots;
    uint64_t *stand_in_mib; /* for the VMs that were not measured in a slot, together */
};

/* A VM in one slot. */
struct sample {
    size_t slot;
    struct summary_cell cell;
    const struct summary_vm *vm;
};

struct visit {
    const struct summary_hour *hour;
    const struct summary_vm *vm;
};

static int64_t find_end_ms(const GPtrArray *hours, int64_t now_ms)
{
    int64_t latest_ms = 0;
    int64_t past_ms = 0;

    for (guint i = 0; i < hours->len * SUMMARY_SLOTS; i++) {
        const struct summary_hour *hour = hours->pdata[i / SUMMARY_SLOTS];
        const struct summary_slot *slot = &hour->slots[i % SUMMARY_SLOTS];
        latest_ms = MAX(latest_ms, slot->last_ms);
        if (slot->first_ms <= now_ms)
            past_ms = MAX(past_ms, slot->last_ms);
    }
    return past_ms ? past_ms : latest_ms;
}

static void visits_free(void *visits)
{
    g_array_unref(visits);
}

/* Fills the span's slots, and returns each VM's array of struct visit, oldest first, by name. */
static GHashTable *gather(struct span *span, const GPtrArray *hours, int64_t from_ms, int64_t to_ms)
{
    GHashTable *visits = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, visits_free);

    for (guint i = 0; i < hours->len; i++) {
        const struct summary_hour *hour = hours->pdata[i];
        GHashTableIter each;
        if (hour->start_ms < span->start_ms || hour->start_ms > to_ms)
            continue;
        for (const struct summary_slot *slot = hour->slots; slot < hour->slots + SUMMARY_SLOTS;
             slot++)
            if (slot->first_ms && slot->last_ms >= from_ms && slot->last_ms <= to_ms)
                span->slots[(slot->first_ms - span->start_ms) / SUMMARY_SLOT_MS] = slot;

        g_hash_table_iter_init(&each, hour->vms);
        for (void *name, *vm; g_hash_table_iter_next(&each, &name, &vm);) {
            struct visit visit = {hour, vm};
            if (!g_hash_table_contains(visits, name))
                g_hash_table_insert(visits, name, g_array_new(FALSE, FALSE, sizeof(visit)));
            g_array_append_val(g_hash_table_lookup(visits, name), visit);
        }
    }
    return visits;
}

static GArray *list_samples(const struct span *span, const GArray *visits)
{
    GArray *samples = g_array_new(FALSE, FALSE, sizeof(struct sample));
    for (guint i = 0; i < visits->len; i++) {
        const struct visit *visit = &g_array_index(visits, struct visit, i);
        size_t first = (size_t)((visit->hour->start_ms - span->start_ms) / SUMMARY_SLOT_MS);
        for (size_t slot = 0; slot < SUMMARY_SLOTS; slot++) {
            struct sample sample = {first + slot, visit->vm->cells[slot], visit->vm};
            if (sample.cell.source != SUMMARY_ABSENT && span->slots[sample.slot])
                g_array_append_val(samples, sample);
        }
    }
    return samples;
}

static uint64_t slot_length_ms(const struct span *span, size_t index)
{
    const struct summary_slot *slot = span->slots[index];
    const struct summary_slot *next = index + 1 < span->count ? span->slots[index + 1] : NULL;
    bool joined = next && next->first_ms - slot->last_ms <= MOST_ROUND_GAP_MS;
    return (uint64_t)((joined ? next->first_ms : slot->last_ms) - slot->first_ms);
}

/* As plan_fit() counts, except that a measurement from about the same time beats the full size. */
static uint64_t needed_mib(const struct sample *samples, size_t count, size_t index)
{
    for (size_t away = 0; away <= STAND_IN_SLOTS; away++) {
        const size_t sides[] = {index - MIN(away, index), MIN(index + away, count - 1)};
        for (size_t i = 0; i < COUNT_OF(sides); i++) {
            const struct sample *near = &samples[sides[i]];
            if (near->cell.source != SUMMARY_UNMEASURED &&
                ABS((ptrdiff_t)near->slot - (ptrdiff_t)samples[index].slot) <= STAND_IN_SLOTS)
                return max_u64(near->cell.working_mib, near->vm->floor_mib);
        }
    }
    return samples[index].vm->full_mib;
}

/* Rounds up by a quarter at most: 1G, 1.25G, 1.5G, 1.75G, 2G, 2.5G. */
static uint64_t round_size_mib(uint64_t mib)
{
    uint64_t step = LEAST_STEP_MIB;
    while (step * 8 < mib)
        step *= 2;
    return max_u64((mib + step - 1) / step, 1) * step;
}

static int by_number(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

static void measure_vm(struct advice_vm *vm, const struct span *span, const struct sample *samples,
                       size_t count)
{
    const struct summary_vm *latest = samples[count - 1].vm;
    g_autofree uint32_t *peaks = g_new(uint32_t, count);
    size_t measured = 0;
    uint64_t floor_mib = 0;
    uint64_t allocated_mib = 0;

    for (const struct sample *sample = samples; sample < samples + count; sample++) {
        if (sample->cell.source != vm->source)
            continue;
        peaks[measured++] = sample->cell.working_mib;
        floor_mib = max_u64(floor_mib, sample->vm->floor_mib);
        allocated_mib = max_u64(allocated_mib, sample->vm->allocated_mib);
        vm->measured_ms += slot_length_ms(span, sample->slot);
    }
    qsort(peaks, measured, sizeof(*peaks), by_number);

    /* A guest without swap that is cut to its working set kills for lack of its idle memory. */
    uint64_t peak_mib = peaks[measured - 1];
    uint64_t guest_mib = max_u64(sub_sat(peak_mib, latest->overhead_mib), allocated_mib);
    vm->peak_bytes = peak_mib * MIB;
    vm->p95_bytes = peaks[(measured * 95 + 99) / 100 - 1] * MIB;
    vm->allocated_bytes = allocated_mib * MIB;
    vm->needed_bytes = max_u64(peak_mib, floor_mib) * MIB;
    vm->suggested_bytes = round_size_mib(guest_mib + guest_mib / MARGIN_DIVISOR) * MIB;
}

static void add_vm(struct advice *advice, const struct span *span, const char *name,
                   const GArray *visits)
{
    g_autoptr(GArray) list = list_samples(span, visits);
    const struct sample *samples = (const struct sample *)list->data;
    if (!list->len)
        return;

    const struct summary_vm *latest = samples[list->len - 1].vm;
    struct advice_vm vm = {
        .name = name,
        .aliases = latest->aliases,
        .running = latest->last_ms >= advice->to_ms,
        .first_ms = span->slots[samples[0].slot]->first_ms,
        .size_bytes = latest->size_mib * MIB,
        .needed_bytes = latest->full_mib * MIB,
    };
    for (size_t i = 0; i < list->len; i++) {
        vm.source = MAX(vm.source, (enum summary_source)samples[i].cell.source);
        if (samples[i].cell.source == SUMMARY_UNMEASURED)
            span->stand_in_mib[samples[i].slot] += needed_mib(samples, list->len, i);
    }
    if (vm.source != SUMMARY_UNMEASURED)
        measure_vm(&vm, span, samples, list->len);
    g_array_append_val(advice->vms, vm);
}

static bool same_day(int64_t a_ms, int64_t b_ms)
{
    g_autoptr(GDateTime) a = g_date_time_new_from_unix_local(a_ms / 1000);
    g_autoptr(GDateTime) b = g_date_time_new_from_unix_local(b_ms / 1000);
    return g_date_time_get_year(a) == g_date_time_get_year(b) &&
           g_date_time_get_day_of_year(a) == g_date_time_get_day_of_year(b);
}

static void find_peaks(struct advice *advice, const struct span *span)
{
    struct advice_peak *day = NULL;

    for (size_t i = 0; i < span->count; i++) {
        const struct summary_slot *slot = span->slots[i];
        if (!slot)
            continue;
        /* Each of the two is an upper bound: not all that ran in a slot ran at once. */
        uint64_t unmeasured_mib = min_u64(slot->unmeasured_mib, span->stand_in_mib[i]);
        struct advice_peak peak = {slot->first_ms, (slot->measured_mib + unmeasured_mib) * MIB};

        if (!day || !same_day(day->at_ms, peak.at_ms)) {
            g_array_append_val(advice->days, peak);
            day = &g_array_index(advice->days, struct advice_peak, advice->days->len - 1);
        }
        if (peak.bytes >= day->bytes)
            *day = peak;
        if (peak.bytes >= advice->peak.bytes)
            advice->peak = peak;
        advice->from_ms = advice->from_ms ? advice->from_ms : slot->first_ms;
        advice->history_ms += slot_length_ms(span, i);
        advice->capacity_bytes = slot->capacity_mib * MIB;
    }
}

/* A VM that has come since the peak will be there at the next, perhaps in another's place. */
static uint64_t count_added_bytes(const struct advice *advice, const struct span *span,
                                  GHashTable *visits)
{
    size_t peak_slot = (size_t)((advice->peak.at_ms - span->start_ms) / SUMMARY_SLOT_MS);
    uint64_t come_bytes = 0;
    uint64_t left_bytes = 0;

    for (size_t i = 0; i < advice->vms->len; i++) {
        const struct advice_vm *vm = advice_vm(advice, i);
        if (vm->running) {
            come_bytes += vm->first_ms > advice->peak.at_ms ? vm->needed_bytes : 0;
            continue;
        }
        g_autoptr(GArray) list = list_samples(span, g_hash_table_lookup(visits, vm->name));
        const struct sample *samples = (const struct sample *)list->data;
        for (size_t j = 0; j < list->len; j++)
            if (samples[j].slot == peak_slot)
                left_bytes += needed_mib(samples, list->len, j) * MIB;
    }
    return sub_sat(come_bytes, left_bytes);
}

static int by_name(const void *left, const void *right)
{
    return strcmp(((const struct advice_vm *)left)->name, ((const struct advice_vm *)right)->name);
}

bool advice_make(struct advice *advice, const struct summary *summary, int64_t now_ms,
                 uint64_t span_ms, GError **error)
{
    g_autoptr(GPtrArray) hours = summary_hours(summary);
    int64_t to_ms = find_end_ms(hours, now_ms);
    if (!to_ms)
        return util_fail(error, "no round has been recorded yet");

    int64_t from_ms = (int64_t)sub_sat((uint64_t)to_ms, min_u64(span_ms, SUMMARY_KEPT_MS));
    int64_t start_ms = from_ms - from_ms % SUMMARY_HOUR_MS;
    size_t count = (size_t)((to_ms - start_ms) / SUMMARY_HOUR_MS + 1) * SUMMARY_SLOTS;
    g_autofree const struct summary_slot **slots = g_new0(const struct summary_slot *, count);
    g_autofree uint64_t *stand_in_mib = g_new0(uint64_t, count);
    struct span span = {start_ms, count, slots, stand_in_mib};
    g_autoptr(GHashTable) visits = gather(&span, hours, from_ms, to_ms);
    GHashTableIter each;

    *advice = (struct advice){
        .to_ms = to_ms,
        .days = g_array_new(FALSE, FALSE, sizeof(struct advice_peak)),
        .vms = g_array_new(FALSE, FALSE, sizeof(struct advice_vm)),
    };
    g_hash_table_iter_init(&each, visits);
    for (void *name, *list; g_hash_table_iter_next(&each, &name, &list);)
        add_vm(advice, &span, name, list);
    g_array_sort(advice->vms, by_name);

    find_peaks(advice, &span);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
    advice->added_bytes = count_added_bytes(advice, &span, visits);
    advice->spare_bytes = sub_sat(advice->capacity_bytes, advice->peak.bytes + advice->added_bytes);
    return true;
}

void advice_clear(struct advice *advice)
{
    g_clear_pointer(&advice->days, g_array_unref);
    g_clear_pointer(&advice->vms, g_array_unref);
}
