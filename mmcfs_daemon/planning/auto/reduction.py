"""Shrinking a problem without changing its optimum.

No detour leaves its biconnected block, so each block is a problem of its own. Within one, chains and
parallel pieces fold into single pieces. Sparse backbones often fold away entirely.
"""

from collections import deque
from collections.abc import Iterator, Sequence

import networkx as nx

from mmcfs_daemon.network.bridges import ends_of, only_ways
from mmcfs_daemon.planning.auto.pieces import (
    Member,
    MemberGroup,
    Piece,
    bundle_levels,
    in_parallel,
    in_series,
)
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.routing.deadline import NEVER, Deadline


def reduced_blocks(problem: Problem, deadline: Deadline = NEVER) -> Iterator[list[Piece]]:
    """The pieces that remain of each block. One that stands alone has no outside to send traffic round."""
    between: dict[frozenset[int], list[Piece]] = {}
    for piece in _bundles(problem, deadline):
        between.setdefault(frozenset((piece.tail, piece.head)), []).append(piece)
    graph = nx.Graph([(pieces[0].tail, pieces[0].head) for pieces in between.values()])
    for block in nx.biconnected_component_edges(graph):
        pieces = [piece for ends in block for piece in between[frozenset(ends)]]
        if len(block) == 1 or problem.settings.members_only:
            yield from ([piece] for piece in pieces)
        else:
            # Folding relies on room being the same in both directions.
            yield _folded(pieces, deadline) if problem.edges.undirected else pieces


def _bundles(problem: Problem, deadline: Deadline) -> Iterator[Piece]:
    edges, costs, kept = problem.edges, problem.costs.tolist(), problem.kept.tolist()
    channels, channel_of_edge = edges.bundled()
    channel_of, capacity = channel_of_edge.tolist(), edges.capacity.tolist()
    topology, settings = problem.topology, problem.settings
    ends = [ends_of(link, topology.directed) for link in topology.links]
    # Where only members sleep, every other way round a bundle stays.
    at_risk = only_ways(set(ends), topology.directed) if settings.members_only else set(ends)
    needing = {hop.links[0]: hop for hop in problem.wishes.next_hops if hop.min_links > 1}
    for links, least in zip(problem.bundles, problem.least_members, strict=True):
        deadline.check()
        ways = [
            sorted(range(link, len(edges), problem.link_count), key=channel_of.__getitem__) for link in links
        ]
        is_bridge = settings.redundant and bool(problem.bridges[links[0]])
        members = {
            link: Member(link, costs[link], tuple(capacity[edge] for edge in own), kept[link] or is_bridge)
            for link, own in zip(links, ways, strict=True)
        }
        needs_paths = settings.redundant and not is_bridge and ends[links[0]] in at_risk
        groups = [
            MemberGroup([members.pop(each) for each in needing[link].links], needing[link].min_links)
            for link in links
            if link in needing
        ]
        groups.append(MemberGroup(list(members.values()), 1))
        numbers = tuple(channel_of[edge] for edge in ways[0])
        promised = [problem.budget.promised_to(way) for way in zip(*ways, strict=True)]
        levels = bundle_levels(groups, promised, least, needs_paths)
        yield Piece(int(channels.tail[numbers[0]]), int(channels.head[numbers[0]]), levels, numbers)


def _folded(pieces: Sequence[Piece], deadline: Deadline) -> list[Piece]:
    around: dict[int, dict[int, Piece]] = {}

    def place(piece: Piece) -> None:
        if beside := around.setdefault(piece.tail, {}).get(piece.head):
            piece = in_parallel(beside, piece)
        around[piece.tail][piece.head] = around.setdefault(piece.head, {})[piece.tail] = piece

    for piece in pieces:
        place(piece)
    waiting = deque(around)
    while waiting:
        middle = waiting.popleft()
        if len(around.get(middle, ())) == 2:
            deadline.check()
            (left, one), (right, other) = around.pop(middle).items()
            del around[left][middle], around[right][middle]
            place(in_series(one, middle, other))
            waiting += (left, right)
    return list(dict.fromkeys(piece for neighbours in around.values() for piece in neighbours.values()))
