/*
 * Children that keep a privilege which the daemon must not have while it reads what guests send.
 * Each does one thing, on requests of a fixed size, and ends when the daemon does.
 *
 * A process is named as "PID:START-TICKS".
 */
#ifndef BALLAST_KERNEL_HELPER_H
#define BALLAST_KERNEL_HELPER_H

#include <stddef.h>

#define HELPER_PROCESS_BYTES 48

/*
 * While there is one thread. The child keeps these capabilities alone, and runs `serve` on its end
 * of a socket. Returns the other end, or -1 if this process lacks one of them.
 */
int helper_start(const char *name, const unsigned *capabilities, size_t count,
                 void (*serve)(int fd));

/* Its folder in /proc, which never comes to mean another process; or a negative errno. */
int helper_open_process(const char *root, const char *process);

/* The same for a request's name, which must be a QEMU's. Negative on failure. */
int helper_open_qemu(char process[HELPER_PROCESS_BYTES]);

#endif
