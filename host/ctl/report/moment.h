/* What a recording says of one VM at one time: the answer of `ballastctl explain --at`. */
#ifndef BALLAST_CTL_REPORT_MOMENT_H
#define BALLAST_CTL_REPORT_MOMENT_H

#include "host/ctl/report/query.h"

/* Of the query's VM, at its `to_ms`. ballastctl(1) lists the members. */
json_t *moment_json(const struct query *query, GError **error);

#endif
