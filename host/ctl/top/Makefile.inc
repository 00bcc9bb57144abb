ballastctl_SOURCES += \
	host/ctl/top/top.c host/ctl/top/top.h \
	host/ctl/top/draw.c
