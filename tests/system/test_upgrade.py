"""The commands in upgrading.md, from this tree's packages to a copy with a higher version.

The tests share one boot, and each goes on from where the one before it stopped. `web-1` is
squeezed throughout, and `spare` is held.
"""

import json
import re
import shlex

import libvirt
import pytest

from ..lab import debian_packages
from ..lab.base import SOURCE, counters, output, wait_until
from ..lab.debian import PATIENCE_S, Debian
from ..lab.guest import AGENT_CHANNEL
from ..lab.squeeze import SIZE_MIB, tight

pytestmark = pytest.mark.full

CHECK, UPGRADE, UPGRADE_AGENT = re.findall(
    r"```sh\n(.*?)```", (SOURCE / "docs/upgrading.md").read_text(), re.S)
NEW_VERSION = "999"
CONFIG = "/etc/ballast/ballast.conf"
EDITS = tight() + "suspend = no\n[agent]\nbusy_cpu = 20%\n"


def wait(condition, what):
    return wait_until(condition, what, PATIENCE_S, every_s=2)


def repack_with_new_version(package, output_directory):
    name = package.name.partition("_")[0]
    output("dpkg-deb", "--raw-extract", package, output_directory / name)
    control = output_directory / name / "DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", f"Version: {NEW_VERSION}", control.read_text()))
    new_package = output_directory / f"{name}_{NEW_VERSION}.deb"
    output("dpkg-deb", "--root-owner-group", "--build", output_directory / name, new_package)
    return new_package


@pytest.fixture(scope="module")
def debian(module_lab, tmp_path_factory):
    old = list(debian_packages.current(tmp_path_factory.mktemp("packages")).glob("*.deb"))
    new = [repack_with_new_version(package, tmp_path_factory.mktemp("new")) for package in old]
    system = Debian(module_lab, old + new, memory_mib=SIZE_MIB, agent=True, disk=True,
                    autodeflate=True)
    for folder, debs in ("old", old), ("new", new):
        system.run(f"cd /home; mkdir {folder}; mv {' '.join(deb.name for deb in debs)} {folder}")
    system.start_nested("web-1")
    yield system
    print(system.run("journalctl -u 'ballast*' -n 100 --no-hostname", check=False))


def ctl(debian, command):
    return json.loads(debian.run(f"ballastctl {command} --json 2>/dev/null"))


def view(debian, name):
    return wait(lambda: [vm for vm in ctl(debian, "status --timeout 10m")["vms"]
                         if vm["name"] == name], f"{name} to be listed")[0]


def recorded(debian):
    """The report, once the recording has reached the present."""
    def current():
        text = debian.run("ballastctl report --json 2>/dev/null || [ $? = 1 ]")
        return text and json.loads(text)["to_ms"] >= now_ms and json.loads(text)

    now_ms = int(debian.run("date +%s%3N"))
    return wait(current, "the recording to be written")


def main_pid(debian, unit):
    return int(debian.run(f"systemctl show {unit} --value -p MainPID"))


def runs_installed_program(debian, unit):
    """A process whose file a package has replaced shows that file as deleted."""
    path = debian.run(f"readlink /proc/{main_pid(debian, unit)}/exe", check=False)
    return path.strip() == f"/usr/sbin/{unit}"


def get_installed_version(debian, package):
    return debian.run(f"dpkg-query --show --showformat '${{Version}}' {package}")


def logged(debian, pid, **fields):
    matches = " ".join(f"BALLAST_{key.upper()}={value}" for key, value in fields.items())
    return debian.run(f"journalctl -q _PID={pid} BALLAST_VM=web-1 {matches}")


def wait_until_squeezed(debian):
    """By the daemon that runs now, which hears the guest's agent. Returns that daemon's pid."""
    pid = main_pid(debian, "ballastd")
    wait(lambda: view(debian, "web-1")["sampler"] == "damon", "the agent")
    wait(lambda: logged(debian, pid, action="balloon")
         and counters(debian.run("virsh dommemstat web-1"))["actual"] < SIZE_MIB << 10, "a balloon")
    return pid


def assert_nothing_is_lost(debian):
    assert debian.run(f"cat {CONFIG}").endswith(EDITS)
    assert view(debian, "spare")["state"] == "held"
    data, reader = debian.nested.jobs
    assert data.verify() and reader.status().state == "running"
    assert debian.nested.counters("vmstat")["oom_kill"] == 0


def test_the_host_is_upgraded_under_a_squeezed_guest(debian):
    debian.nested.start_job(16, hot_mib=4, rate=100)
    debian.nested.start_job(600, "read", wait=False, fill=False, rate=2000)
    debian.run(f"""apt-get install /home/old/ballast_*.deb
                   printf %s {shlex.quote(EDITS)} >>{CONFIG}
                   echo "<domain type='kvm'><name>spare</name><memory unit='MiB'>32</memory>
                         <os><type>hvm</type></os></domain>" | virsh create /dev/stdin
                   systemctl enable --now ballastd""")
    view(debian, "spare")
    debian.run("ballastctl hold spare --timeout 10m")
    old_pid = wait_until_squeezed(debian)
    before = recorded(debian)

    debian.run(f"cd /home/new\n{CHECK}{UPGRADE}")
    assert get_installed_version(debian, "ballast") == NEW_VERSION
    assert runs_installed_program(debian, "ballastd")
    assert debian.run("systemctl is-enabled ballastd").strip() == "enabled"
    assert logged(debian, old_pid, action="deflate", reason="exit")

    wait_until_squeezed(debian)
    assert_nothing_is_lost(debian)
    after = recorded(debian)
    assert after["from_ms"] == before["from_ms"] and not after["damaged"]
    assert after["actions"] > before["actions"] > 0 and after["rounds"] > before["rounds"]


def test_a_stopped_daemon_stays_stopped(debian):
    debian.run("""systemctl disable --now ballastd; virsh destroy web-1
                  dpkg --force-confold --install /home/new/ballast_*.deb""")
    assert main_pid(debian, "ballastd") == 0


def test_the_agents_package_restarts_it(debian):
    debian.machine.domain.attachDeviceFlags(
        f"<channel type='unix'><target type='virtio' name='{AGENT_CHANNEL}'/></channel>",
        libvirt.VIR_DOMAIN_AFFECT_LIVE)
    for folder in "old", "new":
        debian.run(f"cd /home/{folder}\n{UPGRADE_AGENT}")
        wait(lambda: runs_installed_program(debian, "ballast-agent"), f"the {folder} agent")
    assert get_installed_version(debian, "ballast-agent") == NEW_VERSION
