/* ballastctl replay [FILE] [--config FILE] */
#include "host/ctl/ctl.h"

#include "host/ctl/report/phrase.h"
#include "host/ctl/report/query.h"
#include "host/recording/replay.h"
#include "host/util/words.h"

#include <inttypes.h>
#include <stdio.h>

#define EXIT_DIFFERS 1
#define EXIT_TROUBLE 2

/* Of the VMs that differ, in text. */
#define MOST_SHOWN 20

static json_t *value_json(const struct record_field *field, const union record_subject *subject)
{
    uint64_t value = record_get(field, subject);
    double real = 0;

    if (field->type == RECORD_CHOICE)
        return json_string(field->value_name((unsigned)value));
    if (field->type == RECORD_FLAG)
        return json_boolean(value);
    if (field->type != RECORD_REAL)
        return json_integer((json_int_t)value);
    memcpy(&real, &value, sizeof(real));
    json_t *number = json_real(real);
    return number ? number : json_null();
}

static json_t *outcome_json(const struct plan_vm *vm)
{
    g_autofree char *message = phrase_action(&vm->action);
    return json_pack("{s:s, s:s, s:I, s:I, s:I, s:s}", "action", words_action(vm->action.kind),
                     "reason", words_reason_name(vm->action.reason), "asked_bytes",
                     (json_int_t)vm->action.size_bytes, "working_set_bytes",
                     (json_int_t)vm->demand.working_set_bytes, "entitled_bytes",
                     (json_int_t)vm->entitled_bytes, "message", message);
}

static void add_fields(json_t *list, const struct record_entry *entry, enum record_kind kind,
                       enum record_role role)
{
    for (const struct record_field *field = NULL;
         (field = replay_difference(entry, kind, role, field));)
        json_array_append_new(list,
                              json_pack("{s:o, s:s, s:o, s:o}", "vm",
                                        text_json(kind == RECORD_VM ? entry->name : NULL), "field",
                                        field->name, "recorded", value_json(field, &entry->written),
                                        "replayed", value_json(field, &entry->planner)));
}

static json_t *difference_json(const struct reader_round *round, bool configured)
{
    json_t *vms = json_array();
    json_t *fields = json_array();

    for (enum record_kind kind = 0; kind < RECORD_KINDS; kind++) {
        for (guint i = 0; i < round->rosters[kind]->len; i++) {
            const struct record_entry *entry = reader_entry(round, kind, i);
            if (replay_difference(entry, kind, RECORD_DECISION, NULL))
                json_array_append_new(vms,
                                      json_pack("{s:o, s:o, s:o}", "vm", text_json(entry->name),
                                                "recorded", outcome_json(&entry->written.vm),
                                                "replayed", outcome_json(&entry->planner.vm)));
            add_fields(fields, entry, kind, RECORD_DECISION);
            if (replay_compares_findings(round, configured))
                add_fields(fields, entry, kind, RECORD_FINDING);
        }
    }
    return json_pack("{s:I, s:s, s:o, s:o}", "time_ms", (json_int_t)round->wall_ms, "release",
                     round->release, "vms", vms, "fields", fields);
}

static void print_outcome(const char *label, const json_t *outcome)
{
    g_autofree char *text =
        g_strdup_printf("%s (working set %s, entitled to %s)", ctl_string(outcome, "message", ""),
                        ctl_field(outcome, "working_set_bytes", CTL_SIZE).s,
                        ctl_field(outcome, "entitled_bytes", CTL_SIZE).s);
    ctl_print_beside(label, text);
}

static void print_field(const json_t *field)
{
    g_autofree char *name = text_printable(ctl_string(field, "vm", "host"));
    g_autofree char *recorded = json_dumps(json_object_get(field, "recorded"), JSON_ENCODE_ANY);
    g_autofree char *replayed = json_dumps(json_object_get(field, "replayed"), JSON_ENCODE_ANY);
    printf("%s: %s was %s, and is %s\n", name, ctl_string(field, "field", ""), recorded, replayed);
}

static void print_difference(const json_t *difference)
{
    const json_t *vms = json_object_get(difference, "vms");
    const json_t *fields = json_object_get(difference, "fields");
    bool in_words = false;

    for (size_t i = 0; i < MIN(json_array_size(vms), MOST_SHOWN); i++) {
        const json_t *vm = json_array_get(vms, i);
        const json_t *recorded = json_object_get(vm, "recorded");
        const json_t *replayed = json_object_get(vm, "replayed");
        ctl_print_wrapped(ctl_string(vm, "vm", ""));
        print_outcome("  recorded  ", recorded);
        print_outcome("  replayed  ", replayed);
        in_words |=
            !json_equal(json_object_get(recorded, "message"), json_object_get(replayed, "message"));
    }
    for (size_t i = 0; !in_words && i < MIN(json_array_size(fields), MOST_SHOWN); i++)
        print_field(json_array_get(fields, i));
    if (json_array_size(in_words ? vms : fields) > MOST_SHOWN)
        puts("There are more, which --json lists.");
}

static void print_releases(const struct replay *replay)
{
    size_t count = json_array_size(replay->releases);
    g_autoptr(GString) text = g_string_new(count > 1 ? "Versions" : "Version");

    for (size_t i = 0; i < count; i++)
        g_string_append_printf(text, "%s %s",
                               !i              ? ""
                               : i + 1 < count ? ","
                                               : " and",
                               json_string_value(json_array_get(replay->releases, i)));
    g_string_append(text, " decided them.");
    if (replay->other_planner)
        g_string_append(text,
                        " This ballastctl has another planner, which may decide otherwise. It "
                        "started without the recorded state, and only actions were compared.");
    ctl_print_beside("", text->str);
}

static void print_text(const struct replay *replay, const json_t *difference, bool configured)
{
    const struct reader_round *round = replay->differing;
    g_autofree char *from = phrase_time(replay->from_ms, PHRASE_DATE_AND_TIME);
    g_autofree char *to = phrase_time(replay->to_ms, PHRASE_DATE_AND_TIME);

    printf("Replayed %" PRIu64 " rounds, from %s to %s.\n", replay->rounds, from, to);
    print_releases(replay);
    if (!round) {
        printf("%s the same in all of them, with %" PRIu64 " actions.\n",
               configured ? "This policy decides" : "The planner decides", replay->actions);
        return;
    }
    printf("%s in the last of them, after %" PRIu64 " equal actions:\n\n",
           configured ? "This policy first decides otherwise" : "The planner first differs",
           replay->actions);
    print_difference(difference);
}

int ctl_replay(int argc, char **argv)
{
    g_autofree char *config_path = NULL;
    gboolean dry_run = FALSE;
    const GOptionEntry options[] = {
        {"config", 0, 0, G_OPTION_ARG_FILENAME, &config_path,
         "Decide by the policy in FILE, not by the recorded one", "FILE"},
        QUERY_DRY_RUN_OPTION(&dry_run),
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .operand = "FILE",
        .operand_optional = true,
        .offline = true,
        .options = options,
        .summary =
            "Run the planner on a recording, by default the daemon's, up to the first\n"
            "difference. Exits with 0 if there is none, 1 if there is, and 2 on an error.\n\n"
            "Examples:\n"
            "  ballastctl replay\n"
            "  ballastctl replay incident.rec --config new.conf",
    };
    g_auto(CtlArgs) args = {0};
    if (!ctl_parse(&syntax, argc, argv, &args))
        return CTL_EXIT_USAGE;

    g_autoptr(GError) error = NULL;
    g_autoptr(Config) config = config_path ? config_load(config_path, &error) : NULL;
    g_autoptr(Reader) reader = error ? NULL : query_open_reader(args.operand, dry_run, &error);
    g_auto(Replay) replay = {0};
    if (!reader || !replay_run(reader, config, &replay, &error)) {
        ctl_complain("%s", error->message);
        return EXIT_TROUBLE;
    }
    if (reader_damage(reader))
        ctl_complain("skipped %u torn or damaged stretches of the recording",
                     reader_damage(reader));

    g_autoptr(json_t) difference =
        replay.differing ? difference_json(replay.differing, config) : json_null();
    g_autoptr(json_t) result =
        json_pack("{s:i, s:b, s:I, s:I, s:I, s:I, s:i, s:O, s:b, s:O}", "version", 1, "same",
                  !replay.differing, "rounds", (json_int_t)replay.rounds, "actions",
                  (json_int_t)replay.actions, "from_ms", (json_int_t)replay.from_ms, "to_ms",
                  (json_int_t)replay.to_ms, "damaged", (int)reader_damage(reader), "releases",
                  replay.releases, "same_planner", !replay.other_planner, "difference", difference);
    if (args.json)
        ctl_print_json(result, false);
    else
        print_text(&replay, difference, config);
    return replay.differing ? EXIT_DIFFERS : 0;
}
