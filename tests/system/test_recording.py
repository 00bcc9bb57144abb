"""Recordings of real guests, and what ballastctl makes of them."""

import base64
import json
import re
import subprocess
from xml.etree import ElementTree

import pytest

from ..lab.base import SOURCE, built, wait_until
from ..lab.box import Box
from ..lab.lab import Lab

FIXTURE = SOURCE / "tests/data/recording-v1.rec"


def ctl(*arguments):
    return subprocess.run([built("ballastctl"), *arguments], capture_output=True, encoding="utf-8",
                          env={"TZ": "UTC", "LC_ALL": "C.UTF-8"})


def nova(name, project):
    return ("<metadata><nova:instance xmlns:nova='http://openstack.org/xmlns/libvirt/nova/1.1'>"
            f"<nova:name>{name}</nova:name><nova:flavor name='m1.tiny'/><nova:owner>"
            f"<nova:project uuid='0f3a'>{project}</nova:project></nova:owner></nova:instance>"
            "</metadata>")


def overload():
    """Runs in the box: turns, a reload in the middle of one, and a VM that stops."""
    with Lab() as lab:
        guests = [lab.start(name, memory_mib=320, agent=True, domain_xml=nova(alias, "acme"))
                  for name, alias in [("db", "orders"), ("web", "shop")]]
        daemon = lab.start_daemon('[clock]\nwindow = 6s\n[vm "*"]\nsuspend = yes\n')
        for guest in guests:
            guest.start_job(220, wait=False, rate=10_000)
        daemon.wait_for(": resume", 600)
        wait_until(lambda: any(guest.paused() for guest in guests), "another pause", 300)
        daemon.ctl("reload")
        since = len(daemon.log)
        lab.destroy(guests[1])
        daemon.wait_for("host: calm", since=since)
        assert daemon.stop() == 0
        return {"log": daemon.log, "recording": base64.b64encode(daemon.recording()).decode()}


@pytest.mark.full
def test_replay_agrees_under_real_overload(tmp_path):
    run = Box(memory_mib=640).call(overload)
    recording, config = tmp_path / "overload.rec", tmp_path / "ballast.conf"
    recording.write_bytes(base64.b64decode(run["recording"]))

    done = ctl("replay", recording, "--json")
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    logged = [line for line in run["log"] if ": suspend" in line]
    assert json.loads(done.stdout)["actions"] > len(logged) >= 2
    assert ctl("report", recording).stdout.count("<td>suspend: ") == len(logged)

    config.write_text("[clock]\nwindow = 6s\n")
    assert ctl("replay", recording, "--config", config).returncode == 0
    config.write_text('[clock]\nwindow = 6s\n[vm "*"]\nsuspend = no\n')
    done = ctl("replay", recording, "--config", config)
    print(done.stdout)
    # A VM that cannot wait for its turn is paged out, and that may come first.
    assert done.returncode == 1
    assert re.search(r"recorded +suspend: |replayed +page-out .*over its share", done.stdout)


def test_a_version_1_recording_is_still_read():
    figures = json.loads(ctl("report", FIXTURE, "--json").stdout)
    assert (figures["rounds"], figures["actions"], figures["damaged"]) == (161, 11, 0)
    assert (figures["from_ms"], figures["to_ms"]) == (1797872157865, 1797872274471)
    # The daemon's log of that run has pauses of 1m28s and 9.8s.
    assert [(vm["name"], vm["size_bytes"], vm["paused_ms"] // 1000, vm["peak_swapped_bytes"])
            for vm in figures["vms"]] == [("db", 320 << 20, 88, 184672256),
                                          ("web", 320 << 20, 9, 220934144)]

    page = ElementTree.fromstring(ctl("report", FIXTURE).stdout)
    assert sorted(name.text for name in page.findall(".//figcaption/b")) == ["db", "web"]
    # A later planner may well decide otherwise.
    done = ctl("replay", FIXTURE, "--json")
    replay = json.loads(done.stdout)
    assert done.returncode == (not replay["same"]) and replay["rounds"] and not replay["damaged"]


def test_another_policy_is_shown_beside_the_recorded_one(tmp_path):
    config = tmp_path / "ballast.conf"
    config.write_text('[clock]\nwindow = 6s\n[vm "*"]\nmanage = no\n')
    done = ctl("replay", FIXTURE, "--config", config)
    assert done.returncode == 1
    assert re.search(r"^(db|web)\n  recorded  \S+( \S+)?: .*\n  replayed  nothing", done.stdout,
                     re.M | re.S)

    replay = json.loads(ctl("replay", FIXTURE, "--config", config, "--json").stdout)
    figures = json.loads(ctl("report", FIXTURE, "--json").stdout)
    difference = replay["difference"]
    fields = {*replay, *difference, *difference["vms"][0], *difference["vms"][0]["recorded"],
              *difference["fields"][0], *figures, *figures["vms"][0]}
    page = (SOURCE / "docs/ballastctl.1.scd").read_text().split("# JSON")[1]
    assert fields - set(re.findall(r"\w+", page)) == set()


def test_a_report_of_a_part_of_the_time(tmp_path):
    whole = json.loads(ctl("report", FIXTURE, "--json").stdout)
    page = tmp_path / "page.html"
    part = json.loads(ctl("report", FIXTURE, "--since", "20s", "--until", "10s", "--json",
                          "--output", page).stdout)
    assert (part["from_ms"], part["to_ms"]) == (whole["to_ms"] - 20_000, whole["to_ms"] - 10_000)
    assert 0 < part["rounds"] < whole["rounds"] and f"{part['rounds']} round" in page.read_text()
    from_long_ago = ctl("report", FIXTURE, "--since", "2001-02-03 04:05", "--json")
    assert json.loads(from_long_ago.stdout) == whole


@pytest.mark.parametrize("arguments, status, cause", [
    (["replay", "/nonexistent"], 2, "cannot read /nonexistent: No such file"),
    (["replay", SOURCE / "LICENSE"], 2, "is not a recording"),
    (["replay", SOURCE / "docs"], 2, "holds no recorded round"),
    (["replay", FIXTURE, "--config", SOURCE / "LICENSE"], 2, "LICENSE:1: "),
    (["report", FIXTURE, "--since", "noon"], 1, '"noon" is neither a time'),
    (["report", FIXTURE, "--until", "2001-02-03"], 1, "leave nothing of a recording from 20"),
    (["report", FIXTURE, "--output", "/dev/full"], 2, "cannot write /dev/full: No space"),
])
def test_errors_name_their_cause(arguments, status, cause):
    done = ctl(*arguments)
    assert (done.returncode, done.stdout) == (status, "") and cause in done.stderr
