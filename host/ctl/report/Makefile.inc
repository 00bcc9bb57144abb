ballastctl_SOURCES += \
	host/ctl/report/report.c

# The parts that tests and benchmarks use too.
libhost_a_SOURCES += \
	host/ctl/report/charts.c host/ctl/report/charts.h \
	host/ctl/report/meter.c host/ctl/report/meter.h \
	host/ctl/report/moment.c host/ctl/report/moment.h \
	host/ctl/report/page.c host/ctl/report/page.h \
	host/ctl/report/phrase.c host/ctl/report/phrase.h \
	host/ctl/report/plot.c host/ctl/report/plot.h \
	host/ctl/report/query.c host/ctl/report/query.h \
	host/ctl/report/survey.c host/ctl/report/survey.h \
	host/ctl/report/timeline.c host/ctl/report/timeline.h
tests_unit_host_SOURCES += tests/unit/test_record_page.c tests/unit/test_record_query.c
