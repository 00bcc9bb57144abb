/* The properties of the slices and scopes whose cgroups systemd owns. */
#ifndef BALLAST_KERNEL_SYSTEMD_UNIT_H
#define BALLAST_KERNEL_SYSTEMD_UNIT_H

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* `root` holds run/: "/" outside tests. */
bool systemd_unit_owns_cgroup(const char *root, const char *cgroup);

/*
 * BLOCKS. Sets `property`, which backs `file_name` in the cgroup at `directory`, until the next
 * boot. systemd then rewrites all of that cgroup's files from its own properties, so the values
 * that were written directly to the other files are restored afterwards.
 */
bool systemd_unit_set_property(const char *directory, const char *file_name, const char *property,
                               uint64_t value, GError **error);

#endif
