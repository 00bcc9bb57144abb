/*
 * A host and its VMs in simulated time, frame by frame. docs/simulator.md describes the model.
 *
 * Every VM has the same number of frames, so a frame of a larger VM stands for more pages. The
 * host knows no manager: one calls host_step(), and between steps sets balloons, caps and pauses,
 * and gives the pagers jobs.
 */
#ifndef BALLAST_FLEET_HOST_H
#define BALLAST_FLEET_HOST_H

#include "tests/sim/fleet/load.h"
#include "tests/sim/fleet/pager.h"

#define DEFAULT_FRAMES 1024

struct host_spec {
    const struct hardware *hardware;
    uint64_t total_bytes;    /* MemTotal */
    uint64_t capacity_bytes; /* the part that is not the host's own */
    uint32_t frames;         /* in each VM: a power of two, from 256 to SAMPLE_FRAMES */
    double step_s;
    size_t most_vms;
    uint64_t seed;
    unsigned max_pause_s; /* 0 for the default */
};

struct vm {
    struct guest guest;
    struct load load;
    struct pager pager;
    bool ages_cache; /* its agent can see the use of page cache: MGLRU is off */
    bool paused;

    double ran_s;  /* not paused */
    double work_s; /* the part of that in which it did not wait */
    unsigned pauses;
};

struct host {
    struct host_spec spec;
    struct memory memory;
    struct queue queue;
    struct vm *vms;
    size_t count;
    struct batch **batches;

    double now_s;
    double stall_s; /* PSI: some */
    double device_busy_s;
};

struct host *host_new(const struct host_spec *spec);
void host_free(struct host *host);

/* The VM boots, and runs nothing but its system. */
struct vm *host_add(struct host *host, uint64_t size_bytes, unsigned vcpus);

void host_step(struct host *host);

#endif
