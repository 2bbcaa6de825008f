"""One of the search's two workers: its walk, its best plan, and the cuts that it has learned."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Ints
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.ecmp.detour_cuts import DetourCut, cut_against
from mmcfs_daemon.planning.ecmp.exhaustive import every_order
from mmcfs_daemon.planning.ecmp.walker import StoppedError, Walker
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.problem import all_but
from mmcfs_daemon.plans.plan import Detour
from mmcfs_daemon.routing.deadline import Deadline

# Each plan of n links has at least n states, and mostly all 2**n.
_MOST_ASLEEP_TO_TRY_ALL, _MOST_TRIES_OF_ALL = 12, 60_000
_CARDS_LEFT_OUT = 2


class Found(NamedTuple):
    """An order whose every step the kernel holds safe, the cost that it saves, and detours for all of it."""

    order: tuple[int, ...] = ()
    saved: float = 0.0
    detours: tuple[Detour, ...] = ()


class Worker:
    """The kernel knows of detours only by cuts.

    So each plan that would be the best is routed, or gives a cut.
    """

    def __init__(self, walker: Walker, incumbent: Incumbent, deadline: Deadline) -> None:
        self.walker, self.machine = walker, walker.machine
        self._incumbent, self._problem, self._deadline = incumbent, incumbent.problem, deadline
        self._previous = [self._problem.ecmp.index_of[link] for link in self._problem.settings.previous or ()]
        self.found = Found()
        self.new_cuts: list[DetourCut] = []
        self.has_tried_all = False
        # The cards that it tries first.
        self.to_empty: Ints | None = None
        self._tries: Iterator[None] = iter(())

    def take_members(self, order: Sequence[int]) -> None:
        """A plan of members, which is safe in any order."""
        problem = self._problem
        within_bundles = replace(problem.budget, within_bundles=True)
        detours = best_detours(
            problem.topology, all_but(order, problem.link_count), budget=within_bundles
        ).detours
        self.found = Found(tuple(order), problem.saved_by(order), detours)

    def start(self, noise: float, members: Sequence[int]) -> None:
        """The previous plan's links in its order, and then the lightest.

        It begins with these ``members`` asleep instead, unless the previous plan begins with another link.
        """
        walker = self.walker
        again = [link for link in self._previous if link in walker.candidates]
        order = list(members) if set(again[:1]).issubset(members) else []
        lightest = walker.lightest_first(walker.candidates, noise).tolist()
        links = np.array(list(dict.fromkeys([*again, *lightest])), np.int64)
        walker.go_to(order)
        while True:
            with suppress(StoppedError):
                walker.fill(links, order)
            if self._take(order):
                walker.go_to(order)
                return
            # The new cut refuses the link that went too far. What came before it stays.
            cut = self.new_cuts[-1]
            order = order[: int((cut.worth.sum() - np.cumsum(cut.worth[order]) >= cut.least).sum())]
            walker.go_to(order)

    def try_all(self, twins: Sequence[Sequence[int]]) -> None:
        """From now on, ``work`` goes through every order first, unless they prove too many."""
        self._tries = self._all_tries(twins)

    def work(self, amount: int) -> None:
        until = self.machine.work + amount
        for _ in self._tries:
            if self.machine.work > until:
                return
        if not self.has_tried_all:
            self._wander(amount)

    def _all_tries(self, twins: Sequence[Sequence[int]]) -> Iterator[None]:
        if len(self.found.order) > _MOST_ASLEEP_TO_TRY_ALL:
            return
        for number, _ in enumerate(every_order(self.walker, twins, self._take)):
            if number > _MOST_TRIES_OF_ALL or len(self.found.order) > _MOST_ASLEEP_TO_TRY_ALL:
                break
            yield
        else:
            self.has_tried_all = not self.machine.has_stalled
        self.walker.go_to(self.found.order)

    def _wander(self, amount: int) -> None:
        walker = self.walker
        if self.machine.breaks_a_cut:
            walker.go_to(self.found.order)
        if cards := self._problem.cards:
            self._empty_cards(amount := amount // 2)
            # The kernel knows only of links, so each card's watts are spread over those.
            walker.charge(self._problem.costs, cards.spread(all_but(self.found.order, len(walker.best))))
            walker.go_to(self.found.order)
        walker.wander(amount)
        if self._is_better(asleep := np.flatnonzero(walker.best).tolist()):
            # A cut, if there is one, then keeps the order to the part that may have detours.
            self._detours(asleep)
            self._take(walker.ordered(walker.best, self.found.order, self._previous))

    def _empty_cards(self, amount: int) -> None:
        """Greedily, again and again: most of those that were emptied last, and then all the others."""
        walker, cards, until = self.walker, self._problem.cards, self.machine.work + amount
        links_on, count = list(map(np.array, cards.links)), self._problem.link_count
        possible = np.flatnonzero(cards.empty(all_but(walker.candidates.tolist(), count)))
        while len(possible) and self.machine.work < until:
            best = all_but(self.found.order, count)
            first = np.flatnonzero(cards.empty(best)) if self.to_empty is None else self.to_empty
            is_left_out = walker.random.random(len(possible)) < _CARDS_LEFT_OUT / max(
                len(first), 2 * _CARDS_LEFT_OUT
            )
            rank = np.isin(possible, first) * np.where(is_left_out, -2, 2) + walker.random.random(
                len(possible)
            )
            order = walker.fill_by_sets(links_on[card] for card in possible[np.argsort(-rank)])
            awake = all_but(order, count)
            gain = cards.cost_of(best) - cards.cost_of(awake)
            if gain > 0:
                walker.fill(walker.lightest_first(walker.candidates, 0.5), order)
                self._take(order)
            self.to_empty = np.flatnonzero(cards.empty(awake)) if gain >= 0 else None

    def _is_better(self, asleep: Sequence[int]) -> bool:
        return self._problem.saved_by(asleep) > self.found.saved + self._problem.grid.noise

    def _take(self, order: Sequence[int]) -> bool:
        """Keep the order if it is the best so far. False if it would be, and has no detours."""
        if not self._is_better(order):
            return True
        if (detours := self._detours(order)) is not None:
            self.found = Found(tuple(order), self._problem.saved_by(order), detours)
        return detours is not None

    def _detours(self, asleep: Sequence[int]) -> tuple[Detour, ...] | None:
        problem, awake = self._problem, all_but(asleep, self._problem.link_count)
        rerouting = best_detours(problem.topology, awake, self._deadline, problem.budget, any_will_do=True)
        if self._incumbent.accepts(awake, rerouting.detours):
            return rerouting.detours
        cut = cut_against(problem, awake, rerouting)
        self.new_cuts.append(cut)
        self.machine.add_cuts([cut])
        return None
