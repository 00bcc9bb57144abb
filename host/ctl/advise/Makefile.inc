ballastctl_SOURCES += \
	host/ctl/advise/advise.c host/ctl/advise/advise.h \
	host/ctl/advise/json.c \
	host/ctl/advise/print.c
