import json
from datetime import UTC
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from support import oracle

from mmcfs_daemon.formats.traffic.files import read_traffic
from simulation import simulate


def written(mmcfs, topology, *flags):
    assert mmcfs("traffic", topology, "-o", "t.csv", *flags).status == 0
    series = read_traffic("t.csv", None, UTC)
    return series, np.array(list(series.rates))


def test_the_worst_matrix_meets_the_stated_peak_by_an_independent_lp(mmcfs, ring):
    series, rates = written(mmcfs, ring, "--peak-utilization", 0.7, "--interval-minutes", 60, "--noise", 0.8)
    arcs = oracle.arcs([(*pair, 10e9) for pair in ("ab", "bc", "cd", "da")], False)
    loads = [oracle.congestion(arcs, dict(zip(series.pairs, row, strict=True))) for row in rates]
    assert (len(loads), max(loads)) == (24, pytest.approx(0.7))


def test_the_seed_alone_decides_and_the_file_replays_as_the_generator_does(mmcfs, ring, write):
    texts = [written(mmcfs, ring, "--seed", seed) and Path("t.csv").read_text() for seed in (4, 3, 3)]
    assert texts[0] != texts[1] == texts[2]
    generated, from_file = (
        [
            step.utilization
            for step in simulate(
                write("c.yaml", f"{{topology: ring.csv, schedule: [], simulation: {keys}}}")
            ).steps
        ]
        for keys in ("{seed: 3}", "{traffic: t.csv}")
    )
    assert generated == pytest.approx(from_file)


def test_weekends_have_their_own_shape(mmcfs, ring):
    _, rates = written(mmcfs, ring, "--days", 7, "--noise", 0, "--interval-minutes", 60)
    monday, tuesday, *_, saturday, _ = rates.sum(axis=1).reshape(7, 24)
    assert monday == pytest.approx(tuesday)
    assert (saturday[7] < monday[7], saturday[14] > monday[14], monday.argmax(), monday.argmin()) == (
        True,
        True,
        20,
        4,
    )


@pytest.mark.parametrize("zone", ["UTC", "Europe/Dublin"])
def test_each_place_peaks_in_its_own_evening(mmcfs, write, zone):
    graph = nx.Graph([("w1", "w2"), ("w2", "e1"), ("e1", "e2")])
    for node in graph:
        graph.nodes[node].update(longitude=-75 if node[0] == "w" else 120, latitude=30)
    network = write("n.json", json.dumps(nx.node_link_data(graph, edges="edges")))
    series, rates = written(
        mmcfs,
        network,
        "--noise",
        0,
        "--interval-minutes",
        60,
        "--default-capacity",
        "1G",
        "--start",
        "2026-01-06",
        "--timezone",
        zone,
    )
    assert [rates[:, series.pairs.index(pair)].argmax() for pair in (("w1", "w2"), ("e1", "e2"))] == [1, 12]


def test_one_given_matrix_is_spread_over_a_day_as_its_peak(mmcfs, ring, write):
    matrix = write("m.csv", "time,a>b,c>a\n2026-01-01T00:00Z,4G,1G\n")
    series, rates = written(mmcfs, ring, "--matrix", matrix, "--noise", 0)
    assert (series.pairs, len(rates)) == ((("a", "b"), ("c", "a")), 96)
    assert [*rates.max(axis=0), *rates.min(axis=0)] == pytest.approx([4e9, 1e9, 0.96e9, 0.24e9])
    assert written(mmcfs, ring, "--matrix", matrix, "--noise", 0, "--peak-utilization", 0.1)[
        1
    ].max() == pytest.approx(2e9)
    assert "96 matrices; only one" in mmcfs("traffic", ring, "-o", "u.csv", "--matrix", "t.csv").refusal


def test_a_given_matrix_is_read_like_any_traffic_of_its_topology(mmcfs, write):
    nodes = "NODES 3\nlabel x y\nwest 0 0\neast 0 0\nisland 0 0\n"
    graph = write(
        "net.graph", nodes + "EDGES 2\nlabel src dest weight bw delay\ne0 0 1 1 10 1\ne1 1 0 1 10 1\n"
    )
    demands = "DEMANDS 1\nlabel src dest bw\nd0 1 {} 4\n"
    series, _ = written(mmcfs, graph, "--matrix", write("other.demands", demands.format(0)))
    assert series.pairs == (("east", "west"),)
    outcome = mmcfs("traffic", graph, "-o", "u.csv", "--matrix", write("other.demands", demands.format(2)))
    assert (outcome.status, "east>island has traffic" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "flags",
    [("--days", 0), ("--noise", "nan"), ("--start", "1/2/26"), ("--timezone", "Mars"), ("-o", "ring.csv")],
)
def test_bad_input_writes_nothing(mmcfs, ring, tmp_path, flags):
    assert mmcfs("traffic", ring, "-o", "t.csv", *flags).refusal
    assert [path.name for path in tmp_path.iterdir()] == ["ring.csv"]
