"""ballastd under real memory pressure, judged by QEMU's page map and the guests' own progress."""

import json
import re
import socket
from pathlib import Path

import pytest

from ..bench.scenarios import plays
from ..bench.scenarios.stage import harm
from ..lab.base import host_counters, output, wait_until
from ..lab.cgroups import cgroup_of, protections
from ..lab.memory_probe import MIB
from ..lab.squeeze import view, wait_for_work
from .test_pager import resident_frames

POLICIES = ["clock", "nth-chance", "gclock", "enhanced", "two-handed", "aging", "wsclock",
            "adaptive"]
QEMU_MIB = 25  # what a floor allows for QEMU itself, with a guest of 320 MiB


def resident_ram_mib(guest):
    """Leaves out QEMU's own memory, which the kernel takes as it likes and no page-in fetches.

    Unlike resident_frames, it does not call the monitor, which would wake a paged-out QEMU.
    """
    smaps = Path(f"/proc/{guest.pid}/smaps").read_text()
    [kib] = re.findall(rf"^Size: +{guest.spec.memory_mib * 1024} kB.*?^Rss: +(\d+)", smaps,
                       re.DOTALL | re.MULTILINE)
    return int(kib) / 1024


def marked_frames(daemon, name):
    """Those that `top` shows as swapped."""
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(daemon.run_folder / "control.sock"))
        client.sendall(json.dumps({"command": "frames", "vm": name, "cells": 1}).encode() + b"\n")
        return json.load(client.makefile())["cells"][0][3]


def floor_mib(guest):
    return int((cgroup_of(guest) / "memory.min").read_text()) // MIB


def paused(guests):
    return [guest for guest in guests if guest.paused()]


@pytest.mark.boxed(memory_mib=640)
def test_overload_brings_turns_and_no_ending_leaves_a_vm_paused(lab):
    guests = lab.start_many(["a", "b"], memory_mib=320, agent=True)
    # Filled first: a guest that is paused in mid-fill may have too little memory to give.
    jobs = [guest.start_job(220, hot_mib=0, rate=10_000) for guest in guests]
    for job in jobs:
        job.set(hot_mib=220)
    # On a slow machine a job does not cover its memory within a window, so sampling is all but
    # off, and a working set is what the guest has allocated. There a switch can also take a third
    # of the default max_pause, which would end the turns.
    daemon = lab.start_daemon('[host]\nsample = agent\n[agent]\ncalm_cpu = 0.1%\nbusy_cpu = 0.1%\n'
                              '[clock]\nwindow = 6s\n[vm "*"]\nmax_pause = 6m\n')

    first = wait_until(lambda: paused(guests), "a pause", 300, every_s=0.5)[0]
    resident_mib = [resident_ram_mib(first)]

    def resumed():
        running = not first.paused()
        resident_mib.append(resident_ram_mib(first))
        return running

    wait_until(lambda: first.swapped_mib() > 100, "its memory to go to the others", every_s=0.5)
    wait_until(lambda: floor_mib(first) == QEMU_MIB, "its floor to be lifted")
    wait_until(resumed, "its turn", 600, every_s=0.5)
    print(f"resident: {resident_mib[0]:.0f}, {min(resident_mib):.0f}, {resident_mib[-1]:.0f} MiB")
    assert daemon.find(rf"{first.name}: page-in")
    lost_ms = view(daemon, first.name)["lost_ms"]
    assert lost_ms["pauses"] and lost_ms["faults"]
    assert resident_mib[-1] > 0.95 * resident_mib[0]
    assert resident_mib[-1] > min(resident_mib) + 64

    left = wait_until(lambda: paused(guests), "another pause", 600, every_s=0.5)[0]
    wait_until(lambda: sorted(map(floor_mib, guests)) == [QEMU_MIB, QEMU_MIB + 80],
               "the floor to go to the one that runs")
    daemon.kill()
    assert left.paused() and floor_mib(left) == QEMU_MIB
    assert protections()["machine/memory.min"] == str((2 * QEMU_MIB + 80) * MIB)
    daemon.start()
    daemon.wait_for(rf"{left.name}: resume.*an earlier ballastd")

    wait_until(lambda: paused(guests), "the turns to start again", 300, every_s=0.5)
    assert daemon.stop() == 0
    assert not paused(guests) and not protections()
    for guest, job in zip(guests, jobs):
        job.set(rate=0, hot_mib=0)
    for guest, job in sorted(zip(guests, jobs), key=lambda pair: pair[0].swapped_mib()):
        assert job.settle() == "running" and job.verify()
        assert guest.balloon_mib() == 0 and guest.pulse().oom_kills == 0
        lab.destroy(guest)
    assert host_counters("vmstat")["oom_kill"] == 0


@pytest.mark.full
@pytest.mark.boxed
def test_every_policy_and_scope_takes_cold_frames_and_spares_hot_ones(lab):
    guest = lab.start("db", agent=True)
    job = guest.start_job(300, hot_mib=64, every=4, rate=10_000)
    hot, cold = job.frames()

    def settings(policy, scope, budget):
        return (f"[host]\nscope = {scope}\nbudget = {budget}\n"
                f"[clock]\npolicy = {policy}\nwindow = 4s\n"
                "[agent]\ncalm_cpu = 20%\nbusy_cpu = 20%\n"
                '[vm "*"]\nballoon = no\ngroup = all\n')

    def configure(policy, scope, budget):
        daemon.config_file.write_text(settings(policy, scope, budget))
        daemon.ctl("reload")

    def cooled():
        seen = view(daemon, "db")
        return seen["confidence"] > 0.9 and seen["working_set_bytes"] < 200 * MIB and seen

    daemon = lab.start_daemon(settings("adaptive", "global", "auto"))
    view(daemon, "db")
    turns = [(policy, "global") for policy in POLICIES]
    for policy, scope in turns + [("adaptive", "per-vm"), ("adaptive", "per-group")]:
        configure(policy, "global", "auto")  # a narrower scope would follow the budget slowly
        wait_until(cooled, "the job to cool", 300, every_s=1)
        before = resident_frames(guest)
        since = len(daemon.log)
        faults = host_counters("vmstat")["pswpin"]

        def took_cold_frames():
            """The guest's free frames may go first, so the budget follows it down."""
            asked = len(daemon.log)
            configure(policy, scope, f"{view(daemon, 'db')['resident_bytes'] // MIB - 16}M")
            daemon.wait_for("db: page-out", since=asked)
            return len((before - resident_frames(guest)) & cold) > 1000

        wait_until(took_cold_frames, f"{policy} to take cold frames")
        daemon.wait_for(r"db: page-out .*gained [\d.]+M.*idle for", since=since)
        configure(policy, "global", "auto")
        wait_for_work(guest, 2 * len(hot))  # which fetches any hot frame that was taken

        taken = before - resident_frames(guest)
        faults = host_counters("vmstat")["pswpin"] - faults
        print(f"{policy}, {scope}: {len(taken & cold)} cold frames left, {faults} came back")
        assert len(taken & hot) + faults <= len(hot) / 100
        assert job.verify()  # which brings it all back for the next
    assert daemon.stop() == 0


@pytest.mark.full
@pytest.mark.boxed
def test_beyond_the_idle_frames_the_policy_decides_and_little_that_is_hot_goes(lab):
    """The budget asks for all that is idle and 48 MiB more. Only wsclock refuses the rest."""
    guest = lab.start("db", agent=True)
    job = guest.start_job(360, hot_mib=200, rate=30_000)
    hot, cold = job.frames()
    guest.start_job(1, rate=1000)

    def configure(policy, budget):
        daemon.config_file.write_text(
            f"[host]\nbudget = {budget}\n[clock]\npolicy = {policy}\nwindow = 20s\n"
            '[agent]\ncalm_cpu = 20%\nbusy_cpu = 20%\n[vm "*"]\nballoon = no\n')
        daemon.ctl("reload")

    def cooled():
        seen = view(daemon, "db")
        return seen["working_set_bytes"] < seen["resident_bytes"] - 150 * MIB and seen

    daemon = lab.start_daemon("")
    view(daemon, "db")
    for policy in "clock", "wsclock":
        configure(policy, "auto")
        need_bytes = wait_until(cooled, "it to cool", 300, every_s=1)["working_set_bytes"]
        job.set(hot_mib=0)  # or it would fetch what is taken before that could be seen
        configure(policy, f"{need_bytes // MIB - 48}M")
        wait_until(lambda: len(cold - resident_frames(guest)) > 0.9 * len(cold), "the cold to go")
        wait_for_work(guest, 6000)  # two more page-outs, and well within the window
        taken_mib = len(hot - resident_frames(guest)) / 256
        configure(policy, "auto")
        print(f"{policy}: {taken_mib:.0f} MiB that were hot have left")
        assert 8 < taken_mib < 72 if policy == "clock" else taken_mib < 1
        assert job.verify()  # which brings it all back for the next
        job.set(hot_mib=200)
        wait_for_work(guest, 10 * len(hot))  # until the hot frames are the youngest again
    assert daemon.stop() == 0


@pytest.mark.full
@pytest.mark.boxed(memory_mib=768)
def test_nobody_is_suspended_for_an_oversized_vm(lab):
    small = lab.start("small", memory_mib=256, agent=True)
    huge = lab.start("huge", memory_mib=768, agent=True)
    small.start_job(40, rate=2000)
    daemon = lab.start_daemon()
    huge.start_job(600, wait=False)
    daemon.wait_for("huge: too big for this host", 300)
    daemon.wait_for("host: thrashing")
    wait_for_work(small, 2000 * 75)  # longer than ballastd's longest patience
    assert not daemon.find(": suspend") and not paused(lab.guests)


@pytest.mark.full
@pytest.mark.boxed(memory_mib=768)
def test_nobody_is_suspended_for_a_spike_or_for_a_guest_that_thrashes_by_itself(lab):
    busy, other = lab.start_many(["busy", "other"], memory_mib=384, agent=True, disk=True)
    busy.start_job(220, rate=5000)
    daemon = lab.start_daemon()
    wait_for_work(busy, 5000 * 10)

    written = host_counters("vmstat")["pswpout"]
    spike = other.start_job(260, wait=False)
    daemon.wait_for("host: thrashing")
    wait_for_work(busy, 5000)
    spike.stop()
    assert host_counters("vmstat")["pswpout"] > written
    daemon.wait_for("host: no longer thrashing", 300)

    other.start_job(600, "mmap", wait=False, fill=False, random=True)
    daemon.wait_for("other: (streams|thrashes at its full size)", 300)
    wait_for_work(busy, 5000 * 60)
    assert not daemon.find(": suspend") and not paused(lab.guests)


@pytest.mark.full
def test_stale_cache_is_ballooned_and_the_allocation_succeeds():
    figures = plays.run("stale-cache", "ballast")
    assert not harm(figures)
    assert figures["allocated"]
    assert figures["guests"]["new"]["peak_balloon_mib"] == 0
    assert all(figures["guests"][name]["peak_balloon_mib"] > 100 for name in ("old1", "old2"))


@pytest.mark.full
def test_a_noisy_reader_is_kept_small_and_nobody_is_suspended():
    figures = plays.run("noisy-reader", "ballast")
    assert not harm(figures)
    reader = figures["guests"]["reader"]
    assert reader["work_pages_s"] * figures["seconds"] > 512 * 256
    assert reader["rss_mib"] + reader["swapped_mib"] < 512 / 2
    assert not any(guest["pauses_s"] for guest in figures["guests"].values())


@pytest.mark.full
@pytest.mark.boxed(memory_mib=768)
def test_a_floor_that_does_not_fit_gives_its_cold_frames_only_if_soft(lab):
    guest = lab.start("db", agent=True)
    hot, cold = guest.start_job(200, hot_mib=32, every=4, rate=10_000).frames()
    settings = '[clock]\nwindow = 4s\n[vm "*"]\nmin = 100%\n[host]\nreserve = 50%\n'
    daemon = lab.start_daemon(settings + "[agent]\ncalm_cpu = 10%\n")
    daemon.wait_for("the floors add up to")

    def cooled():
        seen = view(daemon, "db")
        return seen["confidence"] > 0.9 and seen["working_set_bytes"] < 170 * MIB

    wait_until(cooled, "the job to cool", 300, every_s=1)
    before = resident_frames(guest)
    assert not daemon.find("db: page-out")

    # A new daemon has no ages, and would get none in time at this calm pace.
    daemon.stop()
    daemon = lab.start_daemon(settings + "soft_floors = yes\n[agent]\ncalm_cpu = 0.1%\n")
    wait_until(lambda: len((before - resident_frames(guest)) & cold) > len(cold) / 4,
               "cold frames to leave", 180, every_s=1)
    daemon.wait_for("db: page-out")
    assert len((before - resident_frames(guest)) & hot) < len(hot) / 100


@pytest.mark.full
@pytest.mark.boxed
def test_cold_frames_that_come_back_unused_are_taken_again(lab):
    """swapoff fetches them behind the guest's back, as khugepaged or a bulk page-in would."""
    guest = lab.start("db", agent=True)
    hot, cold = guest.start_job(300, hot_mib=40).frames()
    quick = '[clock]\nwindow = 4s\n[agent]\ncalm_cpu = 10%\n[vm "*"]\nballoon = no\n'
    daemon = lab.start_daemon(quick)

    def configure(budget):
        daemon.config_file.write_text(f"{quick}[host]\nbudget = {budget}\n")
        daemon.ctl("reload")

    def cooled():
        seen = view(daemon, "db")
        return seen["sampler"] != "host" and seen["working_set_bytes"] < 200 * MIB

    def squeeze():
        wait_until(cooled, "the agent's ages", every_s=1)
        configure("240M")
        wait_until(lambda: len(cold - resident_frames(guest)) > len(cold) / 2,
                   "cold frames to leave", every_s=2)
        configure("auto")

    squeeze()
    output("/applets/swapoff", "/dev/vdb")
    output("/applets/swapon", "/dev/vdb")
    assert cold <= resident_frames(guest) and marked_frames(daemon, "db") > len(cold) / 2
    wait_until(lambda: marked_frames(daemon, "db") < len(cold) / 10, "the marks to go", every_s=2)
    faults = host_counters("vmstat")["pswpin"]
    squeeze()
    wait_for_work(guest, 2 * len(hot))
    assert host_counters("vmstat")["pswpin"] - faults < len(hot) / 10
