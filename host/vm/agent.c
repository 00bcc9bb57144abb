/* The channel to an agent, and the limits on what comes through it. */
#include "host/util/quantity.h"
#include "host/vm/private.h"

/* An agent says HELLO when it starts, so greetings only make up for a lost one. */
#define GREET_MS       5000
#define MOST_GREETINGS 6

/* An agent answers a greeting well within this. */
#define ANSWER_MS 3000

#define REOPEN_MS 2000

/* The rest after a first offence, how often that doubles, and when offences are forgotten. */
#define BAN_MS         30000
#define MOST_DOUBLINGS 6
#define PARDON_MS      3600000

/* In bytes worked on. An honest agent at its fastest pace needs half of each second's allowance. */
#define BASE_ALLOWANCE      (256 * KIB)
#define ALLOWANCE_PER_FRAME 4
#define MESSAGE_COST        (2 * KIB)

/* The channel of a guest that has read nothing for this long is renewed. */
#define DEAF_MS 20000

struct channel_job {
    struct vm_job base;
    virStreamPtr stream;
    unsigned connection;
    struct channel *channel;
};

static uint64_t frames_at_most(const struct vm *vm)
{
    return (vm->facts->memory_bytes + RAM_SLACK_BYTES) / (4 * KIB);
}

static void earn(struct vm *vm)
{
    allowance_earn(&vm->own->link.allowance,
                   BASE_ALLOWANCE + ALLOWANCE_PER_FRAME * frames_at_most(vm), now_ms());
}

/* A new table, or the end of a round, costs a pass over all frames. */
static bool charge(struct vm *vm, const struct wire_message *message)
{
    struct agent_link *link = &vm->own->link;
    uint64_t cost = link->decoder->work_bytes - link->charged_bytes;
    if (message)
        cost += MESSAGE_COST;
    if (message && (message->type == WIRE_HELLO || message->type == WIRE_ROUND_END))
        cost += frames_at_most(vm);
    link->charged_bytes = link->decoder->work_bytes;
    return allowance_spend(&link->allowance, cost);
}

static void ban(struct vm *vm, const char *offence)
{
    struct agent_link *link = &vm->own->link;
    if (now_ms() > link->open_after_ms + PARDON_MS)
        link->offences = 0;
    uint64_t rest_ms = (uint64_t)BAN_MS << MIN(link->offences, MOST_DOUBLINGS);

    agent_close(vm);
    link->offences++;
    link->open_after_ms = now_ms() + rest_ms;
    g_free(vm->agent.trouble);
    vm->agent.trouble = g_strdup_printf("its channel is closed for %s: it sent %s",
                                        duration_text(rest_ms).s, offence);
}

/* An agent may learn of plugged memory before the daemon does: look at the VM again first. */
static void doubt_claim(struct vm *vm)
{
    struct agent_link *link = &vm->own->link;
    if (link->doubted_at_bytes == vm->facts->memory_bytes) {
        ban(vm, wire_fault_text(WIRE_FAULT_BOUNDS));
        return;
    }
    link->doubted_at_bytes = vm->facts->memory_bytes;
    link->open_after_ms = now_ms() + REOPEN_MS;
    vm_mark_rewired(vm);
    agent_close(vm);
}

static void on_bytes(void *data, const uint8_t *bytes, size_t size)
{
    struct vm *vm = data;
    struct agent_link *link = &vm->own->link;
    const struct wire_message *message;
    bool paid;

    if (!size) {
        agent_close(vm);
        return;
    }
    earn(vm);
    link->decoder->guest_max_bytes = vm->facts->memory_bytes;
    do {
        message = wire_decode(link->decoder, &bytes, &size);
        paid = charge(vm, message);
        if (message && paid)
            agent_receive(vm, message);
    } while (message && paid);

    /* Bytes get lost in the ordinary run of things; these faults are no accident. */
    if (!paid)
        ban(vm, "more than any agent would");
    else if (link->decoder->faults[WIRE_FAULT_VERSION])
        ban(vm, wire_fault_text(WIRE_FAULT_VERSION));
    else if (link->decoder->faults[WIRE_FAULT_BOUNDS])
        doubt_claim(vm);
}

static void open_work(struct job *base)
{
    struct channel_job *job = (struct channel_job *)base;
    struct domain *domain = vm_job_domain(&job->base);
    if (domain)
        job->stream = domain_open_port(domain, WIRE_PORT_NAME, &base->error);
    job->connection = job->base.vm->own->connection;
}

static void open_done(struct job *base)
{
    struct channel_job *job = (struct channel_job *)base;
    struct vm *vm = vm_of_job(base);
    struct agent_link *link = &vm->own->link;

    g_free(vm->agent.trouble);
    vm->agent.trouble = base->error ? g_strdup(base->error->message) : NULL;
    link->open_after_ms = now_ms() + REOPEN_MS;
    link->connection = job->connection;
    if (!job->stream)
        return;

    link->decoder = g_new(struct wire_decoder, 1);
    wire_decoder_init_host(link->decoder, vm->facts->memory_bytes);
    link->channel = channel_new(job->stream, on_bytes, vm);
    link->charged_bytes = link->unanswered = link->unread = link->mark_proves = 0;
    if (vm->gone)
        agent_close(vm);
    agent_greet(vm);
}

static void close_work(struct job *base)
{
    channel_close(((struct channel_job *)base)->channel);
}

/* The lane may be stuck for long. Its turn comes with a job that does nothing. */
static void await_turn_work(G_GNUC_UNUSED struct job *base)
{
}

static void await_turn_done(struct job *base)
{
    struct channel_job *turn = (struct channel_job *)base;
    struct channel_job job = {.base.job.work = close_work, .channel = turn->channel};
    channel_stop(turn->channel);
    vm_push(turn->base.vm, VM_LIBVIRT_LANE, &job.base, sizeof(job));
}

void agent_close(struct vm *vm)
{
    struct agent_link *link = &vm->own->link;
    agent_forget(vm);
    if (!link->channel)
        return;
    struct channel_job job = {.base.job = {.work = await_turn_work, .done = await_turn_done},
                              .channel = link->channel};
    channel_ignore(g_steal_pointer(&link->channel));
    g_clear_pointer(&link->decoder, g_free);
    vm_push(vm, VM_LIBVIRT_LANE, &job.base, sizeof(job));
}

/*
 * QEMU overlooks a hang-up that comes while the VM is paused, and from then on passes nothing that
 * the guest writes to the port. Only another hang-up, while the VM runs, clears that.
 */
static void redial(struct vm *vm)
{
    struct agent_link *link = &vm->own->link;
    if (link->charged_bytes || !link->orders.running) {
        link->redialled = false;
    } else if (link->channel && !link->redialled && vm->ran_ms > link->greeted_at_ms + ANSWER_MS) {
        link->redialled = true;
        agent_close(vm);
    }
}

void agent_tend(struct vm *vm, const struct agent_orders *orders)
{
    struct agent_link *link = &vm->own->link;

    link->orders = *orders;
    /* A stream ends with its connection, and says nothing of it. */
    if (link->channel && link->connection != vm->own->connection)
        agent_close(vm);
    redial(vm);
    earn(vm);
    if (link->channel) {
        if (!link->orders.running)
            return;
        if (link->unread >= AGENT_MOST_UNREAD && now_ms() > link->sent_at_ms + DEAF_MS)
            agent_close(vm);
        else if (vm->agent.table)
            agent_direct(vm);
        else if (link->unanswered < MOST_GREETINGS && vm->ran_ms - link->greeted_at_ms > GREET_MS)
            agent_greet(vm);
    } else if (vm->facts->has_agent_channel && now_ms() >= link->open_after_ms &&
               !vm_queued(vm, VM_LIBVIRT_LANE) && !vm->trouble) {
        struct channel_job job = {.base.job = {.work = open_work, .done = open_done}};
        vm_push(vm, VM_LIBVIRT_LANE, &job.base, sizeof(job));
    }
}

bool agent_has_channel(const struct vm *vm)
{
    return vm->own->link.channel;
}
