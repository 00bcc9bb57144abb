/*
 * `ballastctl trace`, as docs/trace.md describes it: its command line, and what it prints and
 * draws. The reader and the simulator are beside it.
 */
#ifndef BALLAST_CTL_TRACE_TRACE_H
#define BALLAST_CTL_TRACE_TRACE_H

#include "host/ctl/ctl.h"
#include "host/ctl/trace/sim.h"

struct trace_options {
    const char *path; /* points into argv */
    enum clock_policy policies[CLOCK_POLICIES];
    size_t policy_count;
    GArray *sizes;           /* of uint64_t: ascending, none twice */
    struct sim_settings sim; /* but for the policy and the size */
    unsigned page_shift;     /* 0 without --page-size */
    uint64_t access_cost_ns;
    uint64_t read_cost_ns;
    gboolean steps;
    bool json;
    char *svg_path;
    char *page_column;
    char *op_column;
};

void trace_options_clear(struct trace_options *options);
typedef struct trace_options TraceOptions;
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(TraceOptions, trace_options_clear)

/* Handles --help, and reports a wrong command line itself. */
bool trace_options_parse(int argc, char **argv, struct trace_options *options);

struct trace_run {
    const struct trace_options *options;
    struct trace_reader *reader;
    GPtrArray *sims;     /* every size of the first policy, then of the next */
    size_t name_columns; /* for steps: the widest page name and state so far */
    size_t state_columns;
};

static inline struct sim *trace_run_sim(const struct trace_run *run, size_t policy, size_t size)
{
    return g_ptr_array_index(run->sims, policy * run->options->sizes->len + size);
}

static inline double trace_miss_ratio(const struct sim *sim)
{
    const struct sim_counts *counts = sim_counts(sim);
    return counts->references ? (double)counts->faults / (double)counts->references : 0;
}

/* Makes room in the steps' columns for the names of these references. */
void trace_widen_steps(struct trace_run *run, const struct trace_ref *refs, size_t count);

/* Prints the only simulation as it is after `ref`. In JSON, the first step opens the object. */
void trace_print_step(struct trace_run *run, struct trace_ref ref, struct sim_outcome outcome);

void trace_print_results(const struct trace_run *run);

/* A new SVG document with a miss-ratio curve for each policy. */
char *trace_draw_curves(const struct trace_run *run);

#endif
