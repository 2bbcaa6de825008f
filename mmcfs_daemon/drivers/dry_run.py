"""A driver that touches no device."""

from collections.abc import Collection


class DryRunDriver:
    """Its links exist only in memory, and switch at once."""

    def __init__(self) -> None:
        self._asleep: frozenset[str] = frozenset()

    def sleep(self, links: Collection[str]) -> None:
        self._asleep = self._asleep.union(links)

    def wake(self, links: Collection[str]) -> None:
        self._asleep = self._asleep.difference(links)

    def asleep(self) -> frozenset[str]:
        return self._asleep
