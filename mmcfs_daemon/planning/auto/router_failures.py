"""``--redundant --router-failures`` under the best routing: plan, mend, and plan around the mends."""

from collections.abc import Callable
from dataclasses import replace

from mmcfs_daemon.network.bridges import routers_between
from mmcfs_daemon.network.edges import awake_mask
from mmcfs_daemon.planning.auto.method import solve_auto
from mmcfs_daemon.planning.ilp.exact import MOST_EDGES_SOLVED_IN_PLACE, solve_exactly
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.routing.deadline import Deadline

_ROUNDS = 4


def solve_for_router_failures(
    incumbent: Incumbent, deadline: Deadline, report: Callable[[str], None], share: float = 1.0
) -> None:
    """The search knows only of links' failures, so the bound is that of a plan that is just redundant."""
    problem, settings = incumbent.problem, incumbent.problem.settings
    for_links_only = replace(problem.promise, router_failures=False)
    for rounds_left in range(_ROUNDS, 0, -1):
        trial = Incumbent(
            Problem(problem.topology, for_links_only, settings).with_costs(problem.costs, problem.was_awake)
        )
        try:
            if not trial.optimal:
                solve_auto(trial, deadline.share(0.9 / min(rounds_left, 2.5)), report, share)
        finally:
            found = trial.plan()
            woken = _to_wake(problem, set(found.asleep), deadline)
            detours = [detour for detour in found.detours if detour.link not in woken]
            incumbent.offer_with(awake_mask(problem.topology, set(found.asleep) - woken), detours)
        if rounds_left == _ROUNDS:
            incumbent.raise_bound(trial.bound)
        incumbent.timed_out |= trial.timed_out
        if incumbent.optimal or not (woken or trial.timed_out):
            break
        kept = (*settings.keep_awake, *sorted(woken))
        settings = replace(settings, keep_awake=kept, seed=settings.seed + (not woken))
    if not incumbent.optimal and len(problem.edges) <= MOST_EDGES_SOLVED_IN_PLACE:
        solve_exactly(incumbent, deadline, report)


def _to_wake(problem: Problem, asleep: set[str], deadline: Deadline) -> set[str]:
    """Links that lead round the critical routers, first those that lead round most for their cost."""
    cost = dict(zip((link.id for link in problem.topology.links), problem.costs.tolist(), strict=True))
    woken: set[str] = set()
    while between := routers_between(problem.topology, asleep - woken):
        passed: set[str] = set()
        for link in sorted(between, key=lambda link: cost[link] / len(between[link])):
            if passed.isdisjoint(between[link]) or not deadline.remaining():
                woken.add(link)
                passed |= between[link]
    return woken
