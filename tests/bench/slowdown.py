"""The slowdown that ballastd reports, beside what a job's own progress shows."""

import argparse
import time
from contextlib import suppress
from pathlib import Path
from typing import Callable, TypedDict

from ..lab.base import wait_until
from ..lab.box import Box
from ..lab.daemon import Daemon
from ..lab.guest import Guest
from ..lab.images import DATA_MIB
from ..lab.job import Job
from ..lab.lab import Lab
from ..lab.squeeze import BALLOON_ANY, view

MOST_RATIO = 2
NEAR_ZERO = 0.02
JOB_MIB = 200
FLAT_OUT = 50_000_000
SPELL_S = 20
QUICK = BALLOON_ANY + "[clock]\nwindow = 6s\n[agent]\ncalm_cpu = 5%\n"


class Row(TypedDict):
    """Shares of one spell. `cause` is None where nothing should be lost."""
    case: str
    cause: str | None
    by_progress: float | None
    reported: dict[str, float]


def lost_s(daemon: Daemon, guest: Guest) -> dict[str, float]:
    return {cause: ms / 1000 for cause, ms in view(daemon, guest.name)["lost_ms"].items()}


def pace(job: Job, seconds: float) -> float:
    """In pages a second, flat out."""
    began, first = time.monotonic(), job.status().work_pages
    job.set(hot_mib=job.size_mib, rate=FLAT_OUT)
    time.sleep(seconds)
    job.set(hot_mib=0)
    return (job.status().work_pages - first) / (time.monotonic() - began)


def spell(daemon: Daemon, guest: Guest, job: Job) -> tuple[float, dict[str, float]]:
    """The job's pace, and the share of the same time that ballastd counts as lost."""
    before, began = lost_s(daemon, guest), time.monotonic()
    pages_per_s = pace(job, SPELL_S)
    seconds = time.monotonic() - began
    time.sleep(5)  # for the guest's last report
    return pages_per_s, {cause: (lost - before[cause]) / seconds
                         for cause, lost in lost_s(daemon, guest).items()}


def configure(daemon: Daemon, text: str) -> None:
    daemon.config_file.write_text(QUICK + text)
    daemon.ctl("reload")


def after_taking(daemon: Daemon, guest: Guest, job: Job, means: str,
                 then: Callable[[], object] = lambda: None) -> tuple[float, dict[str, float]]:
    """The job rests until most of its memory has been taken, and then needs it all again."""
    full_pace = pace(job, SPELL_S / 2)
    goal_mib = guest.rss_mib() - JOB_MIB * 3 / 4
    configure(daemon, f'[host]\nbudget = {goal_mib - 30:.0f}M\n[vm "*"]\nmin = 0\n{means}')
    wait_until(lambda: guest.rss_mib() < goal_mib, "its memory to be taken", 300, every_s=1)
    configure(daemon, "")
    time.sleep(5)
    then()
    slow_pace, reported = spell(daemon, guest, job)
    return 1 - slow_pace / full_pace, reported


def drop_swap_cache() -> None:
    with suppress(BlockingIOError):  # it got less
        Path("/sys/fs/cgroup/machine/memory.reclaim").write_text(f"{JOB_MIB}M")


def one_guest(huge_pages: str) -> list[Row]:
    rows: list[Row] = []
    with Lab() as lab:
        # A page-out splits huge pages. What small ones cost afterwards is not counted as lost.
        Path("/sys/kernel/mm/transparent_hugepage/enabled").write_text(huge_pages)
        guest = lab.start("vm", agent=True, disk=True, free_page_reporting=True)
        daemon = lab.start_daemon(QUICK)
        for case, cause, source, means, then in [
                ("cache dropped; read(2)", "rereads", "read", "swap = no\n", None),
                ("cache dropped; mmap", "rereads", "mmap", "swap = no\n", None),
                ("paged out; in the swap cache", "faults", "anon", "", None),
                ("paged out; on the disk", "faults", "anon", "", drop_swap_cache)]:
            job = guest.start_job(JOB_MIB, source, hot_mib=0, random=1)
            seen, reported = after_taking(daemon, guest, job, means, then or (lambda: None))
            rows.append(Row(case=case, cause=cause, by_progress=seen, reported=reported))
            print(rows[-1], flush=True)
            job.stop()
            guest.run("echo 3 >/proc/sys/vm/drop_caches")
            daemon.stop()  # or it would remember that the guest needs its cache
            daemon.start()

        job = guest.start_job(DATA_MIB, "read", hot_mib=0, random=1)
        rows.append(Row(case="a file larger than the guest", cause=None, by_progress=None,
                        reported=spell(daemon, guest, job)[1]))
    return rows


def turns() -> list[Row]:
    """Two guests of which one fits, beside a small one that does."""
    with Lab() as lab:
        quiet = lab.start("quiet", memory_mib=128, agent=True)
        guests = lab.start_many(["a", "b"], memory_mib=320, agent=True)
        daemon = lab.start_daemon('[clock]\nwindow = 6s\n[vm "quiet"]\nmin = 100%\n')
        quiet.start_job(8, rate=1000)
        for guest in guests:
            guest.start_job(220, wait=False, rate=Job.DEFAULT_RATE // 4)
        daemon.wait_for(": resume", 600)

        everyone = [*guests, quiet]
        before = [(guest.pulse().work_pages, lost_s(daemon, guest)) for guest in everyone]
        began = time.monotonic()
        time.sleep(6 * SPELL_S)
        seconds = time.monotonic() - began
        rows = []
        for guest, (pages, lost) in zip(everyone, before):
            rate = 1000 if guest is quiet else Job.DEFAULT_RATE // 4
            rows.append(Row(
                case="a quiet neighbour" if guest is quiet else f"taking turns; {guest.name}",
                cause=None if guest is quiet else "pauses",
                by_progress=1 - (guest.pulse().work_pages - pages) / seconds / rate,
                reported={cause: (now - lost[cause]) / seconds
                          for cause, now in lost_s(daemon, guest).items()}))
        daemon.stop()
        return rows


def agrees(row: Row) -> bool:
    reported = sum(row["reported"].values())
    if not row["cause"] or not row["by_progress"]:
        return reported < NEAR_ZERO
    return (1 / MOST_RATIO <= reported / row["by_progress"] <= MOST_RATIO
            and row["reported"][row["cause"]] > reported / 2)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./quickstart bench slowdown", description=__doc__)
    parser.add_argument("--only", choices=["taking", "turns"])
    parser.add_argument("--huge-pages", choices=["always", "never"], default="always",
                        help="on the host, while memory is taken (default: %(default)s)")
    args = parser.parse_args(arguments)
    only = args.only
    rows = [*(Box().call(one_guest, huge_pages=args.huge_pages) if only != "turns" else []),
            *(Box(memory_mib=800).call(turns) if only != "taking" else [])]

    print(f"\n{'Share of its time lost':32}by progress  reported: faults  re-reads  pauses")
    for row in rows:
        seen = "-" if row["by_progress"] is None else f"{row['by_progress']:.1%}"
        print("{:32}{:>11}  {faults:16.1%}  {rereads:8.1%}  {pauses:6.1%}{}".format(
            row["case"], seen, "" if agrees(row) else "  DISAGREES", **row["reported"]))
    return int(not all(map(agrees, rows)))
