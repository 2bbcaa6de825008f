"""Walking a machine through safe states: filling it greedily, annealing, and finding an order."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.planning.ecmp.machine import Machine
from mmcfs_daemon.planning.ecmp.moves import BEST_SAVED, SAVED, TEMPERATURE, WALK_COUNTS, SearchSpace, Walk

# In links of typical cost. Each round takes one at random, since no one suits every network.
_TEMPERATURES = (0.12, 0.2, 0.3)
_ORDER_TRIES = 4
_DRAWS_AT_ONCE = 8192


class StoppedError(Exception):
    """The time is up, or the user has had enough."""


class Walker:
    """Raises ``StoppedError`` between two calls of the kernel, once ``is_stopped``."""

    def __init__(
        self,
        machine: Machine,
        space: SearchSpace,
        random: np.random.Generator,
        is_stopped: Callable[[], bool],
    ) -> None:
        self.machine, self._space, self.random, self._is_stopped = machine, space, random, is_stopped
        self.candidates, links = space.candidates, len(space.costs)
        self._unit = space.costs[space.candidates].mean() if len(space.near) else 0
        woken, slept, waiting = np.zeros((3, links), np.int64)
        self._walk = Walk(
            machine.asleep,
            np.zeros(3),
            np.zeros(len(WALK_COUNTS), np.int64),
            woken,
            slept,
            waiting,
            np.zeros(links),
        )

    @property
    def best(self) -> Mask:
        """The links asleep in the state that saved most since the last ``go_to``."""
        return self._walk.best.copy()

    def go_to(self, asleep: Ints | Sequence[int]) -> None:
        self.machine.go_to(asleep)
        self._walk.best[:] = self.machine.asleep
        self._walk.values[[SAVED, BEST_SAVED]] = self._space.costs[self._walk.best].sum()

    def charge(self, costs: Floats, more: Floats) -> None:
        """From the next ``go_to`` on. Some part of ``more`` is added, so that each walk aims elsewhere."""
        self._space = self._space._replace(costs=costs + more * self.random.lognormal(0, 0.5, len(more)))
        self._unit = np.median(np.abs(self._space.costs[self.candidates]))

    def switch(self, links: Ints, switched: list[int] | None = None) -> list[int]:
        """Those that could be switched safely, in turn. If it is stopped, ``switched`` has them so far."""
        switched = [] if switched is None else switched
        while len(links):
            if self._is_stopped():
                raise StoppedError
            taken, links = self.machine.attempt(links)
            switched += taken.tolist()
        return switched

    def fill(self, links: Ints, order: list[int]) -> None:
        """Sleep what can sleep, adding it to ``order``. One link's sleep may let another follow."""
        before = -1
        while before < len(order):
            before = len(order)
            self.switch(links[self.machine.off[links] == 0], order)

    def fill_by_sets(self, sets: Iterable[Ints]) -> list[int]:
        """From all awake, sleep each set of links that can sleep whole. Returns the order."""
        order: list[int] = []
        self.machine.go_to(order)
        for links in sets:
            awake, taken = links[self.machine.off[links] == 0], list[int]()
            if all(self.switch(link, taken)[-1:] == link.tolist() for link in awake[:, None]):
                order += taken
            else:
                self.machine.force(taken, -1)
        return order

    def lightest_first(self, links: Ints, noise: float) -> Ints:
        score = self._space.lightness[links] + noise * self.random.standard_normal(len(links))
        return links[np.argsort(-score, kind="stable")]

    def wander(self, work: int) -> None:
        machine, until = self.machine, self.machine.work + work
        self._walk.values[TEMPERATURE] = self._unit * self.random.choice(_TEMPERATURES)
        while machine.work < until:
            if self._is_stopped():
                raise StoppedError
            machine.wander(self._space, self._walk, self.random.random(_DRAWS_AT_ONCE))

    def ordered(self, asleep: Mask, known: Sequence[int], preferred: Iterable[int]) -> list[int]:
        """An order for as many of these links as it can, with every step safe. It is left in that state.

        ``known`` is such an order of other links, and ``preferred`` links come first where they can.
        """
        ranked = dict.fromkeys([*preferred, *known, *self.lightest_first(self.candidates, 0).tolist()])
        links = [link for link in ranked if asleep[link]]
        same = next(
            (step for step, (one, other) in enumerate(zip(links, known, strict=False)) if one != other), None
        )
        order, best = links[: min(len(links), len(known)) if same is None else same], list[int]()
        for _ in range(_ORDER_TRIES):
            self.machine.go_to(order)
            self.fill(np.array(links, np.int64), order)
            best = max(best, order, key=len)
            if len(order) == len(links):
                break
            # What was left over may go earlier.
            left, order = [link for link in links if link not in order], []
            links = [link for link in links if link not in left]
            for link in left:
                links.insert(int(self.random.integers(len(links) + 1)), link)
        self.go_to(best)
        return best
