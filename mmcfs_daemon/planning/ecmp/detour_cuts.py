"""Inequalities that every plan with detours meets. They keep the ECMP search from plans that have none.

Give each edge a length that obeys the triangle inequality. Promised traffic then covers at least its own
edge's length, whichever way it goes, and the awake edges must have that much capacity times length between
them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Mask, sum_by
from mmcfs_daemon.planning.best_detours import Rerouting
from mmcfs_daemon.planning.problem import Problem


class DetourCut(NamedTuple):
    """The ``worth`` of the awake links sums to ``least`` or more."""

    worth: Floats
    least: float


def metric_cut(problem: Problem, lengths: Floats) -> DetourCut:
    worth = sum_by(problem.edges.link, lengths * problem.edges.capacity, problem.link_count)
    # A hair less, so that rounding does not cut off a plan that is exactly tight.
    return DetourCut(worth, float(lengths @ problem.budget.promised) * (1 - 2e-10))


def cut_against(problem: Problem, awake: Mask, refused: Rerouting) -> DetourCut:
    """For links that are no plan, even with these best detours. Nor then is any part of them."""
    cut = metric_cut(problem, refused.lengths)
    # A wish is broken, or it is too near the limit for the prices to tell. So rule out just these links.
    return cut if cut.worth[awake].sum() < cut.least else DetourCut(np.where(awake, 0.0, 1.0), 1)


def wish_cuts(problem: Problem) -> Iterator[DetourCut]:
    """The least members of each bundle, and of each group."""
    for links, least in zip(problem.bundles, problem.least_members, strict=True):
        if least:
            yield at_least(problem, links, least)
    all_stay_up = problem.wishes.too_wide_anyway is not None
    yield from (
        at_least(problem, *hop) for hop in problem.wishes.next_hops if hop.min_links > 1 or all_stay_up
    )


def bundle_cuts(problem: Problem) -> Iterator[DetourCut]:
    """Each bundle holds its own traffic."""
    _, bundle_of_edge = problem.edges.bundled()
    yield from (metric_cut(problem, (bundle_of_edge == each) * 1.0) for each in np.unique(bundle_of_edge))


def member_cuts(problem: Problem) -> Iterator[DetourCut]:
    """Under ECMP, each router also keeps its shares of next routers."""
    yield from bundle_cuts(problem)
    hops, paths, everything = problem.ecmp.hops, problem.ecmp.paths, np.ones(problem.link_count, np.bool_)
    # Of hops that tie with another neighbour each must stay, and of the others one that is parallel.
    kind = np.where(paths.tied(everything), len(hops) + np.arange(len(hops)), hops.parallel)
    needed = (hops.arcs.link[kind[hops.of_arc] == each] for each in np.unique(kind[paths.in_use(everything)]))
    yield from (
        at_least(problem, links, 1) for links in dict.fromkeys(tuple(sorted(each)) for each in needed)
    )


def at_least(problem: Problem, links: Sequence[int], least: int) -> DetourCut:
    return DetourCut(np.bincount(links, minlength=problem.link_count).astype(np.float64), least)


def first_cuts(problem: Problem) -> Iterator[DetourCut]:
    yield from wish_cuts(problem)
    yield from member_cuts(problem) if problem.settings.members_only else cuts_around_nodes(problem)


def cuts_around_nodes(problem: Problem) -> Iterator[DetourCut]:
    """Around each node, and each two neighbours."""
    edges = problem.edges
    neighbours = {tuple(sorted(ends)) for ends in zip(edges.tail.tolist(), edges.head.tolist(), strict=True)}
    for one, other in [*((node, node) for node in range(edges.node_count)), *sorted(neighbours)]:
        tail, head = ((ends == one) | (ends == other) for ends in (edges.tail, edges.head))
        for crossing in [tail != head] if edges.undirected else [tail & ~head, head & ~tail]:
            # With one edge in a cut, staying connected says as much.
            if crossing.sum() > 1:
                yield metric_cut(problem, crossing * 1.0)
