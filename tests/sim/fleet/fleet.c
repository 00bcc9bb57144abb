#include "tests/sim/fleet/fleet.h"

#include "tests/sim/fleet/roles.h"

#define PERIODS_IN_HOUR (60 / PERIOD_MINUTES)
#define GIB_PER_VCPU    4

/* The host's kernel and services keep this part of its memory. */
#define HOST_DIVISOR 40

/* In the overload, two guests fit with Ballast's reserve to spare. Pages are used as in the box. */
#define BUSY_SHARE   0.8
#define BUSY_REUSE_S 5.0
#define BUSY_FILL_S  40.0

/* Guests have 1.5 times the memory, but on the last host the kernel alone never has to swap. */
const struct fleet_host fleet_hosts[FLEET_HOSTS] = {
    {"small", &hardware_sata, 256, {0, 0, 2, 3, 2, 2, 1, 0}},
    {"medium", &hardware_nvme, 768, {7, 8, 10, 12, 8, 3, 1, 1}},
    {"large", &hardware_nvme, 2048, {44, 48, 48, 30, 18, 7, 3, 2}},
    {"roomy", &hardware_sata, 400, {0, 0, 2, 3, 2, 2, 1, 0}},
};

struct crowd {
    const struct fleet_host *host;
    const struct fleet_options *options;
    struct role *roles;
};

unsigned fleet_vm_count(const struct fleet_host *host)
{
    unsigned count = 0;
    for (unsigned size = 0; size < FLEET_SIZES; size++)
        count += host->vms[size];
    return count;
}

unsigned fleet_vm_gib(const struct fleet_host *host)
{
    unsigned gib = 0;
    for (unsigned size = 0; size < FLEET_SIZES; size++)
        gib += host->vms[size] * (2U << size);
    return gib;
}

size_t fleet_row(const struct fleet_options *options, double draw)
{
    size_t rows = options->demand->count / MIXES;
    return (size_t)(draw * (double)rows) * MIXES + options->mix;
}

static struct host_spec make_spec(const struct hardware *hardware, unsigned memory_gib, size_t vms,
                                  const struct fleet_options *options)
{
    uint64_t total_bytes = memory_gib * GIB;
    return (struct host_spec){
        .hardware = hardware,
        .total_bytes = total_bytes,
        .capacity_bytes = total_bytes - total_bytes / HOST_DIVISOR,
        .frames = options->frames,
        .step_s = 1,
        .most_vms = vms,
        .seed = (uint64_t)options->seed * MIXES + options->mix,
        .max_pause_s = options->max_pause_s,
    };
}

static struct vm *add_vm(struct host *host, unsigned gib)
{
    return host_add(host, gib * GIB, (gib + GIB_PER_VCPU - 1) / GIB_PER_VCPU);
}

/* Roles are dealt in turn, and alike in every mix, so that a host is about as full in each. */
static void populate(struct host *host, void *data)
{
    struct crowd *crowd = data;
    const struct fleet_options *options = crowd->options;
    uint64_t random = host->spec.seed << 32 | crowd->host->memory_gib;

    for (unsigned size = 0; size < FLEET_SIZES; size++) {
        for (unsigned i = 0; i < crowd->host->vms[size]; i++) {
            struct vm *vm = add_vm(host, 2U << size);
            size_t row = fleet_row(options, random_between(&random, 0, 1));
            vm->guest.reports_free = random_between(&random, 0, 1) < 0.5;
            vm->ages_cache = random_between(&random, 0, 1) < 0.5;
            role_init(&crowd->roles[host->count - 1], (host->count - 1) % ROLE_KINDS, &vm->load,
                      &options->demand->days[row], &random);
        }
    }
}

static void direct(struct host *host, void *data)
{
    const struct crowd *crowd = data;
    for (size_t i = 0; i < host->count; i++)
        role_direct(&crowd->roles[i], host->now_s);
}

void fleet_run(const struct fleet_host *host, const struct fleet_options *options,
               struct score scores[CONTESTANTS])
{
    struct crowd crowd = {host, options, zeroed(fleet_vm_count(host), sizeof(struct role))};
    struct contest contest = {
        .spec = make_spec(host->hardware, host->memory_gib, fleet_vm_count(host), options),
        .warm_up_periods = PERIODS_IN_HOUR,
        .periods = options->hours * PERIODS_IN_HOUR,
        .populate = populate,
        .direct = direct,
        .data = &crowd,
    };

    contest_run(&contest, options->who, scores);
    free(crowd.roles);
}

static void populate_overload(struct host *host, void *data)
{
    uint32_t frames = (uint32_t)(BUSY_SHARE * host->spec.frames);

    (void)data;
    while (host->count < host->spec.most_vms)
        load_add(
            &add_vm(host, OVERLOAD_VM_GIB)->load,
            (struct region){.kind = FRAME_ANON, .most = frames, .fill_rate = frames / BUSY_FILL_S});
}

static void direct_overload(struct host *host, void *data)
{
    size_t busy = host->now_s < PERIOD_MINUTES * 60 ? host->count - 1 : host->count;

    (void)data;
    for (size_t i = 0; i < busy; i++) {
        struct load *load = &host->vms[i].load;
        struct region *job = &load->regions[load->count - 1];
        load_set(load, job, job->most, job->most, job->most / BUSY_REUSE_S);
    }
}

void fleet_overload(const struct fleet_options *options, struct overload_score scores[CONTESTANTS])
{
    struct score plain[CONTESTANTS] = {0};
    struct contest contest = {
        .spec = make_spec(&hardware_nvme, OVERLOAD_HOST_GIB, 3, options),
        .warm_up_periods = 1,
        .periods = PERIODS_IN_HOUR,
        .populate = populate_overload,
        .direct = direct_overload,
    };

    contest_run(&contest, options->who, plain);
    for (unsigned i = 0; i < CONTESTANTS; i++)
        scores[i] = (struct overload_score){
            .score = plain[i],
            .total_of_ideal = plain[i].work / (2.0 * OVERLOAD_VM_GIB / GIB_PER_VCPU),
            .worst_of_fair = plain[i].worst_work / (2.0 / 3),
        };
}
