"""ballastd with real guests and no real pressure: a budget stands in for a small host."""

import pytest

from ..bench.scenarios import give_back
from ..lab.base import wait_until
from ..lab.images import DATA_MIB
from ..lab.memory_probe import MIB

ACTIONS = r": (would )?(balloon|deflate|page-out|suspend|resume)\b"
QUICK = "[clock]\nwindow = 3s\n[agent]\ncalm_cpu = 10%\n"
TIGHT = QUICK + "[host]\nbudget = 250M\n"


def view(daemon):
    vms = daemon.status()["vms"]
    return vms[0] if vms else {"confidence": 0}


def wait_until_measured(daemon):
    wait_until(lambda: view(daemon)["confidence"] > 0.95, "a window of samples", 300, every_s=1)


def test_stale_cache_is_taken_only_when_needed_and_never_in_a_dry_run(lab):
    guest = lab.start("web", memory_mib=384, agent=True, disk=True, autodeflate=True)
    guest.start_job(200, "read", hot_mib=0)
    data = guest.start_job(16, rate=2000)
    full_mib = guest.rss_mib()

    daemon = lab.start_daemon(QUICK)
    wait_until_measured(daemon)
    assert daemon.status()["host"]["state"] == "calm"
    assert daemon.ctl("fit", "128M").returncode == 0
    assert daemon.ctl("fit", "1000T", check=False).returncode == 1
    assert daemon.stop() == 0
    assert not daemon.find(ACTIONS)

    daemon = lab.start_daemon(TIGHT, dry_run=True)
    daemon.wait_for("web: would balloon")
    assert daemon.stop() == 0
    assert [path.name for path in daemon.state_folder.iterdir()] == ["dry-run"]
    assert guest.balloon_mib() == 0 and guest.rss_mib() > full_mib - 8

    daemon = lab.start_daemon(TIGHT)
    wait_until(lambda: daemon.status()["host"]["capacity_bytes"], "the first round")
    daemon.wait_for("host: no swap" if not daemon.status()["host"]["swap_total_bytes"] else "CAP_")
    daemon.wait_for("web: deflate .*the host keeps what was gained")

    def is_gain_logged():
        """A slow guest needs several inflations, and each is logged only when it ends."""
        freed_mib = full_mib - guest.rss_mib()
        logged_mib = sum(float(line[1]) for line in daemon.find(r"gained ([\d.]+)M"))
        return (guest.balloon_mib() == 0 and freed_mib > 100
                and logged_mib == pytest.approx(freed_mib, rel=0.25))

    wait_until(is_gain_logged, "an empty balloon, and over 100 MiB both freed and logged")
    assert data.verify() and guest.pulse().oom_kills == 0


@pytest.mark.full
def test_the_working_set_is_within_a_tenth_and_follows_steps(lab):
    """What the idle guest needs is known from no other source, so the job's part is judged."""
    guest = lab.start("db", agent=True)
    job = guest.start_job(360, hot_mib=0)
    daemon = lab.start_daemon()
    wait_until(lambda: view(daemon)["confidence"] > 0.95
               and view(daemon)["working_set_bytes"] < 200 * MIB, "the job to cool", 600, every_s=2)
    idle_bytes = view(daemon)["working_set_bytes"]

    for hot_mib in 320, 96:
        job.set(hot_mib=hot_mib)

        def estimate_mib():
            return (view(daemon)["working_set_bytes"] - idle_bytes) / MIB

        wait_until(lambda: estimate_mib() == pytest.approx(hot_mib, rel=0.1),
                   f"an estimate near {hot_mib} MiB", 600, every_s=2)
        print(f"idle {idle_bytes / MIB:.0f} MiB; {hot_mib} MiB hot: {estimate_mib():.0f} MiB")
    assert not daemon.find(ACTIONS)


@pytest.mark.full
@pytest.mark.parametrize("autodeflate, mib_s", [(True, 0), (False, 50)])
def test_a_held_balloon_gives_way_to_an_allocation(autodeflate, mib_s):
    assert give_back.run(1, autodeflate, mib_s)[0].state == "running"


@pytest.mark.full
def test_a_deflation_that_cuts_an_inflation_short_tells_its_size(lab):
    guest = lab.start("web", memory_mib=give_back.SIZE_MIB, agent=True, disk=True)
    guest.start_job(DATA_MIB, "read", fill=False, rate=10_000)
    wait_until(lambda: guest.counters("meminfo")["Cached"] > 150 * 1024, "its cache to fill")
    daemon = lab.start_daemon(give_back.CONFIG)
    gained_mib = float(daemon.wait_for(r"web: balloon .*gained ([\d.]+)M")[1])
    daemon.stop()
    assert float(daemon.find(r"web: deflate ([\d.]+)M")[0][1]) >= 0.8 * gained_mib


def test_with_free_page_reporting_stale_cache_is_taken_without_the_balloon(lab):
    guest = lab.start("web", memory_mib=384, agent=True, disk=True, free_page_reporting=True)
    guest.start_job(200, "read", hot_mib=0)
    data = guest.start_job(16, rate=2000)
    full_mib = guest.rss_mib()

    def order():
        return int(guest.run("cat /sys/module/page_reporting/parameters/page_reporting_order"))

    found_order = order()
    daemon = lab.start_daemon('[host]\nbudget = 200M\n[vm "*"]\nballoon = no\n')
    daemon.wait_for("web: cap-cache")
    wait_until(lambda: order() < found_order, "finer reports")
    wait_until(lambda: guest.rss_mib() < full_mib - 120, "the host to have the memory")
    assert daemon.stop() == 0
    wait_until(lambda: order() == found_order, "the guest's setting to be put back")
    assert data.verify() and guest.pulse().oom_kills == 0
