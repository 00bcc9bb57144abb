/* Which files make a config, and what must hold once all are read. */
#include "host/config/model.h"

#include "host/util/error.h"
#include "host/util/quantity.h"
#include "host/util/textfile.h"
#include "src/units.h"

#include <string.h>

/* Room for a section for each of tens of thousands of VMs; it stops a wrong path, like a disk. */
#define FILE_MAX_BYTES (4 * MIB)

static void section_free(void *data)
{
    struct config_section *section = data;
    g_array_unref(section->conditions);
    g_array_unref(section->settings);
    g_free(section);
}

static struct config *config_new(void)
{
    struct config *config = g_new0(struct config, 1);
    config->strings = g_string_chunk_new(KIB);
    config->files = g_ptr_array_new_null_terminated(1, g_free, TRUE);
    config->sections = g_ptr_array_new_with_free_func(section_free);
    config->warnings = g_ptr_array_new_with_free_func(g_free);
    for (size_t i = 0; i < CONFIG_SECTION_TYPES; i++)
        config_index_init(&config->indexes[i]);
    config->settings.clock = clock_defaults();

    void *const records[CONFIG_SECTION_TYPES] = {
        [CONFIG_HOST] = &config->settings,  [CONFIG_CLOCK] = &config->settings,
        [CONFIG_AGENT] = &config->settings, [CONFIG_GROUP] = &config->group_defaults,
        [CONFIG_VM] = &config->vm_defaults,
    };
    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        union config_value value;
        if (!key->fallback)
            continue;
        if (!config_key_parse(key, key->fallback, &value, NULL))
            g_error("the default of %s does not parse", key->name);
        config_key_set(key, records[key->section], value);
    }
    return config;
}

void config_free(struct config *config)
{
    if (!config)
        return;
    for (size_t i = 0; i < CONFIG_SECTION_TYPES; i++)
        config_index_clear(&config->indexes[i]);
    g_ptr_array_unref(config->warnings);
    g_ptr_array_unref(config->sections);
    g_ptr_array_unref(config->files);
    g_string_chunk_free(config->strings);
    g_free(config);
}

/* The origin of the first of these keys that a file sets. The defaults agree, so there is one. */
static const char *blame(const struct config *config, const char *section, const char *key,
                         const char *other_key)
{
    const char *origin = config_origin(config, section, NULL, key);
    return origin ? origin : config_origin(config, section, NULL, other_key);
}

/* Settles the unnamed sections, and checks the values that must agree with each other. */
static bool finish(struct config *config, GError **error)
{
    struct config_settings *settings = &config->settings;
    for (enum config_section_type type = 0; type < CONFIG_SECTION_TYPES; type++) {
        if (!config_section_is_named(type))
            config_apply(config, type, NULL, settings);
    }
    settings->host.window_ms = settings->clock.window_ms;

    if (settings->agent_calm_cpu > settings->agent_busy_cpu)
        return util_fail(error, "%s: calm_cpu (%s) is above busy_cpu (%s)",
                         blame(config, "agent", "calm_cpu", "busy_cpu"),
                         percent_text_exact(settings->agent_calm_cpu).s,
                         percent_text_exact(settings->agent_busy_cpu).s);

    const char *problem = clock_settings_problem(&settings->clock, true);
    if (!problem)
        return true;
    if (settings->clock.max_count > clock_max_count(settings->clock.policy, true))
        return util_fail(error, "%s: %s", blame(config, "clock", "max_count", "policy"), problem);
    return util_fail(error, "%s: %s", blame(config, "clock", "initial", "max_count"), problem);
}

static bool read_file(struct config *config, const char *path, bool required, GError **error)
{
    g_autoptr(GError) why = NULL;
    g_autoptr(GBytes) bytes = textfile_read_bytes(path, FILE_MAX_BYTES, &why);
    if (bytes)
        return config_read(config, path, bytes, error);
    return (!required && g_error_matches(why, G_FILE_ERROR, G_FILE_ERROR_NOENT)) ||
           util_fail(error, "%s", why->message);
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* What editors and package managers leave behind, and what people rename a file to, to retire it.
 */
static bool is_set_aside(const char *name)
{
    return g_regex_match_simple("^[.#]|^readme|~$|\\.(bak|old|orig|off|disabled|example|sample|"
                                "save|swp|(dpkg|ucf)-\\w+|rpm\\w+)$",
                                name, G_REGEX_CASELESS | G_REGEX_RAW, 0);
}

static bool read_drop_ins(struct config *config, const char *main_path, GError **error)
{
    g_autofree char *parent = g_path_get_dirname(main_path);
    g_autofree char *folder = g_build_filename(parent, "conf.d", NULL);
    if (!g_file_test(folder, G_FILE_TEST_EXISTS))
        return true;
    g_autoptr(GDir) dir = g_dir_open(folder, 0, error);
    if (!dir)
        return false;

    g_autoptr(GPtrArray) paths = g_ptr_array_new_with_free_func(g_free);
    for (const char *name; (name = g_dir_read_name(dir));) {
        if (g_str_has_suffix(name, ".conf") ? name[0] != '.' : !is_set_aside(name))
            g_ptr_array_add(paths, g_build_filename(folder, name, NULL));
    }
    g_ptr_array_sort(paths, compare_paths);
    for (guint i = 0; i < paths->len; i++) {
        const char *path = paths->pdata[i];
        if (!g_str_has_suffix(path, ".conf"))
            config_warn(config, "%s: not read, since its name does not end in \".conf\"", path);
        else if (!read_file(config, path, true, error))
            return false;
    }
    return true;
}

struct config *config_load(const char *path, GError **error)
{
    const char *main_path = path ? path : CONFIG_DEFAULT_PATH;
    g_autoptr(Config) config = config_new();
    if (!read_file(config, main_path, path != NULL, error) ||
        !read_drop_ins(config, main_path, error) || !finish(config, error))
        return NULL;
    return g_steal_pointer(&config);
}

struct config *config_parse(const char *name, const char *data, size_t length, GError **error)
{
    g_autoptr(GBytes) bytes = g_bytes_new_static(data, length);
    g_autoptr(Config) config = config_new();
    if (!config_read(config, name, bytes, error) || !finish(config, error))
        return NULL;
    return g_steal_pointer(&config);
}
