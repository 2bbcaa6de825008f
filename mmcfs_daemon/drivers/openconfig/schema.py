"""The parts of the OpenConfig models that are used: where they are, and their lists' keys and namespaces."""

from enum import Enum
from itertools import takewhile
from typing import NamedTuple


class SchemaElement(NamedTuple):
    """One step of a path. ``keys`` are a list entry's, in the model's order."""

    name: str
    keys: tuple[tuple[str, str], ...] = ()


DataPath = tuple[SchemaElement, ...]


class Write(NamedTuple):
    """A leaf's new value. None deletes it."""

    path: DataPath
    value: bool | int | str | None


# The leaves that may be keys of each list. Several models have a list named "interface".
KEYS = {
    "address": ("ip",),
    "adjacency": ("system-id",),
    "af": ("afi-name", "safi-name"),
    "area": ("identifier",),
    "component": ("name",),
    "hello-adjacency": ("remote-address", "local-address"),
    "interface": ("name", "interface-id", "id"),
    "level": ("level-number",),
    "member": ("interface",),
    "neighbor": ("id", "router-id", "neighbor-address", "lsr-id", "label-space-id"),
    "network-instance": ("name",),
    "next-hop": ("index",),
    "protocol": ("identifier", "name"),
    "static": ("prefix",),
    "subinterface": ("index",),
}

_OPENCONFIG = "http://openconfig.net/"
# The elements at which a namespace begins. Below the top, only those that are asked for or written.
TOP_NAMESPACES = {
    "components": f"{_OPENCONFIG}yang/platform",
    "interfaces": f"{_OPENCONFIG}yang/interfaces",
    "lacp": f"{_OPENCONFIG}yang/lacp",
    "lldp": f"{_OPENCONFIG}yang/lldp",
    "network-instances": f"{_OPENCONFIG}yang/network-instance",
}
INNER_NAMESPACES = {
    "forwarding-viable": f"{_OPENCONFIG}interfaces/sdn-ext",
    "linecard": f"{_OPENCONFIG}yang/platform/linecard",
    "transceiver": f"{_OPENCONFIG}yang/platform/transceiver",
}
# By list and key, the namespace of a key that is an identity.
IDENTITY_KEYS = {
    ("af", "afi-name"): f"{_OPENCONFIG}yang/isis-types",
    ("af", "safi-name"): f"{_OPENCONFIG}yang/isis-types",
    ("protocol", "identifier"): f"{_OPENCONFIG}yang/policy-types",
}


class Part(Enum):
    """A subtree that is asked for on its own, since a device may lack any of them.

    Those without a leading slash are in the network instance, and all but LDP under each of its protocols.
    They are narrow, to leave out link-state databases and BGP's routes.
    """

    INTERFACES = "/interfaces"
    OPTICS = "/components/component/transceiver"
    CARDS = "/components/component/linecard"
    COMPONENTS = "/components/component/state"
    COMPONENT_NAMES = "/components/component/config"
    LLDP = "/lldp"
    LACP = "/lacp"
    ISIS = "isis/interfaces"
    ISIS_GLOBAL = "isis/global"
    ISIS_LEVELS = "isis/levels/level/config"
    OSPF = "ospfv2/areas/area/interfaces"
    OSPF_GLOBAL = "ospfv2/global"
    OSPFV3 = "ospfv3/areas/area/interfaces"
    STATIC_ROUTES = "static-routes"
    BGP = "bgp/neighbors/neighbor/config"
    # All that a neighbour has if it was configured natively.
    BGP_STATE = "bgp/neighbors/neighbor/state"
    LDP = "mpls/signaling-protocols/ldp"

    def path(self, instance: str) -> DataPath:
        own = plain_path(self.value)
        if self.value.startswith("/"):
            return own
        if self is Part.LDP:
            return *protocols_path(instance)[:-1], *own
        return *protocols_path(instance), SchemaElement("protocol"), *own


def before_any_wildcard(path: DataPath) -> DataPath:
    """Up to the first list that has no keys, and so stands for all its entries."""
    return tuple(takewhile(lambda step: step.keys or step.name not in KEYS, path))


def plain_path(names: str) -> DataPath:
    return tuple(SchemaElement(name) for name in names.split("/") if name)


def protocols_path(instance: str) -> DataPath:
    entry = SchemaElement("network-instance", (("name", instance),))
    return SchemaElement("network-instances"), entry, SchemaElement("protocols")


def unprefixed(name: str) -> str:
    """A name or an identity without its module, which devices give or leave out as they please."""
    return name.rpartition(":")[2]
