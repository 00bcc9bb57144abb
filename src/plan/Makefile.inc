libcore_a_SOURCES += \
	src/plan/action.h \
	src/plan/balance.c \
	src/plan/balloon.c \
	src/plan/cap.c \
	src/plan/demand.c \
	src/plan/divide.c \
	src/plan/divide.h \
	src/plan/facts.h \
	src/plan/invariants.c \
	src/plan/means.h \
	src/plan/leave.c src/plan/leave.h \
	src/plan/merging.c src/plan/merging.h \
	src/plan/page_out.c \
	src/plan/plan.c \
	src/plan/plan.h \
	src/plan/policy.h \
	src/plan/price.c \
	src/plan/protect.c \
	src/plan/protect.h \
	src/plan/rate.h \
	src/plan/reach.c \
	src/plan/reclaim.c \
	src/plan/scratch.c \
	src/plan/share.c \
	src/plan/slowdown.c \
	src/plan/steps.h \
	src/plan/switch.c \
	src/plan/symptoms.c \
	src/plan/turns.c
