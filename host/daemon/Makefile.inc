sbin_PROGRAMS += ballastd
ballastd_LDADD = $(host_libs) $(HOST_LIBS)
man_pages += docs/ballastd.8
ballastd_SOURCES += \
	host/daemon/claim.c \
	host/daemon/commands.c \
	host/daemon/daemon.c host/daemon/daemon.h \
	host/daemon/guests.c \
	host/daemon/hold.c \
	host/daemon/main.c \
	host/daemon/privileges.c host/daemon/privileges.h \
	host/daemon/recording.c \
	host/daemon/relief.c \
	host/daemon/round.c \
	host/daemon/sampling.c \
	host/daemon/schedule.c \
	host/daemon/settings.c \
	host/daemon/shutdown.c \
	host/daemon/snapshot.c \
	host/daemon/steer.c \
	host/daemon/stop.c \
	host/daemon/subprocess.c host/daemon/subprocess.h \
	host/daemon/supervisor.c host/daemon/supervisor.h \
	host/daemon/wear.c host/daemon/wear.h
