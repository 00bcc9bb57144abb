/* The daemon's end. */
#include "host/kernel/page_use.h"

#include "host/util/error.h"

#include <cap-ng.h>
#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static int helper_fd = -1;

void page_use_start(void)
{
    /* Frame numbers, QEMU's page map, and its clear_refs. */
    static const unsigned needed[] = {CAP_SYS_ADMIN, CAP_SYS_PTRACE, CAP_DAC_OVERRIDE};
    helper_fd = helper_start("ballast-sampler", needed, COUNT_OF(needed), page_use_serve);
}

static bool send_with(const struct use_request *request, int fd)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(fd))] = {0};
    struct iovec data = {(void *)request, sizeof(*request)};
    struct msghdr message = {.msg_iov = &data,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof(control)};

    *CMSG_FIRSTHDR(&message) = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof(fd)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), &fd, sizeof(fd));
    return TEMP_FAILURE_RETRY(sendmsg(helper_fd, &message, MSG_NOSIGNAL)) >= 0;
}

static bool receive_all(int fd, void *data, size_t size)
{
    for (char *at = data; size;) {
        ssize_t got = TEMP_FAILURE_RETRY(read(fd, at, size));
        if (got <= 0)
            return false;
        at += got;
        size -= (size_t)got;
    }
    return true;
}

static bool call(const struct use_request *request, struct use_block *blocks,
                 struct use_round *round, GError **error)
{
    struct use_answer answer = {0};
    int ends[2];

    if (helper_fd < 0)
        return util_fail(error, "it needs CAP_SYS_ADMIN, CAP_SYS_PTRACE and CAP_DAC_OVERRIDE");
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return util_fail(error, "cannot make a socket: %s", g_strerror(errno));
    bool sent = send_with(request, ends[1]);
    close(ends[1]);
    bool answered = sent &&
                    receive_all(ends[0], blocks,
                                request->ram.frame_count / USE_BLOCK_PAGES * sizeof(*blocks)) &&
                    receive_all(ends[0], &answer, sizeof(answer));
    close(ends[0]);

    if (round)
        *round = answer.round;
    if (!answered)
        return util_fail(error, sent ? "its helper gave no answer"
                                     : "its helper has ended; restart ballastd");
    return !answer.trouble[0] || util_fail(error, "%s", answer.trouble);
}

bool page_use_round(struct use_round *round, GError **error)
{
    return call(&(struct use_request){.verb = USE_ROUND}, NULL, round, error);
}

bool page_use_read(const char *process, const struct ram_map *ram, const struct use_round *round,
                   struct use_block *blocks, GError **error)
{
    struct use_request request = {
        .verb = USE_READ,
        .round_number = round->number,
        .clear_after_ms = round->clear_after_ms,
        .ram = *ram,
    };
    g_strlcpy(request.process, process, sizeof(request.process));
    return call(&request, blocks, NULL, error);
}

void page_use_close(void)
{
    call(&(struct use_request){.verb = USE_CLOSE}, NULL, NULL, NULL);
}
