"""Why a link stays awake: what would go wrong if it slept too, after all of a plan's links."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mmcfs_daemon.network.bridges import cuts_apart
from mmcfs_daemon.network.cards import CardLayout
from mmcfs_daemon.network.edges import Mask, awake_mask, link_ids
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.checks import NO_FAILURE, limit_of
from mmcfs_daemon.planning.ecmp.detour_cuts import DetourCut, cuts_around_nodes, metric_cut
from mmcfs_daemon.planning.ecmp.machine import Machine
from mmcfs_daemon.planning.ecmp.method import kernel_for
from mmcfs_daemon.planning.ecmp.pricing import capacity_of, study_failures, witness_of
from mmcfs_daemon.planning.ecmp.search_space import alike_under_ecmp
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.plan import Demand
from mmcfs_daemon.proofs.detours import check_detours
from mmcfs_daemon.routing.deadline import NEVER
from mmcfs_daemon.wording import above, listed

ASLEEP, CUT, OVERLOAD, NOTHING = "asleep", "cut", "overload", "nothing"


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """``cause`` is one of the four above, or the key of a wish.

    In an overload, the covered ``demands`` would take the ``bottleneck`` to ``utilization``.
    """

    link: str = ""
    cause: str
    reason: str
    failure: str | None = None
    bottleneck: tuple[str, ...] = ()
    utilization: float | None = None
    demands: tuple[Demand, ...] = ()


@dataclass(frozen=True)
class Obstacle:
    """What keeps these ``links`` awake, with the first of them as an ``example``."""

    links: tuple[str, ...]
    example: Explanation


@dataclass(frozen=True)
class CardExplanation:
    """The awake ``links`` keep the card on. It has none if it is empty."""

    card: str
    links: tuple[Explanation, ...]


class Explainer:
    """For a plan that keeps the problem's promise and wishes."""

    def __init__(self, problem: Problem, order: Sequence[str], report: Callable[[str], None]) -> None:
        self._problem, self._order, self._report = problem, tuple(order), report
        self._topology, self._awake = problem.topology, awake_mask(problem.topology, order)
        self._index = {link.id: index for index, link in enumerate(problem.topology.links)}
        self._has_fellows = {
            link: self._awake[links].sum() > 1 for links in problem.bundles for link in links
        }
        self._cuts: list[tuple[DetourCut, tuple[str, ...]]] = []
        self._layout = CardLayout(problem.topology.links, problem.settings.cards)
        self._under_ecmp = cache(lambda: _EcmpTrials(problem, self._awake, report))

    def explain(self, link: str) -> Explanation:
        return replace(self._without(link, or_a_twin=False), link=link)

    def explain_card(self, card: str) -> CardExplanation:
        awake = map(self.explain, sorted(self._layout.links_on[card].difference(self._order)))
        return CardExplanation(
            card, tuple(replace(each, reason=each.reason + self._why_no_trade(each.link)) for each in awake)
        )

    def _why_no_trade(self, link: str) -> str:
        """That it cannot sleep as well as its equals does not yet say why it is the one that stays."""
        peers = next(links for links in self._problem.peers if self._index[link] in links)
        asleep = set(link_ids(self._topology, np.array(peers))).intersection(self._order)
        empty = [
            card for card in self._layout.emptied_by(set(self._order)) if asleep & self._layout.links_on[card]
        ]
        if asleep and asleep <= frozenset[str]().union(*(self._layout.links_on[card] for card in empty)):
            return f"; its equals that sleep are all on empty cards: {listed(empty, 2)}"
        return ""

    def obstacles(self) -> list[Obstacle]:
        """Those that keep the most links awake come first."""
        found, awake = defaultdict(list), link_ids(self._topology, self._awake)
        for cut in cuts_around_nodes(self._problem):
            self._cuts.append((cut, link_ids(self._topology, self._awake & (cut.worth > 0))))
        for number, link in enumerate(awake):
            self._report(f"tried {number:,} of {len(awake):,} awake links")
            each = replace(self._without(link, or_a_twin=True), link=link)
            found[each.cause, each.bottleneck, each.cause == CUT and bool(each.failure)].append(each)
        ranked = sorted(found.values(), key=len, reverse=True)
        return [Obstacle(tuple(each.link for each in alike), alike[0]) for alike in ranked]

    def _without(self, link: str, or_a_twin: bool) -> Explanation:
        problem, asleep, index = self._problem, frozenset(self._order), self._index[link]
        if link in asleep:
            step = f", as number {self._order.index(link) + 1} of the order" * problem.promise.under_ecmp
            return Explanation(cause=ASLEEP, reason=f"it sleeps in this plan{step}")
        for key, text in problem.wishes.broken_by([*asleep, link]):
            # Where the other members are too few, the overload says more than the wish does.
            is_member = key == "members_only" and problem.promise.under_ecmp and self._has_fellows[index]
            overload = self._under_ecmp().trial(index, or_a_twin) if is_member else None
            return overload or Explanation(cause=key, reason=text)
        if cuts_apart(self._topology, asleep | {link}, frozenset()):
            ends = self._topology.links[index]
            return Explanation(cause=CUT, reason=f"nothing would lead from {ends.source} to {ends.target}")
        for key, text in problem.wishes.broken_by_step(awake_mask(self._topology, ()), asleep, link):
            return Explanation(cause=key, reason=text)
        found = self._under_ecmp().trial(index, or_a_twin) if problem.promise.under_ecmp else None
        found = found or self._with_detours(awake_mask(self._topology, asleep | {link}))
        return found or Explanation(cause=NOTHING, reason="it could sleep too, and keep the promise")

    def _with_detours(self, awake: Mask) -> Explanation | None:
        """A ranking needs only the bottleneck, which an earlier inequality often shows without a solver."""
        problem, envelope = self._problem, self._problem.promise.envelope
        for cut, links in self._cuts:
            if (held := cut.worth[awake].sum()) < cut.least:
                room = f"only {held / cut.least:.1%} of the room that promised traffic needs"
                reason = f"what is left of {listed(links, 3)} would have {room}"
                return Explanation(cause=OVERLOAD, reason=reason, bottleneck=links)
        found = best_detours(self._topology, awake, budget=problem.budget, any_will_do=True)
        proof = check_detours(self._topology, link_ids(self._topology, ~awake), found.detours)
        if proof.keeps(envelope, problem.settings.max_utilization):
            return None
        if found.stranded:
            return Explanation(cause=OVERLOAD, reason="every way round it is full already")
        busiest = proof.busiest(envelope, problem.settings.max_utilization)
        links = found.bottleneck or busiest.links
        self._cuts.append((metric_cut(problem, found.lengths), links))
        # The worst covered traffic is each link's envelope, between its own ends.
        crossing = {move.away for move in proof.moves if move.onto.link in links and move.share}
        demands = (
            Demand(
                detour.source, detour.target, envelope.share(way, proof.capacity[way]) * proof.capacity[way]
            )
            for detour in found.detours
            for way in crossing.intersection([(detour.link, detour.source)])
        )
        return Explanation(
            cause=OVERLOAD,
            reason=f"even the best routing would load {listed(links, 3)} {_beyond(*busiest[1:])}",
            bottleneck=links,
            utilization=busiest.load,
            demands=_largest_first(demands),
        )


class _EcmpTrials:
    """By the search's own kernel, which is quick to refuse a link."""

    def __init__(self, problem: Problem, awake: Mask, report: Callable[[str], None]) -> None:
        self._blocks = blocks = Blocks.of(problem)
        kernel = kernel_for(blocks, NEVER, report)
        study_failures(blocks, kernel, NEVER)
        self._machine = Machine(blocks, kernel)
        self._machine.go_to(np.flatnonzero(~awake))
        self._kind = {
            link: twins[0] for twins in alike_under_ecmp(problem, blocks, problem.peers) for link in twins
        }
        self._first_of_kind: dict[int, Explanation | None] = {}

    def trial(self, link: int, or_a_twin: bool) -> Explanation | None:
        """A twin's answer saves a trial, and does for a ranking. It may name this very link in its place."""
        if not or_a_twin:
            return self._try(link)
        if (kind := self._kind.get(link, link)) not in self._first_of_kind:
            self._first_of_kind[kind] = self._try(link)
        return self._first_of_kind[kind]

    def _try(self, link: int) -> Explanation | None:
        machine, memory = self._machine, self._machine.state.memory
        if len(machine.attempt(np.array([link]))[0]):
            machine.force([link], -1)
            return None
        number = int(memory.blamed_failure[link])
        failure = None if number == NO_FAILURE else list(self._blocks.failure_number)[number]
        if memory.blamed_arc[link] < 0:
            return Explanation(
                cause=CUT, reason=f"the loss of {failure} would cut routers apart", failure=failure
            )
        lost = [link, *self._blocks.model.failures.get(failure or "", ())]
        try:
            return self._worst_overload(machine.force(lost, 1).tolist(), number, failure)
        finally:
            machine.force(lost, -1)

    def _worst_overload(self, arcs: list[int], number: int, failure: str | None) -> Explanation:
        machine, state, model = self._machine, self._machine.state, self._blocks.model
        machine.kernel.reprice(state, np.array(arcs), number, True)
        limits = {arc: limit_of(state.links, state.failures, arc, number) for arc in arcs}
        arc = max(
            arcs, key=lambda arc: state.memory.bound[arc] / limits[arc] * (state.routes.members[arc] > 0)
        )
        machine.kernel.reprice(state, np.array([arc]), number, True)
        demands, load = witness_of(self._blocks, machine)
        members = np.flatnonzero(model.hops.of_arc == self._blocks.hop_of_arc[arc])
        capacity = capacity_of(state.links, arc)
        link, source = model.directions[members[0]]
        where = f"the group of {link}" if len(members) > 1 else link
        how_far = _beyond(load / capacity, limits[arc] / capacity)
        after = f"after the loss of {failure}, " if failure else ""
        return Explanation(
            cause=OVERLOAD,
            reason=f"{after}ECMP could load {where} from {source} {how_far}",
            failure=failure,
            bottleneck=link_ids(model.topology, model.hops.arcs.link[members]),
            utilization=load / capacity,
            demands=_largest_first(demands),
        )


def _beyond(load: float, limit: float) -> str:
    bar = f"the {limit:.1%} with all awake" if round(limit, 6) > 1 else f"its limit of {100 * limit:.4g}%"
    return f"to {above(load, limit)}, above {bar}"


def _largest_first(demands: Iterable[Demand]) -> tuple[Demand, ...]:
    """Those of parallel links as one."""
    rates: dict[tuple[str, str], float] = defaultdict(float)
    for each in demands:
        rates[each.source, each.target] += each.rate
    return tuple(Demand(*pair, rate) for pair, rate in sorted(rates.items(), key=lambda item: -item[1]))
