libhost_a_SOURCES += \
	host/tell/obstacles.c host/tell/obstacles.h \
	host/tell/pools.c host/tell/pools.h \
	host/tell/repeats.h \
	host/tell/savings.c host/tell/savings.h \
	host/tell/spell.h \
	host/tell/watch.c host/tell/watch.h
ballastd_SOURCES += \
	host/tell/candidates.c host/tell/candidates.h \
	host/tell/explain.c host/tell/explain.h \
	host/tell/metrics.c host/tell/metrics.h \
	host/tell/metrics_server.c host/tell/metrics_server.h \
	host/tell/narrate.c host/tell/narrate.h \
	host/tell/notes.c host/tell/notes.h \
	host/tell/snapshot.h \
	host/tell/status.c host/tell/status.h
tests_unit_host_SOURCES += tests/unit/test_tell.c
EXTRA_DIST += examples/grafana/ballast.json examples/prometheus/alerts.yml \
	examples/prometheus/alerts_test.yml examples/prometheus/prometheus.yml
