"""Cache, streams and Windows' statistics, in guests with no agent and no channel."""

import pytest

from ..lab.base import built, host_counters, wait_until
from ..lab.squeeze import managed, view, wait_for_note
from .test_host_sampler import BARE, configure, settings, working_set_mib

# Takes the balloon device from Linux's driver, enables it with its interrupt masked, and runs it.
WINDOWS = """
    cd $(dirname $(grep -l 0x1002 /sys/bus/pci/devices/*/device))
    basename $PWD >driver/unbind
    echo 1 >enable
    printf '\\007\\004' | dd of=config bs=1 seek=4 conv=notrunc
    echo 1 >/proc/sys/vm/nr_hugepages
    echo 0 >/proc/sys/vm/compact_unevictable_allowed
    windows-balloon $(head -c 18 resource) >/tmp/balloon.log 2>&1 &"""


def read_once(guest, size_mib):
    guest.run(f"dd if=/data/file of=/dev/null bs=1M count={size_mib}")


def test_windows_statistics_are_read_by_their_own_meanings(lab):
    guest = lab.start("win", disk=True, autodeflate=True, free_page_reporting=True, **BARE,
                      files={"bin/windows-balloon": built("tests/programs/windows-balloon")})
    guest.run(WINDOWS)
    read_once(guest, 380)
    before_mib = guest.rss_mib()

    with managed(lab, "[clock]\nwindow = 6s\n") as daemon:
        wait_until(lambda: "those of Windows" in " ".join(daemon.ctl(
            "explain", "win", check=False).stdout.split()), "its statistics to be recognised")
        # Read as Linux's, its cache would be free memory, and none of that counts as needed.
        assert view(daemon, "win")["working_set_bytes"] >> 20 > 200

        configure(daemon, host="budget = 420M")
        wait_until(lambda: guest.rss_mib() < before_mib - 60, "its standby cache to be taken")

        # And its reads would be swapping.
        guest.start_job(600, "read", wait=False, fill=False, rate=8000)
        wait_for_note(daemon, "win", "streams")
        assert not daemon.find("thrashes|disagrees|the guest swaps")
    assert guest.pulse().oom_kills == 0


@pytest.mark.full
@pytest.mark.boxed
def test_stale_cache_is_ballooned_and_not_swapped_and_a_stream_is_held(lab):
    stale, reader = lab.start_many(["stale", "reader"], disk=True, autodeflate=True, **BARE)
    job = stale.start_job(60, rate=8000)
    read_once(stale, 320)
    daemon = lab.start_daemon(settings(), echo=print)
    working_set_mib(daemon, "stale", 220)

    configure(daemon, host="budget = 480M")
    wait_until(lambda: stale.rss_mib() < 380, "stale cache to go", every_s=1)
    print("pages to swap:", host_counters("vmstat")["pswpout"])
    assert daemon.find("stale: balloon") and stale.swapped_mib() < 32

    reader.start_job(600, "read", wait=False, fill=False, rate=8000)
    wait_for_note(daemon, "reader", "streams")
    wait_until(lambda: reader.balloon_mib() > 100, "the reader's balloon", every_s=1)
    assert job.verify() and reader.pulse().oom_kills == 0
