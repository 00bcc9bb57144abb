/*
 * The program that runs in every lab guest. workload.c takes the harness's requests; each job is
 * a child process (workload_job.c) that fills a region and then keeps a known part of it hot.
 * Every access checks what it reads. The two sides meet in a struct job in shared memory.
 */
#ifndef BALLAST_TESTS_LAB_WORKLOAD_H
#define BALLAST_TESTS_LAB_WORKLOAD_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define PAGE_BYTES    4096
#define PAGES_PER_MIB 256

enum job_source {
    JOB_ANON,
    JOB_READ,
    JOB_MMAP
};
enum job_state {
    JOB_FILLING,
    JOB_RUNNING,
    JOB_REFUSED,
    JOB_KILLED,
    JOB_CORRUPT,
    JOB_FAILED
};

struct job {
    char name[32]; /* empty for a free slot */
    pid_t pid;

    /* Settings, described in job.py. */
    _Atomic uint64_t source, size_mib, grow_mib_s, fill, huge, plain;
    _Atomic uint64_t hot_mib, every, random, write, rate;

    _Atomic uint64_t state;
    _Atomic uint64_t address; /* of the region, in the child */
    _Atomic uint64_t filled_pages;
    _Atomic uint64_t work_pages; /* accesses since the fill */
    _Atomic bool verifying;      /* set to ask for a check of every word; the child clears it */
};

bool job_page_is_hot(const struct job *job, uint64_t page);

/* The child's whole life. */
_Noreturn void job_run(struct job *job);

#endif
