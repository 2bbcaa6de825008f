"""The SNMP example on the real snmpd, snmp_exporter and Prometheus, in a network namespace of their own."""

import asyncio
import ctypes
import json
import os
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
import yaml
from support.daemons import eventually
from support.project import ROOT, need
from support.servers import accepts, program, prometheus, started

from mmcfs_daemon.service.setup import load_setup
from mmcfs_daemon.telemetry.loads import Direction

pytestmark = pytest.mark.real

CLONE_NEWNET = 0x40000000
FRAME_BYTES, RATE = 250, 450e3
LINKS = """\
id,source,target,capacity,source_interface,target_interface
busy,a,b,1M,a1,b1
spare,a,b,1M,a2,b2
"""
EXAMPLE = (ROOT / "configs" / "telemetry" / "snmp-exporter.yaml").read_text()
# snmpd caches for 3 s. With every other time a tenth of its own, it stands for a router that caches for 30 s.
TEN_TIMES_AS_FAST = EXAMPLE.replace("[2m]", "[12s]").replace("< 60", "< 6")


def exporter_module():
    """The part of if_mib that the example uses. Debian ships no ready-made module."""
    name = "1.3.6.1.2.1.31.1.1.1.1"
    columns = {
        "ifHCOutOctets": ("1.3.6.1.2.1.31.1.1.1.10", "counter"),
        "ifOperStatus": ("1.3.6.1.2.1.2.2.1.8", "gauge"),
    }
    labels = {
        "indexes": [{"labelname": "ifIndex", "type": "gauge"}],
        "lookups": [{"labels": ["ifIndex"], "labelname": "ifName", "oid": name, "type": "DisplayString"}],
    }
    metrics = [{"name": metric, "oid": oid, "type": kind} | labels for metric, (oid, kind) in columns.items()]
    return {"if_mib": {"walk": [name, *(oid for oid, _ in columns.values())], "metrics": metrics}}


def scraping(interval):
    """One agent answers for both routers."""
    targets = [{"targets": ["127.0.0.1:9116"], "labels": {"instance": router}} for router in "ab"]
    job = {"job_name": "snmp", "metrics_path": "/snmp", "params": {"target": ["127.0.0.1"]}}
    return {"global": {"scrape_interval": interval}, "scrape_configs": [job | {"static_configs": targets}]}


def ip_link(*words):
    subprocess.run([program("ip"), "link", *words], check=True)


def send_steadily(stop):
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as port:
        port.bind(("a1", 0))
        began, sent = time.monotonic(), 0
        while not stop.wait(0.02):
            while sent < (time.monotonic() - began) * RATE / 8:
                sent += port.send(bytes(FRAME_BYTES))


@contextmanager
def routers(folder):
    ip_link("set", "lo", "up")
    for number in "12":
        ip_link("add", f"a{number}", "up", "type", "veth", "peer", "name", f"b{number}")
        ip_link("set", f"b{number}", "up")
    (folder / "snmpd.conf").write_text("rocommunity public 127.0.0.1\n")
    (folder / "snmp.yml").write_text(json.dumps(exporter_module()))
    agent = [program("snmpd"), "-f", "-Lo", "-C", "-c", folder / "snmpd.conf", "udp:127.0.0.1:161"]
    own_files = os.environ | {"SNMP_PERSISTENT_DIR": str(folder / "snmpd"), "MIBS": ""}
    exporter = [program("prometheus-snmp-exporter"), f"--config.file={folder}/snmp.yml"]
    exporter += ["--web.listen-address=127.0.0.1:9116"]
    with ExitStack() as stack:
        threading.Thread(target=send_steadily, args=(stop := threading.Event(),)).start()
        stack.callback(stop.set)
        log = folder / "snmpd.log"
        stack.enter_context(started(agent, log, lambda: "NET-SNMP version" in log.read_text(), env=own_files))
        stack.enter_context(started(exporter, folder / "exporter.log", lambda: accepts(9116)))
        yield


def telemetry_of(example, server, folder):
    keys = yaml.safe_load(example) | {"topology": "links.csv"}
    keys["telemetry"]["url"] = server.url
    (folder / "links.csv").write_text(LINKS)
    (folder / "c.yaml").write_text(json.dumps(keys))
    return load_setup(folder / "c.yaml").telemetry


def measured(telemetry):
    return asyncio.run(telemetry.measure())


def shares_since(began, telemetry, query):
    """What the query gave for the loaded direction, at each second."""
    history = asyncio.run(telemetry.prometheus.history(query, began, time.time(), 1))
    (series,) = (
        each for each in history if telemetry.directions.measured_by(each.labels) == [Direction("busy", "a")]
    )
    return [rate / 1e6 for rate in series.samples.values()]


def load_query(example):
    return yaml.safe_load(example)["telemetry"]["load_query"]


def check_steady_load(folder):
    began = time.time()
    with (
        prometheus(folder / "fast", scraping("1500ms")) as fast,
        prometheus(folder / "usual", scraping("15s")) as usual,
    ):
        as_shipped = telemetry_of(EXAMPLE, usual, folder)
        load = eventually(lambda: len((found := measured(as_shipped)).utilization) == 2 and found, 180)
        assert load.utilization == pytest.approx({"busy": 0.45, "spare": 0}, abs=0.06)
        quick = telemetry_of(TEN_TIMES_AS_FAST, fast, folder)
        steady = shares_since(began, quick, load_query(TEN_TIMES_AS_FAST))[12:]
        jumpy = shares_since(began, quick, "8 * irate(ifHCOutOctets[30s])")
    assert (min(jumpy), max(jumpy) > 0.8) == (0, True), "the agent's cache no longer shows"
    assert steady == pytest.approx([0.45] * len(steady), abs=0.1)


def check_outage(folder):
    with prometheus(folder / "fast", scraping("1500ms")) as server:
        telemetry = telemetry_of(TEN_TIMES_AS_FAST, server, folder)
        ip_link("set", "a2", "down")
        eventually(lambda: measured(telemetry).down == {"spare"})
    ip_link("set", "a2", "up")
    # Without a job, it stays as it is between its start and its first scrape.
    with prometheus(folder / "fast", {}) as server:
        eventually(lambda: server.query("time() - max(timestamp(ifOperStatus)) > 6"))
        assert server.query("ifOperStatus{ifName='a2'} != 1"), "the old status is no longer there to mislead"
        assert server.query(yaml.safe_load(TEN_TIMES_AS_FAST)["telemetry"]["status_query"]) == []
        load = measured(telemetry_of(TEN_TIMES_AS_FAST, server, folder))
        assert (load.down, load.utilization) == (set(), {})


def test_a_steady_load_reads_steady_and_an_outage_leaves_no_link_down(tmp_path):
    def in_a_namespace():
        # It holds for this thread and for what that starts, and ends with them.
        need("needs root, for a network namespace" if ctypes.CDLL(None).unshare(CLONE_NEWNET) else None)
        with routers(tmp_path):
            check_steady_load(tmp_path)
            check_outage(tmp_path)

    need(None if hasattr(socket, "AF_PACKET") else "needs Linux")
    for name in ("fast", "usual"):
        (tmp_path / name).mkdir()
    with ThreadPoolExecutor(1) as thread:
        thread.submit(in_a_namespace).result()
