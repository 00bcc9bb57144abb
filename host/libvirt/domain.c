#include "host/libvirt/domain.h"

#include "host/libvirt/failure.h"
#include "host/libvirt/metadata.h"
#include "src/units.h"

/* libvirt migrates no domain with a virtiofs device before this version, 10.6.0. */
#define VIRTIOFS_MIGRATION_VERSION 10006000

struct domain {
    virConnectPtr connection;
    virDomainPtr handle;
};

struct domain *domain_open(const char *uri, const char *uuid, GError **error)
{
    struct domain *domain = g_new0(struct domain, 1);
    domain->connection = virConnectOpen(uri);
    if (domain->connection)
        domain->handle = virDomainLookupByUUIDString(domain->connection, uuid);
    if (!domain->handle) {
        libvirt_fail(error, "reach it through libvirt");
        g_clear_pointer(&domain, domain_close);
    }
    return domain;
}

void domain_close(struct domain *domain)
{
    g_clear_pointer(&domain->handle, virDomainFree);
    g_clear_pointer(&domain->connection, virConnectClose);
    g_free(domain);
}

bool domain_is_connected(struct domain *domain)
{
    return virConnectIsAlive(domain->connection) == 1;
}

/* Returns the nodeset of the running domain's <numatune>, or "" if it cannot be read. */
static char *read_nodeset(struct domain *domain)
{
    virTypedParameter parameters[2] = {0};
    int count = G_N_ELEMENTS(parameters);
    const char *nodeset = "";

    if (virDomainGetNumaParameters(domain->handle, parameters, &count, VIR_DOMAIN_AFFECT_LIVE) < 0)
        return g_strdup(nodeset);
    virTypedParamsGetString(parameters, count, VIR_DOMAIN_NUMA_NODESET, &nodeset);
    char *copy = g_strdup(nodeset);
    virTypedParamsClear(parameters, count);
    return copy;
}

struct domain_facts *domain_read_facts(struct domain *domain, GError **error)
{
    g_autofree char *xml = virDomainGetXMLDesc(domain->handle, 0);
    unsigned long version = 0;

    if (!xml) {
        libvirt_fail(error, "read its XML");
        return NULL;
    }
    struct domain_facts *facts = domain_facts_parse(xml, error);
    if (facts && facts->has_auto_placement) {
        g_autofree char *nodeset = read_nodeset(domain);
        domain_facts_unref(facts);
        facts = domain_facts_parse_placed(xml, nodeset, error);
    }
    if (facts && facts->has_virtiofs && !facts->rooted &&
        virConnectGetLibVersion(domain->connection, &version) == 0 &&
        version < VIRTIOFS_MIGRATION_VERSION)
        facts->rooted = "it has a virtiofs device, which needs libvirt 10.6 to migrate";
    return facts;
}

bool domain_query_qemu_agent(struct domain *domain, GError **error)
{
    long long seconds;
    unsigned nanoseconds;
    return virDomainGetTime(domain->handle, &seconds, &nanoseconds, 0) == 0 ||
           libvirt_fail(error, "query its qemu-guest-agent");
}

char *domain_label(struct domain *domain)
{
    return virDomainGetMetadata(domain->handle, VIR_DOMAIN_METADATA_ELEMENT,
                                METADATA_LABEL_NAMESPACE, VIR_DOMAIN_AFFECT_LIVE);
}

bool domain_set_label(struct domain *domain, const char *element, GError **error)
{
    return virDomainSetMetadata(domain->handle, VIR_DOMAIN_METADATA_ELEMENT, element,
                                METADATA_PREFIX, METADATA_LABEL_NAMESPACE,
                                VIR_DOMAIN_AFFECT_LIVE) == 0 ||
           libvirt_fail(error, "write its metadata");
}

static bool read_policy(struct domain *domain, unsigned where, char **element, GError **error)
{
    *element = virDomainGetMetadata(domain->handle, VIR_DOMAIN_METADATA_ELEMENT,
                                    METADATA_POLICY_NAMESPACE, where);
    return *element || virGetLastErrorCode() == VIR_ERR_NO_DOMAIN_METADATA ||
           libvirt_fail(error, "read its metadata");
}

static bool write_policy(struct domain *domain, unsigned where, const char *element, GError **error)
{
    return virDomainSetMetadata(domain->handle, VIR_DOMAIN_METADATA_ELEMENT, element,
                                METADATA_PREFIX, METADATA_POLICY_NAMESPACE, where) == 0 ||
           libvirt_fail(error, "write its metadata");
}

/* The two are edited apart, since "virsh metadata" may have made them differ. */
bool domain_edit_policy(struct domain *domain, const char *const *changes, GError **error)
{
    g_autofree char *live = NULL;
    g_autofree char *defined = NULL;
    int persistent = virDomainIsPersistent(domain->handle);

    if (persistent < 0)
        return libvirt_fail(error, "read its state");
    if (!read_policy(domain, VIR_DOMAIN_AFFECT_LIVE, &live, error) ||
        (persistent && !read_policy(domain, VIR_DOMAIN_AFFECT_CONFIG, &defined, error)))
        return false;

    g_autofree char *new_live = metadata_edit_policy(live, changes);
    g_autofree char *new_defined = metadata_edit_policy(defined, changes);
    if (write_policy(domain, VIR_DOMAIN_AFFECT_LIVE, new_live, error) &&
        (!persistent || write_policy(domain, VIR_DOMAIN_AFFECT_CONFIG, new_defined, error)))
        return true;

    /* libvirt keeps a change in memory even if it then fails to store it. */
    write_policy(domain, VIR_DOMAIN_AFFECT_LIVE, live, NULL);
    if (persistent)
        write_policy(domain, VIR_DOMAIN_AFFECT_CONFIG, defined, NULL);
    return false;
}

static bool refuse(GError **error, const char *why)
{
    g_set_error_literal(error, G_IO_ERROR, G_IO_ERROR_BUSY, why);
    return false;
}

static bool read_state(struct domain *domain, struct domain_reading *reading, GError **error)
{
    int code;
    int reason;
    if (virDomainGetState(domain->handle, &code, &reason, 0) < 0)
        return libvirt_fail(error, "read its state");
    if (code == VIR_DOMAIN_SHUTOFF) {
        g_set_error(error, G_IO_ERROR, G_IO_ERROR_NOT_FOUND, "it has stopped");
        return false;
    }

    reading->migrated = code == VIR_DOMAIN_RUNNING && reason == VIR_DOMAIN_RUNNING_MIGRATED;
    /* A restarted libvirtd may have forgotten the reason. */
    bool requested = reason == VIR_DOMAIN_PAUSED_USER || reason == VIR_DOMAIN_PAUSED_UNKNOWN;
    if (code == VIR_DOMAIN_RUNNING || code == VIR_DOMAIN_BLOCKED)
        reading->state = DOMAIN_RUNS;
    else if (code == VIR_DOMAIN_PAUSED &&
             (reason == VIR_DOMAIN_PAUSED_MIGRATION || reason == VIR_DOMAIN_PAUSED_FROM_SNAPSHOT))
        reading->state = DOMAIN_PAUSED_IN_TRANSIT;
    else
        reading->state =
            code == VIR_DOMAIN_PAUSED && requested ? DOMAIN_PAUSED_ON_REQUEST : DOMAIN_HALTED;
    return true;
}

/* libvirt refuses the question itself during some jobs, such as an incoming migration. */
static void read_job(struct domain *domain, struct domain_reading *reading)
{
    virTypedParameterPtr fields = NULL;
    int count = 0;
    int type = VIR_DOMAIN_JOB_NONE;
    int operation = VIR_DOMAIN_JOB_OPERATION_UNKNOWN;

    if (virDomainGetJobStats(domain->handle, &type, &fields, &count, 0) < 0)
        reading->in_job = virGetLastErrorCode() != VIR_ERR_NO_SUPPORT;
    else
        reading->in_job = type != VIR_DOMAIN_JOB_NONE;
    if (fields)
        virTypedParamsGetInt(fields, count, VIR_DOMAIN_JOB_OPERATION, &operation);
    virTypedParamsFree(fields, count);
    reading->locked = reading->in_job && operation != VIR_DOMAIN_JOB_OPERATION_BACKUP;
    reading->leaving = reading->in_job && operation == VIR_DOMAIN_JOB_OPERATION_MIGRATION_OUT;
}

static void read_balloon(struct domain *domain, struct domain_reading *reading)
{
    struct balloon_stats *stats = &reading->stats;
    const struct {
        int tag;
        uint64_t *value;
        uint64_t unit;
    } fields[] = {
        {VIR_DOMAIN_MEMORY_STAT_ACTUAL_BALLOON, &reading->guest_bytes, KIB},
        {VIR_DOMAIN_MEMORY_STAT_LAST_UPDATE, &stats->stamp, 1},
        {VIR_DOMAIN_MEMORY_STAT_AVAILABLE, &stats->total_bytes, KIB},
        {VIR_DOMAIN_MEMORY_STAT_UNUSED, &stats->free_bytes, KIB},
        {VIR_DOMAIN_MEMORY_STAT_USABLE, &stats->available_bytes, KIB},
        {VIR_DOMAIN_MEMORY_STAT_DISK_CACHES, &stats->cache_bytes, KIB},
        {VIR_DOMAIN_MEMORY_STAT_SWAP_IN, &stats->swap_in_bytes, KIB},
        {VIR_DOMAIN_MEMORY_STAT_SWAP_OUT, &stats->swap_out_bytes, KIB},
        {VIR_DOMAIN_MEMORY_STAT_MAJOR_FAULT, &stats->major_faults, 1},
    };
    const unsigned needed =
        1U << VIR_DOMAIN_MEMORY_STAT_UNUSED | 1U << VIR_DOMAIN_MEMORY_STAT_USABLE;
    virDomainMemoryStatStruct values[VIR_DOMAIN_MEMORY_STAT_NR];
    unsigned found = 0;

    int count = virDomainMemoryStats(domain->handle, values, G_N_ELEMENTS(values), 0);
    for (int i = 0; i < count; i++)
        for (size_t f = 0; f < G_N_ELEMENTS(fields); f++)
            if (values[i].tag == fields[f].tag &&
                g_uint64_checked_mul(fields[f].value, values[i].val, fields[f].unit))
                found |= 1U << fields[f].tag;
    stats->known = (found & needed) == needed && stats->stamp;
}

/* The empty path stands for all disks together. A guest without disks has read nothing. */
static void read_disks(struct domain *domain, struct domain_reading *reading)
{
    virTypedParameter fields[16] = {0};
    int count = G_N_ELEMENTS(fields);
    long long bytes = 0;
    long long time_ns = 0;

    reading->disks_asked = true;
    if (virDomainBlockStatsFlags(domain->handle, "", fields, &count, 0) < 0)
        return;
    virTypedParamsGetLLong(fields, count, VIR_DOMAIN_BLOCK_STATS_READ_BYTES, &bytes);
    virTypedParamsGetLLong(fields, count, VIR_DOMAIN_BLOCK_STATS_READ_TOTAL_TIMES, &time_ns);
    virTypedParamsClear(fields, count);
    reading->read_bytes = (uint64_t)MAX(bytes, 0);
    reading->read_ns = (uint64_t)MAX(time_ns, 0);
}

bool domain_read(struct domain *domain, enum domain_questions questions,
                 struct domain_reading *reading, GError **error)
{
    *reading = (struct domain_reading){0};
    if (questions >= DOMAIN_ASK_QEMU)
        read_job(domain, reading);
    if (questions >= DOMAIN_ASK_QEMU && !reading->locked)
        read_balloon(domain, reading);
    if (questions >= DOMAIN_ASK_DISKS && reading->stats.known)
        read_disks(domain, reading);

    reading->has_snapshots = virDomainSnapshotNum(domain->handle, 0) > 0;

    /* Also shows whether libvirtd and the domain were still there for the questions above. */
    reading->most_bytes = virDomainGetMaxMemory(domain->handle) * KIB;
    return reading->most_bytes ? read_state(domain, reading, error)
                               : libvirt_fail(error, "read its size");
}

static bool check_undisturbed(struct domain *domain, GError **error)
{
    struct domain_reading now = {0};
    read_job(domain, &now);
    if (!read_state(domain, &now, error))
        return false;
    if (now.in_job)
        return refuse(error, "libvirt has a job running on it");
    return now.state == DOMAIN_RUNS || refuse(error, "somebody else has paused it");
}

bool domain_set_size(struct domain *domain, uint64_t size_bytes, GError **error)
{
    return virDomainSetMemoryFlags(domain->handle, size_bytes / KIB, VIR_DOMAIN_AFFECT_LIVE) == 0 ||
           libvirt_fail(error, "set its balloon");
}

bool domain_shrink(struct domain *domain, uint64_t from_bytes, uint64_t size_bytes, GError **error)
{
    struct domain_reading reading = {0};
    if (!check_undisturbed(domain, error))
        return false;
    read_balloon(domain, &reading);
    if (reading.guest_bytes != from_bytes)
        return refuse(error, "its balloon has just moved");
    return domain_set_size(domain, size_bytes, error);
}

bool domain_set_stats_period(struct domain *domain, int period_s, GError **error)
{
    return virDomainSetMemoryStatsPeriod(domain->handle, period_s, VIR_DOMAIN_AFFECT_LIVE) == 0 ||
           libvirt_fail(error, "set the period of its balloon statistics");
}

bool domain_suspend(struct domain *domain, GError **error)
{
    return check_undisturbed(domain, error) &&
           (virDomainSuspend(domain->handle) == 0 || libvirt_fail(error, "suspend it"));
}

bool domain_resume(struct domain *domain, bool arrived, GError **error)
{
    struct domain_reading now = {0};
    read_job(domain, &now);
    if (!read_state(domain, &now, error))
        return false;
    if (now.locked && now.state != DOMAIN_RUNS)
        return refuse(error, "libvirt has a job running on it");
    if (now.state != DOMAIN_PAUSED_ON_REQUEST &&
        !(arrived && now.state == DOMAIN_PAUSED_IN_TRANSIT))
        return true;
    return virDomainResume(domain->handle) == 0 || libvirt_fail(error, "resume it");
}

virStreamPtr domain_open_port(struct domain *domain, const char *name, GError **error)
{
    virStreamPtr stream = virStreamNew(domain->connection, VIR_STREAM_NONBLOCK);
    if (stream && virDomainOpenChannel(domain->handle, name, stream, 0) == 0)
        return stream;
    libvirt_fail(error, "open its agent's channel");
    g_clear_pointer(&stream, virStreamFree);
    return NULL;
}

void domain_send_and_close(struct domain *domain, const char *name, const uint8_t *bytes,
                           size_t size)
{
    virStreamPtr stream = domain_open_port(domain, name, NULL);
    if (!stream)
        return;
    if (size && virStreamSend(stream, (const char *)bytes, size) > 0)
        virStreamFinish(stream);
    else
        virStreamAbort(stream);
    virStreamFree(stream);
}
