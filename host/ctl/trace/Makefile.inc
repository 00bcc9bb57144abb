ballastctl_SOURCES += \
	host/ctl/trace/trace.c host/ctl/trace/trace.h \
	host/ctl/trace/options.c \
	host/ctl/trace/results.c \
	host/ctl/trace/steps.c \
	host/ctl/trace/svg.c

# The parts that tests and benchmarks use too.
libhost_a_SOURCES += \
	host/ctl/trace/decompress.c host/ctl/trace/decompress.h \
	host/ctl/trace/input.c host/ctl/trace/input.h \
	host/ctl/trace/reader.c host/ctl/trace/reader.h \
	host/ctl/trace/sim.c host/ctl/trace/sim.h \
	host/ctl/trace/sim_policy.h \
	host/ctl/trace/sim_references.c \
	host/ctl/trace/sim_ring.c \
	host/ctl/trace/table.c host/ctl/trace/table.h
tests_unit_host_SOURCES += \
	tests/unit/test_trace_sim.c \
	tests/unit/trace_model.c tests/unit/trace_model.h
