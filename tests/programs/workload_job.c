#include "tests/programs/workload.h"

#include <assert.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define DATA_FILE  "/data/file"
#define PAGE_WORDS (PAGE_BYTES / sizeof(uint64_t))
#define HUGE_BYTES ((size_t)2 << 20)
#define NS_PER_S   1000000000LL

/* Waking is costly under nested emulation, so work comes in few, large batches. */
#define TICKS_PER_S 10
#define TICK_NS     (NS_PER_S / TICKS_PER_S)

struct region {
    struct job *job;
    volatile uint64_t *words; /* NULL when the file is read with read(2) */
    int fd;
    uint64_t pages;
    uint64_t cursor;
    int64_t deadline_ns;
};

static _Noreturn void finish(struct job *job, enum job_state state)
{
    job->state = state;
    _exit(EXIT_FAILURE);
}

/* Never zero, which the host would swap without I/O. images.py writes the file's pages. */
static uint64_t expected(const struct job *job, uint64_t page, uint64_t word)
{
    if (job->source != JOB_ANON || (job->plain && word >= PAGE_WORDS / 4))
        return page + 1;
    return (page * PAGE_WORDS + word + 1) * 0x9e3779b97f4a7c15ULL;
}

bool job_page_is_hot(const struct job *job, uint64_t page)
{
    return page < job->hot_mib * PAGES_PER_MIB && page % job->every == 0;
}

/* Time lost to a pause or to paging is not made up for: the rate is a ceiling. */
static void await_tick(struct region *region)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    int64_t now_ns = time.tv_sec * NS_PER_S + time.tv_nsec;

    region->deadline_ns += TICK_NS;
    if (region->deadline_ns <= now_ns) {
        region->deadline_ns = now_ns;
        return;
    }
    time = (struct timespec){region->deadline_ns / NS_PER_S, region->deadline_ns % NS_PER_S};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

static void check_page(struct region *region, uint64_t page, uint64_t word_count)
{
    static uint64_t buffer[PAGE_WORDS];
    const volatile uint64_t *words = buffer;
    struct job *job = region->job;

    if (region->words)
        words = region->words + page * PAGE_WORDS;
    else if (pread(region->fd, buffer, PAGE_BYTES, (off_t)(page * PAGE_BYTES)) != PAGE_BYTES)
        finish(job, JOB_FAILED);
    for (uint64_t i = 0; i < word_count; i++) {
        if (words[i] != expected(job, page, i))
            finish(job, JOB_CORRUPT);
    }
}

static void write_page(struct region *region, uint64_t page, uint64_t word_count)
{
    assert(region->words);
    for (uint64_t i = 0; i < word_count; i++)
        region->words[page * PAGE_WORDS + i] = expected(region->job, page, i);
}

/* Finds addresses that are aligned for huge pages, without committing any memory. */
static void reserve(struct region *region)
{
    char *start = mmap(NULL, region->pages * PAGE_BYTES + 2 * HUGE_BYTES, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED)
        finish(region->job, JOB_FAILED);
    region->words = (uint64_t *)(start + HUGE_BYTES - (uintptr_t)start % HUGE_BYTES);
    region->job->address = (uintptr_t)region->words;
}

static void map_pages(struct region *region, uint64_t first, uint64_t count)
{
    struct job *job = region->job;
    void *start = (void *)(region->words + first * PAGE_WORDS);
    size_t bytes = count * PAGE_BYTES;
    bool anon = job->source == JOB_ANON;

    /* Unmapped first, so that the kernel judges the request as it would a fresh malloc. */
    munmap(start, bytes);
    if (mmap(start, bytes, anon ? PROT_READ | PROT_WRITE : PROT_READ,
             MAP_FIXED | MAP_PRIVATE | (anon ? MAP_ANONYMOUS : 0), region->fd,
             (off_t)(first * PAGE_BYTES)) == MAP_FAILED)
        finish(job, JOB_REFUSED);
    madvise(start, bytes, job->huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

static void fill(struct region *region)
{
    struct job *job = region->job;
    uint64_t piece =
        job->grow_mib_s ? job->grow_mib_s * PAGES_PER_MIB / TICKS_PER_S : region->pages;

    for (uint64_t first = 0; first < region->pages; first += piece) {
        uint64_t end = first + piece < region->pages ? first + piece : region->pages;
        await_tick(region);
        if (region->words)
            map_pages(region, first, end - first);
        for (uint64_t page = first; page < end; page++, job->filled_pages++) {
            if (job->source == JOB_ANON)
                write_page(region, page, PAGE_WORDS);
            else if (job->fill)
                check_page(region, page, 1);
        }
    }
}

static void touch_batch(struct region *region)
{
    struct job *job = region->job;

    for (uint64_t left = (job->rate + TICKS_PER_S - 1) / TICKS_PER_S; left > 0; left--) {
        uint64_t every = job->every;
        uint64_t hot_pages = (job->hot_mib * PAGES_PER_MIB + every - 1) / every;
        if (hot_pages == 0 || job->verifying)
            return;
        uint64_t page = (job->random ? (uint64_t)random() : region->cursor++) % hot_pages * every;
        check_page(region, page, 1);
        if (job->write && job->source == JOB_ANON)
            write_page(region, page, 1);
        job->work_pages++;
    }
}

void job_run(struct job *job)
{
    struct region region = {.job = job, .fd = -1, .pages = job->size_mib * PAGES_PER_MIB};

    if (job->source != JOB_ANON && (region.fd = open(DATA_FILE, O_RDONLY)) < 0) {
        perror(DATA_FILE);
        finish(job, JOB_FAILED);
    }
    if (job->source != JOB_READ)
        reserve(&region);
    fill(&region);
    job->state = JOB_RUNNING;

    for (;;) {
        touch_batch(&region);
        if (job->verifying) {
            for (uint64_t page = 0; page < region.pages; page++)
                check_page(&region, page, PAGE_WORDS);
            job->verifying = false;
        }
        await_tick(&region);
    }
}
