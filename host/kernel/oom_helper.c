#include "host/kernel/oom_helper.h"

#include "guest-agent/sys.h"
#include "host/kernel/helper.h"
#include "host/util/error.h"
#include "src/plan/protect.h"

#include <cap-ng.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

struct request {
    char process[HELPER_PROCESS_BYTES];
    int64_t adjustment;
};

static int helper_fd = -1;

int oom_read(const char *root, const char *process, int64_t *adjustment)
{
    char text[16];
    int dir = helper_open_process(root, process);
    if (dir < 0)
        return dir;
    int result = sys_read(dir, "oom_score_adj", text, sizeof(text));
    close(dir);
    *adjustment = g_ascii_strtoll(text, NULL, 10);
    return result == 0 && !text[0] ? -ESRCH : result;
}

/* Returns 0 or an errno. */
static int carry_out(struct request *request)
{
    if (request->adjustment > 0 || request->adjustment < PROTECT_LEAST_OOM_ADJUSTMENT)
        return EINVAL;
    int dir = helper_open_qemu(request->process);
    if (dir < 0)
        return ESRCH;

    int fd = openat(dir, "oom_score_adj", O_WRONLY | O_CLOEXEC);
    int cause = fd >= 0 && dprintf(fd, "%d", (int)request->adjustment) > 0 ? 0 : errno;
    if (fd >= 0)
        close(fd);
    close(dir);
    return cause;
}

static void serve(int fd)
{
    struct request request;
    while (TEMP_FAILURE_RETRY(recv(fd, &request, sizeof(request), 0)) == sizeof(request)) {
        int cause = carry_out(&request);
        send(fd, &cause, sizeof(cause), 0);
    }
}

void oom_helper_start(void)
{
    static const unsigned needed[] = {CAP_DAC_OVERRIDE, CAP_SYS_RESOURCE};
    helper_fd = helper_start("ballast-oom", needed, G_N_ELEMENTS(needed), serve);
}

bool oom_helper_runs(void)
{
    return helper_fd >= 0;
}

bool oom_write(const char *process, int64_t adjustment, GError **error)
{
    struct request request = {.adjustment = adjustment};
    int cause = 0;

    g_strlcpy(request.process, process, sizeof(request.process));
    if (send(helper_fd, &request, sizeof(request), MSG_NOSIGNAL) < 0 ||
        TEMP_FAILURE_RETRY(recv(helper_fd, &cause, sizeof(cause), 0)) != sizeof(cause))
        return util_fail(error, "cannot set oom_score_adj: %s",
                         oom_helper_runs() ? "the helper has ended; restart ballastd"
                                           : "it needs CAP_DAC_OVERRIDE and CAP_SYS_RESOURCE");
    return !cause || util_fail(error, "cannot set oom_score_adj of pid %.*s: %s",
                               (int)strcspn(process, ":"), process, g_strerror(cause));
}
