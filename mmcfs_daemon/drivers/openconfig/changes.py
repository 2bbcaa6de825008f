"""The leaves that each step writes, and the settings from which they are put back.

A port's settings are stored, so their form must stay readable::

    {"drain": [{"path": [[name, {key: value}], ...], "own": text or null}], "optic": name or null}

Those that are made from the topology may also have ``FIND_OPTIC``.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.ends import metric_of
from mmcfs_daemon.drivers.openconfig.forwarding import is_costed_out
from mmcfs_daemon.drivers.openconfig.router import Router
from mmcfs_daemon.drivers.openconfig.schema import Write
from mmcfs_daemon.drivers.openconfig.tree import Node, element
from mmcfs_daemon.drivers.portions import WAKING_STEPS
from mmcfs_daemon.errors import quoted

VIABLE = "forwarding-viable"
FIND_OPTIC = "find_optic"


class Lever(NamedTuple):
    """A leaf in a node's config that a drain sets. Its state follows only if it is ``applied``."""

    node: Node
    leaf: str
    applied: bool = True

    def flags(self, router: Router) -> list[bool]:
        values = router.both(self.node, self.leaf) if self.applied else [self.node.config(self.leaf)]
        return [_parsed(value) == _drained_value(router, self.leaf) for value in values]


def levers(router: Router, port: str) -> Iterator[Lever]:
    if router.shared_group(port):
        if router.quirks.drain_members:
            yield Lever(router.interfaces[port], VIABLE)
        return
    found, shows_own = [], not is_costed_out(router, port)
    for circuit in router.igp_circuits(port):
        active = circuit.active_levels
        for level in circuit.levels if router.quirks.one_isis_metric else active:
            found += [
                Lever(node, "metric", shows_own and level in active) for node in circuit.metrics_at(level)
            ]
    yield from found
    # A device may show the IGP as disabled on a port that is down, which must not hide the port's drain.
    if not router.has_carrier(port):
        for circuit in router.igp_circuits(port, only_active=False):
            idle = (Lever(node, "metric", False) for node in circuit.configured_metrics)
            known = {lever.node for lever in found}
            yield from (lever for lever in idle if lever.node not in known and all(lever.flags(router)))


def own_settings(router: Router, port: str) -> dict[str, Any]:
    leaves = [node.at(f"config/{leaf}") for node, leaf, _ in levers(router, port)]
    drain = [{"path": [[name, dict(keys)] for name, keys in leaf.path], "own": leaf.value} for leaf in leaves]
    return {"drain": drain, "optic": router.optic(port)}


def settings_by_weight(router: Router, port: str) -> Callable[[float | None], dict[str, Any]]:
    """In place of the ``own_settings`` from before a drain. A leaf is deleted where that gives the weight."""
    own, drain_metric, found = own_settings(router, port), router.drain_metric, list(levers(router, port))
    defaults = [router.default_metric(lever.node) for lever in found]
    # A port that is off may name its optic only once it is enabled.
    more = {FIND_OPTIC: True} if router.quirks.power_off_optics and not own["optic"] else {}

    def before(value: str | None, default: int | None, weight: float | None) -> str | None:
        if value == str(drain_metric):
            return None if (metric := metric_of(weight, drain_metric)) == default else str(metric)
        return None if value == "false" else value

    def settings_for(weight: float | None) -> dict[str, Any]:
        entries = zip(own["drain"], defaults, strict=True)
        drain = [entry | {"own": before(entry["own"], default, weight)} for entry, default in entries]
        return own | more | {"drain": drain}

    return settings_for


def writes_for(router: Router, step: Step, settings: Mapping[str, Any]) -> tuple[list[Write], list[str]]:
    """Only what differs from the config as it is now, and why some ports cannot take the step."""
    writes, problems = [], []
    for port, own in settings.items():
        try:
            if port not in router.interfaces:
                raise DriverError(f"there is no interface {quoted(port)}")
            if step not in WAKING_STEPS:
                _check_the_group_survives(router, port, settings)
            writes += list(_STEPS[step](router, port, own))
        except DriverError as error:
            problems.append(str(error))
    return writes, problems


def _check_the_group_survives(router: Router, port: str, leaving: Mapping[str, Any]) -> None:
    if group := router.shared_group(port):
        staying = [member for member in router.working_members(group) if member not in leaving]
        if len(staying) < (least := router.least_members(group)):
            raise DriverError(f"without {port}, {group} would have fewer working members than {least}")


def _drain(router: Router, port: str, own: Mapping[str, Any]) -> Iterator[Write]:
    for leaf, _ in _recorded(router, own):
        if not router.root.at(leaf.path[:-2]):
            raise DriverError(f"the routing config of {port} has changed since it was read")
        if _parsed(leaf.value) != (drained := _drained_value(router, leaf.path[-1].name)):
            yield Write(leaf.path, drained)


def _shut(router: Router, port: str, own: Mapping[str, Any]) -> Iterator[Write]:
    optic = router.transceiver(own["optic"]) if own["optic"] else None
    for node in filter(None, (router.interfaces[port], optic)):
        if node.config("enabled") != "false":
            yield Write(node.at("config/enabled").path, False)


def _enable(router: Router, port: str, own: Mapping[str, Any]) -> Iterator[Write]:
    if name := router.optic(port) if own.get(FIND_OPTIC) else own["optic"]:
        optic = router.transceiver(name).at("config/enabled")
        # Blind if no optic could be read, or the port would count as enabled and stay dark.
        if optic.value == "false" or not router.root.at("components"):
            yield Write(optic.path, True)
    # Said outright, since not every device takes an absent leaf to mean true.
    if (enabled := router.interfaces[port].at("config/enabled")).value != "true":
        yield Write(enabled.path, True)


def _restore(router: Router, port: str, own: Mapping[str, Any]) -> Iterator[Write]:
    """A value that someone has set meanwhile stands."""
    for leaf, before in _recorded(router, own):
        if _parsed(leaf.value) == _drained_value(router, leaf.path[-1].name):
            yield Write(leaf.path, _parsed(before))


_STEPS = {Step.DRAIN: _drain, Step.SHUT: _shut, Step.ENABLE: _enable, Step.RESTORE: _restore}


def _recorded(router: Router, own: Mapping[str, Any]) -> Iterator[tuple[Node, str | None]]:
    for entry in own["drain"]:
        yield router.root.at(tuple(element(name, keys) for name, keys in entry["path"])), entry["own"]


def _drained_value(router: Router, leaf: str) -> bool | int:
    return False if leaf == VIABLE else router.drain_metric


def _parsed(text: str | None) -> bool | int | str | None:
    """A metric may be a word, such as GLOBAL_METRIC on EOS."""
    if text in ("true", "false"):
        return text == "true"
    return int(text) if text and text.isdecimal() else text
