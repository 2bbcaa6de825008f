"""A plan and its parts."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from mmcfs_daemon.errors import FilePath, InputError, unknown
from mmcfs_daemon.formats.text.files import write_text

if TYPE_CHECKING:
    import networkx as nx

PLAN_FORMAT = 1
AnyGraph = TypeVar("AnyGraph", bound="nx.Graph[Any]")


@dataclass(frozen=True)
class DetourPath:
    """Awake links in travel order, and the share of a detour's traffic that takes them."""

    links: tuple[str, ...]
    share: float


@dataclass(frozen=True)
class Detour:
    """Where the traffic of one direction of a sleeping link goes."""

    link: str
    source: str
    target: str
    paths: tuple[DetourPath, ...]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The links that sleep, the detours that prove the promise, and how few links any plan needs.

    ``links`` counts all links and ``lower_bound`` counts awake ones. ``retention`` is the largest alpha
    that the detours prove. ``cost`` is what was minimised: awake links or their watts, plus any charge for
    the links ``switched`` since a previous plan. ``optimal`` says that it meets ``cost_bound``.
    """

    alpha: float
    method: str
    links: int
    asleep: tuple[str, ...]
    lower_bound: int
    optimal: bool
    retention: float
    directed: bool
    redundant: bool
    max_utilization: float
    objective: str
    cost: float
    cost_bound: float
    watts_saved: float | None
    switched: tuple[str, ...] | None
    new_single_points_of_failure: tuple[str, ...]
    detours: tuple[Detour, ...] = field(repr=False)

    @property
    def awake(self) -> int:
        """The number of links that stay awake."""
        return self.links - len(self.asleep)

    @property
    def gap(self) -> float:
        """How much dearer than the best possible this plan may be, as a share of the bound."""
        if self.optimal:
            return 0.0
        return self.cost / self.cost_bound - 1 if self.cost_bound > 0 else math.inf

    def awake_graph(self, graph: AnyGraph) -> AnyGraph:
        """A copy of the NetworkX graph that was planned, without the edges that sleep."""
        from mmcfs_daemon.network.graphs import links_by_edge

        # Ids do not depend on capacities, so any default will do.
        edge_of = {link.id: edge for edge, link in links_by_edge(graph, default_capacity=1).items()}
        if stranger := next((link for link in self.asleep if link not in edge_of), None):
            raise InputError(f"this is not the graph that was planned: {unknown('link', stranger, edge_of)}")
        awake: Any = graph.copy()
        awake.remove_edges_from(edge_of[link] for link in self.asleep)
        return awake  # type: ignore[no-any-return]

    def to_json(self) -> str:
        """The plan file's text: one key on a line, and one detour on a line."""
        summary = {"format": PLAN_FORMAT} | {
            key: value for key, value in vars(self).items() if key != "detours"
        }
        keys = "".join(f"  {_json(key)}: {_json(value)},\n" for key, value in summary.items())
        detours = ",".join(f"\n    {_json(detour)}" for detour in self.detours)
        return f'{{\n{keys}  "detours": [{detours}\n  ]\n}}\n'

    def save(self, path: FilePath) -> None:
        write_text(path, self.to_json())


def _json(value: object) -> str:
    return json.dumps(value, default=vars, allow_nan=False)


def headroom(alpha: float, retention: float) -> float:
    """The share of the busiest link that is spare under the worst promised traffic."""
    # A plan that is exactly tight must not look overloaded by a rounding error.
    return round(1 - alpha / retention, 8) + 0.0
