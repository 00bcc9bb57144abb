#include "host/ctl/advise/advise.h"

#include <inttypes.h>
#include <stdio.h>

/* What the other columns leave of a line. */
#define MOST_NAME_COLUMNS 23

static void say(const char *format, ...) G_GNUC_PRINTF(1, 2);

static void say(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    g_autofree char *text = g_strdup_vprintf(format, args);
    va_end(args);
    ctl_print_wrapped(text);
}

struct short_text advise_time_text(int64_t wall_ms)
{
    g_autoptr(GDateTime) time = g_date_time_new_from_unix_local(wall_ms / 1000);
    g_autofree char *stamp = g_date_time_format(time, "%F %R");
    struct short_text text;
    g_strlcpy(text.s, stamp, sizeof(text.s));
    return text;
}

void advise_print_history(const struct advice *advice, unsigned damage)
{
    say("History: %s, from %s to %s.", duration_text(advice->history_ms).s,
        advise_time_text(advice->from_ms).s, advise_time_text(advice->to_ms).s);
    if (advice->history_ms < SUMMARY_DAY_MS)
        say("That is less than a day, so the daily peak may not be in it.");
    if (damage)
        say("%u damaged part%s skipped.", damage, damage == 1 ? " was" : "s were");
}

static void print_host(const struct advice *advice)
{
    uint64_t needed_bytes = advice->peak.bytes + advice->added_bytes;

    say("At the peak, %s, the VMs needed %s together.", advise_time_text(advice->peak.at_ms).s,
        size_text(advice->peak.bytes).s);
    if (advice->added_bytes)
        say("VMs that have come since then add %s.", size_text(advice->added_bytes).s);
    if (needed_bytes > advice->capacity_bytes)
        say("Guests may use %s, which is %s too little.", size_text(advice->capacity_bytes).s,
            size_text(needed_bytes - advice->capacity_bytes).s);
    else
        say("Guests may use %s, which leaves %s.", size_text(advice->capacity_bytes).s,
            size_text(advice->spare_bytes).s);
}

static void print_vm(const struct advice *advice, const struct advice_vm *vm)
{
    uint64_t more = advice_more(advice, vm);

    say("%s %s %s.", vm->name, vm->running ? "has" : "no longer runs here. It had",
        size_text(vm->size_bytes).s);
    if (vm->source == SUMMARY_UNMEASURED) {
        say("Its working set has not been measured, so it counts at its full size.");
    } else {
        say("In %s its working set peaked at %s; the 95th percentile is %s.",
            duration_text(vm->measured_ms).s, size_text(vm->peak_bytes).s,
            size_text(vm->p95_bytes).s);
        if (vm->source == SUMMARY_REPORTED)
            say("Those come from the guest's totals, since it has no agent, and may be high.");
        say("Its guest allocated up to %s. A size of %s would match.",
            size_text(vm->allocated_bytes).s, size_text_exact(vm->suggested_bytes).s);
        if (vm->needed_bytes > vm->peak_bytes)
            say("Its floor is above its working set, and counts instead.");
    }
    say("%" PRIu64 " more like it, at %s each, fit%s at the peak.", more,
        size_text(vm->needed_bytes).s, more == 1 ? "s" : "");
}

static void print_row(const struct advice *advice, const struct advice_vm *vm, size_t columns)
{
    g_autofree char *name = text_fit(vm->name, columns);
    const char *alias =
        vm->aliases[vm->aliases[SUMMARY_NOVA_NAME] ? SUMMARY_NOVA_NAME : SUMMARY_TITLE];

    printf("%s %6s ", name, size_text(vm->size_bytes).s);
    if (vm->source == SUMMARY_UNMEASURED)
        printf("%6s %6s %9s %8s", "-", "-", "-", "-");
    else
        printf("%6s %6s %9s %8s", size_text(vm->peak_bytes).s, size_text(vm->p95_bytes).s,
               size_text_exact(vm->suggested_bytes).s, duration_text(vm->measured_ms).s);
    printf(" %6s %8" PRIu64 "%s", size_text(vm->needed_bytes).s, advice_more(advice, vm),
           vm->source == SUMMARY_REPORTED ? "*" : "");
    if (alias) {
        g_autofree char *fitted = text_fit(alias, MOST_NAME_COLUMNS);
        printf("  %s", g_strchomp(fitted));
    }
    putchar('\n');
}

static void print_table(const struct advice *advice)
{
    size_t running[SUMMARY_SAMPLED + 1] = {0};
    size_t departed = 0;
    size_t columns = strlen("VM");

    for (size_t i = 0; i < advice->vms->len; i++) {
        const struct advice_vm *vm = advice_vm(advice, i);
        g_autofree char *name = text_printable(vm->name);
        running[vm->source] += vm->running;
        departed += !vm->running;
        if (vm->running)
            columns = CLAMP(text_columns(name), columns, MOST_NAME_COLUMNS);
    }
    if (departed < advice->vms->len)
        printf("%-*s %6s %6s %6s %9s %8s %6s %8s\n", (int)columns, "VM", "SIZE", "PEAK", "P95",
               "SUGGESTED", "HISTORY", "NEEDS", "MORE FIT");
    else
        say("No VM was running at the end.");
    for (size_t i = 0; i < advice->vms->len; i++)
        if (advice_vm(advice, i)->running)
            print_row(advice, advice_vm(advice, i), columns);

    if (running[SUMMARY_REPORTED])
        say("* It has no agent. The figures come from the guest's totals, and may be high.");
    if (running[SUMMARY_UNMEASURED])
        say("A VM with no measured working set needs its full size.");
    if (departed)
        say("%zu VM%s left. Name one, or use --json, to see its figures.", departed,
            departed == 1 ? " has" : "s have");
}

void advise_print(const struct advice *advice, const struct past *past,
                  const struct advice_vm *only)
{
    advise_print_history(advice, past->damage);
    print_host(advice);
    putchar('\n');
    if (only)
        print_vm(advice, only);
    else
        print_table(advice);

    if (past->trial && !only) {
        g_autoptr(json_t) result = trial_json(past->trial);
        g_auto(GStrv) lines = trial_words(result);
        puts("\nThe last dry run:");
        for (char **line = lines; *line; line++)
            ctl_print_wrapped(*line);
    }
}
