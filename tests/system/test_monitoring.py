"""The metrics of a real daemon, as a real Prometheus sees them; the alerts and the dashboard."""

import json
import os
import re
import socket
import subprocess
from contextlib import closing, contextmanager, suppress
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import pytest

from ..lab.base import SOURCE, cached, host_counters, output, unpack, wait_until
from ..lab.scratch import Scratch
from ..lab.squeeze import view

EXAMPLES = SOURCE / "examples/prometheus"
NAME = 'we"b\\é'


def tool(name):
    """Unpacked only: the package would start a server of its own if it were installed."""
    return cached("prometheus", partial(unpack, "prometheus")) / "usr/bin" / name


def listening_ports(pid):
    sockets = set()
    for fd in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            sockets.add(os.readlink(fd))
    rows = [line.split() for table in Path("/proc/net").glob("tcp*")
            for line in table.read_text().splitlines()[1:]]
    return [int(row[1].split(":")[1], 16) for row in rows
            if row[3] == "0A" and f"socket:[{row[9]}]" in sockets]


def fetch(port, path="/metrics", method="GET"):
    with closing(HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def configure(daemon, config):
    daemon.config_file.write_text(config)
    daemon.ctl("reload")


def start_serving(lab, config=""):
    """The port is taken at first, and the daemon gets it as soon as it is free."""
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        daemon = lab.start_daemon(f"[host]\ninterval = 200ms\nmetrics_listen = {port}\n{config}")
        daemon.wait_for(f"no metrics: cannot listen on {port}: Address already in use")
    daemon.wait_for("the metrics no longer fail")
    return daemon, port


@contextmanager
def prometheus(target_port):
    """Runs the example's config against that port, and gives a function for its HTTP API."""
    with closing(Scratch()) as scratch:
        config = scratch.path / "prometheus.yml"
        config.write_text((EXAMPLES / "prometheus.yml").read_text().replace("15s", "500ms")
                          .replace("9733", str(target_port))
                          .replace("alerts.yml", str(EXAMPLES / "alerts.yml")))
        server = subprocess.Popen([tool("prometheus"), f"--config.file={config}",
                                   f"--storage.tsdb.path={scratch.path}/data", "--log.level=warn",
                                   "--web.listen-address=127.0.0.1:0"])
        scratch.adopt(server.pid)
        try:
            port, = wait_until(lambda: listening_ports(server.pid), "Prometheus to listen")
            wait_until(lambda: fetch(port, "/-/ready")[0] == 200, "Prometheus to be ready")

            def ask(path, **parameters):
                status, text = fetch(port, f"/api/v1/{path}?{urlencode(parameters)}")
                assert status == 200, text
                return json.loads(text)["data"]

            yield ask
        finally:
            server.kill()
            server.wait()


def test_prometheus_scrapes_a_guest_and_answers_the_whole_dashboard(module_lab):
    daemon, port = start_serving(module_lab, '[vm "*"]\ngroup = all\n[group "all"]\nmax = 1G\n')
    with prometheus(port) as ask:
        def query(expression):
            """Waits for a result: all series are stale after a scrape that has timed out."""
            return wait_until(lambda: ask("query", query=expression)["result"], expression)

        guest = module_lab.start(NAME, memory_mib=192, agent=True)
        view(daemon, NAME)
        daemon.ctl("hold", NAME)
        query('sum_over_time(ballast_vm_state{state="held"}[1m]) >= 2')  # two scrapes
        size, = query("ballast_vm_size_bytes")
        assert size["metric"]["vm"] == NAME and int(size["value"][1]) == 192 << 20
        wait_until(lambda: abs(float(query("ballast_vm_resident_bytes")[0]["value"][1]) / 1024
                               - host_counters(f"{guest.pid}/status")["RssAnon"]) < 1024,
                   "the resident size to be QEMU's")

        def expand(expression):
            return (expression.replace("$instance", f"127.0.0.1:{port}").replace("$vm", ".*")
                    .replace("$__rate_interval", "5m"))

        dashboard = json.loads((SOURCE / "examples/grafana/ballast.json").read_text())
        for panel in dashboard["panels"]:
            for target in panel.get("targets", []):
                series = query(expand(target["expr"]))
                labels = re.findall(r"{{(\w+)}}", target["legendFormat"])
                assert series and set(labels) <= set(series[0]["metric"]), target["expr"]
        for variable in dashboard["templating"]["list"][1:]:
            match, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            assert ask(f"label/{label}/values", **{"match[]": expand(match)}), variable["query"]
        # What each alert compares with its threshold is there.
        for rule in ask("rules")["groups"][0]["rules"]:
            assert query(re.split(r" (?:==|<|>) ", rule["query"])[0]), rule["query"]

    page = fetch(port)[1]
    check = subprocess.run([tool("promtool"), "check", "metrics"], input=page.encode(),
                           capture_output=True)
    assert (check.returncode, check.stdout + check.stderr) == (0, b"")
    manual = (SOURCE / "docs/monitoring.md").read_text()
    documented = re.findall(r"^\| `(ballast_\w+)`", manual, re.M)
    assert sorted(re.findall(r"^# TYPE (\w+)", page, re.M)) == sorted(documented)

    module_lab.destroy(guest)
    wait_until(lambda: "vm=" not in fetch(port)[1], "the VM's series to go")
    assert daemon.stop() == 0
    assert json.loads(daemon.ctl("replay", "--json").stdout)["rounds"] > 5
    assert [vm["name"] for vm in json.loads(daemon.ctl("report", "--json").stdout)["vms"]] == [NAME]


def test_a_port_is_open_only_while_the_config_says_so(module_lab):
    daemon, port = start_serving(module_lab)
    with socket.create_connection(("127.0.0.1", port)) as dawdler:
        dawdler.sendall(b"GET /metr")
        assert fetch(port)[0] == 200
    assert fetch(port, "/")[0] == 404 and fetch(port, method="POST")[0] == 405
    assert listening_ports(daemon.process.pid) == [port]

    configure(daemon, "")
    wait_until(lambda: not listening_ports(daemon.process.pid), "the port to close")
    assert daemon.stop() == 0
    daemon.start()
    since = len(daemon.log)
    wait_until(lambda: daemon.status()["host"]["capacity_bytes"], "a round")
    assert not listening_ports(daemon.process.pid) and not daemon.find("metrics", since)
    assert daemon.stop() == 0


def test_the_alerts_fire_when_they_should():
    output(tool("promtool"), "check", "config", "prometheus.yml", cwd=EXAMPLES)
    output(tool("promtool"), "test", "rules", "alerts_test.yml", cwd=EXAMPLES)
    alerts = set(re.findall(r"alert: (\w+)", (EXAMPLES / "alerts.yml").read_text()))
    for path in EXAMPLES / "alerts_test.yml", SOURCE / "docs/monitoring.md":
        assert set(re.findall(r"\bBallast[A-Z]\w+", path.read_text())) == alerts


@pytest.mark.full
def test_the_counters_and_the_replay_agree_with_the_log(module_lab):
    guest = module_lab.start("web", memory_mib=256, agent=True, disk=True, autodeflate=True)
    guest.start_job(120, "read", hot_mib=0)
    daemon, port = start_serving(module_lab, "budget = 150M\n[clock]\nwindow = 3s\n")
    daemon.wait_for("web: balloon .*gained [1-9]", 300)
    daemon.ctl("hold", "web")

    def agree():
        entries = [json.loads(line) for line in daemon.ctl("log", "--json").stdout.splitlines()]
        steps = [entry for entry in entries if entry["action"] == "balloon"]
        counters = re.findall(r'^ballast_vm_(\w+)_total{vm="web",action="balloon"} (\d+)$',
                              fetch(port)[1], re.M)
        return {name: int(value) for name, value in counters} == {
            "actions": len(steps), "asked_bytes": sum(step["asked_bytes"] for step in steps),
            "gained_bytes": sum(step["gained_bytes"] for step in steps)}

    wait_until(agree, "the counters to be the log's sums")
    assert daemon.stop() == 0
    assert json.loads(daemon.ctl("replay", "--json").stdout)["actions"] > 0
    module_lab.destroy(guest)
