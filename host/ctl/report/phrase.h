/* A recording's times and actions in words. Each returns a new string. */
#ifndef BALLAST_CTL_REPORT_PHRASE_H
#define BALLAST_CTL_REPORT_PHRASE_H

#include "src/plan/action.h"

#define PHRASE_DATE_AND_TIME "%Y-%m-%d %H:%M:%S"

/* Local time, in the format of g_date_time_format(). */
char *phrase_time(int64_t wall_ms, const char *format);

/* "balloon 32M: keeping headroom", or "nothing". */
char *phrase_action(const struct action *action);

/* What time was lost to: "faults on the host". Not a new string. */
const char *phrase_cause(enum slowdown_cause cause);

#endif
