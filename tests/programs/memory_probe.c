/*
 * memory-probe URI XML-FILE
 *
 * Runs host/qemu on a live domain for the lab's tests. Each line of input is a verb and numbers;
 * each reply is one line of JSON, with "error" if the call failed.
 */
#include "host/qemu/pager.h"
#include "src/units.h"

#include <err.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#define FIELD(record, name) #name, (json_int_t)(record).name

struct probe {
    struct qemu_process *process;
    struct pager *pager;
    struct hostmem *host;
    GCancellable *cancel;    /* for the next move */
    GArray *numbers;         /* uint64_t: those of the current line */
    struct qemu_usage usage; /* at the last swap_in */
};

static uint64_t number(const struct probe *probe, unsigned index)
{
    if (index >= probe->numbers->len)
        errx(EXIT_FAILURE, "too few numbers");
    return g_array_index(probe->numbers, uint64_t, index);
}

/* The numbers as pairs of start and size. */
static const struct address_range *ranges(const struct probe *probe)
{
    return (const void *)probe->numbers->data;
}

static json_t *do_host(struct probe *probe, GError **error)
{
    struct hostmem_reading host;
    if (!hostmem_read(probe->host, qemu_process_cgroup(probe->process), &host, error))
        return NULL;
    return json_pack("{sIsIsIsIsIsIsI}", FIELD(host, total_bytes), FIELD(host, available_bytes),
                     FIELD(host, droppable_swap_cache_bytes), FIELD(host, swap_in_ram),
                     FIELD(host, swap_fault_ns), FIELD(host, swap_read_ns),
                     FIELD(host, swap_write_ns));
}

/* Replies with a descriptor of this process. */
static json_t *do_trigger(struct probe *probe, GError **error)
{
    int fd = hostmem_open_pressure_trigger(probe->host, number(probe, 0), number(probe, 1), error);
    return fd < 0 ? NULL : json_pack("{si}", "fd", fd);
}

static json_t *do_poll(struct probe *probe, GError **error)
{
    (void)error;
    GPollFD watch = {.fd = (int)number(probe, 0), .events = G_IO_PRI};
    g_poll(&watch, 1, (int)number(probe, 1));
    return json_pack("{sb}", "fired", watch.revents == G_IO_PRI);
}

static json_t *do_usage(struct probe *probe, GError **error)
{
    struct qemu_usage usage;
    if (!qemu_process_usage(probe->process, &usage, error))
        return NULL;
    return json_pack("{sIsIsIsIsIsI}", FIELD(usage, resident_bytes), FIELD(usage, swapped_bytes),
                     FIELD(usage, stopped), FIELD(usage, own_cgroup), FIELD(usage, major_faults),
                     FIELD(usage, swap_in_bytes));
}

/* Replies with the estimated swap-in since the last call. */
static json_t *do_swap_in(struct probe *probe, GError **error)
{
    struct qemu_usage before = probe->usage;
    struct hostmem_reading host;
    if (!hostmem_read(probe->host, NULL, &host, error) ||
        !qemu_process_usage(probe->process, &probe->usage, error))
        return NULL;
    return json_pack("{sI}", "estimated_bytes",
                     (json_int_t)qemu_usage_estimate_swap_in(&before, &probe->usage, &host));
}

static json_t *do_map(struct probe *probe, GError **error)
{
    (void)error;
    const struct address_map *map = pager_map(probe->pager);
    const GArray *blocks = address_map_blocks(map);
    json_int_t sure_bytes = 0;
    for (unsigned i = 0; i < blocks->len; i++)
        sure_bytes += (json_int_t)g_array_index(blocks, struct address_range, i).size_bytes;
    return json_pack("{ss?sbsI}", "gap", address_map_gap(map), "wants_marker",
                     address_map_wants_marker(map), "sure_bytes", sure_bytes);
}

static json_t *do_translate(struct probe *probe, GError **error)
{
    (void)error;
    g_autoptr(GArray) host = g_array_new(FALSE, TRUE, sizeof(struct address_range));
    address_map_translate(pager_map(probe->pager), (struct address_range){number(probe, 0), 1},
                          host);
    g_array_set_size(host, 1); /* 0 for no address */
    return json_pack("{sI}", FIELD(g_array_index(host, struct address_range, 0), start));
}

/* The address, then each byte. */
static json_t *do_marker(struct probe *probe, GError **error)
{
    uint8_t marker[ADDRESS_MARKER_BYTES];
    for (unsigned i = 0; i < sizeof(marker); i++)
        marker[i] = (uint8_t)number(probe, i + 1);
    return pager_apply_marker(probe->pager, number(probe, 0), marker, error) ? json_object() : NULL;
}

static json_t *do_resident(struct probe *probe, GError **error)
{
    g_autoptr(GArray) parts = g_array_new(FALSE, FALSE, sizeof(struct address_range));
    uint64_t bytes = 0;

    if (!pager_find_resident(probe->pager, ranges(probe), probe->numbers->len / 2, parts, error))
        return NULL;
    for (guint i = 0; i < parts->len; i++)
        bytes += g_array_index(parts, struct address_range, i).size_bytes;
    return json_pack("{sI}", "resident_bytes", (json_int_t)bytes);
}

static json_t *describe(const struct probe *probe, bool done, const struct pager_result *result)
{
    g_cancellable_reset(probe->cancel);
    return done ? json_pack("{sIsIsIsI}", FIELD(*result, asked_bytes), FIELD(*result, moved_bytes),
                            FIELD(*result, elapsed_us), "evicted_bytes",
                            (json_int_t)pager_evicted_bytes(probe->pager))
                : NULL;
}

static json_t *do_allowed(struct probe *probe, GError **error)
{
    (void)probe;
    return pager_probe(error) ? json_object() : NULL;
}

static json_t *do_cancel(struct probe *probe, GError **error)
{
    (void)error;
    g_cancellable_cancel(probe->cancel);
    return json_object();
}

static json_t *do_page_out(struct probe *probe, GError **error)
{
    struct pager_result result;
    bool done = pager_page_out(probe->pager, ranges(probe), probe->numbers->len / 2, false,
                               probe->cancel, &result, error);
    return describe(probe, done, &result);
}

static json_t *do_evict(struct probe *probe, GError **error)
{
    struct pager_result result;
    bool done = pager_evict(probe->pager, number(probe, 0), probe->cancel, &result, error);
    return describe(probe, done, &result);
}

static json_t *do_bring_back(struct probe *probe, GError **error)
{
    struct pager_result result;
    bool done = pager_bring_back(probe->pager, number(probe, 0), probe->cancel, &result, error);
    return describe(probe, done, &result);
}

static json_t *do_recall(struct probe *probe, GError **error)
{
    bool done = pager_recall(probe->pager, number(probe, 0), error);
    return describe(probe, done, &(struct pager_result){0});
}

static json_t *do_forget(struct probe *probe, GError **error)
{
    (void)error;
    pager_forget(probe->pager);
    return json_object();
}

static const struct {
    const char *verb;
    json_t *(*run)(struct probe *probe, GError **error);
} verbs[] = {
    {"host", do_host},           {"trigger", do_trigger}, {"poll", do_poll},
    {"usage", do_usage},         {"swap_in", do_swap_in}, {"map", do_map},
    {"translate", do_translate}, {"marker", do_marker},   {"resident", do_resident},
    {"page_out", do_page_out},   {"evict", do_evict},     {"bring_back", do_bring_back},
    {"recall", do_recall},       {"forget", do_forget},   {"cancel", do_cancel},
    {"allowed", do_allowed},
};

static void reply(json_t *answer, const GError *error)
{
    json_auto_t *line = answer ? answer : json_pack("{ss}", "error", error->message);
    json_dumpf(line, stdout, 0);
    putchar('\n');
    fflush(stdout);
}

static void answer_line(struct probe *probe, char *line)
{
    const char *verb = strsep(&line, " \n");
    g_array_set_size(probe->numbers, 0);
    while (line && g_ascii_isdigit(*line)) {
        uint64_t value = g_ascii_strtoull(strsep(&line, " \n"), NULL, 10);
        g_array_append_val(probe->numbers, value);
    }
    for (size_t i = 0; i < COUNT_OF(verbs); i++) {
        if (g_str_equal(verbs[i].verb, verb)) {
            g_autoptr(GError) error = NULL;
            json_t *answer = verbs[i].run(probe, &error);
            reply(answer, error);
            return;
        }
    }
    errx(EXIT_FAILURE, "unknown verb '%s'", verb);
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(EXIT_FAILURE, "usage: memory-probe URI XML-FILE");

    g_autoptr(GError) error = NULL;
    g_autofree char *xml = NULL;
    g_autoptr(DomainFacts) facts =
        g_file_get_contents(argv[2], &xml, NULL, &error) ? domain_facts_parse(xml, &error) : NULL;
    g_autofree char *run_dir = facts ? qemu_run_dir(argv[1], &error) : NULL;
    g_autoptr(QemuProcess) process =
        run_dir ? qemu_process_open("/", run_dir, facts, &error) : NULL;
    g_autoptr(Pager) pager = process ? pager_new(process, facts, &error) : NULL;
    reply(pager ? json_object() : NULL, error);
    if (!pager)
        return EXIT_FAILURE;

    g_autoptr(HostMem) host = hostmem_new("/");
    g_autoptr(GArray) numbers = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    g_autoptr(GCancellable) cancel = g_cancellable_new();
    struct probe probe = {process, pager, host, cancel, numbers, {0}};
    g_autofree char *line = NULL;
    size_t capacity = 0;
    while (getline(&line, &capacity, stdin) > 0)
        answer_line(&probe, line);
    return EXIT_SUCCESS;
}
