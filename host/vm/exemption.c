#include "host/vm/exemption.h"

static const char *check_managed(const struct config_vm *config, const struct domain_facts *facts)
{
    if (!config->policy.manage)
        return "it has manage = no";
    return facts->pinned ? "its memory is pinned" : NULL;
}

/*
 * Without autodeflate, Linux subtracts the balloon from MemTotal. A JVM or a tmpfs that starts
 * meanwhile keeps the limit that it derived from MemTotal after the balloon has been deflated.
 */
const char *exemption_check_balloon_setting(const struct config_vm *config, bool has_autodeflate,
                                            bool is_windows)
{
    if (config->balloon == PERMISSION_NO)
        return "it has balloon = no";
    if (config->balloon == PERMISSION_AUTO && !has_autodeflate && !is_windows)
        return "its balloon lacks autodeflate, and would lower its MemTotal";
    return NULL;
}

const char *exemption_check_balloon(const struct config_vm *config,
                                    const struct domain_facts *facts, bool is_windows)
{
    const char *reason = check_managed(config, facts);
    if (reason)
        return reason;
    if (!facts->has_balloon)
        return "it has no balloon device";
    return exemption_check_balloon_setting(config, facts->autodeflate, is_windows);
}

const char *exemption_find_pause_hazard(const struct config_vm *config,
                                        const struct domain_facts *facts, bool locks_disks)
{
    if (!config->suspend_leased && (facts->has_lease || (locks_disks && facts->has_lockable_disk)))
        return "its disks have leases";
    if (config->suspend == PERMISSION_AUTO && facts->pause_hazard)
        return facts->pause_hazard;
    return facts->copies_disk ? "one of its disks is being copied or merged" : NULL;
}

const char *exemption_check_pause(const struct config_vm *config, const struct domain_facts *facts,
                                  struct exemption_host host)
{
    const char *reason = check_managed(config, facts);
    if (reason)
        return reason;
    if (config->suspend == PERMISSION_NO)
        return "it has suspend = no";
    if (!config->policy.swap)
        return "it has swap = no";
    reason = exemption_find_pause_hazard(config, facts, host.locks_disks);
    if (reason)
        return reason;
    return host.has_swap ? NULL : "the host has no swap";
}
