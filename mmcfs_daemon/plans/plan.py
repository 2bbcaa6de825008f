"""A plan and its parts."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypeVar

from mmcfs_daemon.errors import FilePath, InputError, unknown
from mmcfs_daemon.formats.text.files import write_text
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.envelope import Direction, Envelope, capacities_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.promise import BEST, Promise, promise_with
from mmcfs_daemon.plans.settings import Settings

if TYPE_CHECKING:
    import networkx as nx

# A plan is written in the first format that has a key for each of its claims.
PLAN_FORMATS = (1, 2, 3, 4)
Value = TypeVar("Value")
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


@dataclass(frozen=True, order=True)
class Rate:
    """Bit/s on the direction of ``link`` that leaves ``source``."""

    link: str
    source: str
    rate: float


@dataclass(frozen=True)
class Demand:
    """Bit/s from one node to another."""

    source: str
    target: str
    rate: float


@dataclass(frozen=True)
class AddedDelay:
    """The slowest shortest path between two routers took ``before`` seconds, and takes ``added`` more."""

    source: str
    target: str
    before: float
    added: float
    estimated: bool


@dataclass(frozen=True)
class PriceRow:
    """The next hop of ``direction`` carries at most the sum of each price times its direction's load."""

    direction: int
    prices: tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class PricedState:
    """The ``rows`` that come into force at a step of the order, or that hold at that step after a failure."""

    step: int
    failure: str | None
    rows: tuple[int, ...]


@dataclass(frozen=True)
class Excuse:
    """Covered traffic with which the failure overloads a direction even with every link awake."""

    failure: str
    direction: int
    demands: tuple[Demand, ...]


@dataclass(frozen=True)
class EcmpProof:
    """A direction is known by its place in ``directions``, and a row by its place in ``rows``."""

    directions: tuple[Direction, ...]
    rows: tuple[PriceRow, ...]
    states: tuple[PricedState, ...]
    excuses: tuple[Excuse, ...] = ()


def _key(
    default: Value,
    *,
    since: int = 1,
    claim: bool = False,
    needed: bool = False,
    implied: bool = False,
    **options: Any,
) -> Value:
    """A key of the plan file, from format ``since`` on. Its reader and writer go by these alone.

    ``verify`` reads only the claims, and ``read_plan`` refuses a file that lacks one that is needed.
    One that is implied follows from the others if it is missing.
    """
    marks = {"since": since, "claim": claim, "needed": needed, "implied": implied}
    return field(default=default, metadata=marks, **options)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The links that sleep, the detours that prove the promise, and how few links any plan needs.

    ``links`` counts all links and ``lower_bound`` counts awake ones. ``retention`` is the largest alpha
    that the detours prove. ``cost`` is what was minimised: awake links or their watts, plus any charge for
    the links ``switched`` since a previous plan. ``optimal`` says that it meets ``cost_bound``.
    With an ``envelope``, ``alpha`` is the largest that it includes. Each ``_utilization`` is the proved
    worst case on the busiest link. ``timed_out`` says that the time limit, or Ctrl-C, ended the search.
    Of the ``cards`` that may be powered off, ``empty_cards`` have no awake link.
    """

    alpha: float = _key(0.0, claim=True, needed=True)
    method: str = _key("", needed=True)
    links: int = _key(0, claim=True, needed=True)
    asleep: tuple[str, ...] = _key((), claim=True, needed=True)
    lower_bound: int = _key(0, needed=True)
    optimal: bool = _key(False, needed=True)
    retention: float = _key(0.0, implied=True)
    directed: bool = _key(False, claim=True, implied=True)
    redundant: bool = _key(False, claim=True)
    max_utilization: float = _key(1.0, claim=True)
    objective: str = _key("links")
    cost: float = _key(0.0, implied=True)
    cost_bound: float = _key(0.0, implied=True)
    watts_saved: float | None = _key(None, claim=True)
    switched: tuple[str, ...] | None = _key(None)
    new_single_points_of_failure: tuple[str, ...] = _key(())
    new_critical_routers: tuple[str, ...] = _key(())
    timed_out: bool = _key(False, compare=False)
    keep_awake: tuple[str, ...] = _key((), claim=True)
    min_members: tuple[tuple[str, int], ...] = _key((), claim=True)
    detours: tuple[Detour, ...] = _key((), claim=True, needed=True, repr=False)
    routing: str = _key(BEST, since=2, claim=True)
    survive: bool = _key(False, since=2, claim=True)
    order: tuple[str, ...] = _key((), since=2, claim=True, implied=True)
    envelope: tuple[Rate, ...] | None = _key(None, since=2, claim=True, repr=False)
    detour_utilization: float = _key(0.0, since=2, implied=True, compare=False)
    ecmp_utilization: float | None = _key(None, since=2, claim=True)
    failure_utilization: float | None = _key(None, since=2, claim=True)
    added_delay: AddedDelay | None = _key(None, since=2)  # noqa: RUF009
    ecmp_proof: EcmpProof | None = _key(None, since=2, claim=True, repr=False, hash=False)  # noqa: RUF009
    router_failures: bool = _key(False, since=3, claim=True)
    members_only: bool = _key(False, since=3, claim=True)
    max_added_delay: float | None = _key(None, since=3, claim=True)
    loop_free: bool = _key(False, since=3, claim=True)
    may_sleep: tuple[str, ...] | None = _key(None, since=3, claim=True)
    max_paths: int | None = _key(None, since=4, claim=True)
    optics_off: bool = _key(False, since=4, claim=True)
    empty_cards: tuple[str, ...] = _key((), since=4, claim=True)
    cards: tuple[Card, ...] = _key((), since=4, claim=True, repr=False)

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
        """The plan file's text: one key on a line, and one entry of each long list on a line."""
        newest = max(key.metadata["since"] for key in fields(Plan) if getattr(self, key.name) != key.default)
        # Even the paper's promise has figures for the keys of format 2.
        version = newest if newest > 2 else 1 if promise_of(self).is_the_papers else 2
        values = {
            key.name: getattr(self, key.name) for key in fields(Plan) if key.metadata["since"] <= version
        }
        long = {
            key: values.pop(key)
            for key in ("cards", "envelope", "detours", "ecmp_proof")
            if values.get(key) is not None
        }
        keys = [f"{_json(key)}: {_json(value)}" for key, value in ({"format": version} | values).items()]
        keys += [f"{_json(key)}: {_unfolded(value, 1)}" for key, value in long.items()]
        return _block("{}", keys, 0) + "\n"

    def save(self, path: FilePath) -> None:
        write_text(path, self.to_json())


def _json(value: object) -> str:
    return json.dumps(value, default=vars, allow_nan=False)


def _unfolded(value: EcmpProof | tuple[object, ...], depth: int) -> str:
    if isinstance(value, EcmpProof):
        return _block(
            "{}", [f"{_json(key)}: {_unfolded(each, depth + 1)}" for key, each in vars(value).items()], depth
        )
    return _block("[]", list(map(_json, value)), depth)


def _block(brackets: str, lines: list[str], depth: int) -> str:
    indent = "\n" + "  " * depth
    return brackets[0] + ",".join(f"{indent}  {line}" for line in lines) + indent + brackets[1]


def envelope_of(plan: Plan) -> Envelope:
    """Beside rates, a plan's alpha is only a summary of them."""
    if plan.envelope is None:
        return Envelope(plan.alpha)
    return Envelope.of({Direction(each.link, each.source): each.rate for each in plan.envelope})


def rates_of(topology: Topology, envelope: Envelope) -> tuple[Rate, ...] | None:
    """The key ``envelope`` of a plan that is made for it."""
    if envelope.single_alpha is not None:
        return None
    rates = (
        Rate(*direction, float(f"{envelope.share(direction, capacity) * capacity:.15g}"))
        for direction, capacity in capacities_of(topology).items()
    )
    return tuple(sorted(rates))


def promise_of(plan: Plan) -> Promise:
    return promise_with(envelope_of(plan), plan)


def wishes_in(plan: Plan | Settings) -> dict[str, Any]:
    """The settings that a plan states as claims, so that ``verify`` checks them."""
    claims = {key.name for key in fields(Plan) if key.metadata["claim"]}
    return {each.name: getattr(plan, each.name) for each in fields(Settings) if each.name in claims}


def headroom(alpha: float, retention: float = 1.0) -> float:
    """The share of the busiest link that is spare under the worst promised traffic."""
    # A plan that is exactly tight must not look overloaded by a rounding error.
    return round(1 - alpha / retention, 8) + 0.0
