"""Verdicts on random lists, orders and forged proofs, against the oracle."""

import random
import re
from dataclasses import replace

import pytest
from support.ecmp_oracle import TOLERANCE, Cable, Network, random_network
from support.networks import promised, weighted_topology

from mmcfs_daemon import plan, verify
from mmcfs_daemon.planning.verification import verify_proposal
from mmcfs_daemon.plans.plan_file import Proposal


@pytest.mark.parametrize("seed", range(20))
def test_any_list_gets_its_true_worst_cases_and_their_witnesses(seed):
    alpha = [0.2, 0.3, 0.5, None, None][seed % 5]
    network = random_network(seed + 500, alpha)
    state = frozenset(random.Random(seed).sample(range(len(network.cables)), 1 + seed % 2))
    verdict = verify(weighted_topology(network), map(str, state), **promised(network, alpha), survive=True)
    assert verdict.ok == (network.is_safe(state, True) and network.has_detours(state))
    after = {name: network.utilization(state | lost) for name, lost in network.failures(state).items()}
    assert verdict.ecmp_utilization == pytest.approx(network.utilization(state))
    assert verdict.failure_utilization == pytest.approx(max(after.values())) == after[verdict.worst_failure]
    for demands, lost, figure in (
        (verdict.witness, state, verdict.ecmp_utilization),
        (
            verdict.failure_witness,
            state | network.failures(state)[verdict.worst_failure],
            verdict.failure_utilization,
        ),
    ):
        rates = {(each.source, each.target): each.rate for each in demands}
        assert all(
            network.load(frozenset(), arc, rates) <= network.of(arc, "envelope") * (1 + 1e-9)
            for arc in network.arcs
        )
        loads = [network.load(lost, arc, rates) / network.of(arc, "capacity") for arc in network.arcs]
        assert max(loads) == pytest.approx(figure)


def uneven_groups(seed):
    """A triangle of groups whose members differ in their risks, and in each direction's capacity."""
    chance, cables = random.Random(seed), []
    for ends in ("ab", "bc", "ac"):
        for _ in range(chance.randint(2, 4)):
            sizes = tuple(chance.choices([4, 10], [1, 4], k=2))
            risks = tuple(risk for risk in "xy" if chance.random() < 0.25)
            cables.append(Cable(tuple(ends), sizes, (1, 1), tuple(0.3 * size for size in sizes), "g", risks))
    return Network(cables, max_utilization=chance.choice([0.6, 1]))


def unsafe_steps(network, order, survive):
    """By the oracle. Each is a step, a failure or None, and an overloaded link or None for a cut."""
    for step in range(1, len(order) + 1):
        off = frozenset(order[:step])
        for failure, lost in {None: frozenset(), **(network.failures(off) if survive else {})}.items():
            if network.shares(off | lost).keys() != network.shares(lost).keys():
                yield step, failure, None
            for arc in network.arcs:
                load = network.worst(off | lost, arc) / TOLERANCE
                limit = network.of(arc, "capacity") if failure else network.limit(arc)
                if load > limit and load > network.worst(lost, arc):
                    yield step, failure, str(arc[0])


@pytest.mark.parametrize("seed", range(60))
def test_an_order_fails_for_just_the_reasons_that_the_oracle_has(seed):
    network = uneven_groups(seed) if seed % 3 else random_network(seed, 0.3, max_utilization=0.8)
    order, survive = random.Random(seed).sample(range(len(network.cables)), 3), seed % 6 > 0
    links = tuple(map(str, order))
    keys = {"asleep": links, "order": links, "routing": "ecmp", "survive": survive, "alpha": 0.3}
    proposal = Proposal.of(keys | {"max_utilization": network.max_utilization})
    problems = verify_proposal(weighted_topology(network), proposal, {}).problems
    pattern = (
        r"(?:at step (\d) of the order, )?(?:after the loss of (.*?), )?(?:ECMP may load (\d+)|nothing leads)"
    )
    matches = filter(None, (re.match(pattern, problem) for problem in problems))
    found = {(int(match[1] or len(order)), match[2], match[3]) for match in matches}
    true = set(unsafe_steps(network, order, survive))
    assert found <= true
    ends = {None: None} | {str(place): cable.ends for place, cable in enumerate(network.cables)}
    for step, failure, link in true - found:
        assert failure
        # The loss of an equal link beside it speaks for this one.
        alike = equal_failures(network, frozenset(order[:step]), failure)
        here = {cause for when, cause, harmed in found if (when, ends[harmed]) == (step, ends[link])}
        # So may a later step, if the next to sleep only leaves its traffic to its group.
        later = {cause for when, cause, harmed in found if when > step and ends[harmed] == ends[link]}
        assert here & (alike - {failure}) or later & {None, *alike}


def equal_failures(network, off, failure):
    """Those that take one awake cable, equal to the one that this takes in all but its risks."""
    failures = network.failures(off)
    cable = {
        name: network.cables[min(lost)]._replace(risks=()) if len(lost) == 1 else name
        for name, lost in failures.items()
    }
    return {name for name in failures if cable[name] == cable[failure]}


@pytest.mark.parametrize("seed", range(8))
def test_no_price_of_a_row_that_is_just_enough_can_be_lowered(seed):
    """The weights are equal, so that pairs split their traffic over several paths."""
    pairs = ("ab", "bc", "cd", "da", "ae", "ec", "bf", "fd")
    sizes = random.Random(seed).choices([10, 20], k=len(pairs))
    network = Network(
        [
            Cable(tuple(ends), (size,) * 2, (1, 1), (0.1 * size,) * 2)
            for ends, size in zip(pairs, sizes, strict=True)
        ]
    )
    topology, asleep = weighted_topology(network), str(seed)
    found = plan(topology, 0.1, routing="ecmp", keep_awake=[str(each) for each in range(8) if each != seed])
    proof = found.ecmp_proof
    assert (found.asleep, bool(proof.rows)) == ((asleep,), True)
    for place, row in enumerate(proof.rows):
        link, source = proof.directions[row.direction]
        arc = int(link), network.cables[int(link)].ends.index(source)
        bound = sum(price * 0.1 * sizes[int(proof.directions[each][0])] for each, price in row.prices)
        lowered = 0.999 * network.worst(frozenset([seed]), arc) / bound
        forged = replace(row, prices=tuple((each, price * lowered) for each, price in row.prices))
        rows = (*proof.rows[:place], forged, *proof.rows[place + 1 :])
        problems = verify(topology, replace(found, ecmp_proof=replace(proof, rows=rows))).problems
        assert re.search(
            f"at step 1, its prices do not cover the traffic from . to . on {link}$", problems[0]
        )
