/*
 * Detects file systems that were frozen through qemu-guest-agent, without tainting the domain.
 *
 * guest-fsfreeze-status is reachable only through virDomainQemuAgentCommand(), which taints. But a
 * frozen agent rejects almost every other command, so the probe requests the guest's time.
 */
#ifndef BALLAST_LIBVIRT_FREEZE_PROBE_H
#define BALLAST_LIBVIRT_FREEZE_PROBE_H

/*
 * Returns NULL if the agent replied, so nothing is frozen; otherwise a static string with the
 * reason. BLOCKS for at most 5 s. Thread-safe.
 */
const char *freeze_probe_run(const char *uri, const char *uuid);

#endif
