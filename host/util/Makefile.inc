libhost_a_SOURCES += \
	host/util/address.c host/util/address.h \
	host/util/error.c host/util/error.h \
	host/util/identity.c host/util/identity.h \
	host/util/lane.c host/util/lane.h \
	host/util/log.c host/util/log.h \
	host/util/log_output.c host/util/log_output.h \
	host/util/now.h \
	host/util/paths.c host/util/paths.h \
	host/util/quantity.c host/util/quantity.h \
	host/util/text.c host/util/text.h \
	host/util/textfile.c host/util/textfile.h \
	host/util/words.c host/util/words.h
tests_unit_host_SOURCES += tests/unit/host_files.c tests/unit/host_files.h tests/unit/test_util.c
