"""usage: ./quickstart bench [NAME] [OPTION...]

With no name, a short set of about 20 minutes: the density of Ballast beside its peers' kept
results, and then stale-cache. The options are then those of a scenario. `NAME --help` gives a
benchmark's own. Finished runs are kept in the build folder, so an interrupted benchmark resumes.
"""

import subprocess
import sys
from functools import partial
from typing import Callable

from ..lab.base import TRACES, LabError, built
from . import agent, calm, give_back, regrow, sampling, scale, slowdown
from .density import command as density
from .density.contestants import PEERS
from .scenarios import compare
from .scenarios.plays import PLAYS


def program(name: str, arguments: list[str]) -> int:
    return subprocess.run([built(f"tests/bench/{name}"), *arguments]).returncode


def fleet(arguments: list[str]) -> int:
    return program("fleet", ["--trace", str(TRACES / "google-vms.csv"), *arguments])


def short_set(arguments: list[str]) -> int:
    args = compare.parse("", arguments)
    field = ["--only", ",".join(["ballast", *PEERS])]
    return density.main(field + ["--fresh"] * args.fresh) | compare.main(["stale-cache"], arguments)


BENCHMARKS: dict[str, Callable[[list[str]], int]] = {
    "density": density.main,
    **{name: partial(compare.main, [name]) for name in PLAYS},
    "all": partial(compare.main, list(PLAYS)),
    "give-back": give_back.main,
    "regrow": regrow.main,
    "slowdown": slowdown.main,
    "calm": calm.main,
    "agent": agent.main,
    "sampling": sampling.main,
    "scale": scale.main,
    "fleet": fleet,
    "clock": partial(program, "clock"),
    "plan": partial(program, "plan"),
}


def main(arguments: list[str]) -> int:
    for name in arguments:
        if name in BENCHMARKS:
            arguments.remove(name)
            return BENCHMARKS[name](arguments)
    if {"-h", "--help"} & set(arguments):
        print(f"{__doc__}\nNames: {', '.join(BENCHMARKS)}. 'all' is every scenario.")
        return 0
    if arguments and not arguments[0].startswith("-"):
        print(f"bench: no benchmark '{arguments[0]}': choose from {', '.join(BENCHMARKS)}",
              file=sys.stderr)
        return 2
    return short_set(arguments)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except (LabError, OSError) as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
