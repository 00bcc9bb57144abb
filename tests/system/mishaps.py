"""An overloaded box, and the faults that can be dealt to it.

Each fault checks what ballastd makes of it, and leaves three busy guests and a daemon behind.
"""

import os
import random
import signal
import time
from contextlib import contextmanager, suppress
from typing import Any, Callable, Iterator

import libvirt

from ..lab.base import IN_BOX, expect, wait_until
from ..lab.guest import Guest
from ..lab.lab import Lab
from ..lab.squeeze import BALLOON_ANY, view, wait_for_balloon, wait_for_note

CONFIG = BALLOON_ANY + "[clock]\nwindow = 6s\n"
GUEST: dict[str, Any] = {"memory_mib": 256, "agent": True}


class World:
    def __init__(self, lab: Lab, seed: int) -> None:
        expect(IN_BOX, "these faults set the clock and exhaust memory, so they need the box")
        self.lab = lab
        self.dice = random.Random(seed)
        self.pauses = 0  # seen through libvirt
        self.slowest_s = 0.0  # of `ballastctl status`
        self._began = time.monotonic()
        self._names = 0
        self._were_paused: list[Guest] = []
        guests = lab.start_many([self.new_name() for _ in range(3)], **GUEST)
        self.daemon = lab.start_daemon(CONFIG, echo=lambda line: self.say(f"    {line[9:]}"))
        for guest in guests:
            self.load(guest)

    def say(self, text: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        print(f"{minutes:2}:{seconds:02} {text}\n", end="")

    def new_name(self) -> str:
        self._names += 1
        return f"vm{self._names}"

    def load(self, guest: Guest) -> None:
        guest.jobs.clear()
        guest.start_job(144, wait=False, rate=10_000, write=self.dice.randrange(2))

    def victim(self) -> Guest:
        return self.dice.choice(self.lab.guests)

    def paused(self) -> list[Guest]:
        return [guest for guest in self.lab.guests if guest.paused()]

    def wait_for_pause(self) -> Guest:
        return wait_until(self.paused, "ballastd to pause a guest", 300)[0]

    def status(self) -> Any:
        began = time.monotonic()
        status = self.daemon.status()
        self.slowest_s = max(self.slowest_s, time.monotonic() - began)
        return status

    def wait_until_whole(self) -> None:
        def whole() -> bool:
            vms = self.status()["vms"]
            return len(vms) == len(self.lab.guests) and all(vm["sampler"] for vm in vms)

        wait_until(whole, "every agent to be heard", 300, every_s=2)

    def rest(self, seconds: float, check: Callable[[], None] = lambda: None) -> None:
        """Lets time pass, and watches what must always hold."""
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(min(seconds, 1))
            expect(self.daemon.process.poll() is None, "ballastd has ended")
            expect(not any(guest.pulse().oom_kills for guest in self.lab.guests), "an OOM kill")
            paused = self.paused()
            self.pauses += sum(guest not in self._were_paused for guest in paused)
            self._were_paused = paused
            check()

    def examine(self, guest: Guest) -> None:
        job = guest.jobs[0]
        expect(job.settle() == "running" and job.verify(), f"{guest.name} has lost its data")
        expect(guest.counters("vmstat")["oom_kill"] == 0, f"an OOM kill in {guest.name}")

    @contextmanager
    def holding(self, guest: Guest) -> Iterator[None]:
        def free() -> bool:
            seen = view(self.daemon, guest.name)
            return seen["state"] == "held" and not seen["balloon_bytes"]

        self.daemon.ctl("hold", guest.name)
        wait_until(free, f"ballastd to let go of {guest.name}")
        yield
        self.daemon.ctl("release", guest.name)


def kill_and_release(world: World) -> None:
    world.wait_for_pause()
    world.daemon.kill()
    expect(world.daemon.run_another("--release").returncode == 0, "--release failed")
    expect(not world.paused(), "--release left a guest paused")
    world.daemon.start()
    world.daemon.status()


def kill_and_restart(world: World) -> None:
    world.daemon.kill()
    left = world.paused()
    world.daemon.start()
    for guest in left:
        wait_until(lambda: not guest.paused(), f"{guest.name} to be resumed")
    world.daemon.status()


def kill_as_it_records_a_pause(world: World) -> None:
    record = world.daemon.state_folder / "state.json"
    world.daemon.ctl("reload")  # which ends the turns, until the overload shows again
    wait_until(lambda: '"paused": true' not in record.read_text(), "the pauses to end")
    wait_until(lambda: '"paused": true' in record.read_text(), "an intent", 300, every_s=0.02)
    kill_and_restart(world)


def restart_libvirtd(world: World) -> None:
    left = world.paused()
    world.lab.stop_libvirtd()
    wait_for_note(world.daemon, "host", "libvirt")
    world.lab.start_libvirtd()
    for guest in left:
        wait_until(lambda: not guest.paused(), f"{guest.name} to get its turn", 300)


def stop_a_qemu(world: World) -> None:
    guest = world.victim()
    os.kill(guest.pid, signal.SIGSTOP)
    world.rest(world.dice.uniform(3, 15), world.status)
    os.kill(guest.pid, signal.SIGCONT)


def replace_a_guest(world: World) -> None:
    guest = world.victim()
    world.examine(guest)
    since = len(world.daemon.log)
    if world.dice.randrange(2):
        os.kill(guest.pid, signal.SIGKILL)
    world.lab.destroy(guest)
    world.daemon.wait_for(f"{guest.name}: stopped", since=since)
    world.load(world.lab.start(world.new_name(), **GUEST))


def start_and_destroy_a_guest(world: World) -> None:
    guest = world.lab.start(world.new_name(), wait=False, memory_mib=128, boots=False)
    world.rest(world.dice.uniform(0, 2))
    world.lab.destroy(guest)


def reset_a_guest(world: World) -> None:
    guest = world.victim()
    world.examine(guest)
    guest.domain.reset()
    world.load(guest.wait_booted(600))


def freeze_and_restart_an_agent(world: World) -> None:
    guest = world.victim()
    guest.run("killall -STOP ballast-agent", timeout_s=600)
    world.rest(world.dice.uniform(0, 12))
    guest.run("killall -KILL ballast-agent; while pidof ballast-agent; do sleep 0.1; done;"
              "ballast-agent >/tmp/agent.log 2>&1 &", timeout_s=600)


def suspend_by_hand(world: World) -> None:
    guest = world.victim()
    with world.holding(guest):
        guest.domain.suspend()
    world.daemon.ctl("reload")  # which ends every pause of Ballast's
    world.rest(5, lambda: expect(guest.paused(), "an administrator's pause was undone"))
    guest.domain.resume()


def resume_by_hand(world: World) -> None:
    since = len(world.daemon.log)
    guest = world.wait_for_pause()
    with suppress(libvirt.libvirtError):  # its turn may just have come
        guest.domain.resume()
    if world.daemon.wait_for(f"{guest.name}: (somebody else has )?resume", since=since)[1]:
        world.rest(12, lambda: expect(not guest.paused(), "an administrator's resume was undone"))
    world.daemon.ctl("release", guest.name)


def set_memory_by_hand(world: World) -> None:
    guest = world.victim()
    for size_mib in 8, 0:
        with world.holding(guest):
            guest.set_balloon(size_mib)
            wait_for_balloon(guest, size_mib)
        world.rest(size_mib, lambda: expect(guest.balloon_mib() >= size_mib,
                                            "an administrator's balloon was emptied"))


def jump_the_clock(world: World) -> None:
    jump_s = world.dice.choice([-86400, 86400])
    for step_s in jump_s, -jump_s:
        time.clock_settime(time.CLOCK_REALTIME, time.time() + step_s)
        world.rest(3, world.status)


def break_the_record(world: World) -> None:
    obstacle = world.daemon.state_folder / "state.json.new"

    def obstructed() -> bool:
        with suppress(FileExistsError):  # a save is under way
            obstacle.mkdir()
        return obstacle.is_dir()

    wait_until(obstructed, "a gap between saves")
    expect(world.daemon.ctl("hold", world.victim().name, check=False).returncode,
           "a hold was granted that could not be recorded")
    world.rest(2)
    wait_until(lambda: all(vm["state"] != "suspended" for vm in world.status()["vms"]),
               "the pauses to end")
    world.rest(8, lambda: expect(not world.paused(), "a pause that could not be recorded"))
    obstacle.rmdir()
    wait_until(lambda: not any("cannot save" in note for note in world.status()["host"]["notes"]),
               "the record to be written again")


def reload_a_bad_config(world: World) -> None:
    world.daemon.config_file.write_text("[clock]\nwindow = soon\n")
    expect(world.daemon.ctl("reload", check=False).returncode, "a bad config was taken")
    world.daemon.config_file.write_text(CONFIG)


def start_a_second_daemon(world: World) -> None:
    expect("already running" in world.daemon.run_another().stdout, "a second ballastd started")


CRASHES = [kill_and_release, kill_and_restart, kill_as_it_records_a_pause]
MISHAPS = [restart_libvirtd, stop_a_qemu, replace_a_guest, start_and_destroy_a_guest,
           reset_a_guest, freeze_and_restart_an_agent, suspend_by_hand, resume_by_hand,
           set_memory_by_hand, jump_the_clock, break_the_record, reload_a_bad_config,
           start_a_second_daemon]
