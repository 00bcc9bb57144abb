#include "host/qemu/shared_ram.h"

#include "host/kernel/kernel_files.h"
#include "host/qemu/ram_mappings.h"
#include "host/util/error.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

struct shared_block {
    struct address_range range;
    int fd;
};

struct shared_ram {
    GArray *blocks; /* struct shared_block */
};

/* A new descriptor for QEMU's file with this inode, or -1. */
static int open_file(const struct qemu_process *process, const struct ram_mapping *mapping)
{
    g_autofree char *folder = g_strdup_printf("/proc/%d/fd", qemu_process_pid(process));
    g_autoptr(GDir) descriptors = g_dir_open(folder, 0, NULL);

    for (const char *name; descriptors && (name = g_dir_read_name(descriptors));) {
        g_autofree char *path = g_build_filename(folder, name, NULL);
        g_autofree char *target = g_file_read_link(path, NULL);
        g_autofree char *within = g_build_filename("fd", name, NULL);
        struct stat info;
        /* By name first: a disk image may lie on a server that does not answer. */
        if (target && strstr(target, mapping->file) && stat(path, &info) == 0 &&
            S_ISREG(info.st_mode) && info.st_ino == mapping->inode)
            return qemu_process_open_file(process, within, NULL);
    }
    return -1;
}

/* Where it would not, the kernel reports success and does nothing. */
static bool check_swappable(int fd, GError **error)
{
    struct statfs system;
    struct stat info;
    if (fstatfs(fd, &system) < 0 || fstat(fd, &info) < 0)
        return kernel_fail(error, "cannot look at the file that holds its memory");
    if (system.f_type != TMPFS_MAGIC)
        return util_fail(error, "its memory is a shared file on a disk, which does not go to swap");
    return info.st_uid == geteuid() || info.st_mode & S_IWOTH ||
           util_fail(error, "its memory is a shared file of another user; memfd backing would do");
}

struct shared_ram *shared_ram_open(const struct qemu_process *process, const char *smaps,
                                   GError **error)
{
    g_autoptr(GArray) mappings = ram_mappings_parse(smaps);
    struct shared_ram *ram = g_new(struct shared_ram, 1);
    ram->blocks = g_array_new(FALSE, FALSE, sizeof(struct shared_block));

    for (unsigned i = 0; i < mappings->len; i++) {
        const struct ram_mapping *mapping = &g_array_index(mappings, struct ram_mapping, i);
        struct shared_block block = {mapping->range,
                                     mapping->shared ? open_file(process, mapping) : -1};
        if (block.fd < 0)
            continue;
        g_array_append_val(ram->blocks, block);
        if (!check_swappable(block.fd, error)) {
            shared_ram_free(ram);
            return NULL;
        }
    }
    return ram;
}

void shared_ram_free(struct shared_ram *ram)
{
    if (!ram)
        return;
    for (unsigned i = 0; i < ram->blocks->len; i++)
        close(g_array_index(ram->blocks, struct shared_block, i).fd);
    g_array_unref(ram->blocks);
    g_free(ram);
}

/* SEEK_HOLE could walk the whole file for each block, so this asks page by page. */
static void find_data(const struct shared_block *shared, struct block_pages *block)
{
    off_t page_bytes = (off_t)kernel_page_bytes();
    off_t first = (off_t)(block->start - shared->range.start);

    for (off_t at = lseek(shared->fd, first, SEEK_DATA);
         at >= first && at < first + (off_t)BLOCK_BYTES;
         at = lseek(shared->fd, at + page_bytes, SEEK_DATA)) {
        uint64_t page = (uint64_t)((at - first) / page_bytes);
        block->bits[page / 64] |= UINT64_C(1) << page % 64;
    }
}

void shared_ram_find_data(const struct shared_ram *ram, struct block_pages *block)
{
    for (unsigned i = 0; i < ram->blocks->len; i++) {
        const struct shared_block *shared = &g_array_index(ram->blocks, struct shared_block, i);
        if (block->start - shared->range.start < shared->range.size_bytes)
            find_data(shared, block);
    }
}

static void append_data_ranges(int fd, struct address_range mapping, GArray *ranges)
{
    off_t size = (off_t)mapping.size_bytes;

    for (off_t start, end = 0; (start = lseek(fd, end, SEEK_DATA)) >= 0 && start < size &&
                               (end = lseek(fd, start, SEEK_HOLE)) >= 0;)
        ranges_add(ranges, mapping.start + (uint64_t)start, (uint64_t)(MIN(end, size) - start));
}

GArray *shared_ram_list_data(const struct qemu_process *process)
{
    g_autoptr(GString) maps = qemu_process_read_file(process, "maps", NULL);
    g_autoptr(GArray) mappings = ram_mappings_parse_shared(maps ? maps->str : "");
    GArray *ranges = ranges_new();

    for (unsigned i = 0; i < mappings->len; i++) {
        const struct ram_mapping *mapping = &g_array_index(mappings, struct ram_mapping, i);
        int fd = open_file(process, mapping);
        if (fd < 0)
            continue;
        append_data_ranges(fd, mapping->range, ranges);
        close(fd);
    }
    return ranges;
}
