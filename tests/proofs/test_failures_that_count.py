"""Routers' failures, fallen groups, and the failures that the check may leave out, against the oracle."""

import random
from collections import defaultdict
from dataclasses import replace

import pytest
from support.ecmp_oracle import (
    Cable,
    Network,
    network_with_bundles,
    random_network,
    with_delays_and_min_links,
)
from support.networks import weighted_topology

from mmcfs_daemon import plan, verify
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.planning.verification import worst_failure
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.orders import EvenGroups
from mmcfs_daemon.proofs.states import StateProofs


def cable(ends, capacity=10, weight=1, **more):
    return Cable(tuple(ends), (capacity,) * 2, (weight,) * 2, (0.3 * capacity,) * 2, **more)


def mixed_bundles(seed):
    """Each bundle may have both groups and routed links, of two sizes. Weights are such that routes tie."""
    chance, cables, second = random.Random(seed), [], ["g", "h"] if seed % 3 == 0 else ["g"]
    for ends in chance.choice([["ab", "bc", "ac"], ["ab", "bc", "cd", "ad"], ["ab", "bc", "cd", "ad", "ac"]]):
        weight, lags = chance.choice([1, 1, 2]), chance.choice([[None], [None], ["g"], [None, "g"], second])
        for _ in range(chance.choice([1, 2, 3, 4])):
            risks = tuple(risk for risk in "xy" if chance.random() < 0.2)
            cables.append(cable(ends, chance.choice([4, 4, 2]), weight, lag=chance.choice(lags), risks=risks))
    network = Network(cables, router_failures=seed % 2)
    return network if "h" in second else with_delays_and_min_links(network, seed, network.router_failures)


def strain(network, off):
    """By pair and by two neighbours, the most that a unit of the pair's traffic fills a link between them."""
    most = defaultdict(int)
    for pair, load in network.shares(off).items():
        for arc, share in load.items():
            key = pair, network.ends(arc)
            most[key] = max(most[key], share / network.of(arc, "capacity"))
    return most


def is_no_easier(network, harder, easier):
    if network.between_routers(harder) != network.between_routers(easier):
        return False
    greater = strain(network, harder)
    return all(greater[key] >= value for key, value in strain(network, easier).items())


@pytest.mark.parametrize("first_seed", range(0, 240, 60))
def test_for_each_failure_that_is_left_out_one_that_is_no_easier_is_checked(first_seed):
    left_out = 0
    for seed in range(first_seed, first_seed + 60):
        network = mixed_bundles(seed)
        model = EcmpModel(weighted_topology(network), Envelope(0.3), 1, network.router_failures)
        order = random.Random(seed).sample(range(len(network.cables)), min(len(network.cables), 5))
        checked = {
            frozenset(map(int, (~state.carrying).nonzero()[0])) for state in model.states(order, survive=True)
        }
        for off in (frozenset(order[:step]) for step in range(1, len(order) + 1)):
            for name, lost in network.failures(off).items():
                if off | lost not in checked:
                    left_out += 1
                    assert any(is_no_easier(network, each, off | lost) for each in checked), (seed, off, name)
    assert left_out > 100


@pytest.mark.parametrize("seed", range(16))
def test_a_plan_for_links_failures_passes_for_routers_just_if_it_survives_theirs(seed):
    network = (network_with_bundles if seed % 2 else random_network)(seed + 40, 0.2)
    topology, routers_fail = weighted_topology(network), Network(network.cables, network.directed, 1, True)
    found = plan(topology, 0.2, routing="ecmp", survive=True)
    states = (frozenset(map(int, found.order[:step])) for step in range(len(found.order) + 1))
    expected = all(routers_fail.is_safe(off, True) for off in states)
    assert verify(topology, found, router_failures=True).ok == expected
    assert verify(topology, replace(found, router_failures=True)).ok <= expected


@pytest.mark.parametrize("turn", [1, -1], ids=["as source", "as target"])
def test_a_routers_loss_can_overload_where_no_links_loss_does(turn):
    """Two links from a to h, and two on to b, carry up to 60. Without h, that is left to the group of ab."""
    by_hub = [cable(ends[::turn], 100) for ends in ("ha", "ha", "hb", "hb")]
    network = Network([*by_hub, *[cable("ab", 50, 3, lag="g")] * 3])
    topology, promise = weighted_topology(network), {"alpha": 0.3, "survive": True}
    assert verify(topology, ["4"], **promise)
    verdict = verify(topology, ["4", "5"], **promise, router_failures=True)
    assert (verdict.ok, verdict.worst_failure) == (False, "router h")
    assert verdict.failure_utilization == pytest.approx(60 / 50)
    assert verdict.failure_utilization_full == pytest.approx(60 / 100)


@pytest.mark.parametrize("seed", range(12))
def test_the_worst_failure_by_which_plans_are_compared_is_the_true_one(seed):
    network = with_delays_and_min_links(random_network(seed + 700, 0.3), seed, router_failures=seed % 2)
    off = frozenset(random.Random(seed).sample(range(len(network.cables)), seed % 3))
    promise = Promise(Envelope(0.3), "ecmp", True, network.router_failures)
    found = worst_failure(weighted_topology(network), list(map(str, off)), promise)
    after = {name: network.utilization(off | lost) for name, lost in network.failures(off).items()}
    assert found.utilization == pytest.approx(max(after.values())) == after[found.failure]


def test_without_a_failure_the_limit_is_max_utilization_though_detours_would_keep_it():
    """ECMP sends all of ac over b, where the best routing would send half over d."""
    network = Network([cable("ac"), cable("ab"), cable("bc"), cable("ad", weight=2), cable("dc", weight=2)])
    found = plan(weighted_topology(network), 0.3, may_sleep=["0"], max_utilization=0.5)
    assert found.asleep == ("0",)
    (problem, *_) = verify(weighted_topology(network), found, routing="ecmp").problems
    assert problem.endswith("to 60.0%, above its limit of 50%")


@pytest.mark.parametrize(
    ("down", "members_up"), [("0", {3}), ("01", {2}), ("123", {1, 2}), ("0123", {0, 2})], ids=str
)
def test_a_fallen_group_may_come_back_with_just_its_min_links(down, members_up):
    topology = weighted_topology(Network([*[cable("ab", lag="g", min_links=2)] * 4, cable("ab")]))
    groups = EvenGroups(topology, Envelope(0.3), 1, {})
    proofs = StateProofs(EcmpModel(topology, Envelope(0.3)), False, groups, None)
    assert {int(up[:4].sum()) for up in proofs.returns(frozenset(down))} == members_up
    assert all(up[4] for up in proofs.returns(frozenset(down)))


def test_a_tie_that_an_earlier_step_made_brings_the_failures_back():
    """The bundle ab ties with no other route until ad sleeps."""
    weights = dict(zip(("ab", "ad", "bd", "ac", "cd", "de"), (1, 1, 1, 3, 1, 1), strict=True))
    network = Network([cable(ends, weight=weights[ends]) for ends in (*["ab"] * 4, *weights)])
    states = EcmpModel(weighted_topology(network), Envelope(0.3)).states([0, 1, 5, 2], survive=True)
    assert [state.step for state in states if state.failure == "link 9"] == [2, 3, 4]
