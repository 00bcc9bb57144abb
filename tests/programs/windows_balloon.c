/*
 * A stand-in for the balloon driver of Windows, for a Linux guest: windows-balloon IO-PORT
 *
 * It drives a legacy virtio balloon from user space, and reports as that driver does. Cache that
 * can be dropped counts as free, every read of a file as a fault and a swap-in, and the total does
 * not shrink. It takes no optional feature but statistics, and stops inflating at low memory.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/virtio_balloon.h>
#include <linux/virtio_config.h>
#include <linux/virtio_pci.h>
#include <linux/virtio_ring.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/io.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE_BYTES  ((size_t)4096)
#define HUGE_BYTES  (512 * PAGE_BYTES)
#define BATCH_PAGES 256
#define MOST_PAGES  ((size_t)1 << 20)
#define LOW_KIB     32768

enum {
    INFLATE,
    DEFLATE,
    STATS,
    QUEUES
};

static unsigned short port;
static int pagemap;
static struct vring rings[QUEUES];

static uint64_t physical(const void *address)
{
    uint64_t entry;
    if (pread(pagemap, &entry, 8, (off_t)((uintptr_t)address / PAGE_BYTES * 8)) != 8)
        err(1, "pagemap");
    return (entry & ((UINT64_C(1) << 55) - 1)) * PAGE_BYTES + (uintptr_t)address % PAGE_BYTES;
}

static char *map(size_t size, int flags)
{
    char *pages =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
    if (pages == MAP_FAILED)
        err(1, "mmap");
    return pages;
}

static uint64_t counter(const char *path, const char *name)
{
    static char text[16384];
    int fd = open(path, O_RDONLY);
    ssize_t size = read(fd, text, sizeof(text) - 1);
    close(fd);
    text[size > 0 ? size : 0] = '\0';
    const char *found = strstr(text, name);
    return found ? strtoull(found + strlen(name), NULL, 10) : 0;
}

static bool answered(unsigned queue)
{
    return __atomic_load_n(&rings[queue].used->idx, __ATOMIC_ACQUIRE) == rings[queue].avail->idx;
}

/* Each queue has one buffer, in its first descriptor. */
static void send_buffer(unsigned queue, const void *data, size_t size)
{
    rings[queue].desc[0] = (struct vring_desc){.addr = physical(data), .len = (uint32_t)size};
    __atomic_fetch_add(&rings[queue].avail->idx, 1, __ATOMIC_SEQ_CST);
    outw((unsigned short)queue, port + VIRTIO_PCI_QUEUE_NOTIFY);
}

static void report(struct virtio_balloon_stat *stats)
{
    uint64_t free_bytes = counter("/proc/meminfo", "MemAvailable:") << 10;
    uint64_t cache_bytes = counter("/proc/meminfo", "Mapped:") << 10;
    uint64_t read_bytes = counter("/proc/vmstat", "pgpgin") << 10;
    const struct virtio_balloon_stat now[] = {
        {VIRTIO_BALLOON_S_SWAP_IN, read_bytes},
        {VIRTIO_BALLOON_S_MAJFLT, read_bytes / PAGE_BYTES},
        {VIRTIO_BALLOON_S_MEMFREE, free_bytes},
        {VIRTIO_BALLOON_S_MEMTOT, counter("/proc/meminfo", "MemTotal:") << 10},
        {VIRTIO_BALLOON_S_AVAIL, free_bytes + cache_bytes / 2},
        {VIRTIO_BALLOON_S_CACHES, cache_bytes},
    };
    send_buffer(STATS, memcpy(stats, now, sizeof(now)), sizeof(now));
}

static void move_batch(unsigned queue, char *pages, uint32_t *numbers)
{
    if (queue == INFLATE && mlock(pages, BATCH_PAGES * PAGE_BYTES) < 0)
        err(1, "mlock");
    for (size_t i = 0; i < BATCH_PAGES; i++)
        numbers[i] = (uint32_t)(physical(pages + i * PAGE_BYTES) / PAGE_BYTES);
    send_buffer(queue, numbers, BATCH_PAGES * sizeof(*numbers));
    while (!answered(queue))
        usleep(200);
    if (queue == DEFLATE) {
        munlock(pages, BATCH_PAGES * PAGE_BYTES);
        madvise(pages, BATCH_PAGES * PAGE_BYTES, MADV_DONTNEED);
    }
}

/* `shared` is a huge page, and so in one piece for the device. */
static void set_up(char *shared)
{
    outb(VIRTIO_CONFIG_S_ACKNOWLEDGE | VIRTIO_CONFIG_S_DRIVER, port + VIRTIO_PCI_STATUS);
    outl(1 << VIRTIO_BALLOON_F_STATS_VQ, port + VIRTIO_PCI_GUEST_FEATURES);
    for (unsigned queue = 0; queue < QUEUES; queue++) {
        char *ring = shared + (queue + 1) * HUGE_BYTES / 8;
        outw((unsigned short)queue, port + VIRTIO_PCI_QUEUE_SEL);
        vring_init(&rings[queue], inw(port + VIRTIO_PCI_QUEUE_NUM), ring, PAGE_BYTES);
        rings[queue].avail->flags = VRING_AVAIL_F_NO_INTERRUPT;
        outl((uint32_t)(physical(ring) / PAGE_BYTES), port + VIRTIO_PCI_QUEUE_PFN);
    }
    outb(VIRTIO_CONFIG_S_ACKNOWLEDGE | VIRTIO_CONFIG_S_DRIVER | VIRTIO_CONFIG_S_DRIVER_OK,
         port + VIRTIO_PCI_STATUS);
}

int main(int argc, char **argv)
{
    if (argc != 2 || iopl(3) < 0 || (pagemap = open("/proc/self/pagemap", O_RDONLY)) < 0)
        errx(2, "usage, as root: windows-balloon IO-PORT");
    port = (unsigned short)strtoul(argv[1], NULL, 0);

    unsigned short config = port + VIRTIO_PCI_CONFIG_OFF(false);
    char *shared = map(HUGE_BYTES, MAP_HUGETLB | MAP_POPULATE);
    char *balloon = map(MOST_PAGES * PAGE_BYTES, MAP_NORESERVE);
    uint32_t *numbers = (uint32_t *)(shared + PAGE_BYTES);

    madvise(balloon, MOST_PAGES * PAGE_BYTES, MADV_NOHUGEPAGE);
    set_up(shared);
    for (uint32_t held = 0;;) {
        uint32_t wanted = inl(config);
        if (answered(STATS))
            report((struct virtio_balloon_stat *)shared);
        if (held > wanted) {
            held -= BATCH_PAGES;
            move_batch(DEFLATE, balloon + held * PAGE_BYTES, numbers);
        } else if (held + BATCH_PAGES <= wanted &&
                   counter("/proc/meminfo", "MemAvailable:") > LOW_KIB) {
            move_batch(INFLATE, balloon + held * PAGE_BYTES, numbers);
            held += BATCH_PAGES;
        } else {
            usleep(100000);
            continue;
        }
        outl(held, config + 4);
    }
}
