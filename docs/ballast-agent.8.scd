ballast-agent(8)

# NAME

ballast-agent - tell the host which memory a guest uses

# SYNOPSIS

*ballast-agent* [*--sampler* _NAME_] [*--no-set-time*]

# DESCRIPTION

*ballast-agent* runs as root in a Linux guest. For each page frame it tells
*ballastd*(8) what kind of memory that is and whether it was used since the
last sampling round. It also reports memory pressure: regularly, and at once when
tasks stall or its spare memory nears a mark that the host has set. It never
sends the contents of memory, or anything about files or processes.

A report of pressure has the guest's uptime; its total, free, available, spare,
cached, protected, anonymous and ballooned memory; and counts of stall time,
refaults, swapping, OOM kills, disk reads and their time, and cache that the
agent has trimmed.

It samples only while the host asks, at the host's pace and within the CPU
limit that the host sets. That limit covers both of its threads and DAMON's, so it
samples a large guest less often. Reports of pressure and the cache cap never wait
for CPU time. Sampling slows down to make room for them, to 50% of the limit.

It stays in the foreground, logs to standard error, locks itself in memory and
is exempt from the OOM killer.

It waits for this port in the domain's XML:

```
<channel type='unix'>
  <target type='virtio' name='org.ballast.agent.0'/>
</channel>
```

# OPTIONS

*--sampler* _NAME_
	Use this sampler, and fail at start if it does not work.

*--no-set-time*
	Never step the clock. By default the agent takes the host's time after a
	pause, if the guest's clock is off by more than a second.

*--help*, *--version*
	Show the options, or the version.

# SAMPLERS

The agent tries these in order on pages of its own, and takes the first that
tells the used ones from the others. It chooses again if that one stops
working. If none works, it reports kinds and pressure only.

*page-idle*
	Needs CONFIG_IDLE_PAGE_TRACKING, as in Ubuntu, Fedora and RHEL. Exact for
	each frame.

*damon*
	Needs Linux 6.10 with CONFIG_DAMON_PADDR and CONFIG_DAMON_SYSFS, as in
	Debian 13. Exact for each frame. DAMON's sysfs interface cannot be shared:
	the agent passes over it if anything else has set it up, and occupies it
	while sampling. To keep it free for *damo* or DAMON_RECLAIM, use
	*--sampler refs*. On a kernel that runs DAMON_STAT, or whose *lru_prio*
	action leaves no mark on a page, the agent goes on to *refs* by itself.

*refs*
	Works on any kernel, as on Debian 12's. It reads _smaps_, so it is exact in
	amount, but names the frames only of mappings that are wholly used or
	wholly unused.

# SPARE MEMORY

A balloon must stop before anything in the guest is killed or refused. So the
agent reports the least of these:

- Available memory, less cache that is dirty or under a cgroup's _memory.min_ or
  _memory.low_, and less reclaimable slab.
- Available memory, less 10% of the total, which is where killers in user space act
  by default. If *earlyoom* runs with a higher *-m* or *-M*, that counts instead.
  Without earlyoom, the 10% is reduced by 32 MiB, which the host's cushion covers.
- With _vm.overcommit_memory_ = 2, the room under the commit limit.
- Where there is a movable zone, what is available in the other zones.

While MGLRU is on and _/sys/kernel/mm/lru_gen/min_ttl_ms_ is set, the kernel
kills a process when its cache turns over too fast, which any loss of memory can
cause. The agent then reports no spare memory and keeps no cache cap, so the
host only pages the guest out.

# CACHE CAP

When the host wants memory back, it may set a cap on the guest's clean page
cache. The agent then looks at least five times a second, and has the kernel
reclaim what is over, through _/sys/fs/cgroup/memory.reclaim_. Programs can
still allocate all of the guest's memory. The cap ends when the host lifts it
or goes away, or the agent ends.

Free page reporting normally hands back only whole huge pages. For 30 seconds
after a new cap has taken 4 MiB or more, the agent lowers that to blocks of 32
pages, in _/sys/module/page_reporting/parameters/page_reporting_order_.

A cap needs Linux 5.19, and the memory controller on cgroup v2. A guest with
swap needs Linux 6.11, which can be told to reclaim only cache. Elsewhere the
host uses the balloon, as it does under *cap_cache = no* in *ballast.conf*(5).

# LIMITS

With MGLRU on, and always under *refs*, use through *read*(2) and *write*(2)
cannot be seen. Cache and tmpfs pages that no process maps are then reported
as of unknown age, never as unused. So is hugetlbfs memory. Locked pages are
reported as the kernel's, which keeps the host from choosing them.

A large folio counts as used if any part of it was.

*refs*, and *damon* with MGLRU on, write to every process's _clear_refs_ in
each sampling round. That resets the Referenced figures in _smaps_, and the guest's own
reclaim then knows only of use since that round. *damon* makes a page that was
used look used once more to the guest's reclaim.

# SYSTEMD

A udev rule starts _ballast-agent.service_ when the port appears, at boot or
later, and the service stops when the port goes. There is nothing to enable;
*systemctl mask ballast-agent* keeps it off. To give it an option, replace
*ExecStart* with *systemctl edit ballast-agent*.

The service has no network, and can open no device but virtio ports. It can
write only to the samplers' files, _memory.reclaim_ and _page_reporting_order_.

# SIGNALS

SIGTERM, SIGINT and SIGHUP end the agent, with the guest's settings as it found
them. After SIGKILL one sleeping *kdamond* may be left; the next start removes
it. A lowered _page_reporting_order_ then stays until the guest reboots.

# EXIT STATUS

0 after one of these signals, 1 if the agent cannot run, 2 for a bad option.

# SEE ALSO

*ballastd*(8), *ballastctl*(1), *ballast.conf*(5), *proc*(5)
