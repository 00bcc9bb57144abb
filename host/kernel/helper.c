#include "host/kernel/helper.h"

#include "guest-agent/sys.h"
#include "host/kernel/kernel_files.h"

#include <cap-ng.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

/* In /proc/PID/stat, counted from the state that follows the name. */
#define START_TICKS_COLUMN 19

int helper_open_process(const char *root, const char *process)
{
    char *ticks;
    g_autofree char *path =
        g_strdup_printf("%s/proc/%" G_GUINT64_FORMAT, root, g_ascii_strtoull(process, &ticks, 10));
    if (*ticks != ':')
        return -ESRCH;
    int dir = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (dir < 0)
        return -errno;

    char stat[1024];
    int result = sys_read(dir, "stat", stat, sizeof(stat));
    const char *name_end = g_strrstr(stat, ") ");
    if (result == 0 && name_end &&
        kernel_text_column(name_end + 2, START_TICKS_COLUMN) ==
            g_ascii_strtoull(ticks + 1, NULL, 10))
        return dir;
    close(dir);
    return result < 0 ? result : -ESRCH;
}

/* Not by its command line, since a QEMU that hangs can hold that up. */
int helper_open_qemu(char process[HELPER_PROCESS_BYTES])
{
    char cgroups[4096];

    process[HELPER_PROCESS_BYTES - 1] = '\0';
    int dir = helper_open_process("", process);
    if (dir >= 0 && (sys_read(dir, "cgroup", cgroups, sizeof(cgroups)) < 0 ||
                     !kernel_cgroup_vm_length(cgroups)))
        sys_close(&dir);
    return dir;
}

/* A service manager signals all processes, and the daemon needs its helpers to put things back. */
static bool confine(const char *name, const unsigned *capabilities, size_t count)
{
    static const int ignored[] = {SIGTERM, SIGINT, SIGHUP, SIGPIPE};
    capng_select_t sets =
        capng_have_capability(CAPNG_EFFECTIVE, CAP_SETPCAP) ? CAPNG_SELECT_BOTH : CAPNG_SELECT_CAPS;

    for (size_t i = 0; i < G_N_ELEMENTS(ignored); i++)
        (void)signal(ignored[i], SIG_IGN);
    prctl(PR_SET_NAME, name);
    capng_clear(sets);
    for (size_t i = 0; i < count; i++)
        capng_update(CAPNG_ADD, CAPNG_EFFECTIVE | CAPNG_PERMITTED, capabilities[i]);
    return capng_apply(sets) == 0 && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0;
}

int helper_start(const char *name, const unsigned *capabilities, size_t count,
                 void (*serve)(int fd))
{
    static int earlier = -1; /* a child that held it would keep that helper from ending */
    int ends[2];

    if (capng_get_caps_process() != 0)
        return -1;
    for (size_t i = 0; i < count; i++)
        if (!capng_have_capability(CAPNG_EFFECTIVE, capabilities[i]))
            return -1;
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -1;

    pid_t pid = fork();
    close(ends[pid == 0 ? 0 : 1]);
    if (pid == 0) {
        sys_close(&earlier);
        if (!confine(name, capabilities, count))
            _exit(EXIT_FAILURE);
        serve(ends[1]);
        _exit(EXIT_SUCCESS);
    }
    if (pid < 0)
        sys_close(&ends[0]);
    return earlier = ends[0];
}
