import math
import random
from dataclasses import replace
from importlib.util import find_spec
from itertools import cycle, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import oracle
from support.networks import small_networks, topology
from support.project import need

from mmcfs_daemon import Link, Topology
from mmcfs_daemon.network.edges import arcs_of
from mmcfs_daemon.routing import ecmp, matrix_router
from mmcfs_daemon.routing.best import BestRouting
from mmcfs_daemon.routing.ecmp import EcmpRouting
from mmcfs_daemon.routing.matrix_router import MatrixRouter
from mmcfs_daemon.routing.moves import MovesLP
from mmcfs_daemon.routing.shortest import reachable
from simulation.traffic.routings import Network, Routings


def ends_of(network, pairs):
    return np.array([[network.nodes.index(node) for node in pair] for pair in pairs]).T


def router(kind, network, pairs):
    """A function from rates to the utilisation of the busiest link."""
    arcs, ends = arcs_of(network), ends_of(network, pairs)
    if kind is MatrixRouter:
        best = MatrixRouter(arcs.bundled()[0], *ends)
        return lambda rates: best.route(rates).utilization
    routing = kind(arcs, *ends)
    return routing.route if kind is BestRouting else lambda rates: max(routing.loads(rates) / arcs.capacity)


def connected_pairs(network):
    reach = reachable(arcs_of(network))
    numbered = permutations(enumerate(network.nodes), 2)
    return [(source, target) for (one, source), (other, target) in numbered if reach[one, other]]


@pytest.mark.parametrize("kind", [BestRouting, MatrixRouter])
@settings(max_examples=80)
@given(small_networks(most_links=12), st.integers(0, 999))
def test_a_warm_best_routing_equals_a_fresh_lp_for_each_matrix(kind, network, seed):
    chance, pairs = random.Random(seed), connected_pairs(topology(*network))
    best = router(kind, topology(*network), pairs)
    for _ in range(4):
        matrix = {pair: chance.choice([0, 1, 1, 5]) * chance.random() for pair in pairs}
        expected = oracle.congestion(oracle.arcs(*network), matrix)
        assert best(np.array(list(matrix.values()), float)) == pytest.approx(expected)


@settings(max_examples=80)
@given(small_networks(most_links=12), st.integers(0, 999))
def test_ecmp_equals_following_each_demand(network, seed):
    chance, plain = random.Random(seed), topology(*network)
    links = [replace(link, weight=chance.randint(1, 3)) for link in plain.links]
    weighted = [(*arc, links[index % len(links)].weight) for index, arc in enumerate(oracle.arcs(*network))]
    matrix = {pair: chance.random() for pair in connected_pairs(plain)}
    busiest = router(EcmpRouting, Topology(links, directed=plain.directed), matrix)
    assert busiest(np.array(list(matrix.values()))) == pytest.approx(
        oracle.ecmp_utilization(weighted, matrix)
    )


def test_ecmp_splits_evenly_over_unequal_members_where_the_best_routing_does_not():
    bundle = Topology([Link("a", "b", 90), Link("a", "b", 10)])
    assert router(EcmpRouting, bundle, ["ab"])(np.array([50.0])) == pytest.approx(2.5)
    assert router(BestRouting, bundle, ["ab"])(np.array([50.0])) == pytest.approx(0.5)


def test_ecmp_takes_decimal_weights_at_their_word():
    links = [Link("a", "b", 1, weight=0.1), Link("b", "c", 1, weight=0.2), Link("a", "c", 1, weight=0.3)]
    assert router(EcmpRouting, Topology(links), ["ac"])(np.array([1.0])) == pytest.approx(0.5)


@pytest.mark.parametrize("kind", [BestRouting, MatrixRouter])
def test_traffic_without_a_path_never_fits(kind):
    routing = router(kind, Topology([Link("a", "b", 4)], directed=True), ["ab", "ba"])
    assert [routing(np.array(rates)) for rates in ([1.0, 1e-9], [1.0, 0], [0.0, 0])] == [
        math.inf,
        0.25,
        0,
    ]


@pytest.mark.parametrize("kind", [BestRouting, MatrixRouter])
def test_a_trickle_on_a_tiny_link_is_not_lost_beside_a_torrent(kind):
    network = Topology([Link("a", "b", 800e9), Link("b", "c", 64e3)])
    assert router(kind, network, ["ab", "ac"])(np.array([400e9, 48e3])) == pytest.approx(0.75)


def mesh(seed, nodes, capacities):
    chance, graph = random.Random(seed), nx.connected_watts_strogatz_graph(nodes, 4, 0.3, seed=seed)
    links = [(f"n{one:02}", f"n{other:02}", chance.choice(capacities)) for one, other in graph.edges]
    return links + chance.sample(links, 4)


@pytest.mark.parametrize("capacities", [(1e9, 2e9, 1e10), (64e3, 1e9, 800e9)])
@pytest.mark.parametrize("seed", range(4))
def test_the_router_stays_exact_through_tidying_and_from_a_neighbours_paths(seed, capacities, monkeypatch):
    turns = cycle([True, False, False])
    monkeypatch.setattr(MovesLP, "crowded", property(lambda _: next(turns)))
    network, chance = topology(links := mesh(seed, 9, capacities)), np.random.default_rng(seed)
    pairs = connected_pairs(network)
    routings = Network(network, *ends_of(network, pairs))
    for absent in ([], [0], [1, 5], []):
        best = Routings(routings, list(map(str, absent))).best
        awake = oracle.arcs(links, False, set(range(len(links))) - set(absent))
        for rates in chance.lognormal(18, 1, (2, len(pairs))):
            routed = best.route(rates)
            assert routed.utilization == pytest.approx(
                oracle.congestion(awake, dict(zip(pairs, rates, strict=True)))
            )
            assert routed.gap == 0


def test_where_the_work_runs_out_the_true_value_lies_between_the_bounds(monkeypatch):
    monkeypatch.setattr(matrix_router, "MOST_ROUNDS", 2)
    network = topology(links := mesh(1, 12, (1, 2, 10)))
    pairs = connected_pairs(network)
    routed = MatrixRouter(arcs_of(network).bundled()[0], *ends_of(network, pairs)).route(np.ones(len(pairs)))
    assert (
        routed.lower_bound
        <= oracle.congestion(oracle.arcs(links, False), dict.fromkeys(pairs, 1))
        < routed.utilization
    )
    assert routed.gap > 0


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_ecmp_equals_pyntm_on_every_interface_parallel_ones_included(seed, dense, monkeypatch):
    need(None if find_spec("pyNTM") else "needs pyNTM: pip install --no-deps pyntm")
    import pyNTM

    monkeypatch.setattr(ecmp, "_MOST_DENSE_ENTRIES", 10**9 * dense)
    chance, plain = random.Random(seed), topology(mesh(seed, 8, (100, 400)))
    weights = [chance.randint(1, 2) for _ in plain.links]
    network = Topology(
        replace(link, weight=weight, reverse_weight=3 - weight if link.id == "2" else None)
        for link, weight in zip(plain.links, weights, strict=True)
    )
    matrix = {pair: chance.randint(0, 1000) for pair in connected_pairs(network)}
    model, nodes = pyNTM.Model(set(), set(), set(), set()), {name: pyNTM.Node(name) for name in network.nodes}
    for node in nodes.values():
        model.add_node(node)
    for link in network.links:
        costs = int(link.weight), int(link.reverse_weight or link.weight)
        model.add_circuit(
            nodes[link.source],
            nodes[link.target],
            link.id,
            link.id,
            *costs,
            link.capacity,
            circuit_id=link.id,
        )
    for (source, target), rate in matrix.items():
        model.add_demand(source, target, rate, f"{source}>{target}")
    model.update_simulation()
    theirs = [
        model.get_interface_object(link.id, getattr(link, end)).traffic
        for end in ("source", "target")
        for link in network.links
    ]
    ours = EcmpRouting(arcs_of(network), *ends_of(network, matrix)).loads(
        np.array(list(matrix.values()), float)
    )
    # pyNTM rounds each share of a demand to one decimal.
    assert ours == pytest.approx(theirs, abs=0.5)
