"""How much of a promise's envelope some traffic uses, and which failures the promise answers for."""

from functools import cached_property

import numpy as np

from mmcfs_daemon.network.edges import Floats, awake_mask, shares_of, sum_by
from mmcfs_daemon.network.envelope import Direction, Envelope, alpha_within
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.pricing import Pricing
from mmcfs_daemon.routing.matrix_router import MatrixRouter, Routed
from mmcfs_daemon.routing.worst_case import WorstCases
from simulation.results import FULL
from simulation.traffic.routings import Network


class Coverage:
    """For one envelope. It is about the whole network, whichever links are down.

    While the load is ``followed``, that has the envelope's bit/s on each direction.
    """

    def __init__(self, network: Network, envelope: Envelope, followed: Floats | None = None) -> None:
        self._network, self._envelope, capacity = network, envelope, network.arcs.capacity
        self._rates: Floats
        if followed is None:
            self._rates = shares_of(network.topology, envelope) * capacity
            self.alpha = alpha_within(network.topology, envelope)
        else:
            self._rates, self.alpha = followed, float((followed / capacity).min())

    def used_by(self, loads: Floats) -> float:
        """Of the direction that is nearest its envelope, given the bit/s on each with every link awake."""
        return float((loads / self._rates).max())

    def outgrown_by(self, loads: Floats) -> tuple[Direction, ...]:
        """The directions beyond their own rates, the furthest first. One alpha has none."""
        used = loads / self._rates
        beyond = np.flatnonzero(used > FULL).tolist() if self._envelope.single_alpha is None else []
        return tuple(self._network.directions[arc] for arc in sorted(beyond, key=lambda arc: -used[arc]))

    def used_at_best(self, rates: Floats, on_whole_network: Routed) -> Routed:
        """By the routing that keeps furthest inside the envelope."""
        if alpha := self._envelope.single_alpha:
            return Routed(*(each / alpha for each in on_whole_network))
        return self._router.route(rates)

    def is_one_failure(self, lost: frozenset[str], off: frozenset[str], of_a_router: bool) -> bool:
        """Whether one link, card, risk group or router takes all of these, and no other link that was on."""
        links = self._model.topology.links
        return any(
            {links[index].id for index in taken} - off == lost
            for name, taken in self._model.failures.items()
            if of_a_router or not name.startswith("router ")
        )

    def excuses(self, down: frozenset[str], loads: Floats) -> bool:
        """Whether there are overloads, all of which these links' loss can cause with the others awake too."""
        model, up = self._model, awake_mask(self._network.topology, down)
        routing, members = self._pricing.routing(up), model.hops.members(up)
        overloaded = np.flatnonzero(loads > self._network.arcs.capacity * FULL)
        return bool(len(overloaded)) and all(
            load * members[hop] <= self._pricing.least_worst_on(routing, hop) * FULL
            for load, hop in zip(loads[overloaded], model.hops.of_arc[overloaded].tolist(), strict=True)
        )

    def priced(self, loads: Floats, asleep: frozenset[str]) -> Floats:
        """The most that ECMP puts on each direction with these links asleep, by the loads with all awake."""
        model, pricing, carrying = self._model, self._pricing, awake_mask(self._network.topology, asleep)
        routing = pricing.routing(carrying)
        measured = model.hops.loads(loads, np.ones(len(model.hops), np.bool_))
        return model.member_loads(pricing.best(pricing.full, routing) @ measured, carrying)

    @cached_property
    def _router(self) -> MatrixRouter:
        network = self._network
        bundles = network.bundles.with_capacity(
            sum_by(network.bundle_of_arc, self._rates, len(network.bundles))
        )
        return MatrixRouter(bundles, network.sources, network.targets)

    @cached_property
    def _model(self) -> EcmpModel:
        network = self._network
        return EcmpModel(network.topology, self._envelope, router_failures=True, cards=network.cards)

    @cached_property
    def _pricing(self) -> Pricing:
        return Pricing(self._model, WorstCases().solve)
