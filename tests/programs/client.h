/*
 * The load on a guest of the density benchmark. client.c plays a plan, a struct service says how
 * to ask a server, and client_chores.c does what goes on beside it. Each checks what it gets back,
 * and exits if that is wrong or the server has gone.
 */
#ifndef BALLAST_TESTS_PROGRAMS_CLIENT_H
#define BALLAST_TESTS_PROGRAMS_CLIENT_H

#include "src/units.h"

#include <stddef.h>
#include <stdint.h>

#define CLIENT_PAGE_BYTES (4 * KIB)

struct service {
    const char *name;
    size_t per_request; /* items */
    void (*ask)(const uint32_t *items);
    void (*receive)(const uint32_t *items);
    void (*set)(uint32_t item); /* the reply is read by `confirm` */
    void (*confirm)(void);
};

extern const struct service service_redis, service_memcached, service_files;

void server_connect(void);
void server_flush(void);

/* Starts with `number` plus 1, has the random bytes that were set, and then only dots. */
void data_fill(uint64_t *words, size_t size_bytes, uint64_t number);
void data_seed(uint64_t seed);
void data_set_random_bytes(size_t size_bytes);

void chore_back_up(uint32_t part);
void chore_start_program(uint32_t pages);
void chore_end_program(void);

#endif
