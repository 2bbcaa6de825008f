"""The planner against brute force and a plain arc-flow LP, on small random multigraphs."""

import json
import random
from itertools import permutations

import pulp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import oracle
from support.networks import alphas, any_small_network, at, awake_in, small_networks, topology

from mmcfs_daemon import plan, verify
from mmcfs_daemon.planning.ilp.models import paper_model
from mmcfs_daemon.planning.ilp.rounding import basic_optimum
from mmcfs_daemon.planning.problem import Problem

methods = st.sampled_from(["auto", "exact", "rounding"])


@pytest.mark.slow
@settings(max_examples=150)
@given(any_small_network(), alphas)
def test_exact_and_auto_equal_brute_force_and_rounding_keeps_its_ratio(network, alpha):
    fewest = oracle.fewest_awake(*network, alpha)
    for method in ("exact", "auto"):
        found = plan(topology(*network), alpha, method=method)
        assert (found.awake, found.lower_bound, found.optimal) == (fewest, fewest, True)
    rounded = plan(topology(*network), alpha, method="rounding")
    assert rounded.lower_bound <= fewest <= rounded.awake <= max(1 / alpha, 2) * rounded.lower_bound
    assert rounded.optimal == (rounded.awake == rounded.lower_bound)


@settings(max_examples=150)
@given(small_networks(most_links=12), alphas)
def test_rounding_solves_the_printed_relaxation_to_a_basic_optimum(network, alpha):
    problem = Problem(topology(*network), at(alpha))
    value, used = basic_optimum(problem)
    assert value == pytest.approx(oracle.relaxation_value(*network, alpha))
    assert used.sum() <= max(1 / alpha, 2) * value + 1e-6
    model, _ = paper_model(problem, integer=False)
    model.program.solve(pulp.HiGHS(msg=False))
    assert sum(variable.value() for variable in model.awake) == pytest.approx(value)


@pytest.mark.slow
@settings(max_examples=100)
@given(small_networks(most_links=12), alphas, methods, st.integers(0, 999))
def test_alpha_times_any_routable_matrix_fits(network, alpha, method, seed):
    awake = awake_in(plan(topology(*network), alpha, method=method))
    full, chance = oracle.arcs(*network), random.Random(seed)
    nodes = sorted({node for arc in full for node in arc[:2]})
    pairs = [pair for pair in permutations(nodes, 2) if oracle.congestion(full, {pair: 1}) < float("inf")]
    for count in (1, min(3, len(pairs)), len(pairs)):
        matrix = {pair: chance.expovariate(1) for pair in chance.sample(pairs, count)}
        scale = alpha / oracle.congestion(full, matrix)
        scaled = {pair: rate * scale for pair, rate in matrix.items()}
        assert oracle.congestion(oracle.arcs(*network, awake), scaled) <= 1 + 1e-7


@settings(max_examples=100)
@given(small_networks(most_links=12), alphas, methods)
def test_what_a_plan_says_of_itself_is_true(network, alpha, method):
    found = plan(topology(*network), alpha, method=method)
    assert oracle.busiest_under_detours(*network, json.loads(found.to_json())) <= 1 + 1e-9
    assert found.retention == pytest.approx(oracle.retention(*network, awake_in(found)))
    new = oracle.fragile(*network, awake_in(found)) - oracle.fragile(*network, range(found.links))
    assert {int(link) for link in found.new_single_points_of_failure} == new


@settings(max_examples=200)
@given(small_networks(most_links=12), st.sets(st.integers(0, 11), min_size=1, max_size=4))
def test_retention_of_any_set_of_links(network, chosen):
    links, directed = network
    asleep = {index % len(links) for index in chosen}
    awake = set(range(len(links))) - asleep
    verdict = verify(topology(*network), map(str, asleep))
    assert verdict.retention == pytest.approx(oracle.retention(links, directed, awake))
    if verdict.retention:
        # A true bottleneck is one that, made narrower, lets less through.
        narrow = [
            (*link[:2], *(size * 0.99 for size in link[2:])) if str(index) in verdict.bottleneck else link
            for index, link in enumerate(links)
        ]
        needed = oracle.congestion(oracle.arcs(narrow, directed, awake), oracle.hardest_matrix(*network))
        assert 1 / needed == pytest.approx(0.99 * verdict.retention)


@settings(max_examples=40)
@given(small_networks(), alphas, st.sampled_from([1e-6, 1e3, 1e11]))
def test_the_unit_of_capacity_does_not_matter(network, alpha, factor):
    links, directed = network
    scaled = [(*link[:2], *(size * factor for size in link[2:])) for link in links]
    assert plan(topology(scaled, directed), alpha).awake == plan(topology(links, directed), alpha).awake
