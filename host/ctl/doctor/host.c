/* What the host's kernel must offer, and its settings that work against Ballast. */
#include "host/ctl/doctor/doctor.h"

#include "host/kernel/knob.h"
#include "host/qemu/pager.h"

#include <string.h>

#define HUGE_PAGES "/sys/kernel/mm/transparent_hugepage/"

/* NULL if the kernel has no such file. */
static char *read_setting(const char *path)
{
    char *text = NULL;
    return g_file_get_contents(path, &text, NULL, NULL) ? g_strstrip(text) : NULL;
}

/* What counts is what the daemon may do; without one, this process stands in for it. */
static void check_privileges(struct doctor *doctor)
{
    const char *who = doctor->status ? "ballastd" : "this user";
    const char *trouble =
        ctl_string(json_object_get(doctor->status, "host"), "paging_trouble", NULL);
    g_autoptr(GError) error = NULL;

    if (!doctor->status && !pager_probe(&error))
        trouble = error->message;
    if (!trouble) {
        doctor_find(doctor, "privileges", DOCTOR_OK, "%s can page guests out", who);
        return;
    }
    doctor_find(doctor, "privileges", DOCTOR_WARN, "%s can only use balloons and cache caps: %s",
                who, trouble);
    doctor_fix(doctor, "# Run ballastd as root, outside any container, on Linux 5.10 or later.");
}

static void check_swap(struct doctor *doctor, const struct hostmem_reading *host)
{
    /* Under a tenth free, the next few page-outs will fill it. */
    bool nearly_full = host->swap_free_bytes < host->swap_total_bytes / 10;

    if (!host->swap_total_bytes)
        doctor_find(doctor, "swap", DOCTOR_WARN,
                    "none: balloons and cache caps work, but nothing can be paged out and no VM is "
                    "suspended");
    else
        doctor_find(doctor, "swap", nearly_full ? DOCTOR_WARN : DOCTOR_OK, "%s free of %s%s",
                    size_text(host->swap_free_bytes).s, size_text(host->swap_total_bytes).s,
                    host->swap_in_ram ? ", all zram: it frees only what compression saves" : "");
    if (host->swap_total_bytes && !nearly_full)
        return;
    doctor_fix(doctor, "# As root, on ext4 or XFS on an SSD:");
    doctor_fix(doctor, "f=$(mktemp /var/swap.XXXX) && fallocate -l %" G_GUINT64_FORMAT "G $f &&",
               MAX(host->total_bytes / 2 >> 30, 1));
    doctor_fix(doctor, "  mkswap $f && swapon $f && echo \"$f none swap sw 0 0\" >>/etc/fstab");
}

static void check_pressure(struct doctor *doctor, const struct hostmem_reading *host)
{
    if (host->pressure.known) {
        doctor_find(doctor, "psi", DOCTOR_OK, "the kernel reports memory stalls");
        return;
    }
    doctor_find(doctor, "psi", DOCTOR_WARN, "off: stalls are estimated from faults alone");
    doctor_fix(doctor, "# Add psi=1 to the kernel's command line, and reboot.");
}

/* Without a daemon, the kernel's files tell what it would find. */
static void check_sampler(struct doctor *doctor)
{
    const json_t *sampler = json_object_get(json_object_get(doctor->status, "host"), "sampler");
    const char *method = ctl_string(sampler, "method", NULL);
    const char *trouble = ctl_string(sampler, "trouble", NULL);
    bool has_one = g_file_test("/sys/kernel/mm/page_idle", G_FILE_TEST_EXISTS) ||
                   g_file_test("/sys/kernel/mm/damon/admin", G_FILE_TEST_EXISTS);

    doctor->host_samples = method || (has_one && !trouble);
    if (method) {
        doctor_find(doctor, "sampling", DOCTOR_OK, "the host samples with %s, at %s of a CPU",
                    method, percent_text(json_number_value(json_object_get(sampler, "cpu"))).s);
    } else if (doctor->host_samples) {
        doctor_find(doctor, "sampling", DOCTOR_OK,
                    "the kernel has a sampler, which ballastd tests once a KVM guest runs");
    } else {
        doctor_find(
            doctor, "sampling", DOCTOR_NOTE,
            "the host cannot see which frames a guest uses (%s): without an agent, only the "
            "share that is cold can be found",
            trouble ? trouble : "its kernel has neither page_idle nor DAMON");
        doctor_fix(doctor,
                   "# Boot Linux 6.10 or later with DAMON, or any with idle page tracking.");
        doctor_fix(doctor, "# On Debian 12: apt-get install linux-image-6.12-amd64");
    }
}

static void fix_to_zero(struct doctor *doctor, const char *path)
{
    doctor_fix(doctor, "echo 0 >%s", path);
    doctor_fix(doctor, "echo 'w %s - - - - 0' >>/etc/tmpfiles.d/khugepaged.conf", path);
}

static void check_huge_pages(struct doctor *doctor)
{
    static const char *const knobs[][2] = {
        {"max_ptes_none", "refill what a balloon has freed"},
        {"max_ptes_swap", "read back what was paged out"},
    };
    g_autofree char *enabled = read_setting(HUGE_PAGES "enabled");
    g_autofree char *shrinks = read_setting(HUGE_PAGES "shrink_underused");
    bool collapses = enabled && !strstr(enabled, "[never]");
    bool harmless = true;

    for (size_t i = 0; collapses && i < G_N_ELEMENTS(knobs); i++) {
        g_autofree char *path = g_strconcat(HUGE_PAGES "khugepaged/", knobs[i][0], NULL);
        g_autofree char *value = read_setting(path);
        if (!value || g_str_equal(value, "0"))
            continue;
        harmless = false;
        doctor_find(doctor, "huge-pages", DOCTOR_NOTE, "%s is %s: khugepaged will slowly %s",
                    knobs[i][0], value, knobs[i][1]);
        /* From Linux 6.12, max_ptes_none also says which huge pages are split as underused. */
        if (i == 0 && g_strcmp0(shrinks, "1") == 0)
            fix_to_zero(doctor, HUGE_PAGES "shrink_underused");
        fix_to_zero(doctor, path);
    }
    if (harmless)
        doctor_find(doctor, "huge-pages", DOCTOR_OK, "khugepaged refills nothing");
}

/* What the daemon's guests have resident beyond their working sets, and on the swap device. */
static uint64_t cold_bytes(const struct doctor *doctor)
{
    const json_t *vms = json_object_get(doctor->status, "vms");
    double bytes = 0;

    for (size_t i = 0; i < json_array_size(vms); i++) {
        const json_t *vm = json_array_get(vms, i);
        bytes += json_number_value(json_object_get(vm, "device_bytes")) +
                 MAX(json_number_value(json_object_get(vm, "resident_bytes")) -
                         json_number_value(json_object_get(vm, "working_set_bytes")),
                     0);
    }
    return (uint64_t)bytes;
}

static void check_compression(struct doctor *doctor, const struct hostmem_reading *host)
{
    g_autofree char *compressor = read_setting(KNOB_ZSWAP "/compressor");
    uint64_t bytes = cold_bytes(doctor);

    if (host->zswap || host->zram) {
        doctor_find(doctor, "compress", DOCTOR_OK, "%s is on, and keeps %s in %s",
                    host->zram ? "zram" : "zswap", size_text(host->compressed_bytes).s,
                    size_text(host->pool_bytes).s);
    } else if (!compressor) {
        doctor_find(doctor, "compress", DOCTOR_NOTE,
                    "this kernel has no zswap, so what is paged out goes to the swap device");
        doctor_fix(doctor, "# Swap on zram compresses too: apt-get install zram-tools");
    } else {
        doctor_find(doctor, "compress", DOCTOR_NOTE,
                    "off: zswap would keep %s%s in about a third of the memory, from where a page "
                    "comes back in microseconds, and not the %.0f of the swap device",
                    bytes ? size_text(bytes).s : "", bytes ? " of idle frames" : "idle frames",
                    (double)host->swap_fault_ns / 1000);
        doctor_fix(doctor, "# In ballast.conf, under [host]:%s",
                   host->swap_total_bytes ? "" : " (it needs swap)");
        doctor_fix(doctor, "#   compress = yes");
    }
}

static void check_ksm(struct doctor *doctor, const struct hostmem_reading *host)
{
    g_autofree char *run = read_setting(KNOB_KSM "/run");

    if (!run) {
        doctor_find(doctor, "ksm", DOCTOR_OK, "this kernel cannot merge identical pages");
    } else if (!g_str_equal(run, "1")) {
        doctor_find(doctor, "ksm", DOCTOR_OK,
                    "off: merge = yes would keep once what guests have in common, such as the "
                    "files of one image, but lets them learn of each other's pages");
    } else {
        doctor_find(doctor, "ksm", DOCTOR_NOTE,
                    "on, and saves %s: guests can learn of each other's pages, and merged pages "
                    "cannot be paged out",
                    size_text(host->merge_saved_bytes).s);
        doctor_fix(doctor, "# To end that, set merge = no, stop ksmtuned, and:");
        doctor_fix(doctor, "echo 0 >" KNOB_KSM "/run");
    }
}

void doctor_check_host(struct doctor *doctor)
{
    g_autoptr(HostMem) hostmem = hostmem_new("/");
    g_autoptr(GError) error = NULL;
    struct hostmem_reading host;

    check_privileges(doctor);
    if (hostmem_read(hostmem, NULL, &host, &error)) {
        doctor->host.has_swap = host.swap_total_bytes;
        check_swap(doctor, &host);
        check_pressure(doctor, &host);
        check_compression(doctor, &host);
        check_ksm(doctor, &host);
    } else {
        doctor_find(doctor, "memory", DOCTOR_FAIL, "%s", error->message);
        doctor_fix(doctor, "mount -t proc proc /proc");
    }
    check_sampler(doctor);
    check_huge_pages(doctor);
}
