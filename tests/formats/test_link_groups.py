"""Aggregation groups, shared risks, and whether weights were given, in every format that can hold them."""

import json

import networkx as nx
import pytest

from mmcfs_daemon import Link, Topology, read_topology
from mmcfs_daemon.formats.topology.files import write_topology
from mmcfs_daemon.network.overview import overview_of

MANY = tuple(f"duct number {number}" for number in range(10, 30))
GROUPED = Topology(
    [
        Link("a", "b", 1e9, id="one", lag="ae0", risks=("Rhine bridge",)),
        Link("a", "b", 1e9, id="two", lag="ae0", risks=MANY),
        Link("b", "c", 1e9, id="three", lag="ae0"),
    ]
)


@pytest.mark.parametrize("suffix", ["csv", "yaml", "graphml"])
@pytest.mark.parametrize("has_weights", [False, True])
def test_groups_and_the_lack_of_weights_survive_writing(tmp_path, suffix, has_weights):
    write_topology(path := tmp_path / f"net.{suffix}", Topology(GROUPED.links, has_weights=has_weights))
    back = read_topology(path)
    assert (back, back.has_weights) == (GROUPED, has_weights)


@pytest.mark.parametrize("has_weights", [False, True])
def test_they_survive_networkx(has_weights):
    back = Topology.from_networkx(Topology(GROUPED.links, has_weights=has_weights).to_networkx())
    assert (back, back.has_weights) == (GROUPED, has_weights)


@pytest.mark.parametrize("suffix", ["gml", "json"])
def test_risks_may_be_a_list_in_a_graph(tmp_path, suffix):
    graph, path = GROUPED.to_networkx(), tmp_path / f"net.{suffix}"
    for link in GROUPED.links:
        graph.edges[link.source, link.target, link.id]["risks"] = list(link.risks)
    if suffix == "gml":
        nx.write_gml(graph, path)
    else:
        path.write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
    assert read_topology(path) == GROUPED == Topology.from_networkx(graph)


@pytest.mark.parametrize("risks", ["[101, duct]", "duct; 101"])
def test_risks_may_be_a_list_or_text_in_yaml(tmp_path, risks):
    (path := tmp_path / "net.yaml").write_text(
        f"links: [{{source: a, target: b, capacity: 1G, risks: {risks}}}]"
    )
    assert read_topology(path).links[0].risks == ("101", "duct")


def test_a_dash_is_no_group(tmp_path):
    (path := tmp_path / "net.csv").write_text("source,target,capacity,LAG,SRLG\na,b,1G,-,n/a\n")
    assert read_topology(path) == Topology([Link("a", "b", 1e9)])


def test_a_name_makes_one_group_only_between_two_nodes():
    overview = overview_of(GROUPED)
    assert (overview.lags, overview.risks) == (2, 21)
