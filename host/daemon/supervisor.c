#include "host/daemon/supervisor.h"

#include "host/util/now.h"
#include "src/units.h"

#include <errno.h>
#include <fcntl.h>
#include <glib.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

/* The kernel sends no notification when an orphan is reparented, so /proc is scanned this often. */
#define SCAN_INTERVAL_MS 200

/* As in a shell. */
#define EXIT_CANNOT_EXECUTE 127
#define EXIT_SIGNAL_BASE    128

enum {
    POLL_DAEMON,
    POLL_SIGNALS,
    POLL_OUTPUT,
    POLL_COUNT
};

struct supervisor {
    struct pollfd fds[POLL_COUNT];
    GPid command_pid;
    int exit_status;

    uint64_t terminate_at_ms;      /* SIGKILL follows SUPERVISOR_GRACE_MS later */
    GHashTable *terminated_groups; /* the process groups that have received SIGTERM */

    size_t forwarded_bytes;
    size_t forwarded_lines;
    uint64_t discarded_bytes;
};

static void begin_termination(struct supervisor *supervisor)
{
    supervisor->terminate_at_ms = min_u64(supervisor->terminate_at_ms, now_ms());
}

/* Returns whether any child remains. */
static bool reap_children(struct supervisor *supervisor)
{
    int status;
    pid_t pid;

    while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
        if (pid != supervisor->command_pid)
            continue;
        supervisor->command_pid = 0;
        supervisor->exit_status =
            WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_SIGNAL_BASE + WTERMSIG(status);
        begin_termination(supervisor);
    }
    return pid == 0;
}

/*
 * Signals the process group of each direct child, whose pid cannot be reused before it is reaped.
 * Descendants in other groups become direct children when their parents exit.
 */
static void signal_children(struct supervisor *supervisor, int signal_number)
{
    g_autoptr(GDir) proc = g_dir_open("/proc", 0, NULL);
    const char *name;

    while (proc && (name = g_dir_read_name(proc))) {
        pid_t pid = (pid_t)g_ascii_strtoll(name, NULL, 10);
        bool is_child =
            pid > 0 && waitid(P_PID, (id_t)pid, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT) == 0;
        pid_t group = is_child ? getpgid(pid) : -1;
        if (group > 1 && (signal_number == SIGKILL ||
                          g_hash_table_add(supervisor->terminated_groups, GINT_TO_POINTER(group))))
            kill(-group, signal_number);
    }
}

/* One read empties the pipe, whose default capacity is the size of the buffer. */
static void forward_output(struct supervisor *supervisor)
{
    char buffer[65536];
    ssize_t length = read(supervisor->fds[POLL_OUTPUT].fd, buffer, sizeof(buffer));
    ssize_t index = 0;

    for (; index < length && supervisor->forwarded_bytes < SUPERVISOR_MAX_OUTPUT_BYTES &&
           supervisor->forwarded_lines < SUPERVISOR_MAX_OUTPUT_LINES;
         index++) {
        putchar(buffer[index]);
        supervisor->forwarded_bytes++;
        supervisor->forwarded_lines += buffer[index] == '\n';
    }
    (void)fflush(stdout);
    supervisor->discarded_bytes += (uint64_t)MAX(length - index, 0);
}

static void handle_events(struct supervisor *supervisor, uint64_t timeout_ms)
{
    struct pollfd *fds = supervisor->fds;
    struct signalfd_siginfo info;

    if (poll(fds, POLL_COUNT, (int)MIN(timeout_ms, G_MAXINT)) <= 0)
        return;
    if (fds[POLL_DAEMON].revents) {
        fds[POLL_DAEMON].fd = -1;
        begin_termination(supervisor);
    }
    if (fds[POLL_SIGNALS].revents && read(fds[POLL_SIGNALS].fd, &info, sizeof(info)) > 0 &&
        info.ssi_signo != SIGCHLD)
        begin_termination(supervisor);
    if (fds[POLL_OUTPUT].revents)
        forward_output(supervisor);
}

/* Runs between fork and exec. */
static void set_up_command(void *handled_signals)
{
    setsid();
    sigprocmask(SIG_UNBLOCK, handled_signals, NULL);
    (void)signal(SIGPIPE, SIG_DFL);
}

/* Prints the cause of a failure. */
static bool start_command(struct supervisor *supervisor, char **command)
{
    static const int signal_numbers[] = {SIGCHLD, SIGTERM, SIGINT, SIGHUP};
    g_autoptr(GError) error = NULL;
    sigset_t signals;
    int output_pipe[2];

    sigemptyset(&signals);
    for (size_t i = 0; i < COUNT_OF(signal_numbers); i++)
        sigaddset(&signals, signal_numbers[i]);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    (void)signal(SIGPIPE, SIG_IGN);

    /* The write end stays open in this process, so the read end never polls as hung up. */
    int signal_fd = signalfd(-1, &signals, SFD_CLOEXEC);
    if (signal_fd < 0 || prctl(PR_SET_CHILD_SUBREAPER, 1) < 0 ||
        pipe2(output_pipe, O_CLOEXEC) < 0 || fcntl(output_pipe[0], F_SETFL, O_NONBLOCK) < 0) {
        printf("cannot supervise %s: %s\n", command[0], g_strerror(errno));
        return false;
    }
    supervisor->fds[POLL_DAEMON] = (struct pollfd){.fd = STDIN_FILENO, .events = POLLIN};
    supervisor->fds[POLL_SIGNALS] = (struct pollfd){.fd = signal_fd, .events = POLLIN};
    supervisor->fds[POLL_OUTPUT] = (struct pollfd){.fd = output_pipe[0], .events = POLLIN};

    if (!g_spawn_async_with_fds(
            NULL, command, NULL, G_SPAWN_DO_NOT_REAP_CHILD | G_SPAWN_SEARCH_PATH, set_up_command,
            &signals, &supervisor->command_pid, -1, output_pipe[1], output_pipe[1], &error))
        puts(error->message);
    return !error;
}

int supervisor_run_command(char **arguments)
{
    g_autoptr(GHashTable) terminated_groups = g_hash_table_new(NULL, NULL);
    struct supervisor supervisor = {
        .terminate_at_ms = now_ms() + g_ascii_strtoull(arguments[0], NULL, 10),
        .terminated_groups = terminated_groups,
    };
    uint64_t next_scan_ms = 0;

    prctl(PR_SET_NAME, "ballast-relief");
    if (!start_command(&supervisor, arguments + 1))
        return EXIT_CANNOT_EXECUTE;

    while (reap_children(&supervisor)) {
        uint64_t now = now_ms();
        if (now >= max_u64(supervisor.terminate_at_ms, next_scan_ms)) {
            bool grace_expired = now >= supervisor.terminate_at_ms + SUPERVISOR_GRACE_MS;
            signal_children(&supervisor, grace_expired ? SIGKILL : SIGTERM);
            next_scan_ms = now + SCAN_INTERVAL_MS;
        }
        handle_events(&supervisor, max_u64(supervisor.terminate_at_ms, next_scan_ms) - now);
    }
    forward_output(&supervisor);
    if (supervisor.discarded_bytes)
        printf("\n%" PRIu64 " more bytes of output were discarded\n", supervisor.discarded_bytes);
    return supervisor.exit_status;
}
