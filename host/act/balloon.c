#include "host/act/balloon.h"

/* A balloon that somebody else moved is left alone until it has been still for this long. */
#define FOREIGN_REST_MS 10000

/* QEMU tells libvirt of a balloon once a second, so a token may still show in `virsh dominfo`. */
#define FIGURE_LAG_MS 1500

/* A DIMM adds to the guest at once, whatever the balloon holds. */
static void resize(struct target *target, const struct domain_facts *before)
{
    struct balloon *balloon = balloon_of(target);
    uint64_t range_bytes = target->vm->facts->balloon_range_bytes;
    uint64_t *sizes[] = {&balloon->size_bytes, &balloon->actual_bytes, &balloon->target_bytes,
                         &balloon->rest_bytes};
    bool was_going_back = balloon->target_bytes && balloon->target_bytes == balloon->size_bytes;

    balloon_drop_intent(target);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        if (*sizes[i])
            *sizes[i] = MAX(sub_sat(*sizes[i] + range_bytes, before->balloon_range_bytes),
                            BALLOON_TOKEN_BYTES);
    /* QEMU may have got the old size when it had the new memory already. */
    if (was_going_back)
        balloon_send(target, balloon->size_bytes);
    balloon_let_go(target, REASON_POLICY);
    balloon->resizes++;
}

static void notice(struct target *target, const struct vm_event *event)
{
    struct balloon *balloon = balloon_of(target);

    if (event->kind == VM_DESCRIBED && event->facts_before &&
        event->facts_before->memory_bytes != target->vm->facts->memory_bytes) {
        resize(target, event->facts_before);
    } else if (event->kind == VM_FOUND) {
        balloon->size_bytes = balloon->actual_bytes = event->guest_bytes;
        if (target_find_entry(target))
            balloon_recover(target, target_find_entry(target));
    } else if (event->kind == VM_READ && event->guest_bytes) {
        balloon_notice(target, event->guest_bytes);
    } else if (event->kind == VM_DRIVER_SEEN && !balloon->driver_seen_at_ms) {
        balloon->driver_seen_at_ms = now_ms();
    } else if (event->kind == VM_REBOOTED) {
        balloon_reboot(target);
    }
}

/* Giving memory back is tried until it works, and no balloon stays that the planner cannot see. */
static void tend(struct target *target)
{
    const struct vm *vm = target->vm;
    struct balloon *balloon = balloon_of(target);

    if (balloon->intent.ticket)
        balloon_follow_intent(target);
    if (!(balloon->target_bytes || balloon->doubt) || !vm_at_ease(vm))
        return;
    if (vm->reading.in_job)
        target_withdraw(target, ACTION_BALLOON);
    if (balloon->unsent)
        balloon_send(target, balloon->target_bytes);
    else if (balloon->intent.ticket)
        return;
    else if (balloon->doubt || balloon->target_bytes == balloon->size_bytes)
        balloon_settle_doubt(target);
    else if (!plan_balloons(target->planned) && !vm_is_changed(vm))
        balloon_let_go(target, REASON_POLICY);
}

static bool give_back(struct target *target, enum reason reason)
{
    const struct balloon *balloon = balloon_of(target);
    balloon_let_go(target, reason);

    /* A guest that somebody else has paused cannot take its memory back yet, but will. */
    bool deflating = balloon->target_bytes && target->vm->reading.state == DOMAIN_RUNS;
    return !balloon->unsent && !deflating && now_ms() >= balloon->foreign_at_ms + FIGURE_LAG_MS;
}

static void show(const struct target *target, struct effects *effects)
{
    const struct balloon *balloon = balloon_of(target);
    bool token_waits = balloon->intent.ticket && !balloon->intent.decision.action.kind;

    effects->owner_bytes = balloon->size_bytes;
    effects->actual_bytes = balloon->actual_bytes;
    effects->resizes = balloon->resizes;
    effects->ballooned = balloon->target_bytes;
    effects->balloon_doubted = balloon->doubt || token_waits;
    effects->balloon_rests = now_ms() <= balloon->foreign_at_ms + FOREIGN_REST_MS;
    if (balloon->target_bytes && balloon->target_bytes != balloon->actual_bytes)
        effects->haste = VM_FOLLOWED;
    else if (balloon->doubt)
        effects->haste = MAX(effects->haste, VM_WATCHED);
}

const struct actuator balloon_actuator = {
    .kinds = 1 << ACTION_BALLOON | 1 << ACTION_DEFLATE,
    .state_size = sizeof(struct balloon),
    .carry_out = balloon_move,
    .notice = notice,
    .tend = tend,
    .give_back = give_back,
    .show = show,
};
