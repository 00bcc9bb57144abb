/* ballastctl doctor [VM] [--connect URI] */
#include "host/ctl/doctor/doctor.h"

#include "host/qemu/qemu_process.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *const level_names[DOCTOR_LEVELS] = {"ok", "note", "warn", "fail"};

void doctor_find(struct doctor *doctor, const char *check, enum doctor_level level,
                 const char *format, ...)
{
    va_list args;
    va_start(args, format);
    g_autofree char *message = g_strdup_vprintf(format, args);
    va_end(args);
    json_array_append_new(doctor->findings,
                          json_pack("{so so ss ss so s[]}", "vm", text_json(doctor->vm), "label",
                                    text_json(doctor->label), "check", check, "level",
                                    level_names[level], "message", text_json(message), "fix"));
}

void doctor_fix(struct doctor *doctor, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    g_autofree char *line = g_strdup_vprintf(format, args);
    va_end(args);
    json_t *last = json_array_get(doctor->findings, json_array_size(doctor->findings) - 1);
    json_array_append_new(json_object_get(last, "fix"), text_json(line));
}

static size_t count_level(const json_t *findings, enum doctor_level level)
{
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(findings); i++)
        count +=
            g_str_equal(ctl_string(json_array_get(findings, i), "level", ""), level_names[level]);
    return count;
}

/* The lines of a fix are never broken, so that they can be pasted. */
static void print_finding(const json_t *finding)
{
    g_autofree char *label = g_strdup_printf("  %-4s  %-10s  ", ctl_string(finding, "level", "-"),
                                             ctl_string(finding, "check", "-"));
    ctl_print_beside(label, ctl_string(finding, "message", "-"));

    const json_t *fix = json_object_get(finding, "fix");
    for (size_t i = 0; i < json_array_size(fix); i++) {
        g_autofree char *line = text_printable(json_string_value(json_array_get(fix, i)));
        printf("        %s\n", line);
    }
}

/* On a host with many VMs, these are the lists that an operator would otherwise make by hand. */
static void print_lists(const json_t *findings)
{
    static const struct {
        const char *check;
        const char *heading;
    } lists[] = {
        {"deflate", "Without autodeflate"},
        {"reporting", "Without free page reporting"},
        {"pause", "May be paused"},
    };

    for (size_t list = 0; list < G_N_ELEMENTS(lists); list++) {
        g_autoptr(GString) line = g_string_new(NULL);
        for (size_t i = 0; i < json_array_size(findings); i++) {
            const json_t *finding = json_array_get(findings, i);
            if (g_str_equal(ctl_string(finding, "check", ""), lists[list].check) &&
                g_str_equal(ctl_string(finding, "level", ""), level_names[DOCTOR_NOTE]))
                g_string_append_printf(line, "%s%s %s", line->len ? "" : lists[list].heading,
                                       line->len ? "," : ":", ctl_string(finding, "vm", "-"));
        }
        if (line->len)
            ctl_print_wrapped(line->str);
    }
}

static void print_findings(const json_t *findings)
{
    const char *vm = NULL;
    puts("Host");
    for (size_t i = 0; i < json_array_size(findings); i++) {
        const json_t *finding = json_array_get(findings, i);
        if (g_strcmp0(vm, ctl_string(finding, "vm", NULL)) != 0) {
            vm = ctl_string(finding, "vm", "-");
            g_autofree char *name = text_printable(ctl_string(finding, "label", vm));
            printf("\nVM %s\n", name);
        }
        print_finding(finding);
    }
    putchar('\n');
    print_lists(findings);
    printf("Failures: %zu. Warnings: %zu.\n", count_level(findings, DOCTOR_FAIL),
           count_level(findings, DOCTOR_WARN));
}

/* libvirt's calls have no time limit of their own. */
static void on_alarm(G_GNUC_UNUSED int number)
{
    static const char message[] =
        "ballastctl: libvirt does not answer; see \"systemctl status libvirtd\", "
        "or allow more with --timeout\n";
    G_GNUC_UNUSED ssize_t written = write(STDERR_FILENO, message, sizeof(message) - 1);
    _exit(EXIT_FAILURE);
}

/* Without a daemon, its config says which VMs it would pause. */
static struct config *load_config(struct doctor *doctor)
{
    g_autoptr(GError) error = NULL;
    struct config *config = config_load(NULL, &error);

    if (!config)
        doctor_find(doctor, "config", DOCTOR_WARN, "%s", error->message);
    doctor->host.locks_disks = qemu_locks_disks(doctor->uri);
    return config;
}

int ctl_doctor(int argc, char **argv)
{
    g_autofree char *uri = NULL;
    const GOptionEntry options[] = {
        {"connect", 'c', 0, G_OPTION_ARG_FILENAME, &uri,
         "The libvirt to check (the daemon's, or qemu:///system)", "URI"},
        G_OPTION_ENTRY_NULL,
    };
    const struct ctl_syntax syntax = {
        .operand = "VM",
        .operand_optional = true,
        .options = options,
        .summary =
            "Check the host and its running VMs, or one, and print the fix for what is amiss.\n"
            "Needs no daemon and changes nothing. Exit status 1 if a check fails.",
    };
    g_auto(CtlArgs) args = {0};
    if (!ctl_parse(&syntax, argc, argv, &args))
        return CTL_EXIT_USAGE;

    g_autoptr(GError) error = NULL;
    g_autoptr(json_t) status = ctl_ask(&args, json_pack("{ss}", "command", "status"), NULL, &error);
    g_autoptr(json_t) findings = json_array();
    const char *daemon_uri = ctl_string(json_object_get(status, "host"), "uri", "qemu:///system");
    struct doctor doctor = {.uri = uri ? uri : daemon_uri,
                            .status = status,
                            .wanted = args.operand,
                            .findings = findings};

    if (status)
        doctor_find(&doctor, "daemon", DOCTOR_OK, "ballastd answers%s",
                    json_is_true(json_object_get(status, "dry_run")) ? ", as a dry run" : "");
    else
        doctor_find(&doctor, "daemon", DOCTOR_NOTE, "%s", error->message);
    g_autoptr(Config) config = status ? NULL : load_config(&doctor);
    doctor.config = config;
    doctor_check_host(&doctor);
    (void)signal(SIGALRM, on_alarm);
    alarm((unsigned)MIN((args.timeout_ms + 999) / 1000, G_MAXINT));
    g_clear_error(&error);
    bool checked = doctor_check_vms(&doctor, &error);
    alarm(0);
    if (!checked) {
        ctl_complain("%s", error->message);
        return EXIT_FAILURE;
    }

    bool ok = count_level(findings, DOCTOR_FAIL) == 0;
    g_autoptr(json_t) report =
        json_pack("{si sb sO}", "version", 1, "ok", ok, "findings", findings);
    if (args.json)
        ctl_print_json(report, false);
    else
        print_findings(findings);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
