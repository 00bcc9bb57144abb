/* The checks of `ballastctl doctor`. They only read, and never open a guest's channel. */
#ifndef BALLAST_CTL_DOCTOR_DOCTOR_H
#define BALLAST_CTL_DOCTOR_DOCTOR_H

#include "host/ctl/ctl.h"
#include "host/vm/exemption.h"

enum doctor_level {
    DOCTOR_OK,
    DOCTOR_NOTE, /* worth knowing; Ballast works */
    DOCTOR_WARN, /* a part of Ballast cannot work */
    DOCTOR_FAIL, /* none of it can */
    DOCTOR_LEVELS,
};

struct doctor {
    const char *uri;
    const json_t *status;  /* the daemon's; NULL if none answers */
    const char *wanted;    /* the one VM to check, by any of its names; NULL for all */
    const char *vm;        /* whom the next findings are about; NULL for the host */
    const char *label;     /* the same with its other names */
    struct config *config; /* stands in for a daemon; NULL if one answers, or it cannot be read */
    struct exemption_host host;
    bool host_samples;
    json_t *findings;
};

void doctor_find(struct doctor *doctor, const char *check, enum doctor_level level,
                 const char *format, ...) G_GNUC_PRINTF(4, 5);

/* Adds a line to the last finding's fix, which is a shell script: prose goes after a "#". */
void doctor_fix(struct doctor *doctor, const char *format, ...) G_GNUC_PRINTF(2, 3);

void doctor_check_host(struct doctor *doctor);

/* libvirt and each running VM. Blocks for as long as libvirtd does. Fails if `wanted` is not one
 * VM. */
bool doctor_check_vms(struct doctor *doctor, GError **error);

#endif
