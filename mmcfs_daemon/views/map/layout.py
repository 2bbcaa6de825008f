"""Where a map puts the nodes, and how far it bends a link."""

import math

import networkx as nx
import numpy as np

from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.network.topology import Topology

_MOST_NODES_FOR_DISTANCES = 400
_MOST_NODES_UNEVEN = 60


def graph_of(topology: Topology) -> "nx.Graph[str]":
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(topology.nodes)
    graph.add_edges_from((link.source, link.target) for link in topology.links)
    return graph


def is_geographic(topology: Topology) -> bool:
    return len(set(topology.positions.values())) >= max(len(topology.nodes) / 2, 2)


def places_of(topology: Topology) -> dict[str, Floats]:
    """By the nodes' positions if at least half have their own, and otherwise by the links. North is up."""
    graph, known = graph_of(topology), topology.positions
    if not is_geographic(topology):
        return _laid_out(graph)
    longitudes, latitudes = np.array(list(known.values())).T
    # Cut the globe where the network is not, so that one across the Pacific stays in one piece.
    ordered = np.sort(longitudes)
    west = np.roll(ordered, -1)[np.argmax(np.diff(ordered, append=ordered[0] + 360))]
    squeeze = math.cos(math.radians(latitudes.mean()))
    places = {node: np.array([(x - west) % 360 * squeeze, y]) for node, (x, y) in known.items()}
    size = float(np.ptp(list(places.values()), axis=0).max())
    for number, node in enumerate(node for node in graph if node not in known):
        hops = nx.single_source_shortest_path_length(graph, node)
        nearest = min((hops[other] for other in known if other in hops), default=None)
        around = [places[other] for other in known if hops.get(other) == nearest]
        places[node] = np.mean(around, axis=0) + 0.04 * size * np.array([math.cos(number), math.sin(number)])
    return places


def _laid_out(graph: "nx.Graph[str]") -> dict[str, Floats]:
    """Each part by its distances in hops, side by side."""
    places: dict[str, Floats] = {}
    left = 0.0
    for nodes in sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True):
        part: nx.Graph[str] = nx.Graph()
        part.add_nodes_from(nodes)
        part.add_edges_from(graph.edges(nodes))
        if len(part) <= _MOST_NODES_FOR_DISTANCES:
            layout = nx.kamada_kawai_layout(part)
        else:
            layout = nx.spring_layout(part, pos=nx.spectral_layout(part), iterations=20, seed=0)
        points = _evened(np.array([layout[node] for node in nodes])) * math.sqrt(len(part))
        points[:, 0] += left - points[:, 0].min()
        left = points[:, 0].max() + 1
        places |= dict(zip(nodes, points, strict=True))
    return places


def _evened(points: Floats) -> Floats:
    """A large network's hubs crowd its middle, so each node moves towards an even spread over a disc."""
    if len(points) <= _MOST_NODES_UNEVEN:
        return points
    points = points - points.mean(axis=0)
    radii = np.hypot(*points.T)
    even = np.sqrt((radii.argsort().argsort() + 0.5) / len(points))
    evened: Floats = points * ((0.7 * even + 0.3 * radii / radii.max()) / np.maximum(radii, 1e-12))[:, None]
    return evened


def bulge(line: Floats, points: Floats, clearance: float) -> float:
    """How far to its left a line's middle goes, so as not to pass through a node and look like its links."""
    along = line[1] - line[0]
    if (length := float(np.hypot(*along))) <= 4 * clearance:
        return 0.0
    left = np.array([-along[1], along[0]]) / length
    ahead, aside = (points - line[0]) @ along / length, (points - line[0]) @ left
    hit = (ahead > clearance) & (ahead < length - clearance) & (np.abs(aside) < clearance)
    return -math.copysign(3 * clearance, aside[hit].mean()) if hit.any() else 0.0
