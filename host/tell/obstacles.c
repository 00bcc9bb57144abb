/* Each VM's resident memory is put down to what keeps it there, and the parts are summed by kind.
 */
#include "host/tell/obstacles.h"

#include "host/util/quantity.h"

/* A VM that is within this part of its floor has nothing more that is worth taking. */
#define NEAR_FLOOR_DIVISOR 8

enum kind {
    DRY_RUN,
    FLOORS,
    HELD,
    UNMANAGED,
    PINNED,
    BUSY,
    NO_BALLOON,
    NO_AGENT,
    NO_SWAP,
    SWAP_FULL,
    SWAP_BARRED,
    NO_PAGING,
    IN_USE, /* last: nothing forbids taking it, so it is named only if the others fall short */
    KINDS,
};

static const struct obstacle kinds[KINDS] = {
    [DRY_RUN] = {"dry-run", "stays because this is a dry run", "run ballastd without --dry-run"},
    [FLOORS] = {"floors", "is kept by floors", "lower a min"},
    [HELD] = {"held", "is in VMs that the operator holds", "end that with \"ballastctl release\""},
    [UNMANAGED] = {"unmanaged", "is in VMs with manage = no", "let Ballast manage them"},
    [PINNED] = {"pinned", "is pinned", "move such a VM away"},
    [BUSY] = {"busy", "is in VMs that are busy, or paused by somebody else",
              "resume them, or let their jobs end"},
    [NO_BALLOON] = {"no-balloon", "is spare, but no balloon may take it",
                    "give it a balloon device with autodeflate, and do not set balloon = no"},
    [NO_AGENT] = {"no-agent", "is cache of guests without an agent", "run ballast-agent in them"},
    [NO_SWAP] = {"no-swap", "could only go to swap, and the host has none", "add swap"},
    [SWAP_FULL] = {"swap-full", "could only go to swap, which is full", "add swap"},
    [SWAP_BARRED] = {"swap-barred", "is in VMs with swap = no", "allow them swap"},
    [NO_PAGING] = {"no-paging", "cannot be paged out", "\"ballastctl status\" says why"},
    [IN_USE] = {"in-use", "is in use, or not yet paged out", "move a VM away"},
};

struct sums {
    struct obstacle of[KINDS];
    uint64_t largest_bytes[KINDS];
};

static void add(struct sums *sums, enum kind kind, const struct vm_snapshot *vm, uint64_t bytes)
{
    sums->of[kind].bytes += bytes;
    sums->of[kind].vm_count += bytes > 0;
    if (bytes > sums->largest_bytes[kind]) {
        sums->largest_bytes[kind] = bytes;
        sums->of[kind].vm = vm->handle->name;
    }
}

/* KINDS if Ballast may act on it. */
static enum kind why_left_alone(const struct plan_vm *vm)
{
    if (vm->facts.held)
        return HELD;
    if (!vm->policy.manage)
        return UNMANAGED;
    if (vm->facts.pinned)
        return PINNED;
    return vm->facts.run == VM_PAUSED || vm->facts.run == VM_BUSY ? BUSY : KINDS;
}

static enum kind why_not_paged(const struct vm_snapshot *vm)
{
    if (!vm->plan->policy.swap)
        return SWAP_BARRED;
    if (!vm->host->memory->swap_total_bytes)
        return NO_SWAP;
    if (vm->host->plan->conditions >> HOST_SWAP_FULL & 1)
        return SWAP_FULL;
    return vm->plan->facts.can_page ? IN_USE : NO_PAGING;
}

/* The planner raises the floor of a VM that cannot be paged to all that it cannot drop. */
static uint64_t floor_bytes(const struct vm_snapshot *vm)
{
    const struct plan_vm *plan = vm->plan;
    uint64_t bytes =
        plan->policy.swap && plan->facts.can_page
            ? plan->demand.floor_bytes
            : amount_bytes(plan->policy.min, plan->facts.size_bytes) + plan->demand.overhead_bytes;
    return MIN(bytes, plan->facts.resident_bytes);
}

static void add_above_floor(struct sums *sums, const struct vm_snapshot *vm, uint64_t bytes)
{
    const struct plan_vm *plan = vm->plan;
    enum kind kind = vm->host->shared->dry_run ? DRY_RUN : why_not_paged(vm);
    bool drops = kind != DRY_RUN && kind != IN_USE;
    uint64_t droppable_bytes = 0;

    if (drops && !(plan->policy.balloon && plan->facts.can_balloon)) {
        droppable_bytes = MIN(plan->demand.idle_free_bytes + plan->demand.spare_cache_bytes, bytes);
        add(sums, NO_BALLOON, vm, droppable_bytes);
    } else if (drops && !plan->facts.guest.from_agent) {
        droppable_bytes = MIN(plan->facts.guest.cache_bytes, bytes);
        add(sums, NO_AGENT, vm, droppable_bytes);
    }
    add(sums, kind, vm, bytes - droppable_bytes);
}

/* A floor is in the way if its VM is down to it, or if the floors alone are over the limit. */
static void add_members(struct sums *sums, const struct pool *pool, uint64_t limit_bytes)
{
    uint64_t floors_bytes = 0;
    for (guint i = 0; i < pool->members->len; i++) {
        const struct vm_snapshot *vm = pool->members->pdata[i];
        if (why_left_alone(vm->plan) == KINDS)
            floors_bytes += floor_bytes(vm);
    }
    for (guint i = 0; i < pool->members->len; i++) {
        const struct vm_snapshot *vm = pool->members->pdata[i];
        uint64_t resident_bytes = vm->plan->facts.resident_bytes;
        uint64_t floor = floor_bytes(vm);

        if (why_left_alone(vm->plan) != KINDS) {
            add(sums, why_left_alone(vm->plan), vm, resident_bytes);
        } else if (resident_bytes <= floor + floor / NEAR_FLOOR_DIVISOR) {
            add(sums, FLOORS, vm, resident_bytes);
        } else {
            add(sums, FLOORS, vm, floors_bytes > limit_bytes ? floor : 0);
            add_above_floor(sums, vm, resident_bytes - floor);
        }
    }
}

/* KINDS if none is left. */
static enum kind largest(const struct sums *sums)
{
    enum kind most = 0;
    for (enum kind kind = 0; kind < IN_USE; kind++)
        if (sums->of[kind].bytes > sums->of[most].bytes)
            most = kind;
    if (sums->of[most].bytes)
        return most;
    return sums->of[IN_USE].bytes ? IN_USE : KINDS;
}

struct obstacles obstacles_find(const struct pool *pool, const struct overrun *overrun)
{
    struct sums sums = {0};
    struct obstacles found = {0};
    uint64_t unexplained_bytes = overrun->used_bytes - overrun->limit_bytes;

    memcpy(sums.of, kinds, sizeof(kinds));
    add_members(&sums, pool, overrun->limit_bytes);
    for (enum kind kind;
         unexplained_bytes && found.count < OBSTACLES_MOST && (kind = largest(&sums)) != KINDS;) {
        found.list[found.count++] = sums.of[kind];
        unexplained_bytes = sub_sat(unexplained_bytes, sums.of[kind].bytes);
        sums.of[kind].bytes = 0;
    }
    return found;
}

char *obstacles_text(const struct pool *pool, const struct overrun *overrun)
{
    struct obstacles found = obstacles_find(pool, overrun);
    GString *text = g_string_new(NULL);

    for (const struct obstacle *it = found.list; it < found.list + found.count; it++) {
        g_string_append_printf(text, "; %s %s (%s", size_text(it->bytes).s, it->cause, it->vm);
        if (it->vm_count > 1)
            g_string_append_printf(text, " and %zu more", it->vm_count - 1);
        g_string_append_printf(text, "): %s", it->cure);
    }
    return g_string_free(text, FALSE);
}
