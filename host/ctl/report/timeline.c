#include "host/ctl/report/timeline.h"

#include "host/ctl/report/phrase.h"
#include "host/util/error.h"

static struct track *track_new(const char *name)
{
    struct track *track = g_new0(struct track, 1);
    track->name = g_strdup(name);
    track->slots = g_array_new(FALSE, FALSE, sizeof(struct slot));
    track->deeds = g_array_new(FALSE, FALSE, sizeof(struct timeline_deed));
    return track;
}

static void track_free(void *data)
{
    struct track *track = data;
    g_array_unref(track->slots);
    g_array_unref(track->deeds);
    g_free(track->alias);
    g_free(track->uuid);
    g_free(track->name);
    g_free(track);
}

/* Also for what is not a number. */
static double as_share(double value)
{
    return value > 0 ? MIN(value, 1) : 0;
}

double slot_mean(const struct slot *slot, enum series series)
{
    double whole = series >= SERIES_REFAULTS ? (double)slot->steps_ms / 1000
                   : series == SERIES_CAP    ? slot->sums[SERIES_CAPPED]
                                             : slot->rounds;
    return whole > 0 ? slot->sums[series] / whole : 0;
}

double track_top(const struct track *track, enum series series)
{
    double top = 0;
    for (guint i = 0; i < track->slots->len; i++)
        top = MAX(top, slot_mean(track_slot(track, i), series));
    return top;
}

static void add_sample(struct track *track, guint place, bool joined, int64_t wall_ms,
                       uint64_t step_ms, const double *values)
{
    GArray *slots = track->slots;
    if (!slots->len || track_slot(track, slots->len - 1)->place != place) {
        struct slot slot = {.place = place, .joined = joined, .first_ms = wall_ms};
        g_array_append_val(slots, slot);
    }
    struct slot *slot = &g_array_index(slots, struct slot, slots->len - 1);
    slot->rounds++;
    slot->steps_ms += joined ? step_ms : 0;
    slot->last_ms = wall_ms;
    for (enum series series = 0; series < SERIES_COUNT; series++) {
        slot->sums[series] += values[series];
        track->peaks[series] = MAX(track->peaks[series], values[series]);
    }
}

static int64_t slot_number(const struct timeline *timeline, int64_t wall_ms)
{
    return (wall_ms - timeline->from_ms) * TIMELINE_SLOTS /
           (timeline->to_ms - timeline->from_ms + 1);
}

/* Returns the round's place. A clock that was set back starts a new line over the old one. */
static guint add_host(struct timeline *timeline, const struct reader_round *round, bool joined)
{
    const struct balance *balance = &reader_entry(round, RECORD_HOST, 0)->written.host.balance;
    const double values[SERIES_COUNT] = {
        [SERIES_LIMIT] = (double)balance->capacity_bytes,
        [SERIES_RESIDENT] = (double)balance->resident_bytes,
        [SERIES_WORKING] = (double)balance->needed_bytes,
        [SERIES_STALL] = as_share(balance->stall),
        [SERIES_SHORT] = balance->state == HOST_SHORT,
        [SERIES_OVERLOADED] = balance->state == HOST_OVERLOADED,
    };
    guint place = timeline->host->slots->len;
    if (joined) {
        int64_t last_ms = track_slot(timeline->host, place - 1)->last_ms;
        joined = round->wall_ms >= last_ms;
        place -= joined && slot_number(timeline, last_ms) == slot_number(timeline, round->wall_ms);
    }
    add_sample(timeline->host, place, joined, round->wall_ms, round->step_ms, values);
    return place;
}

static void add_deed(struct timeline *timeline, struct track *track,
                     const struct timeline_deed *deed)
{
    timeline->host->action_count++;
    track->action_count++;
    if (timeline->last_deeds->len == TIMELINE_LAST_DEEDS)
        g_array_remove_index(timeline->last_deeds, 0);
    g_array_append_vals(timeline->last_deeds, deed, 1);

    for (guint i = track->deeds->len; i-- > 0;) {
        struct timeline_deed *earlier = &g_array_index(track->deeds, struct timeline_deed, i);
        if (earlier->place != deed->place)
            break;
        if (earlier->action.kind == deed->action.kind) {
            earlier->count++;
            return;
        }
    }
    g_array_append_vals(track->deeds, deed, 1);
}

static bool is_sampled(const struct reader_round *round, const struct vm_facts *facts)
{
    uint64_t window_ms = reader_entry(round, RECORD_HOST, 0)->written.host.policy.window_ms;

    /* The release that wrote format 1 counted every round, and its reports stay as they were. */
    if (!round->has_log)
        return true;
    /* Ages are lower bounds, so a frame shows as idle for a window only some time after one. */
    return (facts->guest.known || facts->use.kindless) && facts->use.known &&
           facts->use.watched_ms / 2 >= window_ms;
}

static void add_vm(struct timeline *timeline, struct track *track, const struct plan_vm *vm,
                   const struct reader_round *round, guint place, uint64_t step_ms)
{
    const struct vm_facts *facts = &vm->facts;
    int64_t wall_ms = round->wall_ms;
    bool sampled = is_sampled(round, facts);
    bool reported = facts->guest.known && !facts->guest.from_agent;
    bool joined = track->slots->len && track->last_round + 1 == timeline->rounds &&
                  track_slot(timeline->host, place)->joined;
    struct meter_amounts amounts = meter_add(&track->meter, vm, joined ? step_ms : 0);
    double values[SERIES_COUNT] = {
        [SERIES_LIMIT] = (double)facts->guest_bytes,
        [SERIES_RESIDENT] = (double)facts->resident_bytes,
        [SERIES_WITH_SWAP] = (double)vm_footprint_bytes(vm),
        [SERIES_WITH_COMPRESSED] = (double)vm_mapped_bytes(vm) + (double)facts->compressed_bytes,
        [SERIES_MERGED] = (double)facts->merged_bytes,
        [SERIES_WORKING] = (double)vm->demand.working_set_bytes,
        [SERIES_SAMPLED] = sampled * (double)vm->demand.working_set_bytes,
        [SERIES_REPORTED] = reported * (double)vm->demand.working_set_bytes,
        [SERIES_SWAPPED] = (double)facts->swapped_bytes,
        [SERIES_BALLOON] = (double)sub_sat(facts->size_bytes, facts->guest_bytes),
        [SERIES_STALL] = as_share(vm->demand.stall),
        [SERIES_CACHE] = facts->guest.known ? (double)facts->guest.cache_bytes : 0,
        [SERIES_CAP] = (double)vm->cache_limit_bytes,
        [SERIES_CAPPED] = vm->cache_limit_bytes > 0,
        [SERIES_REFAULTS] = (double)amounts.refault_bytes,
        [SERIES_SUSPENDED] = facts->run == VM_SUSPENDED,
    };

    for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++) {
        values[SERIES_LOST + cause] = (double)amounts.lost_us[cause] / 1e6;
        values[SERIES_SLOWDOWN] += values[SERIES_LOST + cause];
    }
    add_sample(track, place, joined, wall_ms, step_ms, values);
    timeline->had_slowdown |= values[SERIES_SLOWDOWN] > 0;
    track->compressed |= facts->compressed_bytes > 0;
    track->last_round = timeline->rounds;
    track->size_bytes = MAX(track->size_bytes, facts->size_bytes);
    track->paused_ms += facts->run == VM_SUSPENDED ? step_ms : 0;
    track->capped_ms += vm->cache_limit_bytes ? step_ms : 0;
    if (vm->action.kind != ACTION_NONE)
        add_deed(timeline, track, &(struct timeline_deed){track, place, wall_ms, vm->action, 1});
}

static struct track *find_track(struct timeline *timeline, GHashTable *tracks,
                                const struct identity *vm, bool regrouped)
{
    struct track *track = g_hash_table_lookup(tracks, vm->name);
    if (!track) {
        track = track_new(vm->name);
        g_hash_table_insert(tracks, track->name, track);
        g_ptr_array_add(timeline->vms, track);
    }
    if (vm->uuid && (regrouped || !track->uuid)) {
        g_free(track->uuid);
        g_free(track->alias);
        track->uuid = g_strdup(vm->uuid);
        track->alias = g_strdup(identity_alias(vm));
    }
    return track;
}

static int by_effect(const void *left, const void *right)
{
    const struct track *a = *(const struct track *const *)left;
    const struct track *b = *(const struct track *const *)right;
    const double keys[][2] = {
        {(double)a->paused_ms, (double)b->paused_ms},
        {(double)a->action_count, (double)b->action_count},
        {a->peaks[SERIES_RESIDENT], b->peaks[SERIES_RESIDENT]},
    };
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (keys[i][0] != keys[i][1])
            return keys[i][0] > keys[i][1] ? -1 : 1;
    return strcmp(a->name, b->name);
}

static void add_round(struct timeline *timeline, const struct query *query, GHashTable *tracks,
                      const struct reader_round *round, bool joined)
{
    const struct plan *host = &reader_entry(round, RECORD_HOST, 0)->written.host;

    if (!timeline->rounds++)
        timeline->hostname = g_strdup(round->hostname);
    guint place = add_host(timeline, round, joined);
    timeline->had_swap |= !host->facts.no_swap;
    timeline->measured_slowdown |= round->has_slowdown;
    timeline->dry_run |= round->dry_run;
    for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++) {
        const struct record_entry *entry = reader_entry(round, RECORD_VM, i);
        struct identity vm = record_identity(entry);
        if (query_is_about(query, &vm))
            add_vm(timeline, find_track(timeline, tracks, &vm, round->regrouped),
                   &entry->written.vm, round, place, joined ? round->step_ms : 0);
    }
}

static bool fill(struct timeline *timeline, const struct query *query, GError **error)
{
    g_autoptr(GHashTable) tracks = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GError) cause = NULL;
    bool last_within = false;

    reader_rewind(query->reader);
    for (const struct reader_round *round; (round = reader_next(query->reader, &cause));) {
        bool within = round->wall_ms >= timeline->from_ms && round->wall_ms <= timeline->to_ms;
        if (within)
            add_round(timeline, query, tracks, round, last_within && round->follows);
        last_within = within;
    }
    timeline->damage = reader_damage(query->reader);
    g_ptr_array_sort(timeline->vms, by_effect);
    return !cause || util_fail(error, "%s", cause->message);
}

static bool check_filled(const struct timeline *timeline, const struct query *query, GError **error)
{
    g_autofree char *from = phrase_time(timeline->from_ms, PHRASE_DATE_AND_TIME);
    g_autofree char *to = phrase_time(timeline->to_ms, PHRASE_DATE_AND_TIME);

    if (!timeline->rounds)
        return util_fail(error, "nothing was recorded from %s to %s", from, to);
    return !query->name || timeline->vms->len || query_fail_empty(query, error);
}

struct timeline *timeline_new(const struct query *query, GError **error)
{
    int64_t first_ms = 0;
    int64_t last_ms = 0;
    query_span(query, &first_ms, &last_ms);

    struct timeline *timeline = g_new(struct timeline, 1);
    *timeline = (struct timeline){
        .from_ms = MAX(query->from_ms, first_ms),
        .to_ms = MIN(query->to_ms, last_ms),
        .one_vm = query->name,
        .host = track_new("host"),
        .vms = g_ptr_array_new_with_free_func(track_free),
        .last_deeds = g_array_new(FALSE, FALSE, sizeof(struct timeline_deed)),
    };
    if (timeline->from_ms > timeline->to_ms)
        query_fail_empty(query, error);
    else if (fill(timeline, query, error) && check_filled(timeline, query, error))
        return timeline;
    timeline_free(timeline);
    return NULL;
}

void timeline_free(struct timeline *timeline)
{
    g_array_unref(timeline->last_deeds);
    g_ptr_array_unref(timeline->vms);
    track_free(timeline->host);
    g_free(timeline->hostname);
    g_free(timeline);
}
