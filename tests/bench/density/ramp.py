"""One contestant's run. The guests' work stays the same, while the host shrinks in steps."""

import json
import os
import signal
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Sequence

from ...lab import box
from ...lab.base import expect, host_counters, wait_until
from ...lab.lab import Lab
from .. import agent
from ..scenarios.stage import Figures
from . import contestants, load, meters, score
from .contestants import Contestant
from .disk import disk
from .mixes import (BEAT_S, DENSITIES, GUEST_MIB, MIXES, SETTLING_BEATS, SHRINKING_BEATS,
                    STEP_BEATS, host_mib)
from .tenant import Stopped, Tenant

# The box's own needs, on top of its guests' memory, so that at the start everything fits.
SPARE_MIB = 640

# A run takes about 10 minutes, but several times as long on a slow emulator.
MOST_S = 50 * 60


def _total_mib() -> int:
    return host_counters("meminfo")["MemTotal"] // 1024


class Ramp:
    def __init__(self, lab: Lab, contestant: Contestant, mix: str, plans: Path) -> None:
        self._contestant = contestant
        self._mix = mix
        self._began = time.monotonic()
        self._deadline = self._began + MOST_S
        self.log: list[str] = []
        Path("/proc/sys/vm/page-cluster").write_text("0")
        self._tenants = []
        for role in MIXES[mix]:  # one by one: switching between busy nested guests is costly
            tenant = Tenant(lab, role, plans / role.name, contestant.agent, contestant.shrinks)
            tenant.prepare(self._deadline, contestant.random_bytes)
            self._tenants.append(tenant)
            self.say(f"{role.name} is ready")
        self._manager = contestants.start(contestant, lab, MIXES[mix], self.say)

    def say(self, text: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        self.log.append(f"{minutes}:{seconds:02}  {text}")
        print(self.log[-1] + "\n", end="", flush=True)

    def climb(self, room: Figures, last_loss: float) -> Figures:
        """`room` is the run that this one is judged against, or empty in that run itself."""
        agents = {t.guest: agent.read(t.guest) for t in self._tenants if self._contestant.agent}
        run: Figures = {"steps": [], "stopped": None, "agent_cpu": None}
        try:
            for number, density in enumerate(DENSITIES):
                step = {"density": density, **self._step(number, host_mib(self._mix, density))}
                run["steps"].append(step)
                if self._tell(step, room["steps"][number] if room else step) > last_loss:
                    break
        except Stopped as error:
            run["stopped"] = str(error)
            self.say(f"the run ends: {error}")
        else:
            if agents and not any(guest.paused() for guest in agents):
                run["agent_cpu"] = sum(agent.shares([first, agent.read(guest)])["total_percent"]
                                       for guest, first in agents.items()) / len(agents) / 100
        return run

    def footprint_mib(self) -> int:
        """What the host holds when it has given up all that it can, and then played a step."""
        with suppress(BlockingIOError):  # it got less
            Path("/sys/fs/cgroup/memory.reclaim").write_text(f"{_total_mib()}M")
        self._step(len(DENSITIES), _total_mib())
        return _total_mib() - host_counters("meminfo")["MemFree"] // 1024

    def stop_manager(self) -> None:
        """Or it would complain as libvirtd goes."""
        if self._manager and meters.alive(self._manager):
            for pid in meters.family(self._manager):
                os.kill(pid, signal.SIGKILL)

    def _step(self, number: int, memory_mib: int) -> Figures:
        first = number * STEP_BEATS
        start_mib = _total_mib()
        for beat in range(SETTLING_BEATS):
            done = min((beat + 1) / SHRINKING_BEATS, 1)
            self._beat(first + beat, round(start_mib + done * (memory_mib - start_mib)))

        began, (host, guests) = time.monotonic(), self._read()
        for beat in load.counted_beats(number):
            self._beat(beat, memory_mib)
        seconds, (host_after, guests_after) = time.monotonic() - began, self._read()
        return {"host_mib": _total_mib(), "seconds": round(seconds, 1),
                "crowding": round(box.crowding(), 2), "host": meters.since(host, host_after),
                "guests": {tenant.role.name: {
                    "requests": sum(load.requests(tenant.role, beat)
                                    for beat in load.counted_beats(number)),
                    **meters.since(before, after),
                    "resident_mib": round(tenant.guest.rss_mib()),
                    "balloon_mib": round(tenant.guest.balloon_mib()),
                } for tenant, before, after in zip(self._tenants, guests, guests_after)}}

    def _beat(self, beat: int, memory_mib: int) -> None:
        """A slow box takes longer over it, but does the same work in the same order."""
        due = time.monotonic() + BEAT_S
        resizes = self._contestant.shrinks and _total_mib() > memory_mib
        if resizes:
            box.resize(memory_mib)
        for tenant in self._tenants:
            if tenant.role.awake(beat):
                tenant.play_beat(self._deadline)
        if resizes:
            wait_until(lambda: _total_mib() <= memory_mib or time.monotonic() > self._deadline,
                       "the host to shrink", MOST_S)
        if time.monotonic() > self._deadline:
            raise Stopped("time ran out")
        if self._contestant.shrinks:  # on a host with room, time changes nothing
            time.sleep(max(due - time.monotonic(), 0))

    def _read(self) -> tuple[meters.Counts, list[meters.Counts]]:
        if host_counters("vmstat")["oom_kill"]:
            raise Stopped("the host killed a process")
        expect(not self._manager or meters.alive(self._manager), "the manager has ended")
        return meters.of_host(self._manager), [
            {**meters.of_guest(tenant.guest), "paused_s": tenant.paused_s}
            for tenant in self._tenants]

    def _tell(self, step: Figures, room: Figures) -> float:
        """Returns the worst guest's loss."""
        host = step["host"]
        self.say(f"density {step['density']}: {step['host_mib']} MiB; in {step['seconds']} s, CPU"
                 f" {1 - host['idle_s'] / step['seconds']:.0%} busy, {host['swap_reads']} pages"
                 f" from swap and {host['swap_writes']} to it")
        losses = score.losses(step, room, score.NVME)
        for name, guest in step["guests"].items():
            self.say("  {name:10} lost {loss:5.1%}: {swap_reads:5} swap reads, {disk_reads:4} disk"
                     " reads, {decompressions:5} decompressions, {faults:5} faults; resident"
                     " {resident_mib:3} MiB, balloon {balloon_mib:3}".format(
                         name=name, loss=losses[name], **guest))
        return max(losses.values())


def perform(contestant: dict[str, Any], mix: str, plans: str, last_loss: float) -> Figures:
    """The part of `run` that happens inside the box."""
    with Lab() as lab:
        ramp = Ramp(lab, Contestant(**contestant), mix, Path(plans))
        room = json.loads(Path(plans, "room.json").read_text())
        figures = ramp.climb(room, last_loss)
        if not room:
            figures["footprint_mib"] = ramp.footprint_mib()
        ramp.stop_manager()
        return figures | {"log": ramp.log}


def run(contestant: Contestant, mix: str, room: Figures, shares: Sequence[Path],
        last_loss: float) -> Figures:
    """`shares` are folders that an outside manager needs."""
    began = time.monotonic()
    with TemporaryDirectory(prefix="ballast-plans-") as plans:
        for one in load.loads(mix):
            Path(plans, one.role.name).write_bytes(one.plan())
        Path(plans, "room.json").write_text(json.dumps(room))
        host = box.Box(memory_mib=GUEST_MIB * len(MIXES[mix]) + SPARE_MIB,
                       data_disk=disk(mix, contestant.random_bytes),
                       swap=contestant.swap, iops=0, shares=[Path(plans), *shares])
        figures = host.call(perform, contestant=asdict(contestant), mix=mix, plans=plans,
                            last_loss=last_loss)
    return dict(figures, seconds=round(time.monotonic() - began))
