/*
 * Stands in for one VM's QEMU and for its agent, until its standard input closes.
 *
 *   scale-guest -uuid UUID PORT MIB PHASE
 *
 * It maps the guest's RAM as QEMU would but never touches it, and speaks the wire on the socket
 * PORT at the pace that it is given. PHASE, from 0 to 1, shifts its reports within their periods,
 * since real guests do not keep step.
 */
#include "src/wire/wire.h"

#include <err.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define PAGE_SHIFT 12
#define NEVER      UINT64_MAX

/* Each word of 64 frames is one of these, all equally often. Half of the mingled ones are free. */
enum part {
    KERNEL,
    HOT,
    HOT_TOO,
    COLD,
    CACHE,
    CACHE_TOO,
    MINGLED,
    FREE,
    PARTS
};

struct guest {
    uint64_t size_bytes;
    double phase;
    int fd; /* -1 while no host listens */
    struct wire_decoder decoder;
    struct wire_pace pace;
    uint32_t round;
    uint64_t round_at_ms;
    uint64_t round_due_ms;
    uint64_t pressure_due_ms;
};

static uint64_t now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

/* SplitMix64's finaliser. */
static uint64_t scramble(uint64_t x)
{
    x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
    return x ^ x >> 31;
}

/* A host that has gone is noticed by the next read. */
static void say(const struct guest *guest, const struct wire_message *message)
{
    static uint8_t packet[WIRE_MAX_BYTES];
    send(guest->fd, packet, wire_encode(message, packet), MSG_NOSIGNAL);
}

static void say_hello(struct guest *guest)
{
    guest->round = 0;
    guest->pace = (struct wire_pace){0};
    guest->round_due_ms = guest->pressure_due_ms = NEVER;
    say(guest, &(struct wire_message){.type = WIRE_HELLO,
                                      .hello = {.instance = (uint64_t)getpid(),
                                                .page_shift = PAGE_SHIFT,
                                                .sampler = "synthetic",
                                                .range_count = 1,
                                                .ranges = {{0, guest->size_bytes}}}});
}

static void set_kind(struct sample *sample, size_t word, uint64_t frames, enum frame_kind kind)
{
    for (int b = 0; b < FRAME_KIND_BITS; b++)
        sample->kind[b][word] |= kind >> b & 1 ? frames : 0;
}

/* In each round a random three quarters of the hot frames are used. */
static void fill_word(struct sample *sample, size_t word, uint32_t round)
{
    uint64_t place = sample->first_frame / 64 + word;
    enum frame_kind anon = round ? FRAME_ANON : FRAME_UNKNOWN;
    enum frame_kind cache = round ? FRAME_CLEAN : FRAME_CLEAN_UNAGED;
    const enum frame_kind kinds[PARTS] = {
        [KERNEL] = FRAME_KERNEL, [HOT] = anon,        [HOT_TOO] = anon,  [COLD] = anon,
        [CACHE] = cache,         [CACHE_TOO] = cache, [MINGLED] = cache, [FREE] = FRAME_FREE,
    };
    enum part part = (place + scramble(place / PARTS)) % PARTS;
    uint64_t holes = part == MINGLED ? scramble(place) : 0;
    uint64_t dice = scramble(place << 32 | round);

    set_kind(sample, word, ~holes, kinds[part]);
    set_kind(sample, word, holes, FRAME_FREE);
    if (round && (part == HOT || part == HOT_TOO))
        sample->referenced[word] = dice | scramble(dice);
}

static void say_round(struct guest *guest, uint64_t now)
{
    static struct sample sample;
    uint64_t frame_count = guest->size_bytes >> PAGE_SHIFT;

    for (uint64_t first = 0; first < frame_count; first += SAMPLE_FRAMES) {
        sample = (struct sample){
            .first_frame = first,
            .frame_count = (uint32_t)min_u64(frame_count - first, SAMPLE_FRAMES),
        };
        for (size_t word = 0; word < sample.frame_count / 64; word++)
            fill_word(&sample, word, guest->round);
        say(guest, &(struct wire_message){.type = WIRE_SLICE, .slice = {guest->round, &sample}});
    }
    uint32_t window_ms = guest->round ? (uint32_t)max_u64(now - guest->round_at_ms, 1) : 0;
    say(guest,
        &(struct wire_message){.type = WIRE_ROUND_END,
                               .round_end = {.round = guest->round, .window_ms = window_ms}});
    guest->round_at_ms = now;
    guest->round_due_ms =
        now + (uint64_t)(guest->pace.interval_ms * (guest->round++ ? 1 : guest->phase));
}

static uint64_t pressure_period_ms(const struct guest *guest)
{
    return guest->pace.pressure_period_ms ? guest->pace.pressure_period_ms : 1000;
}

static void say_pressure(struct guest *guest, uint64_t now)
{
    uint64_t part_bytes = guest->size_bytes / PARTS;
    struct wire_pressure pressure = {
        .known = (1U << WIRE_GAUGES) - 1,
        .value[WIRE_UPTIME_MS] = now,
        .value[WIRE_MEM_TOTAL_BYTES] = guest->size_bytes,
        .value[WIRE_MEM_FREE_BYTES] = part_bytes * 3 / 2,
        .value[WIRE_MEM_AVAILABLE_BYTES] = part_bytes * 4,
        .value[WIRE_CLEAN_CACHE_BYTES] = part_bytes * 5 / 2,
        .value[WIRE_ANON_BYTES] = part_bytes * 3,
    };
    say(guest, &(struct wire_message){.type = WIRE_PRESSURE, .pressure = pressure});
    guest->pressure_due_ms = now + pressure_period_ms(guest);
}

static void take_pace(struct guest *guest, const struct wire_pace *pace)
{
    guest->pace = *pace;
    if (!pace->interval_ms)
        guest->round_due_ms = NEVER;
    else
        guest->round_due_ms =
            min_u64(guest->round_due_ms, guest->round ? guest->round_at_ms + pace->interval_ms : 0);
    guest->pressure_due_ms =
        now_ms() + (uint64_t)((double)pressure_period_ms(guest) * guest->phase);
}

static void answer_mark(const struct guest *guest, const struct wire_mark *mark)
{
    struct wire_message answer = {.type = WIRE_MARKED};
    memcpy(answer.marked.seed, mark->seed, WIRE_MARKER_BYTES);
    say(guest, &answer);
}

static void hear(struct guest *guest)
{
    uint8_t input[512];
    ssize_t got = read(guest->fd, input, sizeof(input));
    if (got <= 0) {
        close(guest->fd);
        guest->fd = -1;
        guest->round_due_ms = guest->pressure_due_ms = NEVER;
        return;
    }
    const uint8_t *bytes = input;
    size_t size = (size_t)got;
    for (const struct wire_message *message;
         (message = wire_decode(&guest->decoder, &bytes, &size));) {
        if (message->type == WIRE_GREET)
            say_hello(guest);
        else if (message->type == WIRE_PACE)
            take_pace(guest, &message->pace);
        else if (message->type == WIRE_MARK)
            answer_mark(guest, &message->mark);
    }
}

static int listen_on(const char *path)
{
    struct sockaddr_un port = {.sun_family = AF_UNIX};
    snprintf(port.sun_path, sizeof(port.sun_path), "%s", path);
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    if (bind(fd, (struct sockaddr *)&port, sizeof(port)) < 0 || listen(fd, 1) < 0)
        err(EXIT_FAILURE, "cannot listen on %s", path);
    return fd;
}

static void serve(struct guest *guest, int port_fd)
{
    for (;;) {
        uint64_t now = now_ms();
        if (now >= guest->round_due_ms)
            say_round(guest, now);
        if (now >= guest->pressure_due_ms)
            say_pressure(guest, now);

        uint64_t due_ms = min_u64(guest->round_due_ms, guest->pressure_due_ms);
        struct pollfd fds[] = {{STDIN_FILENO, POLLIN, 0},
                               {guest->fd < 0 ? port_fd : guest->fd, POLLIN, 0}};
        poll(fds, COUNT_OF(fds), due_ms == NEVER ? -1 : (int)sub_sat(due_ms, now));
        if (fds[0].revents)
            return;
        if (fds[1].revents && guest->fd < 0)
            guest->fd = accept(port_fd, NULL, NULL);
        else if (fds[1].revents)
            hear(guest);
    }
}

int main(int argc, char **argv)
{
    static struct guest guest = {.fd = -1, .round_due_ms = NEVER, .pressure_due_ms = NEVER};
    if (argc != 6)
        errx(EXIT_FAILURE, "usage: scale-guest -uuid UUID PORT MIB PHASE");
    guest.size_bytes = strtoull(argv[4], NULL, 10) * MIB;
    guest.phase = strtod(argv[5], NULL);
    wire_decoder_init_agent(&guest.decoder);

    void *ram = mmap(NULL, guest.size_bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (ram == MAP_FAILED || madvise(ram, guest.size_bytes, MADV_DONTFORK) < 0)
        err(EXIT_FAILURE, "cannot map %s MiB", argv[4]);
    serve(&guest, listen_on(argv[3]));
    return EXIT_SUCCESS;
}
