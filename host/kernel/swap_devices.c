/*
 * A cost is the time a device was busy, divided by the work it did. Busy time is used rather than
 * time per request, which counts each wait in a deep queue again. It is split between reads and
 * writes as their request times are. A device under a swap file also serves other files, so only
 * intervals with swap traffic count; other I/O in those intervals is taken to be alike.
 */
#include "host/kernel/swap_devices.h"

#include "host/kernel/kernel_files.h"
#include "src/units.h"

#include <string.h>

#define SECTOR_BYTES 512

/* A SATA SSD on scattered pages: between NVMe and a disk, and the commonest swap device. */
#define DEFAULT_REQUEST_NS 200e3
#define DEFAULT_PAGE_NS    50e3

/* Devices count whole ticks, so a few requests say little; the default weighs as this many. */
#define DEFAULT_REQUESTS 32.0

/* Older requests fade beyond this many: some seconds of heavy swapping. */
#define REMEMBERED_REQUESTS 8192.0

/* Swap-in for each major fault is an average over at least this many swapped-in pages. */
#define MIN_SAMPLE_PAGES 256

/* Refault counters that see less than this ratio of the swap-in are not relied on. */
#define MIN_REFAULT_RATIO 0.9

/* The kernel's default read-ahead for swap. It bounds what bulk reads add to the average. */
#define MAX_PAGES_PER_FAULT 8

enum direction {
    READS,
    WRITES,
    DIRECTIONS,
};

/* Columns of a block device's stat file; the first three come once for each direction. */
enum {
    STAT_REQUESTS = 0,
    STAT_SECTORS = 2,
    STAT_WAIT_MS = 3,
    STAT_DIRECTION_COLUMNS = 4,
    STAT_BUSY_MS = 9,
    STAT_COLUMNS,
};

/* Columns of zram's mm_stat. */
enum {
    ZRAM_STORED_BYTES = 0,
    ZRAM_USED_BYTES = 2,
};

struct device {
    char *folder; /* in /sys; NULL if it is not a block device */
    uint64_t stat[STAT_COLUMNS];
};

struct work {
    double busy_ns;
    double requests;
    double pages;
};

/* Cumulative, for the whole host. */
struct swap_in_counters {
    uint64_t pages;
    uint64_t refaults;
    uint64_t major_faults;
};

struct swap_devices {
    const char *root;
    GHashTable *by_swap_path;
    struct work work[DIRECTIONS];
    uint64_t traffic_bytes[DIRECTIONS];
    struct swap_in_counters sample_start;
    uint64_t swap_in_bytes_per_fault;
};

static void device_free(void *data)
{
    struct device *device = data;
    g_free(device->folder);
    g_free(device);
}

struct swap_devices *swap_devices_new(const char *root)
{
    struct swap_devices *devices = g_new0(struct swap_devices, 1);
    devices->root = root;
    devices->by_swap_path = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, device_free);
    double pages = DEFAULT_REQUESTS * DEFAULT_REQUEST_NS / DEFAULT_PAGE_NS;
    for (int i = 0; i < DIRECTIONS; i++)
        devices->work[i] = (struct work){pages * DEFAULT_PAGE_NS, DEFAULT_REQUESTS, pages};
    return devices;
}

void swap_devices_free(struct swap_devices *devices)
{
    g_hash_table_unref(devices->by_swap_path);
    g_free(devices);
}

static char *folder_of_node(const char *root, const char *node)
{
    g_autofree char *name = g_path_get_basename(node);
    return g_build_filename(root, "sys/class/block", name, NULL);
}

static bool is_below(const char *path, const char *mount_point)
{
    return g_str_equal(mount_point, "/") ||
           (g_str_has_prefix(path, mount_point) && path[strlen(mount_point)] == '/');
}

/* From the mount table, since stat(2) could wait for the very disk that is thrashing. */
static char *folder_of_file(const char *root, const char *path)
{
    g_autofree char *text = kernel_file_read(root, "proc/self/mountinfo");
    g_auto(GStrv) lines = g_strsplit(text ? text : "", "\n", -1);
    char *folder = NULL;
    size_t longest = 0;

    for (char **line = lines; *line; line++) {
        g_auto(GStrv) fields = g_strsplit(*line, " ", -1);
        unsigned count = g_strv_length(fields);
        if (count < 10 || !is_below(path, fields[4]) || strlen(fields[4]) < longest)
            continue;
        longest = strlen(fields[4]);
        g_free(folder);
        /* Btrfs has a device number of its own making, but names its disk. */
        folder = g_str_has_prefix(fields[2], "0:")
                     ? folder_of_node(root, fields[count - 2])
                     : g_build_filename(root, "sys/dev/block", fields[2], NULL);
    }
    return folder;
}

static struct device *find_device(struct swap_devices *devices, const char *swaps_line)
{
    g_autofree char *path = g_strndup(swaps_line, strcspn(swaps_line, " \t"));
    struct device *device = g_hash_table_lookup(devices->by_swap_path, path);
    if (device)
        return device;

    device = g_new0(struct device, 1);
    device->folder = strstr(swaps_line + strlen(path), "partition")
                         ? folder_of_node(devices->root, path)
                         : folder_of_file(devices->root, path);
    g_hash_table_insert(devices->by_swap_path, g_steal_pointer(&path), device);
    return device;
}

static void add_work(struct work *work, struct work more)
{
    double keep = MIN(1.0, REMEMBERED_REQUESTS / (work->requests + more.requests));
    work->busy_ns = (work->busy_ns + more.busy_ns) * keep;
    work->requests = (work->requests + more.requests) * keep;
    work->pages = (work->pages + more.pages) * keep;
}

static void learn(struct swap_devices *devices, struct device *device,
                  const bool swapped[DIRECTIONS])
{
    g_autofree char *text = kernel_file_read(device->folder, "stat");
    if (!text)
        return;
    double change[STAT_COLUMNS];
    for (unsigned i = 0; i < STAT_COLUMNS; i++) {
        uint64_t now = kernel_text_column(text, i);
        change[i] = (double)sub_sat(now, device->stat[i]);
        device->stat[i] = now;
    }

    double wait_ms = change[STAT_WAIT_MS] + change[STAT_DIRECTION_COLUMNS + STAT_WAIT_MS];
    double busy_share = wait_ms > 0 ? MIN(1.0, change[STAT_BUSY_MS] / wait_ms) : 0;
    for (size_t i = 0; i < DIRECTIONS; i++) {
        const double *own = change + i * STAT_DIRECTION_COLUMNS;
        struct work work = {
            .busy_ns = own[STAT_WAIT_MS] * busy_share * 1e6,
            .requests = own[STAT_REQUESTS],
            .pages = own[STAT_SECTORS] * SECTOR_BYTES / (double)kernel_page_bytes(),
        };
        if (swapped[i] && work.pages > 0)
            add_work(&devices->work[i], work);
    }
}

static uint64_t cost_ns(double busy_ns, double count)
{
    return max_u64(1, (uint64_t)(busy_ns / count));
}

/* MGLRU counts no refault for a page that returns to another NUMA node than the one it left. */
static void update_swap_in_per_fault(struct swap_devices *devices, const char *vmstat,
                                     const struct hostmem_reading *reading)
{
    struct swap_in_counters start = devices->sample_start;
    struct swap_in_counters end = {
        .pages =
            reading->swap_in_bytes / reading->page_bytes + kernel_text_value(vmstat, "swpin_zero"),
        .refaults = kernel_text_value(vmstat, "workingset_refault_anon"),
        .major_faults = kernel_text_value(vmstat, "pgmajfault"),
    };
    uint64_t page_count = sub_sat(end.pages, start.pages);
    if (page_count < MIN_SAMPLE_PAGES)
        return;

    g_autofree char *nodes = kernel_file_read(devices->root, "sys/devices/system/node/has_memory");
    uint64_t fault_count = max_u64(sub_sat(end.major_faults, start.major_faults), 1);
    bool misses_refaults =
        nodes && strpbrk(nodes, ",-") &&
        (double)sub_sat(end.refaults, start.refaults) < MIN_REFAULT_RATIO * (double)page_count;
    page_count = CLAMP(page_count, fault_count, fault_count * MAX_PAGES_PER_FAULT);
    devices->swap_in_bytes_per_fault =
        misses_refaults ? page_count * reading->page_bytes / fault_count : 0;
    devices->sample_start = end;
}

void swap_devices_read(struct swap_devices *devices, const char *vmstat,
                       struct hostmem_reading *reading)
{
    update_swap_in_per_fault(devices, vmstat, reading);
    reading->swap_in_bytes_per_fault = devices->swap_in_bytes_per_fault;

    const uint64_t traffic_bytes[] = {reading->device_read_bytes, reading->device_written_bytes};
    bool swapped[DIRECTIONS];
    for (int i = 0; i < DIRECTIONS; i++) {
        swapped[i] = traffic_bytes[i] != devices->traffic_bytes[i];
        devices->traffic_bytes[i] = traffic_bytes[i];
    }

    g_autofree char *text = kernel_file_read(devices->root, "proc/swaps");
    g_auto(GStrv) lines = g_strsplit(text ? text : "", "\n", -1);
    unsigned areas = 0;
    unsigned zram_areas = 0;
    for (char **line = lines; *line; line++) {
        if (**line != '/')
            continue;
        areas++;
        struct device *device = find_device(devices, *line);
        if (!device->folder)
            continue;
        learn(devices, device, swapped);
        g_autofree char *zram_stat = kernel_file_read(device->folder, "mm_stat");
        zram_areas += zram_stat != NULL;
        reading->compressed_bytes += kernel_text_column(zram_stat, ZRAM_STORED_BYTES);
        reading->pool_bytes += kernel_text_column(zram_stat, ZRAM_USED_BYTES);
    }

    const struct work *work = devices->work;
    reading->zram = zram_areas > 0;
    reading->swap_in_ram = areas > 0 && zram_areas == areas;
    reading->swap_fault_ns = cost_ns(work[READS].busy_ns, work[READS].requests);
    reading->swap_read_ns = cost_ns(work[READS].busy_ns, work[READS].pages);
    reading->swap_write_ns = cost_ns(work[WRITES].busy_ns, work[WRITES].pages);
}
