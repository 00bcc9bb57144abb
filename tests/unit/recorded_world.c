#include "tests/unit/recorded_world.h"

#define GUEST_MIB 512

static int record_round(struct world *world)
{
    struct recorded_world *recorded = world->planner_data;
    struct plan *plan = &world->plan;
    g_autofree struct recorder_vm *vms = g_new(struct recorder_vm, plan->vm_count);

    for (size_t i = 0; i < plan->vm_count; i++) {
        size_t index = (size_t)((struct sim_guest *)plan->vms[i] - world->guests);
        vms[i] = (struct recorder_vm){recorded->names[index], recorded->group, recorded->spares,
                                      recorded->uuids[index], recorded->tags[index]};
        plan->vms[i]->policy.suspend = !recorded->spares;
    }
    struct recorder_round round = {vms, world->now_ms,
                                   RECORDED_EPOCH_MS + recorded->jump_ms + (int64_t)world->now_ms,
                                   recorded->limit_bytes};
    int error = recorder_plan_round(recorded->recorder, plan, &round);
    recorded->rounds++;
    for (size_t i = 0; i < plan->vm_count; i++)
        recorded->actions += plan->vms[i]->action.kind != ACTION_NONE;
    return error;
}

struct recorded_world *recorded_world_new(const char *folder, uint64_t seed, size_t count)
{
    struct recorded_world *recorded = g_new(struct recorded_world, 1);
    *recorded = (struct recorded_world){
        .world = world_new(seed, count, GUEST_MIB),
        .recorder = recorder_new(folder),
        .limit_bytes = GIB,
        .names = g_new0(char *, count + 1),
        .uuids = g_new0(const char *, count),
        .tags = g_new0(const char *const *, count),
        .group = "tenant",
    };
    for (size_t i = 0; i < count; i++)
        recorded->names[i] = g_strdup_printf("vm%zu", i);
    recorded->world->memory = 330 * (double)count;
    recorded->world->swap_speed = 25 * (double)count;
    recorded->world->plan.group_count = 0;
    recorded->world->planner = record_round;
    recorded->world->planner_data = recorded;
    return recorded;
}

void recorded_world_churn(struct recorded_world *recorded)
{
    struct world *world = recorded->world;
    bool rush = world->now_ms / 180000 % 2;

    for (struct sim_guest *guest = world->guests; guest < world->guests + world->count; guest++) {
        guest->load.anon = world_between(world, rush ? 330 : 50, rush ? 400 : 300);
        guest->load.hot = guest->load.anon * (rush ? 1 : world_between(world, 0, 1));
        guest->load.stream = !rush && world_between(world, 0, 1) < 0.2 ? 20 : 0;
    }
    world_run(world, 60);
}

void recorded_world_close(struct recorded_world *recorded)
{
    recorder_close(recorded->recorder, 200000);
    world_free(recorded->world);
    g_strfreev(recorded->names);
    g_free(recorded->uuids);
    g_free((void *)recorded->tags);
    g_free(recorded);
}
