"""Plays a scenario with and without Ballast, and prints the figures side by side."""

import argparse
import json
import statistics
import subprocess
from pathlib import Path
from typing import Any, Callable

from ...lab.base import SOURCE, built
from .. import kept
from . import plays
from .stage import MANAGERS, Figures, harm

# What is shown of a run, where its scenario measures it.
ROWS: dict[str, Callable[[Figures], Any]] = {
    "written to swap, MiB": lambda run: run["swap_out_mib"],
    "swap traffic, MiB": lambda run: run["swap_in_mib"] + run["swap_out_mib"],
    "allocation succeeded": lambda run: run.get("allocated"),
    "time to fill it, s": lambda run: run.get("fill_s"),
    "busy guests, pages/s": lambda run: run.get("busy_pages_s"),
    "streamed, pages/s": lambda run: run.get("streamed_pages_s"),
    "total work, pages/s": lambda run: run.get("total_pages_s"),
    "best guest, pages/s": lambda run: run.get("best_pages_s"),
    "worst guest, pages/s": lambda run: run.get("worst_pages_s"),
    "total work, of ideal": lambda run: run.get("total_of_ideal"),
    "worst guest, of a fair share": lambda run: run.get("worst_of_fair"),
    "pauses": lambda run: sum(len(guest["pauses_s"]) for guest in run["guests"].values()),
    "longest pause, s": lambda run: max(max(guest["pauses_s"], default=0)
                                        for guest in run["guests"].values()),
    "this machine's load per core": lambda run: run["load_per_core"],
}

# For the rows that the simulator predicts: its key, and how far it may be from the lab's figure.
SIMULATED: dict[str, tuple[str, Callable[[float], float]]] = {
    "written to swap, MiB": ("swap_out_mib", lambda lab: 100 + lab / 2),
    "total work, of ideal": ("total_of_ideal", lambda lab: 0.2),
    "worst guest, of a fair share": ("worst_of_fair", lambda lab: 0.2),
    "pauses": ("pauses", lambda lab: lab / 2),
}


def one_run(name: str, manager: str, number: int, args: argparse.Namespace) -> Figures:
    inputs = [built("tests/programs/workload"), *kept.LAB,
              *sorted(SOURCE.glob("tests/bench/scenarios/*.py"))]
    if manager == "ballast":
        inputs += [built("ballastd"), built("ballast-agent"), *filter(None, [args.config])]
    options = {"seconds": args.seconds} if args.seconds else {}
    if manager == "ballast" and args.no_agents:
        options["agents"] = False
    return kept.run(
        f"{name}-{manager}-{kept.fingerprint(inputs, options)}-{number}",
        f"{name}, {manager}, run {number} of {args.runs}",
        lambda: plays.run(name, manager, args.config and args.config.read_text(), **options),
        args.fresh)


def summarise(runs: dict[str, list[Figures]]) -> dict[str, dict[str, float]]:
    """For each row, every contestant's median, and Ballast's as a ratio of the kernel's."""
    summary = {}
    for label, pick in ROWS.items():
        row = {manager: float(statistics.median(values)) for manager in runs
               if (values := [v for run in runs[manager] if (v := pick(run)) is not None])}
        if "ballast" in row and row.get("kernel"):
            row["ratio"] = row["ballast"] / row["kernel"]
        if row:
            summary[label] = row
    return summary


def print_table(title: str, summary: dict[str, dict[str, float]]) -> None:
    def cell(value: float | None) -> str:
        return "-" if value is None else f"{value:.{2 if value < 10 and value % 1 else 0}f}"

    columns = [*MANAGERS, "ratio", "simulated"]
    print(f"\n{title:32}" + "".join(f"{column:>10}" for column in columns))
    for label, row in summary.items():
        print(f"  {label:30}" + "".join(f"{cell(row.get(column)):>10}" for column in columns))


def check_simulation(name: str, seconds: float | None,
                     summary: dict[str, dict[str, float]]) -> list[str]:
    """Adds the simulator's figures to the summary. Returns where they differ from the lab's."""
    command = [str(built("tests/sim/predict")), name, *([str(seconds)] if seconds else [])]
    predicted = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    off = []
    for label, (key, leeway) in SIMULATED.items():
        if "ballast" in summary.get(label, {}):
            summary[label]["simulated"] = predicted[key]
            if abs(predicted[key] - summary[label]["ballast"]) > leeway(summary[label]["ballast"]):
                off.append(f"{name}: the simulator is off in '{label}'")
    return off


def parse(name: str, arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog=f"./quickstart bench {name}", description=__doc__)
    parser.add_argument("--runs", type=int, default=1, help="show the median of so many")
    parser.add_argument("--only", choices=MANAGERS, help="run just this contestant")
    parser.add_argument("--seconds", type=float, help="length of the measured part")
    parser.add_argument("--config", type=Path, help="a config file for ballastd")
    parser.add_argument("--no-agents", action="store_true", help="put no agent in the guests")
    parser.add_argument("--fresh", action="store_true", help="ignore kept runs")
    args = parser.parse_args(arguments)
    if args.runs < 1 or (args.seconds is not None and args.seconds <= 0):
        parser.error("--runs and --seconds must be positive")
    return args


def main(names: list[str], arguments: list[str]) -> int:
    title = names[0] if len(names) == 1 else "all"
    args = parse(title, arguments)
    summaries = {}
    harmed = []
    off = []
    for name in names:
        runs: dict[str, list[Figures]] = {m: [] for m in ([args.only] if args.only else MANAGERS)}
        for number in range(1, args.runs + 1):  # alternating, so that both meet the same noise
            for manager in runs:
                runs[manager].append(one_run(name, manager, number, args))
                harmed += [f"{name}, {manager}, run {number}: {what}"
                           for what in harm(runs[manager][-1])]
        summaries[name] = summarise(runs)
        if not args.no_agents:  # the simulator's guests have agents
            off += check_simulation(name, args.seconds, summaries[name])

    for name, summary in summaries.items():
        print_table(name + (f", median of {args.runs}" if args.runs > 1 else ""), summary)
    report = kept.write(title, {"version": 1, "runs": args.runs, "scenarios": summaries,
                                "harm": harmed})
    print("", *(f"HARM: {line}" for line in harmed), *off, f"As JSON: {report}", sep="\n")
    return int(bool(harmed + off))
