#include "guest-agent/process.h"

#include "guest-agent/sys.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

/* Kernel threads outnumber the rest in a small guest, and this tells them in one call. */
static bool has_memory(int proc, const char *pid)
{
    char path[NAME_MAX + sizeof("/exe")];
    char target[1];
    snprintf(path, sizeof(path), "%s/exe", pid);
    return readlinkat(proc, path, target, sizeof(target)) >= 0 || errno != ENOENT;
}

int process_for_each(int (*visit)(int dir, void *data), void *data)
{
    DIR *proc = opendir("/proc");
    if (!proc)
        return -errno;
    int err = 0;
    for (struct dirent *entry; !err && (entry = readdir(proc));) {
        if (!isdigit((unsigned char)entry->d_name[0]) || !has_memory(dirfd(proc), entry->d_name))
            continue;
        int dir = openat(dirfd(proc), entry->d_name, O_PATH | O_DIRECTORY | O_CLOEXEC);
        if (dir >= 0)
            err = visit(dir, data);
        sys_close(&dir);
    }
    closedir(proc);
    return err;
}

void process_clear_refs(int dir)
{
    /* If this fails the pages look used, which is the safe side. */
    sys_write(dir, "clear_refs", "1");
}

int process_frames(int pagemap, uint64_t address, size_t count, uint64_t *pfns)
{
    size_t size = count * sizeof(*pfns);
    ssize_t got =
        pread(pagemap, pfns, size, (off_t)((address >> sys_page_shift()) * sizeof(*pfns)));
    if (got != (ssize_t)size)
        return got < 0 ? -errno : -ESRCH;
    for (size_t i = 0; i < count; i++)
        pfns[i] = pfns[i] & PAGEMAP_PRESENT ? pfns[i] & PAGEMAP_PFN : 0;
    return 0;
}

int process_own_frames(const void *address, size_t count, uint64_t *pfns)
{
    int pagemap = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    if (pagemap < 0)
        return -errno;
    int err = process_frames(pagemap, (uintptr_t)address, count, pfns);
    close(pagemap);
    return err;
}
