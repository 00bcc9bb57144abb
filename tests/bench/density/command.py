"""How much guest memory a host carries before the worst guest loses 5% of its time.

The peers' results are kept with the source, and are measured again only when the load changes.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from ...lab.base import built
from .. import kept
from ..scenarios.stage import Figures
from . import demand, limit, load, mixes, ramp, report, score
from .contestants import OURS, PEERS, ROOM, Contestant

PEERS_FOLDER = Path(__file__).with_name("peers")
CONTESTANTS = OURS | PEERS


def parse_names(text: str) -> list[str]:
    for name in text.split(","):
        if name not in CONTESTANTS:
            raise argparse.ArgumentTypeError(f"no '{name}': choose from {', '.join(CONTESTANTS)}")
    return text.split(",")


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="./quickstart bench density", description=__doc__)
    parser.add_argument("--only", type=parse_names, metavar="NAME,...", default=[*OURS, *PEERS],
                        help=f"of {', '.join(CONTESTANTS)}; by default all")
    parser.add_argument("--mix", choices=mixes.MIXES, default="reporting",
                        help="of guests; tune on 'tuning' alone (default: %(default)s)")
    parser.add_argument("--runs", type=int, default=1, help="of Ballast, and of an outside manager")
    parser.add_argument("--manager", metavar="COMMAND", help="an outside manager, as well")
    parser.add_argument("--share", type=Path, action="append", default=[], metavar="FOLDER",
                        help="a folder that the outside manager needs")
    parser.add_argument("--config", type=Path, help="a config file for ballastd")
    parser.add_argument("--short", action="store_true",
                        help="end each run but the peers' as soon as its density is known")
    parser.add_argument("--fresh", action="store_true", help="ignore kept runs, but the peers'")
    parser.add_argument("--fresh-peers", action="store_true", help="measure the peers again")
    args = parser.parse_args(arguments)
    if args.runs < 1:
        parser.error("--runs must be at least 1")
    for folder in args.share:
        if not folder.is_dir():
            parser.error(f"--share: {folder} is not a folder")
    return args


def load_fingerprint(mix: str) -> str:
    course = (mixes.GUEST_MIB, mixes.DENSITIES, mixes.BEAT_S, mixes.SHRINKING_BEATS,
              mixes.SETTLING_BEATS, mixes.MIXES[mix])
    return kept.fingerprint([], (course, [one.plan() for one in load.loads(mix)]))


class Bench:
    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._load = load_fingerprint(args.mix)
        self.room: Figures = {}
        self.room = self._run("room", ROOM, 1)

    def runs(self, name: str, contestant: Contestant) -> list[Figures]:
        count = 1 if name in PEERS else self._args.runs
        return [self._run(name, contestant, number) for number in range(1, count + 1)]

    def _run(self, name: str, contestant: Contestant, number: int) -> Figures:
        args = self._args
        programs = [built("ballastd"), built("ballast-agent")] if contestant.ballastd else []
        key = f"{args.mix}-{name}-{kept.fingerprint(programs, (self._load, contestant))}"
        title = f"density, {contestant.title}, run {number}"

        def measure(short: bool = False) -> Figures:
            return ramp.run(contestant, args.mix, self.room, list(map(Path.resolve, args.share)),
                            score.ALLOWED_LOSS if short else score.LAST_LOSS)

        if name in PEERS or contestant is ROOM:
            return kept.run(key, title, lambda: measure() | {"log": []}, args.fresh_peers,
                            PEERS_FOLDER)
        return kept.run(f"density-{key}{'-short' * args.short}-{number}", title,
                        lambda: measure(args.short), args.fresh)


def main(arguments: list[str]) -> int:
    args = parse(arguments)
    config = args.config.read_text() if args.config else None
    field = {name: replace(CONTESTANTS[name], config=config) if config and name in OURS
             else CONTESTANTS[name] for name in args.only}
    if args.manager:
        field["outside"] = Contestant("Outside manager", command=args.manager)

    bench = Bench(args)
    runs = {one.title: bench.runs(name, one) for name, one in field.items()}
    runs["The limit"] = [limit.run(args.mix, bench.room)]
    runs["The limit with compression"] = [limit.run(args.mix, bench.room, compresses=True)]
    summaries = {title: report.summarise(some, bench.room) for title, some in runs.items()}
    report.print_tables(summaries)
    path = kept.write("density", {"version": 2, "mix": args.mix, "demand": demand.origin(),
                                  "contestants": summaries})
    report.plot(path.with_suffix(".png"), runs, bench.room)
    print(f"\nThis is the {args.mix} mix. Its demand follows {demand.origin()}."
          f"\nAs JSON: {path}\nAs a plot: {path.with_suffix('.png')}")
    return 0
