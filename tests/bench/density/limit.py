"""The cost on a host that keeps exactly the most used pages, from the load's own access counts."""

from collections import Counter
from itertools import count
from typing import Iterable, Sequence

from ..scenarios.stage import Figures
from . import load, score
from .load import PAGES_PER_MIB, PAGES_PER_REQUEST, PARTS_PER_MIB, Load, Order
from .mixes import DENSITIES, STEP_BEATS, host_mib

# Pages are ranked by their use in so many other draws of a step's requests. Ranked by the step's
# own, the host would also know which of the rare pages are going to be asked for.
DRAWS = 12

# From one step to the next, beyond the contestants' last.
FURTHER = 1.15

# A host that compresses gives its pool the best of these shares of its memory, in each step.
COMPRESSION = 3
POOL_SHARES = [tenths / 10 for tenths in range(10)]

Item = tuple[Load, int]
Ranking = list[tuple[Load, int]]


def _asked(loads: Sequence[Load], beats: Iterable[int], draw: int = 0) -> "Counter[Item]":
    return Counter((one, item) for beat in beats for one in loads
                   for order, item in one.beat(beat, draw) if order == Order.GET)


def _programs_mib(loads: Sequence[Load]) -> int:
    return sum(one.role.program_mib + one.role.burst_mib for one in loads)


def overhead_mib(loads: Sequence[Load], footprint_mib: float) -> float:
    """What the host, QEMU, the guests' kernels and the servers use besides the load's pages."""
    first = len(DENSITIES) * STEP_BEATS
    pages = sum(one.item_pages for one, _ in _asked(loads, range(first, first + STEP_BEATS)))
    backups_mib = sum(one.role.backup_mib for one in loads) * STEP_BEATS
    return footprint_mib - pages / PAGES_PER_MIB - backups_mib - _programs_mib(loads)


def ranking(loads: Sequence[Load], step: int) -> Ranking:
    """For each item, the most used first: its guest, and how often it is asked for."""
    beats = load.counted_beats(step)
    asked = _asked(loads, beats)
    ranks: "Counter[Item]" = Counter()
    for draw in range(1, DRAWS + 1):
        ranks.update(_asked(loads, beats, draw))
    ranks.update(dict.fromkeys(asked, 0))

    def uses(one: Load, item: int) -> int:
        old_mib = load.cached_mib(one.role) + one.role.turnover_mib * beats[0]
        new = one.role.service == "files" and item >= old_mib * PARTS_PER_MIB
        return max(asked[one, item] - new, 0)  # any host reads a new part once

    return [(one, uses(one, item)) for (one, item), _ in ranks.most_common()]


def misses(ranked: Ranking, capacity_mib: float) -> "Counter[Load]":
    room_pages = capacity_mib * PAGES_PER_MIB
    missed: "Counter[Load]" = Counter()
    for one, uses in ranked:
        room_pages -= one.item_pages
        if room_pages < 0:
            missed[one] += uses
    return missed


def counts(base: Figures, ranked: Ranking, capacity_mib: float, pool_share: float) -> Figures:
    """The guests' counts where that share of the memory holds the next most used, compressed."""
    guests = {name: dict(guest) for name, guest in base["guests"].items()}
    plain_mib = capacity_mib * (1 - pool_share)
    read = misses(ranked, plain_mib + capacity_mib * pool_share * COMPRESSION)
    for one, missed in misses(ranked, plain_mib).items():
        guest = guests[one.role.name]
        guest["decompressions"] += (missed - read[one]) * one.item_pages
        if one.role.service == "files":
            guest["disk_reads"] += read[one]
            guest["disk_pages"] += read[one] * PAGES_PER_REQUEST
        else:
            guest["swap_reads"] += read[one]
    return {**base, "guests": guests}


def run(mix: str, room: Figures, compresses: bool = False) -> Figures:
    """As a contestant's run, and on beyond its last step until a guest loses too much."""
    loads = load.loads(mix)
    needed_mib = overhead_mib(loads, room["footprint_mib"]) + _programs_mib(loads)
    steps = []
    for number in count():
        step = min(number, len(DENSITIES) - 1)
        density = round(DENSITIES[step] * FURTHER ** (number - step), 1)
        base, ranked, memory_mib = room["steps"][step], ranking(loads, step), host_mib(mix, density)
        choices = [counts(base, ranked, memory_mib - needed_mib, share)
                   for share in (POOL_SHARES if compresses else [0])]
        losses = [max(score.losses(one, base, score.NVME).values()) for one in choices]
        steps.append({**choices[losses.index(min(losses))], "density": density,
                      "host_mib": memory_mib})
        if min(losses) > score.LAST_LOSS:
            break
    return {"steps": steps, "stopped": None, "agent_cpu": None, "needed_mib": round(needed_mib)}
