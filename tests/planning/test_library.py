import networkx as nx
import pytest
from hypothesis import given
from support.networks import small_networks, topology

import mmcfs_daemon
import simulation
from mmcfs_daemon import InputError, Link, Topology, plan, verify


def test_the_public_names():
    assert {name: getattr(mmcfs_daemon, name).__name__ for name in dir(mmcfs_daemon)} == {
        name: name for name in mmcfs_daemon.__all__
    }
    assert [getattr(simulation, name).__name__ for name in dir(simulation)] == simulation.__all__
    assert not hasattr(mmcfs_daemon, "nothing")


def test_a_graph_goes_in_and_its_awake_part_comes_out():
    graph = nx.grid_2d_graph(3, 3)
    nx.set_edge_attributes(graph, "10G", "capacity")
    found = plan(graph, alpha=0.3)
    awake = found.awake_graph(graph)
    assert verify(graph, found)
    assert (graph.number_of_edges(), awake.number_of_edges()) == (12, found.awake)
    assert found.asleep
    assert nx.is_connected(awake)
    assert awake.nodes == graph.nodes


def test_the_right_member_of_a_bundle_is_removed():
    graph = nx.MultiGraph([("a", "b", {"capacity": 2}), ("a", "b", {}), ("a", "b", {"capacity": 3})])
    assert list(plan(graph, 0.5, default_capacity=9).awake_graph(graph).edges) == [("a", "b", 1)]


def test_text_keys_of_a_multigraph_are_the_ids():
    graph = nx.MultiDiGraph([("a", "b", "old", {"capacity": 1}), ("a", "b", "new", {"capacity": 9})])
    assert plan(graph, 0.5).asleep == ("old",)


@given(small_networks())
def test_a_round_trip_through_networkx_loses_nothing(network):
    before = topology(*network)
    before = Topology(before.links, nodes=["alone"], directed=before.directed)
    after = Topology.from_networkx(before.to_networkx())
    assert (set(after.links), after.nodes, after.directed) == (
        set(before.links),
        before.nodes,
        before.directed,
    )


def test_separate_parts_are_planned_each_for_itself():
    graph = nx.disjoint_union_all([nx.cycle_graph(4), nx.cycle_graph(5), nx.path_graph(3), nx.empty_graph(1)])
    found = plan(graph, 0.5, default_capacity=1)
    assert (len(found.asleep), found.optimal) == (2, True)


@pytest.mark.parametrize("method", ["auto", "exact", "rounding"])
def test_a_network_without_links_has_nothing_to_sleep(method):
    found = plan(nx.empty_graph(3), 0.5, method=method)
    assert (found.links, found.asleep, found.optimal) == (0, (), True)


@pytest.mark.parametrize("method", ["auto", "exact", "rounding"])
def test_no_time_at_all_still_gives_a_checked_plan(method):
    graph = nx.complete_graph(9)
    found = plan(graph, 0.5, method=method, time_limit=0, default_capacity=1)
    assert verify(graph, found, default_capacity=1)
    assert 8 <= found.lower_bound < found.awake
    assert not found.optimal


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plan(nx.path_graph(2), 0.5), r'edge \(0, 1\): no "capacity" attribute'),
        (lambda: plan(nx.Graph([(1, 2, {"capacity": -1})]), 0.5), "capacity must be above 0"),
        (lambda: plan(nx.Graph([(1, 2, {"capacity": float("inf")})]), 0.5), "above 0 and finite, not inf"),
        (lambda: plan(nx.Graph([(1, "1", {"capacity": 1})]), 0.5), '2 nodes are written "1"'),
        (lambda: plan(nx.Graph(), 50), "for 50% write 0.5"),
        (lambda: plan(nx.Graph(), "0.5"), "alpha must be a number"),
        (lambda: plan(nx.Graph(), 0.5, method="best"), "method must be"),
        (lambda: plan(nx.Graph(), 0.5, directed=True), "applies only to files"),
        (lambda: plan(nx.Graph(), 0.5, method="rounding", redundant=True), "rounding cannot"),
        (lambda: Topology([Link("a", "b", 1, id="x"), Link("b", "c", 1, id="x")]), '"x" is used 2 times'),
        (lambda: Topology([Link("a", "b", 1, reverse_capacity=2)], directed=True), "no reverse direction"),
        (lambda: Link("a", "a", 1), "to itself"),
        (lambda: Link(1, 2, 1), "source must be text"),
        (lambda: plan(nx.cycle_graph(3), 0.5, default_capacity=1).awake_graph(nx.Graph()), "not the graph"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
