/*
 * QEMU marks its RAM blocks, and next to nothing else, MADV_DONTFORK: "dc" among the VmFlags. It
 * ends each with a guard page, so mappings that touch are parts of one block.
 */
#include "host/qemu/ram_mappings.h"

#include "host/kernel/kernel_files.h"

#include <string.h>

/* Returns false, changing nothing, unless `line` is the first of a mapping. */
static bool parse_heading(const char *line, struct ram_mapping *mapping)
{
    char *rest;
    uint64_t start = g_ascii_strtoull(line, &rest, 16);
    if (rest == line || *rest != '-')
        return false;
    uint64_t end = g_ascii_strtoull(rest + 1, &rest, 16);
    *mapping = (struct ram_mapping){.range = {start, end > start ? end - start : 0}};

    /* The permissions, the offset, the device and the inode follow. */
    mapping->shared = strlen(rest) > 4 && rest[4] == 's';
    mapping->inode = kernel_text_column(rest, 3);

    const char *slash = strrchr(rest, '/');
    if (slash) {
        g_strlcpy(mapping->file, slash + 1, sizeof(mapping->file));
        mapping->file[strcspn(mapping->file, " ")] = '\0'; /* " (deleted)" */
    }
    return true;
}

static bool is_ram(const char *flags)
{
    return strstr(flags, " rd") && strstr(flags, " wr") && strstr(flags, " dc") &&
           !strstr(flags, " ex") && !strstr(flags, " io");
}

static void append(GArray *mappings, const struct ram_mapping *mapping)
{
    if (mappings->len > 0) {
        struct ram_mapping *last = &g_array_index(mappings, struct ram_mapping, mappings->len - 1);
        if (last->range.start + last->range.size_bytes == mapping->range.start &&
            last->inode == mapping->inode) {
            last->range.size_bytes += mapping->range.size_bytes;
            return;
        }
    }
    g_array_append_vals(mappings, mapping, 1);
}

GArray *ram_mappings_parse(const char *smaps)
{
    GArray *mappings = g_array_new(FALSE, FALSE, sizeof(struct ram_mapping));
    g_autofree char *copy = g_strdup(smaps);
    struct ram_mapping mapping = {0};

    for (char *rest = copy; rest;) {
        const char *line = strsep(&rest, "\n");
        if (parse_heading(line, &mapping))
            continue;
        mapping.huge_pages |= kernel_text_value(line, "THPeligible") != 0;
        if (mapping.range.size_bytes && g_str_has_prefix(line, "VmFlags:") && is_ram(line))
            append(mappings, &mapping);
    }
    return mappings;
}

GArray *ram_mappings_parse_shared(const char *maps)
{
    GArray *mappings = g_array_new(FALSE, FALSE, sizeof(struct ram_mapping));
    g_auto(GStrv) lines = g_strsplit(maps, "\n", -1);
    struct ram_mapping mapping;

    for (char **line = lines; *line; line++) {
        if (parse_heading(*line, &mapping) && mapping.shared && mapping.file[0])
            append(mappings, &mapping);
    }
    return mappings;
}
