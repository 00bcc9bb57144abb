/* One simulated guest: its memory, its balloon, and what it reports. */
#include "tests/sim/world.h"

#include <math.h>

/* As measured in the lab. */
#define KERNEL_MIB     55.0
#define QEMU_MIB       24.0
#define WATERMARK_MIB  8.0
#define READ_MIB_S     40.0
#define REPORTED_MIB_S 40.0
#define TOUCHED_MIB_S  78.0
#define STEP_S         (WORLD_STEP_MS / 1000.0)

static uint64_t bytes(double mib)
{
    return (uint64_t)(fmax(mib, 0) * (double)MIB);
}

static double free_mib(const struct sim_guest *guest)
{
    return fmax(guest->size - guest->balloon - KERNEL_MIB - guest->anon - guest->cache, 0);
}

double guest_hot(const struct sim_guest *guest)
{
    return KERNEL_MIB + fmin(guest->load.hot, guest->anon) +
           fmin(guest->load.hot_cache, guest->cache);
}

double guest_idle_resident(const struct sim_guest *guest)
{
    return KERNEL_MIB + guest->anon + guest->cache + guest->backed_free - guest_hot(guest) -
           guest->paged_out - guest->swapped_idle;
}

double guest_resident(const struct sim_guest *guest)
{
    return QEMU_MIB + guest_hot(guest) - guest->swapped_hot + guest_idle_resident(guest);
}

/* Takes free frames, the never-touched ones first, then cache. Returns how much it found. */
static double allocate(struct sim_guest *guest, double wanted)
{
    double from_free = fmin(wanted, fmax(free_mib(guest) - WATERMARK_MIB, 0));
    double from_cache = fmin(wanted - from_free, fmax(guest->cache - guest->protected_cache, 0));
    guest->backed_free = fmin(guest->backed_free, free_mib(guest) - from_free);
    guest->cache -= from_cache;
    return from_free + from_cache;
}

static double total_mib(const struct sim_guest *guest)
{
    return guest->size - !guest->vm.facts.autodeflate * guest->balloon;
}

/* What it can lose before something is killed or refused. */
static double spare_mib(const struct sim_guest *guest)
{
    double available = free_mib(guest) + guest->cache - WATERMARK_MIB;
    double spare = available - fmax(fmin(guest->protected_cache, guest->cache),
                                    guest->killer * total_mib(guest));
    return guest->strict_commit ? fmin(spare, total_mib(guest) / 2 - guest->anon) : spare;
}

static void move_balloon(const struct world *world, struct sim_guest *guest)
{
    double step = world->balloon_speed * STEP_S;
    if (guest->target < guest->balloon)
        guest->balloon = fmax(guest->target, guest->balloon - 8 * step);
    else if (!guest->stuck_balloon && guest->target - guest->balloon > 1e-6)
        guest->balloon += allocate(guest, fmin(step, guest->target - guest->balloon));
}

static void use_memory(struct world *world, struct sim_guest *guest, double own_s)
{
    const struct load *load = &guest->load;
    double wanted = fmin(load->anon - guest->anon, load->growth * own_s);

    if (wanted < 0) {
        guest->anon += wanted;
        guest->backed_free -= wanted;
    } else {
        double found = allocate(guest, wanted);
        guest->anon += found;
        if (found < wanted - 1e-6 && guest->balloon > 0)
            world_break(world, guest, "ran out of memory inside its balloon");
    }

    bool limited = guest->protected_cache > 0 || guest->killer > 0 || guest->strict_commit;
    if (limited && guest->balloon > 0 && spare_mib(guest) < 1)
        world_break(world, guest, "was ballooned to a limit of its own");
    guest->backed_free =
        fmax(guest->backed_free, fmin(guest->backed_free + load->churn * own_s, free_mib(guest)));

    double missing = fmax(load->hot_cache - guest->cache, guest->mislaid);
    double cache_before = guest->cache;
    double reread = missing > 0 ? READ_MIB_S * own_s * missing / load->hot_cache : 0;
    double read = reread + load->stream * own_s;
    double limit = guest->vm.cache_limit_bytes ? (double)guest->vm.cache_limit_bytes / (double)MIB
                                               : guest->size;
    limit = fmax(limit, guest->protected_cache);
    double kept = allocate(guest, fmin(read, fmax(limit - guest->cache, 0)));
    guest->cache += kept;
    guest->backed_free += fmax(guest->cache - limit, 0);
    guest->cache = fmin(guest->cache, limit);
    guest->mislaid += guest->careless * (cache_before + read - guest->cache) - reread;
    guest->mislaid = fmin(fmax(guest->mislaid, 0), load->hot_cache);
    guest->read += read;
    /* A stream comes round again after twice the guest's size, a hot file after its own. */
    guest->refaulted += (guest->read > load->hot_cache) * reread +
                        (guest->read > 2 * guest->size) * load->stream * own_s;
}

/* Frames in swap that the guest has come to use, or has dropped, change class. */
static void settle_swap(struct sim_guest *guest, double hot_before)
{
    double warmed = fmax(guest_hot(guest) - hot_before, 0);
    double lacking = fmax(-guest_idle_resident(guest), 0);
    double from_kernel = fmin(lacking, guest->swapped_idle);

    guest->swapped_idle -= from_kernel;
    guest->paged_out -= lacking - from_kernel;
    guest->swapped_hot += fmin(lacking, warmed);
    double cooled = fmax(guest->swapped_hot - fmin(guest_hot(guest), hot_before + warmed), 0);
    guest->swapped_hot -= cooled;
    guest->swapped_idle += cooled;
}

static void fault_in(struct world *world, struct sim_guest *guest)
{
    double misses = guest->swapped_hot / guest_hot(guest);
    guest->stall = misses * world->fault_cost / (1 + misses * world->fault_cost);

    double fetched = fmin(guest->swapped_hot, TOUCHED_MIB_S * STEP_S * (1 - guest->stall) * misses);
    guest->swapped_hot -= fetched;
    guest->swapped_in += fetched;
    guest->stalled_ms += guest->stall * WORLD_STEP_MS;
}

void guest_step(struct world *world, struct sim_guest *guest)
{
    double hot_before = guest_hot(guest);

    guest->pause_s = guest->suspended ? guest->pause_s + STEP_S : 0;
    guest->longest_pause_s = fmax(guest->longest_pause_s, guest->pause_s);
    if (guest->suspended) {
        guest->paused_s += STEP_S;
        return;
    }
    fault_in(world, guest);
    double own_s = STEP_S * (1 - guest->stall);
    move_balloon(world, guest);
    use_memory(world, guest, own_s);
    guest->backed_free = fmax(guest->backed_free - guest->hands_back * REPORTED_MIB_S * own_s,
                              fmin(guest->backed_free, guest->scattered));
    settle_swap(guest, hot_before);

    guest->own_ms += WORLD_STEP_MS * plan_ageing_pace(guest->stall);
    guest->work_s += guest->anon >= guest->load.anon - 1e-6 ? own_s : 0;
    double hot = fmin(guest->load.hot, guest->anon);
    if (hot >= guest->seen_hot)
        guest->cooled_at_ms = guest->own_ms;
    if (hot >= guest->seen_hot ||
        guest->own_ms - guest->cooled_at_ms > (double)world->plan.policy.window_ms)
        guest->seen_hot = hot;
}

static struct guest_facts report(struct world *world, const struct sim_guest *guest)
{
    double blur = world_between(world, 1 - world->noise, 1);
    double withheld = free_mib(guest) + guest->cache - WATERMARK_MIB - spare_mib(guest);

    return (struct guest_facts){
        .known = true,
        .from_agent = guest->agent,
        .total_bytes = bytes(total_mib(guest)),
        .withheld_bytes = bytes(guest->agent * withheld),
        .protected_bytes = bytes(guest->agent * fmin(guest->protected_cache, guest->cache)),
        .can_cap = guest->agent && guest->can_cap,
        .free_bytes = guest->lies ? 0 : bytes(free_mib(guest) * blur),
        .available_bytes =
            guest->lies ? 0 : bytes(free_mib(guest) * blur + guest->cache - WATERMARK_MIB),
        .cache_bytes = guest->lies ? 0 : bytes(guest->cache),
        .anon_bytes = bytes(guest->anon),
        .read_bytes = guest->agent ? bytes(guest->read) : 0,
        .refault_bytes = bytes(!guest->hides_refaults * guest->refaulted),
    };
}

/* Cache has no age here, as under MGLRU. */
static struct use_facts census(struct world *world, const struct sim_guest *guest)
{
    double window_ms = (double)world->plan.policy.window_ms;
    double hot = guest->seen_hot * world_between(world, 1 - world->noise, 1 + world->noise);
    hot = guest->own_ms < window_ms ? guest->anon - guest->paged_out : fmin(hot, guest->anon);

    return (struct use_facts){
        .known = guest->agent,
        .watched_ms = (uint64_t)guest->own_ms,
        .fixed_bytes = bytes(KERNEL_MIB),
        .age_count = 2,
        .ages = {{.dirty_bytes = bytes(guest->lies ? guest->size : hot)},
                 {.idle_ms = (uint64_t)fmax(guest->own_ms, window_ms),
                  .dirty_bytes = guest->lies ? 0
                                             : bytes(guest->anon - fmax(hot, guest->seen_hot) -
                                                     guest->paged_out)}},
    };
}

void guest_observe(struct world *world, struct sim_guest *guest)
{
    struct vm_facts *facts = &guest->vm.facts;
    uint64_t step = world->now_ms / WORLD_STEP_MS;
    struct guest_facts fresh = report(world, guest);

    /* An agent pushes its report when the guest is low. */
    guest->reports[step % WORLD_MOST_LAG] = fresh;
    bool urgent = guest->agent && guest_spare_bytes(&fresh) < guest->vm.low_water_bytes;
    facts->guest =
        urgent ? fresh : guest->reports[(step + WORLD_MOST_LAG - guest->lag) % WORLD_MOST_LAG];
    facts->guest.age_ms = guest->report_ms && !urgent ? world->now_ms % guest->report_ms : 0;
    facts->use = census(world, guest);

    facts->run = guest->suspended ? VM_SUSPENDED : VM_RUNNING;
    facts->paging = guest->paging.size_bytes;
    facts->can_balloon = true;
    facts->can_page = facts->can_aim = world->swap > 0;
    facts->size_bytes = bytes(guest->size);
    facts->guest_bytes = bytes(guest->size - guest->balloon - 1e-6) / (4 * KIB) * (4 * KIB);
    facts->guest_bytes = guest->balloon ? facts->guest_bytes : facts->size_bytes;
    facts->resident_bytes = bytes(guest_resident(guest));
    facts->swapped_bytes = bytes(guest->paged_out + guest->swapped_idle + guest->swapped_hot);
    facts->swap_in_bytes = bytes(guest->swapped_in);
    facts->stall_us = (uint64_t)(guest->stalled_ms * 1000);
    facts->evicted_bytes = bytes(guest->evicted);
}
