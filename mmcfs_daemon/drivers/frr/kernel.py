"""What vtysh cannot tell, read through a shell on the router: the kernel, and the saved config."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.frr.running_config import RouterConfig

# Debian leaves sbin out of a plain user's path.
_FIND_IP = "PATH=$PATH:/usr/sbin:/sbin"


def script_to_read(saved_config: str) -> str:
    """Of the saved config, only the lines that a sleep changes leave the router: others may hold keys."""
    lines = "^(interface | shutdown$| ip ospf cost | isis metric )"
    return (
        f"{_FIND_IP}; ip -json link && ip -json nexthop || exit; "
        "ip -details -json link show type bond; "
        "grep -s . /proc/sys/net/ipv6/conf/*/keep_addr_on_down; "
        f"grep -sE '{lines}' -- {shlex.quote(saved_config)}; true"
    )


def command_to_set(group: int, weights: Mapping[int, int]) -> str:
    members = "/".join(f"{member},{weight}" for member, weight in sorted(weights.items()))
    return f"ip nexthop replace id {group} group {members} proto zebra"


def script_to_set(groups: Mapping[int, Mapping[int, int]]) -> str:
    return f"{_FIND_IP}; " + " && ".join(command_to_set(*group) for group in groups.items())


def _min_links(bonds: str) -> dict[str, int]:
    """Only discovery needs them, so an ``ip`` that cannot show them must not hide the rest."""
    try:
        # It writes an empty entry for each interface that is no bond.
        return {
            each["ifname"]: each["linkinfo"]["info_data"]["min_links"] for each in json.loads(bonds) if each
        }
    except (ValueError, KeyError, TypeError):
        return {}


@dataclass(frozen=True)
class LinuxKernel:
    """``unseen`` says why it could not be read. What is then left is from the last time that it could."""

    unseen: str | None = None
    # By interface: its index and its hardware address.
    interfaces: Mapping[str, tuple[int, str | None]] = field(default_factory=dict)
    # By id: the weight of each member, and none for a single next hop.
    next_hops: Mapping[int, Mapping[int, int]] = field(default_factory=dict)
    keep_addr_on_down: Mapping[str, int] = field(default_factory=dict)
    # By bond.
    min_links: Mapping[str, int] = field(default_factory=dict)
    saved: RouterConfig = field(default_factory=lambda: RouterConfig(""))

    @classmethod
    def parse(cls, output: str) -> Self:
        try:
            links, next_hops, rest = output.split("\n", 2)
            return cls(
                interfaces={
                    each["ifname"]: (each["ifindex"], each.get("address")) for each in json.loads(links)
                },
                next_hops={
                    each["id"]: {member["id"]: member.get("weight", 1) for member in each.get("group", ())}
                    for each in json.loads(next_hops)
                },
                keep_addr_on_down={
                    name: int(value)
                    for name, value in re.findall(r"conf/(\S+)/keep_addr_on_down:(-?\d+)", rest)
                },
                min_links=_min_links(rest.partition("\n")[0]),
                saved=RouterConfig(rest),
            )
        except (ValueError, KeyError, TypeError):
            raise DriverError("ip did not answer in JSON") from None

    def has(self, interface: str, as_zebra_shows: Mapping[str, Any]) -> bool:
        """False if the shell runs somewhere else than FRR does, such as outside its container."""
        index, address = self.interfaces.get(interface, (None, None))
        return index == as_zebra_shows.get("index") and as_zebra_shows.get("hardwareAddress") in (
            None,
            address,
        )

    def keeps_addresses(self, interface: str) -> bool:
        return (self.keep_addr_on_down.get("all") or self.keep_addr_on_down.get(interface, 0)) > 0
