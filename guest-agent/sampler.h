/*
 * Learning which frames were used. A round goes through RAM in spans and through each span in
 * slices; every way of sampling is a set of hooks into that:
 *
 *     begin,  for each span { measure,  for each slice { judge },  clear },  end
 *
 * A priming round only clears: it has no measure hook called, and nothing in it counts as seen.
 */
#ifndef BALLAST_AGENT_SAMPLER_H
#define BALLAST_AGENT_SAMPLER_H

#include "guest-agent/slice.h"
#include "src/wire/ram.h"

/* Contiguous frames; both numbers are multiples of 64. */
struct span {
    uint64_t first_pfn;
    uint64_t frame_count;
};

/* When something spread over a round happened, on average. */
struct moment {
    double sum_ms;
    double weight;
};

/* Who runs a round. An error from either call ends the round. */
struct sampler_client {
    int (*take)(void *data, const struct slice *slice);
    int (*rest)(void *data); /* a good place to pause */
    void *data;
};

struct sampler {
    const struct sampler_method *method;
    void *state; /* the method's own */
    const struct ram_map *ram;
    bool mglru; /* as at sampler_open; with it, read(2) and write(2) leave no trace in a page */
    bool clears_only_itself; /* its user clears the references of the processes that it follows */
    int kpageflags;
    bool primed;
    uint64_t kernel_cpu_ns; /* spent for us by kernel threads, ever */

    /* Of the round under way, or the last. */
    const struct sampler_client *client;
    struct moment measured;
    struct moment cleared;
    struct wire_round_end result; /* window_ms and the unplaced frames */
    struct slice slice;
};

/* Any hook may be NULL. Hooks note when they measure and when they clear. */
struct sampler_method {
    const char *name;
    int (*open)(struct sampler *sampler);
    void (*close)(struct sampler *sampler); /* whenever open set `state`, even if it failed */
    int (*begin)(struct sampler *sampler);
    int (*measure)(struct sampler *sampler, struct span span);
    int (*judge)(struct sampler *sampler, struct slice *slice); /* sets seen and referenced */
    int (*clear)(struct sampler *sampler, struct span span, struct span next);
    int (*end)(struct sampler *sampler);
};

extern const struct sampler_method sampler_page_idle;
extern const struct sampler_method sampler_damon;
extern const struct sampler_method sampler_refs;
extern const struct sampler_method sampler_none; /* kinds only; works wherever the agent does */

/* NULL if there is none of that name. */
const struct sampler_method *sampler_find(const char *name);

/* `sampler` starts as all zero. `ram` must stay as it is until sampler_close. */
int sampler_open(struct sampler *sampler, const struct sampler_method *method,
                 const struct ram_map *ram);

/* Puts back whatever the method changed in the guest. Does nothing if not open. */
void sampler_close(struct sampler *sampler);

/*
 * Runs a round over `areas`, which ascend. The first after sampler_open or after an error is a
 * priming round. Returns -ESTALE if MGLRU was switched since sampler_open.
 */
int sampler_round(struct sampler *sampler, const struct span *areas, size_t area_count,
                  const struct sampler_client *client);

/* Tries a method on pages of the agent's own. Returns -EDOM if it gets them wrong. */
int sampler_prove(struct sampler *sampler, const struct sampler_method *method,
                  const struct ram_map *ram);

/* The best method that passes sampler_prove, or else sampler_none. Logs why others did not. */
const struct sampler_method *sampler_choose(struct sampler *sampler, const struct ram_map *ram);

/* Says what an error of the calls above means. */
const char *sampler_strerror(int err);

void moment_note(struct moment *moment, uint64_t weight);
uint64_t moment_ms(const struct moment *moment);

#endif
