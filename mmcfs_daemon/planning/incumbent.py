"""The best plan so far. Every method goes through here, so no plan leaves unchecked."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.bridges import new_single_points_of_failure
from mmcfs_daemon.network.edges import Mask, link_ids
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.cuts import counting_bound
from mmcfs_daemon.planning.plans import Detour, Plan
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.proofs.detours import check_detours
from mmcfs_daemon.routing.deadline import Deadline


class _Checked(NamedTuple):
    awake: Mask
    cost: float
    detours: tuple[Detour, ...]
    retention: float


class Incumbent:
    """Starts with every link awake, which needs no proof. ``bound`` is on the cost of any plan."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        everything = np.ones(problem.link_count, np.bool_)
        # One value, replaced whole, so that Ctrl-C cannot part a plan from its detours.
        self._best = _Checked(everything, problem.cost_of(everything), (), 1.0)
        self._fewest = counting_bound(problem)
        cheapest_first = np.sort(problem.costs)
        self.bound = math.fsum(cheapest_first[: max(self._fewest, int((cheapest_first < 0).sum()))])

    @property
    def awake(self) -> Mask:
        return self._best.awake

    @property
    def cost(self) -> float:
        return self._best.cost

    @property
    def optimal(self) -> bool:
        return self.problem.grid.meets(self.cost, self.bound)

    def raise_bound(self, value: float) -> None:
        if math.isfinite(value):
            self.bound = max(self.bound, self.problem.grid.rounded_up(value))

    def offer(self, awake: Mask, deadline: Deadline) -> bool:
        """Find detours for these links and take them, if they are cheaper. False if they were refused."""
        if self.problem.grid.meets(self.cost, self.problem.cost_of(awake)):
            return True
        return self.offer_with(awake, best_detours(self.problem.topology, awake, deadline).detours)

    def offer_with(self, awake: Mask, detours: Sequence[Detour]) -> bool:
        """Take these links and detours unless they are dearer. False if they were refused."""
        problem = self.problem
        proof = check_detours(problem.topology, link_ids(problem.topology, ~awake), detours)
        if not (proof.keeps(problem.share) and problem.allows(awake)):
            return False
        if problem.grid.meets(cost := problem.cost_of(awake), self.cost):
            self._best = _Checked(awake.copy(), cost, tuple(detours), proof.retention)
        return True

    def describe(self, awake_count: int, cost: float) -> str:
        """A line of progress, for a plan that may be ahead of the checked one."""
        problem = self.problem
        gap = max(cost - self.bound, 0) / max(self.bound + problem.fixed_cost, problem.grid.unit)
        return f"{problem.link_count - awake_count:,} of {problem.link_count:,} links asleep, gap {gap:.1%}"

    def plan(self) -> Plan:
        problem, best = self.problem, self._best
        topology, settings = problem.topology, problem.settings
        asleep = link_ids(topology, ~best.awake)
        bound = best.cost if self.optimal else self.bound
        watts = [link.watts for link in topology.links]
        switched = link_ids(topology, problem.was_awake != best.awake)
        return Plan(
            alpha=problem.alpha,
            method=settings.method,
            links=problem.link_count,
            asleep=asleep,
            lower_bound=min(max(self._fewest, self._links_to_reach(bound)), int(best.awake.sum())),
            optimal=self.optimal,
            retention=best.retention,
            directed=topology.directed,
            redundant=settings.redundant,
            max_utilization=settings.max_utilization,
            objective=settings.objective,
            cost=round(best.cost + problem.fixed_cost, 9),
            cost_bound=round(bound + problem.fixed_cost, 9),
            watts_saved=None if None in watts else round(math.fsum(np.array(watts)[~best.awake]), 9),
            switched=None if settings.previous is None else switched,
            new_single_points_of_failure=new_single_points_of_failure(topology, asleep),
            detours=best.detours,
        )

    def _links_to_reach(self, bound: float) -> int:
        """Every plan costs at least the bound, and it takes this many links to cost that much."""
        most = np.r_[0, np.cumsum(np.sort(self.problem.costs)[::-1])]
        return int(np.argmax(most >= bound - self.problem.grid.noise))
