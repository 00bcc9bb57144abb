"""The box: a hypervisor that is itself an emulated VM, with a hard memory size and its own swap.

It sees this machine's /usr, the checkout, the build and the lab's cache at their usual paths, so
the code that drives a flat lab drives a boxed one unchanged.

    python3 -m tests.lab.box [--memory-mib N] [--swap KIND] [--iops N] COMMAND...
"""

import importlib
import json
import os
import shlex
import subprocess
import sys
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Sequence

from . import images, kernels
from .base import BUILD, CACHE, SOURCE, LabError, host_counters, program
from .scratch import Scratch
from .watchdog import Watchdog

INIT = Path(__file__).with_name("box-init.sh")
EXCHANGE = Path("/exchange")  # in the box: a folder that the caller can read afterwards

# QEMU emulates `rep movsb` a byte at a time, and a fifth paging level slows every TLB miss.
CPU = "max,erms=off,la57=off"

# QEMU 7.2 changes a CPU's pending interrupts without a lock when it leaves a nested guest, and can
# lose one. If that was the timer's, the CPU sleeps until another comes: this one, each second.
HEARTBEAT = "guest-stats-polling-interval=1"
FROZEN_S = 60

# Each kind of swap, and the modules that it needs. A file lies on the same disk.
SWAPS: dict[str, list[str]] = {"disk": [], "file": ["ext4"], "zram": ["zram"], "none": []}


@dataclass(frozen=True)
class Box:
    memory_mib: int = 1280
    swap: str = "disk"  # one of SWAPS
    swap_mib: int = 4096
    iops: int = 3000  # of the swap disk; 0 for no limit
    data_disk: Path | None = None  # for its guests, in place of the usual one
    kernel: str = "6.12"  # its own
    kernels: Sequence[str] = ("6.12",)  # those that its guests will boot
    modules: Sequence[str] = ()  # more for its own kernel: see kernels.MODULES
    nodes: int = 1  # NUMA nodes, of equal size
    shares: Sequence[Path] = ()  # more folders to show it, read-only
    timeout_s: float = 3600
    cmdline: str = ""  # more for its kernel

    def run(self, command: Sequence[str]) -> int:
        """Runs a command in a fresh box, in the checkout. Prints its output as it comes."""
        with closing(Scratch()) as scratch:
            return self._boot(scratch, command)

    def call(self, function: Callable[..., Any], **arguments: Any) -> Any:
        """Calls a module-level function in a fresh box. Arguments and result travel as JSON."""
        spec = sys.modules[function.__module__].__spec__
        if not spec:
            raise LabError("Box.call needs an importable function: start Python with -m")
        with closing(Scratch()) as scratch:
            status = self._boot(scratch, [
                sys.executable, "-c", f"from {__package__}.box import answer; answer()",
                spec.name, function.__name__, json.dumps(arguments)])
            if status:
                raise LabError(f"{spec.name}.{function.__name__} failed in the box")
            return json.loads((scratch.path / "exchange/result").read_text())

    def _boot(self, scratch: Scratch, command: Sequence[str]) -> int:
        for name in self.kernels:  # far quicker out here than on first use in there
            for purpose in "guest", "guest-disk":
                kernels.kernel(name).modules(purpose)
        exchange = scratch.path / "exchange"
        exchange.mkdir()
        shares = [(path, path, "ro,cache=loose") for path in
                  [Path("/usr"), Path("/etc/alternatives"), SOURCE, BUILD, *self.shares]]
        shares += [(CACHE, CACHE, "rw,cache=loose"), (exchange, EXCHANGE, "rw")]
        images.write_initramfs(scratch.path / "initramfs", self._files(shares, command))

        def tell_crowding(share: float) -> None:
            with suppress(OSError):  # the box has just ended
                (exchange / "crowding.new").write_text(str(share))
                (exchange / "crowding.new").rename(exchange / "crowding")

        with subprocess.Popen(self._qemu(scratch.path, shares), stdin=subprocess.DEVNULL,
                              stdout=subprocess.PIPE, text=True, errors="replace",
                              start_new_session=True) as qemu:
            scratch.adopt(qemu.pid)
            watchdog = Watchdog(qemu, self.timeout_s, FROZEN_S, tell_crowding)
            try:
                for line in qemu.stdout or ():
                    print(line, end="", flush=True)
            finally:
                watchdog.cancel()
                qemu.kill()
        if not (exchange / "status").exists():
            console = scratch.path / "console"
            raise LabError(f"the box {watchdog.verdict or 'crashed'}. Its console:\n"
                           + (console.read_text(errors="replace")[-4000:] if console.exists()
                              else "(none)"))
        return int((exchange / "status").read_text())

    def _files(self, shares: list[tuple[Path, Path, str]],
               command: Sequence[str]) -> dict[str, Path | str]:
        environment = {name: value for name, value in os.environ.items()
                       if name.startswith("BALLAST_")}
        environment.update(BALLAST_IN_BOX="1", BALLAST_BUILD=str(BUILD), PYTHONPATH=str(SOURCE),
                           XDG_CACHE_HOME=str(CACHE.parent), PYTHONUNBUFFERED="1",
                           PYTHONDONTWRITEBYTECODE="1", PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
        assignments = [f"{name}={value}" for name, value in environment.items()]
        files: dict[str, Path | str] = {
            "init": INIT,
            "busybox": program("busybox"),
            "command": f"cd {shlex.quote(str(SOURCE))} && exec env "
                       + shlex.join([*assignments, *command]),
            "shares": "".join(f"share{index} {options} {inside}\n"
                              for index, (_, inside, options) in enumerate(shares)),
            "etc/ld.so.cache": Path("/etc/ld.so.cache"),
            "etc/passwd": "root:x:0:0::/root:/bin/sh\nlibvirt-qemu:x:64055:36::/:/bin/false\n"
                          "nobody:x:65534:65534::/:/bin/false\n",
            "etc/group": "root:x:0:\nkvm:x:36:\nlibvirt-qemu:x:64055:\nnogroup:x:65534:\n",
            "etc/hosts": "127.0.0.1 localhost\n",
        }
        modules: dict[str, Path] = {}  # two purposes may need the same one
        for purpose in sorted(["box", "balloon", *SWAPS[self.swap], *self.modules]):
            for module in kernels.kernel(self.kernel).modules(purpose):
                modules.setdefault(module.name.removeprefix(purpose)[4:], module)
        return files | {f"modules/{module.name}": module for module in modules.values()}

    def _qemu(self, folder: Path, shares: list[tuple[Path, Path, str]]) -> list[str]:
        # One vCPU and no -icount: with two, or with that, nested guests reset or hang now and then.
        command = [
            "qemu-system-x86_64", "-M", "q35,sata=off,smbus=off", "-accel", "tcg", "-cpu", CPU,
            "-smp", "1", "-m", str(self.memory_mib), "-nodefaults", "-display", "none",
            "-no-reboot", "-kernel", str(kernels.kernel(self.kernel).image),
            "-initrd", f"{folder}/initramfs", "-serial", f"file:{folder}/console",
            "-append", f"{kernels.FAST_BOOT} panic=-1 hostname=localhost swap={self.swap}"
                       f" swap_mib={self.swap_mib} {self.cmdline}",
            "-chardev", "stdio,id=output,signal=off", "-device", "virtio-serial,max_ports=2",
            "-device", "virtconsole,chardev=output",
            # For `resize`: a balloon, and a port that leads to the box's own monitor.
            "-chardev", f"socket,id=monitor,path={folder}/monitor,server=on,wait=off",
            "-chardev", f"socket,id=port,path={folder}/monitor", "-mon", "monitor,mode=control",
            "-device", "virtserialport,chardev=port", "-device", f"virtio-balloon,{HEARTBEAT}",
            "-drive",
            f"if=virtio,format=raw,readonly=on,file={self.data_disk or images.data_disk()}"]
        for node in range(self.nodes if self.nodes > 1 else 0):
            command += [
                "-object", f"memory-backend-ram,id=n{node},size={self.memory_mib // self.nodes}M",
                "-numa", f"node,memdev=n{node}" + ",cpus=0" * (node == 0)]
        if self.swap in ("disk", "file"):
            with open(folder / "swap", "wb") as swap:
                swap.truncate(self.swap_mib << 20)
            command += ["-drive", f"if=virtio,format=raw,cache=unsafe,file={folder}/swap,"
                                  f"throttling.iops-total={self.iops}"]
        for index, (outside, _, options) in enumerate(shares):
            command += ["-virtfs", f"local,path={outside},mount_tag=share{index},multidevs=remap,"
                        f"security_model=none,readonly={'on' if options[:2] == 'ro' else 'off'}"]
        return command


def resize(memory_mib: int) -> None:
    """In the box: starts to move its MemTotal to this size, at most its first one."""
    def ask(command: str, **arguments: int) -> Any:
        port.write(json.dumps({"execute": command, "arguments": arguments}).encode())
        while not {"return", "error"} & (reply := json.loads(port.readline())).keys():
            continue  # the greeting, or an event
        return reply.get("return")

    device, = Path("/dev").glob("vport*p1")
    with open(device, "r+b", buffering=0) as port:
        ask("qmp_capabilities")  # refused from the second time on
        unseen_bytes = ask("query-balloon")["actual"] - host_counters("meminfo")["MemTotal"] * 1024
        ask("balloon", value=(memory_mib << 20) + unseen_bytes)


def crowding() -> float:
    """In the box: the share of the last half minute that its CPU waited for a core outside."""
    while True:
        with suppress(OSError):  # it is being replaced
            return float((EXCHANGE / "crowding").read_text())


def answer() -> None:
    """The inner half of Box.call."""
    module, name, arguments = sys.argv[1:]
    result = getattr(importlib.import_module(module), name)(**json.loads(arguments))
    (EXCHANGE / "result").write_text(json.dumps(result))


def main() -> int:
    import argparse
    parser = argparse.ArgumentParser(prog="python3 -m tests.lab.box",
                                     description="Run a command in a fresh box.")
    parser.add_argument("--memory-mib", type=int, default=Box.memory_mib)
    parser.add_argument("--swap", choices=SWAPS, default=Box.swap)
    parser.add_argument("--iops", type=int, default=Box.iops)
    parser.add_argument("--share", type=Path, action="append", default=[], metavar="FOLDER")
    parser.add_argument("program")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    args = parser.parse_args()
    box = Box(args.memory_mib, args.swap, iops=args.iops, shares=[p.resolve() for p in args.share])
    return box.run([args.program, *args.arguments])


if __name__ == "__main__":
    sys.exit(main())
