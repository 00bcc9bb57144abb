/*
 * What the host itself sees of a VM's use of memory, and which frame table is gone by.
 *
 * The host's rounds feed a table of their own, by QEMU address. It knows no kinds: to it, all that
 * is backed is anonymous. Where an agent samples too, its table is the better one, and the host's
 * bits are merged into each of its slices.
 */
#ifndef BALLAST_VM_SIGHT_H
#define BALLAST_VM_SIGHT_H

#include "host/kernel/page_use.h"
#include "src/clock/frames.h"
#include "src/clock/stall.h"

struct vm;

/* How the host samples, for all VMs. The daemon fills it in. */
struct host_sampling {
    struct use_round round; /* the last that worked */
    char *trouble;          /* NULL, or why it cannot */
    bool probes;            /* its kernel has no sampler, so small page-outs stand in */
    uint64_t valid_ms;      /* for how long a round's ages hold */
    double cpu;             /* the share of one CPU that it takes */
};

/* Times are on the VM's ran_ms clock. */
struct sight {
    struct ram_map ram;   /* QEMU's addresses, with ADDRESS_IN_QEMU; empty until its RAM is found */
    struct frames *table; /* NULL before the first round */
    uint32_t generation;  /* changes with the table */
    uint64_t rounds;
    uint64_t round_at_ms;
    uint64_t doubted_until_ms; /* its ages have proved false */
    struct stall stall;
};

/* A frame table, and the addresses of its frames as the pager takes them. */
struct frame_view {
    struct frames *table; /* NULL if there is none */
    const struct ram_map *ram;
    uint32_t generation; /* differs between any two tables of a VM */
    uint64_t rounds;
    bool from_host;
    bool aged; /* it has had a round lately */
};

struct frame_view vm_frames(const struct vm *vm);

/* Whether the host's own ages for it are fresh and believed. */
bool sight_is_clear(const struct vm *vm);

/* Whether it has no agent, and the host has had too few rounds to judge it. */
bool sight_is_awaited(const struct vm *vm);

/* From the pager: QEMU's ranges of guest RAM, and struct address_extent. Both may be NULL. */
void sight_place(const struct vm *vm, const GArray *blocks, GArray *extents);

/* Reads what the host's last round found, on the VM's own lane. */
void sight_follow_round(const struct vm *vm);

/* Says that frames have been paged out, as idle ones or whatever their age. */
void sight_note_page_out(const struct vm *vm, uint64_t frames, bool as_idle);

/* A new array of the numbers of the blocks whose huge page hides what is cold in it. */
GArray *sight_list_hiding_blocks(const struct vm *vm);

/* Drops the table and all bits, and keeps the place. */
void sight_forget(struct vm *vm);

#endif
