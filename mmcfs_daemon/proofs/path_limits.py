"""How many equal-cost next hops a proof needs each router to use. A group is one next hop.

A router with a lower limit leaves some out, and nobody can say which. A proof that relates two routings then
fails if either has such a split. That includes the full network, since the envelope was measured there.
Only a state in which every next hop stands relates none: each group just carries what it did.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Mask, awake_mask
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.proofs.paths import Paths

# When it is so, in words, and the links that then carry.
Situation = tuple[str, Mask]
_SOME_DOWN = "while some links are down"


class Split(NamedTuple):
    paths: int
    router: str
    target: str
    when: str

    def __str__(self) -> str:
        return f"{self.when}, {self.router} has {self.paths} equal-cost next hops towards {self.target}"


class Splits:
    """``failures`` are the promised ones. Of each router only the widest split is given, and none of 1."""

    def __init__(
        self, topology: Topology, hops: Hops, paths: Paths, failures: Mapping[str, Sequence[int]]
    ) -> None:
        self._topology, self._hops, self._paths, self._failures = topology, hops, paths, failures
        self._index_of = {link.id: index for index, link in enumerate(topology.links)}
        self._whole = self._situation(awake_mask(topology, ()))
        self._failures_at: list[dict[str, None]] = [{} for _ in range(len(hops))]
        for name, links in failures.items():
            for hop in hops.of_arc[links].tolist():
                self._failures_at[hop][name] = None
        self.most_possible = int(np.bincount(hops.edges.tail).max(initial=0))

    def of_full_network(self) -> list[Split]:
        """As it is, and after each failure."""
        return self._widest([self._whole, *self.with_failures(self._whole[1])])

    def of_order(self, order: Sequence[str], returns: Iterable[Mask] = ()) -> list[Split]:
        """For each of the ``returns``, which are the links that are up. Without any, all are."""
        return self.relied_on(
            situation
            for up in list(returns) or [self._whole[1]]
            for step, link in enumerate(order)
            for situation in self.new_at_step(up, order[:step], link)
        )

    def relied_on(self, situations: Iterable[Situation]) -> list[Split]:
        moved = [each for each in situations if not self._hops.members(each[1]).all()]
        return self._widest([self._whole, *moved]) if moved else []

    def with_failures(self, up: Mask) -> Iterator[Situation]:
        """While nothing sleeps."""
        return self._and_after(self._situation(up), self._failures)

    def new_at_step(self, up: Mask, asleep: Collection[str], link: str) -> Iterator[Situation]:
        """Those that the steps before it have not met. A member's sleep matters only if its group falls."""
        if not asleep:
            yield from self.with_failures(up)
        carrying = up & awake_mask(self._topology, [*asleep, link])
        hop = self._hops.of_arc[self._index_of[link]]
        failures = self._failures_at[hop] if self._hops.members(carrying)[hop] else self._failures
        when = f"once {link} sleeps" + f" {_SOME_DOWN}" * (not up.all())
        yield from self._and_after((when, carrying), failures)

    def _situation(self, up: Mask) -> Situation:
        return "with every link awake" if up.all() else _SOME_DOWN, up

    def _and_after(self, intact: Situation, failures: Iterable[str]) -> Iterator[Situation]:
        yield intact
        for failure in failures:
            left = intact[1].copy()
            left[self._failures[failure]] = False
            yield f"{intact[0]} and after the loss of {failure}", left

    def _widest(self, situations: Iterable[Situation]) -> list[Split]:
        """The widest first."""
        nodes, found = self._topology.nodes, {}
        most = np.ones(len(nodes), np.int64)
        for when, carrying in situations if len(self._hops) else ():
            counts, targets = self._paths.most_next_hops(carrying)
            for node in np.flatnonzero(counts > most).tolist():
                found[node] = Split(int(counts[node]), nodes[node], nodes[targets[node]], when)
            most = np.maximum(most, counts)
        return sorted(found.values(), key=lambda split: -split.paths)
