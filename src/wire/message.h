/*
 * What ballastd and ballast-agent say to each other. docs/wire.md has the bytes.
 *
 *   host                        agent
 *   GREET      ------------->
 *              <-------------   HELLO       also unasked: at start, and when RAM is plugged
 *   PACE       ------------->               send one after every HELLO
 *              <-------------   SLICE ... SLICE, ROUND_END, again and again
 *              <-------------   PRESSURE    as often as PACE says, and at once when urgent
 *   MARK       ------------->
 *              <-------------   MARKED
 *   SET_TIME   ------------->
 *
 * The agent samples only while it has a pace, and forgets the pace when the host goes away.
 */
#ifndef BALLAST_WIRE_MESSAGE_H
#define BALLAST_WIRE_MESSAGE_H

#include "src/sample.h"

#include <stdbool.h>
#include <stdint.h>

#define WIRE_PORT_NAME "org.ballast.agent.0"

/* These values are part of the format. Types from WIRE_GREET on go from host to agent. */
enum wire_type {
    WIRE_HELLO = 1,
    WIRE_SLICE = 2,
    WIRE_ROUND_END = 3,
    WIRE_PRESSURE = 4,
    WIRE_MARKED = 5,
    WIRE_GREET = 128, /* no fields: the agent drops a half-sent round and answers with HELLO */
    WIRE_PACE = 129,
    WIRE_MARK = 130,
    WIRE_SET_TIME = 131,
};

#define WIRE_NAME_BYTES 24  /* with the terminator */
#define WIRE_MAX_RANGES 128 /* an agent with more joins the closest ones */

/* Guest-physical addresses. */
struct wire_range {
    uint64_t start;
    uint64_t size_bytes;
};

/*
 * Frame numbers mean something only under the last HELLO: see src/wire/ram.h. Ages stay valid
 * across a HELLO only if `instance` and the ram_map are unchanged.
 */
struct wire_hello {
    uint64_t instance;                   /* random, new with every start of the agent */
    uint32_t page_shift;                 /* 12, 14 or 16 */
    bool sets_time;                      /* SET_TIME will be honoured */
    char agent_version[WIRE_NAME_BYTES]; /* decoded names hold only [A-Za-z0-9._+~-] */
    char sampler[WIRE_NAME_BYTES];       /* page-idle, damon, refs or none */
    uint32_t range_count;
    struct wire_range ranges[WIRE_MAX_RANGES]; /* RAM, ascending and disjoint */
};

/* Within a round, slices ascend and never overlap. */
struct wire_slice {
    uint32_t round;
    const struct sample *sample;
};

/*
 * The first round after a HELLO or a new start of sampling only clears the guest's bits. It has
 * window_ms 0 and no referenced frame; clean cache is FRAME_CLEAN_UNAGED in it, and dirty and
 * anonymous memory FRAME_UNKNOWN. Under the sampler "none" every round is like that.
 */
struct wire_round_end {
    uint32_t round;
    uint32_t window_ms; /* guest-monotonic time that the referenced bits cover */
    uint32_t cpu_ms;    /* what the round cost the agent */
    /* Frames sent as FRAME_UNKNOWN whose use is known in amount only, and that amount. */
    uint64_t unplaced_frames;
    uint64_t unplaced_referenced;
    /* Not sent but counted by the decoder: under ram_map.frame_count if slices were lost. */
    uint64_t frames_received;
};

/* These values are part of the format: add only at the end. Counts run from the guest's boot. */
enum wire_gauge {
    WIRE_UPTIME_MS,
    WIRE_MEM_TOTAL_BYTES,
    WIRE_MEM_FREE_BYTES,
    WIRE_MEM_AVAILABLE_BYTES,
    WIRE_CLEAN_CACHE_BYTES,
    WIRE_ANON_BYTES, /* with shared memory, like FRAME_ANON */
    WIRE_PSI_SOME_US,
    WIRE_PSI_FULL_US,
    WIRE_REFAULT_FILE_PAGES,
    WIRE_REFAULT_ANON_PAGES,
    WIRE_SWAP_IN_PAGES,
    WIRE_SWAP_OUT_PAGES,
    WIRE_OOM_KILLS,
    WIRE_DISK_READ_KIB,
    WIRE_TRIMMED_BYTES,         /* to keep a cache limit; known only if the agent can keep one */
    WIRE_SPARE_BYTES,           /* what the guest can lose before the first of its limits bites */
    WIRE_PROTECTED_CACHE_BYTES, /* clean cache that its cgroups keep from reclaim */
    WIRE_BALLOON_BYTES,         /* by the guest's own count; known only while it has a driver */
    WIRE_DISK_READ_MS,          /* the time that reads took, summed over requests and disks */
    WIRE_GAUGES,
};

/* The values are the guest's claims, and unchecked. */
struct wire_pressure {
    bool urgent;    /* the guest stalls, or its spare memory is low or falling fast */
    uint32_t known; /* bit g is set if value[g] is known; other values are 0 */
    uint64_t value[WIRE_GAUGES];
};

static inline bool wire_pressure_knows(const struct wire_pressure *pressure, enum wire_gauge gauge)
{
    return pressure->known >> gauge & 1;
}

/* Takes effect at once, also in the middle of a round or of a wait. */
struct wire_pace {
    uint32_t interval_ms;  /* least time from the start of one round to the next; 0: no rounds */
    uint32_t cpu_permille; /* of one vCPU, for all its work; taken as 1 to 1000 */
    /*
     * 0 for none. While it is set the agent reads WIRE_SPARE_BYTES every 50 ms, and sends
     * urgent PRESSURE while that is under the mark, or would be within a second at its present
     * fall.
     */
    uint64_t low_water_bytes;
    /* Between PRESSUREs that are not urgent; 0 for a second. Raise it to spare a calm guest. */
    uint64_t pressure_period_ms; /* sent as 32 bits; wider here, so that there is no padding */
    /* 0 for none. While it is set the agent has the guest drop clean cache beyond this much. */
    uint64_t cache_limit_bytes;
};

#define WIRE_MARKER_BYTES 32

/* Asks for wire_marker(seed) in a locked page, where it stays until the next MARK. */
struct wire_mark {
    uint8_t seed[WIRE_MARKER_BYTES];
};

/* The guest may move even a locked page: look soon, and ask again if the marker is not there. */
struct wire_marked {
    uint8_t seed[WIRE_MARKER_BYTES]; /* of the MARK that this answers */
    bool placed;                     /* false if the agent cannot learn the address */
    uint64_t page_address;           /* guest-physical; checked to be RAM of the last HELLO */
    uint32_t offset;                 /* of the marker, which lies wholly within the page */
};

/* The agent steps the guest's clock if that is off by over a second and hello.sets_time. */
struct wire_set_time {
    uint64_t unix_ns;
};

struct wire_message {
    enum wire_type type;
    union {
        struct wire_hello hello;
        struct wire_slice slice;
        struct wire_round_end round_end;
        struct wire_pressure pressure;
        struct wire_marked marked;
        struct wire_pace pace;
        struct wire_mark mark;
        struct wire_set_time set_time;
    };
};

/* The marker differs from its seed, so that copies of the message are not mistaken for it. */
void wire_marker(const uint8_t seed[WIRE_MARKER_BYTES], uint8_t marker[WIRE_MARKER_BYTES]);

#endif
