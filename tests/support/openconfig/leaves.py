"""Data as a flat dict from paths to values, and as JSON and XML. A path has a (name, keys) for each step."""

import re
from functools import cache

from lxml import etree

YANG = "http://openconfig.net/yang/"
# Where each module begins, by the names of an element's parent and of itself.
MODULES = {
    (None, "interfaces"): ("openconfig-interfaces", f"{YANG}interfaces"),
    (None, "components"): ("openconfig-platform", f"{YANG}platform"),
    (None, "network-instances"): ("openconfig-network-instance", f"{YANG}network-instance"),
    (None, "lldp"): ("openconfig-lldp", f"{YANG}lldp"),
    (None, "lacp"): ("openconfig-lacp", f"{YANG}lacp"),
    ("interface", "ethernet"): ("openconfig-if-ethernet", f"{YANG}interfaces/ethernet"),
    ("interface", "aggregation"): ("openconfig-if-aggregate", f"{YANG}interfaces/aggregate"),
    ("config", "aggregate-id"): ("openconfig-if-aggregate", f"{YANG}interfaces/aggregate"),
    ("subinterface", "ipv4"): ("openconfig-if-ip", f"{YANG}interfaces/ip"),
    ("component", "transceiver"): ("openconfig-platform-transceiver", f"{YANG}platform/transceiver"),
    ("component", "linecard"): ("openconfig-platform-linecard", f"{YANG}platform/linecard"),
    ("state", "hardware-port"): ("openconfig-platform-port", f"{YANG}platform/port"),
    ("state", "transceiver"): ("openconfig-platform-transceiver", f"{YANG}platform/transceiver"),
    ("config", "forwarding-viable"): ("openconfig-if-sdn-ext", "http://openconfig.net/interfaces/sdn-ext"),
    ("state", "forwarding-viable"): ("openconfig-if-sdn-ext", "http://openconfig.net/interfaces/sdn-ext"),
}
IDENTITIES = {
    **dict.fromkeys(("ISIS", "OSPF", "OSPF3", "BGP", "STATIC"), "policy-types"),
    **dict.fromkeys(("IPV4", "IPV6", "UNICAST"), "isis-types"),
    "FULL": "ospf-types",
    **dict.fromkeys(("CHASSIS", "LINECARD", "INTEGRATED_CIRCUIT", "PORT"), "platform-types"),
    **dict.fromkeys(("ACTIVE", "INACTIVE", "DISABLED"), "platform-types"),
}


@cache
def at(pattern, *keys):
    """Such as ``at("interfaces/interface[name]/config", "eth1")``."""
    values = map(str, keys)
    return tuple(
        (step.partition("[")[0], tuple((key, next(values)) for key in re.findall(r"\[(.*?)\]", step)))
        for step in pattern.split("/")
    )


def names(path):
    return "/".join(name for name, _ in path)


def is_state(path):
    return ("state", ()) in path


def is_under(path, wanted):
    """Keys that ``wanted`` leaves out match any."""
    return len(path) >= len(wanted) and all(
        name == other and set(keys) <= set(others)
        for (name, keys), (other, others) in zip(wanted, path, strict=False)
    )


def module_of(path):
    """None unless one begins at the path's end."""
    return MODULES.get((path[-2][0] if len(path) > 1 else None, path[-1][0]))


def text(value):
    return str(value).lower() if isinstance(value, bool) else str(value)


def json_value(name, value):
    if value in IDENTITIES:
        return f"openconfig-{IDENTITIES[value]}:{value}"
    if name == "level-number":
        return int(value)
    # RFC 7951 has 64-bit numbers as text.
    return str(value) if name.endswith("octets") else value


def as_json(leaves, depth=0):
    """The subtree that is so many steps down, in RFC 7951's form."""
    made = {}

    def node(path):
        if path not in made:
            made[path] = {key: json_value(key, value) for key, value in path[-1][1]} if path else {}
            if len(path) > depth and path[-1][1]:
                node(path[:-1]).setdefault(member(path), []).append(made[path])
            elif len(path) > depth:
                node(path[:-1])[member(path)] = made[path]
        return made[path]

    def member(path):
        return f"{module_of(path)[0]}:{path[-1][0]}" if module_of(path) else path[-1][0]

    for path, value in leaves.items():
        node(path[:-1])[member(path)] = json_value(path[-1][0], value)
    return node(next(iter(leaves))[:depth])


def as_xml(leaves):
    made = {(): etree.Element("data")}

    def add(parent, namespace, name, value=None):
        prefixes = {None: namespace} | ({"x": YANG + IDENTITIES[value]} if value in IDENTITIES else {})
        child = etree.SubElement(parent, f"{{{namespace}}}{name}", nsmap=prefixes)
        child.text = None if value is None else f"x:{value}" if value in IDENTITIES else text(value)
        return child

    def node(path, value=None):
        if path not in made:
            parent = node(path[:-1])
            namespace = module_of(path)[1] if module_of(path) else etree.QName(parent).namespace
            made[path] = add(parent, namespace, path[-1][0], value)
            for key in path[-1][1]:
                add(made[path], namespace, *key)
        return made[path]

    for path, value in leaves.items():
        node(path, value)
    return "".join(etree.tostring(top, encoding="unicode") for top in made[()])
