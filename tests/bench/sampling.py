"""What the host's own sampler costs a calm host, and whether it keeps to its CPU limit.

The guest is filled and then paused, so that all the time for which the box's CPU is busy, beyond
that with sampling off, is the sampler's.
"""

import argparse
import time
from pathlib import Path

from ..lab.base import wait_until
from ..lab.box import Box
from ..lab.lab import Lab

ROUND_S = 10
UNIT_GIB = 64
DEFAULT_LIMIT = 0.005
TRIED_LIMIT = 0.05


def busy_share(seconds: float) -> float:
    def ran_s() -> float:
        lines = Path("/proc/schedstat").read_text().splitlines()
        return sum(int(line.split()[7]) for line in lines if line.startswith("cpu")) / 1e9

    before = ran_s()
    time.sleep(seconds)
    return (ran_s() - before) / seconds


def measure(guest_mib: int) -> dict[str, float]:
    """Inside the box."""
    def configure(sample: str, limit: float) -> None:
        daemon.config_file.write_text(f"[host]\nsample = {sample}\n[agent]\n"
                                      f"calm_cpu = {limit:.0%}\nbusy_cpu = {limit:.0%}\n")
        daemon.ctl("reload")

    with Lab() as lab:
        guest = lab.start("large", memory_mib=guest_mib, channel=False)
        guest.start_job(guest_mib * 7 // 8, wait=False, huge=1, hot_mib=0).wait_filled(3000)
        guest.domain.suspend()
        daemon = lab.start_daemon("[host]\nsample = agent\n")
        wait_until(lambda: bool(daemon.status()["vms"]), "the guest to be found")
        idle = busy_share(ROUND_S)
        configure("auto", 1)
        wait_until(lambda: bool(daemon.status()["host"]["sampler"]["cpu"]), "a round", 600)
        round_s = (busy_share(4 * ROUND_S) - idle) * ROUND_S
        configure("auto", TRIED_LIMIT)
        limited = busy_share(3 * max(round_s / TRIED_LIMIT, ROUND_S)) - idle
        return {"resident_gib": guest.rss_mib() / 1024, "round_s": round_s, "limited": limited}


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./quickstart bench sampling", description=__doc__)
    parser.add_argument("--gib", type=int, default=8, help="of the host; its guest has 3/4 of that")
    gib = parser.parse_args(arguments).gib
    if gib < 2:
        parser.error("--gib must be at least 2")

    found = Box(memory_mib=gib * 1024).call(measure, guest_mib=gib * 768)
    unit_s = found["round_s"] * UNIT_GIB / gib
    print(f"\nA round over {gib} GiB, with {found['resident_gib']:.1f} GiB in a guest, takes "
          f"{found['round_s']:.2f} s of CPU.\nUnder a limit of {TRIED_LIMIT:.0%} it takes "
          f"{found['limited']:.1%} of a CPU.\nScaled to {UNIT_GIB} GiB, a round takes "
          f"{unit_s:.1f} s, and under the default of {DEFAULT_LIMIT:.1%} comes every "
          f"{unit_s / DEFAULT_LIMIT / 60:.0f} min.")
    return int(found["limited"] > 2 * TRIED_LIMIT)
