"""What the tests of guests, hosts and faults share: a held balloon, and ways to ask about a VM."""

import re
from contextlib import contextmanager, suppress
from typing import Any, Iterator

import libvirt

from .base import LabError, wait_until
from .daemon import Daemon
from .guest import Guest
from .images import DATA_MIB
from .lab import Lab

SIZE_MIB = 256
HELD_MIB = 64
DRIVER = "/sys/bus/virtio/drivers/virtio_balloon"
TAKES = r": (balloon|page-out|suspend)\b"
BALLOON_ANY = '[vm "*"]\nballoon = yes\n'  # also guests without autodeflate


def tight(window_s: int = 10) -> str:
    """No guest fits this budget, and one that reads may not be capped, so its balloon is held."""
    return f'[host]\nbudget = 100M\n[clock]\nwindow = {window_s}s\n{BALLOON_ANY}cap_cache = no\n'


def view(daemon: Daemon, name: str) -> Any:
    """The VM's part of `status`. Waits for the daemon to know of it."""
    return wait_until(lambda: [vm for vm in daemon.status()["vms"] if vm["name"] == name],
                      f"{name} to be listed", every_s=0.5)[0]


def wait_for_note(daemon: Daemon, name: str, pattern: str) -> None:
    """Until `status` says so of the VM, or of the host if the name is "host"."""
    def notes() -> Any:
        return (daemon.status()["host"] if name == "host" else view(daemon, name))["notes"]

    wait_until(lambda: any(re.search(pattern, note) for note in notes()),
               f"status to say '{pattern}' of {name}", every_s=0.5)


def wait_for_balloon(guest: Guest, size_mib: int) -> None:
    wait_until(lambda: guest.balloon_mib() == size_mib, f"a balloon of {size_mib} MiB")


def wait_until_held(guest: Guest) -> None:
    wait_until(lambda: guest.balloon_mib() >= HELD_MIB, "a held balloon")


def wait_for_work(guest: Guest, pages: int) -> None:
    goal = guest.pulse().work_pages + pages
    wait_until(lambda: guest.pulse().work_pages >= goal, f"{guest.name} to work", 600, every_s=1)


def spare_disk(lab: Lab, size_mib: int = 64, more_xml: str = "") -> str:
    """For `devices_xml`: an empty disk that the guest may write, as vdb."""
    image = lab.new_folder("disk") / "image"
    with open(image, "wb") as file:
        file.truncate(size_mib << 20)
    image.chmod(0o666)
    return (f"<disk type='file'><driver name='qemu' type='raw'/><source file='{image}'/>"
            f"<target dev='vdb' bus='virtio'/>{more_xml}</disk>")


def unbind_balloon(guest: Guest) -> str:
    """Returns the command that brings the driver back."""
    device = guest.run(f"cd {DRIVER} && ls -d virtio[0-9]*").strip()
    guest.run(f"echo {device} >{DRIVER}/unbind")
    return f"echo {device} >{DRIVER}/bind"


@contextmanager
def reading(guest: Guest) -> Iterator[None]:
    guest.run("echo 3 >/proc/sys/vm/drop_caches")
    reader = guest.start_job(DATA_MIB, "read", wait=False, fill=False, rate=6000)
    try:
        yield
    finally:
        guest.jobs.clear()
        with suppress(LabError, OSError, libvirt.libvirtError):  # a test may have ended either
            if guest.paused():
                guest.domain.resume()
            reader.stop()


@contextmanager
def managed(lab: Lab, config: str | None = None) -> Iterator[Daemon]:
    """A daemon for one test in a shared lab."""
    daemon = lab.start_daemon(config)
    try:
        yield daemon
    finally:
        daemon.stop()


@contextmanager
def holding(lab: Lab, guest: Guest) -> Iterator[Daemon]:
    """A daemon that holds the guest's balloon."""
    wait_for_balloon(guest, 0)  # libvirt may still show the last test's
    with reading(guest), managed(lab, tight()) as daemon:
        wait_until_held(guest)
        yield daemon
