#include "host/libvirt/domain_facts.h"

#include "host/libvirt/metadata.h"
#include "host/util/identity.h"
#include "src/units.h"

#include <gio/gio.h>
#include <libxml/parser.h>
#include <libxml/xpath.h>

/* What q35 sets aside for 64-bit PCI devices unless told otherwise; pc sets aside less. */
#define DEFAULT_PCI_HOLE_BYTES (32 * GIB)

/* Beyond any machine, and low enough that no sum of sizes or addresses can wrap. */
#define MAX_BYTES (UINT64_C(1) << 52)

G_DEFINE_AUTOPTR_CLEANUP_FUNC(xmlXPathContext, xmlXPathFreeContext)
G_DEFINE_AUTOPTR_CLEANUP_FUNC(xmlXPathObject, xmlXPathFreeObject)

struct finding {
    const char *test;
    const char *reason;
};

/* After qemuMigrationSrcIsAllowed(). Whether its disks are shared cannot be told from here. */
static const struct finding rooting[] = {
    {"devices/hostdev[@type!='usb' and not(teaming)] | devices/disk[@type='nvme'] | "
     "devices/interface[(@type='hostdev' or actual/@type='hostdev') and not(teaming)]",
     "it has a passthrough device"},
    {"launchSecurity", "its memory is encrypted"},
    {"devices/filesystem[not(driver/@type='virtiofs')]", "it shares a folder of the host by 9p"},
    {"devices/shmem[not(@role='master')]", "it shares memory with other VMs"},
    {"devices/disk/transient", "it has a transient disk"},
    {"devices/disk/mirror", "one of its disks is being copied or merged"},
    {"cpu/feature[@name='invtsc' and @policy='require'] and "
     "not(clock/timer[@name='tsc']/@frequency)",
     "it depends on this host's TSC"},
};

static const struct finding pinning[] = {
    {"devices/hostdev[@type='pci' or @type='mdev'] | devices/interface[@type='hostdev'] | "
     "devices/interface/actual[@type='hostdev'] | devices/disk[@type='nvme']",
     "it has a passthrough device"},
    {"devices/interface[@type='vdpa'] | devices/disk[@type='vhostvdpa']", "it has a vDPA device"},
    {"launchSecurity", "its memory is encrypted"},
    {"memoryBacking/locked", "it has locked memory"},
    {"memoryBacking/hugepages", "its memory is on hugetlbfs"},
};

#define HAS_METADATA(uri_prefix) "metadata/*[starts-with(namespace-uri(), '" uri_prefix "')]"

/*
 * A cloud manager powers off a VM that ignores a shutdown request, as a paused VM does. A watchdog
 * or a shared disk indicates a cluster member, whose fencing assumes that it cannot stop and resume
 * later. libvirt 9.1 and later add an iTCO watchdog to every q35 domain, so that indicates nothing.
 */
static const struct finding pause_hazards[] = {
    {HAS_METADATA(METADATA_NOVA_FAMILY), "nova manages it"},
    {HAS_METADATA("http://ovirt.org/vm/"), "oVirt manages it"},
    {HAS_METADATA("http://kubevirt.io"), "KubeVirt manages it"},
    {HAS_METADATA("http://cloudstack.apache.org/") " | sysinfo/system/entry[@name='product' and "
                                                   "starts-with(., 'CloudStack')]",
     "CloudStack manages it"},
    {"devices/watchdog[not(@action='none' or (@model='itco' and @action='reset'))]",
     "it has a watchdog"},
    {"devices/*[(shareable or source/reservations) and not(readonly)]", "it has a shared disk"},
};

static const char custom_layout_test[] =
    "*[local-name()='commandline']/*[local-name()='arg'][@value='-m' or @value='-numa' or "
    "contains(@value, 'below-4g') or contains(@value, 'memory-backend=') or "
    "contains(@value, 'pci-hole64') or contains(@value, 'cxl')]";

static bool holds(xmlXPathContext *context, const char *test)
{
    g_autoptr(xmlXPathObject) found = xmlXPathEval((const xmlChar *)test, context);
    return found && xmlXPathCastToBoolean(found);
}

static const char *first_reason(xmlXPathContext *context, const struct finding *findings,
                                size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (holds(context, findings[i].test))
            return findings[i].reason;
    return NULL;
}

/* Empty if there is no such node. */
static char *text_at(xmlXPathContext *context, const char *path)
{
    g_autoptr(xmlXPathObject) found = xmlXPathEval((const xmlChar *)path, context);
    xmlChar *text = xmlXPathCastToString(found);
    char *copy = g_strdup((const char *)text);
    xmlFree(text);
    return copy;
}

/* 0 if there is no such node, or no sensible number in it. */
static uint64_t number_at(xmlXPathContext *context, const char *path)
{
    g_autofree char *text = text_at(context, path);
    uint64_t number = g_ascii_strtoull(text, NULL, g_str_has_prefix(text, "0x") ? 16 : 10);
    return number < MAX_BYTES ? number : 0;
}

/* libvirt writes every size in KiB, whatever unit it was given. */
static uint64_t size_at(xmlXPathContext *context, const char *path)
{
    uint64_t size_bytes = number_at(context, path) * KIB;
    return size_bytes < MAX_BYTES ? size_bytes : 0;
}

/* Returns the total size of the devices. */
static uint64_t read_memory_devices(xmlXPathContext *context, GArray *ram)
{
    xmlNode *domain = context->node;
    g_autoptr(xmlXPathObject) found = xmlXPathEval((const xmlChar *)"devices/memory", context);
    uint64_t total_bytes = 0;

    for (int i = 0; found && i < xmlXPathNodeSetGetLength(found->nodesetval); i++) {
        context->node = found->nodesetval->nodeTab[i];
        struct domain_ram device = {
            .kind = holds(context, "@model='dimm'")         ? DOMAIN_RAM_DIMM
                    : holds(context, "@model='virtio-mem'") ? DOMAIN_RAM_VIRTIO_MEM
                                                            : DOMAIN_RAM_OTHER,
            .size_bytes = size_at(context, "target/size"),
            .address = number_at(context, "address[@type='dimm']/@base | target/address/@base"),
        };
        g_autofree char *alias = text_at(context, "alias/@name");
        if (*alias)
            g_snprintf(device.backend, sizeof(device.backend), "mem%s", alias);
        g_array_append_val(ram, device);
        total_bytes += device.size_bytes;
    }
    context->node = domain;
    return total_bytes;
}

static void read_boot_memory(xmlXPathContext *context, GArray *ram, uint64_t boot_bytes)
{
    unsigned cells = (unsigned)number_at(context, "count(cpu/numa/cell)");
    if (cells == 0) {
        struct domain_ram all = {.kind = DOMAIN_RAM_BOOT, .size_bytes = boot_bytes};
        g_array_prepend_val(ram, all);
    }
    for (unsigned id = 0; id < cells; id++) {
        g_autofree char *path = g_strdup_printf("cpu/numa/cell[@id=%u]/@memory", id);
        struct domain_ram cell = {.kind = DOMAIN_RAM_BOOT, .size_bytes = size_at(context, path)};
        g_snprintf(cell.backend, sizeof(cell.backend), "ram-node%u", id);
        g_array_insert_val(ram, id, cell);
    }
}

static void read_sizes(xmlXPathContext *context, struct domain_facts *facts)
{
    uint64_t declared_bytes = size_at(context, "memory");
    uint64_t device_bytes = read_memory_devices(context, facts->ram);
    read_boot_memory(context, facts->ram, sub_sat(declared_bytes, device_bytes));

    uint64_t unplugged_bytes =
        sub_sat(size_at(context, "sum(devices/memory[@model='virtio-mem']/target/size)"),
                size_at(context, "sum(devices/memory[@model='virtio-mem']/target/current)"));
    facts->memory_bytes = sub_sat(declared_bytes, unplugged_bytes);
    facts->virtio_mem_bytes =
        size_at(context, "sum(devices/memory[@model='virtio-mem']/target/current)");
    facts->balloon_range_bytes = sub_sat(
        declared_bytes, size_at(context, "sum(devices/memory[@model!='dimm']/target/size)"));
    facts->resizing =
        holds(context, "devices/memory[@model='virtio-mem']/target[current > requested]");
    uint64_t current_bytes = size_at(context, "currentMemory");
    facts->current_bytes = current_bytes ? current_bytes : facts->memory_bytes;

    /* QEMU leaves each slot 1 GiB for alignment. */
    facts->address_space_bytes =
        max_u64(declared_bytes, size_at(context, "maxMemory")) +
        (uint16_t)number_at(context, "maxMemory/@slots") * GIB +
        max_u64(DEFAULT_PCI_HOLE_BYTES, size_at(context, "devices/controller/pcihole64"));
    facts->custom_layout = holds(context, custom_layout_test);
}

static void read_backing(xmlXPathContext *context, struct domain_facts *facts)
{
    facts->shared = holds(context, "memoryBacking/access/@mode='shared' or "
                                   "cpu/numa/cell/@memAccess='shared' or "
                                   "(memoryBacking/source/@type='memfd' and "
                                   "not(memoryBacking/access/@mode='private'))");
    if (holds(context, "memoryBacking/hugepages"))
        facts->backing = DOMAIN_BACKING_HUGETLBFS;
    else if (holds(context, "memoryBacking/source/@type='memfd'"))
        facts->backing = DOMAIN_BACKING_MEMFD;
    else if (facts->shared || holds(context, "memoryBacking/source/@type='file'"))
        facts->backing = DOMAIN_BACKING_FILE;

    facts->pinned = first_reason(context, pinning, COUNT_OF(pinning));
}

/* Converts libvirt's canonical form, such as "0-1,3", to a bit mask. Returns 0 beyond 32 nodes. */
static uint32_t parse_nodeset(const char *text)
{
    g_auto(GStrv) ranges = g_strsplit(text, ",", -1);
    uint64_t mask = 0;

    for (char **range = ranges; *range; range++) {
        char *end;
        uint64_t first = g_ascii_strtoull(*range, &end, 10);
        uint64_t last = *end == '-' ? g_ascii_strtoull(end + 1, NULL, 10) : first;
        if (first > last || last >= 32)
            return 0;
        mask |= (UINT64_C(2) << last) - (UINT64_C(1) << first);
    }
    return (uint32_t)mask;
}

/* <memory> applies to the guest's cells that no <memnode> names. */
static void read_numa_binding(xmlXPathContext *context, const char *auto_nodeset,
                              struct domain_facts *facts)
{
    unsigned element_count = (unsigned)number_at(context, "count(numatune/*)");
    bool all_strict =
        holds(context, "numatune/memory or count(numatune/memnode) >= count(cpu/numa/cell)");
    uint32_t all_nodes = 0;

    for (unsigned position = 1; position <= element_count; position++) {
        g_autofree char *element =
            g_strdup_printf("numatune/*[%u][@mode='strict' or @mode='restrictive']", position);
        g_autofree char *attribute = g_strconcat(element, "/@nodeset", NULL);
        g_autofree char *nodeset = text_at(context, attribute);
        uint32_t mask =
            holds(context, element) ? parse_nodeset(*nodeset ? nodeset : auto_nodeset) : 0;

        if (mask)
            g_array_append_val(facts->strict_nodesets, mask);
        all_strict &= mask != 0;
        all_nodes |= mask;
    }
    facts->bound_node =
        all_strict && __builtin_popcount(all_nodes) == 1 ? __builtin_ctz(all_nodes) : -1;
    facts->has_auto_placement = holds(context, "numatune/memory[@placement='auto']");
}

static void read_devices(xmlXPathContext *context, struct domain_facts *facts)
{
    facts->has_balloon = holds(context, "devices/memballoon[starts-with(@model, 'virtio')]");
    facts->autodeflate = holds(context, "devices/memballoon/@autodeflate='on'");
    facts->free_page_reporting = holds(context, "devices/memballoon/@freePageReporting='on'");
    facts->stats_period_s = (unsigned)number_at(context, "devices/memballoon/stats/@period");
    facts->has_agent_channel =
        holds(context, "devices/channel/target[@type='virtio' and @name='org.ballast.agent.0']");
    facts->qemu_agent_connected =
        holds(context, "devices/channel/target[@name='org.qemu.guest_agent.0' and "
                       "not(@state='disconnected')]");
    facts->has_virtiofs = holds(context, "devices/filesystem/driver/@type='virtiofs'");
    facts->has_lease = holds(context, "devices/lease");
    facts->has_lockable_disk =
        holds(context, "devices/disk[source and not(readonly) and @type!='network']");
    facts->copies_disk = holds(context, "devices/disk/mirror");
}

static void read_tags(const xmlNode *domain, struct domain_facts *facts)
{
    facts->tags = metadata_tags(domain);
    struct identity identity = {.tags = (const char *const *)facts->tags};
    facts->from_nova = identity_get(&identity, "nova_name");
}

struct domain_facts *domain_facts_parse_placed(const char *xml, const char *auto_nodeset,
                                               GError **error)
{
    /* libvirt leaves a carriage return in a name as it is, which XML takes for a line's end. */
    g_autoptr(GString) text = g_string_new(xml);
    g_string_replace(text, "\r", "&#13;", 0);
    g_autoptr(xmlDoc) document =
        xmlReadDoc((const xmlChar *)text->str, NULL, NULL,
                   XML_PARSE_NONET | XML_PARSE_NOERROR | XML_PARSE_NOWARNING);
    g_autoptr(xmlXPathContext) context = document ? xmlXPathNewContext(document) : NULL;
    if (!context) {
        g_set_error(error, G_IO_ERROR, G_IO_ERROR_INVALID_DATA, "the domain's XML is malformed");
        return NULL;
    }
    context->node = xmlDocGetRootElement(document);
    if (!holds(context, "self::domain[name and uuid]") || !size_at(context, "memory")) {
        g_set_error(error, G_IO_ERROR, G_IO_ERROR_INVALID_DATA,
                    "the domain's XML lacks a name, a UUID or a memory size");
        return NULL;
    }

    struct domain_facts *facts = g_atomic_rc_box_new0(struct domain_facts);
    facts->name = text_at(context, "name");
    facts->uuid = text_at(context, "uuid");
    facts->hardware_uuid = text_at(context, "hwuuid");
    facts->arch = text_at(context, "os/type/@arch");
    facts->machine = text_at(context, "os/type/@machine");
    facts->vcpus = (unsigned)number_at(context, "vcpu/@current | vcpu[not(@current)]");
    facts->kvm = holds(context, "@type='kvm'");
    facts->ram = g_array_new(FALSE, FALSE, sizeof(struct domain_ram));
    read_tags(context->node, facts);
    read_sizes(context, facts);
    read_backing(context, facts);
    read_devices(context, facts);
    facts->rooted = first_reason(context, rooting, COUNT_OF(rooting));
    facts->pause_hazard = first_reason(context, pause_hazards, COUNT_OF(pause_hazards));
    facts->strict_nodesets = g_array_new(FALSE, FALSE, sizeof(uint32_t));
    read_numa_binding(context, auto_nodeset, facts);
    return facts;
}

struct domain_facts *domain_facts_parse(const char *xml, GError **error)
{
    return domain_facts_parse_placed(xml, "", error);
}

struct domain_facts *domain_facts_ref(struct domain_facts *facts)
{
    return g_atomic_rc_box_acquire(facts);
}

static void clear_facts(void *data)
{
    struct domain_facts *facts = data;
    g_free(facts->name);
    g_free(facts->uuid);
    g_free(facts->hardware_uuid);
    g_strfreev(facts->tags);
    g_free(facts->arch);
    g_free(facts->machine);
    g_array_unref(facts->ram);
    g_array_unref(facts->strict_nodesets);
}

void domain_facts_unref(struct domain_facts *facts)
{
    if (facts)
        g_atomic_rc_box_release_full(facts, clear_facts);
}
