libhost_a_SOURCES += \
	host/config/config.h \
	host/config/index.c \
	host/config/keys.c host/config/keys.h \
	host/config/load.c \
	host/config/lookup.c \
	host/config/model.h \
	host/config/print.c \
	host/config/read.c \
	host/config/syntax.c host/config/syntax.h \
	host/config/types.c \
	host/config/vm.c \
	host/config/warnings.c
tests_unit_host_SOURCES += tests/unit/test_config.c tests/unit/test_config_index.c \
	tests/unit/test_policy.c
man_pages += docs/ballast.conf.5
