"""Compressed memory, the limit on writes to swap, and merged pages, on real guests in the box."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from ..lab.base import SOURCE, host_counters, wait_until
from ..lab.memory_probe import MIB, PAGE, Probe
from ..lab.squeeze import view, wait_for_note
from .test_host_sampler import BARE, configure, settings, working_set_mib
from .test_monitoring import fetch

ZSWAP = Path("/sys/module/zswap/parameters")
KSM = Path("/sys/kernel/mm/ksm")
SPEC = {"memory_mib": 320, "balloon": False, **BARE}


def parameters(folder, *names):
    return [(folder / name).read_text().strip() for name in names]


def zswap_settings():
    return parameters(ZSWAP, "enabled", "compressor", "max_pool_percent", "shrinker_enabled")


def written_mib():
    return host_counters("vmstat")["pswpout"] / 256


def gained_mib(daemon):
    return sum(float(found[1]) for found in daemon.find(r"page-out .*gained ([\d.]+)M"))


def cgroup_file(guest, name):
    cgroup = Path(f"/proc/{guest.pid}/cgroup").read_text().split("::")[1].strip()
    return Path("/sys/fs/cgroup" + cgroup.split(".libvirt-qemu")[0] + ".libvirt-qemu") / name


@pytest.mark.full
@pytest.mark.boxed(modules=["lz4"], cmdline="ssd=1")
def test_warm_frames_are_compressed_unless_they_do_not_shrink_and_zswap_is_put_back(lab):
    plain, noise = lab.start_many(["plain", "noise"], **SPEC)
    jobs = [guest.start_job(200, hot_mib=16, rate=3000, plain=guest is plain)
            for guest in (plain, noise)]
    found = zswap_settings()
    daemon = lab.start_daemon(settings("compress = yes"), echo=print)
    wait_until(lambda: zswap_settings() == ["Y", "lz4", "40", "Y"], "zswap to be set up")
    for name in "plain", "noise":
        working_set_mib(daemon, name, 150)

    configure(daemon, host="compress = yes\nbudget = 420M")
    wait_for_note(daemon, "noise", "do not compress")
    wait_until(lambda: cgroup_file(noise, "memory.zswap.max").read_text() == "0\n", "its limit")
    wait_until(lambda: daemon.status()["host"]["resident_bytes"] < 420 * MIB, "the budget")
    seen = view(daemon, "plain")
    print({key: value // MIB for key, value in seen.items() if key.endswith("_bytes") and value})
    # Its cold frames lay in whole huge pages, which zswap refuses.
    assert seen["compressed_bytes"] > 60 * MIB > 4 * seen["device_bytes"]
    assert 2 < seen["compressed_bytes"] / seen["compressed_pool_bytes"] < 8
    assert seen["resident_bytes"] / MIB > plain.rss_mib() - 25 + seen["compressed_pool_bytes"] / MIB

    # A guest that lives on zswap loses time, but does not wait for swap.
    configure(daemon, host="compress = yes\nbudget = 900M")
    jobs[0].set(hot_mib=200, rate=20_000)
    wait_until(lambda: view(daemon, "plain")["compressed_bytes"] < 30 * MIB, "it to come back")
    assert view(daemon, "plain")["lost_ms"]["faults"] and not daemon.find("plain: stalls")

    daemon.kill()
    assert daemon.run_another("--release").returncode == 0
    assert zswap_settings() == found
    assert cgroup_file(noise, "memory.zswap.max").read_text() == "max\n"
    assert all(job.verify() for job in jobs)


@pytest.mark.full
@pytest.mark.boxed(cmdline="ssd=1")
@pytest.mark.parametrize("huge_pages", ["always", "never"])
def test_zeros_are_gained_unwritten_and_one_random_file_does_not_end_compression(lab, huge_pages):
    Path("/sys/kernel/mm/transparent_hugepage/enabled").write_text(huge_pages)
    guest = lab.start("vm", **SPEC)
    guest.run("mkdir /files; mount -t tmpfs -o size=220m none /files;"
              "dd if=/dev/urandom of=/files/random bs=1M count=4;"
              "dd if=/dev/zero of=/files/zeros bs=1M count=200")
    daemon = lab.start_daemon(settings("compress = yes"), echo=print)
    working_set_mib(daemon, "vm", 150)
    before_mib = guest.rss_mib()

    configure(daemon, host="compress = yes\nbudget = 180M")
    wait_until(lambda: view(daemon, "vm")["resident_bytes"] < 180 * MIB, "the budget")
    daemon.wait_for("page-out")
    assert daemon.status()["host"]["swap_written_bytes"] / MIB < written_mib() + 16
    daemon.stop()
    assert gained_mib(daemon) == pytest.approx(before_mib - guest.rss_mib(), rel=0.2)
    assert not daemon.find("do not compress")


@pytest.mark.full
@pytest.mark.boxed(cmdline="ssd=1")
def test_the_coldest_frames_go_to_the_device_until_the_days_writes_are_used_up(lab):
    (ZSWAP / "enabled").write_text("Y")
    guest = lab.start("old", **SPEC)
    job = guest.start_job(220, hot_mib=16, rate=3000, plain=1)
    limit = "swap_writes_per_day = 80M\n"
    daemon = lab.start_daemon(settings(limit, window_s=2), echo=print)
    working_set_mib(daemon, "old", 150)
    pages = guest.pulse().work_pages
    wait_until(lambda: guest.pulse().work_pages > pages + 30 * 3000, "its frames to grow old")

    configure(daemon, host=limit + "budget = 240M", window_s=2)
    wait_for_note(daemon, "host", "none is written ahead of need")
    wait_until(lambda: view(daemon, "old")["compressed_bytes"] > 30 * MIB, "compression")
    print("written, MiB:", written_mib())
    assert 30 < written_mib() < 50

    (ZSWAP / "enabled").write_text("N")
    daemon.stop()
    daemon.config_file.write_text(settings(limit + "budget = 120M", window_s=2))
    daemon.start()
    wait_for_note(daemon, "host", "swap_writes_per_day is used up")
    wait_for_note(daemon, "host", "over the budget")
    print("written, MiB:", written_mib())
    assert 70 < written_mib() < 84
    assert job.verify()


@pytest.mark.full
@pytest.mark.boxed(cmdline="ssd=1")
def test_gains_on_zbud_exclude_its_overhead_and_swap_metrics_exclude_zswap(lab):
    (ZSWAP / "enabled").write_text("Y")
    (ZSWAP / "zpool").write_text("zbud")
    guest = lab.start("vm", **SPEC)
    job = guest.start_job(220, hot_mib=16, rate=3000, plain=1)
    port = 9100
    listen = f"metrics_listen = {port}\n"
    daemon = lab.start_daemon(settings(listen), echo=print)
    working_set_mib(daemon, "vm", 150)
    before_mib = guest.rss_mib()

    def get_pool_mib():
        return host_counters("meminfo")["Zswap"] / 1024

    def get_metric_pages(name):
        return float(re.search(rf"^ballast_host_{name} (\S+)", fetch(port)[1], re.M)[1]) / PAGE

    configure(daemon, host=listen + "budget = 260M")
    wait_until(lambda: view(daemon, "vm")["resident_bytes"] < 260 * MIB, "the budget")
    configure(daemon, host=listen)
    vm_status = view(daemon, "vm")
    print(f"pool {get_pool_mib():.0f} MiB, reported {vm_status['compressed_pool_bytes'] // MIB}")
    assert vm_status["compressed_pool_bytes"] / MIB == pytest.approx(get_pool_mib(), rel=0.15)
    for name, counter in ("swap_in_bytes_total", "pswpin"), ("swap_out_bytes_total", "pswpout"):
        assert get_metric_pages(name) <= host_counters("vmstat")[counter]
    assert host_counters("vmstat")["zswpout"] * PAGE > 40 * MIB

    daemon.stop()
    freed_mib = before_mib - guest.rss_mib() - get_pool_mib()
    print(f"freed {freed_mib:.0f} MiB, reported {gained_mib(daemon):.0f}")
    assert gained_mib(daemon) == pytest.approx(freed_mib, rel=0.15)
    assert job.verify()


@pytest.mark.full
@pytest.mark.boxed(memory_mib=1536, nodes=2)
def test_swap_in_to_another_numa_node_is_counted_under_mglru(lab):
    """The box's only CPU is on node 0, so an unbound VM's pages return to that node."""
    Path("/sys/kernel/mm/lru_gen/enabled").write_text("y")
    guest = lab.start("vm", **SPEC, domain_xml=(
        "<numatune><memory mode='restrictive' nodeset='1'/></numatune>"))
    job = guest.start_job(160, hot_mib=0)
    with Probe(lab, guest) as probe:
        cgroup_file(guest, "memory.reclaim").write_text("140M")
        guest.domain.setNumaParameters({"numa_nodeset": "0-1"})
        probe.ask("swap_in")
        refault_bytes = -probe.ask("usage")["swap_in_bytes"]
        read_bytes = -host_counters("vmstat")["pswpin"] * PAGE
        assert job.verify()
        refault_bytes += probe.ask("usage")["swap_in_bytes"]
        read_bytes += host_counters("vmstat")["pswpin"] * PAGE
        estimated_bytes = probe.ask("swap_in")["estimated_bytes"]
    print(f"MiB read {read_bytes // MIB}, refaulted {refault_bytes // MIB}, "
          f"estimated {estimated_bytes // MIB}")
    assert read_bytes > 40 * MIB and refault_bytes < read_bytes / 2
    assert estimated_bytes == pytest.approx(read_bytes, rel=0.25)


@pytest.mark.full
@pytest.mark.boxed(swap="zram")
def test_with_zram_alone_a_page_out_counts_for_what_it_frees(lab):
    guest = lab.start("vm", **SPEC)
    job = guest.start_job(220, hot_mib=16, rate=3000, plain=1)
    daemon = lab.start_daemon(settings("compress = yes"), echo=print)
    working_set_mib(daemon, "vm", 150)
    before_mib = guest.rss_mib()

    configure(daemon, host="compress = yes\nbudget = 240M")
    wait_until(lambda: view(daemon, "vm")["resident_bytes"] < 240 * MIB, "the budget")
    seen = view(daemon, "vm")
    daemon.stop()
    pool_mib = int(Path("/sys/block/zram0/mm_stat").read_text().split()[2]) / MIB
    assert seen["compressed_pool_bytes"] / MIB == pytest.approx(pool_mib, rel=0.2)
    assert gained_mib(daemon) == pytest.approx(before_mib - guest.rss_mib() - pool_mib, rel=0.15)
    assert zswap_settings()[0] == "N" and job.verify()


@pytest.mark.full
@pytest.mark.boxed
def test_identical_guests_are_merged_on_request_and_fit_counts_their_pages_once(lab, tmp_path):
    twins = lab.start_many(["a", "b"], **SPEC)
    apart = lab.start("apart", domain_xml="<memoryBacking><nosharepages/></memoryBacking>", **SPEC)
    jobs = [guest.start_job(120, rate=6000) for guest in (*twins, apart)]
    found = parameters(KSM, "run", "pages_to_scan")
    crowded = "reserve = 25%\n"

    def fit():
        return json.loads(daemon.ctl("fit", "1G", "--json", check=False).stdout)

    (tmp_path / "ksmtuned").symlink_to("/usr/bin/sleep")
    with subprocess.Popen([tmp_path / "ksmtuned", "1000"]) as rival:
        daemon = lab.start_daemon(settings(crowded + "merge = yes", "swap = no"), echo=print)
        try:
            wait_for_note(daemon, "host", "ksmtuned drives KSM")
            for guest in *twins, apart:
                working_set_mib(daemon, guest.name)
            before, available_mib = fit(), host_counters("meminfo")["MemAvailable"] / 1024
            assert parameters(KSM, "run", "pages_to_scan") == found
        finally:
            rival.kill()

    wait_until(lambda: int(*parameters(KSM, "pages_sharing")) > 120 * 256, "merging", 400)
    wait_until(lambda: view(daemon, "a")["merged_bytes"] > 100 * MIB, "status to show it")
    host, after = daemon.status()["host"], fit()
    freed_mib = host_counters("meminfo")["MemAvailable"] / 1024 - available_mib
    print(f"saved {host['merge_saved_bytes'] // MIB} MiB, freed {freed_mib:.0f} MiB, at "
          f"{host['merging_cpu']:.0%} of a CPU; fit: {before} then {after}")
    assert view(daemon, "apart")["merged_bytes"] == 0
    first, last = (it["capacity_bytes"] - it["needed_bytes"] for it in (before, after))
    assert freed_mib / 3 < (last - first) / MIB < freed_mib

    assert daemon.stop() == 0
    assert parameters(KSM, "run", "pages_to_scan") == found
    assert all(job.verify() for job in jobs)


def test_the_days_writes_are_read_at_the_start_and_a_newer_file_is_left_alone(lab):
    """The file's hour is still to come, as after a clock was set back, so all of it counts."""
    daemon = lab.start_daemon("[host]\nswap_writes_per_day = 1G\n")
    stored = (SOURCE / "tests/data/writes-v1.json").read_text()
    file = daemon.state_folder / "writes.json"
    for text, mib in (stored, 4), (stored.replace('"version": 1', '"version": 2'), 0):
        daemon.status()
        daemon.stop()
        file.write_text(text)
        since = len(daemon.log)
        daemon.start()
        daemon.wait_for("connected", since=since)
        wait_until(lambda: daemon.status()["host"]["capacity_bytes"], "a round")
        assert daemon.status()["host"]["swap_written_bytes"] == mib * MIB
    assert daemon.find("from a newer Ballast") and file.read_text() == text
