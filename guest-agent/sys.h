/* Small helpers over the kernel's text files, the clocks and the log. */
#ifndef BALLAST_AGENT_SYS_H
#define BALLAST_AGENT_SYS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

#define NS_PER_MS UINT64_C(1000000)
#define NS_PER_S  UINT64_C(1000000000)

/* One line to stderr. */
__attribute__((format(printf, 1, 2))) void sys_log(const char *format, ...);

uint64_t sys_clock_ns(clockid_t clock);

/* CLOCK_MONOTONIC. */
uint64_t sys_now_ms(void);

unsigned sys_page_shift(void);

/* These read as much as fits, from the file's start, and terminate it. Paths are as for openat. */
int sys_reread(int fd, char *text, size_t size);
int sys_read(int dir, const char *path, char *text, size_t size);
int sys_read_number(int dir, const char *path, uint64_t *number);

int sys_write(int dir, const char *path, const char *text);
int sys_write_number(int dir, const char *path, uint64_t number);

/* The number after `key`, in the first line of `text` that starts with it. */
bool sys_find_number(const char *text, const char *key, uint64_t *number);

/* Opens a file and keeps every other process from doing so this way. -EBUSY if one has. */
int sys_claim(const char *path, int flags);

/* Closes *fd if it is open, and sets it to -1. */
void sys_close(int *fd);

#endif
