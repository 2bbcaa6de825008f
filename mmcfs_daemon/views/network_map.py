"""A still picture of a network's map, with the links that sleep."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mmcfs_daemon.errors import printable
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.views.drawing import BLUE, ORANGE, RED
from mmcfs_daemon.views.map.layout import bulge, graph_of, places_of

_WIDTH = 10.0
# A wider bundle is drawn as this many lines, in about the same proportions.
_MOST_LINES = 4
_MOST_LABELS = 60
_FRAGILE = "new single point of failure"
_STYLES: dict[str, dict[str, Any]] = {
    "awake": {"color": BLUE, "linestyle": "solid"},
    "asleep": {"color": ORANGE, "linestyle": (0, (3, 1.5))},
    _FRAGILE: {"color": RED, "linestyle": "solid"},
}


def draw_map(topology: Topology, asleep: Collection[str], fragile: Collection[str], title: str) -> Figure:
    graph, places = graph_of(topology), places_of(topology)
    width, height = np.ptp(list(places.values()), axis=0)
    inches = min(max(_WIDTH * height / (width or 1), 3), 8.5 if len(graph) > _MOST_LABELS else 7)
    figure = Figure(figsize=(_WIDTH, inches + 0.8))
    axes = figure.add_axes((0.02, 0.4 / (inches + 0.8), 0.96, inches / (inches + 0.8)))
    crowded = len(graph) > _MOST_LABELS
    spacing = max(width / _WIDTH, height / inches) * (0.025 if crowded else 0.05)
    lines = _lines(topology, places, set(asleep), set(fragile), spacing)
    for kind, style in _STYLES.items():
        thickness = (0.6 if crowded else 1.5) * (2 if kind == _FRAGILE else 1)
        axes.add_collection(LineCollection(lines[kind], linewidth=thickness, **style))
    x, y = np.array(list(places.values())).T
    axes.scatter(x, y, s=10 if crowded else 45, color="#222222", zorder=3)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.07)
    axes.set_axis_off()
    figure.suptitle(printable(title), y=1 - 0.1 / (inches + 0.8), parse_math=False)
    keys = [Line2D([], [], label=kind, **style) for kind, style in _STYLES.items() if lines[kind]]
    figure.legend(handles=keys, loc="lower center", ncols=3, frameon=False)
    _label(axes, places, sorted(graph, key=lambda node: -len(graph[node])), 7 if crowded else 9)
    return figure


def _lines(
    topology: Topology, places: dict[str, Floats], asleep: set[str], fragile: set[str], spacing: float
) -> dict[str, list[Floats]]:
    awake, sleeping, critical = _STYLES
    bundles: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for link in topology.links:
        kind = sleeping if link.id in asleep else critical if link.id in fragile else awake
        bundles[tuple(sorted((link.source, link.target)))].append(kind)
    lines: dict[str, list[Floats]] = {kind: [] for kind in _STYLES}
    points = np.array(list(places.values()))
    for ends, kinds in bundles.items():
        kinds.sort()
        if len(kinds) > _MOST_LINES:
            # The first and the last are among them, so no mixed bundle looks all one way.
            kinds = [kinds[round(place)] for place in np.linspace(0, len(kinds) - 1, _MOST_LINES)]
        line = np.array([places[node] for node in ends])
        along = line[1] - line[0]
        across = np.array([-along[1], along[0]]) / (np.hypot(*along) or 1) * spacing
        line = _around_nodes(line, points, 1.5 * spacing)
        for number, kind in enumerate(kinds):
            lines[kind].append(line + across * (number - (len(kinds) - 1) / 2))
    return lines


def _around_nodes(line: Floats, points: Floats, clearance: float) -> Floats:
    if not (aside := bulge(line, points, clearance)):
        return line
    along, shares = line[1] - line[0], np.linspace(0, 1, 13)[:, None]
    left = np.array([-along[1], along[0]]) / np.hypot(*along)
    curve: Floats = line[0] + shares * along + 4 * shares * (1 - shares) * aside * left
    return curve


def _label(axes: Axes, places: dict[str, Floats], by_importance: list[str], size: int) -> None:
    """Each name on the first side of its node that is free. One with no free side is left out."""
    axes.apply_aspect()
    taken: list[tuple[float, float, float, float]] = []
    points_per_dot = 72 / axes.figure.dpi
    for node in by_importance:
        name = printable(node) if len(node) <= 20 else printable(node[:19]) + "…"
        x, y = axes.transData.transform(places[node]) * points_per_dot
        half_width, half_height = 0.32 * size * len(name) + 1, 0.7 * size
        for shift in ((0, size + 1), (0, -size - 2), (half_width + 5, 0), (-half_width - 5, 0)):
            box = x + shift[0], y + shift[1], half_width, half_height
            if not any(
                abs(box[0] - at_x) < half_width + w and abs(box[1] - at_y) < half_height + h
                for at_x, at_y, w, h in taken
            ):
                taken.append(box)
                backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.5}
                axes.annotate(
                    name,
                    tuple(places[node]),
                    shift,
                    textcoords="offset points",
                    ha="center",
                    va="center",
                    fontsize=size,
                    bbox=backing,
                    parse_math=False,
                )
                break
        if len(taken) == _MOST_LABELS:
            return
