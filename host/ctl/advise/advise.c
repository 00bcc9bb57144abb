/* ballastctl advise [VM] [--since DURATION] [--dry-run | --recording PATH] */
#include "host/ctl/advise/advise.h"

#include "host/util/error.h"
#include "host/util/identity.h"
#include "host/util/paths.h"

#include <stdlib.h>
#include <unistd.h>

bool advise_parse_since(const char *text, uint64_t *span_ms)
{
    g_autoptr(GError) error = NULL;
    *span_ms = SUMMARY_KEPT_MS;
    if (text && !duration_parse(text, span_ms, &error))
        ctl_complain("--since: %s", error->message);
    return !error;
}

static bool has_history(bool dry_run)
{
    g_autofree char *summary = paths_summary_dir(dry_run);
    g_autofree char *recording = paths_recording_dir(dry_run);
    return g_file_test(summary, G_FILE_TEST_EXISTS) || g_file_test(recording, G_FILE_TEST_EXISTS);
}

bool advise_read_past(struct past *past, bool dry_run, bool whole, GError **error)
{
    g_autofree char *summary = paths_summary_dir(dry_run);
    g_autofree char *recording = paths_recording_dir(dry_run);

    if (has_history(dry_run))
        return past_read(past, summary, recording, whole, error);
    return util_fail(error, "there is no %s; %s", summary,
                     geteuid() ? "to read the history of root's ballastd, be root"
                     : dry_run ? "\"ballastd --dry-run\" keeps one unless recording_size is none"
                               : "ballastd keeps one unless recording_size is none");
}

static GStrv tags_of(const struct advice_vm *vm)
{
    GStrv tags = g_new0(char *, SUMMARY_ALIASES + 1);
    for (size_t i = 0, count = 0; i < SUMMARY_ALIASES; i++)
        if (vm->aliases[i])
            tags[count++] = g_strconcat(summary_alias_keys[i], "=", vm->aliases[i], NULL);
    return tags;
}

static const struct advice_vm *find_vm(const struct advice *advice, const char *wanted,
                                       GError **error)
{
    g_autofree struct identity *identities = g_new0(struct identity, advice->vms->len + 1);
    g_autoptr(GPtrArray) tags = g_ptr_array_new_with_free_func((GDestroyNotify)g_strfreev);

    for (size_t i = 0; i < advice->vms->len; i++) {
        const struct advice_vm *vm = advice_vm(advice, i);
        g_ptr_array_add(tags, tags_of(vm));
        identities[i] = (struct identity){vm->name, vm->aliases[SUMMARY_UUID], tags->pdata[i]};
    }
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
    int index = identity_find(identities, advice->vms->len, wanted, "recorded VM", error);
    return index < 0 ? NULL : advice_vm(advice, (size_t)index);
}

int ctl_advise(int argc, char **argv)
{
    g_autofree char *since = NULL;
    g_autofree char *recording = NULL;
    gboolean dry_run = FALSE;
    const GOptionEntry options[] = {
        ADVISE_SINCE_OPTION(&since),
        {"dry-run", 0, 0, G_OPTION_ARG_NONE, &dry_run, "Read the history of dry runs", NULL},
        {"recording", 0, 0, G_OPTION_ARG_FILENAME, &recording,
         "Read this recording, a file or a folder, instead", "PATH"},
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .operand = "VM",
        .operand_optional = true,
        .offline = true,
        .options = options,
        .summary = "From up to 30 days of history, give each VM's working set and a size to\n"
                   "match, and say how many more VMs like it fit at the daily peak.\n\n"
                   "Examples:\n"
                   "  ballastctl advise\n"
                   "  ballastctl advise web-1 --since 7d",
    };
    g_auto(CtlArgs) args = {0};
    uint64_t span_ms = 0;
    if (!ctl_parse(&syntax, argc, argv, &args) || !advise_parse_since(since, &span_ms))
        return CTL_EXIT_USAGE;
    if (dry_run && recording) {
        ctl_complain("--dry-run and --recording cannot be used together");
        return CTL_EXIT_USAGE;
    }
    dry_run = dry_run || (!has_history(false) && has_history(true));

    g_auto(Past) past = {0};
    g_auto(Advice) advice = {0};
    g_autoptr(GError) error = NULL;
    const struct advice_vm *only = NULL;
    if (!(recording ? past_read(&past, NULL, recording, true, &error)
                    : advise_read_past(&past, dry_run, dry_run, &error)) ||
        !advice_make(&advice, past.summary, g_get_real_time() / 1000, span_ms, &error) ||
        (args.operand && !(only = find_vm(&advice, args.operand, &error)))) {
        ctl_complain("%s", error->message);
        return EXIT_FAILURE;
    }

    if (args.json) {
        g_autoptr(json_t) object = advise_json(&advice, &past, only);
        ctl_print_json(object, false);
    } else {
        advise_print(&advice, &past, only);
    }
    return EXIT_SUCCESS;
}
