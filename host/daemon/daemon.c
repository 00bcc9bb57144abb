/* Start-up, and libvirt's events. */
#include "host/daemon/daemon.h"

#include "host/qemu/pager.h"
#include "host/util/log.h"
#include "host/util/paths.h"
#include "host/vm/jobs.h"

#include <glib-unix.h>
#include <systemd/sd-daemon.h>

/* The host wakes the daemon when tasks wait for memory a twentieth of the time. */
#define TRIGGER_STALL_US  50000
#define TRIGGER_WINDOW_US 1000000

static void on_event(void *data, enum domain_event event, const char *uuid, const char *name)
{
    struct daemon *daemon = data;
    struct guest *guest = g_hash_table_lookup(daemon->guests_by_uuid, uuid);
    if (guest)
        vm_handle_event(guest->vm, event);
    else if (event == DOMAIN_PRESENT)
        guests_add(daemon, uuid, name);
}

static void forget_absent(struct record *record, GHashTable *running_uuids)
{
    g_autoptr(GPtrArray) entries = state_list(record_state(record));
    for (guint i = 0; i < entries->len; i++) {
        g_autofree char *uuid = g_strdup(((struct state_vm *)entries->pdata[i])->uuid);
        if (!g_hash_table_contains(running_uuids, uuid))
            record_forget_run(record, uuid);
    }
}

static void on_connected(void *data, GHashTable *uuids)
{
    struct daemon *daemon = data;

    log_say(LOG_INFO, NULL, "connected to %s", daemon->shared.uri);
    g_clear_pointer(&daemon->shared.libvirt_trouble, g_free);
    /* One that is not listed has stopped, or has only just started: its own poll will tell. */
    for (guint i = 0; i < daemon->guests->len; i++) {
        const struct vm *vm = ((struct guest *)daemon->guests->pdata[i])->vm;
        if (g_hash_table_add(uuids, g_strdup(vm->uuid)))
            vm_mark_rewired(vm);
    }
    forget_absent(daemon->record, uuids);
    daemon->muster_at_ms = now_ms();
    daemon->listed = true;
    schedule_soon(daemon);
}

/* A stream ends with its libvirtd, and says nothing of it. */
static void on_lost(void *data, const char *why)
{
    struct daemon *daemon = data;
    g_free(daemon->shared.libvirt_trouble);
    daemon->shared.libvirt_trouble = g_strdup(why);
    daemon->informed = false;
    log_say(LOG_WARNING, NULL, "%s; trying again every second", why);
    for (guint i = 0; i < daemon->guests->len; i++)
        agent_close(((struct guest *)daemon->guests->pdata[i])->vm);
}

static gboolean on_host_pressure(G_GNUC_UNUSED int fd, GIOCondition condition, void *daemon)
{
    schedule_soon(daemon);
    return !(condition & G_IO_ERR);
}

static void on_written(void *daemon)
{
    hold_tend(daemon);
    guests_tend(daemon);
}

static void on_log(void *control, const json_t *entry)
{
    control_server_broadcast(control, entry);
}

static bool open_state(struct daemon *daemon, GError **error)
{
    g_autofree char *dir = daemon->shared.dry_run ? NULL : paths_state_dir();
    struct state *state = dir ? state_open(dir, error) : state_new();

    if (!state)
        return false;
    daemon->record = record_new(state, on_written, daemon);
    if (dir && !claim_libvirt(&daemon->shared, error))
        return false;
    daemon->enforcer = enforce_new(dir);
    wear_open(&daemon->wear, dir);
    return true;
}

static void probe_host(struct daemon *daemon)
{
    g_autoptr(GError) paging_error = NULL;
    if (!pager_probe(&paging_error))
        daemon->shared.paging_trouble = g_strdup(paging_error->message);
}

void daemon_open_host(struct daemon *daemon)
{
    struct hostmem *hostmem = hostmem_new("/");
    int fd = hostmem_open_pressure_trigger(hostmem, TRIGGER_STALL_US, TRIGGER_WINDOW_US, NULL);

    daemon->observer.hostmem = hostmem;
    daemon->observer.fault_ns = hostmem_time_fault_ns();
    if (fd >= 0)
        g_unix_fd_add(fd, G_IO_PRI | G_IO_ERR, on_host_pressure, daemon);
}

bool daemon_start(struct daemon *daemon, GError **error)
{
    static const struct hypervisor_handlers handlers = {on_event, on_connected, on_lost};
    struct vm_host *shared = &daemon->shared;

    daemon->loop = g_main_loop_new(NULL, FALSE);
    daemon->schedule.run = round_run;
    guests_open(daemon);
    if (!(shared->qemu_run_dir = qemu_run_dir(shared->uri, error)) ||
        !hostmem_read(daemon->observer.hostmem, NULL, &daemon->observer.reading, error) ||
        !open_state(daemon, error))
        return false;

    /* Freeing VMs must work whatever is wrong with the config file. */
    if (shared->release) {
        shared->config = config_parse("", "", 0, error);
        stop_begin(daemon);
    } else {
        daemon->control = commands_listen(daemon, error);
        if (!daemon->control || !settings_load(daemon, error))
            return false;
        log_follow(on_log, daemon->control);
        log_say(LOG_INFO, NULL, "ballastd %s started%s", PACKAGE_VERSION,
                shared->dry_run ? " as a dry run: it will change nothing" : "");
        probe_host(daemon);
        shutdown_watch(daemon);
    }
    daemon->muster_at_ms = now_ms();
    hypervisor_watch(shared->uri, &handlers, daemon);
    schedule_soon(daemon);
    sd_notify(0, "READY=1");
    return true;
}
