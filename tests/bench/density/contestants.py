"""The contestants, and how each is started. All run on the same host, and the same guests.

A manager other than Ballast is a shell command that runs in the box, as root, until it is killed.
It finds libvirt in LIBVIRT_DEFAULT_URI, and the guests' floors in BALLAST_FLOORS_MIB, as JSON.
"""

import json
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Callable, Sequence

from ...lab.base import SOURCE, wait_until
from ...lab.lab import Lab
from .disk import ALL_RANDOM_BYTES, RANDOM_BYTES
from .mixes import Role

MODULES = Path("/sys/module")
Settings = Sequence[tuple[str, object]]

# The default pool of 20% fills early, and the shrinker moves the pool's cold end to disk. zswap
# refuses huge pages, which then go straight to a swap partition, warm or not. For a swap file
# Linux splits them first.
ZSWAP: Settings = (("zswap/max_pool_percent", 40), ("zswap/shrinker_enabled", "Y"),
                   ("zswap/enabled", "Y"))

# The example in Linux's manual, but it watches all of the box's RAM, goes on when the host is
# short, and samples at a pace that an emulated CPU can afford.
DAMON_RECLAIM: Settings = tuple((f"damon_reclaim/{name}", value) for name, value in dict(
    min_age=30_000_000, quota_ms=100, quota_sz=1 << 30, wmarks_high=500, wmarks_mid=400,
    wmarks_low=0, sample_interval=100_000, aggr_interval=2_000_000, monitor_region_start=1 << 20,
    monitor_region_end=5 << 30 | 1 << 28, enabled="Y").items())


@dataclass(frozen=True)
class Contestant:
    title: str
    shrinks: bool = True  # its host does, and its guests report free pages
    swap: str = "disk"
    settings: Settings = ()  # of the host's kernel
    command: str = ""
    ballastd: bool = False
    agent: bool = False
    config: str | None = None  # for ballastd
    random_bytes: int = field(default=RANDOM_BYTES, repr=False)  # of each page of its guests' data


def _module(name: str) -> str:
    return f"exec /usr/bin/python3 -m {__package__}.{name}"


ROOM = Contestant("A host with room", shrinks=False)
PEERS = {
    "kernel": Contestant("Kernel alone"),
    "zswap": Contestant("zswap", swap="file", settings=ZSWAP),
    "senpai": Contestant("zswap and senpai's rule", swap="file", settings=ZSWAP,
                         command=_module("senpai")),
    "damon": Contestant("DAMON_RECLAIM", settings=DAMON_RECLAIM),
    "mom": Contestant("MoM's rule", command=_module("mom")),
}
OURS = {
    "ballast": Contestant("Ballast", ballastd=True, agent=True),
    "compress": Contestant("Ballast with compression", ballastd=True, agent=True,
                           config="[host]\ncompress = yes\n"),
    "incompressible": Contestant("The same, on random data", ballastd=True, agent=True,
                                 config="[host]\ncompress = yes\n", random_bytes=ALL_RANDOM_BYTES),
    "no-agents": Contestant("Ballast without agents", ballastd=True),
}


def start(contestant: Contestant, lab: Lab, roles: Sequence[Role],
          say: Callable[[str], None]) -> int | None:
    """Returns the process or kernel thread that manages, if there is one."""
    def parameter(name: str) -> Path:
        return MODULES / name.replace("/", "/parameters/")

    for name, value in contestant.settings:
        parameter(name).write_text(str(value))
    if contestant.ballastd:
        return lab.start_daemon(contestant.config, echo=say).process.pid
    if contestant.command:
        floors = json.dumps({role.name: role.floor_mib for role in roles})
        return lab.spawn(["sh", "-c", contestant.command],
                         {"LIBVIRT_DEFAULT_URI": lab.uri, "BALLAST_FLOORS_MIB": floors,
                          "PYTHONPATH": str(SOURCE)}, stdin=subprocess.DEVNULL).pid
    if parameter("damon_reclaim/enabled").read_text().startswith("Y"):
        return wait_until(lambda: max(int(parameter("damon_reclaim/kdamond_pid").read_text()), 0),
                          "DAMON's thread")
    return None
