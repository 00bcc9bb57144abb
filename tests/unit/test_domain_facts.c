#include "host/libvirt/domain_facts.h"
#include "src/units.h"
#include "tests/unit/fake_root.h"
#include "tests/unit/unit.h"

#include <string.h>

static struct domain_facts *parse_with(const char *children)
{
    g_autofree char *xml = g_strconcat("<domain><name>a</name><uuid>b</uuid>"
                                       "<memory unit='KiB'>4194304</memory>",
                                       children, "</domain>", NULL);
    struct domain_facts *facts = domain_facts_parse(xml, NULL);
    ck_assert_ptr_nonnull(facts);
    return facts;
}

START_TEST(reads_a_captured_domain)
{
    g_autofree char *xml = captured("qemu/domain.xml");
    g_autoptr(DomainFacts) facts = domain_facts_parse(xml, NULL);
    ck_assert_str_eq(facts->name, "web");
    ck_assert_str_eq(facts->arch, "x86_64");
    ck_assert_str_eq(facts->machine, "pc-q35-7.2");
    ck_assert_uint_eq(facts->vcpus, 1);
    ck_assert_uint_eq(facts->memory_bytes, 384 * MIB);
    ck_assert_uint_eq(facts->current_bytes, 384 * MIB);
    ck_assert(facts->has_balloon && facts->autodeflate && !facts->free_page_reporting);
    ck_assert_uint_eq(facts->stats_period_s, 2);
    ck_assert(facts->has_agent_channel && !facts->pinned && !facts->custom_layout);

    const struct domain_ram *ram = (const void *)facts->ram->data;
    ck_assert_uint_eq(facts->ram->len, 2);
    ck_assert(ram[0].kind == DOMAIN_RAM_BOOT && ram[0].size_bytes == 256 * MIB);
    ck_assert(ram[1].kind == DOMAIN_RAM_DIMM && ram[1].address == 4 * GIB);
    ck_assert_str_eq(ram[1].backend, "memdimm0");
}
END_TEST

START_TEST(absent_devices_are_absent)
{
    g_autoptr(DomainFacts) facts = parse_with(
        "<vcpu current='2'>8</vcpu><devices><memballoon model='none'/>"
        "<channel><target type='virtio' name='org.qemu.guest_agent.0'/></channel></devices>");
    ck_assert(!facts->has_balloon && !facts->has_agent_channel && !facts->stats_period_s);
    ck_assert_uint_eq(facts->vcpus, 2);
    ck_assert_uint_eq(facts->current_bytes, 4 * GIB);
}
END_TEST

START_TEST(only_the_plugged_part_of_virtio_mem_counts)
{
    g_autoptr(DomainFacts) facts = parse_with(
        "<devices><memory model='virtio-mem'><target><size>3145728</size><current>524288</current>"
        "<address base='0x140000000'/></target><address type='pci'/></memory></devices>");
    const struct domain_ram *ram = (const void *)facts->ram->data;
    ck_assert_uint_eq(facts->memory_bytes, 1536 * MIB);
    ck_assert_uint_eq(ram[0].size_bytes, GIB);
    ck_assert(ram[1].kind == DOMAIN_RAM_VIRTIO_MEM && ram[1].address == 5 * GIB);
}
END_TEST

START_TEST(knows_backing_and_pinning)
{
    static const struct {
        const char *xml;
        enum domain_backing backing;
        bool shared;
        const char *pinned;
    } cases[] = {
        {"<memoryBacking><source type='memfd'/></memoryBacking>", DOMAIN_BACKING_MEMFD, true, NULL},
        {"<memoryBacking><source type='file'/></memoryBacking>", DOMAIN_BACKING_FILE, false, NULL},
        {"<memoryBacking><access mode='shared'/></memoryBacking>", DOMAIN_BACKING_FILE, true, NULL},
        {"<memoryBacking><hugepages/></memoryBacking>", DOMAIN_BACKING_HUGETLBFS, false, "hugetlb"},
        {"<memoryBacking><locked/></memoryBacking>", .pinned = "locked"},
        {"<launchSecurity type='sev'/>", .pinned = "encrypted"},
        {"<devices><hostdev type='pci'/></devices>", .pinned = "passthrough"},
        {"<devices><interface type='hostdev'/></devices>", .pinned = "passthrough"},
        {"<devices><interface type='vdpa'/></devices>", .pinned = "vDPA"},
        {"<devices><hostdev type='usb'/></devices>", .pinned = NULL},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        g_autoptr(DomainFacts) facts = parse_with(cases[i].xml);
        const char *pinned = cases[i].pinned;
        ck_assert_msg(
            facts->backing == cases[i].backing && facts->shared == cases[i].shared &&
                (pinned ? facts->pinned && strstr(facts->pinned, pinned) : !facts->pinned),
            "%s", cases[i].xml);
    }
}
END_TEST

START_TEST(reads_strict_numa_binding)
{
    static const struct {
        const char *numatune;
        int expected_node;
        uint32_t expected_nodesets[2];
    } cases[] = {
        {"<memory mode='strict' nodeset='1'/>", 1, {0x2}},
        {"<memory mode='strict' placement='auto'/>", 2, {0x4}},
        {"<memory mode='restrictive' nodeset='0-1,3'/>", -1, {0xb}},
        {"<memory mode='preferred' nodeset='1'/>", -1, {0}},
        {"<memory mode='interleave' placement='auto'/>", -1, {0}},
        {"<memory mode='strict' nodeset='40'/>", -1, {0}},
        {"<memnode mode='strict' nodeset='1'/>", -1, {0x2}},
        {"<memnode mode='strict' nodeset='1'/><memnode mode='strict' nodeset='1'/>", 1, {0x2, 0x2}},
        {"<memnode mode='strict' nodeset='0'/><memnode mode='strict' nodeset='1'/>",
         -1,
         {0x1, 0x2}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        g_autofree char *xml = g_strconcat(
            "<domain><name>a</name><uuid>b</uuid><memory>1024</memory><cpu><numa><cell/><cell/>"
            "</numa></cpu><numatune>",
            cases[i].numatune, "</numatune></domain>", NULL);
        g_autoptr(DomainFacts) facts = domain_facts_parse_placed(xml, "2", NULL);
        uint32_t nodesets[2] = {0};
        for (guint n = 0; n < facts->strict_nodesets->len; n++)
            nodesets[n] = g_array_index(facts->strict_nodesets, uint32_t, n);
        ck_assert_msg(facts->bound_node == cases[i].expected_node &&
                          memcmp(nodesets, cases[i].expected_nodesets, sizeof(nodesets)) == 0,
                      "%s", cases[i].numatune);
    }
}
END_TEST

START_TEST(reports_only_migration_blockers_that_libvirt_checks)
{
    g_autoptr(DomainFacts) transient = parse_with("<devices><disk><transient/></disk></devices>");
    g_autoptr(DomainFacts) passthrough = parse_with("<cpu migratable='off'/>");
    ck_assert_pstr_eq(transient->rooted, "it has a transient disk");
    ck_assert_ptr_null(passthrough->rooted);
}
END_TEST

START_TEST(refuses_what_is_no_domain)
{
    static const char *const texts[] = {
        "",
        "<domain",
        "<network><name>a</name><uuid>b</uuid><memory>1</memory></network>",
        "<domain><name>a</name><uuid>b</uuid><memory>-1</memory></domain>",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        g_autoptr(GError) error = NULL;
        ck_assert_ptr_null(domain_facts_parse(texts[i], &error));
        ck_assert_ptr_nonnull(error);
    }
}
END_TEST

UNIT_TESTS(domain_facts, reads_a_captured_domain, absent_devices_are_absent,
           only_the_plugged_part_of_virtio_mem_counts, knows_backing_and_pinning,
           reads_strict_numa_binding, reports_only_migration_blockers_that_libvirt_checks,
           refuses_what_is_no_domain)
