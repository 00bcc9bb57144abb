/* One VM's facts. */
#include "host/observe/observe.h"
#include "host/vm/exemption.h"

/*
 * QEMU's time in the kernel also goes to I/O and to polling. A page that comes back from swap is
 * taken to cost no more of it than this many plain faults, with the exit from the guest.
 */
#define MOST_FAULTS_PER_PAGE 32

/* So many samples by page-out are trusted as much as a window of ages. */
#define PROBES_FOR_A_WINDOW 4

G_STATIC_ASSERT(FRAMES_AGES <= USE_AGES);

enum vm_run observe_run(const struct vm *vm, const struct effects *effects)
{
    if (effects->paused)
        return VM_SUSPENDED;
    if (vm_is_busy(vm))
        return VM_BUSY;
    return vm->reading.state == DOMAIN_RUNS ? VM_RUNNING : VM_PAUSED;
}

/* Neither PSI nor the count of faults sees every wait, so the larger of the two is taken. */
static void observe_process(struct vm_observer *observer, const struct vm_context *context,
                            struct vm_facts *facts)
{
    const struct vm *vm = context->vm;
    const struct hostmem_reading *host = &context->host->reading;
    struct qemu_usage before = observer->usage;

    observer->usage = vm->usage;
    if (!vm->usage_known) {
        facts->resident_bytes = vm->process ? 0 : facts->guest_bytes;
        facts->pool_bytes = 0;
        return;
    }
    facts->resident_bytes = vm->usage.resident_bytes;
    facts->swapped_bytes = vm->usage.swapped_bytes;
    facts->cpu_us = vm->usage.cpu_us;
    observe_tiers(context, facts);
    if (facts->run == VM_SUSPENDED || !before.cpu_us)
        return;

    uint64_t faults = sub_sat(vm->usage.major_faults, before.major_faults);
    uint64_t fault_us = faults * host->swap_fault_ns / 1000 / MAX(vm->facts->vcpus, 1);
    uint64_t psi_us = sub_sat(vm->usage.pressure.some_us, before.pressure.some_us);
    uint64_t swap_in_bytes = qemu_usage_estimate_swap_in(&before, &vm->usage, host);
    uint64_t zswap_in_bytes = sub_sat(vm->usage.zswap_in_bytes, before.zswap_in_bytes);
    /* Ballast's own page-out is not the VM's stall. */
    if (host->swap_total_bytes)
        facts->stall_us += (uint64_t)((double)(facts->paging ? fault_us : MAX(fault_us, psi_us)) *
                                      observe_device_share(swap_in_bytes, zswap_in_bytes));
    facts->unpacked_bytes += host->zram ? swap_in_bytes : zswap_in_bytes;

    /* A page that is still in the swap cache comes back without being read. */
    uint64_t back_bytes =
        MAX(swap_in_bytes, sub_sat(before.swapped_bytes, vm->usage.swapped_bytes));
    uint64_t most_us =
        back_bytes / host->page_bytes * MOST_FAULTS_PER_PAGE * context->host->fault_ns / 1000;
    facts->swap_in_bytes += swap_in_bytes;
    if (host->swap_total_bytes)
        facts->fault_cpu_us += MIN(sub_sat(vm->usage.system_us, before.system_us), most_us);
}

static struct guest_facts hear_agent(const struct vm *vm)
{
    const struct agent *agent = &vm->agent;
    const uint64_t *value = agent->pressure.value;
    uint32_t shift = agent->ram.page_shift;
    return (struct guest_facts){
        .known = wire_pressure_knows(&agent->pressure, WIRE_MEM_FREE_BYTES) &&
                 wire_pressure_knows(&agent->pressure, WIRE_MEM_AVAILABLE_BYTES),
        .from_agent = true,
        .age_ms = now_ms() - agent->heard_at_ms,
        .total_bytes = value[WIRE_MEM_TOTAL_BYTES],
        .withheld_bytes = sub_sat(value[WIRE_MEM_AVAILABLE_BYTES], value[WIRE_SPARE_BYTES]),
        .protected_bytes = MIN(value[WIRE_PROTECTED_CACHE_BYTES], value[WIRE_CLEAN_CACHE_BYTES]),
        .can_cap = wire_pressure_knows(&agent->pressure, WIRE_TRIMMED_BYTES),
        .free_bytes = value[WIRE_MEM_FREE_BYTES],
        .available_bytes = value[WIRE_MEM_AVAILABLE_BYTES],
        .cache_bytes = value[WIRE_CLEAN_CACHE_BYTES],
        .anon_bytes = value[WIRE_ANON_BYTES],
        .read_bytes = value[WIRE_DISK_READ_KIB] * KIB,
        .read_wait_us = value[WIRE_DISK_READ_MS] * 1000,
        .refault_bytes = value[WIRE_REFAULT_FILE_PAGES] << shift,
        .swap_in_bytes = value[WIRE_SWAP_IN_PAGES] << shift,
        .swap_out_bytes = value[WIRE_SWAP_OUT_PAGES] << shift,
        .stall_us = value[WIRE_PSI_SOME_US],
        .oom_kills = value[WIRE_OOM_KILLS],
    };
}

/* Where the guest does not count its balloon, it can still be seen to have more than it should. */
static bool disputes_size(const struct vm_context *context, const struct vm_facts *facts)
{
    const struct vm *vm = context->vm;
    const struct guest_facts *guest = &facts->guest;
    const struct wire_pressure *pressure = &vm->agent.pressure;
    uint64_t outside_bytes = sub_sat(vm->facts->balloon_range_bytes, context->effects.actual_bytes);
    uint64_t inside_bytes = pressure->value[WIRE_BALLOON_BYTES];

    if (guest->from_agent && wire_pressure_knows(pressure, WIRE_BALLOON_BYTES))
        return MAX(inside_bytes, outside_bytes) - MIN(inside_bytes, outside_bytes) > MIB;
    return (vm->facts->autodeflate || guest->windows ? guest->available_bytes
                                                     : guest->total_bytes) > facts->guest_bytes;
}

static void observe_guest(struct vm_observer *observer, const struct vm_context *context,
                          struct vm_facts *facts)
{
    const struct vm *vm = context->vm;
    struct guest_facts *guest = &facts->guest;
    struct guest_facts heard =
        agent_speaks(vm) ? hear_agent(vm) : observe_driver(observer, vm, facts);
    uint64_t most_bytes = vm->facts->memory_bytes;

    bool absurd = heard.free_bytes > most_bytes || heard.available_bytes > most_bytes ||
                  heard.cache_bytes > most_bytes - heard.free_bytes;
    /* One round of silence parts two sources' counts, and ends a squeeze that the agent watched. */
    bool switched =
        guest->known && (guest->from_agent != heard.from_agent || guest->windows != heard.windows);
    *guest = heard.known && !absurd && !switched ? heard : (struct guest_facts){0};
    if (guest->known)
        observer->heard_at_ms = vm->ran_ms + 1;
    guest->disputed = guest->known && disputes_size(context, facts);
    if (!guest->disputed || context->effects.ballooned)
        observer->agreed_at_ms = vm->ran_ms;
}

/* Blocks taken blindly hold used and cold pages alike, and the used ones come back. */
static void observe_probes(const struct effects *effects, uint64_t window_ms,
                           struct vm_facts *facts)
{
    double cold_share = effects->probed_cold_share;
    uint64_t mapped_bytes = facts->resident_bytes - facts->pool_bytes;
    uint64_t cold_bytes = (uint64_t)(cold_share * (double)mapped_bytes);
    double reuse_per_s = (1 - cold_share) / MAX(cold_share, 0.01) * 1000 / (double)window_ms;

    facts->use = (struct use_facts){
        .known = true,
        .kindless = true,
        .watched_ms = effects->probes * window_ms / PROBES_FOR_A_WINDOW,
        .age_count = 2,
        .ages = {{0, 0, mapped_bytes - cold_bytes, -1, -1},
                 {window_ms, 0, cold_bytes, -1, reuse_per_s}},
    };
}

static void observe_use(const struct vm_context *context, struct vm_facts *facts)
{
    const struct vm *vm = context->vm;
    const struct agent *agent = &vm->agent;
    struct frame_view view = vm_frames(vm);
    struct use_facts *use = &facts->use;

    *use = (struct use_facts){.awaited = sight_is_awaited(vm)};
    if (!view.aged && context->effects.probes)
        observe_probes(&context->effects, context->plan->policy.window_ms, facts);
    if (!view.aged)
        return;

    const struct frames_census *census = frames_census(view.table);
    struct frames_stats stats = frames_stats(view.table);
    uint32_t shift = view.ram->page_shift;
    uint64_t unplaced_idle = sub_sat(agent->round.unplaced_frames, agent->unplaced_used);

    use->kindless = view.from_host;
    use->settled = view.from_host && vm->sight.stall.settled;
    use->hidden_bytes = context->effects.hidden_cold_bytes;
    use->known = stats.sight == FRAMES_SIGHTED;
    use->watched_ms = stats.time_ms;
    use->fixed_bytes = (census->kernel + sub_sat(census->unknown, unplaced_idle)) << shift;
    use->age_count = FRAMES_AGES;
    for (size_t i = 0; i < FRAMES_AGES; i++)
        use->ages[i] = (struct use_age){
            .idle_ms = census->ages[i].idle_ms,
            .clean_bytes = census->ages[i].clean << shift,
            .dirty_bytes = census->ages[i].dirty << shift,
            .clean_reuse_per_s = frames_reuse_per_s(view.table, census->ages[i].idle_ms, false),
            .dirty_reuse_per_s = frames_reuse_per_s(view.table, census->ages[i].idle_ms, true),
        };
}

static void observe_means(const struct vm_context *context, struct vm_facts *facts)
{
    const struct vm *vm = context->vm;
    const struct effects *effects = &context->effects;

    facts->held = effects->held || context->leaving;
    facts->pinned = vm->facts->pinned;
    facts->paging = effects->pager_busy || effects->pause_changing;
    facts->pause_waits = effects->pause_waits;
    facts->can_balloon = vm->facts->has_balloon && context->can_record &&
                         !effects->balloon_doubted && !vm->facts->resizing &&
                         !effects->balloon_rests;
    if (facts->guest.from_agent && !wire_pressure_knows(&vm->agent.pressure, WIRE_SPARE_BYTES))
        facts->can_balloon = false;
    /* Where Ballast itself may have barred swap, that is no limit to be planned around. */
    facts->unswappable =
        vm->usage.unswappable && (vm->config.policy.swap || !vm->config.policy.manage);
    facts->can_page = observe_packing(context, facts) && effects->pager_ready &&
                      context->host->reading.swap_total_bytes && !vm->reading.in_job &&
                      !facts->unswappable;
    struct frame_view view = vm_frames(vm);
    facts->can_aim = facts->can_page && (view.from_host || !effects->paging_trouble) &&
                     (view.aged || !effects->probes);
    facts->reports_free = vm->facts->free_page_reporting && !facts->guest.windows;
    facts->autodeflate = vm->facts->autodeflate && !facts->guest.windows;
    facts->evicted_bytes = effects->evicted_bytes;
}

static void observe_size(const struct vm *vm, const struct effects *effects, struct vm_facts *facts)
{
    facts->epoch = vm->reboots + effects->resizes;
    facts->vcpus = vm->facts->vcpus;
    facts->limit_bytes = vm->usage.limit_bytes;
    facts->unballooned_bytes = vm->facts->virtio_mem_bytes;
    facts->guest_bytes = effects->actual_bytes + facts->unballooned_bytes;
    /* Without a target of Ballast's, a balloon that has moved is the owner's, whatever it holds. */
    facts->size_bytes =
        effects->balloon_doubted && !effects->ballooned
            ? facts->guest_bytes
            : MAX(effects->owner_bytes + facts->unballooned_bytes, facts->guest_bytes);
}

static void observe_place(const struct vm_context *context, struct vm_facts *facts)
{
    const struct vm *vm = context->vm;
    const struct node_facts *nodes = context->plan->facts.nodes;
    int node = vm->facts->bound_node;
    bool has_nodes = false;

    for (size_t i = 0; i < MAX_NUMA_NODES; i++)
        has_nodes |= nodes[i].total_bytes > 0;
    facts->bound = node >= 0 && node < MAX_NUMA_NODES && nodes[node].total_bytes;
    if (facts->bound)
        facts->home = (uint32_t)node + 1;
    else
        facts->home = has_nodes && vm->usage_known ? qemu_process_home(vm->process) : 0;
}

void observe_vm(struct vm_observer *observer, const struct vm_context *context,
                struct plan_vm *planned)
{
    const struct vm *vm = context->vm;
    struct vm_facts *facts = &planned->facts;

    if (observer->reboots != vm->reboots)
        *observer = (struct vm_observer){.usage = observer->usage, .reboots = vm->reboots};
    facts->run = observe_run(vm, &context->effects);
    observe_size(vm, &context->effects, facts);
    observe_process(observer, context, facts);
    observe_guest(observer, context, facts);
    observe_use(context, facts);
    observe_means(context, facts);
    observe_place(context, facts);

    planned->policy = vm->config.policy;
    planned->policy.balloon =
        !exemption_check_balloon_setting(&vm->config, facts->autodeflate, facts->guest.windows);
    planned->policy.suspend &= !context->effects.spared;
}
