"""How much of a promise's envelope some traffic uses, and which failures the promise answers for."""

from functools import cached_property, lru_cache

import numpy as np

from mmcfs_daemon.network.edges import Floats, shares_of, sum_by
from mmcfs_daemon.network.envelope import Envelope, alpha_within
from mmcfs_daemon.planning.solved_bounds import SolvingBounder
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.routing.matrix_router import MatrixRouter, Routed
from simulation.results import FULL
from simulation.traffic.routings import Network


class Coverage:
    """For one envelope, on the network without the links that are ``down``."""

    def __init__(self, network: Network, envelope: Envelope, down: frozenset[str]) -> None:
        self._network, self._envelope, self._down = network, envelope, down
        self._rates: Floats = shares_of(network.topology, envelope) * network.arcs.capacity
        self.alpha = alpha_within(network.topology, envelope)
        self._worst_awake = lru_cache(1024)(self._solve_worst_awake)

    def used_by(self, loads: Floats) -> float:
        """Of the direction that is nearest its envelope, given the bit/s on each with every link awake."""
        return float((loads / self._rates).max())

    def used_at_best(self, rates: Floats, on_full_network: Routed) -> Routed:
        """By the routing that keeps furthest inside the envelope."""
        if alpha := self._envelope.single_alpha:
            return Routed(*(each / alpha for each in on_full_network))
        return self._router.route(rates)

    def failure_that_takes(self, lost: frozenset[str], asleep: frozenset[str]) -> str | None:
        """The one link or shared-risk group whose awake links are just these."""
        links = self._model.topology.links
        for name, members in self._model.failures.items():
            if {links[index].id for index in members} - asleep == lost:
                return name
        return None

    def excuses(self, failure: str, loads: Floats) -> bool:
        """Whether there are overloads, all of which the failure can cause with every link awake too."""
        overloaded = np.flatnonzero(loads > self._network.arcs.capacity * FULL).tolist()
        return bool(overloaded) and all(
            loads[arc] <= self._worst_awake(failure, arc) * FULL for arc in overloaded
        )

    @cached_property
    def _router(self) -> MatrixRouter:
        network = self._network
        room = self._rates * network.without(self._down).carrying
        bundles = network.bundles.with_capacity(sum_by(network.bundle_of_arc, room, len(network.bundles)))
        return MatrixRouter(bundles, network.sources, network.targets)

    @cached_property
    def _model(self) -> EcmpModel:
        left = Request(self._network.topology, Promise(self._envelope), Settings()).without(self._down)
        return EcmpModel(left.topology, left.promise.envelope)

    def _solve_worst_awake(self, failure: str, arc: int) -> float:
        model = self._model
        carrying = model.after(failure, np.ones(len(model.topology.links), np.bool_))
        hop = int(model.hops.of_arc[model.arc_of[self._network.directions[arc]]])
        load = SolvingBounder(model).least_worst(model.routing(model.full, carrying), failure, hop)
        return load / float(model.hops.members(carrying)[hop])
