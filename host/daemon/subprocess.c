#include "host/daemon/subprocess.h"

#include "host/daemon/supervisor.h"
#include "host/util/log.h"
#include "host/util/now.h"
#include "host/util/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/file.h>
#include <unistd.h>

/* systemd enforces the timeout of a transient service. systemd-run must outlive that service. */
#define SYSTEMD_RUN_MARGIN_MS 60000

/* The supervisor's descriptor for the lock. */
#define INHERITED_LOCK_FD 3

struct start_job {
    struct job job;
    struct subprocess *subprocess;
    char **argv, **variables;
    GSubprocess *supervisor;
};

bool subprocess_acquire_lock(struct subprocess *subprocess)
{
    if (subprocess->locked)
        return true;

    g_autofree char *socket_path = paths_server_socket();
    g_autofree char *run_directory = g_path_get_dirname(socket_path);
    g_autofree char *path = g_build_filename(run_directory, "relief.lock", NULL);
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

    subprocess->locked = fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0;
    if (subprocess->locked) {
        subprocess->lock_fd = fd;
        return true;
    }
    if (!subprocess->lock_failure_logged)
        log_say(LOG_WARNING, NULL, "the relief command is delayed: cannot lock %s: %s", path,
                errno == EWOULDBLOCK ? "the command of an earlier ballastd is still running"
                                     : g_strerror(errno));
    subprocess->lock_failure_logged = true;
    if (fd >= 0)
        close(fd);
    return false;
}

static bool is_systemd_service(void)
{
    g_autofree char *pid = g_strdup_printf("%d", getpid());
    return geteuid() == 0 && g_strcmp0(g_getenv("SYSTEMD_EXEC_PID"), pid) == 0;
}

/* systemd refuses a second unit of the same name. ballastd.service stops it by that name. */
static void add_systemd_run(GPtrArray *argv, char **variables, uint64_t timeout_ms)
{
    static const char *const fixed_arguments[] = {
        "systemd-run",
        "--wait",
        "--collect",
        "--quiet",
        "--unit=ballast-relief.service",
        "--property=After=ballastd.service", /* so a restart waits until this unit has stopped */
        "--description=Ballast's relief command",
        "--uid=root",
        "--property=SyslogIdentifier=ballast-relief",
        "--property=LogRateLimitIntervalSec=30s",
    };

    for (size_t i = 0; i < G_N_ELEMENTS(fixed_arguments); i++)
        g_ptr_array_add(argv, g_strdup(fixed_arguments[i]));
    g_ptr_array_add(argv, g_strdup_printf("--property=RuntimeMaxSec=%" PRIu64 "ms", timeout_ms));
    g_ptr_array_add(argv, g_strdup_printf("--property=TimeoutStopSec=%dms", SUPERVISOR_GRACE_MS));
    g_ptr_array_add(
        argv, g_strdup_printf("--property=LogRateLimitBurst=%d", SUPERVISOR_MAX_OUTPUT_LINES));
    for (char **variable = variables; *variable; variable++)
        g_ptr_array_add(argv, g_strconcat("--setenv=", *variable, NULL));
    g_ptr_array_add(argv, g_strdup("--"));
}

static char **build_argv(const char *program, const char *vm_name, char **variables,
                         uint64_t timeout_ms)
{
    bool uses_systemd = is_systemd_service();
    GPtrArray *argv = g_ptr_array_new();
    GString *argument = g_string_new(vm_name);

    g_ptr_array_add(argv, g_strdup("/proc/self/exe"));
    g_ptr_array_add(argv, g_strdup(SUPERVISOR_OPTION));
    g_ptr_array_add(
        argv, g_strdup_printf("%" PRIu64, timeout_ms + (uses_systemd ? SYSTEMD_RUN_MARGIN_MS : 0)));
    if (uses_systemd) {
        add_systemd_run(argv, variables, timeout_ms);
        g_string_replace(argument, "$", "$$", 0); /* systemd expands variables in arguments */
    }
    g_ptr_array_add(argv, g_strdup(program));
    g_ptr_array_add(argv, g_string_free(argument, FALSE));
    g_ptr_array_add(argv, NULL);
    return (char **)g_ptr_array_free(argv, FALSE);
}

/* A signal to the daemon's process group, even SIGKILL, must not reach the supervisor. */
static void create_session(G_GNUC_UNUSED void *data)
{
    setsid();
}

static void spawn_supervisor(struct job *base)
{
    struct start_job *job = (struct start_job *)base;
    g_autoptr(GSubprocessLauncher) launcher =
        g_subprocess_launcher_new(G_SUBPROCESS_FLAGS_STDIN_PIPE | G_SUBPROCESS_FLAGS_STDOUT_PIPE |
                                  G_SUBPROCESS_FLAGS_STDERR_MERGE);
    int lock_fd = fcntl(job->subprocess->lock_fd, F_DUPFD_CLOEXEC, 0);

    g_subprocess_launcher_set_child_setup(launcher, create_session, NULL, NULL);
    g_subprocess_launcher_unsetenv(launcher, "NOTIFY_SOCKET");
    for (char **variable = job->variables; *variable; variable++) {
        g_auto(GStrv) parts = g_strsplit(*variable, "=", 2);
        g_subprocess_launcher_setenv(launcher, parts[0], parts[1], TRUE);
    }
    if (lock_fd < 0) {
        g_set_error(&base->error, G_IO_ERROR, G_IO_ERROR_FAILED,
                    "cannot duplicate the descriptor of relief.lock: %s", g_strerror(errno));
    } else {
        g_subprocess_launcher_take_fd(launcher, lock_fd, INHERITED_LOCK_FD);
        job->supervisor =
            g_subprocess_launcher_spawnv(launcher, (const char *const *)job->argv, &base->error);
    }
    g_strfreev(job->argv);
    g_strfreev(job->variables);
}

static void log_output_line(G_GNUC_UNUSED GObject *source, GAsyncResult *result, void *data)
{
    struct subprocess *subprocess = data;
    g_autofree char *line =
        g_data_input_stream_read_line_finish(subprocess->output, result, NULL, NULL);

    if (!line) {
        g_clear_object(&subprocess->output);
        return;
    }
    if (*line)
        log_say(LOG_INFO, subprocess->vm_name, "relief output: %s", line);
    g_data_input_stream_read_line_async(subprocess->output, G_PRIORITY_DEFAULT, NULL,
                                        log_output_line, subprocess);
}

static void finish_spawn(struct job *base)
{
    struct start_job *job = (struct start_job *)base;
    struct subprocess *subprocess = job->subprocess;

    if (base->error) {
        subprocess->failure = g_strdup(base->error->message);
        return;
    }
    subprocess->supervisor = job->supervisor;
    subprocess->output = g_data_input_stream_new(g_subprocess_get_stdout_pipe(job->supervisor));
    g_data_input_stream_read_line_async(subprocess->output, G_PRIORITY_DEFAULT, NULL,
                                        log_output_line, subprocess);
}

void subprocess_start_command(struct subprocess *subprocess, const char *program,
                              const char *vm_name, char **variables, uint64_t timeout_ms)
{
    struct start_job job = {
        .job = {.work = spawn_supervisor, .done = finish_spawn},
        .subprocess = subprocess,
        .argv = build_argv(program, vm_name, variables, timeout_ms),
        .variables = variables,
    };
    g_clear_pointer(&subprocess->failure, g_free);
    g_free(subprocess->vm_name);
    subprocess->vm_name = g_strdup(vm_name);
    subprocess->deadline_ms = now_ms() + timeout_ms;
    lane_push(&subprocess->lane, g_memdup2(&job, sizeof(job)));
}

bool subprocess_poll_command(struct subprocess *subprocess)
{
    GSubprocess *supervisor = subprocess->supervisor;

    if (!supervisor)
        return !lane_idle(&subprocess->lane);
    if (subprocess->output || g_subprocess_get_identifier(supervisor))
        return true;

    if (now_ms() >= subprocess->deadline_ms && !g_subprocess_get_successful(supervisor))
        subprocess->failure = g_strdup("it ran for longer than relief_timeout");
    else if (g_subprocess_get_if_signaled(supervisor))
        subprocess->failure = g_strdup_printf("its supervisor was killed by signal %d",
                                              g_subprocess_get_term_sig(supervisor));
    else if (g_subprocess_get_exit_status(supervisor))
        subprocess->failure =
            g_strdup_printf("it ended with status %d", g_subprocess_get_exit_status(supervisor));
    g_clear_object(&subprocess->supervisor);
    return false;
}
