"""Policy from a domain's metadata, `ballastctl set`, and holds on several VMs, on real QEMUs."""

import json
import re
import subprocess
import time

import libvirt
import pytest

from ..lab.base import SOURCE, output, wait_until
from ..lab.lab import Lab
from ..lab.squeeze import view

POLICY = "urn:ballast:policy:1"
ORIGIN = "the VM's metadata (ballastctl set)"
ONE, TWO, THREE = NAMES = [f"instance-0000000{number}" for number in (1, 2, 3)]
CONFIG = (SOURCE / "examples/openstack.conf").read_text() + '[vm title="gold*"]\nshares = 77\n'


def start(lab, name, nova_name, project, flavor="m1.small", version="1.1"):
    return lab.start(name, wait=False, boots=False, memory_mib=64, domain_xml=f"""<metadata>
        <nova:instance xmlns:nova="http://openstack.org/xmlns/libvirt/nova/{version}">
          <nova:name>{nova_name}</nova:name> <nova:flavor name="{flavor}"/>
          <nova:owner><nova:project uuid="id-{project}">{project}</nova:project></nova:owner>
        </nova:instance></metadata>""")


def settings(daemon, vm):
    """The value and the origin of each [vm] key, once the daemon knows the VM."""
    reply = wait_until(lambda: daemon.ctl("explain", vm, "--json", check=False).stdout, vm)
    return {row["key"]: (row["value"], row["origin"]) for row in json.loads(reply)["settings"]
            if row["section"] == "vm"}


def virsh(lab, *arguments):
    return subprocess.check_output(["virsh", "-qc", lab.uri, *arguments], text=True)


def refusal(daemon, *arguments):
    done = daemon.ctl(*arguments, check=False)
    assert done.returncode
    return done.stderr


def held(daemon):
    return {vm["name"] for vm in daemon.status()["vms"] if vm["state"] == "held"}


@pytest.fixture(scope="module")
def cloud(module_lab):
    return [start(module_lab, ONE, "db-1", "billing"),
            start(module_lab, TWO, "db-1", "rival", version="1.0"),
            start(module_lab, THREE, "cruncher", "billing", "batch.large")]


@pytest.fixture
def daemon(module_lab, cloud):
    daemon = module_lab.start_daemon(CONFIG)
    for name in NAMES:
        settings(daemon, name)
    yield daemon
    assert daemon.stop() == 0


def test_policy_follows_project_flavor_and_title(module_lab, daemon):
    found = [{key: settings(daemon, vm)[key][0] for key in ("group", "swap", "slowdown")}
             for vm in (ONE, TWO, "cruncher")]
    assert found == [{"group": '"project-billing"', "swap": "no", "slowdown": "0.5%"},
                     {"group": '"project-rival"', "swap": "yes", "slowdown": "2%"},
                     {"group": '"project-billing"', "swap": "yes", "slowdown": "10%"}]
    assert f"{ONE} (db-1, project billing), {TWO} (db-1, project rival)" in refusal(
        daemon, "explain", "db-1")
    daemon.wait_for(r'\[vm title="gold\*"\] matches no VM')
    assert len(daemon.find("matches no VM")) == 1

    virsh(module_lab, "desc", TWO, "--title", "golden goose")
    daemon.wait_for(f"{TWO}: its metadata changed: now shares = 77")
    assert settings(daemon, "golden goose")["shares"][0] == "77"


def test_a_setting_outlasts_restarts_of_the_daemon_and_of_the_vm(module_lab, cloud, daemon):
    guest = cloud[2]
    module_lab.connection.defineXML(guest.domain.XMLDesc(libvirt.VIR_DOMAIN_XML_MIGRATABLE))
    assert 'did you mean "shares"' in refusal(daemon, "set", THREE, "min=48M", "shars=5")
    assert "needs a unit" in refusal(daemon, "set", THREE, "shares=5", "min=48")
    assert POLICY not in guest.domain.XMLDesc()

    reply = json.loads(daemon.ctl("set", "cruncher", "Min=48M", "shares=5", "--json").stdout)
    assert reply["settings"] == {"min": "48M", "shares": "5"} and reply["name"] == THREE
    assert settings(daemon, THREE)["min"] == ("48M", ORIGIN)
    wait_until(lambda: daemon.status()["vms"][2]["min_bytes"] == 48 << 20, "the planner's floor")

    daemon.stop()
    guest.domain.destroy()
    guest.domain.create()
    module_lab.adopt(guest)
    daemon.start()
    assert settings(daemon, THREE)["shares"] == ("5", ORIGIN)

    daemon.ctl("unset", THREE, "min", "shares")
    assert settings(daemon, THREE)["min"][0] == "10%"
    assert POLICY not in guest.domain.XMLDesc() + guest.domain.XMLDesc(
        libvirt.VIR_DOMAIN_XML_INACTIVE)


def test_virsh_can_set_policy_and_its_mistakes_are_named(module_lab, daemon):
    virsh(module_lab, "metadata", ONE, POLICY, "--key", "b", "--set",
          '<policy shares="9" Mni="1G" swap="maybe"/>')
    daemon.wait_for(f'{ONE}: 2 settings in its metadata are ignored.*"Mni"')
    now = settings(daemon, ONE)
    assert now["shares"] == ("9", ORIGIN) and now["swap"][0] == "no"
    assert "neither yes nor no" in daemon.ctl("unset", ONE, "Mni").stderr
    assert not daemon.ctl("unset", ONE, "swap", "shares").stderr


def test_set_warns_of_an_unknown_group_and_of_a_min_above_the_size(daemon):
    daemon.config_file.write_text('[group "gold"]\n[group "team-*"]\n[group "*"]\n')
    daemon.ctl("reload")
    warning = daemon.ctl("set", TWO, "group=glod", "min=8G").stderr
    assert 'did you mean "gold"?' in warning and re.search("min of 8.* size of 64M", warning)
    daemon.wait_for(f"{TWO}: its min of 8.* exceeds its size")
    assert not daemon.ctl("set", TWO, "group=gold", "min=64M").stderr
    assert not daemon.ctl("set", TWO, "group=team-a", "min=100%").stderr
    assert not daemon.ctl("unset", TWO, "group", "min").stderr


def get_state(daemon, name):
    """Waits for the VM's first plan."""
    return wait_until(lambda: (state := view(daemon, name)["state"]) != "busy" and state, "a plan")


def test_a_dry_run_reports_a_booted_agentless_guest_as_running(lab):
    lab.start("booted", memory_mib=128)
    daemon = lab.start_daemon(dry_run=True)
    assert get_state(daemon, "booted") == "running"


@pytest.mark.full
def test_the_boot_timeout_counts_from_the_start_of_qemu(lab):
    guest = lab.start("silent", wait=False, boots=False, balloon=False, memory_mib=32)
    daemon = lab.start_daemon(dry_run=True)
    assert get_state(daemon, "silent") == "booting"
    daemon.stop()
    wait_until(lambda: int(output("ps", "-o", "etimes=", str(guest.pid))) > 120,
               "QEMU to be older than the boot timeout", 300, every_s=2)
    daemon.start()
    assert get_state(daemon, "silent") == "running"


def test_a_dry_run_sets_nothing(module_lab, cloud):
    daemon = module_lab.start_daemon(dry_run=True)
    settings(daemon, TWO)
    assert "dry run" in refusal(daemon, "set", TWO, "min=1G")
    assert POLICY not in cloud[1].domain.XMLDesc()
    daemon.stop()


def test_several_vms_are_held_and_a_hold_ends_on_time_after_a_restart(daemon):
    assert "nobody" in refusal(daemon, "hold", ONE, "nobody")
    assert "at most" in refusal(daemon, "hold", ONE, "--for", "0")
    assert "not both" in refusal(daemon, "hold", ONE, "--all")
    assert not json.loads(daemon.ctl("release", "--all", "--json").stdout)["vms"]

    assert len(daemon.ctl("hold", ONE, "cruncher", THREE).stdout.splitlines()) == 2
    wait_until(lambda: held(daemon) == {ONE, THREE}, "both holds")
    daemon.ctl("release", THREE)
    reply = json.loads(daemon.ctl("hold", "--all", "--for", "1h", "--json").stdout)
    ends = [vm["held_until_s"] for vm in reply["vms"]]
    assert ends[0] is None and ends[1] == ends[2] == pytest.approx(time.time() + 3600, abs=120)

    end = json.loads(daemon.ctl("hold", TWO, "--for=3s", "--json").stdout)["vms"][0]["held_until_s"]
    daemon.kill()
    daemon.start()
    daemon.wait_for(f"{TWO}: released: the time of its hold is up")
    assert time.time() >= end
    wait_until(lambda: held(daemon) == {ONE, THREE}, "only the short hold to end")
    assert "The hold ends by itself at" in daemon.ctl("explain", THREE).stdout
    daemon.ctl("release", "--all")
    wait_until(lambda: not held(daemon), "the release")


@pytest.mark.full
def test_a_setting_travels_with_a_migration(lab):
    guest = start(lab, ONE, "web", "acme")
    here = lab.start_daemon()
    settings(here, ONE)
    here.ctl("set", "web", "shares=42")
    with Lab() as other:
        there = other.start_daemon()
        folder = other.new_folder("guest")
        xml = guest.domain.XMLDesc(libvirt.VIR_DOMAIN_XML_MIGRATABLE)
        guest.domain.migrate3(other.connection, {
            "migrate_uri": f"unix://{folder}/migration",
            "destination_xml": xml.replace(str(guest.folder), str(folder))},
            libvirt.VIR_MIGRATE_LIVE | libvirt.VIR_MIGRATE_UNSAFE)
        lab.guests.remove(guest)
        other.adopt(guest, folder)
        assert settings(there, "web")["shares"] == ("42", ORIGIN)


@pytest.mark.full
def test_a_setting_frees_a_ballooned_guest(lab):
    guest = lab.start("web", agent=True, memory_mib=256, autodeflate=True)
    guest.start_job(128).stop()
    daemon = lab.start_daemon("[host]\nbudget = 64M\n[clock]\nwindow = 2s\n")
    wait_until(lambda: guest.balloon_mib() > 16, "a balloon")
    daemon.ctl("set", "web", "manage=no")
    wait_until(lambda: guest.balloon_mib() == 0, "the balloon to empty")
    told = " ".join(daemon.ctl("explain", "web").stdout.split())
    assert "its metadata says manage = no" in told and 'yes with "ballastctl set"' in told
