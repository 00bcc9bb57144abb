/* The recorder on a disk that is full, refuses or hangs. */
#include "host/recording/replay.h"
#include "tests/unit/host_files.h"
#include "tests/unit/recorded_world.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/statvfs.h>

static int disk_is_full;
static GMutex disk_hangs;

/* Takes the place of libc's. The recorder asks before each write. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int fstatvfs(G_GNUC_UNUSED int fd, struct statvfs *disk)
{
    g_mutex_lock(&disk_hangs);
    g_mutex_unlock(&disk_hangs);
    *disk = (struct statvfs){
        .f_frsize = MIB, .f_blocks = 1000, .f_bavail = g_atomic_int_get(&disk_is_full) ? 10 : 500};
    return 0;
}

/* Returns the trouble, as a new string. */
static char *run_until(struct recorded_world *recorded, bool troubled)
{
    while ((recorder_trouble(recorded->recorder) != NULL) != troubled) {
        world_run(recorded->world, 1);
        g_usleep(100);
    }
    return g_strdup(recorder_trouble(recorded->recorder));
}

/* The recording goes on, and all that is there replays. Returns the number of torn stretches. */
static unsigned assert_recovers(struct recorded_world *recorded)
{
    g_free(run_until(recorded, false));
    world_run(recorded->world, 10);
    uint64_t rounds = recorded->rounds;
    int64_t end_ms = RECORDED_EPOCH_MS + (int64_t)recorded->world->now_ms;
    recorded_world_close(recorded);

    g_autoptr(Reader) reader = reader_open(files_path("recording"), NULL);
    g_auto(Replay) replay = {0};
    ck_assert(replay_run(reader, NULL, &replay, NULL) && !replay.differing);
    ck_assert_uint_lt(replay.rounds, rounds);
    ck_assert_int_eq(replay.to_ms, end_ms);
    return reader_damage(reader);
}

START_TEST(the_last_of_a_disk_is_left_for_the_record_of_pauses)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 3);

    g_atomic_int_set(&disk_is_full, true);
    g_autofree char *trouble = run_until(recorded, true);
    g_atomic_int_set(&disk_is_full, false);
    ASSERT_CONTAINS(trouble, "has less than 16M free");
    ck_assert_uint_eq(assert_recovers(recorded), 0);
}
END_TEST

START_TEST(a_write_that_is_cut_short_leaves_a_gap_and_nothing_worse)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 3);
    struct rlimit usual;

    (void)signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &usual);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){20000, usual.rlim_max});
    g_autofree char *trouble = run_until(recorded, true);
    setrlimit(RLIMIT_FSIZE, &usual);
    ASSERT_CONTAINS(trouble, "File too large");
    assert_recovers(recorded);
}
END_TEST

START_TEST(rounds_go_on_while_the_disk_hangs)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 300);

    g_mutex_lock(&disk_hangs);
    while (!recorder_trouble(recorded->recorder))
        recorded_world_churn(recorded);
    ASSERT_CONTAINS(recorder_trouble(recorded->recorder), "too slow");
    g_mutex_unlock(&disk_hangs);
    ck_assert_uint_eq(assert_recovers(recorded), 0);
}
END_TEST

UNIT_TESTS(record_disk, the_last_of_a_disk_is_left_for_the_record_of_pauses,
           a_write_that_is_cut_short_leaves_a_gap_and_nothing_worse,
           rounds_go_on_while_the_disk_hangs)
