/* What a running domain's XML says about its memory. Pure parsing: cheap, on any thread. */
#ifndef BALLAST_LIBVIRT_DOMAIN_FACTS_H
#define BALLAST_LIBVIRT_DOMAIN_FACTS_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

enum domain_backing {
    DOMAIN_BACKING_ANONYMOUS,
    DOMAIN_BACKING_MEMFD,
    DOMAIN_BACKING_FILE,
    DOMAIN_BACKING_HUGETLBFS,
};

enum domain_ram_kind {
    DOMAIN_RAM_BOOT, /* all boot memory, or one NUMA cell of it */
    DOMAIN_RAM_DIMM,
    DOMAIN_RAM_VIRTIO_MEM,
    DOMAIN_RAM_OTHER, /* NVDIMM, virtio-pmem, SGX: never paged */
};

/* One piece of guest memory, which QEMU maps as one block. */
struct domain_ram {
    enum domain_ram_kind kind;
    uint64_t size_bytes;
    uint64_t address; /* guest-physical, of a device; 0 if the XML does not give it */
    char backend[48]; /* QEMU's id for it, such as "ram-node1"; empty if unknown */
};

typedef struct domain_facts {
    char *name;
    char *uuid;
    char *hardware_uuid; /* what QEMU is given in its place; empty if none */
    char *arch;          /* "x86_64" */
    char *machine;       /* "pc-q35-7.2" */
    unsigned vcpus;
    bool kvm; /* or else its CPUs are emulated */
    bool from_nova;

    char **tags; /* its title and metadata, as host/util/identity.h describes them */

    uint64_t memory_bytes;  /* the size with an empty balloon: boot memory and what is plugged */
    uint64_t current_bytes; /* <currentMemory> */
    uint64_t balloon_range_bytes; /* what QEMU counts a balloon from: boot memory and DIMMs */
    uint64_t virtio_mem_bytes;    /* what is plugged that way */
    uint64_t address_space_bytes; /* the hot-plug limit and the 64-bit PCI hole, if larger */
    GArray *ram;                  /* struct domain_ram: boot memory in node order, then devices */
    bool resizing;                /* virtio-mem has been asked for less than is plugged */
    bool custom_layout;           /* raw QEMU arguments that may move memory */

    enum domain_backing backing;
    bool shared;             /* mapped shared, as virtiofs and vhost-user need */
    const char *pinned;      /* NULL, or why no memory can be taken back: "it has locked memory" */
    const char *rooted;      /* NULL, or why libvirt cannot migrate it */
    GArray *strict_nodesets; /* a uint32_t mask of host nodes for each strict <numatune> element */
    int bound_node;          /* the one NUMA node of the host that may have its memory; else -1 */
    bool has_auto_placement; /* numad chose the nodeset of <numatune>, and the XML omits it */
    bool has_virtiofs;

    bool has_balloon; /* a virtio balloon */
    bool autodeflate;
    bool free_page_reporting;
    unsigned stats_period_s; /* 0 if statistics are off */
    bool has_agent_channel;  /* org.ballast.agent.0 */

    const char *pause_hazard;  /* NULL, or why `suspend = auto` exempts it: "it has a watchdog" */
    bool qemu_agent_connected; /* qemu-guest-agent */
    bool has_lease;            /* a <lease> device */
    bool has_lockable_disk;    /* one that a lock manager would take a lease on */
    bool copies_disk;          /* a block copy or commit is under way, as at the end of a backup */
} DomainFacts;

struct domain_facts *domain_facts_parse(const char *xml, GError **error);

/* `auto_nodeset`, such as "0-1", is what numad chose for a domain that has_auto_placement. */
struct domain_facts *domain_facts_parse_placed(const char *xml, const char *auto_nodeset,
                                               GError **error);

/* Facts never change, so threads may share them. */
struct domain_facts *domain_facts_ref(struct domain_facts *facts);
void domain_facts_unref(struct domain_facts *facts);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(DomainFacts, domain_facts_unref)

#endif
