"""ballastd with many synthetic VMs, on the host of the scale benchmark."""

import json
import os
import re
import signal
import socket
import time
from urllib.request import urlopen

import pytest

from ..bench import scale
from ..lab.base import wait_until

MIB = 1 << 20


def test_every_synthetic_guest_is_measured():
    # Three eighths of each guest are its kernel and its hot set. QEMU's overhead is added.
    expected_bytes = (scale.GUEST_MIB * 3 / 8 + 24 + scale.GUEST_MIB / 256) * MIB

    with scale.host(40, "[clock]\nwindow = 6s\n") as host:
        def settled():
            return [vm["name"] for vm in host.vms() if vm["confidence"] > 0.99
                    and vm["working_set_bytes"] == pytest.approx(expected_bytes, rel=0.1)]

        wait_until(lambda: settled() == host.names, "each working set to be the guest's hot set")
        figures = scale.measure(host, seconds=1)
    assert figures["cpu_s_per_s"] > 0
    assert len(host.names) < figures["descriptors"] < 6 * len(host.names)


def test_many_stuck_vms_do_not_hold_up_the_rest():
    def hang_most(folder):
        """Opening a pipe that nobody writes to blocks the VM's lane for ever."""
        for pid_file in sorted(folder.glob("qemu/*.pid"))[:50]:
            pid_file.unlink()
            os.mkfifo(pid_file)

    with scale.host(60, "[clock]\nwindow = 3s\n", hang_most) as host:
        wait_until(lambda: host.unmeasured() == host.names[:50], "the other VMs to be measured")


@pytest.mark.full
def test_a_starved_daemon_reports_that_it_is_behind_and_blames_no_vm():
    def run_briefly():
        """With the caller's sleep, this gives the daemon a duty cycle of at most 1%."""
        host.daemon.send_signal(signal.SIGCONT)
        time.sleep(0.005)
        host.daemon.send_signal(signal.SIGSTOP)

    def get_metric(name):
        with urlopen(f"http://{address}/metrics") as reply:
            return float(re.search(rf"^{name} (.*)", reply.read().decode(), re.M)[1])

    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with scale.host(300, f"[host]\ninterval = 100ms\nmetrics_listen = {address}\n") as host:
        wait_until(lambda: host.log().count(": found") == 300, "all VMs to be found")
        wait_until(lambda: run_briefly() or "is behind" in host.log(), "the warning", every_s=0.5)
        # Longer than the timeouts for a call to QEMU and for a write of the state file.
        starved_until = time.monotonic() + 30
        wait_until(lambda: run_briefly() or time.monotonic() > starved_until, "30 s", every_s=0.5)
        host.daemon.send_signal(signal.SIGCONT)
        assert get_metric('ballast_trouble{part="schedule"}') == 1
        assert get_metric("ballast_round_duration_seconds") > 0

        config_file = host.folder / "ballast.conf"
        config_file.write_text(config_file.read_text().replace("100ms", "1s"))
        host.daemon.send_signal(signal.SIGHUP)
        wait_until(lambda: "on schedule again" in host.log(), "the recovery")
        assert host.log().count("is behind") == 1 and "does not answer" not in host.log()


def test_statistics_of_many_vms_are_recorded_and_undone():
    def remove_channels(folder):
        node = folder / "node.xml"
        node.write_text(re.sub("<channel.*</channel>", "", node.read_text()))

    with scale.host(40, prepare=remove_channels) as host:
        record = host.folder / "state" / "state.json"

        def periods_found():
            return [vm["stats_period_found_s"] for vm in json.loads(record.read_text())["vms"]]

        wait_until(lambda: record.exists() and periods_found() == [0] * 40, "a record of each VM")
        host.daemon.terminate()
        assert host.daemon.wait() == 0
        assert 0 not in periods_found()
