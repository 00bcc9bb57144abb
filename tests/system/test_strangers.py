"""A guest that misbehaves on its channel, beside an honest one. Costs are read from /proc."""

import json
import os
import signal
import time
from pathlib import Path

import libvirt
import pytest

from ..lab.base import host_counters, program, wait_until
from ..lab.squeeze import BALLOON_ANY, wait_for_work
from ..lab.stranger import SLICE_FRAMES, Stranger, hello, hot_round, hot_slice, packet, pressure
from .test_pager import resident_frames

SIZE_MIB = 256
ODD_NAME = "o\"d'd \\ \t\r\x7f\x9b31m %s%n <é日本\u202e> &lt;"
FASTEST = "[clock]\nwindow = 1s\n"
SQUEEZE = BALLOON_ANY + "[host]\nbudget = 300M\n" + FASTEST
CLOSED = "its channel is closed"

# Nothing should grow with what is sent. This leaves room for buffers and new threads.
MOST_GROWTH_MIB = 16

full = pytest.mark.full


@pytest.fixture(scope="module")
def guests(module_lab):
    honest = module_lab.start("honest", wait=False, memory_mib=SIZE_MIB, agent=True)
    other = module_lab.start("stranger", wait=False, memory_mib=SIZE_MIB)
    return honest.wait_booted(), Stranger(other.wait_booted())


@pytest.fixture
def stranger(guests):
    yield guests[1]
    guests[1].stop()


@pytest.fixture
def daemon(module_lab, guests):
    started = module_lab.start_daemon(FASTEST)
    wait_until(lambda: vm(started, "honest").get("sampler"), "the honest agent's hello")
    yield started
    assert started.stop() == 0
    assert not started.find(f"honest: {CLOSED}")


def vm(daemon, name):
    return next((vm for vm in daemon.status()["vms"] if vm["name"] == name), {})


def reconfigure(daemon, config):
    daemon.config_file.write_text(config)
    daemon.ctl("reload")


class Meter:
    """What the daemon has cost since this was made."""

    def __init__(self, daemon):
        self._pid = daemon.process.pid
        self._start = self._read()

    def _read(self):
        ticks = Path(f"/proc/{self._pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (time.monotonic(), sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"),
                host_counters(f"{self._pid}/status")["VmHWM"] / 1024)

    def check(self):
        span_s, cpu_s, growth_mib = (now - then for now, then in zip(self._read(), self._start))
        print(f"in {span_s:.1f} s: {cpu_s:.2f} s of CPU, peak memory {growth_mib:+.1f} MiB")
        assert growth_mib < MOST_GROWTH_MIB


def check_still_managed(daemon, guest):
    """Its agent is heard, and its balloon moves when memory runs short."""
    def count_inflated_pages():
        """Cumulative, because the balloon may deflate again between two polls."""
        return guest.counters("vmstat")["balloon_inflate"]

    wait_until(lambda: vm(daemon, guest.name)["sampler"], "the honest guest's agent")
    initial_pages = count_inflated_pages()
    reconfigure(daemon, SQUEEZE)
    wait_until(lambda: count_inflated_pages() > initial_pages, "the honest guest's balloon",
               every_s=0.5)


FOREVER = "while :; do cat first more; done"
TOO_MUCH = "more than any agent would"
LACKED = "memory that the guest does not have"
VALID = hello(SIZE_MIB)


@pytest.mark.parametrize("first, more, script, offence", [
    pytest.param(b"", b"", "while :; do cat /dev/zero; done", TOO_MUCH, id="endless-message"),
    pytest.param(VALID, hot_slice(1) + hot_slice(2), FOREVER, TOO_MUCH, id="bomb"),
    pytest.param(hello(1 << 20), b"", FOREVER, LACKED, id="ram-it-lacks"),
    pytest.param(b"", b"", "while :; do cat /dev/urandom; done", TOO_MUCH, id="garbage",
                 marks=full),
    pytest.param(b"", b"\xa7x" * 16, FOREVER, TOO_MUCH, id="tiny-packets", marks=full),
    pytest.param(VALID, pressure(0, 0), FOREVER, TOO_MUCH, id="alarms", marks=full),
    pytest.param(b"", VALID + hello(SIZE_MIB, instance=2), FOREVER, TOO_MUCH, id="new-tables",
                 marks=full),
    pytest.param(VALID + hot_slice(1, 2 * SLICE_FRAMES), b"", FOREVER, LACKED,
                 id="frames-it-lacks", marks=full),
    pytest.param(packet(1, b"", version=2), b"", FOREVER, "another version", id="version",
                 marks=full),
])
def test_an_offender_loses_its_own_channel(guests, stranger, daemon, first, more, script, offence):
    stranger.store("first", first)
    stranger.store("more", more, doublings=10)
    meter = Meter(daemon)
    stranger.start(script)
    daemon.wait_for(f"stranger: {CLOSED} for 30s: it sent .*{offence}")
    status = vm(daemon, "stranger")  # before any call into the guest, which may outlast the ban
    meter.check()
    stranger.stop()
    assert status["state"] in ("running", "booting")
    assert status["sampler"] is None and CLOSED in str(status["notes"])
    check_still_managed(daemon, guests[0])


@full
def test_a_stall_in_mid_message_and_absurd_gauges_cost_nothing(guests, stranger, daemon):
    absurd = pressure(2**64 - 1, 2**64 - 1)
    stranger.store("first", hello(SIZE_MIB, b"\x1b[2J\"\n\xff") + absurd + VALID[:30])
    meter = Meter(daemon)
    stranger.start("cat first")
    assert wait_until(lambda: vm(daemon, "stranger")["sampler"], "its hello") == "__2J___"
    meter.check()
    assert vm(daemon, "stranger")["working_set_bytes"] < 2 * SIZE_MIB << 20
    check_still_managed(daemon, guests[0])


@full
def test_a_guest_that_never_reads_stays_in_hand(module_lab, guests, stranger):
    """Each HELLO earns it a PACE. Unchecked, those would jam its connection to libvirtd.

    The daemon keeps the sampler's name from the first HELLO on a channel, so a new one shows.
    """
    stranger.store("first", hello(SIZE_MIB, b"old"))
    stranger.store("more", hello(SIZE_MIB, b"renewed"))
    stranger.start("while :; do cat first; sleep 0.2; done")
    stranger.fill_input()
    daemon = module_lab.start_daemon("[host]\ninterval = 100ms\n" + FASTEST)
    try:
        wait_until(lambda: vm(daemon, "stranger").get("sampler"), "its hello")
        stranger.guest.run("mv /tmp/more /tmp/first")
        seen = wait_until(lambda: (now := vm(daemon, "stranger"))
                          and (now["state"] == "busy" or now["sampler"] == "renewed") and now,
                          "its channel to be renewed", every_s=0.5)
        assert seen["state"] != "busy" and not daemon.find(f"{CLOSED}|does not answer")
        check_still_managed(daemon, guests[0])
    finally:
        assert daemon.stop() == 0


@full
def test_an_honest_agent_is_never_cut_off(module_lab, daemon):
    """At the fastest pace, in a small guest and a large one, also after the daemon has stalled."""
    large = module_lab.start("large", memory_mib=8192, agent=True)
    try:
        wait_until(lambda: vm(daemon, "large").get("sampler"), "the large guest's hello")
        for share in range(51, 101):  # more PACEs than may go unread
            reconfigure(daemon, f"[host]\nbudget = 300M\ninterval = 100ms\n{FASTEST}"
                        f"[agent]\nbusy_cpu = {share}%\ncalm_cpu = {share}%\n")
            time.sleep(0.1)
        for stop_s in 0, 20:
            daemon.process.send_signal(signal.SIGSTOP)
            time.sleep(stop_s)
            daemon.process.send_signal(signal.SIGCONT)
            until = time.monotonic() + 8
            while time.monotonic() < until:
                assert vm(daemon, "large")["sampler"] and vm(daemon, "honest")["sampler"]
                time.sleep(0.5)
        assert not daemon.find(CLOSED)
        assert "the host has gone" not in large.agent_log().partition("is listening")[2]
    finally:
        module_lab.destroy(large)


def test_the_daemon_has_no_network_socket(daemon):
    process = Path(f"/proc/{daemon.process.pid}")

    def inodes(table, column):
        rows = (process / "net" / table).read_text().splitlines()[1:]
        return {f"socket:[{row.split()[column]}]" for row in rows}

    held = {os.path.basename(os.path.realpath(fd)) for fd in (process / "fd").iterdir()}
    assert held & inodes("unix", 6)
    for table in "tcp", "tcp6", "udp", "udp6":
        assert not (process / "net" / table).exists() or not held & inodes(table, 9)


def test_an_odd_name_stays_text(module_lab, daemon):
    xml_name = "".join(f"&#{ord(character)};" for character in ODD_NAME)
    domain = module_lab.connection.createXML(
        f"<domain type='qemu'><name>{xml_name}</name><memory unit='MiB'>32</memory>"
        "<os><type arch='x86_64'>hvm</type></os><devices>"
        f"<emulator>{program('qemu-system-x86_64')}</emulator></devices></domain>",
        libvirt.VIR_DOMAIN_START_PAUSED)
    try:
        wait_until(lambda: vm(daemon, ODD_NAME).get("size_bytes"), "its name, unchanged, in JSON")
        daemon.wait_for("%s%n <é日本")
        wait_until(lambda: vm(daemon, ODD_NAME)["state"] == "paused", "its QEMU to be found")
        entries = map(json.loads, daemon.ctl("log", "--json").stdout.splitlines())
        assert ODD_NAME in [entry["vm"] for entry in entries]
        commands = ["status"], ["status", ODD_NAME], ["log"], ["hold", ODD_NAME]
        shown = ["\n".join(daemon.log)] + [daemon.ctl(*command).stdout for command in commands]
        for text in shown:
            assert "d'd" in text
            assert all(line.isprintable() for line in text.split("\n")), text
        record = json.loads((daemon.state_folder / "state.json").read_text())
        assert ODD_NAME in [entry["name"] for entry in record["vms"]]
    finally:
        domain.destroy()


@full
@pytest.mark.boxed(memory_mib=768)
def test_a_liar_is_held_to_its_share(lab):
    """It has filled its memory once. It claims to use all of it, to stall, and to be OOM-killed."""
    honest = lab.start("honest", wait=False, memory_mib=SIZE_MIB, agent=True)
    liar = lab.start("liar", memory_mib=SIZE_MIB)
    jobs = [honest.wait_booted().start_job(48, rate=2000), liar.start_job(150, hot_mib=0)]
    assert liar.rss_mib() > 240
    began = time.monotonic()

    def own_mib(guest):
        return host_counters(f"{guest.pid}/status")["RssAnon"] // 1024

    stranger = Stranger(liar)
    stranger.store("first", VALID)
    for count in 0, 1:
        stranger.store(f"claim{count}", hot_round(SIZE_MIB) + pressure(0, count << 30))
    daemon = lab.start_daemon('[host]\nbudget = 340M\n[clock]\nwindow = 3s\n'
                              + BALLOON_ANY + "min = 64M\n")
    stranger.start("while :; do cat first claim0; sleep 1; cat claim1; sleep 1; done")

    wait_until(lambda: vm(daemon, "liar").get("sampler") == "stranger", "its claims")
    wait_until(lambda: own_mib(liar) + own_mib(honest) <= 340, "the budget to be kept")
    wait_for_work(honest, 2000 * 20)
    print(f"liar {liar.rss_mib():.0f} MiB, honest {honest.rss_mib():.0f} MiB; in swap "
          f"{liar.swapped_mib():.0f} and {honest.swapped_mib():.0f}")
    hot = jobs[0].frames().hot
    assert len(hot & resident_frames(honest)) > 0.95 * len(hot)
    assert liar.swapped_mib() > 0
    assert not daemon.find(f"honest: suspend|{CLOSED}")
    # Its claims come and go every second, and must not flood the log.
    assert 1 < len(daemon.find("liar: thrashes")) <= 5 + (time.monotonic() - began) / 60
    assert daemon.stop() == 0
    assert all(job.verify() for job in jobs)


@full
@pytest.mark.boxed(memory_mib=768)
def test_root_keeps_three_capabilities_and_still_pages_out(lab):
    guest = lab.start("paged", memory_mib=SIZE_MIB, agent=True, balloon=False)
    job = guest.start_job(96, hot_mib=8)
    daemon = lab.start_daemon("[host]\nbudget = 160M\n[clock]\nwindow = 3s\n"
                              '[vm "*"]\nmin = 64M\n')
    daemon.wait_for("connected to")

    process = Path(f"/proc/{daemon.process.pid}")
    kept = 1 << 2 | 1 << 19 | 1 << 23  # CAP_DAC_READ_SEARCH, CAP_SYS_PTRACE, CAP_SYS_NICE
    wanted = {"CapPrm": kept, "CapEff": kept, "CapInh": 0, "CapBnd": 0, "CapAmb": 0,
              "NoNewPrivs": 1}
    threads = [(thread / "status").read_text() for thread in (process / "task").iterdir()]
    assert len(threads) > 1
    for text in threads:
        rows = dict(line.split(":", 1) for line in text.splitlines())
        assert {key: int(rows[key], 16) for key in wanted} == wanted
    assert host_counters(f"{daemon.process.pid}/status")["VmLck"] > 0
    helpers = (process / f"task/{daemon.process.pid}/children").read_text().split()
    assert sorted(int(Path(f"/proc/{pid}/status").read_text().split("CapPrm:")[1].split()[0], 16)
                  for pid in helpers) == [
        1 << 1 | 1 << 19 | 1 << 21,  # the sampler: CAP_DAC_OVERRIDE, CAP_SYS_PTRACE, CAP_SYS_ADMIN
        1 << 1 | 1 << 24]  # CAP_DAC_OVERRIDE, CAP_SYS_RESOURCE
    assert any(os.path.realpath(fd) == "/proc/pressure/memory" for fd in (process / "fd").iterdir())

    wait_until(lambda: guest.swapped_mib() > 32, "memory to be paged out")
    assert not daemon.find("cannot be paged|needs CAP")
    assert job.verify()
    assert daemon.stop() == 0
