/*
 * libarchive detects and decodes zstd, xz and bzip2. Its gzip filter does not verify the CRC, so a
 * corrupt file would give wrong page numbers without an error; GLib's decoder is used for gzip.
 */
#include "host/ctl/trace/decompress.h"

#include "host/util/error.h"

#include <archive.h>
#include <string.h>

G_DECLARE_FINAL_TYPE(TraceDecompressor, trace_decompressor, TRACE, DECOMPRESSOR, GFilterInputStream)

struct _TraceDecompressor { /* NOLINT(bugprone-reserved-identifier,cert-dcl*): GObject's naming */
    GFilterInputStream parent;
    bool at_end;

    GConverter *gzip; /* NULL for any other input */
    bool in_gzip_member;

    struct archive *archive; /* NULL until the first read */
    GError *source_error;
    int64_t source_bytes; /* passed to libarchive so far */
    const void *block;    /* the part of libarchive's output that has not been returned */
    size_t block_bytes;
};

G_DEFINE_TYPE(TraceDecompressor, trace_decompressor, G_TYPE_FILTER_INPUT_STREAM)

/* Points `data` at the source's next bytes without consuming them. Returns their count, or -1. */
static gssize peek_source(TraceDecompressor *self, const void **data, GError **error)
{
    GBufferedInputStream *source = G_BUFFERED_INPUT_STREAM(self->parent.base_stream);
    gsize size;

    if (g_buffered_input_stream_get_available(source) == 0 &&
        g_buffered_input_stream_fill(source, -1, NULL, error) < 0)
        return -1;
    *data = g_buffered_input_stream_peek_buffer(source, &size);
    return (gssize)size;
}

static gssize fail_decoding(const char *format_name, const char *cause, GError **error)
{
    util_fail(error, "the %s data is truncated or corrupt (%s)", format_name, cause);
    return -1;
}

static gssize read_gzip(TraceDecompressor *self, void *buffer, gsize capacity, GError **error)
{
    gsize written_bytes = 0;

    while (written_bytes == 0) {
        const void *data;
        gssize size = peek_source(self, &data, error);
        if (size < 0 || (size == 0 && !self->in_gzip_member))
            return size;

        gsize consumed_bytes = 1; /* zero padding between members is skipped */
        if (self->in_gzip_member || *(const char *)data) {
            g_autoptr(GError) cause = NULL;
            GConverterResult result =
                g_converter_convert(self->gzip, data, (gsize)size, buffer, capacity,
                                    G_CONVERTER_NO_FLAGS, &consumed_bytes, &written_bytes, &cause);
            if (result == G_CONVERTER_ERROR)
                return fail_decoding("gzip", cause->message, error);
            self->in_gzip_member = result != G_CONVERTER_FINISHED;
            if (!self->in_gzip_member)
                g_converter_reset(self->gzip);
        }
        if (g_input_stream_skip(self->parent.base_stream, consumed_bytes, NULL, error) < 0)
            return -1;
    }
    return (gssize)written_bytes;
}

/* libarchive's read callback. `data` stays valid until the source is filled by the next call. */
static la_ssize_t read_source(G_GNUC_UNUSED struct archive *archive, void *user_data,
                              const void **data)
{
    TraceDecompressor *self = user_data;
    gssize size = self->source_error ? -1 : peek_source(self, data, &self->source_error);

    if (size <= 0)
        return size;
    self->source_bytes += size;
    return g_input_stream_skip(self->parent.base_stream, (gsize)size, NULL, &self->source_error);
}

static bool create_archive(TraceDecompressor *self, GError **error)
{
    struct archive *archive = self->archive = archive_read_new();

    /* ARCHIVE_WARN means that the filter would run an external program. */
    if (archive_read_support_filter_zstd(archive) != ARCHIVE_OK ||
        archive_read_support_filter_xz(archive) != ARCHIVE_OK ||
        archive_read_support_filter_bzip2(archive) != ARCHIVE_OK)
        return util_fail(error, "libarchive was built without zstd, xz or bzip2");
    archive_read_support_format_raw(archive);
    archive_read_support_format_empty(archive);
    return true;
}

static gssize read_archive(TraceDecompressor *self, void *buffer, gsize capacity, GError **error)
{
    struct archive_entry *entry;
    la_int64_t offset;
    int status = ARCHIVE_OK;

    if (!self->archive) {
        if (!create_archive(self, error))
            return -1;
        status = archive_read_open(self->archive, self, NULL, read_source, NULL);
        if (status == ARCHIVE_OK)
            status = archive_read_next_header(self->archive, &entry);
    }
    while (status == ARCHIVE_OK && self->block_bytes == 0)
        status = archive_read_data_block(self->archive, &self->block, &self->block_bytes, &offset);

    if (self->source_error) {
        g_propagate_error(error, g_error_copy(self->source_error));
        return -1;
    }
    if (status == ARCHIVE_EOF && archive_filter_bytes(self->archive, -1) < self->source_bytes)
        return fail_decoding("compressed", "unexpected bytes after the last stream", error);
    if (status == ARCHIVE_EOF)
        return 0;
    if (status != ARCHIVE_OK) {
        const char *cause = archive_error_string(self->archive);
        return fail_decoding("compressed", cause ? cause : "decoding failed", error);
    }

    size_t size = MIN(capacity, self->block_bytes);
    memcpy(buffer, self->block, size);
    self->block = (const char *)self->block + size;
    self->block_bytes -= size;
    return (gssize)size;
}

static gssize read_stream(GInputStream *stream, void *buffer, gsize capacity,
                          G_GNUC_UNUSED GCancellable *cancellable, GError **error)
{
    TraceDecompressor *self = TRACE_DECOMPRESSOR(stream);

    if (self->at_end)
        return 0;
    gssize size = (self->gzip ? read_gzip : read_archive)(self, buffer, capacity, error);
    self->at_end = size == 0;
    return size;
}

static void finalize_stream(GObject *object)
{
    TraceDecompressor *self = TRACE_DECOMPRESSOR(object);

    g_clear_object(&self->gzip);
    g_clear_error(&self->source_error);
    archive_read_free(self->archive);
    G_OBJECT_CLASS(trace_decompressor_parent_class)->finalize(object);
}

static void trace_decompressor_class_init(TraceDecompressorClass *class)
{
    G_OBJECT_CLASS(class)->finalize = finalize_stream;
    G_INPUT_STREAM_CLASS(class)->read_fn = read_stream;
}

static void trace_decompressor_init(G_GNUC_UNUSED TraceDecompressor *self)
{
}

GInputStream *trace_decompressor_new(GBufferedInputStream *source, bool is_gzip)
{
    TraceDecompressor *self =
        g_object_new(trace_decompressor_get_type(), "base-stream", source, NULL);

    if (is_gzip)
        self->gzip = G_CONVERTER(g_zlib_decompressor_new(G_ZLIB_COMPRESSOR_FORMAT_GZIP));
    return G_INPUT_STREAM(self);
}

bool trace_decompressor_is_active(GInputStream *decompressor)
{
    TraceDecompressor *self = TRACE_DECOMPRESSOR(decompressor);

    return self->gzip || archive_filter_code(self->archive, 0) != ARCHIVE_FILTER_NONE;
}
