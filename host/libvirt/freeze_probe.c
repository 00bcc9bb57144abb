#include "host/libvirt/freeze_probe.h"

#include "host/libvirt/domain.h"

#include <string.h>

#define TIMEOUT_US (5 * G_USEC_PER_SEC)

/*
 * A guest can withhold its reply indefinitely, and the request then occupies a worker of libvirtd,
 * which has 20 by default. So each request has its own thread and connection, a domain has at most
 * one request pending, and all domains together have at most this many.
 */
#define MAX_PENDING_COUNT 4

static const char no_reply_reason[] =
    "its qemu-guest-agent does not confirm that its file systems are thawed";

struct request {
    char *uri;
    char *uuid;
    GAsyncQueue *results; /* receives one reason; "" for success */
};

G_LOCK_DEFINE_STATIC(pending_uuids);
static GSList *pending_uuids;

static bool register_request(char *uuid)
{
    G_LOCK(pending_uuids);
    bool accepted = g_slist_length(pending_uuids) < MAX_PENDING_COUNT &&
                    !g_slist_find_custom(pending_uuids, uuid, (GCompareFunc)strcmp);
    if (accepted)
        pending_uuids = g_slist_prepend(pending_uuids, uuid);
    G_UNLOCK(pending_uuids);
    return accepted;
}

static void free_request(struct request *request)
{
    g_async_queue_unref(request->results);
    g_free(request->uri);
    g_free(request->uuid);
    g_free(request);
}

static void *run_request(void *data)
{
    struct request *request = data;
    g_autoptr(GError) error = NULL;
    struct domain *domain = domain_open(request->uri, request->uuid, &error);
    const char *reason = "";

    if (!domain || !domain_query_qemu_agent(domain, &error))
        reason = strstr(error->message, "frozen state") ? "its file systems are frozen"
                                                        : no_reply_reason;
    G_LOCK(pending_uuids);
    pending_uuids = g_slist_remove(pending_uuids, request->uuid);
    G_UNLOCK(pending_uuids);
    g_async_queue_push(request->results, (char *)reason);
    g_clear_pointer(&domain, domain_close);
    free_request(request);
    return NULL;
}

const char *freeze_probe_run(const char *uri, const char *uuid)
{
    g_autoptr(GAsyncQueue) results = g_async_queue_new();
    struct request *request = g_new(struct request, 1);

    *request = (struct request){g_strdup(uri), g_strdup(uuid), g_async_queue_ref(results)};
    if (!register_request(request->uuid)) {
        free_request(request);
        return no_reply_reason;
    }
    g_thread_unref(g_thread_new("freeze-probe", run_request, request));

    const char *reason = g_async_queue_timeout_pop(results, TIMEOUT_US);
    if (!reason)
        return no_reply_reason;
    return *reason ? reason : NULL;
}
