/*
 * The process between ballastd and the relief command: "ballastd --supervise TIMEOUT_MS
 * COMMAND...". It is a separate process so that it still terminates the command after ballastd is
 * killed.
 *
 * It terminates all descendants of COMMAND when COMMAND exits, when TIMEOUT_MS expires, when its
 * standard input is closed, or on SIGTERM. As a subreaper it also finds those that have daemonized.
 * It exits only after the last of them, with COMMAND's status, or 128 plus its signal number.
 * Its standard output is the beginning of COMMAND's standard output and error.
 */
#ifndef BALLAST_DAEMON_SUPERVISOR_H
#define BALLAST_DAEMON_SUPERVISOR_H

#define SUPERVISOR_OPTION "--supervise"

/* The time between SIGTERM and SIGKILL. */
#define SUPERVISOR_GRACE_MS 10000

#define SUPERVISOR_MAX_OUTPUT_LINES 100
#define SUPERVISOR_MAX_OUTPUT_BYTES 8192

/* `arguments` are TIMEOUT_MS and COMMAND. Returns the exit status. The caller has one thread. */
int supervisor_run_command(char **arguments);

#endif
