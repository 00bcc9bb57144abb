"""A guest under a held balloon starts to allocate. Does it get its memory in time?

This plays in the flat lab, where a guest can allocate quickly. A budget stands in for a small
host, and the guest's cache may not be capped, so that its balloon is held while it reads.
"""

import time
from typing import NamedTuple

from ...lab.base import wait_until
from ...lab.daemon import Daemon
from ...lab.guest import Guest
from ...lab.images import DATA_MIB
from ...lab.lab import Lab
from ...lab.squeeze import BALLOON_ANY

CONFIG = f'[host]\nbudget = 150M\n{BALLOON_ANY}cap_cache = no\n'
SIZE_MIB = 320
HELD_MIB = 150
HELD_S = 2  # a balloon that is only passing is gone sooner
WANTED_MIB = 200  # well over twice what the held guest has available


class Trial(NamedTuple):
    state: str  # of the allocating job: "running" if all went well
    mib_s: float  # an emulated guest may fall short of the speed that was asked


def wait_until_held(guest: Guest) -> None:
    small_at = time.monotonic()

    def held() -> bool:
        nonlocal small_at
        if guest.balloon_mib() < HELD_MIB:
            small_at = time.monotonic()
        return time.monotonic() - small_at >= HELD_S

    wait_until(held, "a held balloon", 300)


def trial(guest: Guest, daemon: Daemon, grow_mib_s: int) -> Trial:
    reader = guest.start_job(DATA_MIB, "read", wait=False, fill=False, rate=10_000)
    wait_until_held(guest)
    kills = guest.pulse().oom_kills
    began = time.monotonic()
    job = guest.start_job(WANTED_MIB, wait=False, hot_mib=0, grow_mib_s=grow_mib_s)
    state = job.settle()
    mib_s = WANTED_MIB / (time.monotonic() - began)
    if guest.counters("vmstat")["oom_kill"] > kills:
        state = "killed"
    job.stop()
    reader.stop()
    guest.jobs.clear()

    # A new daemon has no memory of the setback, after which it would rest.
    daemon.stop()
    daemon.start()
    return Trial(state, mib_s)


def run(trials: int, autodeflate: bool, grow_mib_s: int) -> list[Trial]:
    """A speed of 0 is one mmap, filled as fast as the guest can."""
    with Lab() as lab:
        guest = lab.start("held", memory_mib=SIZE_MIB, agent=True, disk=True,
                          autodeflate=autodeflate)
        daemon = lab.start_daemon(CONFIG)
        return [trial(guest, daemon, grow_mib_s) for _ in range(trials)]
