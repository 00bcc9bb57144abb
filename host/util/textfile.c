#include "host/util/textfile.h"

#include "host/util/error.h"
#include "host/util/quantity.h"
#include "host/util/text.h"
#include "src/units.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define UTF8_MARK       "\xef\xbb\xbf"
#define BYTE_ORDER_MARK 0xfeff
#define LAST_LATIN1     0xff

const char *textfile_detect_encoding(const char *data, size_t length)
{
    /* UTF-32 is first because UTF-32LE text starts with a valid UTF-16LE character. */
    static const struct {
        const char *name;
        size_t unit_bytes;
    } encodings[] = {{"UTF-32LE", 4}, {"UTF-32BE", 4}, {"UTF-16LE", 2}, {"UTF-16BE", 2}};

    bool is_utf8 = g_utf8_validate_len(data, MIN(length, TEXTFILE_PREFIX_BYTES), NULL);
    for (size_t i = 0; !is_utf8 && i < COUNT_OF(encodings); i++) {
        g_autofree char *first = g_convert(data, (gssize)MIN(length, encodings[i].unit_bytes),
                                           "UTF-8", encodings[i].name, NULL, NULL, NULL);
        gunichar character = first ? g_utf8_get_char(first) : 0;
        if (character == BYTE_ORDER_MARK || (character && character <= LAST_LATIN1))
            return encodings[i].name;
    }
    return "UTF-8";
}

/* Unifies line ends, and drops marks, which joining files also leaves at the start of a line. */
static GString *normalise(const char *data, const char *end, size_t *line)
{
    GString *text = g_string_sized_new((size_t)(end - data));
    for (const char *at = data; at < end; at++) {
        bool line_start = text->len == 0 || text->str[text->len - 1] == '\n';
        if (line_start && end - at >= 3 && memcmp(at, UTF8_MARK, 3) == 0) {
            at += 2;
        } else if (*at == '\r' || *at == '\n') {
            at += *at == '\r' && at + 1 < end && at[1] == '\n';
            g_string_append_c(text, '\n');
            ++*line;
        } else {
            g_string_append_c(text, *at);
        }
    }
    return text;
}

char *textfile_decode(const char *name, const char *data, size_t length, GError **error)
{
    if (length == 0)
        return g_strdup("");

    const char *encoding = textfile_detect_encoding(data, length);
    g_autofree char *converted = NULL;
    bool whole = true;
    if (!g_str_equal(encoding, "UTF-8")) {
        gsize good = 0;
        gsize written = 0;
        converted = g_convert(data, (gssize)length, "UTF-8", encoding, &good, &written, NULL);
        whole = converted && good == length;
        if (!converted) /* what precedes the fault gives its line */
            converted = g_convert(data, (gssize)good, "UTF-8", encoding, NULL, &written, NULL);
        data = converted ? converted : "";
        length = converted ? written : 0;
    }

    const char *end = NULL;
    whole &= g_utf8_validate_len(data, length, &end);
    size_t line = 1;
    g_autoptr(GString) text = normalise(data, end, &line);
    if (!whole) {
        util_fail(error, "%s:%zu: this is not %s text; save the file as UTF-8", name, line,
                  encoding);
        return NULL;
    }
    return g_string_free(g_steal_pointer(&text), FALSE);
}

static GBytes *read_failed(const char *path, int code, const char *cause, GError **error)
{
    g_autofree char *shown = text_printable(path);
    g_set_error(error, G_FILE_ERROR, g_file_error_from_errno(code), "%s: %s", shown,
                cause ? cause : g_strerror(code));
    return NULL;
}

GBytes *textfile_read_bytes(const char *path, size_t max_bytes, GError **error)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return read_failed(path, errno, NULL, error);

    g_autoptr(GString) data = g_string_new(NULL);
    char block[BUFSIZ];
    size_t got = sizeof(block);
    while (got == sizeof(block) && data->len <= max_bytes) {
        got = fread(block, 1, sizeof(block), file);
        g_string_append_len(data, block, (gssize)got);
    }
    int code = ferror(file) ? errno : 0;
    (void)fclose(file);

    if (code)
        return read_failed(path, code, NULL, error);
    if (data->len > max_bytes) {
        g_autofree char *cause = g_strdup_printf("larger than %s", size_text(max_bytes).s);
        return read_failed(path, EFBIG, cause, error);
    }
    return g_string_free_to_bytes(g_steal_pointer(&data));
}

/* Writes `text`, if any, then syncs and closes. Keeps errno on failure. */
static bool finish_file(int fd, const char *text)
{
    if (fd < 0)
        return false;
    ssize_t written = 0;
    while (*text && (written = TEMP_FAILURE_RETRY(write(fd, text, strlen(text)))) > 0)
        text += written;
    bool done = !*text && fsync(fd) == 0;
    int cause = errno;
    close(fd);
    errno = cause;
    return done;
}

/* The random temporary names of g_file_set_contents() would pile up under kill -9. */
bool textfile_replace(const char *path, const char *text, GError **error)
{
    g_autofree char *next = g_strconcat(path, ".new", NULL);
    g_autofree char *dir = g_path_get_dirname(path);
    bool done = finish_file(open(next, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600),
                            text) &&
                rename(next, path) == 0 &&
                finish_file(open(dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC), "");
    return done || util_fail(error, "cannot save %s: %s", path, g_strerror(errno));
}
