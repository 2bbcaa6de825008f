"""A real Prometheus that feeds the real daemon's guard and scrapes it, and the files that go with that."""

import importlib.util
import json
import re
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from unittest.mock import patch

import pytest
import yaml
from support.daemons import eventually, running
from support.project import ROOT, need
from support.servers import free_port, program, prometheus

from mmcfs_daemon import read_topology
from mmcfs_daemon.control.state import LINK_STATES
from mmcfs_daemon.network.link import ports_of

pytestmark = [pytest.mark.real, pytest.mark.xdist_group("monitoring")]

DEPLOY = ROOT / "deploy"
PORTS = ROOT / "configs" / "data" / "ports.csv"
DASHBOARD = json.loads((DEPLOY / "grafana" / "dashboards" / "mmcfs.json").read_text())


class Exporter(BaseHTTPRequestHandler):
    """Counters as snmp_exporter and gnmic name them. The server's ``rates`` are bit/s for each port."""

    def do_GET(self):
        server, lines = self.server, []
        now = time.time()
        elapsed, server.scraped = now - server.scraped, now
        for (device, interface), rate in server.rates.items():
            octets = server.octets[device, interface] = (
                server.octets.get((device, interface), 0) + rate / 8 * elapsed
            )
            snmp = f'{{instance="{device}",ifName="{interface}"}}'
            gnmi = f'{{source="{device}:57400",interface_name="{interface}"}}'
            up = (device, interface) not in server.down
            values = {
                f"ifHCOutOctets{snmp}": octets,
                f"ifOperStatus{snmp}": 1 if up else 2,
                f"gnmic_out_octets{gnmi}": octets,
                f"gnmic_oper_status{gnmi}": 1 if up else 2,
            }
            lines += [f"{series} {value} {server.scraped * 1000:.0f}\n" for series, value in values.items()]
        self.send_response(200)
        self.send_header("Content-Type", "text/plain; version=0.0.4")
        self.end_headers()
        self.wfile.write("".join(lines).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with ExitStack() as stack:
        exporter = stack.enter_context(HTTPServer(("127.0.0.1", 0), Exporter))
        calm = {port: link.capacity / 10 for link in read_topology(PORTS).links for port in ports_of(link)}
        vars(exporter).update(
            rates=calm | {("south", "eth1"): 30e9}, down=set(), octets={}, scraped=time.time()
        )
        threading.Thread(target=exporter.serve_forever, daemon=True).start()
        stack.callback(exporter.shutdown)
        port = free_port()
        jobs = [
            {"job_name": name, "honor_labels": True, "static_configs": [{"targets": [f"127.0.0.1:{number}"]}]}
            for name, number in (("routers", exporter.server_port), ("mmcfs", port))
        ]
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(DEPLOY / "prometheus" / "alerts.yml")],
            "scrape_configs": jobs,
        }
        server = stack.enter_context(prometheus(tmp_path_factory.mktemp("prometheus"), config))
        eventually(lambda: server.query("ifHCOutOctets offset 3s"))
        yield SimpleNamespace(exporter=exporter, prometheus=server, port=port)


def example(site, folder, name="snmp-exporter", **telemetry):
    text = (ROOT / "configs" / "telemetry" / f"{name}.yaml").read_text()
    keys = yaml.safe_load(re.sub(r"\[\dm]", "[8s]", text))
    keys |= {
        "topology": str(PORTS),
        "listen": f"127.0.0.1:{site.port}",
        "guard": {"hold_down": 0, "max_age": 10},
    }
    keys["schedule"] = [{"from": "00:00", "to": "00:00", "alpha": 0.5}]
    keys["telemetry"] |= {"url": site.prometheus.url, "interval": 0.25} | telemetry
    (path := folder / "c.yaml").write_text(json.dumps(keys))
    return path


@pytest.mark.parametrize("name", ["snmp-exporter", "gnmi"])
def test_the_example_queries_give_each_links_busier_direction_and_its_status(site, tmp_path, mmcfs, name):
    config = example(site, tmp_path, name)
    eventually(
        lambda: re.search(
            r"Busiest link +core-1 at (29\.[5-9]|30\.[0-5])%", mmcfs("check", config, "--live").out
        )
    )
    site.exporter.down = {("east", "eth1")}
    eventually(lambda: "Not awake     north-east\n" in mmcfs("check", config, "--live").out)
    site.exporter.down = set()
    eventually(lambda: "Not awake" not in mmcfs("check", config, "--live").out)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        (
            {"load_query": "no_such_series"},
            "telemetry has no data for core-1, core-2, north-east, south-east",
        ),
        ({"load_query": "ifHCOutOctets * 0 / 0"}, "telemetry has no data for core-1, core-2"),
        ({"load_query": "ifHCOutOctets / 0"}, "telemetry has no data for core-1, core-2"),
        ({"load_query": "-ifHCOutOctets"}, "telemetry has no data for core-1, core-2"),
        (
            {"load_query": "0 * ifHCOutOctets{instance!='east'}"},
            "telemetry has no data for north-east, south-east\n",
        ),
        ({"status_query": "ifOperStatus * 0 / 0"}, "telemetry has no data for core-1"),
        ({"load_query": "rate(("}, "Prometheus answered 400 invalid parameter"),
        ({"load_query": "ifHCOutOctets + on () ifOperStatus"}, "Prometheus answered 422"),
        ({"load_query": "ifHCOutOctets[1m]"}, "the query gives a matrix, not an instant vector"),
        ({"load_query": "1"}, "the query gives a scalar"),
    ],
)
def test_an_empty_nan_or_error_reply_is_never_taken_for_a_quiet_network(
    site, tmp_path, mmcfs, change, problem
):
    outcome = mmcfs("check", example(site, tmp_path, **change), "--live")
    assert (outcome.status, problem in outcome.out) == (1, True), outcome.out


ONLY_WITH = {"live proofs": "failure_safe|outgrown_ratio", "a standby": "standby_up"}


def queries(site, needing=None):
    """Those of the panels and the alerts that have data only with this part of a config, or with any."""
    assert all(panel["targets"] for panel in DASHBOARD["panels"])
    variables = {
        "$instance": f"127.0.0.1:{site.port}",
        "$link": ".*",
        "$__range": "1h",
        "$__rate_interval": "1m",
    }
    of_panels = (target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"])
    of_alerts = re.findall(r"mmcfs_\w+", (DEPLOY / "prometheus" / "alerts.yml").read_text())
    return {
        re.sub(r"\$\w+", lambda name: variables[name[0]], query)
        for query in (*of_panels, *of_alerts)
        if needing == next((part for part, metrics in ONLY_WITH.items() if re.search(metrics, query)), None)
    }


def write_low_envelope(folder):
    rows = [
        f"{link.id},{end},1k" for link in read_topology(PORTS).links for end in (link.source, link.target)
    ]
    learned = f"# Learned from loads until {time.strftime('%FT%TZ', time.gmtime())}"
    (folder / "low.csv").write_text("\n".join([learned, "link,source,rate", *rows]))


def test_the_daemon_is_guarded_by_prometheus_and_every_panel_and_alert_sees_it(site, tmp_path):
    server, rates = site.prometheus, site.exporter.rates

    def alerts():
        return {alert["metric"]["alertname"] for alert in server.query("ALERTS")}

    # An exception that changes nothing, with an envelope whose age is exported.
    config = example(site, tmp_path)
    write_low_envelope(tmp_path)
    keys = json.loads(config.read_text())
    keys["exceptions"] = [{"from": "2001-01-01", "envelope": "low.csv"}]
    config.write_text(json.dumps(keys))
    with running(config) as daemon:
        eventually(lambda: daemon.status()["asleep"])
        rates["east", "eth1"] = 90e9
        surge = r"north-east is at \d+(\.\d+)?%, above the 80% limit"
        eventually(
            lambda: re.fullmatch(surge, (status := daemon.status())["reason"]) and not status["asleep"]
        )
        rates["east", "eth1"] = 10e9
        eventually(lambda: daemon.status()["asleep"])
        metrics = daemon.fetch("/metrics")[1]
        subprocess.run([program("promtool"), "check", "metrics"], input=metrics, text=True, check=True)
        eventually(lambda: server.query("mmcfs_links_asleep == 1 and mmcfs_links offset 2s"))
        for query in queries(site):
            eventually(partial(server.query, query))
        documented = (ROOT / "docs" / "monitoring.md").read_text()
        assert [
            name for name in re.findall(r"# TYPE (mmcfs_\w+)", metrics) if f"`{name}" not in documented
        ] == []
        eventually(lambda: alerts() == set())
    eventually(lambda: alerts() == {"MmcfsGoneWhileLinksSleep", "MmcfsDown"})


def test_traffic_beyond_the_envelope_and_a_failure_that_would_not_fit_reach_prometheus(site, tmp_path):
    server, config = site.prometheus, example(site, tmp_path)
    write_low_envelope(tmp_path)
    keys = json.loads(config.read_text())
    keys["schedule"] = [{"from": "00:00", "to": "00:00", "envelope": "low.csv"}]
    keys["planning"] = {"routing": "ecmp", "survive": True}
    config.write_text(json.dumps(keys))
    with running(config), patch.dict(site.exporter.rates, dict.fromkeys(site.exporter.rates, 1e9)):
        for query in queries(site, needing="live proofs"):
            eventually(partial(server.query, query))
        eventually(lambda: server.query("mmcfs_failure_safe == 1"))
        # Below the guard's limit, and five times what the way round can carry.
        site.exporter.rates["east", "eth1"] = 50e9
        eventually(lambda: server.query('ALERTS{alertname="MmcfsFailureWouldOverload"}'))


def test_a_silent_standby_reaches_prometheus(site, tmp_path):
    server, config = site.prometheus, example(site, tmp_path)
    (tmp_path / "token").write_text("a token that both hosts share")
    standby = {"token_file": "token", "standby": {"daemon": f"http://127.0.0.1:{site.port}"}}
    config.write_text(json.dumps(json.loads(config.read_text()) | standby))
    with running(config):
        eventually(lambda: server.query('ALERTS{alertname="MmcfsStandbyDown"}'))
        assert [len(server.query(query)) for query in queries(site, needing="a standby")] == [1, 1]


def test_the_alert_rules_and_scrape_configs_pass_promtool(tmp_path):
    promtool, rules = program("promtool"), DEPLOY / "prometheus"
    subprocess.run([promtool, "test", "rules", rules / "alerts_test.yml"], check=True)
    for source in (DEPLOY / "docker" / "prometheus.yml", rules / "alerts.yml"):
        shutil.copy(source, tmp_path)
    subprocess.run(
        [promtool, "check", "config", rules / "prometheus.yml", tmp_path / "prometheus.yml"], check=True
    )
    tested = (rules / "alerts_test.yml").read_text()
    for rule in yaml.safe_load((rules / "alerts.yml").read_text())["groups"][0]["rules"]:
        assert f'alertname="{rule["alert"]}"' in tested
        assert rule["annotations"].keys() == {"summary", "runbook"}


def test_the_dashboard_is_what_its_builder_writes_and_has_the_daemons_codes():
    spec = importlib.util.spec_from_file_location("builder", DEPLOY / "grafana" / "build_dashboard.py")
    spec.loader.exec_module(builder := importlib.util.module_from_spec(spec))
    assert json.loads(builder.build()) == DASHBOARD
    assert tuple(builder.STATE_COLOURS) == LINK_STATES


def test_the_dashboard_fits_grafanas_schema(tmp_path):
    modules = DEPLOY / "grafana" / "node_modules"
    need(None if modules.is_dir() else "needs npm install in deploy/grafana")
    (tmp_path / "node_modules").symlink_to(modules)
    # JSON holds an enum's value, and TypeScript wants the enum.
    types = """import type { Dashboard } from "@grafana/schema";
        type Json<T> = T extends string ? `${T}` : T extends number ? number
            : T extends object ? { [K in keyof T]: Json<T[K]> } : T;"""
    misspelt = json.dumps(DASHBOARD).replace('"gridPos"', '"gridPoss"', 1)
    (tmp_path / "check.ts").write_text(
        f"{types}\nexport const good: Json<Dashboard> = {json.dumps(DASHBOARD)};\n"
        f"// @ts-expect-error\nexport const bad: Json<Dashboard> = {misspelt};\n"
    )
    options = ["--noEmit", "--strict", "--skipLibCheck", "--module", "preserve", "--lib", "es2022"]
    done = subprocess.run(
        [modules / ".bin" / "tsc", *options, "check.ts"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout[:3000]) == (0, "")
