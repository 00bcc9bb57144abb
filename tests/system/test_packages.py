"""The Debian packages, built from this tree and used under systemd as getting-started.md says.

The tests share one boot, and each goes on from where the one before it stopped.
"""

import json
import re
import shlex
import subprocess
from pathlib import Path

import libvirt
import pytest
import yaml

from ..lab import debian_packages, kernels
from ..lab.base import SOURCE, counters, output, program, wait_until
from ..lab.debian import PATIENCE_S, Debian
from ..lab.guest import AGENT_CHANNEL

pytestmark = pytest.mark.full

GUIDE = (SOURCE / "docs/getting-started.md").read_text()
POLICY = "/etc/ballast/conf.d/web.conf"
NESTED_MIB = 320
QUICK = """
[clock]
window = 3s
[agent]
calm_cpu = 20%
busy_cpu = 20%
[vm "*"]
min = 32M
suspend = no
cap_cache = no
"""


def step(number):
    """The shell blocks of a numbered section of the guide."""
    section = GUIDE.split(f"\n## {number}. ")[1].split("\n## ")[0]
    return re.findall(r"```sh\n(.*?)```", section, re.S)


def wait(condition, what):
    return wait_until(condition, what, PATIENCE_S, every_s=2)


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    dependencies, build, _ = step(1)[0].splitlines()
    output(*dependencies.split()[1:], "--simulate", cwd=SOURCE)
    assert build == debian_packages.COMMAND
    return debian_packages.current(tmp_path_factory.mktemp("packages"))


@pytest.fixture(scope="module")
def debian(module_lab, packages):
    system = Debian(module_lab, [*packages.glob("*.deb"), *kernels.kernel("6.12").modules("lz4")],
                    memory_mib=NESTED_MIB, agent=True, channel=False, disk=True, autodeflate=True)
    yield system
    if Path(f"/proc/{system.machine.pid}").exists():
        print(system.run("journalctl -u 'ballast*' -n 100 --no-hostname", check=False))


def journal(debian, *matches):
    text = debian.run(shlex.join(["journalctl", "-q", "-o", "json", *matches]))
    return [json.loads(line) for line in text.splitlines()]


def unit(debian, name, key):
    return debian.run(f"systemctl show {name} --value -p {key}").strip()


def wait_for_doctor(debian, finding):
    wait(lambda: re.search(finding, debian.run(step(2)[0], check=False)), f"the finding {finding}")


def assert_sandboxed(debian, name):
    pid = unit(debian, name, "MainPID")
    status = counters(debian.run(f"cat /proc/{pid}/status"))
    assert status["Seccomp"] == 2 and status["NoNewPrivs"] == 1 and status["VmLck"] > 0
    assert "Read-only" in debian.run(f"touch /proc/{pid}/root/etc/probe", check=False)
    assert "/proc/pressure/memory" in debian.run(f"ls -l /proc/{pid}/fd")


def test_from_the_package_to_a_dry_run(debian):
    debian.start_nested("web-1")
    debian.run("mkdir /home/ballast; cd /home/ballast\n" + step(1)[0].splitlines()[-1])
    assert unit(debian, "ballastd", "ActiveState") == "inactive"
    wait_for_doctor(debian, "note +channel")
    debian.run(step(3)[0])

    dry_run, looks = step(4)
    debian.run(f"systemd-run --unit dry-run -p KillSignal=INT sh -c {shlex.quote(dry_run)}")
    wait_for_doctor(debian, "ok +sampler +damon")
    *plain, top = looks.splitlines()
    assert "This is a dry run" in debian.run("\n".join(plain))
    assert "web-1" in debian.run(f"""
        (until grep -qs 'web-1\\|Script done' /tmp/top; do sleep 1; done; echo q) |
            TERM=xterm script -qefc {shlex.quote(top)} /tmp/top""")
    debian.run(step(5)[0])
    assert f"{POLICY}:2" in debian.run("ballastctl explain web-1")
    debian.run("systemctl stop dry-run")


def test_the_service_starts_and_obeys(debian):
    def last_ping():
        return unit(debian, "ballastd", "WatchdogTimestampMonotonic")

    debian.run(step(6)[0])
    assert_sandboxed(debian, "ballastd")
    first_ping = last_ping()
    wait(lambda: last_ping() != first_ping, "the watchdog to be fed")

    debian.run(f"echo nonsense >{POLICY}; ! systemctl reload ballastd")
    assert f"{POLICY}:1: " in debian.run("ballastctl log")
    debian.run(f"echo {shlex.quote(QUICK)} >{POLICY}; systemctl reload ballastd")
    wait_for_doctor(debian, r"(?s)ok +privileges +ballastd.*ok +sampler +damon")

    follow, *others = re.findall(r"^\|.*\| `(.*)` \|$", GUIDE.split("## 6. ")[1], re.M)
    debian.run(f": >/tmp/follow; {follow} >/tmp/follow 2>&1 &")
    for command in others:
        debian.run(f"{command} || [ $? = 1 ]" if " fit " in command else command)
    assert "web-1: found" in debian.run("cat /tmp/follow")
    assert unit(debian, "ballastd", "ActiveState") == "inactive"


def protections(debian):
    """Below machine.slice, by the last part of each cgroup's name."""
    lines = debian.run("cd /sys/fs/cgroup; grep -rv '^0$' --include=memory.min machine.slice || :;"
                       "grep -rv max --include=memory.swap.max machine.slice || :").split()
    return sorted(re.sub(r".*[./](\w+/)", r"\1", line) for line in lines)


def test_the_sandboxed_daemon_has_systemd_keep_a_floor(debian):
    def oom_adjustment():
        return int(debian.run("cat /proc/$(cat /run/libvirt/qemu/web-1.pid)/oom_score_adj"))

    floor = (NESTED_MIB + 25) << 20
    promised = [f"libvirt/memory.min:{floor}", f"scope/memory.min:{floor}",
                "scope/memory.swap.max:0", f"slice/memory.min:{floor}"]
    debian.run("""echo "<domain type='kvm'><name>spare</name><memory unit='MiB'>32</memory>
                          <os><type>hvm</type></os></domain>" | virsh create --paused /dev/stdin
                  printf '[vm "*"]\\nmin = 0\\n[vm "web-1"]\\nmin = 100%%\\nswap = no' \\
                      >/etc/ballast/conf.d/z.conf
                  systemctl set-property --runtime machine.slice MemoryMin=4096""")
    for crash in "", "systemctl kill -s KILL ballastd;":
        debian.run("systemctl start ballastd")
        wait(lambda: protections(debian) == promised and oom_adjustment() < 0, "the promises")
        debian.run("systemctl daemon-reload")
        assert protections(debian) == promised
        assert "does not keep" not in debian.run("ballastctl status --timeout 10m")
        debian.run(f"{crash} systemctl stop ballastd; systemctl daemon-reload")
        assert protections(debian) == ["slice/memory.min:4096"] and oom_adjustment() == 0
    debian.run("""rm /etc/ballast/conf.d/z.conf; virsh destroy spare; systemctl reset-failed
                  systemctl set-property --runtime machine.slice MemoryMin=0""")


def test_a_floor_keeps_the_limits_that_a_hook_wrote_to_the_cgroups(debian):
    limits = {"memory.max": "1073741824", "memory.high": "1006632960", "pids.max": "999",
              "memory.swap.max": "536870912", "cpu.max": "900000 100000"}
    paths = {f"{cgroup}/{name}": value for name, value in limits.items()
             for cgroup in ("/sys/fs/cgroup/machine.slice", "/sys/fs/cgroup/machine.slice/*.scope")}

    def read_limits():
        return dict(zip(paths, debian.run(f"cat {' '.join(paths)}").splitlines()))

    def write_limits(values):
        debian.run("\n".join(f"echo {value} | tee {path}" for path, value in values.items()))

    original_limits = read_limits()
    write_limits(paths)
    debian.run("""printf '[vm "web-1"]\\nmin = 50%%' >/etc/ballast/conf.d/z.conf
                  systemctl start ballastd""")
    wait(lambda: len(protections(debian)) == 5, "three floors beside the two swap limits")
    wait(lambda: read_limits() == paths, "the limits to be restored")
    debian.run("systemctl stop ballastd; rm /etc/ballast/conf.d/z.conf")
    assert len(protections(debian)) == 2 and read_limits() == paths
    write_limits(original_limits)


def test_the_sandboxed_daemon_selects_the_best_zswap_modules_that_the_kernel_can_load(debian):
    """lz4 is installed but not loaded. zstd, which is preferred, is not installed."""
    def read_parameters():
        return debian.run("cd /sys/module/zswap/parameters; cat enabled compressor zpool").split()

    debian.run("""directory=/lib/modules/$(uname -r)/kernel/crypto; mkdir -p $directory
                  for file in /home/lz4-*.ko; do cp $file $directory/${file##*-}; done; depmod
                  echo zbud >/sys/module/zswap/parameters/zpool
                  printf '[host]\\ncompress = yes' >/etc/ballast/conf.d/z.conf""")
    assert "lz4" not in debian.run("cat /proc/crypto")
    for crash in "", "systemctl kill -s KILL ballastd;":
        debian.run("systemctl start ballastd")
        assert unit(debian, "ballastd", "ProtectKernelModules") == "yes"
        wait(lambda: read_parameters() == ["Y", "lz4", "zsmalloc"], "zswap to be configured")
        assert "cannot write" not in debian.run("ballastctl log --timeout 10m")
        debian.run(f"{crash} systemctl stop ballastd")
        assert read_parameters() == ["N", "lzo", "zbud"]
    debian.run("""rm /etc/ballast/conf.d/z.conf; systemctl reset-failed
                  echo zsmalloc >/sys/module/zswap/parameters/zpool""")


def test_the_sandboxed_daemon_balloons_and_pages_out(debian):
    def qemu():
        return counters(debian.run("cat /proc/$(cat /run/libvirt/qemu/web-1.pid)/status"))

    def measured():
        vms = json.loads(debian.run("ballastctl status --json --timeout 10m"))["vms"]
        return vms and vms[0]["confidence"] > 0.95 and vms[0]["working_set_bytes"] < 110 << 20

    def gained_mib(action, words):
        entries = journal(debian, "BALLAST_VM=web-1", f"BALLAST_ACTION={action}")
        return sum(int(e["BALLAST_GAINED_BYTES"]) for e in entries if words in e["MESSAGE"]) >> 20

    data = debian.nested.start_job(96, hot_mib=8, rate=1000)
    debian.nested.start_job(64, "read", hot_mib=0)
    before = qemu()
    assert before["Uid"] != 0 and before["VmSwap"] == 0

    debian.run("systemctl start ballastd")
    wait(measured, "the cache and the cold pages to count as idle")
    budget_mib = (before["VmRSS"] >> 10) - 120  # more than the cache alone can give
    debian.run(f"printf '[host]\\nbudget = {budget_mib}M' >>{POLICY}; systemctl reload ballastd")
    wait(lambda: gained_mib("balloon", "budget") > 20, "a balloon")
    wait(lambda: gained_mib("page-out", "idle for") > 20, "a page-out by address")
    after = qemu()
    print(f"QEMU had {before['VmRSS'] >> 10} MiB; now {after['VmRSS'] >> 10} MiB,"
          f" and {after['VmSwap'] >> 10} MiB in swap")
    assert after["VmSwap"] > 20 << 10
    assert after["VmRSS"] + after["VmSwap"] < before["VmRSS"] - (20 << 10)
    assert data.verify()
    data.stop()


def test_the_sandboxed_daemon_samples_compresses_merges_and_runs_its_relief_outside(debian):
    def switches():
        return debian.run("cat /sys/module/zswap/parameters/enabled /sys/kernel/mm/ksm/run").split()

    name = "a $HOME %n"
    debian.run(f"""printf '#!/bin/sh\\necho "$1 $BALLAST_SHORTAGE_BYTES" >>/etc/moved
                           exit 3' >/srv/move
                   chmod +x /srv/move
                   echo '<domain type="kvm"><name>{name}</name><memory unit="MiB">32</memory>
                         <os><type>hvm</type></os></domain>' | virsh create /dev/stdin
                   printf '[host]\\ncompress = yes\\nmerge = yes\\nrelief = /srv/move\\nbudget = 40M
                           [vm "web-1"]\\nrelief = no\\nswap = no' >/etc/ballast/conf.d/z.conf
                   systemctl reload ballastd""")
    wait(lambda: switches() == ["Y", "1"], "zswap and KSM")
    wait_for_doctor(debian, "ok +sampling +the host samples with damon")
    wait(lambda: "ended with status 3" in debian.run("ballastctl log --timeout 10m"), "the command")
    assert re.match(re.escape(name) + r" [1-9]\d+\n", debian.run("cat /etc/moved"))
    debian.run(f"rm /etc/ballast/conf.d/z.conf; virsh destroy '{name}'; systemctl reload ballastd")
    wait(lambda: switches() == ["N", "0"], "both to be put back")


def test_relief_commands_never_overlap_and_end_with_the_service(debian):
    def wait_for_children(count):
        wait(lambda: len(debian.run("cat /srv/pids").split()) >= count, f"{count} commands")

    def list_live_children():
        return debian.run("for p in $(cat /srv/pids); do [ ! -e /proc/$p ] || echo $p; done")

    def write_config(timeout):
        debian.run(f"""printf '[host]\\nrelief = /srv/fork\\nrelief_timeout = {timeout}
                               budget = 40M
                               [clock]\\nwindow = 3s\\n[vm "web-1"]\\nrelief = no\\nswap = no
                               [vm "db"]\\nmin = 100%%' >/etc/ballast/conf.d/z.conf""")

    command = """#!/bin/sh
        trap '' TERM
        for p in $(cat /srv/pids); do [ ! -e /proc/$p ] || echo $p >>/srv/overlaps; done
        setsid sleep 6000 &
        echo $! >>/srv/pids
        seq 3000
        wait"""
    write_config("15s")
    debian.run(f"""echo {shlex.quote(command)} >/srv/fork; chmod +x /srv/fork
                   touch /srv/pids /srv/overlaps
                   echo '<domain type="kvm"><name>db</name><memory unit="MiB">32</memory>
                         <os><type>hvm</type></os></domain>' | virsh create /dev/stdin
                   systemctl reload ballastd""")
    wait(lambda: "longer than relief_timeout" in debian.run("ballastctl log --timeout 10m"),
         "the timeout")
    assert debian.run("head -1 /srv/pids") not in list_live_children()
    assert 0 < len(journal(debian, "-t", "ballast-relief")) < 3000

    write_config("1h")
    for restart in ["systemctl restart ballastd"] * 2 + [
            "kill -9 $(systemctl show ballastd --value -p MainPID)"]:
        child_count = len(debian.run("cat /srv/pids").split())
        debian.run(restart)
        wait_for_children(child_count + 1)
    debian.run("systemctl stop ballastd")
    wait(lambda: not list_live_children(), "the last child to be killed")
    assert not debian.run("cat /srv/overlaps")
    debian.run("rm /etc/ballast/conf.d/z.conf; virsh destroy db; systemctl start ballastd")


def test_the_stop_hook_undoes_what_a_killed_daemon_left(debian):
    def balloon_kib():
        return (NESTED_MIB << 10) - counters(debian.run("virsh dommemstat web-1"))["actual"]

    def frozen_with_a_balloon():
        record = debian.run(f"kill -STOP {pid}; cat /var/lib/ballast/state.json")
        target = re.search(r'"balloon_target_bytes": *([1-9]\d*)', record)
        if target and int(target[1]) < NESTED_MIB << 20 and balloon_kib():
            return True
        debian.run(f"kill -CONT {pid}")

    pid = unit(debian, "ballastd", "MainPID")
    reader = debian.nested.start_job(600, "read", wait=False, fill=False, rate=2000)
    wait(frozen_with_a_balloon, "a balloon")
    # A restart would empty the balloon too, so let that fail.
    debian.run(f"echo nonsense >{POLICY}; kill -9 {pid}")
    wait(lambda: journal(debian, "BALLAST_ACTION=deflate", "BALLAST_REASON=recovery"), "the hook")
    wait(lambda: balloon_kib() == 0, "the balloon to empty")
    assert reader.status().state == "running"
    wait(lambda: unit(debian, "ballastd", "NRestarts") != "0", "a restart")
    debian.run(f"rm {POLICY}; systemctl stop ballastd; virsh destroy web-1")


def test_udev_starts_the_agent_and_it_works_in_its_sandbox(module_lab, debian):
    def agent_is(state):
        wait(lambda: unit(debian, "ballast-agent", "ActiveState") == state, f"an {state} agent")

    channel = (f"<channel type='unix'><target type='virtio' name='{AGENT_CHANNEL}'/>"
               "<alias name='ua-agent'/></channel>")
    debian.run("cd /home\n" + step(3)[1])
    assert unit(debian, "ballast-agent", "ActiveState") == "inactive"
    debian.machine.domain.attachDeviceFlags(channel, libvirt.VIR_DOMAIN_AFFECT_LIVE)
    agent_is("active")

    sleeper = debian.run("setpriv --reuid 65534 sleep inf >/dev/null 2>&1 & echo $!").strip()
    reader = debian.machine.start_job(600, "read", wait=False, fill=False, rate=2000)
    daemon = module_lab.start_daemon(
        '[host]\nbudget = 64M\n[clock]\nwindow = 3s\n[agent]\nbusy_cpu = 30%\n'
        '[vm "*"]\nballoon = no\n')
    daemon.wait_for("debian: cap-cache", PATIENCE_S)
    wait(lambda: daemon.status()["vms"][0]["sampler"] == "damon", "the sampler")
    wait(lambda: re.search(r"\[stack\](?:\n.*)+?\nReferenced: +(\d+)",
                           debian.run(f"cat /proc/{sleeper}/smaps"))[1] == "0",
         "another user's references to be cleared")
    assert_sandboxed(debian, "ballast-agent")
    assert daemon.stop() == 0
    reader.stop()
    assert "cannot" not in debian.run("journalctl -t ballast-agent")

    # The other order: the port is there before the package.
    debian.run("dpkg --remove ballast-agent")
    agent_is("inactive")
    user_data = yaml.safe_load((SOURCE / "examples/cloud-init.yaml").read_text())
    debian.run("\n".join(user_data["runcmd"]))
    agent_is("active")
    debian.machine.domain.detachDeviceAlias("ua-agent", libvirt.VIR_DOMAIN_AFFECT_LIVE)
    agent_is("inactive")


def test_purging_stops_the_daemon_and_leaves_nothing(debian):
    debian.run("systemctl reset-failed; systemctl start ballastd")
    debian.run("dpkg --purge ballast ballast-agent")
    assert unit(debian, "ballastd", "ActiveState") == "inactive"
    assert debian.run("find /etc /var/lib /usr/*bin /lib/systemd/system -name '*ballast*'") == ""


def test_the_daemon_starts_before_the_guests_have_and_stops_before_they_do(debian):
    """This ends the shared machine. The stand-in for libvirt-guests starts until it is let."""
    debian.run("""dpkg -i /home/ballast_*.deb; cd /etc/systemd/system
                  rm libvirt-guests.service systemd-logind.service
                  printf '%s\\n' [Service] Type=oneshot RemainAfterExit=yes \\
                      "ExecStart=sh -c 'until [ -e /tmp/started ]; do sleep 1; done'" \\
                      "ExecStop=sh -c '(cat /run/last.log; echo guests stop) >/dev/ttyS0'" \\
                      "ExecStop=sh -c 'ballastctl status >/dev/ttyS0 2>&1'" \\
                      >libvirt-guests.service
                  mkdir ballastd.service.d; printf '%s\\n' [Service] \\
                      "ExecStop=+sh -c 'sleep 10; ballastctl log >/run/last.log'" \\
                      >ballastd.service.d/slow.conf
                  systemctl daemon-reload; systemctl start --no-block libvirt-guests
                  systemctl start ballastd systemd-logind; touch /tmp/started
                  systemctl start ballast-shutdown; systemctl restart ballast-shutdown
                  systemctl is-active ballastd libvirt-guests
                  systemd-run --on-active=1 systemctl poweroff""")
    wait(lambda: "guests stop" in debian.machine.console(), "the guests' turn to stop")
    wait(lambda: not Path(f"/proc/{debian.machine.pid}").exists(), "the machine to be off")
    before, _, after = debian.machine.console().partition("guests stop")
    assert "host: shutting down" in before and "not running" in after


def test_lintian_finds_no_error(packages):
    changes, = packages.glob("*.changes")
    done = subprocess.run([program("lintian"), "--fail-on", "error", changes])
    assert done.returncode == 0
