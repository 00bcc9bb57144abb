#include "host/ctl/report/page.h"
#include "tests/unit/host_files.h"
#include "tests/unit/recorded_world.h"

#include <libxml/parser.h>
#include <libxml/xpath.h>

static struct timeline *read_timeline(const char *path)
{
    g_autoptr(Query) query = query_new(&(struct query_words){.path = path}, NULL);
    ck_assert(query);
    return timeline_new(query, NULL);
}

static int count(xmlDoc *page, const char *path)
{
    xmlXPathContext *context = xmlXPathNewContext(page);
    xmlXPathObject *found = xmlXPathEvalExpression(BAD_CAST path, context);
    int nodes = xmlXPathNodeSetGetLength(found->nodesetval);
    xmlXPathFreeObject(found);
    xmlXPathFreeContext(context);
    return nodes;
}

/* BALLAST_KEEP_PAGE=FILE keeps the page, to look at. */
START_TEST(a_page_shows_200_vms_and_their_names_stay_text)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 200);
    const struct world *world = recorded->world;
    for (size_t i = 0; i < world->count; i++) {
        g_free(recorded->names[i]);
        recorded->names[i] = g_strdup_printf("<script>'&\"\xff\033東京-%zu", i);
    }
    for (int minute = 0; minute < 7; minute++)
        recorded_world_churn(recorded);
    double paused_s = 0;
    for (size_t i = 0; i < world->count; i++)
        paused_s += world->guests[i].paused_s;
    struct recorded_world truth = *recorded;
    recorded_world_close(recorded);

    g_autoptr(Timeline) timeline = read_timeline(files_path("recording"));
    ck_assert_uint_eq(timeline->rounds, truth.rounds);
    ck_assert_uint_eq(timeline->host->action_count, truth.actions);
    uint64_t paused_ms = 0;
    for (guint i = 0; i < timeline->vms->len; i++)
        paused_ms += ((struct track *)timeline->vms->pdata[i])->paused_ms;
    ck_assert(paused_s > 100);
    ck_assert_double_eq_tol((double)paused_ms / 1000, paused_s, 1);

    g_autofree char *html = page_html(timeline);
    if (g_getenv("BALLAST_KEEP_PAGE"))
        ck_assert(g_file_set_contents(g_getenv("BALLAST_KEEP_PAGE"), html, -1, NULL));
    xmlDoc *page = xmlReadMemory(html, (int)strlen(html), "page", NULL, XML_PARSE_NONET);
    ck_assert(page);
    ck_assert_int_eq(count(page, "//figure/svg"), 200);
    ck_assert_int_eq(count(page, "//figcaption/b[starts-with(., '<script>')]"), 200);
    ck_assert_int_eq(count(page, "//script | //@src | //@href[not(starts-with(., '#'))]"), 0);
    ck_assert_int_eq(count(page, "//text[. = '194 others']"), 1);
    xmlFreeDoc(page);
}
END_TEST

START_TEST(lines_break_where_nothing_was_recorded)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 2);
    for (int minute = 0; minute < 5; minute++) {
        recorded->limit_bytes = minute == 1 ? 0 : GIB;
        recorded->world->plan.vm_count = minute == 3 ? 1 : 2;
        world_run(recorded->world, 60);
    }
    recorded_world_close(recorded);

    g_autoptr(Timeline) timeline = read_timeline(files_path("recording"));
    ck_assert_uint_eq(timeline->vms->len, 2);
    for (guint v = 0; v < timeline->vms->len; v++) {
        const struct track *vm = timeline->vms->pdata[v];
        unsigned stretches = 0;
        for (guint i = 0; i < vm->slots->len; i++)
            stretches += !track_slot(vm, i)->joined;
        ck_assert_uint_eq(stretches, g_str_equal(vm->name, "vm0") ? 2 : 3);
    }
}
END_TEST

START_TEST(a_page_is_bounded_however_many_vms_come_and_go)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 10);
    for (size_t i = 0; i < 20000; i++) {
        g_free(recorded->names[i % 10]);
        recorded->names[i % 10] = g_strdup_printf("job-%zu", i);
        if (i % 10 == 9)
            world_run(recorded->world, 1);
    }
    recorded_world_close(recorded);

    g_autoptr(Timeline) timeline = read_timeline(files_path("recording"));
    g_autofree char *html = page_html(timeline);
    g_autoptr(json_t) figures = page_json(timeline);
    ck_assert_uint_lt(strlen(html), MIB);
    ASSERT_CONTAINS(html, "The 200 most affected VMs are shown");
    ck_assert_uint_eq(json_array_size(json_object_get(figures, "vms")), 20000);
}
END_TEST

UNIT_TESTS(record_page, a_page_is_bounded_however_many_vms_come_and_go,
           a_page_shows_200_vms_and_their_names_stay_text, lines_break_where_nothing_was_recorded)
