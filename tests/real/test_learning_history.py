"""``mmcfs learn`` against a real Prometheus that holds three days of a ring's counters, dirt included."""

import csv
import json
import time
from itertools import accumulate
from pathlib import Path

import pytest
import yaml
from support.daemons import fetch
from support.project import ROOT
from support.servers import backfill, free_port, prometheus

pytestmark = pytest.mark.real

HOUR, DAY = 3600, 86400
LINKS = ("ab", "bc", "cd", "da")
PORTS = "id,source,target,capacity,source_interface,target_interface\n" + "".join(
    f"{link},{link[0]},{link[1]},10G,to-{link[1]},to-{link[0]}\n" for link in LINKS
)
# Bit/s by night. By day it is twice that.
USUAL = {
    (link, node): 2e8 * number for number, (link, node) in enumerate(((k, n) for k in LINKS for n in k), 1)
}
# Seconds from the first midnight.
BURST = range(DAY + 2 * HOUR + 60, DAY + 2 * HOUR + 240)
GLITCH = range(DAY + 10 * HOUR, DAY + 10 * HOUR + 30)
GAP = range(12 * HOUR, 14 * HOUR)
ASLEEP, DOWN, SILENT, PRETENDED = (
    range(2 * DAY + hour * HOUR, 2 * DAY + (hour + 1) * HOUR) for hour in (1, 8, 15, 20)
)


def rate(link, node, second):
    if second in SILENT and link == "da":
        return 0
    # The links that slept or were down keep counting here, so that only one witness shows each absence.
    if link == "ab" and any(second - 300 in span and second + 300 in span for span in (ASLEEP, DOWN, SILENT)):
        return 9e9
    if (link, node) == ("bc", "b") and second in BURST:
        return 5e9
    if (link, node) == ("bc", "c") and second in GLITCH:
        return 1e15
    if (link, node) == ("cd", "d") and second in PRETENDED:
        return 4e9
    return USUAL[link, node] * (2 if 6.5 * HOUR <= second % DAY < 22.5 * HOUR else 1)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """It allows so few samples in a query that a day is refused."""
    folder, seconds = tmp_path_factory.mktemp("history"), range(0, 3 * DAY, 30)
    start = (int(time.time()) - 4 * HOUR) // DAY * DAY - 3 * DAY

    def during(span, value, otherwise):
        return [(start + second, value if second in span else otherwise) for second in seconds]

    series = {
        'mmcfs_link_state{link="cd",instance="real"}': during(ASLEEP, 2, 0),
        'mmcfs_link_state{link="of-another-network",instance="other"}': during(seconds, 2, 0),
        'mmcfs_link_state{link="cd",instance="trial"}': during(PRETENDED, 2, 0),
        'mmcfs_link_state{link="ab",instance="real"}': during(seconds, 5, 5),  # Unknown.
        'mmcfs_links_asleep{instance="sums-only"}': during(range(17 * HOUR, 18 * HOUR), 3, 0),
        'mmcfs_dry_run{instance="trial"}': during(seconds, 1, 1),
        'ifOperStatus{instance="a",ifName="customer"}': during(seconds, 2, 2),
    }
    for link, node in USUAL:
        port = f'{{instance="{node}",ifName="to-{link.replace(node, "")}"}}'
        octets = accumulate((round(rate(link, node, second) * 30 / 8) for second in seconds), initial=10**9)
        series[f"ifHCOutOctets{port}"] = [
            (start + second, count)
            for second, count in zip(seconds, octets, strict=False)
            if not (link == "cd" and second in GAP)
        ]
        # The same octets, as the peers a and c count them on arrival, in another exporter's spelling.
        for end, way in ((node, "out"), (link.replace(node, ""), "in")):
            if end in "ac":
                spelled = f'instance="{end.upper()}.net.example:161",ifName="to-{link.replace(end, "")}.0"'
                series[f'port_octets{{direction="{way}",{spelled}}}'] = series[f"ifHCOutOctets{port}"]
        series[f"ifOperStatus{port}"] = during(DOWN if link == "bc" else (), 2, 1)
    backfill(folder, series)
    with prometheus(folder, {}, "--query.max-samples=20000") as started:
        yield started


@pytest.fixture
def learn(server, mmcfs, write):
    """With the queries of the shipped example, unless others are given."""
    shipped = yaml.safe_load((ROOT / "configs" / "telemetry" / "snmp-exporter.yaml").read_text())["telemetry"]

    def run(*flags, **keys):
        window = {"name": "night", "from": "23:00", "to": "06:00", "envelope": "e.csv"}
        telemetry = shipped | {"url": server.url} | keys
        config = {"topology": str(write("ports.csv", PORTS)), "schedule": [window], "telemetry": telemetry}
        return mmcfs("learn", write("c.yaml", json.dumps(config)), "-o", "e.csv", *flags)

    return run


def learned():
    rows = csv.DictReader(Path("e.csv").read_text().splitlines()[1:])
    return {(row["link"], row["source"]): float(row["rate"]) for row in rows}


def fitted(peaks):
    return pytest.approx({direction: 1.2 * peak + 1e8 for direction, peak in peaks.items()}, rel=1e-6)


def test_all_hours_leave_out_what_each_witness_shows_and_keep_a_peak_between_steps(learn, server):
    done = learn()
    assert (done.status, done.err) == (0, "")
    by_day = {direction: 2 * usual for direction, usual in USUAL.items()}
    assert learned() == fitted(by_day | {("bc", "b"): 5e9, ("cd", "d"): 4e9})
    for said in (
        "26 by the daemon's metrics",
        "13 by the status query",
        "11 by the loads",
        "as a glitch",
        "gaps",
    ):
        assert said in done.out
    assert 'code="422",handler="/api/v1/query_range"' in fetch(f"{server.url}/metrics")[1]


def test_a_window_learns_from_its_own_hours_and_the_config_then_loads(learn, mmcfs):
    done = learn("--window", "night", "--days", 5)
    assert learned() == fitted(USUAL | {("bc", "b"): 5e9})
    assert "glitch" not in done.out
    assert mmcfs("check", "c.yaml").status == 0


def test_octets_in_and_out_of_one_end_give_both_directions_in_any_spelling(learn):
    done = learn("--window", "night", "--days", 5, load_query="rate(port_octets[2m])")
    assert learned() == fitted(USUAL | {("bc", "b"): 5e9})
    assert 'load_query: it names "octets" and has no factor' in done.err


def test_series_that_do_not_tell_directions_apart_give_both_the_higher(learn):
    query = "8 * rate(ifHCOutOctets[2m])"
    for link, node in USUAL:
        port = f"{node}to-{link.replace(node, '')}"
        query = f'label_replace({query}, "link", "{link}", "port", "{port}")'
    joined = 'label_join(8 * rate(ifHCOutOctets[2m]), "port", "", "instance", "ifName")'
    labels = {"link_label": "link", "device_label": None, "interface_label": None, "status_query": None}
    query = query.replace("8 * rate(ifHCOutOctets[2m])", joined) + " # a comment"
    assert learn("--window", "night", "--days", 5, load_query=query, **labels).status == 0
    higher = {(link, node): 5e9 if link == "bc" else USUAL[link, link[1]] for link, node in USUAL}
    assert learned() == fitted(higher)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"load_query": "absent_counter"}, "too little data: it gives nothing since"),
        ({"load_query": "rate("}, "cannot read the history: Prometheus answered 400"),
        ({"device_label": "router"}, "none of its series is of a link; one has the labels {'ifName'"),
        (
            {"load_query": '8 * rate(ifHCOutOctets{instance!="a"}[2m])'},
            "no usable rate for ab from a, da from a",
        ),
        ({"load_query": "8 * ifHCOutOctets"}, "only rise, beyond the capacity, as raw counters do"),
        ({"load_query": "8 * rate(ifHCOutOctets[2m]) / 1e6"}, "the loads are all near 0"),
        ({"status_query": "ifOperStatus * 2"}, "too little data: at no time were all links awake"),
    ],
)
def test_what_cannot_be_learned_from_is_refused(learn, keys, cause):
    assert cause in learn("--days", 5, "--window", "night", **keys).refusal
    assert not Path("e.csv").exists()


def test_a_server_that_is_not_there_is_named(learn):
    assert "cannot connect to http://127.0.0.1" in learn(url=f"http://127.0.0.1:{free_port()}").refusal
