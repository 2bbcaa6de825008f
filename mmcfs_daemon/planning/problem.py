"""A topology, a promise and the settings, as the numbers that every method works on."""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcfs_daemon.network.bridges import single_points_of_failure
from mmcfs_daemon.network.edges import Edges, Floats, Mask, awake_mask, link_ids
from mmcfs_daemon.network.envelope import capacities
from mmcfs_daemon.network.failures import risks_by_link
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.best_detours import Budget
from mmcfs_daemon.planning.card_costs import CardCosts
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.settings import SettingError, Settings
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.wishes import Wishes, check_combination

# One more link asleep is worth up to four switchings.
_SWITCH_COST_OF_A_TYPICAL_LINK = 0.25


class Problem:
    """Minimise ``cost_of(awake)`` while what ``budget`` promises each edge still fits.

    That is the ``costs`` of the awake links, and the watts of the ``cards`` that hold any of them.
    """

    def __init__(self, topology: Topology, promise: Promise, settings: Settings | None = None) -> None:
        self.topology = topology
        self.promise = promise
        self.settings = settings = settings or Settings()
        if (alpha := promise.envelope.alpha) > settings.max_utilization:
            cause = f"alpha {alpha:g} alone fills links beyond {settings.max_utilization:g}"
            raise SettingError(cause, "max_utilization")
        check_combination(topology, promise, settings)
        self.budget = Budget.of(topology, promise.envelope, settings.max_utilization, settings.members_only)
        self.link_count = len(topology.links)
        self.wishes = wishes = Wishes(topology, promise, settings)
        self.kept, self.bundles, self.least_members = wishes.kept, wishes.bundles, wishes.least_members
        self.was_awake = awake_mask(topology, settings.previous or ())
        plain = self._plain_costs()
        self.costs, self.fixed_cost = self._with_switching(plain)
        self.cards = CardCosts(topology, settings.cards if settings.objective == "power" else ())
        self.grid = CostGrid.of(
            np.r_[self.costs, self.cards.watts], float(plain.mean()) if len(plain) else 1.0
        )

    def with_costs(
        self, costs: Floats, start: Mask | None = None, cards: CardCosts | None = None
    ) -> "Problem":
        """The same constraints with other costs. A search takes ``start`` as it would a previous plan."""
        other = copy(self)
        other.costs, other.cards = costs, cards or CardCosts(self.topology, ())
        other.grid = CostGrid.of(np.r_[costs, other.cards.watts], self.grid.unit)
        if start is not None:
            other.was_awake = start
        vars(other).pop("twins", None)
        return other

    @property
    def edges(self) -> Edges:
        return self.budget.edges

    @cached_property
    def ecmp(self) -> EcmpModel:
        return EcmpModel.of(self.topology, self.promise, self.settings)

    @cached_property
    def risks(self) -> list[tuple[str, ...]]:
        """Of each link, as far as the promise is about them."""
        risks = risks_by_link(self.topology, self.settings.cards).values()
        return [each if self.promise.survive else () for each in risks]

    @cached_property
    def bridges(self) -> Mask:
        """The links that are single points of failure with everything awake. They can never sleep."""
        return ~awake_mask(self.topology, single_points_of_failure(self.topology))

    @cached_property
    def twins(self) -> list[list[int]]:
        """The links in groups that no plan can tell apart: the ``peers`` that cost the same."""
        return split_by(self.peers, lambda link: (self.costs[link], self.cards.holding[link]))

    @cached_property
    def peers(self) -> list[list[int]]:
        """The links in groups that can trade places under the best routing: the equal members of a bundle."""
        groups: dict[object, list[int]] = {}
        needed_by = {
            link: hop.links[0] for hop in self.wishes.next_hops for link in hop.links if hop.min_links > 1
        }
        for index, link in enumerate(self.topology.links):
            ways = frozenset(
                (direction.source, capacity, self.promise.envelope.share(direction, capacity))
                for direction, capacity in capacities(link, self.topology.directed).items()
            )
            ends = frozenset((link.source, link.target))
            groups.setdefault((ends, ways, self.kept[index], needed_by.get(index)), []).append(index)
        return list(groups.values())

    def cost_of(self, awake: Mask) -> float:
        """Without ``fixed_cost``, which no choice affects."""
        return math.fsum(self.costs[awake]) + self.cards.cost_of(awake)

    def saved_by(self, asleep: Sequence[int]) -> float:
        empty = self.cards.empty(all_but(asleep, self.link_count))
        return float(self.costs[list(asleep)].sum() + self.cards.watts[empty].sum())

    def allows(self, awake: Mask) -> bool:
        """Whether these links meet every wish other than the promise itself."""
        return not any(self.wishes.broken_by(link_ids(self.topology, ~awake)))

    def with_min_links(self, awake: Mask) -> Mask:
        """These links, and the cheapest members that any group lacks. Waking never harms the best routing."""
        enough = awake.copy()
        for links, min_links in self.wishes.next_hops:
            if min_links > 1:
                enough[sorted(links, key=lambda link: (not awake[link], self.costs[link]))[:min_links]] = True
        return enough

    def _plain_costs(self) -> Floats:
        if self.settings.objective == "links":
            return np.ones(self.link_count)
        return np.array(
            [watts_saved(link, self.settings.optics_off) for link in self.topology.links], np.float64
        )

    def _with_switching(self, costs: Floats) -> tuple[Floats, float]:
        settings = self.settings
        if settings.previous is None or not self.link_count:
            return costs, 0.0
        switch = settings.switch_cost
        if switch is None:
            switch = _SWITCH_COST_OF_A_TYPICAL_LINK * float(np.median(costs))
        # Charge every link that was awake for switching off, and refund those that stay.
        return costs + np.where(self.was_awake, -switch, switch), switch * int(self.was_awake.sum())


def all_but(links: Sequence[int], count: int) -> Mask:
    awake = np.ones(count, np.bool_)
    awake[list(links)] = False
    return awake


def split_by(groups: Iterable[list[int]], kind_of: Callable[[int], object]) -> list[list[int]]:
    """In the order of their first links.

    >>> split_by([[0, 2, 3], [1]], lambda link: link % 2)
    [[0, 2], [1], [3]]
    """
    parts: dict[object, list[int]] = {}
    for links in groups:
        for link in links:
            parts.setdefault((links[0], kind_of(link)), []).append(link)
    return sorted(parts.values())


@dataclass(frozen=True)
class CostGrid:
    """Every plan's cost is a multiple of ``step``, if that is not 0. ``unit`` is a typical link's cost."""

    step: float
    unit: float

    @classmethod
    def of(cls, costs: Floats, unit: float) -> "CostGrid":
        thousandths = costs * 1000
        on_grid = np.abs(thousandths - thousandths.round()).max(initial=0) < 1e-6
        return cls(math.gcd(*map(round, thousandths.tolist())) / 1000 if on_grid else 0.0, unit or 1.0)

    @property
    def noise(self) -> float:
        return min(1e-5 * self.unit, self.step / 10 or math.inf)

    def rounded_up(self, bound: float) -> float:
        """The least cost that a plan can have, given a solver's bound."""
        if not (self.step and math.isfinite(bound)):
            return bound
        return math.ceil((bound - self.noise) / self.step) * self.step

    def meets(self, cost: float, bound: float) -> bool:
        return cost <= bound + self.noise

    def just_below(self, cost: float) -> float:
        """A cutoff that admits every plan that is cheaper than this, and not this one."""
        return cost - max(self.step - 2 * self.noise, self.noise / 2)
