# These run inside the lab's guests, so they are static and never sanitized.
noinst_PROGRAMS += tests/programs/workload
tests_programs_workload_SOURCES = tests/programs/workload.c tests/programs/workload.h tests/programs/workload_job.c
tests_programs_workload_CFLAGS = -std=c11 $(WARN_CFLAGS)
tests_programs_workload_LDFLAGS = -static

noinst_PROGRAMS += tests/programs/kexec
tests_programs_kexec_SOURCES = tests/programs/kexec.c
tests_programs_kexec_CFLAGS = $(tests_programs_workload_CFLAGS)
tests_programs_kexec_LDFLAGS = -static

noinst_PROGRAMS += tests/programs/windows-balloon
tests_programs_windows_balloon_SOURCES = tests/programs/windows_balloon.c
tests_programs_windows_balloon_CFLAGS = $(tests_programs_workload_CFLAGS)
tests_programs_windows_balloon_LDFLAGS = -static

noinst_PROGRAMS += tests/programs/client
tests_programs_client_SOURCES = tests/programs/client.c tests/programs/client.h \
	tests/programs/client_chores.c tests/programs/client_servers.c
tests_programs_client_CFLAGS = $(tests_programs_workload_CFLAGS)
tests_programs_client_LDFLAGS = -static

# Python and shell files below tests/, and kept results, are distributed without being listed.
EXTRA_DIST += quickstart .ci/run .clang-format .clang-tidy setup.cfg \
	tests/lab/page-idle.config
dist-hook:
	cd $(srcdir) && find tests -name '*.py' -o -name '*.sh' -o -path '*/density/*.json' | \
		tar -cf - -T - | tar -xf - -C '$(abspath $(distdir))'
