/*
 * workload CONTROL-PORT PULSE-PORT
 *
 * A request on the control port is "ID VERB ARGUMENTS\0"; its reply is "ID STATUS LENGTH\n" and
 * that many bytes. Reply 0 announces that the guest has booted. The pulse port gets one line of
 * counters a second, so that the harness can follow a guest too slow or too paused to answer.
 */
#include "tests/programs/workload.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_JOBS         16
#define POLL_US          50000
#define PAGEMAP_PFN_MASK ((1ULL << 55) - 1)
#define PAGEMAP_PRESENT  (1ULL << 63)
#define COUNT(array)     (sizeof(array) / sizeof((array)[0]))

static struct job *jobs;

static const struct {
    const char *key;
    size_t offset;
} settings[] = {
    {"source", offsetof(struct job, source)},
    {"size_mib", offsetof(struct job, size_mib)},
    {"grow_mib_s", offsetof(struct job, grow_mib_s)},
    {"fill", offsetof(struct job, fill)},
    {"huge", offsetof(struct job, huge)},
    {"plain", offsetof(struct job, plain)},
    {"hot_mib", offsetof(struct job, hot_mib)},
    {"every", offsetof(struct job, every)},
    {"random", offsetof(struct job, random)},
    {"write", offsetof(struct job, write)},
    {"rate", offsetof(struct job, rate)},
};

static const char *const state_names[] = {
    [JOB_FILLING] = "filling", [JOB_RUNNING] = "running", [JOB_REFUSED] = "refused",
    [JOB_KILLED] = "killed",   [JOB_CORRUPT] = "corrupt", [JOB_FAILED] = "failed",
};

static void set_oom_score(int score)
{
    int fd = open("/proc/self/oom_score_adj", O_WRONLY);
    dprintf(fd, "%d", score);
    close(fd);
}

static struct job *find_job(const char *name)
{
    for (size_t i = 0; i < MAX_JOBS; i++) {
        if (strcmp(jobs[i].name, name) == 0)
            return &jobs[i];
    }
    return NULL;
}

static bool job_alive(struct job *job)
{
    if (job->pid && waitpid(job->pid, NULL, WNOHANG) == job->pid) {
        job->pid = 0;
        if (job->state <= JOB_RUNNING)
            job->state = JOB_KILLED;
    }
    return job->pid != 0;
}

static int do_set(struct job *job, char *arguments, FILE *out)
{
    while (arguments) {
        char *value = strsep(&arguments, " ");
        const char *key = strsep(&value, "=");
        size_t i = 0;
        while (i < COUNT(settings) && strcmp(settings[i].key, key) != 0)
            i++;
        if (i == COUNT(settings) || !value) {
            fprintf(out, "bad setting '%s'", key);
            return 1;
        }
        *(_Atomic uint64_t *)((char *)job + settings[i].offset) = strtoull(value, NULL, 10);
    }
    return 0;
}

static int do_start(struct job *job, char *arguments, FILE *out)
{
    if (do_set(job, arguments, out))
        return 1;
    pid_t pid = fork();
    if (pid < 0) {
        job->state = JOB_REFUSED;
    } else if (pid == 0) {
        set_oom_score(0);
        job_run(job);
    } else {
        job->pid = pid;
    }
    return 0;
}

static int do_status(struct job *job, char *arguments, FILE *out)
{
    (void)arguments;
    job_alive(job);
    fprintf(out, "%s %d %" PRIu64 " %" PRIu64 " %" PRIu64, state_names[job->state], job->pid,
            job->address, job->filled_pages, job->work_pages);
    return 0;
}

static int do_verify(struct job *job, char *arguments, FILE *out)
{
    job->verifying = true;
    while (job->verifying && job_alive(job))
        usleep(POLL_US);
    return do_status(job, arguments, out);
}

static int do_stop(struct job *job, char *arguments, FILE *out)
{
    (void)arguments;
    (void)out;
    if (job_alive(job)) {
        kill(job->pid, SIGKILL);
        waitpid(job->pid, NULL, 0);
    }
    memset(job, 0, sizeof(*job));
    return 0;
}

/* One 64-bit word for each resident page: its frame number, doubled, plus 1 if it is hot. */
static int do_frames(struct job *job, char *arguments, FILE *out)
{
    (void)arguments;
    char path[64];
    snprintf(path, sizeof(path), "/proc/%d/pagemap", job->pid);
    FILE *pagemap = job->address ? fopen(path, "r") : NULL;
    if (!pagemap) {
        fputs("the job has no mapping", out);
        return 1;
    }
    uint64_t entry;
    fseeko(pagemap, (off_t)(job->address / PAGE_BYTES * sizeof(entry)), SEEK_SET);
    for (uint64_t page = 0; page < job->filled_pages; page++) {
        if (fread(&entry, sizeof(entry), 1, pagemap) != 1 || !(entry & PAGEMAP_PRESENT))
            continue;
        entry = (entry & PAGEMAP_PFN_MASK) * 2 + job_page_is_hot(job, page);
        fwrite(&entry, sizeof(entry), 1, out);
    }
    fclose(pagemap);
    return 0;
}

static int run_shell(const char *script, FILE *out)
{
    pid_t pid = fork();
    if (pid == 0) {
        set_oom_score(0);
        dup2(fileno(out), STDOUT_FILENO);
        dup2(fileno(out), STDERR_FILENO);
        execl("/bin/sh", "sh", "-c", script, NULL);
        _exit(127);
    }
    int status;
    if (pid < 0 || waitpid(pid, &status, 0) < 0)
        return 126;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static const struct {
    const char *verb;
    int (*run)(struct job *job, char *arguments, FILE *out);
} verbs[] = {
    {"start", do_start},   {"set", do_set},       {"status", do_status},
    {"verify", do_verify}, {"frames", do_frames}, {"stop", do_stop},
};

static int handle(char *request, FILE *out)
{
    const char *verb = strsep(&request, " ");
    if (!request)
        errx(EXIT_FAILURE, "a request has no arguments");
    if (strcmp(verb, "sh") == 0)
        return run_shell(request, out);

    const char *name = strsep(&request, " ");
    struct job *job = find_job(name);
    if (!job && strcmp(verb, "start") == 0 && (job = find_job("")))
        snprintf(job->name, sizeof(job->name), "%s", name);
    for (size_t i = 0; job && i < COUNT(verbs); i++) {
        if (strcmp(verbs[i].verb, verb) == 0)
            return verbs[i].run(job, request, out);
    }
    fprintf(out, "cannot %s job '%s'", verb, name);
    return 1;
}

static void reply(FILE *port, const char *id, int status, FILE *body)
{
    char buffer[PAGE_BYTES];

    fseek(body, 0, SEEK_END);
    long left = ftell(body);
    fprintf(port, "%s %d %ld\n", id, status, left);
    rewind(body);
    while (left > 0) {
        size_t got = fread(buffer, 1, left < PAGE_BYTES ? left : PAGE_BYTES, body);
        if (got == 0)
            err(EXIT_FAILURE, "reading a reply back");
        fwrite(buffer, 1, got, port);
        left -= (long)got;
    }
    fflush(port);
}

static _Noreturn void serve(const char *path)
{
    int fd = open(path, O_RDWR | O_CLOEXEC);
    FILE *requests = fdopen(fd, "r");
    FILE *replies = fdopen(fd, "w");
    if (!requests || !replies)
        err(EXIT_FAILURE, "%s", path);
    dprintf(fd, "0 0 0\n");

    char *line = NULL;
    size_t capacity = 0;
    for (;;) {
        if (getdelim(&line, &capacity, '\0', requests) < 0) {
            clearerr(requests); /* the port reads as empty while no host is connected */
            usleep(POLL_US);
            continue;
        }
        char *request = line;
        const char *id = strsep(&request, " ");
        FILE *body = tmpfile();
        if (!request || !body)
            err(EXIT_FAILURE, "request %s", id);
        reply(replies, id, handle(request, body), body);
        fclose(body);
    }
}

static uint64_t oom_kills(void)
{
    static char text[16384];
    int fd = open("/proc/vmstat", O_RDONLY);
    size_t length = 0;
    ssize_t got;

    while ((got = read(fd, text + length, sizeof(text) - 1 - length)) > 0)
        length += got;
    close(fd);
    text[length] = '\0';
    const char *line = strstr(text, "\noom_kill ");
    if (!line)
        errx(EXIT_FAILURE, "/proc/vmstat does not count OOM kills");
    return strtoull(strchr(line, ' '), NULL, 10);
}

static _Noreturn void pulse(const char *path)
{
    int fd = open(path, O_WRONLY);
    if (fd < 0)
        err(EXIT_FAILURE, "%s", path);
    for (;;) {
        uint64_t work_pages = 0;
        for (size_t i = 0; i < MAX_JOBS; i++)
            work_pages += jobs[i].work_pages;
        dprintf(fd, "%" PRIu64 " %" PRIu64 "\n", work_pages, oom_kills());
        sleep(1);
    }
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(EXIT_FAILURE, "usage: workload CONTROL-PORT PULSE-PORT");
    jobs = mmap(NULL, MAX_JOBS * sizeof(*jobs), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
                -1, 0);
    if (jobs == MAP_FAILED)
        err(EXIT_FAILURE, "mmap");
    set_oom_score(-1000);
    if (fork() == 0)
        pulse(argv[2]);
    serve(argv[1]);
}
