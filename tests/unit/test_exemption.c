#include "host/vm/exemption.h"
#include "src/units.h"
#include "tests/unit/unit.h"

#include <string.h>

#define METADATA(uri) "<metadata><x:vm xmlns:x='" uri "'/></metadata>"
#define DEVICES(xml)  "<devices>" xml "</devices>"

static struct config_vm parse_settings(const char *settings)
{
    g_autofree char *text = g_strconcat("[vm \"*\"]\n", settings, NULL);
    g_autoptr(Config) config = config_parse("test", text, strlen(text), NULL);
    ck_assert_ptr_nonnull(config);
    return config_vm(config, "a");
}

static struct domain_facts *parse_domain(const char *children)
{
    g_autofree char *xml = g_strconcat("<domain><name>a</name><uuid>b</uuid><memory>1024</memory>",
                                       children, "</domain>", NULL);
    return domain_facts_parse(xml, NULL);
}

static const char *check_pause(const char *settings, const char *children,
                               struct exemption_host host)
{
    struct config_vm config = parse_settings(settings);
    g_autoptr(DomainFacts) facts = parse_domain(children);
    return exemption_check_pause(&config, facts, host);
}

static const char *check_balloon(const char *settings, const char *attributes, bool is_windows)
{
    struct config_vm config = parse_settings(settings);
    g_autofree char *xml = g_strdup_printf(DEVICES("<memballoon %s/>"), attributes);
    g_autoptr(DomainFacts) facts = parse_domain(xml);
    return exemption_check_balloon(&config, facts, is_windows);
}

START_TEST(default_balloons_only_autodeflate_or_windows)
{
    ck_assert_ptr_nonnull(strstr(check_balloon("", "model='virtio'", false), "autodeflate"));
    ck_assert_ptr_null(check_balloon("", "model='virtio' autodeflate='on'", false));
    ck_assert_ptr_null(check_balloon("", "model='virtio'", true));
    ck_assert_ptr_null(check_balloon("balloon = on", "model='virtio'", false));
    ck_assert_str_eq(check_balloon("balloon = no", "model='virtio' autodeflate='on'", false),
                     "it has balloon = no");
    ck_assert_str_eq(check_balloon("balloon = yes", "model='none'", true),
                     "it has no balloon device");
}
END_TEST

START_TEST(default_exempts_managed_and_clustered_vms_from_pauses)
{
    static const struct {
        const char *xml;
        const char *expected_reason;
    } cases[] = {
        {METADATA("http://openstack.org/xmlns/libvirt/nova/1.1"), "nova manages it"},
        {METADATA("http://ovirt.org/vm/1.0"), "oVirt manages it"},
        {"<metadata><kubevirt xmlns='http://kubevirt.io'/></metadata>", "KubeVirt manages it"},
        {"<sysinfo><system><entry name='product'>CloudStack KVM Hypervisor</entry></system>"
         "</sysinfo>",
         "CloudStack manages it"},
        {DEVICES("<watchdog model='i6300esb' action='reset'/>"), "it has a watchdog"},
        {DEVICES("<watchdog model='itco' action='poweroff'/>"), "it has a watchdog"},
        {DEVICES("<disk><shareable/></disk>"), "it has a shared disk"},
        {DEVICES("<disk><source><reservations/></source></disk>"), "it has a shared disk"},
        {DEVICES("<watchdog model='itco' action='reset'/>"), NULL},
        {DEVICES("<watchdog model='i6300esb' action='none'/>"), NULL},
        {DEVICES("<disk><shareable/><readonly/></disk>"), NULL},
        {METADATA("http://libosinfo.org/xmlns/libvirt/domain/1.0"), NULL},
    };
    struct exemption_host host = {.has_swap = true};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_pstr_eq(check_pause("", cases[i].xml, host), cases[i].expected_reason);
        ck_assert_ptr_null(check_pause("suspend = yes", cases[i].xml, host));
    }
}
END_TEST

START_TEST(pause_requires_swap_and_no_lease)
{
    const char *disk = DEVICES("<disk type='file'><source file='a'/></disk>");
    struct exemption_host locking = {.has_swap = true, .locks_disks = true};

    ck_assert_ptr_null(check_pause("", disk, (struct exemption_host){.has_swap = true}));
    ck_assert_str_eq(check_pause("", disk, (struct exemption_host){0}), "the host has no swap");
    ck_assert_str_eq(check_pause("suspend = yes", disk, locking), "its disks have leases");
    ck_assert_ptr_null(check_pause("suspend_leased = yes", disk, locking));
    ck_assert_str_eq(check_pause("suspend = no", disk, locking), "it has suspend = no");
}
END_TEST

UNIT_TESTS(exemption, default_balloons_only_autodeflate_or_windows,
           default_exempts_managed_and_clustered_vms_from_pauses, pause_requires_swap_and_no_lease)
