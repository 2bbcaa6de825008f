"""What a shut would destroy or cut at one port, beyond the traffic that a drain moves away."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from ipaddress import IPv4Interface, IPv6Interface, ip_interface, ip_network
from typing import Any

from mmcfs_daemon.drivers.frr.running_config import RouterConfig
from mmcfs_daemon.wording import listed

Address = IPv4Interface | IPv6Interface

_JOINED_UNDER_THE_INTERFACE = {
    "OSPF": r"ip ospf (\d+ )?area ",
    "OSPFv3": r"ipv6 ospf6 area ",
    "IS-IS": r"ip(v6)? router isis ",
    "OpenFabric": r"ip(v6)? router openfabric ",
}
# The heading, and the line under it that names an interface, its subnet or a neighbour there.
_JOINED_UNDER_THE_ROUTER = {
    "OSPF": ("router ospf", r"network (\S+) area "),
    "OSPFv3": ("router ospf6", r"interface (\S+) area "),
    "RIP": ("router rip", r"network (\S+)"),
    "RIPng": ("router ripng", r"network (\S+)"),
    "EIGRP": ("router eigrp", r"network (\S+)"),
    "Babel": ("router babel", r"network (\S+)"),
    "BGP": ("router bgp", r"neighbor (\S+) (?:remote-as|interface|peer-group) "),
}
PROTOCOL_NAMES = {"ospf": "OSPF", "isis": "IS-IS"}


def lost_addresses(interface: str, addresses: Sequence[Address], config: RouterConfig) -> Iterator[str]:
    """The kernel drops IPv6 addresses at a shut. It remakes its own, and zebra those in FRR's config."""
    lines = (line.split() for line in config.of(interface) if line.startswith("ipv6 address "))
    configured = {ip_interface(words[2]) for words in lines}
    global_ones = (each for each in addresses if each.version == 6 and not each.is_link_local)
    if lost := [str(each) for each in global_ones if each not in configured]:
        yield (
            f"a shut would remove {listed(lost, 3)} for good; "
            "put it in FRR's config, or set the sysctl keep_addr_on_down"
        )


def pinned_routes(
    interface: str, addresses: Sequence[Address], routes: Sequence[Mapping[str, Any]], igp: str
) -> Iterator[str]:
    """``routes`` are the kernel's and the static ones. A recursive route follows the IGP off the link."""
    pinned: dict[str, set[str]] = {"kernel": set(), "static": set()}
    # FRR 10 also lists the kernel's routes to the port's own subnets, which return with their addresses.
    subnets = {str(each.network) for each in addresses}
    for route in (each for each in routes if each["prefix"] not in subnets):
        hops = (hop for hop in route.get("nexthops", ()) if not hop.get("resolver"))
        if any(hop.get("interfaceName") == interface for hop in hops) and (
            route["protocol"] == "kernel" or route.get("installed")
        ):
            pinned[route["protocol"]].add(route["prefix"])
    if lost := sorted(pinned["kernel"]):
        yield (
            f"a shut would remove the route to {listed(lost, 3)} for good, since it was set outside FRR; "
            "let the IGP carry it, or move it to another link"
        )
    if (cut := sorted(pinned["static"])) and igp in PROTOCOL_NAMES:
        yield (
            f"a drain does not move the static route to {listed(cut, 3)}; "
            "give it a next hop that the IGP resolves, or move it to another link"
        )


def other_protocols(
    interface: str, addresses: Sequence[Address], config: RouterConfig, igp: str
) -> Iterator[str]:
    if igp not in PROTOCOL_NAMES:
        return  # The operator has asked for an undrained shut.
    running = {
        protocol
        for protocol, pattern in _JOINED_UNDER_THE_INTERFACE.items()
        if any(re.match(pattern, line) for line in config.of(interface))
    }
    for protocol, (heading, pattern) in _JOINED_UNDER_THE_ROUTER.items():
        names = (match[1] for line in config.under(heading) if (match := re.match(pattern, line)))
        if any(_stands_for(name, interface, addresses) for name in names):
            running.add(protocol)
    for protocol in sorted(running - {PROTOCOL_NAMES[igp]}):
        yield (
            f"{protocol} runs on it too, and a shut would cut that undrained; "
            "take it off the port, or list the link under planning.keep_awake"
        )


def _stands_for(name: str, interface: str, addresses: Sequence[Address]) -> bool:
    with suppress(ValueError):
        network = ip_network(name, strict=False)
        subnets = (each.network for each in addresses if not each.is_link_local)
        return any(each.version == network.version and each.overlaps(network) for each in subnets)
    return name == interface
