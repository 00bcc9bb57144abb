/* A hold applies at once. It is confirmed when it is on record, and taken back if it cannot be. */
#include "host/daemon/daemon.h"
#include "host/util/error.h"
#include "host/util/log.h"

/* One VM's part of a request. */
struct change {
    char *uuid;
    char *name;
    struct hold before;
    struct hold after;
};

struct request {
    GArray *changes;
    bool held;
    uint64_t ticket;
    uint64_t deferral;
};

static void change_clear(void *data)
{
    struct change *change = data;
    g_free(change->uuid);
    g_free(change->name);
}

static void put(struct state_vm *entry, struct hold hold)
{
    entry->held = hold.held;
    entry->held_until_s = hold.until_s;
}

static bool outlasts(struct hold hold, struct hold other)
{
    return hold.held && other.until_s && (!hold.until_s || hold.until_s > other.until_s);
}

void hold_change(struct daemon *daemon, const GPtrArray *entries, struct hold hold,
                 bool keep_longer, struct control_peer *peer)
{
    struct request request = {
        .changes = g_array_new(FALSE, FALSE, sizeof(struct change)),
        .held = hold.held,
        .ticket = record_save(daemon->record),
        .deferral = control_defer(peer),
    };
    g_array_set_clear_func(request.changes, change_clear);
    for (guint i = 0; i < entries->len; i++) {
        struct state_vm *entry = entries->pdata[i];
        struct hold before = {entry->held, entry->held_until_s};
        struct change change = {g_strdup(entry->uuid), g_strdup(entry->name), before,
                                keep_longer && outlasts(before, hold) ? before : hold};
        put(entry, change.after);
        g_array_append_val(request.changes, change);
    }
    g_queue_push_tail(&daemon->holds, g_memdup2(&request, sizeof(request)));
}

static char *describe(struct hold hold, bool present)
{
    if (!hold.held)
        return g_strdup(present ? "released: Ballast manages it as the config says"
                                : "released: Ballast will manage it when it runs here again");
    g_autofree char *end = hold.until_s ? state_time_text(hold.until_s) : NULL;
    return g_strdup_printf("held: Ballast leaves it alone until %s",
                           end ? end : "\"ballastctl release\"");
}

/* Returns the VM's part of the reply. */
static json_t *confirm_one(struct daemon *daemon, const struct change *change)
{
    struct guest *guest = g_hash_table_lookup(daemon->guests_by_uuid, change->uuid);
    struct hold hold = change->after;
    struct identity identity =
        guest ? vm_identity(guest->vm) : (struct identity){.name = change->name};
    g_autofree char *who = identity_describe(&identity);
    g_autofree char *text = describe(hold, guest);
    g_autofree char *line = g_strdup_printf("%s: %s", who, text);

    if (hold.held != change->before.held || hold.until_s != change->before.until_s)
        log_say(LOG_NOTICE, change->name, "%s", text);
    if (guest)
        act_allow_pause(guest->target);
    if (guest && hold.held)
        act_give_back(guest->target, REASON_HOLD);
    return json_pack("{s:o, s:o, s:b, s:o, s:o}", "name", text_json(change->name), "uuid",
                     text_json(change->uuid), "held", hold.held, "held_until_s",
                     hold.until_s ? json_integer(hold.until_s) : json_null(), "message",
                     text_json(line));
}

static void confirm(struct daemon *daemon, const struct request *request)
{
    guint count = request->changes->len;
    json_t *vms = json_array();
    for (guint i = 0; i < count; i++)
        json_array_append_new(
            vms, confirm_one(daemon, &g_array_index(request->changes, struct change, i)));

    json_t *message = count == 1
                          ? json_incref(json_object_get(json_array_get(vms, 0), "message"))
                          : json_sprintf("%u VMs %s", count, request->held ? "held" : "released");
    g_autoptr(json_t) reply = json_pack("{s:o, s:o}", "message", message, "vms", vms);
    schedule_soon(daemon);
    control_server_answer(daemon->control, request->deferral, reply, NULL);
}

static struct change *find_waiting(const struct daemon *daemon, const char *uuid)
{
    for (const GList *link = daemon->holds.head; link; link = link->next) {
        GArray *changes = ((struct request *)link->data)->changes;
        for (guint i = 0; i < changes->len; i++)
            if (g_str_equal(g_array_index(changes, struct change, i).uuid, uuid))
                return &g_array_index(changes, struct change, i);
    }
    return NULL;
}

/* A later request for the same VM stands, and is to go back to what this one found. */
static void take_back(struct daemon *daemon, const struct request *request)
{
    g_autoptr(GError) error = NULL;

    for (guint i = 0; i < request->changes->len; i++) {
        const struct change *change = &g_array_index(request->changes, struct change, i);
        struct change *later = find_waiting(daemon, change->uuid);
        if (later)
            later->before = change->before;
        else
            put(state_ensure(record_state(daemon->record), change->uuid, change->name),
                change->before);
    }
    record_save(daemon->record);
    util_fail(&error, "nothing changed: %s", record_trouble(daemon->record));
    control_server_answer(daemon->control, request->deferral, NULL, error);
}

void hold_tend(struct daemon *daemon)
{
    struct request *request;
    while ((request = g_queue_peek_head(&daemon->holds)) &&
           record_progress(daemon->record, request->ticket) != RECORD_WRITING) {
        g_queue_pop_head(&daemon->holds);
        if (record_progress(daemon->record, request->ticket) == RECORD_SAVED)
            confirm(daemon, request);
        else
            take_back(daemon, request);
        g_array_unref(request->changes);
        g_free(request);
    }
}

/* It need not wait for the record: a later run would find the same time, and end the hold again. */
void hold_expire(struct daemon *daemon)
{
    g_autoptr(GPtrArray) entries = state_list(record_state(daemon->record));
    int64_t now_s = g_get_real_time() / G_USEC_PER_SEC;

    for (guint i = 0; i < entries->len; i++) {
        struct state_vm *entry = entries->pdata[i];
        if (!entry->held_until_s || entry->held_until_s > now_s ||
            find_waiting(daemon, entry->uuid))
            continue;
        put(entry, (struct hold){0});
        log_say(LOG_NOTICE, entry->name, "released: the time of its hold is up");
        record_save(daemon->record);
    }
}
