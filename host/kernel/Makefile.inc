libhost_a_SOURCES += \
	host/kernel/helper.c host/kernel/helper.h \
	host/kernel/page_use.c host/kernel/page_use.h host/kernel/page_use_helper.c \
	host/kernel/hostmem.c host/kernel/hostmem.h \
	host/kernel/kernel_files.c host/kernel/kernel_files.h \
	host/kernel/knob.c host/kernel/knob.h \
	host/kernel/ksm.c host/kernel/ksm.h \
	host/kernel/numa.c host/kernel/numa.h \
	host/kernel/oom_helper.c host/kernel/oom_helper.h \
	host/kernel/swap_devices.c host/kernel/swap_devices.h \
	host/kernel/systemd_unit.c host/kernel/systemd_unit.h \
	host/kernel/zswap.c host/kernel/zswap.h
tests_unit_host_SOURCES += tests/unit/fake_root.c tests/unit/fake_root.h tests/unit/test_hostmem.c
EXTRA_DIST += tests/unit/data/host
