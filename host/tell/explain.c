#include "host/tell/explain.h"

#include "host/config/keys.h"
#include "host/tell/status.h"
#include "host/util/log.h"
#include "host/util/quantity.h"
#include "host/util/words.h"

/* Enough to show one squeeze from its first step to its release. */
#define LAST_ACTIONS 6

/* Less than this would be printed as 0. */
#define LEAST_SLOWDOWN 0.0005

static void tell_holdings(json_t *why, const struct vm_snapshot *vm)
{
    const struct vm_facts *facts = &vm->plan->facts;
    uint64_t gained_bytes = vm->plan->memory.balloon.gained_bytes;

    text_say(why, "Its size is %s. With QEMU's own, it has %s in the host's memory and %s in swap.",
             size_text(facts->size_bytes).s, size_text(facts->resident_bytes).s,
             size_text_or_nothing(facts->swapped_bytes).s);
    if (facts->compressed_bytes)
        text_say(why, "Of its swap, %s is compressed into %s, which counts as its own memory.",
                 size_text(facts->compressed_bytes).s, size_text(facts->pool_bytes).s);
    if (facts->merged_bytes)
        text_say(why, "It shares %s with identical pages, which saves the host %s.",
                 size_text(facts->merged_bytes).s,
                 size_text_or_nothing(facts->merge_saved_bytes).s);
    if (facts->guest_bytes < facts->size_bytes)
        text_say(
            why,
            "Ballast's balloon takes %s, so the guest sees %s. It is let go when the host has the "
            "memory, unless the guest would refill it, and at once if the guest runs low.",
            size_text(facts->size_bytes - facts->guest_bytes).s, size_text(facts->guest_bytes).s);
    else if (gained_bytes)
        text_say(
            why,
            "The last balloon gained the host %s and is empty again. The guest may use all of its "
            "size; what it gave up costs the host nothing until it does.",
            size_text(gained_bytes).s);
    if (vm->plan->cache_limit_bytes)
        text_say(
            why,
            "Its page cache is capped at %s, since the host wants the memory. Its programs can "
            "still allocate. The cap ends a window after it stops reading, when there is room, or "
            "when it misses that cache and the host can afford it.",
            size_text(vm->plan->cache_limit_bytes).s);
    if (vm->effects.owner_bytes < vm->handle->facts->balloon_range_bytes)
        text_say(why, "It could have %s, but \"virsh setmem\" or <currentMemory> has set it lower.",
                 size_text(vm->handle->facts->memory_bytes).s);
}

static void tell_spare(json_t *why, const struct vm_snapshot *vm)
{
    const struct vm_facts *facts = &vm->plan->facts;

    if (facts->guest.from_agent &&
        !wire_pressure_knows(&vm->handle->agent.pressure, WIRE_SPARE_BYTES))
        text_say(why, "Its agent reports no spare memory, as when the guest has set MGLRU's "
                      "min_ttl_ms, so it is not ballooned.");
    else if (facts->guest.from_agent)
        text_say(why,
                 "Of the %s that is available in it, it could lose %s before a limit of its own is "
                 "reached.",
                 size_text(facts->guest.available_bytes).s,
                 size_text_or_nothing(guest_spare_bytes(&facts->guest)).s);
    else if (facts->guest.windows)
        text_say(
            why,
            "Its balloon statistics are those of Windows, so what it calls free counts as cache.");
    else if (!facts->autodeflate)
        text_say(why, "With neither an agent nor autodeflate, nothing tells what it can safely "
                      "lose, so its balloon is kept to free memory.");
}

static void tell_need(json_t *why, const struct vm_snapshot *vm)
{
    const struct vm_facts *facts = &vm->plan->facts;
    const struct demand *demand = &vm->plan->demand;
    struct short_text need = size_text(demand->working_set_bytes);

    if (facts->run == VM_SUSPENDED)
        text_say(why, "It needed %s when it last ran.", need.s);
    else if (facts->use.known && facts->use.kindless)
        text_say(why, "It needs %s: what the host %s in the last %s, and QEMU.", need.s,
                 vm_frames(vm->handle).aged ? "saw it use" : "reckons, from a sample, that it used",
                 duration_text(vm->host->plan->policy.window_ms).s);
    else if (!facts->guest.known)
        text_say(why,
                 "The guest reports nothing, so all that it has touched, %s, counts as needed.",
                 need.s);
    else if (!facts->use.known)
        text_say(why,
                 "It is taken to need %s. That comes from the guest's totals, since no sampler has "
                 "lately told which frames it uses.",
                 need.s);
    else
        text_say(why,
                 "It needs %s: what its agent saw it use in the last %s, its kernel, and QEMU.",
                 need.s, duration_text(vm->host->plan->policy.window_ms).s);
    if (facts->use.hidden_bytes >= MIB)
        text_say(why, "About %s of that is cold, but lies in huge pages that are in use.",
                 size_text(facts->use.hidden_bytes).s);
    if (demand->idle_free_bytes >= MIB)
        text_say(why, "About %s of what it has on the host is free inside the guest.",
                 size_text(demand->idle_free_bytes).s);
    if (facts->guest.known && !status_get_balloon_exemption(vm))
        tell_spare(why, vm);
    if (demand->spare_cache_bytes >= MIB)
        text_say(why, "It has %s of clean cache that it has shown no need for.",
                 size_text(demand->spare_cache_bytes).s);
}

static void tell_slowdown(json_t *why, const struct slowdown *slowdown)
{
    if (slowdown_share(slowdown) < LEAST_SLOWDOWN)
        text_say(why, "It has lately lost no time for want of the host's memory.");
    else
        text_say(
            why,
            "It has lately lost %s of its time: %s to faults on the host, %s to reading again what "
            "Ballast made it drop, and %s to pauses.",
            percent_text(slowdown_share(slowdown)).s,
            percent_text(slowdown->shares[SLOWDOWN_FAULTS]).s,
            percent_text(slowdown->shares[SLOWDOWN_REREADS]).s,
            percent_text(slowdown->shares[SLOWDOWN_PAUSES]).s);
}

static bool is_in_metadata(const struct vm_snapshot *vm, const char *key)
{
    return g_strcmp0(config_vm_origin(&vm->handle->config, key), CONFIG_ORIGIN_METADATA) == 0;
}

static const char *why_left_alone(const struct vm_snapshot *vm)
{
    if (vm->effects.held)
        return "an operator holds it";
    if (!vm->handle->config.policy.manage)
        return is_in_metadata(vm, "manage") ? "its metadata says manage = no"
                                            : "the config says manage = no";
    if (vm->handle->facts->pinned)
        return vm->handle->facts->pinned;
    if (vm->plan->facts.run == VM_PAUSED)
        return "somebody else has paused it";
    return vm->plan->facts.run == VM_BUSY ? "it is in a libvirt job, or cannot be reached" : NULL;
}

static void tell_host(json_t *why, const struct vm_snapshot *vm)
{
    static const char *const meanings[HOST_STATES] = {
        [HOST_CALM] = "Every guest could grow to its size, so the host asks for nothing back.",
        [HOST_OVERCOMMITTED] = "They could outgrow that, so idle memory is taken ahead of need.",
        [HOST_SHORT] = "Idle memory is taken first, and then what lies beyond an entitlement.",
        [HOST_OVERLOADED] = "Their working sets do not fit, so VMs take turns.",
    };
    const struct balance *balance = &vm->host->plan->balance;

    text_say(why, "The host is %s: the guests use %s of the %s that %s. %s",
             words_host_state(balance->state), size_text(balance->resident_bytes).s,
             size_text(balance->capacity_bytes).s,
             balance->budget_binds ? "the budget allows" : "the host and its reserve leave",
             meanings[balance->state]);
}

static void tell_standing(json_t *why, const struct vm_snapshot *vm)
{
    const struct plan *plan = vm->host->plan;
    const struct balloon_memory *balloon = &vm->plan->memory.balloon;
    const struct vm_policy *policy = &vm->handle->config.policy;
    uint64_t size_bytes = vm->plan->facts.size_bytes;

    text_say(why, "It is entitled to %s, by its min of %s, its working set and its %u shares%s.",
             size_text(vm->plan->entitled_bytes).s,
             size_text(MIN(amount_bytes(policy->min, size_bytes), size_bytes)).s, policy->shares,
             vm->handle->config.group ? " of its group's part" : "");
    if (vm->effects.protection.no_swap)
        text_say(why, "The kernel is told not to swap it.");
    else if (vm->effects.protection.firm_bytes)
        text_say(why, "The kernel is told to leave it %s.",
                 size_text(vm->effects.protection.firm_bytes).s);
    if (vm->effects.paused)
        text_say(why, "Ballast paused it %s ago. Turns last %s, and it waits %s at most.",
                 duration_text(now_ms() - vm->effects.paused_at_ms).s,
                 duration_text(plan->turns.turn_ms).s, duration_text(policy->max_pause_ms).s);
    else if (vm->plan->memory.turn.takes_turns)
        text_say(why, "It needs more than that, so it takes turns of %s. This turn is its own.",
                 duration_text(plan->turns.turn_ms).s);
    if (balloon->setback && balloon->rest_until_ms > plan->now_ms)
        text_say(why, "Its balloon rests for another %s, since the last try ended badly: %s.",
                 duration_text(balloon->rest_until_ms - plan->now_ms).s,
                 words_reason(balloon->setback));
    if (!vm->plan->cache_limit_bytes && vm->plan->memory.cap.rest_until_ms > plan->now_ms)
        text_say(
            why,
            "The last cap on its page cache left it short, so for another %s it gets none unless "
            "it streams.",
            duration_text(vm->plan->memory.cap.rest_until_ms - plan->now_ms).s);
}

static void explain_exemptions(json_t *why, const struct vm_snapshot *vm)
{
    const char *balloon_reason = status_get_balloon_exemption(vm);
    const char *pause_reason = status_get_pause_exemption(vm);

    if (balloon_reason)
        text_say(why, "It is not ballooned, since %s.", balloon_reason);
    if (pause_reason)
        text_say(why, "It is not paused, since %s.", pause_reason);
}

static json_t *why_json(const struct vm_snapshot *vm)
{
    json_t *why = json_array();
    tell_holdings(why, vm);
    tell_need(why, vm);
    tell_slowdown(why, &vm->plan->slowdown);
    tell_host(why, vm);
    if (why_left_alone(vm)) {
        text_say(why, "Ballast counts its memory and leaves it alone, since %s.",
                 why_left_alone(vm));
    } else {
        tell_standing(why, vm);
        explain_exemptions(why, vm);
    }
    if (vm->host->shared->dry_run)
        text_say(why, "This is a dry run: Ballast has changed nothing.");
    return why;
}

/* Where a change would take effect, since a VM's metadata overrides the config. */
static const char *place_of(const struct vm_snapshot *vm, const char *key)
{
    return is_in_metadata(vm, key) ? "with \"ballastctl set\"" : "in its [vm] section";
}

static void suggest_policy(json_t *changes, const struct vm_snapshot *vm)
{
    const struct balance *balance = &vm->host->plan->balance;
    const char *group = vm->handle->config.group;

    text_say(changes, "A higher min %s protects more; min = 100%% protects all.",
             place_of(vm, "min"));
    if (group && config_origin(vm->host->shared->config, "group", group, "max"))
        text_say(changes, "A higher max in [group \"%s\"] lets the group keep more.", group);
    if (vm->plan->cache_limit_bytes)
        text_say(changes,
                 "cap_cache = no lifts the cap; a balloon may then stay inflated in its place.");
    if (balance->state == HOST_CALM) {
        text_say(changes,
                 "Another VM, or less free memory on the host, could make it give some up.");
        return;
    }
    text_say(changes, "More shares%s make others give before it does.",
             group ? ", for it or for its group," : "");
    text_say(changes, "%s leaves more for all guests.",
             balance->budget_binds ? "A higher budget in [host]"
                                   : "A lower reserve in [host], or moving a VM away,");
    if (vm->plan->facts.swapped_bytes && vm->handle->config.policy.swap)
        text_say(changes, "swap = no stops Ballast from paging it out.");
    if (vm->plan->memory.turn.takes_turns)
        text_say(changes,
                 "suspend = no keeps it running, and a lower max_pause shortens its waits.");
}

static json_t *changes_json(const struct vm_snapshot *vm)
{
    json_t *changes = json_array();
    g_autofree char *name = g_shell_quote(vm->handle->name);
    const struct state_vm *entry = state_find(vm->host->state, vm->handle->uuid);
    g_autofree char *end =
        entry && entry->held_until_s ? state_time_text(entry->held_until_s) : NULL;

    if (vm->effects.held)
        text_say(changes, "ballastctl release %s ends the hold.", name);
    if (end)
        text_say(changes, "The hold ends by itself at %s.", end);
    if (!vm->handle->config.policy.manage)
        text_say(changes, "manage = yes %s lets Ballast manage it.", place_of(vm, "manage"));
    if (vm->effects.held || !vm->handle->config.policy.manage || vm->handle->facts->pinned)
        return changes;

    suggest_policy(changes, vm);
    if (!agent_speaks(vm->handle))
        text_say(changes, "An agent would %s; \"ballastctl doctor\" says how to add one.",
                 vm->plan->facts.use.known ? "let more of its cache be taken" : "measure its need");
    text_say(changes, "ballastctl hold %s gives it everything back now, and keeps Ballast off it.",
             name);
    return changes;
}

static void add_setting(json_t *settings, const struct config_key *key, const void *record,
                        const char *origin)
{
    const char *section = config_section_names[key->section];
    g_autofree char *value = config_key_to_text(key, config_key_get(key, record));
    json_array_append_new(settings,
                          json_pack("{s:s, s:s, s:o, s:o}", "section", section, "key", key->name,
                                    "value", text_json(value), "origin", text_json(origin)));
}

static json_t *settings_json(const struct vm_snapshot *vm)
{
    static const char *const shared[] = {"reserve", "budget", "scope",    "soft_floors",
                                         "enforce", "sample", "compress", "idle_tax",
                                         "window",  NULL};
    const struct config *config = vm->host->shared->config;
    const struct config_vm *own = &vm->handle->config;
    const char *group_name = own->group;
    json_t *settings = json_array();

    for (const struct config_key *key = config_keys; key < config_keys + config_key_count; key++) {
        if (key->section == CONFIG_VM) {
            add_setting(settings, key, own, config_vm_origin(own, key->name));
        } else if (key->section == CONFIG_GROUP && group_name) {
            struct group_policy group = config_group(config, group_name);
            add_setting(settings, key, &group,
                        config_origin(config, "group", group_name, key->name));
        } else if (g_strv_contains(shared, key->name)) {
            add_setting(settings, key, config_settings(config),
                        config_origin(config, config_section_names[key->section], NULL, key->name));
        }
    }
    return settings;
}

static json_t *actions_json(const struct vm_snapshot *vm)
{
    g_autoptr(json_t) entries = log_entries();
    g_autoptr(json_t) name = text_json(vm->handle->name);
    json_t *actions = json_array();

    for (size_t i = json_array_size(entries); i > 0 && json_array_size(actions) < LAST_ACTIONS;
         i--) {
        json_t *entry = json_array_get(entries, i - 1);
        if (json_equal(json_object_get(entry, "vm"), name) &&
            json_is_string(json_object_get(entry, "action")))
            json_array_insert(actions, 0, entry);
    }
    return actions;
}

json_t *explain_json(const struct vm_snapshot *vm)
{
    return json_pack("{s:o, s:o, s:o, s:o, s:o}", "vm", status_vm_json(vm), "why", why_json(vm),
                     "actions", actions_json(vm), "settings", settings_json(vm), "changes",
                     changes_json(vm));
}
