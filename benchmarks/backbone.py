"""A seeded backbone of any size: a planar mesh of cities, with a fast core, slower edges and bundles."""

import networkx as nx
import numpy as np
from scipy.spatial import Delaunay

from mmcfs_daemon import Link, Topology

_LINKS_FOR_EACH_CITY = 3.3


def generated_backbone(links: int, seed: int = 0) -> Topology:
    random = np.random.default_rng(seed)
    places = random.random((int(links / _LINKS_FOR_EACH_CITY), 2))
    size = random.pareto(1.5, len(places))
    graph = nx.Graph()
    for triangle in Delaunay(places).simplices.tolist():
        for one, other in zip(triangle, triangle[1:] + triangle[:1], strict=True):
            graph.add_edge(
                one, other, weight=np.linalg.norm(places[one] - places[other]) * random.uniform(0.5, 1.5)
            )
    tree = nx.minimum_spanning_tree(graph)
    shortest_first = sorted(
        graph.edges - tree.edges - {edge[::-1] for edge in tree.edges},
        key=lambda edge: graph.edges[edge]["weight"],
    )
    routes = [*tree.edges, *shortest_first][: int(links * 0.65)]
    importance = np.array([size[one] + size[other] for one, other in routes])
    speeds = np.array([10e9, 100e9, 400e9])[np.searchsorted(np.quantile(importance, [0.3, 0.8]), importance)]
    extra = random.choice(len(routes), links - len(routes), p=np.sqrt(importance) / np.sqrt(importance).sum())
    return Topology(
        Link(f"n{routes[route][0]}", f"n{routes[route][1]}", speeds[route])
        for route in [*range(len(routes)), *extra]
    )
