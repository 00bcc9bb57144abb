"""The host's kernel keeps the promises, judged by its own files and QEMU's pages."""

import time
from pathlib import Path

import pytest

from ..lab.base import host_counters, wait_until
from ..lab.cgroups import ROOT, cgroup_of, protections
from ..lab.memory_probe import MIB
from ..lab.squeeze import view, wait_for_note

pytestmark = pytest.mark.full

THRASH_S = 90
MGLRU = Path("/sys/kernel/mm/lru_gen/enabled")


def oom_file(guest, name):
    return int(Path(f"/proc/{guest.pid}/{name}").read_text())


@pytest.mark.parametrize("mglru", ["y", "n"])
@pytest.mark.boxed(memory_mib=1536)
def test_quiet_vms_keep_their_memory_beside_two_that_thrash(lab, mglru):
    MGLRU.write_text(mglru)
    quiet, *loud = lab.start_many(["quiet", "loud1", "loud2"], agent=True)
    floored = lab.start("floored", memory_mib=256, agent=True)
    jobs = [quiet.start_job(400, hot_mib=0), floored.start_job(150, hot_mib=0)]
    daemon = lab.start_daemon('[vm "*"]\nsuspend = no\nmin = 0\n'
                              '[vm "quiet"]\nmin = 100%\nswap = no\n[vm "floored"]\nmin = 100%\n')
    wait_until(lambda: len(protections()) == 7, "the kernel to be told")

    for guest in loud:
        guest.start_job(400, wait=False, random=True)
    daemon.wait_for("host: thrashing", 300)
    until, read_pages = time.monotonic() + THRASH_S, host_counters("vmstat")["pswpin"]
    wait_until(lambda: time.monotonic() > until
               and host_counters("vmstat")["pswpin"] > read_pages + 100_000,
               "the neighbours to have thrashed", 600, every_s=2)
    print({guest.name: round(guest.swapped_mib()) for guest in lab.guests}, "MiB in swap")
    assert quiet.swapped_mib() == 0 == int((cgroup_of(quiet) / "memory.swap.current").read_text())
    assert floored.swapped_mib() < 32  # QEMU may have more than the floor allows for it
    assert oom_file(quiet, "oom_score") < min(oom_file(guest, "oom_score") for guest in loud)
    assert not daemon.find("weakened|does not keep")

    if mglru == "y":
        daemon.kill()
        assert protections() and daemon.run_another("--release").returncode == 0
    else:
        assert daemon.stop() == 0
    assert not protections() and not any(oom_file(each, "oom_score_adj") for each in lab.guests)
    assert not any(guest.pulse().oom_kills for guest in lab.guests)
    for guest in loud:
        lab.destroy(guest)
    assert all(job.verify() for job in jobs) and host_counters("vmstat")["oom_kill"] == 0


@pytest.mark.boxed(memory_mib=800)
def test_promises_that_do_not_fit_are_weakened_and_nothing_is_killed(lab):
    guests = lab.start_many(["first", "second"], memory_mib=384, agent=True)
    (ROOT / "machine/memory.low").write_text("2G")
    (cgroup_of(guests[1]) / "memory.min").write_text("8M")
    found = protections()
    settings = '[vm "*"]\nmin = 100%\nswap = no\n[vm "first"]\nshares = 2000\n'
    daemon = lab.start_daemon(settings)
    daemon.wait_for("second: swap = no is weakened")
    wait_for_note(daemon, "second", "its floor is weakened")
    wait_until(lambda: "0" in protections().values(), "the kernel to be told")
    assert view(daemon, "first")["kernel_no_swap"] and not view(daemon, "second")["kernel_no_swap"]

    jobs = [guest.start_job(290, wait=False, hot_mib=0) for guest in guests]
    assert all(job.settle(600) == "running" for job in jobs)
    assert guests[0].swapped_mib() == 0 < guests[1].swapped_mib()
    assert host_counters("vmstat")["oom_kill"] == 0

    daemon.config_file.write_text("[host]\nenforce = no\n" + settings)
    daemon.ctl("reload")
    wait_until(lambda: protections() == found, "the administrator's values to be back")
    assert daemon.stop() == 0


@pytest.mark.boxed
def test_a_vm_that_thrashes_at_its_own_limit_is_no_short_host(lab):
    limit = "<memtune><hard_limit unit='MiB'>280</hard_limit></memtune>"
    guest = lab.start("tight", agent=True, domain_xml=limit)
    lab.start_many(["other1", "other2"], agent=True)
    daemon = lab.start_daemon('[vm "tight"]\nswap = no\n')
    wait_for_note(daemon, "tight", "swap = no is weakened.*its own limit")
    job = guest.start_job(300, wait=False, random=True)
    daemon.wait_for("tight: at its own limit of 280M", 300)
    since = len(daemon.log)
    read_pages = host_counters("vmstat")["pswpin"]
    wait_until(lambda: host_counters("vmstat")["pswpin"] > read_pages + 30_000, "it to thrash", 300)
    status = daemon.status()
    assert status["host"]["state"] == "overcommitted" and "thrashing" not in str(status["host"])
    assert view(daemon, "tight")["working_set_bytes"] < 300 * MIB
    assert not daemon.find(": suspend", since) and job.status().state in ("filling", "running")
    assert host_counters("vmstat")["oom_kill"] == 0
