/* A first look through a recording: the times that it covers, and the VMs that were there. */
#ifndef BALLAST_CTL_REPORT_SURVEY_H
#define BALLAST_CTL_REPORT_SURVEY_H

#include "host/recording/reader.h"

/* A VM, for as long as it had one name, UUID, title and nova name. */
struct survey_vm {
    struct identity identity;
    int64_t from_ms;
    int64_t to_ms;
};

typedef struct survey {
    int64_t earliest_ms; /* of any round */
    int64_t latest_ms;
    int64_t end_ms;      /* of the last round, which is not the latest if the clock has jumped */
    int64_t log_from_ms; /* the log begins a little before the rounds, and goes on after them */
    int64_t log_end_ms;
    GPtrArray *vms; /* struct survey_vm */
} Survey;

/* Lists the VMs only if asked to. */
struct survey *survey_new(struct reader *reader, bool with_vms, GError **error);
void survey_free(struct survey *survey);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Survey, survey_free)

/* As identity_find(). Of VMs that share a title, one that ran within these times goes first. */
const struct survey_vm *survey_find(const struct survey *survey, const char *wanted,
                                    int64_t from_ms, int64_t to_ms, GError **error);

#endif
