libhost_a_SOURCES += \
	host/recording/summary/advice.c host/recording/summary/advice.h \
	host/recording/summary/archive.c host/recording/summary/archive.h \
	host/recording/summary/collector.c host/recording/summary/collector.h \
	host/recording/summary/hour_file.c host/recording/summary/hour_file.h \
	host/recording/summary/past.c host/recording/summary/past.h \
	host/recording/summary/summary.c host/recording/summary/summary.h \
	host/recording/summary/trial.c host/recording/summary/trial.h \
	host/recording/summary/trial_words.c
ballastd_SOURCES += host/daemon/sizing.c host/daemon/sizing.h
tests_unit_host_SOURCES += tests/unit/test_summary.c
EXTRA_DIST += tests/data/summary-v1.json.zst docs/sizing.md
