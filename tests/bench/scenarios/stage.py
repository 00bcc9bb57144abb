"""What all scenarios share: guests, the manager under test, and the figures at the end."""

import time
from typing import Any, Sequence

from ...lab.base import host_counters
from ...lab.daemon import Daemon
from ...lab.guest import Guest
from ...lab.lab import Lab
from .timeline import Timeline, swap_traffic_mib

MANAGERS = ("kernel", "ballast")
Figures = dict[str, Any]


class Stage:
    """A scenario calls boot, manage, begin_work (if it measures work) and finish, in that order."""

    def __init__(self, lab: Lab, manager: str, config: str | None = None,
                 print_every_s: float = 5, agents: bool = True) -> None:
        assert manager in MANAGERS
        self.lab = lab
        self.daemon: Daemon | None = None
        self.timeline = Timeline(lab, print_every_s)
        self.say = self.timeline.say
        self._managed = manager == "ballast"
        self._agents = self._managed and agents
        self._config = config

    def boot(self, names: Sequence[str], with_disk: Sequence[str] = (),
             autodeflate: bool = False) -> list[Guest]:
        guests = []
        for name in names:
            self.say(f"starting guest {name}")
            guests.append(self.lab.start(name, wait=False, agent=self._agents,
                                         disk=name in with_disk, autodeflate=autodeflate))
        for guest in guests:
            self.say(f"{guest.wait_booted().name} is up")
        self.timeline.start()
        return guests

    def manage(self) -> None:
        """Starts the manager, if there is one. Swap traffic counts from here."""
        self._swap_before = swap_traffic_mib()
        self.begin_work()
        if self._managed:
            self.say("starting ballastd")
            self.daemon = self.lab.start_daemon(self._config,
                                                echo=lambda line: self.say(f"ballastd: {line}"))

    def begin_work(self) -> None:
        """Work counts from here."""
        self._began = time.monotonic()
        self._work_before = {guest.name: guest.pulse().work_pages for guest in self.lab.guests}

    def finish(self) -> Figures:
        """Takes the figures, stops the manager, checks every guest's data and destroys it."""
        seconds = time.monotonic() - self._began
        read, written = (new - old for new, old in zip(swap_traffic_mib(), self._swap_before))
        guests = {guest.name: self._measure(guest, seconds) for guest in self.lab.guests}
        figures: Figures = {"seconds": seconds, "swap_in_mib": read, "swap_out_mib": written,
                            "guests": guests}
        self.timeline.stop()
        if self.daemon:
            self.say("stopping ballastd")
            figures.update(daemon_exit=self.daemon.stop(), log=self.daemon.log)
        for guest in self.lab.guests:
            guests[guest.name]["left_paused"] = guest.paused()
            if guest.paused():
                guest.domain.resume()
            for job in guest.jobs:
                job.set(rate=0, hot_mib=0)
        self.say("checking the guests' data")
        # The most resident first: each one that goes makes room for the next.
        for guest in sorted(self.lab.guests, key=Guest.swapped_mib):
            guests[guest.name].update(self._examine(guest))
            self.lab.destroy(guest)
        figures["host_oom_kills"] = host_counters("vmstat")["oom_kill"]
        return figures

    def _measure(self, guest: Guest, seconds: float) -> Figures:
        history = self.timeline.history[guest.name]
        return {
            "work_pages_s": (guest.pulse().work_pages - self._work_before[guest.name]) / seconds,
            "rss_mib": guest.rss_mib(),
            "swapped_mib": guest.swapped_mib(),
            "peak_swapped_mib": history.peak_swapped_mib,
            "peak_balloon_mib": history.peak_balloon_mib,
            "pauses_s": list(history.pauses_s),
        }

    def _examine(self, guest: Guest) -> Figures:
        # A file's pages are checked as they are read; reading them again would only test the disk.
        for job in guest.jobs:
            if job.source == "anon":
                job.verify()
        deadline = time.monotonic() + 20  # a balloon takes a moment to empty
        while guest.balloon_mib() and time.monotonic() < deadline:
            time.sleep(0.5)
        return {"jobs": [job.status().state for job in guest.jobs],
                "oom_kills": guest.counters("vmstat")["oom_kill"],
                "left_balloon_mib": guest.balloon_mib()}


def harm(figures: Figures) -> list[str]:
    """What happened in a run that no manager may ever cause."""
    found = [f"{key} {figures[key]}" for key in ("host_oom_kills", "daemon_exit")
             if figures.get(key)]
    for name, guest in figures["guests"].items():
        found += [f"{name}: {key} {guest[key]}"
                  for key in ("oom_kills", "left_paused", "left_balloon_mib") if guest[key]]
        found += [f"{name}: a job ended as {state}" for state in guest["jobs"]
                  if state not in ("filling", "running")]
    return found
