ballastctl(1)

# NAME

ballastctl - watch and steer ballastd, the memory manager for libvirt guests

# SYNOPSIS

*ballastctl* _COMMAND_ [_OPTION_...]++
*ballastctl* *--help* | *--version*

# COMMANDS

_VM_ and _TIME_ are explained under *NAMING A VM OR A TIME*, and other terms in
_docs/glossary.md_.

## Watching

*status* [_VM_]
	Shows the host, one line for each VM and one for each group; see *STATUS*.
	With a _VM_, shows all that is known of that VM.

*top* [*--interval* _DURATION_]
	Shows the host and its VMs live, every second or at that interval; see *TOP*.
	With *--json* it prints the status on one line each time, and needs no terminal.

*explain* _VM_ [*--at* _TIME_]
	Says why the VM has the memory that it has, and what would change that. It lists
	the VM's last actions, and each setting with its origin: a _FILE_:_LINE_, the
	VM's metadata or the default.

	With *--at* it reads the recording instead. It says what the VM had and needed
	at that time, what it lost in the minute before, and what the log had last said
	about it. It exits with 1 if the VM was not recorded at that time.

*log* [*--follow*] [*--vm* _VM_] [*--since* _TIME_] [*--until* _TIME_]
	Shows the daemon's last 1,000 log lines. Each action has one, with the VM, the
	amount and the reason. *--vm* keeps the lines about one VM, and *--follow* goes
	on printing new ones. With *--json* each entry is one object on a line.

	With *--since*, *--until*, *--recording* or *--dry-run* it reads the recording,
	which reaches across restarts and includes VMs that have left. It says on
	standard error if the recording starts later or ends sooner than you asked.
	*--follow* cannot be used with *--until* or *--recording*.

*report* [_FILE_] [*--output* _FILE_] [*--since* _TIME_] [*--until* _TIME_] [*--vm* _VM_]
	Plots a recording as one HTML page that needs no network. The page shows each
	VM's memory, the host's pressure and Ballast's actions over time. *--vm* plots
	one VM in detail, with its slowdown by cause, its cache cap and its refaults.

	The recording is a file, a folder, or by default the daemon's own. The page goes
	to standard output, or to _ballast-report.html_ if that is a terminal. *--json*
	prints the page's figures.

## Sizing

*fit* _SIZE_ [*--node* _N_ | *--peak* [*--since* _DURATION_]]
	Says whether another VM of this size, such as 4G, fits beside the floors and
	working sets of those that run. With *--peak* it must also fit at the busiest
	time in the history, which covers up to 30 days. *--since* uses only the last
	part of that. With *--node* it must also fit that NUMA node.

	Exits with 0 if the VM fits, 1 if it does not and 2 if that cannot be told.
	_examples/hooks/qemu_ is a libvirt hook that uses *fit* to refuse a VM.

*advise* [_VM_] [*--since* _DURATION_]
	Gives each VM's peak and 95th-percentile working set, a size to match, and how
	many more VMs like it fit at the host's peak. It reads the history, and says how
	much of it there is. *--since* uses only the last part, such as 7d.

	With *--dry-run* it reads the history of dry runs, and adds the summary of the
	last one. That is the default if there is no other history. _docs/sizing.md_
	explains the columns.

*candidates*
	Ranks the VMs whose leaving would end a shortage most cheaply. RELIEF is the
	memory that a VM needs here. COPY is what a migration must send, SWAP the part
	that must be read from swap, and DIRTY the most that it may write in a window.
	NEEDED marks as many VMs as the shortage takes. VMs that cannot or may not move
	are listed with the reason. It fails while *ballastd* cannot see libvirt's VMs.
	_docs/migration.md_ says more.

## Steering

*set* _VM_ _KEY_=_VALUE_...
	Changes settings of one running VM at once. The keys are those of [vm] in
	*ballast.conf*(5). If any key or value is not valid, nothing changes. It warns
	of a *group* that has no section, and of a *min* above the VM's size.

	The settings are stored in the metadata of the running domain and of its
	definition. They override the config, outlast restarts and travel with a
	migration. They are lost when a manager such as OpenStack's nova writes the
	domain anew. A dry run refuses *set* and *unset*.

*unset* _VM_ _KEY_...
	Removes settings from a running VM's metadata, so that the config decides again.

*hold* _VM_... | *--all* [*--for* _DURATION_]
	Resumes each VM if Ballast paused it, ends its balloon and its cache cap, and
	leaves it alone. If any _VM_ is unknown, none is held. *--all* holds the VMs that
	run now, and never shortens a hold.

	A hold lasts until *release*, or for the time that *--for* gives, at most 366d.
	It outlasts restarts of the daemon and of the VM, but stays on this host. Hold a
	VM before you suspend it yourself: libvirt cannot tell your pause from Ballast's.

*release* _VM_... | *--all*
	Ends the hold of each VM, or with *--all* every hold. A VM that has stopped or
	left keeps its hold until then, and must be given by its name or UUID.

	A VM that somebody else has resumed takes no turns for an hour. Releasing it by
	name ends that too.

*reload*
	Has the daemon read its config again. After an error it keeps the old one.
	Otherwise it resumes the VMs that it has paused; turns start again if the
	overload lasts.

## Checking

*doctor* [_VM_] [*--connect* _URI_]
	Checks privileges, swap, PSI, compression, KSM, the host's sampler, the huge page
	settings and libvirt. Then it checks the balloon, channel and sampler of each running VM, or of just one.
	Under a finding it prints the fix, as lines for a shell. It ends with three lists:
	the VMs without autodeflate, those without free page reporting, and those that
	may be paused.

	It changes nothing and needs no daemon. If a daemon answers, *doctor* checks that
	daemon's privileges, settings and libvirt, and names each sampler. Otherwise it
	reads the config, and the default _URI_ is qemu:///system.

	A finding is ok; a note; a warning, if a part of Ballast cannot work; or a
	failure, if none can. Only a failure makes it exit with 1.

*check-config* [_FILE_]
	Reads _FILE_, by default the daemon's, and the _conf.d_ beside it, and prints
	the settings that result as a config file. Needs no daemon. On an error it
	prints _FILE_:_LINE_: _cause_ and exits with 1. Lines that have no effect are
	pointed out on standard error.

*replay* [_FILE_] [*--config* _FILE_]
	Runs the planner on a recording, which is given as for *report*. It stops at the
	first round whose result differs from the recorded one, and shows both. With
	*--config* it decides by that policy, and compares only the actions. Exits with
	0 if all is the same, 1 if not and 2 on an error. _docs/recording.md_ says more.

*trace* [_OPTION_...] _FILE_
	Runs replacement policies on the page references in _FILE_, or on standard
	input for *-*, and counts faults, evictions, write-backs and frames scanned.
	The input may be compressed with gzip, zstd, xz or bzip2.
	Needs no daemon. *--policy* _NAME_,... (or *all*) and *--frames* _N_,... choose
	what is compared, *--steps* draws the ring after each reference, and *--svg*
	_FILE_ draws the miss-ratio curves. *ballastctl trace --help* lists the
	replacement policies and their settings, and _docs/trace.md_ the input formats.

	For a table, such as a CSV file, *--column* names the column of pages, by its
	title or by its number from 1. *--op-column* names the column that tells reads
	from writes. Without *--column*, a file that may be a table is refused. If every
	word in it really is a reference, give *--column* all.

	*--initial*, *--max-count* and *--spread* are as in the [clock] section of
	*ballast.conf*(5). *--window* counts references, and *--seed* is for random
	replacement. *--access-cost*, *--read-cost*, *--write-cost* and *--scan-cost* are
	the times of a reference, a fault, a write-back and a look at a frame.
	With *--page-size*, every number is a byte address. Without it, the addresses
	from valgrind *--tool*=lackey *--trace-mem*=yes are in 4K pages.

# OPTIONS

Options follow the command. A command that reads a recording or the history needs no
daemon, except for *log --follow* and *fit --peak*.

*--json*
	Print JSON; see *JSON*.

*--dry-run*
	For *log*, *explain --at*, *report*, *replay* and *advise*: read what
	*ballastd --dry-run* has stored.

*--recording* _PATH_
	For *log*, *explain --at* and *advise*: read this recording, a file or a folder.

*--socket* _PATH_
	The daemon's socket; see *FILES*. *advise*, *check-config*, *report*, *replay*
	and *trace* take neither this nor *--timeout*.

*--timeout* _DURATION_
	How long to wait for the daemon's answer, and in *doctor* for libvirt's. The
	default is 10s.

*--help*
	Describe the command.

# NAMING A VM OR A TIME

A _VM_ is a libvirt name, a UUID, a title as *virsh desc --title* shows it, or
the instance's name in OpenStack nova. A libvirt name or a UUID wins over the
other two. If several VMs have the title or nova name, the command fails and lists
them. Tenants may choose those two, so scripts should use UUIDs.

A _TIME_ has one of three forms:

"2030-01-31 14:00"
	That local time. Seconds and a zone may be added.

3:00
	The last time that it was 3:00. With *--since*, an *--until* in this form is the
	first such time after the start.

2h
	That long before the last recorded round.

# STATUS

Sizes are binary, and "-" is unknown or not set. A name that is too wide loses its
middle to a "~".

The first line gives the host's state:

calm
	Every guest could grow to its size and still fit.

overcommitted
	They could not, so Ballast keeps headroom.

short
	The guests are in the reserve, or over the budget.

overloaded
	VMs take turns.

The line "Sizes" has the overcommit ratio: the sizes of the running VMs together,
divided by the host's memory, or by the budget if that is lower. The line "Saved"
has the memory that the guests would occupy now had Ballast not taken it, for each
means. _docs/monitoring.md_ says what counts. The pressure is how near the working
sets are to what there is for them. A host with several NUMA nodes has a line for
each, as does each cgroup that limits only some VMs. The line "Tiers" appears
while memory is compressed or merged. The last lines name the VMs that are not
ballooned or not paused, by reason.

Each VM has a row. Its nova name or title, and its project, are on the next line.

STATE
	running; booting; suspended, by Ballast; paused, by someone else; held, by
	*hold*; unmanaged; or busy: in a libvirt job such as a migration, or out of reach.

SIZE
	The most memory that the guest can have.

RESIDENT
	What the VM has in the host's memory, with the space that its compressed pages
	take. This and the next two include QEMU's own, so they can exceed SIZE.

WORKING
	Its working set: what it used within the window.

ENTITLED
	Its part of the host's memory, by floors, working sets and shares.

BALLOON
	What the balloon has taken from the guest.

SWAP
	What the VM has in the host's swap, compressed or on the device.

STALL
	The percentage of its time spent waiting for the host's swap, zswap aside.

Each group that has a running VM has a row in a second table. VMS counts its
running VMs. SIZE, RESIDENT, WORKING, ENTITLED and SAVED are sums over them. MIN
and MAX are the group's own settings.

Notes follow the tables. They give:

- the present conditions of the host, the groups and the VMs. Guests that stay in
  the reserve, or over the budget or a group's max, get up to three causes, each
  with its cure. _docs/log.md_ lists the conditions and the causes;
- the slowdown of each VM that has lately lost 0.5% of its time or more, by cause;
- cache caps, the ends of holds, and the holds of VMs that do not run here.

# TOP

The bar at the top shows how much the guests use of what they may. Each VM has a
row, with its nova name or title after its name.

STATE, SIZE, RES, WORK, STALL, BALL, SWAP
	As STATE, SIZE, RESIDENT, WORKING, STALL, BALLOON and SWAP in *status*.

SAVED
	What Ballast has saved of this VM.

CAP
	Its cache cap. The column appears while some VM has one.

TURN
	Whether it runs or waits. The column appears while VMs take turns.

SLOW, FAULT, READ, PAUSE
	Its slowdown, and the parts of that due to faults, re-reads and pauses. Each
	column appears while it is 0.5% or more for some VM.

COMPR, MERGE
	How much of it is compressed, and how much merged. Each column appears while
	some VM has any.

BACK
	What it has handed back, or never touched.

HAND/s
	How many frames a second the clock's hand passes. It moves only to choose frames
	to page out.

MEMORY
	A bar for the VM's size: hot is its working set, and cold the rest of what is
	resident.

Enter opens a map of the selected VM's frames by address, if they are sampled.
Each character stands for a range of frames, and shows what most of them are.
A frame that the host does not back looks like a ballooned one, so the map shows
those beyond the balloon's size as free.

```
#  hot     o  ballooned   .  free    -  no age: the guest's kernel, or unknown
=  cold    s  swapped     @  the hand
```

Up, Down, Page Up, Page Down, Home, End; or k, j, b, Space, g, G
	Select a VM.

Enter
	Show or hide the map.

s
	Sort by the next of name, resident, balloon, swapped, stall, slowdown and saved.

q
	Quit.

A narrow terminal loses the VMs' bars first, and then columns from the right. A low
one has no map. With *NO_COLOR* set, there is no colour. While the daemon is away
the last figures stay, marked "Not live".

# JSON

Fields are only ever added. Sizes are in bytes, fractions run from 0 to 1, and null
is unknown or not set. Points in time count from 1970. version is that of the
output's format.

*status*
	version, dry_run, host, groups, vms and absent_holds. With a _VM_, it prints that
	VM's object alone. Each of the absent_holds is a held VM that does not run here,
	with its name, uuid and held_until_s.

	The host, each group and each VM have:

	- saved_bytes, and saved_by_means with its parts cap, balloon and page_out;
	- conditions, a list of the names that _docs/monitoring.md_ gives;
	- notes, a list of sentences.

	The host and each group have obstacles. That list is empty unless a limit is not
	being kept. Each obstacle has cause, cure, bytes (what it keeps from being
	taken), vm_count, and vm (the VM where it keeps most).

	The host also has state, policy (the replacement policy), scope, uri,
	total_bytes, available_bytes, reserve_bytes, headroom_bytes (what is to stay
	available, with the reserve), budget_bytes, capacity_bytes (what the guests may
	use), sizes_bytes, overcommit_ratio (which can exceed 1), resident_bytes,
	working_sets_bytes, swap_total_bytes, swap_free_bytes, stall, access_time_ns,
	paging_trouble, log_dropped_lines, and these:

	- pressure;
	- compressed_bytes, compressed_pool_bytes (the memory that they take),
	  merge_saved_bytes, merging_cpu and swap_written_bytes (by Ballast, in a day);
	- sampler, the host's own, with method, cpu and trouble;
	- nodes, which is empty unless it has several. Each has node, state, pressure,
	  total_bytes, available_bytes, capacity_bytes, resident_bytes and
	  working_sets_bytes.
	- partitions, one for each cgroup that limits the memory of some VMs but not of
	  all. Each has cgroup in place of node, and a node's other fields;

	A group also has name, vm_count, shares, min_bytes and max_bytes. Its size_bytes,
	resident_bytes, swapped_bytes, balloon_bytes, working_set_bytes and
	entitled_bytes are sums over its VMs.

	A VM also has:

	- name, uuid, title, nova_name, project, flavor and group;
	- state, turn and held_until_s (null for a hold without an end, or no hold);
	- balloon_barred and pause_barred: why Ballast will not balloon it, or will not
	  pause it, or null if it may;
	- shares, min_bytes and slowdown_target, from its settings;
	- size_bytes, resident_bytes, swapped_bytes, balloon_bytes, cache_limit_bytes
	  (its cache cap), working_set_bytes, confidence and entitled_bytes;
	- compressed_bytes and device_bytes, which make up swapped_bytes;
	  compressed_pool_bytes and merged_bytes, which are parts of resident_bytes; and
	  unbacked_bytes;
	- hidden_cold_bytes, the part of its working set that is idle within huge pages;
	- node, which has most of its memory, and bound, if it may use no other;
	- kernel_floor_bytes and kernel_no_swap, which the host's kernel is told;
	- stall, access_time_ns, refaults_per_mib, oom_kills and slowdown;
	- slowdown_by_cause and lost_ms, each with faults, rereads and pauses;
	- sampler (its agent's, host or page-out), and clock with hand_frames_per_s, scanned_per_victim,
	  referenced_share and blind.

*explain*
	vm, as in *status*; why and changes, which are sentences; actions, which are
	entries of the log; and settings, each with section, key, value and origin.
	The origin of a default is null.

*explain --at*
	version, time_ms, period_ms (the time over which losses are summed), dry_run,
	damaged (how many stretches of the recording were skipped), vm and host. had,
	needed and lost are sentences. log has entries of the log; if has_log is false,
	the recording has no log and they are the planner's actions.

	vm has name, uuid, alias (its nova name or title), state, size_bytes, min_bytes,
	resident_bytes, swapped_bytes, balloon_bytes, cache_bytes, cache_limit_bytes,
	working_set_bytes, entitled_bytes and stall. Its refault_bytes, slowdown,
	slowdown_by_cause and lost_ms cover period_ms.

	host has state, capacity_bytes, resident_bytes and working_sets_bytes.

*log*
	time_ms, level, vm, action, reason, asked_bytes, gained_bytes and message.
	_docs/log.md_ lists the actions and reasons.

*report*
	version, hostname, dry_run, from_ms, to_ms, rounds, actions, damaged and vms.

	Each of the vms has name, uuid, alias, size_bytes, peak_resident_bytes,
	peak_working_set_bytes, peak_balloon_bytes, peak_swapped_bytes, peak_stall,
	paused_ms, capped_ms, lost_ms, refault_bytes and actions. The working set is 0
	for a VM that was not measured in that time.

	With *--vm*, the VM also has samples, the points of its plots. Each has time_ms,
	resident_bytes, swapped_bytes, working_set_bytes, balloon_bytes, cache_bytes,
	cache_limit_bytes, refault_bytes_per_s and slowdown_by_cause.

*fit*
	fits, size_bytes, overhead_bytes, capacity_bytes, needed_bytes, spare_bytes,
	unmeasured_vms and node. *--peak* adds peak_at_ms, and history as in *advise*.

*candidates*
	pressure, shortage_bytes, candidates and left_out. Each of the candidates has
	name, uuid, needed, relief_bytes, copy_bytes, swapped_bytes and dirty_bytes. Each
	VM that is left out has name, uuid and why.

*advise*
	version, history, host, vms and dry_run. _docs/sizing.md_ lists their members.

*set*, *unset*
	message, name, uuid, settings (all that the VM's metadata now sets) and warning
	(about a setting there that is not valid or is likely a mistake, or null).

*hold*, *release*
	message and vms, each with name, uuid, held, held_until_s and message.

*reload*
	message.

*doctor*
	version, ok and findings. Each finding has vm, label (the VM with its other
	names), check, level (ok, note, warn or fail), message and fix, a list of lines.

*check-config*
	version; host, clock and agent, each with its keys; and groups and vms, which
	list the sections. Each section has its name, and match if its header has filters.
	The key of a duration ends in \_ms. What may be a size or a percentage has either
	bytes or share. none and auto are null.

*replay*
	version, same, rounds, actions, from_ms, to_ms, damaged, releases (the versions of
	Ballast that wrote the recording), same_planner and difference.

	difference is null, or has time_ms, release, vms and fields. Each of the vms has
	vm, recorded and replayed, and those two have action, reason, asked_bytes,
	working_set_bytes, entitled_bytes and message. Each of the fields has vm, field,
	recorded and replayed.

*trace*
	See _docs/trace.md_.

# PERMISSIONS

Root and the daemon's own user may use every command. Members of the
*control_group* of *ballast.conf*(5) may use *status*, *top*, *explain*, *log*,
*fit* and *candidates*. They cannot read the daemon's recording or its history, which rules out
*explain --at*, *log --since*, *fit --peak*, *advise*, *report* and *replay* on those.

Whoever can change a domain's XML or metadata through libvirt can do what *set* does.

# FILES

The socket is _control.sock_ in *$RUNTIME_DIRECTORY*, if that is set. Otherwise
it is in _$XDG_RUNTIME_DIR/ballast_ for a user who runs a daemon of their own,
and else in _/run/ballast_.

The state folder is *$STATE_DIRECTORY*, if that is set. Otherwise it is
_/var/lib/ballast_ for root, and _$XDG_STATE_HOME/ballast_ for other users. It has
the recording in _recording_ and the history in _summary_. Those of dry runs are in
_dry-run/recording_ and _dry-run/summary_.

# THE SOCKET

A client sends one line of JSON, such as {"protocol":1,"command":"status"}, and
gets one line back: what *--json* prints, or {"error":_TEXT_}. The daemon allows
64 KiB for a request and 5 seconds for the exchange. It serves 32 clients that
may act and 32 that may read. Up to 64 followers of the log, of either kind, count
as one of those. It drops a follower that falls 1 MiB behind.

*top* gets its map with {"command":"frames","vm":_VM_,"cells":_N_}. The reply has
frames, frame_bytes, hand (a frame's number), laps, and up to 8192 cells. A cell
lists how many of its frames are hot, cold, ballooned, paged out, free and other.
The ballooned count includes frames that are offline or that the host does not back.

# EXIT STATUS

0 on success, 1 on failure, and 2 for a wrong command line or output that cannot
be written. *fit* and *replay* have their own meanings.

# EXAMPLES

```
ballastctl explain web-1
ballastctl log --follow --vm web-1
ballastctl log --vm web-1 --since 2:30 --until 3:30
ballastctl explain web-1 --at 3:00
ballastctl report --vm web-1 --since 6h > web-1.html
ballastctl advise --since 7d
ballastctl fit --peak 4G && virsh start web-2
ballastctl set db min=8G suspend=no
ballastctl hold --all --for 2h
ballastctl check-config && ballastctl reload
ballastctl replay --config new.conf
```

# SEE ALSO

*ballast.conf*(5), *ballastd*(8), *ballast-agent*(8), *virsh*(1)
