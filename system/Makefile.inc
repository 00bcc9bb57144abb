# systemd reads both /usr/lib and /usr/local/lib, and so does udev.
systemdsystemunitdir = $(prefix)/lib/systemd/system
udevrulesdir = $(prefix)/lib/udev/rules.d
bashcompletiondir = $(datadir)/bash-completion/completions

nodist_systemdsystemunit_DATA = system/ballast-agent.service
dist_udevrules_DATA = system/60-ballast-agent.rules

if HOST
nodist_systemdsystemunit_DATA += system/ballastd.service
dist_systemdsystemunit_DATA = system/ballast-shutdown.service
nodist_bashcompletion_DATA = system/ballastctl

install-data-local:
	@test '$(runstatedir) $(localstatedir)' = '/run /var' || printf '%s\n' >&2 \
		'warning: ballastd.service uses /run and /var, where this ballastctl will not find it.' \
		'To use the service, configure with --runstatedir=/run --localstatedir=/var.'
endif

system/%.service: system/%.service.in Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && \
		sed -e 's|@bindir[@]|$(bindir)|' -e 's|@sbindir[@]|$(sbindir)|' $< >$@

system/ballastctl: system/ballastctl.bash
	$(AM_V_GEN)$(MKDIR_P) $(@D) && cp $< $@

CLEANFILES += $(nodist_systemdsystemunit_DATA) system/ballastctl
EXTRA_DIST += system/ballast-agent.service.in system/ballastd.service.in system/ballastctl.bash \
	system/ballast.conf examples/cloud-init.yaml examples/domain.xml examples/load-test \
	examples/move-vm \
	debian/ballast-agent.install debian/ballast-agent.lintian-overrides \
	debian/ballast-agent.postinst debian/ballast-agent.postrm \
	debian/ballast.dirs debian/ballast.examples debian/ballast.install \
	debian/ballast.postrm debian/changelog debian/control debian/copyright debian/rules \
	debian/source/format
