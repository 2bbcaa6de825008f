"""What is asked of the planner."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcfs_daemon.network.bridges import single_points_of_failure
from mmcfs_daemon.network.edges import Edges, Mask, awake_mask, planning_edges
from mmcfs_daemon.network.topology import Topology


@dataclass(frozen=True)
class Problem:
    topology: Topology
    alpha: float
    redundant: bool = False

    @cached_property
    def edges(self) -> Edges:
        return planning_edges(self.topology)

    @cached_property
    def bridges(self) -> Mask:
        """The links that are single points of failure with everything awake. They can never sleep."""
        return np.logical_not(awake_mask(self.topology, single_points_of_failure(self.topology)))

    @cached_property
    def twins(self) -> list[list[int]]:
        """The links in groups that no plan can tell apart: the equal members of a bundle."""
        groups: dict[object, list[int]] = {}
        for index, link in enumerate(self.topology.links):
            ways = {(link.source, link.target, link.capacity)}
            if not self.topology.directed:
                ways.add((link.target, link.source, link.reverse_capacity or link.capacity))
            groups.setdefault(frozenset(ways), []).append(index)
        return list(groups.values())

    @property
    def link_count(self) -> int:
        return len(self.topology.links)
