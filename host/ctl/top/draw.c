/* From the top: the host, the list of VMs, the selected VM's frames, and the keys. */
#include "host/ctl/top/top.h"

#include "src/units.h"

#include <curses.h>
#include <math.h>
#include <stdlib.h>

#define HEAD_ROWS 4 /* three for the host, and the list's headings */
#define FOOT_ROWS 2

/* A gap, a title and two rows of cells. */
#define LEAST_MAP_ROWS 4

/* The numbers come first. A VM's bar is drawn if they leave it this much room. */
#define LEAST_BAR_COLUMNS 8

/* In the order of a cell's counts in the daemon's reply. */
enum paint {
    HOT,
    COLD,
    BALLOONED,
    SWAPPED,
    FREE,
    OTHER,
    PAINTS
};

/* Each has a character of its own, so that colour only adds to it. */
static const struct {
    const char *name;
    char glyph;
    short colour;
} paints[PAINTS] = {
    [HOT] = {"hot", '#', COLOR_RED},
    [COLD] = {"cold", '=', COLOR_CYAN},
    [BALLOONED] = {"ballooned", 'o', COLOR_GREEN},
    [SWAPPED] = {"swapped", 's', COLOR_MAGENTA},
    [FREE] = {"free", '.', -1},
    [OTHER] = {"no age", '-', COLOR_YELLOW},
};
#define HAND_GLYPH ('@' | A_REVERSE | A_BOLD)

static const struct column {
    const char *heading;
    const char *object; /* the member that has the key, if not the VM itself */
    const char *key;
    enum ctl_format format;
    int width; /* negative to align left */
    bool rare; /* shown only while some VM has a notable value */
} table[] = {
    {"STATE", NULL, "state", CTL_WORD, -9, false},
    {"SIZE", NULL, "size_bytes", CTL_SIZE, 5, false},
    {"RES", NULL, "resident_bytes", CTL_SIZE, 5, false},
    {"WORK", NULL, "working_set_bytes", CTL_SIZE, 5, false},
    {"SAVED", NULL, "saved_bytes", CTL_SIZE, 5, false},
    {"CAP", NULL, "cache_limit_bytes", CTL_SIZE, 5, true},
    {"TURN", NULL, "turn", CTL_WORD, 5, true},
    {"SLOW", NULL, "slowdown", CTL_SHARE, 5, true},
    {"COMPR", NULL, "compressed_bytes", CTL_SIZE, 5, true},
    {"MERGE", NULL, "merged_bytes", CTL_SIZE, 5, true},
    {"STALL", NULL, "stall", CTL_SHARE, 5, false},
    {"FAULT", "slowdown_by_cause", "faults", CTL_SHARE, 5, true},
    {"READ", "slowdown_by_cause", "rereads", CTL_SHARE, 5, true},
    {"PAUSE", "slowdown_by_cause", "pauses", CTL_SHARE, 5, true},
    {"BALL", NULL, "balloon_bytes", CTL_SIZE, 5, false},
    {"SWAP", NULL, "swapped_bytes", CTL_SIZE, 5, false},
    {"BACK", NULL, "unbacked_bytes", CTL_SIZE, 5, false},
    {"HAND/s", "clock", "hand_frames_per_s", CTL_NUMBER, 6, false},
};

void top_use_colour(void)
{
    if (!has_colors() || start_color() == ERR || use_default_colors() == ERR)
        return;
    for (int i = 0; i < PAINTS; i++)
        init_pair((short)(i + 1), paints[i].colour, -1);
}

static chtype glyph_of(enum paint paint)
{
    return (chtype)paints[paint].glyph | (COLOR_PAIRS > PAINTS ? COLOR_PAIR(paint + 1) : 0);
}

/* The map gets half of the body, and what the list leaves of the other half. */
static int map_rows(const struct top *top)
{
    int body = LINES - HEAD_ROWS - FOOT_ROWS;
    int rows = MAX(body / 2, body - (int)top->vms->len);
    return top->map_open && top->vms->len && rows >= LEAST_MAP_ROWS ? rows : 0;
}

size_t top_list_rows(const struct top *top)
{
    return (size_t)MAX(LINES - HEAD_ROWS - FOOT_ROWS - map_rows(top), 1);
}

size_t top_map_cells(const struct top *top)
{
    return (size_t)MAX(map_rows(top) - 2, 0) * (size_t)COLS;
}

/* Writes what fits on the cursor's row, short of the last column, from which it would wrap. */
G_GNUC_PRINTF(1, 2) static void put(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    g_autofree char *raw = g_strdup_vprintf(format, args);
    va_end(args);
    g_autofree char *text = text_printable(raw);
    size_t room = (size_t)MAX(COLS - 1 - getcurx(stdscr), 0);

    while (text_columns(text) > room)
        *g_utf8_find_prev_char(text, text + strlen(text)) = '\0';
    addstr(text);
}

/* Rounds the running sum, so that the parts always fill `width` exactly. */
static void put_bar(const double *parts, double whole, int width)
{
    double sum = 0;
    for (int i = 0; i < FREE; i++)
        sum += MAX(parts[i], 0);
    whole = MAX(MAX(whole, sum), 1);

    int drawn = 0;
    sum = 0;
    for (int i = 0; i <= FREE; i++) {
        sum = i == FREE ? whole : sum + MAX(parts[i], 0);
        for (; drawn < lround(sum / whole * width); drawn++)
            addch(glyph_of(i));
    }
}

static void put_memory(const json_t *owner, const char *hot_key, const char *whole_key, int width)
{
    double resident = top_number(owner, "resident_bytes");
    double hot = MIN(top_number(owner, hot_key), resident);
    const double parts[FREE] = {
        [HOT] = hot,
        [COLD] = resident - hot,
        [BALLOONED] = top_number(owner, "balloon_bytes"),
        [SWAPPED] = top_number(owner, "swapped_bytes"),
    };
    put_bar(parts, top_number(owner, whole_key), width);
}

static void draw_host(const struct top *top)
{
    const json_t *host = json_object_get(top->status, "host");

    move(0, 0);
    attron(A_BOLD);
    put("Host %s%s", ctl_field(host, "state", CTL_WORD).s,
        json_is_true(json_object_get(top->status, "dry_run")) ? " (dry run)" : "");
    attroff(A_BOLD);
    put(": %s of %s available, swap %s free, stall %s",
        ctl_field(host, "available_bytes", CTL_SIZE).s, ctl_field(host, "total_bytes", CTL_SIZE).s,
        ctl_field(host, "swap_free_bytes", CTL_SIZE).s, ctl_field(host, "stall", CTL_SHARE).s);
    move(1, 0);
    put("Guests use %s of %s and need %s; %s saved ", ctl_field(host, "resident_bytes", CTL_SIZE).s,
        ctl_field(host, "capacity_bytes", CTL_SIZE).s,
        ctl_field(host, "working_sets_bytes", CTL_SIZE).s,
        ctl_field(host, "saved_bytes", CTL_SIZE).s);
    put_memory(host, "working_sets_bytes", "capacity_bytes", COLS - 1 - getcurx(stdscr));

    /* The daemon lists lasting limits first, and what is happening now last. */
    const json_t *notes = json_object_get(host, "notes");
    const char *note = json_string_value(json_array_get(notes, json_array_size(notes) - 1));
    move(2, 0);
    attrset(top->trouble ? A_REVERSE : A_NORMAL);
    if (top->trouble || note)
        put("%s%s", top->trouble ? "Not live: " : "", top->trouble ? top->trouble : note);
    attrset(A_NORMAL);
}

static const json_t *object_of(const json_t *vm, const struct column *column)
{
    return column->object ? json_object_get(vm, column->object) : vm;
}

static bool is_shown(const struct top *top, const struct column *column)
{
    for (guint i = 0; column->rare && i < top->vms->len; i++) {
        const json_t *value = json_object_get(object_of(top->vms->pdata[i], column), column->key);
        if (json_is_string(value) || json_number_value(value) >= CTL_NOTABLE_SHARE)
            return true;
    }
    return !column->rare;
}

/* The headings, if `vm` is NULL. */
static void draw_row(const struct top *top, int row, const json_t *vm, bool selected)
{
    if (move(row, 0) == ERR)
        return;
    /* g_strjoin() stops at the alias if there is none. */
    g_autofree char *names =
        g_strjoin(" ", vm ? ctl_string(vm, "name", "-") : "VM",
                  ctl_string(vm, "nova_name", ctl_string(vm, "title", NULL)), NULL);
    g_autofree char *name = text_fit(names, (size_t)CLAMP(COLS * 2 / 9, 8, 40));

    attrset(selected ? A_REVERSE : A_NORMAL);
    put("%c%s", selected ? '>' : ' ', name);
    for (const struct column *column = table; column < table + COUNT_OF(table); column++) {
        if (!is_shown(top, column))
            continue;
        if (getcurx(stdscr) + abs(column->width) + 2 > COLS)
            break;
        put(" %*.*s", column->width, abs(column->width),
            vm ? ctl_field(object_of(vm, column), column->key, column->format).s : column->heading);
    }
    attrset(A_NORMAL);
    if (getcurx(stdscr) + LEAST_BAR_COLUMNS + 2 > COLS)
        return;
    put(vm ? " " : " MEMORY");
    if (vm)
        put_memory(vm, "working_set_bytes", "size_bytes", COLS - 1 - getcurx(stdscr));
}

/*
 * Returns the commonest state in `cell`. The sampler also counts unbacked frames as ballooned, and
 * lags behind a deflation, so those beyond `balloon_frames` count as free. Decrements that budget.
 */
static enum paint select_cell_paint(const json_t *cell, json_int_t *balloon_frames)
{
    json_int_t counts[PAINTS];
    for (enum paint paint = HOT; paint < PAINTS; paint++)
        counts[paint] = json_integer_value(json_array_get(cell, paint));

    json_int_t ballooned_count = MIN(counts[BALLOONED], *balloon_frames);
    *balloon_frames -= ballooned_count;
    counts[FREE] += counts[BALLOONED] - ballooned_count;
    counts[BALLOONED] = ballooned_count;

    enum paint commonest = HOT;
    for (enum paint paint = HOT; paint < PAINTS; paint++)
        if (counts[paint] > counts[commonest])
            commonest = paint;
    return commonest;
}

static void draw_map(const struct top *top, int row)
{
    const json_t *vm = top_selected(top);
    const json_t *cells = json_object_get(top->frames, "cells");
    size_t count = MIN(json_array_size(cells), top_map_cells(top));
    double cell_frames = MAX(top_number(top->frames, "frames") / (double)MAX(count, 1), 1);
    g_autofree char *name = g_strchomp(text_fit(ctl_string(vm, "name", "-"), CTL_COLUMNS / 4));

    move(row + 1, 0);
    attron(A_BOLD);
    put("%s: ", name);
    attroff(A_BOLD);
    if (!count) {
        put("%s", top->frames_trouble ? top->frames_trouble : "no map");
        return;
    }
    put("%s a character, by address; sampler %s, lap %s",
        size_text((uint64_t)(cell_frames * top_number(top->frames, "frame_bytes"))).s,
        ctl_field(vm, "sampler", CTL_WORD).s, ctl_field(top->frames, "laps", CTL_COUNT).s);
    size_t hand = (size_t)(top_number(top->frames, "hand") / cell_frames);
    json_int_t balloon_frames = (json_int_t)(top_number(vm, "balloon_bytes") /
                                             MAX(top_number(top->frames, "frame_bytes"), 1));
    for (size_t i = 0; i < count; i++) {
        enum paint paint = select_cell_paint(json_array_get(cells, i), &balloon_frames);
        mvaddch(row + 2 + (int)i / COLS, (int)i % COLS, i == hand ? HAND_GLYPH : glyph_of(paint));
    }
}

static void put_key(chtype glyph, const char *name)
{
    if (getcurx(stdscr) + 3 + (int)strlen(name) > COLS)
        return;
    addch(glyph);
    put(" %s  ", name);
}

static void draw_foot(const struct top *top)
{
    if (LINES <= HEAD_ROWS + FOOT_ROWS)
        return;
    move(LINES - 2, 0);
    for (enum paint paint = HOT; paint < (map_rows(top) ? PAINTS : OTHER); paint++)
        put_key(glyph_of(paint), paints[paint].name);
    if (map_rows(top))
        put_key(HAND_GLYPH, "hand");
    move(LINES - 1, 0);
    put("VM %zu of %u, by %s.  q quit  arrows select  Enter map  s sort",
        MIN(top->selected + 1, top->vms->len), top->vms->len, top->order);
}

void top_draw(struct top *top)
{
    size_t rows = top_list_rows(top);
    top->first_shown = MIN(top->first_shown, sub_sat(top->vms->len, rows));
    top->first_shown = CLAMP(top->first_shown, sub_sat(top->selected + 1, rows), top->selected);

    erase();
    draw_host(top);
    draw_row(top, HEAD_ROWS - 1, NULL, false);
    for (size_t i = top->first_shown; i < MIN(top->first_shown + rows, top->vms->len); i++)
        draw_row(top, HEAD_ROWS + (int)(i - top->first_shown), top->vms->pdata[i],
                 i == top->selected);
    if (!top->vms->len && move(HEAD_ROWS, 0) != ERR)
        put(" No VM is running.");
    if (map_rows(top))
        draw_map(top, HEAD_ROWS + (int)rows);
    draw_foot(top);
    refresh();
}
