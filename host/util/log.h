/*
 * The log: one line an entry, which goes to log_output.h and to those who follow it. The latest
 * entries are kept for `ballastctl log`. Main loop only.
 */
#ifndef BALLAST_UTIL_LOG_H
#define BALLAST_UTIL_LOG_H

#include "host/util/text.h"

#include <stdint.h>
#include <syslog.h>

#define LOG_NO_AMOUNT (-1)

struct log_entry {
    int level;          /* LOG_ERR to LOG_INFO */
    const char *vm;     /* NULL for the host */
    const char *action; /* NULL unless Ballast did something; then the next three apply */
    const char *reason;
    int64_t asked_bytes;
    int64_t gained_bytes;
    const char *text; /* follows "VM: "; any bytes */
};

void log_write(const struct log_entry *entry);
void log_say(int level, const char *vm, const char *format, ...) G_GNUC_PRINTF(3, 4);

/* Hands every later entry to `follow` as well. There may be several. */
void log_follow(void (*follow)(void *data, const json_t *entry), void *data);

/* A new array, oldest first. */
json_t *log_entries(void);

#endif
