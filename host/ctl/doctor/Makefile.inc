ballastctl_SOURCES += \
	host/ctl/doctor/doctor.c host/ctl/doctor/doctor.h \
	host/ctl/doctor/host.c \
	host/ctl/doctor/vms.c
