#include "host/ctl/trace/input.h"

#include "host/ctl/trace/decompress.h"
#include "host/util/error.h"
#include "host/util/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <gio/gunixinputstream.h>
#include <string.h>
#include <unistd.h>

#define BUFFER_BYTES 65536
#define GZIP_MAGIC   "\x1f\x8b"

/*
 * Wraps `stream` in a buffer, and returns its first bytes without consuming them, or NULL. `size`
 * is less than TEXTFILE_PREFIX_BYTES only if the stream is that short.
 */
static const char *peek_prefix(GInputStream **stream, gsize *size, GError **error)
{
    g_autoptr(GInputStream) base = *stream;
    *stream = g_buffered_input_stream_new_sized(base, BUFFER_BYTES);
    GBufferedInputStream *buffered = G_BUFFERED_INPUT_STREAM(*stream);

    gssize read_bytes = 1;
    while (read_bytes > 0 &&
           g_buffered_input_stream_get_available(buffered) < TEXTFILE_PREFIX_BYTES)
        read_bytes = g_buffered_input_stream_fill(buffered, -1, NULL, error);
    return read_bytes < 0 ? NULL : g_buffered_input_stream_peek_buffer(buffered, size);
}

GInputStream *trace_input_open(const char *path, bool *is_compressed, GError **error)
{
    *is_compressed = false;
    bool is_stdin = strcmp(path, "-") == 0;
    int fd = is_stdin ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        util_fail(error, "%s", g_strerror(errno));
        return NULL;
    }

    g_autoptr(GInputStream) stream = g_unix_input_stream_new(fd, !is_stdin);
    if (isatty(fd)) /* format detection would wait for more than a typed line */
        return g_steal_pointer(&stream);

    gsize size;
    const char *prefix = peek_prefix(&stream, &size, error);
    if (!prefix)
        return NULL;
    bool is_gzip = size >= strlen(GZIP_MAGIC) && !memcmp(prefix, GZIP_MAGIC, strlen(GZIP_MAGIC));
    g_autoptr(GInputStream) source = stream;
    GInputStream *decompressor = trace_decompressor_new(G_BUFFERED_INPUT_STREAM(source), is_gzip);
    stream = decompressor;

    prefix = peek_prefix(&stream, &size, error);
    if (!prefix)
        return NULL;
    *is_compressed = trace_decompressor_is_active(decompressor);
    const char *encoding = textfile_detect_encoding(prefix, size);
    if (g_str_equal(encoding, "UTF-8"))
        return g_steal_pointer(&stream);
    g_autoptr(GCharsetConverter) converter = g_charset_converter_new("UTF-8", encoding, error);
    return converter ? g_converter_input_stream_new(stream, G_CONVERTER(converter)) : NULL;
}
