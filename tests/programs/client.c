/*
 * client SERVICE SEED PLAN-FILE RANDOM-BYTES
 *
 * Plays one beat of the plan for each byte on its standard input, and then prints "done". A plan
 * is 32-bit words, each an order and its argument. tests/bench/density/load.py writes it.
 */
#include "tests/programs/client.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ARGUMENT_BITS 28

enum order {
    END_BEAT,
    GET,
    SET,
    BACK_UP,
    START_PROGRAM,
    END_PROGRAM
};

/* Requests are sent several at a time, because switching tasks is slow in a nested guest. */
#define BATCH_REQUESTS   8
#define MOST_PER_REQUEST 8

struct batch {
    const struct service *service;
    enum order order;
    size_t count;
    uint32_t items[BATCH_REQUESTS * MOST_PER_REQUEST];
};

static const struct service *const services[] = {&service_redis, &service_memcached,
                                                 &service_files};

static const struct service *find_service(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(services); i++)
        if (strcmp(services[i]->name, name) == 0)
            return services[i];
    errx(EXIT_FAILURE, "there is no service '%s'", name);
}

static void send_batch(struct batch *batch)
{
    const struct service *service = batch->service;
    size_t stride = batch->order == GET ? service->per_request : 1;

    if (batch->count % stride || (batch->order == SET && !service->set))
        errx(EXIT_FAILURE, "the plan does not suit %s", service->name);
    for (size_t i = 0; i < batch->count; i += stride)
        batch->order == GET ? service->ask(&batch->items[i]) : service->set(batch->items[i]);
    server_flush();
    for (size_t i = 0; i < batch->count; i += stride)
        batch->order == GET ? service->receive(&batch->items[i]) : service->confirm();
    batch->count = 0;
}

static void play_beat(const struct service *service, FILE *plan)
{
    struct batch batch = {.service = service};

    for (uint32_t word; fread(&word, sizeof(word), 1, plan) == 1;) {
        enum order order = word >> ARGUMENT_BITS;
        uint32_t argument = word & ((1U << ARGUMENT_BITS) - 1);
        if (order != batch.order || batch.count == BATCH_REQUESTS * service->per_request)
            send_batch(&batch);
        batch.order = order;
        switch (order) {
        case END_BEAT:
            return;
        case GET:
        case SET:
            batch.items[batch.count++] = argument;
            break;
        case BACK_UP:
            chore_back_up(argument);
            break;
        case START_PROGRAM:
            chore_start_program(argument);
            break;
        case END_PROGRAM:
            chore_end_program();
            break;
        default:
            errx(EXIT_FAILURE, "the plan is damaged");
        }
    }
    errx(EXIT_FAILURE, "the plan has ended");
}

int main(int argc, char **argv)
{
    if (argc != 5)
        errx(EXIT_FAILURE, "usage: client SERVICE SEED PLAN-FILE RANDOM-BYTES");
    const struct service *service = find_service(argv[1]);
    data_seed(strtoull(argv[2], NULL, 10));
    data_set_random_bytes(strtoull(argv[4], NULL, 10));
    FILE *plan = fopen(argv[3], "r");
    if (!plan)
        err(EXIT_FAILURE, "%s", argv[3]);

    server_connect();
    while (getchar() != EOF) {
        play_beat(service, plan);
        puts("done");
        fflush(stdout);
    }
    return fclose(plan) != 0;
}
