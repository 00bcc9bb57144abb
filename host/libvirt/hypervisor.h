/*
 * Follows which domains run, through libvirt's events. It connects in the background, and again
 * whenever libvirtd has been away. Handlers run on the main loop.
 */
#ifndef BALLAST_LIBVIRT_HYPERVISOR_H
#define BALLAST_LIBVIRT_HYPERVISOR_H

#include <glib.h>

enum domain_event {
    DOMAIN_PRESENT, /* it runs: told on connecting, and when it starts */
    DOMAIN_STOPPED,
    DOMAIN_REBOOTED,
    DOMAIN_CHANGED, /* its state, its balloon or its job */
    DOMAIN_REWIRED, /* its devices, its title or its metadata */
};

struct hypervisor_handlers {
    void (*event)(void *data, enum domain_event event, const char *uuid, const char *name);
    /* After DOMAIN_PRESENT for each running domain; `uuids` is a set of them all. */
    void (*connected)(void *data, GHashTable *uuids);
    /* Once for each spell without libvirt. */
    void (*lost)(void *data, const char *why);
};

/* There can be one in a process, and it lasts as long. */
void hypervisor_watch(const char *uri, const struct hypervisor_handlers *handlers, void *data);

#endif
