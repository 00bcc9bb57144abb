/* A trace, in any encoding, is read to its end or refused with a cause. */
#include "host/ctl/trace/reader.h"
#include "tests/fuzz/fuzz.h"

#include <sys/mman.h>
#include <unistd.h>

#define PAGE_SHIFT 12
#define BATCH      7

/* A small compressed file can hold millions of references, which would only slow the search. */
#define MAX_BATCHES 20000

static void read_trace(const char *path, const char *page_column, unsigned page_shift)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(TraceReader) reader = trace_reader_open(path, page_shift, &error);
    struct trace_ref refs[BATCH];
    gssize count = reader ? 1 : -1;

    if (reader && page_column)
        trace_reader_pick_columns(reader, page_column, NULL);
    for (int i = 0; count > 0 && i < MAX_BATCHES; i++) {
        count = trace_reader_read(reader, refs, BATCH, &error);
        REQUIRE(count <= BATCH);
        for (gssize r = 0; r < count; r++) {
            g_autofree char *name = trace_reader_name(reader, refs[r].page);
            REQUIRE(*name && g_utf8_validate(name, -1, NULL) && !strchr(name, '\x1b'));
        }
    }
    REQUIRE((count < 0) == (error != NULL));
    REQUIRE(!error || g_utf8_validate(error->message, -1, NULL));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int fd = memfd_create("trace", MFD_CLOEXEC);
    REQUIRE(fd >= 0 && write(fd, data, size) == (ssize_t)size);
    g_autofree char *path = g_strdup_printf("/proc/self/fd/%d", fd);
    read_trace(path, NULL, 0);
    read_trace(path, "2", 0);
    read_trace(path, "page", PAGE_SHIFT);
    close(fd);
    return 0;
}
