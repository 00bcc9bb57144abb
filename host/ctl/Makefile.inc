bin_PROGRAMS += ballastctl
ballastctl_SOURCES = \
	host/ctl/act.c \
	host/ctl/candidates.c \
	host/ctl/check_config.c \
	host/ctl/ctl.c host/ctl/ctl.h \
	host/ctl/explain.c \
	host/ctl/fit.c \
	host/ctl/log.c \
	host/ctl/main.c \
	host/ctl/output.c \
	host/ctl/replay.c \
	host/ctl/status.c
ballastctl_LDADD = $(host_libs) $(HOST_LIBS) -lm
man_pages += docs/ballastctl.1
EXTRA_DIST += examples/hooks/qemu examples/devices.xml \
	examples/dense-ci.conf examples/openstack.conf examples/production.conf examples/tenants.conf

include host/ctl/advise/Makefile.inc
include host/ctl/doctor/Makefile.inc
include host/ctl/report/Makefile.inc
include host/ctl/top/Makefile.inc
include host/ctl/trace/Makefile.inc

noinst_PROGRAMS += tests/bench/clock
tests_bench_clock_SOURCES = \
	tests/bench/clock.c tests/bench/clock.h \
	tests/bench/clock_guest.c \
	tests/bench/clock_libcachesim.c
tests_bench_clock_LDADD = $(host_libs) $(HOST_LIBS) -lm
