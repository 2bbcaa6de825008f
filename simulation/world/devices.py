"""Routers that take time to move traffic off a link, and to bring one up."""

from collections import Counter
from collections.abc import Callable, Generator

import simpy

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link

Process = Generator[simpy.Event, None, None]
# Whole ticks, so that a matrix and a window that start together do so exactly.
TICKS_PER_SECOND = 1_000_000


def ticks(seconds: float) -> int:
    return round(seconds * TICKS_PER_SECOND)


class Devices:
    """For links, or without a ``drain_delay`` for cards. ``on_change`` is called when a delay ends."""

    def __init__(
        self,
        clock: simpy.Environment,
        drain_delay: float | None,
        wake_delay: Callable[[Link | Card], float],
        on_change: Callable[[], None],
    ) -> None:
        self._clock, self._drain_delay, self._wake_delay, self._on_change = (
            clock,
            drain_delay,
            wake_delay,
            on_change,
        )
        self._drained: set[str] = set()
        self._avoided: set[str] = set()
        self._dark: set[str] = set()
        self._shut_since: dict[str, float] = {}
        self._ticks_shut: Counter[str] = Counter()
        self._changes: Counter[tuple[str, bool]] = Counter()
        self.switchings = 0
        # The links whose readings may differ from the last ones that were taken.
        self.changed: set[str] = set()

    @property
    def idle(self) -> frozenset[str]:
        """The links that carry no traffic because they were drained or shut."""
        return frozenset(self._avoided | self._dark)

    @property
    def shut(self) -> frozenset[str]:
        return frozenset(self._shut_since)

    def seconds_shut(self, link: str, until: int) -> float:
        return (self._ticks_shut[link] + until - self._shut_since.get(link, until)) / TICKS_PER_SECOND

    def read(self, link: str, failed: bool) -> Reading:
        up = not failed and link not in self._dark
        drained = () if self._drain_delay is None else (link in self._drained,)
        return Reading(up=up, shut=(link in self._shut_since,), drained=drained)

    def switch(self, step: Step, link: Link | Card) -> None:
        self.changed.add(name := link.id)
        if step in (Step.DRAIN, Step.RESTORE):
            _set(self._drained, name, step is Step.DRAIN)
            self._after(self._drain_delay or 0, self._avoided, name, step is Step.DRAIN)
        elif step is Step.SHUT and name not in self._shut_since:
            self._shut_since[name] = self._clock.now
            self._after(0, self._dark, name, True)
            self.switchings += 1
        elif step is Step.ENABLE and name in self._shut_since:
            self._ticks_shut[name] += round(self._clock.now - self._shut_since.pop(name))
            self._after(self._wake_delay(link), self._dark, name, False)
            self.switchings += 1

    def _after(self, seconds: float, links: set[str], link: str, member: bool) -> None:
        key = (link, links is self._dark)
        self._changes[key] += 1

        def later(change: int) -> Process:
            yield self._clock.timeout(ticks(seconds))
            if self._changes[key] == change:  # No later command has overtaken it.
                _set(links, link, member)
                self.changed.add(link)
                self._on_change()

        if seconds:
            self._clock.process(later(self._changes[key]))
        else:
            _set(links, link, member)


def _set(links: set[str], link: str, member: bool) -> None:
    (links.add if member else links.discard)(link)
