/* Policy by what a domain's XML says, and config files as people write them. */
#include "host/config/config.h"
#include "host/libvirt/domain_facts.h"
#include "host/libvirt/metadata.h"
#include "src/units.h"
#include "tests/unit/host_files.h"

#define UUID "0b6e3c1a-52d4-4f0e-9a57-6c1d2e3f4a5b"
#define VM(name_, ...)                                                                             \
    (struct identity)                                                                              \
    {                                                                                              \
        .name = (name_), .uuid = UUID, .tags = (const char *const[])                               \
        {                                                                                          \
            __VA_ARGS__, NULL                                                                      \
        }                                                                                          \
    }

static struct config *parse(const char *text)
{
    g_autoptr(GError) error = NULL;
    struct config *config = config_parse("f", text, strlen(text), &error);
    ck_assert_msg(config, "%s: %s", text, error ? error->message : "");
    return config;
}

static char *warnings_of(const struct config *config)
{
    g_auto(GStrv) warnings = config_warnings(config);
    return g_strjoinv("\n", warnings);
}

static struct domain_facts *facts_with(const char *more)
{
    g_autofree char *xml = g_strdup_printf(
        "<domain><name>n</name><uuid>" UUID "</uuid><memory>1024</memory>%s</domain>", more);
    struct domain_facts *facts = domain_facts_parse(xml, NULL);
    ck_assert_ptr_nonnull(facts);
    return facts;
}

static struct domain_facts *nova_facts(const char *uri, const char *project)
{
    g_autofree char *xml = g_strdup_printf(
        "<title>a &amp; b</title><metadata><n:instance xmlns:n='%s'>\n <n:name>caf&#xE9;</n:name>"
        "<n:flavor name='m1.small'><n:memory>2048</n:memory><n:extraSpecs>"
        "<n:extraSpec name='acme:tier'>gold</n:extraSpec></n:extraSpecs></n:flavor>"
        "<n:owner><n:user uuid='u1'>alice</n:user><n:project uuid='p1'>%s</n:project></n:owner>"
        "</n:instance></metadata>",
        uri, project);
    return facts_with(xml);
}

static const char *tag(const struct domain_facts *facts, const char *key)
{
    return identity_get(&(struct identity){.tags = (const char *const *)facts->tags}, key);
}

START_TEST(both_versions_of_novas_metadata_are_read)
{
    g_autoptr(DomainFacts) old = nova_facts("http://openstack.org/xmlns/libvirt/nova/1.0", "acme");
    g_autoptr(DomainFacts) new = nova_facts("http://openstack.org/xmlns/libvirt/nova/1.1", "N/A");
    g_autoptr(DomainFacts) other = nova_facts("urn:other", "acme");
    ck_assert_pstr_eq(tag(old, "title"), "a & b");
    ck_assert_pstr_eq(tag(old, "nova_name"), "café");
    ck_assert_pstr_eq(tag(old, "project"), "acme");
    ck_assert_pstr_eq(tag(new, "project"), "p1");
    ck_assert_pstr_eq(tag(new, "flavor"), "m1.small");
    ck_assert(!tag(other, "project") && !tag(other, "nova_name") && !tag(other, "flavor"));
    ck_assert(old->from_nova && !other->from_nova);

    g_autoptr(Config) config =
        parse("[vm project_id=p1 metadata/instance/flavor/extraSpecs/extraSpec/acme:tier=g*]\n"
              "shares = 7\n");
    struct identity vm = {"n", UUID, (const char *const *)old->tags};
    ck_assert_uint_eq(config_vm_of(config, &vm).policy.shares, 7);
}
END_TEST

START_TEST(sections_match_by_uuid_and_by_every_condition)
{
    g_autoptr(Config) config = parse("[vm \"0b*\"]\nshares = 1\n[vm \"db\"]\nshares = 2\n"
                                     "[vm \"i-*\" project = 'acme', Flavor=m1.*]\nshares = 3\n"
                                     "[vm title=\"my db\"]\nshares = 4\n"
                                     "[vm \"0B6E3C1A-52D4-4F0E-9A57-6C1D2E3F4A5B\"]\nswap = no\n"
                                     "[vm uuid=0B6E*]\nballoon = no\n");
    const struct {
        struct identity vm;
        uint32_t shares;
    } cases[] = {
        {VM("i-1", "nova_name=db", "title=db"), 1000},
        {VM("i-1", "project=acme", "flavor=m1.small"), 3},
        {VM("i-1", "project=acme", "flavor=m2.small"), 1000},
        {VM("i-1", "project_id=acme", "flavor=m1.small"), 1000},
        {VM("j-1", "project=acme", "flavor=m1.small"), 1000},
        {VM("db", "title=my db"), 4},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct vm_policy policy = config_vm_of(config, &cases[i].vm).policy;
        ck_assert_msg(policy.shares == cases[i].shares, "case %zu: %u", i, policy.shares);
        ck_assert(!policy.swap && !policy.balloon);
    }
    ck_assert(config_vm(config, "db").policy.swap);
    g_auto(GStrv) unmatched = config_unmatched(config, &cases[0].vm, 1);
    ASSERT_CONTAINS(unmatched[1], "did you mean [vm project=\"NAME\" nova_name=\"db\"]?");
}
END_TEST

static void check_groups(const struct config *config)
{
    struct config_vm plain = config_vm(config, "x");
    ck_assert_pstr_eq(plain.group, "rest");
    ck_assert_uint_eq(plain.policy.shares, 1);

    struct config_vm member = config_vm_of(config, &VM("x", "project=a"));
    ck_assert_pstr_eq(member.group, "p-a");
    ck_assert(member.policy.shares == 2 && member.policy.min.bytes == GIB && !member.policy.swap);
    struct group_policy group = config_group(config, member.group);
    ck_assert(group.shares == 9 && group.min.bytes == 8 * GIB && group.max.share == 0.4);
    ck_assert_uint_eq(config_group(config, "p-b").min.bytes, 0);

    ck_assert_uint_eq(config_vm_of(config, &VM("db", "project=a")).policy.shares, 3);
    struct config_vm set = config_vm_of(config, &VM("db", "policy/shares=4", "policy/group=p-a"));
    ck_assert(set.policy.shares == 4 && !set.policy.swap);
    ck_assert_pstr_eq(config_vm_origin(&set, "shares"), CONFIG_ORIGIN_METADATA);
}

START_TEST(each_project_gets_a_group_with_defaults_for_its_members)
{
    g_autoptr(Config) config =
        parse("[vm \"*\"]\ngroup = rest\nshares = 1\n[vm \"*\"]\ngroup = p-{project}\n"
              "[vm db]\nshares = 3\n[group \"p-*\"]\nmax = 40%\nshares = 5\nmember_shares = 2\n"
              "[group p-a]\nmin = 8G\nshares = 9\nMember-Min = 1G\nswap = no\n");
    check_groups(config);
    struct config_vm member = config_vm_of(config, &VM("x", "project=a"));
    ck_assert_pstr_eq(config_vm_origin(&member, "swap"), "f:16");

    g_autofree char *text = config_to_text(config);
    g_autoptr(Config) canonical = parse(text);
    check_groups(canonical);
}
END_TEST

START_TEST(bad_metadata_is_named_and_the_rest_applies)
{
    static const char *const cases[][3] = {
        {"1", "<p:min>lots</p:min>", "min: \"lots\" is not a size"},
        {"1", "<p:min>1.024M</p:min>", "decimal point"},
        {"1", "<p:mn>1G</p:mn>", "did you mean \"min\"?"},
        {"1", "<p:budget>1G</p:budget><p:x y='z'/>", "2 settings"},
        {"1", "min=1G", "settings are attributes"},
        {"2", "", "urn:ballast:policy:2"},
    };
    g_autoptr(Config) config = parse("[vm n]\nmin = 2G\n");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        g_autofree char *xml =
            g_strdup_printf("<metadata><p:policy xmlns:p='urn:ballast:policy:%s' "
                            "swap='no'>%s</p:policy></metadata>",
                            cases[i][0], cases[i][1]);
        g_autoptr(DomainFacts) facts = facts_with(xml);
        struct identity vm = {"n", UUID, (const char *const *)facts->tags};
        g_autofree char *trouble = config_metadata_trouble(&vm);
        ASSERT_CONTAINS(trouble ? trouble : "", cases[i][2]);
        struct vm_policy policy = config_vm_of(config, &vm).policy;
        ck_assert(policy.min.bytes == 2 * GIB && policy.swap == (*cases[i][0] == '2'));
    }
}
END_TEST

START_TEST(an_edit_keeps_what_it_does_not_name)
{
    g_autofree char *edited = metadata_edit_policy(
        "<policy Max-Pause='1m' odd='1' Odd-Key='2'><min>1G</min><swap>no</swap></policy>",
        (const char *[]){"max_pause", "Odd-Key", "min=2G", "group=a&<é", NULL});
    ck_assert_pstr_eq(
        edited, "<policy odd=\"1\" min=\"2G\" group=\"a&amp;&lt;é\"><swap>no</swap></policy>");
    ck_assert_ptr_null(metadata_edit_policy("<policy min='1G'/>", (const char *[]){"min", NULL}));
}
END_TEST

START_TEST(an_alias_never_stands_in_for_another_vm)
{
    const struct identity vms[] = {
        VM("a", "nova_name=b", "title=web"),
        VM("b", "nova_name=db", "project=x"),
        VM("c", "nova_name=db", "project=y"),
        VM("d", "nova_name=instance-000001ab"),
        {"e", NULL, (const char *const[]){"title=f3a9d8c7-1b2e-4c5d-8e6f-7a8b9c0d1e2f", NULL}},
    };
    g_autoptr(GError) error = NULL;
    ck_assert_int_eq(identity_find(vms, COUNT_OF(vms), "web", "VM", NULL), 0);
    ck_assert_int_eq(identity_find(vms, COUNT_OF(vms), "b", "VM", NULL), 1);
    ck_assert_int_eq(identity_find(vms, COUNT_OF(vms), "instance-000001ab", "VM", NULL), -1);
    ck_assert(!identity_is_called(&vms[4], vms[4].tags[0] + strlen("title=")));
    ck_assert_int_eq(identity_find(vms, COUNT_OF(vms), "db", "VM", &error), -1);
    ASSERT_ERROR(error, "b (db, project x), c (db, project y)");
}
END_TEST

START_TEST(a_header_gives_its_name_or_an_error)
{
    static const char *const same[] = {"[vm „db“]",   "[vm „db”]",    "[vm «db»]",
                                       "[vm « db »]", "[vm »db«]",    "[vm“db”]",
                                       "[vm ”db”]",   "[vm name=db]", "[vm db] # caf\xe9 \x93"};
    static const char *const wrong[][2] = {
        {"[vm = db]", "no \"=\" before"},
        {"[vm:db]", "no \":\" before"},
        {"[vm web, db]", "another section for db"},
        {"[vm \"web\" \"db\"]", "another section for \"db\""},
        {"[vm «db]", "stray quote"},
        {"[vm `db`]", "stray quote"},
        {"[vm projet=a]", "did you mean \"project\"?"},
        {"[vm project=a,b]", "another section for b"},
        {"[vm project=a project=b]", "twice"},
        {"[vm project=]", "needs a value"},
        {"[group project=a]", "only [vm] has filters"},
        {"[vm \"caf\xe9\"]", "not UTF-8"},
    };
    g_autoptr(GError) error = NULL;
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        g_autofree char *text = g_strconcat(same[i], "\nshares = 7\n", NULL);
        g_autoptr(Config) config = parse(text);
        ck_assert_msg(config_vm(config, "db").policy.shares == 7, "%s", same[i]);
    }
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        ck_assert_ptr_null(config_parse("f", wrong[i][0], strlen(wrong[i][0]), &error));
        ASSERT_CONTAINS(error->message, "f:1: ");
        ASSERT_ERROR(error, wrong[i][1]);
    }
}
END_TEST

START_TEST(what_is_seldom_meant_gets_a_warning)
{
    static const char *const cases[][2] = {
        {"[vm a]\nmin = 4G; swap = no\n", "f:2: \";\" starts a comment, so swap is not set"},
        {"[host]\nreserve = 1G\n[host]\nreserve = 2G\n", "f:2: reserve is set again on line 4"},
        {"[vm a]\nmin = 1.024M\n", "f:2: min: the point in \"1.024M\" is a decimal point"},
        {"[vm a]\ngroup = Gold\n[group gold]\n", "f:2: \"Gold\" is not [group \"gold\"]"},
        {"[vm web db]\n", "f:1: \"web db\" is taken as one name"},
        {"[vm nova_name=db project=*]\n", "f:1: any tenant"},
        {"[vm a]\ngroup = {nova_name}\n", "f:2: a \"{\""},
        {"[vm a]\ngroup = p-{project}\n[group q-a]\n", "f:3: [group \"q-a\"] is the group of no"},
        {"[vm nova_name=db project=a]\nmin = 0.125G ; as agreed, x = y\n; swap = no\n"
         "group = p-{project}\n[vm \"web db\"]\nmin = 1.5G # min = 2G\n[group p-a]\n[group p*]\n",
         ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        g_autoptr(Config) config = parse(cases[i][0]);
        g_autofree char *warnings = warnings_of(config);
        ck_assert_msg(*cases[i][1] ? g_str_has_prefix(warnings, cases[i][1]) : !*warnings,
                      "case %zu: %s", i, warnings);
    }
}
END_TEST

START_TEST(drop_ins_that_are_not_read_are_named)
{
    const char *path = files_write("ballast.conf", "[host]\nreserve = 1G\n");
    files_write("conf.d/a.conf", "[host]\nreserve = 2G\n");
    files_write("conf.d/a.conf.dpkg-old", "");
    files_write("conf.d/B.CONF", "");
    files_write("conf.d/c.conf.txt", "");
    g_autoptr(Config) config = config_load(path, NULL);
    g_auto(GStrv) warnings = config_warnings(config);
    ck_assert_uint_eq(g_strv_length(warnings), 2);
    ASSERT_CONTAINS(warnings[0], "B.CONF: not read");
    ASSERT_CONTAINS(warnings[1], "c.conf.txt: not read");
}
END_TEST

START_TEST(thousands_of_idle_groups_are_counted)
{
    g_autoptr(GString) text = g_string_new(NULL);
    for (int i = 0; i < 10000; i++)
        g_string_append_printf(text, "[group g%d]\nshares = %d\n", i, i + 1);
    g_autoptr(Config) config = parse(text->str);
    g_autofree char *warnings = warnings_of(config);
    ASSERT_CONTAINS(warnings, "f:41: each of 9980 more sections");
    ck_assert_uint_eq(config_group(config, "g9998").shares, 9999);
}
END_TEST

UNIT_TESTS(policy, both_versions_of_novas_metadata_are_read,
           sections_match_by_uuid_and_by_every_condition,
           each_project_gets_a_group_with_defaults_for_its_members,
           bad_metadata_is_named_and_the_rest_applies, an_edit_keeps_what_it_does_not_name,
           an_alias_never_stands_in_for_another_vm, a_header_gives_its_name_or_an_error,
           what_is_seldom_meant_gets_a_warning, drop_ins_that_are_not_read_are_named,
           thousands_of_idle_groups_are_counted)
