"""What a page needs for the map: its script and style, a network once, and any number of scenes on it."""

import base64
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from typing import Any, Literal, TypedDict

import numpy as np

from mmcfs_daemon.network.cards import card_id, cards_of
from mmcfs_daemon.network.link import Link, ports_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import format_rate
from mmcfs_daemon.views.map.layout import bulge, is_geographic, places_of
from mmcfs_daemon.wording import Fact

# A link has at most one of the first five, which are states, and any of the rest.
Kind = Literal["asleep", "draining", "waking", "down", "unknown", "fault", "kept", "waiting", "fragile"]

FRAGILE = "while the plan's links sleep, its loss would cut the network"
# As a share of the distance between evenly spread nodes.
_CLEARANCE = 0.05
_DIGITS = 5


class Group(TypedDict):
    """Links of one kind for one reason, by their places in the topology."""

    kind: Kind
    why: str
    links: list[int]


class Scene(TypedDict, total=False):
    """Loads are in thousandths of capacity, and None where unknown.

    ``loads`` is of each link's busier direction, and ``directions`` has the source's and the target's.
    With ``bounds`` they are upper bounds. ``otherwise`` says why a link in no group is awake.
    """

    groups: list[Group]
    loads: list[int | None]
    directions: list[list[int | None]]
    bounds: bool
    otherwise: str


class Grouping:
    def __init__(self, topology: Topology) -> None:
        self._place = {link.id: place for place, link in enumerate(topology.links)}

    def alike(self, kind: Kind, links: Iterable[str], why: str = "") -> list[Group]:
        return self.by_reason(kind, dict.fromkeys(links, why))

    def by_reason(self, kind: Kind, reasons: Mapping[str, str]) -> list[Group]:
        """A link that has left the topology has no place on the map."""
        places: dict[str, list[int]] = {}
        for link, why in reasons.items():
            if link in self._place:
                places.setdefault(why, []).append(self._place[link])
        return [Group(kind=kind, why=why, links=sorted(links)) for why, links in places.items()]


def network_data(topology: Topology) -> dict[str, Any]:
    """Takes seconds on a large network without positions."""
    places = places_of(topology)
    points = np.array([places[node] for node in topology.nodes])
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    clearance = _CLEARANCE / len(points) ** 0.5
    number = {node: place for place, node in enumerate(topology.nodes)}
    bundles: dict[tuple[int, ...], list[int]] = {}
    for place, link in enumerate(topology.links):
        bundles.setdefault(tuple(sorted((number[link.source], number[link.target]))), []).append(place)
    return {
        "nodes": [
            {"name": node, "x": x, "y": y}
            for node, (x, y) in zip(topology.nodes, points.round(_DIGITS).tolist(), strict=True)
        ],
        "links": [
            {
                "id": link.id,
                "source": link.source,
                "target": link.target,
                "ports": ports_of(link),
                "facts": list(_facts(link)),
            }
            for link in topology.links
        ],
        "bundles": [
            {"ends": ends, "bulge": bulge(points[list(ends)], points, clearance), "links": links}
            for ends, links in bundles.items()
        ],
        "geographic": is_geographic(topology),
        "directed": topology.directed,
    }


def _facts(link: Link) -> Iterator[Fact]:
    back = f", and {format_rate(link.reverse_capacity)} back" if link.reverse_capacity else ""
    yield "Capacity", format_rate(link.capacity) + back
    back = f", and {link.reverse_weight:.12g} back" if link.reverse_weight else ""
    yield "Metric", f"{link.weight:.12g}{back}"
    if any(port.interface for port in ports_of(link)):
        yield "Ports", " and ".join(" ".join(port).strip() for port in ports_of(link))
    if cards := [card_id(*each) for each in cards_of(link)]:
        yield "Cards", " and ".join(cards)
    if link.lag:
        yield "Group", link.lag
    if link.risks:
        yield "Risks", ", ".join(link.risks)


def text_of(package: str, *names: str) -> str:
    return "\n".join(files(package).joinpath(name).read_text("utf-8") for name in names)


MAP_HTML = text_of(__package__, "map.html")
MAP_CSS = text_of(__package__, "map.css")
MAP_JS = '"use strict";\n' + text_of(__package__, "elements.js", "viewport.js", "drawing.js", "map.js")


def policy(script: str, *more: str) -> str:
    """A content security policy that runs this script alone, and lets it make no markup from text."""
    fixed = ("default-src 'none'", "img-src data:", "base-uri 'none'", "form-action 'none'")
    return "; ".join((*fixed, f"script-src {allowing(script)}", "require-trusted-types-for 'script'", *more))


def allowing(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
