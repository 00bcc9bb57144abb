libcore_a_SOURCES += \
	src/clock/adaptive.c \
	src/clock/ages.c \
	src/clock/census.c \
	src/clock/choose.c \
	src/clock/clock.c \
	src/clock/clock.h \
	src/clock/frames.c \
	src/clock/frames.h \
	src/clock/kernels.c \
	src/clock/kernels.h \
	src/clock/kernels_avx2.c \
	src/clock/kernels_avx512.c \
	src/clock/kernels_body.h \
	src/clock/lanes.h \
	src/clock/lap.c \
	src/clock/lap.h \
	src/clock/merge.c \
	src/clock/merge.h \
	src/clock/reuse.c \
	src/clock/ring.c \
	src/clock/ring.h \
	src/clock/stall.c \
	src/clock/stall.h \
	src/clock/table.h \
	src/clock/trust.c \
	src/clock/trust.h

tests_unit_core_SOURCES += \
	tests/unit/dice.h \
	tests/unit/frames_guest.h \
	tests/unit/test_frames.c \
	tests/unit/test_frames_model.c \
	tests/unit/test_merge.c \
	tests/unit/test_reuse.c \
	tests/unit/test_ring.c \
	tests/unit/test_stall.c \
	tests/unit/test_trust.c
