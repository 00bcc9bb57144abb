#include "host/act/actuator.h"

/* The label comes first: on a VM's arrival it fills in the entry from which the others recover. */
static const struct actuator *const actuators[] = {
    &label_actuator, &paging_actuator, &pause_actuator, &balloon_actuator, &cap_actuator,
    &stats_actuator, &marks_actuator,  &split_actuator, &probe_actuator,   &trail_actuator,
};

struct target *act_new(const struct vm *vm, struct record *record, const struct plan *plan,
                       struct plan_vm *planned)
{
    struct target *target =
        g_malloc(sizeof(*target) + COUNT_OF(actuators) * sizeof(target->slots[0]));

    *target = (struct target){.vm = vm, .record = record, .plan = plan, .planned = planned};
    for (size_t i = 0; i < COUNT_OF(actuators); i++)
        target->slots[i] = (struct target_slot){actuators[i], g_malloc0(actuators[i]->state_size)};
    return target;
}

void act_free(struct target *target)
{
    for (size_t i = 0; i < COUNT_OF(actuators); i++) {
        if (actuators[i]->clear)
            actuators[i]->clear(target->slots[i].state);
        g_free(target->slots[i].state);
    }
    g_free(target);
}

void act_carry_out(struct target *target, const struct decision *decision)
{
    for (size_t i = 0; i < COUNT_OF(actuators); i++)
        if (actuators[i]->kinds >> decision->action.kind & 1)
            actuators[i]->carry_out(target, decision);
}

void act_notice(struct target *target, const struct vm_event *event)
{
    for (size_t i = 0; i < COUNT_OF(actuators); i++)
        if (actuators[i]->notice)
            actuators[i]->notice(target, event);
}

/* The label comes last, since it is written only when the others leave the lane idle. */
void act_tend(struct target *target)
{
    for (size_t i = 1; i <= COUNT_OF(actuators) && target->vm->attached; i++)
        if (actuators[i % COUNT_OF(actuators)]->tend)
            actuators[i % COUNT_OF(actuators)]->tend(target);
}

bool act_give_back(struct target *target, enum reason reason)
{
    bool done = target->vm->attached;
    for (size_t i = 0; i < COUNT_OF(actuators) && target->vm->attached; i++)
        if (actuators[i]->give_back)
            done &= actuators[i]->give_back(target, reason);
    return done;
}

struct effects act_effects(const struct target *target)
{
    struct effects effects = {.held = target_is_held(target), .protection = target->protection};
    for (size_t i = 0; i < COUNT_OF(actuators) && target->vm->attached; i++)
        if (actuators[i]->show)
            actuators[i]->show(target, &effects);
    return effects;
}

struct state_vm *act_entry(struct target *target)
{
    return target_entry(target);
}

void act_end_pause(struct target *target, enum reason reason)
{
    pause_end(target, reason);
}

void act_allow_pause(struct target *target)
{
    pause_allow(target);
}
