"""Pauses that would break something else are not made, or end in time."""

import ctypes
import subprocess
from pathlib import Path

import libvirt
import pytest

from ..lab.base import program, wait_until
from ..lab.squeeze import managed, spare_disk, wait_for_note

pytestmark = pytest.mark.full

# Two whole guests fit, and three do not, even when all their cold memory is in swap.
BOX_MIB = 872

OUR_PAUSE = ("<undo paused='1' balloon_found_bytes='0' balloon_target_bytes='0'"
             " stats_period_found_s='-1'/>")


class Logind:
    """Stands in for it, on a bus of the lab's own that later daemons take for the system's."""

    def __init__(self, lab, monkeypatch):
        address = f"unix:path={lab.folder}/bus"
        lab.spawn([program("dbus-daemon"), "--session", "--nofork", f"--address={address}"])
        wait_until((lab.folder / "bus").exists, "the bus")
        lab.env["DBUS_SYSTEM_BUS_ADDRESS"] = address
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        self._library, self._bus = ctypes.CDLL("libsystemd.so.0"), ctypes.c_void_p()
        assert self._library.sd_bus_open_system(ctypes.byref(self._bus)) >= 0
        assert self._library.sd_bus_request_name(self._bus, b"org.freedesktop.login1", 0) >= 0

    def announce_shutdown(self, begins):
        self._library.sd_bus_emit_signal(self._bus, b"/org/freedesktop/login1",
                                         b"org.freedesktop.login1.Manager", b"PrepareForShutdown",
                                         b"b", int(begins))
        assert self._library.sd_bus_flush(self._bus) >= 0


def use_virtlockd(lab):
    lab.spawn([program("virtlockd")], stdout=subprocess.DEVNULL)
    wait_until(Path("/run/libvirt/virtlockd-sock").exists, "virtlockd")
    lab.stop_libvirtd()
    with open("/etc/libvirt/qemu.conf", "a") as settings:
        settings.write('lock_manager = "lockd"\n')
    Path("/etc/libvirt/qemu-lockd.conf").write_text("auto_disk_leases = 1\n")
    lab.start_libvirtd()


def copy_disk(lab, guest, flags=0):
    guest.domain.blockCopy("vdb", "<disk type='file'><driver type='qcow2'/>"
                           f"<source file='{lab.new_folder('copy')}/image'/></disk>", flags=flags)


def overload(lab, names, **options):
    guests = [lab.start(name, wait=False, memory_mib=320, agent=True, **options.get(name, {}))
              for name in names]
    for guest in guests:
        guest.wait_booted()
    daemon = lab.start_daemon("[clock]\nwindow = 6s\n")
    for guest in guests:
        guest.start_job(230, wait=False, rate=10_000)
    return daemon


def wait_for_pause(lab):
    return wait_until(lambda: [guest for guest in lab.guests if guest.paused()], "a pause", 300)[0]


@pytest.mark.boxed(memory_mib=BOX_MIB)
def test_leases_are_kept_and_a_shutdown_ends_every_pause(lab, monkeypatch):
    use_virtlockd(lab)
    logind = Logind(lab, monkeypatch)
    daemon = overload(lab, ["a-leased", "b", "c"], **{"a-leased": {"devices_xml": spare_disk(lab)}})
    wait_for_note(daemon, "a-leased", "not paused: its disks have leases")
    for name in "bc":
        daemon.wait_for(f"{name}: suspend", 400)

    wait_for_pause(lab)
    logind.announce_shutdown(True)
    daemon.wait_for(": resume .*the host is shutting down")
    wait_until(lambda: not any(guest.paused() for guest in lab.guests), "every pause to end")
    since = len(daemon.log)
    goal = sum(guest.pulse().work_pages for guest in lab.guests) + 100_000
    wait_until(lambda: sum(guest.pulse().work_pages for guest in lab.guests) > goal, "work", 400)
    assert not daemon.find(": suspend", since)
    logind.announce_shutdown(False)
    wait_for_pause(lab)
    assert daemon.stop() == 0 and not daemon.find("a-leased: suspend")


@pytest.mark.boxed(memory_mib=BOX_MIB, cmdline="psi=0")
def test_turns_need_no_psi_and_spare_a_vm_whose_disk_is_being_copied(lab):
    daemon = overload(lab, ["a-copied", "b", "c"], **{"a-copied": {"devices_xml": spare_disk(lab)}})
    copy_disk(lab, lab.guests[0])
    wait_for_note(daemon, "host", "no PSI")
    wait_for_note(daemon, "a-copied", "not paused: one of its disks is being copied")
    for name in "bc":
        daemon.wait_for(f"{name}: suspend", 400)
    assert daemon.stop() == 0 and not daemon.find("a-copied: suspend")


@pytest.mark.parametrize("by_ballast", [True, False])
def test_a_snapshot_from_a_pause_is_resumed_only_if_that_was_ballasts(lab, by_ballast):
    """The flat lab cannot bring a pause about, so the test leaves the metadata that one would."""
    guest = lab.start("vm", wait=False, memory_mib=128, boots=False, balloon=False,
                      devices_xml=spare_disk(lab))
    copy_disk(lab, guest)  # a snapshot needs qcow2
    wait_until(lambda: "ready='yes'" in guest.domain.XMLDesc(), "the copy")
    guest.domain.blockJobAbort("vdb", libvirt.VIR_DOMAIN_BLOCK_JOB_ABORT_PIVOT)
    lab.connection.defineXML(guest.domain.XMLDesc())
    guest.domain.setMetadata(libvirt.VIR_DOMAIN_METADATA_ELEMENT,
                             OUR_PAUSE.replace("'1'", f"'{by_ballast:d}'"), "ballast",
                             "urn:ballast:undo:1", libvirt.VIR_DOMAIN_AFFECT_LIVE)
    guest.domain.suspend()
    snapshot = guest.domain.snapshotCreateXML("<domainsnapshot/>")
    guest.domain.resume()

    with managed(lab) as daemon:
        wait_until(lambda: "urn:ballast" not in guest.domain.XMLDesc(), "the metadata to go")
        since = len(daemon.log)
        guest.domain.revertToSnapshot(snapshot)
        lab.adopt(guest)
        daemon.wait_for("vm: found", since=since)
        wait_until(lambda: "urn:ballast" not in guest.domain.XMLDesc(), "the metadata to go")
    assert guest.paused() != by_ballast
