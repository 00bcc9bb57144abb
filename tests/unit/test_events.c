/* The loop that libvirt's connections run on. */
#include "host/libvirt/events.h"
#include "tests/unit/unit.h"

#include <glib.h>
#include <libvirt/libvirt.h>
#include <stdbool.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define TURNS 100

static void count_call(G_GNUC_UNUSED int timer, void *count)
{
    ++*(int *)count;
}

/* As libvirt does for a stream's reader, with each packet. */
static void ask_for_timer(G_GNUC_UNUSED int watch, G_GNUC_UNUSED int fd, G_GNUC_UNUSED int events,
                          void *timer)
{
    virEventUpdateTimeout(*(int *)timer, 0);
}

START_TEST(a_busy_connection_does_not_starve_its_reader)
{
    int count = 0;
    int always_ready = eventfd(1, EFD_CLOEXEC);
    events_register();
    int timer = virEventAddTimeout(-1, count_call, &count, NULL);
    int watch =
        virEventAddHandle(always_ready, VIR_EVENT_HANDLE_READABLE, ask_for_timer, &timer, NULL);

    for (int turn = 0; turn < TURNS; turn++)
        g_main_context_iteration(NULL, false);
    ck_assert_int_gt(count, TURNS / 2);

    virEventRemoveHandle(watch);
    virEventUpdateTimeout(timer, -1);
    count = 0;
    for (int turn = 0; turn < TURNS; turn++)
        g_main_context_iteration(NULL, false);
    ck_assert_int_eq(count, 0);
    virEventRemoveTimeout(timer);
    close(always_ready);
}
END_TEST

UNIT_TESTS(events, a_busy_connection_does_not_starve_its_reader)
