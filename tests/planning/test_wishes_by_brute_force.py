"""Members only, router failures, min_links, added delay and micro-loops, in any mix, against the oracle."""

import pytest
from support.wish_cases import Case, seeds

from mmcfs_daemon.planning.ecmp import method, worker
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.compiled import INTERPRETED
from mmcfs_daemon.planning.ecmp.members import plan_members
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.verification import verify_proposal
from mmcfs_daemon.plans.arguments import promise_from, settings_from
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.routing.deadline import NEVER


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
