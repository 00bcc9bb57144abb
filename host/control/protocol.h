/* What both ends of the control socket agree on. */
#ifndef BALLAST_CONTROL_PROTOCOL_H
#define BALLAST_CONTROL_PROTOCOL_H

#include "src/units.h"

#include <gio/gio.h>
#include <jansson.h>

#define CONTROL_PROTOCOL 1

/* Room for "hold" with the UUIDs of over a thousand VMs. */
#define CONTROL_REQUEST_MAX_BYTES (64 * KIB)

/* How long a client has to send its request and take its reply. */
#define CONTROL_EXCHANGE_MS 5000

/* Counted apart for those who may act and those who may read, so readers cannot lock root out. */
#define CONTROL_CLIENTS_MAX 32

/* Likewise. They stay for long, so together they take only one of those places. */
#define CONTROL_SUBSCRIBERS_MAX 64

/* What a subscriber may leave unread, beyond its reply: a few thousand log entries. */
#define CONTROL_BACKLOG_MAX_BYTES MIB

/* A connected, non-blocking socket. G_IO_ERROR codes tell why there is none. */
GSocket *control_connect(const char *path, GError **error);

/* A non-blocking listener, which takes the place of a socket that nobody listens on. */
GSocket *control_listen(const char *path, GError **error);

/* `message` as a new string of one line, with its "\n". */
char *control_line(const json_t *message);

#endif
