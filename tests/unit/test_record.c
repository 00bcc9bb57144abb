#include "host/recording/replay.h"
#include "tests/unit/host_files.h"
#include "tests/unit/recorded_world.h"

#include <zstd.h>

struct outcome {
    struct replay replay;
    int64_t differs_at_ms; /* on the world's clock; 0 if all is the same */
    unsigned damage;
};

/* With `settings`, by that policy. */
/* The recorded guests lack autodeflate and were ballooned, so `settings` follow balloon = yes. */
static struct outcome replay(const char *path, const char *settings)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *text = g_strconcat("[vm \"*\"]\nballoon = yes\n", settings, NULL);
    g_autoptr(Config) config = settings ? config_parse("f", text, strlen(text), NULL) : NULL;
    g_autoptr(Reader) reader = reader_open(path, &error);
    struct outcome outcome = {0};

    ck_assert(config || !settings);
    ck_assert_msg(reader && replay_run(reader, config, &outcome.replay, &error), "%s",
                  error ? error->message : "");
    outcome.differs_at_ms = outcome.replay.differing ? outcome.replay.to_ms - RECORDED_EPOCH_MS : 0;
    outcome.damage = reader_damage(reader);
    replay_clear(&outcome.replay);
    ck_assert(!settings || !outcome.damage);
    return outcome;
}

static void churn(struct recorded_world *recorded, int minutes)
{
    while (minutes-- > 0)
        recorded_world_churn(recorded);
}

/* All parts in one, as by cat. */
static GString *joined_parts(const char *folder, guint *count)
{
    g_autoptr(GPtrArray) names = record_list_parts(folder, NULL);
    GString *all = g_string_new(NULL);
    for (*count = 0; *count < names->len; ++*count) {
        g_autofree char *path = g_build_filename(folder, names->pdata[*count], NULL);
        g_autofree char *data = NULL;
        size_t length = 0;
        ck_assert(g_file_get_contents(path, &data, &length, NULL));
        g_string_append_len(all, data, (gssize)length);
    }
    return all;
}

static const char *write_bytes(const char *name, const char *data, size_t length)
{
    const char *path = files_path(name);
    (void)remove(path); /* GLib 2.74 would leave the end of a longer file */
    ck_assert(g_file_set_contents_full(path, data, (gssize)length, 0, 0600, NULL));
    return path;
}

/* Every byte of `member` but its padding must be in a field that is not state. */
#define ASSERT_RECORDED(kind, member)                                                              \
    do {                                                                                           \
        union record_subject subject = {0};                                                        \
        union {                                                                                    \
            __typeof__(subject                                                                     \
                           .member) value; /* GCC 12 otherwise loses its place after an array */   \
        } *whole = (void *)&subject.member;                                                        \
        memset(whole, 0xff, sizeof(*whole));                                                       \
        __builtin_clear_padding(whole);                                                            \
        assert_recorded(kind, &subject, #member);                                                  \
    } while (0)

G_GNUC_UNUSED static void assert_recorded(enum record_kind kind, union record_subject *subject,
                                          const char *member)
{
    const struct record_table *table = &record_tables[kind];
    for (const struct record_field *f = table->fields; f < table->fields + table->count; f++)
        if (f->role != RECORD_STATE)
            record_set(f, subject, 0);
    for (size_t i = 0; i < sizeof(*subject); i++)
        ck_assert_msg(!((const char *)subject)[i],
                      "a member of %s is missing from host/recording/fields.c", member);
}

START_TEST(the_table_has_every_fact_policy_and_action_once)
{
    for (const struct record_table *table = record_tables; table < record_tables + RECORD_KINDS;
         table++)
        for (size_t i = 0; i < table->count; i++)
            for (size_t j = 0; j < i; j++)
                ck_assert_msg(table->fields[i].offset != table->fields[j].offset,
                              "%s is listed twice", table->fields[i].name);
#if __has_builtin(__builtin_clear_padding)
    ASSERT_RECORDED(RECORD_HOST, host.policy);
    ASSERT_RECORDED(RECORD_HOST, host.facts);
    ASSERT_RECORDED(RECORD_GROUP, group.policy);
    ASSERT_RECORDED(RECORD_VM, vm.policy);
    ASSERT_RECORDED(RECORD_VM, vm.facts);
    ASSERT_RECORDED(RECORD_VM, vm.action);
#endif
}
END_TEST

/* A copy in which all that the table does not list is 0. */
static union record_subject listed_part(enum record_kind kind, const union record_subject *whole)
{
    union record_subject part;
    memset(&part, 0, sizeof(part));
    for (size_t i = 0; i < record_tables[kind].count; i++)
        record_set(&record_tables[kind].fields[i], &part,
                   record_get(&record_tables[kind].fields[i], whole));
    return part;
}

static void assert_alike(enum record_kind kind, const union record_subject *one,
                         const union record_subject *other)
{
    const struct record_table *table = &record_tables[kind];
    for (const struct record_field *f = table->fields; f < table->fields + table->count; f++)
        if (record_get(f, one) != record_get(f, other))
            ck_abort_msg("%s depends on state that is missing from host/recording/*_state.inc",
                         f->name);
}

/* Plans the round twice: as it is, and from nothing but the listed fields. */
static int plan_from_the_table_too(struct world *world)
{
    struct plan *plan = &world->plan;
    union record_subject host = listed_part(RECORD_HOST, &(union record_subject){.host = *plan});
    g_autoptr(GPtrArray) vms = g_ptr_array_new_with_free_func(g_free);

    for (size_t i = 0; i < plan->vm_count; i++) {
        union record_subject vm =
            listed_part(RECORD_VM, &(union record_subject){.vm = *plan->vms[i]});
        g_ptr_array_add(vms, g_memdup2(&vm, sizeof(vm)));
    }
    host.host.vms = (struct plan_vm **)vms->pdata;
    host.host.vm_count = plan->vm_count;
    host.host.groups = plan->groups;
    host.host.group_count = plan->group_count;
    int error = plan_round(&host.host, world->now_ms) | plan_round(plan, world->now_ms);

    assert_alike(RECORD_HOST, &host, &(union record_subject){.host = *plan});
    for (size_t i = 0; i < plan->vm_count; i++)
        assert_alike(RECORD_VM, vms->pdata[i], &(union record_subject){.vm = *plan->vms[i]});
    return error;
}

START_TEST(the_table_has_all_that_the_planner_remembers)
{
    for (uint64_t seed = 1; seed <= 3; seed++) {
        struct recorded_world *recorded = recorded_world_new(files_path("unused"), seed, 5);
        recorded->world->planner = plan_from_the_table_too;
        churn(recorded, 20);
        ck_assert_uint_gt(world_actions(recorded->world, ACTION_SUSPEND), 0);
        recorded_world_close(recorded);
    }
}
END_TEST

/* What a daemon does to the planner between rounds. */
static void meddle(struct recorded_world *recorded, int minute)
{
    struct world *world = recorded->world;
    struct plan *plan = &world->plan;
    struct sim_guest *first = world->guests;

    plan_withdraw(plan, &world->guests[minute % world->count].vm,
                  minute % 2 ? ACTION_BALLOON : ACTION_PAGE_OUT);
    if (minute % 6 == 4)
        plan_end_turns(plan);
    plan->policy.scope = (enum scope)(minute / 5 % 3);
    plan->group_count = minute % 4 > 0;
    first[1].vm.group = first[2].vm.group = (int32_t)plan->group_count - 1;

    /* The first VM leaves, and one of the same name comes. */
    plan->vm_count = 0;
    for (size_t i = minute % 7 == 1; i < world->count; i++)
        plan->vms[plan->vm_count++] = &world->guests[i].vm;
    if (minute % 7 == 1)
        first->vm = (struct plan_vm){.policy = first->vm.policy, .group = -1};
}

START_TEST(replay_agrees_whatever_touches_the_planner)
{
    for (uint64_t seed = 1; seed <= 3; seed++) {
        g_autofree char *name = g_strdup_printf("seed%d", (int)seed);
        struct recorded_world *recorded = recorded_world_new(files_path(name), seed, 5);
        for (int minute = 0; minute < 30; minute++) {
            recorded_world_churn(recorded);
            meddle(recorded, minute);
        }
        const enum action_kind kinds[] = {ACTION_BALLOON, ACTION_EVICT, ACTION_SUSPEND};
        for (size_t i = 0; i < COUNT_OF(kinds); i++)
            ck_assert_uint_gt(world_actions(recorded->world, kinds[i]), 0);
        struct recorded_world truth = *recorded;
        recorded_world_close(recorded);

        struct outcome outcome = replay(files_path(name), NULL);
        ck_assert_int_eq(outcome.differs_at_ms, 0);
        ck_assert_uint_eq(outcome.replay.rounds, truth.rounds);
        ck_assert_uint_eq(outcome.replay.actions, truth.actions);
        ck_assert_uint_eq(outcome.damage, 0);
    }
}
END_TEST

START_TEST(the_oldest_parts_go_and_the_rest_replays)
{
    const char *folder = files_path("recording");
    uint64_t end_ms = 0;
    guint count = 0;

    files_write("recording/notes.txt", "not Ballast's");
    for (uint64_t restart = 1; restart <= 2; restart++) {
        struct recorded_world *recorded = recorded_world_new(folder, restart, 10);
        recorded->limit_bytes = 256 * KIB;
        churn(recorded, restart == 1 ? 40 : 1);
        end_ms = recorded->world->now_ms;
        recorded_world_close(recorded);

        g_autoptr(GString) all = joined_parts(folder, &count);
        ck_assert_uint_le(all->len, 256 * KIB);
        ck_assert_uint_ge(all->len, 128 * KIB);
        struct outcome outcome = replay(folder, NULL);
        ck_assert(!outcome.differs_at_ms && !outcome.damage && outcome.replay.actions);
        ck_assert_int_gt(outcome.replay.from_ms, RECORDED_EPOCH_MS + 60000);
        ck_assert_int_eq(outcome.replay.to_ms, RECORDED_EPOCH_MS + (int64_t)end_ms);
        ck_assert_uint_eq(replay(write_bytes("all", all->str, all->len), NULL).replay.rounds,
                          outcome.replay.rounds);
    }
    ck_assert(g_file_test(files_path("recording/notes.txt"), G_FILE_TEST_EXISTS));
}
END_TEST

/* The first round in which two worlds with the same dice act differently. */
static int64_t first_difference_ms(const char *one, const char *other)
{
    g_autoptr(Reader) a = reader_open(one, NULL);
    g_autoptr(Reader) b = reader_open(other, NULL);
    for (const struct reader_round *x, *y;
         (x = reader_next(a, NULL)) && (y = reader_next(b, NULL));) {
        for (guint i = 0; i < x->rosters[RECORD_VM]->len; i++) {
            struct record_entry both = {.written = reader_entry(x, RECORD_VM, i)->written,
                                        .planner = reader_entry(y, RECORD_VM, i)->written};
            if (replay_difference(&both, RECORD_VM, RECORD_DECISION, NULL))
                return (int64_t)x->now_ms;
        }
    }
    return 0;
}

START_TEST(another_policy_differs_where_a_host_with_that_policy_does)
{
    const char *const folders[] = {files_path("plain"), files_path("spared"), files_path("group")};
    for (size_t i = 0; i < COUNT_OF(folders); i++) {
        struct recorded_world *recorded = recorded_world_new(folders[i], 1, 3);
        struct world *world = recorded->world;
        recorded->limit_bytes = 400 * KIB;
        recorded->spares = i == 1;
        world->plan.group_count = i == 2;
        world->groups[0].policy.max.bytes = 300 * MIB;
        world->guests[1].vm.group = (int32_t)world->plan.group_count - 1;
        churn(recorded, 6);
        recorded_world_close(recorded);
    }
    ck_assert_int_eq(replay(folders[0], "").differs_at_ms, 0);
    ck_assert_int_eq(replay(folders[1], "").differs_at_ms, 0);
    ck_assert_int_gt(replay(folders[0], "[vm \"vm*\"]\nballoon = auto\n").differs_at_ms, 0);

    const char *const policies[] = {NULL, "[vm \"vm*\"]\nsuspend = no\n",
                                    "[group \"g\"]\nmax = 300M\n[vm \"vm1\"]\ngroup = g\n"};
    for (size_t i = 1; i < COUNT_OF(folders); i++) {
        int64_t truth_ms = first_difference_ms(folders[0], folders[i]);
        ck_assert_int_gt(truth_ms, 0);
        ck_assert_int_eq(replay(folders[0], policies[i]).differs_at_ms, truth_ms);
        ck_assert_int_eq(replay(folders[i], policies[i]).differs_at_ms, 0);
    }
}
END_TEST

START_TEST(damage_costs_only_the_rest_of_its_part)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 3);
    recorded->limit_bytes = 256 * KIB;
    churn(recorded, 12);
    uint64_t rounds = recorded->rounds;
    recorded_world_close(recorded);
    guint count = 0;
    g_autoptr(GString) all = joined_parts(files_path("recording"), &count);
    ck_assert_uint_ge(count, 3);

    struct outcome torn = replay(write_bytes("torn", all->str, all->len - 5), NULL);
    ck_assert(!torn.differs_at_ms && torn.damage == 1);
    ck_assert(torn.replay.rounds < rounds && torn.replay.rounds > rounds - 30);

    for (size_t at = 20; at < all->len; at += all->len / 50) {
        all->str[at] ^= 0x55;
        struct outcome outcome = replay(write_bytes("damaged", all->str, all->len), NULL);
        ck_assert(!outcome.differs_at_ms && outcome.replay.rounds > rounds / 2);
        ck_assert(outcome.replay.rounds == rounds || outcome.damage == 1);
        all->str[at] ^= 0x55;
    }
}
END_TEST

/* A copy of a recording of one part, with `from` replaced in its header. */
static const char *edited(const GString *part, const char *from, const char *to)
{
    size_t packed = ZSTD_findFrameCompressedSize(part->str, part->len);
    g_autoptr(GString) header = g_string_new(NULL);
    g_autoptr(GString) copy = g_string_new(NULL);

    g_string_set_size(header, ZSTD_getFrameContentSize(part->str, part->len));
    ZSTD_decompress(header->str, header->len, part->str, packed);
    ck_assert_uint_gt(g_string_replace(header, from, to, 0), 0);
    g_string_set_size(copy, ZSTD_compressBound(header->len));
    g_string_set_size(copy, ZSTD_compress(copy->str, copy->len, header->str, header->len, 1));
    g_string_append_len(copy, part->str + packed, (gssize)(part->len - packed));
    return write_bytes("edited", copy->str, copy->len);
}

static unsigned count_actions(const char *path, enum action_kind kind)
{
    g_autoptr(Reader) reader = reader_open(path, NULL);
    unsigned count = 0;
    for (const struct reader_round *round; (round = reader_next(reader, NULL));)
        for (guint i = 0; i < round->rosters[RECORD_VM]->len; i++)
            count += reader_entry(round, RECORD_VM, i)->written.vm.action.kind == kind;
    return count;
}

START_TEST(fields_and_values_are_found_by_name)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 3);
    churn(recorded, 6);
    unsigned suspends = world_actions(recorded->world, ACTION_SUSPEND);
    recorded_world_close(recorded);
    guint count = 0;
    g_autoptr(GString) part = joined_parts(files_path("recording"), &count);
    ck_assert(count == 1 && suspends > 0);

    const char *path =
        edited(part, "\"ACTION_SUSPEND\",\"ACTION_RESUME\"", "\"ACTION_RESUME\",\"X\"");
    ck_assert_uint_eq(count_actions(path, ACTION_RESUME), suspends);
    ck_assert_uint_eq(count_actions(path, ACTION_SUSPEND), 0);
    ck_assert_int_gt(replay(path, NULL).differs_at_ms, 0);

    path = edited(part, "vm.facts.resident_bytes", "vm.facts.retired");
    ck_assert_uint_eq(count_actions(path, ACTION_SUSPEND), suspends);
    ck_assert_int_gt(replay(path, NULL).differs_at_ms, 0);

    g_autoptr(GError) error = NULL;
    g_autoptr(Reader) reader = reader_open(edited(part, "\"version\":2", "\"version\":99"), NULL);
    ck_assert(!reader_next(reader, &error));
    ASSERT_ERROR(error, "format version 99");
}
END_TEST

static uint64_t count_state(const char *path, bool feeds_planner)
{
    g_autoptr(Reader) reader = reader_open(path, NULL);
    uint64_t count = 0;

    if (feeds_planner)
        reader_feed_planner(reader);
    for (const struct reader_round *round; (round = reader_next(reader, NULL));) {
        const struct record_entry *vm = reader_entry(round, RECORD_VM, 0);
        const struct record_table *table = &record_tables[RECORD_VM];
        for (const struct record_field *f = table->fields; f < table->fields + table->count; f++)
            count += f->role == RECORD_STATE &&
                     (record_get(f, &vm->written) || record_get(f, &vm->planner));
    }
    return count;
}

START_TEST(only_a_replay_by_the_same_planner_gets_its_state)
{
    /* The recording starts late, so that there is state in its first round. */
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 3);
    churn(recorded, 2);
    recorder_close(recorded->recorder, 200000);
    recorded->recorder = recorder_new(files_path("late"));
    churn(recorded, 2);
    recorded_world_close(recorded);
    guint count = 0;
    g_autoptr(GString) all = joined_parts(files_path("late"), &count);

    ck_assert_uint_gt(count_state(files_path("late"), true), 0);
    ck_assert_uint_eq(count_state(files_path("late"), false), 0);
    ck_assert_uint_eq(count_state(edited(all, PACKAGE_VERSION, "0.0.1"), true), 0);
}
END_TEST

START_TEST(another_planners_recording_is_replayed_from_its_facts)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 3);
    churn(recorded, 6);
    struct recorded_world truth = *recorded;
    recorded_world_close(recorded);
    guint count = 0;
    g_autoptr(GString) part = joined_parts(files_path("recording"), &count);
    const struct record_field *state = record_tables[RECORD_VM].fields;
    while (state->role != RECORD_STATE)
        state++;

    ck_assert(truth.actions && !replay(files_path("recording"), NULL).replay.other_planner);
    /* The last loses a finding, which would differ if it were compared. */
    const char *const edits[][2] = {
        {PACKAGE_VERSION, "0.0.1"}, {state->name, "retired"}, {"vm.entitled_bytes", "retired"}};
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        struct outcome outcome = replay(edited(part, edits[i][0], edits[i][1]), NULL);
        ck_assert(outcome.replay.other_planner && !outcome.differs_at_ms);
        ck_assert_uint_eq(outcome.replay.actions, truth.actions);
    }
}
END_TEST

START_TEST(another_policy_matches_what_the_daemon_would)
{
    static const char *const tags[] = {"title=web", "project=acme", "flavor=small", NULL};
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 3);
    recorded->limit_bytes = 400 * KIB;
    recorded->uuids[1] = "6f1c2a34-0000-4000-8000-000000000001";
    churn(recorded, 1);
    recorded->tags[1] = tags;
    churn(recorded, 5);
    recorded_world_close(recorded);

    static const char *const selectors[] = {
        "\"vm1\"",          "uuid=\"6f1c2a34-0000-4000-8000-000000000001\"",
        "title=\"web\"",    "project=\"acme\"",
        "flavor=\"small\"", "project=\"other\""};
    int64_t at_ms[COUNT_OF(selectors)];
    for (size_t i = 0; i < COUNT_OF(selectors); i++) {
        g_autofree char *settings = g_strdup_printf("[vm %s]\nmanage = no\n", selectors[i]);
        at_ms[i] = replay(files_path("recording"), settings).differs_at_ms;
    }
    ck_assert(at_ms[0] > 0 && at_ms[1] == at_ms[0]);
    ck_assert(at_ms[2] > 60000 && at_ms[3] == at_ms[2] && at_ms[4] == at_ms[2]);
    ck_assert_int_eq(at_ms[5], 0);
}
END_TEST

static uint64_t count_rounds(const char *path, unsigned *gaps)
{
    g_autoptr(Reader) reader = reader_open(path, NULL);
    uint64_t count = 0;
    *gaps = 0;
    for (const struct reader_round *round; (round = reader_next(reader, NULL)); count++)
        *gaps += count && !round->follows;
    return count;
}

START_TEST(what_is_there_twice_counts_once)
{
    struct recorded_world *recorded = recorded_world_new(files_path("recording"), 1, 3);
    recorded->limit_bytes = 256 * KIB;
    churn(recorded, 8);
    struct recorded_world truth = *recorded;
    recorded_world_close(recorded);
    guint count = 0;
    g_autoptr(GString) all = joined_parts(files_path("recording"), &count);
    ck_assert_uint_ge(count, 3);

    /* A copy that was taken after any batch, and then the whole. */
    for (size_t length = 0, frames = 0; length < all->len; frames++) {
        length += ZSTD_findFrameCompressedSize(all->str + length, all->len - length);
        if (frames % 7 && length < all->len)
            continue;
        g_autoptr(GString) both = g_string_new_len(all->str, (gssize)length);
        g_string_append_len(both, all->str, (gssize)all->len);
        const char *path = write_bytes("both", both->str, both->len);
        unsigned gaps = 0;
        ck_assert_uint_eq(count_rounds(path, &gaps), truth.rounds);
        ck_assert_uint_eq(gaps, 0);
        struct outcome outcome = replay(path, NULL);
        ck_assert(!outcome.differs_at_ms && outcome.replay.rounds == truth.rounds);
        ck_assert_uint_eq(outcome.replay.actions, truth.actions);
    }
}
END_TEST

UNIT_TESTS(record, only_a_replay_by_the_same_planner_gets_its_state,
           another_planners_recording_is_replayed_from_its_facts,
           another_policy_matches_what_the_daemon_would, what_is_there_twice_counts_once,
           the_table_has_every_fact_policy_and_action_once,
           the_table_has_all_that_the_planner_remembers, replay_agrees_whatever_touches_the_planner,
           the_oldest_parts_go_and_the_rest_replays,
           another_policy_differs_where_a_host_with_that_policy_does,
           damage_costs_only_the_rest_of_its_part, fields_and_values_are_found_by_name)
