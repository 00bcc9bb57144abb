"""What ballastd costs with 10, 100 and 1,000 VMs, on libvirt's test driver with synthetic agents.

The daemon is the real one. scale_shim.c gives it the driver and the channels, and scale_guest.c
stands in for each VM's QEMU and agent.
"""

import argparse
import ctypes
import json
import os
import subprocess
import time
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Callable, Iterator

from ..lab.base import LabError, built, counters, wait_until
from ..lab.scratch import Scratch
from . import kept

GUEST_MIB = 1024

# What `status` gives for a guest that reports pressure but has no ages yet.
CONFIDENCE_WITHOUT_AGES = 0.3

DOMAIN = """
<domain type='test'>
  <name>{name}</name><uuid>{uuid}</uuid><memory unit='MiB'>{mib}</memory>
  <os><type arch='i686' machine='pc-q35-7.2'>hvm</type></os>
  <devices>
    <channel type='pty'><target type='virtio' name='org.ballast.agent.0'/></channel>
    <memballoon model='virtio'/>
  </devices>
</domain>"""

ROWS = {"cpu_s_per_s": ("CPU, s/s", ".5f"), "resident_mib": ("resident, MiB", ".1f"),
        "threads": ("threads, most seen", ".0f"), "descriptors": ("descriptors", ".0f")}


class Host:
    """ballastd and its VMs. Made by `host`."""

    def __init__(self, folder: Path, names: list[str], daemon: "subprocess.Popen[bytes]") -> None:
        self.folder = folder
        self.names = names
        self.daemon = daemon
        self.most_threads = 0

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def look(self) -> dict[str, int]:
        """The daemon's /proc/PID/status."""
        if self.daemon.poll() is not None:
            raise LabError(f"ballastd ended with {self.daemon.returncode}:\n{self.log()[-2000:]}")
        status = counters(Path(f"/proc/{self.daemon.pid}/status").read_text())
        self.most_threads = max(self.most_threads, status["Threads"])
        return status

    def watch(self, seconds: float) -> None:
        """Lets time pass, and looks often enough to see a burst of threads."""
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self.look()
            time.sleep(0.02)

    def cpu_s(self) -> float:
        """Of all its threads, past ones too. The ticks in /proc are too coarse for ten VMs."""
        clock = ctypes.c_int()
        if ctypes.CDLL(None).clock_getcpuclockid(self.daemon.pid, ctypes.byref(clock)):
            raise LabError("cannot read ballastd's CPU time")
        return time.clock_gettime(clock.value)

    def vms(self) -> list[Any]:
        """As in `ballastctl status --json`; none while the daemon does not answer."""
        self.look()
        done = subprocess.run([built("ballastctl"), "status", "--json"], capture_output=True,
                              env=environment(self.folder))
        return [] if done.returncode else list(json.loads(done.stdout)["vms"])

    def unmeasured(self) -> list[str]:
        """The VMs that are not attached, or whose working set does not come from frame ages."""
        measured = {vm["name"] for vm in self.vms()
                    if vm["state"] == "running" and vm["sampler"] == "synthetic"
                    and vm["confidence"] > CONFIDENCE_WITHOUT_AGES and vm["working_set_bytes"]}
        return [name for name in self.names if name not in measured]

    def wait_until_measured(self) -> None:
        def measured() -> bool:
            self.watch(0.5)
            return not self.unmeasured()

        wait_until(measured, f"the working sets of {len(self.names)} VMs", every_s=0)

    def recorded_bytes(self) -> int:
        return sum(part.stat().st_size for part in self.folder.glob("state/recording/*.rec"))


def environment(folder: Path) -> dict[str, str]:
    return {"RUNTIME_DIRECTORY": str(folder / "run"), "STATE_DIRECTORY": str(folder / "state"),
            "SCALE_FOLDER": str(folder)}


def start_guests(folder: Path, names: list[str], stack: ExitStack) -> None:
    """Writes the test driver's host, and starts a stand-in for each of its domains."""
    guests: list["subprocess.Popen[bytes]"] = []
    lifeline, holder = os.pipe()
    stack.callback(lambda: [guest.wait() for guest in guests])
    stack.callback(os.close, holder)
    stack.callback(os.close, lifeline)

    domains = []
    (folder / "qemu").mkdir()
    for number, name in enumerate(names, 1):
        identity = str(uuid.uuid4())
        domains.append(DOMAIN.format(name=name, uuid=identity, mib=GUEST_MIB))
        guests.append(subprocess.Popen(
            [built("tests/bench/scale-guest"), "-uuid", identity, folder / f"{name}.port",
             str(GUEST_MIB), str(number / len(names))], stdin=lifeline))
        (folder / "qemu" / f"{name}.pid").write_text(str(guests[-1].pid))
    (folder / "node.xml").write_text(f"<node>{''.join(domains)}</node>")
    wait_until(lambda: len(list(folder.glob("*.port"))) == len(names), "the guests' ports")


@contextmanager
def host(vm_count: int, config: str = "",
         prepare: Callable[[Path], None] = lambda folder: None) -> Iterator[Host]:
    """`prepare` may change node.xml and the pid files before the daemon starts."""
    names = [f"vm{number:04}" for number in range(vm_count)]
    with ExitStack() as stack:
        scratch = Scratch()
        stack.callback(scratch.close)
        folder = scratch.path
        start_guests(folder, names, stack)
        prepare(folder)

        # Nothing listens on this socket: it only tells the daemon where the pid files are.
        (folder / "ballast.conf").write_text(config)
        daemon = subprocess.Popen(
            [built("ballastd"), "--connect", f"qemu+unix:///system?socket={folder}/none",
             "--config", folder / "ballast.conf"],
            env={**environment(folder), "LD_PRELOAD": str(built("tests/bench/scale-shim.so"))},
            stdout=stack.enter_context(open(folder / "log", "w")), stderr=subprocess.STDOUT)
        scratch.adopt(daemon.pid)
        stack.callback(daemon.wait)
        stack.callback(daemon.kill)
        yield Host(folder, names, daemon)


def measure(running: Host, seconds: float) -> dict[str, float]:
    """The daemon's cost, once it has every VM's working set. Ends the daemon."""
    running.wait_until_measured()
    began_s, began_cpu_s = time.monotonic(), running.cpu_s()
    running.watch(seconds)
    figures = {
        "cpu_s_per_s": (running.cpu_s() - began_cpu_s) / (time.monotonic() - began_s),
        "resident_mib": running.look()["VmRSS"] / 1024,
        "threads": running.most_threads,
        "descriptors": len(os.listdir(f"/proc/{running.daemon.pid}/fd")),
    }
    if lost := running.unmeasured():
        raise LabError(f"ballastd lost the working sets of {len(lost)} VMs, such as {lost[0]}")
    running.daemon.terminate()
    if running.daemon.wait() or not running.recorded_bytes():
        raise LabError(f"ballastd failed, or left no recording:\n{running.log()[-2000:]}")
    return figures


def ratios(figures: dict[int, dict[str, float]]) -> dict[str, dict[str, float]]:
    """Each size's figures over those of the size before."""
    sizes = list(figures)
    return {f"{large}/{small}": {key: figures[large][key] / figures[small][key] for key in ROWS}
            for small, large in zip(sizes, sizes[1:])}


def print_table(figures: dict[int, dict[str, float]]) -> None:
    steps = ratios(figures)
    print(f"\n{'VMs':20}", *(f"{heading:>10}" for heading in [*figures, *steps]))
    for key, (label, form) in ROWS.items():
        print(f"{label:20}", *(f"{column[key]:10{form}}" for column in figures.values()),
              *(f"{column[key]:10.1f}" for column in steps.values()))


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./quickstart bench scale", description=__doc__)
    parser.add_argument("--vms", type=int, nargs="+", default=[10, 100, 1000], metavar="N")
    parser.add_argument("--seconds", type=float, default=30, help="length of each measured part")
    args = parser.parse_args(arguments)
    if min(args.vms) < 1 or args.seconds <= 0:
        parser.error("--vms and --seconds must be positive")

    figures = {}
    for vm_count in sorted(set(args.vms)):
        print(f"scale: {vm_count} VMs of {GUEST_MIB} MiB", flush=True)
        with host(vm_count) as running:
            figures[vm_count] = measure(running, args.seconds)
    print_table(figures)

    report = kept.write("scale", {"version": 1, "guest_mib": GUEST_MIB, "seconds": args.seconds,
                                  "vms": figures, "ratios": ratios(figures)})
    print(f"\nAs JSON: {report}")
    return 0
