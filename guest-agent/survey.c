#include "guest-agent/survey.h"

#include "guest-agent/sys.h"
#include "src/units.h"

#include <ctype.h>
#include <dirent.h>
#include <fcntl.h>
#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define OVERCOMMIT_NEVER 2
#define MOST_ARGUMENTS   64

/* Calls `visit` with the folder and the name of each folder in it. */
static void for_each_folder(int root, const char *path, struct limits *limits,
                            void (*visit)(struct limits *limits, int dir, const char *name))
{
    int fd = openat(root, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder) {
        sys_close(&fd);
        return;
    }
    for (const struct dirent *entry; (entry = readdir(folder));)
        if ((entry->d_type == DT_DIR || entry->d_type == DT_UNKNOWN) && entry->d_name[0] != '.')
            visit(limits, fd, entry->d_name);
    closedir(folder);
}

static int read_in(int dir, const char *folder, const char *file, char *text, size_t size)
{
    char path[NAME_MAX + 32];
    snprintf(path, sizeof(path), "%s/%s", folder, file);
    return sys_read(dir, path, text, size);
}

static uint64_t protection_bytes(int dir, const char *cgroup, const char *file)
{
    char text[32];
    read_in(dir, cgroup, file, text, sizeof(text));
    return text[0] == 'm' ? UINT64_MAX : strtoull(text, NULL, 10);
}

/* No cgroup is protected beyond its parent, so the top level bounds all that lies below. */
static void add_protected_cache(struct limits *limits, int dir, const char *cgroup)
{
    uint64_t most_bytes = max_u64(protection_bytes(dir, cgroup, "memory.min"),
                                  protection_bytes(dir, cgroup, "memory.low"));
    uint64_t active_bytes = 0;
    uint64_t inactive_bytes = 0;
    char stat[4096];

    if (!most_bytes)
        return;
    read_in(dir, cgroup, "memory.stat", stat, sizeof(stat));
    sys_find_number(stat, "active_file ", &active_bytes);
    sys_find_number(stat, "inactive_file ", &inactive_bytes);
    limits->protected_bytes += min_u64(most_bytes, active_bytes + inactive_bytes);
}

static uint64_t sysctl(int root, const char *name)
{
    char text[32];
    read_in(root, "proc/sys/vm", name, text, sizeof(text));
    return strtoull(text, NULL, 10);
}

/* With vm.overcommit_kbytes the ratio reads 0, and no balloon moves the limit. */
static void find_commit_limit(struct limits *limits, int root)
{
    bool strict = sysctl(root, "overcommit_memory") == OVERCOMMIT_NEVER;
    limits->commit_percent = strict ? sysctl(root, "overcommit_ratio") : 0;
    limits->strict_commit = limits->commit_percent > 0;
    if (limits->strict_commit)
        limits->commit_reserve_bytes =
            (sysctl(root, "admin_reserve_kbytes") + sysctl(root, "user_reserve_kbytes")) * KIB;
}

/* Both files are absent without MGLRU. `enabled` is a hexadecimal mask. */
static uint64_t read_mglru_setting(int root, const char *name)
{
    char text[32];
    read_in(root, "sys/kernel/mm/lru_gen", name, text, sizeof(text));
    return strtoull(text, NULL, 0);
}

/* In pages. */
struct zone {
    bool movable;
    uint64_t free, high, managed, cache, write_pending, protection;
};

static void read_zone_line(struct zone *zone, const char *line)
{
    uint64_t pages;
    line += strspn(line, " ");
    sys_find_number(line, "pages free ", &zone->free);
    sys_find_number(line, "high ", &zone->high);
    sys_find_number(line, "managed ", &zone->managed);
    sys_find_number(line, "nr_zone_write_pending ", &zone->write_pending);
    if (sys_find_number(line, "nr_zone_inactive_file ", &pages) ||
        sys_find_number(line, "nr_zone_active_file ", &pages))
        zone->cache += pages;
    /* What the zone keeps from allocations that could go higher; the third is for the kernel's. */
    const char *second = strncmp(line, "protection:", 11) == 0 ? strchr(line, ',') : NULL;
    const char *third = second ? strchr(second + 1, ',') : NULL;
    if (third)
        zone->protection = strtoull(third + 1, NULL, 10);
}

static void add_zone(struct limits *limits, const struct zone *zone)
{
    uint64_t pages =
        sub_sat(zone->free + zone->cache, zone->high + zone->protection + zone->write_pending);
    if (zone->movable)
        limits->has_movable_zone |= zone->managed > 0;
    else
        limits->kernel_zones_bytes += pages << sys_page_shift();
}

static void find_zones(struct limits *limits, int root)
{
    int fd = openat(root, "proc/zoneinfo", O_RDONLY | O_CLOEXEC);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "r");
    struct zone zone = {0};

    limits->has_movable_zone = false;
    limits->kernel_zones_bytes = 0;
    if (!file) {
        sys_close(&fd);
        return;
    }
    for (char line[128]; fgets(line, sizeof(line), file);) {
        if (strncmp(line, "Node ", 5) == 0) {
            add_zone(limits, &zone);
            zone = (struct zone){.movable = strstr(line, "Movable")};
        } else {
            read_zone_line(&zone, line);
        }
    }
    add_zone(limits, &zone);
    (void)fclose(file);
}

/* Given both a share and a size, earlyoom takes the lower. The higher is the safe side. */
static void read_earlyoom_arguments(struct limits *limits, char *text, size_t size)
{
    static const struct option no_long_options[] = {{0}};
    char *arguments[MOST_ARGUMENTS + 1] = {0};
    int count = 0;

    for (char *at = text; at < text + size && *at && count < MOST_ARGUMENTS; at += strlen(at) + 1)
        arguments[count++] = at;
    if (limits->killer_percent < KILLER_PERCENT)
        limits->killer_percent = KILLER_PERCENT;
    optind = opterr = 0;
    for (int letter;
         (letter = getopt_long(count, arguments, "m:M:s:S:r:N:P:", no_long_options, NULL)) != -1;) {
        double value = letter == 'm' || letter == 'M' ? strtod(optarg, NULL) : 0;
        if (letter == 'm' && value > limits->killer_percent && value <= 100)
            limits->killer_percent = value;
        else if (letter == 'M' && value > 0 && value < 0x1p52)
            limits->killer_bytes = max_u64(limits->killer_bytes, (uint64_t)value * KIB);
    }
}

static void add_killer(struct limits *limits, int dir, const char *pid)
{
    char name[32];
    if (!isdigit((unsigned char)pid[0]) || read_in(dir, pid, "comm", name, sizeof(name)) < 0 ||
        strcmp(name, "earlyoom\n") != 0)
        return;
    char arguments[4096] = {0};
    read_in(dir, pid, "cmdline", arguments, sizeof(arguments));
    read_earlyoom_arguments(limits, arguments, sizeof(arguments));
}

void survey_refresh(struct limits *limits, int root)
{
    limits->protected_bytes = 0;
    for_each_folder(root, "sys/fs/cgroup", limits, add_protected_cache);
    find_commit_limit(limits, root);
    limits->has_min_ttl =
        read_mglru_setting(root, "min_ttl_ms") && read_mglru_setting(root, "enabled");
    if (limits->has_movable_zone)
        find_zones(limits, root);
}

void survey_all(struct limits *limits, int root)
{
    *limits = (struct limits){0};
    survey_refresh(limits, root);
    find_zones(limits, root);
    for_each_folder(root, "proc", limits, add_killer);
}
