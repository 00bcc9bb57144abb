#include "host/ctl/report/page.h"

#include "host/ctl/report/charts.h"
#include "host/ctl/report/phrase.h"
#include "host/ctl/report/plot.h"
#include "host/util/quantity.h"
#include "host/util/words.h"

#include <inttypes.h>

static const char style[] =
    "body{font:14px/1.4 system-ui,sans-serif;color:#1c2330;background:#fff;max-width:1100px;"
    "margin:16px auto;padding:0 16px}\n"
    "h1{font-size:20px;margin:0}h2{font-size:15px;margin:12px 0 2px}p{margin:0;color:#555}\n"
    "table{border-collapse:collapse;font-size:13px;font-variant-numeric:tabular-nums}\n"
    "th,td{padding:2px 20px 2px 0;border-bottom:1px solid #e4e6ea;text-align:left}\n"
    "td{overflow-wrap:anywhere}.figures :is(th,td)+*{text-align:right}a{color:#1f5fa8}\n";

static const struct {
    enum series series;
    const char *key;
    const char *heading;
} peaks[] = {
    {SERIES_RESIDENT, "peak_resident_bytes", "Most resident"},
    {SERIES_SAMPLED, "peak_working_set_bytes", "Largest working set"},
    {SERIES_BALLOON, "peak_balloon_bytes", "Most ballooned"},
    {SERIES_SWAPPED, "peak_swapped_bytes", "Most in swap"},
};

static uint64_t peak_bytes(const struct track *vm, size_t column)
{
    enum series series = peaks[column].series;
    if (series == SERIES_SAMPLED && vm->peaks[series] == 0)
        series = SERIES_REPORTED;
    return (uint64_t)MIN(vm->peaks[series], 0x1p62);
}

static void put_count(GString *out, uint64_t count, const char *one, const char *many)
{
    g_string_append_printf(out, "%" PRIu64 " %s", count, count == 1 ? one : many);
}

static void put_head(GString *out, const struct timeline *timeline)
{
    g_autofree char *from = phrase_time(timeline->from_ms, PHRASE_DATE_AND_TIME);
    g_autofree char *to = phrase_time(timeline->to_ms, PHRASE_DATE_AND_TIME " %Z");

    g_string_append(out, "<!DOCTYPE html>\n<html lang='en'><head><meta charset='utf-8'/>"
                         "<meta name='viewport' content='width=device-width'/>"
                         "<meta http-equiv='Content-Security-Policy' "
                         "content=\"default-src 'none'; style-src 'unsafe-inline'\"/>"
                         "<title>Ballast on ");
    plot_escape(out, timeline->hostname);
    g_string_append_printf(out, "</title>\n<style>\n%s%s</style></head><body>\n<h1>Ballast on ",
                           style, charts_style);
    plot_escape(out, timeline->hostname);
    g_string_append_printf(out, "</h1><p>%s to %s (%s): ", from, to,
                           duration_text((uint64_t)(timeline->to_ms - timeline->from_ms)).s);
    put_count(out, timeline->vms->len, "VM, ", "VMs, ");
    put_count(out, timeline->rounds, "round, ", "rounds, ");
    put_count(out, timeline->host->action_count, "action. ", "actions. ");
    if (timeline->dry_run)
        g_string_append(out, "This was a dry run: no action was carried out. ");
    if (charts_vm_count(timeline) < timeline->vms->len)
        g_string_append_printf(out, "The %u most affected VMs are shown; --vm shows any other. ",
                               charts_vm_count(timeline));
    if (timeline->damage)
        put_count(out, timeline->damage, "stretch of the recording is torn or damaged.",
                  "stretches of the recording are torn or damaged.");
    g_string_append(out, "</p>\n");
}

static void put_vm_table(GString *out, const struct timeline *timeline)
{
    g_string_append(out, "<table class='figures'><tr><th>VM</th><th>Size</th>");
    for (size_t i = 0; i < COUNT_OF(peaks); i++)
        g_string_append_printf(out, "<th>%s</th>", peaks[i].heading);
    g_string_append(out, "<th>Worst stall</th><th>Paused</th><th>Actions</th></tr>\n");

    for (guint v = 0; v < charts_vm_count(timeline); v++) {
        const struct track *vm = timeline->vms->pdata[v];
        g_string_append_printf(out, "<tr><td><a href='#vm%u'>", v);
        plot_escape(out, vm->name);
        g_string_append_printf(out, "</a></td><td>%s</td>", size_text(vm->size_bytes).s);
        for (size_t i = 0; i < COUNT_OF(peaks); i++)
            g_string_append_printf(out, "<td>%s</td>",
                                   peaks[i].series == SERIES_SAMPLED && !peak_bytes(vm, i)
                                       ? "not measured"
                                       : size_text(peak_bytes(vm, i)).s);
        g_string_append_printf(out, "<td>%s</td><td>%s</td><td>%" PRIu64 "</td></tr>\n",
                               percent_text(vm->peaks[SERIES_STALL]).s,
                               vm->paused_ms ? duration_text(vm->paused_ms).s : "0",
                               vm->action_count);
    }
    g_string_append(out, "</table>\n");
}

static void put_slowdown(GString *out, const struct timeline *timeline)
{
    if (!timeline->one_vm)
        charts_slowdown(out, timeline);
    g_string_append(out, "<table class='figures'><tr><th>VM</th><th>Lost to faults on the host</th>"
                         "<th>To reading again</th><th>To pauses</th></tr>\n");
    for (guint v = 0; v < charts_vm_count(timeline); v++) {
        const struct track *vm = timeline->vms->pdata[v];
        if (vm->peaks[SERIES_SLOWDOWN] <= 0)
            continue;
        g_string_append(out, "<tr><td>");
        plot_escape(out, vm->name);
        for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++)
            g_string_append_printf(out, "</td><td>%s",
                                   vm->meter.sum.lost_us[cause] >= 1000
                                       ? duration_text(vm->meter.sum.lost_us[cause] / 1000).s
                                       : "0");
        g_string_append(out, "</td></tr>\n");
    }
    g_string_append(out, "</table>\n");
}

static void put_deed_table(GString *out, const struct timeline *timeline)
{
    if (!timeline->last_deeds->len) {
        g_string_append(out, "<p>None.</p>\n");
        return;
    }
    g_string_append(out, "<table><tr><th>Time</th><th>VM</th><th>Action and reason</th></tr>\n");
    for (guint i = 0; i < timeline->last_deeds->len; i++) {
        const struct timeline_deed *deed =
            &g_array_index(timeline->last_deeds, struct timeline_deed, i);
        g_autofree char *time = phrase_time(deed->wall_ms, PHRASE_DATE_AND_TIME);
        g_autofree char *action = phrase_action(&deed->action);
        g_string_append_printf(out, "<tr><td>%s</td><td>", time);
        plot_escape(out, deed->track->name);
        g_string_append_printf(out, "</td><td>%s</td></tr>\n", action);
    }
    g_string_append(out, "</table>\n");
}

char *page_html(const struct timeline *timeline)
{
    bool one = timeline->one_vm;
    const struct {
        bool shown;
        const char *heading;
        void (*put)(GString *out, const struct timeline *timeline);
    } sections[] = {
        {one, "Its memory", charts_vms},
        {one, "Its slowdown, cap and refaults", charts_losses},
        {true, one ? "The host's resident memory" : "Resident memory", charts_host_memory},
        {timeline->had_swap, "Pressure: time lost to swap", charts_pressure},
        {timeline->had_slowdown, "Slowdown: all time lost for want of memory", put_slowdown},
        {true, "Actions", charts_actions},
        {!one, "Each VM, the most affected first", charts_vms},
        {!one, "Slowdown, cap and refaults of the most affected", charts_losses},
        {true, "Figures", put_vm_table},
        {true, "Latest actions", put_deed_table},
    };
    GString *out = g_string_new(NULL);

    put_head(out, timeline);
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        if (!sections[i].shown)
            continue;
        g_string_append_printf(out, "<h2>%s</h2>\n", sections[i].heading);
        sections[i].put(out, timeline);
    }
    g_string_append(out, "</body></html>\n");
    return g_string_free(out, FALSE);
}

static json_t *mean_json(const struct slot *slot, enum series series)
{
    return json_integer((json_int_t)MIN(slot_mean(slot, series), 0x1p62));
}

/* The points of a VM's plots. */
static json_t *samples_json(const struct timeline *timeline, const struct track *vm)
{
    json_t *samples = json_array();

    for (guint i = 0; i < vm->slots->len; i++) {
        const struct slot *slot = track_slot(vm, i);
        json_t *shares = timeline->measured_slowdown ? json_object() : json_null();
        for (enum slowdown_cause cause = 0; timeline->measured_slowdown && cause < SLOWDOWN_CAUSES;
             cause++)
            json_object_set_new(shares, words_cause(cause),
                                json_real(slot_mean(slot, SERIES_LOST + cause)));
        json_array_append_new(
            samples,
            json_pack("{s:I, s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "time_ms",
                      (json_int_t)slot->last_ms, "resident_bytes", mean_json(slot, SERIES_RESIDENT),
                      "swapped_bytes", mean_json(slot, SERIES_SWAPPED), "working_set_bytes",
                      mean_json(slot, SERIES_WORKING), "balloon_bytes",
                      mean_json(slot, SERIES_BALLOON), "cache_bytes", mean_json(slot, SERIES_CACHE),
                      "cache_limit_bytes",
                      slot->sums[SERIES_CAPPED] > 0 ? mean_json(slot, SERIES_CAP) : json_null(),
                      "refault_bytes_per_s", mean_json(slot, SERIES_REFAULTS), "slowdown_by_cause",
                      shares));
    }
    return samples;
}

json_t *page_json(const struct timeline *timeline)
{
    json_t *vms = json_array();
    for (guint v = 0; v < timeline->vms->len; v++) {
        const struct track *vm = timeline->vms->pdata[v];
        json_t *object = json_pack("{s:o, s:I, s:f, s:I, s:I}", "name", text_json(vm->name),
                                   "size_bytes", (json_int_t)vm->size_bytes, "peak_stall",
                                   vm->peaks[SERIES_STALL], "paused_ms", (json_int_t)vm->paused_ms,
                                   "actions", (json_int_t)vm->action_count);
        for (size_t i = 0; i < COUNT_OF(peaks); i++)
            json_object_set_new(object, peaks[i].key, json_integer((json_int_t)peak_bytes(vm, i)));
        json_t *lost = json_object();
        for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++)
            json_object_set_new(lost, words_cause(cause),
                                json_integer((json_int_t)(vm->meter.sum.lost_us[cause] / 1000)));
        json_object_set_new(object, "lost_ms", lost);
        json_object_update_new(
            object, json_pack("{s:o, s:o, s:I, s:I}", "uuid", text_json(vm->uuid), "alias",
                              text_json(vm->alias), "capped_ms", (json_int_t)vm->capped_ms,
                              "refault_bytes", (json_int_t)vm->meter.sum.refault_bytes));
        if (timeline->one_vm)
            json_object_set_new(object, "samples", samples_json(timeline, vm));
        json_array_append_new(vms, object);
    }
    return json_pack("{s:i, s:o, s:I, s:I, s:I, s:I, s:i, s:b, s:o}", "version", 1, "hostname",
                     text_json(timeline->hostname), "from_ms", (json_int_t)timeline->from_ms,
                     "to_ms", (json_int_t)timeline->to_ms, "rounds", (json_int_t)timeline->rounds,
                     "actions", (json_int_t)timeline->host->action_count, "damaged",
                     (int)timeline->damage, "dry_run", timeline->dry_run, "vms", vms);
}
