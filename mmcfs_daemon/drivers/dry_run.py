"""A driver that touches no device."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Sleeper, Step
from mmcfs_daemon.drivers.base import Driver
from mmcfs_daemon.network.link import Link


class DryRunDriver(Driver):
    """Its links exist only in memory, and switch at once."""

    def __init__(self, options: Any, folder: Path) -> None:
        super().__init__(options, folder)
        self._drained: set[str] = set()
        self._shut: set[str] = set()

    def assume(self, sleepers: Iterable[Sleeper]) -> None:
        """Carry on from a stored state, as devices would that had outlived the daemon."""
        for sleeper in sleepers:
            self._drained.add(sleeper.link.id)
            if sleeper.shut_by_us:
                self._shut.add(sleeper.link.id)

    async def read(self, links: Sequence[Link]) -> Mapping[str, Reading]:
        states = ((link.id, link.id in self._shut, link.id in self._drained) for link in links)
        return {
            link: Reading(up=not shut, shut=(shut,), drained=(drained,)) for link, shut, drained in states
        }

    async def switch(self, step: Step, links: Sequence[Link], settings: Mapping[str, Any]) -> None:
        changed = self._drained if step in (Step.DRAIN, Step.RESTORE) else self._shut
        change = changed.update if step in (Step.DRAIN, Step.SHUT) else changed.difference_update
        change(link.id for link in links)
