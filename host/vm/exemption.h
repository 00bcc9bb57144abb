/*
 * Why a VM is exempt from the balloon or from pauses. These are pure functions, shared by the
 * daemon, `doctor` and replay. Each returns a static string, or NULL if the VM is not exempt.
 */
#ifndef BALLAST_VM_EXEMPTION_H
#define BALLAST_VM_EXEMPTION_H

#include "host/config/config.h"
#include "host/libvirt/domain_facts.h"

struct exemption_host {
    bool has_swap;
    bool locks_disks; /* libvirt has a lock manager */
};

/* From `balloon` alone. `is_windows` is what the guest's balloon statistics show. */
const char *exemption_check_balloon_setting(const struct config_vm *config, bool has_autodeflate,
                                            bool is_windows);

/* From all of the VM's settings and its XML. */
const char *exemption_check_balloon(const struct config_vm *config,
                                    const struct domain_facts *facts, bool is_windows);

/* Returns what a pause would break, as far as the XML shows and the settings do not accept it. */
const char *exemption_find_pause_hazard(const struct config_vm *config,
                                        const struct domain_facts *facts, bool locks_disks);

/* From all of the VM's settings, its XML and the host. */
const char *exemption_check_pause(const struct config_vm *config, const struct domain_facts *facts,
                                  struct exemption_host host);

#endif
