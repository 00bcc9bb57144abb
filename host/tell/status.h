/* The daemon's view as JSON, as ballastctl(1) describes it. Fields are only ever added. */
#ifndef BALLAST_TELL_STATUS_H
#define BALLAST_TELL_STATUS_H

#include "host/tell/snapshot.h"

/* The public names of the means by which memory is saved. */
extern const char *const status_means_names[MEANS];

json_t *status_json(const struct snapshot *snapshot);
json_t *status_vm_json(const struct vm_snapshot *vm);

/* The VM's frame table as at most `cell_count` stretches, and the hand. It must have a table. */
json_t *status_frames_json(struct frame_view view, size_t cell_count);

json_t *status_fit_json(const struct plan *plan, uint64_t size_bytes, uint32_t home);

/* Why Ballast does not balloon the VM, or does not pause it; NULL if it may. */
const char *status_get_balloon_exemption(const struct vm_snapshot *vm);
const char *status_get_pause_exemption(const struct vm_snapshot *vm);

#endif
