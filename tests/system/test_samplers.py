"""ballast-agent in real guests, against workloads whose hot set is known."""

import random
import re
import subprocess
import time

import pytest

from ..lab.agent_link import AgentLink, Kind
from ..lab.base import built, wait_until
from ..lab.guest import AGENT_CHANNEL

MIB = 1 << 20
PAGES_PER_MIB = 256
KDAMONDS = "/sys/kernel/mm/damon/admin/kdamonds"
MGLRU = "/sys/kernel/mm/lru_gen/enabled"
DAMON_STATE = f"find {KDAMONDS} -type f | sort | xargs grep -H . 2>/dev/null || :"


@pytest.fixture(scope="module")
def shared_guest(module_lab):
    return module_lab.start("shared", disk=True)


@pytest.fixture
def guest(shared_guest):
    """Debian's 6.12 kernel as it boots, with no agent running."""
    yield shared_guest
    stop_agent(shared_guest)
    while shared_guest.jobs:
        shared_guest.jobs.pop().stop()
    shared_guest.run(f"echo y >{MGLRU}; echo 1 >/proc/sys/vm/drop_caches")


def start_agent(guest, options=""):
    guest.run(f"ballast-agent {options} >/tmp/agent.log 2>&1 &")


def stop_agent(guest, signal="TERM"):
    guest.run(f"kill -{signal} $(pidof ballast-agent); "
              "while grep -qs VmRSS /proc/$(pidof ballast-agent)/status; do sleep 0.05; done",
              check=False)


def agent_status(guest, field):
    """Summed over the agent's threads."""
    return sum(map(int, guest.run(
        f"awk '/^{field}:/ {{ print $2 }}' /proc/$(pidof ballast-agent)/task/*/status").split()))


def lapped_round(guest, sampler, *jobs):
    """A round in whose window every job went over its hot set, however slow the machine is."""
    with AgentLink(guest) as link:
        assert link.expect("hello")["sampler"] == sampler
        link.pace(3_600_000)
        priming = link.round()
        assert priming.end["window_ms"] == 0
        assert priming.referenced(priming.frames) == priming.count(Kind.ANON) == 0
        for job in jobs:
            goal = job.status().work_pages + job.size_mib * PAGES_PER_MIB
            wait_until(lambda: job.status().work_pages > goal, "a lap")
        link.pace(1)
        found = link.round()
    assert found.end["window_ms"] > 0
    assert found.wire_bytes * 8 <= 3 * len(found.frames)
    return found


def assert_exact(found, job, kind):
    hot, cold = job.frames()
    print(f"{found.referenced(hot)}/{len(hot)} hot, {found.referenced(cold)}/{len(cold)} cold, "
          f"{found.wire_bytes * 8 / len(found.frames):.2f} bits per frame, {found.end}")
    assert found.referenced(hot) >= 0.99 * len(hot) > 0
    assert found.referenced(cold) <= 0.02 * len(cold) > 0
    assert found.count(kind, hot | cold) >= 0.99 * len(hot | cold)


def check_exact_sampler(guest, sampler):
    guest.run("echo madvise >/sys/kernel/mm/transparent_hugepage/enabled")  # off in small guests
    small = guest.start_job(128, every=4, rate=50_000)
    huge = guest.start_job(64, hot_mib=32, huge=1, rate=50_000)
    mapped = guest.start_job(32, "mmap", hot_mib=16, rate=50_000)
    assert guest.counters("meminfo")["AnonHugePages"] > 0
    start_agent(guest)
    found = lapped_round(guest, sampler, small, huge, mapped)
    assert_exact(found, small, Kind.ANON)
    assert_exact(found, huge, Kind.ANON)
    assert_exact(found, mapped, Kind.CLEAN)


def check_cache_that_is_read(guest, sampler, visible):
    job = guest.start_job(64, "read", hot_mib=16, rate=50_000)
    start_agent(guest)
    found = lapped_round(guest, sampler, job)
    kind = Kind.CLEAN if visible else Kind.CLEAN_UNAGED
    cache = [pfn for pfn in found.frames if found.count(kind, [pfn])]
    assert len(cache) == pytest.approx(64 * PAGES_PER_MIB, rel=0.05)
    assert found.referenced(cache) == pytest.approx(visible * 16 * PAGES_PER_MIB, rel=0.05)


@pytest.mark.parametrize("mglru", "yn")
def test_damon_tells_hot_frames_from_cold(guest, mglru):
    guest.run(f"echo {mglru} >{MGLRU}")
    check_exact_sampler(guest, "damon")


@pytest.mark.parametrize("mglru", "yn")
def test_damon_ages_cache_only_where_it_sees_reads(guest, mglru):
    guest.run(f"echo {mglru} >{MGLRU}")
    check_cache_that_is_read(guest, "damon", visible=mglru == "n")


@pytest.mark.full
def test_page_idle_tells_hot_frames_from_cold(lab):
    guest = lab.start("idle", kernel="page-idle", disk=True)
    check_cache_that_is_read(guest, "page-idle", visible=True)
    stop_agent(guest)
    guest.jobs[0].stop()
    check_exact_sampler(guest, "page-idle")


def test_refs_is_right_in_amount_and_places_what_it_can(lab):
    guest = lab.start("old", kernel="6.1", agent=True)
    mixed = guest.start_job(128, every=4, rate=50_000)
    busy = guest.start_job(16, rate=50_000)
    idle = guest.start_job(16, hot_mib=0)
    found = lapped_round(guest, "refs", mixed, busy)

    hot, cold = mixed.frames()
    print(found.end, len(hot), len(cold))
    assert found.count(Kind.UNKNOWN, hot | cold) == len(hot | cold)
    assert found.end["unplaced_frames"] == pytest.approx(len(hot | cold), rel=0.05)
    assert found.end["unplaced_referenced"] == pytest.approx(len(hot), rel=0.05)
    assert found.referenced(busy.frames().hot) >= 0.99 * 16 * PAGES_PER_MIB
    assert found.referenced(idle.frames().cold) == 0
    assert found.count(Kind.ANON, idle.frames().cold) >= 0.98 * 16 * PAGES_PER_MIB


def test_free_and_ballooned_frames_match_the_guests_own_count(guest):
    guest.set_balloon(64)
    wait_until(lambda: guest.balloon_mib() == 64, "the balloon")
    start_agent(guest)
    found = lapped_round(guest, "damon")
    free_pages = guest.counters("meminfo")["MemFree"] // 4
    guest.set_balloon(0)
    assert found.count(Kind.BALLOONED) == pytest.approx(64 * PAGES_PER_MIB, rel=0.02)
    assert found.count(Kind.FREE) == pytest.approx(free_pages, rel=0.03)
    threads = 2
    assert agent_status(guest, "VmHWM") / threads * 1024 <= 4 * MIB + len(found.frames)
    assert agent_status(guest, "VmLck") > 0
    assert guest.run("cat /proc/$(pidof ballast-agent)/oom_score_adj") == "-1000\n"
    wait_until(lambda: guest.balloon_mib() == 0, "the balloon")


def test_settings_are_left_as_found_even_after_a_kill(guest):
    before = guest.run(DAMON_STATE)
    instances = set()
    with AgentLink(guest) as link:
        for signal in "KILL", "TERM":
            start_agent(guest)
            instances.add(link.expect("hello", sampler="damon")["instance"])
            link.pace(200)
            link.measured_round()
            assert guest.run(DAMON_STATE) != before
            assert "is an agent running?" in guest.run("ballast-agent", check=False)
            stop_agent(guest, signal)
    assert len(instances) == 2
    assert guest.run(DAMON_STATE) == before


def test_somebody_elses_damon_is_left_alone(guest):
    guest.run(f"cd {KDAMONDS}; echo 1 >nr_kdamonds; echo 1 >0/contexts/nr_contexts")
    before = guest.run(DAMON_STATE)
    try:
        assert "something else is using it" in guest.run("ballast-agent --sampler damon",
                                                         check=False)
        start_agent(guest)
        lapped_round(guest, "refs")
        stop_agent(guest)
        assert guest.run(DAMON_STATE) == before
    finally:
        guest.run(f"echo 0 >{KDAMONDS}/nr_kdamonds")


@pytest.mark.full
def test_the_agent_gives_way_when_damon_is_taken_over(guest):
    start_agent(guest)
    with AgentLink(guest) as link:
        link.expect("hello", sampler="damon")
        link.pace(3_600_000)
        link.round()
        guest.run(f"cd {KDAMONDS}; echo off >0/state; echo 2 >nr_kdamonds")
        try:
            before = guest.run(DAMON_STATE)
            link.pace(100)
            link.expect("hello", sampler="refs")
            assert link.measured_round()
            stop_agent(guest)
            assert guest.run(DAMON_STATE) == before
        finally:
            guest.run(f"echo 0 >{KDAMONDS}/nr_kdamonds")


def test_an_unknown_sampler_is_named():
    done = subprocess.run([built("ballast-agent"), "--sampler", "dæmon"], capture_output=True,
                          text=True)
    assert done.returncode == 2
    assert "unknown sampler 'dæmon'" in done.stderr


def test_the_agent_sleeps_without_a_host_and_finds_its_place_again(guest):
    start_agent(guest)
    with AgentLink(guest) as link:
        instance = link.expect("hello")["instance"]
        link.pace(1)
        link.expect("slice")
    wait_until(lambda: guest.run(f"cat {KDAMONDS}/nr_kdamonds") == "0\n", "sampling to stop")

    def sleeps():
        states = "sleep 0.5; grep -hE 'State|ctxt' /proc/$(pidof ballast-agent)/task/*/status"
        first = guest.run(states)
        return "running" not in first and first == guest.run(states)

    wait_until(sleeps, "the agent to stop waking")

    with AgentLink(guest) as link:
        link.expect("hello", instance=instance)
        link.send_bytes(random.Random(1).randbytes(50_000))
        link.send("greet")
        link.expect("hello", instance=instance)
        link.pace(100)
        assert link.round().end["window_ms"] == 0
        guest.run(f"echo n >{MGLRU}")
        link.expect("hello", sampler="damon")
        assert link.measured_round()


def test_the_marker_is_at_the_address_given(guest):
    start_agent(guest)
    with AgentLink(guest) as link:
        link.expect("hello")
        for seed in 17, 99:
            link.send("mark", seed)
            marked = link.expect("marked", placed=1)
            dump = guest.monitor(f"xp /32xb {marked['address']:#x}")
            assert "".join(re.findall(r" 0x(\w\w)", dump)) == marked["marker"]


@pytest.mark.parametrize("options, shift_s", [("", 86_400), ("--no-set-time", 0)])
def test_the_clock_is_stepped_unless_refused(guest, options, shift_s):
    start_agent(guest, options)
    with AgentLink(guest) as link:
        assert link.expect("hello")["sets_time"] == bool(shift_s)
        before = int(guest.run("date +%s"))
        link.send("time", (before + 86_400) * 10**9)
        link.sync()
        assert int(guest.run("date +%s")) - before == pytest.approx(shift_s, abs=600)


def test_a_fast_fall_is_pushed_before_the_mark_is_reached(guest):
    start_agent(guest)
    with AgentLink(guest) as link:
        link.expect("hello")
        calm = link.expect("pressure", urgent=0, oom_kills=0)
        assert calm["total"] == guest.counters("meminfo")["MemTotal"] * 1024
        low_water_mib = calm["available"] // MIB - 100
        link.pace(1, cpu_permille=1, low_water_mib=low_water_mib, pressure_period_ms=3_600_000)
        link.sync()
        guest.start_job(150, wait=False, grow_mib_s=50, hot_mib=0)
        first = link.expect("pressure")
        assert first["urgent"]
        assert first["available"] > low_water_mib * MIB
        assert link.expect("pressure", urgent=1)["available"] < first["available"]


def test_rounds_keep_to_the_cpu_cap(guest):
    start_agent(guest)
    with AgentLink(guest) as link:
        link.expect("hello")
        started = time.monotonic()
        link.pace(1, cpu_permille=100)
        costs_ms = [link.round().end["cpu_ms"] - 1 for _ in range(4)]  # they are rounded up
        assert sum(costs_ms[:-1]) <= 0.1 * (time.monotonic() - started) * 1000


def test_sampling_makes_room_for_reports_within_the_cap(guest):
    """Twenty reports a second, during the rest after a round. A slow machine only lengthens it."""
    def main_thread_ms():
        pid = guest.run("pidof ballast-agent").strip()
        return int(guest.run(f"cat /proc/{pid}/task/{pid}/schedstat").split()[0]) / 1e6

    start_agent(guest)
    with AgentLink(guest) as link:
        link.expect("hello")
        started = time.monotonic()
        link.pace(1, cpu_permille=40, low_water_mib=1, pressure_period_ms=50)
        sampling_ms = link.round().end["cpu_ms"] - 1
        before_ms = main_thread_ms()
        link.expect("slice")
        reporting_ms = main_thread_ms() - before_ms
        allowed_ms = 0.04 * (time.monotonic() - started) * 1000
    print(sampling_ms, reporting_ms, allowed_ms)
    assert sampling_ms + min(reporting_ms, sampling_ms) <= allowed_ms


@pytest.mark.full
def test_a_stall_is_pushed_without_a_mark(lab):
    guest = lab.start("thrashing", memory_mib=256, disk=True, agent=True)
    with AgentLink(guest) as link:
        guest.start_job(300, "mmap", wait=False, random=1)
        assert link.expect("pressure", urgent=1)["psi_some_us"] > 0


@pytest.mark.full
def test_a_port_and_memory_that_are_plugged_in_later(lab):
    numa = ("<maxMemory slots='1' unit='GiB'>4</maxMemory>"
            "<cpu><numa><cell id='0' cpus='0' memory='512' unit='MiB'/></numa></cpu>")
    guest = lab.start("growing", agent=True, channel=False, domain_xml=numa,
                      cmdline="memhp_default_state=online_movable")
    port = (f"<channel type='unix'><target type='virtio' name='{AGENT_CHANNEL}'/>"
            "<alias name='ua-port'/></channel>")
    wait_until(lambda: "waiting for the virtio-serial port" in guest.agent_log(), "the agent")
    guest.domain.attachDevice(port)
    with AgentLink(guest) as link:
        before = link.expect("hello")["frame_count"]
        guest.domain.attachDevice("<memory model='dimm'><target><size unit='MiB'>1536</size>"
                                  "<node>0</node></target></memory>")
        link.expect("hello", frame_count=before + 1536 * PAGES_PER_MIB)

    guest.domain.detachDeviceAlias("ua-port")
    wait_until(lambda: "lost the port" in guest.agent_log(), "the port to go")
    wait_until(lambda: "ua-port" not in guest.domain.XMLDesc(), "libvirt to notice")
    guest.domain.attachDevice(port)
    job = guest.start_job(128, every=4, rate=50_000)
    assert max(job.frames().hot) > 4096 * PAGES_PER_MIB
    assert_exact(lapped_round(guest, "damon", job), job, Kind.ANON)
