"""The density benchmark: its load, its limit, the peers' rules, and its scores."""

import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from ..bench.density import command, demand, disk, limit, load, meters, mixes, mom, score, senpai
from ..bench.density.load import Load, Order
from ..bench.density.mixes import MIXES, Role
from ..bench.density.score import NVME, SATA, Point
from ..bench.density.tenant import Stopped, Tenant
from ..lab.box import Box
from ..lab.cgroups import cgroup_of
from ..lab.lab import Lab

NEVER = float("inf")


def swap_out_and_serve(name):
    """Runs in the box."""
    role = next(role for role in MIXES["reporting"] if role.name == name)
    plan = Path("/tmp/plan")
    plan.write_bytes(Load("test", role := replace(role, data_mib=2), [1]).plan())
    Path("/proc/sys/vm/page-cluster").write_text("0")
    with Lab() as lab:
        tenant = Tenant(lab, role, plan, agent=False, reporting=False)
        tenant.prepare(NEVER)
        counts = []
        for compress in "NY":
            Path("/sys/module/zswap/parameters/enabled").write_text(compress)
            with pytest.raises(BlockingIOError):
                (cgroup_of(tenant.guest) / "memory.reclaim").write_text("1G")
            host, guest = meters.of_host(None), meters.of_guest(tenant.guest)
            tenant.play_beat(NEVER)
            counts.append([meters.since(guest, meters.of_guest(tenant.guest)),
                           meters.since(host, meters.of_host(None))])
        tenant.guest.run("echo 1000 >/proc/$(pidof -s redis-server nginx)/oom_score_adj;"
                         "echo f >/proc/sysrq-trigger; while pidof redis-server nginx; do :; done")
        with pytest.raises(Stopped, match="killed"):
            tenant.play_beat(NEVER)
        return counts


@pytest.mark.full
@pytest.mark.parametrize("name", ["redis", "web"])
def test_a_guests_reads_add_up_to_the_hosts_and_a_kill_ends_the_run(name):
    box = Box(data_disk=disk.disk("reporting"), iops=0)
    (guest, host), (compressed, whole) = box.call(swap_out_and_serve, name=name)
    assert guest["swap_reads"] > 400 and not guest["decompressions"]
    assert guest["swap_reads"] == pytest.approx(host["swap_reads"], rel=0.15)
    assert compressed["decompressions"] > 400
    assert compressed["swap_reads"] == pytest.approx(whole["swap_reads"], rel=0.15, abs=200)
    assert (guest["disk_pages"] > 128) == (name == "web")


def test_each_guest_has_its_own_data_and_they_compress_about_three_to_one():
    ours, theirs = list(disk.pages("web", 64)), list(disk.pages("news", 64))
    assert len({page[8:] for page in ours + theirs}) == 128
    assert all(2.7 < len(page) / len(zlib.compress(page, 1)) < 3.3 for page in ours)
    assert all(len(zlib.compress(page, 1)) >= len(page) == len(ours[0])
               for page in disk.pages("web", 64, disk.ALL_RANDOM_BYTES))


@pytest.mark.parametrize("mix", MIXES)
def test_every_guest_has_thousands_of_requests_and_stays_within_its_data(mix):
    for one in load.loads(mix):
        orders = [order for beat in load.counted_beats(load.STEPS - 1) for order in one.beat(beat)]
        kinds = Counter(order for order, _ in orders)
        assert kinds[Order.GET] * one.item_pages / load.PAGES_PER_REQUEST >= 4000
        assert kinds[Order.START_PROGRAM] == kinds[Order.END_PROGRAM]
        mib = load.file_mib(one.role) if one.role.service == "files" else one.role.data_mib
        assert max(item for order, item in orders if order in (Order.GET, Order.BACK_UP)) \
            < mib * load.PAGES_PER_MIB / one.item_pages


def asked(role, step, day=(1,)):
    one = Load("test", role, day)
    return Counter(item for beat in load.counted_beats(step) for order, item in one.beat(beat)
                   if order == Order.GET)


def test_a_heap_has_a_long_tail_that_follows_demand():
    role = Role("heap", "redis", 128)
    counts = sorted(asked(role, 0).values())
    assert counts[-1] > 1000 and counts[len(counts) // 2] == 1
    assert len(asked(role, 0, day=[0.1])) < len(counts) / 2


def test_cache_turns_over_and_a_sleeper_wakes_on_data_that_it_has_not_used():
    news = Role("news", "files", 32, turnover_mib=1)
    assert not asked(news, 0).keys() & asked(news, 3).keys()
    sleeper = Role("sleeper", "redis", 32, wakes_on_mib=1)
    assert asked(sleeper, 1) and not asked(sleeper, 0).keys() & asked(sleeper, 1).keys()
    assert not list(Load("test", sleeper, [1]).beat(mixes.SETTLING_BEATS))


def test_the_mixes_share_no_day_and_demand_is_generated_without_the_trace(monkeypatch, tmp_path):
    for trace in demand.TRACE, tmp_path / "absent.csv":
        monkeypatch.setattr(demand, "TRACE", trace)
        tuning, reporting = demand.draw(20, 0), demand.draw(20, 1)
        assert not any(day in reporting for day in tuning)
        assert all(max(day) == 1 and min(day) < 0.95 for day in tuning)
    assert "generated" in demand.origin()


def test_the_limit_keeps_the_most_used_pages_of_all_guests():
    steep, flat = (Load("test", Role(name, "redis", 8, skew=skew), [1])
                   for name, skew in [("steep", 2), ("flat", 0)])
    ranked = limit.ranking([steep, flat], 0)
    assert not limit.misses(ranked, 16)
    missed = limit.misses(ranked, 4)
    touches = mixes.COUNTED_BEATS * mixes.REQUESTS_PER_BEAT * load.PAGES_PER_REQUEST
    assert missed[flat] / touches == pytest.approx(0.5, abs=0.04)
    assert missed[steep] / touches < 0.02


def test_a_limit_that_compresses_holds_more_and_pays_for_each_decompression():
    flat = Load("test", Role("hurt", "redis", 8, skew=0), [1])
    ranked = limit.ranking([flat], 0)
    plain, packed = (limit.counts(step(), ranked, 4, share)["guests"]["hurt"] for share in (0, 0.5))
    assert plain["swap_reads"] > 0 == plain["decompressions"]
    assert packed["swap_reads"] == 0
    assert packed["decompressions"] == pytest.approx(1.5 * plain["swap_reads"], rel=0.1)


def test_moms_rule_takes_free_memory_slowly_and_cache_only_when_critical():
    assert mom.target(500, used=200, least=128, most=512, room=0.1) == 475
    assert mom.target(500, used=200, least=490, most=512, room=0.1) == 490
    assert mom.target(500, used=495, least=128, most=512, room=0.1) == 500
    assert mom.target(500, used=495, least=128, most=512, room=0) == 475
    assert mom.target(400, used=300, least=128, most=512, room=0.5) == 420


def test_senpais_rule_takes_less_as_the_stall_nears_its_threshold():
    assert [senpai.reclaim_bytes(10_000, stall) for stall in (0, 0.0005, 0.002)] == [100, 50, 0]


def step(density=1, writes=0, **counts):
    quiet = dict.fromkeys([*score.COUNTS, "paused_s"], 0) | {"requests": 1000}
    return {"density": density, "seconds": 40, "host": {"swap_writes": writes},
            "guests": {"quiet": quiet, "hurt": quiet | counts}}


def test_loss_is_priced_from_the_counts_beyond_those_of_a_host_with_room():
    def loss(device, room=step(), **counts):
        return score.losses(step(**counts), room, device)

    assert loss(NVME, swap_reads=1000) == {"quiet": 0, "hurt": pytest.approx(102 / 602)}
    assert loss(SATA, swap_reads=1000)["hurt"] == pytest.approx(408 / 908)
    assert loss(SATA, decompressions=1000)["hurt"] == pytest.approx(10 / 510)
    assert loss(NVME, step(disk_reads=1000), disk_reads=1000)["hurt"] == 0
    assert loss(NVME, writes=10_000)["quiet"] == pytest.approx(10 / 510)
    assert loss(NVME, paused_s=10)["hurt"] == 0.25


@pytest.mark.parametrize("losses, density", [
    ([0, 0.03, 0.07], 2.5), ([0, 0.1, 0], 1.5), ([0.06, 0], 0), ([0, 0.01], 2), ([], 0)])
def test_density_is_where_the_worst_guest_first_loses_five_percent(losses, density):
    points = [Point(number + 1, loss) for number, loss in enumerate(losses)]
    assert score.density(points) == pytest.approx(density)


def test_kept_results_are_for_todays_load_and_peers(monkeypatch):
    if not demand.TRACE.exists():
        pytest.skip("they were measured on the public trace")
    monkeypatch.setattr(command.ramp, "run", lambda *_: pytest.fail("it would be measured again"))
    bench = command.Bench(command.parse([]))
    for name, peer in command.PEERS.items():
        run, = bench.runs(name, peer)
        assert score.density(score.curve(run, bench.room, NVME)) > 1
    monkeypatch.setattr(load, "READS_PER_WRITE", 10)
    with pytest.raises(pytest.fail.Exception, match="measured again"):
        command.Bench(command.parse([]))
