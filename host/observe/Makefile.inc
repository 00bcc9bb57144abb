ballastd_SOURCES += \
	host/observe/driver.c \
	host/observe/host.c \
	host/observe/observe.h \
	host/observe/pace.c \
	host/observe/pools.c \
	host/observe/tiers.c \
	host/observe/vm.c
tests_unit_host_SOURCES += host/observe/tiers.c
