/* The charts of a report, each with its legend. */
#ifndef BALLAST_CTL_REPORT_CHARTS_H
#define BALLAST_CTL_REPORT_CHARTS_H

#include "host/ctl/report/timeline.h"

/* The rules for the classes that they use. */
extern const char charts_style[];

void charts_host_memory(GString *out, const struct timeline *timeline);
void charts_pressure(GString *out, const struct timeline *timeline);
void charts_slowdown(GString *out, const struct timeline *timeline);
void charts_actions(GString *out, const struct timeline *timeline);
void charts_vms(GString *out, const struct timeline *timeline);

/* For each of the most affected VMs: its slowdown by cause, its cap and its refaults. */
void charts_losses(GString *out, const struct timeline *timeline);

/* A page shows no more VMs than this, however many have come and gone. */
#define CHARTS_MOST_VMS 200

static inline guint charts_vm_count(const struct timeline *timeline)
{
    return MIN(timeline->vms->len, CHARTS_MOST_VMS);
}

#endif
