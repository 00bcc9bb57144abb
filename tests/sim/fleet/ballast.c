#include "tests/sim/fleet/ballast.h"

#include "src/plan/protect.h"
#include "tests/sim/fleet/agent.h"
#include "tests/sim/fleet/costs.h"

/* The daemon's defaults, and its pace. */
#define BUSY_CPU         0.1
#define CALM_CPU         0.005
#define ROUNDS_IN_WINDOW 3
#define ROUND_S          1.0
#define CALM_REPORT_S    4.0
#define MAX_PAUSE_S      120
#define ENFORCE_S        10.0

/* Its own memory, as `bench scale` measures it. Each frame table adds a byte for each page. */
#define DAEMON_BYTES (25 * MIB)

struct managed {
    struct plan_vm plan;
    struct agent agent;
    double reported_at_s, seen_faults, seen_stall_s;
};

struct ballast {
    struct host *host;
    struct plan plan;
    struct managed *vms;
    struct costs costs;
    double planned_at_s, enforced_at_s;
    uint64_t random;
};

struct ballast *ballast_new(struct host *host)
{
    struct ballast *ballast = zeroed(1, sizeof(*ballast));
    struct clock_settings clock = clock_defaults();
    uint64_t max_pause_s = host->spec.max_pause_s ? host->spec.max_pause_s : MAX_PAUSE_S;

    ballast->host = host;
    ballast->vms = zeroed(host->count, sizeof(struct managed));
    ballast->plan = (struct plan){
        .policy = {.reserve.share = 0.1, .idle_tax = 0.75, .window_ms = clock.window_ms},
        .vms = zeroed(host->count, sizeof(struct plan_vm *)),
        .vm_count = host->count,
    };
    host->memory.capacity_bytes -= DAEMON_BYTES;
    costs_init(&ballast->costs);
    for (size_t i = 0; i < host->count; i++) {
        struct managed *vm = &ballast->vms[i];
        vm->plan.group = -1;
        vm->plan.policy = (struct vm_policy){.min.share = 0.25,
                                             .shares = 1000,
                                             .slowdown = 0.02,
                                             .max_pause_ms = 1000 * max_pause_s,
                                             .manage = true,
                                             .balloon = true,
                                             .cap_cache = true,
                                             .swap = true,
                                             .suspend = true};
        vm->seen_faults = host->vms[i].guest.process.major_faults;
        vm->seen_stall_s = host->vms[i].guest.process.stall_s;
        agent_init(&vm->agent, &host->vms[i], &clock);
        ballast->plan.vms[i] = &vm->plan;
        host->memory.capacity_bytes -= host->vms[i].guest.size_bytes / PAGE_BYTES;
    }
    return ballast;
}

void ballast_free(struct ballast *ballast)
{
    for (size_t i = 0; i < ballast->plan.vm_count; i++)
        agent_destroy(&ballast->vms[i].agent);
    free(ballast->plan.vms);
    free(ballast->vms);
    free(ballast);
}

static struct guest_facts hear_guest(const struct guest *guest)
{
    return (struct guest_facts){
        .known = true,
        .from_agent = true,
        .can_cap = true,
        .total_bytes = guest->size_bytes - guest->balloon_bytes,
        .free_bytes = guest_held_bytes(guest, FRAME_FREE),
        .available_bytes = guest_available_bytes(guest),
        .cache_bytes = guest_held_bytes(guest, FRAME_CLEAN),
        .anon_bytes = guest_held_bytes(guest, FRAME_ANON),
        .read_bytes = guest->read_bytes,
        .read_wait_us = (uint64_t)(guest->read_wait_s * 1e6),
        .refault_bytes = guest->refault_bytes,
        .stall_us = (uint64_t)(guest->stall_s * 1e6),
    };
}

static void hear_agent(const struct ballast *ballast, struct managed *vm, uint64_t all_anon_bytes)
{
    const struct plan *plan = &ballast->plan;
    const struct guest *guest = &vm->agent.vm->guest;
    struct vm_facts *facts = &vm->plan.facts;
    bool busy = vm_footprint_bytes(&vm->plan) > vm->plan.demand.floor_bytes &&
                (plan->balance.reclaiming || plan->balance.state >= HOST_SHORT);
    double part = greater(1.0 / (double)plan->vm_count,
                          (double)facts->guest.anon_bytes / (double)max_u64(all_anon_bytes, 1));
    double cpu = busy * BUSY_CPU * lesser(ballast->host->spec.hardware->cores * part, 1);

    agent_sample(&vm->agent, (double)plan->policy.window_ms / 1000 / ROUNDS_IN_WINDOW,
                 greater(cpu, CALM_CPU), plan_ageing_pace(vm->plan.demand.stall));
    if (busy || vm->plan.low_water_bytes || vm->plan.cache_limit_bytes || !facts->guest.known ||
        ballast->host->now_s >= vm->reported_at_s + CALM_REPORT_S) {
        facts->guest = hear_guest(guest);
        vm->reported_at_s = ballast->host->now_s;
    }
}

/* The daemon distrusts ages after ten windows without a round. */
static void observe_use(const struct plan *plan, struct managed *vm)
{
    const struct agent *agent = &vm->agent;
    const struct frames_census *census = frames_census(agent->table);
    struct frames_stats stats = frames_stats(agent->table);
    uint64_t frame_bytes = agent->vm->guest.process.frame_bytes;
    struct use_facts *use = &vm->plan.facts.use;

    if (!agent->has_ages ||
        (agent->vm->ran_s - agent->round_at_s) * 1000 > 10 * (double)plan->policy.window_ms) {
        *use = (struct use_facts){0};
        return;
    }
    use->known = stats.sight == FRAMES_SIGHTED;
    use->watched_ms = stats.time_ms;
    use->fixed_bytes = (census->kernel + census->unknown) * frame_bytes;
    use->age_count = FRAMES_AGES;
    for (size_t i = 0; i < FRAMES_AGES; i++)
        use->ages[i] =
            (struct use_age){census->ages[i].idle_ms, census->ages[i].clean * frame_bytes,
                             census->ages[i].dirty * frame_bytes,
                             frames_reuse_per_s(agent->table, census->ages[i].idle_ms, false),
                             frames_reuse_per_s(agent->table, census->ages[i].idle_ms, true)};
}

static void observe_vm(const struct ballast *ballast, struct managed *managed)
{
    const struct vm *vm = managed->agent.vm;
    const struct process *process = &vm->guest.process;
    struct vm_facts *facts = &managed->plan.facts;
    double fault_s = (process->major_faults - managed->seen_faults) *
                     costs_fault_s(&ballast->costs) / process->vcpus.threads;
    double psi_s = facts->paging ? 0 : process->stall_s - managed->seen_stall_s;

    managed->seen_faults = process->major_faults;
    managed->seen_stall_s = process->stall_s;
    facts->stall_us += (uint64_t)(greater(fault_s, psi_s) * 1e6);
    facts->run = vm->paused ? VM_SUSPENDED : VM_RUNNING;
    facts->paging = pager_busy(&vm->pager);
    facts->can_balloon = facts->can_page = facts->can_aim = true;
    facts->reports_free = vm->guest.reports_free;
    facts->vcpus = (uint32_t)process->vcpus.threads;
    facts->size_bytes = vm->guest.size_bytes;
    facts->guest_bytes = vm->guest.size_bytes - vm->guest.balloon_bytes;
    facts->resident_bytes = process_resident_bytes(process);
    facts->swapped_bytes = process_swapped_bytes(process);
    facts->swap_in_bytes = process->refault_bytes;
    facts->evicted_bytes = vm->pager.evicted_bytes;
    facts->guest.age_ms = (uint64_t)((ballast->host->now_s - managed->reported_at_s) * 1000);
    observe_use(&ballast->plan, managed);
}

static void observe(struct ballast *ballast)
{
    const struct host *host = ballast->host;
    uint64_t all_anon_bytes = 0;

    costs_learn(&ballast->costs, host);
    for (size_t i = 0; i < host->count; i++)
        all_anon_bytes += ballast->vms[i].plan.facts.guest.anon_bytes;
    for (size_t i = 0; i < host->count; i++) {
        if (!host->vms[i].paused)
            hear_agent(ballast, &ballast->vms[i], all_anon_bytes);
        observe_vm(ballast, &ballast->vms[i]);
    }
    ballast->plan.facts = (struct host_facts){
        .total_bytes = host->spec.total_bytes,
        .available_bytes = sub_sat(host->memory.capacity_bytes, host->memory.used_bytes),
        .swap_free_bytes = 4 * host->spec.total_bytes,
        .stall_us = (uint64_t)(host->stall_s * 1e6),
        .move_ns_per_mib = (uint64_t)(costs_move_s(&ballast->costs) * 1e9) * (MIB / PAGE_BYTES),
        .write_ns_per_mib = (uint64_t)(costs_write_s(&ballast->costs) * 1e9) * (MIB / PAGE_BYTES),
        .can_suspend = true,
    };
}

/* An action may be for less than a frame. Rounding at random keeps the sum of them right. */
static uint64_t to_frames(struct ballast *ballast, const struct vm *vm, uint64_t size_bytes)
{
    double frames = (double)size_bytes / (double)vm->guest.process.frame_bytes;
    return (uint64_t)random_between(&ballast->random, frames, frames + 1);
}

static void act(struct ballast *ballast, struct managed *managed)
{
    const struct action *action = &managed->plan.action;
    struct vm *vm = managed->agent.vm;

    vm->guest.cache_limit_bytes = managed->plan.cache_limit_bytes;
    if (action->kind == ACTION_BALLOON || action->kind == ACTION_DEFLATE) {
        vm->guest.balloon_target_bytes = vm->guest.size_bytes - action->target_bytes;
    } else if (action->kind == ACTION_PAGE_OUT) {
        struct frames_request request = {
            .wanted = to_frames(ballast, vm, action->size_bytes),
            .least_idle_ms = action->idle_ms,
            .take = FRAMES_TAKE_DIRTY |
                    (action->take_droppable ? FRAMES_TAKE_CLEAN | FRAMES_TAKE_FREE : 0) |
                    (action->idle_ms ? 0 : FRAMES_TAKE_CLEAN | FRAMES_TAKE_UNAGED),
        };
        agent_page_out(&managed->agent, &request);
    } else if (action->kind == ACTION_EVICT) {
        pager_evict(&vm->pager, action->size_bytes, action->reason == REASON_MAKE_ROOM);
    } else if (action->kind == ACTION_PAGE_IN) {
        pager_page_in(&vm->pager, action->size_bytes);
    } else if (action->kind == ACTION_SUSPEND) {
        vm->paused = true;
        vm->pauses++;
    } else if (action->kind == ACTION_RESUME) {
        vm->paused = false;
        pager_abandon(&vm->pager);
    }
    managed->plan.facts.paging = pager_busy(&vm->pager);
}

static void enforce(struct ballast *ballast)
{
    struct host *host = ballast->host;
    struct protection *protections = zeroed(host->count, sizeof(*protections));
    struct protect_pool pool = {.total_bytes = ballast->plan.facts.total_bytes,
                                .available_bytes = ballast->plan.facts.available_bytes};

    pool.room_bytes = protect_get_room_bytes(&ballast->plan, &pool);
    if (protect_vms(&ballast->plan, &pool, 1, protections) < 0)
        abort();
    for (size_t i = 0; i < host->count; i++)
        host->vms[i].guest.process.firm_bytes = protections[i].firm_bytes;
    free(protections);
    ballast->enforced_at_s = host->now_s;
}

static bool round_is_due(const struct ballast *ballast)
{
    const struct host *host = ballast->host;
    bool due = host->now_s >= ballast->planned_at_s + ROUND_S;

    for (size_t i = 0; i < host->count && !due; i++) {
        const struct plan_vm *vm = &ballast->vms[i].plan;
        due = (vm->facts.paging && !pager_busy(&host->vms[i].pager)) ||
              guest_available_bytes(&host->vms[i].guest) < vm->low_water_bytes;
    }
    return due;
}

void ballast_tend(struct ballast *ballast)
{
    struct host *host = ballast->host;

    if (!round_is_due(ballast))
        return;
    ballast->planned_at_s = host->now_s;
    observe(ballast);
    if (plan_round(&ballast->plan, (uint64_t)(host->now_s * 1000)) != 0)
        abort();
    if (host->now_s >= ballast->enforced_at_s + ENFORCE_S)
        enforce(ballast);
    for (size_t i = 0; i < host->count; i++)
        act(ballast, &ballast->vms[i]);
}
