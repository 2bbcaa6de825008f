"""Which links the search may switch, which are near each other, and which are alike."""

from collections.abc import Iterable, Sequence

import numpy as np

from mmcfs_daemon.network.edges import sum_by
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.detour_cuts import DetourCut
from mmcfs_daemon.planning.ecmp.moves import SearchSpace
from mmcfs_daemon.planning.problem import Problem, split_by
from mmcfs_daemon.routing.shortest import distances


def search_space_of(problem: Problem, blocks: Blocks, twins: Sequence[list[int]]) -> SearchSpace:
    most_saved = problem.costs + problem.cards.spread(np.zeros(problem.link_count, np.bool_))
    kinds = [links for links in twins if most_saved[links[0]] > 0]
    candidates = np.array([link for links in kinds for link in links], np.int64)
    first = np.cumsum([0, *map(len, kinds)])
    edges, arcs = blocks.edges, blocks.arcs_of_link[:, 0]
    apart = distances(edges, np.ones(len(edges)))
    apart = np.minimum(np.minimum(apart, apart.T), len(apart))
    ends = edges.tail[arcs[candidates[first[:-1]]]], edges.head[arcs[candidates[first[:-1]]]]
    between = sum(apart[np.ix_(one, other)] for one in ends for other in ends)
    ties = np.random.default_rng(0).random((len(kinds),) * 2)
    near = np.argsort(between + ties, axis=1)
    # A link that few pairs cross is the easiest to do without, the more so if it is dear.
    crossing = sum_by(blocks.usage.arc, blocks.usage.share, len(edges))
    lightness = np.zeros(problem.link_count)
    lightness[candidates] = np.log(most_saved[candidates]) - np.log(1 + crossing[arcs[candidates]])
    members = np.bincount(blocks.model.hops.of_arc)[blocks.model.hops.of_arc[candidates[first[:-1]]]]
    return SearchSpace(problem.costs, candidates, first, near, np.flatnonzero(members > 1), lightness)


def alike_under_ecmp(
    problem: Problem, blocks: Blocks, alike: Iterable[list[int]], cuts: Iterable[DetourCut] = ()
) -> list[list[int]]:
    """Of the problem's twins or peers: the links that may sleep, in groups that ECMP cannot tell apart."""
    must_stay = problem.kept | problem.bridges | ~blocks.inside
    for worth, least in cuts:
        must_stay |= worth > worth.sum() - least

    def kind_of(index: int) -> object:
        link = problem.topology.links[index]
        weights = frozenset({(link.source, link.weight), (link.target, link.reverse_weight or link.weight)})
        return weights, link.lag, problem.risks[index], link.delay

    free = ([link for link in links if not must_stay[link]] for links in alike)
    return [part for links in free for part in split_by([links], kind_of)]
