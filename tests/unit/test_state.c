#include "host/undo/state.h"
#include "src/units.h"
#include "tests/unit/host_files.h"

#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define SAMPLE "tests/data/state-v1.json"

static bool save(struct state *state, GError **error)
{
    g_autofree char *text = state_to_text(state);
    return state_store(state, text, error);
}

START_TEST(version_1_is_read_and_written_as_version_2)
{
    g_autofree char *sample = files_read_source(SAMPLE);
    g_autoptr(State) state = state_parse(sample, strlen(sample), NULL);
    g_autoptr(GPtrArray) vms = state_list(state);
    ck_assert_uint_eq(vms->len, 2);
    const struct state_vm *web = vms->pdata[0];
    const struct state_vm *db = vms->pdata[1];
    ck_assert(web->pid == 4312 && web->start_ticks == 9876543210 && web->paused && !web->held);
    ck_assert(web->balloon_found_bytes == 8 * GIB && web->balloon_target_bytes == 5 * GIB);
    ck_assert(web->stats_period_found_s == 0 && db->stats_period_found_s == STATE_PERIOD_UNTOUCHED);
    ck_assert(db->held && !db->paused);
    g_autofree char *text = state_to_text(state);
    g_autoptr(GString) expected = g_string_new(sample);
    g_string_replace(expected, "\"version\": 1", "\"version\": 2", 1);
    ck_assert_str_eq(text, expected->str);
}
END_TEST

START_TEST(version_2_is_read_and_written)
{
    g_autofree char *sample = files_read_source("tests/data/state-v2.json");
    g_autoptr(State) state = state_parse(sample, strlen(sample), NULL);
    g_autoptr(GPtrArray) vms = state_list(state);
    ck_assert_int_eq(((struct state_vm *)vms->pdata[0])->held_until_s, 4102444800);
    ck_assert_int_eq(((struct state_vm *)vms->pdata[1])->held_until_s, 0);
    g_autofree char *text = state_to_text(state);
    ck_assert_str_eq(text, sample);
}
END_TEST

START_TEST(what_is_saved_is_found_again)
{
    const char *dir = files_path("new/folder");
    struct state *state = state_open(dir, NULL);
    state_ensure(state, "a", "old")->paused = true;
    state_ensure(state, "a", "new\n\xff");
    state_ensure(state, "b", "gone");
    state_remove(state, "b");
    ck_assert(save(state, NULL));
    state_ensure(state, "c", "unsaved");
    state_free(state);

    g_autoptr(State) again = state_open(dir, NULL);
    ck_assert(state_find(again, "a")->paused && !state_find(again, "b") && !state_find(again, "c"));
    ck_assert_str_eq(state_find(again, "a")->name, "new\n\xef\xbf\xbd");
}
END_TEST

START_TEST(a_newer_file_is_refused_and_left_in_place)
{
    static const char text[] = "{\"version\": 3, \"vms\": []}";
    const char *path = files_write("state.json", text);
    g_autoptr(GError) error = NULL;
    ck_assert_ptr_null(state_open(files_path(""), &error));
    ASSERT_ERROR(error, "version 3, from a newer Ballast");
    g_autofree char *after = files_read(path);
    ck_assert_str_eq(after, text);
}
END_TEST

static unsigned count_backups(const char *expected_text)
{
    g_autoptr(GDir) directory = g_dir_open(files_path(""), 0, NULL);
    unsigned count = 0;
    for (const char *name; (name = g_dir_read_name(directory));) {
        g_autofree char *text = files_read(files_path(name));
        count += g_str_has_prefix(name, "state.json.damaged-") && g_str_equal(text, expected_text);
    }
    return count;
}

static void assert_quarantined(const char *text, const char *expected_cause)
{
    g_autoptr(GError) error = NULL;
    ck_assert_ptr_null(state_parse(text, strlen(text), &error));
    ASSERT_ERROR(error, expected_cause);

    const char *path = files_write("state.json", text);
    g_autoptr(State) state = state_open(files_path(""), NULL);
    ck_assert_ptr_nonnull(state);
    g_autoptr(GPtrArray) vms = state_list(state);
    ck_assert_uint_eq(vms->len, 0);
    ck_assert(!g_file_test(path, G_FILE_TEST_EXISTS));
    ck_assert_uint_eq(count_backups(text), 1);
}

START_TEST(each_corrupt_file_is_kept_under_another_name)
{
    static const char *const edits[][3] = {
        {"\"version\": 1,", "", "lacks \"version\""},
        {"]", "", "corrupt at line"},
        {"\"paused\": true", "\"paused\": 1", "corrupt"},
        {"\"pid\": 4312", "\"pid\": 4312, \"extra\": 1", "extra"},
        {"8589934592", "-5", "negative"},
        {"f3a9d8c7-1b2e-4c5d-8e6f-7a8b9c0d1e2f", "0b6e3c1a-52d4-4f0e-9a57-6c1d2e3f4a5b", "twice"},
    };
    g_autofree char *sample = files_read_source(SAMPLE);
    assert_quarantined("", "corrupt");
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        g_autoptr(GString) text = g_string_new(sample);
        g_string_replace(text, edits[i][0], edits[i][1], 1);
        assert_quarantined(text->str, edits[i][2]);
    }
    ck_assert_uint_eq(count_backups(""), 1);
}
END_TEST

START_TEST(a_failed_save_says_so_and_is_tried_again)
{
    g_autoptr(State) state = state_open(files_path(""), NULL);
    state_ensure(state, "a", "a")->held = true;
    ck_assert_int_eq(mkdir(files_path("state.json"), 0700), 0);
    g_autoptr(GError) error = NULL;
    ck_assert(!save(state, &error));
    ASSERT_ERROR(error, "state.json");

    ck_assert_int_eq(rmdir(files_path("state.json")), 0);
    ck_assert(save(state, NULL));
    g_autofree char *text = files_read(files_path("state.json"));
    ASSERT_CONTAINS(text, "\"held\": true");
}
END_TEST

/* Saves for ever, with two fields always equal, and writes a byte to `fd` after each save. */
static void save_until_killed(const char *dir, int fd)
{
    struct state *state = state_open(dir, NULL);
    struct state_vm *vm = state ? state_ensure(state, "a", "a") : NULL;
    while (vm) {
        vm->balloon_found_bytes = ++vm->balloon_target_bytes;
        if (!save(state, NULL) || write(fd, "", 1) != 1)
            break;
    }
    _exit(1);
}

START_TEST(the_lock_names_its_holder_and_a_kill_leaves_a_whole_record)
{
    const char *dir = files_path("");
    for (uint64_t round = 1; round <= 10; round++) {
        int ends[2];
        ck_assert_int_eq(pipe(ends), 0);
        pid_t child = fork();
        ck_assert_int_ge(child, 0);
        if (child == 0) {
            close(ends[0]);
            save_until_killed(dir, ends[1]);
        }
        close(ends[1]);
        char byte = 0;
        ck_assert_int_eq(read(ends[0], &byte, 1), 1);

        g_autoptr(GError) error = NULL;
        g_autofree char *holder = g_strdup_printf("(pid %d)", (int)child);
        ck_assert_ptr_null(state_open(dir, &error));
        ASSERT_ERROR(error, holder);
        kill(child, SIGKILL);
        waitpid(child, NULL, 0);
        close(ends[0]);

        g_autoptr(State) state = state_open(dir, NULL);
        const struct state_vm *vm = state_find(state, "a");
        ck_assert(vm->balloon_found_bytes == vm->balloon_target_bytes);
        ck_assert_uint_ge(vm->balloon_found_bytes, round);
    }
}
END_TEST

#define LABEL(paused, target)                                                                      \
    "<undo paused='" paused "' balloon_found_bytes='4096' balloon_target_bytes='" target           \
    "' stats_period_found_s='-1'/>"

START_TEST(a_label_is_read_and_written_or_refused_whole)
{
    static const char *const bad[] = {
        "", "<undo/>", LABEL("2", "1024"), LABEL("1", "0"), LABEL("1", "8192"), LABEL("1", "1k"),
    };
    struct state_vm vm = {.stats_period_found_s = STATE_PERIOD_UNTOUCHED, .held = true};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert(!state_vm_from_label(&vm, bad[i], NULL));
    ck_assert_ptr_null(state_vm_to_label(&vm));

    ck_assert(state_vm_from_label(&vm, LABEL("1", "1024"), NULL));
    ck_assert(vm.paused && vm.balloon_found_bytes == 4096 && vm.balloon_target_bytes == 1024);
    g_autofree char *label = state_vm_to_label(&vm);
    ck_assert_str_eq(label, LABEL("1", "1024"));
}
END_TEST

UNIT_TESTS(state, a_label_is_read_and_written_or_refused_whole,
           version_1_is_read_and_written_as_version_2, version_2_is_read_and_written,
           what_is_saved_is_found_again, a_newer_file_is_refused_and_left_in_place,
           each_corrupt_file_is_kept_under_another_name, a_failed_save_says_so_and_is_tried_again,
           the_lock_names_its_holder_and_a_kill_leaves_a_whole_record)
