/* The list of VMs, and who is told of what happens to each. */
#include "host/daemon/daemon.h"
#include "host/tell/narrate.h"
#include "host/util/error.h"

static void remove_guest(struct guest *guest, const char *successor)
{
    struct daemon *daemon = guest->daemon;

    g_ptr_array_remove(daemon->guests, guest);
    g_hash_table_remove(daemon->guests_by_uuid, guest->vm->uuid);
    g_ptr_array_add(daemon->gone, guest);
    record_forget_run(daemon->record, guest->vm->uuid);
    if (successor)
        guests_add(daemon, guest->vm->uuid, successor);
}

static void on_event(void *owner, const struct vm_event *event)
{
    struct guest *guest = owner;
    struct daemon *daemon = guest->daemon;

    if (event->kind == VM_FOUND) {
        narrate_arrival(guest->vm, event->guest_bytes);
    } else if (event->kind == VM_ACTED) {
        narrate_decision(guest->vm, event->decision, &guest->history);
        observe_decision(&daemon->observer, event->decision);
        wear_add(&daemon->wear, event->decision->written_bytes);
    } else if (event->kind == VM_DESCRIBED && event->reconfigured) {
        /* Its turn was chosen under the old policy. */
        if (act_effects(guest->target).paused)
            guests_end_pauses(daemon, REASON_RELOAD);
        schedule_soon(daemon);
    } else if (event->kind == VM_STOPPED) {
        remove_guest(guest, event->successor);
    }
    act_notice(guest->target, event);
    if (event->kind == VM_FOUND || event->kind == VM_STOPPED || event->kind == VM_URGENT)
        schedule_soon(daemon);
}

void guests_open(struct daemon *daemon)
{
    daemon->shared.notify = on_event;
    daemon->guests = g_ptr_array_new();
    daemon->guests_by_uuid = g_hash_table_new(g_str_hash, g_str_equal);
    daemon->gone = g_ptr_array_new();
    daemon->plan_vms = g_ptr_array_new();
    daemon->plan_groups = g_array_new(FALSE, FALSE, sizeof(struct plan_group));
}

void guests_add(struct daemon *daemon, const char *uuid, const char *name)
{
    struct guest *guest = g_new0(struct guest, 1);
    struct guest **guests = (struct guest **)daemon->guests->pdata;
    guint place = daemon->guests->len;

    guest->daemon = daemon;
    guest->vm = vm_new(&daemon->shared, uuid, name, guest);
    guest->plan.facts.run = VM_BUSY;
    guest->target = act_new(guest->vm, daemon->record, &daemon->plan, &guest->plan);
    while (place > 0 && strcmp(guests[place - 1]->vm->name, name) > 0)
        place--;
    g_ptr_array_insert(daemon->guests, (gint)place, guest);
    g_hash_table_insert(daemon->guests_by_uuid, guest->vm->uuid, guest);
    vm_poll(guest->vm, VM_NO_HASTE);
}

struct identity *guests_identities(const struct daemon *daemon)
{
    struct identity *vms = g_new(struct identity, daemon->guests->len);
    for (guint i = 0; i < daemon->guests->len; i++)
        vms[i] = vm_identity(((struct guest *)daemon->guests->pdata[i])->vm);
    return vms;
}

bool guests_check_list(const struct daemon *daemon, GError **error)
{
    const char *cause = daemon->shared.libvirt_trouble;
    return (daemon->listed && !cause) ||
           util_fail(error, "ballastd cannot see libvirt's VMs just now: %s",
                     cause ? cause : "it is still connecting");
}

struct guest *guests_find(const struct daemon *daemon, const char *name, GError **error)
{
    if (!name) {
        util_fail(error, "the request names no VM");
        return NULL;
    }
    struct identity *vms = guests_identities(daemon);
    g_autoptr(GError) why = NULL;
    int index = identity_find(vms, daemon->guests->len, name, "running VM", &why);
    g_free(vms);
    if (index >= 0)
        return daemon->guests->pdata[index];
    if (why->code == G_IO_ERROR_NOT_FOUND && !guests_check_list(daemon, error))
        return NULL;
    bool hinted = why->code != G_IO_ERROR_NOT_FOUND || g_str_has_suffix(why->message, "?");
    util_fail(error, "%s%s", why->message, hinted ? "" : "; \"ballastctl status\" lists them");
    return NULL;
}

void guests_end_pauses(struct daemon *daemon, enum reason reason)
{
    for (guint i = 0; i < daemon->guests->len; i++)
        act_end_pause(((struct guest *)daemon->guests->pdata[i])->target, reason);
    plan_end_turns(&daemon->plan);
}

void guests_tend(struct daemon *daemon)
{
    for (guint i = 0; i < daemon->guests->len; i++)
        act_tend(((struct guest *)daemon->guests->pdata[i])->target);
}

void guests_free_stopped(struct daemon *daemon)
{
    for (guint i = daemon->gone->len; i > 0; i--) {
        struct guest *guest = daemon->gone->pdata[i - 1];
        if (!vm_idle(guest->vm))
            continue;
        g_ptr_array_remove(daemon->plan_vms, &guest->plan);
        daemon->plan.vm_count = daemon->plan_vms->len;
        act_free(guest->target);
        vm_free(guest->vm);
        g_free(g_ptr_array_remove_index_fast(daemon->gone, i - 1));
    }
}
