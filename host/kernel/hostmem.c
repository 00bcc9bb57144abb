#include "host/kernel/hostmem.h"

#include "host/kernel/kernel_files.h"
#include "host/kernel/swap_devices.h"
#include "src/units.h"

#include <errno.h>
#include <fcntl.h>
#include <gio/gio.h>
#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

/* Without CAP_SYS_RESOURCE a PSI window must be a multiple of this. */
#define UNPRIVILEGED_WINDOW_US UINT64_C(2000000)

struct hostmem {
    char *root;
    struct swap_devices *swap;
};

/* The names that /proc/meminfo and a cgroup's memory.stat give to the same things. */
struct anon_keys {
    const char *active, *inactive, *mapped, *shared, *swap_cached, *writeback;
};

static const struct anon_keys host_keys = {
    "Active(anon)", "Inactive(anon)", "AnonPages", "Shmem", "SwapCached", "Writeback",
};
static const struct anon_keys cgroup_keys = {
    "active_anon", "inactive_anon", "anon", "shmem", "swapcached", "file_writeback",
};

struct hostmem *hostmem_new(const char *root)
{
    struct hostmem *host = g_new0(struct hostmem, 1);
    host->root = g_strdup(root);
    host->swap = swap_devices_new(host->root);
    return host;
}

void hostmem_free(struct hostmem *host)
{
    if (!host)
        return;
    swap_devices_free(host->swap);
    g_free(host->root);
    g_free(host);
}

/*
 * A page that was paged out stays in the swap cache until memory is wanted, and is then dropped
 * with no I/O; MemAvailable leaves it out. The swap cache also holds pages that are mapped again.
 * The unmapped ones are what the anonymous lists hold beyond mapped and shared memory. Locked
 * memory is on neither list, and makes this too low, never too high.
 */
static uint64_t droppable_swap_cache(const char *text, const struct anon_keys *keys)
{
    uint64_t listed = kernel_text_value(text, keys->active);
    listed += kernel_text_value(text, keys->inactive);
    uint64_t used = kernel_text_value(text, keys->mapped) + kernel_text_value(text, keys->shared);
    uint64_t unmapped = min_u64(sub_sat(listed, used), kernel_text_value(text, keys->swap_cached));
    return sub_sat(unmapped, kernel_text_value(text, keys->writeback));
}

static uint64_t shrinkable_arc(const char *root)
{
    g_autofree char *text = kernel_file_read(root, "proc/spl/kstat/zfs/arcstats");
    /* Each line is a name, a type and the value. */
    return sub_sat(kernel_text_column(kernel_text_find(text, "size"), 1),
                   kernel_text_column(kernel_text_find(text, "c_min"), 1));
}

static void read_meminfo(const char *root, const char *text, struct hostmem_reading *reading)
{
    reading->total_bytes =
        sub_sat(kernel_text_value(text, "MemTotal"), kernel_text_value(text, "Hugetlb"));
    reading->droppable_swap_cache_bytes = droppable_swap_cache(text, &host_keys);
    reading->available_bytes = kernel_text_value(text, "MemAvailable") +
                               reading->droppable_swap_cache_bytes + shrinkable_arc(root);
    reading->swap_total_bytes = kernel_text_value(text, "SwapTotal");
    reading->swap_free_bytes = kernel_text_value(text, "SwapFree");
    reading->zswap_pool = zswap_read_pool(root);
    reading->compressed_bytes = reading->zswap_pool.stored_bytes;
    reading->pool_bytes = reading->zswap_pool.size_bytes;

    g_autofree char *enabled = kernel_file_read(root, "sys/module/zswap/parameters/enabled");
    reading->zswap = enabled && *enabled == 'Y' && reading->swap_total_bytes;
    if (reading->zswap)
        reading->zswap_max_bytes =
            kernel_text_value(text, "MemTotal") / 100 *
            min_u64(kernel_file_limit(root, "sys/module/zswap/parameters/max_pool_percent"), 100);
}

static void read_vmstat(const char *text, struct hostmem_reading *reading)
{
    reading->device_read_bytes = kernel_text_value(text, "pswpin") * reading->page_bytes;
    reading->device_written_bytes = kernel_text_value(text, "pswpout") * reading->page_bytes;
    reading->zswap_in_bytes = kernel_text_value(text, "zswpin") * reading->page_bytes;
    reading->swap_in_bytes = reading->device_read_bytes + reading->zswap_in_bytes;
}

/* 0 on a kernel without transparent huge pages. */
static uint64_t huge_page_figure(const char *root, const char *name)
{
    g_autofree char *path = g_strconcat("sys/kernel/mm/transparent_hugepage/", name, NULL);
    g_autofree char *text = kernel_file_read(root, path);
    return kernel_text_column(text, 0);
}

/* /proc/vmstat would also count the collapses that the pager asks for. */
static void read_khugepaged(const char *root, struct hostmem_reading *reading)
{
    reading->collapsed_bytes = huge_page_figure(root, "khugepaged/pages_collapsed") *
                               huge_page_figure(root, "hpage_pmd_size");
    reading->khugepaged_refills = huge_page_figure(root, "khugepaged/max_ptes_none") ||
                                  huge_page_figure(root, "khugepaged/max_ptes_swap");
}

static void read_ksm(const char *root, struct hostmem_reading *reading)
{
    g_autofree char *kept = kernel_file_read(root, "sys/kernel/mm/ksm/pages_shared");
    g_autofree char *saved = kernel_file_read(root, "sys/kernel/mm/ksm/pages_sharing");

    reading->merge_saved_bytes = kernel_text_column(saved, 0) * reading->page_bytes;
    reading->merged_bytes =
        reading->merge_saved_bytes + kernel_text_column(kept, 0) * reading->page_bytes;
}

struct cgroup_memory hostmem_read_cgroup(const struct hostmem *host, const char *cgroup)
{
    g_autofree char *folder = g_build_filename(host->root, "sys/fs/cgroup", cgroup, NULL);
    struct cgroup_memory memory = {
        .limit_bytes = min_u64(kernel_file_limit(folder, "memory.max"),
                               kernel_file_limit(folder, "memory.high")),
        .available_bytes = UINT64_MAX,
        .swap_limit_bytes = kernel_file_limit(folder, "memory.swap.max"),
    };
    if (memory.limit_bytes == UINT64_MAX)
        return memory;

    g_autofree char *stat = kernel_file_read(folder, "memory.stat");
    uint64_t cache = kernel_text_value(stat, "active_file");
    cache += kernel_text_value(stat, "inactive_file");
    uint64_t droppable = sub_sat(cache, kernel_text_value(stat, "file_dirty")) +
                         droppable_swap_cache(stat, &cgroup_keys);
    uint64_t used = sub_sat(kernel_file_limit(folder, "memory.current"), droppable);
    memory.available_bytes = sub_sat(memory.limit_bytes, used);
    return memory;
}

static void apply_memory_limit(const char *folder, struct cgroup_memory memory,
                               struct hostmem_reading *reading)
{
    reading->available_bytes = min_u64(reading->available_bytes, memory.available_bytes);
    if (memory.limit_bytes >= reading->total_bytes)
        return;

    reading->total_bytes = memory.limit_bytes;
    struct psi_totals pressure = kernel_file_pressure(folder, "memory.pressure");
    if (pressure.known)
        reading->pressure = pressure;
}

static void apply_swap_limit(const char *folder, uint64_t limit, struct hostmem_reading *reading)
{
    if (limit == UINT64_MAX)
        return;
    uint64_t used = kernel_file_limit(folder, "memory.swap.current");
    reading->swap_total_bytes = min_u64(reading->swap_total_bytes, limit);
    reading->swap_free_bytes = min_u64(reading->swap_free_bytes, sub_sat(limit, used));
}

/* Every cgroup from the guest's up to the top, which in a container has limits too. */
static void apply_cgroups(const struct hostmem *host, const char *guest_cgroup,
                          struct hostmem_reading *reading)
{
    g_autofree char *path = g_strdup(guest_cgroup);
    for (;;) {
        if (!kernel_cgroup_vm_length(path)) {
            g_autofree char *folder = g_build_filename(host->root, "sys/fs/cgroup", path, NULL);
            struct cgroup_memory memory = hostmem_read_cgroup(host, path);
            apply_memory_limit(folder, memory, reading);
            apply_swap_limit(folder, memory.swap_limit_bytes, reading);
        }
        char *slash = strrchr(path, '/');
        if (!slash)
            return;
        *slash = '\0';
    }
}

bool hostmem_read(struct hostmem *host, const char *guest_cgroup, struct hostmem_reading *reading,
                  GError **error)
{
    g_autofree char *meminfo = kernel_file_read(host->root, "proc/meminfo");
    g_autofree char *vmstat = kernel_file_read(host->root, "proc/vmstat");
    if (!vmstat || !kernel_text_value(meminfo, "MemTotal") ||
        !kernel_text_find(meminfo, "MemAvailable")) {
        g_set_error(error, G_IO_ERROR, G_IO_ERROR_FAILED, "cannot read the host's memory from %s",
                    vmstat ? "/proc/meminfo" : "/proc/vmstat");
        return false;
    }

    *reading = (struct hostmem_reading){
        .page_bytes = kernel_page_bytes(),
        .pressure = kernel_file_pressure(host->root, "proc/pressure/memory"),
    };
    read_meminfo(host->root, meminfo, reading);
    read_vmstat(vmstat, reading);
    read_khugepaged(host->root, reading);
    read_ksm(host->root, reading);
    swap_devices_read(host->swap, vmstat, reading);
    if (guest_cgroup)
        apply_cgroups(host, guest_cgroup, reading);
    reading->available_bytes = min_u64(reading->available_bytes, reading->total_bytes);
    return true;
}

static bool write_trigger(int fd, uint64_t stall_us, uint64_t window_us)
{
    g_autofree char *text = g_strdup_printf("some %" PRIu64 " %" PRIu64, stall_us, window_us);
    return write(fd, text, strlen(text) + 1) >= 0;
}

int hostmem_open_pressure_trigger(const struct hostmem *host, uint64_t stall_us, uint64_t window_us,
                                  GError **error)
{
    g_autofree char *path = g_build_filename(host->root, "proc/pressure/memory", NULL);
    int fd = open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0) {
        kernel_fail(error, "cannot open /proc/pressure/memory");
        return -1;
    }
    if (write_trigger(fd, stall_us, window_us) ||
        (errno == EINVAL && write_trigger(fd, stall_us, UNPRIVILEGED_WINDOW_US)))
        return fd;

    kernel_fail(error, "cannot set a trigger on /proc/pressure/memory");
    close(fd);
    return -1;
}

static uint64_t thread_cpu_ns(void)
{
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

uint64_t hostmem_time_fault_ns(void)
{
    const size_t count = 128;
    size_t page_bytes = kernel_page_bytes();
    volatile char *pages =
        mmap(NULL, count * page_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (pages == MAP_FAILED)
        return 0;
    uint64_t began_ns = thread_cpu_ns();
    for (size_t i = 0; i < count; i++)
        pages[i * page_bytes] = 1;
    uint64_t took_ns = thread_cpu_ns() - began_ns;
    munmap((void *)pages, count * page_bytes);
    return took_ns / count;
}
