"""Inequalities that every plan with detours meets. They keep the ECMP search from plans that have none.

Give each edge a length that obeys the triangle inequality. Promised traffic then covers at least its own
edge's length, whichever way it goes, and the awake edges must have that much capacity times length between
them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, sum_by
from mmcfs_daemon.planning.problem import Problem


class DetourCut(NamedTuple):
    """The ``worth`` of the awake links sums to ``least`` or more."""

    worth: Floats
    least: float


def metric_cut(problem: Problem, lengths: Floats) -> DetourCut:
    worth = sum_by(problem.edges.link, lengths * problem.edges.capacity, problem.link_count)
    # A hair less, so that rounding does not cut off a plan that is exactly tight.
    return DetourCut(worth, float(lengths @ problem.budget.promised) * (1 - 2e-10))


def first_cuts(problem: Problem) -> Iterator[DetourCut]:
    """The least members of each bundle, and the cuts around each node and each two neighbours."""
    for links, least in zip(problem.bundles, problem.least_members, strict=True):
        if least:
            yield DetourCut(np.isin(np.arange(problem.link_count), links).astype(np.float64), least)
    edges = problem.edges
    neighbours = {tuple(sorted(ends)) for ends in zip(edges.tail.tolist(), edges.head.tolist(), strict=True)}
    for one, other in [*((node, node) for node in range(edges.node_count)), *sorted(neighbours)]:
        tail, head = ((ends == one) | (ends == other) for ends in (edges.tail, edges.head))
        for crossing in [tail != head] if edges.undirected else [tail & ~head, head & ~tail]:
            # With one edge in a cut, staying connected says as much.
            if crossing.sum() > 1:
                yield metric_cut(problem, crossing * 1.0)
