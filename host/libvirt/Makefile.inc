libhost_a_SOURCES += \
	host/libvirt/channel.c host/libvirt/channel.h \
	host/libvirt/domain.c host/libvirt/domain.h \
	host/libvirt/domain_facts.c host/libvirt/domain_facts.h \
	host/libvirt/events.c host/libvirt/events.h \
	host/libvirt/failure.h \
	host/libvirt/freeze_probe.c host/libvirt/freeze_probe.h \
	host/libvirt/hypervisor.c host/libvirt/hypervisor.h \
	host/libvirt/metadata.c host/libvirt/metadata.h
tests_unit_host_SOURCES += tests/unit/test_domain_facts.c tests/unit/test_events.c
