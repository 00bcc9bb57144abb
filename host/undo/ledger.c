#include "host/undo/ledger.h"

#include "host/util/error.h"
#include "host/util/text.h"
#include "host/util/textfile.h"
#include "src/units.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define LEDGER_NAME      "kernel.json"
#define LEDGER_MAX_BYTES (16 * MIB)

struct entry {
    enum knob knob;
    char *place;
    int64_t found;
    int64_t set;    /* or about to be */
    int64_t before; /* what it may still be instead */

    bool inherited; /* from the file, and not yet seen to hold */
    bool overruled;
    int64_t rejected_module_count; /* from `wanted` on, by the kernel */

    /* Valid within ledger_apply(). */
    bool wished;
    int64_t wanted;
    int read_errno;
};

struct ledger {
    char *root;
    char *path;
    char *saved;    /* what the file is known to hold; NULL for no file */
    GTree *entries; /* struct entry, each its own key */
};

static void clear_wish(void *wish)
{
    g_free(((struct wish *)wish)->place);
}

GArray *wishes_new(void)
{
    GArray *wishes = g_array_new(FALSE, FALSE, sizeof(struct wish));
    g_array_set_clear_func(wishes, clear_wish);
    return wishes;
}

void wishes_add(GArray *wishes, enum knob knob, const char *place, int64_t value)
{
    g_array_append_vals(wishes, &(struct wish){knob, g_strdup(place), value}, 1);
}

bool wishes_equal(const GArray *a, const GArray *b)
{
    bool equal = a->len == b->len;
    for (guint i = 0; equal && i < a->len; i++) {
        const struct wish *one = &g_array_index(a, struct wish, i);
        const struct wish *other = &g_array_index(b, struct wish, i);
        equal = one->knob == other->knob && one->value == other->value &&
                g_str_equal(one->place, other->place);
    }
    return equal;
}

static int compare_entries(const void *left, const void *right, G_GNUC_UNUSED void *data)
{
    const struct entry *a = left;
    const struct entry *b = right;
    return a->knob == b->knob ? strcmp(a->place, b->place) : (int)a->knob - (int)b->knob;
}

static void entry_free(void *entry)
{
    g_free(((struct entry *)entry)->place);
    g_free(entry);
}

static struct entry *ensure(struct ledger *ledger, enum knob knob, const char *place)
{
    struct entry *entry =
        g_tree_lookup(ledger->entries, &(struct entry){.knob = knob, .place = (char *)place});
    if (!entry) {
        entry = g_new(struct entry, 1);
        *entry = (struct entry){.knob = knob, .place = g_strdup(place), .inherited = true};
        entry->found = entry->set = entry->before = knob_default(knob);
        g_tree_insert(ledger->entries, entry, entry);
    }
    return entry;
}

static GPtrArray *list(const struct ledger *ledger)
{
    GPtrArray *entries = g_ptr_array_new();
    for (GTreeNode *node = g_tree_node_first(ledger->entries); node; node = g_tree_node_next(node))
        g_ptr_array_add(entries, g_tree_node_value(node));
    return entries;
}

static bool owes(const struct entry *entry)
{
    return entry->set != entry->found || entry->before != entry->found;
}

static bool add_from_json(struct ledger *ledger, json_t *object, GError **error)
{
    const char *name = NULL;
    const char *place = NULL;
    json_int_t values[3] = {0};
    json_error_t why;
    enum knob knob = 0;

    if (json_unpack_ex(object, &why, JSON_STRICT, "{ss ss sI sI sI}", "file", &name, "place",
                       &place, "found", &values[0], "set", &values[1], "before", &values[2]) != 0)
        return util_fail(error, "%s", why.text);
    while (knob < KNOBS && !g_str_equal(knob_name(knob), name))
        knob++;
    if (knob == KNOBS)
        return util_fail(error, "it names the setting \"%s\"", name);
    struct entry *entry = ensure(ledger, knob, place);
    entry->found = knob_normalize(knob, values[0]);
    entry->set = knob_normalize(knob, values[1]);
    entry->before = knob_normalize(knob, values[2]);
    return true;
}

static bool load(struct ledger *ledger, GError **error)
{
    g_autoptr(GError) cause = NULL;
    g_autoptr(GBytes) bytes = textfile_read_bytes(ledger->path, LEDGER_MAX_BYTES, &cause);
    if (!bytes)
        return g_error_matches(cause, G_FILE_ERROR, G_FILE_ERROR_NOENT) ||
               util_fail(error, "%s", cause->message);

    json_error_t why;
    const char *data = g_bytes_get_data(bytes, NULL);
    g_autoptr(json_t) root = json_loadb(data ? data : "", g_bytes_get_size(bytes), 0, &why);
    json_int_t version = json_integer_value(json_object_get(root, "version"));
    json_t *settings = json_object_get(root, "settings");
    if (!root)
        return util_fail(error, "line %d: %s", why.line, why.text);
    if (version > LEDGER_VERSION)
        return util_fail(error, "it is version %lld, from a newer Ballast", version);
    if (version < 1 || !json_is_array(settings))
        return util_fail(error, "it lacks \"version\" or \"settings\"");
    for (size_t i = 0; i < json_array_size(settings); i++)
        if (!add_from_json(ledger, json_array_get(settings, i), error))
            return false;
    ledger->saved = g_strdup("");
    return true;
}

struct ledger *ledger_open(const char *root, const char *dir, GError **error)
{
    g_autoptr(Ledger) ledger = g_new0(struct ledger, 1);
    ledger->root = g_strdup(root);
    ledger->path = g_build_filename(dir, LEDGER_NAME, NULL);
    ledger->entries = g_tree_new_full(compare_entries, NULL, NULL, entry_free);
    if (load(ledger, error))
        return g_steal_pointer(&ledger);
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
    g_prefix_error(error, "cannot use %s, which is left as it is: ", ledger->path);
    return NULL;
}

void ledger_free(struct ledger *ledger)
{
    if (!ledger)
        return;
    g_tree_unref(ledger->entries);
    g_free(ledger->saved);
    g_free(ledger->path);
    g_free(ledger->root);
    g_free(ledger);
}

/* NULL if nothing is owed. */
static char *to_text(const struct ledger *ledger)
{
    g_autoptr(GPtrArray) entries = list(ledger);
    json_t *settings = json_array();
    g_autoptr(json_t) root = json_pack("{si so}", "version", LEDGER_VERSION, "settings", settings);

    for (guint i = 0; i < entries->len; i++) {
        const struct entry *entry = entries->pdata[i];
        if (owes(entry))
            json_array_append_new(settings,
                                  json_pack("{ss so sI sI sI}", "file", knob_name(entry->knob),
                                            "place", text_json(entry->place), "found",
                                            (json_int_t)entry->found, "set", (json_int_t)entry->set,
                                            "before", (json_int_t)entry->before));
    }
    return json_array_size(settings) ? json_dumps(root, JSON_INDENT(2)) : NULL;
}

static bool save(struct ledger *ledger, GError **error)
{
    g_autofree char *text = to_text(ledger);
    if (g_strcmp0(text, ledger->saved) == 0)
        return true;
    g_free(ledger->saved);
    ledger->saved = g_strdup("");
    if (text && !textfile_replace(ledger->path, text, error))
        return false;
    if (!text)
        unlink(ledger->path);
    g_free(ledger->saved);
    ledger->saved = g_steal_pointer(&text);
    return true;
}

/* A value that is back at its default was lost with its cgroup, or at a reload of systemd's. */
static void decide(struct entry *entry, int64_t value)
{
    if (value != entry->set && value != entry->before) {
        entry->overruled = !entry->inherited && value != knob_default(entry->knob);
        entry->found = value;
    }
    entry->inherited = false;
    entry->before = value;
    entry->set = entry->wished && !entry->overruled
                     ? knob_combine(entry->knob, entry->found, entry->wanted)
                     : entry->found;
}

/* Each module that is tried in place of a rejected one is recorded first, like any other value. */
static bool write_entry(struct ledger *ledger, struct entry *entry, GError **error)
{
    while (entry->set != entry->before) {
        g_autoptr(GError) cause = NULL;
        int64_t value;
        enum knob_write_result result =
            knob_write(ledger->root, entry->knob, entry->place, entry->set, &cause);

        if (result == KNOB_WRITTEN) {
            entry->before = entry->set;
        } else if (result == KNOB_TRY_NEXT_MODULE && entry->wished && !entry->overruled) {
            entry->rejected_module_count++;
            entry->set = ++entry->wanted;
            if (!save(ledger, error))
                return false;
        } else {
            bool is_gone =
                !knob_read(ledger->root, entry->knob, entry->place, &value) && errno == ENOENT;
            return is_gone || util_fail(error, "%s", cause->message);
        }
    }
    return true;
}

static bool carry_out(struct ledger *ledger, struct entry *entry, bool recorded, GError **error)
{
    if (entry->read_errno)
        return util_fail(error, "cannot read %s of %s: %s", knob_name(entry->knob), entry->place,
                         g_strerror(entry->read_errno));
    if ((recorded || entry->set == entry->found) && !write_entry(ledger, entry, error))
        return false;
    if (entry->wished && entry->knob != KNOB_OOM &&
        knob_combine(entry->knob, entry->set, entry->wanted) != entry->set)
        return util_fail(error, "somebody else has set %s of %s, and their value stands",
                         knob_name(entry->knob), entry->place);
    return true;
}

bool ledger_apply(struct ledger *ledger, const GArray *wishes, GError **error)
{
    for (guint i = 0; i < wishes->len; i++) {
        const struct wish *wish = &g_array_index(wishes, struct wish, i);
        struct entry *entry = ensure(ledger, wish->knob, wish->place);
        entry->wanted =
            (entry->wished ? entry->wanted : entry->rejected_module_count) + wish->value;
        entry->wished = true;
    }

    g_autoptr(GPtrArray) entries = list(ledger);
    for (guint i = entries->len; i-- > 0;) {
        struct entry *entry = entries->pdata[i];
        int64_t value;
        bool was_read = knob_read(ledger->root, entry->knob, entry->place, &value);
        entry->read_errno = was_read ? 0 : errno;
        if (was_read)
            decide(entry, value);
        else if (entry->read_errno == ENOENT)
            g_tree_remove(ledger->entries, g_ptr_array_remove_index(entries, i));
    }

    bool recorded = save(ledger, error);
    bool done = recorded;
    for (guint i = 0; i < entries->len; i++) {
        struct entry *entry = entries->pdata[i];
        done &= carry_out(ledger, entry, recorded, done ? error : NULL);
        if (entry->wished || owes(entry))
            entry->wished = false;
        else
            g_tree_remove(ledger->entries, entry);
    }
    return save(ledger, done ? error : NULL) && done;
}

bool ledger_owes(const struct ledger *ledger)
{
    g_autoptr(GPtrArray) entries = list(ledger);
    bool any = false;
    for (guint i = 0; i < entries->len; i++)
        any |= owes(entries->pdata[i]);
    return any;
}
