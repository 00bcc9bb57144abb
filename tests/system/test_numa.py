"""A host with two NUMA nodes, of which one is short while the other has room."""

import json
from pathlib import Path

import pytest

from ..lab.base import output, wait_until
from ..lab.memory_probe import MIB
from ..lab.squeeze import TAKES, view
from .test_host_sampler import BARE, settings, working_set_mib


def start_on(lab, node, name):
    return lab.start(name, memory_mib=448, balloon=False, **BARE,
                     domain_xml=f"<numatune><memory mode='strict' nodeset='{node}'/></numatune>")


@pytest.mark.full
@pytest.mark.boxed(memory_mib=1536, nodes=2)
def test_a_short_node_gives_idle_memory_and_then_takes_turns_and_the_other_is_left_alone(lab):
    old, new, other = start_on(lab, 1, "old"), start_on(lab, 1, "new"), start_on(lab, 0, "other")
    cold = old.start_job(340, hot_mib=16, rate=10_000)
    other.start_job(150, hot_mib=16, rate=1000)
    daemon = lab.start_daemon(settings("reserve = 5%"), echo=print)
    for name in "old", "other":
        working_set_mib(daemon, name, 170)
    print(daemon.ctl("status").stdout)
    assert [view(daemon, name)["node"] for name in ("old", "other")] == [1, 0]

    def fits(size, *options):
        return json.loads(daemon.ctl("fit", size, "--json", *options, check=False).stdout)["fits"]

    assert fits("520M") and not fits("520M", "--node", "1")
    assert "no NUMA node 2" in daemon.ctl("fit", "1G", "--node", "2", check=False).stderr

    new.start_job(340, rate=10_000, grow_mib_s=15)
    daemon.wait_for("old: page-out .* on node 1")
    assert not daemon.find("suspend")

    cold.set(hot_mib=340)
    daemon.wait_for("(old|new): suspend.* on node 1", 400)
    host = daemon.status()["host"]
    assert host["available_bytes"] > 200 * MIB and host["pressure"] == 1
    assert [node["pressure"] > 0.9 for node in host["nodes"]] == [False, True]
    ranked = json.loads(daemon.ctl("candidates", "--json").stdout)
    assert [vm["name"] for vm in ranked["left_out"]] == ["other"]

    wait_until(lambda: len(daemon.find("suspend")) > 1, "the next turn", 400)
    assert not daemon.find("other" + TAKES) and other.swapped_mib() == 0


def install_numad_stub(nodeset):
    """libvirt runs /usr/bin/numad, and /usr is read-only, so a directory of links replaces it."""
    original, replacement = Path("/tmp/original-bin"), Path("/tmp/bin")
    original.mkdir()
    replacement.mkdir()
    output("/applets/mount", "--bind", "/usr/bin", original)
    for name in "sh", "busybox", "qemu-system-x86_64":
        (replacement / name).symlink_to(original / Path("/usr/bin", name).resolve().name)
    (replacement / "numad").write_text(f"#!/bin/sh\necho {nodeset}\n")
    (replacement / "numad").chmod(0o755)
    output("/applets/mount", "--bind", replacement, "/usr/bin")


@pytest.mark.full
@pytest.mark.boxed(nodes=2)
def test_a_vm_that_numad_has_placed_counts_as_bound(lab):
    install_numad_stub("0")
    lab.start("placed", wait=False, memory_mib=64, boots=False, balloon=False,
              domain_xml="<numatune><memory mode='strict' placement='auto'/></numatune>")
    daemon = lab.start_daemon()
    wait_until(lambda: view(daemon, "placed")["resident_bytes"], "a round")
    assert (view(daemon, "placed")["bound"], view(daemon, "placed")["node"]) == (True, 0)
