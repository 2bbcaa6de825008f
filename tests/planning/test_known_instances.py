"""Instances from Chimani and Ilsen whose answers are known. All are directed."""

import random
from itertools import combinations

import networkx as nx
import pytest
from support import oracle
from support.networks import (
    awake_in,
    complete_graph,
    cycle_with_chords,
    high_alpha_family,
    set_cover_reduction,
    topology,
)

from mmcfs_daemon import plan, verify

solving = pytest.mark.parametrize("method", ["auto", "exact"])


def optimum(links, alpha, method):
    found = plan(topology(links, directed=True), alpha, method=method)
    assert found.optimal
    assert found.lower_bound == found.awake
    return awake_in(found)


@solving
def test_cycle_with_chords_needs_six_arcs(method):
    assert len(optimum(cycle_with_chords(), 0.5, method)) == 6


def test_the_five_cycle_alone_is_not_feasible():
    verdict = verify(topology(cycle_with_chords(), directed=True), ["5", "6"], alpha=0.5)
    assert not verdict
    assert verdict.retention == pytest.approx(1 / 3)
    assert verdict.bottleneck == ("0",)


@solving
@pytest.mark.parametrize("q", [2, 3, 4, 5])
def test_complete_graph_keeps_one_cycle(q, method):
    assert len(optimum(complete_graph(q), 1 / q, method)) == q + 1


@pytest.mark.parametrize("q", [2, 3, 4, 5])
def test_rounding_keeps_its_ratio_where_it_is_tight(q):
    assert plan(topology(complete_graph(q), directed=True), 1 / q, method="rounding").awake <= q * (q + 1)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "alpha"), [(3, 0.6), (4, 0.75), (6, 0.75)])
def test_family_for_high_alpha(k, alpha):
    links, enough = high_alpha_family(k, alpha, big=k)
    network = topology(links, directed=True)
    assert plan(network, alpha, method="rounding").awake >= 2 * k**2 + 5 * k
    assert len(enough) == k**2 + 7 * k
    assert verify(network, map(str, range(len(enough), len(links))), alpha=alpha)
    assert plan(network, alpha).awake <= k**2 + 7 * k


def test_family_for_high_alpha_fails_with_the_printed_constant():
    links, enough = high_alpha_family(k=6, alpha=0.75, big=1 / 0.75)
    verdict = verify(topology(links, directed=True), map(str, range(len(enough), len(links))), alpha=0.75)
    assert not verdict
    assert verdict.retention == pytest.approx(0.52, abs=0.005)


@solving
@pytest.mark.parametrize("alpha", [0.3, 0.5, 0.8])
@pytest.mark.parametrize("sets", [["a", "abc", "acd"], ["abcd", "ab"], ["ab", "cd", "ef", "ace", "bd"]])
def test_set_cover_reduction(sets, alpha, method):
    links, forced = set_cover_reduction(sets, alpha)
    assert len(optimum(links, alpha, method)) == forced + oracle.smallest_cover(sets)


def test_set_cover_reduction_fails_with_the_printed_epsilon():
    links, forced = set_cover_reduction(["abcd"], 0.5, share_of_printed_epsilon=1)
    assert len(optimum(links, 0.5, "exact")) > forced + 1


@solving
@pytest.mark.parametrize("seed", range(4))
def test_tiny_alpha_on_a_dag_is_the_transitive_reduction(seed, method):
    arcs = random.Random(seed).sample(list(combinations(range(8), 2)), 16)
    awake = optimum([(*arc, 1) for arc in arcs], 1 / len(arcs), method)
    assert {arcs[index] for index in awake} == set(nx.transitive_reduction(nx.DiGraph(arcs)).edges)


@solving
@pytest.mark.parametrize("seed", range(4))
def test_tiny_alpha_is_the_minimum_equivalent_digraph(seed, method):
    arcs = list(nx.gnm_random_graph(5, 10, seed, directed=True).edges)

    def reach(some):
        return set(nx.transitive_closure(nx.DiGraph(some), None).edges)

    fewest = next(
        size for size in range(11) if any(reach(some) == reach(arcs) for some in combinations(arcs, size))
    )
    assert len(optimum([(*arc, 1) for arc in arcs], 1 / len(arcs), method)) == fewest


@pytest.mark.parametrize("method", ["auto", "exact", "rounding"])
@pytest.mark.parametrize(("k", "alpha"), [(3, 0.5), (2, 0.25), (6, 0.75)])
def test_one_large_arc_replaces_a_bundle_of_small_ones(k, alpha, method):
    small = [("a", "b", 1)] * round((1 / alpha - 1) * k)
    assert optimum([("a", "b", k), *small], alpha, method) == {0}


@pytest.mark.parametrize("method", ["auto", "exact", "rounding"])
def test_a_tree_keeps_everything(method):
    links = [(*edge, 1 + index) for index, edge in enumerate(nx.random_labeled_tree(12, seed=1).edges)]
    assert len(optimum(links, 0.1, method)) == 11
