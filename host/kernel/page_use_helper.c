/* The privileged end. Its main thread samples, and each reading of a QEMU has a thread of its own.
 */
#include "guest-agent/kdamond.h"
#include "guest-agent/layout.h"
#include "guest-agent/process.h"
#include "guest-agent/sampler.h"
#include "guest-agent/sys.h"
#include "host/kernel/page_use.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* The blocks in one read of a page map. */
#define BATCH_BLOCKS 16

/* For 64 of the host's frames. */
struct verdict {
    uint64_t seen, used, tail;
};

/* What a round found. Readers share it, and the next round makes a new one. */
struct findings {
    struct use_round round;
    gint outdated;
    uint64_t frame_count;
    struct verdict words[];
};

struct server {
    int fd;
    struct sampler sampler;
    struct ram_map ram;
    struct findings *findings;
    uint64_t rounds;
    uint64_t scanned_pages;
};

struct reading {
    int fd;
    struct use_request request;
    struct findings *findings;
};

static bool send_all(int fd, const void *data, size_t size)
{
    return TEMP_FAILURE_RETRY(send(fd, data, size, MSG_NOSIGNAL)) == (ssize_t)size;
}

static int take_slice(void *data, const struct slice *slice)
{
    struct verdict *words = ((struct server *)data)->findings->words + slice->first_pfn / 64;
    for (size_t w = 0; w < slice_words(slice); w++)
        words[w] = (struct verdict){slice->seen[w], slice->sample.referenced[w],
                                    slice->fact[SLICE_TAIL][w]};
    return 0;
}

/* A request in mid-round can only be the one to close, or else the daemon has ended. */
static int check_for_stop(void *data)
{
    struct use_request next;
    ssize_t got = recv(((struct server *)data)->fd, &next, sizeof(next), MSG_PEEK | MSG_DONTWAIT);
    return got == 0 || (got > 0 && next.verb == USE_CLOSE) ? -ECANCELED : 0;
}

static int read_layout(struct ram_map *ram)
{
    struct wire_hello hello = {.page_shift = sys_page_shift()};
    int err = layout_read(&hello);
    return err ? err : ram_map_init(ram, &hello, UINT64_MAX);
}

static bool open_sampler(struct server *server, struct use_answer *answer)
{
    static const struct sampler_method *const methods[] = {&sampler_page_idle, &sampler_damon};
    int errors[COUNT_OF(methods)];

    server->sampler.clears_only_itself = true;
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        errors[i] = server->ram.page_shift == USE_PAGE_SHIFT
                        ? sampler_prove(&server->sampler, methods[i], &server->ram)
                        : -ENOENT;
        if (!errors[i] && !(errors[i] = sampler_open(&server->sampler, methods[i], &server->ram)))
            return true;
    }
    g_snprintf(answer->trouble, sizeof(answer->trouble), "%s: %s; %s: %s", methods[0]->name,
               sampler_strerror(errors[0]), methods[1]->name, sampler_strerror(errors[1]));
    return false;
}

static bool parameter_is(const char *path, char value)
{
    char text[8];
    return sys_read(AT_FDCWD, path, text, sizeof(text)) == 0 && text[0] == value;
}

/* DAMON tests only a huge page's first 4 KiB, which misses the rest where KVM maps it in pieces. */
static bool may_miss_huge_pages(const struct sampler *sampler)
{
    return sampler->method == &sampler_damon &&
           (parameter_is("/sys/module/kvm/parameters/nx_huge_pages", 'Y') ||
            parameter_is("/sys/module/kvm_intel/parameters/ept", 'N') ||
            parameter_is("/sys/module/kvm_amd/parameters/npt", 'N'));
}

/*
 * MGLRU's reclaim clears KVM's accessed bits, and leaves no trace of that in the page. Its ageing
 * walks anonymous mappings even when it evicts only file pages.
 */
static bool was_disturbed(struct server *server)
{
    static char vmstat[16384];
    uint64_t before_pages = server->scanned_pages;
    uint64_t anon_pages = 0;
    uint64_t file_pages = 0;

    sys_read(AT_FDCWD, "/proc/vmstat", vmstat, sizeof(vmstat));
    sys_find_number(vmstat, "pgscan_anon ", &anon_pages);
    sys_find_number(vmstat, "pgscan_file ", &file_pages);
    server->scanned_pages = anon_pages + file_pages;
    return server->sampler.mglru && server->scanned_pages != before_pages;
}

static int sample(struct server *server)
{
    const struct sampler_client client = {take_slice, check_for_stop, server};
    const struct ram_map *ram = &server->ram;
    struct span areas[WIRE_MAX_RANGES] = {0};
    uint64_t frame_count = 0;

    for (size_t i = 0; i < ram->extent_count; i++) {
        areas[i] =
            (struct span){ram->extents[i].address >> ram->page_shift, ram->extents[i].frame_count};
        frame_count = areas[i].first_pfn + areas[i].frame_count;
    }
    server->findings =
        g_atomic_rc_box_alloc0(sizeof(struct findings) + frame_count / 64 * sizeof(struct verdict));
    server->findings->frame_count = frame_count;
    return sampler_round(&server->sampler, areas, ram->extent_count, &client);
}

static void drop_findings(struct server *server)
{
    if (server->findings)
        g_atomic_int_set(&server->findings->outdated, true);
    g_clear_pointer(&server->findings, g_atomic_rc_box_release);
}

static void run_round(struct server *server, struct use_answer *answer)
{
    struct sampler *sampler = &server->sampler;
    struct use_round *round = &answer->round;
    struct ram_map ram;
    int err = read_layout(&ram);

    drop_findings(server);
    if (!err && !ram_map_equal(&ram, &server->ram)) {
        sampler_close(sampler);
        server->ram = ram;
    }
    if (!err && !sampler->method && !open_sampler(server, answer))
        return;

    bool primed = sampler->primed;
    if (err || (err = sample(server))) {
        g_strlcpy(answer->trouble, sampler_strerror(err), sizeof(answer->trouble));
        drop_findings(server);
        sampler_close(sampler);
        return;
    }
    server->rounds++;
    round->number = primed ? server->rounds : 0;
    round->cpu_ns = sys_clock_ns(CLOCK_PROCESS_CPUTIME_ID) + sampler->kernel_cpu_ns;
    round->disturbed = was_disturbed(server);
    round->hides_huge = may_miss_huge_pages(sampler);
    g_strlcpy(round->method, sampler->method->name, sizeof(round->method));
    round->needs_clearing = sampler->method == &sampler_damon && sampler->mglru;
    server->findings->round = *round;
}

/* A page that came after the round counts as used. A shared one that none saw is the zero page. */
static void judge_block(const struct findings *findings, const uint64_t *entries,
                        struct use_block *block)
{
    uint64_t first = entries[0] & PAGEMAP_PFN;
    bool whole = first % USE_BLOCK_PAGES == 0 && first + USE_BLOCK_PAGES <= findings->frame_count;

    *block = (struct use_block){0};
    for (size_t i = 0; i < USE_BLOCK_PAGES; i++) {
        uint64_t pfn = entries[i] & PAGEMAP_PFN;
        bool present = entries[i] & PAGEMAP_PRESENT;
        struct verdict word = present && pfn < findings->frame_count ? findings->words[pfn / 64]
                                                                     : (struct verdict){0};
        bool seen = word.seen >> pfn % 64 & 1;
        bool resident = present && (seen || entries[i] & PAGEMAP_EXCLUSIVE);

        whole &= resident && pfn == first + i;
        block->backed[i / 64] |= (uint64_t)(resident || entries[i] & PAGEMAP_SWAPPED) << i % 64;
        block->swapped[i / 64] |= (uint64_t) !!(entries[i] & PAGEMAP_SWAPPED) << i % 64;
        block->used[i / 64] |= (uint64_t)(resident && (!seen || word.used >> pfn % 64 & 1))
                               << i % 64;
    }
    block->huge = whole && findings->words[(first + USE_BLOCK_PAGES / 2) / 64].tail & 1;
    if (block->huge && findings->round.hides_huge)
        memset(block->used, 0xff, sizeof(block->used));
}

static bool send_extent(const struct reading *reading, int pagemap, const struct ram_extent *extent)
{
    uint64_t entries[BATCH_BLOCKS * USE_BLOCK_PAGES];
    struct use_block blocks[BATCH_BLOCKS];

    for (uint64_t done = 0; done < extent->frame_count; done += BATCH_BLOCKS * USE_BLOCK_PAGES) {
        size_t count = min_u64((extent->frame_count - done) / USE_BLOCK_PAGES, BATCH_BLOCKS);
        size_t size = count * USE_BLOCK_PAGES * sizeof(*entries);
        uint64_t page = (extent->address >> USE_PAGE_SHIFT) + done;
        if (pread(pagemap, entries, size, (off_t)(page * sizeof(*entries))) != (ssize_t)size)
            return false;
        for (size_t i = 0; i < count; i++)
            judge_block(reading->findings, entries + i * USE_BLOCK_PAGES, &blocks[i]);
        if (!send_all(reading->fd, blocks, count * sizeof(*blocks)))
            return false;
    }
    return true;
}

/* In the next round it would erase what that has found. Left out, it only makes pages look used. */
static void clear_in_time(const struct reading *reading, int dir)
{
    g_usleep(reading->request.clear_after_ms * 1000);
    if (!g_atomic_int_get(&reading->findings->outdated))
        process_clear_refs(dir);
}

static void *read_qemu(void *data)
{
    struct reading *reading = data;
    const struct ram_map *ram = &reading->request.ram;
    int dir = helper_open_qemu(reading->request.process);
    int pagemap = openat(dir, "pagemap", O_RDONLY | O_CLOEXEC);
    bool going = pagemap >= 0 && ram->extent_count <= COUNT_OF(ram->extents);

    for (size_t i = 0; going && i < ram->extent_count; i++)
        going = send_extent(reading, pagemap, &ram->extents[i]);
    if (going)
        send_all(reading->fd, &(struct use_answer){0}, sizeof(struct use_answer));
    sys_close(&pagemap);
    close(reading->fd);
    if (going && reading->findings->round.needs_clearing)
        clear_in_time(reading, dir);
    sys_close(&dir);
    g_atomic_rc_box_release(reading->findings);
    g_free(reading);
    return NULL;
}

static void answer_request(struct server *server, const struct use_request *request, int fd)
{
    struct use_answer answer = {0};

    if (request->verb == USE_READ && server->findings &&
        server->findings->round.number == request->round_number) {
        struct reading reading = {fd, *request, g_atomic_rc_box_acquire(server->findings)};
        g_thread_unref(g_thread_new(NULL, read_qemu, g_memdup2(&reading, sizeof(reading))));
        return;
    }
    if (request->verb == USE_ROUND) {
        run_round(server, &answer);
    } else if (request->verb == USE_CLOSE) {
        drop_findings(server);
        sampler_close(&server->sampler);
        kdamond_remove_leftover();
    }
    if (request->verb != USE_READ)
        send_all(fd, &answer, sizeof(answer));
    close(fd);
}

/* Returns the socket for the answer, or -1 at the end. */
static int receive(int from, struct use_request *request)
{
    int fd = -1;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(fd))];
    struct iovec data = {request, sizeof(*request)};
    struct msghdr message = {.msg_iov = &data,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof(control)};

    if (TEMP_FAILURE_RETRY(recvmsg(from, &message, 0)) == sizeof(*request) &&
        CMSG_FIRSTHDR(&message))
        memcpy(&fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(fd));
    return fd;
}

void page_use_serve(int fd)
{
    static struct server server;
    struct use_request request;

    server.fd = fd;
    for (int answer_fd; (answer_fd = receive(fd, &request)) >= 0;)
        answer_request(&server, &request, answer_fd);
    sampler_close(&server.sampler);
}
