"""`advise`, `fit --peak` and the summary that ends a dry run."""

import json
import shutil

import pytest

from ..lab.base import SOURCE, wait_until
from ..lab.memory_probe import MIB
from ..lab.squeeze import BALLOON_ANY, managed, view
from .test_recording import FIXTURE, ctl

QUICK = "[clock]\nwindow = 3s\n[agent]\ncalm_cpu = 10%\n"


def advice(daemon, *arguments):
    """Waits for the first rounds to reach the disk."""
    return json.loads(wait_until(
        lambda: daemon.ctl("advise", "--json", *arguments, check=False).stdout, "advice"))


def measured(daemon, name):
    def find():
        return [vm for vm in advice(daemon)["vms"]
                if vm["name"] == name and vm["measured_by"] == "ages"]

    return wait_until(find, f"{name} to be measured", 300, every_s=1)[0]


def test_a_released_recording_gives_the_working_sets_of_its_report():
    report = json.loads(ctl("report", "--json", FIXTURE).stdout)
    result = json.loads(ctl("advise", "--json", "--recording", FIXTURE).stdout)
    peaks, reported = ({vm["name"]: vm["peak_working_set_bytes"] for vm in source["vms"]}
                       for source in (result, report))
    # The ages of db never cover two windows, which is too little to size a VM by.
    assert peaks == {"web": pytest.approx(reported["web"], abs=MIB), "db": None}
    assert result["history"]["recorded_ms"] == report["to_ms"] - report["from_ms"]

    text = ctl("advise", "--recording", FIXTURE).stdout
    assert "History: 1m56s" in text and "less than a day" in text and "1 VM has left" in text
    assert "web no longer runs here" in ctl("advise", "web", "--recording", FIXTURE).stdout


@pytest.mark.parametrize("arguments, status, message", [
    (["advise", "wep", "--recording", FIXTURE], 1, 'did you mean "web"'),
    (["advise", "--recording", SOURCE / "LICENSE"], 1, "LICENSE"),
    (["advise", "--recording", FIXTURE, "--dry-run"], 2, "cannot be used together"),
    (["advise", "--since", "soon"], 2, '--since: "soon"'),
    (["fit", "1G", "--since", "1d", "--socket", SOURCE / "none"], 2, "--since needs --peak"),
])
def test_a_wrong_request_is_refused_with_its_cause(arguments, status, message):
    done = ctl(*arguments)
    assert (done.returncode, done.stdout) == (status, "") and message in done.stderr


def test_a_vm_that_has_left_counts_at_the_peak_after_a_crash_and_without_a_recording(lab):
    guest = lab.start("blank", wait=False, memory_mib=256, boots=False, channel=False,
                      domain_xml="<title>Build server</title>")
    daemon = lab.start_daemon("[host]\nbudget = 500M\n")
    wait_until(lambda: list(daemon.state_folder.glob("summary/*.zst")) and advice(daemon)["vms"],
               "the VM to be in the summary")
    daemon.kill()
    lab.destroy(guest)
    shutil.rmtree(daemon.state_folder / "recording", ignore_errors=True)

    daemon.start()
    wait_until(lambda: daemon.ctl("fit", "300M", check=False).returncode == 0, "a plan")
    refusal = daemon.ctl("fit", "300M", "--peak", "--json", check=False)
    assert refusal.returncode == 1 and json.loads(refusal.stdout)["needed_bytes"] == 281 * MIB
    assert "at the peak they need 281M" in daemon.ctl("fit", "128M", "--peak").stdout
    assert daemon.stop() == 0
    assert not advice(daemon, "Build server")["vms"][0]["running"]


def test_a_summary_that_cannot_be_saved_is_said_and_stops_nothing(lab):
    daemon = lab.start_daemon("[host]\nrecording_size = none\n" + QUICK)
    wait_until(lambda: daemon.ctl("fit", "1M", check=False).returncode == 0, "a plan")
    unknown = daemon.ctl("fit", "1M", "--peak", check=False)
    assert unknown.returncode == 2 and "cannot tell the peak" in unknown.stderr

    (daemon.state_folder / "summary").write_text("in the way")
    daemon.config_file.write_text(QUICK)
    daemon.ctl("reload")
    daemon.wait_for("is not being saved: cannot make")
    (daemon.state_folder / "summary").unlink()
    daemon.wait_for("is being saved again")
    assert daemon.stop() == 0
    assert len(daemon.find("is not being saved")) == len(daemon.find("is being saved again")) == 1


@pytest.mark.full
def test_guests_that_peak_at_different_times(lab):
    guests = lab.start_many(["day", "night"], memory_mib=384, agent=True)
    with managed(lab, QUICK + '[host]\nbudget = 2G\n[vm "*"]\nmin = 0\n') as daemon:
        def needed_mib():
            fit = daemon.ctl("fit", "1M", "--json", check=False)
            return json.loads(fit.stdout)["needed_bytes"] / MIB

        for guest in guests:
            measured(daemon, guest.name)
            wait_until(lambda: needed_mib() < 260, "both to be idle", 300)
            job = guest.start_job(200)
            wait_until(lambda: measured(daemon, guest.name)["peak_working_set_bytes"] > 250 * MIB,
                       "a busy guest", 300, every_s=1)
            wait_until(lambda: measured(daemon, guest.name)["peak_allocated_bytes"] > 200 * MIB,
                       "the guest to report its job", every_s=1)
            job.stop()

    result = advice(daemon)
    peaks = [vm["peak_working_set_bytes"] for vm in result["vms"]]
    assert all(250 * MIB < peak < 360 * MIB for peak in peaks)
    assert max(peaks) < result["host"]["peak_bytes"] < sum(peaks) - 100 * MIB
    for vm in result["vms"]:
        assert vm["more_fit"] == (2048 * MIB - result["host"]["peak_bytes"]) // vm["needed_bytes"]
        assert 200 * MIB < vm["peak_allocated_bytes"] < vm["suggested_size_bytes"] <= 448 * MIB

    shutil.rmtree(daemon.state_folder / "summary")
    assert advice(daemon) == result


@pytest.mark.full
def test_a_dry_run_foretells_what_a_real_run_saves(lab):
    guest = lab.start("web", memory_mib=384, agent=True, disk=True)
    lab.start("blank", wait=False, memory_mib=64, boots=False, channel=False)
    guest.start_job(200, "read", hot_mib=0)
    full_mib = guest.rss_mib()
    config = QUICK + BALLOON_ANY + "[host]\nbudget = 250M\n"

    daemon = lab.start_daemon(config, dry_run=True)
    measured(daemon, "web")
    wait_until(lambda: advice(daemon)["dry_run"]["duration_ms"] > 30_000, "many would-be actions",
               every_s=1)
    assert daemon.ctl("fit", "1M", "--peak", check=False).returncode in (0, 1)
    assert daemon.stop() == 0
    assert "would have come from web" in daemon.ctl("advise", "--dry-run").stdout
    assert [path.name for path in daemon.state_folder.iterdir()] == ["dry-run"]
    assert daemon.find("dry run: It could not see the working set of blank: no agent")
    told_mib = float(daemon.find(r"dry run: About ([\d.]+)M would have come from web")[0][1])
    result = advice(daemon, "--dry-run")["dry_run"]
    assert result["saved_bytes"] / MIB == pytest.approx(told_mib, abs=1)

    with managed(lab, config) as daemon:
        daemon.wait_for("web: deflate")
        assert told_mib == pytest.approx(full_mib - guest.rss_mib(), rel=0.2)
    assert not daemon.find("dry run")


@pytest.mark.full
@pytest.mark.boxed(memory_mib=1280, swap="disk")
def test_a_dry_run_foretells_a_page_out(lab):
    guest = lab.start("db", memory_mib=384, agent=True)
    guest.start_job(220, hot_mib=16)
    full_mib = guest.rss_mib()
    config = QUICK + BALLOON_ANY + "[host]\nbudget = 250M\n"

    daemon = lab.start_daemon(config, dry_run=True)
    daemon.wait_for("db: would page-out", 300)
    measured(daemon, "db")
    assert daemon.stop() == 0
    told = daemon.find(r"dry run: About ([\d.]+)M would have come from db, by .*page-out")
    assert guest.rss_mib() > full_mib - 8

    with managed(lab, config) as daemon:
        daemon.wait_for("db: page-out")
        wait_until(lambda: view(daemon, "db")["resident_bytes"] < 260 * MIB, "the budget to hold",
                   every_s=1)
        print("SAVED", told[0][1], full_mib - guest.rss_mib())
        assert float(told[0][1]) == pytest.approx(full_mib - guest.rss_mib(), rel=0.3)
