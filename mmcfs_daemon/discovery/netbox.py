"""Links from NetBox: each path of cables and circuits between two interfaces of the chosen devices."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from mmcfs_daemon.config.daemon_keys import NetBoxSection
from mmcfs_daemon.config.source import ConfigSource
from mmcfs_daemon.discovery.findings import Findings, FoundEnd, FoundLink, Remark, port_name, port_order
from mmcfs_daemon.discovery.netbox_api import NetBoxApi, Record
from mmcfs_daemon.drivers.inventory import CardFacts
from mmcfs_daemon.errors import InputError, quoted, unknown
from mmcfs_daemon.http_calls import HttpError
from mmcfs_daemon.network.link import Port
from mmcfs_daemon.network.positions import AXES, checked_position
from mmcfs_daemon.wording import counted, listed

_DEVICE_FIELDS = "id,name,status,site,longitude,latitude"
_CIRCUIT_FIELDS = "id,cid,status,commit_rate,termination_a,termination_z"
_INTERFACE_FIELDS = (
    "id,name,device,type,speed,enabled,mgmt_only,lag,module,custom_fields,link_peers_type,"
    "connected_endpoints,connected_endpoints_type,connected_endpoints_reachable"
)
_INTERFACES = "dcim/interfaces/"
_ETHERNET_TYPE = re.compile(r"(\d+(?:\.\d+)?)([gt]?)base-")
_RATE_OF_PREFIX = {"": 1e6, "g": 1e9, "t": 1e12}
_KILOBIT = 1e3


async def ask_netbox(keys: NetBoxSection, source: ConfigSource) -> Findings:
    try:
        records = await _fetch(NetBoxApi(keys, source), keys)
        if keys.metric_field and records.interfaces:
            known = {name for each in records.interfaces.values() for name in each["custom_fields"]}
            if keys.metric_field not in known:
                cause = unknown("custom field of interfaces", keys.metric_field, known)
                raise source.error(cause, "discovery", "netbox", "metric_field")
        return _Reader(records, keys.metric_field).findings()
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise HttpError(f"the reply of {keys.url} is not in NetBox's form: {error!r}") from None


@dataclass(frozen=True)
class _Records:
    """Each is by id. ``circuits_on`` has, by interface, the circuits between it and the far end."""

    devices: Mapping[int, Record]
    sites: Mapping[int, Record]
    interfaces: Mapping[int, Record]
    groups: Mapping[int, Record]
    circuits_on: Mapping[int, list[Record]]


async def _fetch(api: NetBoxApi, keys: NetBoxSection) -> _Records:
    chosen = await api.checked_filter("dcim/devices/", keys.filter)
    devices = {each["id"]: each for each in await api.every("dcim/devices/", _DEVICE_FIELDS, chosen)}
    site_ids = (device["site"]["id"] for device in devices.values())
    sites = await api.having("dcim/sites/", "id,longitude,latitude", "id", site_ids)
    interfaces = await api.having(_INTERFACES, _INTERFACE_FIELDS, "device_id", devices, [("cabled", "true")])
    group_ids = (each["lag"]["id"] for each in interfaces.values() if each["lag"] and keys.metric_field)
    groups = await api.having(_INTERFACES, "id,custom_fields", "id", group_ids)
    crossed: dict[int, set[int]] = {}
    for number, interface in interfaces.items():
        far = _far_id(interface)
        # Only a trace shows a circuit that lies behind a patch panel.
        if far in interfaces and far not in crossed and interface["link_peers_type"] != "dcim.interface":
            trace = await api.get(f"{_INTERFACES}{number}/trace/")
            crossed[number] = crossed[far] = set(_circuits_in(trace, far))
    circuit_ids = (number for numbers in crossed.values() for number in numbers)
    circuits = await api.having("circuits/circuits/", _CIRCUIT_FIELDS, "id", circuit_ids)
    if any(not numbers <= circuits.keys() for numbers in crossed.values()):
        raise HttpError("NetBox hides a circuit that a link crosses; let the token view circuits")
    circuits_on = {number: [circuits[each] for each in sorted(some)] for number, some in crossed.items()}
    return _Records(devices, sites, interfaces, groups, circuits_on)


def _far_id(interface: Record) -> int:
    """Of the one interface that its path ends at. NetBox gives nothing the id 0."""
    ends = interface["connected_endpoints"] or []
    return (
        int(ends[0]["id"])
        if len(ends) == 1 and interface["connected_endpoints_type"] == "dcim.interface"
        else 0
    )


def _circuits_in(trace: list[tuple[list[Record], Record | None, list[Record]]], far: int) -> Iterator[int]:
    for _, _, ends in trace:
        yield from (end["circuit"]["id"] for end in ends if "circuit" in end)
        # A trace goes on through a bridge.
        if any(end["url"].endswith(f"/{_INTERFACES}{far}/") for end in ends):
            return


class _Reader:
    def __init__(self, records: _Records, metric_field: str | None) -> None:
        self._records, self._metric_field = records, metric_field
        uses = Counter(device["name"] for device in records.devices.values())
        self._names = {
            number: device["name"]
            for number, device in records.devices.items()
            if device["name"] and uses[device["name"]] == 1
        }
        self._found = Findings(devices=set(self._names.values()), has_metrics=bool(metric_field))
        self._speed_by_type: list[Port] = []

    def findings(self) -> Findings:
        records, found = self._records, self._found
        if not records.devices:
            found.remarks.append(Remark("NetBox shows no device for this filter and this token"))
        for number, device in records.devices.items():
            if number in self._names:
                self._place(device)
            else:
                cause = f"shares the name {quoted(device['name'])}" if device["name"] else "has no name"
                found.remarks.append(Remark(f"left out device {number}, which {cause}; name it in NetBox"))
        ours = [each for each in records.interfaces.values() if each["device"]["id"] in self._names]
        for interface in sorted(ours, key=lambda each: port_order(_port(each))):
            if not interface["mgmt_only"]:
                self._follow(interface)
        if by_type := [port_name(port) for port in self._speed_by_type]:
            text = f"took the speed of {counted(len(by_type), 'port')} from the type, since none is entered"
            found.remarks.append(Remark(f"{text}: {listed(by_type, 4)}", is_problem=False))
        return found

    def _place(self, device: Record) -> None:
        for holder in (device, self._records.sites.get(device["site"]["id"], {})):
            longitude, latitude = (holder.get(axis) for axis in AXES)
            if longitude is not None and latitude is not None:
                self._found.positions[device["name"]] = checked_position(device["name"], longitude, latitude)
                return

    def _follow(self, interface: Record) -> None:
        found, port = self._found, _port(interface)
        far = self._records.interfaces.get(_far_id(interface))
        if far is None or far["device"]["id"] not in self._names or _far_id(far) != interface["id"]:
            found.unjoined[port] = _why_unjoined(interface, is_far_chosen=far is not None)
        elif far["mgmt_only"] or _port(far).device == port.device:
            text = f"{port_name(port)} leads to a management port or to its own device"
            found.unjoined[port] = Remark(text, is_problem=False)
        elif cause := next(self._out_of_service(interface, far), None):
            found.retired[port] = cause
            found.unjoined[port] = Remark(f"{port_name(port)} is out of service: {cause}", is_problem=False)
        elif not (interface["enabled"] and far["enabled"]):
            found.resting.add(port)
            found.unjoined[port] = Remark(f"{port_name(port)} or its far end is disabled", is_problem=False)
        elif port_order(port) < port_order(_port(far)):
            rates = (rate for circuit in self._circuits(interface) for rate in _rates_of(circuit))
            found.links.append(FoundLink(self._end(interface), self._end(far), min(rates, default=None)))

    def _circuits(self, interface: Record) -> list[Record]:
        return self._records.circuits_on.get(interface["id"], [])

    def _out_of_service(self, interface: Record, far: Record) -> Iterator[str]:
        devices = (self._records.devices[end["device"]["id"]] for end in (interface, far))
        parts = [(f"device {device['name']}", device) for device in devices]
        parts += [(f"circuit {circuit['cid']}", circuit) for circuit in self._circuits(interface)]
        for name, record in parts:
            if (status := record["status"]["value"]) != "active":
                yield f"{name} is {status}"
        if not (interface["connected_endpoints_reachable"] and far["connected_endpoints_reachable"]):
            yield "a cable on its path is not connected"

    def _end(self, interface: Record) -> FoundEnd:
        speed = interface["speed"] * _KILOBIT if interface["speed"] else None
        if speed is None and (ethernet := _ETHERNET_TYPE.match(interface["type"]["value"])):
            speed = round(float(ethernet[1]) * _RATE_OF_PREFIX[ethernet[2]])
            self._speed_by_type.append(_port(interface))
        group, module = interface["lag"], interface["module"]
        card = CardFacts(module["module_bay"]["name"]) if module else None
        return FoundEnd(
            _port(interface), speed, self._metric(interface), lag=group and group["name"], card=card
        )

    def _metric(self, interface: Record) -> float | None:
        """A member has its group's."""
        group = self._records.groups.get(interface["lag"]["id"]) if interface["lag"] else None
        for holder in filter(None, (group, interface)):
            if re.fullmatch(r"\d+(\.0*)?", text := str(holder["custom_fields"].get(self._metric_field))):
                return float(text)
        return None


def _port(interface: Record) -> Port:
    return Port(interface["device"]["name"] or "a nameless device", interface["name"])


def _rates_of(circuit: Record) -> Iterator[float]:
    ends = filter(None, (circuit["termination_a"], circuit["termination_z"]))
    speeds = (end[name] for end in ends for name in ("port_speed", "upstream_speed"))
    return (rate * _KILOBIT for rate in (circuit["commit_rate"], *speeds) if rate)


def _why_unjoined(interface: Record, is_far_chosen: bool) -> Remark:
    name, ends = port_name(_port(interface)), interface["connected_endpoints"] or []
    if interface["connected_endpoints_type"] == "circuits.providernetwork":
        return Remark(f"{name} is on a shared segment, the provider network {ends[0]['name']}")
    if interface["connected_endpoints_type"] != "dcim.interface":
        return Remark(f"{name} is seen from one end: its cable leads to no interface", is_problem=False)
    others = listed([port_name(_port(end)) for end in ends], 4)
    if len(ends) > 1:
        return Remark(f"{name} is on a shared segment, with {others}; a link has only two ends")
    if is_far_chosen:
        return Remark(f"{name} leads to {others}, which has other ends too or whose device was left out")
    return Remark(f"{name} leads to {others}, which the filter leaves out", is_problem=False)
