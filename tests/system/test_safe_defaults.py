"""With no config file, no guest gets a balloon or a pause that would harm it."""

import json
import time
from pathlib import Path

import libvirt
import pytest

from ..lab import kernels, qemu_agent
from ..lab.base import cached, host_counters, output, program, wait_until
from ..lab.box import Box
from ..lab.lab import Lab
from ..lab.squeeze import managed, reading, view, wait_for_note
from .test_pauses import OUR_PAUSE
from .test_telling import nova

JVM_RUN_COUNT = 5
JVM_ALLOCATION_MIB = 100
JVM_SOURCE = """
public class Allocate {
    public static void main(String[] arguments) {
        System.out.println(Runtime.getRuntime().maxMemory() >> 20);
        byte[][] blocks = new byte[Integer.parseInt(arguments[0]) * 16][];
        for (int index = 0; index < blocks.length; index++)
            blocks[index] = new byte[1 << 16];
    }
}
"""
USR_SHARE_XML = ("<filesystem type='mount' accessmode='squash'><source dir='/usr'/>"
                 "<target dir='usr'/><readonly/></filesystem>")
WATCHDOG_XML = "<watchdog model='i6300esb' action='reset'/>"


def count_inflated_pages(guest):
    return guest.counters("vmstat")["balloon_inflate"]


def run_command(daemon, *arguments):
    """Returns the output without its line breaks."""
    return " ".join(daemon.ctl(*arguments, check=False).stdout.split())


def test_only_a_guest_with_autodeflate_is_ballooned_and_each_command_says_why(lab):
    fixed, elastic = (lab.start(name, wait=False, memory_mib=256, agent=True, disk=True, **options)
                      for name, options in [("fixed", {"devices_xml": WATCHDOG_XML}),
                                            ("elastic", {"autodeflate": True})])
    for guest in fixed, elastic:
        guest.wait_booted().start_job(120, "read", hot_mib=0)

    config = "[host]\nbudget = 200M\n[clock]\nwindow = 3s\n"
    with managed(lab, config) as daemon:
        daemon.wait_for("elastic: deflate")
        wait_until(lambda: view(daemon, "fixed")["sampler"], "its agent")
        assert count_inflated_pages(elastic) > 0 == count_inflated_pages(fixed)
        assert view(daemon, "elastic")["balloon_barred"] is None

        reason = view(daemon, "fixed")["balloon_barred"]
        assert "autodeflate" in reason
        for arguments in (["status"], ["status", "fixed"], ["explain", "fixed"],
                          ["doctor", "fixed", "--connect", lab.uri]):
            text = run_command(daemon, *arguments)
            assert reason in text and "it has a watchdog" in text, text

        daemon.ctl("set", "fixed", "balloon=yes", "suspend=yes")
        wait_until(lambda: count_inflated_pages(fixed), "balloon = yes to apply")
        assert view(daemon, "fixed")["pause_barred"] != "it has a watchdog"


@pytest.mark.parametrize("recovery", ["start", "release"])
def test_the_clock_is_set_after_a_pause_that_outlived_its_daemon(lab, recovery):
    """The flat lab cannot cause a pause, so the test writes the metadata that one would leave."""
    def get_clock_lag_s():
        return time.time() - int(guest.run("date +%s"))

    guest = lab.start("vm", memory_mib=192, agent=True)
    daemon = lab.start_daemon()
    wait_until(lambda: view(daemon, "vm")["sampler"], "the agent")
    guest.run(f"date -s @{time.time() - 7200:.0f}")
    guest.domain.suspend()
    daemon.kill()
    guest.domain.setMetadata(libvirt.VIR_DOMAIN_METADATA_ELEMENT, OUR_PAUSE, "ballast",
                             "urn:ballast:undo:1", libvirt.VIR_DOMAIN_AFFECT_LIVE)
    if recovery == "start":
        daemon.start()
    else:
        assert daemon.run_another("--release").returncode == 0
    wait_until(lambda: not guest.paused(), "the resume")
    wait_until(lambda: get_clock_lag_s() < 3600, "the guest's clock to be set", every_s=1)


@pytest.mark.full
def test_candidates_excludes_a_vm_with_snapshots(lab):
    guest = lab.start("vm", wait=False, memory_mib=64, boots=False, balloon=False)
    domain = lab.connection.defineXML(guest.domain.XMLDesc())

    def get_exclusions():
        reply = daemon.ctl("candidates", "--json", check=False)
        return reply.returncode == 0 and [vm["why"] for vm in json.loads(reply.stdout)["left_out"]]

    with managed(lab) as daemon:
        wait_until(lambda: get_exclusions() == [], "the VM to be a candidate")
        domain.snapshotCreateXML(
            f"<domainsnapshot><memory snapshot='external' file='{guest.folder}/memory'/>"
            "</domainsnapshot>")
        wait_until(lambda: get_exclusions() == ["it has snapshots"], "the VM to be excluded")


def run_jvm_on_a_short_host(java, class_file):
    """Runs in the box. Without the memory controller, the guest's cache cannot be capped."""
    def run_jvm():
        return int(guest.run(f"{java} -Xint -cp /app Allocate {JVM_ALLOCATION_MIB}", timeout_s=900))

    files = {f"modules/{path.name}": path for path in kernels.kernel("6.12").modules("9p")}
    with Lab() as lab:
        guest = lab.start("jvm", memory_mib=640, agent=True, disk=True, devices_xml=USR_SHARE_XML,
                          files={**files, "app/Allocate.class": Path(class_file)},
                          cmdline="cgroup_disable=memory")
        guest.run("mkdir /usr; mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 usr /usr;"
                  "ln -s usr/lib usr/lib64 /")
        unmanaged_heap_mib = run_jvm()
        neighbour = lab.start("neighbour", memory_mib=256, agent=True)
        neighbour.start_job(120, hot_mib=0)

        with reading(guest), managed(lab) as daemon:
            daemon.wait_for("jvm: streams", 600)
            heaps_mib = [run_jvm() for _ in range(JVM_RUN_COUNT)]
            assert daemon.status()["host"]["state"] != "calm"
        return {"unmanaged_heap_mib": unmanaged_heap_mib, "heaps_mib": heaps_mib,
                "inflated_pages": [count_inflated_pages(each) for each in (guest, neighbour)],
                "host_oom_kills": host_counters("vmstat")["oom_kill"]}


@pytest.mark.full
def test_a_jvm_keeps_its_heap_limit():
    def compile_class(directory):
        (directory / "Allocate.java").write_text(JVM_SOURCE)
        output(program("javac"), "Allocate.java", cwd=directory)

    class_file = cached("jvm-allocate", compile_class) / "Allocate.class"
    java = program("javac").resolve().with_name("java")
    kernels.kernel("6.12").modules("9p")
    result = Box(memory_mib=1024).call(run_jvm_on_a_short_host, java=str(java),
                                       class_file=str(class_file))
    assert result["heaps_mib"] == [result["unmanaged_heap_mib"]] * JVM_RUN_COUNT
    assert result["inflated_pages"] == [0, 0] and result["host_oom_kills"] == 0


@pytest.mark.full
@pytest.mark.boxed
def test_stale_cache_of_a_guest_without_autodeflate_is_paged_out(lab):
    guest = lab.start("vm", memory_mib=384, agent=True, disk=True)
    guest.start_job(200, "read", hot_mib=0)
    initial_mib = guest.rss_mib()

    config = f"[host]\nbudget = {initial_mib - 150:.0f}M\n[clock]\nwindow = 6s\n"
    with managed(lab, config) as daemon:
        daemon.wait_for("vm: page-out")
        wait_until(lambda: guest.rss_mib() < initial_mib - 100, "100 MiB to be reclaimed")
    assert count_inflated_pages(guest) == 0


def overload_exempt_and_plain_vms():
    """Runs in the box. Returns the VMs that libvirt showed as paused."""
    options = {"memory_mib": 256, "agent": True}
    paused_names = set()

    def have_been_paused(*names):
        paused_names.update(guest.name for guest in lab.guests if guest.paused())
        return paused_names >= set(names)

    with Lab() as lab:
        frozen = qemu_agent.start_guest_with_qemu_agent(lab, "a-frozen", **options)
        lab.start("b-nova", domain_xml=nova("web", "acme"), **options)
        lab.start("c-watchdog", devices_xml=WATCHDOG_XML, **options)
        lab.start("d-plain", **options)
        qemu_agent.start_guest_with_qemu_agent(lab, "e-thawed", **options)
        assert frozen.domain.fsFreeze() == 1
        initial_taints = frozen.domain.messages(libvirt.VIR_DOMAIN_MESSAGE_TAINTING)

        with managed(lab) as daemon:
            for guest in lab.guests:
                guest.start_job(150, wait=False, rate=6000)
            wait_until(lambda: have_been_paused("d-plain", "e-thawed"), "two turns", 1200)
            wait_for_note(daemon, "a-frozen", "not paused: its file systems are frozen")
            assert frozen.domain.fsThaw() == 1
            paused_while_frozen = sorted(paused_names)
            wait_until(lambda: view(daemon, "a-frozen")["pause_barred"] is None, "the thaw")
        assert not daemon.find("(b-nova|c-watchdog): suspend")
        assert frozen.domain.messages(libvirt.VIR_DOMAIN_MESSAGE_TAINTING) == initial_taints
        return paused_while_frozen


@pytest.mark.full
def test_only_plain_vms_take_turns():
    qemu_agent.get_program()
    assert Box(memory_mib=1100).call(overload_exempt_and_plain_vms) == ["d-plain", "e-thawed"]
