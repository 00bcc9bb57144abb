/* The cost of matching VMs against a large configuration, and its limits. */
#include "host/config/config.h"
#include "tests/unit/host_files.h"

#include <time.h>

#define SECTION_COUNT 5000
#define VM_COUNT      1000

/* Parses `count` copies of `template`, with each "@" replaced by the copy's number from 1. */
static struct config *parse_repeated(const char *template, unsigned count, GError **error)
{
    g_auto(GStrv) parts = g_strsplit(template, "@", -1);
    g_autoptr(GString) text = g_string_new(NULL);

    for (unsigned i = 1; i <= count; i++) {
        g_autofree char *number = g_strdup_printf("%u", i);
        g_autofree char *section = g_strjoinv(number, parts);
        g_string_append(text, section);
    }
    return config_parse("f", text->str, text->len, error);
}

static const char *const section_templates[] = {
    "[vm web-@-*]\nshares = @\n",
    "[vm title=t@]\nshares = @\n",
    "[vm project=acme title=t@]\nshares = @\n",
    "[vm web-* uuid=@-*]\nshares = @\n",
    "[vm web-@-a]\ngroup = g@-{project}\n[group g@-acme]\nshares = @\n[group h@]\n",
};

/* Compares CPU times, so that the machine's speed cancels. */
static void check_matching_cost(const char *template)
{
    clock_t start = clock();
    g_autoptr(Config) config = parse_repeated(template, SECTION_COUNT, NULL);
    ck_assert_ptr_nonnull(config);
    clock_t parse_ticks = clock() - start;

    start = clock();
    g_strfreev(config_warnings(config));
    for (unsigned i = 1; i <= VM_COUNT; i++) {
        g_autofree char *name = g_strdup_printf("web-%u-a", i);
        g_autofree char *uuid = g_strdup_printf("%u-0", i);
        g_autofree char *title = g_strdup_printf("title=t%u", i);
        const char *const tags[] = {"project=acme", title, NULL};
        struct config_vm vm = config_vm_of(config, &(struct identity){name, uuid, tags});
        ck_assert_uint_eq(vm.group ? config_group(config, vm.group).shares : vm.policy.shares, i);
    }
    ck_assert_int_lt(clock() - start, 2 * parse_ticks);
}

START_TEST(matching_all_vms_costs_about_as_much_as_parsing)
{
    for (size_t i = 0; i < G_N_ELEMENTS(section_templates); i++)
        check_matching_cost(section_templates[i]);
}
END_TEST

START_TEST(sections_past_a_limit_are_refused_at_their_line)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Config) at_limit = parse_repeated("[vm *-@]\nshares = @\n", 1000, NULL);
    ck_assert_uint_eq(config_vm(at_limit, "db-1000").policy.shares, 1000);

    ck_assert_ptr_null(parse_repeated("[vm *-@]\n", 2000, &error));
    ASSERT_ERROR(error, "f:1001: more than 1000 sections");
    ck_assert_ptr_null(parse_repeated("[group gold]\n", 2000, &error));
    ASSERT_ERROR(error, "f:1001: more than 1000 sections");
    ck_assert_ptr_null(parse_repeated("[vm v@]\n", 50001, &error));
    ASSERT_ERROR(error, "f:50001: the configuration has more than 50000 sections");
}
END_TEST

UNIT_TESTS(config_index, matching_all_vms_costs_about_as_much_as_parsing,
           sections_past_a_limit_are_refused_at_their_line)
