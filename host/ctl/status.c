/* ballastctl status [VM] */
#include "host/ctl/ctl.h"

#include "host/undo/state.h"
#include "host/util/identity.h"
#include "src/units.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* In notes a name is cut to this, to leave room for the note. */
#define NOTE_NAME_COLUMNS 40

/* The number of VMs that the overview names for each reason of exemption. */
#define MAX_EXEMPT_NAMES 8

struct field {
    const char *label;
    const char *key;
    enum ctl_format format;
    const char *meaning;
};

struct column {
    const char *heading;
    const char *key;
    enum ctl_format format;
    int width; /* negative to align left */
};

/* Both end at a NULL heading. The name gets the rest, which must hold "instance-000001ab". */
static const struct column vm_columns[] = {
    {"STATE", "state", CTL_WORD, -9},
    {"SIZE", "size_bytes", CTL_SIZE, 5},
    {"RESIDENT", "resident_bytes", CTL_SIZE, 8},
    {"WORKING", "working_set_bytes", CTL_SIZE, 7},
    {"ENTITLED", "entitled_bytes", CTL_SIZE, 8},
    {"BALLOON", "balloon_bytes", CTL_SIZE, 7},
    {"SWAP", "swapped_bytes", CTL_SIZE, 5},
    {"STALL", "stall", CTL_SHARE, 5},
    {0},
};

static const struct column group_columns[] = {
    {"VMS", "vm_count", CTL_COUNT, 4},
    {"SIZE", "size_bytes", CTL_SIZE, 5},
    {"RESIDENT", "resident_bytes", CTL_SIZE, 8},
    {"WORKING", "working_set_bytes", CTL_SIZE, 7},
    {"ENTITLED", "entitled_bytes", CTL_SIZE, 8},
    {"SAVED", "saved_bytes", CTL_SIZE, 5},
    {"MIN", "min_bytes", CTL_SIZE, 5},
    {"MAX", "max_bytes", CTL_SIZE, 5},
    {0},
};

/* A VM's names. The first three are always shown, and the others if it has them. */
#define USUAL_NAMES 3
static const struct {
    const char *label;
    const char *key;
} names[] = {
    {"Name", "name"},           {"UUID", "uuid"},       {"Group", "group"},   {"Title", "title"},
    {"Nova name", "nova_name"}, {"Project", "project"}, {"Flavor", "flavor"},
};

static const struct field vm_fields[] = {
    {"State", "state", CTL_WORD, NULL},
    {"Size", "size_bytes", CTL_SIZE, "the most that the guest can have"},
    {"Minimum", "min_bytes", CTL_SIZE, "kept while it runs, as long as all floors fit"},
    {"Shares", "shares", CTL_COUNT, "its weight when memory is short"},
    {"Node", "node", CTL_COUNT, "of the host's NUMA nodes has most of its memory"},
    {"Resident", "resident_bytes", CTL_SIZE, "in the host's memory"},
    {"  Merged", "merged_bytes", CTL_SIZE, "shared with identical pages"},
    {"  Pool", "compressed_pool_bytes", CTL_SIZE, "taken by what is compressed"},
    {"Swapped", "swapped_bytes", CTL_SIZE, "in the host's swap"},
    {"  Compressed", "compressed_bytes", CTL_SIZE, "in zswap or zram"},
    {"  Device", "device_bytes", CTL_SIZE, "on the swap device"},
    {"Unbacked", "unbacked_bytes", CTL_SIZE, "handed back, or never touched"},
    {"Balloon", "balloon_bytes", CTL_SIZE, "taken from the guest"},
    {"Saved", "saved_bytes", CTL_SIZE, "of the host's memory, by Ballast"},
    {"OOM kills", "oom_kills", CTL_COUNT, "in the guest, since ballastd found it"},
    {"Cache cap", "cache_limit_bytes", CTL_SIZE, "the most page cache that it may keep for now"},
    {"Working set", "working_set_bytes", CTL_SIZE, "used within the window"},
    {"Confidence", "confidence", CTL_SHARE, "in that working set"},
    {"Entitled", "entitled_bytes", CTL_SIZE, "its part of the host's memory"},
    {"Refaults", "refaults_per_mib", CTL_NUMBER, "a minute, if one more MiB were taken"},
    {"Stall", "stall", CTL_SHARE, "of its time spent waiting for the host's swap"},
    {"Access time", "access_time_ns", CTL_NANOSECONDS, "of memory on average, faults included"},
    {"Sampler", "sampler", CTL_WORD, "how the frames that it uses are seen"},
    {"Target", "slowdown_target", CTL_SHARE, "of its time may be lost before others give"},
    {"Slowdown", "slowdown", CTL_SHARE, "of its time has lately been lost"},
};

static const struct field cause_fields[] = {
    {"  Faults", "faults", CTL_SHARE, "to faults on the host"},
    {"  Re-reads", "rereads", CTL_SHARE, "to reading again what it had to drop"},
    {"  Pauses", "pauses", CTL_SHARE, "to Ballast's pauses"},
};

static const struct field clock_fields[] = {
    {"Hand speed", "hand_frames_per_s", CTL_NUMBER, "frames a second"},
    {"Scanned", "scanned_per_victim", CTL_NUMBER, "frames for each one taken"},
    {"Referenced", "referenced_share", CTL_SHARE, "of the frames that the hand passed"},
    {"Blind", "blind", CTL_WORD, "whether the clock cannot tell hot from cold"},
};

static char *fit_name(const char *name, size_t most_columns)
{
    return g_strchomp(text_fit(name, most_columns));
}

static void print_note(const char *subject, const char *note, bool *first)
{
    g_autofree char *name = fit_name(subject, NOTE_NAME_COLUMNS);
    g_autofree char *line = g_strdup_printf("%s: %s", name, note ? note : "-");
    if (*first)
        putchar('\n');
    *first = false;
    ctl_print_wrapped(line);
}

static void print_notes(const char *subject, const json_t *owner, bool *first)
{
    const json_t *notes = json_object_get(owner, "notes");
    for (size_t i = 0; i < json_array_size(notes); i++)
        print_note(subject, json_string_value(json_array_get(notes, i)), first);
}

/* The table has no room for a column. */
static void print_cap(const json_t *vm, bool *first)
{
    if (!json_is_integer(json_object_get(vm, "cache_limit_bytes")))
        return;
    g_autofree char *note = g_strdup_printf("its page cache is capped at %s",
                                            ctl_field(vm, "cache_limit_bytes", CTL_SIZE).s);
    print_note(ctl_string(vm, "name", "-"), note, first);
}

/* Nor for this. */
static void print_slowdown(const json_t *vm, bool *first)
{
    const json_t *causes = json_object_get(vm, "slowdown_by_cause");
    if (json_number_value(json_object_get(vm, "slowdown")) < CTL_NOTABLE_SHARE)
        return;
    g_autofree char *note = g_strdup_printf(
        "slowed by %s: faults %s, re-reads %s, pauses %s", ctl_field(vm, "slowdown", CTL_SHARE).s,
        ctl_field(causes, "faults", CTL_SHARE).s, ctl_field(causes, "rereads", CTL_SHARE).s,
        ctl_field(causes, "pauses", CTL_SHARE).s);
    print_note(ctl_string(vm, "name", "-"), note, first);
}

static void print_hold_end(const char *subject, const json_t *vm, bool *first)
{
    json_int_t until_s = json_integer_value(json_object_get(vm, "held_until_s"));
    if (!until_s)
        return;
    g_autofree char *time = state_time_text(until_s);
    g_autofree char *note = g_strconcat("held until ", time, NULL);
    print_note(subject, note, first);
}

static void print_savings(const json_t *host)
{
    const json_t *means = json_object_get(host, "saved_by_means");
    double budget_bytes = json_number_value(json_object_get(host, "budget_bytes"));
    bool by_budget =
        budget_bytes > 0 && budget_bytes < json_number_value(json_object_get(host, "total_bytes"));
    char ratio[G_ASCII_DTOSTR_BUF_SIZE];

    g_ascii_formatd(ratio, sizeof(ratio), "%.2f",
                    json_number_value(json_object_get(host, "overcommit_ratio")));
    printf("Sizes   %s together; overcommit ratio %s, to %s of %s\n",
           ctl_field(host, "sizes_bytes", CTL_SIZE).s, ratio,
           by_budget ? "the budget" : "the host's memory",
           ctl_field(host, by_budget ? "budget_bytes" : "total_bytes", CTL_SIZE).s);
    printf("Saved   %s: %s by cache caps, %s by balloons, %s by page-outs\n",
           ctl_field(host, "saved_bytes", CTL_SIZE).s, ctl_field(means, "cap", CTL_SIZE).s,
           ctl_field(means, "balloon", CTL_SIZE).s, ctl_field(means, "page_out", CTL_SIZE).s);
}

static void print_nodes(const json_t *nodes)
{
    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const json_t *node = json_array_get(nodes, i);
        g_autofree char *cgroup = text_printable(ctl_string(node, "cgroup", ""));
        if (*cgroup)
            printf("Cgroup  %s: ", cgroup);
        else
            printf("Node %-2s ", ctl_field(node, "node", CTL_COUNT).s);
        printf("%s; its guests use %s of %s; pressure %s\n", ctl_field(node, "state", CTL_WORD).s,
               ctl_field(node, "resident_bytes", CTL_SIZE).s,
               ctl_field(node, "capacity_bytes", CTL_SIZE).s,
               ctl_field(node, "pressure", CTL_SHARE).s);
    }
}

static void print_host(const json_t *reply)
{
    const json_t *host = json_object_get(reply, "host");
    printf("Host    %s%s\n", ctl_field(host, "state", CTL_WORD).s,
           json_is_true(json_object_get(reply, "dry_run")) ? " (dry run: nothing is changed)" : "");
    printf("Memory  %s available of %s; aiming for %s, reserve %s\n",
           ctl_field(host, "available_bytes", CTL_SIZE).s,
           ctl_field(host, "total_bytes", CTL_SIZE).s,
           ctl_field(host, "headroom_bytes", CTL_SIZE).s,
           ctl_field(host, "reserve_bytes", CTL_SIZE).s);
    printf("Guests  may use %s together; their working sets are %s; pressure %s\n",
           ctl_field(host, "capacity_bytes", CTL_SIZE).s,
           ctl_field(host, "working_sets_bytes", CTL_SIZE).s,
           ctl_field(host, "pressure", CTL_SHARE).s);
    print_nodes(json_object_get(host, "nodes"));
    print_nodes(json_object_get(host, "partitions"));
    print_savings(host);

    struct short_text swap = ctl_field(host, "swap_total_bytes", CTL_SIZE);
    if (strcmp(swap.s, "0") == 0)
        printf("Swap    none");
    else
        printf("Swap    %s free of %s", ctl_field(host, "swap_free_bytes", CTL_SIZE).s, swap.s);
    printf("; stall %s, access time %s\n", ctl_field(host, "stall", CTL_SHARE).s,
           ctl_field(host, "access_time_ns", CTL_NANOSECONDS).s);
    if (json_integer_value(json_object_get(host, "compressed_bytes")) ||
        json_integer_value(json_object_get(host, "merge_saved_bytes")))
        printf("Tiers   %s compressed into %s; merging saves %s\n",
               ctl_field(host, "compressed_bytes", CTL_SIZE).s,
               ctl_field(host, "compressed_pool_bytes", CTL_SIZE).s,
               ctl_field(host, "merge_saved_bytes", CTL_SIZE).s);
    printf("Policy  %s, scope %s\n", ctl_field(host, "policy", CTL_WORD).s,
           ctl_field(host, "scope", CTL_WORD).s);
}

/* The headings, if `owner` is NULL. */
static void print_row(const struct column *columns, const char *label, const json_t *owner)
{
    size_t name_columns = CTL_COLUMNS;
    for (const struct column *column = columns; column->heading; column++)
        name_columns -= 1 + (size_t)abs(column->width);
    g_autofree char *name = text_fit(label, name_columns);

    printf("%s", name);
    for (const struct column *column = columns; column->heading; column++) {
        struct short_text cell = ctl_field(owner, column->key, column->format);
        printf(" %*.*s", column->width, abs(column->width), owner ? cell.s : column->heading);
    }
    putchar('\n');
}

/* On a line of its own, since a row has no room. */
static void print_alias(const json_t *vm)
{
    const char *alias = ctl_string(vm, "nova_name", ctl_string(vm, "title", NULL));
    const char *project = ctl_string(vm, "project", NULL);
    if (!alias && !project)
        return;
    g_autofree char *fitted_alias = fit_name(alias ? alias : "", NOTE_NAME_COLUMNS - 8);
    g_autofree char *fitted_project = fit_name(project ? project : "", NOTE_NAME_COLUMNS - 4);
    printf("  %s%s%s%s\n", fitted_alias, alias && project ? ", " : "", project ? "project " : "",
           fitted_project);
}

static void print_table(const struct column *columns, const char *heading, const json_t *owners)
{
    putchar('\n');
    print_row(columns, heading, NULL);
    for (size_t i = 0; i < json_array_size(owners); i++) {
        const json_t *owner = json_array_get(owners, i);
        print_row(columns, ctl_string(owner, "name", "-"), owner);
        print_alias(owner);
    }
}

/* Prints one line for each distinct value of `key`, with the first VMs that have it. */
static void print_exemptions(const json_t *vms, const char *key, const char *label, bool *first)
{
    g_autoptr(json_t) names_by_reason = json_object();
    const char *reason;
    json_t *vm_names;

    for (size_t i = 0; i < json_array_size(vms); i++) {
        const json_t *vm = json_array_get(vms, i);
        reason = ctl_string(vm, key, NULL);
        if (!reason)
            continue;
        if (!json_object_get(names_by_reason, reason))
            json_object_set_new(names_by_reason, reason, json_array());
        json_array_append(json_object_get(names_by_reason, reason), json_object_get(vm, "name"));
    }
    json_object_foreach(names_by_reason, reason, vm_names)
    {
        g_autoptr(GString) line = g_string_new(NULL);
        size_t count = json_array_size(vm_names);
        for (size_t i = 0; i < MIN(count, MAX_EXEMPT_NAMES); i++) {
            g_autofree char *name =
                fit_name(json_string_value(json_array_get(vm_names, i)), NOTE_NAME_COLUMNS);
            g_string_append_printf(line, "%s%s", i ? ", " : "", name);
        }
        if (count > MAX_EXEMPT_NAMES)
            g_string_append_printf(line, " and %zu more", count - MAX_EXEMPT_NAMES);
        g_string_append_printf(line, " (%s)", reason);
        print_note(label, line->str, first);
    }
}

static void print_overview(const json_t *reply)
{
    const json_t *vms = json_object_get(reply, "vms");
    const json_t *groups = json_object_get(reply, "groups");

    print_host(reply);
    if (json_array_size(vms) == 0)
        puts("\nNo VM is running.");
    else
        print_table(vm_columns, "VM", vms);
    if (json_array_size(groups))
        print_table(group_columns, "GROUP", groups);

    bool first = true;
    print_notes("Host", json_object_get(reply, "host"), &first);
    for (size_t i = 0; i < json_array_size(groups); i++) {
        const json_t *group = json_array_get(groups, i);
        g_autofree char *subject = g_strconcat("Group ", ctl_string(group, "name", "-"), NULL);
        print_notes(subject, group, &first);
    }
    for (size_t i = 0; i < json_array_size(vms); i++) {
        const json_t *vm = json_array_get(vms, i);
        print_slowdown(vm, &first);
        print_cap(vm, &first);
        print_hold_end(ctl_string(vm, "name", "-"), vm, &first);
        print_notes(ctl_string(vm, "name", "-"), vm, &first);
    }
    print_exemptions(vms, "balloon_barred", "Not ballooned", &first);
    print_exemptions(vms, "pause_barred", "Not paused", &first);

    const json_t *holds = json_object_get(reply, "absent_holds");
    for (size_t i = 0; i < json_array_size(holds); i++) {
        g_autoptr(json_t) note = json_pack(
            "{s:[s]}", "notes", "held, and not running here: \"ballastctl release\" ends the hold");
        const json_t *vm = json_array_get(holds, i);
        print_notes(ctl_string(vm, "name", "-"), note, &first);
        print_hold_end(ctl_string(vm, "name", "-"), vm, &first);
    }
}

static void print_fields(const json_t *object, const struct field *fields, size_t count)
{
    for (const struct field *field = fields; field < fields + count; field++) {
        struct short_text value = ctl_field(object, field->key, field->format);
        if (field->meaning)
            printf("%-12s %-10s %s\n", field->label, value.s, field->meaning);
        else
            printf("%-12s %s\n", field->label, value.s);
    }
}

static void print_vm(const json_t *vm)
{
    /* In full, however long: this is where a name that the table cut can be read. */
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        g_autofree char *text = text_printable(ctl_string(vm, names[i].key, "-"));
        if (i < USUAL_NAMES || ctl_string(vm, names[i].key, NULL))
            printf("%-12s %s\n", names[i].label, text);
    }
    print_fields(vm, vm_fields, COUNT_OF(vm_fields));
    print_fields(json_object_get(vm, "slowdown_by_cause"), cause_fields, COUNT_OF(cause_fields));
    if (json_is_object(json_object_get(vm, "clock")))
        print_fields(json_object_get(vm, "clock"), clock_fields, COUNT_OF(clock_fields));
    bool first = true;
    if (ctl_string(vm, "balloon_barred", NULL))
        print_note("Not ballooned", ctl_string(vm, "balloon_barred", NULL), &first);
    if (ctl_string(vm, "pause_barred", NULL))
        print_note("Not paused", ctl_string(vm, "pause_barred", NULL), &first);
    print_hold_end("Note", vm, &first);
    print_notes("Note", vm, &first);
}

static char **tags_of(const json_t *vm)
{
    g_autoptr(GStrvBuilder) tags = g_strv_builder_new();
    for (size_t i = USUAL_NAMES; i < COUNT_OF(names); i++) {
        const char *value = ctl_string(vm, names[i].key, NULL);
        g_autofree char *tag = g_strconcat(names[i].key, "=", value, NULL);
        if (value)
            g_strv_builder_add(tags, tag);
    }
    return g_strv_builder_end(tags);
}

static const json_t *find_vm(const json_t *vms, const char *wanted)
{
    size_t count = json_array_size(vms);
    struct identity *identities = g_new(struct identity, count);
    g_autoptr(GError) error = NULL;

    for (size_t i = 0; i < count; i++) {
        const json_t *vm = json_array_get(vms, i);
        identities[i] = (struct identity){ctl_string(vm, "name", "-"), ctl_string(vm, "uuid", NULL),
                                          (const char *const *)tags_of(vm)};
    }
    int found = identity_find(identities, count, wanted, "running VM", &error);
    for (size_t i = 0; i < count; i++)
        g_strfreev((char **)identities[i].tags);
    g_free(identities);
    if (found >= 0)
        return json_array_get(vms, (size_t)found);
    ctl_complain("%s", error->message);
    return NULL;
}

int ctl_status(int argc, char **argv)
{
    static const struct ctl_syntax syntax = {
        .operand = "VM",
        .operand_optional = true,
        .summary = "Show the host and its VMs, or all that is known of one VM.",
    };
    g_auto(CtlArgs) args = {0};
    if (!ctl_parse(&syntax, argc, argv, &args))
        return CTL_EXIT_USAGE;
    g_autoptr(json_t) reply = ctl_request(&args, json_pack("{ss}", "command", "status"), NULL);
    const json_t *shown =
        reply && args.operand ? find_vm(json_object_get(reply, "vms"), args.operand) : reply;
    if (!shown)
        return EXIT_FAILURE;

    if (args.json)
        ctl_print_json(shown, false);
    else if (args.operand)
        print_vm(shown);
    else
        print_overview(shown);
    return EXIT_SUCCESS;
}
