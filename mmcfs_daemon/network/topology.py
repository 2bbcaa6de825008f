"""A network: nodes and the links between them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.link import Link, with_ids
from mmcfs_daemon.network.positions import checked_positions

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, init=False)
class Topology:
    """Links between named nodes. Parallel links and disconnected parts are allowed.

    Links are duplex unless ``directed``. ``nodes`` need list only those without a link. ``positions``
    gives the longitude and latitude of any nodes, in degrees. ``has_weights`` is false where no weight was
    given, so that all are 1 by default; unless it is stated, weights that are all 1 count as not given.

    >>> Topology([Link("a", "b", 10e9), Link("a", "b", 100e9)]).links[0].id
    'a-b_2'
    """

    links: tuple[Link, ...]
    nodes: tuple[str, ...]
    directed: bool
    positions: Mapping[str, tuple[float, float]] = field(hash=False)
    has_weights: bool = field(compare=False)

    def __init__(
        self,
        links: Iterable[Link],
        *,
        nodes: Iterable[str] = (),
        directed: bool = False,
        positions: Mapping[str, tuple[float, float]] | None = None,
        has_weights: bool = False,
    ) -> None:
        named = with_ids(list(links))
        for link_id, count in Counter(link.id for link in named).items():
            if count > 1:
                raise InputError(f"link id {quoted(link_id)} is used {count} times")
        for link in named:
            if directed and (link.reverse_capacity or link.reverse_weight):
                raise InputError(f"link {quoted(link.id)} is directed, so it has no reverse direction")
        ends = (node for link in named for node in (link.source, link.target))
        object.__setattr__(self, "links", named)
        object.__setattr__(self, "nodes", tuple(sorted({*nodes, *ends})))
        object.__setattr__(self, "directed", directed)
        object.__setattr__(self, "positions", checked_positions(positions or {}, self.nodes))
        differ = any(link.weight != 1 or link.reverse_weight for link in named)
        object.__setattr__(self, "has_weights", has_weights or differ)

    def __repr__(self) -> str:
        kind = "directed" if self.directed else "duplex"
        return f"<Topology: {len(self.nodes)} nodes, {len(self.links)} {kind} links>"

    @classmethod
    def from_networkx(cls, graph: nx.Graph[Any], *, default_capacity: float | str | None = None) -> Topology:
        """Read the edge attributes that are named like the fields of Link. A DiGraph stays directed.

        The node attributes ``longitude`` and ``latitude`` give the positions.
        """
        from mmcfs_daemon.network.graphs import has_weights, links_by_edge, positions_in

        links = links_by_edge(graph, default_capacity).values()
        return cls(
            links,
            nodes=map(str, graph),
            directed=graph.is_directed(),
            positions=positions_in(graph),
            has_weights=has_weights(graph),
        )

    def to_networkx(self) -> nx.MultiGraph[str]:
        """A MultiGraph, or a MultiDiGraph if directed, whose edge keys are the link ids."""
        from mmcfs_daemon.network.graphs import multigraph

        return multigraph(self.nodes, self.links, self.directed, self.positions, self.has_weights)


def bundles_of(topology: Topology) -> list[list[int]]:
    """For each two nodes that are joined, the places in ``links`` of the links between them."""
    members: dict[object, list[int]] = {}
    for index, link in enumerate(topology.links):
        ends = (link.source, link.target)
        members.setdefault(ends if topology.directed else frozenset(ends), []).append(index)
    return list(members.values())


class NextHop(NamedTuple):
    """The places of a group's members, or of a link by itself. With fewer than ``min_links`` it is down."""

    links: list[int]
    min_links: int


def next_hops_of(topology: Topology) -> list[NextHop]:
    """What routers see as one link. A group has the largest ``min_links`` that any member gives."""
    members: dict[object, list[int]] = {}
    for index, link in enumerate(topology.links):
        ends = (link.source, link.target) if topology.directed else frozenset((link.source, link.target))
        members.setdefault((link.lag, ends) if link.lag else index, []).append(index)
    return [
        NextHop(links, min(max(topology.links[each].min_links or 1 for each in links), len(links)))
        for links in members.values()
    ]


def with_fallen_groups(topology: Topology, off: Collection[str]) -> frozenset[str]:
    """These links, and the rest of each group that they take below its ``min_links``."""
    fallen = set(off)
    for links, min_links in next_hops_of(topology) if any(each.min_links for each in topology.links) else ():
        members = {topology.links[each].id for each in links}
        if len(members - fallen) < min_links:
            fallen |= members
    return frozenset(fallen)
