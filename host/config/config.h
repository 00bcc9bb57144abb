/*
 * ballast.conf(5): loading it, and finding what it says about a VM or a group.
 *
 * A config never changes once loaded. To reload, load a new one, and swap it in if that worked.
 */
#ifndef BALLAST_CONFIG_CONFIG_H
#define BALLAST_CONFIG_CONFIG_H

#include "host/util/identity.h"
#include "src/clock/clock.h"
#include "src/plan/policy.h"

#include <glib.h>
#include <jansson.h>

#define CONFIG_DEFAULT_PATH SYSCONFDIR "/ballast/ballast.conf"

enum sample_source {
    SAMPLE_BY_BOTH,
    SAMPLE_BY_AGENT,
    SAMPLE_BY_HOST,
};

enum compress_mode {
    COMPRESS_AUTO,
    COMPRESS_YES,
    COMPRESS_NO,
};

/* [host], [clock] and [agent]. Strings here and below belong to the config. */
struct config_settings {
    struct host_policy host;
    bool enforce;
    enum sample_source sample;
    enum compress_mode compress;
    bool merge;
    const char *relief; /* a program; NULL for none */
    uint64_t relief_timeout_ms;
    uint64_t interval_ms;
    const char *control_group; /* NULL for none */
    uint64_t recording_bytes;
    const char *metrics_address; /* NULL for none */
    struct clock_settings clock;
    double agent_calm_cpu; /* shares of one guest CPU */
    double agent_busy_cpu;
};

/*
 * Where VMs outnumber the host's CPUs, a share of each one's vCPU could add up to all of those. So
 * each gets an equal part, or its part of all the guests' anonymous memory if that is more: cache
 * can be taken without knowing its age, but anonymous memory cannot.
 */
static inline double config_busy_cpu(const struct config_settings *settings, unsigned vms,
                                     unsigned cpus, double anon_part)
{
    double part = MAX(1.0 / vms, anon_part);
    return MAX(settings->agent_busy_cpu * MIN(cpus * part, 1), settings->agent_calm_cpu);
}

#define CONFIG_KEYS_MOST 48

/* The origin of a setting that "ballastctl set" or virsh has put there. */
#define CONFIG_ORIGIN_METADATA "the VM's metadata (ballastctl set)"

/* The value of `balloon` and `suspend`. */
enum permission {
    PERMISSION_AUTO, /* only where the action cannot harm the guest: see host/vm/exemption.h */
    PERMISSION_YES,
    PERMISSION_NO,
};

struct config_vm {
    struct vm_policy policy; /* its `balloon` and `suspend` are true for PERMISSION_AUTO too */
    enum permission balloon;
    enum permission suspend;
    const char *group; /* NULL for none */
    bool suspend_leased;
    bool set_clock;
    bool relief;
    const char *origins[CONFIG_KEYS_MOST]; /* for config_vm_origin() */
};

struct config;

/*
 * Reads `path`, then the *.conf files of the conf.d beside it, by name. NULL stands for
 * CONFIG_DEFAULT_PATH, which need not exist. An error is "FILE:LINE: cause".
 */
struct config *config_load(const char *path, GError **error);

/* The same for the bytes of one file, which errors call `name`. */
struct config *config_parse(const char *name, const char *data, size_t length, GError **error);

void config_free(struct config *config);
typedef struct config Config;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Config, config_free)

/* The files that were read, NULL-terminated. */
const char *const *config_files(const struct config *config);

const struct config_settings *config_settings(const struct config *config);

/* As the file spells it: "global", "per-vm" or "per-group". */
const char *config_scope_name(enum scope scope);

/*
 * Each overrides those before it: the defaults, [vm "*"], its group's defaults for members, the
 * other matching sections in turn, and the valid settings in its metadata. For one thread only.
 */
struct config_vm config_vm_of(const struct config *config, const struct identity *identity);

/* The same for a VM of which only the name is known. */
struct config_vm config_vm(const struct config *config, const char *vm_name);
struct group_policy config_group(const struct config *config, const char *group_name);

/* "FILE:LINE" or CONFIG_ORIGIN_METADATA, or NULL where the default decides. */
const char *config_vm_origin(const struct config_vm *vm, const char *key);

/* "min = 2G, swap = no", for the values of `after` that differ; NULL if none does. */
char *config_vm_changes(const struct config_vm *before, const struct config_vm *after);

/* NULL, or a new printable message about the settings in its metadata that are not valid. */
char *config_metadata_trouble(const struct identity *identity);

/*
 * These check an operand of "ballastctl set" or "unset", and return a copy with the key in its
 * proper spelling. A key that is not known can be unset if the VM's metadata has it.
 */
char *config_check_set(const char *assignment, GError **error);
char *config_check_unset(const struct identity *identity, const char *name, GError **error);

/*
 * The "FILE:LINE" that decides a value, or NULL where the default does. `name` is NULL for the
 * sections that have none: config_origin(config, "group", "web", "max").
 */
const char *config_origin(const struct config *config, const char *section, const char *name,
                          const char *key);

/* "FILE:LINE: message" about the [vm] sections that match none of these. Free with g_strfreev(). */
char **config_unmatched(const struct config *config, const struct identity *vms, size_t count);

/* Messages in the same form about what is valid but has no effect. Free with g_strfreev(). */
char **config_warnings(const struct config *config);

/* Each returns NULL, or a new message about a setting of `vm` that is valid but likely a mistake.
 */
char *config_get_group_warning(const struct config *config, const struct config_vm *vm);
char *config_get_min_warning(const struct config_vm *vm, uint64_t size_bytes);

/* The effective settings in canonical form, which is itself a config file that means the same. */
char *config_to_text(const struct config *config);
json_t *config_to_json(const struct config *config);

#endif
