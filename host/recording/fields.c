#include "host/recording/fields.h"

#include "host/util/words.h"

/* These are switches so that the compiler points out a value that has no name. */
#define NAMED(value)                                                                               \
    case value:                                                                                    \
        return #value

static const char *scope_name(unsigned value)
{
    switch ((enum scope)value) {
        NAMED(SCOPE_GLOBAL);
        NAMED(SCOPE_PER_VM);
        NAMED(SCOPE_PER_GROUP);
    }
    return NULL;
}

static const char *run_name(unsigned value)
{
    switch ((enum vm_run)value) {
        NAMED(VM_RUNNING);
        NAMED(VM_SUSPENDED);
        NAMED(VM_PAUSED);
        NAMED(VM_BUSY);
    }
    return NULL;
}

static const char *phase_name(unsigned value)
{
    switch ((enum balloon_phase)value) {
        NAMED(BALLOON_EMPTY);
        NAMED(BALLOON_INFLATING);
        NAMED(BALLOON_SETTLED);
    }
    return NULL;
}

static const char *action_name(unsigned value)
{
    switch ((enum action_kind)value) {
        NAMED(ACTION_NONE);
        NAMED(ACTION_BALLOON);
        NAMED(ACTION_DEFLATE);
        NAMED(ACTION_CAP);
        NAMED(ACTION_UNCAP);
        NAMED(ACTION_PAGE_OUT);
        NAMED(ACTION_EVICT);
        NAMED(ACTION_PAGE_IN);
        NAMED(ACTION_SUSPEND);
        NAMED(ACTION_RESUME);
    case ACTION_KINDS:
        break;
    }
    return NULL;
}

static const char *host_condition_name(unsigned value)
{
    switch ((enum host_condition)value) {
        NAMED(HOST_FLOORS_UNMET);
        NAMED(HOST_THRASHING);
        NAMED(HOST_SWAP_FULL);
        NAMED(HOST_TURNS_FUTILE);
    case HOST_CONDITIONS:
        break;
    }
    return NULL;
}

static const char *vm_condition_name(unsigned value)
{
    switch ((enum vm_condition)value) {
        NAMED(VM_STALLED);
        NAMED(VM_TOO_BIG);
        NAMED(VM_THRASHES_ITSELF);
        NAMED(VM_STREAMS);
        NAMED(VM_BALLOON_USELESS);
        NAMED(VM_CLAIM_DOUBTED);
        NAMED(VM_AT_OWN_LIMIT);
    case VM_CONDITIONS:
        break;
    }
    return NULL;
}

static const char *reason_name(unsigned value)
{
    return value < REASONS ? words_reason_name(value) : NULL;
}

static const char *state_name(unsigned value)
{
    return value < HOST_STATES ? words_host_state(value) : NULL;
}

/* clang-format off */
#define MEMBER(path) (((union record_subject *)NULL)->path)
#define TYPE_OF(path) _Generic(MEMBER(path), \
    bool: RECORD_FLAG, double: RECORD_REAL, int32_t: RECORD_SIGNED, int64_t: RECORD_SIGNED, \
    uint32_t: RECORD_UNSIGNED, uint64_t: RECORD_UNSIGNED)
#define FIELD(path, type, role, names) \
    {#path, offsetof(union record_subject, path), sizeof(MEMBER(path)), type, role, names}

#define GIVEN(path)               FIELD(path, TYPE_OF(path), RECORD_GIVEN, NULL)
#define STATE(path)               FIELD(path, TYPE_OF(path), RECORD_STATE, NULL)
#define FINDING(path)             FIELD(path, TYPE_OF(path), RECORD_FINDING, NULL)
#define MEASURE(path)             FIELD(path, TYPE_OF(path), RECORD_MEASURE, NULL)
#define DECISION(path)            FIELD(path, TYPE_OF(path), RECORD_DECISION, NULL)
#define CHOICE(path, role, names) FIELD(path, RECORD_CHOICE, RECORD_##role, names)
#define BITS(path, role, names)   FIELD(path, RECORD_BITS, RECORD_##role, names)

/* NOLINTBEGIN(bugprone-macro-parentheses): these are member names */
#define AMOUNT(path) GIVEN(path.bytes), GIVEN(path.share)
#define RATE(path)   STATE(path.primed), STATE(path.last), STATE(path.rise), STATE(path.per_s)
#define AGE(i)       GIVEN(vm.facts.use.ages[i].idle_ms), GIVEN(vm.facts.use.ages[i].clean_bytes), \
                     GIVEN(vm.facts.use.ages[i].dirty_bytes), \
                     GIVEN(vm.facts.use.ages[i].clean_reuse_per_s), \
                     GIVEN(vm.facts.use.ages[i].dirty_reuse_per_s)
#define NODE(i)      GIVEN(host.facts.nodes[i].total_bytes), GIVEN(host.facts.nodes[i].available_bytes), \
                     STATE(host.nodes[i].reclaiming), STATE(host.nodes[i].shortage_ms)
/* NOLINTEND(bugprone-macro-parentheses) */

static const struct record_field host_fields[] = {
    AMOUNT(host.policy.reserve), AMOUNT(host.policy.budget),
    CHOICE(host.policy.scope, GIVEN, scope_name), GIVEN(host.policy.idle_tax),
    GIVEN(host.policy.window_ms), GIVEN(host.policy.soft_floors), GIVEN(host.policy.write_limit_bytes),

    GIVEN(host.facts.total_bytes), GIVEN(host.facts.available_bytes),
    GIVEN(host.facts.swap_free_bytes), GIVEN(host.facts.stall_us),
    GIVEN(host.facts.move_ns_per_mib), GIVEN(host.facts.write_ns_per_mib),
    GIVEN(host.facts.can_suspend), GIVEN(host.facts.no_swap),
    GIVEN(host.facts.swap_in_ram), GIVEN(host.facts.written_bytes),
    GIVEN(host.facts.merge_saved_bytes), GIVEN(host.facts.awaits_relief),
    NODE(0), NODE(1), NODE(2), NODE(3), NODE(4), NODE(5), NODE(6), NODE(7), NODE(8), NODE(9),
    NODE(10), NODE(11), NODE(12), NODE(13), NODE(14), NODE(15), NODE(16), NODE(17), NODE(18),
    NODE(19), NODE(20), NODE(21), NODE(22), NODE(23), NODE(24), NODE(25), NODE(26), NODE(27),
    NODE(28), NODE(29), NODE(30), NODE(31),

    CHOICE(host.balance.state, FINDING, state_name), FINDING(host.balance.reserve_bytes),
    FINDING(host.balance.capacity_bytes), FINDING(host.balance.limit_bytes),
    FINDING(host.balance.resident_bytes), FINDING(host.balance.needed_bytes),
    FINDING(host.balance.floors_bytes), FINDING(host.balance.headroom_bytes),
    FINDING(host.balance.margin_bytes), FINDING(host.balance.budget_binds),
    FINDING(host.balance.trend_bytes),
    FINDING(host.balance.stall), BITS(host.conditions, FINDING, host_condition_name),

#include "host/recording/host_state.inc"
};

static const struct record_field group_fields[] = {
    GIVEN(group.policy.shares), AMOUNT(group.policy.max), AMOUNT(group.policy.min),
};

static const struct record_field vm_fields[] = {
    AMOUNT(vm.policy.min), GIVEN(vm.policy.shares), GIVEN(vm.policy.max_pause_ms),
    GIVEN(vm.policy.slowdown),
    GIVEN(vm.policy.manage), GIVEN(vm.policy.balloon), GIVEN(vm.policy.cap_cache),
    GIVEN(vm.policy.swap), GIVEN(vm.policy.suspend), GIVEN(vm.group), GIVEN(spared),

    CHOICE(vm.facts.run, GIVEN, run_name), GIVEN(vm.facts.held), GIVEN(vm.facts.paging),
    GIVEN(vm.facts.can_balloon), GIVEN(vm.facts.can_page), GIVEN(vm.facts.can_aim),
    GIVEN(vm.facts.reports_free), GIVEN(vm.facts.autodeflate), GIVEN(vm.facts.vcpus),
    GIVEN(vm.facts.unballooned_bytes), GIVEN(vm.facts.limit_bytes), GIVEN(vm.facts.unswappable),
    GIVEN(vm.facts.pinned), GIVEN(vm.facts.epoch), GIVEN(vm.facts.size_bytes),
    GIVEN(vm.facts.guest_bytes), GIVEN(vm.facts.resident_bytes), GIVEN(vm.facts.swapped_bytes),
    GIVEN(vm.facts.swap_in_bytes), GIVEN(vm.facts.stall_us), GIVEN(vm.facts.evicted_bytes),
    GIVEN(vm.facts.fault_cpu_us), GIVEN(vm.facts.cpu_us), GIVEN(vm.facts.pause_waits),
    GIVEN(vm.facts.compressed_bytes), GIVEN(vm.facts.pool_bytes), GIVEN(vm.facts.packing),
    GIVEN(vm.facts.unpacked_bytes), GIVEN(vm.facts.merged_bytes), GIVEN(vm.facts.merge_saved_bytes),
    GIVEN(vm.facts.home), GIVEN(vm.facts.bound),

    GIVEN(vm.facts.guest.known), GIVEN(vm.facts.guest.from_agent), GIVEN(vm.facts.guest.can_cap),
    GIVEN(vm.facts.guest.age_ms), GIVEN(vm.facts.guest.free_bytes),
    GIVEN(vm.facts.guest.available_bytes), GIVEN(vm.facts.guest.cache_bytes),
    GIVEN(vm.facts.guest.anon_bytes), GIVEN(vm.facts.guest.read_bytes),
    GIVEN(vm.facts.guest.refault_bytes), GIVEN(vm.facts.guest.swap_in_bytes),
    GIVEN(vm.facts.guest.stall_us), GIVEN(vm.facts.guest.oom_kills),
    GIVEN(vm.facts.guest.swap_out_bytes), GIVEN(vm.facts.guest.disputed),
    GIVEN(vm.facts.guest.windows),
    GIVEN(vm.facts.guest.total_bytes), GIVEN(vm.facts.guest.withheld_bytes),
    GIVEN(vm.facts.guest.protected_bytes), GIVEN(vm.facts.guest.read_wait_us),

    GIVEN(vm.facts.use.known), GIVEN(vm.facts.use.watched_ms), GIVEN(vm.facts.use.fixed_bytes),
    GIVEN(vm.facts.use.kindless), GIVEN(vm.facts.use.hidden_bytes), GIVEN(vm.facts.use.awaited),
    GIVEN(vm.facts.use.settled),
    GIVEN(vm.facts.use.age_count), AGE(0), AGE(1), AGE(2), AGE(3), AGE(4), AGE(5), AGE(6), AGE(7),
    AGE(8), AGE(9), AGE(10), AGE(11), AGE(12), AGE(13), AGE(14), AGE(15),

    CHOICE(vm.action.kind, DECISION, action_name), CHOICE(vm.action.reason, DECISION, reason_name),
    DECISION(vm.action.size_bytes), DECISION(vm.action.target_bytes), DECISION(vm.action.idle_ms),
    DECISION(vm.action.take_droppable), DECISION(vm.action.compress),

    FINDING(vm.demand.working_set_bytes), FINDING(vm.demand.stall), FINDING(vm.entitled_bytes),
    FINDING(vm.low_water_bytes), FINDING(vm.cache_limit_bytes),
    BITS(vm.conditions, FINDING, vm_condition_name),

    MEASURE(vm.slowdown.lost_us[SLOWDOWN_FAULTS]), MEASURE(vm.slowdown.lost_us[SLOWDOWN_REREADS]),
    MEASURE(vm.slowdown.lost_us[SLOWDOWN_PAUSES]), STATE(vm.slowdown.shares[SLOWDOWN_FAULTS]),
    STATE(vm.slowdown.shares[SLOWDOWN_REREADS]), STATE(vm.slowdown.shares[SLOWDOWN_PAUSES]),

#include "host/recording/vm_state.inc"
};
/* clang-format on */

const struct record_table record_tables[RECORD_KINDS] = {
    [RECORD_HOST] = {"host", host_fields, COUNT_OF(host_fields)},
    [RECORD_GROUP] = {"group", group_fields, COUNT_OF(group_fields)},
    [RECORD_VM] = {"vm", vm_fields, COUNT_OF(vm_fields)},
};

const char *const record_type_names[RECORD_TYPES] = {
    [RECORD_UNSIGNED] = "unsigned", [RECORD_SIGNED] = "signed", [RECORD_FLAG] = "flag",
    [RECORD_REAL] = "real",         [RECORD_CHOICE] = "choice", [RECORD_BITS] = "bits",
};
