#include "host/undo/state.h"

#include "host/util/error.h"
#include "host/util/log.h"
#include "host/util/text.h"
#include "host/util/textfile.h"
#include "src/units.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define RECORD_NAME "state.json"

/* Room for tens of thousands of VMs. */
#define RECORD_MAX_BYTES (16 * MIB)

/* In the year 9892, and so within the calendar of GLib. */
#define LATEST_TIME_S INT64_C(250000000000)

struct state {
    GTree *vms;  /* UUID to struct state_vm */
    char *path;  /* NULL if there is no file */
    char *saved; /* what the file is known to hold */
    int lock_fd;
};

static void vm_free(void *data)
{
    struct state_vm *vm = data;
    g_free(vm->uuid);
    g_free(vm->name);
    g_free(vm);
}

static int compare_uuids(const void *a, const void *b, G_GNUC_UNUSED void *data)
{
    return strcmp(a, b);
}

static GTree *new_vm_tree(void)
{
    return g_tree_new_full(compare_uuids, NULL, NULL, vm_free);
}

struct state *state_new(void)
{
    struct state *state = g_new0(struct state, 1);
    state->vms = new_vm_tree();
    state->lock_fd = -1;
    return state;
}

void state_free(struct state *state)
{
    if (!state)
        return;
    if (state->lock_fd >= 0)
        close(state->lock_fd);
    g_tree_unref(state->vms);
    g_free(state->path);
    g_free(state->saved);
    g_free(state);
}

struct state_vm *state_find(const struct state *state, const char *uuid)
{
    return g_tree_lookup(state->vms, uuid);
}

struct state_vm *state_ensure(struct state *state, const char *uuid, const char *name)
{
    struct state_vm *vm = state_find(state, uuid);
    if (!vm) {
        vm = g_new0(struct state_vm, 1);
        vm->uuid = g_strdup(uuid);
        vm->stats_period_found_s = STATE_PERIOD_UNTOUCHED;
        g_tree_insert(state->vms, vm->uuid, vm);
    }
    char *old_name = vm->name;
    vm->name = g_strdup(name ? name : uuid);
    g_free(old_name);
    return vm;
}

void state_remove(struct state *state, const char *uuid)
{
    g_tree_remove(state->vms, uuid);
}

GPtrArray *state_list(const struct state *state)
{
    GPtrArray *list = g_ptr_array_new();
    for (GTreeNode *node = g_tree_node_first(state->vms); node; node = g_tree_node_next(node))
        g_ptr_array_add(list, g_tree_node_value(node));
    return list;
}

char *state_time_text(int64_t unix_s)
{
    g_autoptr(GDateTime) time = g_date_time_new_from_unix_local(unix_s);
    return g_date_time_format(time, "%F %T");
}

static json_t *vm_to_json(const struct state_vm *vm)
{
    return json_pack("{so so sI sI sb sI sI sI sb so*}", "uuid", text_json(vm->uuid), "name",
                     text_json(vm->name), "pid", (json_int_t)vm->pid, "start_ticks",
                     (json_int_t)vm->start_ticks, "paused", vm->paused, "balloon_found_bytes",
                     (json_int_t)vm->balloon_found_bytes, "balloon_target_bytes",
                     (json_int_t)vm->balloon_target_bytes, "stats_period_found_s",
                     (json_int_t)vm->stats_period_found_s, "held", vm->held, "held_until_s",
                     vm->held_until_s ? json_integer(vm->held_until_s) : NULL);
}

static bool add_vm_from_json(struct state *state, json_t *entry, GError **error)
{
    const char *uuid = NULL;
    const char *name = NULL;
    json_int_t pid = 0;
    json_int_t start = 0;
    json_int_t found = 0;
    json_int_t target = 0;
    json_int_t period = 0;
    json_int_t until = 0;
    int paused = 0;
    int held = 0;
    json_error_t why;
    /* Strict, because a field that is not understood would be lost at the next save. */
    if (json_unpack_ex(entry, &why, JSON_STRICT, "{ss ss sI sI sb sI sI sI sb s?I}", "uuid", &uuid,
                       "name", &name, "pid", &pid, "start_ticks", &start, "paused", &paused,
                       "balloon_found_bytes", &found, "balloon_target_bytes", &target,
                       "stats_period_found_s", &period, "held", &held, "held_until_s", &until) != 0)
        return util_fail(error, "the record is corrupt: %s", why.text);
    if (start < 0 || found < 0 || target < 0 || period < STATE_PERIOD_UNTOUCHED)
        return util_fail(error, "the record is corrupt: VM %s has a negative number", name);
    if (until < 0 || until > LATEST_TIME_S || (until && !held))
        return util_fail(error, "the record is corrupt: VM %s has a wrong held_until_s", name);
    if (state_find(state, uuid))
        return util_fail(error, "the record is corrupt: UUID %s is there twice", uuid);

    struct state_vm *vm = state_ensure(state, uuid, name);
    vm->pid = pid;
    vm->start_ticks = (uint64_t)start;
    vm->paused = paused;
    vm->balloon_found_bytes = (uint64_t)found;
    vm->balloon_target_bytes = (uint64_t)target;
    vm->stats_period_found_s = period;
    vm->held = held;
    vm->held_until_s = until;
    return true;
}

/* The error for a newer version is G_FILE_ERROR_NOSYS. Any other means that `data` is corrupt. */
static bool fill(struct state *state, const char *data, size_t length, GError **error)
{
    json_error_t why;
    g_autoptr(json_t) root = json_loadb(data ? data : "", length, JSON_REJECT_DUPLICATES, &why);
    if (!root)
        return util_fail(error, "the record is corrupt at line %d: %s", why.line, why.text);

    json_int_t version = json_integer_value(json_object_get(root, "version"));
    json_t *vms = json_object_get(root, "vms");
    if (version > STATE_VERSION) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_NOSYS,
                    "the record is version %lld, from a newer Ballast; this one reads version %d",
                    version, STATE_VERSION);
        return false;
    }
    if (version < 1 || !json_is_array(vms))
        return util_fail(error, "the record is corrupt: it lacks \"version\" or \"vms\"");

    for (size_t i = 0; i < json_array_size(vms); i++) {
        if (!add_vm_from_json(state, json_array_get(vms, i), error))
            return false;
    }
    return true;
}

struct state *state_parse(const char *data, size_t length, GError **error)
{
    g_autoptr(State) state = state_new();
    return fill(state, data, length, error) ? g_steal_pointer(&state) : NULL;
}

char *state_to_text(const struct state *state)
{
    g_autoptr(GPtrArray) list = state_list(state);
    json_t *vms = json_array();
    for (guint i = 0; i < list->len; i++)
        json_array_append_new(vms, vm_to_json(list->pdata[i]));
    g_autoptr(json_t) root = json_pack("{si so}", "version", STATE_VERSION, "vms", vms);
    g_autofree char *text = json_dumps(root, JSON_INDENT(2));
    if (!text)
        g_error("out of memory for the state record");
    return g_strconcat(text, "\n", NULL);
}

bool state_store(struct state *state, const char *text, GError **error)
{
    if (!state->path || g_strcmp0(text, state->saved) == 0)
        return true;

    g_clear_pointer(&state->saved, g_free);
    if (!textfile_replace(state->path, text, error))
        return false;
    state->saved = g_strdup(text);
    return true;
}

/* A POSIX record lock, since the kernel names its holder and drops it when that process dies. */
static bool lock_folder(struct state *state, const char *dir, GError **error)
{
    if (g_mkdir_with_parents(dir, 0755) != 0)
        return util_fail(error, "cannot make the state folder %s: %s", dir, g_strerror(errno));
    g_autofree char *path = g_build_filename(dir, "lock", NULL);
    state->lock_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
    if (state->lock_fd < 0)
        return util_fail(error, "cannot open %s: %s", path, g_strerror(errno));

    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(state->lock_fd, F_SETLK, &lock) == 0)
        return true;
    if (errno != EAGAIN && errno != EACCES)
        return util_fail(error, "cannot lock %s: %s", path, g_strerror(errno));
    if (fcntl(state->lock_fd, F_GETLK, &lock) == 0 && lock.l_pid > 0)
        return util_fail(error,
                         "another ballastd (pid %d) is already running with %s; stop it "
                         "first",
                         (int)lock.l_pid, dir);
    return util_fail(error, "another ballastd is already running with %s; stop it first", dir);
}

/* Renames the file to a unique name and empties `state`, so that the domains' labels apply. */
static bool quarantine_file(struct state *state, const char *cause, GError **error)
{
    g_autofree char *backup_path = g_strconcat(state->path, ".damaged-XXXXXX", NULL);
    int fd = g_mkstemp(backup_path);

    if (fd < 0 || close(fd) != 0 || rename(state->path, backup_path) != 0)
        return util_fail(error, "%s: %s; cannot rename it to %s: %s", state->path, cause,
                         backup_path, g_strerror(errno));
    g_tree_unref(state->vms);
    state->vms = new_vm_tree();
    log_say(LOG_WARNING, NULL,
            "%s: %s. It is kept as %s. Pauses and balloons are undone from the domains' "
            "metadata; holds are lost",
            state->path, cause, backup_path);
    return true;
}

static bool load(struct state *state, GError **error)
{
    g_autoptr(GError) why = NULL;
    g_autoptr(GBytes) bytes = textfile_read_bytes(state->path, RECORD_MAX_BYTES, &why);
    if (!bytes)
        return g_error_matches(why, G_FILE_ERROR, G_FILE_ERROR_NOENT) ||
               util_fail(error, "cannot read %s", why->message);
    if (fill(state, g_bytes_get_data(bytes, NULL), g_bytes_get_size(bytes), &why))
        return true;
    if (!g_error_matches(why, G_FILE_ERROR, G_FILE_ERROR_NOSYS))
        return quarantine_file(state, why->message, error);
    return util_fail(error,
                     "%s: %s. To start without it, move it away, then check for VMs "
                     "left paused or ballooned (virsh list, virsh dominfo)",
                     state->path, why->message);
}

struct state *state_open(const char *dir, GError **error)
{
    struct state *state = state_new();
    state->path = g_build_filename(dir, RECORD_NAME, NULL);
    if (lock_folder(state, dir, error) && load(state, error))
        return state;
    state_free(state);
    return NULL;
}
