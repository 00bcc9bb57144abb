/*
 * Who gives memory, and by which means.
 *
 * A pool is a set of VMs that owes an amount: the host, a NUMA node, one group or one VM.
 * It pays in doubling bands of price, cheapest first, and within a band by shares with idle memory
 * taxed. The less the memory is needed, the smaller the part of its `slowdown` that a VM loses.
 */
#include "src/plan/steps.h"

/* Prices double from one band to the next. The lowest is about a use a day, at 100 µs. */
#define LEAST_PRICE 1e-9
#define PRICE_BANDS 24

/*
 * The part of its target that a VM gives for headroom, and for the reserve. Half leaves room for
 * the error of a price. For a limit that the operator has set, there is no bound.
 */
#define HEADROOM_PART 0.125
#define RESERVE_PART  0.5
#define ANY_PART      0x1p30

struct debt {
    struct vm_list pool;
    uint64_t size_bytes;
    struct terms terms;
};

static uint64_t pool_kept_bytes(struct vm_list pool)
{
    uint64_t bytes = 0;
    for (size_t i = 0; i < pool.count; i++)
        bytes += vm_kept_bytes(pool.vms[i]);
    return bytes;
}

static void ask(struct plan_vm *vm, enum means_kind kind, struct lot lot, const struct terms *terms)
{
    vm->take.bytes[kind] += lot.bytes;
    if (plan_means[kind]->writes) {
        vm->take.page_loss += price_loss(vm, lot.bytes, lot.price);
        vm->take.idle_ms = lot.idle_ms;
    }
    if (!vm->take.reason)
        vm->take.home = terms->home;
    if (terms->depth == DEPTH_USED && terms->reason == REASON_SHORT)
        vm->take.reason = REASON_OVER_SHARE;
    else if (!vm->take.reason)
        vm->take.reason = terms->reason;
}

/* Has the pool give up to `wanted_bytes` of its debt by one means, divided by shares. */
static void collect(const struct plan *plan, struct scratch *scratch, struct debt *debt,
                    enum means_kind kind, uint64_t wanted_bytes)
{
    const struct means *means = plan_means[kind];
    struct claim *claims = scratch->vm_claims;
    struct vm_list pool = debt->pool;
    uint64_t offered_bytes = 0;

    for (size_t i = 0; wanted_bytes && i < pool.count; i++) {
        const struct plan_vm *vm = pool.vms[i];
        uint64_t kept_bytes = vm_kept_bytes(vm);
        scratch->offers[i] =
            vm_may_act(vm) ? means->offer(plan, vm, &debt->terms) : (struct lot){0};
        uint64_t least_bytes = sub_sat(kept_bytes, scratch->offers[i].bytes);
        claims[i] = (struct claim){least_bytes, kept_bytes, vm->demand.working_set_bytes,
                                   vm->policy.shares, .given_bytes = least_bytes};
        offered_bytes += kept_bytes - least_bytes;
    }
    if (offered_bytes > wanted_bytes)
        divide(claims, pool.count, sub_sat(pool_kept_bytes(pool), wanted_bytes),
               plan->policy.idle_tax);

    for (size_t i = 0; wanted_bytes && i < pool.count; i++) {
        struct lot lot = scratch->offers[i];
        lot.bytes = claims[i].most_bytes - claims[i].given_bytes;
        if (!lot.bytes)
            continue;
        /* Many small parts would all be dropped as not worth an action, so round them up. */
        lot.bytes = min_u64(max_u64(lot.bytes, LEAST_ACTION_BYTES),
                            claims[i].most_bytes - claims[i].least_bytes);
        if (means->writes) {
            lot.bytes = min_u64(lot.bytes, scratch->swap_left_bytes);
            scratch->swap_left_bytes -= lot.bytes;
        }
        wanted_bytes = sub_sat(wanted_bytes, lot.bytes);
        debt->size_bytes = sub_sat(debt->size_bytes, lot.bytes);
        if (lot.bytes)
            ask(pool.vms[i], kind, lot, &debt->terms);
    }
}

/* `unwritten_bytes` of the debt are not worth a write to swap. */
static void collect_by_all_means(const struct plan *plan, struct scratch *scratch,
                                 struct debt *debt, uint64_t unwritten_bytes)
{
    for (enum means_kind kind = 0; kind < TAKE_MEANS; kind++)
        collect(plan, scratch, debt, kind,
                sub_sat(debt->size_bytes, plan_means[kind]->writes * unwritten_bytes));
}

/* The kernel would swap below them in any case, and it cannot see into a huge page. */
static bool floors_yield(const struct plan *plan, const struct debt *debt)
{
    return plan->policy.soft_floors && debt->terms.reason == REASON_SHORT &&
           host_has(plan, HOST_FLOORS_UNMET);
}

/* The kernel writes to swap only once the memory is needed, and also sees memory without ages. */
static bool kernel_can_pay(const struct scratch *scratch, const struct debt *debt)
{
    return debt->terms.reason == REASON_SHORT && scratch->swap_left_bytes > debt->size_bytes;
}

/* A bit for each band that holds one of these lots. */
static uint32_t bands_of(const struct lots *lots)
{
    uint32_t bands = 0;
    for (uint32_t i = 0; i < lots->count; i++) {
        uint32_t times = (uint32_t)lesser(lots->lots[i].price / LEAST_PRICE, 1U << PRICE_BANDS);
        bands |= 1U << (times ? 32 - __builtin_clz(times) : 0);
    }
    return bands;
}

static void pay_by_price(const struct plan *plan, struct scratch *scratch, struct debt *debt,
                         double part, uint64_t unwritten_bytes)
{
    uint32_t bands = 1; /* free memory is in the lowest */

    debt->terms.part = part;
    debt->terms.device_part = kernel_can_pay(scratch, debt) ? HEADROOM_PART : part;
    debt->terms.depth = floors_yield(plan, debt) ? DEPTH_BELOW_FLOOR : DEPTH_IDLE;
    for (size_t i = 0; debt->size_bytes && i < debt->pool.count; i++)
        bands |=
            bands_of(&debt->pool.vms[i]->take.cache) | bands_of(&debt->pool.vms[i]->take.frames);
    for (; bands && debt->size_bytes; bands &= bands - 1) {
        debt->terms.price = LEAST_PRICE * (1U << __builtin_ctz(bands));
        collect_by_all_means(plan, scratch, debt, unwritten_bytes);
    }
}

static void pay_by_entitlement(const struct plan *plan, struct scratch *scratch, struct debt debt)
{
    debt.terms.depth = DEPTH_USED;
    collect_by_all_means(plan, scratch, &debt, 0);
}

/* With `forced`, the debt must be paid even out of working sets. */
static void pay(const struct plan *plan, struct scratch *scratch, struct debt debt, bool forced)
{
    const struct balance *balance = home_balance(plan, debt.terms.home);

    if (debt.terms.reason == REASON_AHEAD) {
        pay_by_price(plan, scratch, &debt, HEADROOM_PART,
                     balance->headroom_bytes - balance->trend_bytes);
        return;
    }
    pay_by_price(plan, scratch, &debt, RESERVE_PART, 0);
    if (kernel_can_pay(scratch, &debt))
        return;
    if (!forced)
        debt.size_bytes = sub_sat(debt.size_bytes, balance->limit_bytes - balance->capacity_bytes);
    pay_by_price(plan, scratch, &debt, ANY_PART, 0);
    if (forced)
        pay_by_entitlement(plan, scratch, debt);
}

static void pay_within_allowance(const struct plan *plan, struct scratch *scratch,
                                 struct vm_list pool, struct debt *host_debt)
{
    uint64_t allowance_bytes = 0;
    for (size_t i = 0; i < pool.count; i++)
        allowance_bytes += pool.vms[i]->memory.allowance_bytes;

    uint64_t before_bytes = pool_kept_bytes(pool);
    uint64_t owed_bytes = min_u64(sub_sat(before_bytes, allowance_bytes), host_debt->size_bytes);
    pay(plan, scratch, (struct debt){pool, owed_bytes, host_debt->terms}, false);
    host_debt->size_bytes = sub_sat(host_debt->size_bytes, before_bytes - pool_kept_bytes(pool));
}

static struct vm_list list_givers(const struct plan *plan, const struct scratch *scratch,
                                  uint32_t home)
{
    return home ? list_at_home(plan, scratch, home, false)
                : (struct vm_list){scratch->by_pool, plan->vm_count};
}

/* Has the pools that the scope names bring the guests down to `goal_bytes`, from idle memory. */
static void pay_down_to(const struct plan *plan, struct scratch *scratch, uint32_t home,
                        uint64_t goal_bytes, enum reason reason)
{
    struct vm_list all = list_givers(plan, scratch, home);
    struct debt debt = {
        all, sub_sat(pool_kept_bytes(all), goal_bytes), {.reason = reason, .home = home}};

    if (plan->policy.scope == SCOPE_GLOBAL || home)
        pay(plan, scratch, debt, false);
    else if (plan->policy.scope == SCOPE_PER_GROUP)
        for (size_t t = 0; t < scratch->pool_count; t++)
            pay_within_allowance(plan, scratch, scratch->pools[t].members, &debt);
    else
        for (size_t i = 0; i < all.count; i++)
            pay_within_allowance(plan, scratch, (struct vm_list){all.vms + i, 1}, &debt);
}

/* Used memory is taken only to keep the budget, or where the kernel would take it blindly. */
static void enforce_shares(const struct plan *plan, struct scratch *scratch, uint32_t home)
{
    const struct balance *balance = home_balance(plan, home);
    struct vm_list all = list_givers(plan, scratch, home);
    bool futile = host_has(plan, HOST_TURNS_FUTILE);
    uint64_t wronged_bytes = 0;

    for (size_t i = 0; i < all.count; i++) {
        const struct plan_vm *vm = all.vms[i];
        /* Where not even turns pay, equal parts of too little would only make all thrash. */
        bool incurable = futile && vm_need_bytes(vm) > vm->entitled_bytes;
        if (!vm_has(vm, VM_STALLED) || vm->memory.turn.takes_turns || incurable)
            continue;
        wronged_bytes +=
            sub_sat(min_u64(vm_need_bytes(vm), vm->entitled_bytes), vm->facts.resident_bytes);
    }
    /* A shortfall within the error of the estimates may well be cold memory, not used. */
    bool contended = balance->needed_bytes > balance->limit_bytes + balance->limit_bytes / 8 &&
                     host_has(plan, HOST_THRASHING) && (!futile || wronged_bytes);
    if (!contended && !balance->budget_binds)
        return;
    struct debt debt = {
        all,
        sub_sat(pool_kept_bytes(all) + wronged_bytes, balance->limit_bytes),
        {.reason = balance->budget_binds ? REASON_BUDGET : REASON_SHORT, .home = home}};
    pay_by_entitlement(plan, scratch, debt);
}

static void keep_balance(const struct plan *plan, struct scratch *scratch, struct balance *balance,
                         uint32_t home)
{
    /* Start when a quarter of the headroom is gone, and go on until all of it is back. */
    uint64_t goal_bytes = balance->capacity_bytes - balance->headroom_bytes;
    uint64_t slack_bytes = balance->reclaiming ? LEAST_ACTION_BYTES : balance->headroom_bytes / 4;
    uint64_t pressing_bytes = balance->capacity_bytes - balance->margin_bytes;

    balance->reclaiming =
        balance->state != HOST_CALM && balance->resident_bytes > goal_bytes + slack_bytes;
    /* During turns the VMs that wait give what is lacking. */
    if (balance->state == HOST_CALM || plan->turns.switching)
        return;
    if (balance->resident_bytes > pressing_bytes)
        pay_down_to(plan, scratch, home, sub_sat(pressing_bytes, LEAST_ACTION_BYTES),
                    balance->budget_binds ? REASON_BUDGET : REASON_SHORT);
    if (balance->reclaiming)
        pay_down_to(plan, scratch, home, goal_bytes, REASON_AHEAD);
    enforce_shares(plan, scratch, home);
}

/* What a group or a node gives counts for the host too. */
void reclaim_update(struct plan *plan, struct scratch *scratch)
{
    for (size_t t = 0; t < scratch->pool_count; t++) {
        const struct pool *pool = &scratch->pools[t];
        uint64_t used_bytes = pool_kept_bytes(pool->members);
        uint64_t over_bytes = sub_sat(used_bytes, pool->max_bytes);
        for (size_t i = 0; i < pool->members.count; i++)
            pool->members.vms[i]->take.group_room_bytes = sub_sat(pool->max_bytes, used_bytes);
        pay(plan, scratch, (struct debt){pool->members, over_bytes, {.reason = REASON_GROUP_MAX}},
            true);
    }
    for (uint32_t home = 1; home <= MOST_NODES; home++)
        keep_balance(plan, scratch, &plan->nodes[home - 1], home);
    keep_balance(plan, scratch, &plan->balance, 0);
}
