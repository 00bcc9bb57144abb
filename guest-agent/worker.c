#include "guest-agent/worker.h"

#include "guest-agent/duty.h"
#include "guest-agent/layout.h"
#include "guest-agent/sys.h"

#include <errno.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

/* How soon hot-plugged memory is noticed, and how soon a failed sampler is replaced. */
#define LAYOUT_PERIOD_MS 5000

/* While the host does not read, sending is tried ever less often between these. */
#define RETRY_MIN_MS 5
#define RETRY_MAX_MS 1000

/* All of it is locked in memory; a packet and its body take 40 KiB. */
#define STACK_BYTES (192 * KIB)

#define NEVER UINT64_MAX

static uint64_t cpu_ns(const struct worker *worker)
{
    return sys_clock_ns(CLOCK_THREAD_CPUTIME_ID) + worker->sampler.kernel_cpu_ns;
}

static bool is_called_off(const struct worker *worker)
{
    const struct orders *orders = &worker->orders;
    return orders->quit || !orders->connected || orders->greetings != worker->greetings;
}

/* When a wait may end, given the pace of the moment. 0 calls the wait off. */
typedef uint64_t deadline_fn(const struct worker *worker, uint64_t argument);

/* Returns -ECANCELED as soon as the host has gone or greeted anew. */
static int wait_until(struct worker *worker, deadline_fn *deadline, uint64_t argument)
{
    pthread_mutex_lock(&worker->lock);
    uint64_t until_ms;
    while ((until_ms = is_called_off(worker) ? 0 : deadline(worker, argument)) > sys_now_ms()) {
        struct timespec until = {(time_t)(until_ms / 1000), (long)(until_ms % 1000 * NS_PER_MS)};
        pthread_cond_timedwait(&worker->changed, &worker->lock, &until);
    }
    pthread_mutex_unlock(&worker->lock);
    return until_ms ? 0 : -ECANCELED;
}

static uint64_t fixed_time(const struct worker *worker, uint64_t at_ms)
{
    (void)worker;
    return at_ms;
}

/* When the last burst of work has become the share of the time that the cap allows. */
static uint64_t rested_time(const struct worker *worker, uint64_t burst_ns)
{
    const struct wire_pace *pace = &worker->orders.pace;
    if (!pace->interval_ms)
        return 0;
    uint64_t main_ns = sub_sat(sys_clock_ns(worker->main_clock), worker->burst_started_main_ns);
    return worker->burst_started_ms + duty_cycle_ms(burst_ns, main_ns, pace->cpu_permille);
}

/* Counting from the clearing too leaves a window even to a method that clears last of all. */
static uint64_t round_time(const struct worker *worker, uint64_t burst_ns)
{
    uint32_t interval_ms = worker->orders.pace.interval_ms;
    if (!interval_ms)
        return NEVER;
    uint64_t since_ms = max_u64(worker->round_started_ms, moment_ms(&worker->sampler.cleared));
    return max_u64(rested_time(worker, burst_ns),
                   worker->sampler.method ? since_ms + interval_ms : 1);
}

/* When there is something to do: a round, a look at the layout, or a sampler to put away. */
static uint64_t task_time(const struct worker *worker, uint64_t burst_ns)
{
    if (!worker->orders.pace.interval_ms && worker->sampler.method)
        return 1;
    return min_u64(round_time(worker, burst_ns), worker->layout_read_ms + LAYOUT_PERIOD_MS);
}

/* What this thread has spent beyond `rested_ns`, as on waking, goes to the new burst. */
static void start_burst(struct worker *worker, uint64_t rested_ns)
{
    worker->burst_started_ms = sys_now_ms();
    worker->burst_started_cpu_ns += rested_ns;
    worker->burst_started_main_ns = sys_clock_ns(worker->main_clock);
}

static int rest(void *data)
{
    struct worker *worker = data;
    uint64_t burst_ns = cpu_ns(worker) - worker->burst_started_cpu_ns;
    int err = wait_until(worker, rested_time, burst_ns);
    if (!err)
        start_burst(worker, burst_ns);
    return err;
}

static int send_patiently(struct worker *worker, const struct wire_message *message)
{
    for (uint64_t delay_ms = 0;; delay_ms = min_u64(2 * delay_ms + RETRY_MIN_MS, RETRY_MAX_MS)) {
        int err = wait_until(worker, fixed_time, sys_now_ms() + delay_ms);
        if (err || channel_send(worker->channel, message) == 0)
            return err;
    }
}

static int send_slice(void *data, const struct slice *slice)
{
    struct worker *worker = data;
    struct wire_message message = {.type = WIRE_SLICE, .slice = {worker->round, &slice->sample}};
    return send_patiently(worker, &message);
}

static int run_round(struct worker *worker)
{
    const struct ram_map *ram = &worker->ram;
    struct span areas[WIRE_MAX_RANGES];
    for (size_t i = 0; i < ram->extent_count; i++)
        areas[i] =
            (struct span){ram->extents[i].address >> ram->page_shift, ram->extents[i].frame_count};

    worker->round++;
    worker->round_started_ms = worker->burst_started_ms;
    uint64_t started_cpu_ns = cpu_ns(worker);

    const struct sampler_client client = {.take = send_slice, .rest = rest, .data = worker};
    int err = worker->sampler.method ? 0 : sampler_open(&worker->sampler, worker->method, ram);
    if (!err)
        err = sampler_round(&worker->sampler, areas, ram->extent_count, &client);
    if (err)
        return err;

    struct wire_message message = {.type = WIRE_ROUND_END, .round_end = worker->sampler.result};
    message.round_end.round = worker->round;
    message.round_end.cpu_ms = (cpu_ns(worker) - started_cpu_ns + NS_PER_MS - 1) / NS_PER_MS;
    return send_patiently(worker, &message);
}

/* Returns 1 if the guest's RAM has changed, and then the sampler is closed. */
static int read_layout(struct worker *worker)
{
    struct wire_hello hello = worker->hello.hello;
    struct ram_map ram;
    worker->layout_read_ms = sys_now_ms();
    int err = layout_read(&hello);
    if (!err)
        err = ram_map_init(&ram, &hello, UINT64_MAX);
    if (err || ram_map_equal(&ram, &worker->ram))
        return err;
    sampler_close(&worker->sampler);
    worker->hello.hello = hello;
    worker->ram = ram;
    return 1;
}

static int choose_method(struct worker *worker)
{
    int err = 0;
    if (worker->forced) {
        err = sampler_prove(&worker->sampler, worker->forced, &worker->ram);
        if (err)
            sys_log("cannot use %s: %s", worker->forced->name, sampler_strerror(err));
        worker->method = err ? &sampler_none : worker->forced;
    } else {
        worker->method = sampler_choose(&worker->sampler, &worker->ram);
    }
    snprintf(worker->hello.hello.sampler, WIRE_NAME_BYTES, "%s", worker->method->name);
    return err;
}

/* Does what is due next. Returns 1 if a new HELLO is needed. */
static int run_task(struct worker *worker)
{
    uint64_t burst_ns = cpu_ns(worker) - worker->burst_started_cpu_ns;
    int err = wait_until(worker, task_time, burst_ns);
    if (err)
        return err;
    if (sys_now_ms() >= worker->layout_read_ms + LAYOUT_PERIOD_MS && read_layout(worker) > 0)
        return 1;

    pthread_mutex_lock(&worker->lock);
    uint64_t round_ms = round_time(worker, burst_ns);
    pthread_mutex_unlock(&worker->lock);
    if (round_ms == NEVER)
        sampler_close(&worker->sampler);
    if (round_ms > sys_now_ms())
        return 0;

    start_burst(worker, burst_ns);
    err = run_round(worker);
    if (err)
        sampler_close(&worker->sampler);
    return err == -ECANCELED ? 0 : err;
}

/* From a HELLO until the next is needed. */
static void run_session(struct worker *worker)
{
    read_layout(worker);
    int err = send_patiently(worker, &worker->hello);
    while (!err)
        err = run_task(worker);
    sampler_close(&worker->sampler);
    if (err > 0 || err == -ECANCELED)
        return;

    sys_log("%s stopped working: %s", worker->method->name, sampler_strerror(err));
    if (err != -ESTALE)
        wait_until(worker, fixed_time, sys_now_ms() + LAYOUT_PERIOD_MS);
    choose_method(worker);
    sys_log("sampling with %s", worker->method->name);
}

static bool wait_for_host(struct worker *worker)
{
    pthread_mutex_lock(&worker->lock);
    while (!worker->orders.quit && !worker->orders.connected)
        pthread_cond_wait(&worker->changed, &worker->lock);
    worker->greetings = worker->orders.greetings;
    bool quit = worker->orders.quit;
    pthread_mutex_unlock(&worker->lock);
    return !quit;
}

static void *run(void *data)
{
    struct worker *worker = data;
    start_burst(worker, cpu_ns(worker));
    while (wait_for_host(worker))
        run_session(worker);
    return NULL;
}

static int start_thread(struct worker *worker)
{
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&worker->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&worker->lock, NULL);

    pthread_attr_t small_stack;
    pthread_attr_init(&small_stack);
    pthread_attr_setstacksize(&small_stack, STACK_BYTES);
    int err = -pthread_create(&worker->thread, &small_stack, run, worker);
    pthread_attr_destroy(&small_stack);
    if (err)
        sys_log("cannot start a thread: %s", strerror(-err));
    return err;
}

static uint64_t new_instance(void)
{
    uint64_t instance;
    /* Early in boot there may be no entropy yet. */
    if (getrandom(&instance, sizeof(instance), GRND_NONBLOCK) != sizeof(instance))
        instance = sys_clock_ns(CLOCK_REALTIME) ^ (uint64_t)getpid() << 32;
    return instance;
}

int worker_start(struct worker *worker, struct channel *channel,
                 const struct sampler_method *forced, bool sets_time)
{
    worker->channel = channel;
    worker->forced = forced;
    pthread_getcpuclockid(pthread_self(), &worker->main_clock);
    worker->hello.type = WIRE_HELLO;
    worker->hello.hello = (struct wire_hello){
        .instance = new_instance(),
        .page_shift = sys_page_shift(),
        .sets_time = sets_time,
        .agent_version = PACKAGE_VERSION,
    };
    int err = read_layout(worker);
    if (err < 0) {
        sys_log("cannot find the guest's RAM in /proc/iomem: %s", strerror(-err));
        return err;
    }
    err = choose_method(worker);
    if (err)
        return err;
    sys_log("sampling with %s", worker->method->name);
    return start_thread(worker);
}

void worker_order(struct worker *worker, const struct orders *orders)
{
    pthread_mutex_lock(&worker->lock);
    worker->orders = *orders;
    pthread_cond_signal(&worker->changed);
    pthread_mutex_unlock(&worker->lock);
}

void worker_stop(struct worker *worker)
{
    worker_order(worker, &(struct orders){.quit = true});
    pthread_join(worker->thread, NULL);
}
