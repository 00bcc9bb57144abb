/* Which frame table is gone by: the agent's, or the host's. */
#include "host/vm/vm.h"

/* The agent's ages are not trusted once it has sent no round for this many windows. */
#define ROUND_STALE_WINDOWS 10

/* The host's first verdict on a VM that stalls takes about so many rounds. */
#define AWAITED_ROUNDS 6

bool sight_is_clear(const struct vm *vm)
{
    const struct sight *sight = &vm->sight;
    return sight->table && sight->rounds > 1 && vm->ran_ms >= sight->doubted_until_ms &&
           vm->ran_ms <= sight->round_at_ms + vm->host->sampling.valid_ms;
}

bool sight_is_awaited(const struct vm *vm)
{
    return vm->sight.ram.frame_count && vm->sight.rounds < AWAITED_ROUNDS && !agent_speaks(vm) &&
           !vm->host->sampling.trouble &&
           config_settings(vm->host->config)->sample != SAMPLE_BY_AGENT;
}

struct frame_view vm_frames(const struct vm *vm)
{
    const struct config_settings *settings = config_settings(vm->host->config);
    const struct agent *agent = &vm->agent;
    const struct sight *sight = &vm->sight;
    bool agent_aged =
        agent->table && agent_speaks(vm) && agent->round.window_ms &&
        vm->ran_ms <= agent->round_at_ms + ROUND_STALE_WINDOWS * settings->host.window_ms;
    bool agent_sees = agent_aged && frames_stats(agent->table).sight == FRAMES_SIGHTED &&
                      !g_str_equal(agent->sampler, "none") && settings->sample != SAMPLE_BY_HOST;

    if (sight->table && !agent_sees && (sight_is_clear(vm) || !agent->table))
        return (struct frame_view){sight->table,  &sight->ram, 2 * sight->generation + 1,
                                   sight->rounds, true,        sight_is_clear(vm)};
    return (struct frame_view){agent->table,  &agent->ram, 2 * agent->generation,
                               agent->rounds, false,       agent_aged};
}
