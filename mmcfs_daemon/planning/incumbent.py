"""The best plan so far. Every method goes through here, so no plan leaves unchecked."""

import math

import numpy as np

from mmcfs_daemon.network.bridges import new_single_points_of_failure
from mmcfs_daemon.network.edges import Mask, link_ids
from mmcfs_daemon.planning.cuts import counting_bound
from mmcfs_daemon.planning.detours import best_detours
from mmcfs_daemon.planning.plans import Detour, Plan
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.proof import check_detours
from mmcfs_daemon.routing.deadline import NEVER, Deadline


class Incumbent:
    """Starts with every link awake, which needs no proof."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.awake: Mask = np.ones(problem.link_count, np.bool_)
        self.lower_bound = counting_bound(problem)
        self._detours: tuple[Detour, ...] = ()
        self._retention = 1.0

    @property
    def count(self) -> int:
        return int(self.awake.sum())

    @property
    def optimal(self) -> bool:
        return self.count <= self.lower_bound

    def raise_bound(self, value: float) -> None:
        """Take a solver's bound, less its rounding error."""
        if math.isfinite(value):
            self.lower_bound = max(self.lower_bound, math.ceil(value - 1e-4))

    def offer(self, awake: Mask, deadline: Deadline = NEVER) -> bool:
        """Take these links if they are fewer and keep the promise. False if they were found not to."""
        if awake.sum() >= self.count:
            return True
        topology = self.problem.topology
        asleep = link_ids(topology, ~awake)
        if self.problem.redundant and new_single_points_of_failure(topology, asleep):
            return False
        detours = best_detours(topology, awake, deadline).detours
        proof = check_detours(topology, asleep, detours)
        if not proof.keeps(self.problem.alpha):
            return False
        self.awake, self._detours, self._retention = awake.copy(), detours, proof.retention
        return True

    def plan(self, method: str) -> Plan:
        topology = self.problem.topology
        asleep = link_ids(topology, ~self.awake)
        return Plan(
            alpha=self.problem.alpha,
            method=method,
            links=self.problem.link_count,
            asleep=asleep,
            lower_bound=min(self.lower_bound, self.count),
            optimal=self.optimal,
            retention=self._retention,
            directed=topology.directed,
            redundant=self.problem.redundant,
            new_single_points_of_failure=new_single_points_of_failure(topology, asleep),
            detours=self._detours,
        )
