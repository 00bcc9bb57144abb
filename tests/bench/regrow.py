"""How soon a guest whose cache has been cut can grow it again, once it needs it.

That is how much longer its cache takes to grow by a first amount than by the same again.
"""

import argparse
import time

from ..lab.base import wait_until
from ..lab.guest import Guest
from ..lab.lab import Lab
from ..lab.squeeze import BALLOON_ANY, managed

MOST_S = 5
FILE_MIB = 300
CUT_TO_MIB = 100

# The agent lets the cache pass its cap by less than this.
GROWN_MIB = 24


def cache_mib(guest: Guest) -> float:
    return guest.counters("meminfo")["Cached"] / 1024


def trial(lab: Lab, guest: Guest) -> float:
    """In seconds, by the guest's own count of its cache. The budget stays as tight as it was."""
    job = guest.start_job(FILE_MIB, "read", hot_mib=0, random=1)
    with managed(lab, f'[host]\nbudget = 128M\n{BALLOON_ANY}min = 0\nswap = no\n'):
        wait_until(lambda: cache_mib(guest) < CUT_TO_MIB, "its cache to be cut")
        least_mib, began = cache_mib(guest), time.monotonic()
        job.set(hot_mib=FILE_MIB)
        wait_until(lambda: cache_mib(guest) > least_mib + GROWN_MIB, "its cache to grow")
        halfway = time.monotonic()
        wait_until(lambda: cache_mib(guest) > least_mib + 2 * GROWN_MIB, "it to grow further")
        first_s, second_s = halfway - began, time.monotonic() - halfway
    job.stop()
    print(f"It grew by {GROWN_MIB} MiB in {first_s:.1f} s, and by as much in {second_s:.1f} s.")
    return first_s - second_s


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./quickstart bench regrow", description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    trials = parser.parse_args(arguments).trials
    if trials < 1:
        parser.error("--trials must be at least 1")

    slowest_s = 0.0
    with Lab() as lab:
        for means in "cap", "balloon":
            guest = lab.start(means, agent=True, disk=True, free_page_reporting=means == "cap")
            seconds = [trial(lab, guest) for _ in range(trials)]
            guest.domain.destroy()
            print(f"Cut by its {means}, it was delayed for",
                  ", ".join(f"{one:.1f}" for one in seconds), "s.")
            slowest_s = max(slowest_s, *seconds)
    return int(slowest_s > MOST_S)
