import math
import random
from dataclasses import replace
from itertools import permutations

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import small_networks, topology

from mmcfs_daemon import Link, Topology
from mmcfs_daemon.network.edges import arcs_of
from mmcfs_daemon.routing.best import BestRouting
from mmcfs_daemon.routing.ecmp import EcmpRouting
from mmcfs_daemon.routing.shortest import reachable


def router(kind, network, pairs):
    ends = np.array([[network.nodes.index(node) for node in pair] for pair in pairs])
    return kind(arcs_of(network), *ends.T)


def connected_pairs(network):
    reach = reachable(arcs_of(network))
    numbered = permutations(enumerate(network.nodes), 2)
    return [(source, target) for (one, source), (other, target) in numbered if reach[one, other]]


@settings(max_examples=80)
@given(small_networks(most_links=12), st.integers(0, 999))
def test_a_warm_best_routing_equals_a_fresh_lp_for_each_matrix(network, seed):
    chance, pairs = random.Random(seed), connected_pairs(topology(*network))
    best = router(BestRouting, topology(*network), pairs)
    for _ in range(4):
        matrix = {pair: chance.choice([0, 1, 1, 5]) * chance.random() for pair in pairs}
        expected = oracle.congestion(oracle.arcs(*network), matrix)
        assert best.route(np.array(list(matrix.values()), float)) == pytest.approx(expected)


@settings(max_examples=80)
@given(small_networks(most_links=12), st.integers(0, 999))
def test_ecmp_equals_following_each_demand(network, seed):
    chance, plain = random.Random(seed), topology(*network)
    links = [replace(link, weight=chance.randint(1, 3)) for link in plain.links]
    weighted = [(*arc, links[index % len(links)].weight) for index, arc in enumerate(oracle.arcs(*network))]
    matrix = {pair: chance.random() for pair in connected_pairs(plain)}
    ecmp = router(EcmpRouting, Topology(links, directed=plain.directed), matrix)
    assert ecmp.route(np.array(list(matrix.values()))) == pytest.approx(
        oracle.ecmp_utilization(weighted, matrix)
    )


def test_ecmp_splits_evenly_over_unequal_members_where_the_best_routing_does_not():
    bundle = Topology([Link("a", "b", 90), Link("a", "b", 10)])
    assert router(EcmpRouting, bundle, ["ab"]).route(np.array([50.0])) == pytest.approx(2.5)
    assert router(BestRouting, bundle, ["ab"]).route(np.array([50.0])) == pytest.approx(0.5)


def test_ecmp_takes_decimal_weights_at_their_word():
    links = [Link("a", "b", 1, weight=0.1), Link("b", "c", 1, weight=0.2), Link("a", "c", 1, weight=0.3)]
    assert router(EcmpRouting, Topology(links), ["ac"]).route(np.array([1.0])) == pytest.approx(0.5)


@pytest.mark.parametrize("kind", [BestRouting, EcmpRouting])
def test_traffic_without_a_path_never_fits(kind):
    routing = router(kind, Topology([Link("a", "b", 4)], directed=True), ["ab", "ba"])
    assert [routing.route(np.array(rates)) for rates in ([1.0, 1e-9], [1.0, 0], [0.0, 0])] == [
        math.inf,
        0.25,
        0,
    ]


def test_a_trickle_on_a_tiny_link_is_not_lost_beside_a_torrent():
    network = Topology([Link("a", "b", 800e9), Link("b", "c", 64e3)])
    assert router(BestRouting, network, ["ab", "ac"]).route(np.array([400e9, 48e3])) == pytest.approx(0.75)
