"""Guests whose own reclaim reacts badly to a balloon: by swapping, or by an OOM kill."""

import pytest

from ..lab.base import wait_until
from ..lab.squeeze import managed, spare_disk, view
from .odd_guests import JOB_RATE, endure, inflated_mib
from .owners import own_balloon_mib

pytestmark = pytest.mark.full

CONFIG = '[host]\nbudget = 200M\n[clock]\nwindow = 10s\n[vm "*"]\nballoon = yes\n'
MIN_TTL_PATH = "/sys/kernel/mm/lru_gen/min_ttl_ms"


@pytest.mark.parametrize("has_agent", [True, False])
def test_guest_swap_out_stops_the_balloon(lab, has_agent):
    """Linux 6.1 balances active cache against anonymous memory, and cannot cap cache with swap."""
    guest = lab.start("vm", kernel="6.1", agent=has_agent, channel=has_agent, autodeflate=True,
                      disk=True, devices_xml=spare_disk(lab, 512))
    guest.run("mkswap /dev/vdb && swapon /dev/vdb")
    job = guest.start_job(150, hot_mib=8, rate=JOB_RATE)
    guest.run("for pass in 1 2 3; do dd if=/data/file of=/dev/null bs=1M count=220; done")
    with managed(lab, CONFIG) as daemon:
        daemon.wait_for("vm: deflate .*the guest is swapping")
        wait_until(lambda: own_balloon_mib(guest) == 0, "the balloon to deflate")
        first_inflation_mib = inflated_mib(guest)
        endure(guest, job)
        print(f"swapped out {guest.counters('vmstat')['pswpout'] >> 8} MiB")
        assert inflated_mib(guest) == first_inflation_mib
    assert job.verify()


def start_min_ttl_guest(lab, **options):
    """Its two jobs fit in its memory, so kswapd stays idle unless memory is taken."""
    guest = lab.start("vm", disk=True, **options)
    guest.run(f"echo 1000 >{MIN_TTL_PATH}")
    job = guest.start_job(100, hot_mib=8, rate=JOB_RATE)
    guest.start_job(240, "mmap", rate=6000)
    return guest, job


@pytest.mark.parametrize("autodeflate", [False, True])
def test_min_ttl_guest_gets_no_balloon_and_no_cache_cap(lab, autodeflate):
    """With free page reporting the cap would take the cache, and otherwise the balloon."""
    guest, job = start_min_ttl_guest(lab, agent=True, autodeflate=autodeflate,
                                     free_page_reporting=autodeflate)
    with managed(lab, CONFIG) as daemon:
        wait_until(lambda: view(daemon, "vm")["sampler"] == "damon", "the agent", every_s=1)
        endure(guest, job)
        assert not inflated_mib(guest) and not daemon.find("vm: cap")
        assert "min_ttl_ms" in daemon.ctl("explain", "vm").stdout
        guest.run(f"echo 0 >{MIN_TTL_PATH}")
        daemon.wait_for("vm: (balloon|cap)")


@pytest.mark.parametrize("autodeflate", [False, True])
def test_min_ttl_guest_without_an_agent_has_no_oom_kill(lab, autodeflate):
    guest, job = start_min_ttl_guest(lab, channel=False, autodeflate=autodeflate)
    with managed(lab, CONFIG) as daemon:
        wait_until(lambda: view(daemon, "vm")["state"] != "booting", "balloon statistics")
        endure(guest, job)
        print(f"inflated {inflated_mib(guest)} MiB in total")
    assert not guest.counters("vmstat")["oom_kill"]
