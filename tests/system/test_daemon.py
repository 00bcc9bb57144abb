"""What an operator, a reader of the log or another daemon can do to a ballastd that is at work."""

import json
import os
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress
from xml.etree import ElementTree

import pytest

from ..lab.base import wait_until
from ..lab.squeeze import (BALLOON_ANY, SIZE_MIB, holding, managed, reading, tight, view,
                           wait_for_balloon, wait_for_work, wait_until_held)
from .test_monitoring import fetch, start_serving

full = pytest.mark.full


@pytest.fixture(scope="module")
def web(module_lab):
    return module_lab.start("web", memory_mib=SIZE_MIB, agent=True, disk=True)


@pytest.fixture
def held(module_lab, web):
    with holding(module_lab, web) as daemon:
        yield daemon


@pytest.fixture
def blank(module_lab):
    guest = module_lab.start("blank", wait=False, memory_mib=128, boots=False, channel=False)
    yield guest
    if guest in module_lab.guests:
        module_lab.destroy(guest)


def test_a_log_that_nobody_reads_costs_lines_and_nothing_else(module_lab):
    unmatched = "".join(f'[vm "absent-{index}"]\nshares = 1\n' for index in range(600))
    with managed(module_lab, unmatched) as daemon:
        daemon.stop()
        daemon.start(read_log=False)
        wait_until(lambda: "nobody reads its log" in str(daemon.status()["host"]["notes"])
                   or daemon.ctl("reload").returncode, "the log to fall behind", every_s=0)
        dropped = daemon.status()["host"]["log_dropped_lines"]
        daemon.read_log()
        assert int(daemon.wait_for(r"(\d+) lines were dropped")[1]) >= dropped > 0

        daemon.stop()
        daemon.start(read_log=False)
        wait_until(lambda: daemon.status() and daemon.ctl("reload")
                   and daemon.status()["host"]["log_dropped_lines"], "the pipe to fill")
        assert daemon.stop() == 0


def test_the_socket_is_made_again_and_a_second_daemon_is_refused_whatever_its_folders(module_lab):
    with managed(module_lab) as daemon:
        daemon.status()
        shutil.rmtree(daemon.run_folder)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for("settings reloaded")
        assert daemon.status()

        second = module_lab.start_daemon()
        second.wait_for(rf"another ballastd \(pid {daemon.process.pid}\) is already running")
        assert second.process.wait(120) == 1 and second.run_another("--release").returncode == 1


def test_followers_and_dawdlers_shut_nobody_out(module_lab, blank):
    def is_served_beside_idle_clients():
        """Returns False if the clients' idle timeout expired first, which proves nothing."""
        with ExitStack() as connections:
            clients = [connections.enter_context(socket.create_connection(("127.0.0.1", port)))
                       for _ in range(64)]
            for client in clients:
                client.sendall(b"G")
            daemon.ctl("hold", "blank")
            assert fetch(port)[0] == 200
            with suppress(ConnectionError):
                clients[-1].sendall(b"ET /metrics HTTP/1.0\r\n\r\n")
                return b" 200 " in clients[-1].recv(64)
        return False

    daemon, port = start_serving(module_lab)
    with ExitStack() as stack:
        for _ in range(32):
            follower = stack.enter_context(socket.socket(socket.AF_UNIX))
            follower.connect(str(daemon.run_folder / "control.sock"))
            follower.sendall(b'{"command": "log", "follow": true}\n')
            assert follower.recv(16).startswith(b'{"entries"')
        view(daemon, "blank")
        wait_until(is_served_beside_idle_clients, "replies before the idle clients time out")
    assert daemon.stop() == 0


def test_the_hold_of_a_vm_that_has_stopped_is_shown_and_can_be_released(module_lab, blank):
    with managed(module_lab) as daemon:
        view(daemon, "blank")
        daemon.ctl("hold", "blank")
        uuid = blank.domain.UUIDString()
        module_lab.destroy(blank)
        daemon.wait_for("blank: stopped")
        assert daemon.status()["absent_holds"] == [
            {"name": "blank", "uuid": uuid, "held_until_s": None}]
        assert "held, and not running" in daemon.ctl("status").stdout
        daemon.ctl("release", "blank")
        assert daemon.status()["absent_holds"] == []
        assert daemon.ctl("release", "blank", check=False).returncode


def test_a_statistics_period_that_somebody_sets_meanwhile_stands(module_lab, blank):
    with managed(module_lab):
        wait_until(lambda: "period='2'" in blank.domain.XMLDesc(), "statistics to be turned on")
        blank.domain.setMemoryStatsPeriod(30)
    assert "period='30'" in blank.domain.XMLDesc()


def test_doctor_does_not_wait_for_a_hung_vm(module_lab, blank):
    def findings():
        done = module_lab.finish(module_lab.spawn(
            [module_lab.install("ballastctl"), "doctor", "--connect", module_lab.uri],
            stdout=subprocess.PIPE))
        return done.stdout

    os.kill(blank.pid, signal.SIGSTOP)
    try:
        stuck = module_lab.spawn(["virsh", "-qc", module_lab.uri, "dommemstat", "blank"],
                                 stdout=subprocess.DEVNULL)
        wait_until(lambda: "does not answer libvirt" in findings(), "the finding", every_s=1)
    finally:
        os.kill(blank.pid, signal.SIGCONT)
    module_lab.finish(stuck)


@full
def test_release_undoes_a_balloon_that_only_the_metadata_tells_of(module_lab, web, held):
    held.kill()
    (held.state_folder / "state.json").unlink()
    assert web.balloon_mib() > 0 and held.run_another("--release").returncode == 0
    wait_for_balloon(web, 0)

    held.start()
    wait_until_held(web)
    image = str(module_lab.new_folder("saved") / "image")
    web.domain.save(image)
    held.wait_for("web: stopped")
    assert held.stop() == 0
    module_lab.connection.restore(image)
    module_lab.adopt(web)
    assert web.balloon_mib() > 0 and held.run_another("--release").returncode == 0
    wait_for_balloon(web, 0)


@full
def test_a_size_that_was_set_after_a_crash_stands(web, held):
    held.wait_for("web: balloon")
    held.kill()
    web.set_balloon(SIZE_MIB - 217)
    wait_for_balloon(web, SIZE_MIB - 217)
    try:
        assert held.run_another("--release").returncode == 0
        assert web.balloon_mib() == SIZE_MIB - 217 and "urn:ballast" not in web.domain.XMLDesc()
    finally:
        web.set_balloon(0)


@full
def test_a_reload_that_makes_room_lets_go_at_once_however_long_the_window(web, held):
    held.config_file.write_text(BALLOON_ANY + "[clock]\nwindow = 1h\n")
    held.ctl("reload")
    held.wait_for("web: deflate .*(room again|has the memory)")
    wait_for_balloon(web, 0)


@full
def test_a_long_interval_only_makes_it_later(module_lab, web):
    wait_for_balloon(web, 0)
    config = tight(3) + "[host]\ninterval = 10s\n"
    with reading(web), managed(module_lab, config) as daemon:
        wait_until(lambda: view(daemon, "web")["confidence"] > 0.9, "it to be measured", every_s=1)
        wait_until_held(web)


@full
def test_a_report_has_no_first_guess_and_no_swap_that_is_not_there(module_lab, web):
    wait_for_balloon(web, 0)
    job = web.start_job(120, hot_mib=0)
    config = "[clock]\nwindow = 3s\n[agent]\ncalm_cpu = 10%\n"
    with managed(module_lab, config) as daemon:
        first_bytes = wait_until(lambda: view(daemon, "web")["working_set_bytes"], "a first guess")
        wait_until(lambda: view(daemon, "web")["working_set_bytes"] < first_bytes - (100 << 20),
                   "the job to cool", every_s=1)
        job.set(hot_mib=1, rate=1000)
        wait_for_work(web, 8000)
        has_swap = daemon.status()["host"]["swap_total_bytes"] > 0
    job.stop()
    web.jobs.clear()
    recording = str(daemon.state_folder / "recording")
    seen, = json.loads(daemon.ctl("report", recording, "--json").stdout)["vms"]
    assert 0 < seen["peak_working_set_bytes"] < first_bytes - (100 << 20)
    page = ElementTree.fromstring(daemon.ctl("report", recording).stdout)
    assert any("swap" in title.text for title in page.iter("h2")) == has_swap
