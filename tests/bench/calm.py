"""How much of its unmanaged work a guest does on a calm host.

One guest reads its memory as fast as it can. Periods with ballast-agent and ballastd alternate
with periods in which neither runs. This machine's speed wanders by far more than the target
allows, so a second guest, never managed, does the same job on the same core, and work is judged
against that yardstick's. The job's share of its vCPU is steadier still, but misses what a colder
cache costs.
"""

import argparse
import os
import statistics
import time
from contextlib import suppress
from typing import Any, Callable, NamedTuple

from ..lab.base import LabError, wait_until
from ..lab.guest import Guest
from ..lab.lab import Lab
from . import kept

TARGET = 0.99
CONFIG = '[vm "yardstick"]\nmanage = no\n'
JOB_MIB = 64
FLAT_OUT = 10**15  # pages a second
PERIOD_S = 10  # a managed one goes on to the end of a round, so that it holds one and its rest
SETTLE_S = 2  # for the round that a new agent starts with
UNSAMPLED = 0.31  # the daemon's confidence passes this only once it has ages for the frames


class Period(NamedTuple):
    seconds: float
    pages_s: float
    of_yardstick: float
    cpu_share: float


def pin(guest: Guest) -> None:
    for thread in map(int, os.listdir(f"/proc/{guest.pid}/task")):
        with suppress(ProcessLookupError):  # QEMU's helper threads come and go
            os.sched_setaffinity(thread, {max(os.sched_getaffinity(0))})


def work(guest: Guest) -> tuple[int, float]:
    """Pages so far, and when."""
    return guest.jobs[0].status().work_pages, time.monotonic()


def pages_s(guest: Guest, since: tuple[int, float]) -> float:
    pages, now = work(guest)
    return (pages - since[0]) / (now - since[1])


def measure(guest: Guest, yardstick: Guest, is_over: Callable[[], bool] = lambda: True) -> Period:
    schedstat = f"cat /proc/{guest.jobs[0].status().pid}/schedstat"
    before = guest.run(schedstat).split()
    start, yardstick_start = work(guest), work(yardstick)
    time.sleep(PERIOD_S)
    wait_until(is_over, "a round of samples", 600, every_s=0.5)
    seconds = time.monotonic() - start[1]
    speed, yardstick_speed = pages_s(guest, start), pages_s(yardstick, yardstick_start)
    ran_ns, waited_ns, _ = (int(b) - int(a) for a, b in zip(before, guest.run(schedstat).split()))
    if ran_ns + waited_ns < 0.9 * seconds * 1e9:
        raise LabError("the job did not run flat out")
    return Period(seconds, speed, speed / yardstick_speed, ran_ns / (ran_ns + waited_ns))


def measure_managed(lab: Lab, guest: Guest, yardstick: Guest) -> Period:
    def view() -> dict[str, Any]:
        return next((vm for vm in daemon.status()["vms"] if vm["name"] == guest.name), {})

    def is_sampled() -> bool:
        return float(view()["confidence"]) > UNSAMPLED

    pid = int(guest.run("ballast-agent >/tmp/agent.log 2>&1 & echo $!"))
    daemon = lab.start_daemon(CONFIG, echo=None)
    wait_until(lambda: view().get("sampler") not in (None, "none"), "an agent that samples")
    time.sleep(SETTLE_S)
    period = measure(guest, yardstick, is_sampled)
    if (state := daemon.status()["host"]["state"]) != "calm":
        raise LabError(f"the host was {state}, not calm")
    daemon.stop()
    guest.run(f"kill {pid}; while grep -qs VmRSS /proc/{pid}/status; do sleep 0.1; done")
    return period


def summarise(pairs: list[dict[str, Period]], field: str) -> dict[str, Any]:
    values = {arm: [getattr(pair[arm], field) for pair in pairs] for arm in pairs[0]}
    ratios = [a / b for a, b in zip(values["managed"], values["unmanaged"])]
    ratio = statistics.mean(ratios)
    error = 2 * statistics.stdev(ratios) / len(ratios) ** 0.5
    verdict = ("met" if ratio - error >= TARGET else
               "missed" if ratio + error < TARGET else "within noise")
    return {**{arm: statistics.mean(values[arm]) for arm in values}, "ratio": ratio,
            "two_standard_errors": error, "ratios": ratios, "verdict": verdict}


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./quickstart bench calm", description=__doc__)
    parser.add_argument("--pairs", type=int, default=5, help="of periods; each takes 90 s")
    args = parser.parse_args(arguments)
    if args.pairs < 2:
        parser.error("a spread takes at least 2 pairs")

    pairs = []
    with Lab() as lab:
        guest, yardstick = lab.start_many(["busy", "yardstick"])
        for each in guest, yardstick:
            each.start_job(JOB_MIB, rate=FLAT_OUT)
            pin(each)
        time.sleep(PERIOD_S)  # new guests take a while to reach a steady speed
        arms: dict[str, Callable[[], Period]] = {
            "unmanaged": lambda: measure(guest, yardstick),
            "managed": lambda: measure_managed(lab, guest, yardstick)}
        for number in range(args.pairs):  # in changing order, so that a drift favours neither
            pairs.append({arm: arms[arm]() for arm in sorted(arms, reverse=number % 2 == 0)})
            print(f"pair {number + 1} of {args.pairs}:",
                  ", ".join(f"{arm} {period.pages_s:,.0f} pages/s"
                            for arm, period in pairs[-1].items()), flush=True)

    summary = {field: summarise(pairs, field)
               for field in ("pages_s", "of_yardstick", "cpu_share")}
    print(f"\n{'calm':24}{'unmanaged':>12}{'managed':>12}{'ratio':>8}{'± 2 SE':>8}"
          f"{'least':>8}{'most':>8}  target {TARGET}")
    for label, field, style in [("work, pages/s", "pages_s", "12,.0f"),
                                ("work, of the yardstick's", "of_yardstick", "12.4f"),
                                ("job's share of the vCPU", "cpu_share", "12.4f")]:
        row = summary[field]
        print(f"{label:24}{row['unmanaged']:{style}}{row['managed']:{style}}{row['ratio']:8.4f}"
              f"{row['two_standard_errors']:8.4f}{min(row['ratios']):8.4f}"
              f"{max(row['ratios']):8.4f}  {row['verdict']}")

    periods = [{arm: period._asdict() for arm, period in pair.items()} for pair in pairs]
    report = kept.write("calm", {"version": 1, "target": TARGET, **summary, "pairs": periods})
    print(f"As JSON: {report}")
    return int("missed" in (summary["of_yardstick"]["verdict"], summary["cpu_share"]["verdict"]))
