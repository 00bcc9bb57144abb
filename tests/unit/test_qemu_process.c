#include "host/observe/observe.h"
#include "host/qemu/qemu_process.h"
#include "src/units.h"
#include "tests/unit/fake_root.h"
#include "tests/unit/unit.h"

#include <gio/gio.h>
#include <string.h>
#include <unistd.h>

static char *own_file(const char *name)
{
    return g_strdup_printf("proc/%d/%s", getpid(), name);
}

/* Lends this process's pid to the captured QEMU, which is given `uuid`, or its own if NULL. */
static struct qemu_process *open_captured(const char *uuid, const char *cgroup, GError **error)
{
    static const char *const names[] = {"stat", "status", "cgroup"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        g_autofree char *source = g_build_filename("qemu", names[i], NULL);
        g_autofree char *text = captured(source);
        g_autofree char *target = own_file(names[i]);
        fake_root_write(target, cgroup && g_str_equal(names[i], "cgroup") ? cgroup : text);
    }
    g_autofree char *xml = captured("qemu/domain.xml");
    g_autoptr(DomainFacts) facts = domain_facts_parse(xml, NULL);
    g_autofree char *line =
        g_strdup_printf("qemu -name %s -uuid %s", facts->uuid, uuid ? uuid : facts->uuid);
    gssize length = (gssize)strlen(line) + 1;
    g_autofree char *path = g_strdup_printf("%s/proc/%d/cmdline", fake_root(), getpid());
    ck_assert(g_file_set_contents(path, g_strdelimit(line, " ", '\0'), length, NULL));

    g_autofree char *pid = g_strdup_printf("%d", getpid());
    fake_root_write("web.pid", pid);
    return qemu_process_open(fake_root(), fake_root(), facts, error);
}

static struct qemu_usage usage_of(const struct qemu_process *process)
{
    struct qemu_usage usage;
    ck_assert(qemu_process_usage(process, &usage, NULL));
    return usage;
}

START_TEST(reads_a_captured_process)
{
    g_autoptr(QemuProcess) process = open_captured(NULL, NULL, NULL);
    ck_assert_uint_eq(qemu_process_start_ticks(process), 1680);
    ck_assert_str_eq(qemu_process_cgroup(process), "/machine/qemu-1-web.libvirt-qemu");

    struct qemu_usage usage = usage_of(process);
    ck_assert_uint_eq(usage.resident_bytes, (188680 + 2796) * KIB);
    ck_assert_uint_eq(usage.swapped_bytes, 50076 * KIB);
    ck_assert_uint_eq(usage.cpu_us, 27730000);
    ck_assert(usage.own_cgroup && !usage.stopped);
    ck_assert_uint_eq(usage.major_faults, 1373);
    ck_assert_uint_eq(usage.swap_in_bytes, 10462 * sysconf(_SC_PAGESIZE));
    ck_assert_uint_eq(usage.pressure.full_us, 102649);
}
END_TEST

START_TEST(pages_of_zeros_come_back_without_the_device)
{
    g_autoptr(QemuProcess) process = open_captured(NULL, NULL, NULL);
    fake_root_write("sys/fs/cgroup/machine/qemu-1-web.libvirt-qemu/memory.stat",
                    "zswpin 3\nswpin_zero 4\nswpout_zero 5\n");
    struct qemu_usage usage = usage_of(process);
    ck_assert_uint_eq(usage.zswap_in_bytes, 7 * sysconf(_SC_PAGESIZE));
    ck_assert_uint_eq(usage.zeros_out_bytes, 5 * sysconf(_SC_PAGESIZE));
}
END_TEST

START_TEST(finds_the_scope_under_systemd)
{
    g_autoptr(QemuProcess) process = open_captured(
        NULL, "1:cpu:/\n0::/machine.slice/machine-qemu\\x2d1\\x2dweb.scope/libvirt/emulator\n",
        NULL);
    ck_assert_str_eq(qemu_process_cgroup(process),
                     "/machine.slice/machine-qemu\\x2d1\\x2dweb.scope");
}
END_TEST

START_TEST(a_shared_cgroup_says_nothing_about_the_vm)
{
    g_autoptr(QemuProcess) process = open_captured(NULL, "0::/machine\n", NULL);
    struct qemu_usage usage = usage_of(process);
    ck_assert(!usage.own_cgroup && !usage.pressure.known);
    ck_assert_uint_eq(usage.major_faults, 1122);
}
END_TEST

START_TEST(a_name_cannot_fake_the_state_and_a_zombie_has_ended)
{
    g_autoptr(QemuProcess) process = open_captured(NULL, NULL, NULL);
    g_autofree char *stat = own_file("stat");
    fake_root_write(stat, "7 (a) S (b) T 1 1 1 0 -1 0 0 0 0 0 0 0\n");
    ck_assert(usage_of(process).stopped);

    g_autofree char *status = own_file("status");
    fake_root_write(status, "Name:\tqemu\nState:\tZ (zombie)\n");
    g_autoptr(GError) error = NULL;
    ck_assert(!qemu_process_usage(process, &(struct qemu_usage){0}, &error));
    ck_assert(g_error_matches(error, G_IO_ERROR, G_IO_ERROR_NOT_FOUND));
}
END_TEST

START_TEST(refuses_a_reused_pid)
{
    g_autoptr(GError) error = NULL;
    ck_assert_ptr_null(open_captured("00000000-0000-0000-0000-000000000000", NULL, &error));
    ck_assert(g_error_matches(error, G_IO_ERROR, G_IO_ERROR_NOT_FOUND));
}
END_TEST

START_TEST(derives_the_run_folder)
{
    static const char *const cases[][2] = {
        {"qemu:///system", "/run/libvirt/qemu"},
        {"qemu+unix:///system?socket=/nowhere/libvirt-sock", "/run/libvirt/qemu"},
        {"qemu:///session", "/run/user/7/libvirt/qemu/run"},
        {"qemu+unix:///session?mode=direct&socket=/a%20b/libvirt/sock", "/a b/libvirt/qemu/run"},
        {"qemu+ssh://example.org/system", NULL},
        {"qemu://example.org/system", NULL},
        {"test:///default", NULL},
        {"", NULL},
    };
    g_setenv("XDG_RUNTIME_DIR", "/run/user/7", TRUE);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        g_autofree char *folder = qemu_run_dir(cases[i][0], NULL);
        ck_assert_pstr_eq(folder, cases[i][1]);
    }
}
END_TEST

START_TEST(reads_limits_on_the_cgroup_that_libvirt_nests_in_a_scope)
{
    static const char cgroup[] = "0::/machine.slice/machine-qemu\\x2d1.scope/libvirt/emulator\n";
#define SCOPE "sys/fs/cgroup/machine.slice/machine-qemu\\x2d1.scope/"
    fake_root_write(SCOPE "memory.current", "1\n");
    fake_root_write(SCOPE "memory.high", "3000\n");
    fake_root_write(SCOPE "libvirt/memory.current", "1\n");
    fake_root_write(SCOPE "libvirt/memory.max", "2000\n");
    fake_root_write(SCOPE "libvirt/memory.swap.max", "0\n");
    g_autoptr(QemuProcess) process = open_captured(NULL, cgroup, NULL);
    ck_assert(g_str_has_suffix(qemu_process_memory_cgroup(process), ".scope/libvirt"));
    ck_assert(usage_of(process).limit_bytes == 2000 && usage_of(process).unswappable);
}
END_TEST

START_TEST(knows_qemu_by_a_hardware_uuid)
{
    ck_assert_ptr_null(open_captured("1234", NULL, NULL));
    g_autoptr(DomainFacts) facts = domain_facts_parse(
        "<domain><name>web</name><uuid>5678</uuid><hwuuid>1234</hwuuid><memory>1</memory></domain>",
        NULL);
    g_autoptr(QemuProcess) process = qemu_process_open(fake_root(), fake_root(), facts, NULL);
    ck_assert_ptr_nonnull(process);
}
END_TEST

START_TEST(the_host_pool_is_apportioned_if_the_cgroup_has_no_zswap_counters)
{
    g_autoptr(QemuProcess) process = open_captured(NULL, NULL, NULL);
    ck_assert(usage_of(process).has_zswap_counters);
    fake_root_write("sys/fs/cgroup/machine/qemu-1-web.libvirt-qemu/memory.stat", "anon 4096\n");
    struct vm vm = {.usage = usage_of(process)};
    struct host_observer host = {.reading = {.zswap = true,
                                             .swap_total_bytes = 400 * MIB,
                                             .compressed_bytes = 200 * MIB,
                                             .pool_bytes = 100 * MIB}};
    struct vm_facts facts = {.swapped_bytes = 40 * MIB};

    observe_tiers(&(struct vm_context){.vm = &vm, .host = &host}, &facts);
    ck_assert_uint_eq(facts.compressed_bytes, 20 * MIB);
    ck_assert_uint_eq(facts.resident_bytes, 10 * MIB);
}
END_TEST

START_TEST(swap_in_is_estimated_if_refaults_are_missed)
{
    struct qemu_usage before = {.swap_in_bytes = 9 * MIB, .major_faults = 5000};
    struct qemu_usage after = {.swap_in_bytes = 10 * MIB, .major_faults = 5256};
    struct hostmem_reading host = {0};

    ck_assert_uint_eq(qemu_usage_estimate_swap_in(&before, &after, &host), MIB);
    after.zswap_in_bytes = 2 * MIB;
    ck_assert_uint_eq(qemu_usage_estimate_swap_in(&before, &after, &host), 2 * MIB);
    host.swap_in_bytes_per_fault = 16 * KIB;
    ck_assert_uint_eq(qemu_usage_estimate_swap_in(&before, &after, &host), 4 * MIB);
}
END_TEST

UNIT_TESTS(qemu_process, the_host_pool_is_apportioned_if_the_cgroup_has_no_zswap_counters,
           swap_in_is_estimated_if_refaults_are_missed,
           reads_limits_on_the_cgroup_that_libvirt_nests_in_a_scope, knows_qemu_by_a_hardware_uuid,
           reads_a_captured_process, finds_the_scope_under_systemd,
           a_shared_cgroup_says_nothing_about_the_vm,
           a_name_cannot_fake_the_state_and_a_zombie_has_ended, refuses_a_reused_pid,
           derives_the_run_folder, pages_of_zeros_come_back_without_the_device)
