"""The three routings, on one set of carrying links."""

from collections.abc import Callable, Collection, Iterable
from functools import cached_property, lru_cache, partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.edges import Floats, Ints, Mask, arcs_of, awake_mask, directions_of, sum_by
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Detour
from mmcfs_daemon.routing.ecmp import EcmpRouting
from mmcfs_daemon.routing.matrix_router import MatrixRouter

# The same sets of links come back every night. A routing's size goes by its nodes times its targets.
_UNKNOWNS_KEPT = 300_000
_FEWEST_KEPT, _MOST_KEPT = 6, 64


class Network:
    """A topology as arrays, with the pairs that send traffic, and the routings made for it so far."""

    def __init__(self, topology: Topology, sources: Ints, targets: Ints, cards: Iterable[Card] = ()) -> None:
        self.topology, self.sources, self.targets, self.cards = topology, sources, targets, tuple(cards)
        self.arcs, self.hops, self.directions = arcs_of(topology), Hops.of(topology), directions_of(topology)
        self.bundles, self.bundle_of_arc = self.arcs.bundled()
        unknowns = max(len(np.unique(targets)) * len(topology.nodes), 1)
        kept = min(max(_UNKNOWNS_KEPT // unknowns, _FEWEST_KEPT), _MOST_KEPT)
        self.without: Callable[[frozenset[str]], Routings] = lru_cache(kept)(partial(Routings, self))
        self.by_hops = lru_cache(kept // 2)(self._ecmp_by_hops)
        # Those that are still in use, in the order in which they were made.
        self.routers: WeakKeyDictionary[MatrixRouter, None] = WeakKeyDictionary()

    def _ecmp_by_hops(self, present: bytes) -> EcmpRouting:
        """Members of groups come and go without a change of it."""
        hops = self.hops.edges.with_capacity(np.frombuffer(present, np.bool_).astype(np.float64))
        return EcmpRouting(hops, self.sources, self.targets)

    def busier_direction(self, by_arc: Floats) -> Floats:
        by_link: Floats = by_arc.reshape(-1, len(self.topology.links)).max(axis=0)
        return by_link


class Routings:
    def __init__(self, network: Network, absent: Collection[str]) -> None:
        self._network = network
        self.carrying: Mask = network.hops.standing(awake_mask(network.topology, absent))[network.arcs.link]
        self._capacity = network.arcs.capacity * self.carrying
        self.per_capacity: Floats = self.carrying / network.arcs.capacity

    @cached_property
    def best(self) -> MatrixRouter:
        network = self._network
        capacity = sum_by(network.bundle_of_arc, self._capacity, len(network.bundles))
        bundles = network.bundles.with_capacity(capacity)
        nearest = min(
            network.routers, key=lambda each: np.abs(each.arcs.capacity - capacity).sum(), default=None
        )
        network.routers[router := MatrixRouter(bundles, network.sources, network.targets, nearest)] = None
        return router

    @cached_property
    def ecmp(self) -> EcmpRouting:
        hops = self._network.hops
        members = np.bincount(hops.of_arc, self.carrying)
        return self._network.by_hops((members > 0).tobytes()).on_members(hops.of_arc, self.carrying)

    def spread(self, loads: Floats) -> Floats:
        """Each hop's load, split evenly over those of its members that carry."""
        hop_of = self._network.hops.of_arc
        each: Floats = np.bincount(hop_of, loads) / np.maximum(np.bincount(hop_of, self.carrying), 1)
        return each[hop_of] * self.carrying

    @cached_property
    def keeps_every_hop(self) -> bool:
        return bool(np.bincount(self._network.hops.of_arc, self.carrying).all())

    def busiest(self, loads: Floats) -> float:
        return float((loads * self.per_capacity).max())

    @cached_property
    def is_cut(self) -> bool:
        return bool(self.ecmp.cut_off.any())

    def strands(self, rates: Floats) -> bool:
        return self.is_cut and bool(rates[self.ecmp.cut_off].any())


class Detouring:
    """Moves the load of each idle arc onto its detour. Paths over a link that does not carry are skipped."""

    def __init__(self, network: Network, routings: Routings, detours: Iterable[Detour]) -> None:
        arcs, topology = network.arcs, network.topology
        arc_of: dict[tuple[str, str], int] = {each: arc for arc, each in enumerate(network.directions)}
        self._lost = ~routings.carrying
        carrying, heads = routings.carrying.tolist(), arcs.head.tolist()
        shares, onto, away = [], [], []
        for detour in detours:
            own, usable = arc_of[detour.link, detour.source], []
            for path in detour.paths if self._lost[own] else ():
                node, crossed = detour.source, []
                for link in path.links:
                    crossed.append(arc_of[link, node])
                    node = topology.nodes[heads[crossed[-1]]]
                if all(carrying[arc] for arc in crossed) and path.share > 0:
                    usable.append((crossed, path.share))
            whole = sum(share for _, share in usable)
            for crossed, share in usable:
                self._lost[own] = False
                shares += [share / whole] * len(crossed)
                onto += crossed
                away += [own] * len(crossed)
        # A member without a detour of its own leaves its load to the rest of its group.
        hop_of = network.hops.of_arc
        for own in np.flatnonzero(self._lost & (np.bincount(hop_of, routings.carrying) > 0)[hop_of]).tolist():
            others = np.flatnonzero((hop_of == hop_of[own]) & routings.carrying).tolist()
            self._lost[own] = False
            shares += [1 / len(others)] * len(others)
            onto += others
            away += [own] * len(others)
        self._moves = csr_array((shares, (onto, away)), shape=(len(arcs), len(arcs)))

    def loads(self, on_full_network: Floats) -> tuple[Floats, float]:
        """Each arc's load, and the bit/s that have no detour."""
        return on_full_network + self._moves @ on_full_network, float(on_full_network[self._lost].sum())
