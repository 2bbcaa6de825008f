"""What a driver does."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from mmcfs_daemon.config.daemon_keys import DriverOptions
from mmcfs_daemon.config.keys import Keys, driver_class
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.topology import Topology

# Seconds after its last news at which a network controller should wake every link by itself.
DEFAULT_LEASE = 300.0


class DriverError(Exception):
    """A device or a controller did not do what was asked. The message is logged."""


class Driver(ABC):
    """Calls may overlap and may be repeated. One that outlasts ``options.timeout`` is cancelled.

    Making a driver contacts nothing. ``folder`` is that of the config, for relative paths.
    """

    Options: ClassVar[type[DriverOptions]] = DriverOptions

    # Devices that need not be configured. Only our own drivers that talk to each router have any.
    _unmanaged: frozenset[str] = frozenset()
    # Whether every plan leaves a link awake between any two neighbours.
    _only_members_sleep = False

    def __init__(self, options: Any, folder: Path) -> None:
        self.options, self.folder = options, folder

    @abstractmethod
    async def read(self, links: Sequence[Link]) -> Mapping[str, Reading | DriverError]:
        """What the devices say now, by link id, and never what was last commanded."""

    @abstractmethod
    async def switch(self, step: Step, links: Sequence[Link], settings: Mapping[str, Any]) -> None:
        """Do the step at both ends. ``settings`` has, by link id, those that were read before the drain."""

    async def read_cards(self, cards: Sequence[Card]) -> Mapping[str, Reading | DriverError]:
        """By card id. A driver that can switch cards has this and the next two."""
        raise NotImplementedError

    async def switch_cards(self, step: Step, cards: Sequence[Card]) -> None:
        """``SHUT`` powers them off, but none that holds an enabled port. ``ENABLE`` powers them on."""
        raise NotImplementedError

    def check_cards(self, cards: Sequence[Card]) -> None:
        """Raise ``InputError`` if some card could never be switched."""
        raise InputError("this driver cannot switch cards; use OpenConfig or the webhook, or drop cards_off")

    def settings_from_topology(self, link: Link, reading: Reading) -> Any:
        """In place of the settings that were lost with a state: those that restore the link's weights."""
        return reading.settings

    def check(self, topology: Topology) -> None:  # noqa: B027
        """Raise ``InputError`` if some link could never be switched."""

    def independent(self, links: Sequence[Link]) -> Iterable[Sequence[Link]]:
        """Groups that each get a call of their own, so that none waits for another's devices."""
        return [links]

    def waking_needs(self) -> Any:
        """As JSON, the options without which what it has put to sleep could not be read or undone."""
        return None

    def announce(self, desired: Mapping[str, Any]) -> None:  # noqa: B027
        """Learn the whole desired state, before any call that follows from it."""

    async def close(self) -> None:  # noqa: B027
        """Release any connections."""


def make_driver(config: Keys, rules: Rules | None = None) -> Driver:
    try:
        driver: Driver = driver_class(config.driver.type)(config.driver, config.source.path.parent)
        if rules is not None:
            driver._unmanaged = rules.unmanaged
            driver._only_members_sleep = rules.settings.members_only or not rules.schedule.planned
            driver.check(rules.topology)
            if rules.cards_to_switch:
                driver.check_cards(list(rules.cards_to_switch.values()))
    except InputError as error:
        raise config.source.error(str(error), "driver") from None
    return driver
