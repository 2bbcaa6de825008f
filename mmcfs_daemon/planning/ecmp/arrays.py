"""The arrays that the kernel works on."""

from dataclasses import replace

import networkx as nx
import numpy as np

from mmcfs_daemon.network.edges import Ints, Mask
from mmcfs_daemon.planning.ecmp.checks import Failures, Links, Memory, WalkState
from mmcfs_daemon.planning.ecmp.paths import PathLimits
from mmcfs_daemon.planning.ecmp.routes import UNREACHABLE, HopGraph, Routes
from mmcfs_daemon.planning.ecmp.simplex import Program, Usage
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.paths import DELAY_TOLERANCE
from mmcfs_daemon.routing.deadline import NEVER, Deadline
from mmcfs_daemon.routing.ecmp import shortest_arcs
from mmcfs_daemon.routing.shares import Shares

_MOST_BASIS_ROWS = 400
_HAIR = 1e-10


class Blocks:
    """The network's biconnected blocks, side by side and not joined.

    Traffic crosses a block just as a demand between two of its nodes does, so the pairs within a block decide
    its worst loads. A block of one link has nothing to sleep, and is left out. ``hop_of_arc`` and ``node``
    lead back. Delays add up over the blocks of a path, so a limit on them leaves the network in one piece.
    """

    @classmethod
    def of(cls, problem: Problem, deadline: Deadline = NEVER) -> "Blocks":
        settings = problem.settings
        return cls(
            problem.ecmp, problem.promise.survive, settings.max_added_delay, settings.loop_free, deadline
        )

    def __init__(
        self,
        model: EcmpModel,
        survive: bool,
        max_added_delay: float | None = None,
        loop_free: bool = False,
        deadline: Deadline = NEVER,
    ) -> None:
        self.model, hops, self.loop_free = model, model.hops, loop_free
        self.hop_of_arc, tail, head, self.node = _split(model) if max_added_delay is None else _whole(model)
        self._longest = np.zeros((0, 0))
        if max_added_delay is not None:
            slowest = model.paths.slowest(np.ones(len(model.topology.links), np.bool_))
            self._longest = (slowest + max_added_delay + DELAY_TOLERANCE / 4).T.copy()
        self.edges = replace(
            hops.edges.only(self.hop_of_arc), tail=tail, head=head, node_count=len(self.node)
        )
        arc_of_hop = np.full(len(hops), -1)
        arc_of_hop[self.hop_of_arc] = np.arange(len(tail))
        self._arc_of_direction = arc_of_hop[hops.of_arc]
        self.arcs_of_link = np.full((len(model.topology.links), 2), -1)
        by_way = self._arc_of_direction.reshape(1 if model.topology.directed else 2, -1).T
        self.arcs_of_link[:, : by_way.shape[1]] = by_way
        self.inside: Mask = self.arcs_of_link[:, 0] >= 0
        nodes, everything = np.arange(len(self.node) + 1), np.ones(len(tail), np.bool_)
        self._distance, usual = shortest_arcs(self.edges, everything, nodes[:-1])
        incoming = np.argsort(head, kind="stable")
        firsts = np.searchsorted(tail, nodes), np.searchsorted(head[incoming], nodes)
        self._graph = HopGraph(tail, head, self.edges.weight, *firsts, incoming, usual.T.copy())
        table, envelope = (
            Shares.of(self.edges, deadline).table,
            hops.most_within(model.envelope)[self.hop_of_arc],
        )
        room = envelope * (1 - _HAIR * np.random.default_rng(0).random(len(envelope)))
        self.usage = Usage(
            table.indptr.astype(np.int64), table.indices.astype(np.int64), table.data, envelope, room
        )
        failing = (
            {name: links for name, links in model.failures.items() if self.inside[links].any()}
            if survive
            else {}
        )
        self.failure_number = {name: number for number, name in enumerate(failing)}
        self.failures = Failures(
            first=np.cumsum([0, *map(len, failing.values())]),
            link=np.array([link for links in failing.values() for link in links], np.int64),
            unreachable=np.zeros(len(failing), np.int64),
            excused=np.zeros((len(failing), len(tail))),
        )

    def new_state(self, most_cuts: int = 0) -> WalkState:
        """With every link awake."""
        links, arcs = self._links(most_cuts), len(self.edges)
        memory = Memory(
            prices=np.eye(arcs),
            bound=self.usage.envelope.copy(),
            renewed=np.zeros(arcs, np.bool_),
            blamed_arc=np.full(len(links.off), -1),
            blamed_failure=np.full(len(links.off), -1),
        )
        routes = self._routes(np.diff(links.first_member) - self.model.hops.min_links[self.hop_of_arc] + 1)
        nodes, delays = len(self.node), self.model.paths.delays
        limits = PathLimits(
            delay=np.zeros(arcs) if delays is None else delays[self.hop_of_arc],
            longest=self._longest,
            before=np.zeros((nodes * self.loop_free, arcs), np.bool_),
            slowest=np.zeros(nodes),
            is_checked=np.zeros(nodes, np.bool_),
        )
        return WalkState(
            self._graph, routes, self.usage, self._program(), links, self.failures, memory, limits
        )

    def _links(self, most_cuts: int) -> Links:
        model, arcs, links = self.model, len(self.edges), len(self.arcs_of_link)
        members = np.argsort(self._arc_of_direction, kind="stable")
        return Links(
            arcs=self.arcs_of_link,
            off=_ints(links),
            first_member=np.searchsorted(self._arc_of_direction[members], np.arange(arcs + 1)),
            member_link=model.hops.arcs.link[members],
            member_limit=model.limit[members],
            member_capacity=model.capacity[members],
            may_share=_ints(arcs),
            scratch=_ints(max(arcs, len(self.node))),
            worth=np.zeros((links, most_cuts)),
            slack=np.zeros(most_cuts),
            counts=np.array([1, 0, 0, 0, 0]),
        )

    def _routes(self, members: Ints) -> Routes:
        nodes, arcs, usual = len(self.node), len(self.edges), self._graph.usual
        target, arc = np.nonzero(usual)
        counts = _ints(4)
        counts[UNREACHABLE] = np.isinf(self._distance).sum()
        return Routes(
            members=members,
            distance=self._distance.T.copy(),
            on_path=usual.copy(),
            fan=np.bincount(target * nodes + self.edges.tail[arc], minlength=nodes**2).reshape(nodes, nodes),
            strays=np.zeros((nodes, nodes), np.bool_),
            changed=_ints(nodes**2),
            is_changed=np.zeros(nodes**2, np.bool_),
            touched=_ints(arcs),
            is_touched=np.zeros(arcs, np.bool_),
            counts=counts,
            moved=_ints(nodes),
            is_moved=np.zeros(nodes, np.bool_),
            queue=_ints(nodes),
            waiting=_ints(nodes),
            through=np.zeros(nodes),
        )

    def _program(self) -> Program:
        pairs, arcs = len(self.node) ** 2, len(self.edges)
        rows = min(arcs, _MOST_BASIS_ROWS)
        return Program(
            pair=_ints(pairs),
            gain=np.zeros(pairs),
            shortlist=_ints(pairs),
            counts=_ints(4),
            arc_of_row=_ints(rows),
            row_of_arc=_ints(arcs),
            basic=_ints(rows),
            level=np.zeros(rows),
            inverse=np.zeros((rows, rows)),
            price=np.zeros(arcs),
            slack=np.zeros(arcs),
            fall=np.zeros(rows),
            slack_fall=np.zeros(arcs),
            falling=_ints(arcs),
        )


def _ints(count: int) -> Ints:
    return np.zeros(count, np.int64)


def _whole(model: EcmpModel) -> tuple[Ints, Ints, Ints, Ints]:
    edges = model.hops.edges
    return np.arange(len(edges)), edges.tail, edges.head, np.arange(edges.node_count)


def _split(model: EcmpModel) -> tuple[Ints, Ints, Ints, Ints]:
    """The hops within blocks, their ends among copies of the nodes, and the node of each copy."""
    edges, arcs = model.hops.edges, model.hops.arcs
    ends = list(zip(edges.tail.tolist(), edges.head.tolist(), strict=True))
    blocks = nx.biconnected_component_edges(nx.Graph(ends))
    block_of = {frozenset(pair): number for number, block in enumerate(blocks) for pair in block}
    block = np.array([block_of[frozenset(pair)] for pair in ends], np.int64)
    _, one_way = np.unique(arcs.link, return_index=True)
    hop = np.flatnonzero(np.bincount(block[model.hops.of_arc[one_way]])[block] > 1)
    offset = block[hop] * edges.node_count
    copies, number = np.unique(np.r_[offset + edges.tail[hop], offset + edges.head[hop]], return_inverse=True)
    tail, head = number.reshape(2, -1)
    order = np.argsort(tail, kind="stable")
    return hop[order], tail[order], head[order], copies % edges.node_count
