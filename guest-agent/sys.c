#include "guest-agent/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

void sys_log(const char *format, ...)
{
    char line[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof(line), format, arguments);
    va_end(arguments);
    fprintf(stderr, "ballast-agent: %s\n", line);
}

uint64_t sys_clock_ns(clockid_t clock)
{
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return now.tv_sec * NS_PER_S + now.tv_nsec;
}

uint64_t sys_now_ms(void)
{
    return sys_clock_ns(CLOCK_MONOTONIC) / NS_PER_MS;
}

unsigned sys_page_shift(void)
{
    return __builtin_ctz(getpagesize());
}

int sys_reread(int fd, char *text, size_t size)
{
    size_t length = 0;
    ssize_t got;
    while ((got = pread(fd, text + length, size - 1 - length, (off_t)length)) > 0)
        length += got;
    text[length] = '\0';
    return got < 0 ? -errno : 0;
}

int sys_read(int dir, const char *path, char *text, size_t size)
{
    text[0] = '\0';
    int fd = openat(dir, path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int err = sys_reread(fd, text, size);
    close(fd);
    return err;
}

int sys_read_number(int dir, const char *path, uint64_t *number)
{
    char text[32];
    int err = sys_read(dir, path, text, sizeof(text));
    if (err)
        return err;
    char *end;
    *number = strtoull(text, &end, 0);
    return end == text ? -EINVAL : 0;
}

int sys_write(int dir, const char *path, const char *text)
{
    int fd = openat(dir, path, O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    int err = write(fd, text, strlen(text)) < 0 ? -errno : 0;
    close(fd);
    return err;
}

int sys_write_number(int dir, const char *path, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof(text), "%" PRIu64, number);
    return sys_write(dir, path, text);
}

bool sys_find_number(const char *text, const char *key, uint64_t *number)
{
    for (const char *at = strstr(text, key); at; at = strstr(at + 1, key)) {
        if (at != text && at[-1] != '\n')
            continue;
        char *end;
        *number = strtoull(at + strlen(key), &end, 10);
        return end != at + strlen(key);
    }
    return false;
}

void sys_close(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

int sys_claim(const char *path, int flags)
{
    int fd = open(path, flags | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    if (flock(fd, LOCK_EX | LOCK_NB) < 0) {
        close(fd);
        return -EBUSY;
    }
    return fd;
}
