"""examples/load-test: against processes on this machine, and on real guests under ballastd."""

import os
import re
import subprocess

import pytest

from ..lab.base import SOURCE
from ..lab.python_guest import PythonGuests

LOAD_TEST = SOURCE / "examples/load-test"

# Stands in for ssh: every guest is this machine, and some names have a mishap.
SSH = r"""#!/bin/sh
while [ "$1" != -- ]; do shift; done
name=$2
shift 2
before() { sed "s/^\( *\)$1/\1$2\n&/"; }
case $name in
down) exit 255 ;;
mute) exec sleep 600 ;;
rotten) before 'began = ' 'load.stores[0]._map[9] ^= 1' | "$@" ;;
rotten-file) before 'began = ' 'os.pwrite(load.stores[1]._file.fileno(), bytes(99), 0)' | "$@" ;;
rotten-burst) before 'end = self.days' 'more._map[9] ^= 1' | "$@" ;;
slow) before 'mib = next' 'time.sleep(0.3)' | "$@" ;;
killer) before 'began = ' 'kills -= 1' | "$@" ;;
*) echo 'Welcome!'; exec "$@" ;;
esac
"""


@pytest.fixture
def load_test(tmp_path):
    (tmp_path / "ssh").write_text(SSH)
    (tmp_path / "ssh").chmod(0o755)
    return lambda *arguments: subprocess.run(
        [LOAD_TEST, "--size=8M", "--seconds=2", "--every=1", "--ballastctl=false", *arguments],
        env={**os.environ, "PATH": f"{tmp_path}:/usr/bin:/bin"}, capture_output=True, text=True)


def verdict(done):
    last = done.stdout.splitlines()[-1]
    assert done.returncode == {"PASS": 0, "FAIL": 1}[last[:4]], done.stderr
    return last


def test_without_a_load_named_it_reports_each_guest_and_does_not_judge_latency(load_test):
    done = load_test("--hot=50%", "--rate=50", "a", "slow")
    assert verdict(done).startswith("PASS") and "Ballast's actions: unknown" in done.stdout
    finished = re.findall(r"^(\w+): [1-9]\d* MiB/s, .* data intact$", done.stdout, re.M)
    assert finished == ["a", "slow"]


def test_each_mishap_fails_the_verdict(load_test):
    done = load_test("--load=steady,idle,burst,daily,daily,cache", "--day=1", "--p99=100000",
                     "rotten", "rotten-file", "rotten-burst", "down", "killer", "sound")
    assert verdict(done) == ("FAIL: rotten lost data; rotten-file lost data; "
                             "rotten-burst lost data; down did not finish; "
                             "killer had OOM kills: 1")
    assert re.search(r"^rotten-burst: .* data DAMAGED\ndown: FAILED: ssh ended with 255",
                     done.stdout, re.M)


def test_a_slow_guest_and_a_silent_one_fail_the_verdict(load_test):
    assert re.fullmatch(r"FAIL: slow had a p99 of \S+, over the limit of 200ms",
                        verdict(load_test("--load=steady", "--seconds=1", "slow")))
    done = load_test("--timeout=1", "mute")
    assert verdict(done) == "FAIL: mute did not finish" and "stopped answering" in done.stdout


@pytest.mark.parametrize("arguments, cause", [
    ("--size=200%", "lower --size"), ("--size=512", "not like 512M"),
    ("--load=cloudy", "none of steady"), ("--load=cache --dir=/dev/shm", "not on a disk"),
    ("--load=idle --dir=/absent", "in /absent: No such file"),
])
def test_bad_input_is_named(load_test, arguments, cause):
    done = load_test(*arguments.split(), "a")
    assert done.returncode and cause in done.stderr and "Traceback" not in done.stderr


@pytest.fixture(scope="module")
def cloud(module_lab):
    """Runs the test on four real guests. `on_line` sees each line as it is printed."""
    python = PythonGuests(module_lab, LOAD_TEST)
    guests = python.start(["web", "db", "ci", "spare"], disk_mib=160, memory_mib=256, agent=True,
                          autodeflate=True)
    daemon = module_lab.start_daemon("[host]\nbudget = 1100M\n[clock]\nwindow = 5s\n", echo=None)
    daemon.status()

    def run(*arguments, on_line=lambda line: None):
        command = [LOAD_TEST, "--rate=40", "--every=2", "--ballastctl",
                   f"env RUNTIME_DIRECTORY={daemon.run_folder} {module_lab.install('ballastctl')}",
                   *arguments]
        lines = []
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True,
                              env={"PATH": f"{python.folder}:/usr/bin:/bin"}) as process:
            for line in process.stdout:
                print(line, end="")
                lines.append(line)
                on_line(line)
        return subprocess.CompletedProcess(command, process.returncode, "".join(lines))

    return run, {guest.name: guest for guest in guests}, daemon


@pytest.mark.full
def test_a_day_in_the_cloud(cloud):
    run, guests, daemon = cloud
    seen = {}

    def look(line):
        if event := re.search(r"load +(db|ci): (a backup|the burst is over|a burst)", line):
            seen.setdefault(event[2], guests[event[1]].counters("meminfo"))
        elif "a burst" in seen and "the burst is over" not in seen:
            seen["peak"] = max(seen.get("peak", 0), guests["ci"].counters("meminfo")["AnonPages"])

    done = run("--load=cloud", "--size=96M", "--seconds=90", "--p99=60000", *guests, on_line=look)
    assert verdict(done).startswith("PASS")
    assert seen["a backup"]["Active(file)"] + seen["a backup"]["Inactive(file)"] > 20 << 10
    assert seen["a backup"]["AnonPages"] < 20 << 10
    assert seen["peak"] > seen["the burst is over"]["AnonPages"] + (60 << 10)

    speeds = [int(speed) for speed in re.findall(r"^\S+ +(\d+) +\S+s ", done.stdout, re.M)]
    third = len(speeds) // 3
    assert sum(speeds[third:2 * third]) > 1.3 * max(sum(speeds[:third]), sum(speeds[-third:]))

    shown = re.findall(r"^\S+ ballast  (.*)", done.stdout, re.M)
    assert any(re.match(r"(db|spare): (balloon|cap-cache)", message) for message in shown)
    for message in shown:
        daemon.wait_for(re.escape(message))
    assert re.search(r"^Ballast's actions: .*\d+ (balloon|cap-cache)", done.stdout, re.M)


@pytest.mark.full
def test_a_pause_fails_the_verdict_though_the_guests_clock_stands(cloud):
    run, guests, _ = cloud
    web = guests["web"]
    rows = []

    def pause_for_three_rows(line):
        if re.match(r"\S+ +(\d+ +\S+s|stopped)$", line):
            rows.append(line)
            if len(rows) == 1:
                web.domain.suspend()
            elif len(rows) == 4:
                web.domain.resume()

    done = run("--size=16M", "--seconds=10", "--p99=4000", "web", on_line=pause_for_three_rows)
    assert "stopped" in rows[2] and "data intact" in done.stdout
    assert verdict(done).startswith("FAIL: web had a p99 of")
    assert "ballast  web: found" not in done.stdout
