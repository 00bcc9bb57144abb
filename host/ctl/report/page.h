/* The report: one HTML page that has no script and fetches nothing. */
#ifndef BALLAST_CTL_REPORT_PAGE_H
#define BALLAST_CTL_REPORT_PAGE_H

#include "host/ctl/report/timeline.h"
#include "host/util/text.h"

char *page_html(const struct timeline *timeline);

/* The figures of its table of VMs, for all of them. For a single VM, the points of its plots too.
 */
json_t *page_json(const struct timeline *timeline);

#endif
