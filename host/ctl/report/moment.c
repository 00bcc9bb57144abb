#include "host/ctl/report/moment.h"

#include "host/ctl/report/meter.h"
#include "host/ctl/report/phrase.h"
#include "host/util/error.h"
#include "host/util/quantity.h"
#include "host/util/words.h"

/* Losses are summed over this long before the time. */
#define LOOK_BACK_S 60

/* The last round before a gap still stands for this long. */
#define LINGER_MS 2000

/* Enough of the log to show a squeeze from its first step, with the conditions around it. */
#define LAST_ENTRIES 12

struct moment {
    const struct query *query;
    bool found; /* a round at or before the time; the following members are of the latest */
    int64_t time_ms;
    bool is_last;   /* of the rounds read so far */
    bool continues; /* the next round follows it without a gap */
    bool present;   /* the VM is in it */
    bool dry_run;
    bool has_slowdown;
    bool has_log;
    struct record_entry entry;
    struct balance balance;

    int64_t next_ms; /* of the first round after the time, or 0 */
    bool was_metered;
    struct meter meter;
    uint64_t metered_ms;
    uint64_t paused_ms;
    json_t *log;
};

static void keep_round(struct moment *moment, const struct reader_round *round,
                       const struct record_entry *vm)
{
    moment->found = moment->is_last = true;
    moment->continues = false;
    moment->time_ms = round->wall_ms;
    moment->present = vm;
    moment->dry_run = round->dry_run;
    moment->has_slowdown = round->has_slowdown;
    moment->has_log = round->has_log;
    moment->balance = reader_entry(round, RECORD_HOST, 0)->written.host.balance;
    if (!vm)
        return;
    moment->entry.written = vm->written;
    g_free(moment->entry.name);
    moment->entry.name = g_strdup(vm->name);
    record_entry_identify(&moment->entry, vm->uuid, (const char *const *)vm->tags);
}

static void on_round(void *data, const struct reader_round *round, const struct record_entry *vm)
{
    struct moment *moment = data;
    bool past = query_is_past(moment->query, round->wall_ms);
    bool counts = !past && round->wall_ms / 1000 > moment->query->to_ms / 1000 - LOOK_BACK_S;
    uint64_t step_ms = vm && counts && moment->was_metered ? round->step_ms : 0;

    if (vm)
        meter_add(&moment->meter, &vm->written.vm, step_ms);
    moment->metered_ms += step_ms;
    moment->paused_ms += vm && vm->written.vm.facts.run == VM_SUSPENDED ? step_ms : 0;
    moment->was_metered = vm;

    moment->continues |= moment->is_last && round->follows;
    moment->is_last = false;
    if (past && (!moment->next_ms || round->wall_ms < moment->next_ms))
        moment->next_ms = round->wall_ms;
    if (!past && round->wall_ms >= moment->time_ms)
        keep_round(moment, round, vm);
}

static void on_entry(void *data, json_t *entry)
{
    struct moment *moment = data;

    if (query_is_past(moment->query, json_integer_value(json_object_get(entry, "time_ms"))))
        return;
    json_array_append(moment->log, entry);
    if (json_array_size(moment->log) > LAST_ENTRIES)
        json_array_remove(moment->log, 0);
}

static bool check_found(const struct moment *moment, GError **error)
{
    int64_t at_ms = moment->query->to_ms;
    if (moment->found && (moment->continues || at_ms <= moment->time_ms + LINGER_MS))
        return moment->present || query_fail_empty(moment->query, error);

    g_autofree char *at = phrase_time(at_ms, PHRASE_DATE_AND_TIME);
    g_autofree char *before = phrase_time(moment->time_ms, PHRASE_DATE_AND_TIME);
    g_autofree char *after = phrase_time(moment->next_ms, PHRASE_DATE_AND_TIME);
    if (!moment->found)
        return util_fail(error, "nothing was recorded at %s: the recording starts at %s", at,
                         after);
    if (!moment->next_ms)
        return util_fail(error, "nothing was recorded at %s: the recording ends at %s", at, before);
    return util_fail(
        error,
        "nothing was recorded at %s: ballastd was stopped, or could not record, from %s to %s", at,
        before, after);
}

static const char *state_word(const struct plan_vm *vm)
{
    static const char *const runs[] = {
        [VM_SUSPENDED] = "suspended", [VM_PAUSED] = "paused", [VM_BUSY] = "busy"};

    if (vm->facts.run != VM_RUNNING)
        return runs[vm->facts.run];
    if (vm->facts.held)
        return "held";
    return vm->policy.manage ? "running" : "unmanaged";
}

static json_t *number_if(bool known, uint64_t number)
{
    return known ? json_integer((json_int_t)MIN(number, INT64_MAX)) : json_null();
}

static void set_losses(json_t *object, const struct moment *moment)
{
    bool known = moment->has_slowdown && moment->metered_ms;
    json_t *shares = known ? json_object() : json_null();
    json_t *times = known ? json_object() : json_null();
    double sum = 0;

    for (enum slowdown_cause cause = 0; known && cause < SLOWDOWN_CAUSES; cause++) {
        uint64_t lost_us = moment->meter.sum.lost_us[cause];
        double share = (double)lost_us / 1000 / (double)moment->metered_ms;
        json_object_set_new(shares, words_cause(cause), json_real(share));
        json_object_set_new(times, words_cause(cause), number_if(true, lost_us / 1000));
        sum += share;
    }
    json_object_set_new(object, "slowdown", known ? json_real(MIN(sum, 1)) : json_null());
    json_object_set_new(object, "slowdown_by_cause", shares);
    json_object_set_new(object, "lost_ms", times);
}

static json_t *vm_json(const struct moment *moment)
{
    const struct plan_vm *vm = &moment->entry.written.vm;
    const struct vm_facts *facts = &vm->facts;
    struct identity identity = record_identity(&moment->entry);
    const struct {
        const char *key;
        bool known;
        uint64_t bytes;
    } sizes[] = {
        {"size_bytes", true, facts->size_bytes},
        {"min_bytes", true, amount_bytes(vm->policy.min, facts->size_bytes)},
        {"resident_bytes", true, facts->resident_bytes},
        {"swapped_bytes", true, facts->swapped_bytes},
        {"balloon_bytes", true, sub_sat(facts->size_bytes, facts->guest_bytes)},
        {"cache_bytes", facts->guest.known, facts->guest.cache_bytes},
        {"cache_limit_bytes", vm->cache_limit_bytes, vm->cache_limit_bytes},
        {"working_set_bytes", true, vm->demand.working_set_bytes},
        {"entitled_bytes", true, vm->entitled_bytes},
        {"refault_bytes",
         moment->meter.sum.refault_bytes || (facts->guest.known && facts->guest.from_agent),
         moment->meter.sum.refault_bytes},
    };
    json_t *object = json_pack(
        "{s:o, s:o, s:o, s:s, s:o}", "name", text_json(identity.name), "uuid",
        text_json(identity.uuid), "alias", text_json(identity_alias(&identity)), "state",
        state_word(vm), "stall", json_real(vm->demand.stall > 0 ? MIN(vm->demand.stall, 1) : 0));

    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        json_object_set_new(object, sizes[i].key, number_if(sizes[i].known, sizes[i].bytes));
    set_losses(object, moment);
    return object;
}

static json_t *tell_had(const struct moment *moment)
{
    const struct plan_vm *vm = &moment->entry.written.vm;
    const struct vm_facts *facts = &vm->facts;
    json_t *sentences = json_array();

    text_say(sentences,
             "Its size was %s. With QEMU's own, it had %s in the host's memory and %s in swap.",
             size_text(facts->size_bytes).s, size_text(facts->resident_bytes).s,
             size_text_or_nothing(facts->swapped_bytes).s);
    if (facts->guest_bytes < facts->size_bytes)
        text_say(sentences, "Ballast's balloon took %s, so the guest saw %s.",
                 size_text(facts->size_bytes - facts->guest_bytes).s,
                 size_text(facts->guest_bytes).s);
    if (vm->cache_limit_bytes)
        text_say(sentences, "Its page cache %s capped at %s.",
                 moment->dry_run ? "would have been" : "was", size_text(vm->cache_limit_bytes).s);
    if (facts->guest_bytes >= facts->size_bytes && !vm->cache_limit_bytes)
        text_say(sentences, "Its balloon was empty, and its page cache had no cap.");
    if (facts->guest.known)
        text_say(sentences, "In the guest, %s was available, and clean page cache took %s.",
                 size_text(facts->guest.available_bytes).s,
                 size_text_or_nothing(facts->guest.cache_bytes).s);
    return sentences;
}

static json_t *tell_needed(const struct moment *moment)
{
    const struct plan_vm *vm = &moment->entry.written.vm;
    const struct balance *balance = &moment->balance;
    json_t *sentences = json_array();

    text_say(sentences, "Its working set was %s%s, and it was entitled to %s.",
             vm->facts.guest.known ? "" : "not measured but taken as ",
             size_text(vm->demand.working_set_bytes).s, size_text(vm->entitled_bytes).s);
    text_say(sentences,
             "The host was %s: the guests used %s of the %s that they could have, and needed %s.",
             words_host_state(balance->state), size_text(balance->resident_bytes).s,
             size_text(balance->capacity_bytes).s, size_text(balance->needed_bytes).s);
    return sentences;
}

static void tell_slowdown(json_t *sentences, const struct moment *moment)
{
    const uint64_t *lost_us = moment->meter.sum.lost_us;
    bool any = false;

    for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++) {
        uint64_t lost_ms = lost_us[cause] / 1000;
        if (lost_ms)
            text_say(sentences, "It lost %s (%s) to %s.", duration_text(lost_ms).s,
                     percent_text((double)lost_ms / (double)moment->metered_ms).s,
                     phrase_cause(cause));
        any |= lost_ms > 0;
    }
    if (!any)
        text_say(sentences, "It lost no time to faults on the host, to re-reading or to pauses.");
}

static json_t *tell_lost(const struct moment *moment)
{
    json_t *sentences = json_array();

    if (!moment->has_slowdown)
        text_say(
            sentences,
            "The release that recorded this did not measure slowdown. Ballast had it paused for "
            "%s, and its wait for the host's swap was %s at the end.",
            moment->paused_ms ? duration_text(moment->paused_ms).s : "no time",
            percent_text(moment->entry.written.vm.demand.stall).s);
    else if (!moment->metered_ms)
        text_say(sentences, "Nothing had been measured yet.");
    else
        tell_slowdown(sentences, moment);
    if (moment->meter.sum.refault_bytes)
        text_say(sentences, "The guest read %s of dropped cache again.",
                 size_text(moment->meter.sum.refault_bytes).s);
    return sentences;
}

static json_t *answer(const struct moment *moment)
{
    const struct balance *balance = &moment->balance;
    json_t *host = json_pack("{s:s, s:o, s:o, s:o}", "state", words_host_state(balance->state),
                             "capacity_bytes", number_if(true, balance->capacity_bytes),
                             "resident_bytes", number_if(true, balance->resident_bytes),
                             "working_sets_bytes", number_if(true, balance->needed_bytes));

    return json_pack("{s:i, s:I, s:o, s:b, s:b, s:i, s:o, s:o, s:o, s:o, s:o, s:O}", "version", 1,
                     "time_ms", (json_int_t)moment->time_ms, "period_ms",
                     number_if(true, moment->metered_ms), "dry_run", moment->dry_run, "has_log",
                     moment->has_log, "damaged", (int)reader_damage(moment->query->reader), "vm",
                     vm_json(moment), "host", host, "had", tell_had(moment), "needed",
                     tell_needed(moment), "lost", tell_lost(moment), "log", moment->log);
}

json_t *moment_json(const struct query *query, GError **error)
{
    static const struct query_handlers handlers = {on_round, on_entry};
    g_autoptr(json_t) log = json_array();
    struct moment moment = {.query = query, .log = log};

    bool found = query_read(query, &handlers, &moment, error) && check_found(&moment, error);
    json_t *result = found ? answer(&moment) : NULL;
    record_entry_identify(&moment.entry, NULL, NULL);
    g_free(moment.entry.name);
    return result;
}
