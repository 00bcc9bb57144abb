"""`./quickstart demo`: ballastd balloons, pages out and suspends real guests, live."""

import base64
import sys
import time

from ..bench.scenarios.stage import Figures, Stage, harm
from ..lab.base import BUILD, LabError, built, expect, output, wait_until
from ..lab.box import Box, crowding
from ..lab.daemon import Daemon
from ..lab.lab import Lab

# How long ballastd gets for each action, on a slow machine too, before the demo goes on without it.
PATIENCE_S = 300

# Jobs that lack CPU use too little of their memory to need a pause. So an action that is late, in
# a box that waits for a core this much of the time, is not waited for.
LATE_S = 60
CROWDED = 0.25


class TooBusy(LabError):
    """This machine is."""


def wait_for(daemon: Daemon, action: str) -> None:
    late = time.monotonic() + LATE_S

    def done() -> bool:
        if daemon.find(action):
            return True
        expect(daemon.process.poll() is None, f"ballastd ended before it logged '{action}'")
        if time.monotonic() > late and (share := crowding()) > CROWDED:
            raise TooBusy(f"this machine is too busy for the demo: its hypervisor waited for a core"
                          f" {share:.0%} of the time, so the guests are too slow to compete for"
                          " memory. Run it again when a core is free.")
        return False

    wait_until(done, f"ballastd to log '{action}'", PATIENCE_S)


def perform() -> Figures:
    """Runs in the box."""
    try:
        return play()
    except TooBusy as error:
        return {"given_up": str(error)}


def play() -> Figures:
    with Lab() as lab:
        stage = Stage(lab, "ballast", print_every_s=10)
        web, db, batch = stage.boot(["web", "db", "batch"], with_disk=["web"], autodeflate=True)
        missed = []

        def watch_for(action: str) -> None:
            assert stage.daemon
            try:
                wait_for(stage.daemon, action)
            except TooBusy:
                raise
            except LabError as error:
                missed.append(str(error))

        stage.say("== web reads 300 MiB of files once; db fills 360 MiB and keeps using 60")
        cache = web.start_job(300, "read", wait=False, hot_mib=0)
        tables = db.start_job(360, hot_mib=60)
        cache.wait_filled()

        stage.say("== 1 of 3: web's page cache is stale, and a balloon can take it without I/O")
        stage.manage()
        watch_for("web: balloon")
        time.sleep(15)

        stage.say("== 2 of 3: batch starts work on 360 MiB; db's cold frames can make room")
        batch.start_job(360, wait=False)
        watch_for("db: page-out")
        time.sleep(15)

        stage.say("== 3 of 3: db and web want 360 MiB each too; only two of the three fit")
        tables.set(hot_mib=360)
        web.start_job(360, wait=False, grow_mib_s=40)
        watch_for(r"\w+: suspend")
        watch_for(r"\w+: resume")
        time.sleep(5)
        figures = stage.finish()
        assert stage.daemon
        return figures | {"missed": missed,
                          "recording": base64.b64encode(stage.daemon.recording()).decode()}


def print_table(figures: Figures) -> None:
    print(f"\nMeasured from outside ballastd, over the {figures['seconds']:.0f} s that it ran:\n")
    rows = [("guest", "most ballooned", "most in swap", "paused", "pages/s", "OOM kills", "data")]
    for name, guest in figures["guests"].items():
        rows.append((name, f"{guest['peak_balloon_mib']:.0f} MiB",
                     f"{guest['peak_swapped_mib']:.0f} MiB", f"{sum(guest['pauses_s']):.0f} s",
                     f"{guest['work_pages_s']:.0f}", str(guest["oom_kills"]),
                     "intact" if set(guest["jobs"]) == {"running"} else "LOST"))
    widths = [max(map(len, column)) for column in zip(*rows)]
    for row in rows:
        print("  " + "   ".join(cell.rjust(width) for cell, width in zip(row, widths)))
    print(f"\nThe host wrote {figures['swap_out_mib']:.0f} MiB to swap and read "
          f"{figures['swap_in_mib']:.0f} MiB back. `./quickstart bench` compares Ballast with the"
          " kernel alone.")


def write_report(figures: Figures) -> None:
    recording, page = BUILD / "demo.rec", BUILD / "demo.html"
    recording.write_bytes(base64.b64decode(figures["recording"]))
    output(built("ballastctl"), "report", recording, "--output", page)
    print(f"For plots of this run, open {page}; its recording is {recording.name}, beside it.")


def main() -> int:
    box = Box()
    print(f"Booting an emulated hypervisor with {box.memory_mib} MiB, for three guests of 512 MiB."
          "\nNothing on this machine is changed. The demo takes five to ten minutes.", flush=True)
    figures = box.call(perform)
    expect("given_up" not in figures, figures.get("given_up", ""))
    print_table(figures)
    write_report(figures)
    problems = figures["missed"] + harm(figures)
    for problem in problems:
        print(f"demo: {problem}", file=sys.stderr)
    return int(bool(problems))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except LabError as error:
        sys.exit(f"demo: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
