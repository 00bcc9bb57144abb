"""Guests with no agent and no channel, whose use of memory the host sees for itself."""

import ctypes
import errno
import mmap
import os
import signal
import struct
from contextlib import suppress
from pathlib import Path

import pytest

from ..lab.base import host_counters, wait_until
from ..lab.memory_probe import MIB, PAGE, gpa2hva
from ..lab.squeeze import view, wait_for_note, wait_for_work
from .test_pager import MEMFD, resident_frames
from .test_pressure import marked_frames

KDAMONDS = Path("/sys/kernel/mm/damon/admin/kdamonds")
BARE = {"channel": False}
CAP_SYS_ADMIN = 21
HUGE_PAGE_SETTINGS = Path("/sys/kernel/mm/transparent_hugepage")
BLOCK_FRAMES = 512


def settings(host="", vm="", window_s=6, cpu="20%"):
    return (f"[host]\n{host}\n[clock]\nwindow = {window_s}s\n"
            f'[agent]\ncalm_cpu = {cpu}\nbusy_cpu = {cpu}\n[vm "*"]\n{vm}\n')


def configure(daemon, **parts):
    daemon.status()
    daemon.config_file.write_text(settings(**parts))
    daemon.ctl("reload")


def working_set_mib(daemon, name, under_mib=10_000):
    """Waits until it has been measured for a window, and has come down to that."""
    def measured():
        seen = view(daemon, name)
        mib = seen["working_set_bytes"] // MIB
        return seen["confidence"] > 0.9 and mib < under_mib and mib

    return wait_until(measured, f"{name}'s working set to be under {under_mib} MiB", every_s=2)


def swap_ins():
    return host_counters("vmstat")["pswpin"]


@pytest.mark.boxed(memory_mib=768)
def test_a_guest_without_agent_or_balloon_gives_its_cold_frames_and_keeps_its_hot_ones(lab):
    guest = lab.start("bare", memory_mib=320, balloon=False, **BARE)
    job = guest.start_job(200, hot_mib=32, rate=8000)
    hot, cold = job.frames()
    daemon = lab.start_daemon(settings(), echo=print)

    assert working_set_mib(daemon, "bare", 150) > 32
    assert view(daemon, "bare")["sampler"] == "host"
    assert daemon.ctl("fit", "256M", check=False).returncode == 0

    # Ages are validated by the refaults of a sampling round, against a page-out count that decays
    # each round. This CPU limit defers the next round for a time that scales with the machine.
    configure(daemon, host="budget = 170M", cpu="0.1%")
    daemon.wait_for("bare: page-out")
    wait_until(lambda: guest.rss_mib() < 200, "its cold frames to go")
    # One round must span the whole wake-up, at any swap-in speed. Under the budget, used frames
    # would be paged out, and all refaults are ignored after that.
    configure(daemon, window_s=3600)
    resident = resident_frames(guest)
    print(f"resident: {len(hot & resident)} of {len(hot)} hot, "
          f"{len(cold & resident)} of {len(cold)} cold; {swap_ins()} pages came back")
    assert hot <= resident and len(cold & resident) < len(cold) / 2
    assert swap_ins() < len(hot) / 2

    # A guest that wakes looks just like ages that were false.
    assert job.verify()  # reads every page
    configure(daemon)
    wait_for_note(daemon, "bare", "proved false")

    helpers = [int(name.parent.name) for name in Path("/proc").glob("[0-9]*/comm")
               if name.read_text() == "ballast-sampler\n"]
    permitted = [Path(f"/proc/{pid}/status").read_text().split("CapPrm:")[1].split()[0]
                 for pid in [daemon.process.pid, *helpers]]
    assert [int(bits, 16) >> CAP_SYS_ADMIN & 1 for bits in permitted] == [0, 1]
    assert daemon.stop() == 0
    assert (KDAMONDS / "nr_kdamonds").read_text() == "0\n"


@pytest.mark.full
@pytest.mark.boxed(memory_mib=768)
def test_shared_memory_in_swap_stays_marked_as_paged_out(lab):
    guest = lab.start("shared", memory_mib=320, balloon=False, domain_xml=MEMFD, **BARE)
    job = guest.start_job(200, hot_mib=48, rate=8000)
    daemon = lab.start_daemon(settings(), echo=print)
    initial_mib = working_set_mib(daemon, "shared", 130)
    configure(daemon, host="budget = 170M")
    wait_until(lambda: guest.rss_mib() < 200, "its cold frames to go")

    job.set(hot_mib=0)  # the working set falls only after further sampling rounds
    working_set_mib(daemon, "shared", initial_mib - 32)
    assert marked_frames(daemon, "shared") * PAGE > 64 * MIB


@pytest.mark.full
@pytest.mark.boxed(memory_mib=768)
def test_rounds_count_for_half_while_mglru_reclaims_only_file_pages(lab):
    guest = lab.start("bare", memory_mib=256, balloon=False, **BARE)
    guest.start_job(16, rate=2000)
    initial_counters = host_counters("vmstat")
    daemon = lab.start_daemon(settings(window_s=60), echo=print)

    def get_confidence_under_file_reclaim():
        """The confidence is the share of a window that the ages cover."""
        os.pread(disk.fileno(), 2 * MIB, 0)
        with suppress(BlockingIOError):  # less was reclaimed
            Path("/sys/fs/cgroup/memory.reclaim").write_text("1M swappiness=0")
        return view(daemon, "bare")["confidence"]

    with open("/dev/vda", "rb") as disk:
        confidence = wait_until(get_confidence_under_file_reclaim, "the first round to count")
    assert host_counters("vmstat")["pgscan_anon"] == initial_counters["pgscan_anon"]
    assert confidence == pytest.approx(1 / 3 / 2, rel=0.4)  # a round is a third of a window


@pytest.mark.full
@pytest.mark.boxed(memory_mib=768)
def test_sampling_leaves_a_full_hosts_kernel_its_knowledge_of_what_is_used(lab):
    guest = lab.start("bare", memory_mib=320, balloon=False, **BARE)
    guest.start_job(200, rate=30_000)
    daemon = lab.start_daemon(settings("reserve = 600M", "swap = no", window_s=18), echo=print)
    working_set_mib(daemon, "bare")
    known = []

    def watched():
        text = Path(f"/proc/{guest.pid}/smaps_rollup").read_text()
        known.append(int(text.split("Referenced:")[1].split()[0]) > 150 * 1024)
        return len(known) == 60

    wait_until(watched, "five rounds", every_s=0.5)
    assert 0.25 < sum(known) / len(known) < 0.9


def two_guests(lab, **spec):
    guests = lab.start_many(["light", "heavy"], **spec)
    for guest, hot_mib in zip(guests, [40, 200]):
        guest.start_job(360, hot_mib=hot_mib, rate=15_000, wait=False)
    for guest in guests:
        guest.jobs[0].wait_filled()
    return guests


def compare_with_agents(lab, mglru, host=""):
    """The same guests serve for both, since nothing of an agent shows to the host's sampler."""
    Path("/sys/kernel/mm/lru_gen/enabled").write_text(mglru)
    guests = two_guests(lab, agent=True)
    found = {}
    daemon = lab.start_daemon(settings("sample = agent\n" + host, window_s=10), echo=print)
    for sample in "agent", "host", "auto":
        configure(daemon, host=f"sample = {sample}\n{host}", window_s=10)
        wait_until(lambda: all((view(daemon, guest.name)["sampler"] == "host") == (sample == "host")
                               for guest in guests), f"sampling by {sample}")
        found[sample] = [working_set_mib(daemon, "light", 170),
                         working_set_mib(daemon, "heavy", 330)]
    print("working sets, MiB:", found, daemon.status()["host"]["sampler"])
    for sample in "host", "auto":
        assert found[sample] == pytest.approx(found["agent"], rel=0.15)
    assert all(guest.jobs[0].verify() for guest in guests)


@pytest.mark.full
@pytest.mark.boxed
def test_the_host_finds_the_working_sets_that_agents_do(lab):
    compare_with_agents(lab, mglru="y")


@pytest.mark.full
@pytest.mark.boxed
def test_the_same_without_mglru(lab):
    compare_with_agents(lab, mglru="n")


@pytest.mark.full
@pytest.mark.boxed(memory_mib=860)
def test_the_working_sets_are_found_while_the_host_swaps(lab):
    guests = two_guests(lab, **BARE)
    assert host_counters("vmstat")["pswpout"] > 10_000
    daemon = lab.start_daemon(settings(window_s=10), echo=print)
    found = [working_set_mib(daemon, "light", 170), working_set_mib(daemon, "heavy", 330)]
    print("working sets, MiB:", found)
    assert found[0] > 40 + 26 and found[1] > 200 + 26
    assert not daemon.find("suspend") and all(guest.jobs[0].verify() for guest in guests)


@pytest.mark.full
@pytest.mark.boxed
def test_cold_parts_of_huge_pages_are_found_only_when_the_host_wants_them(lab):
    guest = lab.start("sparse", **BARE)
    job = guest.start_job(300, every=8, rate=8000)
    hot, cold = job.frames()
    daemon = lab.start_daemon(settings(), echo=print)
    assert working_set_mib(daemon, "sparse") > 300

    configure(daemon, host="budget = 500M")
    wait_until(lambda: view(daemon, "sparse")["hidden_cold_bytes"] > 150 * MIB, "a verdict")
    assert host_counters("meminfo")["AnonHugePages"] > 250 * 1024

    configure(daemon, host="budget = 250M")
    daemon.wait_for("sparse: splitting")
    working_set_mib(daemon, "sparse", 200)
    assert not daemon.find(r"page-out .*\(working set")
    wait_until(lambda: guest.rss_mib() < 280 and hot <= resident_frames(guest),
               "cold frames to go and hot ones to stay", every_s=2)
    assert job.verify()


@pytest.mark.full
@pytest.mark.boxed
def test_a_sampled_huge_page_that_contains_zeros_is_joined_again(lab):
    (HUGE_PAGE_SETTINGS / "shrink_underused").write_text("0")  # as doctor advises
    (HUGE_PAGE_SETTINGS / "khugepaged/max_ptes_none").write_text("0")
    guest = lab.start("sparse", **BARE)
    cold_frames = guest.start_job(300, every=8, rate=8000).frames().cold
    zero_frames = set({frame // BLOCK_FRAMES: frame for frame in cold_frames}.values())
    ram_address = gpa2hva(guest, MIB) - MIB
    with open(f"/proc/{guest.pid}/mem", "wb") as memory:
        for frame in zero_frames:
            os.pwrite(memory.fileno(), bytes(PAGE), ram_address + frame * PAGE)
    lab.start_daemon(settings("budget = 500M"), echo=print)

    # A split frees a block's page of zeros, and only a collapse makes that frame resident again.
    freed_frames = wait_until(lambda: zero_frames - resident_frames(guest), "a split")

    def is_sample_joined():
        freed_frames.difference_update(resident_frames(guest))
        return not freed_frames

    wait_until(is_sample_joined, "the sampled blocks to be huge pages again", every_s=1)


def disable_madv_collapse():
    """Makes MADV_COLLAPSE fail as before Linux 6.1, in this process and its later children."""
    load, jump_if_equal, finish = 0x20, 0x15, 0x06
    madv_collapse, return_errno, allow = 25, 0x50000, 0x7fff0000
    instructions = []
    for syscall_number, advice_index in (28, 2), (440, 3):  # madvise, process_madvise
        instructions += [(load, 0, 0, 0), (jump_if_equal, 0, 3, syscall_number),
                         (load, 0, 0, 16 + 8 * advice_index), (jump_if_equal, 0, 1, madv_collapse),
                         (finish, 0, 0, return_errno | errno.EINVAL)]
    instructions.append((finish, 0, 0, allow))
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *i) for i in instructions))
    pr_set_seccomp, mode_filter = 22, 2
    program = struct.pack("HP", len(instructions), ctypes.addressof(code))
    assert ctypes.CDLL(None).prctl(pr_set_seccomp, mode_filter, program) == 0


@pytest.mark.full
@pytest.mark.boxed
def test_without_madv_collapse_huge_pages_are_sampled_once_until_the_host_is_short(lab):
    guest = lab.start("sparse", **BARE)
    guest.start_job(300, every=8, rate=8000)
    disable_madv_collapse()
    daemon = lab.start_daemon(settings("budget = 500M"), echo=print)
    wait_until(lambda: view(daemon, "sparse")["hidden_cold_bytes"], "the first sample's result")
    split_count = host_counters("vmstat")["thp_split_page"]
    wait_for_work(guest, 8000 * 30)  # at least 30 s, or three more samples
    assert host_counters("vmstat")["thp_split_page"] == split_count

    configure(daemon, host="budget = 250M")
    daemon.wait_for("sparse: splitting")


@pytest.mark.full
@pytest.mark.boxed(memory_mib=640)
def test_guests_without_agents_or_balloons_take_turns_and_show_what_they_lose(lab):
    guests = lab.start_many(["a", "b"], memory_mib=320, balloon=False, **BARE)
    daemon = lab.start_daemon(settings(), echo=print)
    for guest in guests:
        guest.start_job(230, wait=False, rate=10_000)
    for guest in guests:
        wait_until(guest.paused, f"{guest.name}'s pause", 400, every_s=0.5)
    assert all(view(daemon, guest.name)["lost_ms"]["faults"] for guest in guests)
    assert view(daemon, "a")["lost_ms"]["pauses"]


@pytest.mark.full
@pytest.mark.boxed
def test_another_users_kdamond_is_left_alone_and_one_of_a_killed_daemon_is_not(lab):
    lab.start("bare", memory_mib=256, **BARE)
    (KDAMONDS / "nr_kdamonds").write_text("2")
    daemon = lab.start_daemon(settings(), echo=print)
    wait_for_note(daemon, "host", "something else is using it")
    assert daemon.stop() == 0
    assert (KDAMONDS / "nr_kdamonds").read_text() == "2\n"

    (KDAMONDS / "nr_kdamonds").write_text("0")
    daemon.start()
    working_set_mib(daemon, "bare")
    dry = lab.start_daemon(settings(), dry_run=True)
    wait_for_note(dry, "host", "something else is using it")
    assert dry.stop() == 0 and (KDAMONDS / "nr_kdamonds").read_text() == "1\n"

    for name in list(Path("/proc").glob("[0-9]*/comm")):
        if name.read_text() == "ballast-sampler\n":
            os.kill(int(name.parent.name), signal.SIGKILL)
    daemon.kill()
    assert (KDAMONDS / "nr_kdamonds").read_text() == "1\n"
    assert daemon.run_another("--release").returncode == 0
    assert (KDAMONDS / "nr_kdamonds").read_text() == "0\n"


@pytest.mark.full
@pytest.mark.boxed(kernel="6.1")
def test_a_host_without_a_sampler_finds_the_cold_share_by_paging_a_little_out(lab):
    guests = two_guests(lab, balloon=False, **BARE)
    daemon = lab.start_daemon(settings(), echo=print)
    found = [working_set_mib(daemon, "light", 170), working_set_mib(daemon, "heavy", 340)]
    print("working sets, MiB:", found, "pages to swap:", host_counters("vmstat")["pswpout"])
    assert found[0] > 40 and found[1] > 180
    assert view(daemon, "light")["sampler"] == "page-out"
    assert "6.10" in daemon.ctl("doctor", "--connect", lab.uri, check=False).stdout

    configure(daemon, host="budget = 720M")
    wait_until(lambda: sum(guest.rss_mib() for guest in guests) < 780, "the budget", every_s=1)
    assert guests[0].swapped_mib() > 2 * guests[1].swapped_mib()
    assert all(guest.jobs[0].verify() for guest in guests)


@pytest.mark.full
@pytest.mark.boxed(kernel="6.1", memory_mib=768)
def test_pages_that_the_kernel_refuses_to_page_out_do_not_count_as_used(lab):
    """MADV_PAGEOUT skips pages that a second process maps, as a vhost-user back end does."""
    guest = lab.start("shared", memory_mib=768, balloon=False, domain_xml=MEMFD, **BARE)
    idle_frames = guest.start_job(128, hot_mib=0).frames().cold
    ram_file, = [path for path in Path(f"/proc/{guest.pid}/fd").iterdir()
                 if "memory-backend-memfd" in os.readlink(path)]
    with open(ram_file, "r+b") as file, mmap.mmap(file.fileno(), 0) as ram:
        assert any([ram[frame * PAGE] for frame in idle_frames if frame // BLOCK_FRAMES % 4])
        daemon = lab.start_daemon(settings(), echo=print)
        assert working_set_mib(daemon, "shared") < 110
