"""A running guest: its shell, its jobs, and what the hypervisor sees of it."""

import os
import socket
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import libvirt

from .base import IN_BOX, TIMEOUT_S, LabError, counters, host_counters, program
from .job import Job
from .kernels import FAST_BOOT

AGENT_CHANNEL = "org.ballast.agent.0"
QUICK_BIOS = "/usr/share/qemu/qboot.rom"  # SeaBIOS takes seconds in a nested guest


@dataclass(frozen=True)
class Spec:
    """The keyword arguments of Lab.start."""
    memory_mib: int = 512
    kernel: str = "6.12"  # or "6.1", "page-idle"
    machine: str = "pc"  # or "q35"
    vcpus: int = 1
    agent: bool = False  # start ballast-agent at boot; it is on the PATH either way, if built
    channel: bool = True  # the agent's virtio-serial port
    balloon: bool = True
    autodeflate: bool = False
    free_page_reporting: bool = False
    disk: bool = False  # the data disk, read-only, as /data/file
    boots: bool = True  # else it runs, but idles in its firmware: start it with wait=False
    cmdline: str = ""
    domain_xml: str = ""  # more children of <domain>
    devices_xml: str = ""  # more children of <devices>
    files: dict[str, Path | str] = field(default_factory=dict)  # "bin/probe": a file, or text


class Pulse(NamedTuple):
    work_pages: int  # by all present jobs together
    oom_kills: int


class Guest:
    def __init__(self, domain: libvirt.virDomain, spec: Spec, folder: Path, pid: int) -> None:
        self.domain = domain
        self.name: str = domain.name()
        self.spec = spec
        self.folder = folder
        self.pid = pid  # QEMU's
        self.jobs: list[Job] = []
        self._last_id = 0
        self._received = bytearray()
        self._control = socket.socket(socket.AF_UNIX)
        self._control.connect(str(folder / "control"))

    def close(self) -> None:
        self._control.close()

    def reconnect(self, folder: Path, pid: int) -> None:
        self.close()
        self.folder, self.pid = folder, pid
        self._received.clear()
        self._control = socket.socket(socket.AF_UNIX)
        self._control.connect(str(folder / "control"))

    def wait_booted(self, timeout_s: float = 300) -> "Guest":
        """Call it once for each boot, so also after domain.reset()."""
        self._await_reply(0, "the end of its boot", timeout_s)
        return self

    def run(self, script: str, check: bool = True, timeout_s: float = TIMEOUT_S) -> str:
        """Runs busybox sh in the guest, and returns its output and errors together."""
        return self.request(f"sh {script}", check, timeout_s).decode(errors="replace")

    def request(self, text: str, check: bool = True, timeout_s: float = 600) -> bytes:
        self._last_id += 1
        self._control.sendall(f"{self._last_id} {text}\0".encode())
        status, body = self._await_reply(self._last_id, f"'{text}'", timeout_s)
        if check and status:
            raise LabError(f"{self.name}: '{text}' ended with {status}: "
                           + body.decode(errors="replace"))
        return body

    def start_job(self, size_mib: int, source: str = "anon", wait: bool = True,
                  **settings: int) -> Job:
        """See Job for the settings. With `wait`, returns once the memory is filled."""
        job = Job(self.request, f"job{len(self.jobs)}", size_mib, source, settings)
        self.jobs.append(job)
        return job.wait_filled() if wait else job

    def counters(self, name: str) -> dict[str, int]:
        """The guest's /proc/meminfo or /proc/vmstat."""
        return counters(self.run(f"cat /proc/{name}"))

    def pulse(self) -> Pulse:
        """What the guest last reported, as it does every second. Never waits for the guest."""
        with open(self.folder / "pulse", "rb") as file:
            file.seek(max(0, os.fstat(file.fileno()).st_size - 128))
            lines = file.read().split(b"\n")[:-1]
        return Pulse(*map(int, lines[-1].split())) if lines else Pulse(0, 0)

    def console(self) -> str:
        return (self.folder / "console").read_text(errors="replace")

    def agent_log(self) -> str:
        return self.run("cat /tmp/agent.log")

    def paused(self) -> bool:
        return bool(self.domain.state()[0] == libvirt.VIR_DOMAIN_PAUSED)

    def balloon_mib(self) -> float:
        """How much the balloon holds."""
        _, most_kib, current_kib, *_ = self.domain.info()
        return float(most_kib - current_kib) / 1024

    def set_balloon(self, balloon_mib: int) -> None:
        self.domain.setMemory((self.spec.memory_mib - balloon_mib) * 1024)

    def rss_mib(self) -> float:
        return host_counters(f"{self.pid}/status")["VmRSS"] / 1024

    def swapped_mib(self) -> float:
        return host_counters(f"{self.pid}/status")["VmSwap"] / 1024

    def monitor(self, command: str) -> str:
        """A human monitor command, such as gpa2hva. It taints the domain."""
        import libvirt_qemu
        return str(libvirt_qemu.qemuMonitorCommand(
            self.domain, command, libvirt_qemu.VIR_DOMAIN_QEMU_MONITOR_COMMAND_HMP))

    def _await_reply(self, wanted_id: int, what: str, timeout_s: float) -> tuple[int, bytes]:
        """Skips the replies to earlier requests that timed out."""
        deadline = time.monotonic() + timeout_s
        while True:
            end = self._received.find(b"\n") + 1
            if end:
                reply_id, status, length = map(int, self._received[:end].split())
                if len(self._received) >= end + length:
                    body = bytes(self._received[end:end + length])
                    del self._received[:end + length]
                    if reply_id == wanted_id:
                        return status, body
                    continue
            try:
                self._control.settimeout(max(deadline - time.monotonic(), 0.01))
                if not (data := self._control.recv(1 << 16)):
                    raise ConnectionError("QEMU has ended")
            except OSError as error:
                raise LabError(f"{self.name}: waiting for {what}: {error}. Its console:\n"
                               + self.console()[-3000:]) from None
            self._received += data


def domain_xml(name: str, spec: Spec, folder: Path, disk: str) -> str:
    def switch(on: bool) -> str:
        return "on" if on else "off"

    balloon = (f"<memballoon model='virtio' autodeflate='{switch(spec.autodeflate)}'"
               f" freePageReporting='{switch(spec.free_page_reporting)}'/>")
    channel = f"<channel type='unix'><target type='virtio' name='{AGENT_CHANNEL}'/></channel>"
    boot = (f"<kernel>{folder}/kernel</kernel><initrd>{folder}/initramfs</initrd><cmdline>"
            f"{FAST_BOOT} {'agent=1' if spec.agent else ''} {spec.cmdline}</cmdline>")
    return f"""
        <domain type='{"kvm" if IN_BOX else "qemu"}'>
          <name>{name}</name>
          <memory unit='MiB'>{spec.memory_mib}</memory>
          <vcpu>{spec.vcpus}</vcpu>
          <os>
            <type arch='x86_64' machine='{spec.machine}'>hvm</type>
            {f"<loader type='rom'>{QUICK_BIOS}</loader>" if IN_BOX else ""}
            {boot if spec.boots else ""}
          </os>
          <features><acpi/></features>
          {spec.domain_xml}
          <devices>
            <emulator>{program("qemu-system-x86_64")}</emulator>
            <controller type='usb' model='none'/>
            <serial type='file'><source path='{folder}/console'/></serial>
            <channel type='unix'>
              <source mode='bind' path='{folder}/control'/>
              <target type='virtio' name='org.ballast.lab.control'/>
            </channel>
            <channel type='file'>
              <source path='{folder}/pulse'/>
              <target type='virtio' name='org.ballast.lab.pulse'/>
            </channel>
            {channel if spec.channel else ""}
            {balloon if spec.balloon else "<memballoon model='none'/>"}
            {disk}
            {spec.devices_xml}
          </devices>
        </domain>"""
