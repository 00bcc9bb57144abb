#include "tests/sim/fleet/costs.h"

#define REMEMBERED_REQUESTS 8192.0

void costs_init(struct costs *costs)
{
    const struct device_work guess = {.busy_s = 32 * 200e-6, .requests = 32, .pages = 128};
    *costs = (struct costs){.reads = guess, .writes = guess};
}

static void add(struct device_work *work, double request_s, double requests, double pages)
{
    double keep = lesser(1, REMEMBERED_REQUESTS / (work->requests + requests));
    work->busy_s = (work->busy_s + request_s * requests) * keep;
    work->requests = (work->requests + requests) * keep;
    work->pages = (work->pages + pages) * keep;
}

void costs_learn(struct costs *costs, const struct host *host)
{
    const struct traffic *now = &host->memory.traffic;
    double reads = now->read_requests - costs->seen.read_requests;
    double written = now->swap_writes - costs->seen.swap_writes;
    double writes = written / MERGED_PAGES;

    if (reads + writes <= 0)
        return;
    double request_s = (host->device_busy_s - costs->seen_busy_s) / (reads + writes);
    add(&costs->reads, request_s, reads, now->swap_reads - costs->seen.swap_reads);
    add(&costs->writes, request_s, writes, written);
    costs->seen = *now;
    costs->seen_busy_s = host->device_busy_s;
}

double costs_fault_s(const struct costs *costs)
{
    return costs->reads.busy_s / costs->reads.requests;
}

double costs_write_s(const struct costs *costs)
{
    return costs->writes.busy_s / costs->writes.pages;
}

double costs_move_s(const struct costs *costs)
{
    return costs->reads.busy_s / costs->reads.pages + costs_write_s(costs);
}
