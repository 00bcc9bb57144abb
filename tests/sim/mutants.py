"""Breaks the planner's rules one at a time, and prints those that no test in tests/sim defends.

A rule is a condition of an `if`, an operand of its top-level && or ||, or a numeric constant.
A condition is made false, an operand is left out, and a constant is made ten times as large.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Iterator, NamedTuple

SOURCE = Path(__file__).resolve().parents[2]
PLANNER = SOURCE / "src/plan"
TESTS = SOURCE / "tests/sim"
SOURCES = [*PLANNER.glob("*.c"), *TESTS.glob("test_*.c"), TESTS / "world.c", TESTS / "guest.c",
           SOURCE / "tests/unit/main.c"]
COMPILE = ["cc", "-O1", "-w", "-D_GNU_SOURCE", "-c"]

SLOW_SUITES = ["invariants", "properties"]
FEW_SEEDS = 4
PATIENCE_S = 60

# Breaking these changes no decision, so no test can defend them.
HARMLESS = {
    ("divide.c", "64"): "more bisections only take longer",
    ("facts.h", "16"): "a longer array only has more room",
    ("reclaim.c", "0x1p30"): "it stands for no bound",
    ("share.c", "members.count == 1"): "it only saves time",
    ("share.c", "!pool->min_bytes"): "it only saves time",
    ("share.c", "plan->policy.scope == SCOPE_GLOBAL"): "it only saves time",
}


class Mutant(NamedTuple):
    path: Path
    start: int
    end: int
    replacement: str

    def rule(self) -> tuple[str, str]:
        return self.path.name, " ".join(self.path.read_text()[self.start:self.end].split())

    def describe(self) -> str:
        line = self.path.read_text().count("\n", 0, self.start) + 1
        return f"{self.path.relative_to(SOURCE)}:{line}: {self.rule()[1]} -> {self.replacement}"


def conditions(path: Path) -> Iterator[Mutant]:
    text = path.read_text()
    for opening in re.finditer(r"\bif \(", text):
        depth, start, parts, operators = 0, opening.end(), [], set()
        for token in re.compile(r"[()]|&&|\|\|").finditer(text, opening.end()):
            depth += {"(": 1, ")": -1}.get(token[0], 0)
            if depth < 0 or (depth == 0 and token[0] != ")"):
                parts.append((start, token.start()))
                start = token.end()
                operators.add(token[0])
            if depth < 0:
                break
        if operators != {"||", ")"}:  # there, leaving out each operand covers it
            yield Mutant(path, parts[0][0], parts[-1][1], "0")
        if len(operators) == 2:
            yield from (Mutant(path, *part, "1" if "&&" in operators else "0") for part in parts)


def constants(path: Path) -> Iterator[Mutant]:
    for found in re.finditer(r"^#define \w+ +([\d(].*)$", path.read_text(), re.M):
        yield Mutant(path, *found.span(1), f"(10 * {found[1]})")


def build(folder: Path, sources: list[Path]) -> None:
    """Headers in `folder` come before the checkout's."""
    subprocess.run([*COMPILE, f"-I{folder}", f"-I{SOURCE}", *sources], cwd=folder, check=True)


def link(folder: Path, built: Path, mutant: Mutant | None) -> None:
    """Compiles only what the mutant changes, and takes the rest from `built`."""
    if mutant:
        copy = folder / mutant.path.relative_to(SOURCE)
        copy.parent.mkdir(parents=True)
        text = mutant.path.read_text()
        copy.write_text(text[:mutant.start] + mutant.replacement + text[mutant.end:])
        build(folder, [copy] if copy.suffix == ".c" else SOURCES)
    objects = {path.name: path for path in (*built.glob("*.o"), *folder.glob("*.o"))}
    check = subprocess.check_output(["pkg-config", "--libs", "check"], text=True)
    subprocess.run(["cc", *objects.values(), *check.split(), "-lm"], cwd=folder, check=True)


def passes(built: Path, mutant: Mutant | None, quick: bool) -> bool:
    """A mutant is done with at its first failure, so the quickest tests come first."""
    suites = [path.stem.removeprefix("test_") for path in sorted(TESTS.glob("test_*.c"))]
    own = mutant and mutant.path.stem
    suites.sort(key=lambda one: (one != own, "STORY" in (TESTS / f"test_{one}.c").read_text()))
    stories = [suite for suite in suites if suite not in SLOW_SUITES]
    runs = [{"CK_RUN_SUITE": suite, "BALLAST_SEEDS": str(FEW_SEEDS)} for suite in stories]
    if not quick:
        runs += [{"CK_RUN_SUITE": suite} for suite in (*stories, *SLOW_SUITES)]
    with tempfile.TemporaryDirectory() as name:
        link(Path(name), built, mutant)
        return all(subprocess.run(
            ["timeout", str(PATIENCE_S), Path(name, "a.out")], capture_output=True,
            env={**os.environ, **run, "CK_FORK": "no", "BALLAST_SRCDIR": str(SOURCE)}
        ).returncode == 0 for run in runs)


def main() -> int:
    names = sorted(path.name for path in PLANNER.glob("*.[ch]"))
    parser = argparse.ArgumentParser(prog="./quickstart mutants", description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE", help="of src/plan; default: all")
    parser.add_argument("--quick", action="store_true",
                        help="use only a few seeds of each story, and no random worlds")
    args = parser.parse_args()
    chosen = [Path(name).name for name in args.files]
    for name in set(chosen) - set(names):
        parser.error(f"src/plan has no {name}: choose from {', '.join(names)}")
    mutants = [mutant for name in chosen or names
               for mutant in (*constants(PLANNER / name), *conditions(PLANNER / name))]
    for mutant in [one for one in mutants if one.rule() in HARMLESS]:
        print(f"not tried, since {HARMLESS[mutant.rule()]}: {mutant.describe()}", flush=True)
        mutants.remove(mutant)

    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(os.cpu_count()) as pool:
        built = Path(name)
        build(built, SOURCES)
        if not passes(built, None, args.quick):
            print("mutants: tests/sim fails without any mutant: run make check", file=sys.stderr)
            return 1
        survivors = 0
        results = pool.map(lambda one: passes(built, one, args.quick), mutants)
        for mutant, survives in zip(mutants, results):
            survivors += survives
            if survives:
                print(mutant.describe(), flush=True)
    print(f"no test defends {survivors} of {len(mutants)} rules")
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main())
