/* ballastctl trace FILE: reads the trace once, and feeds every policy at every size as it goes. */
#include "host/ctl/trace/trace.h"

#include "host/util/error.h"

#include <stdlib.h>

/* Enough that each simulation runs for a while with its own tables in the processor's cache. */
#define BATCH_REFS 16384

static bool make_sims(struct trace_run *run, GError **error)
{
    const struct trace_options *options = run->options;
    struct sim_settings settings = options->sim;

    for (size_t i = 0; i < options->policy_count * options->sizes->len; i++) {
        settings.clock.policy = options->policies[i / options->sizes->len];
        settings.frame_count = g_array_index(options->sizes, uint64_t, i % options->sizes->len);
        struct sim *sim = sim_new(&settings);
        if (!sim)
            return util_fail(error, "there is not enough memory for %" G_GUINT64_FORMAT " frames",
                             settings.frame_count);
        g_ptr_array_add(run->sims, sim);
    }
    return true;
}

/* Feeds opt if next_uses is given, and otherwise the others. */
static void feed(struct trace_run *run, const struct trace_ref *refs, size_t count,
                 const uint64_t *next_uses)
{
    if (run->options->steps)
        trace_widen_steps(run, refs, count);
    for (guint s = 0; s < run->sims->len; s++) {
        struct sim *sim = g_ptr_array_index(run->sims, s);
        if ((sim_settings(sim)->clock.policy == CLOCK_POLICY_OPT) != (next_uses != NULL))
            continue;
        for (size_t i = 0; i < count; i++) {
            struct sim_outcome outcome = sim_reference(sim, refs[i], next_uses ? next_uses[i] : 0);
            if (run->options->steps)
                trace_print_step(run, refs[i], outcome);
        }
    }
}

static bool simulate(struct trace_run *run, GError **error)
{
    g_autofree struct trace_ref *batch = g_new(struct trace_ref, BATCH_REFS);
    g_autoptr(GArray) whole = g_array_new(FALSE, FALSE, sizeof(*batch));
    bool keep_whole = false;
    gssize count;

    for (size_t i = 0; i < run->options->policy_count; i++)
        keep_whole |= run->options->policies[i] == CLOCK_POLICY_OPT;
    while ((count = trace_reader_read(run->reader, batch, BATCH_REFS, error)) > 0) {
        feed(run, batch, (size_t)count, NULL);
        if (keep_whole)
            g_array_append_vals(whole, batch, (guint)count);
    }
    if (count < 0)
        return false;
    if (whole->len) {
        const struct trace_ref *refs = &g_array_index(whole, struct trace_ref, 0);
        g_autofree uint64_t *next_uses = sim_next_uses(refs, whole->len);
        feed(run, refs, whole->len, next_uses);
    }
    return true;
}

int ctl_trace(int argc, char **argv)
{
    g_auto(TraceOptions) options = {0};
    if (!trace_options_parse(argc, argv, &options))
        return CTL_EXIT_USAGE;

    g_autoptr(GError) error = NULL;
    g_autoptr(TraceReader) reader = trace_reader_open(options.path, options.page_shift, &error);
    g_autoptr(GPtrArray) sims = g_ptr_array_new_with_free_func((GDestroyNotify)sim_free);
    struct trace_run run = {.options = &options, .reader = reader, .sims = sims};
    if (reader && options.page_column)
        trace_reader_pick_columns(reader, options.page_column, options.op_column);
    if (!reader || !make_sims(&run, &error) || !simulate(&run, &error)) {
        ctl_complain("%s", error->message);
        return EXIT_FAILURE;
    }

    trace_print_results(&run);
    if (!options.svg_path)
        return EXIT_SUCCESS;
    g_autofree char *svg = trace_draw_curves(&run);
    return ctl_write_file(options.svg_path, svg) ? EXIT_SUCCESS : EXIT_FAILURE;
}
