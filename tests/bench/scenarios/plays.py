"""The scenarios. Each runs in the default box: 1280 MiB, and swap at 3,000 IOPS.

Guests have 512 MiB, Debian's 6.12 kernel, no swap and no autodeflate. Two busy ones fit.
"""

import os
import time
from typing import Any, Callable, Sequence

from ...lab.box import Box
from ...lab.images import DATA_MIB
from ...lab.job import Job
from ...lab.lab import Lab
from ...lab.squeeze import BALLOON_ANY
from .stage import Figures, Stage

BUSY_MIB = 360
IDEAL_S = 10

# A manager is normally running long before trouble comes. This lets it meet its guests first.
LEAD_IN_S = 15


def stale_cache(stage: Stage, seconds: float = 60) -> Figures:
    """Two guests hold old page cache; `seconds` later the third fills 400 MiB."""
    *holders, grower = stage.boot(["old1", "old2", "new"], with_disk=["old1", "old2"])
    stage.say(f"old1 and old2 read {BUSY_MIB} MiB once")
    _fill([guest.start_job(BUSY_MIB, "read", wait=False, hot_mib=0) for guest in holders])
    stage.manage()
    time.sleep(seconds)
    stage.say("new allocates and fills 400 MiB")
    began = time.monotonic()
    state = grower.start_job(400, wait=False).settle()
    fill_s = time.monotonic() - began
    time.sleep(10)  # reclaim runs on for a while
    return stage.finish() | {"allocated": state == "running", "fill_s": fill_s}


def noisy_reader(stage: Stage, seconds: float = 90) -> Figures:
    """Two guests are busy while the third streams a disk larger than itself."""
    *busy, reader = stage.boot(["busy1", "busy2", "reader"], with_disk=["reader"])
    _fill([guest.start_job(BUSY_MIB, wait=False) for guest in busy])
    stage.manage()
    time.sleep(LEAD_IN_S)
    stage.say("reader starts to stream")
    stage.begin_work()
    reader.start_job(DATA_MIB, "read", wait=False, fill=False)
    time.sleep(seconds)
    figures = stage.finish()
    work = {name: guest["work_pages_s"] for name, guest in figures["guests"].items()}
    return figures | {"busy_pages_s": work["busy1"] + work["busy2"],
                      "streamed_pages_s": work["reader"]}


def overload(stage: Stage, seconds: float = 240) -> Figures:
    """Two guests cycle over their memory, and a third joins them."""
    *settled, newcomer = stage.boot(["vm1", "vm2", "vm3"])
    ideal = _measure_ideal(stage, [guest.start_job(BUSY_MIB, wait=False) for guest in settled])
    stage.manage()
    time.sleep(LEAD_IN_S)
    stage.say("vm3 joins in")
    stage.begin_work()
    newcomer.start_job(BUSY_MIB, wait=False)
    time.sleep(seconds)
    return _with_shares(stage.finish(), ideal)


def collapse(stage: Stage, seconds: float = 240) -> Figures:
    """Four guests read their memory at random, so that paging helps none of them.

    They fill it side by side: one that came last would keep all of its memory, and not crawl.
    """
    guests = stage.boot(["vm1", "vm2", "vm3", "vm4"])
    jobs = [guest.start_job(BUSY_MIB, wait=False, random=True, rate=0, grow_mib_s=6)
            for guest in guests]
    _fill(jobs)
    stage.say("all four read at random")
    for job in jobs:
        job.set(rate=Job.DEFAULT_RATE)
    stage.manage()
    time.sleep(seconds)
    figures = stage.finish()
    work = [guest["work_pages_s"] for guest in figures["guests"].values()]
    return figures | {"total_pages_s": sum(work), "best_pages_s": max(work),
                      "worst_pages_s": min(work)}


def _fill(jobs: Sequence[Job]) -> None:
    for job in jobs:
        job.wait_filled()


def _measure_ideal(stage: Stage, jobs: Sequence[Job]) -> float:
    """Pages a second of the two guests that fit, alone and unmanaged."""
    _fill(jobs)
    stage.say("measuring two guests alone")
    before = [(job.status().work_pages, time.monotonic()) for job in jobs]
    time.sleep(IDEAL_S)
    return sum((job.status().work_pages - pages) / (time.monotonic() - began)
               for job, (pages, began) in zip(jobs, before))


def _with_shares(figures: Figures, ideal_pages_s: float) -> Figures:
    work = [guest["work_pages_s"] for guest in figures["guests"].values()]
    return figures | {"ideal_pages_s": ideal_pages_s,
                      "total_pages_s": sum(work),
                      "total_of_ideal": sum(work) / ideal_pages_s,
                      "worst_of_fair": min(work) / (ideal_pages_s / len(work))}


PLAYS: dict[str, Callable[..., Figures]] = {
    "stale-cache": stale_cache,
    "noisy-reader": noisy_reader,
    "overload": overload,
    "collapse": collapse,
}


def perform(name: str, manager: str, config: str | None, agents: bool,
            options: dict[str, Any]) -> Figures:
    """The part of `run` that happens inside the box."""
    with Lab() as lab:
        return PLAYS[name](Stage(lab, manager, config or BALLOON_ANY, agents=agents), **options)


def run(name: str, manager: str, config: str | None = None, agents: bool = True,
        **options: Any) -> Figures:
    """Plays a scenario in a fresh box. `config` is the text of ballastd's config file."""
    figures: Figures = Box().call(perform, name=name, manager=manager, config=config,
                                  agents=agents, options=options)
    # The box is one busy thread. If it had to wait for a core, its guests' work means little.
    return figures | {"load_per_core": os.getloadavg()[1] / (os.cpu_count() or 1)}
