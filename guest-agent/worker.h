/*
 * The thread that samples. The kernel calls that it makes can take long, so they are kept from
 * the main thread, which must be free to report pressure. It also sends every HELLO, which puts
 * those in order with the slices that they give meaning to.
 */
#ifndef BALLAST_AGENT_WORKER_H
#define BALLAST_AGENT_WORKER_H

#include "guest-agent/channel.h"
#include "guest-agent/sampler.h"

/* What the main thread wants. */
struct orders {
    bool quit;
    bool connected;
    uint64_t greetings; /* each new one ends the round under way, and is owed a HELLO */
    struct wire_pace pace;
};

struct worker {
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t changed;
    struct orders orders; /* under the lock */

    /* The thread's own, once it runs. */
    struct channel *channel;
    const struct sampler_method *forced;
    const struct sampler_method *method;
    struct wire_message hello;
    struct ram_map ram;
    struct sampler sampler;
    uint64_t greetings;
    uint32_t round;
    uint64_t round_started_ms;
    uint64_t layout_read_ms;
    clockid_t main_clock; /* the main thread's CPU time */
    /* The work that the CPU cap has yet to be applied to began at this time and these CPU times. */
    uint64_t burst_started_ms;
    uint64_t burst_started_cpu_ns;
    uint64_t burst_started_main_ns;
};

/*
 * Proves a sampler and starts the thread; logs why if it cannot. `worker` starts as all zero, and
 * `forced` is NULL to let the agent choose. The caller's CPU time counts against the cap too.
 */
int worker_start(struct worker *worker, struct channel *channel,
                 const struct sampler_method *forced, bool sets_time);

void worker_order(struct worker *worker, const struct orders *orders);

/* Returns once the guest's settings are as they were found. */
void worker_stop(struct worker *worker);

#endif
