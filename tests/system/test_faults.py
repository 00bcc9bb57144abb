"""ballastd, libvirtd, QEMU and the record fail. The soak does the same under real pressure."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from ..lab.base import wait_until
from ..lab.squeeze import (BALLOON_ANY, SIZE_MIB, TAKES, holding, managed, reading, tight, view,
                           wait_for_balloon, wait_for_note, wait_until_held)


@pytest.fixture
def blank(module_lab):
    """Starts guests that run but never boot, and so cost no CPU."""
    guests = []

    def start(name, **options):
        guests.append(module_lab.start(name, wait=False, memory_mib=128, boots=False, **options))
        return guests[-1]

    yield start
    for guest in guests:
        if Path(f"/proc/{guest.pid}").exists():
            os.kill(guest.pid, signal.SIGCONT)
        module_lab.destroy(guest)


@pytest.fixture(scope="module")
def web(module_lab):
    return module_lab.start("web", memory_mib=SIZE_MIB, agent=True, disk=True)


@pytest.fixture
def held(module_lab, web):
    with holding(module_lab, web) as daemon:
        yield daemon


def intent_to_pause(guest, later_ticks=0):
    ticks = int(Path(f"/proc/{guest.pid}/stat").read_text().rpartition(") ")[2].split()[19])
    return {"uuid": guest.domain.UUIDString(), "name": guest.name, "pid": guest.pid,
            "start_ticks": ticks + later_ticks, "paused": True, "balloon_found_bytes": 0,
            "balloon_target_bytes": 0, "stats_period_found_s": -1, "held": False}


def record_pauses(daemon, *intents):
    """The flat lab cannot bring a pause about, so this writes what one would."""
    record = daemon.state_folder / "state.json"
    record.unlink(missing_ok=True)
    record.write_text(json.dumps({"version": 1, "vms": intents}))
    return record


@pytest.mark.parametrize("how", ["start", "release"])
def test_only_a_recorded_pause_of_the_same_run_is_undone(module_lab, blank, how):
    ours, undecided, theirs, reused = map(blank, ["ours", "undecided", "theirs", "reused"])
    with managed(module_lab) as daemon:
        assert daemon.status() and daemon.stop() == 0
        record = record_pauses(daemon, intent_to_pause(ours), intent_to_pause(undecided),
                               intent_to_pause(reused, -1))
        for guest in ours, theirs, reused:
            guest.domain.suspend()

        if how == "release":
            assert daemon.run_another("--release").returncode == 0
        else:
            daemon.start()
            wait_until(lambda: not ours.paused(), "the recorded pause to end")
            wait_for_note(daemon, "theirs", "paused, but not by Ballast")
            assert daemon.stop() == 0
    assert [guest.paused() for guest in (ours, undecided, theirs, reused)] == [
        False, False, True, True]
    assert not any(vm["paused"] for vm in json.loads(record.read_text())["vms"])


def test_a_second_daemon_and_a_bad_reload_leave_the_first_as_it_was(module_lab):
    with managed(module_lab, "[clock]\npolicy = aging\n") as daemon:
        daemon.status()
        second = daemon.run_another()
        assert second.returncode == 1 and f"(pid {daemon.process.pid})" in second.stdout
        assert daemon.run_another("--release").returncode == 1

        daemon.config_file.write_text("[clock]\npolicy = gclock\nwindow = soon\n")
        refused = daemon.ctl("reload", check=False)
        assert refused.returncode and "ballast.conf:3" in refused.stderr
        since = len(daemon.log)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for("the old settings stay in force", since=since)
        assert daemon.status()["host"]["policy"] == "aging"


def test_a_pid_that_is_not_its_qemu_is_not_used(module_lab, blank):
    one, other = blank("one", balloon=False), blank("other", balloon=False)
    (module_lab.pid_folder / "one.pid").write_text(str(other.pid))
    with managed(module_lab) as daemon:
        wait_for_note(daemon, "one", f"pid {other.pid} is not the QEMU.*left alone")
        resident_bytes = wait_until(lambda: view(daemon, "one")["resident_bytes"], "a first round")
        assert resident_bytes == one.spec.memory_mib << 20
        wait_for_note(daemon, "other", "no balloon device")


@pytest.mark.full
def test_a_start_passes_no_verdict_on_guests_that_it_has_not_heard(module_lab, web):
    """All that web has touched is over the budget, but nearly all of that is stale cache."""
    web.start_job(150, "read", hot_mib=0).stop()
    web.jobs.clear()
    config = f"{BALLOON_ANY}[host]\nbudget = {web.rss_mib() - 30:.0f}M\n"
    with managed(module_lab, config) as daemon:
        daemon.wait_for("web: deflate")
        assert not daemon.find("too big|floors")


@pytest.mark.full
@pytest.mark.parametrize("how", ["start", "release"])
def test_a_balloon_is_emptied_after_kill_9(web, held, how):
    held.kill()
    assert web.balloon_mib() > 0
    if how == "release":
        assert held.run_another("--release").returncode == 0
    else:
        held.config_file.write_text("")
        held.start()
        held.wait_for("web: deflate .*an earlier ballastd")
    wait_for_balloon(web, 0)
    wait_until(lambda: "urn:ballast" not in web.domain.XMLDesc(), "the metadata to go")


@pytest.mark.full
def test_release_tells_the_agent_of_a_paused_guest_that_the_daemon_has_gone(module_lab, web):
    with managed(module_lab) as daemon:
        wait_until(lambda: view(daemon, "web")["sampler"], "its agent to be heard", every_s=0.5)
        web.domain.suspend()
        daemon.kill()
        record_pauses(daemon, intent_to_pause(web))
        assert daemon.run_another("--release").returncode == 0
    wait_until(lambda: web.agent_log().rpartition("the host ")[2].startswith("has gone"),
               "the agent to notice", every_s=0.5)


@pytest.mark.full
def test_nothing_is_taken_while_the_record_cannot_be_written(module_lab, web):
    with managed(module_lab, "") as daemon:
        daemon.status()
        obstacle = daemon.state_folder / "state.json.new"
        obstacle.mkdir()
        daemon.config_file.write_text(tight(3))
        daemon.ctl("reload")
        inflated = web.counters("vmstat")["balloon_inflate"]
        with reading(web):
            wait_for_note(daemon, "host", "cannot save .*no VM is paused or ballooned")
            wait_for_note(daemon, "web", "streams")
            assert web.counters("vmstat")["balloon_inflate"] == inflated
            obstacle.rmdir()
            wait_until_held(web)


def test_a_state_disk_that_hangs_delays_no_round_and_no_giving_back(web, held):
    """Opening a FIFO waits for a reader, as a write waits for such a disk."""
    obstacle = held.state_folder / "state.json.new"

    def obstruct():
        with suppress(FileExistsError):  # a write is under way
            os.mkfifo(obstacle)
            obstacle.chmod(0o666)
        return obstacle.is_fifo()

    wait_until(obstruct, "the record to rest")
    try:
        held.config_file.write_text("")
        held.ctl("reload")
        wait_for_balloon(web, 0)
        inflated = web.counters("vmstat")["balloon_inflate"]
        held.config_file.write_text(tight(3))
        held.ctl("reload")
        refusal = held.ctl("hold", "web", "--timeout", "60s", check=False).stderr
        assert "nothing changed" in refusal and view(held, "web")["state"] != "held"
        wait_for_note(held, "host", "disk does not answer: no VM is paused or ballooned")
        assert web.counters("vmstat")["balloon_inflate"] == inflated
    finally:
        reader = os.open(obstacle, os.O_RDONLY | os.O_NONBLOCK)
        obstacle.unlink()
        os.close(reader)
    wait_until_held(web)


@pytest.mark.full
def test_libvirtd_restarts_or_is_not_up_yet(module_lab, web, held):
    module_lab.stop_libvirtd()
    wait_for_note(held, "host", "libvirt")
    since = len(held.log)
    module_lab.start_libvirtd()
    held.wait_for("connected to", since=since)
    assert view(held, "web")["size_bytes"] == SIZE_MIB << 20
    held.ctl("hold", "web")  # the balloon stays in if the agent is back within a round
    wait_for_balloon(web, 0)
    since = len(held.log)
    held.ctl("release", "web")
    held.wait_for("web: balloon", since=since)
    wait_until_held(web)

    held.kill()
    module_lab.stop_libvirtd()
    held.config_file.write_text("")
    held.start()
    wait_for_note(held, "host", "cannot connect to libvirt")
    module_lab.start_libvirtd()
    wait_for_balloon(web, 0)


@pytest.mark.full
def test_the_agent_is_heard_again_when_only_its_vms_connection_ends(module_lab, web, held):
    def admin(*words):
        socket = module_lab.uri.partition("socket=")[2].replace("-sock", "-admin-sock")
        command = ["virt-admin", "-q", "-c", f"libvirtd:///session?socket={socket}", *words]
        done = module_lab.finish(module_lab.spawn(command, stdout=subprocess.PIPE))
        assert done.returncode == 0
        return done.stdout.strip().splitlines()

    since = len(held.log)
    newest = max(int(line.split()[0]) for line in admin("client-list", "libvirtd"))
    admin("client-disconnect", "libvirtd", str(newest))
    held.wait_for("web: deflate", since=since)
    held.wait_for("web: balloon", since=len(held.log))
    wait_until_held(web)  # no balloon is held without an agent
    assert not held.find("trying again every second", since=since)


@pytest.mark.full
def test_ten_hung_vms_delay_no_other(module_lab, web, blank):
    """ballastd asks nothing of a QEMU that it sees stopped, so five of the pids are hidden."""
    hung = [blank(f"hung{index}") for index in range(10)]
    for guest in hung:
        os.kill(guest.pid, signal.SIGSTOP)
    for guest in hung[:5]:
        (module_lab.pid_folder / f"{guest.name}.pid").write_text("0")
    with managed(module_lab, tight()) as daemon:
        for guest in hung:
            wait_for_note(daemon, guest.name, "libvirt has not answered" if guest in hung[:5]
                          else "QEMU does not answer: left alone")
        with reading(web):
            wait_until_held(web)
            daemon.ctl("hold", "web")
            wait_for_balloon(web, 0)
        for guest in hung:
            os.kill(guest.pid, signal.SIGCONT)
        daemon.wait_for("hung0: found")
        daemon.wait_for("hung9: QEMU answers again")
        assert daemon.stop() == 0
    assert not daemon.find("hung." + TAKES)


@pytest.mark.full
def test_a_daemon_that_is_stopping_does_not_answer_from_its_last_plan(module_lab, web, held):
    os.kill(web.pid, signal.SIGSTOP)  # so that it has to wait for the balloon
    try:
        held.process.terminate()
        wait_until(lambda: "ballastd is stopping" in held.ctl("fit", "1M", check=False).stderr,
                   "'fit' to be refused", 20)
    finally:
        os.kill(web.pid, signal.SIGCONT)
    assert held.process.wait(120) == 0


@pytest.mark.full
def test_a_qemu_that_hangs_in_mid_action_and_dies_is_forgotten(module_lab, web, held):
    """This ends the shared guest, so it comes last."""
    os.kill(web.pid, signal.SIGSTOP)
    held.ctl("hold", "web")  # the deflation gets stuck in libvirt
    wait_for_note(held, "web", "QEMU does not answer")
    os.kill(web.pid, signal.SIGKILL)
    held.wait_for("web: stopped")
    assert held.status()["vms"] == [] and held.stop() == 0
    record, = json.loads((held.state_folder / "state.json").read_text())["vms"]
    assert record["held"] and not record["balloon_found_bytes"]
