/*
 * ballastd: everything is one main loop, with two lanes a VM for calls that can block.
 *
 *   libvirt, /proc, the agent ---> host/vm ---> host/observe ---> src/plan ---> host/act, host/tell
 *
 * This folder joins those. Each of its files calls only those that are declared after it here.
 */
#ifndef BALLAST_DAEMON_DAEMON_H
#define BALLAST_DAEMON_DAEMON_H

#include "host/act/enforce.h"
#include "host/control/server.h"
#include "host/daemon/subprocess.h"
#include "host/daemon/wear.h"
#include "host/observe/observe.h"
#include "host/tell/snapshot.h"
#include "host/util/lane.h"

/* One VM, with each folder's part of it. */
struct guest {
    struct daemon *daemon;
    struct vm *vm;
    struct vm_observer observer;
    struct plan_vm plan;
    struct target *target;
    struct history history;
    uint64_t asked_after_ms; /* the relief command has failed to move it */
};

static inline struct guest *guest_of_plan(struct plan_vm *plan)
{
    return (struct guest *)((char *)plan - offsetof(struct guest, plan));
}

struct schedule {
    void (*run)(struct daemon *daemon);
    guint timer;
    uint64_t ran_at_ms;
    uint64_t due_ms;
    bool plan_wanted; /* before the interval is over */

    uint64_t round_duration_us; /* of the last round, by the wall clock */
    uint64_t late_ms;           /* the time spent in late rounds, since the last recovery */
    uint64_t late_at_ms;        /* the start of the last late round */
};

struct sampling_pace {
    struct lane lane, closing_lane;
    bool open; /* the helper may hold a sampler */
    uint64_t rounds;
    uint64_t began_at_ms;
    double cost_ms; /* the CPU time of a round */
};

struct relief {
    /* For the next plan. */
    const struct guest *leaving; /* NULL, or the VM that is to be left alone */
    bool awaited;

    char *uuid; /* of the VM that is chosen, or NULL */
    bool asked;
    uint64_t shortage_bytes; /* when it was */
    uint64_t moved_at_ms;    /* the last sign of progress */
    uint64_t began_at_ms;    /* the first choice in this shortage; else 0 */
    uint64_t rest_until_ms;
    uint64_t floors_unmet_since_ms; /* 0 while the floors fit */
    struct subprocess command;
};

struct daemon {
    const char *config_path; /* NULL for the default */
    struct vm_host shared;
    GMainLoop *loop;
    int exit_status;

    struct record *record;
    struct control_server *control;
    struct recorder *recorder;
    struct sizing *sizing;
    struct metrics_server *metrics;
    struct enforcer *enforcer;
    struct host_observer observer;
    struct history history;
    struct schedule schedule;
    struct sampling_pace sampling;
    struct wear wear;
    struct relief relief;

    GPtrArray *guests; /* by name */
    GPtrArray *gone;   /* those that have stopped, until their lanes are idle */
    GHashTable *guests_by_uuid;
    GQueue holds; /* requests that wait for the record */

    struct plan plan;
    GPtrArray *plan_vms;
    GArray *plan_groups;

    /* Each is NULL, or why something cannot be done. */
    const char *recording_trouble;
    const char *metrics_trouble;
    const char *control_trouble;

    bool listed;           /* libvirt has said which VMs run */
    bool matched;          /* the sections that match none of them have been pointed out */
    bool informed;         /* and they have had time to say what they need */
    uint64_t muster_at_ms; /* the start, then the time of the latest list */
    bool shutting_down;    /* the host is */
    uint64_t ticked_at_ms;
    uint64_t stop_by_ms;
    uint64_t last_ticket; /* of the write that ends a stop */
};

/* However many things ask for a round, they come no closer than this. */
#define ROUND_LEAST_GAP_MS 100

/* daemon.c */
void daemon_open_host(struct daemon *daemon); /* first: its PSI trigger needs CAP_SYS_RESOURCE */
bool daemon_start(struct daemon *daemon, GError **error);

/* round.c */
void round_run(struct daemon *daemon);

/* stop.c: gives everything back, then ends the main loop. */
void stop_begin(struct daemon *daemon);
void stop_tend(struct daemon *daemon, uint64_t now);

/* commands.c */
struct control_server *commands_listen(struct daemon *daemon, GError **error);

/* steer.c: handlers for commands.c. */
json_t *steer_hold(struct control_peer *peer, json_t *request, void *daemon, GError **error);
json_t *steer_release(struct control_peer *peer, json_t *request, void *daemon, GError **error);
json_t *steer_set(struct control_peer *peer, json_t *request, void *daemon, GError **error);
json_t *steer_unset(struct control_peer *peer, json_t *request, void *daemon, GError **error);

/* hold.c: the operator's holds on these struct state_vm. The reply comes once all are on record. */
struct hold {
    bool held;
    int64_t until_s; /* Unix time; 0 for no end */
};
void hold_change(struct daemon *daemon, const GPtrArray *entries, struct hold hold,
                 bool keep_longer, struct control_peer *peer);
void hold_expire(struct daemon *daemon);
void hold_tend(struct daemon *daemon);

/* settings.c */
bool settings_load(struct daemon *daemon, GError **error);
bool settings_reload(struct daemon *daemon, GError **error);
void settings_point_out_unmatched(const struct daemon *daemon);

/* recording.c: plan_round(), recorded with the log. */
int recording_plan_round(struct daemon *daemon, uint64_t now);
void recording_close(struct daemon *daemon);

/* relief.c: before each plan. */
void relief_tend(struct daemon *daemon, uint64_t now);

/* sampling.c: the host's own rounds over its guests' memory. */
void sampling_tend(struct daemon *daemon, uint64_t now);
void sampling_close(struct daemon *daemon);

/* claim.c: fails if another daemon manages this libvirt. */
bool claim_libvirt(const struct vm_host *host, GError **error);

/* shutdown.c */
void shutdown_watch(struct daemon *daemon);

/* snapshot.c: to be freed with g_free(). */
struct snapshot *snapshot_take(const struct daemon *daemon);
const struct vm_snapshot *snapshot_find_vm(const struct snapshot *snapshot,
                                           const struct guest *guest);

/* guests.c */
void guests_open(struct daemon *daemon);
void guests_add(struct daemon *daemon, const char *uuid, const char *name);
struct identity *guests_identities(const struct daemon *daemon); /* in order; for g_free() */
struct guest *guests_find(const struct daemon *daemon, const char *name, GError **error);
/* Fails while libvirt is disconnected, when the list of VMs is missing or stale. */
bool guests_check_list(const struct daemon *daemon, GError **error);
void guests_end_pauses(struct daemon *daemon, enum reason reason);
void guests_tend(struct daemon *daemon);
void guests_free_stopped(struct daemon *daemon);

/* schedule.c */
uint64_t schedule_get_period_ms(const struct daemon *daemon);
bool schedule_is_behind(const struct schedule *schedule);

/* The second asks for a plan before the next regular one. */
void schedule_round(struct daemon *daemon, uint64_t due_ms);
void schedule_soon(struct daemon *daemon);

#endif
