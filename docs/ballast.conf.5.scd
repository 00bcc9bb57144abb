ballast.conf(5)

# NAME

ballast.conf - the policy of ballastd, the memory manager for libvirt guests

# SYNOPSIS

_/etc/ballast/ballast.conf_++
_/etc/ballast/conf.d/\*.conf_

# DESCRIPTION

Every setting has a default, and *ballastd*(8) runs with no file at all. It
reads the main file, then the files in the _conf.d_ beside it, in byte order of
their names. Where two lines set the same thing, the later one wins. A build with
another prefix has its own _etc_, which *ballastctl check-config --help* shows.

*ballastctl check-config* prints the settings that result, or the first error
as _FILE_:_LINE_: _cause_. *ballastctl reload* applies them, and *ballastctl
explain* _VM_ shows which lines decide for one VM.

Both warn of what is valid but seldom meant: a key that one file sets twice, a
setting after a *;*, a number such as 1.024M, and a file in _conf.d_ that is not
read because its name does not end in _.conf_.

Each VM has an _entitlement_: its part of what the guests may use together.
Floors (min) are met first, then working sets, then idle memory, each by shares.
A VM may have more than its entitlement while nobody needs it.

# SYNTAX

A file is made of *[*_section_*]* headers and _key_ *=* _value_ lines. Outside
quotes, *#* or *;* starts a comment. Indentation means nothing, nor does letter
case, except in the names of VMs and groups. The encoding is UTF-8, UTF-16 or
UTF-32, with any line ends; a comment may have any bytes.

A file may have up to 4M, and all files together up to 50,000 sections. At most
1,000 sections of a type may have the same name, or the same text before their
first wildcard, as [vm "\*-a"] and [vm "\*-b"] do. A section with several patterns
is counted once, under the least used of those texts.

size
	A number and a unit: 512M, 1.5 GiB, 512mb. The units are B, K, M, G, T, P
	and E, and are binary however they are spelled.

percentage
	10%, 0.5%.

duration
	A number and one of ms, s, m, h and d, or several: 30s, 1m30s, 2 minutes.

switch
	yes or no; also true or false, on or off, 1 or 0.

Decimals take a point, and thousands no separator. Only 0 may lack its unit.
Below, each key is shown with its default.

# SETTINGS

## [host]

*reserve* = 10%
	Memory that is kept available for the host itself: a size, or a percentage of
	the host's memory up to 90%. For a firm limit, set a budget instead.

	Ballast keeps the reserve by taking the guests' idle memory, until each VM
	loses 50% of its slowdown. It leaves the rest to the host's kernel. If free swap
	cannot take that rest, Ballast takes idle memory at any price until 25% of the
	reserve is free. Working sets may use 75% of the reserve before any VM is paused.

*budget* = auto
	A limit on the resident memory of all guests together, QEMU's own included: a
	size or a percentage of the host's memory. To keep it, Ballast takes even memory
	in use, but leaves each VM its floor. With auto the guests may use what the host
	and its reserve leave.

*scope* = global
	Whose idle memory is taken when the host wants some back.

	With global it is the cheapest anywhere: free memory and unneeded cache, then
	the frames that are least likely to be used again. With per-vm, only a VM that is
	over its part of the host gives, and only down to that part. With per-group the
	same applies to each group, and within a group the cheapest goes first. A VM in
	no group counts as a group by itself. A VM's part follows its entitlement, but
	changes by at most the VM's size in two minutes.

	In every scope, memory in use is taken only from a VM that is over its
	entitlement: to keep the budget or a group's max, when the host thrashes and
	the working sets exceed it by over 12.5%, or as cap_cache describes.

*soft_floors* = no
	What happens when the floors add up to more than the host has. The kernel then
	swaps below them, whatever this says. With no, Ballast leaves the choice of
	pages to it. With yes, once the host is short and nothing idle is left above
	the floors, Ballast pages out idle frames below them, cheapest first. It does not
	do so for a budget or a group's max, nor where the floors fit.

*enforce* = yes
	Whether the host's kernel is told of each VM's *min* and of *swap* = no, so that
	its own reclaim keeps them, and which VM to kill first if it must. This has
	effect where each VM has a cgroup (v2) that the daemon can write. Promises that
	do not fit the host, a NUMA node or a cgroup limit are weakened, and the log
	and *ballastctl status* say so.
	Every value is put back when the daemon ends.

*sample* = auto
	Who finds out which frames a guest uses. With auto the host samples every KVM
	guest, and adds what it sees to the reports of an agent where there is one.
	With agent the host does not sample. With host an agent stops sampling while
	the host sees its guest, but still reports totals and keeps cache caps.

*compress* = auto
	Whether frames are paged out to compressed memory. With auto, Ballast uses zswap
	or zram where it is on. With yes it also turns zswap on, with the best compressor
	and allocator that the kernel has, a pool of at least 40% of memory, and the
	kernel's shrinker. It puts those settings back when it ends. With no, Ballast
	plans for the swap device alone, but does not turn zswap off.

*merge* = no
	Whether Ballast has the kernel merge identical pages (KSM) while the host is
	overcommitted. *Merging lets a guest learn what other guests have in memory.*
	Use it only among guests that trust each other. Pages stay merged after
	Ballast ends.

*swap_writes_per_day* = unlimited
	The most that Ballast writes to the swap device in any 24 hours, from 1M up.
	Memory is taken ahead of need only within the first half of it. Once all is
	used, Ballast pauses no VM, and may miss a budget. The kernel's own swapping is
	neither counted nor limited.

*relief* = none
	The full path of a program that moves a VM to another host. When the working
	sets do not fit, Ballast runs it before it pauses anyone, with no shell and with
	a VM's name as its one argument. Only a file that the daemon's user owns, and
	that nobody else may write, can set this. *ballastd*(8) lists its environment.

*relief_timeout* = 5m
	The longest that one run of that program may take, and the longest that one
	shortage puts turns off for it, from 1s to 1d.

*idle_tax* = 75%
	How much dearer idle memory is than used memory, up to 99%. Against a VM's
	shares an idle byte counts 1 / (1 - idle_tax) times: four times at 75%. So a
	higher tax makes a mostly idle VM give before a mostly busy one, and at 0% only
	shares and sizes decide. At any tax, working sets come before idle memory.

*interval* = 1s
	How often the daemon plans, from 100ms to 1m. While a VM is ballooned, capped
	or paused, it does so every second at least.

*control_group* = none
	A Unix group, by name or number, whose members may use the commands of
	*ballastctl*(1) that only read. Root and the daemon's own user may use all.

*recording_size* = 128M
	The most disk space that the recording takes, from 1M to 1T. Its oldest part is
	deleted to make room. The history for *ballastctl advise* takes up to 64M more.
	With none, nothing more is written to either, and nothing is deleted.

*metrics_listen* = none
	Where Prometheus can fetch _/metrics_ over HTTP: an IP address and a port, such
	as 192.0.2.1:9733, 0.0.0.0:9733 or [::]:9733. A port alone, or with localhost,
	means 127.0.0.1. Whoever can connect sees the VMs' names and figures. With
	none, the daemon opens no port.

## [clock]

*policy* = adaptive
	The replacement policy, which chooses cold frames: clock, nth-chance, gclock,
	enhanced, two-handed, aging, wsclock or adaptive.

*window* = 30s
	What a VM used within this much of its own running time is its working set.
	From 1s to 1d. It also sets the pace: frames are paged out ahead of need only
	after two idle windows, overload must last at least half a window before a VM
	is paused, and a turn is planned to last at least one.

*initial* = 1
	The reference bit of a new frame, 0 or 1. For gclock it is the frame's count,
	up to max_count.

*max_count* = 5
	For nth-chance, how many chances a frame gets, at most 5. For gclock, the
	highest count, at most 6.

*spread* = auto
	For two-handed, by how many frames the clearing hand leads. With auto it is
	a quarter of the VM's frames.

## [agent]

*calm_cpu* = 0.5%
	The percentage of one guest CPU that *ballast-agent*(8) may spend, on sampling and
	reports, while no memory is wanted back. From 0.1% up to busy_cpu.

*busy_cpu* = 10%
	The same while headroom is being won back, or the host is short or overloaded.
	Up to 100%. A VM that has no more than its min stays at calm_cpu, unless
	soft_floors is set.

	Where VMs outnumber the host's CPUs, it shrinks in proportion, down to
	calm_cpu. It shrinks less for a VM that has more than an equal part of the
	guests' anonymous memory.

## [group "NAME"]

A VM joins a group with its group key. A group needs no section of its own. The
host is divided among the groups and the VMs that are in none, and then each
group's part among its members. The name in the header may have wildcards, and
then applies to each group that matches, not to all of them together.

The section may also have any key of *[vm]* but group, as a default for the
members. For min and shares, which the group has itself, write member\_min and
member\_shares. The other keys may have that prefix too. Such a default overrides
*[vm "\*"]*, and any other matching
*[vm]* section overrides it.

*shares* = 1000
	The group's weight in entitlements and in turns, from 1 to 1000000. It does not
	grow with the number of members. With the global scope it has no say in whose
	idle memory goes first.

*min* = 0
	A floor for the group's VMs together: a size or a percentage of the host's memory.
	Each member keeps its own min as well.

*max* = none
	A limit on the memory of the group's VMs together: a size or a percentage of the
	host's memory. It applies even when the host has room. To keep it, Ballast takes
	even memory in use, but leaves each VM its floor.

## [vm "GLOB"]

Applies to each VM whose libvirt name matches, with the wildcards of *glob*(7),
or whose whole UUID it is. All matching sections apply, in order, so put the
general ones first. The daemon points out a section that matches no running VM.
What *ballastctl set* has put in a VM's metadata overrides every section.

After the name, or in its place, the header may have filters, which must all
match: *[vm project="acme" flavor="m1.\*"]*. Their values take wildcards too.

name, uuid, title
	The domain's own. Its title is what *virsh desc --title* shows.

project, project_id, flavor
	From OpenStack nova's metadata. Where nova gives no name for the project,
	project is its id.

nova_name
	The instance's name in nova. Its tenant chooses that, so there is a warning
	unless the header also names one project.

metadata/_PATH_
	Any text or attribute in the domain's <metadata>, by the names that lead to it,
	without their prefixes. <x:app tier="gold"/> has metadata/app/tier="gold". An
	element <item name="N">V</item> also has item/N="V".

*min* = 25%
	A size, or a percentage of the VM's size. The VM is never ballooned below it. Nor is
	it paged out or capped below it while it runs, unless the floors do not fit:
	see soft_floors and cap_cache. What the guest has not yet touched of it is not
	set aside. With enforce, the host's kernel keeps the floor too.

*shares* = 1000
	The VM's weight when memory is short, from 1 to 1000000. In a group, it divides
	the group's entitlement and running time.

*slowdown* = 2%
	The percentage of its time that the VM may lose before others give, from 0.1%
	to 100%. Ballast spends up to 12.5% of it on headroom, and up to 50% of it on the
	reserve. A cap or a balloon ends when re-reads cost the VM more than all of it.

	It is a target and not a guarantee. To keep a budget or a group's max, the
	cheapest memory is taken whatever that costs. The same goes for the last 25% of
	the reserve on a host without enough free swap.

*group* = none
	The name of the VM's group, of up to 160 bytes. In it, {project}, {project_id},
	{flavor}, {title} and {metadata/_PATH_} stand for the VM's own, so
	project-{project} makes one group for each project. For a VM that lacks the
	value, the line is skipped.

*manage* = yes
	With no, the VM's memory is counted and the VM is never touched.

*balloon* = auto
	Whether the VM's balloon may be inflated: auto, yes or no. With auto, only if
	the balloon has autodeflate or the guest is Windows. In any other guest a
	balloon lowers MemTotal, and programs that start meanwhile keep limits that are
	too low. yes accepts that. A VM that is not ballooned still gives memory, by
	its cache cap and by page-out.

*cap_cache* = yes
	Whether the VM's page cache may be capped. A cap keeps the cache of a reading
	guest from growing, while the host, the budget or its group has no room. With
	free page reporting, a cap also takes unneeded cache in the balloon's place.

	A cap refuses no allocation. It leaves the VM its min and the cache that it has
	shown a need for, except for cache that would otherwise lie in the host's swap.
	On a short host, such cache is taken down to the VM's entitlement. If the floors
	do not fit and the kernel has swapped the VM below its min, it is taken below
	that too.

	A cap ends when the guest has not read for a window, when there is room again,
	or as soon as the guest lacks memory that the host can afford.

	The agent enforces the cap, and *ballast-agent*(8) says what it needs for that.
	Where it cannot, and with no, the balloon takes unneeded cache instead, and
	stays inflated in a guest that would refill it.

*swap* = yes
	Whether Ballast may page the VM out to the host's swap. With no it is not
	paused either, and with enforce the host's kernel does not swap it, as long as
	its full size fits. What is in swap already stays until the guest uses it.

*suspend* = auto
	Whether the VM may be paused when the host thrashes and the working sets
	together do not fit. Only VMs that need more than their entitlement take
	turns, and only on a host with swap.

	With auto, a VM is not paused if nova, oVirt, CloudStack or KubeVirt manages it,
	if it has a watchdog or a shared disk, or while qemu-guest-agent has frozen its
	file systems. With yes, those may be paused too. With no, it is never paused.

*suspend_leased* = no
	Whether a VM whose disks have leases may be paused too. A pause gives them up,
	so another host could start on the same disks.

*max_pause* = 2m
	The longest that the VM stays paused at a time, from 1s to 1d. Its turn is
	brought forward to keep this limit. If that is not enough, it is resumed before
	its memory is back. It may be paused again in a later turn.

	There are no turns where a switch
	would take over a third of it: raise it for large VMs on slow swap.

*set_clock* = yes
	Whether the guest's clock is set after a pause, which needs an agent.

*relief* = yes
	Whether the host's relief program may be asked to move the VM away.

# EXAMPLE

```
[host]
reserve = 4G

[group "frontend"]
max = 40%

[vm "web-*"]
min = 512M
shares = 2000
group = frontend

[vm "db"]
min = 8G
swap = no
suspend = no

[vm "appliance"]
manage = no       # counted, never touched
```

# SEE ALSO

*ballastctl*(1), *ballastd*(8), *ballast-agent*(8)
