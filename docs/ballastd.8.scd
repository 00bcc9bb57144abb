ballastd(8)

# NAME

ballastd - share a libvirt host's memory among its guests by need

# SYNOPSIS

*ballastd* [*--config* _FILE_] [*--connect* _URI_] [*--dry-run*]

*ballastd* *--release* [*--connect* _URI_]

# DESCRIPTION

*ballastd* manages the memory of every QEMU guest that one libvirt runs. It
measures what each guest uses: from the host, and through *ballast-agent*(8)
where a guest has it. While every guest could grow to its full size, it takes nothing.
Otherwise it takes back the memory that the guests will miss least:

. It takes free memory and unneeded cache, with a cap on the guest's page cache
  or with its balloon. A cap also keeps a guest that reads from growing.
. It pages idle frames out, to compressed memory or to the swap device.
. If the working sets do not fit, it asks for a VM to be moved; see *RELIEF*.
. If the host thrashes even so, it suspends VMs in turns.

It also tells the host's kernel of each VM's floor, so that the kernel's own
reclaim keeps it. See *enforce* in *ballast.conf*(5).

The policy comes from *ballast.conf*(5), and from settings in each domain's
metadata, which override it. *ballastctl set* writes those, under the namespace
_urn:ballast:policy:1_. A change to a running domain's title or metadata applies at
once.

It records its log and every round of planning, and keeps 30 days of history of the
working sets. *ballastctl*(1) answers questions about the past from those.

It stays in the foreground, needs no config file, and waits for a libvirt that
is not up yet. It logs each action to standard error, or to the journal if
standard error leads there. It never waits for either: lines that are not read
are dropped and counted. *ballastctl*(1) watches and steers it. Only one
*ballastd* can manage a libvirt at a time.

Paging out needs swap, CAP_SYS_NICE and the right to read QEMU's memory, as
root has. Without them only caps and balloons work, and no VM is suspended.

# OPTIONS

*--config* _FILE_
	Read this file in place of the default. See *ballast.conf*(5).

*-c*, *--connect* _URI_
	Manage this libvirt in place of _qemu:///system_. It must be the system or
	a session instance of the QEMU driver on this host.

*--dry-run*
	Log what would be done, and change no VM; see *DRY RUN*.

*--release*
	Undo the pauses, balloons and kernel settings that a dead *ballastd* left,
	then exit. It reads no config file. Use it as a service's stop hook. It is
	unrelated to *ballastctl release*, and holds stay in force.

*--help*, *--version*
	Show the options, or the version.

# DRY RUN

A dry run measures and plans as usual, but changes no VM and no setting of the
kernel. It does not write _state.json_, so its holds end with it. It
refuses *ballastctl set* and *unset*.

It logs each action that it would take once for each VM. It logs the action again
only for a new reason, for a very different amount, or after an hour in which it was
not wanted.

When it is stopped, it logs a summary: about how much it would have saved, from which
VMs, and whose working sets it could not see. It keeps a recording and a history of its
own, which *ballastctl advise*, *report*, *log*, *explain --at* and *replay* read with
their option *--dry-run*. _docs/sizing.md_ says how the saving is estimated.

# RELIEF

If *relief* in *ballast.conf*(5) names a program, *ballastd* runs it to have one VM
at a time moved away. The VM's name is the one argument, and may start with a "-".
The environment has:

*BALLAST_UUID*, *BALLAST_URI*
	The VM's UUID, and the libvirt that it runs on.

*BALLAST_SIZE_BYTES*, *BALLAST_WORKING_SET_BYTES*, *BALLAST_RESIDENT_BYTES*, *BALLAST_SWAPPED_BYTES*
	The VM's figures, as in *ballastctl status*.

*BALLAST_SHORTAGE_BYTES*, *BALLAST_PRESSURE*
	By how much the working sets or the floors exceed what there is, and the
	host's pressure.

The program runs under a supervisor process, _ballast-relief_. All its descendants
are terminated when it exits, after *relief_timeout*, and when *ballastd* ends.

An exit status other than 0 makes *ballastd* try the next VM. A dry run only logs
what it would run. _docs/migration.md_ has the rules and an example.

# SIGNALS

SIGHUP
	Read the config again, and resume the VMs that wait for a turn. If the
	file has an error, that is logged and the old settings stay in force.

SIGTERM, SIGINT
	Resume the VMs that *ballastd* paused, empty its balloons, put the kernel's
	settings back and exit. It waits at most 30 seconds for VMs that do not
	answer. Pages in swap come back as the guests use them.

# RECOVERY

Before it pauses a VM, inflates a balloon or changes a setting of the kernel's,
*ballastd* writes that to _state.json_ or _kernel.json_. While it cannot write, it
does none of these things. After a crash, the next start or *--release* undoes what
is written there, and nothing else. It leaves alone a size or a setting that somebody
has changed since.

A copy of a VM's entry is kept in the running domain's metadata, under the
namespace _urn:ballast:undo:1_. The copy follows the VM through a migration, a
save and restore, or a snapshot, and the *ballastd* that finds it there undoes it.

The copies are also used if _state.json_ is missing or damaged. A damaged file is
renamed to _state.json.damaged-XXXXXX_, and its holds are lost. A file of a newer
version is refused.

# SYSTEMD

_ballastd.service_ is installed disabled; *systemctl enable --now ballastd*
starts it. systemd kills a daemon that has finished no round for 90 seconds,
runs *--release* however it ended, and starts it again after a failure.
*systemctl reload* fails if the config has an error.

When logind announces a shutdown, *ballastd* resumes every VM and pauses none.
_ballast-shutdown.service_ starts with it, and makes sure that *ballastd* has
stopped before _libvirt-guests.service_ shuts the guests down.

The service can write only to its own two folders, to cgroups, and to the kernel's
settings for sampling, zswap and KSM. The relief program runs outside that sandbox,
as a transient service of root's, and logs as _ballast-relief_.

To give the daemon an option, replace
*ExecStart* with *systemctl edit ballastd*; *--connect* must go into
*ExecStopPost* as well.

# WORKING BESIDE IT

A size set with *virsh setmem* becomes the VM's full size. A VM that somebody
else has paused is left alone. One that somebody else resumes takes no turns
for an hour, or until *ballastctl release*.

libvirt keeps no trace of a *virsh suspend* on a VM that is paused already, so
*ballastd* would resume that VM when its turn came. Run *ballastctl hold* _VM_
first, and wait until *ballastctl status* shows it as held. Do the same before
you yourself move a VM to a host without Ballast.

# FILES

_SYSCONFDIR/ballast/ballast.conf_, and _conf.d/\*.conf_ beside it
	The policy.

_RUNSTATEDIR/ballast/control.sock_
	The socket for *ballastctl*(1). It is made again if it is removed.

_LOCALSTATEDIR/lib/ballast/state.json_
	The pauses and balloons to undo after a crash, and the holds. The log calls this
	file "the record".

_LOCALSTATEDIR/lib/ballast/kernel.json_
	The kernel's settings that are changed, with what they were. It is absent while
	there are none.

_LOCALSTATEDIR/lib/ballast/writes.json_
	What was written to the swap device in each of the last 25 hours. It is kept only
	while *swap_writes_per_day* is set.

_LOCALSTATEDIR/lib/ballast/recording_
	The recording: the log, and what the planner saw and decided. *recording_size* in
	*ballast.conf*(5) limits it.

_LOCALSTATEDIR/lib/ballast/summary_
	The history, for *ballastctl advise* and *fit --peak*. It has one file for each
	hour of the last 30 days.

_LOCALSTATEDIR/lib/ballast/dry-run_
	The _recording_ and the _summary_ of dry runs.

Packages use _/etc_, _/run_ and _/var_ for the three folders.

# ENVIRONMENT

*RUNTIME_DIRECTORY*, *STATE_DIRECTORY*
	The folder for the socket, and the state folder for all that is stored, as systemd
	sets them. Without them, users other than root get _ballast_ in
	*XDG_RUNTIME_DIR* and in *XDG_STATE_HOME*.

*NOTIFY_SOCKET*
	Where to report readiness, and to feed systemd's watchdog in each round.

# EXIT STATUS

0 after a signal or *--release*, with everything undone. 1 if *ballastd* cannot
start, or had to leave something for the next start to undo. 2 for a bad
option.

# SEE ALSO

*ballastctl*(1), *ballast.conf*(5), *ballast-agent*(8), *virsh*(1)
