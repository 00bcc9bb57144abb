/*
 * Runs libvirt's events on the default GLib main loop, at a cost that does not depend on how many
 * connections are idle.
 */
#ifndef BALLAST_LIBVIRT_EVENTS_H
#define BALLAST_LIBVIRT_EVENTS_H

/* Once, before the first connection. */
void events_register(void);

#endif
