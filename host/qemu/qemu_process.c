#include "host/qemu/qemu_process.h"

#include "host/kernel/kernel_files.h"
#include "host/kernel/numa.h"
#include "src/units.h"

#include <errno.h>
#include <fcntl.h>
#include <gio/gio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Columns of /proc/PID/stat, counted from the state that follows the name. */
enum {
    STAT_MAJOR_FAULTS = 9,
    STAT_USER_TICKS = 11,
    STAT_SYSTEM_TICKS = 12,
    STAT_START_TICKS = 19,
};

struct qemu_process {
    pid_t pid;
    int pidfd;
    int proc_fd; /* /proc/PID, which never comes to mean a later process with that pid */
    uint64_t start_ticks;
    bool file_backed;
    bool shared;
    char *cgroup;
    char *own_cgroup_dir;   /* NULL unless the memory controller counts this VM apart */
    char *memory_cgroup;    /* likewise */
    char *inner_cgroup_dir; /* where libvirt sets its limits under systemd; else NULL */
};

static bool fail_gone(const struct qemu_process *process, GError **error)
{
    g_set_error(error, G_IO_ERROR, G_IO_ERROR_NOT_FOUND, "QEMU (pid %d) has ended", process->pid);
    return false;
}

int qemu_process_open_file(const struct qemu_process *process, const char *name, GError **error)
{
    int fd = openat(process->proc_fd, name, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        int cause = errno;
        g_autofree char *what = g_strdup_printf("cannot open /proc/%d/%s", process->pid, name);
        errno = cause;
        kernel_fail(error, what);
    }
    return fd;
}

GString *qemu_process_read_file(const struct qemu_process *process, const char *name,
                                GError **error)
{
    int fd = qemu_process_open_file(process, name, error);
    if (fd < 0)
        return NULL;

    g_autoptr(GString) text = g_string_new(NULL);
    char buffer[4096];
    ssize_t length;
    while ((length = read(fd, buffer, sizeof(buffer))) > 0)
        g_string_append_len(text, buffer, length);
    if (length < 0)
        kernel_fail(error, "cannot read about QEMU in /proc");
    close(fd);
    return length < 0 ? NULL : g_steal_pointer(&text);
}

/* The name before the columns may hold anything, brackets too. */
static const char *stat_columns(const GString *stat)
{
    const char *name_end = g_strrstr(stat->str, ") ");
    return name_end ? name_end + 2 : "";
}

/* libvirt escapes the name of the pid file as if it were XML. */
static char *pid_file_name(const char *name)
{
    static const char *const escapes[][2] = {
        {"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}, {"'", "&apos;"}};
    GString *file = g_string_new(name);
    for (size_t i = 0; i < G_N_ELEMENTS(escapes); i++)
        g_string_replace(file, escapes[i][0], escapes[i][1], 0);
    return g_string_free(g_string_append(file, ".pid"), FALSE);
}

static bool read_pid(const char *run_dir, const char *name, pid_t *pid, GError **error)
{
    g_autofree char *file = pid_file_name(name);
    g_autofree char *plain_file = g_strconcat(name, ".pid", NULL);
    g_autofree char *text = kernel_file_read(run_dir, file);
    if (!text)
        text = kernel_file_read(run_dir, plain_file);
    uint64_t number = kernel_text_column(text, 0);
    if (number == 0 || number > INT32_MAX) {
        g_set_error(error, G_IO_ERROR, G_IO_ERROR_NOT_FOUND, "cannot read QEMU's pid from %s/%s",
                    run_dir, file);
        return false;
    }
    *pid = (pid_t)number;
    return true;
}

static bool check_uuid(const struct qemu_process *process, const struct domain_facts *facts,
                       GError **error)
{
    const char *uuid = *facts->hardware_uuid ? facts->hardware_uuid : facts->uuid;
    g_autoptr(GString) line = qemu_process_read_file(process, "cmdline", error);
    if (!line)
        return false;
    const char *previous = "";
    for (const char *word = line->str; word < line->str + line->len; word += strlen(word) + 1) {
        if (g_str_equal(previous, "-uuid") && g_ascii_strcasecmp(word, uuid) == 0)
            return true;
        previous = word;
    }
    g_set_error(error, G_IO_ERROR, G_IO_ERROR_NOT_FOUND, "pid %d is not the QEMU of domain %s",
                process->pid, facts->uuid);
    return false;
}

static void find_cgroup(struct qemu_process *process, const char *root)
{
    g_autoptr(GString) text = qemu_process_read_file(process, "cgroup", NULL);
    const char *line = text ? kernel_text_find(text->str, "0:") : NULL;
    if (!line)
        return;
    process->cgroup = g_strndup(line, strcspn(line, "\n"));
    size_t vm_length = kernel_cgroup_vm_length(process->cgroup);
    if (!vm_length)
        return;

    process->cgroup[vm_length] = '\0';
    g_autofree char *folder = g_build_filename(root, "sys/fs/cgroup", process->cgroup, NULL);
    if (kernel_file_limit(folder, "memory.current") == UINT64_MAX)
        return;
    if (kernel_file_limit(folder, "libvirt/memory.current") != UINT64_MAX)
        process->inner_cgroup_dir = g_build_filename(folder, "libvirt", NULL);
    process->memory_cgroup =
        g_strconcat(process->cgroup, process->inner_cgroup_dir ? "/libvirt" : "", NULL);
    process->own_cgroup_dir = g_steal_pointer(&folder);
}

struct qemu_process *qemu_process_open(const char *root, const char *run_dir,
                                       const struct domain_facts *facts, GError **error)
{
    pid_t pid;
    if (!read_pid(run_dir, facts->name, &pid, error))
        return NULL;

    g_autoptr(QemuProcess) process = g_atomic_rc_box_new0(struct qemu_process);
    process->pid = pid;
    process->file_backed = facts->backing == DOMAIN_BACKING_FILE;
    process->shared = facts->shared;

    /* In this order: if the folder still answers afterwards, the pidfd is of the same process. */
    g_autofree char *folder = g_strdup_printf("%s/proc/%d", root, pid);
    process->proc_fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    process->pidfd = process->proc_fd < 0 ? -1 : (int)syscall(SYS_pidfd_open, pid, 0);
    if (process->pidfd < 0 && errno != ENOSYS) {
        kernel_fail(error, "cannot open QEMU's process");
        return NULL;
    }
    if (!check_uuid(process, facts, error))
        return NULL;

    g_autoptr(GString) stat = qemu_process_read_file(process, "stat", error);
    if (!stat)
        return NULL;
    process->start_ticks = kernel_text_column(stat_columns(stat), STAT_START_TICKS);
    find_cgroup(process, root);
    return g_steal_pointer(&process);
}

struct qemu_process *qemu_process_ref(struct qemu_process *process)
{
    return g_atomic_rc_box_acquire(process);
}

static void clear_process(void *data)
{
    struct qemu_process *process = data;
    if (process->pidfd >= 0)
        close(process->pidfd);
    if (process->proc_fd >= 0)
        close(process->proc_fd);
    g_free(process->cgroup);
    g_free(process->own_cgroup_dir);
    g_free(process->inner_cgroup_dir);
    g_free(process->memory_cgroup);
}

void qemu_process_unref(struct qemu_process *process)
{
    if (process)
        g_atomic_rc_box_release_full(process, clear_process);
}

pid_t qemu_process_pid(const struct qemu_process *process)
{
    return process->pid;
}

int qemu_process_pidfd(const struct qemu_process *process)
{
    return process->pidfd;
}

uint64_t qemu_process_start_ticks(const struct qemu_process *process)
{
    return process->start_ticks;
}

const char *qemu_process_cgroup(const struct qemu_process *process)
{
    return process->cgroup;
}

const char *qemu_process_memory_cgroup(const struct qemu_process *process)
{
    return process->memory_cgroup;
}

static uint64_t lowest_limit(const struct qemu_process *process, const char *name)
{
    uint64_t limit = kernel_file_limit(process->own_cgroup_dir, name);
    return process->inner_cgroup_dir
               ? min_u64(limit, kernel_file_limit(process->inner_cgroup_dir, name))
               : limit;
}

static void add_cgroup_usage(const struct qemu_process *process, struct qemu_usage *usage)
{
    const char *folder = process->own_cgroup_dir;
    g_autofree char *stat = kernel_file_read(folder, "memory.stat");
    usage->own_cgroup = true;
    usage->major_faults = kernel_text_value(stat, "pgmajfault");
    usage->pressure = kernel_file_pressure(folder, "memory.pressure");
    usage->has_zswap_counters = kernel_text_find(stat, "zswapped");
    usage->zswapped_bytes = kernel_text_value(stat, "zswapped");
    usage->zswap_payload_bytes = kernel_text_value(stat, "zswap");
    usage->zswap_in_bytes =
        (kernel_text_value(stat, "zswpin") + kernel_text_value(stat, "swpin_zero")) *
        kernel_page_bytes();
    usage->zeros_out_bytes = kernel_text_value(stat, "swpout_zero") * kernel_page_bytes();
    usage->zswap_out_bytes = kernel_text_value(stat, "zswpout") * kernel_page_bytes();

    uint64_t limit_bytes =
        min_u64(lowest_limit(process, "memory.max"), lowest_limit(process, "memory.high"));
    usage->limit_bytes = limit_bytes == UINT64_MAX ? 0 : limit_bytes;
    usage->unswappable = lowest_limit(process, "memory.swap.max") == 0;

    /* Before Linux 5.9 there is no count of anonymous refaults. */
    uint64_t pages = kernel_text_find(stat, "workingset_refault_anon")
                         ? kernel_text_value(stat, "workingset_refault_anon")
                         : usage->major_faults;
    usage->swap_in_bytes = pages * kernel_page_bytes();

    /* VmSwap leaves shared memory out. */
    uint64_t swap_bytes =
        process->shared ? kernel_file_limit(folder, "memory.swap.current") : UINT64_MAX;
    if (swap_bytes != UINT64_MAX)
        usage->swapped_bytes = swap_bytes;
}

uint64_t qemu_usage_estimate_swap_in(const struct qemu_usage *before,
                                     const struct qemu_usage *after,
                                     const struct hostmem_reading *host)
{
    uint64_t fault_count = sub_sat(after->major_faults, before->major_faults);
    return max_u64(max_u64(sub_sat(after->swap_in_bytes, before->swap_in_bytes),
                           sub_sat(after->zswap_in_bytes, before->zswap_in_bytes)),
                   fault_count * host->swap_in_bytes_per_fault);
}

uint64_t qemu_process_merged_bytes(const struct qemu_process *process)
{
    g_autoptr(GString) text = qemu_process_read_file(process, "ksm_merging_pages", NULL);
    return text ? kernel_text_column(text->str, 0) * kernel_page_bytes() : 0;
}

uint32_t qemu_process_home(const struct qemu_process *process)
{
    g_autofree char *text = process->own_cgroup_dir
                                ? kernel_file_read(process->own_cgroup_dir, "memory.numa_stat")
                                : NULL;
    return numa_find_home(text);
}

bool qemu_process_usage(const struct qemu_process *process, struct qemu_usage *usage,
                        GError **error)
{
    g_autoptr(GString) stat = qemu_process_read_file(process, "stat", error);
    g_autoptr(GString) status = stat ? qemu_process_read_file(process, "status", error) : NULL;
    if (!status)
        return false;
    if (!kernel_text_find(status->str, "RssAnon"))
        return fail_gone(process, error);

    const char *columns = stat_columns(stat);
    uint64_t tick_us = G_USEC_PER_SEC / (uint64_t)sysconf(_SC_CLK_TCK);
    uint64_t system_us = kernel_text_column(columns, STAT_SYSTEM_TICKS) * tick_us;
    uint64_t major_faults = kernel_text_column(columns, STAT_MAJOR_FAULTS);
    *usage = (struct qemu_usage){
        .resident_bytes =
            kernel_text_value(status->str, "RssAnon") + kernel_text_value(status->str, "RssShmem"),
        .swapped_bytes = kernel_text_value(status->str, "VmSwap"),
        .cpu_us = kernel_text_column(columns, STAT_USER_TICKS) * tick_us + system_us,
        .system_us = system_us,
        .stopped = *columns == 'T' || *columns == 't',
        .major_faults = major_faults,
        .swap_in_bytes = major_faults * kernel_page_bytes(),
    };
    /* Guest RAM in a file on disk cannot be told from the libraries without a walk. */
    if (process->file_backed)
        usage->cached_bytes = kernel_text_value(status->str, "RssFile");
    usage->resident_bytes += usage->cached_bytes;
    if (process->own_cgroup_dir)
        add_cgroup_usage(process, usage);
    return true;
}
