#include "host/ctl/report/charts.h"

#include "host/ctl/report/phrase.h"
#include "host/ctl/report/plot.h"
#include "host/util/quantity.h"
#include "host/util/text.h"
#include "host/util/words.h"

/* So many VMs have a colour and a lane of their own; the others share one. */
#define LEADS 6

#define WIDTH         1100
#define LABEL_WIDTH   104
#define LABEL_COLUMNS 14
#define LANE_HEIGHT   26

const char charts_style[] =
    "svg{display:block;width:100%;height:auto}text{font-size:11px;fill:#555}\n"
    ".end{text-anchor:end}.middle{text-anchor:middle}.grid{stroke:#e4e6ea}\n"
    ".area{fill:var(--c)}.line{fill:none;stroke:var(--c);stroke-width:1.5;stroke-linejoin:round}\n"
    ".v0{--c:#6ba3d6}.v1{--c:#f2a65a}.v2{--c:#6dbb8f}.v3{--c:#c792c7}.v4{--c:#d9c75a}\n"
    ".v5{--c:#7fd0d6}.v6{--c:#c3c8cf}.limit{--c:#c0392b;stroke-dasharray:5 "
    "3}.working{--c:#1c2330}\n"
    ".resident{--c:#8fb8e0}.swapped{--c:#d9c2ea}.paused{--c:#59606b40}.short{--c:#f5c54240}\n"
    ".merged{--c:#5c8fc4}.compressed{--c:#b5dcc3}\n"
    ".overloaded{--c:#e0533d30}.stall{--c:#1c2330;stroke-dasharray:2 2}\n"
    ".balloon{--c:#d9730d}.cache{--c:#0f8a8a}.paging{--c:#7b3fb0}.turn{--c:#1c2330}\n"
    ".faults{--c:#a87bd0}.rereads{--c:#3fb0b0}.pauses{--c:#8a909b}.cap{--c:#f2c9a0}\n"
    ".legend{display:flex;flex-wrap:wrap;gap:0 14px;font-size:12px;color:#444}\n"
    ".legend svg{display:inline;width:16px;height:12px;margin-right:4px;vertical-align:-1px}\n"
    ".vms{display:grid;grid-template-columns:repeat(auto-fill,minmax(330px,1fr));gap:4px 10px}\n"
    ".vms.many{grid-template-columns:repeat(auto-fill,minmax(250px,1fr))}\n"
    "figure{margin:0;min-width:0}figcaption{font-size:12px;color:#555;overflow-wrap:anywhere}\n"
    "figcaption b{color:#1c2330;font-size:13px}\n";

static const char *const lead_classes[LEADS + 1] = {"v0", "v1", "v2", "v3", "v4", "v5", "v6"};

/* What takes memory points down and sits high in its lane; what gives it back does the opposite. */
#define DOWN "m-4-4h8l-4 8z"
#define UP   "m-4 4h8l-4-8z"

static const struct glyph {
    const char *class;
    const char *shape;
    int dy;
} glyphs[ACTION_KINDS] = {
    [ACTION_BALLOON] = {"balloon", DOWN, -5},
    [ACTION_DEFLATE] = {"balloon", UP, 5},
    [ACTION_CAP] = {"cache", DOWN, -5},
    [ACTION_UNCAP] = {"cache", UP, 5},
    [ACTION_PAGE_OUT] = {"paging", DOWN, -5},
    [ACTION_EVICT] = {"paging", DOWN, -5},
    [ACTION_PAGE_IN] = {"paging", UP, 5},
    [ACTION_SUSPEND] = {"turn", "m-3-4h2v8h-2zm4 0h2v8h-2z", 0},
    [ACTION_RESUME] = {"turn", "m-3-4l7 4-7 4z", 0},
};

static void put_key(GString *out, const char *style, const char *class, const char *shape,
                    const char *label)
{
    g_string_append_printf(out,
                           "<span><svg viewBox='0 0 16 12'><path class='%s %s' d='M8 6%s'/></svg>",
                           style, class, shape);
    plot_escape(out, label);
    g_string_append(out, "</span>");
}

static void area_key(GString *out, const char *class, const char *label)
{
    put_key(out, "area", class, "m-7-5h14v10h-14z", label);
}

static void line_key(GString *out, const char *class, const char *label)
{
    put_key(out, "line", class, "m-8 0h16", label);
}

static guint lead_count(const struct timeline *timeline)
{
    return timeline->vms->len <= LEADS + 1 ? timeline->vms->len : LEADS;
}

/* The leads' names, then that of the others if there are any. */
static GPtrArray *lane_names(const struct timeline *timeline)
{
    GPtrArray *names = g_ptr_array_new_with_free_func(g_free);
    guint leads = lead_count(timeline);
    for (guint i = 0; i < leads; i++)
        g_ptr_array_add(names, g_strdup(((struct track *)timeline->vms->pdata[i])->name));
    if (leads < timeline->vms->len)
        g_ptr_array_add(names, g_strdup_printf("%u others", timeline->vms->len - leads));
    return names;
}

static struct plot wide_plot(GString *out, const struct timeline *timeline, int height,
                             enum plot_unit unit, double top)
{
    return (struct plot){out, timeline, WIDTH, height, LABEL_WIDTH, unit, top};
}

void charts_host_memory(GString *out, const struct timeline *timeline)
{
    const struct track *host = timeline->host;
    const double *peaks = host->peaks;
    g_autoptr(GPtrArray) names = lane_names(timeline);
    g_autofree double *stack = g_new(double, host->slots->len);
    struct plot plot =
        wide_plot(out, timeline, 190, PLOT_BYTES,
                  MAX(peaks[SERIES_LIMIT], MAX(peaks[SERIES_RESIDENT], peaks[SERIES_WORKING])));

    g_string_append(out, "<div class='legend'>");
    for (guint i = 0; i < names->len; i++)
        area_key(out, lead_classes[i], names->pdata[i]);
    if (timeline->one_vm)
        area_key(out, lead_classes[LEADS], "the other VMs");
    line_key(out, "working", "working sets together");
    line_key(out, "limit", "what the guests may use");
    g_string_append(out, "</div>");

    /* From the top down, each area covering all but its own layer of the one before. */
    plot_begin(&plot, "Resident memory of the VMs, stacked");
    for (guint i = 0; i < host->slots->len; i++)
        stack[i] = slot_mean(track_slot(host, i), SERIES_RESIDENT);
    for (guint lane = 0; lane < names->len; lane++) {
        const struct track *vm = timeline->vms->pdata[lane];
        plot_values(&plot, host, stack, lead_classes[lane], true);
        for (guint i = 0; i < vm->slots->len; i++) {
            const struct slot *slot = track_slot(vm, i);
            stack[slot->place] -=
                slot->sums[SERIES_RESIDENT] / track_slot(host, slot->place)->rounds;
        }
    }
    if (timeline->one_vm)
        plot_values(&plot, host, stack, lead_classes[LEADS], true);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
    plot_series(&plot, host, SERIES_WORKING, "working", false);
    plot_series(&plot, host, SERIES_LIMIT, "limit", false);
    plot_end(&plot);
}

void charts_pressure(GString *out, const struct timeline *timeline)
{
    const struct track *host = timeline->host;
    struct plot plot = wide_plot(out, timeline, 120, PLOT_SHARE, host->peaks[SERIES_STALL]);

    g_string_append(out, "<div class='legend'>");
    for (guint i = 0; i < lead_count(timeline); i++) {
        const struct track *vm = timeline->vms->pdata[i];
        line_key(out, lead_classes[i], vm->name);
        plot.top = MAX(plot.top, vm->peaks[SERIES_STALL]);
    }
    line_key(out, "stall", "the host, or the VM that loses most");
    area_key(out, "short", "short of memory");
    area_key(out, "overloaded", "overloaded: VMs take turns");
    g_string_append(out, "</div>");

    plot_begin(&plot, "The share of time that is lost to the host's swap");
    plot_shade(&plot, host, SERIES_SHORT, "short", 0, 0);
    plot_shade(&plot, host, SERIES_OVERLOADED, "overloaded", 0, 0);
    for (guint i = 0; i < lead_count(timeline); i++)
        plot_series(&plot, timeline->vms->pdata[i], SERIES_STALL, lead_classes[i], false);
    plot_series(&plot, host, SERIES_STALL, "stall", false);
    plot_end(&plot);
}

void charts_slowdown(GString *out, const struct timeline *timeline)
{
    struct plot plot = wide_plot(out, timeline, 120, PLOT_SHARE, 0);

    g_string_append(out, "<div class='legend'>");
    for (guint i = 0; i < lead_count(timeline); i++) {
        const struct track *vm = timeline->vms->pdata[i];
        line_key(out, lead_classes[i], vm->name);
        plot.top = MAX(plot.top, track_top(vm, SERIES_SLOWDOWN));
    }
    g_string_append(out, "</div>");

    plot_begin(&plot, "The share of its time that each VM loses");
    for (guint i = 0; i < lead_count(timeline); i++)
        plot_series(&plot, timeline->vms->pdata[i], SERIES_SLOWDOWN, lead_classes[i], false);
    plot_end(&plot);
}

static void put_deed(const struct plot *plot, const struct timeline_deed *deed, unsigned count,
                     int y)
{
    const struct glyph *glyph = &glyphs[deed->action.kind];
    g_autofree char *time = phrase_time(deed->wall_ms, "%H:%M:%S");
    g_autofree char *action = phrase_action(&deed->action);

    g_string_append_printf(plot->out, "<path class='area %s' d='M%d %d%s'><title>%s ", glyph->class,
                           plot_x(plot, deed->wall_ms), y + glyph->dy, glyph->shape, time);
    plot_escape(plot->out, deed->track->name);
    g_string_append_printf(plot->out, ": %s", action);
    if (count > 1)
        g_string_append_printf(plot->out, " (and %u more)", count - 1);
    g_string_append(plot->out, "</title></path>");
}

/* One mark for each slot and kind of action, however many VMs share the lane. */
static void put_lane(const struct plot *plot, guint first, guint end, int y)
{
    const struct timeline *timeline = plot->timeline;
    size_t mark_count = (size_t)timeline->host->slots->len * ACTION_KINDS;
    g_autofree struct mark {
        const struct timeline_deed *deed;
        unsigned count;
    } *marks = g_new0(struct mark, mark_count);

    for (guint v = first; v < end; v++) {
        const struct track *vm = timeline->vms->pdata[v];
        if (end - first == 1)
            plot_shade(plot, vm, SERIES_SUSPENDED, "paused", y + 2, LANE_HEIGHT - 4);
        for (guint i = 0; i < vm->deeds->len; i++) {
            const struct timeline_deed *deed = &g_array_index(vm->deeds, struct timeline_deed, i);
            struct mark *mark = &marks[deed->place * ACTION_KINDS + deed->action.kind];
            *mark = (struct mark){mark->deed ? mark->deed : deed, mark->count + deed->count};
        }
    }
    for (size_t i = 0; i < mark_count; i++)
        if (marks[i].deed)
            put_deed(plot, marks[i].deed, marks[i].count, y + LANE_HEIGHT / 2);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
}

void charts_actions(GString *out, const struct timeline *timeline)
{
    g_autoptr(GPtrArray) names = lane_names(timeline);
    struct plot plot =
        wide_plot(out, timeline, (int)names->len * LANE_HEIGHT + PLOT_AXIS_HEIGHT, PLOT_LANES, 0);

    g_string_append(out, "<div class='legend'>");
    for (enum action_kind kind = ACTION_NONE + 1; kind < ACTION_KINDS; kind++)
        if (kind != ACTION_EVICT && glyphs[kind].class)
            put_key(out, "area", glyphs[kind].class, glyphs[kind].shape, words_action(kind));
    area_key(out, "paused", "paused");
    g_string_append(out, "</div>");

    plot_begin(&plot, "Actions, in a row for each VM");
    for (guint lane = 0; lane < names->len; lane++) {
        int y = (int)lane * LANE_HEIGHT;
        g_autofree char *label = text_fit(names->pdata[lane], LABEL_COLUMNS);
        g_string_append_printf(out,
                               "<path class='grid' d='M%d %dH%d'/><text class='end' x='%d' y='%d'>",
                               LABEL_WIDTH, y + LANE_HEIGHT, plot_x(&plot, timeline->to_ms),
                               LABEL_WIDTH - 6, y + LANE_HEIGHT / 2 + 4);
        plot_escape(out, g_strchomp(label));
        g_string_append(out, "</text>");
        put_lane(&plot, lane, lane < lead_count(timeline) ? lane + 1 : timeline->vms->len, y);
    }
    plot_end(&plot);
}

static void put_name(GString *out, const struct track *vm)
{
    g_string_append(out, "<b>");
    plot_escape(out, vm->name);
    g_string_append(out, "</b>");
    if (vm->alias) {
        g_string_append(out, " (");
        plot_escape(out, vm->alias);
        g_string_append(out, ")");
    }
}

/* A third of the page wide, or all of it if the page is about one VM. */
static struct plot vm_plot(GString *out, const struct timeline *timeline, enum plot_unit unit,
                           double top)
{
    if (timeline->one_vm)
        return wide_plot(out, timeline, 130, unit, top);
    return (struct plot){out, timeline, 360, 130, 42, unit, top};
}

static void put_vm(GString *out, const struct timeline *timeline, guint index, bool many)
{
    const struct track *vm = timeline->vms->pdata[index];
    double top =
        MAX((double)vm->size_bytes, MAX(vm->peaks[SERIES_WITH_SWAP], vm->peaks[SERIES_WORKING]));
    struct plot plot = vm_plot(out, timeline, PLOT_BYTES, top);

    plot.width = many ? 270 : plot.width;
    plot.height = many ? 110 : 170;
    g_string_append_printf(out, "<figure id='vm%u'><figcaption>", index);
    put_name(out, vm);
    g_string_append_printf(out, " %s", size_text(vm->size_bytes).s);
    if (vm->paused_ms)
        g_string_append_printf(out, ", paused for %s", duration_text(vm->paused_ms).s);
    g_string_append(out, "</figcaption>");

    plot_begin(&plot, vm->name);
    if (vm->peaks[SERIES_SWAPPED] > 0)
        plot_series(&plot, vm, SERIES_WITH_SWAP, "swapped", true);
    if (vm->compressed)
        plot_series(&plot, vm, SERIES_WITH_COMPRESSED, "compressed", true);
    plot_series(&plot, vm, SERIES_RESIDENT, "resident", true);
    if (vm->peaks[SERIES_MERGED] > 0)
        plot_series(&plot, vm, SERIES_MERGED, "merged", true);
    plot_shade(&plot, vm, SERIES_SUSPENDED, "paused", 0, 0);
    plot_series(&plot, vm, SERIES_WORKING, "working", false);
    plot_series(&plot, vm, SERIES_LIMIT, "limit", false);
    plot_end(&plot);
    g_string_append(out, "</figure>");
}

void charts_vms(GString *out, const struct timeline *timeline)
{
    bool many = lead_count(timeline) < timeline->vms->len;

    g_string_append(out, "<div class='legend'>");
    area_key(out, "resident", "resident, with QEMU's own");
    area_key(out, "merged", "merged");
    area_key(out, "compressed", "saved by compression");
    area_key(out, "swapped", "on the swap device");
    line_key(out, "working", "working set");
    line_key(out, "limit", "size less the balloon");
    area_key(out, "paused", "paused");
    g_string_append_printf(out, "</div><div class='%s'>",
                           timeline->one_vm ? ""
                           : many           ? "vms many"
                                            : "vms");
    for (guint i = 0; i < charts_vm_count(timeline); i++)
        put_vm(out, timeline, i, many);
    g_string_append(out, "</div>\n");
}

static void put_causes(GString *out, const struct timeline *timeline, const struct track *vm)
{
    struct plot plot = vm_plot(out, timeline, PLOT_SHARE, MIN(track_top(vm, SERIES_SLOWDOWN), 1));
    g_autofree double *stack = g_new(double, vm->slots->len);

    plot_begin(&plot, "Slowdown by cause");
    for (guint i = 0; i < vm->slots->len; i++)
        stack[i] = slot_mean(track_slot(vm, i), SERIES_SLOWDOWN);
    for (enum slowdown_cause cause = 0; cause < SLOWDOWN_CAUSES; cause++) {
        plot_values(&plot, vm, stack, words_cause(cause), true);
        for (guint i = 0; i < vm->slots->len; i++)
            stack[i] -= slot_mean(track_slot(vm, i), SERIES_LOST + cause);
    }
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
    plot_end(&plot);
}

static void put_cache(GString *out, const struct timeline *timeline, const struct track *vm)
{
    struct plot plot =
        vm_plot(out, timeline, PLOT_BYTES, MAX(vm->peaks[SERIES_CACHE], vm->peaks[SERIES_CAP]));

    plot_begin(&plot, "Page cache and its cap");
    plot_series(&plot, vm, SERIES_CAP, "cap", true);
    plot_series(&plot, vm, SERIES_CACHE, "cache", false);
    plot_end(&plot);
}

static void put_refaults(GString *out, const struct timeline *timeline, const struct track *vm)
{
    struct plot plot = vm_plot(out, timeline, PLOT_BYTES, track_top(vm, SERIES_REFAULTS));

    plot_begin(&plot, "Refaults");
    plot_series(&plot, vm, SERIES_REFAULTS, "working", false);
    plot_end(&plot);
}

void charts_losses(GString *out, const struct timeline *timeline)
{
    static const struct {
        const char *caption;
        void (*put)(GString *out, const struct timeline *timeline, const struct track *vm);
    } parts[] = {
        {"slowdown by cause", put_causes},
        {"page cache and its cap", put_cache},
        {"refaults a second", put_refaults},
    };

    g_string_append(out, "<div class='legend'>");
    for (enum slowdown_cause cause = 0; timeline->measured_slowdown && cause < SLOWDOWN_CAUSES;
         cause++)
        area_key(out, words_cause(cause), phrase_cause(cause));
    line_key(out, "cache", "clean page cache");
    area_key(out, "cap", "its cap");
    line_key(out, "working", "refaults: dropped cache that is read again");
    g_string_append(out, "</div>");
    for (guint v = 0; v < lead_count(timeline); v++) {
        const struct track *vm = timeline->vms->pdata[v];
        g_string_append_printf(out, "<div class='%s'>", timeline->one_vm ? "" : "vms");
        for (size_t i = 0; i < COUNT_OF(parts); i++) {
            if (parts[i].put == put_causes && !timeline->measured_slowdown)
                continue;
            g_string_append(out, "<div><p>");
            put_name(out, vm);
            g_string_append_printf(out, ": %s</p>", parts[i].caption);
            parts[i].put(out, timeline, vm);
            g_string_append(out, "</div>");
        }
        g_string_append(out, "</div>\n");
    }
}
