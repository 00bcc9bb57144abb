/* ballastctl candidates */
#include "host/ctl/ctl.h"

#include <stdio.h>
#include <stdlib.h>

#define NAME_COLUMNS 36
#define ROW          "%s %7s %7s %7s %7s  %s\n"

static void print_ranked(const json_t *ranked)
{
    g_autofree char *heading = text_fit("VM", NAME_COLUMNS);

    printf("\n" ROW, heading, "RELIEF", "COPY", "DIRTY", "SWAP", "NEEDED");
    for (size_t i = 0; i < json_array_size(ranked); i++) {
        const json_t *vm = json_array_get(ranked, i);
        g_autofree char *name = text_fit(ctl_string(vm, "name", "-"), NAME_COLUMNS);
        printf(ROW, name, ctl_field(vm, "relief_bytes", CTL_SIZE).s,
               ctl_field(vm, "copy_bytes", CTL_SIZE).s, ctl_field(vm, "dirty_bytes", CTL_SIZE).s,
               ctl_field(vm, "swapped_bytes", CTL_SIZE).s, ctl_field(vm, "needed", CTL_WORD).s);
    }
}

static void print_candidates(const json_t *reply)
{
    const json_t *ranked = json_object_get(reply, "candidates");
    const json_t *left_out = json_object_get(reply, "left_out");

    printf("The pressure is %s. ", ctl_field(reply, "pressure", CTL_SHARE).s);
    if (json_integer_value(json_object_get(reply, "shortage_bytes")))
        printf("The working sets or the floors need %s more than there is.\n",
               ctl_field(reply, "shortage_bytes", CTL_SIZE).s);
    else if (json_number_value(json_object_get(reply, "pressure")) >= 1)
        puts("No shortage has been measured yet.");
    else
        puts("No VM needs to leave.");
    if (json_array_size(ranked))
        print_ranked(ranked);
    for (size_t i = 0; i < json_array_size(left_out); i++) {
        const json_t *vm = json_array_get(left_out, i);
        g_autofree char *line = g_strdup_printf(
            "%s is left out, since %s.", ctl_string(vm, "name", "-"), ctl_string(vm, "why", "-"));
        if (!i)
            putchar('\n');
        ctl_print_wrapped(line);
    }
}

int ctl_candidates(int argc, char **argv)
{
    static const struct ctl_syntax syntax = {
        .summary = "Rank the VMs whose leaving would end a shortage most cheaply.",
    };
    g_auto(CtlArgs) args = {0};
    if (!ctl_parse(&syntax, argc, argv, &args))
        return CTL_EXIT_USAGE;
    g_autoptr(json_t) reply = ctl_request(&args, json_pack("{ss}", "command", "candidates"), NULL);
    if (!reply)
        return EXIT_FAILURE;

    if (args.json)
        ctl_print_json(reply, false);
    else
        print_candidates(reply);
    return EXIT_SUCCESS;
}
