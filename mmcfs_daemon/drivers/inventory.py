"""What one device says of its ports, for ``mmcfs discover``. What it does not say stays None.

A driver reports each device alone. Joining two ends into a link is left to ``discovery/``.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Neighbour:
    """Who is heard on a port: by LLDP's system ``name`` and ``port``, or by the IGP's ``addresses``.

    ``name`` may also be a router id or an IS-IS host name. ``port_description`` is tried if ``port`` names no
    interface there, since some systems send an index or a hardware address as the port id.
    """

    name: str | None = None
    port: str | None = None
    port_description: str | None = None
    addresses: frozenset[str] = frozenset()


@dataclass(frozen=True)
class CardFacts:
    """The line card that holds a port, and the ``watts`` that it draws now.

    ``holders`` is all that the port is on, such as its ASIC. It is empty if the name is not the device's own.
    """

    name: str
    watts: float | None = None
    holders: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class PortFacts:
    """A port that a cable could end at. A group is not one: its members are, and they carry its ``metric``.

    ``speed`` is in bit/s. ``metric`` is the routing metric out of the port. While the port has the drain
    metric, it is ``drained`` and its own metric is unknown. ``routed`` says whether the routing protocol runs
    on it or its group, and is None if that cannot be seen. ``lag`` is the group's name on this device.
    ``min_links`` is the group's, and 0 where the device shows that none is set.
    ``addresses`` have no prefix length, and include the group's. ``neighbours`` are those heard right now.
    """

    name: str
    # Other ids by which LLDP may call it.
    aliases: frozenset[str] = frozenset()
    speed: float | None = None
    metric: float | None = None
    drained: bool = False
    shut: bool = False
    routed: bool | None = None
    lag: str | None = None
    min_links: int | None = None
    addresses: frozenset[str] = frozenset()
    neighbours: tuple[Neighbour, ...] = ()
    card: CardFacts | None = None


@dataclass(frozen=True, kw_only=True)
class Inventory:
    """``names`` are those by which neighbours know the device, such as its LLDP system name or router id.

    ``ports`` includes those that are shut or silent. ``notes`` are sentences for the operator, such as what
    the device would not tell.
    """

    ports: tuple[PortFacts, ...]
    names: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
