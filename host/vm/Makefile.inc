libhost_a_SOURCES += host/vm/exemption.c host/vm/exemption.h
tests_unit_host_SOURCES += tests/unit/test_exemption.c
ballastd_SOURCES += \
	host/vm/agent.c host/vm/agent.h \
	host/vm/agent_messages.c \
	host/vm/allowance.h \
	host/vm/edit.c \
	host/vm/effects.h \
	host/vm/jobs.c host/vm/jobs.h \
	host/vm/merge.c \
	host/vm/poll.c \
	host/vm/private.h \
	host/vm/sight.c host/vm/sight.h \
	host/vm/view.c \
	host/vm/vm.c host/vm/vm.h
