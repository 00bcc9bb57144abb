/* Streaming decompression of gzip, zstd, xz and bzip2. Other input passes through unchanged. */
#ifndef BALLAST_CTL_TRACE_DECOMPRESS_H
#define BALLAST_CTL_TRACE_DECOMPRESS_H

#include <gio/gio.h>
#include <stdbool.h>

/*
 * Returns a stream that keeps a reference to `source`. Concatenated files are all read. A read
 * fails if the input is truncated, fails its checksum, or has trailing data.
 */
GInputStream *trace_decompressor_new(GBufferedInputStream *source, bool is_gzip);

/* Returns whether the source is compressed. Valid after the first successful read. */
bool trace_decompressor_is_active(GInputStream *decompressor);

#endif
