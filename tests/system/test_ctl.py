"""ballastctl and the libvirt hook, against a server that gives set replies."""

import json
import os
import re
import socket
import subprocess
import threading
import unicodedata

import libvirt
import pytest

from ..lab.base import BUILD, SOURCE, built
from ..lab.scratch import Scratch

M = 1 << 20
G = 1 << 30

WEB = {
    "name": "web-1", "uuid": "0b6e3c1a-52d4-4f0e-9a57-6c1d2e3f4a5b", "state": "running",
    "group": "front", "size_bytes": 4 * G, "min_bytes": G, "shares": 2500,
    "resident_bytes": 1536 * M, "swapped_bytes": 1023 * M, "balloon_bytes": 512 * M,
    "working_set_bytes": 700 * M, "confidence": 0.9, "entitled_bytes": 2 * G,
    "refaults_per_mib": 3.5, "stall": 0.012, "access_time_ns": 2400, "sampler": "page-idle",
    "cache_limit_bytes": 96 * M, "slowdown": 0.004, "slowdown_target": 0.02,
    "slowdown_by_cause": {"faults": 0.003, "rereads": 0.001, "pauses": 0},
    "clock": {"hand_frames_per_s": 120000, "scanned_per_victim": 1.8, "referenced_share": 0.44,
              "blind": False},
    "notes": ["its balloon is stuck, " + "so cold frames are paged out instead " * 4],
}
SLOWED = {"slowdown": 0.31, "slowdown_by_cause": {"faults": 0.01, "rereads": 0.3, "pauses": 0}}
HOSTILE = "evil\x1b[2J\n\u009b\u202e"
STATUS = {
    "version": 1, "dry_run": True,
    "host": {"state": "overcommitted", "total_bytes": 16 * G, "available_bytes": 3 * G,
             "reserve_bytes": 1638 * M, "headroom_bytes": 2 * G, "capacity_bytes": 13 * G,
             "working_sets_bytes": 9 * G, "swap_total_bytes": 8 * G, "swap_free_bytes": 7 * G,
             "stall": None, "access_time_ns": 130, "policy": "adaptive", "scope": "global",
             "notes": ["there is no PSI"]},
    "vms": [WEB, {**WEB, "name": "東京" * 40 + "-7", "uuid": "b", "state": "suspended"},
            {**dict.fromkeys(WEB), "name": HOSTILE, "notes": [HOSTILE, "x" * 200]}],
}
FIT = {"fits": True, "size_bytes": 2 * G, "overhead_bytes": 128 * M, "capacity_bytes": 13 * G,
       "needed_bytes": 9 * G, "spare_bytes": 4 * G, "unmeasured_vms": 2}


class Server:
    def __init__(self, folder):
        self.path = folder / "control.sock"
        self.env = {**os.environ, "RUNTIME_DIRECTORY": str(folder), "TZ": "UTC",
                    "PATH": f"{BUILD}:{os.environ['PATH']}"}
        self.requests = []
        self.finish = threading.Event()

    def answer(self, *messages, stay=False):
        """Serves one client in the background, and with `stay` keeps it until `finish` is set."""
        self.path.unlink(missing_ok=True)
        listener = socket.create_server(str(self.path), family=socket.AF_UNIX)

        def serve():
            with listener, listener.accept()[0] as client, client.makefile() as lines:
                self.requests.append(json.loads(lines.readline()))
                client.sendall("".join(json.dumps(m) + "\n" for m in messages).encode())
                if stay:
                    self.finish.wait()

        threading.Thread(target=serve, daemon=True).start()

    def run(self, *command, stdin=None):
        return subprocess.run(command, env=self.env, input=stdin, capture_output=True,
                              encoding="utf-8", timeout=120)

    def ctl(self, *arguments, reply=None):
        if reply:
            self.answer(reply)
        return self.run(built("ballastctl"), *arguments)


@pytest.fixture
def server():
    scratch = Scratch()
    fake = Server(scratch.path)
    yield fake
    fake.finish.set()
    scratch.close()


def columns(line):
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in line)


def is_inert(text):
    return not any(unicodedata.category(c) in ("Cc", "Cf") for c in text.replace("\n", ""))


def test_status_fits_80_columns_whatever_the_names(server):
    out = server.ctl("status", reply=STATUS).stdout
    lines = out.splitlines()
    table = out.split("\n\n")[1].splitlines()
    assert max(map(columns, lines)) <= 80 and is_inert(out)
    assert [columns(row) for row in table] == [80] * 4
    assert table[1].split() == "web-1 running 4G 1.5G 700M 2G 512M 1023M 1.2%".split()
    assert re.match(r"東京.*~.*-7 +suspended", table[2])
    assert table[3].split()[1:] == ["-"] * 8
    assert "dry run" in lines[0] and "3G available of 16G" in out
    assert "Host: there is no PSI" in lines
    assert "web-1: its page cache is capped at 96M" in lines
    assert out.count("is capped") == 2 and "slowed" not in out
    slowed = server.ctl("status", reply={**STATUS, "vms": [{**WEB, **SLOWED}]}).stdout
    assert "web-1: slowed by 31%: faults 1%, re-reads 30%, pauses 0%" in slowed


def test_status_of_one_vm_shows_every_field(server):
    vm = {**WEB, "node": 1, "merged_bytes": 11 * M, "compressed_pool_bytes": 12 * M,
          "compressed_bytes": 23 * M, "device_bytes": 1000 * M, "unbacked_bytes": 13 * M,
          "saved_bytes": 14 * M, "oom_kills": 7}
    out = server.ctl("status", "web-1", reply={**STATUS, "vms": [vm]}).stdout
    values = [line[13:].split()[0] for line in out.split("\n\n")[0].splitlines()]
    assert values == (f"web-1 {WEB['uuid']} front running 4G 1G 2500 1 1.5G 11M 12M 1023M 23M "
                      "1000M 13M 512M 14M 7 96M 700M 90% 2G 3.5 1.2% 2.4us page-idle 2% 0.4% 0.3% "
                      "0.1% 0% 120k 1.8 44% no").split()
    assert "balloon is stuck" in out
    assert json.loads(server.ctl("status", WEB["uuid"], "--json", reply=STATUS).stdout) == WEB
    missing = server.ctl("status", "wbe-1", reply=STATUS)
    assert missing.returncode == 1 and 'did you mean "web-1"?' in missing.stderr


def test_json_is_the_reply(server):
    out = server.ctl("status", "--json", reply=STATUS).stdout
    assert json.loads(out) == STATUS and is_inert(out)


@pytest.mark.parametrize("fits, status, words", [
    (True, 0, "overhead, fits."), (False, 1, "does not fit"), (None, 2, "may or may not")])
def test_fit(server, fits, status, words):
    done = server.ctl("fit", "2 GiB", reply={**FIT, "fits": fits})
    assert server.requests == [{"command": "fit", "size_bytes": 2 * G, "protocol": 1}]
    assert done.returncode == status and words in done.stdout
    assert "need 9G, which leaves 4G" in done.stdout and "2 running VMs" in done.stdout


@pytest.mark.parametrize("arguments", [["hold", "é 1"], ["release", "--", "-x"], ["reload"]])
def test_acting_commands(server, arguments):
    done = server.ctl(*arguments, reply={"message": "it is so"})
    assert (done.returncode, done.stdout) == (0, "it is so\n")
    assert server.requests[0]["command"] == arguments[0]
    assert server.requests[0].get("vm") == (arguments[-1] if arguments[1:] else None)
    refused = server.ctl(*arguments, reply={"error": "no " + HOSTILE})
    assert refused.returncode == 1 and "no evil" in refused.stderr and is_inert(refused.stderr)


def test_log_filters_and_follows(server):
    old, other, new = ({"time_ms": 86400500, "vm": vm, "message": text}
                       for vm, text in [("é", "old"), (None, HOSTILE), ("é", "new")])
    out = server.ctl("log", reply={"entries": [old, other]}).stdout
    assert out.splitlines()[0] == "1970-01-02 00:00:00 old"
    assert out.count("\n") == 2 and is_inert(out)

    server.answer({"entries": [old, other]}, other, new, stay=True)
    with subprocess.Popen([built("ballastctl"), "log", "--follow", "--vm", "é", "--json"],
                          env=server.env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as ctl:
        try:
            assert [json.loads(ctl.stdout.readline()) for _ in range(2)] == [old, new]
        finally:
            server.finish.set()
        assert b"hung up" in ctl.stderr.read()
    assert [request["follow"] for request in server.requests] == [False, True]


@pytest.mark.parametrize("name, words", [("web1", 'did you mean "web-1"?'), ("db", "the journal")])
def test_log_points_out_a_name_that_it_lacks(server, name, words):
    reply = {"entries": [{"vm": "web-1", "message": "found"}, {"vm": None, "message": "calm"}]}
    done = server.ctl("log", "--vm", name, reply=reply)
    assert (done.returncode, done.stdout) == (0, "") and words in done.stderr
    assert server.ctl("log", "--vm", "web-1", reply=reply).stderr == ""


def test_a_missing_or_broken_daemon_is_explained(server):
    done = server.ctl("status")
    assert done.returncode == 1 and "systemctl start ballastd" in done.stderr
    server.answer()
    assert "without an answer" in server.ctl("status").stderr
    assert "not a JSON object" in server.ctl("status", reply=[1]).stderr
    server.answer(stay=True)
    done = server.ctl("fit", "1G", "--timeout", "200ms")
    assert done.returncode == 2 and "did not answer within 200ms" in done.stderr


@pytest.mark.parametrize("arguments, cause", [
    ([], "a command is needed"), (["staus"], 'did you mean "status"?'), (["hold"], "needs a VM"),
    (["reload", "x"], 'unexpected "x"'), (["log", "--frob"], "--frob"),
    (["fit", "4"], "needs a unit"), (["status", "--timeout", "soon"], "not a duration")])
def test_a_wrong_command_line_is_explained(server, arguments, cause):
    done = server.ctl(*arguments)
    assert done.returncode == 2 and cause in done.stderr


def test_every_command_and_option_is_in_the_man_page(server):
    page = (SOURCE / "docs/ballastctl.1.scd").read_text()
    commands = re.findall(r"^  (\S+)", server.ctl("--help").stdout.split("\n\n")[2], re.M)
    assert "check-config" in commands
    for command in commands:
        done = server.ctl(command, "--help")
        assert done.returncode == 0 and f"\n*{command}*" in page
        assert all(f"*{option}*" in page for option in re.findall(r"--[a-z-]+", done.stdout))


def test_check_config(server, tmp_path):
    file = tmp_path / "ballast.conf"
    file.write_text('[VM "é"]\r\n  Min = 1.5 GiB # floor\r\n[group "idle"]\r\n', "utf-16")
    done = server.ctl("check-config", file)
    assert done.returncode == 0 and done.stdout.endswith('[vm "é"]\nmin = 1536M\n')
    assert done.stderr.startswith(f'{file}:3: [group "idle"]')
    settings = json.loads(server.ctl("check-config", file, "--json").stdout)
    assert settings["vms"][1] == {"name": "é", "min": {"bytes": 1536 * M}}
    assert settings["host"]["reserve"] == {"share": 0.1} and settings["host"]["budget"] is None
    assert settings["clock"]["window_ms"] == 30000

    file.write_text("[host]\nreserve = lots\n")
    done = server.ctl("check-config", file)
    assert (done.returncode, done.stdout) == (1, "") and done.stderr.startswith(f"{file}:2: ")


def test_the_hook_refuses_only_what_does_not_fit(server):
    # The hook relies on how libvirt writes XML, so libvirt's built-in mock driver writes this.
    xml = libvirt.open("test:///default").defineXML("""
        <domain type='test'><name>big</name><os><type>hvm</type></os>
        <metadata><memory xmlns='urn:example' unit='KiB'>7</memory></metadata>
        <memory dumpCore='off' unit='GiB'>2</memory><currentMemory unit='GiB'>1</currentMemory>
        </domain>""").XMLDesc()

    def hook(operation):
        return server.run(SOURCE / "examples/hooks/qemu", "big", operation, "begin", "-", stdin=xml)

    assert hook("prepare").returncode == 0, "with no daemon"
    server.answer(FIT)
    assert hook("prepare").returncode == 0
    server.answer({**FIT, "fits": False})
    assert hook("reconnect").returncode == 0
    refused = hook("prepare")
    assert refused.returncode == 1 and "refuses to start big" in refused.stderr
    assert [request["size_bytes"] for request in server.requests] == [2 * G] * 2
