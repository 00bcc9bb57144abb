/*
 * What no round may do to a VM, whatever the guest has claimed. These are stated apart from the
 * steps that keep them, from the policy and the host's own facts alone.
 */
#include "src/plan/steps.h"

const char *plan_broken_rule(const struct plan *plan, const struct plan_vm *vm)
{
    const struct vm_policy *policy = &vm->policy;
    const struct vm_facts *facts = &vm->facts;
    const struct action *action = &vm->action;
    uint64_t min_bytes = min_u64(amount_bytes(policy->min, facts->size_bytes), facts->size_bytes);
    bool runs = facts->run == VM_RUNNING;
    bool balloons = action->kind == ACTION_BALLOON;
    bool caps = action->kind == ACTION_CAP;
    bool pages = action->kind == ACTION_PAGE_OUT || action->kind == ACTION_EVICT;
    bool pauses = action->kind == ACTION_SUSPEND;
    bool floor_yields =
        plan->policy.soft_floors && action->idle_ms && host_has(plan, HOST_FLOORS_UNMET);
    const struct {
        bool broken;
        const char *what;
    } rules[] = {
        {action->kind && !action->reason, "got an action without a reason"},
        {action->kind && !runs && facts->run != VM_SUSPENDED, "was acted on in another's hands"},
        {(balloons || caps || pages || pauses) && (!policy->manage || facts->held || facts->pinned),
         "was to be left alone"},
        {balloons && (!policy->balloon || !facts->can_balloon || !runs), "must not be ballooned"},
        {balloons && action->target_bytes < min_bytes, "was ballooned below its min"},
        {action->target_bytes > facts->size_bytes, "was grown past its size"},
        {caps && (!policy->cap_cache || !runs), "must not be capped"},
        {pages && (!policy->swap || !facts->can_page), "must not be paged out"},
        {pages && runs && !floor_yields && vm_mapped_bytes(vm) < min_bytes + action->size_bytes,
         "was paged out below its min"},
        {pages && runs && vm->memory.balloon.phase != BALLOON_EMPTY && vm->demand.distress,
         "was paged out when its balloon had to go"},
        {pauses && (!policy->suspend || !plan->facts.can_suspend || !runs), "must not be paused"},
        {action->kind == ACTION_RESUME && runs, "was resumed without a pause"},
    };
    for (size_t i = 0; i < COUNT_OF(rules); i++)
        if (rules[i].broken)
            return rules[i].what;
    return NULL;
}
