"""The counts that describe a topology."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import networkx as nx

from mmcfs_daemon.network.bridges import single_points_of_failure
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.topology import Topology, bundles_of


@dataclass(frozen=True)
class GroupMinimum:
    lag: str
    source: str
    target: str
    members: int
    min_links: int


@dataclass(frozen=True)
class Overview:
    nodes: int
    links: int
    capacity: float
    directed: bool
    bundles: int
    components: int
    single_points_of_failure: list[str]
    positions: int
    lags: int
    risks: int
    has_weights: bool
    delays: int
    min_links: list[GroupMinimum]


def overview_of(topology: Topology) -> Overview:
    graph = nx.Graph([(link.source, link.target) for link in topology.links])
    graph.add_nodes_from(topology.nodes)
    bundles = bundles_of(topology)
    return Overview(
        nodes=len(topology.nodes),
        links=len(topology.links),
        capacity=math.fsum(link.capacity for link in topology.links),
        directed=topology.directed,
        bundles=sum(len(members) > 1 for members in bundles),
        components=nx.number_connected_components(graph),
        single_points_of_failure=single_points_of_failure(topology),
        positions=len(topology.positions),
        lags=sum(len({topology.links[index].lag for index in members} - {None}) for members in bundles),
        risks=len({risk for link in topology.links for risk in link.risks}),
        has_weights=topology.has_weights,
        delays=sum(link.delay is not None for link in topology.links),
        min_links=[
            group for members in bundles for group in _minimums([topology.links[index] for index in members])
        ],
    )


def _minimums(bundle: Sequence[Link]) -> Iterator[GroupMinimum]:
    for lag in sorted({link.lag for link in bundle if link.lag and link.min_links}):
        stated = [link.min_links or 0 for link in bundle if link.lag == lag]
        yield GroupMinimum(lag, bundle[0].source, bundle[0].target, len(stated), max(stated))
