/*
 * Calls on one domain. Every one of them can BLOCK for ever, when QEMU hangs, so they belong on
 * that VM's own thread. Each domain has a connection to itself, since libvirtd stops reading from
 * a connection that has five calls stuck, or a stream that its guest does not drain.
 */
#ifndef BALLAST_LIBVIRT_DOMAIN_H
#define BALLAST_LIBVIRT_DOMAIN_H

#include "host/libvirt/domain_facts.h"

#include <gio/gio.h>
#include <libvirt/libvirt.h>
#include <stdbool.h>
#include <stdint.h>

enum domain_state {
    DOMAIN_RUNS,
    DOMAIN_PAUSED_ON_REQUEST, /* the only kind of pause that can be Ballast's */
    DOMAIN_PAUSED_IN_TRANSIT, /* by a migration, or as it was in a saved file or a snapshot */
    DOMAIN_HALTED,            /* by an I/O error, a crash or the guest's own sleep */
};

/* What the guest's balloon driver last reported. */
struct balloon_stats {
    bool known;     /* it gave at least the free and the available memory */
    uint64_t stamp; /* changes with each report */
    uint64_t total_bytes;
    uint64_t free_bytes;
    uint64_t available_bytes;
    uint64_t cache_bytes;
    uint64_t swap_in_bytes;
    uint64_t swap_out_bytes;
    uint64_t major_faults;
};

struct domain_reading {
    enum domain_state state;
    bool in_job;          /* a migration, save, dump, snapshot or backup */
    bool locked;          /* by any of those but a backup: a change would wait, and then fail */
    bool leaving;         /* the job is a migration to another host */
    bool migrated;        /* it has run since it came from one */
    bool has_snapshots;   /* libvirt refuses to migrate such a domain */
    uint64_t guest_bytes; /* its size less the balloon; 0 if not known */
    uint64_t most_bytes;  /* changes when memory is plugged, which may be before the event comes */
    struct balloon_stats stats;

    /* By QEMU's count: all that its disks have read, and the time that those reads took. */
    bool disks_asked;
    uint64_t read_bytes;
    uint64_t read_ns;
};

struct domain;

/* G_IO_ERROR_NOT_FOUND, from any call, means that the domain no longer runs. */
struct domain *domain_open(const char *uri, const char *uuid, GError **error);
void domain_close(struct domain *domain);

/* False once libvirtd has gone: close the domain and open it again. */
bool domain_is_connected(struct domain *domain);

/* Parses the live XML, and adds what only other calls to libvirt return. */
struct domain_facts *domain_read_facts(struct domain *domain, GError **error);

/* A read-only request that does not taint the domain. It has no timeout: see freeze_probe.h. */
bool domain_query_qemu_agent(struct domain *domain, GError **error);

/* Each includes those before it. */
enum domain_questions {
    DOMAIN_ASK_LIBVIRT,
    DOMAIN_ASK_QEMU,
    DOMAIN_ASK_DISKS,
};

/* What is not asked for is left 0. */
bool domain_read(struct domain *domain, enum domain_questions questions,
                 struct domain_reading *reading, GError **error);

/* Ballast's element in the running domain's metadata. NULL stands for none, in both. */
char *domain_label(struct domain *domain);
bool domain_set_label(struct domain *domain, const char *element, GError **error);

/*
 * Changes the settings in the metadata of the running domain, and of its definition if it has one:
 * both or neither. Each change is "KEY=VALUE", or a "KEY" to remove.
 */
bool domain_edit_policy(struct domain *domain, const char *const *changes, GError **error);

bool domain_set_size(struct domain *domain, uint64_t size_bytes, GError **error);
bool domain_set_stats_period(struct domain *domain, int period_s, GError **error);

/*
 * These look first. They do nothing, and fail with G_IO_ERROR_BUSY, unless the domain runs, is in
 * no job and, for the first, still has `from_bytes`.
 */
bool domain_shrink(struct domain *domain, uint64_t from_bytes, uint64_t size_bytes, GError **error);
bool domain_suspend(struct domain *domain, GError **error);

/*
 * Undoes DOMAIN_PAUSED_ON_REQUEST, and DOMAIN_PAUSED_IN_TRANSIT too if the pause `arrived` with the
 * domain. Fails while a job has it locked; succeeds without touching a domain in any other state.
 */
bool domain_resume(struct domain *domain, bool arrived, GError **error);

/* A non-blocking stream to the virtio-serial port of this name: see channel.h. */
virStreamPtr domain_open_port(struct domain *domain, const char *name, GError **error);

/* Opens that port, if it can, sends `size` bytes, which may be 0, and closes it. */
void domain_send_and_close(struct domain *domain, const char *name, const uint8_t *bytes,
                           size_t size);

#endif
