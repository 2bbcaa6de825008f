"""The prices that bound each group's load after each promised failure. They hold for any loads."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from mmcfs_daemon.network.edges import Floats, Mask, link_ids
from mmcfs_daemon.proofs.groups import ANY_MEMBER, Bounds, Groups, HopBound, Members
from mmcfs_daemon.proofs.orders import NONE
from mmcfs_daemon.proofs.path_limits import Situation
from mmcfs_daemon.proofs.questions import WhatGroupsNeed
from mmcfs_daemon.proofs.states import StateProofs
from mmcfs_daemon.proofs.wishes import Wishes

# Loads drift while the prices are in use, so those that come this near to mattering get a solver's care.
_NEAR = 0.75


class TooWideError(Exception):
    """With the links that are down, a router has more next hops than ``max_paths``."""


class GroupPricer:
    """The solver makes prices least for the question's loads. Raises ``TooManyDownError`` too."""

    def __init__(self, proofs: StateProofs, question: WhatGroupsNeed) -> None:
        self._proofs, self._pricing, self._model = proofs, proofs.pricing, proofs.model
        self._groups = groups = Groups(proofs.model.topology)
        self._wishes = Wishes(question.request.topology, question.request.promise, question.request.settings)
        self._limit, self._loads = question.limit, question.loads
        self._returns = proofs.returns(question.unreliable)
        self._base = self._pricing.routing(proofs.mask_without(question.down))
        self._solved = self._pricing.rows_for(self._base, self._loads)
        # For each hop, what its awake members are known to hold at those loads.
        own = np.maximum(np.ceil(self._loads / self._limit / groups.smallest), groups.hops.min_links)
        self._held: Floats = np.minimum(own, groups.size) * groups.smallest

    def bounds(self) -> Bounds:
        groups, wishes = self._groups, self._wishes
        situations = [each for up in self._returns for each in wishes.splits.with_failures(up)]
        if too_wide := wishes.too_wide(situations):
            raise TooWideError(too_wide)
        rows = [row for up in self._returns for row in self._promised(up)]
        is_busy = self._held * _NEAR > (groups.hops.min_links + 1) * groups.smallest
        busy = set(compress(groups.members, is_busy))
        may_fall = [group for group in groups.with_spares if group not in busy and not self._cuts(group)]
        may_fall = [group for group in may_fall if not wishes.too_wide(self._falls(group))]
        everywhere = np.ones(len(groups.size), np.bool_)
        for group in may_fall:
            situations += (falls := self._falls(group))
            for _, left in falls:
                rows += self._rows(
                    left, everywhere, f"a member of {groups.name_of(group)[-1]}", fall_of=group
                )
        present = np.frombuffer(self._base, np.bool_)
        return Bounds(groups, rows, self._limit, may_fall, present, wishes.splits.relied_on(situations))

    def _falls(self, group: Members) -> list[Situation]:
        when, others = (
            f"after the loss of group {self._groups.name_of(group)[-1]}",
            self._proofs.mask_without(group),
        )
        return [(when, up & others) for up in self._returns]

    def _promised(self, up: Mask) -> Iterator[HopBound]:
        groups, model = self._groups, self._model
        for row in self._rows(up, groups.has_spares, None, hit=groups.has_spares):
            yield from (row, row._replace(failure=ANY_MEMBER))
        members = model.hops.members(up)
        for failure, links in model.failures.items():
            after = model.hops.members(left := model.after(failure, up))
            # One member's loss from a group that stays up has its row already.
            if len(links) > 1 or ((after > 0) != (members > 0)).any():
                lost = frozenset(link_ids(model.topology, np.array(links)))
                yield from self._rows(left, groups.has_spares, failure, after < members, lost)

    def _rows(
        self,
        up: Mask,
        asked: Mask,
        failure: str | None,
        hit: Mask | None = None,
        lost: frozenset[str] = NONE,
        fall_of: Members = NONE,
    ) -> Iterator[HopBound]:
        """For the ``asked`` hops that stay up, if they are ``hit`` or may carry more than was measured."""
        groups, routing = self._groups, self._pricing.routing(up)
        quick = self._pricing.quick(self._base, routing)
        touched = quick.grown if hit is None else quick.grown | hit
        for hop in np.flatnonzero(touched & asked & np.frombuffer(routing, np.bool_)).tolist():
            prices, held = quick.row(hop), min(self._held[hop], groups.capacity[hop] if fall_of else np.inf)
            if quick.grown[hop] and prices.bound(self._loads) > _NEAR * held:
                prices = self._solved(routing, hop)
            if not fall_of:
                self._held[hop] = max(self._held[hop], prices.bound(self._loads))
            yield HopBound(hop, groups.members[hop] - lost, *prices, failure, fall_of)

    def _cuts(self, group: Members) -> bool:
        pricing, without = self._pricing, self._proofs.mask_without(group)
        return any(
            pricing.cut_off(pricing.routing(up & without)) > pricing.cut_off(pricing.routing(up))
            for up in self._returns
        )
