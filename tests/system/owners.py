"""What can befall a held balloon. After each, the guest must end at the size that its owner set.

Each function boots a guest in a flat lab. Its options are for Lab.start.
"""

import signal
from typing import Any, Callable
from xml.etree import ElementTree

from ..lab import images, kernels
from ..lab.base import built, expect, wait_until
from ..lab.daemon import Daemon
from ..lab.guest import Guest, Spec
from ..lab.lab import GUEST_INIT, Lab, guest_files
from ..lab.squeeze import managed, reading, tight, unbind_balloon, view

BOOT_MIB = 384
PLUGGED_MIB = 256
SLOTS = ("<maxMemory slots='2' unit='GiB'>2</maxMemory><cpu><numa>"
         f"<cell id='0' cpus='0' memory='{BOOT_MIB}' unit='MiB'/></numa></cpu>")


def figure_mib(guest: Guest) -> float:
    """The guest's size as QEMU has it, which leaves out virtio-mem."""
    return float(guest.domain.memoryStats()["actual"]) / 1024


def seen_size_mib(daemon: Daemon) -> int:
    return int(view(daemon, "vm")["size_bytes"]) >> 20


def own_balloon_mib(guest: Guest) -> float:
    counted = guest.counters("vmstat")
    return (counted["balloon_inflate"] - counted["balloon_deflate"]) / 256


def expect_end(lab: Lab, guest: Guest, size_mib: int, balloon_mib: int = 0) -> None:
    wait_until(lambda: (figure_mib(guest), own_balloon_mib(guest)) == (size_mib, balloon_mib),
               f"the guest and libvirt to agree on {size_mib} MiB", every_s=0.5)
    expect(not guest.counters("vmstat")["oom_kill"], "the guest's kernel killed a process")
    lab.destroy(guest)


def kexec(lab: Lab, driver_late_s: int = 6, kept_mib: int = 0, **options: Any) -> None:
    """QEMU sees no reset, and a new driver that has nothing to do tells it no size."""
    kernel = kernels.kernel("6.12")
    init = GUEST_INIT.read_text().replace("for module in", f"sleep {driver_late_s}\nfor module in")
    files = options.pop("files", {})
    second = lab.new_folder("kexec") / "initramfs"
    images.write_initramfs(second, guest_files(
        Spec(agent=True, disk=True, files={**files, "init": init}), kernel))
    files = files | {"bin/kexec": built("tests/programs/kexec"), "kernel": kernel.image}
    guest = lab.start("vm", agent=True, disk=True, files=files | {"initramfs": second}, **options)
    guest.run('kexec "$(cat /proc/cmdline)" && rm /kernel /initramfs')
    guest.set_balloon(kept_mib)
    wait_until(lambda: guest.balloon_mib() == kept_mib, "the owner's balloon")

    with reading(guest), managed(lab, tight()) as daemon:
        wait_until(lambda: guest.balloon_mib() > 200, "a held balloon")
        guest.run("(sleep 1; kexec) >/dev/null 2>&1 &")
        guest.wait_booted()
        job = guest.start_job(60, rate=2000)
        wait_until(lambda: job.status().work_pages > 20_000, "the new kernel's job", every_s=1)
        expect(job.verify(), "the new kernel's job was lost")
        expect(seen_size_mib(daemon) == 512 - kept_mib, "its size was lost")
    expect_end(lab, guest, 512 - kept_mib, kept_mib)


def quick_kexec_under_an_owners_balloon(lab: Lab, **options: Any) -> None:
    """The new driver starts from nothing, and fills the balloon to whatever target it finds."""
    kexec(lab, driver_late_s=0, kept_mib=64, **options)


def driver_reload(lab: Lab, away_s: int = 4, **options: Any) -> None:
    """An unloaded driver empties the balloon, but QEMU keeps the target for the next."""
    guest = lab.start("vm", agent=True, disk=True, **options,
                      domain_xml="<currentMemory unit='MiB'>320</currentMemory>")
    wait_until(lambda: guest.balloon_mib() == 192, "the owner's balloon")
    with reading(guest), managed(lab, tight()):
        wait_until(lambda: guest.balloon_mib() > 192 + 40, "a held balloon")
        bind = unbind_balloon(guest)
        guest.run(f"sleep {away_s}; {bind}")
    expect_end(lab, guest, 320, 192)


def slow_driver_reload(lab: Lab, **options: Any) -> None:
    driver_reload(lab, away_s=20, **options)


def owner_empties_the_balloon(lab: Lab, **options: Any) -> None:
    """To libvirt, this looks just like a driver that has been unloaded."""
    guest = lab.start("vm", agent=True, disk=True, **options,
                      domain_xml="<currentMemory unit='MiB'>320</currentMemory>")
    wait_until(lambda: guest.balloon_mib() == 192, "the owner's balloon")
    with reading(guest), managed(lab, tight(600)) as daemon:
        daemon.wait_for("vm: balloon")
        guest.set_balloon(0)
        wait_until(lambda: seen_size_mib(daemon) == 512, "its new size", every_s=1)
    expect_end(lab, guest, 512)


def reset_during_inflation(lab: Lab, **options: Any) -> None:
    """The daemon reads the old driver's final size only after the reset. The new driver is late."""
    init = GUEST_INIT.read_text().replace("for module in", "sleep 10\nfor module in")
    files = options.pop("files", {}) | {"init": init}
    guest = lab.start("vm", agent=True, disk=True, files=files, **options)
    guest.run("dd if=/data/file of=/dev/null bs=1M count=200")
    with managed(lab, tight()) as daemon:
        wait_until(lambda: figure_mib(guest) < 512, "an inflation", every_s=0.01)
        daemon.process.send_signal(signal.SIGSTOP)
        try:
            guest.domain.reset()
        finally:
            daemon.process.send_signal(signal.SIGCONT)
        guest.wait_booted()
        expect(not daemon.find("somebody else has set"), "the reset was taken for a setmem")
        wait_until(lambda: str(view(daemon, "vm")["sampler"]) == "damon", "the new agent",
                   every_s=1)
        expect(seen_size_mib(daemon) == 512, "the owner's size was lost")
    expect_end(lab, guest, 512)


def virtio_mem(lab: Lab, **options: Any) -> None:
    """QEMU's figure leaves out what is plugged. The memory is then unplugged under the balloon."""
    def device() -> ElementTree.Element:
        return ElementTree.fromstring(guest.domain.XMLDesc()).findall("devices/memory")[0]

    def plugged_mib() -> int:
        return int(device().findtext("target/current", "0")) >> 10

    modules = {f"modules/{m.name}": m for m in kernels.kernel("6.12").modules("virtio-mem")}
    guest = lab.start(
        "vm", memory_mib=BOOT_MIB + 512, machine="q35", agent=True, disk=True, domain_xml=SLOTS,
        cmdline="memhp_default_state=online_movable", files=modules | options.pop("files", {}),
        devices_xml="<memory model='virtio-mem'><target><size unit='MiB'>512</size><node>0</node>"
                    f"<block unit='MiB'>2</block><requested unit='MiB'>{PLUGGED_MIB}</requested>"
                    "</target></memory>", **options)
    wait_until(lambda: plugged_mib() == PLUGGED_MIB, "the memory to be plugged")
    job = guest.start_job(100, hot_mib=4)
    with reading(guest), managed(lab, tight()) as daemon:
        wait_until(lambda: figure_mib(guest) < BOOT_MIB - 40, "a held balloon")
        seen = view(daemon, "vm")
        expect(seen["size_bytes"] >> 20 == BOOT_MIB + PLUGGED_MIB, "plugged memory was left out")
        expect("somebody else" not in str(seen["notes"]), "plugged memory passed for a balloon")
        request = device()
        request.findall("target/requested")[0].text = "0"
        guest.domain.updateDeviceFlags(ElementTree.tostring(request, "unicode"))
        wait_until(lambda: seen_size_mib(daemon) == BOOT_MIB, "the unplug",
                   every_s=1)
    expect(job.verify(), "the guest's job was lost")
    expect_end(lab, guest, BOOT_MIB)


def dimms(lab: Lab, **options: Any) -> None:
    """One is plugged under the daemon's eyes, and one when it has been killed."""
    def plug() -> None:
        size_kib = guest.counters("meminfo")["MemTotal"] + 1024 * own_balloon_mib(guest)
        guest.domain.attachDevice("<memory model='dimm'><target><size unit='MiB'>128</size>"
                                  "<node>0</node></target></memory>")
        wait_until(lambda: guest.counters("meminfo")["MemTotal"] + 1024 * own_balloon_mib(guest)
                   > size_kib + (100 << 10), "the guest to take the DIMM", every_s=0.5)

    guest = lab.start("vm", memory_mib=BOOT_MIB, agent=True, disk=True, domain_xml=SLOTS,
                      cmdline="memhp_default_state=online", **options)
    with reading(guest), managed(lab, tight(3)) as daemon:
        daemon.wait_for("vm: balloon")
        plug()
        wait_until(lambda: seen_size_mib(daemon) == BOOT_MIB + 128, "its new size",
                   every_s=1)
        daemon.wait_for("vm: balloon", since=len(daemon.log))
        daemon.kill()
        plug()
        expect(daemon.run_another("--release").returncode == 0, "--release failed")
    expect_end(lab, guest, BOOT_MIB + 256)


OWNERS: list[Callable[..., None]] = [
    kexec, quick_kexec_under_an_owners_balloon, driver_reload, slow_driver_reload,
    owner_empties_the_balloon, reset_during_inflation, virtio_mem, dimms]
