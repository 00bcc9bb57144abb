# Everything but main(), so that unit tests can link it, and the host its samplers.
noinst_LIBRARIES += libagent.a
libagent_a_SOURCES = \
	guest-agent/alarm.c guest-agent/alarm.h \
	guest-agent/channel.c guest-agent/channel.h \
	guest-agent/damon.c \
	guest-agent/duty.c guest-agent/duty.h \
	guest-agent/gauges.c guest-agent/gauges.h \
	guest-agent/kdamond.c guest-agent/kdamond.h \
	guest-agent/layout.c guest-agent/layout.h \
	guest-agent/marker.c guest-agent/marker.h \
	guest-agent/page_idle.c \
	guest-agent/process.c guest-agent/process.h \
	guest-agent/proof.c \
	guest-agent/refs.c \
	guest-agent/sampler.c guest-agent/sampler.h \
	guest-agent/service.c guest-agent/service.h \
	guest-agent/slice.c guest-agent/slice.h \
	guest-agent/spare.c guest-agent/spare.h \
	guest-agent/survey.c guest-agent/survey.h \
	guest-agent/sys.c guest-agent/sys.h \
	guest-agent/trim.c \
	guest-agent/trim.h \
	guest-agent/worker.c guest-agent/worker.h

sbin_PROGRAMS += ballast-agent
ballast_agent_SOURCES = guest-agent/main.c
ballast_agent_LDADD = libagent.a libcore.a
ballast_agent_LDFLAGS = $(AM_LDFLAGS) $(STATIC_LDFLAGS) -pthread
man_pages += docs/ballast-agent.8

tests_unit_core_SOURCES += tests/unit/test_agent.c tests/unit/test_spare.c
tests_unit_core_LDADD += libagent.a

# Stands in for ballastd in tests/system/test_samplers.py.
noinst_PROGRAMS += tests/programs/wire-probe
tests_programs_wire_probe_SOURCES = tests/programs/wire_probe.c
tests_programs_wire_probe_LDADD = libcore.a
