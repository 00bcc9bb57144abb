/*
 * libvirt, and each running VM. All comes from a read-only connection and from the live XML, which
 * libvirt has without asking QEMU; the sampler comes from the daemon, which has the channel.
 */
#include "host/ctl/doctor/doctor.h"

#include "host/qemu/qemu_process.h"
#include "host/util/identity.h"
#include "src/wire/wire.h"

#include <libvirt/libvirt.h>
#include <libvirt/virterror.h>
#include <libxml/parser.h>
#include <libxml/xpath.h>
#include <stdlib.h>

#define CHANNEL_XML                                                                                \
    "<channel type='unix'><target type='virtio' name='" WIRE_PORT_NAME "'/></channel>"

/* QEMU answers an ordinary command in milliseconds. */
#define HUNG_MS 2000

struct patient {
    const struct domain_facts *facts;
    xmlXPathContext *xml;
    const json_t *status;           /* the daemon's view of it, or NULL */
    const struct config_vm *config; /* NULL if the config cannot be loaded */
    bool persistent;
    const char *virsh; /* with the URI */
    const char *name;  /* quoted for the shell */
};

static bool xml_has(const struct patient *patient, const char *path)
{
    xmlXPathObject *result = xmlXPathEvalExpression((const xmlChar *)path, patient->xml);
    bool has = result && xmlXPathCastToBoolean(result);
    xmlXPathFreeObject(result);
    return has;
}

static struct identity identity_of(const struct domain_facts *facts)
{
    return (struct identity){facts->name, facts->uuid, (const char *const *)facts->tags};
}

static void fix_balloon(struct doctor *doctor, const struct patient *patient)
{
    doctor_fix(doctor, "# Put this in place of its <memballoon>; then shut it down and start it:");
    doctor_fix(doctor, "#   <memballoon model='virtio' autodeflate='on' freePageReporting='on'/>");
    if (patient->persistent)
        doctor_fix(doctor, "%s edit %s", patient->virsh, patient->name);
}

/* Only a running daemon knows whether the guest is Windows. */
static const char *get_balloon_exemption(const struct patient *patient)
{
    return patient->config && !patient->status
               ? exemption_check_balloon(patient->config, patient->facts, false)
               : ctl_string(patient->status, "balloon_barred", NULL);
}

static void check_balloon(struct doctor *doctor, const struct patient *patient)
{
    const struct domain_facts *facts = patient->facts;

    if (!facts->has_balloon) {
        doctor_find(doctor, "balloon", DOCTOR_WARN, "none: its memory can only be paged out");
        fix_balloon(doctor, patient);
        return;
    }
    doctor_find(doctor, "balloon", DOCTOR_OK, "virtio%s%s",
                facts->autodeflate ? ", autodeflate" : "",
                facts->free_page_reporting ? ", free page reporting" : "");
    const char *exemption = get_balloon_exemption(patient);
    if (exemption)
        doctor_find(doctor, "deflate", DOCTOR_NOTE, "not ballooned by Ballast, since %s",
                    exemption);
    else if (!facts->autodeflate)
        doctor_find(doctor, "deflate", DOCTOR_NOTE,
                    "no autodeflate: a guest that runs out of memory cannot take from its balloon, "
                    "and must wait for Ballast to let go");
    if (!facts->free_page_reporting)
        doctor_find(doctor, "reporting", DOCTOR_NOTE,
                    "no free page reporting: what the guest frees stays in the host's memory until "
                    "a balloon takes it");
    if (!(facts->autodeflate && facts->free_page_reporting) && facts->from_nova)
        doctor_fix(doctor, "# nova writes this VM's <memballoon>, so an edit would not last.");
    else if (!(facts->autodeflate && facts->free_page_reporting))
        fix_balloon(doctor, patient);
}

static void check_pause(struct doctor *doctor, const struct patient *patient)
{
    const char *bar = ctl_string(patient->status, "pause_barred", NULL);

    if (!patient->config && !patient->status)
        return; /* neither a daemon nor a config can tell */
    if (patient->config && !bar)
        bar = exemption_check_pause(patient->config, patient->facts, doctor->host);
    if (bar) {
        doctor_find(doctor, "pause", DOCTOR_OK, "not paused by Ballast, since %s", bar);
        return;
    }
    doctor_find(doctor, "pause", DOCTOR_NOTE,
                "may be paused, if the host thrashes and the working sets do not fit");
    doctor_fix(doctor, "# To forbid that, give it suspend = no in ballast.conf, or:");
    doctor_fix(doctor, "#   ballastctl set %s suspend=no", patient->name);
}

/* A channel can be hot-plugged, but the controller that it needs cannot. */
static void fix_channel(struct doctor *doctor, const struct patient *patient)
{
    bool live = xml_has(patient, "/domain/devices/controller[@type='virtio-serial']");
    if (!live && !patient->persistent) {
        doctor_fix(doctor, "# Start it anew with this among its <devices>:");
        doctor_fix(doctor, "#   " CHANNEL_XML);
        return;
    }
    doctor_fix(doctor, "echo \"" CHANNEL_XML "\" |");
    doctor_fix(doctor, "  %s attach-device --domain %s /dev/stdin%s%s", patient->virsh,
               patient->name, live ? " --live" : "", patient->persistent ? " --config" : "");
    if (!live)
        doctor_fix(doctor, "# Then shut it down and start it: it has no virtio-serial controller.");
}

static bool host_sees(const struct doctor *doctor, const struct patient *patient)
{
    return doctor->host_samples && patient->facts->kvm;
}

static void check_channel(struct doctor *doctor, const struct patient *patient)
{
    if (patient->facts->has_agent_channel) {
        doctor_find(doctor, "channel", DOCTOR_OK, WIRE_PORT_NAME);
        return;
    }
    doctor_find(doctor, "channel", host_sees(doctor, patient) ? DOCTOR_NOTE : DOCTOR_WARN,
                "none for an agent: %s",
                host_sees(doctor, patient) ? "one would let more of its cache be taken"
                                           : "it is managed cautiously, from balloon statistics");
    fix_channel(doctor, patient);
}

static void check_sampler(struct doctor *doctor, const struct patient *patient)
{
    const char *sampler = ctl_string(patient->status, "sampler", NULL);
    const json_t *clock = json_object_get(patient->status, "clock");
    bool has_agent = xml_has(patient, "/domain/devices/channel/target[@name='" WIRE_PORT_NAME
                                      "'][@state='connected']");

    if (!has_agent && host_sees(doctor, patient)) {
        doctor_find(doctor, "sampler", DOCTOR_OK, "the host, with no agent");
    } else if (!has_agent) {
        doctor_find(doctor, "sampler", DOCTOR_WARN, "no agent in the guest has opened the channel");
        doctor_fix(doctor, "# In the guest, as root, run a copy of ballast-agent, or install it:");
        doctor_fix(doctor, "#   apt-get install ./ballast-agent_*.deb");
    } else if (!patient->status) {
        doctor_find(doctor, "sampler", DOCTOR_OK,
                    "an agent has the channel open; it names its sampler to a running ballastd");
    } else if (!sampler) {
        doctor_find(doctor, "sampler", DOCTOR_WARN,
                    "the channel is open in the guest, but ballastd has heard no agent on it");
        doctor_fix(doctor, "ballastctl log --vm %s", patient->name);
    } else if (json_is_true(json_object_get(clock, "blind")) || g_str_equal(sampler, "none")) {
        doctor_find(doctor, "sampler", DOCTOR_WARN, "%s: it cannot tell used frames from idle ones",
                    sampler);
        doctor_fix(doctor, "# In the guest, as root, in place of the agent that runs:");
        doctor_fix(doctor, "#   ballast-agent --sampler refs");
    } else if (g_str_equal(sampler, "refs")) {
        doctor_find(doctor, "sampler", DOCTOR_NOTE,
                    "refs: exact in amount, but not for each frame");
        doctor_fix(doctor, "# Boot the guest with idle page tracking, or Linux 6.10 with DAMON.");
    } else {
        doctor_find(doctor, "sampler", DOCTOR_OK, "%s", sampler);
    }
}

static const json_t *find_status(const struct doctor *doctor, const char *uuid)
{
    const json_t *vms = json_object_get(doctor->status, "vms");
    for (size_t i = 0; i < json_array_size(vms); i++)
        if (g_str_equal(ctl_string(json_array_get(vms, i), "uuid", ""), uuid))
            return json_array_get(vms, i);
    return NULL;
}

/* Later libvirts take the domain's lock even to read its XML. This call never does. */
static bool is_hung(virDomainPtr domain)
{
    virDomainControlInfo control;
    return virDomainGetControlInfo(domain, &control, 0) == 0 &&
           control.state == VIR_DOMAIN_CONTROL_OCCUPIED && control.stateTime > HUNG_MS;
}

/* Without facts, the XML could not be had or read. */
struct listed {
    virDomainPtr domain;
    bool hung;
    char *xml;
    struct domain_facts *facts;
    char *trouble;
};

static struct listed read_domain(virDomainPtr domain)
{
    g_autoptr(GError) error = NULL;
    struct listed vm = {.domain = domain, .hung = is_hung(domain)};

    if (vm.hung)
        return vm;
    vm.xml = virDomainGetXMLDesc(domain, 0);
    vm.facts = vm.xml ? domain_facts_parse(vm.xml, &error) : NULL;
    if (!vm.facts)
        vm.trouble = g_strdup(error ? error->message : virGetLastErrorMessage());
    return vm;
}

static void clear_listed(struct listed *vm)
{
    virDomainFree(vm->domain);
    free(vm->xml);
    g_clear_pointer(&vm->facts, domain_facts_unref);
    g_free(vm->trouble);
}

static void check_vm(struct doctor *doctor, const struct listed *vm)
{
    const struct domain_facts *facts = vm->facts;

    if (vm->hung) {
        doctor_find(doctor, "qemu", DOCTOR_WARN,
                    "it does not answer libvirt, so it is not checked");
        doctor_fix(doctor, "# Look at its QEMU process, and at the storage that it uses.");
        return;
    }
    if (!facts) {
        doctor_find(doctor, "xml", DOCTOR_WARN, "%s", vm->trouble);
        return;
    }
    if (facts->pinned) {
        doctor_find(doctor, "memory", DOCTOR_NOTE, "pinned, since %s: counted, and left alone",
                    facts->pinned);
        return;
    }

    xmlDoc *document = xmlReadDoc((const xmlChar *)vm->xml, NULL, NULL, XML_PARSE_NONET);
    g_autofree char *uri = g_shell_quote(doctor->uri);
    g_autofree char *virsh = g_strconcat("virsh -c ", uri, NULL);
    g_autofree char *name = g_shell_quote(facts->name);
    struct identity identity = identity_of(facts);
    struct config_vm config =
        doctor->config ? config_vm_of(doctor->config, &identity) : (struct config_vm){0};
    struct patient patient = {
        .config = doctor->config ? &config : NULL,
        .facts = facts,
        .xml = xmlXPathNewContext(document),
        .status = find_status(doctor, facts->uuid),
        .persistent = virDomainIsPersistent(vm->domain) == 1,
        .virsh = virsh,
        .name = name,
    };
    check_balloon(doctor, &patient);
    check_channel(doctor, &patient);
    check_sampler(doctor, &patient);
    check_pause(doctor, &patient);
    xmlXPathFreeContext(patient.xml);
    xmlFreeDoc(document);
}

static int by_name(const void *left, const void *right)
{
    return g_strcmp0(virDomainGetName(*(virDomainPtr const *)left),
                     virDomainGetName(*(virDomainPtr const *)right));
}

/* Takes the domains over. */
static bool check_domains(struct doctor *doctor, virDomainPtr *domains, size_t count,
                          GError **error)
{
    struct listed *vms = g_new(struct listed, count);
    struct identity *identities = g_new(struct identity, count);

    qsort(domains, count, sizeof(virDomainPtr), by_name);
    for (size_t i = 0; i < count; i++) {
        vms[i] = read_domain(domains[i]);
        identities[i] = vms[i].facts ? identity_of(vms[i].facts)
                                     : (struct identity){.name = virDomainGetName(domains[i])};
    }
    int found =
        doctor->wanted ? identity_find(identities, count, doctor->wanted, "running VM", error) : 0;
    for (size_t i = 0; i < count; i++) {
        g_autofree char *label = identity_describe(&identities[i]);
        doctor->vm = identities[i].name;
        doctor->label = label;
        if (!doctor->wanted || (int)i == found)
            check_vm(doctor, &vms[i]);
        doctor->vm = doctor->label = NULL;
        clear_listed(&vms[i]);
    }
    g_free(identities);
    g_free(vms);
    return found >= 0;
}

static void ignore_error(G_GNUC_UNUSED void *data, G_GNUC_UNUSED virErrorPtr error)
{
}

bool doctor_check_vms(struct doctor *doctor, GError **error)
{
    g_autoptr(GError) uri_error = NULL;
    g_autofree char *run_dir = qemu_run_dir(doctor->uri, &uri_error);
    if (!run_dir) {
        doctor_find(doctor, "libvirt", DOCTOR_FAIL, "%s", uri_error->message);
        doctor_fix(doctor, "# Run Ballast on the hypervisor itself, with one of those URIs.");
        return true;
    }

    virSetErrorFunc(NULL, ignore_error);
    virConnectPtr connection = virConnectOpenReadOnly(doctor->uri);
    g_autofree virDomainPtr *domains = NULL;
    int count =
        connection ? virConnectListAllDomains(connection, &domains, VIR_CONNECT_LIST_DOMAINS_ACTIVE)
                   : -1;
    if (count < 0) {
        doctor_find(doctor, "libvirt", DOCTOR_FAIL, "%s", virGetLastErrorMessage());
        doctor_fix(doctor, "systemctl start libvirtd   # or virtqemud; or check --connect");
    } else {
        doctor_find(doctor, "libvirt", DOCTOR_OK, "%s answers; running VMs: %d", doctor->uri,
                    count);
    }
    bool found = count < 0 || check_domains(doctor, domains, (size_t)count, error);
    if (connection)
        virConnectClose(connection);
    return found;
}
