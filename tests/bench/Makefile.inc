noinst_PROGRAMS += tests/bench/scale-guest tests/bench/scale-shim.so
tests_bench_scale_guest_SOURCES = tests/bench/scale_guest.c
tests_bench_scale_guest_LDADD = libcore.a

# Preloaded, so it is never sanitized.
tests_bench_scale_shim_so_SOURCES = tests/bench/scale_shim.c
tests_bench_scale_shim_so_CFLAGS = -std=c11 $(WARN_CFLAGS) -fPIC
tests_bench_scale_shim_so_LDFLAGS = $(AM_LDFLAGS) -shared
tests_bench_scale_shim_so_LDADD = $(HOST_LIBS)
