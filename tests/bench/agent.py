"""What ballast-agent costs a small and a large guest, under pressure and on a calm host.

All figures come from the guests' schedulers. A kdamond lasts for one pass and takes its CPU time
with it, so the agent is charged all the time that tasks ran, less that of the lab's own processes
and of kernel threads that it has no part in. A first row, with no agent, shows the method's error.
"""

import argparse
import re
import signal
import time
from operator import itemgetter
from typing import Any, NamedTuple

from ..lab.base import LabError, counters, wait_until
from ..lab.daemon import Daemon
from ..lab.guest import Guest
from ..lab.lab import Lab
from . import kept
from .calm import UNSAMPLED

MIB = 1 << 20
FRAMES_PER_MIB = 256
TARGET_PERCENT = {"calm": 1, "pressure": 10}
STATES = {"calm": {"calm"}, "pressure": {"short", "overloaded"}}
CONTROL_S = 10
LOOK_S = 0.25
LEAST_READINGS = 4  # two bursts with their rests

# Jobs use a quarter of each guest: this much in small pages, and the rest in huge ones.
SMALL_PAGES_MIB = 128

# The jobs alone exceed the budget, and the floors keep the host from ending that. They are soft,
# since a guest at a hard floor is sampled as on a calm host.
PRESSURE = '[host]\nbudget = 128M\nsoft_floors = yes\n[vm "*"]\nmin = 100%\n'

# kthreadd starts each kdamond, and psimon serves the agent's stall trigger.
AGENT_KTHREADS = re.compile(r"kdamond\.\d+|kthreadd|psimon")

KDAMOND_PID = "/sys/kernel/mm/damon/admin/kdamonds/0/pid"

# A cgroup keeps the time of the lab's shells after they end. The agent starts outside it.
ENCLOSE = ("cd /sys/fs/cgroup; mkdir lab; "
           "for pid in $(pidof workload) $$; do echo $pid >lab/cgroup.procs; done")
START_AGENT = "echo $$ >/sys/fs/cgroup/cgroup.procs; ballast-agent >/tmp/agent.log 2>&1 &"

# The two totals agree only just after a task switch, so the shell sleeps and reads them itself.
READ = """renice -n -20 -p $$; sleep 0.01
read -r _ lab_us </sys/fs/cgroup/lab/cpu.stat
while read -r line; do echo "all:$line"; done </proc/schedstat
echo "lab:$lab_us"
grep -sH '' /proc/uptime /sys/fs/cgroup/lab/cgroup.threads /proc/[0-9]*/task/*/schedstat \\
    /proc/[0-9]*/comm || :"""


class Reading(NamedTuple):
    """Times in seconds, since some moment before the first reading."""
    at: float
    outside_lab: float  # run by all tasks but the lab's, living or not
    main: float
    sampler: float
    bystanders: dict[int, float]  # run by each task that is neither the lab's nor the agent's


def read(guest: Guest) -> Reading:
    files: dict[str, list[str]] = {}
    for line in guest.run(READ).splitlines():
        path, _, text = line.partition(":")
        files.setdefault(path, []).append(text)
    all_ns = sum(int(line.split()[7]) for line in files["all"] if line[:3] == "cpu")
    lab_us = int(files["lab"][0])

    main = sampler = 0.0
    bystanders = {}
    for path, lines in files.items():
        task = re.fullmatch(r"/proc/(\d+)/task/(\d+)/schedstat", path)
        if not task or task[2] in files["/sys/fs/cgroup/lab/cgroup.threads"]:
            continue
        name, = files.get(f"/proc/{task[1]}/comm", [""])
        ran = int(lines[0].split()[0]) / 1e9
        if name == "ballast-agent":
            main, sampler = (ran, sampler) if task[1] == task[2] else (main, ran)
        elif not AGENT_KTHREADS.fullmatch(name):
            bystanders[int(task[2])] = ran
    return Reading(float(files["/proc/uptime"][0].split()[0]), all_ns / 1e9 - lab_us / 1e6,
                   main, sampler, bystanders)


def shares(readings: list[Reading], sampling_s: float | None = None) -> dict[str, float]:
    """In percent of one vCPU. `sampling_s` is how long the bursts in them and their rests took."""
    first, last = readings[0], readings[-1]
    seconds = last.at - first.at
    latest = {tid: ran for reading in readings for tid, ran in reading.bystanders.items()}
    others = sum(ran - first.bystanders.get(tid, 0) for tid, ran in latest.items())
    main, sampler = last.main - first.main, last.sampler - first.sampler
    kernel = last.outside_lab - first.outside_lab - others - main - sampler
    parts = {"main": main / seconds, "sampler": sampler / (sampling_s or seconds),
             "kernel": kernel / (sampling_s or seconds)}
    parts |= {"total": sum(parts.values()), "others": others / seconds}
    return {"seconds": seconds, **{f"{name}_percent": 100 * part for name, part in parts.items()}}


class Watch:
    """Takes a reading after each burst of sampling. One taken during a burst would disturb it."""

    def __init__(self, guest: Guest) -> None:
        self.guest = guest
        self.readings: list[Reading] = []
        self._kdamond = waiting_kdamond(guest)

    def look(self) -> None:
        if (kdamond := waiting_kdamond(self.guest)) not in (0, self._kdamond):
            self._kdamond = kdamond
            self.readings.append(read(self.guest))

    def row(self, host: str) -> dict[str, Any]:
        """A burst is paid for by the rest that follows it, so the last only ends a rest."""
        size_mib = self.guest.spec.memory_mib
        used = shares(self.readings[:-1], self.readings[-1].at - self.readings[1].at)
        status = counters(self.guest.run("cat /proc/$(pidof ballast-agent)/status"))
        peak_mib, target_mib = status["VmHWM"] / 1024, 4 + size_mib * FRAMES_PER_MIB / MIB
        return {"guest_mib": size_mib, "host": host, **used, "target_percent": TARGET_PERCENT[host],
                "peak_mib": peak_mib, "target_mib": target_mib, "bursts": len(self.readings) - 2,
                "met": used["total_percent"] <= TARGET_PERCENT[host] and peak_mib <= target_mib}


def waiting_kdamond(guest: Guest) -> int:
    """Its pid, or 0. Each burst ends by starting the kdamond for the next."""
    return max(0, int(guest.run(f"read -r pid 2>/dev/null <{KDAMOND_PID}; echo ${{pid:-0}}")))


def measure_without_agent(guests: list[Guest]) -> list[dict[str, Any]]:
    watches = [Watch(guest) for guest in guests]
    before = [read(guest) for guest in guests]
    end = time.monotonic() + CONTROL_S
    while time.monotonic() < end:
        for watch in watches:
            watch.look()
        time.sleep(LOOK_S)
    return [{"guest_mib": guest.spec.memory_mib, "host": "no agent", **shares([first, read(guest)])}
            for guest, first in zip(guests, before)]


def wait_until_sampled(daemon: Daemon, guest_count: int) -> None:
    def all_sampled() -> bool:
        vms = daemon.status()["vms"]
        return len([vm for vm in vms if vm["confidence"] > UNSAMPLED]) == guest_count

    wait_until(all_sampled, "a measured round from each agent", timeout_s=600, every_s=1)


def measure(daemon: Daemon, guests: list[Guest], host: str, seconds: float) -> list[dict[str, Any]]:
    def settled() -> bool:
        return daemon.status()["host"]["state"] in STATES[host]

    def look() -> bool:
        if not settled():
            raise LabError(f"the host left the state '{host}': {daemon.status()['host']}")
        for watch in watches:
            watch.look()
        return time.monotonic() > end and all(len(w.readings) >= LEAST_READINGS for w in watches)

    wait_until(settled, f"the host's state to be {' or '.join(STATES[host])}")
    time.sleep(2)  # the agents hear of it in the daemon's next round
    print(f"{host}: measuring for at least {seconds:g} s", flush=True)
    watches = [Watch(guest) for guest in guests]
    end = time.monotonic() + seconds
    wait_until(look, "enough bursts of sampling", seconds + 600, every_s=LOOK_S)
    return [watch.row(host) for watch in watches]


def print_table(rows: list[dict[str, Any]]) -> None:
    columns = {"main": "main_percent", "sampler": "sampler_percent", "kernel": "kernel_percent",
               "total": "total_percent", "target": "target_percent", "others": "others_percent",
               "peak": "peak_mib", "allowed": "target_mib", "bursts": "bursts"}
    print(f"\n{'':20}{'% of one vCPU':^48}{'MiB':^16}\n{'agent':20}"
          + "".join(f"{title:>8}" for title in columns))
    for row in rows:
        cells = (f"{row[key]:8.{2 * isinstance(row[key], float)}f}" if key in row else f"{'-':>8}"
                 for key in columns.values())
        print(f"{row['guest_mib']:6} MiB {row['host']:9}" + "".join(cells)
              + ("" if row.get("met", True) else "  MISSED"))
    print("kernel: kdamond, kthreadd and psimon. others: kernel threads that are not the agent's.")


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./quickstart bench agent", description=__doc__)
    parser.add_argument("--mib", type=int, nargs="+", default=[512, 8192], help="guest sizes")
    parser.add_argument("--seconds", type=float, default=80,
                        help="of calm; pressure lasts half as long")
    args = parser.parse_args(arguments)
    if min(args.mib) < 512 or args.seconds <= 0:
        parser.error("--mib must be at least 512, and --seconds positive")

    with Lab() as lab:
        guests = [lab.start(f"vm{i}", memory_mib=mib) for i, mib in enumerate(args.mib)]
        for guest in guests:
            guest.run(ENCLOSE)
            guest.start_job(SMALL_PAGES_MIB)
            if rest_mib := guest.spec.memory_mib // 4 - SMALL_PAGES_MIB:
                guest.start_job(rest_mib, huge=1)

        rows = measure_without_agent(guests)
        for guest in guests:
            guest.run(START_AGENT)
        daemon = lab.start_daemon(PRESSURE, echo=None)
        wait_until_sampled(daemon, len(guests))
        rows += measure(daemon, guests, "pressure", args.seconds / 2)
        daemon.config_file.write_text("")
        daemon.process.send_signal(signal.SIGHUP)
        rows += measure(daemon, guests, "calm", args.seconds)

    rows.sort(key=itemgetter("guest_mib"))
    print_table(rows)
    report = kept.write("agent", {"version": 1, "rows": rows, "log": daemon.log})
    print(f"As JSON: {report}")
    largest = {row["host"]: row["total_percent"] for row in rows}
    if largest["pressure"] < 1.5 * largest["calm"]:
        raise LabError("the agents sampled hardly more under pressure, so that was not measured")
    return int(not all(row.get("met", True) for row in rows))
