/* The kernel's settings, on plain files: set, kept for an administrator, and put back. */
#include "host/undo/ledger.h"
#include "tests/unit/fake_root.h"
#include "tests/unit/unit.h"

#include <glib/gstdio.h>
#include <sys/resource.h>

#define VM       "/machine/qemu-1-web.libvirt-qemu"
#define MIN_FILE "sys/fs/cgroup/machine/memory.min"
#define PROCESS  "4312:77"

static int64_t value_of(enum knob knob, const char *place)
{
    int64_t value;
    ck_assert(knob_read(fake_root(), knob, place, &value));
    return value;
}

static struct ledger *reopen(void)
{
    struct ledger *ledger = ledger_open(fake_root(), fake_root(), NULL);
    ck_assert_ptr_nonnull(ledger);
    return ledger;
}

/* For the parent's memory.min; 0 for no wish. Returns the trouble, or "". */
static const char *wish_for(struct ledger *ledger, int64_t bytes)
{
    g_autoptr(GArray) wishes = wishes_new();
    g_autoptr(GError) error = NULL;
    if (bytes) {
        wishes_add(wishes, KNOB_MIN, "/machine", bytes / 2);
        wishes_add(wishes, KNOB_MIN, "/machine", bytes / 2);
    }
    return ledger_apply(ledger, wishes, &error) ? "" : g_intern_string(error->message);
}

START_TEST(the_stronger_value_is_set_and_the_first_comes_back_after_a_crash)
{
    fake_root_write(MIN_FILE, "500\n");
    g_autoptr(Ledger) first = reopen();
    ck_assert_str_eq(wish_for(first, 400), "");
    ck_assert(value_of(KNOB_MIN, "/machine") == 500 && !ledger_owes(first));
    ck_assert_str_eq(wish_for(first, 800), "");
    ck_assert_int_eq(value_of(KNOB_MIN, "/machine"), 800);

    g_autoptr(Ledger) second = reopen();
    ck_assert_str_eq(wish_for(second, 0), "");
    ck_assert_int_eq(value_of(KNOB_MIN, "/machine"), 500);
    g_autoptr(Ledger) third = reopen();
    ck_assert(!ledger_owes(third));
}
END_TEST

START_TEST(a_value_set_meanwhile_stands_and_a_lost_one_is_set_again)
{
    fake_root_write(MIN_FILE, "0\n");
    g_autoptr(Ledger) ledger = reopen();
    wish_for(ledger, 800);
    fake_root_write(MIN_FILE, "0\n");
    ck_assert_str_eq(wish_for(ledger, 800), "");
    ck_assert_int_eq(value_of(KNOB_MIN, "/machine"), 800);

    fake_root_write(MIN_FILE, "300\n");
    for (int time = 0; time < 2; time++)
        ck_assert(strstr(wish_for(ledger, 800), "somebody else has set memory.min of /machine"));
    ck_assert_str_eq(wish_for(ledger, 0), "");
    ck_assert_int_eq(value_of(KNOB_MIN, "/machine"), 300);
}
END_TEST

START_TEST(nothing_is_set_that_cannot_be_recorded_but_it_is_still_put_back)
{
    g_autofree char *obstacle = g_build_filename(fake_root(), "kernel.json.new", NULL);
    fake_root_write(MIN_FILE, "0\n");
    g_autoptr(Ledger) ledger = reopen();
    wish_for(ledger, 400);
    ck_assert_int_eq(g_mkdir(obstacle, 0700), 0);
    ck_assert(strstr(wish_for(ledger, 800), "cannot save"));
    ck_assert_int_eq(value_of(KNOB_MIN, "/machine"), 400);
    wish_for(ledger, 0);
    ck_assert(value_of(KNOB_MIN, "/machine") == 0 && !ledger_owes(ledger));
}
END_TEST

START_TEST(version_1_is_undone_and_a_newer_or_corrupt_file_is_left)
{
    g_autofree char *sample = captured("../../data/kernel-v1.json");
    fake_root_write("kernel.json", sample);
    fake_root_write(MIN_FILE, "536870912\n");
    fake_root_write("sys/fs/cgroup" VM "/memory.swap.max", "0\n");
    g_autoptr(Ledger) ledger = reopen();
    ck_assert_str_eq(wish_for(ledger, 0), "");
    ck_assert_int_eq(value_of(KNOB_MIN, "/machine"), 4096);
    ck_assert_int_eq(value_of(KNOB_SWAP_MAX, VM), KNOB_UNLIMITED);

    static const char *const cases[][2] = {
        {"{\"version\": 2}", "from a newer Ballast"},
        {"{\n\"version\"", "line 2"},
        {"{\"version\": 1, \"settings\": [{}]}", "file"},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(GError) error = NULL;
        fake_root_write("kernel.json", cases[i][0]);
        ck_assert_ptr_null(ledger_open(fake_root(), fake_root(), &error));
        ck_assert_msg(strstr(error->message, cases[i][1]), "%s", error->message);
    }
}
END_TEST

static bool apply_one(struct ledger *ledger, enum knob knob, const char *path, int64_t value)
{
    g_autoptr(GArray) wishes = wishes_new();
    wishes_add(wishes, knob, path, value);
    return ledger_apply(ledger, wishes, NULL);
}

static void write_undo_entry(enum knob knob, const char *path, int found, int set)
{
    g_autofree char *text =
        g_strdup_printf("{\"version\": 1, \"settings\": [{\"file\": \"%s\", \"place\": \"%s\", "
                        "\"found\": %d, \"set\": %d, \"before\": %d}]}",
                        knob_name(knob), path, found, set, set);
    fake_root_write("kernel.json", text);
}

/* Applies no wishes while open(2) fails with EMFILE. Returns the error message. */
static const char *undo_without_descriptors(struct ledger *ledger)
{
    struct rlimit limit;
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &limit), 0);
    int result = setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, limit.rlim_max});
    const char *message = wish_for(ledger, 0);
    result |= setrlimit(RLIMIT_NOFILE, &limit);
    ck_assert_int_eq(result, 0);
    return message;
}

START_TEST(a_read_error_keeps_the_undo_entry_of_a_cgroup)
{
    fake_root_write(MIN_FILE, "500\n");
    g_autoptr(Ledger) ledger = reopen();
    wish_for(ledger, 800);
    ck_assert_str_ne(undo_without_descriptors(ledger), "");
    ck_assert(ledger_owes(ledger));

    g_autoptr(Ledger) restarted = reopen();
    ck_assert_str_eq(wish_for(restarted, 0), "");
    ck_assert_int_eq(value_of(KNOB_MIN, "/machine"), 500);

    wish_for(restarted, 800);
    fake_root_remove(MIN_FILE);
    ck_assert_str_eq(wish_for(restarted, 0), "");
    ck_assert(!ledger_owes(restarted));
}
END_TEST

START_TEST(a_read_error_keeps_the_undo_entry_of_a_process)
{
    fake_root_write("proc/4312/stat", "4312 (qemu) S 1 1 1 0 -1 0 0 0 0 0 0 0 0 0 20 0 1 0 77 0\n");
    fake_root_write("proc/4312/oom_score_adj", "-450\n");
    ck_assert_int_eq(value_of(KNOB_OOM, PROCESS), -450);
    write_undo_entry(KNOB_OOM, PROCESS, 0, -450);
    g_autoptr(Ledger) ledger = reopen();
    ck_assert_str_ne(undo_without_descriptors(ledger), "");
    ck_assert(ledger_owes(ledger));

    /* Another start time means that the pid was reused. */
    fake_root_write("proc/4312/stat", "4312 (sh) S 1 1 1 0 -1 0 0 0 0 0 0 0 0 0 20 0 1 0 99 0\n");
    ck_assert_str_eq(wish_for(ledger, 0), "");
    ck_assert(!ledger_owes(ledger));
}
END_TEST

static void assert_undo_stops_ksm(struct ledger *ledger)
{
    g_autofree char *path = g_build_filename(fake_root(), KNOB_KSM "/run", NULL);
    g_autofree char *text = NULL;
    ck_assert_str_eq(wish_for(ledger, 0), "");
    ck_assert(g_file_get_contents(path, &text, NULL, NULL));
    ck_assert_str_eq(text, "0\n");
    ck_assert(!ledger_owes(ledger));
}

START_TEST(undo_does_not_repeat_an_unmerge)
{
    fake_root_write(KNOB_KSM "/run", "2\n");
    g_autoptr(Ledger) ledger = reopen();
    ck_assert(apply_one(ledger, KNOB_KSM_RUN, KNOB_KSM, 1));
    ck_assert_int_eq(value_of(KNOB_KSM_RUN, KNOB_KSM), 1);
    assert_undo_stops_ksm(ledger);
}
END_TEST

START_TEST(undo_does_not_repeat_a_stored_unmerge)
{
    fake_root_write(KNOB_KSM "/run", "1\n");
    write_undo_entry(KNOB_KSM_RUN, KNOB_KSM, 2, 1);
    g_autoptr(Ledger) ledger = reopen();
    assert_undo_stops_ksm(ledger);
}
END_TEST

UNIT_TESTS(ledger, a_read_error_keeps_the_undo_entry_of_a_cgroup,
           a_read_error_keeps_the_undo_entry_of_a_process, undo_does_not_repeat_an_unmerge,
           undo_does_not_repeat_a_stored_unmerge,
           the_stronger_value_is_set_and_the_first_comes_back_after_a_crash,
           a_value_set_meanwhile_stands_and_a_lost_one_is_set_again,
           nothing_is_set_that_cannot_be_recorded_but_it_is_still_put_back,
           version_1_is_undone_and_a_newer_or_corrupt_file_is_left)
