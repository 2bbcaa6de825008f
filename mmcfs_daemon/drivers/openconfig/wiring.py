"""Whether a link's two ends are each other's neighbours, by LLDP or else by their addresses."""

from dataclasses import dataclass, replace
from ipaddress import IPv4Network, IPv6Network

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.ends import PortReading, joined
from mmcfs_daemon.drivers.inventory import Neighbour

_REMEDY = "correct the link's interfaces in the topology"
_NO_ADJACENCY_SHOWN = (
    "neither end shows the state of its OSPF adjacency, so a wake could not be confirmed; "
    "between such routers only members of groups can sleep"
)


@dataclass(frozen=True, kw_only=True)
class LldpEnd(PortReading):
    """A reading of one port. ``system_names`` and ``port_names`` are what its LLDP may call it."""

    port: str
    # False if it is up by its carrier alone, since the device hides its adjacency.
    sees_a_wake: bool
    system_names: frozenset[str]
    port_names: frozenset[str]
    heard: tuple[Neighbour, ...]
    # Empty for a member of a group, whose addresses do not tell it from the others.
    networks: frozenset[IPv4Network | IPv6Network]

    def is_the(self, neighbour: Neighbour) -> bool:
        heard = (neighbour.name or "").lower()
        same_system = any(
            name == heard or name.startswith(f"{heard}.") or heard.startswith(f"{name}.")
            for name in map(str.lower, self.system_names)
        )
        ids = {name.lower() for name in (neighbour.port, neighbour.port_description) if name}
        return same_system and not ids.isdisjoint(map(str.lower, self.port_names))


def joined_by_lldp(one: Reading | DriverError, other: Reading | DriverError) -> Reading | DriverError:
    link = joined(one, other)
    if isinstance(link, DriverError):
        return link
    if {end.sees_a_wake for end in (one, other) if isinstance(end, LldpEnd)} == {False}:
        link = replace(link, damage=(*link.damage, _NO_ADJACENCY_SHOWN))
    if not (isinstance(one, LldpEnd) and isinstance(other, LldpEnd)):
        return link
    pairs = ((one, other), (other, one))
    # One end's word is enough, since the other may hear a port id of a kind that cannot be matched.
    if any(far.is_the(neighbour) for near, far in pairs for neighbour in near.heard):
        return link
    for near, far in pairs:
        for neighbour in near.heard:
            stranger = f"{neighbour.port} on {neighbour.name}"
            wrong = f"the LLDP neighbour of {near.port} is {stranger}, which is not {far.port}; {_REMEDY}"
            return replace(link, miswired=(wrong,))
    ends = f"{one.port} and {other.port}"
    if not (one.networks and other.networks):
        blind = f"nothing shows that {ends} are neighbours; turn on LLDP there"
        return replace(link, damage=(*link.damage, blind)) if link.up else link
    if one.networks.isdisjoint(other.networks):
        return replace(link, miswired=(f"{ends} are in different subnets; {_REMEDY}",))
    return link
