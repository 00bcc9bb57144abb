#include "host/qemu/qemu_pages.h"

#include "guest-agent/process.h"
#include "host/kernel/kernel_files.h"
#include "host/qemu/pager.h"

#include <errno.h>
#include <limits.h>
#include <linux/capability.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1; in glibc from 2.37 */
#endif

struct qemu_pages {
    struct qemu_process *process;
    int pagemap_fd;
};

static ssize_t advise(int pidfd, const struct iovec *vector, size_t count, int advice)
{
    return syscall(SYS_process_madvise, pidfd, vector, count, advice, 0);
}

static struct iovec remote(uint64_t start, uint64_t size_bytes)
{
    return (struct iovec){(void *)(uintptr_t)start,
                          size_bytes}; // NOLINT(performance-no-int-to-ptr)
}

static bool refuse(GError **error, GIOErrorEnum code, const char *reason)
{
    g_set_error_literal(error, G_IO_ERROR, (int)code, reason);
    return false;
}

bool pager_probe(GError **error)
{
    /* A kernel that has the call finds fault with the descriptor. */
    if (advise(-1, NULL, 0, MADV_PAGEOUT) < 0 && errno != EBADF) {
        return refuse(error, G_IO_ERROR_NOT_SUPPORTED,
                      errno == ENOSYS ? "the kernel lacks process_madvise (Linux 5.10)"
                                      : "a system call filter forbids process_madvise");
    }

    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    if (syscall(SYS_capget, &header, sets) < 0)
        return kernel_fail(error, "cannot read this process's capabilities");
    if (!(sets[CAP_TO_INDEX(CAP_SYS_NICE)].effective & CAP_TO_MASK(CAP_SYS_NICE)))
        return refuse(error, G_IO_ERROR_PERMISSION_DENIED, "paging out needs CAP_SYS_NICE");
    return true;
}

bool pager_can_collapse(void)
{
    /* The kernel validates the advice before it accepts the empty range. */
    return madvise(NULL, 0, MADV_COLLAPSE) == 0;
}

struct qemu_pages *qemu_pages_open(struct qemu_process *process, GError **error)
{
    g_autoptr(GError) cause = NULL;
    int fd = qemu_process_open_file(process, "pagemap", &cause);
    if (fd < 0) {
        bool denied = g_error_matches(cause, G_IO_ERROR, G_IO_ERROR_PERMISSION_DENIED);
        g_propagate_prefixed_error(error, g_steal_pointer(&cause), "%s",
                                   denied ? "paging out needs CAP_SYS_PTRACE and "
                                            "CAP_DAC_READ_SEARCH, or QEMU's user: "
                                          : "");
        return NULL;
    }
    struct qemu_pages *pages = g_new(struct qemu_pages, 1);
    *pages = (struct qemu_pages){qemu_process_ref(process), fd};
    return pages;
}

void qemu_pages_free(struct qemu_pages *pages)
{
    if (!pages)
        return;
    close(pages->pagemap_fd);
    qemu_process_unref(pages->process);
    g_free(pages);
}

GArray *ranges_new(void)
{
    return g_array_new(FALSE, FALSE, sizeof(struct address_range));
}

void ranges_add(GArray *ranges, uint64_t start, uint64_t size_bytes)
{
    if (ranges->len > 0) {
        struct address_range *last = &g_array_index(ranges, struct address_range, ranges->len - 1);
        if (last->start + last->size_bytes == start) {
            last->size_bytes += size_bytes;
            return;
        }
    }
    struct address_range range = {start, size_bytes};
    g_array_append_val(ranges, range);
}

static bool has_page(const struct block_pages *block, uint64_t index)
{
    return (block->bits[index / 64] >> (index % 64)) & 1;
}

void ranges_add_pages(GArray *ranges, const struct block_pages *block)
{
    uint64_t page_bytes = kernel_page_bytes();
    for (uint64_t i = 0; i < BLOCK_BYTES / page_bytes; i++) {
        if (has_page(block, i))
            ranges_add(ranges, block->start + i * page_bytes, page_bytes);
    }
}

uint64_t ranges_bytes(const GArray *ranges)
{
    uint64_t total_bytes = 0;
    for (unsigned i = 0; i < ranges->len; i++)
        total_bytes += g_array_index(ranges, struct address_range, i).size_bytes;
    return total_bytes;
}

uint64_t block_pages_bytes(const struct block_pages *block)
{
    uint64_t count = 0;
    for (size_t i = 0; i < COUNT_OF(block->bits); i++)
        count += (uint64_t)__builtin_popcountll(block->bits[i]);
    return count * kernel_page_bytes();
}

/* The zero page and pages merged by KSM are present, but there is nothing to gain by them. */
static bool is_resident(uint64_t entry)
{
    return (entry & PAGEMAP_PRESENT) && (entry & (PAGEMAP_EXCLUSIVE | PAGEMAP_SHARED));
}

static bool is_present(uint64_t entry)
{
    return entry & PAGEMAP_PRESENT;
}

static bool is_swapped(uint64_t entry)
{
    return entry & PAGEMAP_SWAPPED;
}

static bool find(struct qemu_pages *pages, struct block_pages *block, bool (*wanted)(uint64_t),
                 GError **error)
{
    uint64_t entries[BLOCK_PAGES_MAX];
    uint64_t count = BLOCK_BYTES / kernel_page_bytes();
    off_t offset = (off_t)(block->start / kernel_page_bytes() * sizeof(*entries));
    ssize_t length = pread(pages->pagemap_fd, entries, count * sizeof(*entries), offset);
    if (length != (ssize_t)(count * sizeof(*entries))) {
        if (length >= 0)
            errno = ESRCH;
        return kernel_fail(error, "cannot read QEMU's page map");
    }

    *block = (struct block_pages){.start = block->start};
    for (uint64_t i = 0; i < count; i++) {
        if (wanted(entries[i]))
            block->bits[i / 64] |= UINT64_C(1) << (i % 64);
    }
    return true;
}

bool qemu_pages_find_resident(struct qemu_pages *pages, struct block_pages *block, GError **error)
{
    return find(pages, block, is_resident, error);
}

bool qemu_pages_find_present(struct qemu_pages *pages, struct block_pages *block, GError **error)
{
    return find(pages, block, is_present, error);
}

bool qemu_pages_find_swapped(struct qemu_pages *pages, struct block_pages *block, GError **error)
{
    return find(pages, block, is_swapped, error);
}

bool qemu_pages_is_resident(struct qemu_pages *pages, uint64_t address, struct block_pages *last,
                            bool *resident, GError **error)
{
    if (last->start != address - address % BLOCK_BYTES) {
        last->start = address - address % BLOCK_BYTES;
        if (!qemu_pages_find_resident(pages, last, error))
            return false;
    }
    *resident = has_page(last, address % BLOCK_BYTES / kernel_page_bytes());
    return true;
}

bool qemu_pages_count_resident(struct qemu_pages *pages, const GArray *ranges,
                               uint64_t *resident_bytes, GError **error)
{
    uint64_t page_bytes = kernel_page_bytes();
    struct block_pages block = {.start = UINT64_MAX};
    *resident_bytes = 0;

    for (unsigned i = 0; i < ranges->len; i++) {
        struct address_range range = g_array_index(ranges, struct address_range, i);
        for (uint64_t at = range.start; at < range.start + range.size_bytes; at += page_bytes) {
            bool resident;
            if (!qemu_pages_is_resident(pages, at, &block, &resident, error))
                return false;
            *resident_bytes += resident ? page_bytes : 0;
        }
    }
    return true;
}

bool qemu_pages_advise(struct qemu_pages *pages, const GArray *ranges, int advice, GError **error)
{
    struct iovec vector[IOV_MAX];
    for (unsigned next = 0; next < ranges->len;) {
        size_t count = min_u64(IOV_MAX, ranges->len - next);
        for (size_t i = 0; i < count; i++) {
            struct address_range range = g_array_index(ranges, struct address_range, next + i);
            vector[i] = remote(range.start, range.size_bytes);
        }
        ssize_t done = advise(qemu_process_pidfd(pages->process), vector, count, advice);
        if (done <= 0)
            return kernel_fail(error, "process_madvise on QEMU failed");

        /* A short count ends at a range that failed: the next call starts there and says why. */
        for (size_t i = 0; i < count && done > 0; i++, next++)
            done -= (ssize_t)vector[i].iov_len;
    }
    return true;
}

static bool read_bytes(struct qemu_pages *pages, const struct iovec *vector, size_t count,
                       GError **error)
{
    char discarded[IOV_MAX];
    struct iovec local = {discarded, count};
    ssize_t length =
        process_vm_readv(qemu_process_pid(pages->process), &local, 1, vector, count, 0);
    if (length == (ssize_t)count)
        return true;
    if (length >= 0)
        errno = EFAULT;
    return kernel_fail(error, "cannot fault QEMU's pages in");
}

bool qemu_pages_touch(struct qemu_pages *pages, const GArray *ranges, GError **error)
{
    uint64_t page_bytes = kernel_page_bytes();
    struct iovec vector[IOV_MAX];
    size_t count = 0;

    for (unsigned i = 0; i < ranges->len; i++) {
        struct address_range range = g_array_index(ranges, struct address_range, i);
        for (uint64_t at = range.start; at < range.start + range.size_bytes; at += page_bytes) {
            vector[count++] = remote(at, 1);
            if (count == IOV_MAX && !read_bytes(pages, vector, count, error))
                return false;
            count %= IOV_MAX;
        }
    }
    return count == 0 || read_bytes(pages, vector, count, error);
}

bool qemu_pages_split(struct qemu_pages *pages, uint64_t address, GError **error)
{
    g_autoptr(GArray) ranges = ranges_new();
    ranges_add(ranges, address, kernel_page_bytes());
    return qemu_pages_advise(pages, ranges, MADV_COLD, error);
}

bool qemu_pages_collapse(struct qemu_pages *pages, uint64_t block_start)
{
    struct iovec block = remote(block_start, BLOCK_BYTES);
    return advise(qemu_process_pidfd(pages->process), &block, 1, MADV_COLLAPSE) > 0;
}
