"""Members only, router failures, min_links, added delay and micro-loops, in any mix, against the oracle."""

import random
from itertools import pairwise

import pytest
from support.ecmp_oracle import network_with_bundles, random_network, with_delays_and_min_links
from support.networks import promised, weighted_topology

from mmcfs_daemon import plan, verify
from mmcfs_daemon.planning.ecmp import method, worker
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.compiled import INTERPRETED
from mmcfs_daemon.planning.ecmp.members import plan_members
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.verification import verify_proposal
from mmcfs_daemon.plans.arguments import promise_from, settings_from
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.routing.deadline import NEVER


def seeds(quick, slow):
    return [
        *range(quick),
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, quick + slow)),
    ]


def off(links):
    return frozenset(map(int, links))


class Case:
    def __init__(self, seed, routing="ecmp", **fixed):
        self.chance = chance = random.Random(seed)
        self.under_ecmp = routing == "ecmp"
        alpha, most = chance.choice([0.1, 0.2, 0.3, None]), chance.choice([1, 0.8])
        wishes = {
            "survive": self.under_ecmp and chance.random() < 0.35,
            "redundant": chance.random() < 0.35,
            "members_only": chance.random() < 0.3,
            "loop_free": self.under_ecmp and chance.random() < 0.4,
            "max_added_delay": chance.choice([None, 0, 0.002, 0.004]) if self.under_ecmp else None,
        } | fixed
        routers = (wishes["survive"] or wishes["redundant"]) and chance.random() < 0.5
        make = network_with_bundles if wishes["members_only"] or chance.random() < 0.3 else random_network
        self.oracle = with_delays_and_min_links(make(seed, alpha, max_utilization=most), seed, routers)
        self.topology, self.survive = weighted_topology(self.oracle), wishes["survive"]
        self.wishes = wishes | {
            "routing": routing,
            "router_failures": routers,
            **promised(self.oracle, alpha),
        }

    def plan(self, **more):
        return plan(self.topology, **self.wishes, max_utilization=self.oracle.max_utilization, **more)

    def allows(self, before, after):
        oracle, wishes = self.oracle, self.wishes
        moves_traffic = self.under_ecmp and oracle.between_routers(after) != oracle.between_routers(
            frozenset()
        )
        return not (
            (wishes["members_only"] and (moves_traffic or not oracle.bundles_hold_their_own(after)))
            or (wishes["redundant"] and not oracle.is_redundant(after))
            or (wishes["router_failures"] and oracle.critical_routers(after))
            or (wishes["loop_free"] and oracle.can_loop(before, after))
            or (
                wishes["max_added_delay"] is not None
                and oracle.added_delay(after) > 1000 * wishes["max_added_delay"]
            )
        )

    def most_asleep(self):
        return max(map(len, self.oracle.states_in_reach(self.under_ecmp, self.survive, self.allows)))

    def is_good(self, order):
        oracle, states = self.oracle, [off(order[:step]) for step in range(len(order) + 1)]
        return all(
            oracle.keeps_min_links(after)
            and oracle.has_detours(after)
            and (not self.under_ecmp or oracle.is_safe(after, self.survive))
            and self.allows(before, after)
            for before, after in pairwise(states)
        )

    def check(self, found):
        assert self.is_good(found.order)
        assert list(found.new_critical_routers) == self.oracle.critical_routers(off(found.asleep))
        assert bool(found.new_single_points_of_failure) != self.oracle.is_redundant(off(found.asleep))
        verdict = verify(self.topology, found)
        assert (verdict.problems, verdict.ecmp_checked_by) == ((), "proof" if self.under_ecmp else None)
        if self.under_ecmp:
            assert 1000 * found.added_delay.added == pytest.approx(self.oracle.added_delay(off(found.asleep)))


@pytest.mark.parametrize("seed", seeds(8, 24))
def test_under_ecmp_the_plan_equals_brute_force_over_orders(seed):
    case = Case(seed)
    case.check(found := case.plan())
    assert (len(found.asleep), found.optimal) == (case.most_asleep(), True)


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize("seed", seeds(5, 10))
def test_under_the_best_routing_too(seed, method):
    case = Case(seed, "best", **({"redundant": True} if seed % 2 else {}))
    case.check(found := case.plan(method=method))
    assert (len(found.asleep), found.optimal) == (case.most_asleep(), True)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_keeps_each_groups_min_links(seed):
    case = Case(seed, "best", redundant=False, members_only=False)
    assert case.is_good(case.plan(method="rounding").order)


@pytest.mark.parametrize("seed", seeds(10, 30))
def test_verify_passes_an_order_just_if_the_oracle_does(seed):
    case = Case(seed + 1000)
    links, order = [link.id for link in case.topology.links], []
    for link in case.chance.sample(links, len(links)):
        keys = {"asleep": (*order, link), "order": (*order, link), "routing": "ecmp"}
        proposal = Proposal.of(keys | {"max_utilization": case.oracle.max_utilization})
        verdict = verify_proposal(case.topology, proposal, case.wishes)
        assert verdict.ok == case.is_good([*order, link]), (order, link, verdict.problems)
        order += [link] * verdict.ok


@pytest.mark.parametrize("seed", seeds(8, 24))
def test_any_part_of_the_plan_of_members_is_safe_and_its_bound_is_true(seed):
    case = Case(seed + 2000, members_only=True, survive=seed % 4 > 0)
    given = {"alpha": None, "envelope": None, "max_utilization": case.oracle.max_utilization, **case.wishes}
    problem = Problem(case.topology, promise_from(case.topology, given), settings_from(case.topology, given))
    order, bound = plan_members(problem, Blocks.of(problem), INTERPRETED, NEVER)
    assert case.is_good(case.chance.sample(order, len(order)))
    assert bound <= len(case.topology.links) - case.most_asleep() + 1e-6


@pytest.mark.slow
def test_the_compiled_kernel_keeps_to_the_wishes_by_itself(monkeypatch):
    monkeypatch.setattr(method, "_FEW_LINKS", 0)
    monkeypatch.setattr(method, "_WORK_IN_A_ROUND", 2_000_000)
    monkeypatch.setattr(worker, "_MOST_TRIES_OF_ALL", -1)
    for case in map(Case, range(3000, 3012)):
        case.check(found := case.plan())
        assert len(found.asleep) >= case.most_asleep() - case.wishes["loop_free"]
