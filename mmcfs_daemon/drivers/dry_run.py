"""A driver that touches no device."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import CardOff, Step, Switched
from mmcfs_daemon.drivers.base import Driver
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link


class DryRunDriver(Driver):
    """Its links and cards exist only in memory, and switch at once."""

    def __init__(self, options: Any, folder: Path) -> None:
        super().__init__(options, folder)
        self._drained: set[str] = set()
        self._shut: set[str] = set()

    def assume(self, switched: Iterable[Switched]) -> None:
        """Carry on from a stored state, as devices would that had outlived the daemon."""
        for each in switched:
            if not isinstance(each, CardOff):
                self._drained.add(each.unit.id)
            if each.shut_by_us:
                self._shut.add(each.unit.id)

    async def read(self, links: Sequence[Link | Card]) -> Mapping[str, Reading]:
        states = ((link.id, link.id in self._shut, link.id in self._drained) for link in links)
        return {
            link: Reading(up=not shut, shut=(shut,), drained=(drained,)) for link, shut, drained in states
        }

    async def switch(self, step: Step, links: Sequence[Link | Card], settings: Mapping[str, Any]) -> None:
        changed = self._drained if step in (Step.DRAIN, Step.RESTORE) else self._shut
        change = changed.update if step in (Step.DRAIN, Step.SHUT) else changed.difference_update
        change(link.id for link in links)

    async def read_cards(self, cards: Sequence[Card]) -> Mapping[str, Reading]:
        return {name: replace(each, drained=()) for name, each in (await self.read(cards)).items()}

    async def switch_cards(self, step: Step, cards: Sequence[Card]) -> None:
        await self.switch(step, cards, {})

    def check_cards(self, cards: Sequence[Card]) -> None:
        """Any will do."""
