/* What an agent's messages mean, and what the daemon asks of it. */
#include "host/util/log.h"
#include "host/vm/private.h"

#include <sys/random.h>

/* How late a report may be. */
#define SILENCE_MS 6000

/* Bounds what a libvirtd that hangs can make the daemon queue. */
#define MOST_QUEUED 8

/* A guest whose QEMU used less CPU than this share of a round may truly have touched nothing. */
#define RUNNING_CPU 0.2

/* Each marker lands wherever the guest puts it, so one try may not tell enough. */
#define MARK_MS     3000
#define QUICK_MARKS 16

/* After those, the guest's use of its memory has to move on before it has pages elsewhere. */
#define SLOW_MARK_MS 60000

/* An answer to MARK also proves that the guest reads. One is asked for after this many messages. */
#define RECEIPT_AFTER 8

struct send_job {
    struct vm_job base;
    struct channel *channel;
    GBytes *bytes;
};

static void send_work(struct job *base)
{
    struct send_job *job = (struct send_job *)base;
    channel_send(job->channel, g_bytes_get_data(job->bytes, NULL), g_bytes_get_size(job->bytes));
    g_bytes_unref(job->bytes);
}

/* False if it is dropped. */
static bool send_message(const struct vm *vm, const struct wire_message *message)
{
    static uint8_t buffer[WIRE_MAX_BYTES];
    struct agent_link *link = &vm->own->link;

    if (!link->channel || vm_queued(vm, VM_LIBVIRT_LANE) >= MOST_QUEUED ||
        link->unread >= AGENT_MOST_UNREAD)
        return false;
    link->unread++;
    link->sent_at_ms = now_ms();
    struct send_job job = {
        .base.job.work = send_work,
        .channel = link->channel,
        .bytes = g_bytes_new(buffer, wire_encode(message, buffer)),
    };
    vm_push(vm, VM_LIBVIRT_LANE, &job.base, sizeof(job));
    return true;
}

void agent_greet(struct vm *vm)
{
    vm->own->link.greeted_at_ms = vm->ran_ms;
    vm->own->link.unanswered++;
    send_message(vm, &(struct wire_message){.type = WIRE_GREET});
}

void agent_forget(struct vm *vm)
{
    struct agent *agent = &vm->agent;
    struct agent_link *link = &vm->own->link;
    g_clear_pointer(&agent->table, frames_free);
    agent->generation++;
    agent->silent_at_ms = agent->unplaced_used = 0;
    agent->round_at_ms = link->greeted_at_ms = link->mark_at_ms = vm->ran_ms;
    link->unanswered = link->marks_asked = 0;
    agent->round = (struct wire_round_end){0};
}

static void on_hello(struct vm *vm, const struct wire_hello *hello)
{
    struct agent *agent = &vm->agent;
    struct agent_link *link = &vm->own->link;

    link->pace = (struct wire_pace){0};
    if (agent->table && link->instance == hello->instance &&
        ram_map_equal(&agent->ram, &link->decoder->ram))
        return;

    agent_forget(vm);
    link->instance = hello->instance;
    agent->ram = link->decoder->ram;
    g_strlcpy(agent->sampler, hello->sampler, sizeof(agent->sampler));
    int error = frames_new(agent->ram.frame_count, agent->ram.page_shift, &link->orders.clock,
                           &agent->table);
    if (error)
        log_say(LOG_ERR, vm->name, "cannot make its frame table: %s", g_strerror(-error));
}

/* The guest's word for the time is capped by the host's, less what it spent waiting for swap. */
static void on_round_end(struct vm *vm, const struct wire_round_end *round)
{
    struct agent *agent = &vm->agent;
    struct agent_link *link = &vm->own->link;
    uint64_t window_ms = link->orders.window_ms;
    uint64_t ran_ms = sub_sat(vm->ran_ms, agent->round_at_ms);
    uint64_t own_ms = (uint64_t)((double)MIN(round->window_ms, ran_ms) * link->orders.ageing_pace);
    double cpu_ms = (double)sub_sat(vm->usage.cpu_us, link->round_cpu_us) / 1000;

    frames_configure(agent->table, &link->orders.clock);
    frames_end_round(agent->table, own_ms, cpu_ms - round->cpu_ms > RUNNING_CPU * (double)ran_ms);

    /* Amounts cannot be joined over rounds as frames can: keep the peak, and let it fade. */
    uint64_t kept =
        agent->unplaced_used - agent->unplaced_used * MIN(own_ms, window_ms) / window_ms;
    agent->unplaced_used = MAX(kept, round->window_ms ? round->unplaced_referenced : 0);
    agent->round = *round;
    agent->rounds++;
    agent->round_at_ms = vm->ran_ms - (ran_ms - MIN(round->window_ms, ran_ms)) / 2;
    link->round_cpu_us = vm->usage.cpu_us;
}

static void on_pressure(struct vm *vm, const struct wire_pressure *pressure)
{
    vm->agent.pressure = *pressure;
    vm->agent.heard_at_ms = now_ms();
    vm->agent.silent_at_ms = vm->ran_ms + vm->own->link.pace.pressure_period_ms + SILENCE_MS;
    if (wire_pressure_knows(pressure, WIRE_BALLOON_BYTES))
        vm_notify(vm, &(struct vm_event){.kind = VM_DRIVER_SEEN});
    if (wire_pressure_knows(pressure, WIRE_SPARE_BYTES) &&
        pressure->value[WIRE_SPARE_BYTES] < vm->own->link.orders.pace.low_water_bytes)
        vm_urge(vm);
}

static void on_marked(struct vm *vm, const struct wire_marked *marked)
{
    struct agent_link *link = &vm->own->link;
    if (!link->mark_proves || memcmp(marked->seed, link->mark.seed, WIRE_MARKER_BYTES) != 0)
        return;
    link->unread -= link->mark_proves;
    link->mark_proves = 0;
    if (marked->placed && link->mark_is_for_paging)
        vm_notify(vm, &(struct vm_event){.kind = VM_MARKED, .marked = marked});
}

void agent_receive(struct vm *vm, const struct wire_message *message)
{
    struct agent *agent = &vm->agent;

    if (message->type == WIRE_HELLO)
        on_hello(vm, &message->hello);
    else if (!agent->table)
        return;
    else if (message->type == WIRE_SLICE)
        frames_apply(agent->table, merge_slice(vm, message->slice.sample));
    else if (message->type == WIRE_ROUND_END)
        on_round_end(vm, &message->round_end);
    else if (message->type == WIRE_PRESSURE)
        on_pressure(vm, &message->pressure);
    else if (message->type == WIRE_MARKED)
        on_marked(vm, &message->marked);
}

static void ask_for_marker(struct vm *vm)
{
    struct agent_link *link = &vm->own->link;
    struct wire_message message = {.type = WIRE_MARK};
    bool for_paging = link->orders.wants_marker && !vm_queued(vm, VM_PAGING_LANE) &&
                      (link->marks_asked < QUICK_MARKS ||
                       vm->ran_ms > (uint64_t)(link->marks_asked - QUICK_MARKS + 1) * SLOW_MARK_MS +
                                        link->marks_began_ms);
    bool for_receipt = link->unread >= RECEIPT_AFTER;
    /* A new MARK replaces the last, which may be on its way or being looked for. */
    bool last_is_over = vm->ran_ms >= link->mark_at_ms + MARK_MS ||
                        (for_receipt && !link->mark_proves && !link->mark_is_for_paging);

    if (!(for_paging || for_receipt) || !last_is_over ||
        getrandom(message.mark.seed, WIRE_MARKER_BYTES, 0) != WIRE_MARKER_BYTES ||
        !send_message(vm, &message))
        return;
    link->mark = message.mark;
    link->mark_proves = link->unread;
    link->mark_is_for_paging = for_paging;
    if (for_paging && !link->marks_asked++)
        link->marks_began_ms = vm->ran_ms;
    link->mark_at_ms = vm->ran_ms;
}

void agent_restart_markers(const struct vm *vm)
{
    vm->own->link.marks_asked = 0;
}

struct wire_message agent_make_time_message(void)
{
    return (struct wire_message){.type = WIRE_SET_TIME,
                                 .set_time.unix_ns = (uint64_t)g_get_real_time() * 1000};
}

static void send_pending_time(const struct vm *vm)
{
    struct wire_message message = agent_make_time_message();
    if (vm->own->link.time_pending && vm->agent.table && send_message(vm, &message))
        vm->own->link.time_pending = false;
}

void agent_direct(struct vm *vm)
{
    struct agent_link *link = &vm->own->link;
    const struct wire_pace *pace = &link->orders.pace;

    if (memcmp(pace, &link->pace, sizeof(*pace)) != 0 && vm_queued(vm, VM_LIBVIRT_LANE) < 2 &&
        send_message(vm, &(struct wire_message){.type = WIRE_PACE, .pace = *pace}))
        link->pace = *pace;
    send_pending_time(vm);
    ask_for_marker(vm);
}

void agent_set_time(const struct vm *vm)
{
    vm->own->link.time_pending = vm->config.set_clock && !vm->host->dry_run;
    send_pending_time(vm);
}
