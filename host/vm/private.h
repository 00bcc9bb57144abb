/* For this folder alone. */
#ifndef BALLAST_VM_PRIVATE_H
#define BALLAST_VM_PRIVATE_H

#include "host/libvirt/channel.h"
#include "host/vm/allowance.h"
#include "host/vm/jobs.h"
#include "src/clock/trust.h"

struct agent_link {
    struct channel *channel;
    unsigned connection; /* the VM's, when the channel was opened */
    struct wire_decoder *decoder;
    struct agent_orders orders; /* the latest */

    /* These outlast the channel and reboots, so their times are the host's. */
    uint64_t open_after_ms;
    uint64_t sent_at_ms;
    bool redialled;    /* its channel has been opened anew because nothing came through */
    bool time_pending; /* SET_TIME is to be sent as soon as the agent is connected */
    uint32_t offences;
    uint64_t doubted_at_bytes; /* the VM's size when it last claimed more */
    struct allowance allowance;

    /* From here on, times are on the VM's ran_ms clock, which stands still while the VM does. */
    uint64_t charged_bytes; /* of the decoder's work */
    uint32_t unread;        /* messages sent, of which no answer proves that they were read */
    uint32_t unanswered;    /* greetings */
    uint64_t greeted_at_ms;

    uint64_t instance;     /* from its HELLO */
    struct wire_pace pace; /* as last sent */
    uint64_t round_cpu_us; /* QEMU's, at the end of the last round */

    struct wire_mark mark; /* the last question */
    uint32_t mark_proves;  /* how many messages its answer shows to be read; 0 once answered */
    bool mark_is_for_paging;
    uint32_t marks_asked; /* for paging */
    uint64_t marks_began_ms;
    uint64_t mark_at_ms;
};

struct sight_link {
    struct use_block *blocks;    /* as of the host's last round */
    struct merged_block *merged; /* NULL unless an agent samples too */
    GArray *extents;             /* struct address_extent; may be NULL */
    uint64_t round;              /* the host's number for it */
    uint64_t round_faults;       /* QEMU's major faults, as of that round */
    uint64_t *used_in_stall;     /* a bit a frame; NULL unless it stalls */

    struct trust trust;
    uint64_t forced_at_ms; /* when frames were last taken whatever their age */
    uint32_t checked_generation;
    uint64_t checked_refaults;
    uint32_t doubts; /* in a row */
};

struct vm_private {
    struct vm vm;
    void *owner;
    struct lane lanes[VM_LANES];
    struct domain *domain;       /* the libvirt lane's */
    _Atomic unsigned connection; /* counts the dead ones that the lane has dropped */
    bool rewired;                /* its XML must be read again */
    bool changed;                /* its state must */
    enum vm_haste haste;
    uint64_t polled_at_ms;
    uint64_t poll_phase_ms;
    uint32_t hand_generation;
    struct agent_link link;
    struct sight_link sight;
};

static inline struct vm *vm_of_job(struct job *job)
{
    return &((struct vm_job *)job)->vm->own->vm;
}

/*
 * If a guest does not read, QEMU's socket stays writable for only some 70 messages. After those,
 * libvirtd stops serving the VM's whole connection. So sending ends well before.
 */
#define AGENT_MOST_UNREAD 32

/* agent_messages.c understands what goes through the channel. */
void agent_greet(struct vm *vm);
void agent_receive(struct vm *vm, const struct wire_message *message);
void agent_direct(struct vm *vm);
void agent_forget(struct vm *vm); /* all that it has said */

/* merge.c: the second returns the sample to apply, which holds until the next call. */
void merge_take_round(struct vm *vm, bool incomplete);
const struct sample *merge_slice(struct vm *vm, const struct sample *sample);

/* vm.c */
bool vm_hangs(const struct vm *vm);
void vm_take_facts(struct vm *vm, struct domain_facts *facts); /* takes over the reference */
void vm_retire(struct vm *vm, const char *successor);

#endif
