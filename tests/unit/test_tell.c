/* Savings, lasting conditions and their causes, from made-up rounds. */
#include "host/tell/obstacles.h"
#include "host/tell/watch.h"
#include "tests/unit/unit.h"

#define VMS 3

static struct savings savings;
static struct savings_reading reading;

static void set_footprint(uint64_t resident_mib, uint64_t swapped_mib)
{
    reading.resident_bytes = resident_mib * MIB;
    reading.swapped_bytes = swapped_mib * MIB;
    savings_update(&savings, &reading);
}

#define assert_saved(cap, balloon, page_out)                                                       \
    do {                                                                                           \
        ck_assert_uint_eq(savings.bytes[MEANS_CAP] / MIB, cap);                                    \
        ck_assert_uint_eq(savings.bytes[MEANS_BALLOON] / MIB, balloon);                            \
        ck_assert_uint_eq(savings.bytes[MEANS_PAGE_OUT] / MIB, page_out);                          \
    } while (0)

START_TEST(a_balloon_saves_its_gain_until_the_guest_grows)
{
    set_footprint(4000, 0);
    reading.ballooned = reading.capped = true;
    reading.cache_taken_bytes = 1000 * MIB;
    set_footprint(3000, 0);
    assert_saved(0, 0, 0);
    reading.balloon_gained_bytes = 1000 * MIB;
    reading.ballooned = reading.capped = false;
    set_footprint(3000, 0);
    assert_saved(0, 1000, 0);

    /* Neither QEMU's breathing nor what the guest frees by itself changes it. */
    for (int i = 0; i < 1000; i++)
        set_footprint(i % 2 ? 3000 : 2990, 0);
    set_footprint(2000, 0);
    assert_saved(0, 1000, 0);
    set_footprint(2431, 0);
    assert_saved(0, 600, 0);
    reading.epoch++;
    set_footprint(2431, 0);
    assert_saved(0, 0, 0);
}
END_TEST

START_TEST(a_cap_saves_what_is_handed_back_of_the_cache)
{
    set_footprint(4000, 0);
    set_footprint(3900, 0);
    reading.capped = true;
    reading.cache_taken_bytes = 1000 * MIB;
    set_footprint(3900, 0);
    set_footprint(3800, 100);
    assert_saved(0, 0, 0);
    set_footprint(3400, 100);
    assert_saved(400, 0, 0);
    reading.capped = false;
    set_footprint(2000, 100);
    assert_saved(1000, 0, 0);

    set_footprint(2700, 100);
    assert_saved(300, 0, 0);
    set_footprint(2000, 100);
    assert_saved(1000, 0, 0);

    /* The guest may hand a cut back before it reports it. That counts once. */
    set_footprint(1500, 100);
    reading.cache_taken_bytes = 1300 * MIB;
    set_footprint(1500, 100);
    assert_saved(1300, 0, 0);
    reading.cache_taken_bytes = 1400 * MIB;
    set_footprint(1500, 100);
    assert_saved(1300, 0, 0);
}
END_TEST

START_TEST(the_kernels_swapping_is_not_ballasts_saving)
{
    set_footprint(4000, 0);
    reading.balloon_gained_bytes = 500 * MIB;
    set_footprint(3500, 400);
    assert_saved(0, 100, 0);
    reading.page_out_gained_bytes = 300 * MIB;
    set_footprint(3200, 700);
    assert_saved(0, 100, 300);
    set_footprint(3400, 500);
    assert_saved(0, 100, 100);
}
END_TEST

static uint64_t now = 1;

static void pass(struct spell *spell, bool holds, unsigned seconds)
{
    for (unsigned i = 0; i < seconds; i++)
        spell_update(spell, holds, now += 1000);
}

START_TEST(a_spell_outlasts_dips_and_ignores_spikes)
{
    struct spell spell = {0};
    for (int i = 0; i < 100; i++) {
        pass(&spell, true, 10);
        pass(&spell, false, 10);
        ck_assert(!spell.lasts);
    }
    spell_update(&spell, true, now += 60000);
    ck_assert(!spell.lasts);
    for (int i = 0; i < 5; i++) {
        pass(&spell, true, 15);
        pass(&spell, false, 4);
    }
    ck_assert(spell.lasts);
    ck_assert_uint_eq(spell_length_ms(&spell), 91000);
    pass(&spell, false, 1);
    ck_assert(!spell.lasts);
}
END_TEST

START_TEST(a_dry_run_tells_an_action_once)
{
    struct repeats told = {0};
    unsigned lines = 0;
    for (unsigned i = 0; i < 10000; i++) {
        struct action action = {.reason = i % 3 ? REASON_AHEAD : REASON_BUDGET,
                                .size_bytes = (i % 2 ? 100 + i % 50 : 10) * MIB};
        lines += repeats_is_news(&told, &action, now += 1000);
    }
    ck_assert_uint_eq(lines, 2);
    struct action larger = {.reason = REASON_AHEAD, .size_bytes = 1000 * MIB};
    ck_assert(repeats_is_news(&told, &larger, now));
    ck_assert(repeats_is_news(&told, &larger, now + 2 * (uint64_t)REPEATS_FORGOTTEN_MS));
}
END_TEST

/* Three VMs of 1000 MiB each in one group, on a host with room and swap. */
static struct {
    struct vm_host shared;
    struct plan plan;
    struct hostmem_reading memory;
    struct history history;
    struct domain_facts facts;
    struct vm handles[VMS];
    struct plan_vm plans[VMS];
    struct history histories[VMS];
    struct snapshot *snapshot;
} world;

static void build_world(const char *config)
{
    static char *const names[VMS] = {"a", "b", "c"};

    world.shared.config = config_parse("test", config, strlen(config), NULL);
    world.memory = (struct hostmem_reading){.total_bytes = 8000 * MIB, .swap_total_bytes = MIB};
    world.plan.facts.available_bytes = 4000 * MIB;
    world.facts.has_agent_channel = true;
    world.snapshot = g_malloc(sizeof(struct snapshot) + VMS * sizeof(struct vm_snapshot));
    *world.snapshot = (struct snapshot){.shared = &world.shared,
                                        .plan = &world.plan,
                                        .memory = &world.memory,
                                        .history = &world.history,
                                        .vm_count = VMS};
    for (size_t i = 0; i < VMS; i++) {
        world.handles[i] = (struct vm){
            .name = names[i], .attached = true, .config.group = "g", .facts = &world.facts};
        world.plans[i] = (struct plan_vm){
            .policy = {.manage = true,
                       .balloon = true,
                       .swap = true,
                       .min.bytes = 100 * MIB,
                       .slowdown = 0.02},
            .facts = {.size_bytes = 1000 * MIB,
                      .guest_bytes = 1000 * MIB,
                      .resident_bytes = 1000 * MIB,
                      .can_page = true,
                      .can_balloon = true,
                      .guest.from_agent = true},
            .demand.floor_bytes = 100 * MIB,
        };
        world.snapshot->vms[i] = (struct vm_snapshot){.host = world.snapshot,
                                                      .handle = &world.handles[i],
                                                      .plan = &world.plans[i],
                                                      .history = &world.histories[i]};
    }
}

static void run_world(unsigned seconds)
{
    for (unsigned second = 0; second < seconds; second++) {
        g_autoptr(GPtrArray) groups = pools_of_groups(world.snapshot);
        world.plan.now_ms += 1000;
        watch_host(world.snapshot, groups, &world.history.host);
        for (size_t i = 0; i < VMS; i++)
            watch_vm(&world.snapshot->vms[i], &world.histories[i].vm);
    }
}

static void assert_causes(uint64_t limit_mib, const char *expected)
{
    g_autoptr(Pool) pool = pool_of_host(world.snapshot);
    g_autoptr(GString) text = g_string_new(NULL);
    struct obstacles found =
        obstacles_find(pool, &(struct overrun){.used_bytes = pool->resident_bytes,
                                               .limit_bytes = limit_mib * MIB});

    for (const struct obstacle *it = found.list; it < found.list + found.count; it++)
        g_string_append_printf(text, "%s %u %s;", it->name, (unsigned)(it->bytes / MIB), it->vm);
    ck_assert_str_eq(text->str, expected);
}

START_TEST(only_causes_that_explain_the_excess_are_named)
{
    build_world("");
    assert_causes(2500, "in-use 2700 a;");
    world.plans[1].facts.held = true;
    assert_causes(2500, "held 1000 b;");
    world.plans[2].policy.swap = false;
    assert_causes(1500, "held 1000 b;swap-barred 900 c;");
    assert_causes(1000, "held 1000 b;swap-barred 900 c;in-use 900 a;");

    world.plans[1].facts.held = false;
    world.plans[2].policy.swap = true;
    world.plans[2].demand.floor_bytes = 950 * MIB;
    assert_causes(2500, "floors 1000 c;");
    assert_causes(1000, "floors 1200 c;in-use 1800 a;");
    world.plan.conditions = 1 << HOST_SWAP_FULL;
    assert_causes(2500, "swap-full 1800 a;");

    world.memory.swap_total_bytes = 0;
    world.plans[0].facts.guest = (struct guest_facts){.cache_bytes = 800 * MIB};
    world.plans[1].policy.balloon = false;
    world.plans[1].demand.spare_cache_bytes = 700 * MIB;
    world.plans[2].demand.floor_bytes = 100 * MIB;
    assert_causes(500, "no-swap 1200 c;no-agent 800 a;no-balloon 700 b;");
    world.shared.dry_run = true;
    world.plans[0].policy.manage = false;
    assert_causes(500, "dry-run 1800 b;unmanaged 1000 a;");
}
END_TEST

START_TEST(each_limit_is_watched_by_itself)
{
    build_world("[host]\nbudget = 2500M\n[group \"g\"]\nmax = 2000M\n");
    run_world(30);
    ck_assert_uint_eq(watch_host_conditions(world.snapshot), 0);
    run_world(1);
    ck_assert_uint_eq(watch_host_conditions(world.snapshot), 1 << HOST_OVER_BUDGET);

    world.plans[0].facts.resident_bytes = 510 * MIB;
    world.plan.balance.reserve_bytes = 4500 * MIB;
    run_world(31);
    ck_assert_uint_eq(watch_host_conditions(world.snapshot), 1 << HOST_IN_RESERVE);
    ck_assert(watch_group_history(&world.history.host, "g")->group.spell.lasts);

    for (size_t i = 0; i < VMS; i++)
        world.handles[i].config.group = NULL;
    run_world(1);
    ck_assert_ptr_null(watch_group_history(&world.history.host, "g"));
}
END_TEST

START_TEST(kills_count_from_the_first_report_and_across_reboots)
{
    build_world("");
    const struct vm_snapshot *vm = &world.snapshot->vms[0];
    world.plans[0].facts.guest.oom_kills = 5;
    run_world(2);
    ck_assert_uint_eq(watch_vm_conditions(vm), 0);
    world.plans[0].facts.guest.oom_kills = 7;
    run_world(2);
    ck_assert_uint_eq(watch_vm_conditions(vm), 1 << VM_OOM_KILL);
    ck_assert_uint_eq(vm->history->vm.killed_under_bytes, 0);

    /* The balloon has been let go by the time that the kill is heard of. */
    world.snapshot->vms[0].effects.ballooned = true;
    world.plans[0].facts.guest_bytes = 600 * MIB;
    run_world(1);
    world.snapshot->vms[0].effects.ballooned = false;
    world.handles[0].reboots++;
    world.plans[0].facts.guest.oom_kills = 1;
    run_world(301);
    ck_assert_uint_eq(vm->history->vm.kills, 3);
    ck_assert_uint_eq(vm->history->vm.killed_under_bytes, 400 * MIB);
    ck_assert_uint_eq(watch_vm_conditions(vm), 0);
}
END_TEST

START_TEST(only_an_agent_that_spoke_and_could_speak_is_lost)
{
    build_world("");
    world.plans[0].facts.guest.from_agent = false;
    run_world(1);
    world.plans[1].facts.guest.from_agent = world.plans[2].facts.guest.from_agent = false;
    world.plans[1].facts.run = VM_PAUSED;
    world.plans[1].slowdown.shares[SLOWDOWN_FAULTS] = 0.019;
    world.plans[0].slowdown.shares[SLOWDOWN_FAULTS] = 0.021;
    run_world(31);
    ck_assert_uint_eq(watch_vm_conditions(&world.snapshot->vms[0]), 1 << VM_OVER_SLOWDOWN);
    ck_assert_uint_eq(watch_vm_conditions(&world.snapshot->vms[1]), 0);
    ck_assert_uint_eq(watch_vm_conditions(&world.snapshot->vms[2]), 1 << VM_AGENT_LOST);
}
END_TEST

START_TEST(every_condition_has_a_name)
{
    ck_assert_uint_eq(g_strv_length((char **)watch_host_condition_names), WATCH_HOST_CONDITIONS);
    ck_assert_uint_eq(g_strv_length((char **)watch_vm_condition_names), WATCH_VM_CONDITIONS);
}
END_TEST

UNIT_TESTS(tell, a_balloon_saves_its_gain_until_the_guest_grows,
           a_cap_saves_what_is_handed_back_of_the_cache,
           the_kernels_swapping_is_not_ballasts_saving, a_spell_outlasts_dips_and_ignores_spikes,
           a_dry_run_tells_an_action_once, only_causes_that_explain_the_excess_are_named,
           each_limit_is_watched_by_itself, kills_count_from_the_first_report_and_across_reboots,
           only_an_agent_that_spoke_and_could_speak_is_lost, every_condition_has_a_name)
