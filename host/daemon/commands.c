/* What ballastctl can ask. ballastctl(1) describes the replies. */
#include "host/daemon/daemon.h"
#include "host/tell/candidates.h"
#include "host/tell/explain.h"
#include "host/tell/status.h"
#include "host/util/error.h"
#include "host/util/log.h"
#include "host/util/paths.h"

/* A large terminal's worth, and a reply of some 100 KiB. */
#define MOST_CELLS 8192

static struct guest *requested_guest(const struct daemon *daemon, const json_t *request,
                                     GError **error)
{
    return guests_find(daemon, json_string_value(json_object_get(request, "vm")), error);
}

static json_t *on_status(G_GNUC_UNUSED struct control_peer *peer, G_GNUC_UNUSED json_t *request,
                         void *daemon, G_GNUC_UNUSED GError **error)
{
    g_autofree struct snapshot *snapshot = snapshot_take(daemon);
    return status_json(snapshot);
}

/* Fails unless the last plan describes the VMs that are running now. */
static bool check_plan_current(const struct daemon *daemon, GError **error)
{
    if (daemon->shared.stopping)
        return util_fail(error, "ballastd is stopping");
    if (!guests_check_list(daemon, error))
        return false;
    /* Once informed, it no longer waits for a VM that libvirt does not describe. */
    if (!daemon->informed &&
        (daemon->plan.now_ms < daemon->muster_at_ms || daemon->plan.vm_count < daemon->guests->len))
        return util_fail(error, "ballastd is still reading libvirt's VMs; try again");
    return true;
}

static json_t *on_candidates(G_GNUC_UNUSED struct control_peer *peer, G_GNUC_UNUSED json_t *request,
                             void *daemon, GError **error)
{
    if (!check_plan_current(daemon, error))
        return NULL;
    g_autofree struct snapshot *snapshot = snapshot_take(daemon);
    return candidates_json(snapshot);
}

static json_t *on_explain(G_GNUC_UNUSED struct control_peer *peer, json_t *request, void *daemon,
                          GError **error)
{
    const struct guest *guest = requested_guest(daemon, request, error);
    if (!guest)
        return NULL;
    if (!guest->vm->attached) {
        util_fail(error, "nothing is known of \"%s\" yet: %s", guest->vm->name,
                  guest->vm->trouble ? guest->vm->trouble : "libvirt has not answered for it");
        return NULL;
    }
    g_autofree struct snapshot *snapshot = snapshot_take(daemon);
    return explain_json(snapshot_find_vm(snapshot, guest));
}

static json_t *on_frames(G_GNUC_UNUSED struct control_peer *peer, json_t *request, void *daemon,
                         GError **error)
{
    json_int_t cell_count = json_integer_value(json_object_get(request, "cells"));
    const struct guest *guest = requested_guest(daemon, request, error);

    if (!guest)
        return NULL;
    if (cell_count <= 0)
        util_fail(error, "the number of cells must be above 0");
    else if (!vm_frames(guest->vm).table)
        util_fail(error, "no agent reports its frames, and the host does not see them; see "
                         "\"ballastctl doctor\"");
    else
        return status_frames_json(vm_frames(guest->vm), (size_t)MIN(cell_count, MOST_CELLS));
    return NULL;
}

static json_t *on_log(struct control_peer *peer, json_t *request, G_GNUC_UNUSED void *daemon,
                      GError **error)
{
    if (json_is_true(json_object_get(request, "follow")) && !control_subscribe(peer)) {
        util_fail(error, "ballastd has too many followers; close some and try again");
        return NULL;
    }
    return json_pack("{s:o}", "entries", log_entries());
}

static json_t *on_fit(G_GNUC_UNUSED struct control_peer *peer, json_t *request, void *data,
                      GError **error)
{
    struct daemon *daemon = data;
    json_int_t size_bytes = json_integer_value(json_object_get(request, "size_bytes"));
    const json_t *node = json_object_get(request, "node");
    json_int_t number = json_integer_value(node);

    if (size_bytes <= 0)
        util_fail(error, "the size must be above 0");
    else if (node && (number < 0 || number >= MAX_NUMA_NODES ||
                      !daemon->plan.facts.nodes[number].total_bytes))
        util_fail(error,
                  "there is no NUMA node %lld among several with memory; \"ballastctl status\" "
                  "lists them",
                  number);
    else if (check_plan_current(daemon, error))
        return status_fit_json(&daemon->plan, (uint64_t)size_bytes,
                               node ? (uint32_t)number + 1 : 0);
    return NULL;
}

static json_t *on_resolve(G_GNUC_UNUSED struct control_peer *peer, json_t *request, void *daemon,
                          GError **error)
{
    const struct guest *guest = requested_guest(daemon, request, error);
    return guest ? json_pack("{s:o, s:o}", "name", text_json(guest->vm->name), "uuid",
                             text_json(guest->vm->uuid))
                 : NULL;
}

static json_t *on_reload(G_GNUC_UNUSED struct control_peer *peer, G_GNUC_UNUSED json_t *request,
                         void *daemon, GError **error)
{
    return settings_reload(daemon, error) ? json_pack("{s:s}", "message", "settings reloaded")
                                          : NULL;
}

struct control_server *commands_listen(struct daemon *daemon, GError **error)
{
    static const struct control_handler handlers[] = {
        {"status", CONTROL_READS, on_status},   {"log", CONTROL_READS, on_log},
        {"explain", CONTROL_READS, on_explain}, {"frames", CONTROL_READS, on_frames},
        {"fit", CONTROL_READS, on_fit},         {"resolve", CONTROL_READS, on_resolve},
        {"hold", CONTROL_ACTS, steer_hold},     {"release", CONTROL_ACTS, steer_release},
        {"set", CONTROL_ACTS, steer_set},       {"unset", CONTROL_ACTS, steer_unset},
        {"reload", CONTROL_ACTS, on_reload},    {"candidates", CONTROL_READS, on_candidates},
    };
    g_autofree char *path = paths_server_socket();
    return control_server_new(path, handlers, G_N_ELEMENTS(handlers), daemon, error);
}
