"""What a port is in a device's data: ietf-interfaces, and templates that add to it or replace it.

This says what to ask for and what to edit. It knows nothing of connections, locks or commits.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import PortReadings
from mmcfs_daemon.drivers.ends import PortReading, leftover, metric_of
from mmcfs_daemon.drivers.netconf.templates import BASE, Element, Names, Template, Values, XmlConfig
from mmcfs_daemon.errors import quoted

_INTERFACES = "urn:ietf:params:xml:ns:yang:ietf-interfaces"
_ENABLED = Template(
    f'<interfaces xmlns="{_INTERFACES}" xmlns:nc="{BASE}"><interface>'
    '<name>{interface}</name><enabled nc:operation="replace">false</enabled></interface></interfaces>'
)
# Where RFC 8343 has the operational status, and where RFC 7223 had it.
_STATUS_FILTERS = [
    f'<{top} xmlns="{_INTERFACES}"><interface><name/><oper-status/></interface></{top}>'
    for top in ("interfaces", "interfaces-state")
]
# Each step's templates, in order: an optic goes off after its port, and comes on before it.
_PARTS = {
    Step.DRAIN: ("drain",),
    Step.SHUT: ("enabled", "optics"),
    Step.ENABLE: ("optics", "enabled"),
    Step.RESTORE: ("drain",),
}
# What undoes a value that is no metric. An empty leaf is deleted.
_OPPOSITES = {"": None, "true": "false", "false": "true", "disable": "enable", "down": "up"}


class DataSource(Protocol):
    """A device's data, by subtree filter."""

    def config(self, subtree: Element) -> Element: ...

    def state(self, subtree: str | Element) -> Element | None: ...


class Change(NamedTuple):
    """The edits that take a step, in order, and why some ports cannot take it."""

    edits: list[str]
    problems: list[str]


@dataclass(frozen=True)
class TemplateModel:
    """``templates`` may have the parts ``enabled``, ``drain`` and ``optics``.

    ``optics`` names each interface's optic. ``status`` has the values of a port that is up.
    """

    device: str
    templates: Mapping[str, Template]
    optics: Mapping[str, str]
    oper_status: bool
    status: Template | None = None

    def changes_anything(self, step: Step) -> bool:
        return any(part in self._parts for part in _PARTS[step])

    def read(self, source: DataSource, interfaces: Sequence[str]) -> PortReadings:
        configs = {
            part: XmlConfig(source.config(template.filter())) for part, template in self._parts.items()
        }
        statuses = self._statuses(source, interfaces)
        return {name: self._reading(name, configs, statuses.get(name)) for name in interfaces}

    def change(self, source: DataSource, step: Step, settings: Mapping[str, Any]) -> Change:
        """Only what differs from the config as it is now, so that a retry does not redo what was done."""
        change = Change([], [])
        for part in _PARTS[step]:
            if (template := self._parts.get(part)) is None:
                continue
            config, differing = XmlConfig(source.config(template.filter())), []
            for interface, own in settings.items():
                names = self._names(interface)
                if (found := template.found(config, names)) is None:
                    change.problems.append(_no_entry(part, interface))
                elif (values := _values(step, found, template.wanted(names), own.get(part, found))) != found:
                    differing.append((names, found, values))
            if differing:
                change.edits.append(template.edit(differing))
        return change

    @property
    def _parts(self) -> dict[str, Template]:
        return {"enabled": _ENABLED, **self.templates}

    def _statuses(self, source: DataSource, interfaces: Sequence[str]) -> Mapping[str, str]:
        if self.status is None:
            return oper_statuses(source) if self.oper_status else dict.fromkeys(interfaces, "up")
        state, statuses = XmlConfig(source.state(self.status.filter())), {}
        for interface in interfaces:
            names = self._names(interface)
            if (found := self.status.found(state, names)) is not None:
                statuses[interface] = "up" if found == self.status.wanted(names) else "down"
        return statuses

    def _names(self, interface: str) -> Names:
        return {"device": self.device, "interface": interface, "optic": self.optics.get(interface, interface)}

    def _reading(
        self, interface: str, configs: Mapping[str, XmlConfig], status: str | None
    ) -> Reading | DriverError:
        names, flags, own = self._names(interface), {}, {}
        for part, template in self._parts.items():
            if (found := template.found(configs[part], names)) is None:
                return DriverError(f"{self.device}: {_no_entry(part, interface)}")
            own[part] = found
            flags[part] = tuple(
                one == other for one, other in zip(found, template.wanted(names), strict=True)
            )
        if status is None and self.status:
            return DriverError(f"{self.device}: the status template matches nothing for {quoted(interface)}")
        if status is None:
            return DriverError(
                f"{self.device} reports no oper-status; to go by enabled alone, set oper_status: false"
            )
        shut = flags["enabled"] + flags.get("optics", ())
        if "enabled" not in self.templates:
            # Said outright on waking, since not every device takes an absent leaf to mean true.
            own["enabled"] = ["true"]
        drained, port = flags.get("drain", ()), f"{interface} on {self.device}"
        return PortReading(
            up=status == "up" and not any(shut),
            shut=shut,
            drained=drained,
            settings=own,
            settings_for=partial(
                _settings_for, own, {part: each.wanted(names) for part, each in self._parts.items()}
            ),
            leftovers=(f"{port}: {leftover('the values of the drain template')}",) * any(drained),
        )


def _settings_for(own: Mapping[str, Values], wanted: Mapping[str, Values], weight: float | None) -> Any:
    """A template does not tell the device's default, so a weight is always written out."""

    def undone(part: str, value: str) -> str | None:
        numbers = {each for each in wanted[part] if each and each.isdecimal()}
        if part == "drain" and numbers == {value}:
            return str(metric_of(weight, int(value)))
        if value not in _OPPOSITES:
            raise DriverError(f"nothing tells what a template's {quoted(value)} replaced; undo it by hand")
        return _OPPOSITES[value]

    return {
        part: [
            undone(part, now) if now is not None and now == ours else now
            for now, ours in zip(values, wanted[part], strict=True)
        ]
        for part, values in own.items()
    }


def _values(step: Step, found: Values, wanted: Values, own: Values) -> Values:
    """Waking undoes only leaves that are still as sleeping set them."""
    if step in (Step.DRAIN, Step.SHUT):
        return wanted
    return [before if now == ours else now for now, ours, before in zip(found, wanted, own, strict=True)]


def oper_statuses(source: DataSource) -> dict[str, str]:
    for subtree in _STATUS_FILTERS:
        data = source.state(subtree)
        entries = () if data is None else data.iter(f"{{{_INTERFACES}}}interface")
        leaves = (
            [(entry.findtext(f"{{{_INTERFACES}}}{leaf}") or "").strip() for leaf in ("name", "oper-status")]
            for entry in entries
        )
        if statuses := {name: status for name, status in leaves if status}:
            return statuses
    return {}


def _no_entry(part: str, interface: str) -> str:
    if part == "enabled":
        return f"there is no interface {quoted(interface)}"
    return f"the {part} template matches nothing in the config for {quoted(interface)}"
