#include "host/libvirt/hypervisor.h"

#include "host/libvirt/events.h"
#include "host/libvirt/failure.h"
#include "host/libvirt/metadata.h"

#include <libvirt/libvirt.h>

#define RETRY_S 1

struct hypervisor {
    char *uri;
    const struct hypervisor_handlers *handlers;
    void *data;
    virConnectPtr connection; /* the connecting thread's while that runs */
    GArray *callback_ids;
    bool connecting;
    bool closed; /* while connecting */
    bool loss_told;
};

static void connect_soon(struct hypervisor *hypervisor);

static void tell(struct hypervisor *hypervisor, virDomainPtr domain, enum domain_event event)
{
    char uuid[VIR_UUID_STRING_BUFLEN];
    if (virDomainGetUUIDString(domain, uuid) == 0)
        hypervisor->handlers->event(hypervisor->data, event, uuid, virDomainGetName(domain));
}

static int on_lifecycle(G_GNUC_UNUSED virConnectPtr connection, virDomainPtr domain, int event,
                        G_GNUC_UNUSED int detail, void *hypervisor)
{
    if (event == VIR_DOMAIN_EVENT_STARTED)
        tell(hypervisor, domain, DOMAIN_PRESENT);
    else if (event == VIR_DOMAIN_EVENT_STOPPED)
        tell(hypervisor, domain, DOMAIN_STOPPED);
    else
        tell(hypervisor, domain, DOMAIN_CHANGED);
    return 0;
}

static void on_reboot(G_GNUC_UNUSED virConnectPtr connection, virDomainPtr domain, void *hypervisor)
{
    tell(hypervisor, domain, DOMAIN_REBOOTED);
}

static void on_balloon(G_GNUC_UNUSED virConnectPtr connection, virDomainPtr domain,
                       G_GNUC_UNUSED unsigned long long actual_kib, void *hypervisor)
{
    tell(hypervisor, domain, DOMAIN_CHANGED);
}

static void on_migration(G_GNUC_UNUSED virConnectPtr connection, virDomainPtr domain,
                         G_GNUC_UNUSED int iteration, void *hypervisor)
{
    tell(hypervisor, domain, DOMAIN_CHANGED);
}

static void on_device(G_GNUC_UNUSED virConnectPtr connection, virDomainPtr domain,
                      G_GNUC_UNUSED const char *alias, void *hypervisor)
{
    tell(hypervisor, domain, DOMAIN_REWIRED);
}

static void on_memory_device(G_GNUC_UNUSED virConnectPtr connection, virDomainPtr domain,
                             G_GNUC_UNUSED const char *alias,
                             G_GNUC_UNUSED unsigned long long size_kib, void *hypervisor)
{
    tell(hypervisor, domain, DOMAIN_REWIRED);
}

static void on_block_job(G_GNUC_UNUSED virConnectPtr connection, virDomainPtr domain,
                         G_GNUC_UNUSED const char *disk, G_GNUC_UNUSED int type,
                         G_GNUC_UNUSED int status, void *hypervisor)
{
    tell(hypervisor, domain, DOMAIN_REWIRED);
}

/* The label changes with each step of a balloon, and only by the daemon's own hand. */
static void on_metadata(G_GNUC_UNUSED virConnectPtr connection, virDomainPtr domain,
                        G_GNUC_UNUSED int type, const char *namespace, void *hypervisor)
{
    if (g_strcmp0(namespace, METADATA_LABEL_NAMESPACE) != 0)
        tell(hypervisor, domain, DOMAIN_REWIRED);
}

static const struct {
    int id;
    GCallback callback;
} subscriptions[] = {
    {VIR_DOMAIN_EVENT_ID_LIFECYCLE, G_CALLBACK(on_lifecycle)},
    {VIR_DOMAIN_EVENT_ID_REBOOT, G_CALLBACK(on_reboot)},
    {VIR_DOMAIN_EVENT_ID_BALLOON_CHANGE, G_CALLBACK(on_balloon)},
    {VIR_DOMAIN_EVENT_ID_MIGRATION_ITERATION, G_CALLBACK(on_migration)},
    {VIR_DOMAIN_EVENT_ID_DEVICE_ADDED, G_CALLBACK(on_device)},
    {VIR_DOMAIN_EVENT_ID_DEVICE_REMOVED, G_CALLBACK(on_device)},
    {VIR_DOMAIN_EVENT_ID_MEMORY_DEVICE_SIZE_CHANGE, G_CALLBACK(on_memory_device)},
    {VIR_DOMAIN_EVENT_ID_BLOCK_JOB_2, G_CALLBACK(on_block_job)},
    {VIR_DOMAIN_EVENT_ID_METADATA_CHANGE, G_CALLBACK(on_metadata)},
};

static void lose(struct hypervisor *hypervisor, const char *why)
{
    if (!hypervisor->loss_told)
        hypervisor->handlers->lost(hypervisor->data, why);
    hypervisor->loss_told = true;
    connect_soon(hypervisor);
}

static gboolean after_close(void *data)
{
    struct hypervisor *hypervisor = data;
    hypervisor->closed = true;
    if (!hypervisor->connecting)
        lose(hypervisor, "libvirtd closed the connection");
    return G_SOURCE_REMOVE;
}

/* May come on any thread. */
static void on_close(G_GNUC_UNUSED virConnectPtr connection, G_GNUC_UNUSED int reason, void *data)
{
    g_idle_add(after_close, data);
}

static void disconnect(struct hypervisor *hypervisor)
{
    if (!hypervisor->connection)
        return;
    for (guint i = 0; i < hypervisor->callback_ids->len; i++)
        virConnectDomainEventDeregisterAny(hypervisor->connection,
                                           g_array_index(hypervisor->callback_ids, int, i));
    g_array_set_size(hypervisor->callback_ids, 0);
    virConnectUnregisterCloseCallback(hypervisor->connection, on_close);
    g_clear_pointer(&hypervisor->connection, virConnectClose);
}

/* Subscribes before it lists, so that no domain falls between the two. */
static bool connect_and_list(struct hypervisor *hypervisor, virDomainPtr **domains, GError **error)
{
    disconnect(hypervisor);
    hypervisor->connection = virConnectOpen(hypervisor->uri);
    if (!hypervisor->connection ||
        virConnectRegisterCloseCallback(hypervisor->connection, on_close, hypervisor, NULL) < 0)
        return libvirt_fail(error, "connect to libvirt");

    for (size_t i = 0; i < G_N_ELEMENTS(subscriptions); i++) {
        int id = virConnectDomainEventRegisterAny(
            hypervisor->connection, NULL, subscriptions[i].id,
            VIR_DOMAIN_EVENT_CALLBACK(subscriptions[i].callback), hypervisor, NULL);
        if (id >= 0)
            g_array_append_val(hypervisor->callback_ids, id);
        else if (subscriptions[i].id == VIR_DOMAIN_EVENT_ID_LIFECYCLE)
            return libvirt_fail(error, "follow libvirt's events");
    }
    if (virConnectListAllDomains(hypervisor->connection, domains, VIR_CONNECT_LIST_DOMAINS_ACTIVE) <
        0)
        return libvirt_fail(error, "list libvirt's domains");
    return true;
}

static void connect_in_thread(GTask *task, G_GNUC_UNUSED void *source, void *hypervisor,
                              G_GNUC_UNUSED GCancellable *cancel)
{
    virDomainPtr *domains = NULL;
    GError *error = NULL;
    if (connect_and_list(hypervisor, &domains, &error))
        g_task_return_pointer(task, domains, NULL);
    else
        g_task_return_error(task, error);
}

static void on_connected(G_GNUC_UNUSED GObject *source, GAsyncResult *result, void *data)
{
    struct hypervisor *hypervisor = data;
    g_autoptr(GError) error = NULL;
    g_autofree virDomainPtr *domains = g_task_propagate_pointer(G_TASK(result), &error);

    hypervisor->connecting = false;
    if (!domains) {
        lose(hypervisor, error->message);
        return;
    }
    g_autoptr(GHashTable) uuids = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    for (virDomainPtr *domain = domains; *domain; domain++) {
        char uuid[VIR_UUID_STRING_BUFLEN];
        if (virDomainGetUUIDString(*domain, uuid) == 0)
            g_hash_table_add(uuids, g_strdup(uuid));
        tell(hypervisor, *domain, DOMAIN_PRESENT);
        virDomainFree(*domain);
    }
    hypervisor->loss_told = false;
    hypervisor->handlers->connected(hypervisor->data, uuids);
    if (hypervisor->closed)
        after_close(hypervisor);
}

static gboolean start_connecting(void *data)
{
    struct hypervisor *hypervisor = data;
    g_autoptr(GTask) task = g_task_new(NULL, NULL, on_connected, hypervisor);
    hypervisor->closed = false;
    g_task_set_task_data(task, hypervisor, NULL);
    g_task_run_in_thread(task, connect_in_thread);
    return G_SOURCE_REMOVE;
}

static void connect_soon(struct hypervisor *hypervisor)
{
    hypervisor->connecting = true;
    g_timeout_add_seconds(RETRY_S, start_connecting, hypervisor);
}

/* Errors are reported by the call that met them, not printed by libvirt as well. */
static void ignore_error(G_GNUC_UNUSED void *data, G_GNUC_UNUSED virErrorPtr error)
{
}

void hypervisor_watch(const char *uri, const struct hypervisor_handlers *handlers, void *data)
{
    virInitialize();
    virSetErrorFunc(NULL, ignore_error);
    events_register();

    struct hypervisor *hypervisor = g_new(struct hypervisor, 1);
    *hypervisor = (struct hypervisor){
        .uri = g_strdup(uri),
        .handlers = handlers,
        .data = data,
        .callback_ids = g_array_new(FALSE, FALSE, sizeof(int)),
        .connecting = true,
    };
    start_connecting(hypervisor);
}
