#include "host/config/config.h"
#include "src/units.h"
#include "tests/unit/host_files.h"

static struct config *parse(const char *text)
{
    g_autoptr(GError) error = NULL;
    struct config *config = config_parse("f", text, strlen(text), &error);
    ck_assert_msg(config, "%s", error ? error->message : "");
    return config;
}

static char *canonical(const char *text)
{
    g_autoptr(Config) config = parse(text);
    return config_to_text(config);
}

static const char every_key[] =
    "[host]\nreserve = 2G\nbudget = 80%\nscope = per-group\nidle_tax = 12.5%\ninterval = 250ms\n"
    "control_group = ops\nrecording_size = 1.5G\nmetrics_listen = [::1]:9733\nsoft_floors = yes\n"
    "[clock]\npolicy = gclock\nwindow = 90s\ninitial = 3\nmax_count = 6\nspread = 4096\n"
    "[agent]\ncalm_cpu = 2%\nbusy_cpu = 25%\n"
    "[group \"a b\"]\nshares = 7\nmax = 1.5G\n"
    "[vm \"db\"]\nmin = 0\nshares = 9\ngroup = a b\nmanage = no\nballoon = no\nswap = no\n"
    "suspend = no\nslowdown = 5%\nmax_pause = 1h\nset_clock = no\n"
    "[vm \"*\"]\nshares = 11\n";

START_TEST(every_key_reaches_its_field)
{
    g_autoptr(Config) config = parse(every_key);
    const struct config_settings *s = config_settings(config);
    ck_assert(s->host.reserve.bytes == 2 * GIB && s->host.reserve.share == 0);
    ck_assert(s->host.budget.share == 0.8 && s->host.idle_tax == 0.125 && s->host.soft_floors);
    ck_assert(s->host.scope == SCOPE_PER_GROUP && s->interval_ms == 250);
    ck_assert_str_eq(s->control_group, "ops");
    ck_assert_uint_eq(s->recording_bytes, 1536 * MIB);
    ck_assert_str_eq(s->metrics_address, "[::1]:9733");
    ck_assert(s->host.window_ms == 90000 && s->clock.window_ms == 90000);
    ck_assert(s->clock.policy == CLOCK_POLICY_GCLOCK && s->clock.spread_frames == 4096);
    ck_assert(s->clock.initial == 3 && s->clock.max_count == 6);
    ck_assert(s->agent_calm_cpu == 0.02 && s->agent_busy_cpu == 0.25);

    struct config_vm vm = config_vm(config, "db");
    ck_assert(amount_bytes(vm.policy.min, GIB) == 0 && vm.policy.max_pause_ms == 3600000);
    ck_assert_double_eq_tol(vm.policy.slowdown, 0.05, 1e-9);
    ck_assert(!vm.policy.manage && !vm.policy.balloon && !vm.policy.swap && !vm.policy.suspend);
    ck_assert(vm.policy.shares == 11 && !vm.set_clock);
    struct group_policy group = config_group(config, vm.group);
    ck_assert(group.shares == 7 && group.max.bytes == 1536 * MIB);
    ck_assert_uint_eq(config_group(config, "other").shares, 1000);
}
END_TEST

START_TEST(the_canonical_form_means_the_same)
{
    g_autofree char *once = canonical(every_key);
    g_autofree char *twice = canonical(once);
    ck_assert_str_eq(once, twice);
    g_autoptr(Config) config = parse(once);
    ck_assert_uint_eq(config_vm(config, "db").policy.shares, 11);
    ck_assert_str_eq(config_vm(config, "db").group, "a b");
}
END_TEST

START_TEST(untidy_files_mean_what_the_clean_one_does)
{
    g_autofree char *wide = g_strnfill(5000, ' ');
    g_autofree char *long_lines = g_strdup_printf(
        "#%sswap = yes\n[vm \"é#1\"]\nmin%s= 1536M #%sx\nswap = no\n", wide, wide, wide);
    const char *const untidy[] = {
        "\xef\xbb\xbf[vm \"é#1\"]\r\nmin = 1536M\r\nswap = no",
        "  [ VM  \"é#1\" ] ; it's here\n\tMin=1.5 GiB# floor\n    SWAP : False ; \"why\"\n",
        "[vm “é#1”]\nmin\xc2\xa0=\xc2\xa0\"1536mb\"\nswap = 'off'\n[host]\nIdle-Tax = 75 %\n",
        long_lines,
    };
    g_autofree char *clean = canonical("[vm \"é#1\"]\nmin = 1536M\nswap = no\n");
    ASSERT_CONTAINS(clean, "[vm \"é#1\"]\nmin = 1536M\nswap = no\n");
    for (size_t i = 0; i < COUNT_OF(untidy); i++) {
        g_autofree char *text = canonical(untidy[i]);
        ck_assert_str_eq(text, clean);
    }
}
END_TEST

START_TEST(errors_give_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"\n[hots]\n", "f:2: unknown section \"hots\"; did you mean \"host\"?"},
        {"[host]\nresrve = 1G\n",
         "f:2: unknown key \"resrve\" in [host]; did you mean \"reserve\"?"},
        {"[agent]\ncolour = 1\n", "the choices are calm_cpu, busy_cpu"},
        {"[host]\nmin = 1G\n", "f:2: \"min\" belongs under [vm \"NAME\"]"},
        {"reserve = 1G\n", "f:1: \"reserve\" belongs under [host]"},
        {"[host]\nreserve 1G\nx = 1\n", "f:2: expected \"KEY = VALUE\""},
        {"[host]\nrecording_size = 4K\n", "f:2: recording_size: \"4K\" is not between 1M and 1T"},
        {"[host]\nmetrics_listen = myhost:9733\n", "is not an IP address and a port"},
        {"[host]\nmetrics_listen = 127.0.0.1\n", "is not an IP address and a port"},
        {"[host]\nmetrics_listen = ::1:9733\n", "is not an IP address and a port"},
        {"[host]\nmetrics_listen = 70000\n", "is not an IP address and a port"},
        {"[host\n", "f:1: a section header ends with"},
        {"[host \"a\"]\n", "takes no name"},
        {"[vm]\n", "needs a name"},
        {"[vm \"a]\n", "stray quote"},
        {"[vm \"a\033\"]\n", "a\\x1b"},
        {"[group \"none\"]\n", "means no group"},
        {"[host]\nreserve =\n", "f:2: reserve: the value is missing"},
        {"[host]\nreserve = 10\n", "needs a unit"},
        {"[host]\nbudget = 0\n", "more than 0 (or write \"auto\")"},
        {"[host]\nidle_tax = 100%\n", "not between 0% and 99%"},
        {"[host]\ninterval = 1ms\n", "not between 100ms and 1m"},
        {"[host]\nscope = pervm\n", "did you mean \"per-vm\"?"},
        {"[clock]\npolicy = lru\n", "ballastctl trace"},
        {"[clock]\nmax_count = 6\npolicy = nth-chance\n", "f:2: "},
        {"[clock]\npolicy = clock\ninitial = 2\n", "f:3: "},
        {"[agent]\nbusy_cpu = 0.2%\n", "f:2: calm_cpu (0.5%) is above busy_cpu (0.2%)"},
        {"[vm \"a\"]\nmin = 101%\n", "more than 100%"},
        {"[vm \"a\"]\nshares = 0\n", "from 1 to 1000000"},
        {"[vm \"a\"]\nswap = maybe\n", "neither yes nor no"},
    };
    g_autoptr(GError) error = NULL;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_ptr_null(config_parse("f", cases[i][0], strlen(cases[i][0]), &error));
        ASSERT_ERROR(error, cases[i][1]);
    }

    g_autofree char *too_long = g_strdup_printf("[vm \"a\"]\ngroup=%0190d\n", 0);
    ck_assert_ptr_null(config_parse("f", too_long, strlen(too_long), &error));
    ASSERT_ERROR(error, "f:2: group: the value is longer than 160 bytes");
}
END_TEST

START_TEST(later_sections_win_and_origins_are_kept)
{
    g_autofree char *stem = g_strnfill(240, 'x');
    g_autofree char *long_name = g_strconcat(stem, "1", NULL);
    g_autofree char *text =
        g_strdup_printf("[vm \"web-*\"]\nshares = 2\ngroup = g\n[vm \"web-?\"]\nshares = 3\n"
                        "[vm \"web-[0-4]\"]\ngroup = none\n[vm \"%s\"]\nshares = 4\n",
                        long_name);
    g_autoptr(Config) config = parse(text);
    ck_assert_uint_eq(config_vm(config, "web-10").policy.shares, 2);
    ck_assert_uint_eq(config_vm(config, "web-東").policy.shares, 3);
    ck_assert_uint_eq(config_vm(config, "Web-1").policy.shares, 1000);
    ck_assert_uint_eq(config_vm(config, long_name).policy.shares, 4);
    ck_assert_uint_eq(config_vm(config, stem).policy.shares, 1000);
    ck_assert_pstr_eq(config_vm(config, "web-5").group, "g");
    ck_assert_pstr_eq(config_vm(config, "web-4").group, NULL);
    ck_assert_pstr_eq(config_origin(config, "vm", "web-10", "shares"), "f:2");
    ck_assert_pstr_eq(config_origin(config, "vm", "web-1", "shares"), "f:5");
    ck_assert_pstr_eq(config_origin(config, "vm", "web-1", "min"), NULL);
}
END_TEST

START_TEST(lines_without_effect_are_pointed_out)
{
    g_autoptr(Config) config = parse("[vm \"*\"]\n[vm \"wbe\"]\n[vm \"d*\"]\ngroup = front\n"
                                     "min = 1G\nmin = 2G\n[group \"frnot\"]\n[group \"front\"]\n");
    g_auto(GStrv) unmatched =
        config_unmatched(config, (struct identity[]){{.name = "web"}, {.name = "db"}}, 2);
    ck_assert_uint_eq(g_strv_length(unmatched), 1);
    ck_assert_str_eq(unmatched[0],
                     "f:2: [vm \"wbe\"] matches no VM that is running; did you mean \"web\"?");

    g_auto(GStrv) warnings = config_warnings(config);
    ck_assert_uint_eq(g_strv_length(warnings), 2);
    ASSERT_CONTAINS(warnings[0], "f:5: min is set again on line 6");
    ASSERT_CONTAINS(warnings[1], "f:7: [group \"frnot\"] is the group of no [vm] section");
}
END_TEST

START_TEST(drop_ins_follow_the_main_file_by_name)
{
    const char *path = files_write("ballast.conf", "[host]\nreserve = 1G\nbudget = 9G\n");
    files_write("conf.d/20-b.conf", "[host]\nreserve = 3G\n");
    files_write("conf.d/10-a.conf", "[host]\nreserve = 2G\n");
    files_write("conf.d/30-c.conf.bak", "junk");
    files_write("conf.d/.#lock.conf", "junk");
    g_autoptr(GError) error = NULL;
    g_autoptr(Config) config = config_load(path, &error);
    ck_assert_uint_eq(config_settings(config)->host.reserve.bytes, 3 * GIB);
    ck_assert_uint_eq(config_settings(config)->host.budget.bytes, 9 * GIB);
    ck_assert_str_eq(config_origin(config, "host", NULL, "reserve"),
                     files_path("conf.d/20-b.conf:2"));

    files_write("conf.d/40-d.conf", "reserve = 4G\n");
    ck_assert_ptr_null(config_load(path, &error));
    ASSERT_ERROR(error, "40-d.conf:1: ");
    ck_assert_ptr_null(config_load(files_path("absent.conf"), &error));
    ASSERT_ERROR(error, "absent.conf: No such file");
}
END_TEST

/* The page's headings and "*key* = default" lines, read as a config file, are the defaults. */
START_TEST(the_man_page_has_every_key_with_its_default)
{
    g_autofree char *page = files_read_source("docs/ballast.conf.5.scd");
    g_auto(GStrv) lines = g_strsplit(page, "\n", -1);
    g_autoptr(GString) documented = g_string_new(NULL);
    for (char **line = lines; *line; line++) {
        if (g_str_has_prefix(*line, "## ["))
            g_string_append_printf(documented, "%s%s\n", documented->len ? "\n" : "", *line + 3);
        else if (**line == '*' && strstr(*line, "* = "))
            g_string_append_printf(documented, "%s\n", *line);
    }
    g_string_replace(documented, "*", "", 0);
    g_string_replace(documented, "GLOB", "*", 0);
    g_autofree char *defaults = canonical("[group \"NAME\"]\n");
    ck_assert_str_eq(documented->str, defaults);

    g_auto(GStrv) blocks = g_strsplit(page, "```", -1);
    g_autoptr(Config) example = parse(blocks[1]);
    ck_assert(!config_vm(example, "appliance").policy.manage);
}
END_TEST

START_TEST(damaged_files_fail_cleanly_or_print_stably)
{
    static const char alphabet[] = "[]\"'#;=:% \n\\*0.9Gms\xc3\xa9";
    const guint32 seed = 6;
    g_autoptr(GRand) rand = g_rand_new_with_seed(seed);
    for (int round = 0; round < 3000; round++) {
        char text[sizeof(every_key)];
        memcpy(text, every_key, sizeof(text));
        for (int i = 0; i <= round % 3; i++)
            text[g_rand_int_range(rand, 0, sizeof(text) - 1)] =
                alphabet[g_rand_int_range(rand, 0, sizeof(alphabet) - 1)];

        g_autoptr(GError) error = NULL;
        g_autoptr(Config) config = config_parse("f", text, strlen(text), &error);
        g_autofree char *once = config ? config_to_text(config) : NULL;
        g_autofree char *twice = config ? canonical(once) : NULL;
        ck_assert_msg(config ? g_str_equal(once, twice) : g_str_has_prefix(error->message, "f:"),
                      "seed %u, round %d", seed, round);
    }
}
END_TEST

START_TEST(agents_on_a_crowded_host_share_its_cpus)
{
    g_autoptr(Config) config = parse("[agent]\ncalm_cpu = 1%\nbusy_cpu = 10%\n");
    ck_assert_double_eq_tol(config_busy_cpu(config_settings(config), 3, 8, 0), 0.10, 1e-9);
    ck_assert_double_eq_tol(config_busy_cpu(config_settings(config), 32, 8, 0.01), 0.025, 1e-9);
    ck_assert_double_eq_tol(config_busy_cpu(config_settings(config), 1000, 8, 0), 0.01, 1e-9);
    ck_assert_double_eq_tol(config_busy_cpu(config_settings(config), 32, 8, 0.1), 0.08, 1e-9);
    ck_assert_double_eq_tol(config_busy_cpu(config_settings(config), 32, 8, 1), 0.10, 1e-9);
}
END_TEST

UNIT_TESTS(config, every_key_reaches_its_field, agents_on_a_crowded_host_share_its_cpus,
           the_canonical_form_means_the_same, untidy_files_mean_what_the_clean_one_does,
           errors_give_the_line_and_the_cause, later_sections_win_and_origins_are_kept,
           lines_without_effect_are_pointed_out, drop_ins_follow_the_main_file_by_name,
           the_man_page_has_every_key_with_its_default, damaged_files_fail_cleanly_or_print_stably)
