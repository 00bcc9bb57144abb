"""The lab itself: other tests are only as good as its workload and its cleanup."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from ..lab.base import SOURCE, TIMEOUT_S, host_counters, wait_until
from ..lab.watchdog import Watchdog


@pytest.fixture(scope="module")
def guest(module_lab):
    return module_lab.start("plain", memory_mib=256, disk=True)


def test_hot_and_cold_frames_are_as_asked(guest):
    job = guest.start_job(32, hot_mib=16, every=4)
    hot, cold = job.frames()
    assert (len(hot), len(cold)) == (1024, 7168)
    job.set(hot_mib=32, every=1)
    assert len(job.frames().hot) == 8192
    wait_until(lambda: guest.pulse().work_pages, "progress")
    job.stop()


def test_verify_notices_one_changed_byte(guest):
    job = guest.start_job(8, hot_mib=0)
    assert job.verify()
    status = job.status()
    guest.run(f"echo | dd of=/proc/{status.pid}/mem conv=notrunc bs=1 seek={status.address + 543}")
    assert not job.verify()
    assert job.status().state == "corrupt"


@pytest.mark.parametrize("source", ["read", "mmap"])
def test_file_jobs_fill_the_page_cache(guest, source):
    guest.run("echo 1 >/proc/sys/vm/drop_caches")
    before_kib = guest.counters("meminfo")["Cached"]
    job = guest.start_job(32, source, hot_mib=0)
    assert guest.counters("meminfo")["Cached"] - before_kib > 30 * 1024
    assert job.verify()
    job.stop()


def test_too_much_memory_is_refused_at_once_or_killed_when_it_grows(guest):
    assert guest.start_job(400, wait=False).settle() == "refused"
    assert guest.start_job(400, wait=False, grow_mib_s=200).settle() in ("killed", "refused")


def test_a_killed_runner_leaves_nothing_behind():
    script = ("from tests.lab.lab import Lab; lab = Lab();"
              "print(lab.start('orphan', wait=False).pid, lab.folder, flush=True); input()")
    with subprocess.Popen([sys.executable, "-c", script], cwd=SOURCE, text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE) as runner:
        pid, folder = runner.stdout.readline().split()
        assert host_counters(f"{pid}/status")["VmRSS"]
        runner.kill()

    def qemu_gone():
        try:
            return "VmRSS" not in host_counters(f"{pid}/status")
        except OSError:
            return True

    wait_until(qemu_gone, "QEMU to end")
    wait_until(lambda: not Path(folder).exists(), "the folder to go")


@pytest.mark.full
@pytest.mark.boxed(memory_mib=512)
def test_the_box_swaps_a_guest_that_has_its_own_cgroup(lab):
    guest = lab.start("big", memory_mib=640)
    job = guest.start_job(400, hot_mib=0)
    assert guest.swapped_mib() > 50
    cgroup = Path(f"/proc/{guest.pid}/cgroup").read_text().strip().removeprefix("0::")
    assert "big" in cgroup
    assert int(Path(f"/sys/fs/cgroup{cgroup.removesuffix('/emulator')}/memory.swap.current")
               .read_text()) > 50 << 20
    assert job.verify()


@pytest.mark.full
@pytest.mark.boxed(memory_mib=512)
def test_an_idle_box_has_an_interrupt_besides_its_timer():
    balloon, = Path("/sys/bus/virtio/drivers/virtio_balloon").glob("virtio*")

    def count():
        rows = map(str.split, Path("/proc/interrupts").read_text().splitlines())
        return sum(int(row[1]) for row in rows if row[-1] == balloon.name)

    first = count()
    wait_until(lambda: count() > first + 2, "the balloon's interrupts", 30)


@pytest.mark.parametrize("program, timeout_s, verdict", [
    ("import signal; signal.pause()", TIMEOUT_S, "froze"),
    ("while True: pass", 4, "ran for over")])
def test_the_watchdog_tells_a_frozen_process_from_a_slow_one(program, timeout_s, verdict):
    with subprocess.Popen([sys.executable, "-c", program]) as process:
        watchdog = Watchdog(process, timeout_s, frozen_s=1.5)
    assert watchdog.verdict.startswith(verdict)


def test_the_watchdog_sees_a_process_wait_for_a_core():
    core = min(os.sched_getaffinity(0))
    spin = [sys.executable, "-c", f"import os; os.sched_setaffinity(0, [{core}])\nwhile True: pass"]
    shares = []
    with ExitStack() as stack:
        for _ in range(3):
            process = stack.enter_context(subprocess.Popen(spin))
            stack.callback(process.kill)
        stack.callback(Watchdog(process, TIMEOUT_S, TIMEOUT_S, shares.append).cancel)
        wait_until(lambda: any(0.5 < share < 1 for share in shares), "it to be crowded")
