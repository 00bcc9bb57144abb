"""Floors that exceed a pool's reclaimable memory are weakened, so the host's kernel kills no VM.

ballastd has no config file: each floor is in its VM's metadata.
"""

from pathlib import Path

import pytest

from ..lab.base import host_counters, wait_until
from ..lab.cgroups import ROOT, cgroup_of, protections
from ..lab.memory_probe import MIB
from ..lab.squeeze import view

pytestmark = pytest.mark.full

ZSWAP = Path("/sys/module/zswap/parameters")
KSM = Path("/sys/kernel/mm/ksm")


def start_guest(lab, name, floor, memory_mib=384, xml=""):
    policy = f"<b:policy xmlns:b='urn:ballast:policy:1' min='{floor}' suspend='no'/>"
    return lab.start(name, memory_mib=memory_mib, channel=False, balloon=False,
                     domain_xml=f"<metadata>{policy}</metadata>{xml}")


def start_daemon(lab, protected_guests):
    daemon = lab.start_daemon()
    for guest in protected_guests:
        wait_until(lambda: any(f"-{guest.name}." in path and path.endswith("memory.min")
                               for path in protections()), f"memory.min of {guest.name}")
    return daemon


def fill_without_oom_kill(guests, size_mib):
    jobs = [guest.start_job(size_mib, wait=False, hot_mib=0) for guest in guests]
    try:
        assert [job.settle(900) for job in jobs] == ["running"] * len(jobs)
    finally:
        assert host_counters("vmstat")["oom_kill"] == 0, "the host's kernel killed a process"


def get_floor_sum_mib(daemon, guests):
    return sum(view(daemon, guest.name)["kernel_floor_bytes"] for guest in guests) / MIB


@pytest.mark.boxed(memory_mib=1280, nodes=2)
def test_floors_above_a_numa_node(lab):
    binding = "<numatune><memory mode='strict' nodeset='1'/></numatune>"
    guests = [start_guest(lab, name, "100%", xml=binding) for name in ("a", "b")]
    daemon = start_daemon(lab, guests)

    fill_without_oom_kill(guests, 290)
    assert 200 < get_floor_sum_mib(daemon, guests) < 640
    assert daemon.find("a: its floor is weakened")


@pytest.mark.boxed(memory_mib=1280)
def test_floors_above_the_limit_of_a_partition(lab):
    outsider = start_guest(lab, "first", "100%", memory_mib=128)
    partition = ROOT / "machine/limited.partition"
    partition.mkdir()
    (partition / "memory.max").write_text("520M")
    placement = "<resource><partition>/machine/limited</partition></resource>"
    guests = [start_guest(lab, name, "100%", xml=placement) for name in ("second", "third")]
    daemon = start_daemon(lab, guests)

    fill_without_oom_kill(guests, 290)
    assert 260 < get_floor_sum_mib(daemon, guests) < 520
    assert get_floor_sum_mib(daemon, [outsider]) > 128
    host = daemon.status()["host"]
    assert host["total_bytes"] == host_counters("meminfo")["MemTotal"] * 1024
    assert [(pool["cgroup"], pool["total_bytes"]) for pool in host["partitions"]] == [
        ("/machine/limited.partition", 520 * MIB)]

    daemon.ctl("set", "second", "min=0")
    (partition / "memory.max").write_text("460M")
    daemon.wait_for("second: page-out .* in its partition", 400)


@pytest.mark.boxed(memory_mib=640)
def test_floor_beside_a_zswap_pool_that_cannot_shrink(lab):
    for name, value in {"max_pool_percent": 40, "shrinker_enabled": "N", "enabled": "Y"}.items():
        (ZSWAP / name).write_text(str(value))
    compressible = start_guest(lab, "compressible", "0", memory_mib=448)
    protected = start_guest(lab, "protected", "100%")
    start_daemon(lab, [protected])

    assert compressible.start_job(340, wait=False, hot_mib=0, plain=1).settle(900) == "running"
    fill_without_oom_kill([protected], 290)
    assert host_counters("meminfo")["Zswap"] > 32 << 10


@pytest.mark.boxed(memory_mib=900)
def test_floors_beside_merged_pages(lab):
    """The kernel charges each merged page to one of the two VMs that map it."""
    twins = [start_guest(lab, name, "100%") for name in ("a", "b")]
    (KSM / "pages_to_scan").write_text("5000")
    (KSM / "run").write_text("1")
    for guest in twins:
        guest.start_job(270, hot_mib=0)
    wait_until(lambda: int((KSM / "pages_sharing").read_text()) > 250 << 8, "250 MiB to be merged")
    (KSM / "run").write_text("0")
    growing = start_guest(lab, "c", "100%", memory_mib=512)
    daemon = start_daemon(lab, [*twins, growing])
    uncharged = min(twins, key=lambda guest: int((cgroup_of(guest) / "memory.current").read_text()))
    daemon.ctl("set", uncharged.name, "min=0")

    fill_without_oom_kill([growing], 420)
