"""Moving a VM before pausing one: the candidates, the relief command, and its example."""

import json
import os
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import libvirt
import pytest

from ..lab.base import SOURCE, wait_until
from ..lab.lab import Lab
from ..lab.squeeze import managed
from .test_host_sampler import BARE, settings, working_set_mib

UNBOOTED = {"wait": False, "boots": False, "balloon": False}


def script(lab, text):
    """A relief command that first notes its arguments and the figures. Returns it and its notes."""
    folder = lab.new_folder("relief")
    (folder / "run").write_text(
        f'#!/bin/sh\necho "$# $1 $BALLAST_WORKING_SET_BYTES $BALLAST_SHORTAGE_BYTES"'
        f" >>{folder}/notes\n{text}\n")
    (folder / "run").chmod(0o755)

    def notes():
        path = folder / "notes"
        return [line.split() for line in path.read_text().splitlines()] if path.exists() else []

    return folder / "run", notes


def configure(lab, daemon, text):
    daemon.status()
    daemon.config_file.write_text(text)
    os.chown(daemon.config_file, lab.folder.stat().st_uid, -1)
    daemon.ctl("reload")


def short(program, more=""):
    return settings(f"budget = 380M\nrelief = {program}\n{more}", "cap_cache = no", window_s=3)


def moved_xml(guest, lab):
    """Both hosts are this machine, so its files must move too. Returns their folder and XML."""
    folder = lab.new_folder("guest")
    for name in "kernel", "initramfs":
        shutil.copyfile(guest.folder / name, folder / name)
    xml = guest.domain.XMLDesc(libvirt.VIR_DOMAIN_XML_MIGRATABLE)
    return folder, xml.replace(str(guest.folder), str(folder))


def candidates(daemon):
    """Waits for the daemon's first plan."""
    return json.loads(wait_until(lambda: daemon.ctl("candidates", "--json", check=False).stdout,
                                 "a list of candidates"))


def wait_for_shortage(daemon):
    return wait_until(lambda: (it := candidates(daemon))["shortage_bytes"] and it, "a shortage")


@pytest.fixture
def floor_daemon(lab):
    """A daemon with one agentless VM, "db". Its floor exceeds the budget of `configure_floors`."""
    lab.start("db", memory_mib=512, **UNBOOTED)
    return lab.start_daemon("")


def configure_floors(lab, daemon, program, timeout="5m"):
    configure(lab, daemon, settings(
        f"budget = 300M\nrelief = {program}\nrelief_timeout = {timeout}", "min = 400M", window_s=2))


def create_forking_command(lab, child_prefix, last_line):
    """Returns a command that daemonizes a child, and a function that lists the children's pids.

    A command that starts while an earlier one's child exists creates the file `run.overlap`.
    """
    program, _ = script(lab, f"""
        for pid in $(cat $0.pids); do [ ! -e /proc/$pid ] || touch $0.overlap; done
        (setsid sh -c '{child_prefix} echo $$ >>$0.pids; exec sleep 600' $0 &)
        until [ -s $0.pids ]; do sleep 0.1; done
        {last_line}""")
    pid_file = program.with_suffix(".pids")
    return program, lambda: pid_file.read_text().split() if pid_file.exists() else []


@pytest.fixture(scope="module")
def guests(module_lab):
    """Their working sets exceed the budget by less than either's."""
    small, large = module_lab.start_many(["small$(id)", "large"], memory_mib=256, agent=True)
    small.start_job(100, rate=15_000)
    large.start_job(150, rate=25_000)
    return small, large


def test_candidates_are_ranked_and_those_that_cannot_go_say_why(module_lab, guests):
    def get_ranked_candidates():
        """The first shortage may come from estimates that are not settled yet."""
        reply = wait_for_shortage(daemon)
        ranking = [(vm["name"], vm["needed"]) for vm in reply["candidates"]]
        return ranking == [("small$(id)", True), ("large", False)] and reply

    shared = "<filesystem><source dir='/usr/share/doc'/><target dir='doc'/><readonly/></filesystem>"
    rooted = module_lab.start("rooted", memory_mib=32, devices_xml=shared, **UNBOOTED)
    try:
        with managed(module_lab, settings("budget = 380M", window_s=3)) as daemon:
            daemon.status()
            found = wait_until(get_ranked_candidates, "both working sets to be measured and ranked")
            assert "9p" in found["left_out"][0]["why"] and found["pressure"] == 1
            daemon.ctl("set", "large", "relief=no")
            assert "large is left out, since it has relief = no" in daemon.ctl("candidates").stdout
            daemon.ctl("unset", "large", "relief")
            assert daemon.ctl("set", "large", "relief=/bin/true", check=False).returncode

            configure(module_lab, daemon, settings("budget = 2G", window_s=3))
            wait_until(lambda: 0.1 < daemon.status()["host"]["pressure"] < 0.4, "a low pressure")
            manual = (SOURCE / "docs/ballastctl.1.scd").read_text().split("# JSON")[1]
            assert all(key in manual for key in [*found, *found["candidates"][0]])
    finally:
        module_lab.destroy(rooted)


def test_a_failure_passes_on_to_the_next_vm_and_a_hung_command_is_ended(module_lab, guests):
    program, notes = script(
        module_lab, '[ "$1" = large ] || exit 3; sleep 1000 & echo $! >$0.pid; wait')
    with managed(module_lab, "") as daemon:
        configure(module_lab, daemon, short(program, "relief_timeout = 6s"))
        daemon.wait_for(r"small.*did not move it: it ended with status 3")
        daemon.wait_for("large: running ")
        assert daemon.status()
        daemon.wait_for("large: .*longer than relief_timeout")
    assert [note[:2] for note in notes()[:2]] == [["1", "small$(id)"], ["1", "large"]]
    assert int(notes()[0][2]) > 100 << 20 and int(notes()[0][3]) > 0
    sleeper = Path("/proc", program.with_suffix(".pid").read_text().strip(), "cmdline")
    assert not sleeper.exists() or not sleeper.read_bytes()


def test_floors_over_the_budget_name_a_candidate(lab, floor_daemon):
    configure_floors(lab, floor_daemon, "none")
    reply = wait_for_shortage(floor_daemon)
    assert [(vm["name"], vm["needed"]) for vm in reply["candidates"]] == [("db", True)]
    assert reply["candidates"][0]["relief_bytes"] >= 400 << 20


def test_commands_fail_while_libvirtd_is_down(lab):
    lab.start("db", memory_mib=32, **UNBOOTED)
    lab.stop_libvirtd()
    daemon = lab.start_daemon("")
    daemon.status()
    for command in ["candidates"], ["fit", "1M"], ["hold", "--all"], ["explain", "db"]:
        result = daemon.ctl(*command, check=False)
        assert result.returncode and "cannot see libvirt's VMs" in result.stderr
    lab.start_libvirtd()
    reply = candidates(daemon)
    assert [vm["name"] for vm in reply["candidates"] + reply["left_out"]] == ["db"]


@pytest.mark.parametrize("exclude, include", [
    (["hold", "db"], ["release", "db"]), (["set", "db", "relief=no"], ["unset", "db", "relief"]),
], ids=["hold", "set"])
def test_excluding_a_selected_vm_cancels_the_command(lab, floor_daemon, exclude, include):
    def try_to_cancel():
        """The command starts one round after the selection. Returns False if that came first."""
        log_index = len(daemon.log)
        daemon.ctl(*include)
        daemon.wait_for("db: selected", since=log_index)
        daemon.ctl(*exclude)
        if daemon.wait_for("db: (running|relief cancelled)", since=log_index)[1] == "running":
            return False
        daemon.stop()
        assert not daemon.find("db: running", since=log_index)
        return True

    daemon = floor_daemon
    candidates(daemon)
    daemon.ctl(*exclude)
    configure_floors(lab, daemon, "/bin/false", timeout="1s")
    wait_until(try_to_cancel, "a cancellation between the selection and the command")


@pytest.mark.parametrize("child_prefix, last_line, timeout, expected_failure", [
    ("", "exit 3", "5m", "status 3"),
    pytest.param('trap "" TERM;', "sleep 600", "3s", "longer than relief_timeout",
                 marks=pytest.mark.full),
], ids=["exit", "timeout"])
def test_no_child_outlives_the_command(lab, floor_daemon, child_prefix, last_line, timeout,
                                       expected_failure):
    program, list_pids = create_forking_command(lab, child_prefix, last_line)
    configure_floors(lab, floor_daemon, program, timeout)
    floor_daemon.wait_for(f"did not move it: .*{expected_failure}")
    assert not Path("/proc", list_pids()[0]).exists()


@pytest.mark.full
@pytest.mark.parametrize("stop_signal", [signal.SIGTERM, signal.SIGKILL], ids=["stop", "kill"])
def test_a_restart_terminates_the_command_before_the_next_starts(lab, floor_daemon, stop_signal):
    program, list_pids = create_forking_command(lab, 'trap "" TERM;', "sleep 600")
    configure_floors(lab, floor_daemon, program)
    wait_until(list_pids, "the first command")
    floor_daemon.stop(stop_signal)
    floor_daemon.start()
    wait_until(lambda: len(list_pids()) == 2, "the second command")
    assert not program.with_suffix(".overlap").exists()
    floor_daemon.stop(stop_signal)
    wait_until(lambda: not Path("/proc", list_pids()[1]).exists(), "the second child to exit")


@pytest.mark.parametrize("generator, expected_line_count",
                         [("yes", 100), ("tr -c x y </dev/zero", 3)],
                         ids=["short-lines", "one-line"])
def test_the_commands_output_is_bounded_and_prefixed(lab, floor_daemon, generator,
                                                     expected_line_count):
    program, _ = script(
        lab, f"printf 'a\\033b\\n' >&2; echo; {generator} | head -c 50000000; exit 3")
    configure_floors(lab, floor_daemon, program)
    floor_daemon.wait_for("did not move it: it ended with status 3")
    lines = [match[1] for match in floor_daemon.find("db: relief output: (.*)")]
    assert lines[0] == r"a\x1bb" and len(lines) == expected_line_count
    assert 49_990_000 < int(lines[-1].removesuffix(" more bytes of output were discarded"))
    assert sum(map(len, floor_daemon.log)) < 20_000


def test_only_the_daemons_own_file_names_a_command_and_a_dry_run_runs_none(module_lab, guests):
    program, notes = script(module_lab, "")
    daemon = module_lab.start_daemon("", dry_run=True)
    try:
        configure(module_lab, daemon, short(program))
        daemon.wait_for(f"would run {program} to move it away")
        daemon.config_file.chmod(0o666)
        assert "nobody else may write" in daemon.ctl("reload", check=False).stderr
        daemon.config_file.chmod(0o644)
        if os.geteuid() == 0:
            os.chown(daemon.config_file, 0, -1)
            assert "ballastd's user" in daemon.ctl("reload", check=False).stderr
    finally:
        daemon.stop()
    assert not notes()


@pytest.mark.parametrize("list_command, expected_options", [
    # More output follows the match than a pipe holds, so a reader that exits early causes SIGPIPE.
    ("echo the-uuid; seq 200000", "--live --auto-converge --persistent --undefinesource"),
    ("echo the-uuid-2", "--live --auto-converge"),
    ("exit 1", None),
], ids=["persistent", "transient", "list-fails"])
def test_the_example_preserves_persistence(tmp_path, list_command, expected_options):
    for name, text in [("virsh", f'case $4 in list) {list_command} ;; *) echo "$@" ;; esac'),
                       ("ballastctl", """echo '{"spare_bytes": 1}'""")]:
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "peers").write_text("test:///peer ballastctl\n")
    result = subprocess.run(
        [SOURCE / "examples/move-vm", "web"], capture_output=True, text=True,
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}", "BALLAST_PEERS": tmp_path / "peers",
             "BALLAST_UUID": "the-uuid", "BALLAST_WORKING_SET_BYTES": "1"})
    if expected_options:
        assert f"migrate {expected_options} --domain the-uuid" in result.stdout
    else:
        assert result.returncode and "migrate" not in result.stdout


def test_the_example_moves_one_vm_to_the_peer_and_it_stays(module_lab, guests):
    """This ends the shared guests."""
    here, (small, large) = module_lab, guests
    with Lab() as other, managed(here, "") as daemon:
        there = other.start_daemon("")
        folder, xml = moved_xml(small, other)
        (folder / "xml").write_text(xml)
        (folder / "virsh").write_text(
            f'#!/bin/sh\ncase $* in *migrate*) set -- "$@" --unsafe --xml {folder}/xml'
            f' --migrateuri unix://{folder}/migration; esac\nexec /usr/bin/virsh "$@"\n')
        (folder / "virsh").chmod(0o755)
        (folder / "peers").write_text(
            f"# peers\n\nqemu:///none {here.install('ballastctl')}-absent\n"
            f"{other.uri} env RUNTIME_DIRECTORY={there.run_folder} {here.install('ballastctl')}")
        shutil.copy(SOURCE / "examples/move-vm", folder)
        program, notes = script(
            here, f'PATH={folder}:$PATH BALLAST_PEERS={folder}/peers exec {folder}/move-vm "$1"')
        configure(other, there, settings(f"relief = {program}", window_s=3))
        configure(here, daemon, short(program))

        daemon.wait_for(r"small.*: stopped", 300)
        here.guests.remove(small)
        other.adopt(small, folder)
        assert small.jobs[0].verify() and large.jobs[0].verify()

        # Not even a peer that is short sends it back.
        configure(other, there, settings(f"budget = 100M\nrelief = {program}", window_s=3))
        found = wait_for_shortage(there)
        assert "came from another host" in found["left_out"][0]["why"]
        assert len(notes()) == 1 and not candidates(daemon)["shortage_bytes"]
        assert not daemon.find(": suspend") and not there.find(": suspend")


@pytest.mark.full
@pytest.mark.boxed
def test_what_a_migration_reads_back_from_swap_is_paged_out_again(lab):
    Path("/dev/kvm").chmod(0o666)
    guest = lab.start("cold", memory_mib=384, balloon=False, **BARE)
    job = guest.start_job(280, hot_mib=8, rate=4000, write=True)  # so the migration cannot finish
    daemon = lab.start_daemon(settings("budget = 170M"), echo=print)
    working_set_mib(daemon, "cold", 150)
    wait_until(lambda: guest.swapped_mib() > 200, "its page-out")
    peaks = [guest.rss_mib()]

    def nearly_sent():
        peaks.append(guest.rss_mib())
        assert not migration.done() or migration.result()
        return guest.domain.jobStats().get("memory_processed", 0) > 300 << 20

    with Lab(system=False) as other, ThreadPoolExecutor() as threads:
        folder, xml = moved_xml(guest, other)
        migration = threads.submit(guest.domain.migrate3, other.connection, {
            "migrate_uri": f"unix://{folder}/migration", "bandwidth": 8, "destination_xml": xml},
            libvirt.VIR_MIGRATE_LIVE)
        wait_until(nearly_sent, "the migration", 600, every_s=1)
        guest.domain.abortJob()
    print(f"resident: {peaks[0]:.0f} MiB before, and at most {max(peaks):.0f}")
    assert max(peaks) < peaks[0] + 80
    daemon.wait_for("cold: paged .* out again")
    assert job.verify()


@pytest.mark.full
@pytest.mark.boxed(memory_mib=640)
def test_turns_wait_for_the_command_and_start_when_it_moves_nothing(lab):
    program, _ = script(lab, 'case $1 in a) exit 1 ;; esac; exec sleep 1000 >&- 2>&-')
    a, b = lab.start_many(["a", "b"], memory_mib=320, balloon=False, **BARE)
    daemon = lab.start_daemon(settings(f"relief = {program}", window_s=10), echo=print)
    for guest in a, b:
        guest.start_job(230, wait=False, rate=10_000)
    daemon.wait_for(": suspend", 400)
    lines = "\n".join(daemon.log)
    assert 0 < lines.index("b: running /") < lines.index(": suspend")
    assert "relief_timeout" not in lines
