"""Whether a state keeps the promise under ECMP while links are down, and whenever they return.

The promise stays about the traffic that fitted the whole network. With some links down, a state is safe if it
cuts off no further pair, and if no direction's worst case exceeds both its limit and its worst case with the
same links down and all others awake. With ``survive``, the same must hold after any one further failure.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Mask, awake_mask
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.orders import EvenGroups
from mmcfs_daemon.proofs.pricing import PriceSolver, Pricing
from mmcfs_daemon.proofs.questions import Relief
from mmcfs_daemon.routing.deadline import NEVER, Deadline

# Each may return by itself, so each doubles the scenarios.
MOST_RETURNS = 6


class TooManyDownError(Exception):
    """There are too many ways in which the links that are down could return."""


class Scenario(NamedTuple):
    """The links that are ``up``, asleep or not, and those of them that are ``carrying``."""

    failure: str | None
    up: Mask
    carrying: Mask


class Breach(NamedTuple):
    """In this scenario the ``hop`` may be overloaded. Without one, routers are cut apart."""

    scenario: Scenario
    hop: int | None


class StateProofs:
    def __init__(self, model: EcmpModel, survive: bool, groups: EvenGroups, solver: PriceSolver) -> None:
        self.model, self.survive, self.groups = model, survive, groups
        self.pricing = Pricing(model, solver)

    def mask_without(self, links: Collection[str]) -> Mask:
        return awake_mask(self.model.topology, links)

    def returns(self, unreliable: frozenset[str], asleep: Collection[str] = ()) -> list[Mask]:
        """The links that are up, for each way in which these may come and go that needs its own check.

        In an even group, the fewest members are the worst: none of these, or just enough to bring it up.
        """
        model, even = self.model, self.groups.without(unreliable.union(asleep))
        returning = [{link} for link in sorted(unreliable.difference(*even))]
        for group in (group for group in even if group & unreliable):
            min_links = model.hops.min_links[model.hops.of_arc[model.index_of[min(group)]]]
            if (lacking := min_links - len(group - unreliable)) > 0:
                returning.append(set(sorted(group & unreliable)[:lacking]))
        if len(returning) > MOST_RETURNS:
            raise TooManyDownError
        ways = product((False, True), repeat=len(returning))
        return [self.mask_without(unreliable.difference(*compress(returning, way))) for way in ways]

    def scenarios(self, up: Mask, awake: Mask, failures: Iterable[str] | None = None) -> Iterator[Scenario]:
        """As it is, and after each promised failure that takes a link that carries."""
        model, carrying = self.model, up & awake
        yield Scenario(None, up, carrying)
        for failure in (model.failures if failures is None else failures) if self.survive else ():
            if carrying[model.failures[failure]].any():
                yield Scenario(failure, model.after(failure, up), model.after(failure, carrying))

    def breaches(
        self, asleep: Collection[str], returns: Iterable[Mask], relief: Collection[Relief] = ()
    ) -> Iterator[Breach]:
        awake = self.mask_without(asleep)
        for scenario in (scenario for up in returns for scenario in self.scenarios(up, awake)):
            if self.cuts_apart(scenario):
                yield Breach(scenario, None)
                continue
            spared = [each.direction for each in relief if each.failure == scenario.failure]
            yield from (
                Breach(scenario, hop)
                for hop in (*self._overloaded(scenario), *self._burdened(scenario, spared))
            )

    def cuts_apart(self, scenario: Scenario) -> bool:
        """Sleeping can only cut off more pairs, so their number tells."""
        pricing = self.pricing
        return pricing.cut_off(pricing.routing(scenario.carrying)) > pricing.cut_off(
            pricing.routing(scenario.up)
        )

    def room(self, scenario: Scenario) -> Floats:
        """What each hop can carry before a member is beyond its limit, or after a failure its capacity."""
        model = self.model
        return model.hops.most_within(model.capacity if scenario.failure else model.limit, scenario.carrying)

    def excuse(self, scenario: Scenario, hop: int) -> float:
        """The load at which the hop's members are as full as covered traffic can make them with all awake."""
        hops, pricing = self.model.hops, self.pricing
        each = pricing.least_worst_on(pricing.routing(scenario.up), hop) / hops.members(scenario.up)[hop]
        return float(each * hops.members(scenario.carrying)[hop])

    def worst_utilization(self, asleep: Collection[str], returns: Iterable[Mask]) -> float:
        awake = self.mask_without(asleep)
        return self.busiest(Scenario(None, up, up & awake) for up in returns)[0]

    def busiest(
        self, scenarios: Iterable[Scenario], deadline: Deadline = NEVER
    ) -> tuple[float, Breach | None]:
        """The most that covered traffic loads a link in any of these, and where."""
        model, pricing, worst, where = self.model, self.pricing, 0.0, None
        for scenario in scenarios:
            routing = pricing.routing(scenario.carrying)
            room = model.hops.most_within(model.capacity, scenario.carrying)
            bounds = np.divide(pricing.worst_at_most(routing), room, np.zeros(len(room)), where=room > 0)
            grown = pricing.quick(pricing.full, routing).grown
            for hop in np.argsort(-bounds, kind="stable").tolist():
                deadline.check()
                if bounds[hop] <= worst:
                    break
                if (
                    load := pricing.worst_on(routing, hop) / room[hop] if grown[hop] else bounds[hop]
                ) > worst:
                    worst, where = float(load), Breach(scenario, hop)
        return worst, where

    def _overloaded(self, scenario: Scenario) -> Iterator[int]:
        pricing, room = self.pricing, self.room(scenario) * (1 + LOAD_TOLERANCE)
        routing = pricing.routing(scenario.carrying)
        if (suspects := pricing.worst_at_most(routing) > room).any():
            for hop in np.flatnonzero(suspects & self._added_to(scenario)).tolist():
                load = pricing.worst_on(routing, hop)
                if load > room[hop] and load > self.excuse(scenario, hop) * (1 + LOAD_TOLERANCE):
                    yield hop

    def _burdened(self, scenario: Scenario, spared: list[Direction]) -> Iterator[int]:
        hops = self.model.hops.of_arc[[self.model.arc_of[each] for each in spared]]
        return iter(hops[self._added_to(scenario)[hops]].tolist() if spared else ())

    def _added_to(self, scenario: Scenario) -> Mask:
        """The hops on whose members some traffic puts more than it would with every link awake."""
        hops, pricing = self.model.hops, self.pricing
        members = hops.members(scenario.carrying)
        grown = pricing.quick(pricing.routing(scenario.up), pricing.routing(scenario.carrying)).grown
        added: Mask = grown | ((members > 0) & (members < hops.members(scenario.up)))
        return added
