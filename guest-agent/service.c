#include "guest-agent/service.h"

#include "guest-agent/alarm.h"
#include "guest-agent/gauges.h"
#include "guest-agent/marker.h"
#include "guest-agent/sys.h"
#include "guest-agent/trim.h"
#include "guest-agent/worker.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define PRESSURE_PERIOD_MS 1000
#define PORT_RETRY_MS      1000

/* Smaller errors are for the guest's own time daemon to slew away. */
#define CLOCK_TOLERANCE_NS NS_PER_S

/* This thread does little, and must get to do it while the guest's tasks fight for memory. */
#define MAIN_NICE (-15)

struct service {
    const struct service_options *options;
    int signals;
    struct channel channel;
    struct worker worker;
    struct orders orders;
    struct gauges gauges;
    struct alarm alarm;
    struct trim trim;
    uint64_t looked_ms;
    uint64_t reported_ms;
    bool pressure_owed; /* the host has just greeted, or did not take an urgent report */
    struct marker marker;
};

static void answer_mark(struct service *service, const struct wire_mark *mark)
{
    struct wire_message answer = {.type = WIRE_MARKED};
    uint64_t pfn = 0;
    memcpy(answer.marked.seed, mark->seed, WIRE_MARKER_BYTES);
    answer.marked.placed = marker_place(&service->marker, mark->seed, &pfn) == 0 && pfn;
    answer.marked.page_address = pfn << sys_page_shift();
    channel_send(&service->channel, &answer);
}

static void set_time(uint64_t unix_ns)
{
    uint64_t now_ns = sys_clock_ns(CLOCK_REALTIME);
    if (max_u64(now_ns, unix_ns) - min_u64(now_ns, unix_ns) <= CLOCK_TOLERANCE_NS)
        return;
    struct timespec time = {(time_t)(unix_ns / NS_PER_S), (long)(unix_ns % NS_PER_S)};
    if (clock_settime(CLOCK_REALTIME, &time) < 0)
        sys_log("cannot set the clock: %s", strerror(errno));
    else
        sys_log("stepped the clock by %+.1f s", ((double)unix_ns - (double)now_ns) / NS_PER_S);
}

static void obey(struct service *service, const struct wire_message *message)
{
    switch (message->type) {
    case WIRE_GREET:
        service->orders.greetings++;
        service->pressure_owed = true;
        break;
    case WIRE_PACE:
        /* A balloon is about to move. */
        if (message->pace.low_water_bytes && !service->orders.pace.low_water_bytes)
            gauges_find_limits(&service->gauges, true);
        service->orders.pace = message->pace;
        break;
    case WIRE_MARK:
        answer_mark(service, &message->mark);
        break;
    case WIRE_SET_TIME:
        if (service->options->sets_time)
            set_time(message->set_time.unix_ns);
        break;
    default:
        break;
    }
}

static void read_port(struct service *service)
{
    const struct wire_message *message;
    int err;
    while ((err = channel_receive(&service->channel, &message)) == 0)
        obey(service, message);

    bool connected = err == -EAGAIN;
    if (connected != service->orders.connected) {
        sys_log(connected ? "the host is listening" : "the host has gone");
        service->orders.connected = connected;
        service->orders.greetings++;
    }
    if (!connected) {
        service->orders.pace = (struct wire_pace){0};
        trim_restore(&service->trim);
    }
    if (!connected && err != -ENOTCONN) {
        sys_log("lost the port: %s", strerror(-err));
        channel_close(&service->channel);
    }
    worker_order(&service->worker, &service->orders);
}

static uint64_t pressure_due_ms(const struct service *service)
{
    uint64_t period_ms = service->orders.pace.pressure_period_ms;
    if (service->pressure_owed)
        return service->looked_ms + ALARM_PERIOD_MS;
    return service->reported_ms +
           max_u64(period_ms ? period_ms : PRESSURE_PERIOD_MS, ALARM_PERIOD_MS);
}

static uint64_t look_due_ms(const struct service *service)
{
    const struct wire_pace *pace = &service->orders.pace;
    if (!pace->low_water_bytes && !pace->cache_limit_bytes)
        return pressure_due_ms(service);
    uint64_t period_ms = pace->low_water_bytes ? ALARM_PERIOD_MS : TRIM_PERIOD_MS;
    return min_u64(pressure_due_ms(service), service->looked_ms + period_ms);
}

/* Sends PRESSURE if it is due or urgent. */
static void look_at_pressure(struct service *service, bool stalled)
{
    uint64_t now_ms = sys_now_ms();
    struct wire_message message = {.type = WIRE_PRESSURE};
    struct wire_pressure *pressure = &message.pressure;
    bool is_due = stalled || now_ms >= pressure_due_ms(service);

    /* Counts come first, so that the sizes are never from before the balloon that is reported. */
    if (is_due) {
        gauges_find_limits(&service->gauges, false);
        gauges_read(&service->gauges, GAUGE_VMSTAT, pressure);
    }
    gauges_read(&service->gauges, GAUGE_MEMINFO, pressure);
    trim_look(&service->trim, &service->gauges, pressure, service->orders.pace.cache_limit_bytes);
    bool is_news =
        alarm_look(&service->alarm, pressure, service->orders.pace.low_water_bytes, now_ms);
    service->looked_ms = now_ms;
    if (!is_due && !is_news)
        return;

    if (!is_due)
        gauges_read(&service->gauges, GAUGE_VMSTAT, pressure);
    gauges_read(&service->gauges, GAUGE_PSI, pressure);
    gauges_read(&service->gauges, GAUGE_DISKSTATS, pressure);
    gauges_set(pressure, WIRE_UPTIME_MS, sys_clock_ns(CLOCK_BOOTTIME) / NS_PER_MS);
    pressure->urgent = stalled || service->alarm.raised;
    service->pressure_owed = channel_send(&service->channel, &message) < 0 && pressure->urgent;
    service->reported_ms = now_ms;
}

/* Returns the time until the next look, as poll() takes it. */
static int watch_pressure(struct service *service, bool stalled)
{
    if (!service->orders.connected)
        return -1;
    if (stalled || sys_now_ms() >= look_due_ms(service))
        look_at_pressure(service, stalled);
    return (int)min_u64(sub_sat(look_due_ms(service), sys_now_ms()), INT_MAX);
}

enum event {
    EVENT_NONE = 0,
    EVENT_QUIT = 1,
    EVENT_PORT = 2,
    EVENT_STALL = 4
};

/* Returns a set of enum event. The port announces data, too, by SIGIO. */
static unsigned wait_for_events(struct service *service, int timeout_ms)
{
    struct pollfd fds[] = {
        {.fd = service->signals, .events = POLLIN},
        {.fd = service->gauges.stall_fd, .events = POLLPRI},
    };
    if (poll(fds, COUNT_OF(fds), timeout_ms) <= 0)
        return EVENT_NONE;
    if (fds[1].revents & (POLLERR | POLLNVAL))
        sys_close(&service->gauges.stall_fd);

    unsigned events = fds[1].revents == POLLPRI ? EVENT_STALL : EVENT_NONE;
    struct signalfd_siginfo info;
    while (read(service->signals, &info, sizeof(info)) == sizeof(info))
        events |= info.ssi_signo == SIGIO ? EVENT_PORT : EVENT_QUIT;
    return events;
}

/* Returns -EINTR if told to quit first. */
static int wait_for_port(struct service *service)
{
    int err = channel_open(&service->channel);
    if (err == -ENOENT)
        sys_log("waiting for the virtio-serial port " WIRE_PORT_NAME);
    while (err == -ENOENT) {
        if (wait_for_events(service, PORT_RETRY_MS) & EVENT_QUIT)
            return -EINTR;
        err = channel_open(&service->channel);
    }
    if (err)
        sys_log("cannot open the port " WIRE_PORT_NAME ": %s",
                err == -EBUSY ? "another process has it; is an agent running?" : strerror(-err));
    return err;
}

static int serve(struct service *service)
{
    for (unsigned events = EVENT_PORT; !(events & EVENT_QUIT);) {
        if (events & EVENT_PORT)
            read_port(service);
        if (service->channel.fd < 0) {
            int err = wait_for_port(service);
            if (err)
                return err;
            events = EVENT_PORT;
            continue;
        }
        events = wait_for_events(service, watch_pressure(service, events & EVENT_STALL));
    }
    return 0;
}

static int start_and_serve(struct service *service)
{
    /* The port has one opener, so holding it shows that no other agent is using a sampler. */
    int err = wait_for_port(service);
    if (!err)
        err = worker_start(&service->worker, &service->channel, service->options->sampler,
                           service->options->sets_time);
    if (err)
        return err;
    setpriority(PRIO_PROCESS, 0, MAIN_NICE); /* on Linux, of this thread alone */
    err = serve(service);
    worker_stop(&service->worker);
    return err;
}

static int open_signals(void)
{
    static const int handled[] = {SIGTERM, SIGINT, SIGHUP, SIGIO};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(handled); i++)
        sigaddset(&set, handled[i]);
    sigprocmask(SIG_BLOCK, &set, NULL);
    signal(SIGPIPE, SIG_IGN);
    return signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
}

int service_run(const struct service_options *options)
{
    struct service *service = calloc(1, sizeof(*service));
    if (!service || (service->signals = open_signals()) < 0) {
        int err = -errno;
        sys_log("cannot start: %s", strerror(-err));
        free(service);
        return err;
    }
    service->options = options;
    channel_init(&service->channel);
    gauges_open(&service->gauges);
    trim_open(&service->trim);

    int err = start_and_serve(service);

    trim_close(&service->trim);
    gauges_close(&service->gauges);
    channel_close(&service->channel);
    sys_close(&service->signals);
    free(service);
    return err == -EINTR ? 0 : err;
}
