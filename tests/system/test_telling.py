"""What Ballast says that it saved, and the limits that it says it cannot keep, on real guests."""

import json
import re
import subprocess

import pytest

from ..lab.base import wait_until
from ..lab.squeeze import BALLOON_ANY, managed, view
from .test_ctl import HOSTILE, STATUS, WEB, M, columns, is_inert, server  # noqa: F401
from .test_monitoring import fetch, start_serving

QUICK = "[clock]\nwindow = 3s\n"


def nova(name, project):
    return (f"<metadata><nova:instance xmlns:nova='http://openstack.org/xmlns/libvirt/nova/1.1'>"
            f"<nova:name>{name}</nova:name><nova:flavor name='m1.tiny'/><nova:owner>"
            f"<nova:project uuid='0f3a'>{project}</nova:project></nova:owner></nova:instance>"
            "</metadata>")


def doctor_alone(lab):
    process = lab.spawn([lab.install("ballastctl"), "doctor", "--connect", lab.uri],
                        {"RUNTIME_DIRECTORY": str(lab.folder)}, stdout=subprocess.PIPE)
    return lab.finish(process).stdout


def saved_mib(owner, means):
    return owner["saved_by_means"][means] / M


def wait_for_savings(daemon, guest, full_mib, means, least_mib):
    """Until the guest has given that much, and `status` agrees with QEMU's resident size."""
    def agrees():
        vm, freed_mib = view(daemon, guest.name), full_mib - guest.rss_mib()
        print(f"{guest.name}: QEMU has shrunk by {freed_mib:.0f} MiB, and status says",
              {means: round(saved_mib(vm, means)) for means in vm["saved_by_means"]})
        assert vm["saved_bytes"] == sum(vm["saved_by_means"].values())
        return (saved_mib(vm, means) >= least_mib
                and vm["saved_bytes"] / M == pytest.approx(freed_mib, abs=12))

    wait_until(agrees, f"the savings of {guest.name} to be what QEMU has lost", every_s=1)


def test_tenants_names_neither_widen_the_status_nor_stand_in_for_a_vm(server):  # noqa: F811
    vms = [{**WEB, "name": f"instance-0000000{i}", "uuid": str(i), "nova_name": name,
            "project": "東京" * 50}
           for i, name in enumerate(["instance-00000001", HOSTILE * 9, "twin", "twin"])]
    reply = {**STATUS, "vms": vms, "groups": [{"name": HOSTILE * 9, "notes": [HOSTILE]}]}
    text = server.ctl("status", reply=reply).stdout
    assert is_inert(text) and max(map(columns, text.splitlines())) == 80
    assert "\ninstance-00000003 " in text and "\nGroup evil" in text
    assert is_inert(server.ctl("status", "1", reply=reply).stdout)
    found = server.ctl("status", "instance-00000001", "--json", reply=reply).stdout
    assert json.loads(found)["uuid"] == "1"
    assert '2 VMs are called "twin"' in server.ctl("status", "twin", reply=reply).stderr


def test_a_dry_run_saves_nothing_and_a_balloon_saves_what_qemu_lost(lab):
    guest = lab.start("instance-000001ab", memory_mib=384, agent=True, disk=True,
                      domain_xml=nova("web", "acme"))
    reader = guest.start_job(180, "read", hot_mib=0)  # the balloon leaves it 48 MiB to spare
    full_mib = guest.rss_mib()
    config = f'budget = 128M\n{QUICK}{BALLOON_ANY}min = 32M\ngroup = front\n'
    config += '[group "front"]\nmax = 1G\n'

    daemon = lab.start_daemon("[host]\n" + config, dry_run=True)
    daemon.wait_for("would balloon")
    assert daemon.status()["host"]["saved_bytes"] == 0
    assert daemon.stop() == 0

    daemon, port = start_serving(lab, config)
    wait_for_savings(daemon, guest, full_mib, "balloon", 80)
    daemon.ctl("hold", "web", "--for", "1h")
    status = daemon.status()
    (vm,), (group,), host = status["vms"], status["groups"], status["host"]
    assert host["overcommit_ratio"] == 3 and (group["vm_count"], group["max_bytes"]) == (1, 1 << 30)
    assert host["saved_by_means"] == group["saved_by_means"] == vm["saved_by_means"]
    assert group["resident_bytes"] == vm["resident_bytes"]

    text = daemon.ctl("status").stdout
    assert re.search(r"^instance-000001ab +held .*\n  web, project acme$", text, re.M)
    assert re.search(r"^front +1 +384M ", text, re.M) and "overcommit ratio 3.00" in text
    assert "instance-000001ab: held until 2" in text
    assert json.loads(daemon.ctl("status", "web", "--json").stdout)["flavor"] == "m1.tiny"
    page = fetch(port)[1]
    assert 'nova_name="web",project="acme"' in page
    assert f'ballast_group_size_bytes{{group="front"}} {384 * M}\n' in page
    assert int(re.search(r'host_saved_bytes{means="balloon"} (\d+)', page)[1]) > 70 * M

    text = daemon.ctl("doctor", "web").stdout
    assert "VM instance-000001ab (web, project acme)" in text and "not paused by Ballast" in text
    assert "Without autodeflate: instance-000001ab\n" in text
    assert "Without free page reporting: instance-000001ab\n" in text
    assert 'did you mean "web"' in daemon.ctl("doctor", "wbe", check=False).stderr

    reader.set(hot_mib=180)
    wait_until(lambda: view(daemon, guest.name)["saved_bytes"] < 24 * M,
               "the savings to go as the guest reads its cache again", every_s=0.5)


@pytest.mark.full
def test_a_cap_saves_what_the_guest_hands_back_but_not_what_it_frees_by_itself(lab):
    guest = lab.start("web", memory_mib=512, agent=True, disk=True, free_page_reporting=True)
    guest.start_job(200, "read", hot_mib=0)
    job = guest.start_job(100, hot_mib=0)
    full_mib, full_cache_kib = guest.rss_mib(), guest.counters("meminfo")["Cached"]

    with managed(lab, f'[host]\nbudget = 128M\n{QUICK}[vm "*"]\nmin = 32M\nballoon = no\n'
                      "swap = no\n") as daemon:
        wait_for_savings(daemon, guest, full_mib, "cap", 120)
        job.stop()
        wait_until(lambda: view(daemon, "web")["resident_bytes"] / M < full_mib - 230,
                   "the job's memory to be handed back as well", every_s=0.5)
        cap_mib = saved_mib(view(daemon, "web"), "cap")
        assert 120 < cap_mib < (full_cache_kib - guest.counters("meminfo")["Cached"]) / 1024 + 8


@pytest.mark.full
def test_limits_that_cannot_be_kept_are_told_with_their_causes(lab):
    db, web = lab.start_many(["db", "web"], memory_mib=256, agent=True)
    for guest in db, web:
        guest.start_job(100, rate=2000)
    config = (f'budget = 150M\n{QUICK}[vm "*"]\nmin = 16M\nswap = no\n'
              '[vm "db"]\ngroup = back\n[group "back"]\nmax = 100M\n')
    daemon, port = start_serving(lab, config)
    view(daemon, "db")
    daemon.ctl("hold", "db")
    wait_until(lambda: view(daemon, "web")["sampler"] and view(daemon, "web")["confidence"] > 0.5,
               "the agent")

    web.run("sh -c 'echo 1000 >/proc/self/oom_score_adj; exec tail /dev/zero'", check=False)
    daemon.wait_for("web: OOM kill: ")
    assert view(daemon, "web")["oom_kills"] == web.counters("vmstat")["oom_kill"] > 0
    web.run("killall ballast-agent")

    daemon.wait_for(r"host: group back: over its max for 3\ds: the guests use .* 100M; "
                    r".* operator holds \(db\): .*ballastctl release.*; or raise the max")
    daemon.wait_for("host: over the budget for ")
    daemon.wait_for("web: its agent has been silent")
    assert "Group back: over its max" in daemon.ctl("status").stdout
    page = fetch(port)[1]
    assert set(re.findall(r'_condition{.*condition="(.*)"} 1', page)) >= {
        "over-budget", "over-max", "agent-lost", "oom-kill"}
    assert 'ballast_group_obstacle_bytes{cause="held",group="back"}' in page
    assert not {"agent-lost", "oom-kill"} & set(view(daemon, "db")["conditions"])

    web.run("ballast-agent >/tmp/agent.log 2>&1 &")
    daemon.config_file.write_text("")
    daemon.ctl("reload")
    daemon.wait_for("host: within the budget again")
    daemon.wait_for("web: its agent is no longer missed")
    assert len(daemon.find("over the budget")) == len(daemon.find("OOM kill")) == 1


@pytest.mark.full
def test_a_dry_run_does_not_repeat_itself(lab):
    guest = lab.start("web", memory_mib=256, agent=True, disk=True, autodeflate=True)
    guest.start_job(120, "read", hot_mib=0)
    daemon = lab.start_daemon(f"[host]\nbudget = 128M\n{QUICK}", dry_run=True)
    # By then it has wanted the balloon in about ten windows.
    daemon.wait_for("over the budget .* this is a dry run")
    assert 1 <= len(daemon.find("would balloon")) <= 3, daemon.log


@pytest.mark.full
@pytest.mark.boxed(memory_mib=768)
def test_a_page_out_saves_until_it_is_fetched_and_its_cost_is_told(lab):
    guest = lab.start("db", memory_mib=384, agent=True)
    job = guest.start_job(200, hot_mib=8, rate=2000)
    full_mib = guest.rss_mib()
    settings = f'{QUICK}[vm "*"]\nmin = 16M\nballoon = no\nsuspend = no\n'

    assert "May be paused: db\n" in doctor_alone(lab)

    with managed(lab, f"[host]\nbudget = 160M\n{settings}") as daemon:
        wait_for_savings(daemon, guest, full_mib, "page_out", 80)
        assert "since it has suspend = no" in daemon.ctl("doctor").stdout
        job.set(hot_mib=200, rate=20000)
        daemon.wait_for(r"db: over its slowdown of 2% .* faults on the host", 300)

        daemon.config_file.write_text(f"[host]\nreserve = 600M\n{settings}manage = no\n")
        daemon.ctl("reload")
        daemon.wait_for(r"host: into the reserve .* manage = no \(db\)", 300)
        vm = view(daemon, "db")
        assert vm["saved_bytes"] <= vm["swapped_bytes"]
        # What the job does not touch stays in swap, and how much of that was taken varies.
        assert vm["saved_bytes"] / M < min(80, full_mib - guest.rss_mib() + 12)
