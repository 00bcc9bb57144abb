/*
 * What ballastctl's commands share. To add one, write an `int name(int argc, char **argv)`, whose
 * argv[0] is the command's name and whose result is the exit status, and list it in main.c.
 */
#ifndef BALLAST_CTL_CTL_H
#define BALLAST_CTL_CTL_H

#include "host/control/client.h"
#include "host/util/quantity.h"

/* The command line is wrong. `fit` also ends so when it cannot tell. */
#define CTL_EXIT_USAGE 2

#define CTL_COLUMNS 80

/* A smaller slowdown is shown only for a single VM. */
#define CTL_NOTABLE_SHARE 0.005

struct ctl_syntax {
    const char *operand; /* such as "VM"; NULL if the command takes none */
    bool operand_optional;
    bool several;                /* more operands may follow the first */
    bool offline;                /* needs no daemon, and so has no --socket or --timeout */
    const GOptionEntry *options; /* beyond those that all commands have; may be NULL */
    const char *summary;
};

struct ctl_args {
    const char *operand; /* points into argv; NULL if absent */
    char **operands;     /* it and those after it, NULL-terminated */
    gboolean json;
    char *socket;
    uint64_t timeout_ms;
};

void ctl_args_clear(struct ctl_args *args);
typedef struct ctl_args CtlArgs;
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(CtlArgs, ctl_args_clear)

/* Handles --help, and reports a wrong command line itself. */
bool ctl_parse(const struct ctl_syntax *syntax, int argc, char **argv, struct ctl_args *args);

/* Prints "ballastctl: MESSAGE" on standard error. */
void ctl_complain(const char *format, ...) G_GNUC_PRINTF(1, 2);

/*
 * Sends `request`, which it takes over, and returns the reply; or complains and returns NULL. With
 * `stream` the connection stays open and is handed back.
 */
json_t *ctl_request(const struct ctl_args *args, json_t *request, struct control_client **stream);

/* The same, but leaves the complaint to the caller. */
json_t *ctl_ask(const struct ctl_args *args, json_t *request, struct control_client **stream,
                GError **error);

/* An entry of the log, with its local time, as a new printable string. */
char *ctl_log_line(const json_t *entry);

void ctl_print_json(const json_t *value, bool one_line);

/* Writes in place, since `path` may be a pipe or a device; or complains and returns false. */
bool ctl_write_file(const char *path, const char *text);

/* Prints `text` made printable, broken at spaces to fit the width, later lines indented by two. */
void ctl_print_wrapped(const char *text);

/* The same in a column beside a short ASCII label. A long word, such as a path, is kept whole. */
void ctl_print_beside(const char *label, const char *text);

enum ctl_format {
    CTL_WORD,   /* one of the daemon's own, such as a state; or a boolean */
    CTL_COUNT,  /* every digit */
    CTL_NUMBER, /* rounded: "3.5", "120k" */
    CTL_SIZE,
    CTL_SHARE,
    CTL_NANOSECONDS,
};

/* A member of a reply in a few printable characters; "-" if null, absent or of a wrong type. */
struct short_text ctl_field(const json_t *object, const char *key, enum ctl_format format);

/* A string member in full, not yet printable; `otherwise` if it is not there. */
const char *ctl_string(const json_t *object, const char *key, const char *otherwise);

int ctl_advise(int argc, char **argv);
int ctl_candidates(int argc, char **argv);
int ctl_check_config(int argc, char **argv);
int ctl_doctor(int argc, char **argv);
int ctl_explain(int argc, char **argv);
int ctl_fit(int argc, char **argv);
int ctl_hold(int argc, char **argv);
int ctl_log(int argc, char **argv);
int ctl_release(int argc, char **argv);
int ctl_reload(int argc, char **argv);
int ctl_replay(int argc, char **argv);
int ctl_report(int argc, char **argv);
int ctl_set(int argc, char **argv);
int ctl_status(int argc, char **argv);
int ctl_top(int argc, char **argv);
int ctl_trace(int argc, char **argv);
int ctl_unset(int argc, char **argv);

#endif
