#include "host/act/enforce.h"

#include "host/act/actuator.h"
#include "host/kernel/oom_helper.h"
#include "host/undo/ledger.h"

#include <inttypes.h>
#include <string.h>

/* The kernel's files are read again this often, for what somebody else has changed. */
#define CHECK_MS 10000

#define RETRY_MS 1000

/* The host's available memory wavers, most of all when it thrashes. Promises must not. */
#define ROOM_SLACK_DIVISOR 32
#define ROOMIER_MS         10000

/* The room of one pool for promises. It rises only after being clearly higher for ROOMIER_MS. */
struct stable_room {
    uint64_t room_bytes;
    uint64_t roomier_since_ms;
};

struct enforcer {
    struct lane lane;
    struct ledger *ledger; /* the lane's; NULL in a dry run, or if its file cannot be used */
    GArray *wishes;        /* the last that were applied */
    uint64_t applied_at_ms;
    GHashTable *rooms; /* a struct stable_room for the name of each pool of the last round */
    bool owes;
    char *trouble;
    struct tiers_state tiers;
};

struct apply_job {
    struct job job;
    struct enforcer *enforcer;
    GArray *wishes;
    bool owes;
};

static void apply_work(struct job *base)
{
    struct apply_job *job = (struct apply_job *)base;
    ledger_apply(job->enforcer->ledger, job->wishes, &base->error);
    job->owes = ledger_owes(job->enforcer->ledger);
}

static void apply_done(struct job *base)
{
    struct apply_job *job = (struct apply_job *)base;
    struct enforcer *enforcer = job->enforcer;

    g_clear_pointer(&enforcer->wishes, g_array_unref);
    enforcer->wishes = job->wishes;
    enforcer->applied_at_ms = now_ms();
    enforcer->owes = job->owes;
    g_free(enforcer->trouble);
    enforcer->trouble = base->error ? g_strdup(base->error->message) : NULL;
}

static void apply(struct enforcer *enforcer, GArray *wishes)
{
    struct apply_job job = {
        .job = {.work = apply_work, .done = apply_done}, .enforcer = enforcer, .wishes = wishes};
    lane_push(&enforcer->lane, g_memdup2(&job, sizeof(job)));
}

struct enforcer *enforce_new(const char *state_dir)
{
    struct enforcer *enforcer = g_new0(struct enforcer, 1);
    g_autoptr(GError) error = NULL;

    if (state_dir) {
        enforcer->ledger = ledger_open("/", state_dir, &error);
        enforcer->owes = !enforcer->ledger || ledger_owes(enforcer->ledger);
        enforcer->trouble = error ? g_strdup(error->message) : NULL;
    }
    return enforcer;
}

bool enforce_owes(const struct enforcer *enforcer)
{
    return enforcer->owes;
}

const char *enforce_trouble(const struct enforcer *enforcer)
{
    return enforcer->trouble;
}

const struct tiers_state *enforce_tiers(const struct enforcer *enforcer)
{
    return &enforcer->tiers;
}

static void follow_room(struct stable_room *stable, uint64_t room_bytes)
{
    uint64_t slack_bytes = room_bytes / ROOM_SLACK_DIVISOR;

    if (room_bytes <= stable->room_bytes + 2 * slack_bytes)
        stable->roomier_since_ms = now_ms();
    if (room_bytes < stable->room_bytes || now_ms() - stable->roomier_since_ms > ROOMIER_MS)
        stable->room_bytes = room_bytes - slack_bytes;
}

static void compute_protections(struct enforcer *enforcer, const struct plan *plan,
                                const struct memory_pools *pools, struct protection *protections)
{
    g_autoptr(GHashTable) old_rooms = enforcer->rooms;
    g_autofree struct protect_pool *list =
        g_memdup2(pools->list->data, pools->list->len * sizeof(*list));

    enforcer->rooms = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, g_free);
    for (guint i = 0; i < pools->list->len; i++) {
        const char *name = pools->names->pdata[i];
        const struct stable_room *old = old_rooms ? g_hash_table_lookup(old_rooms, name) : NULL;
        struct stable_room room = old ? *old : (struct stable_room){0};

        follow_room(&room, protect_get_room_bytes(plan, &list[i]));
        list[i].room_bytes = room.room_bytes;
        g_hash_table_insert(enforcer->rooms, g_strdup(name), g_memdup2(&room, sizeof(room)));
    }
    protect_vms(plan, list, pools->list->len, protections);
}

/* A cgroup is protected no further than its parent, so each ancestor gets the sum of its VMs. */
static void wish_upwards(GArray *wishes, enum knob knob, const char *cgroup, uint64_t bytes)
{
    g_autofree char *place = g_strdup(cgroup);
    for (char *slash; bytes && (slash = strrchr(place, '/')); *slash = '\0')
        wishes_add(wishes, knob, place, (int64_t)bytes);
}

/* Where QEMU has no cgroup of its own, as under a session's libvirtd, there is nothing to tell. */
static void add_wishes(GArray *wishes, struct target *target)
{
    const struct vm *vm = target->vm;
    struct protection *protection = &target->protection;
    const char *cgroup = vm->process ? qemu_process_memory_cgroup(vm->process) : NULL;

    if (!cgroup) {
        *protection = (struct protection){0};
        return;
    }
    if (protection->oom_adjustment && oom_helper_runs()) {
        g_autofree char *process = g_strdup_printf("%d:%" PRIu64, qemu_process_pid(vm->process),
                                                   qemu_process_start_ticks(vm->process));
        wishes_add(wishes, KNOB_OOM, process, protection->oom_adjustment);
    }
    wish_upwards(wishes, KNOB_MIN, cgroup, protection->firm_bytes);
    wish_upwards(wishes, KNOB_LOW, cgroup, protection->soft_bytes);
    if (protection->no_swap)
        wishes_add(wishes, KNOB_SWAP_MAX, qemu_process_cgroup(vm->process), 0);
}

static GArray *find_wishes(struct enforcer *enforcer, const struct plan *plan,
                           const struct memory_pools *pools, struct target *const *targets,
                           const struct config_settings *settings)
{
    g_autofree struct protection *protections = g_new0(struct protection, plan->vm_count + 1);
    GArray *wishes = wishes_new();

    tiers_wish(&enforcer->tiers, settings, plan, wishes);
    compute_protections(enforcer, plan, pools, protections);
    for (size_t i = 0; i < plan->vm_count; i++) {
        targets[i]->protection =
            settings->enforce ? protections[i]
                              : (struct protection){.no_writeback = protections[i].no_writeback};
        add_wishes(wishes, targets[i]);
        tiers_wish_for(targets[i], wishes);
    }
    /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it does not see automatic cleanup */
    return wishes;
}

void enforce_tend(struct enforcer *enforcer, const struct plan *plan,
                  const struct memory_pools *pools, struct target *const *targets,
                  const struct config_settings *settings)
{
    tiers_tend(&enforcer->tiers, settings, plan);
    if (!enforcer->ledger || !lane_idle(&enforcer->lane))
        return;

    g_autoptr(GArray) wishes = find_wishes(enforcer, plan, pools, targets, settings);
    bool is_new = !enforcer->wishes || !wishes_equal(wishes, enforcer->wishes);
    if (is_new ||
        ((wishes->len || enforcer->owes) && now_ms() >= enforcer->applied_at_ms + CHECK_MS))
        apply(enforcer, g_steal_pointer(&wishes));
}

bool enforce_undo(struct enforcer *enforcer)
{
    bool has_failed = enforcer->wishes && !enforcer->wishes->len;

    if (!lane_idle(&enforcer->lane))
        return false;
    if (!enforcer->ledger || !enforcer->owes)
        return true;
    if (!has_failed || now_ms() >= enforcer->applied_at_ms + RETRY_MS)
        apply(enforcer, wishes_new());
    return false;
}
