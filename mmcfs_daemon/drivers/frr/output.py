"""What vtysh prints, as one view of a router."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from ipaddress import ip_address, ip_interface
from typing import Any, NamedTuple

from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.frr.damage import Address
from mmcfs_daemon.drivers.frr.database import Database
from mmcfs_daemon.drivers.frr.next_hops import NextHops
from mmcfs_daemon.drivers.frr.running_config import RouterConfig
from mmcfs_daemon.errors import quoted

HIGHEST_METRIC = {"ospf": 65535, "isis": 2**24 - 2, "none": 0}
UNKNOWN_SPEEDS = (0, 2**32 - 1)
_ISIS_DEFAULT_METRIC, _OSPF_REFERENCE_MEGABITS = 10, 100_000
_ROUTES = tuple(
    f"show {family} route table all {kind} json" for family in ("ip", "ipv6") for kind in ("kernel", "static")
)
_LAST = ("show zebra", "show nexthop-group rib", "show running-config")
# None of them takes a name, so no interface can be mistaken for a keyword. The JSON ones come first.
SHOW = {
    "ospf": (
        "show interface json",
        "show ip ospf interface json",
        "show ip ospf neighbor json",
        *_ROUTES,
        "show ip route ospf json",
        "show ip ospf database router",
        *_LAST,
    ),
    "isis": (
        "show interface json",
        *_ROUTES,
        "show ip route isis json",
        "show ipv6 route isis json",
        "show isis interface detail",
        "show isis neighbor detail",
        "show isis database detail",
        *_LAST,
    ),
    "none": ("show interface json", *_ROUTES, *_LAST),
}
# Asked only where it is configured, since older releases refuse these.
SHOW_LDP_SYNC = {"ospf": "show ip ospf mpls ldp-sync", "isis": "show isis mpls ldp-sync"}
_ISIS_INTERFACE = re.compile(r"(?m)^  Interface: (\S+), State: .*\n((?:    .*\n)*)")
_ISIS_NEIGHBOUR = re.compile(r"(?m)^ (\S+) *\n +Interface: (\S+), Level: \d, State: Up\b.*\n((?:    .*\n)*)")

_LDP_NOT_READY = re.compile(
    r"(?m)^(\S+) *\n +LDP-IGP Synchronization enabled: yes\n.*\n +State: (?:Sync not achieved|Holding down)"
)


class FrrNeighbour(NamedTuple):
    router: str
    addresses: frozenset[str]


class RouterView:
    def __init__(self, output: str, igp: str, drain_metric: int) -> None:
        self.igp, self.drain_metric = igp, drain_metric
        fixed = SHOW[igp].index(_ROUTES[0])
        documents, text = _leading_json(output, fixed)
        if not re.search(r"(?m)^end$", text):
            raise DriverError("the running config was cut short")
        shown, _, config = text.partition("Current configuration:")
        self.interfaces: dict[str, dict[str, Any]] = documents[0]
        self.config, self.database, self.next_hops = RouterConfig(config), Database(shown), NextHops(shown)
        # Each routing table gives a document of its own.
        routes = [route for table in documents[fixed:] for some in table.values() for route in some]
        self.fixed_routes = [route for route in routes if route["protocol"] != igp]
        self._igp_routes = [route for route in routes if route["protocol"] == igp]
        self.ldp_not_ready = set[str]()
        self._most_paths = [int(each) for each in re.findall(r"(?m)^ *ECMP Maximum +(\d+)", shown)]
        self.costs: dict[str, int] = {}
        self._neighbours: dict[str, set[FrrNeighbour]] = defaultdict(set)
        if igp == "ospf":
            enabled = documents[1].get("interfaces", {})
            self.costs = {name: each["cost"] for name, each in enabled.items() if "cost" in each}
        # By interface, those in force, also by default: OSPF's one, or one for each IS-IS level in use.
        self.metrics = {name: [cost] for name, cost in self.costs.items()} | dict(_isis_metrics(shown))
        for name, neighbour in _ospf_neighbours(documents[2]) if igp == "ospf" else _isis_neighbours(shown):
            self._neighbours[name].add(neighbour)

    def learn_ldp_sync(self, output: str) -> None:
        self.ldp_not_ready = set(_LDP_NOT_READY.findall(output))

    @cached_property
    def igp_lines(self) -> list[str]:
        return self.config.under(f"router {self.igp}", in_any_vrf=False)

    @property
    def has_ldp_sync(self) -> bool:
        return "mpls ldp-sync" in self.igp_lines

    def exists(self, interface: str) -> bool:
        # Naming an absent interface in the config makes a pseudo one, and vtysh does not mind.
        return interface in self.interfaces and not self.interfaces[interface].get("pseudoInterface")

    def has_carrier(self, interface: str) -> bool:
        state = self.interfaces[interface]
        # With "no link-detect" there is no operational status, and only the kernel's flag is left.
        if "operationalStatus" not in state:
            return "RUNNING" in state.get("flags", "")
        return bool(state["operationalStatus"] == "up")

    def has_metric(self, interface: str) -> bool:
        return self.igp != "none" and self.interfaces[interface].get("interfaceSlaveType") != "Bond"

    def routed_interface(self, interface: str) -> str | None:
        """The interface itself, or the bond that it is a member of. None if that has no known name."""
        state = self.interfaces.get(interface, {})
        return state.get("masterInterface") if state.get("interfaceSlaveType") == "Bond" else interface

    def metric(self, interface: str) -> int | None:
        """Of two IS-IS levels the first counts, since its routes win."""
        return next(iter(self.metrics.get(self.routed_interface(interface) or "", ())), None)

    @cached_property
    def refusal_of_transit(self) -> str | None:
        """IS-IS's overload bit, or the line that gives every link the highest metric."""
        lasting = ("max-metric router-lsa administrative", "advertise-high-metrics")
        lines = (line for line in self.igp_lines if line in lasting)
        return "the overload bit" if self.database.is_overloaded else next(lines, None)

    @property
    def path_limit(self) -> int | None:
        """The lower of zebra's and the IGP's own."""
        return min(filter(None, (*self._most_paths, self.number_after("maximum-paths"))), default=None)

    def is_held_by_ldp(self, interface: str) -> bool:
        """LDP sync keeps the highest metric on it, which is no drain."""
        return interface in self.ldp_not_ready and self.metric(interface) == HIGHEST_METRIC[self.igp]

    def metric_follows_bandwidth(self, interface: str) -> bool:
        is_fixed = self.config.metric_lines(interface, "ospf") or self.interfaces.get(interface, {}).get(
            "bandwidth"
        )
        return interface in self.costs and not is_fixed

    def has_drain_metric(self, interface: str) -> bool:
        return self.config.has_metric(interface, self.igp, self.drain_metric)

    def default_metric(self, interface: str) -> int | None:
        """What it has without a line of its own. None if that follows from a speed that is not shown."""
        if self.igp != "ospf":
            return _ISIS_DEFAULT_METRIC
        state = self.interfaces[interface]
        if (megabits := state.get("bandwidth") or state.get("speed", 0)) in UNKNOWN_SPEEDS:
            return None
        reference = self.number_after("auto-cost reference-bandwidth") or _OSPF_REFERENCE_MEGABITS
        return max(1, int(reference / megabits + 0.5))

    def number_after(self, words: str) -> int | None:
        """Of a line in the IGP's own config."""
        lines = (line.rpartition(" ") for line in self.igp_lines)
        return next((int(last) for start, _, last in lines if start == words and last.isdecimal()), None)

    def has_lost_isis(self, interface: str) -> bool:
        """FRR 8.4 refuses a wide metric when it loads a config, and drops the port's IS-IS lines with it."""
        lines = self.config.of(interface)
        is_shut = self.igp == "isis" and self.has_metric(interface) and "shutdown" in lines
        return is_shut and not any(" router isis " in line for line in lines)

    def addresses(self, interface: str) -> list[Address]:
        return [ip_interface(each["address"]) for each in self.interfaces[interface].get("ipAddresses", ())]

    def neighbours(self, interface: str) -> set[FrrNeighbour]:
        return self._neighbours.get(interface, set())

    def adjacent_interfaces(self) -> list[str]:
        return sorted(self._neighbours)

    def parallel_to(self, interface: str) -> set[str]:
        """The other interfaces that have an adjacency with the same router."""
        routers = {each.router for each in self.neighbours(interface)}
        beside = (name for name, some in self._neighbours.items() if routers & {each.router for each in some})
        return set(beside) - {interface}

    def routes_over(self, interface: str, flag: str) -> list[str]:
        """The IGP's prefixes with a next hop here, and this flag of zebra's, such as installed or failed."""
        return [route["prefix"] for route in self._routes_by_interface[interface] if route.get(flag)]

    @cached_property
    def _routes_by_interface(self) -> dict[str, list[dict[str, Any]]]:
        found = defaultdict(list)
        for route in self._igp_routes:
            for name in {hop.get("interfaceName") for hop in route.get("nexthops", ()) if hop.get("active")}:
                found[name].append(route)
        return found

    @cached_property
    def is_installing_routes(self) -> bool:
        """The kernel then still has routes that zebra no longer shows."""
        return any(route.get("queued") for route in self._igp_routes)

    def advertises_drain(self, interface: str) -> bool | None:
        """Whether the router's own LSA or LSP has the drain metric for it. None if it has nothing for it."""
        own = self.database.own_adverts.values()
        subjects = self._subjects(interface)
        if metrics := {advert.metric for adverts in own for advert in adverts if advert.subject in subjects}:
            return metrics == {self.drain_metric}
        if self.igp == "ospf" or not own:
            return None
        # No subnet names it, so the adjacencies with the drain metric can only be counted.
        advertised = max(
            sum("/" not in subject and metric == self.drain_metric for subject, metric in adverts)
            for adverts in own
        )
        return advertised > sum(map(self.has_drain_metric, self._neighbours.keys() - {interface}))

    def _subjects(self, interface: str) -> set[str]:
        addresses = self.addresses(interface)
        if self.igp == "ospf":  # An unnumbered interface goes by its index.
            return {
                str(ip_address(self.interfaces[interface]["index"])),
                *(str(each.ip) for each in addresses),
            }
        return {str(each.network) for each in addresses if each.network.num_addresses > 1}


def _ospf_neighbours(document: dict[str, Any]) -> Iterator[tuple[str, FrrNeighbour]]:
    for router, adjacencies in document.get("neighbors", {}).items():
        for each in adjacencies:
            if each["converged"] == "Full":
                address = each.get("ifaceAddress") or each["address"]
                yield each["ifaceName"].rpartition(":")[0], FrrNeighbour(router, frozenset([address]))


def _isis_neighbours(text: str) -> Iterator[tuple[str, FrrNeighbour]]:
    for router, interface, details in _ISIS_NEIGHBOUR.findall(text):
        addresses = re.findall(r"(?m)^ +(\d+\.\d+\.\d+\.\d+|fe80:[0-9a-f:]+)$", details)
        yield interface, FrrNeighbour(router, frozenset(addresses))


def _isis_metrics(text: str) -> Iterator[tuple[str, list[int]]]:
    """Of the levels that have a neighbour, or else of all."""
    for interface, details in _ISIS_INTERFACE.findall(text):
        levels = re.findall(r"(?m)^ +Metric: (\d+)(?:, Active neighbors: (\d+))?", details)
        in_use = [level for level in levels if int(level[1] or 0)]
        yield interface, [int(metric) for metric, _ in in_use or levels]


def _leading_json(text: str, at_least: int) -> tuple[list[dict[str, Any]], str]:
    documents: list[dict[str, Any]] = []
    while (text := text.lstrip()).startswith("{") or len(documents) < at_least:
        try:
            document, end = json.JSONDecoder().raw_decode(text)
        except ValueError:
            raise DriverError(
                f"vtysh said {quoted(text.partition(chr(10))[0])} where JSON was expected"
            ) from None
        documents.append(document)
        text = text[end:]
    return documents, text
