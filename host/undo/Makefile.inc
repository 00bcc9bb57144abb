libhost_a_SOURCES += \
	host/undo/label.c \
	host/undo/ledger.c host/undo/ledger.h \
	host/undo/record.c host/undo/record.h \
	host/undo/state.c host/undo/state.h
tests_unit_host_SOURCES += tests/unit/test_ledger.c tests/unit/test_state.c
EXTRA_DIST += tests/data/kernel-v1.json tests/data/state-v1.json tests/data/state-v2.json \
	tests/data/metadata-v1.xml tests/data/writes-v1.json
