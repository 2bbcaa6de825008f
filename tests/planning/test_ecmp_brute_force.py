"""Plans and verdicts under ECMP, and within envelopes, against an oracle that tries every order."""

import random

import numpy as np
import pytest
from support import oracle
from support.ecmp_oracle import random_network
from support.networks import promised, weighted_topology

from mmcfs_daemon import plan, verify
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning.ecmp import method, worker
from simulation.traffic.bounds_meter import BoundsMeter

ALPHAS = [0.2, 0.3, 0.5, None, None]


def seeds(quick, slow):
    return [
        *range(quick),
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow)),
    ]


def off(links):
    return frozenset(map(int, links))


def assert_best(network, found, survive=False, allowed=lambda state: True, saving=len):
    best = max(saving(state) for state in network.states_in_reach(survive=survive) if allowed(state))
    assert (saving(off(found.asleep)), found.optimal) == (pytest.approx(best), True)
    assert sorted(found.order) == sorted(found.asleep)
    assert all(network.is_safe(off(found.order[:step]), survive) for step in range(len(found.order) + 1))
    assert allowed(off(found.asleep))
    assert found.ecmp_utilization >= network.utilization(off(found.asleep)) - 1e-9


@pytest.mark.parametrize("seed", seeds(5, 20))
def test_the_plan_equals_brute_force_over_orders(seed):
    alpha = ALPHAS[seed % 5]
    network = random_network(seed, alpha)
    found = plan(weighted_topology(network), **promised(network, alpha), routing="ecmp")
    assert_best(network, found)
    verdict = verify(weighted_topology(network), found)
    assert (verdict.ok, verdict.ecmp_checked_by, verdict.ecmp_utilization) == (
        True,
        "proof",
        found.ecmp_utilization,
    )


@pytest.mark.parametrize("seed", seeds(2, 10))
def test_a_plan_that_survives_equals_brute_force(seed):
    alpha = [0.15, 0.25, 0.4, None][seed % 4]
    network = random_network(seed + 100, alpha)
    found = plan(weighted_topology(network), **promised(network, alpha), routing="ecmp", survive=True)
    assert_best(network, found, survive=True)
    assert verify(weighted_topology(network), found).ok


@pytest.mark.parametrize("seed", seeds(3, 12))
def test_wishes_combine_with_ecmp(seed):
    chance, alpha = random.Random(seed), [0.15, 0.3, None][seed % 3]
    network = random_network(seed + 200, alpha, max_utilization=0.8)
    count, plain = len(network.cables), [(*cable.ends, 1) for cable in network.cables]
    watts, kept, before = (
        chance.choices([1, 2, 5], k=count),
        chance.randrange(count),
        set(chance.sample(range(count), 2)),
    )
    redundant, least = seed % 2 == 0, chance.choice([0, 1, 2])
    bundles = {}
    for index, cable in enumerate(network.cables):
        bundles.setdefault(cable.ends if network.directed else frozenset(cable.ends), set()).add(index)

    def allowed(state):
        return (
            kept not in state
            and all(len(members - state) >= least for members in bundles.values() if len(members) > 1)
            and (not redundant or oracle.is_redundant(plain, network.directed, set(range(count)) - state))
        )

    found = plan(
        weighted_topology(network, watts),
        **promised(network, alpha),
        routing="ecmp",
        redundant=redundant,
        keep_awake=[str(kept)],
        min_members=least,
        max_utilization=0.8,
        objective="power",
        previous=map(str, before),
        switch_cost=1.5,
    )
    assert_best(
        network, found, False, allowed, lambda state: sum(watts[i] for i in state) - 1.5 * len(state ^ before)
    )


@pytest.mark.slow
@pytest.mark.parametrize("survive", [False, True])
def test_annealing_in_the_compiled_kernel_finds_the_best_by_itself(monkeypatch, survive):
    monkeypatch.setattr(method, "_FEW_LINKS", 0)
    monkeypatch.setattr(method, "_WORK_IN_A_ROUND", 2_000_000)
    monkeypatch.setattr(worker, "_MOST_TRIES_OF_ALL", -1)
    for seed in range(300, 304 if survive else 308):
        network = random_network(seed, 0.25, most_links=9)
        found = plan(weighted_topology(network), 0.25, routing="ecmp", survive=survive)
        assert len(found.asleep) == max(map(len, network.states_in_reach(survive=survive))), seed


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("seed", seeds(4, 12))
def test_an_envelope_under_the_best_routing_equals_brute_force(seed, method):
    most = [1, 0.8][seed % 2]
    network = random_network(seed + 400, max_utilization=most)
    given = promised(network, None)
    found = plan(weighted_topology(network), **given, method=method, max_utilization=most)
    assert (len(found.asleep), found.optimal) == (max(map(len, network.states_in_reach(ecmp=False))), True)
    assert network.has_detours(off(found.asleep))
    assert verify(weighted_topology(network), found).ok
    rounded = plan(weighted_topology(network), **given, method="rounding", max_utilization=most)
    assert network.has_detours(off(rounded.asleep))
    assert rounded.lower_bound <= found.awake


@pytest.mark.parametrize("seed", range(6))
def test_the_proof_bounds_any_traffic_at_every_step_inside_the_envelope_or_not(seed):
    chance, network = random.Random(seed), random_network(seed + 600, 0.2)
    topology = weighted_topology(network)
    found = plan(topology, 0.2, routing="ecmp")
    bounds, arcs = (
        BoundsMeter(topology)._coverage(Envelope(0.2)),
        sorted(network.arcs, key=lambda arc: arc[::-1]),
    )
    demands = {pair: chance.choice([0, 1, 7]) for pair in network.pairs}
    measured = np.array([network.load(frozenset(), arc, demands) for arc in arcs])
    capacity = np.array([network.of(arc, "capacity") for arc in arcs], float)
    assert found.order
    for step in range(len(found.order) + 1):
        real = np.array([network.load(off(found.order[:step]), arc, demands) for arc in arcs])
        assert (real <= bounds.priced(measured, found.order[:step]) + 1e-9).all()
        assert (bounds.priced(0.2 * capacity, found.order[:step]) <= capacity * (1 + 1e-9)).all()
