"""What a transport must fetch for a reading or a step, and what follows from the data that it brings."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import Placement, PortReadings
from mmcfs_daemon.drivers.inventory import Inventory
from mmcfs_daemon.drivers.openconfig.cards import card_reading, card_writes
from mmcfs_daemon.drivers.openconfig.changes import FIND_OPTIC, writes_for
from mmcfs_daemon.drivers.openconfig.counters import OctetMeter, Sample
from mmcfs_daemon.drivers.openconfig.inventory import inventory_of
from mmcfs_daemon.drivers.openconfig.profiles import OpenConfigDevice, OpenConfigOptions
from mmcfs_daemon.drivers.openconfig.readings import drained_flags, extra_adjacencies, out_octets, reading
from mmcfs_daemon.drivers.openconfig.router import Fetched, Router
from mmcfs_daemon.drivers.openconfig.routing import PROTOCOLS
from mmcfs_daemon.drivers.openconfig.schema import DataPath, Part, Write, before_any_wildcard
from mmcfs_daemon.drivers.portions import WAKING_STEPS
from mmcfs_daemon.errors import InputError, quoted

_OF_CARDS = (Part.CARDS, Part.COMPONENTS, Part.COMPONENT_NAMES)
_NO_STATE = "it reports no oper-status; check driver.profile, and reach Junos by gNMI and not by NETCONF"


class Query(NamedTuple):
    """With ``state_apart``, state takes a request of its own."""

    paths: Mapping[Part, DataPath]
    with_state: bool
    state_apart: bool


class OpenConfigModel:
    """One device's ports. It remembers the counters of drained ones, and its methods may run in threads.

    ``in_topology`` gives the interfaces that links end at, which a reload may change.
    """

    def __init__(
        self,
        device: str,
        options: OpenConfigOptions,
        own: OpenConfigDevice,
        in_topology: Callable[[], Mapping[str, Placement]],
    ) -> None:
        if options.igp is None:
            raise InputError("give igp: isis, ospf, or none to shut routed links undrained")
        self._device, self._quirks, self._in_topology = device, options.quirks_of(own), in_topology
        self._igp = PROTOCOLS.get(options.igp)
        highest = self._igp.highest_metric if self._igp else 0
        self._drain_metric = options.drain_metric or highest
        if self._igp and self._drain_metric > highest:
            raise InputError(f"drain_metric is at most {highest} with igp {options.igp}")
        self._meters: dict[str, OctetMeter] = {}
        self._metering = threading.Lock()

    def check(self) -> None:
        if self._igp and self._igp.part is Part.OSPF and not self._quirks.has_ospf:
            raise InputError(
                f"by its profile, {self._device} has no OSPF in OpenConfig, so its links cannot be drained; "
                "if it has, set quirks.has_ospf"
            )

    def waking_needs(self) -> dict[str, Any]:
        """The options without which a drain would not be recognised."""
        return {
            "igp": self._igp and self._igp.name,
            "drain_metric": self._drain_metric,
            "instance": self._quirks.instance,
            "drain_members": self._quirks.drain_members,
        }

    def query(self, step: Step | None = None, settings: Iterable[Any] = ()) -> Query:
        """For a step, or else for a reading. Waking asks for the least, so that the least can stop it."""
        igp = [self._igp.part] if self._igp else []
        unused = {*_OF_CARDS, *(each.overall for each in PROTOCOLS.values() if each is not self._igp)}
        parts = {
            None: [part for part in Part if part not in unused and (igp or part.value.startswith("/"))],
            Step.DRAIN: [Part.INTERFACES, Part.LACP, *igp],
            Step.SHUT: [Part.INTERFACES, Part.LACP, Part.OPTICS],
            Step.ENABLE: [Part.INTERFACES, Part.OPTICS],
            Step.RESTORE: [Part.INTERFACES, *igp],
        }[step]
        seeks_optic = step is Step.ENABLE and any(own.get(FIND_OPTIC) for own in settings)
        return self._query(parts, None if seeks_optic else step)

    def inventory_query(self) -> Query:
        return self._query([*self.query().paths, Part.COMPONENTS], None)

    def _query(self, parts: Iterable[Part], step: Step | None) -> Query:
        paths = {part: part.path(self._quirks.instance) for part in parts}
        if not self._quirks.has_wildcards:
            paths = {part: before_any_wildcard(path) for part, path in paths.items()}
        return Query(paths, step not in WAKING_STEPS, self._quirks.state_apart)

    def read(self, fetched: Fetched, during: tuple[float, float], names: Sequence[str]) -> PortReadings:
        """``during`` has the ticks at which the data was asked for, and at which it had come."""
        router = self._router(fetched)
        extra = extra_adjacencies(router)
        found: dict[str, Reading | DriverError] = {}
        for port in names:
            if router.is_present(port):
                found[port] = reading(router, port, self._signs_of_use(router, port, during), extra)
            else:
                found[port] = DriverError(f"{self._device}: {_absence(router, port)}")
        return found

    def change(
        self, fetched: Fetched, step: Step, settings: Mapping[str, Any]
    ) -> tuple[list[Write], list[str]]:
        """The leaves to write in one transaction, and why some ports cannot take the step."""
        return writes_for(self._router(fetched), step, settings)

    def inventory(self, fetched: Fetched) -> Inventory:
        return inventory_of(self._router(fetched))

    def _router(self, fetched: Fetched, *needed: Part) -> Router:
        # Were the IGP's part taken as empty, a drained port would read as restored.
        for part in (Part.INTERFACES, *needed, *([self._igp.part] if self._igp else [])):
            if part in fetched.refused:
                raise DriverError(f"it does not give OpenConfig's {part.value}: {fetched.refused[part]}")
        if not (router := self._view(fetched)).interfaces:
            raise DriverError("it shows no interface in OpenConfig; is that model turned on, for this user?")
        return router

    def _view(self, fetched: Fetched) -> Router:
        options = self._device, self._quirks, self._igp, self._drain_metric
        return Router(*options, fetched.root, fetched.refused, self._in_topology())

    def _signs_of_use(self, router: Router, port: str, during: tuple[float, float]) -> list[str] | None:
        drained, octets = drained_flags(router, port), out_octets(router, port)
        with self._metering:
            if not drained or octets is None or not all(drained):
                self._meters.pop(port, None)
                return ["it is not drained"] if drained and octets is not None else None
            return self._meters.setdefault(port, OctetMeter(self._quirks)).signs_of_use(
                Sample(*during, octets)
            )


class CardModel(OpenConfigModel):
    """The same device's line cards, which take the place of its ports."""

    def query(self, step: Step | None = None, settings: Iterable[Any] = ()) -> Query:
        return self._query([Part.CARDS] if step is Step.ENABLE else [Part.INTERFACES, *_OF_CARDS], step)

    def read(self, fetched: Fetched, during: tuple[float, float], names: Sequence[str]) -> PortReadings:
        router = self._with_ports(fetched)
        return {card: card_reading(router, card) for card in names}

    def change(
        self, fetched: Fetched, step: Step, settings: Mapping[str, Any]
    ) -> tuple[list[Write], list[str]]:
        router = self._view(fetched) if step is Step.ENABLE else self._with_ports(fetched)
        return card_writes(router, step, settings)

    def _with_ports(self, fetched: Fetched) -> Router:
        """Were the ports' state taken as empty, a card in use would read as unused."""
        router = self._router(fetched, Part.COMPONENTS)
        if not any(map(router.is_present, router.interfaces)):
            raise DriverError(_NO_STATE)
        return router


def _absence(router: Router, port: str) -> str:
    card = next(iter(router.in_topology[port].cards), None) if port in router.in_topology else None
    hint = f", as while its card {card} is off or starting" if card else ""
    if port not in router.interfaces:
        return f"there is no interface {quoted(port)}{hint}"
    if any(map(router.is_present, router.interfaces)):
        return f"{quoted(port)} is in the config but has no state{hint}"
    return _NO_STATE
