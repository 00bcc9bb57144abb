/* A recording boiled down to what can be drawn. It uses nothing but what was recorded. */
#ifndef BALLAST_CTL_REPORT_TIMELINE_H
#define BALLAST_CTL_REPORT_TIMELINE_H

#include "host/ctl/report/meter.h"
#include "host/ctl/report/query.h"

/* The span is cut into this many equal slots. */
#define TIMELINE_SLOTS 500

#define TIMELINE_LAST_DEEDS 200

enum series {
    SERIES_LIMIT, /* a VM's size less its balloon; the host's capacity */
    SERIES_RESIDENT,
    SERIES_WITH_SWAP, /* resident and swapped */
    SERIES_WITH_COMPRESSED,
    SERIES_MERGED,
    SERIES_WORKING,
    SERIES_SAMPLED,  /* the working set, where frame ages bear it out */
    SERIES_REPORTED, /* and where it comes from the totals of a guest that has no ages */
    SERIES_SWAPPED,
    SERIES_BALLOON,
    SERIES_STALL,
    SERIES_CACHE,
    SERIES_CAP,    /* its mean is of the rounds in which there was one */
    SERIES_CAPPED, /* 0 or 1, as are the next three */
    SERIES_SUSPENDED,
    SERIES_SHORT,
    SERIES_OVERLOADED,
    /* From here on they are amounts, and their means are per second. */
    SERIES_REFAULTS,
    SERIES_SLOWDOWN, /* seconds lost */
    SERIES_LOST,     /* the same for each enum slowdown_cause */
    SERIES_COUNT = SERIES_LOST + SLOWDOWN_CAUSES,
};

struct slot {
    guint place; /* among the host's slots */
    bool joined; /* to the slot before it, by rounds without a gap */
    uint32_t rounds;
    uint64_t steps_ms; /* the time that those account for */
    int64_t first_ms;
    int64_t last_ms;
    double sums[SERIES_COUNT];
};

/* An action, standing for `count` of its kind in one slot. */
struct timeline_deed {
    const struct track *track;
    guint place;
    int64_t wall_ms;
    struct action action;
    unsigned count;
};

struct track {
    char *name;
    char *uuid;    /* these two are the last that it had, or NULL */
    char *alias;   /* see identity_alias() */
    GArray *slots; /* struct slot: only those in which it was there */
    GArray *deeds; /* struct timeline_deed */
    uint64_t last_round;
    uint64_t size_bytes;
    double peaks[SERIES_COUNT];
    uint64_t paused_ms;
    uint64_t capped_ms;
    bool compressed; /* some of it has been */
    struct meter meter;
    uint64_t action_count;
};

typedef struct timeline {
    char *hostname;
    int64_t from_ms;
    int64_t to_ms;
    uint64_t rounds;
    unsigned damage;
    bool one_vm; /* the others have been left out */
    bool dry_run;
    bool had_swap;
    bool measured_slowdown; /* older releases did not */
    bool had_slowdown;
    struct track *host;
    GPtrArray *vms;     /* struct track, the most affected first */
    GArray *last_deeds; /* struct timeline_deed, oldest first */
} Timeline;

/* Of the rounds within the query's times, of which there must be one with its VM. */
struct timeline *timeline_new(const struct query *query, GError **error);
void timeline_free(struct timeline *timeline);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Timeline, timeline_free)

static inline const struct slot *track_slot(const struct track *track, size_t index)
{
    return &g_array_index(track->slots, struct slot, index);
}

double slot_mean(const struct slot *slot, enum series series);

/* The highest of its slots' means. */
double track_top(const struct track *track, enum series series);

#endif
