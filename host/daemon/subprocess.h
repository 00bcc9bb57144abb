/*
 * One run of the relief command, without a shell, under the process that supervisor.h describes.
 * Under systemd the supervisor runs systemd-run, and the command is a transient service: it needs
 * the network, keys and tools that the daemon's sandbox denies.
 */
#ifndef BALLAST_DAEMON_SUBPROCESS_H
#define BALLAST_DAEMON_SUBPROCESS_H

#include "host/util/lane.h"

#include <gio/gio.h>

/* Zero-initialized. */
struct subprocess {
    struct lane lane;
    GSubprocess *supervisor;
    GDataInputStream *output; /* NULL after end of file */
    char *vm_name;
    char *failure; /* NULL, or how the last run failed */
    uint64_t deadline_ms;

    int lock_fd;
    bool locked;
    bool lock_failure_logged;
};

/*
 * Takes the lock that the daemon shares with its supervisors. Returns false while the supervisor of
 * an earlier daemon holds it, which is until that command's last process has exited.
 */
bool subprocess_acquire_lock(struct subprocess *subprocess);

/*
 * Requires the lock, and that no command is running. `vm_name` is the only argument of `program`.
 * Takes ownership of `variables`, which are "NAME=VALUE". The output is logged under `vm_name`.
 */
void subprocess_start_command(struct subprocess *subprocess, const char *program,
                              const char *vm_name, char **variables, uint64_t timeout_ms);

/* Returns whether any process of the command is running. Sets `failure` once none is. */
bool subprocess_poll_command(struct subprocess *subprocess);

#endif
