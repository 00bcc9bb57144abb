/* ballastctl top [--interval DURATION] */
#include "host/ctl/top/top.h"

#include "src/units.h"

#include <curses.h>
#include <stdlib.h>
#include <unistd.h>

/* The daemon's own pace by default, and the bounds of its `interval`. */
#define DEFAULT_INTERVAL  "1s"
#define LEAST_INTERVAL_MS 100
#define MOST_INTERVAL_MS  60000

static const struct order {
    const char *name;
    const char *key; /* largest first; NULL keeps the daemon's order */
} orders[] = {
    {"name", NULL},
    {"resident", "resident_bytes"},
    {"balloon", "balloon_bytes"},
    {"swapped", "swapped_bytes"},
    {"stall", "stall"},
    {"slowdown", "slowdown"},
    {"saved", "saved_bytes"},
};

static int by_key(const void *left, const void *right, void *key)
{
    double a = top_number(*(json_t *const *)left, key);
    double b = top_number(*(json_t *const *)right, key);
    return (a < b) - (a > b);
}

/* The selection stays on its VM, wherever that moves. */
static void list_vms(struct top *top, const struct order *order)
{
    g_autofree char *uuid = g_strdup(ctl_string(top_selected(top), "uuid", ""));
    const json_t *vms = json_object_get(top->status, "vms");

    g_ptr_array_set_size(top->vms, 0);
    for (size_t i = 0; i < json_array_size(vms); i++)
        g_ptr_array_add(top->vms, json_incref(json_array_get(vms, i)));
    if (order->key)
        g_ptr_array_sort_with_data(top->vms, by_key, (char *)order->key);
    top->order = order->name;

    top->selected = MIN(top->selected, sub_sat(top->vms->len, 1));
    for (size_t i = 0; i < top->vms->len; i++)
        if (g_str_equal(ctl_string(top->vms->pdata[i], "uuid", "-"), uuid))
            top->selected = i;
}

static json_t *ask(const struct ctl_args *args, json_t *request, char **trouble)
{
    g_autoptr(GError) error = NULL;
    json_t *reply = ctl_ask(args, request, NULL, &error);
    g_free(*trouble);
    *trouble = reply ? NULL : g_strdup(error->message);
    return reply;
}

static void fetch_status(struct top *top, const struct ctl_args *args)
{
    json_t *status = ask(args, json_pack("{ss}", "command", "status"), &top->trouble);
    if (status) {
        json_decref(top->status);
        top->status = status;
    }
}

static void fetch_frames(struct top *top, const struct ctl_args *args)
{
    g_clear_pointer(&top->frames, json_decref);
    g_clear_pointer(&top->frames_trouble, g_free);
    if (top_map_cells(top) && !top->trouble)
        top->frames = ask(args,
                          json_pack("{ss ss sI}", "command", "frames", "vm",
                                    ctl_string(top_selected(top), "uuid", ""), "cells",
                                    (json_int_t)top_map_cells(top)),
                          &top->frames_trouble);
}

static void move_selection(struct top *top, int key)
{
    int64_t page = (int64_t)top_list_rows(top);
    int64_t all = top->vms->len;
    const struct {
        int key, letter;
        int64_t rows;
    } moves[] = {
        {KEY_UP, 'k', -1},      {KEY_DOWN, 'j', 1},    {KEY_PPAGE, 'b', -page},
        {KEY_NPAGE, ' ', page}, {KEY_HOME, 'g', -all}, {KEY_END, 'G', all},
    };
    for (size_t i = 0; all && i < COUNT_OF(moves); i++)
        if (key == moves[i].key || key == moves[i].letter)
            top->selected = (size_t)CLAMP((int64_t)top->selected + moves[i].rows, 0, all - 1);
}

static int64_t clock_ms(void)
{
    return g_get_monotonic_time() / 1000;
}

static void watch(struct top *top, const struct ctl_args *args, int64_t interval_ms)
{
    size_t order = 0;
    int64_t due_ms = clock_ms() + interval_ms;

    /* A terminal that has hung up is a terminal no longer. */
    for (int key = ERR; key != 'q' && isatty(STDIN_FILENO); key = getch()) {
        if (clock_ms() >= due_ms) {
            fetch_status(top, args);
            due_ms = clock_ms() + interval_ms;
        }
        order = (order + (key == 's')) % COUNT_OF(orders);
        top->map_open ^= key == '\n' || key == KEY_ENTER;
        list_vms(top, &orders[order]);
        move_selection(top, key);
        fetch_frames(top, args);
        top_draw(top);
        timeout((int)MAX(due_ms - clock_ms(), 0));
    }
}

static bool run_on_screen(struct top *top, const struct ctl_args *args, uint64_t interval_ms)
{
    SCREEN *screen = newterm(NULL, stdout, stdin);
    if (!screen) {
        ctl_complain("this type of terminal is unknown; set TERM, as to xterm");
        return false;
    }
    cbreak();
    noecho();
    keypad(stdscr, TRUE);
    curs_set(0);
    const char *no_colour = g_getenv("NO_COLOR");
    if (!no_colour || !*no_colour)
        top_use_colour();
    watch(top, args, (int64_t)interval_ms);
    endwin();
    delscreen(screen);
    return true;
}

/* Returns only when the daemon or the reader of the output has gone. */
static int stream_json(const struct ctl_args *args, uint64_t interval_ms)
{
    for (;; g_usleep(interval_ms * 1000)) {
        g_autoptr(json_t) status = ctl_request(args, json_pack("{ss}", "command", "status"), NULL);
        if (status)
            ctl_print_json(status, true);
        if (!status || fflush(stdout) != 0)
            return EXIT_FAILURE;
    }
}

static bool parse_interval(const char *text, uint64_t *interval_ms)
{
    g_autoptr(GError) error = NULL;
    if (!duration_parse(text ? text : DEFAULT_INTERVAL, interval_ms, &error))
        ctl_complain("%s", error->message);
    else if (*interval_ms < LEAST_INTERVAL_MS || *interval_ms > MOST_INTERVAL_MS)
        ctl_complain("the interval must be from %s to %s", duration_text(LEAST_INTERVAL_MS).s,
                     duration_text(MOST_INTERVAL_MS).s);
    else
        return true;
    return false;
}

static void drop_vm(void *vm)
{
    json_decref(vm);
}

int ctl_top(int argc, char **argv)
{
    g_autofree char *interval = NULL;
    const GOptionEntry options[] = {
        {"interval", 0, 0, G_OPTION_ARG_FILENAME, &interval,
         "How often to ask the daemon (" DEFAULT_INTERVAL ")", "DURATION"},
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .options = options,
        .summary = "Watch the host and its VMs. Arrows select a VM, Enter shows or hides the map\n"
                   "of its frames, s changes the order, and q quits.",
    };
    g_auto(CtlArgs) args = {0};
    uint64_t interval_ms = 0;
    if (!ctl_parse(&syntax, argc, argv, &args) || !parse_interval(interval, &interval_ms))
        return CTL_EXIT_USAGE;
    if (args.json)
        return stream_json(&args, interval_ms);
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO)) {
        ctl_complain("top needs a terminal; use \"ballastctl status\", or add --json");
        return CTL_EXIT_USAGE;
    }

    g_autoptr(GPtrArray) vms = g_ptr_array_new_with_free_func(drop_vm);
    struct top top = {.vms = vms};
    top.status = ctl_request(&args, json_pack("{ss}", "command", "status"), NULL);
    bool ran = top.status && run_on_screen(&top, &args, interval_ms);
    json_decref(top.status);
    json_decref(top.frames);
    g_free(top.trouble);
    g_free(top.frames_trouble);
    return ran ? EXIT_SUCCESS : EXIT_FAILURE;
}
