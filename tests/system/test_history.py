"""Was it Ballast? `log --since`, `explain --at` and `report --vm`, which read the recording."""

import json
import re
import shutil
import subprocess
from datetime import datetime, timezone
from xml.etree import ElementTree

import pytest

from ..lab.base import SOURCE, wait_until
from .test_recording import FIXTURE as V1, ctl, nova

# The output of release c507279's ballastctl on V1.
RELEASED_REPORTS = json.loads((SOURCE / "tests/data/recording-v1-report.json").read_text())

# A run of test_recording.overload(), and what that daemon printed.
V2 = SOURCE / "tests/data/recording-v2.rec"
V2_OUTPUT = SOURCE / "tests/data/recording-v2.txt"


def entries(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def messages(lines):
    return [line[len("00:00:00 "):] for line in lines if re.match(r"\d\d:\d\d:\d\d ", line)]


def stamp(time_ms):
    return datetime.fromtimestamp(time_ms // 1000, timezone.utc).isoformat()


def test_a_vm_that_has_left_is_explained_across_a_restart_with_no_daemon(lab):
    name = "instance-000001ab"
    guest = lab.start(name, memory_mib=256, agent=True, disk=True, domain_xml=nova("web", "acme"))
    uuid = guest.domain.UUIDString()
    guest.start_job(400, "read", wait=False, fill=False, rate=3000)
    daemon = lab.start_daemon('[host]\nbudget = 64M\n[vm project="acme"]\nballoon = no\n')

    def ask(*arguments):
        return json.loads(daemon.ctl(*arguments, "--json").stdout)

    daemon.wait_for(f"{name}: cap-cache")
    daemon.ctl("hold", name)
    daemon.wait_for(f"{name}: uncap-cache")
    assert entries(daemon.ctl("log", "--vm", "web", "--json"))[-1]["vm"] == name
    assert daemon.stop() == 0
    since = len(daemon.log)
    daemon.start()
    daemon.wait_for(f"{name}: found", since=since)

    # It goes on from the recording to the daemon's own entries, with none twice or missing.
    follow = [lab.install("ballastctl"), "log", "--since", "1h", "--follow"]
    follower = lab.spawn(follow, {"RUNTIME_DIRECTORY": str(daemon.run_folder),
                                  "STATE_DIRECTORY": str(daemon.state_folder)},
                         stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    followed = []
    while sum(": found" in line for line in followed) < 2:
        followed.append(follower.stdout.readline())
        assert followed[-1]
    daemon.ctl("release", name)
    lab.destroy(guest)
    wait_until(lambda: not daemon.status()["vms"], "the VM to be gone")
    assert daemon.stop() == 0
    followed = [line.rstrip("\n")[len("2030-01-31 14:00:00 "):]
                for line in followed + follower.stdout.readlines()]
    lab.finish(follower)

    log = entries(daemon.ctl("log", "--since", "1h", "--json"))
    assert [entry["message"] for entry in log] == messages(daemon.log)
    assert followed == messages(daemon.log)[:len(followed)]
    assert any("released" in line for line in followed)
    about = [entry for entry in log if entry["vm"] == name]
    for called in name, uuid, "web":
        assert entries(daemon.ctl("log", "--since", "1h", "--vm", called, "--json")) == about

    vm, = ask("report", "--vm", "web")["vms"]
    capped = [sample for sample in vm["samples"] if sample["cache_limit_bytes"]]
    caps = [entry["asked_bytes"] for entry in about if entry["action"] == "cap-cache"]
    assert (vm["uuid"], vm["alias"]) == (uuid, "web") and capped[0]["cache_limit_bytes"] == caps[0]
    then = ask("explain", "web", "--at", f"{ask('report')['to_ms'] - capped[0]['time_ms']}ms")
    assert then["time_ms"] // 1000 == capped[0]["time_ms"] // 1000
    assert then["vm"]["size_bytes"] == 256 << 20 and then["log"][-1] in about
    assert "cap-cache" in [entry["action"] for entry in then["log"]]
    assert ask("replay", "--config", str(daemon.config_file))["same"]


def test_a_dry_run_keeps_to_its_own_recording(lab):
    daemon = lab.start_daemon(dry_run=True)
    wait_until(lambda: list(daemon.state_folder.glob("dry-run/recording/*.rec")), "a recording")
    assert daemon.stop() == 0
    assert "add --dry-run" in daemon.ctl("report", check=False).stderr

    assert json.loads(daemon.ctl("report", "--dry-run", "--json").stdout)["dry_run"]
    assert "as a dry run" in daemon.ctl("log", "--dry-run").stdout
    assert daemon.ctl("replay", "--dry-run").returncode == 0


@pytest.mark.parametrize("released", RELEASED_REPORTS, ids=["whole", "part"])
def test_a_released_recording_gives_the_report_that_it_gave(released):
    figures = json.loads(ctl("report", V1, *released["options"], "--json").stdout)
    figures["vms"] = [{key: vm[key] for key in old}
                      for vm, old in zip(figures["vms"], released["json"]["vms"], strict=True)]
    assert {key: figures[key] for key in released["json"]} == released["json"]

    page = ElementTree.fromstring(ctl("report", V1, *released["options"]).stdout)
    assert [" | ".join("".join(cell.itertext()) for cell in row)
            for row in page.iter("tr")] == released["table_rows"]


def test_a_released_recording_gives_its_actions_and_its_release():
    done = ctl("log", "--recording", V1, "--vm", "db", "--json")
    assert [entry["action"] for entry in entries(done)] == [
        "suspend", "page-out", "page-out", "page-in", "resume", "page-in"]
    assert "recorded no log" in done.stderr

    then = json.loads(ctl("explain", "db", "--recording", V1, "--at", "20s", "--json").stdout)
    assert (then["vm"]["state"], then["vm"]["slowdown"]) == ("suspended", None)
    assert "did not measure slowdown" in then["lost"][0] and len(then["log"]) == 3

    replay = json.loads(ctl("replay", V1, "--json").stdout)
    assert (replay["releases"], replay["same_planner"]) == (["0.1.0"], False)
    assert "Version 0.1.0 decided them. This ballastctl has another" in ctl("replay", V1).stdout


def test_a_version_2_recording_has_the_log_as_it_was_said():
    log = entries(ctl("log", "--recording", V2, "--json"))
    assert [entry["message"] for entry in log] == messages(V2_OUTPUT.read_text().splitlines())

    middle = log[len(log) // 2]["time_ms"]
    assert entries(ctl("log", "--recording", V2, "--since", stamp(middle), "--until", stamp(middle),
                       "--json")) == [e for e in log if e["time_ms"] // 1000 == middle // 1000]
    assert "the recording starts at" in ctl("log", "--recording", V2, "--since", "1d").stderr
    assert "the recording ends at" in ctl("log", "--recording", V1, "--until", "2200-01-01").stderr


def test_a_pause_shows_in_explain_and_in_the_plots():
    log = entries(ctl("log", "--recording", V2, "--json"))
    pause = next(entry for entry in log if entry["action"] == "suspend")
    end = next(entry for entry in log if entry["action"] == "resume" and entry["vm"] == pause["vm"])
    alias = {"db": "orders", "web": "shop"}[pause["vm"]]
    at = ["--recording", V2, "--at", stamp((pause["time_ms"] + end["time_ms"]) // 2)]

    then = json.loads(ctl("explain", alias, *at, "--json").stdout)
    paused_ms = min(then["time_ms"] - pause["time_ms"], then["period_ms"])
    assert then["vm"]["lost_ms"]["pauses"] == pytest.approx(paused_ms, abs=1500)
    text = ctl("explain", alias, *at).stdout
    assert f"{pause['vm']} ({alias}) was suspended" in text and "to Ballast's pauses" in text

    figures = json.loads(ctl("report", V2, "--vm", alias, "--json").stdout)
    vm, = figures["vms"]
    assert max(sample["slowdown_by_cause"]["pauses"] for sample in vm["samples"]) > 0.99
    page = ElementTree.fromstring(ctl("report", V2, "--vm", alias).stdout)
    for plot in "Slowdown by cause", "Page cache and its cap", "Refaults":
        assert len(page.findall(f".//svg[@aria-label='{plot}']")) == 1
    pauses = page.find(".//svg[@aria-label='Slowdown by cause']/*[@class='area pauses']")
    assert "L" in pauses.get("d")


def test_the_manual_has_every_field():
    then = json.loads(ctl("explain", "db", "--recording", V2, "--at", "10s", "--json").stdout)
    figures = json.loads(ctl("report", V2, "--vm", "db", "--json").stdout)
    vm, = figures["vms"]
    fields = {*then, *then["vm"], *then["host"], *figures, *vm, *vm["samples"][0]}
    manual = (SOURCE / "docs/ballastctl.1.scd").read_text().split("# JSON")[1]
    assert fields - set(re.findall(r"\w+", manual)) == set()


def test_a_report_never_replaces_its_recording(tmp_path):
    part, link = tmp_path / "0000000001.rec", tmp_path / "page.html"
    shutil.copyfile(V1, part)
    link.symlink_to(part)
    for recording, output in (part, part), (part, link), (tmp_path, part):
        done = ctl("report", recording, "-o", output)
        assert done.returncode == 2 and "is the recording" in done.stderr
    assert part.read_bytes() == V1.read_bytes()


def test_a_recording_that_has_a_part_twice_gives_the_same_answers(tmp_path):
    twice = tmp_path / "twice.rec"
    for once in V1, V2:
        twice.write_bytes(once.read_bytes() * 2)
        for command in ["report"], ["log", "--recording"]:
            assert ctl(*command, twice).stdout == ctl(*command, once).stdout != ""


@pytest.mark.parametrize("arguments, status, cause", [
    (["log", "--recording", V2, "--vm", "shoop"], 1, 'did you mean "shop"?'),
    (["log", "--recording", V2, "--until", "2001-02-03"], 1, "leave nothing of a recording"),
    (["log", "--recording", V2, "--since", "5s", "--until", "10s"], 1, "leave nothing"),
    (["log", "--until", "3:00", "--follow"], 2, "--follow cannot be used with"),
    (["explain", "db", "--recording", V2], 2, "need --at"),
    (["explain", "db", "--recording", V2, "--at", "noon"], 1, '"noon" is neither a time'),
    (["report", V2, "--dry-run"], 1, "either a recording or --dry-run"),
    (["report", V2, "--vm", "db", "--until", "2001-02-03"], 1, "was not recorded at that time"),
])
def test_errors_name_their_cause(arguments, status, cause):
    done = ctl(*arguments)
    assert (done.returncode, done.stdout) == (status, "") and cause in done.stderr
