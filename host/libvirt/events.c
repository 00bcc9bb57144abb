/*
 * Each VM has a connection, and each wakes the main loop. If GLib polled them all on every turn, as
 * with libvirt-glib or libvirt's own loop, the cost would grow with the square of their number. So
 * GLib sees one epoll descriptor, and only those timers that are set.
 *
 * libvirt adds, changes and removes watches from any thread, often holding locks that its callbacks
 * take. So callbacks run with no lock held here, and a watch is freed later, on the main loop.
 */
#include "host/libvirt/events.h"

#include <errno.h>
#include <glib-unix.h>
#include <libvirt/libvirt.h>
#include <stdbool.h>
#include <sys/epoll.h>

/* The kernel offers the rest first in the next turn. */
#define EVENTS_PER_TURN 64

/* On a descriptor, or a timer. */
struct watch {
    int id;
    void *data;
    virFreeCallback free_data;

    virEventHandleCallback on_ready;
    int fd;
    int events; /* 0 while it is out of the epoll set, which would report hang-ups regardless */

    virEventTimeoutCallback on_time;
    guint source; /* 0 while the timer is off */
    int interval_ms;
};

static const struct {
    int libvirt;
    uint32_t epoll;
} flags[] = {
    {VIR_EVENT_HANDLE_READABLE, EPOLLIN},
    {VIR_EVENT_HANDLE_WRITABLE, EPOLLOUT},
    {VIR_EVENT_HANDLE_ERROR, EPOLLERR},
    {VIR_EVENT_HANDLE_HANGUP, EPOLLHUP},
};

static GMutex lock;
static GHashTable *watches; /* by id */
static int last_id;
static int epoll_fd;

static struct watch *find(int id)
{
    return g_hash_table_lookup(watches, GINT_TO_POINTER(id));
}

/* All zero if the watch has been removed. */
static struct watch copy_of(int id)
{
    g_mutex_lock(&lock);
    const struct watch *watch = find(id);
    struct watch copy = watch ? *watch : (struct watch){0};
    g_mutex_unlock(&lock);
    return copy;
}

static gboolean on_epoll(G_GNUC_UNUSED int fd, G_GNUC_UNUSED GIOCondition condition,
                         G_GNUC_UNUSED void *unused)
{
    struct epoll_event ready[EVENTS_PER_TURN];
    int count = epoll_wait(epoll_fd, ready, EVENTS_PER_TURN, 0);

    for (int i = 0; i < count; i++) {
        struct watch watch = copy_of((int)ready[i].data.u32);
        int events = 0;
        for (size_t f = 0; f < G_N_ELEMENTS(flags); f++)
            events |= ready[i].events & flags[f].epoll ? flags[f].libvirt : 0;
        events &= watch.events | VIR_EVENT_HANDLE_ERROR | VIR_EVENT_HANDLE_HANGUP;
        if (watch.events && events)
            watch.on_ready(watch.id, watch.fd, events, watch.data);
    }
    return G_SOURCE_CONTINUE;
}

static gboolean on_timer(void *id)
{
    struct watch watch = copy_of(GPOINTER_TO_INT(id));
    if (watch.source)
        watch.on_time(watch.id, watch.data);
    return G_SOURCE_CONTINUE;
}

static bool set_events(struct watch *watch, int events)
{
    if (events == watch->events)
        return true;
    struct epoll_event wanted = {.data.u32 = (uint32_t)watch->id};
    for (size_t f = 0; f < G_N_ELEMENTS(flags); f++)
        wanted.events |= events & flags[f].libvirt ? flags[f].epoll : 0;

    int operation = !events ? EPOLL_CTL_DEL : watch->events ? EPOLL_CTL_MOD : EPOLL_CTL_ADD;
    if (epoll_ctl(epoll_fd, operation, watch->fd, &wanted) < 0)
        return false;
    watch->events = events;
    return true;
}

/* A negative interval turns the timer off. */
static void set_interval(struct watch *watch, int interval_ms)
{
    /* libvirt asks again with each packet of a stream. Restarted each time, it never fires. */
    if (watch->source && !watch->interval_ms && !interval_ms)
        return;
    watch->interval_ms = interval_ms;
    g_clear_handle_id(&watch->source, g_source_remove);
    if (interval_ms >= 0)
        watch->source = g_timeout_add((guint)interval_ms, on_timer, GINT_TO_POINTER(watch->id));
}

static int add(struct watch watch, int events, int interval_ms)
{
    g_mutex_lock(&lock);
    watch.id = ++last_id;
    bool added = set_events(&watch, events);
    if (added) {
        set_interval(&watch, interval_ms);
        g_hash_table_insert(watches, GINT_TO_POINTER(watch.id), g_memdup2(&watch, sizeof(watch)));
    }
    g_mutex_unlock(&lock);
    return added ? watch.id : -1;
}

static int add_handle(int fd, int events, virEventHandleCallback callback, void *data,
                      virFreeCallback free_data)
{
    return add((struct watch){.data = data, .free_data = free_data, .on_ready = callback, .fd = fd},
               events, -1);
}

static int add_timer(int interval_ms, virEventTimeoutCallback callback, void *data,
                     virFreeCallback free_data)
{
    return add((struct watch){.data = data, .free_data = free_data, .on_time = callback}, 0,
               interval_ms);
}

static void update_handle(int id, int events)
{
    g_mutex_lock(&lock);
    struct watch *watch = find(id);
    if (watch && !set_events(watch, events))
        g_warning("cannot watch a connection to libvirt: %s", g_strerror(errno));
    g_mutex_unlock(&lock);
}

static void update_timer(int id, int interval_ms)
{
    g_mutex_lock(&lock);
    struct watch *watch = find(id);
    if (watch)
        set_interval(watch, interval_ms);
    g_mutex_unlock(&lock);
}

static gboolean free_watch(void *data)
{
    g_autofree struct watch *watch = data;
    if (watch->free_data)
        watch->free_data(watch->data);
    return G_SOURCE_REMOVE;
}

static int remove_watch(int id)
{
    g_mutex_lock(&lock);
    struct watch *watch = find(id);
    int result = watch ? 0 : -1;
    if (watch) {
        set_events(watch, 0);
        set_interval(watch, -1);
        g_hash_table_remove(watches, GINT_TO_POINTER(id));
        g_idle_add_full(G_PRIORITY_DEFAULT, free_watch, watch, NULL);
    }
    g_mutex_unlock(&lock);
    return result;
}

void events_register(void)
{
    epoll_fd = epoll_create1(EPOLL_CLOEXEC);
    if (epoll_fd < 0)
        g_error("cannot make an epoll descriptor: %s", g_strerror(errno));
    watches = g_hash_table_new(NULL, NULL);

    g_autoptr(GSource) source = g_unix_fd_source_new(epoll_fd, G_IO_IN);
    g_source_set_callback(source, G_SOURCE_FUNC(on_epoll), NULL, NULL);
    /* Else GLib takes the descriptor out for each dispatch, which costs another turn. */
    g_source_set_can_recurse(source, TRUE);
    g_source_attach(source, NULL);
    virEventRegisterImpl(add_handle, update_handle, remove_watch, add_timer, update_timer,
                         remove_watch);
}
