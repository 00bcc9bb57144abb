/*
 * Knows the size that a VM's owner has set, so that every balloon of Ballast's ends there.
 *
 * libvirt cannot read a target back. It has only the figure that a driver last told QEMU, and that
 * also moves when a driver is unloaded, or a new one starts from nothing. But a driver always comes
 * to rest at QEMU's target. So after a move that is not Ballast's nothing is sent or forgotten
 * until the figure rests: at Ballast's target the balloon is still Ballast's, and anywhere else,
 * with a driver that is there and not stuck, the owner has set a new size.
 */
#include "host/act/balloon.h"
#include "host/util/log.h"

/* After a new target the guest may go on a little towards the old one. */
#define REVERSAL_MS 3000

/* A running guest's driver starts on a new target well within this. */
#define OBEY_MS 3000

/* One that has done nothing for this long is not going to, or is not there. */
#define GIVE_UP_MS 10000

/* One poll may be in flight at a reset, so the second has the old driver's final size. */
#define READINGS_AFTER_RESET 2

static bool is_empty(const struct target *target)
{
    return balloon_of(target)->actual_bytes == target->vm->facts->balloon_range_bytes;
}

static void restart_stillness(struct balloon *balloon)
{
    balloon->still_since_ms = now_ms();
    balloon->driver_seen_at_ms = 0;
}

static void go_astray(struct target *target)
{
    balloon_drop_intent(target);
    balloon_end_step(target);
    if (balloon_of(target)->target_bytes)
        target_withdraw(target, ACTION_BALLOON);
    balloon_of(target)->doubt = DOUBT_ASTRAY;
    restart_stillness(balloon_of(target));
}

static void claim(struct target *target, enum reason reason)
{
    struct balloon *balloon = balloon_of(target);
    balloon->doubt = DOUBT_NONE;
    balloon_let_go(target, balloon->inherited ? REASON_RECOVERY : reason);
    balloon->inherited = false;
}

static void yield_to_owner(struct target *target, uint64_t size_bytes)
{
    struct balloon *balloon = balloon_of(target);
    balloon_drop_intent(target);
    if (balloon->target_bytes) {
        balloon_end_step(target);
        log_say(LOG_NOTICE, target->vm->name,
                "somebody else has set its balloon: their size stands");
        balloon_clear_record(target);
    }
    *balloon = (struct balloon){
        .size_bytes = size_bytes,
        .actual_bytes = balloon->actual_bytes,
        .foreign_at_ms = now_ms(),
        .resizes = balloon->resizes + 1,
    };
    vm_urge(target->vm);
}

void balloon_reboot(struct target *target)
{
    struct balloon *balloon = balloon_of(target);
    balloon_drop_intent(target);
    if (balloon->doubt == DOUBT_STALE || !balloon->target_bytes)
        return;
    balloon->stale_reading_count = READINGS_AFTER_RESET;
    claim(target, REASON_REBOOT);
    balloon_send_token(target);
}

/* A record without the label's hints cannot tell where Ballast's balloon may have stopped. */
void balloon_recover(struct target *target, const struct state_vm *record)
{
    struct balloon *balloon = balloon_of(target);
    uint64_t range_bytes = target->vm->facts->balloon_range_bytes;
    uint64_t old_range_bytes =
        record->balloon_from_bytes ? record->balloon_range_bytes : range_bytes;
    uint64_t as_then_bytes = sub_sat(balloon->actual_bytes + old_range_bytes, range_bytes);

    if (!record->balloon_found_bytes)
        return;
    if (!record->balloon_from_bytes && as_then_bytes < record->balloon_target_bytes) {
        balloon_clear_record(target);
        return;
    }
    balloon->size_bytes = CLAMP(sub_sat(record->balloon_found_bytes + range_bytes, old_range_bytes),
                                2 * BALLOON_TOKEN_BYTES, range_bytes);
    balloon->target_bytes =
        CLAMP(sub_sat(record->balloon_target_bytes + range_bytes, old_range_bytes),
              BALLOON_TOKEN_BYTES, balloon->size_bytes - BALLOON_TOKEN_BYTES);
    balloon->inherited = true;

    bool on_the_way = as_then_bytes >= record->balloon_target_bytes &&
                      as_then_bytes <= record->balloon_found_bytes;
    if (as_then_bytes == record->balloon_target_bytes ||
        as_then_bytes == record->balloon_from_bytes ||
        (on_the_way && (!record->balloon_from_bytes || target->vm->facts->autodeflate))) {
        claim(target, REASON_RECOVERY);
    } else {
        go_astray(target);
    }
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return a > b ? a - b : b - a;
}

static void arrive(struct target *target)
{
    struct balloon *balloon = balloon_of(target);

    balloon_end_step(target);
    balloon->reverses = false;
    if (balloon->doubt == DOUBT_TRYING) {
        uint64_t rest_bytes = balloon->rest_bytes;
        yield_to_owner(target, rest_bytes);
        balloon_send(target, rest_bytes);
    } else if (balloon->doubt == DOUBT_STALE) {
        balloon->doubt = DOUBT_NONE;
        balloon_send(target, balloon->size_bytes);
    } else if (balloon->target_bytes == balloon->size_bytes) {
        balloon->target_bytes = 0;
        balloon->doubt = DOUBT_NONE;
    } else if (balloon->doubt) {
        claim(target, REASON_NEW_DRIVER);
    }
}

/* Takes a move that the old driver made before a reset as the new baseline, not as a `setmem`. */
static void absorb_stale_move(struct target *target, uint64_t actual_bytes)
{
    struct balloon *balloon = balloon_of(target);

    if (!balloon->stale_reading_count)
        return;
    balloon->stale_reading_count--;
    if (actual_bytes == balloon->actual_bytes || actual_bytes == balloon->target_bytes)
        return;
    balloon->actual_bytes = actual_bytes;
    /* Recovery after a crash compares the size with the one that was recorded with the token. */
    if (balloon->intent.ticket || balloon->doubt == DOUBT_STALE)
        balloon_send_token(target);
}

void balloon_notice(struct target *target, uint64_t actual_bytes)
{
    absorb_stale_move(target, actual_bytes);

    struct balloon *balloon = balloon_of(target);
    uint64_t before_bytes = balloon->actual_bytes;
    uint64_t target_bytes = balloon->target_bytes;
    bool moved = actual_bytes != before_bytes;
    bool approaches = distance(before_bytes, actual_bytes) + distance(actual_bytes, target_bytes) ==
                      distance(before_bytes, target_bytes);
    bool reversing =
        balloon->reverses && (balloon->unsent || now_ms() - balloon->set_at_ms < REVERSAL_MS);

    balloon->actual_bytes = actual_bytes;
    balloon->read_at_ms = now_ms();
    if (moved)
        balloon->moved_at_ms = now_ms();
    if (moved || target->vm->reading.state != DOMAIN_RUNS)
        restart_stillness(balloon);

    if (actual_bytes == target_bytes && !balloon->unsent) {
        arrive(target);
        if (moved)
            vm_urge(target->vm);
    } else if (balloon->doubt == DOUBT_ASTRAY) {
        /* A new driver is filling it again, and the guest may have come to need that memory. */
        if (target_bytes && !balloon->inherited && actual_bytes < before_bytes &&
            actual_bytes > target_bytes)
            claim(target, REASON_NEW_DRIVER);
    } else if (!moved || (target_bytes && (approaches || reversing))) {
        return;
    } else if (target_bytes && target->vm->facts->autodeflate && actual_bytes > before_bytes &&
               actual_bytes <= balloon->size_bytes) {
        claim(target, REASON_GUEST_LOW);
    } else {
        go_astray(target);
    }
}

/* An empty balloon may only mean that the driver has gone, and the next will fill it again. */
static bool may_lack_driver(const struct target *target, uint64_t still_ms)
{
    const struct balloon *balloon = balloon_of(target);
    bool would_be_told = target->planned->facts.guest.from_agent;
    bool has_obeyed =
        balloon->driver_seen_at_ms && balloon->read_at_ms >= balloon->driver_seen_at_ms + OBEY_MS;

    return is_empty(target) && !has_obeyed && !balloon->inherited &&
           (still_ms < GIVE_UP_MS || (would_be_told && !balloon->target_bytes));
}

static void settle_astray(struct target *target, uint64_t still_ms)
{
    struct balloon *balloon = balloon_of(target);
    bool below_target = balloon->actual_bytes < balloon->target_bytes;

    /* QEMU has the owner's size, so there is nothing left to undo. */
    if (balloon->target_bytes == balloon->size_bytes)
        balloon->target_bytes = 0;
    if (balloon->target_bytes && balloon->actual_bytes == balloon->size_bytes && is_empty(target)) {
        claim(target, REASON_NEW_DRIVER);
    } else if (still_ms < OBEY_MS || may_lack_driver(target, still_ms)) {
        return;
    } else if (balloon->target_bytes && !below_target &&
               (balloon->inherited || (is_empty(target) && !balloon->driver_seen_at_ms))) {
        balloon->doubt = DOUBT_TRYING;
        balloon->rest_bytes = balloon->actual_bytes;
        balloon_send(target, balloon->rest_bytes - BALLOON_TOKEN_BYTES);
        restart_stillness(balloon);
    } else {
        yield_to_owner(target, balloon->actual_bytes);
    }
}

/* Nothing can be learnt from a guest that somebody else keeps paused, and the daemon must end. */
static void settle_in_haste(struct target *target)
{
    struct balloon *balloon = balloon_of(target);
    if (balloon->doubt == DOUBT_ASTRAY && !is_empty(target) &&
        (!balloon->inherited || balloon->actual_bytes < balloon->target_bytes))
        yield_to_owner(target, balloon->actual_bytes);
    else
        claim(target, REASON_EXIT);
}

/* Also watches a guest on its way back to its size. One that set out has a working driver. */
void balloon_settle_doubt(struct target *target)
{
    struct balloon *balloon = balloon_of(target);
    uint64_t still_ms =
        sub_sat(balloon->read_at_ms, MAX(balloon->still_since_ms, balloon->set_at_ms));
    bool stopping = target->vm->host->stopping;

    if (target->vm->reading.state != DOMAIN_RUNS) {
        if (stopping && balloon->doubt && !pause_is_on(target))
            settle_in_haste(target);
    } else if (balloon->doubt == DOUBT_ASTRAY) {
        settle_astray(target, still_ms);
    } else if (still_ms < OBEY_MS) {
        return;
    } else if (balloon->doubt == DOUBT_TRYING) {
        claim(target, REASON_STUCK);
    } else if (balloon->moved_at_ms > balloon->set_at_ms) {
        go_astray(target);
    } else if (balloon->doubt == DOUBT_STALE) {
        if (!stopping)
            return;
        balloon->doubt = DOUBT_NONE;
        balloon_send(target, balloon->size_bytes);
    } else if (!balloon->had_token) {
        balloon_send_token(target);
    } else {
        balloon->target_bytes = 0;
    }
}
