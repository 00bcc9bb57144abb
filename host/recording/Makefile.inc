libhost_a_SOURCES += \
	host/recording/columns.c host/recording/columns.h \
	host/recording/fields.c host/recording/fields.h \
	host/recording/host_state.inc host/recording/vm_state.inc \
	host/recording/format.c host/recording/format.h \
	host/recording/reader.c host/recording/reader.h \
	host/recording/recorder.c host/recording/recorder.h \
	host/recording/replay.c host/recording/replay.h \
	host/recording/source.c host/recording/source.h \
	host/recording/store.c host/recording/store.h
tests_unit_host_SOURCES += $(sim_world) \
	tests/unit/recorded_world.c tests/unit/recorded_world.h \
	tests/unit/test_record.c \
	tests/unit/test_record_disk.c
EXTRA_DIST += tests/data/recording-v1.rec tests/data/recording-v1-report.json \
	tests/data/recording-v2.rec tests/data/recording-v2.txt
