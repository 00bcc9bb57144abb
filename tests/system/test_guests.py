"""Kinds of guest, and what befalls one while ballastd holds its balloon."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import libvirt
import pytest

from ..lab.base import wait_until
from ..lab.lab import Lab
from ..lab.squeeze import (SIZE_MIB, TAKES, holding, managed, reading, spare_disk, tight,
                           unbind_balloon, view, wait_for_balloon, wait_for_note, wait_until_held)

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def web(module_lab):
    return module_lab.start("web", memory_mib=SIZE_MIB, agent=True, disk=True,
                            devices_xml=spare_disk(module_lab))


@pytest.fixture
def held(module_lab, web):
    with holding(module_lab, web) as daemon:
        yield daemon


def test_a_guest_without_an_agent(lab):
    """It has every other feature: free page reporting, autodeflate and swap of its own."""
    guest = lab.start("app", memory_mib=448, channel=False, disk=True, autodeflate=True,
                      free_page_reporting=True, devices_xml=spare_disk(lab))
    guest.run("mkswap /dev/vdb && swapon /dev/vdb")
    data = guest.start_job(32, hot_mib=0)
    guest.start_job(260, "read", hot_mib=0)
    full_mib = guest.rss_mib()

    daemon = lab.start_daemon("[host]\nbudget = 300M\n")
    wait_for_note(daemon, "app", "managed cautiously")
    daemon.wait_for("app: deflate")
    wait_until(lambda: guest.rss_mib() < full_mib - 60, "one or more inflations to free 60 MiB")
    daemon.ctl("hold", "app")
    wait_for_balloon(guest, 0)
    assert guest.rss_mib() < full_mib - 60
    assert guest.counters("meminfo")["Cached"] > 30 << 10
    assert guest.counters("vmstat")["pswpout"] == 0 and data.verify()
    wait_until(lambda: "period=" not in guest.domain.XMLDesc(), "the statistics to be off again")

    daemon.config_file.write_text("")
    daemon.ctl("reload")
    daemon.ctl("release", "app")
    before_mib = guest.rss_mib()
    guest.run("echo 3 >/proc/sys/vm/drop_caches; echo 1 >/proc/sys/vm/compact_memory")
    wait_until(lambda: view(daemon, "app")["resident_bytes"] >> 20 < before_mib - 20,
               "reported pages to count as free", every_s=1)

    wait_until(lambda: view(daemon, "app")["confidence"] > 0, "statistics", every_s=1)
    unbind_balloon(guest)
    wait_for_note(daemon, "app", "no balloon statistics")
    frozen = view(daemon, "app")
    assert frozen["confidence"] == 0 and frozen["working_set_bytes"] == frozen["resident_bytes"]


def test_a_target_that_no_driver_obeys_is_withdrawn(module_lab, web):
    bind = unbind_balloon(web)
    inflated = web.counters("vmstat")["balloon_inflate"]
    with reading(web), managed(module_lab, tight(600)) as daemon:
        try:
            daemon.wait_for("web: deflate .*does not reach its target")
            wait_for_note(daemon, "web", "its balloon is of no use")
        finally:
            web.run(bind)
        assert web.counters("vmstat")["balloon_inflate"] == inflated


def test_an_administrators_size_stands(web, held):
    web.set_balloon(16)
    wait_for_note(held, "web", "somebody else has ballooned it: 240M counts")
    assert held.stop() == 0
    assert web.balloon_mib() == 16
    web.set_balloon(0)
    wait_for_balloon(web, 0)


def test_an_administrators_pause_stands_and_the_balloon_empties_after_it(web, held):
    web.domain.suspend()
    wait_for_note(held, "web", "paused, but not by Ballast")
    assert held.stop() == 0
    assert web.paused()
    web.domain.resume()
    wait_for_balloon(web, 0)

    held.start()  # on a channel that was hung up during a pause, which jams it in QEMU
    wait_until(lambda: view(held, "web")["sampler"], "its agent to be heard", every_s=0.5)


def test_a_silent_agent_is_distress_and_a_new_one_starts_afresh(web, held):
    assert view(held, "web")["sampler"] == "damon"
    web.run("killall -STOP ballast-agent")
    held.wait_for("web: deflate .*fallen silent")
    wait_for_balloon(web, 0)
    web.run("killall -KILL ballast-agent; while pidof ballast-agent; do sleep 0.1; done;"
            "ballast-agent --sampler refs >/tmp/agent.log 2>&1 &")
    wait_until(lambda: view(held, "web")["sampler"] == "refs", "a new frame table", every_s=0.5)


def test_a_guest_boots_with_its_memory(web, held):
    web.domain.reset()
    web.wait_booted()
    held.wait_for("web: deflate .*rebooted")
    wait_for_balloon(web, 0)
    assert web.counters("vmstat")["balloon_inflate"] <= 256  # the token of 1 MiB
    assert view(held, "web")["size_bytes"] == SIZE_MIB << 20


def test_a_balloon_is_let_go_for_a_backup(module_lab, web, held):
    folder = module_lab.new_folder("backup")
    web.domain.backupBegin(
        f"<domainbackup mode='pull'><server transport='unix' socket='{folder}/nbd'/><disks>"
        f"<disk name='vdb' type='file'><scratch file='{folder}/scratch'/></disk>"
        "</disks></domainbackup>", None)
    try:
        wait_for_note(held, "web", "in a libvirt job")
        wait_for_balloon(web, 0)
    finally:
        web.domain.abortJob()
    wait_until_held(web)


def test_a_restored_guest_gets_its_size_back(module_lab, web, held):
    image = str(module_lab.new_folder("saved") / "image")
    web.domain.save(image)
    held.wait_for("web: stopped")
    module_lab.connection.restore(image)
    module_lab.adopt(web)
    held.wait_for("web: deflate .*an earlier ballastd")
    assert view(held, "web")["size_bytes"] == SIZE_MIB << 20
    assert held.stop() == 0
    wait_for_balloon(web, 0)


def test_a_migrating_guest_is_left_alone_and_gets_its_size_back(module_lab, web, held):
    """This ends the shared guest."""
    with Lab() as other, ThreadPoolExecutor() as threads:
        there = other.start_daemon()
        folder = other.new_folder("guest")
        for name in "kernel", "initramfs":
            shutil.copyfile(web.folder / name, folder / name)
        old_folder = str(web.folder)

        def migrate():
            xml = web.domain.XMLDesc(libvirt.VIR_DOMAIN_XML_MIGRATABLE)
            web.domain.migrate3(other.connection, {
                "migrate_uri": f"unix://{folder}/migration", "bandwidth": 1,
                "destination_xml": xml.replace(old_folder, str(folder))},
                libvirt.VIR_MIGRATE_LIVE | libvirt.VIR_MIGRATE_UNSAFE)

        migration = threads.submit(migrate)
        try:
            for daemon in held, there:
                wait_for_note(daemon, "web", "in a libvirt job")
            since = len(held.log)
        finally:
            if not migration.done():
                web.domain.migrateSetMaxSpeed(10_000)
                web.domain.migrateSetMaxDowntime(100_000)
            migration.result()
        module_lab.guests.remove(web)
        other.adopt(web, folder)

        held.wait_for("web: stopped")
        assert not held.find(TAKES, since)
        there.wait_for("web: deflate .*an earlier ballastd")
        wait_for_balloon(web, 0)
        assert web.jobs[0].status().state == "running"


@pytest.mark.parametrize("by_ballast", [True, False])
def test_a_guest_saved_in_a_pause_is_resumed_only_if_that_was_ballasts(module_lab, by_ballast):
    """The flat lab cannot bring a pause about, so the test leaves the metadata that one would."""
    guest = module_lab.start("saved", wait=False, memory_mib=128, boots=False, balloon=False)
    guest.domain.setMetadata(
        libvirt.VIR_DOMAIN_METADATA_ELEMENT,
        f"<undo paused='{by_ballast:d}' balloon_found_bytes='0' balloon_target_bytes='0'"
        " stats_period_found_s='-1'/>", "ballast", "urn:ballast:undo:1")
    guest.domain.suspend()
    image = str(module_lab.new_folder("saved") / "image")
    guest.domain.save(image)
    with managed(module_lab) as daemon:
        daemon.wait_for("connected")
        module_lab.connection.restore(image)
        module_lab.adopt(guest)
        wait_until(lambda: "urn:ballast" not in guest.domain.XMLDesc(), "the metadata to go")
    paused = guest.paused()
    module_lab.destroy(guest)
    assert paused != by_ballast


def test_a_hold_follows_a_renamed_vm(module_lab):
    guest = module_lab.start("old", wait=False, memory_mib=128, boots=False)
    domain = module_lab.connection.defineXML(guest.domain.XMLDesc())
    with managed(module_lab) as daemon:
        view(daemon, "old")
        daemon.ctl("hold", "old")
        module_lab.destroy(guest)
        domain.rename("new")
        domain.create()
        wait_until(lambda: view(daemon, "new")["state"] == "held", "the hold", every_s=0.5)
        assert "old" not in [vm["name"] for vm in daemon.status()["vms"]]
