"""Odd guests under a squeeze; then three busy guests in a box that holds two, and fault upon fault.

    python3 -m tests.system.soak [--minutes N] [--seed N]

ballastd is killed only in the first quarter. One daemon then lives to the end, so that a leak would
show. The seed fixes the order of the faults and their victims, but not the machine's timing.
"""

import argparse
import os
import random
import sys
import time
from collections import Counter
from typing import Callable, NamedTuple, Sequence

from ..lab.base import LabError, expect, host_counters, wait_until
from ..lab.box import Box
from ..lab.lab import Lab
from .mishaps import CRASHES, MISHAPS, World
from .odd_guests import ODD_GUESTS, systemd_oomd
from .owners import OWNERS

# Three guests must not fit even when all their cold memory is in swap, or nobody needs a pause.
BOX_MIB = 624

# Room for the log to fill up to its 1,000 lines, and for what the allocator keeps.
GROWTH_KIB = 3072


class Footprint(NamedTuple):
    memory_kib: int
    descriptors: int


def footprint(world: World) -> Footprint:
    """The least of several looks, since work under way holds both for a moment."""
    world.wait_until_whole()
    pid = world.daemon.process.pid
    looks = []
    for _ in range(10):
        status = host_counters(f"{pid}/status")
        looks.append(Footprint(status["RssAnon"] + status["VmSwap"],
                               len(os.listdir(f"/proc/{pid}/fd"))))
        world.rest(0.5)
    found = Footprint(min(look.memory_kib for look in looks),
                      min(look.descriptors for look in looks))
    world.say(f"ballastd has {found.memory_kib} KiB and {found.descriptors} descriptors")
    return found


class Deck:
    """Deals every fault once before any comes again."""

    def __init__(self, world: World, faults: Sequence[Callable[[World], None]]) -> None:
        self.dealt: Counter[str] = Counter()
        self._world = world
        self._faults = faults
        self._left: list[Callable[[World], None]] = []

    def play_one(self) -> None:
        self._left = self._left or self._world.dice.sample(self._faults, len(self._faults))
        fault = self._left.pop()
        self._world.say(fault.__name__.replace("_", " "))
        fault(self._world)
        self.dealt[fault.__name__] += 1
        self._world.rest(self._world.dice.uniform(1, 6))


def wind_up(world: World) -> None:
    world.say("stopping ballastd")
    expect(world.daemon.stop() == 0, "ballastd did not stop cleanly")
    expect(not world.paused(), "a guest was left paused")
    expect(not world.daemon.find(r"CRITICAL|WARNING \*\*"), "a library complained in the log")
    for guest in world.lab.guests:
        guest.jobs[0].set(hot_mib=0)
    for guest in sorted(world.lab.guests, key=lambda guest: guest.swapped_mib()):
        wait_until(lambda: guest.balloon_mib() == 0, f"{guest.name}'s balloon to be empty")
        world.examine(guest)
        world.lab.destroy(guest)
    expect(host_counters("vmstat")["oom_kill"] == 0, "the host's OOM killer ran")


def soak(minutes: float, seed: int) -> None:
    with Lab() as lab:
        world = World(lab, seed)
        world.wait_for_pause()
        crashes, mishaps = Deck(world, CRASHES), Deck(world, MISHAPS)
        began = time.monotonic()

        def play(until_share: float, *decks: Deck) -> None:
            while True:
                for deck in decks:
                    deck.play_one()
                if time.monotonic() - began >= until_share * minutes * 60:
                    return

        play(0.25, mishaps, crashes)
        world.say("this ballastd stays to the end")
        play(0.4, mishaps)
        first = footprint(world)
        play(1, mishaps)
        last = footprint(world)
        world.wait_for_pause()
        wind_up(world)

    dealt = crashes.dealt + mishaps.dealt
    print(f"{dealt.total()} faults of {len(dealt)} kinds, out of {len(CRASHES + MISHAPS)};",
          f"{world.pauses} pauses seen; the slowest status took {world.slowest_s:.1f} s")
    print(f"ballastd: {first.memory_kib} to {last.memory_kib} KiB,",
          f"{first.descriptors} to {last.descriptors} descriptors")
    expect(last.memory_kib <= first.memory_kib + GROWTH_KIB, "ballastd's memory grew")
    expect(last.descriptors <= first.descriptors, "ballastd leaks descriptors")


def squeeze_odd_guests(seed: int) -> None:
    """In flat labs, where a guest is quick enough to run into its limits."""
    cases: list[Callable[[Lab], None]] = [*ODD_GUESTS, systemd_oomd, *OWNERS]
    for case in random.Random(seed).sample(cases, len(cases)):
        print(f"soak: {case.__name__.replace('_', ' ')}", flush=True)
        with Lab() as lab:
            case(lab)


def main() -> int:
    parser = argparse.ArgumentParser(prog="./quickstart soak", description=__doc__.split("\n")[0])
    parser.add_argument("--minutes", type=float, default=30, help="of faults (default: 30)")
    parser.add_argument("--seed", type=int, default=random.randrange(1_000_000))
    args = parser.parse_args()
    if not 0 < args.minutes <= 7 * 24 * 60:
        parser.error("--minutes must be above 0, and at most a week")

    print(f"soak: {args.minutes:g} minutes, seed {args.seed}", flush=True)
    try:
        squeeze_odd_guests(args.seed)
        Box(memory_mib=BOX_MIB, timeout_s=args.minutes * 60 + 1800).call(soak, **vars(args))
    except LabError as error:
        print(f"{error}\nsoak: FAILED, seed {args.seed}")
        return 1
    print(f"soak: passed, seed {args.seed}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
