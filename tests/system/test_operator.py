"""explain, doctor and top, on a real daemon and on a server with 500 VMs; and the examples."""

import json
import re
import shlex
import socketserver
import subprocess
import threading
from contextlib import closing

import libvirt
import pytest

from ..lab.base import SOURCE, built, program, wait_until
from ..lab.daemon import CTL_TIMEOUT_OPTION
from ..lab.scratch import Scratch
from .test_ctl import HOSTILE, SLOWED, STATUS, WEB, M, columns

UNBOOTED = libvirt.VIR_DOMAIN_START_PAUSED | libvirt.VIR_DOMAIN_START_AUTODESTROY
# At the default calm_cpu, a held guest on a slow machine has no ages to show for minutes.
CONFIG = """\
[host]
budget = 200M
[clock]
window = 3s
[vm "*"]
min = 32M
[vm "web-*"]
min = 64M
[agent]
calm_cpu = 10%
"""


class Terminal:
    """One command in a tmux server of its own."""

    def __init__(self, *command):
        self.scratch = Scratch()
        path = self.scratch.path / "tmux"
        self._tmux = [program("tmux"), "-u", "-f", "/dev/null", "-S", path]
        self._server = subprocess.Popen([*self._tmux, "-D"], stdin=subprocess.DEVNULL)
        self.scratch.adopt(self._server.pid)
        wait_until(path.exists, "tmux", every_s=0.05)
        line = shlex.join(map(str, ["env", "-u", "NO_COLOR", "LC_ALL=C.UTF-8", *command]))
        self.tmux("new", "-d", "-x", "80", "-y", "24", f"{line}; echo ended $?; read -r _")

    def tmux(self, *arguments):
        return subprocess.check_output([*self._tmux, *arguments], encoding="utf-8")

    def shows(self, *patterns):
        """Returns the first capture that matches all `patterns`. A capture may be half drawn."""
        def screen():
            text = self.tmux("capture-pane", "-p")
            return all(re.search(pattern, text, re.M) for pattern in patterns) and text

        return wait_until(screen, f"the screen to show {patterns}", every_s=0.05)

    def close(self):
        self._server.terminate()
        self._server.wait()
        self.scratch.close()


@pytest.fixture(scope="module")
def web(module_lab):
    return module_lab.start("web-1", memory_mib=256, channel=False, autodeflate=True)


def doctor(lab, run_folder, uri=None):
    command = [lab.install("ballastctl"), "doctor", "--json", CTL_TIMEOUT_OPTION,
               "--connect", uri or lab.uri]
    process = lab.spawn(command, {"RUNTIME_DIRECTORY": str(run_folder)}, stdout=subprocess.PIPE)
    report = json.loads(lab.finish(process).stdout)
    assert process.returncode == (not report["ok"])
    return {(finding["vm"], finding["check"]): finding for finding in report["findings"]}


def follow_fix(lab, finding):
    assert finding["level"] == "warn"
    assert lab.spawn(["sh", "-ec", "\n".join(finding["fix"])]).wait(120) == 0


def test_from_the_doctors_fix_to_a_managed_guest(module_lab, web):
    lab, no_daemon = module_lab, module_lab.folder
    before = doctor(lab, no_daemon)
    assert before["web-1", "balloon"]["level"] == before[None, "libvirt"]["level"] == "ok"
    assert before["web-1", "sampler"]["level"] == "warn"
    follow_fix(lab, before["web-1", "channel"])
    web.run("ballast-agent >/tmp/agent.log 2>&1 &")
    wait_until(lambda: doctor(lab, no_daemon)["web-1", "sampler"]["level"] == "ok", "the agent")

    daemon = lab.start_daemon(CONFIG)
    wait_until(lambda: any(vm["sampler"] for vm in daemon.status()["vms"]), "a sampler")
    assert doctor(lab, daemon.run_folder)["web-1", "sampler"]["message"] == "damon"
    assert not daemon.find("channel")

    daemon.wait_for("web-1: balloon ")
    told = json.loads(daemon.ctl("explain", "web-1", "--json").stdout)
    settings = {setting["key"]: (setting["value"], setting["origin"])
                for setting in told["settings"]}
    assert settings["min"] == ("64M", f"{daemon.config_file}:8")
    assert settings["shares"] == ("1000", None)
    assert "balloon" in [entry["action"] for entry in told["actions"]]
    assert "200M that the budget allows" in " ".join(told["why"])
    assert 'did you mean "web-1"' in daemon.ctl("explain", "web1", check=False).stderr

    page = (SOURCE / "docs/ballastctl.1.scd").read_text().split("# JSON")[1]
    fields = {*told, *told["vm"], *told["vm"]["clock"], *told["actions"][0], *told["settings"][0],
              *daemon.status()["host"], *json.loads(daemon.ctl("fit", "1G", "--json",
                                                               check=False).stdout)}
    assert fields - set(re.findall(r"\w+", page)) == set()

    daemon.ctl("hold", "web-1")
    text = daemon.ctl("explain", "web-1").stdout
    assert "an operator holds it" in " ".join(text.split()) and "ballastctl release" in text

    socket = daemon.run_folder / "control.sock"
    with closing(Terminal(built("ballastctl"), "top", "--socket", socket)) as terminal:
        terminal.shows("VM 1 of 1")
        terminal.tmux("send", "Enter")
        terminal.shows(r"^@[-#=.os]{79}\n(.*\n)*[-#=.os]*[#=][-#=.os]*$", r">web-1 +held +256M",
                       "sampler damon")
        daemon.stop()
        terminal.shows("^Not live: ")
        daemon.start()
        terminal.shows("sampler damon")
    daemon.stop()


def test_a_capped_reader_is_explained_and_a_hold_lifts_the_cap(module_lab):
    reader = module_lab.start("reader", memory_mib=256, agent=True, disk=True)
    reader.start_job(400, "read", wait=False, fill=False, rate=3000)
    daemon = module_lab.start_daemon('[host]\nbudget = 64M\n[vm "*"]\nballoon = no\n')

    def capped():
        told = json.loads(daemon.ctl("explain", "reader", "--json").stdout)
        return told["vm"]["cache_limit_bytes"] and told

    daemon.wait_for(r"reader: cap-cache [\d.]+M: .*it reads")
    told = wait_until(capped, "a cap")
    assert "page cache is capped at" in " ".join(told["why"])
    assert "cap_cache = no" in " ".join(told["changes"])
    log_index = len(daemon.log)
    daemon.ctl("hold", "reader")
    daemon.wait_for("reader: uncap-cache", since=log_index)
    assert not capped()
    daemon.stop()
    module_lab.destroy(reader)


def bare_domain(lab, name, devices):
    """Persistent, and stopped before its first instruction."""
    domain = lab.connection.defineXMLFlags(
        f"<domain type='qemu'><name>{name}</name><memory unit='MiB'>16</memory>"
        f"<os><type arch='x86_64' machine='pc'>hvm</type></os>{devices}</domain>".replace(
            "<devices>", f"<devices><emulator>{program('qemu-system-x86_64')}</emulator>"),
        libvirt.VIR_DOMAIN_DEFINE_VALIDATE)
    domain.createWithFlags(UNBOOTED)
    return domain


def test_without_a_controller_the_channel_fix_takes_a_restart(module_lab):
    name = "it's bare"
    domain = bare_domain(module_lab, name, "<devices><memballoon model='none'/></devices>")
    found = doctor(module_lab, module_lab.folder)
    assert found[name, "balloon"]["level"] == "warn"
    follow_fix(module_lab, found[name, "channel"])
    assert "shut it down and start it" in found[name, "channel"]["fix"][-1]
    domain.destroy()
    domain.createWithFlags(UNBOOTED)
    assert doctor(module_lab, module_lab.folder)[name, "channel"]["level"] == "ok"
    domain.destroy()


def test_the_example_devices_satisfy_the_doctor(module_lab):
    domain = bare_domain(module_lab, "example", (SOURCE / "examples/devices.xml").read_text())
    found = doctor(module_lab, module_lab.folder)
    assert found["example", "balloon"]["level"] == found["example", "channel"]["level"] == "ok"
    domain.destroy()


def test_doctor_fails_without_libvirt(module_lab):
    absent = module_lab.folder / "absent"
    found = doctor(module_lab, module_lab.folder, f"qemu+unix:///session?socket={absent}")
    assert found[None, "libvirt"]["level"] == "fail"
    assert str(absent) in found[None, "libvirt"]["message"] and (None, "swap") in found


class Crowd(socketserver.StreamRequestHandler):
    """500 VMs. Each map is hot in its first half and swapped in its second, where the hand is."""

    VMS = [{**WEB, "name": f"vm-{i:03}", "uuid": str(i), "stall": (i == 250) / 2, "turn": "waits",
            "size_bytes": 400 * M, "resident_bytes": 200 * M, "working_set_bytes": 100 * M,
            "balloon_bytes": 100 * M, "swapped_bytes": 100 * M, "cache_limit_bytes": None}
           for i in range(498)]
    VMS += [{**VMS[0], "name": "東京" * 40, "uuid": "wide"}, {**dict.fromkeys(WEB), "name": HOSTILE}]

    SECOND_HALF_CELL = [1, 0, 0, 9, 0, 0]

    def handle(self):
        request = json.loads(self.rfile.readline())
        reply = {**STATUS, "vms": self.VMS}
        if request["command"] == "frames":
            half = request["cells"] // 2
            reply = {"frames": 20 * half, "frame_bytes": 4096, "hand": 10 * half, "laps": 3,
                     "cells": [[6, 4, 0, 0, 0, 0]] * half + [self.SECOND_HALF_CELL] * half}
        self.wfile.write(json.dumps(reply).encode() + b"\n")


@pytest.fixture
def top_of_crowd():
    with closing(Scratch()) as scratch:
        path = str(scratch.path / "control.sock")
        with socketserver.UnixStreamServer(path, Crowd) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            yield [built("ballastctl"), "top", "--socket", path]
            server.shutdown()


def test_top_shows_the_slowdown_and_its_causes_once_there_is_one(top_of_crowd, monkeypatch):
    with closing(Terminal(*top_of_crowd)) as terminal:
        assert "SLOW" not in terminal.shows("VM 1 of 500")
        monkeypatch.setattr(Crowd, "VMS", [{**Crowd.VMS[0], **SLOWED}])
        terminal.shows(r"TURN +SLOW +STALL .*\n.* waits +31% ")
        terminal.tmux("resize-window", "-x", "120")
        assert "PAUSE" not in terminal.shows(r"STALL +FAULT +READ .*\n.* 1% +30% ")


def test_top_maps_no_more_ballooned_frames_than_the_balloon_has(top_of_crowd, monkeypatch):
    monkeypatch.setattr(Crowd, "SECOND_HALF_CELL", [0, 0, 10, 0, 0, 0])
    with closing(Terminal(*top_of_crowd)) as terminal:
        terminal.shows("VM 1 of 500")
        terminal.tmux("send", "Enter")
        terminal.shows(r"^#{40}@o{39}$")
        for frame_count, expected_row in (100, r"^#{40}@o{9}\.{30}$"), (0, r"^#{40}@\.{39}$"):
            monkeypatch.setattr(Crowd, "VMS", [{**vm, "balloon_bytes": frame_count * 4096}
                                               for vm in Crowd.VMS])
            terminal.shows(expected_row)


def test_top_scrolls_sorts_and_resizes(top_of_crowd):
    with closing(Terminal(*top_of_crowd)) as terminal:
        assert "@" not in terminal.shows(
            "VM 1 of 500", r"^>vm-000 +running +400M +200M +100M .* waits .* 100M +100M$")
        terminal.tmux("send", "Enter")
        terminal.shows(r"^#{40}@s{39}$")

        terminal.tmux("send", "End")
        screen = terminal.shows("VM 500 of 500", ">evil", "東京")
        assert max(map(columns, screen.splitlines())) <= 80

        terminal.tmux("send", *"ssss")
        terminal.shows("VM 500 of 500, by stall")
        terminal.tmux("send", "Home", "Enter")
        terminal.shows(r"^>vm-250 .* 50% (.*\n){18}# hot")

        terminal.tmux("send", "Enter")
        for width, height, pattern in [(160, 50, r" 120k #+=+o+s+\n(.*\n)*#{160}$"),
                                       (3, 2, r"\AHo\n"),
                                       (40, 10, r"^>vm-250 +running +400M +200M +100M$")]:
            terminal.tmux("resize-window", "-x", str(width), "-y", str(height))
            terminal.shows(pattern)
        terminal.tmux("send", "q")
        terminal.shows("ended 0")


def test_top_shows_caps_while_there_are_any(top_of_crowd, monkeypatch):
    with closing(Terminal(*top_of_crowd)) as terminal:
        assert "CAP" not in terminal.shows("VM 1 of 500")
        monkeypatch.setitem(Crowd.VMS[1], "cache_limit_bytes", 96 * M)
        terminal.shows(r"CAP +TURN .*\n>vm-000 .* - +waits .*\n vm-001 .* 96M +waits ")


@pytest.mark.parametrize("no_color", ["", "1"])
def test_top_honours_no_color(top_of_crowd, no_color):
    with closing(Terminal(f"NO_COLOR={no_color}", *top_of_crowd)) as terminal:
        terminal.shows("VM 1 of 500")
        coloured = re.search(r"\x1b\[3[0-7]m", terminal.tmux("capture-pane", "-pe"))
        assert bool(coloured) != bool(no_color)


def test_top_without_a_terminal_says_what_to_use(top_of_crowd):
    done = subprocess.run(top_of_crowd, capture_output=True, text=True)
    assert done.returncode == 2 and "--json" in done.stderr
    with subprocess.Popen([*top_of_crowd, "--json"], stdout=subprocess.PIPE) as process:
        assert len(json.loads(process.stdout.readline())["vms"]) == 500
        process.terminate()


def test_the_log_page_has_every_action_and_reason():
    page = (SOURCE / "docs/log.md").read_text()
    words = (SOURCE / "host/util/words.c").read_text()
    names = re.findall(r'\[(?:ACTION|REASON)_(?!NONE)\w+\] = \{?"([a-z-]+)"', words)
    assert {"balloon", "recovery"} <= set(names)
    assert [name for name in names if f"| `{name}` |" not in page] == []
    clauses = re.findall(r'REASON_(?!NONE)\w+\] = \{"([a-z-]+)", "(.*)"', words)
    assert clauses and [pair for pair in clauses if "| `%s` | %s |" % pair not in page] == []
