# Each folder lists its own sources and unit tests in a Makefile.inc.

AM_CPPFLAGS = -I$(top_srcdir) -D_GNU_SOURCE \
	-DSYSCONFDIR='"$(sysconfdir)"' \
	-DRUNSTATEDIR='"$(runstatedir)"' \
	-DLOCALSTATEDIR='"$(localstatedir)"' \
	$(HOST_CFLAGS:-I%=-isystem %) $(CHECK_CFLAGS)
AM_CFLAGS = -std=c11 $(WARN_CFLAGS) $(SANITIZER_CFLAGS)
AM_LDFLAGS = -Wl,--as-needed
ARFLAGS = cr

bin_PROGRAMS =
sbin_PROGRAMS =
noinst_PROGRAMS =
man_pages =
EXTRA_DIST = CHANGELOG.md LICENSE $(man_pages:=.scd) \
	docs/architecture.md docs/clock.md docs/density.png docs/faults.md docs/figures.md \
	docs/getting-started.md docs/glossary.md docs/how-it-works.md docs/limits.md \
	docs/load-test.md docs/log.md docs/monitoring.md docs/openstack.md docs/policy.md \
	docs/recording.md docs/report.png docs/security.md docs/simulator.md docs/testing.md \
	docs/trace.md docs/upgrading.md docs/wire.md \
	docs/migration.md docs/tiers.md docs/without-agents.md
CLEANFILES = $(man_pages)

# The pure core, and everything that ballastd and ballastctl share.
noinst_LIBRARIES = libcore.a
libcore_a_SOURCES = src/sample.h src/units.h
host_libs = libhost.a libagent.a libcore.a

# Unit tests: one program for what needs only libc, one for host/.
unit_programs = tests/unit/core
tests_unit_core_SOURCES = tests/unit/main.c tests/unit/unit.h
tests_unit_core_LDADD = libcore.a $(CHECK_LIBS) -lm

include src/clock/Makefile.inc
include src/plan/Makefile.inc
include src/wire/Makefile.inc
include guest-agent/Makefile.inc
include system/Makefile.inc
include tests/sim/Makefile.inc

if HOST
noinst_LIBRARIES += libhost.a
libhost_a_SOURCES =
ballastd_SOURCES =
unit_programs += tests/unit/host
tests_unit_host_SOURCES = tests/unit/main.c
tests_unit_host_LDADD = $(host_libs) $(HOST_LIBS) $(CHECK_LIBS) -lm

include host/act/Makefile.inc
include host/config/Makefile.inc
include host/control/Makefile.inc
include host/ctl/Makefile.inc
include host/daemon/Makefile.inc
include host/kernel/Makefile.inc
include host/libvirt/Makefile.inc
include host/observe/Makefile.inc
include host/qemu/Makefile.inc
include host/recording/Makefile.inc
include host/recording/summary/Makefile.inc
include host/tell/Makefile.inc
include host/undo/Makefile.inc
include host/util/Makefile.inc
include host/vm/Makefile.inc
include tests/bench/Makefile.inc
include tests/fuzz/Makefile.inc
include tests/programs/Makefile.inc
endif

if HAVE_CHECK
check_PROGRAMS = $(unit_programs)
TESTS = $(unit_programs)
AM_TESTS_ENVIRONMENT = export BALLAST_SRCDIR='$(abs_top_srcdir)';
else
check-local:
	@echo 'The unit tests need Check (Debian package check).' >&2; exit 1
endif

if HAVE_SCDOC
man_MANS = $(man_pages)
man1_MANS =
man5_MANS =
man8_MANS =
$(man_pages): %: %.scd
	$(AM_V_GEN)$(MKDIR_P) $(@D) && $(SCDOC) <$< >$@.tmp && mv $@.tmp $@
endif
