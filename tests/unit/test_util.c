#include "host/util/lane.h"
#include "host/util/paths.h"
#include "host/util/quantity.h"
#include "host/util/text.h"
#include "host/util/textfile.h"
#include "src/units.h"
#include "tests/unit/host_files.h"

#include <unistd.h>

struct sample {
    const char *text;
    uint64_t value;
};

START_TEST(quantities_print_short)
{
    static const struct sample sizes[] = {
        {"0", 0},
        {"1023B", 1023},
        {"512M", 512 * MIB},
        {"1.5G", 1536 * MIB},
        {"1G", GIB - KIB},
        {"1.04G", 1065 * MIB},
        {"10G", 10237 * MIB},
        {"100M", 100 * MIB + 300 * KIB},
        {"16E", UINT64_MAX},
    };
    static const struct sample durations[] = {
        {"0s", 0},         {"250ms", 250},     {"1.5s", 1500},    {"45s", 45200},
        {"2m30s", 150000}, {"3h5m", 11110000}, {"2d", 172800000},
    };
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        ck_assert_msg(g_str_equal(size_text(sizes[i].value).s, sizes[i].text), "%s", sizes[i].text);
    for (size_t i = 0; i < COUNT_OF(durations); i++)
        ck_assert_msg(g_str_equal(duration_text(durations[i].value).s, durations[i].text), "%s",
                      durations[i].text);
    ck_assert(g_str_equal(percent_text(0.004).s, "0.4%"));
    ck_assert(g_str_equal(percent_text(0.756).s, "76%"));
}
END_TEST

START_TEST(quantities_parse_as_people_write_them)
{
    static const struct sample sizes[] = {
        {"0", 0},         {"512mb", 512 * MIB}, {"1.5 GiB", 1536 * MIB}, {".5g", 512 * MIB},
        {"2Gi", 2 * GIB}, {"4096 bytes", 4096}, {"010K", 10 * KIB},
    };
    static const struct sample durations[] = {
        {"500ms", 500},
        {"1.5 S", 1500},
        {"2 minutes", 120000},
        {"1m 30s", 90000},
    };
    uint64_t value = 1;
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        ck_assert_msg(size_parse(sizes[i].text, &value, NULL) && value == sizes[i].value, "%s",
                      sizes[i].text);
    for (size_t i = 0; i < COUNT_OF(durations); i++)
        ck_assert_msg(duration_parse(durations[i].text, &value, NULL) &&
                          value == durations[i].value,
                      "%s", durations[i].text);
}
END_TEST

START_TEST(bad_quantities_name_the_cause)
{
    static const char *const cases[][2] = {
        {"", "needs a number"},  {".G", "needs a number"},
        {"512", "needs a unit"}, {"1,5G", "comma"},
        {"-1G", "negative"},     {"5X", "unit is unknown"},
        {"1G2M", "follows"},     {"1 024M", "needs a unit"},
        {"8E", "too large"},     {"99999999999999999999B", "too large"},
    };
    g_autoptr(GError) error = NULL;
    uint64_t value = 0;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert(!size_parse(cases[i][0], &value, &error));
        ASSERT_ERROR(error, cases[i][1]);
    }
    ck_assert(!duration_parse("1m30", &value, &error));
    ASSERT_ERROR(error, "needs a unit");
}
END_TEST

START_TEST(exact_text_parses_back_and_short_text_is_short)
{
    const guint32 seed = 20;
    g_autoptr(GRand) rand = g_rand_new_with_seed(seed);
    for (int i = 0; i < 2000; i++) {
        uint64_t value = (uint64_t)g_rand_int(rand) >> (i % 32) << g_rand_int_range(rand, 0, 32);
        double share = g_rand_int_range(rand, 0, 1000001) / 1e6;
        uint64_t size = 0;
        uint64_t ms = 0;
        double share_back = 0;
        bool parsed = size_parse(size_text_exact(value).s, &size, NULL) &&
                      duration_parse(duration_text_exact(value).s, &ms, NULL) &&
                      percent_parse(percent_text_exact(share).s, &share_back, NULL);
        ck_assert_msg(parsed && size == value && ms == value && share_back == share &&
                          strlen(size_text(value).s) <= 5,
                      "seed %u, round %d", seed, i);
    }
}
END_TEST

START_TEST(strangers_text_is_inert)
{
    const char *hostile = "a\n\033[2J\xff\xc2\x9b\xe2\x80\xae é東";
    g_autofree char *once = text_printable(hostile);
    g_autofree char *twice = text_printable(once);
    ck_assert_str_eq(once, "a\\x0a\\x1b[2J\\xff\\u009b\\u202e é東");
    ck_assert_str_eq(twice, once);

    g_autoptr(json_t) json = text_json("a\xff");
    ck_assert_str_eq(json_string_value(json), "a\xef\xbf\xbd");
}
END_TEST

START_TEST(fitted_text_has_exactly_its_width)
{
    static const char *const texts[] = {"", "web", "東京東京東京東京a", "e\u0301e\u0301xyz",
                                        "\033\xe6\x9d"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        for (size_t columns = 1; columns < 20; columns++) {
            g_autofree char *fitted = text_fit(texts[i], columns);
            ck_assert(g_utf8_validate(fitted, -1, NULL));
            ck_assert_uint_eq(text_columns(fitted), columns);
        }
    }
    g_autofree char *cut = text_fit("instance-0000042", 9);
    ck_assert_str_eq(cut, "inst~0042");
    ck_assert_uint_eq(text_columns("東京e\xcc\x81"), 5);
}
END_TEST

START_TEST(nearest_finds_slips_and_no_strangers)
{
    static const char *const words[] = {"min", "shares", "swap", "max_pause", NULL};
    ck_assert_pstr_eq(text_nearest("sahres", words), "shares");
    ck_assert_pstr_eq(text_nearest("minimum", words), "min");
    ck_assert_pstr_eq(text_nearest("pause", words), "max_pause");
    ck_assert_pstr_eq(text_nearest("colour", words), NULL);
}
END_TEST

START_TEST(every_unicode_encoding_decodes_alike)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE",
                                            "UTF-32BE"};
    static const char marked[] = "\xef\xbb\xbf[東]\r\nb\rc\n";
    for (size_t i = 0; i < 2 * COUNT_OF(encodings); i++) {
        gsize length = 0;
        g_autofree char *data =
            g_convert(marked + (i % 2 ? 3 : 0), -1, encodings[i / 2], "UTF-8", NULL, &length, NULL);
        g_autofree char *text = textfile_decode("f", data, length, NULL);
        ck_assert_pstr_eq(text, "[東]\nb\nc\n");
    }

    g_autoptr(GError) error = NULL;
    ck_assert_ptr_null(textfile_decode("f", "a\r\ncaf\xe9\n", 8, &error));
    ASSERT_ERROR(error, "f:2: this is not UTF-8");
    ck_assert_ptr_null(textfile_decode("f",
                                       "a\0\n\0\0\xdc"
                                       "b\0",
                                       8, &error));
    ASSERT_ERROR(error, "f:2: this is not UTF-16LE");
    ck_assert_ptr_null(textfile_decode("f", "a\0b", 3, &error));
    ASSERT_ERROR(error, "f:1: this is not UTF-16LE");
    ck_assert_ptr_null(textfile_read_bytes(files_write("big", "12345"), 4, &error));
    ASSERT_ERROR(error, "larger than 4B");
}
END_TEST

START_TEST(folders_follow_the_environment)
{
    g_setenv("XDG_RUNTIME_DIR", files_path("run"), TRUE);
    g_setenv("XDG_STATE_HOME", files_path("state"), TRUE);
    g_unsetenv("RUNTIME_DIRECTORY");
    g_unsetenv("STATE_DIRECTORY");
    g_autofree char *own_state = paths_state_dir();
    g_autofree char *fallback = paths_client_socket();
    ck_assert_str_eq(own_state,
                     geteuid() ? files_path("state/ballast") : LOCALSTATEDIR "/lib/ballast");
    ck_assert_str_eq(fallback, RUNSTATEDIR "/ballast/control.sock");

    g_setenv("RUNTIME_DIRECTORY", "/a", TRUE);
    g_setenv("STATE_DIRECTORY", "/b", TRUE);
    g_autofree char *socket = paths_client_socket();
    g_autofree char *state = paths_state_dir();
    ck_assert_str_eq(socket, "/a/control.sock");
    ck_assert_str_eq(state, "/b");
}
END_TEST

static GAsyncQueue *job_permits;

static void wait_for_permit(G_GNUC_UNUSED struct job *job)
{
    g_async_queue_pop(job_permits);
}

START_TEST(lane_busy_time_excludes_the_wait_for_the_main_loop)
{
    struct lane lane = {0};

    job_permits = g_async_queue_new();
    lane_push(&lane, g_memdup2(&(struct job){.work = wait_for_permit}, sizeof(struct job)));
    while (lane_busy_ms(&lane) == 0)
        g_usleep(1000);
    g_async_queue_push(job_permits, &lane);
    while (!g_main_context_pending(NULL))
        g_usleep(1000);
    ck_assert(!lane_idle(&lane));
    ck_assert_uint_eq(lane_busy_ms(&lane), 0);
    while (!lane_idle(&lane))
        g_main_context_iteration(NULL, TRUE);
}
END_TEST

UNIT_TESTS(util, lane_busy_time_excludes_the_wait_for_the_main_loop, quantities_print_short,
           quantities_parse_as_people_write_them, bad_quantities_name_the_cause,
           exact_text_parses_back_and_short_text_is_short, strangers_text_is_inert,
           fitted_text_has_exactly_its_width, nearest_finds_slips_and_no_strangers,
           every_unicode_encoding_decodes_alike, folders_follow_the_environment)
