"""One box without PSI, made into one kind of host after another."""

from pathlib import Path

import pytest

from ..lab.base import host_counters, output, wait_until
from ..lab.memory_probe import MIB
from ..lab.squeeze import BALLOON_ANY, unbind_balloon, view, wait_for_note

SWAP = "/dev/vdb"
LIMIT = Path("/sys/fs/cgroup/machine/memory.max")
HUGE_PAGES = Path("/proc/sys/vm/nr_hugepages")
KHUGEPAGED = Path("/sys/kernel/mm/transparent_hugepage/khugepaged")
QUICK = BALLOON_ANY + "[clock]\nwindow = 4s\n[agent]\ncalm_cpu = 20%\nbusy_cpu = 20%\n"
PINNED = {
    "locked": "<locked/>",
    "hugetlbfs": "<source type='memfd'/><hugepages><page size='2048'/></hugepages>",
}


def configure(daemon, text):
    daemon.config_file.write_text(QUICK + text)
    daemon.ctl("reload")


def swap_on(*size_kib):
    output("/applets/mkswap", SWAP, *size_kib)
    output("/applets/swapon", SWAP)


def wait_for_total(daemon, size_bytes):
    wait_until(lambda: daemon.status()["host"]["total_bytes"] == size_bytes,
               f"a host of {size_bytes / MIB:.0f} MiB")


def huge_pages_and_locked_memory_are_counted_once(lab, daemon):
    HUGE_PAGES.write_text("64")
    wait_for_total(daemon, host_counters("meminfo")["MemTotal"] * 1024 - 128 * MIB)
    for name, backing in PINNED.items():
        guest = lab.start(name, wait=False, memory_mib=128, boots=False,
                          domain_xml=f"<memoryBacking>{backing}</memoryBacking>")
        wait_for_note(daemon, name, f"pinned, since .*{name}")
        wait_until(lambda: view(daemon, name)["resident_bytes"], "its cost")
        assert (view(daemon, name)["resident_bytes"] >= 128 * MIB) == (name == "locked")
        lab.destroy(guest)
    HUGE_PAGES.write_text("0")


def balloons_keep_a_cgroup_limit_without_swap(guest, daemon):
    wait_for_note(daemon, "host", "no swap")
    before_mib = int(guest.rss_mib())
    LIMIT.write_text(f"{before_mib + 40}M")
    wait_for_total(daemon, (before_mib + 40) * MIB)
    daemon.wait_for("db: deflate .*the host keeps what was gained")
    assert guest.rss_mib() < before_mib - 8

    swap_on("4096")
    wait_for_note(daemon, "host", "swap is full")
    assert not daemon.find("page-out")
    output("/applets/swapoff", SWAP)
    LIMIT.write_text("max")


def page_out_takes_over_from_a_stuck_balloon(guest, daemon):
    assert daemon.stop() == 0  # or it would learn from the refaults that this cache is needed
    unbind_balloon(guest)
    guest.start_job(160, "read", hot_mib=0)
    swap_on()
    daemon.config_file.write_text(QUICK + f"[host]\nbudget = {guest.rss_mib() - 160:.0f}M\n")
    daemon.start()
    daemon.wait_for("db: deflate .*does not reach its target")
    wait_until(lambda: guest.swapped_mib() > 100, "page-out")


def khugepaged_is_noticed(data, daemon):
    configure(daemon, '[host]\nbudget = 200M\n[vm "*"]\nswap = no\n')
    assert not daemon.find("khugepaged")
    assert data.verify()  # which brings it back in small pages
    (KHUGEPAGED / "scan_sleep_millisecs").write_text("100")
    wait_for_note(daemon, "host", "khugepaged has built")
    for knob in "max_ptes_none", "max_ptes_swap":
        (KHUGEPAGED / knob).write_text("0")
    wait_until(lambda: "khugepaged" not in str(daemon.status()), "the note to go")


@pytest.mark.full
@pytest.mark.boxed(cmdline="psi=0")
def test_each_kind_of_host(lab):
    output("/applets/swapoff", SWAP)
    (KHUGEPAGED / "scan_sleep_millisecs").write_text("3600000")
    guest = lab.start("db", memory_mib=448, agent=True, disk=True)
    data = guest.start_job(120, hot_mib=0)
    guest.start_job(160, "read", hot_mib=0)
    daemon = lab.start_daemon(QUICK)
    wait_for_note(daemon, "host", "no PSI")

    huge_pages_and_locked_memory_are_counted_once(lab, daemon)
    balloons_keep_a_cgroup_limit_without_swap(guest, daemon)
    page_out_takes_over_from_a_stuck_balloon(guest, daemon)
    khugepaged_is_noticed(data, daemon)
    assert daemon.stop() == 0
    assert guest.pulse().oom_kills == 0 and host_counters("vmstat")["oom_kill"] == 0
