/* What goes on in a guest beside its server: a backup, and programs that come and go. */
#include "tests/programs/client.h"

#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define PART_BYTES (32 * KIB)
#define PAGE_WORDS (CLIENT_PAGE_BYTES / sizeof(uint64_t))

/* Of each value or page. */
static size_t random_words;
static uint64_t state;
static pid_t program;

void data_set_random_bytes(size_t size_bytes)
{
    random_words = size_bytes / sizeof(uint64_t);
}

void data_seed(uint64_t seed)
{
    state = seed * 0x9e3779b97f4a7c15U | 1;
}

void data_fill(uint64_t *words, size_t size_bytes, uint64_t number)
{
    size_t count = min_u64(1 + random_words, size_bytes / sizeof(uint64_t));

    words[0] = number + 1;
    for (size_t i = 1; i < count; i++) {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        words[i] = state;
    }
    memset(&words[count], '.', size_bytes - count * sizeof(uint64_t));
}

void chore_back_up(uint32_t part)
{
    static uint64_t words[PART_BYTES / sizeof(uint64_t)];
    static int file = -1;

    if (file < 0)
        file = open("/www/file", O_RDONLY);
    if (pread(file, words, PART_BYTES, (off_t)(part * PART_BYTES)) != PART_BYTES ||
        words[0] != part * (PART_BYTES / CLIENT_PAGE_BYTES) + 1)
        errx(EXIT_FAILURE, "part %u cannot be backed up", part);
}

/* Fills its memory, stops, and checks that memory once it may go on. */
static int run_program(uint32_t pages)
{
    uint64_t *words = mmap(NULL, pages * CLIENT_PAGE_BYTES, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (words == MAP_FAILED)
        return EXIT_FAILURE;
    for (uint64_t page = 0; page < pages; page++)
        data_fill(&words[page * PAGE_WORDS], CLIENT_PAGE_BYTES, page);
    raise(SIGSTOP);
    for (uint64_t page = 0; page < pages; page++)
        if (words[page * PAGE_WORDS] != page + 1)
            return EXIT_FAILURE;
    return EXIT_SUCCESS;
}

void chore_start_program(uint32_t pages)
{
    int status = 0;

    data_seed(state);
    program = fork();
    if (program == 0)
        _exit(run_program(pages));
    if (program < 0 || waitpid(program, &status, WUNTRACED) < 0 || !WIFSTOPPED(status))
        errx(EXIT_FAILURE, "a program did not get its %u pages", pages);
}

void chore_end_program(void)
{
    int status = 0;

    if (program <= 0 || kill(program, SIGCONT) < 0 || waitpid(program, &status, 0) < 0 || status)
        errx(EXIT_FAILURE, "a program was killed, or lost its data");
    program = 0;
}
