"""A process in a guest whose memory and hot set are known."""

from array import array
from dataclasses import dataclass
from typing import Callable, NamedTuple

from .base import LabError, wait_until

SOURCES = ["anon", "read", "mmap"]


class Frames(NamedTuple):
    """Guest frame numbers."""
    hot: set[int]
    cold: set[int]


@dataclass(frozen=True)
class Status:
    state: str  # filling, running, refused (by mmap), killed, corrupt or failed
    pid: int
    address: int
    filled_pages: int
    work_pages: int


class Job:
    """Made by Guest.start_job. Fills `size_mib`, then goes over its hot pages until stopped.

    source      "anon", or the data disk's file through "read" (read(2)) or "mmap"
    grow_mib_s  maps and fills piece by piece at this speed; 0 is one mmap, at full speed
    fill        False skips the first pass over a file
    huge        transparent huge pages; they blur a hot set finer than 2 MiB
    plain       anonymous pages compress about 4:1; by default they do not at all

    These can be changed later, with `set`:

    hot_mib     the hot pages lie in the first so many MiB; by default everywhere; 0 for none
    every       only every Nth page there is hot
    random      random order instead of a cycle
    write       dirties each page that it reads
    rate        at most so many pages a second
    """

    DEFAULT_RATE = 20_000  # three jobs at this rate leave the box's one CPU mostly idle

    def __init__(self, request: Callable[[str], bytes], name: str, size_mib: int, source: str,
                 settings: dict[str, int]) -> None:
        self._request = request
        self.name = name
        self.size_mib = size_mib
        self.source = source
        defaults = {"fill": 1, "hot_mib": size_mib, "every": 1, "rate": self.DEFAULT_RATE}
        self._configure("start", {"source": SOURCES.index(source), "size_mib": size_mib,
                                  **defaults, **settings})

    def set(self, **settings: int) -> None:
        self._configure("set", settings)

    def status(self) -> Status:
        return self._ask("status")

    def settle(self, timeout_s: float = 300) -> str:
        """Waits for the fill to end, well or badly, and returns the state."""
        wait_until(lambda: self.status().state != "filling", f"{self.name} to fill", timeout_s)
        return self.status().state

    def wait_filled(self, timeout_s: float = 300) -> "Job":
        if (state := self.settle(timeout_s)) != "running":
            raise LabError(f"job {self.name} did not fill its {self.size_mib} MiB: {state}")
        return self

    def verify(self) -> bool:
        """Reads every word, cold pages too. True if the job lives and its data is intact."""
        return self._ask("verify").state == "running"

    def frames(self) -> Frames:
        """Where the job's mapped, resident pages are now."""
        words = array("Q", self._request(f"frames {self.name}"))
        return Frames({w >> 1 for w in words if w & 1}, {w >> 1 for w in words if not w & 1})

    def stop(self) -> None:
        self._request(f"stop {self.name}")

    def _configure(self, verb: str, settings: dict[str, int]) -> None:
        if settings.get("hot_mib", 0) > self.size_mib or settings.get("every", 1) < 1:
            raise LabError(f"job {self.name}: hot_mib must fit size_mib, and every be 1 or more")
        pairs = (f"{key}={value:d}" for key, value in settings.items())
        self._request(" ".join([verb, self.name, *pairs]))

    def _ask(self, verb: str) -> Status:
        state, *numbers = self._request(f"{verb} {self.name}").decode().split()
        return Status(state, *map(int, numbers))
