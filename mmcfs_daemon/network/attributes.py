"""A link as named values, the way that files and graphs hold it."""

from collections.abc import Mapping
from typing import Any

from mmcfs_daemon.network.link import PORT_FIELDS, Link
from mmcfs_daemon.network.units import DURATION, NUMBER, POWER, RATE

QUANTITIES = {
    "capacity": RATE,
    "weight": NUMBER,
    "reverse_capacity": RATE,
    "reverse_weight": NUMBER,
    "watts": POWER,
    "optic_watts": POWER,
    "wake_time": DURATION,
}
LINK_FIELDS = ("id", "source", "target", *QUANTITIES, *PORT_FIELDS, "lag", "risks")

# An undirected graph forgets which end came first, and NetworkX overwrites "source" when it writes JSON or
# GML. Ports and reverse_ values depend on that end, so an edge that has any names it under this attribute.
SOURCE_NODE = "source_node"
_ONE_SIDED = ("reverse_capacity", "reverse_weight", *PORT_FIELDS)


def values_of(link: Link, weighted: bool = True) -> dict[str, Any]:
    """Without ``weighted``, the weight is a mere default, and must not be read back as a given one."""
    values = {name: getattr(link, name) for name in LINK_FIELDS} | {"risks": ";".join(link.risks) or None}
    if not weighted:
        del values["weight"]
    return {name: value for name, value in values.items() if value is not None}


def edge_attributes(link: Link, weighted: bool = True) -> dict[str, Any]:
    values = values_of(link, weighted)
    del values["source"], values["target"]
    return values | ({SOURCE_NODE: link.source} if values.keys() & _ONE_SIDED else {})


def is_turned(source: str, target: str, attributes: Mapping[str, Any]) -> bool:
    """Whether the attributes of an edge say that its link starts at ``target``."""
    stated = attributes.get(SOURCE_NODE, attributes.get("source"))
    return stated is not None and str(stated) == target != source
