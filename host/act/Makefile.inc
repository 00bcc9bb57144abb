ballastd_SOURCES += \
	host/act/act.c host/act/act.h \
	host/act/actuator.h \
	host/act/balloon.c host/act/balloon.h \
	host/act/balloon_owner.c \
	host/act/balloon_send.c \
	host/act/cap.c \
	host/act/enforce.c host/act/enforce.h \
	host/act/label.c \
	host/act/marks.c \
	host/act/paging.c \
	host/act/pause.c \
	host/act/probe.c \
	host/act/split.c \
	host/act/stats.c \
	host/act/target.c \
	host/act/tiers.c host/act/tiers.h \
	host/act/trail.c
