/*
 * The balloon's state, for its three files. Each calls only those after it:
 *
 *   balloon.c        the actuator
 *   balloon_owner.c  moves that are not Ballast's, and the size that the owner has set
 *   balloon_send.c   Ballast's own moves, and their record
 */
#ifndef BALLAST_ACT_BALLOON_H
#define BALLAST_ACT_BALLOON_H

#include "host/act/actuator.h"

/* A token is a balloon that is too small to matter to the guest. */
#define BALLOON_TOKEN_BYTES MIB

/* Why the figure that libvirt gives for a balloon cannot be gone by just now. */
enum balloon_doubt {
    DOUBT_NONE,
    DOUBT_STALE,  /* it may be an earlier driver's: a token makes the new one tell its size */
    DOUBT_ASTRAY, /* it has moved, and not by Ballast: wait and see where it comes to rest */
    DOUBT_TRYING, /* it rests short of Ballast's target: a token shows whether it is stuck */
};

/* A target short of the owner's size, which waits to be on record. */
struct balloon_intent {
    uint64_t ticket; /* 0 if there is none */
    uint64_t target_bytes;
    uint64_t made_at_ms;
    struct decision decision; /* of no kind for a token */
    struct state_vm before;   /* the entry */
};

/* Sizes are the guest's as QEMU counts them for a balloon, which is without virtio-mem. */
struct balloon {
    uint64_t size_bytes;   /* its owner's: as found, or as an administrator has set it since */
    uint64_t actual_bytes; /* as last read */
    uint64_t target_bytes; /* Ballast's, until the guest is back at its size; else 0 */
    uint64_t set_at_ms;
    uint64_t moved_at_ms;
    uint64_t foreign_at_ms; /* when somebody else last moved it */
    uint32_t resizes;
    bool unsent;          /* the target has yet to reach QEMU */
    bool reverses;        /* it was set while the guest was on its way to another */
    bool had_token;       /* on this way back to its size */
    struct decision step; /* the inflation under way, if any */
    struct balloon_intent intent;

    enum balloon_doubt doubt;
    bool inherited;          /* the target is an earlier daemon's */
    uint64_t rest_bytes;     /* where it had come to rest, while it is tried */
    uint64_t still_since_ms; /* of a guest that runs */
    uint64_t read_at_ms;
    uint32_t stale_reading_count; /* further readings that may show a move from before a reset */
    uint64_t driver_seen_at_ms;   /* the first sign of a driver since it has been still; else 0 */
};

static inline struct balloon *balloon_of(const struct target *target)
{
    return target_state(target, &balloon_actuator);
}

/* balloon_owner.c */
void balloon_recover(struct target *target, const struct state_vm *record);
void balloon_notice(struct target *target, uint64_t actual_bytes);
void balloon_reboot(struct target *target);
void balloon_settle_doubt(struct target *target);

/* balloon_send.c */
void balloon_move(struct target *target, const struct decision *decision);
void balloon_let_go(struct target *target, enum reason reason);
void balloon_send(struct target *target, uint64_t target_bytes);
void balloon_send_token(struct target *target);
void balloon_follow_intent(struct target *target);
void balloon_drop_intent(struct target *target);
void balloon_clear_record(struct target *target);

/* Reports the inflation that was under way, and returns what the host got from it. */
uint64_t balloon_end_step(struct target *target);

#endif
