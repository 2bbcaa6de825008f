"""What the fields of a link are called in other people's tables and graphs."""

from dataclasses import replace

from mmcfs_daemon.formats.tables.headings import Field
from mmcfs_daemon.network.attributes import QUANTITIES
from mmcfs_daemon.network.positions import AXES
from mmcfs_daemon.network.units import DELAY

_SIDES = {
    "source": ("source", "src", "from", "a", "aend", "sidea", "aside", "local"),
    "target": (
        *("target", "dst", "dest", "destination", "to", "b", "z", "bend", "zend", "sideb", "sidez", "zside"),
        *("remote", "neighbor", "neighbour", "peer"),
    ),
}
_DEVICES = ("device", "router", "host", "hostname", "sysname")
INTERFACES = ("interface", "port", "if", "intf", "ifname")
_PORT_NAMES = ("interfacename", "portname")
_RISKS = ("srlg", "srg", "risk", "sharedrisk", "riskgroup", "sharedriskgroup", "sharedrisklinkgroup")
_OVERLOAD_BITS = ("overload", "overloadbit", "overloaded", "isisoverload", "ol", "olbit", "attpol")
_METRICS = ("metric", "weight", "igpmetric", "igpweight", "igpcost", "ospfcost", "isismetric")
# These head a metric only if numbers stand under them.
PROTOCOLS = ("igp", "ospf", "isis")
# The units that NetBox and the SNMP interface table do not write.
IMPLIED_UNITS = {"commitrate": 1e3, "ifhighspeed": 1e6, "ifspeed": 1.0}


def _at(end: str, *things: str) -> set[str]:
    """Headings like "A port", "port A" and "port 1"."""
    sides = _SIDES[end]
    after = (*sides, "1" if end == "source" else "2")
    return {side + thing for side in sides for thing in things} | {
        thing + side for side in after for thing in things
    }


def _end(end: str, synonyms: set[str], others: set[str], vaguest: set[str]) -> Field:
    """Where a table has both, links join routers rather than their sites."""
    places = [_at(end, *_DEVICES), _at(end, "site", "pop", "city"), _at(end, "side"), _at(end, "termination")]
    wordy = _at(end, "nodename", "devicename", "routername", "systemname", "endpoint")
    edges = {("ingress" if end == "source" else "egress") + thing for thing in ("node", "router", "pop")}
    return Field(synonyms, [others | _at(end, "node"), *places, vaguest, wordy, edges, _at(end, "nodeid")])


# A neighbour table says "remote" of the far end, and nothing of its own.
ENDS = {
    "source": _end("source", {"src", "from"}, {"aend", "origin", "quelle", "von"}, {*_DEVICES}),
    "target": _end(
        "target",
        {"dst", "dest", "destination", "to"},
        {"bend", "zend", "ziel", "nach"},
        {"neighbor", "neighbour"},
    ),
}
_MEASURES = {
    "capacity": Field(
        {"bandwidth", "bw", "speed"},
        [
            {"cap", "linkcapacity", "linkspeed", "linkbandwidth", "portspeed", "linerate", "bitrate"},
            {
                "totalcapacity",
                "totalbandwidth",
                "lagcapacity",
                "bundlecapacity",
                "membercapacity",
                "memberspeed",
            },
            *({name} for name in IMPLIED_UNITS),
            {
                kind + name
                for kind in ("circuit", "interface", "port", "line", "physical", "nominal", "installed")
                for name in ("capacity", "bandwidth", "speed")
            }
            | {"capacitytotal", "capacities"},
        ],
    ),
    "weight": Field(
        {protocol + name for protocol in PROTOCOLS for name in ("metric", "weight", "cost")},
        [
            {"metric", "linkmetric", "linkweight"},
            _at("source", *_METRICS) | {"forwardmetric", "metricab", "metricaz"},
            PROTOCOLS,
            {"cost"},
            *(
                {protocol + kind + name for protocol in PROTOCOLS for name in ("metric", "cost")}
                for kind in ("interface", "link", "l2", "level2", "l1", "level1")
            ),
            {"metricvalue", "weightab"},
        ],
    ),
    "reverse_capacity": Field({"reversebandwidth", "reversespeed"}),
    "reverse_weight": Field(
        {"reversemetric", "reversecost"}, [_at("target", *_METRICS) | {"metricba", "metricza"}, {"weightba"}]
    ),
    "watts": Field({"portwatts"}, with_unit={"power", "portpower"}),
    "optic_watts": Field({"opticswatts", "transceiverwatts"}, with_unit={"opticpower", "opticspower"}),
    "wake_time": Field({"wakeuptime", "wakedelay"}, with_unit={"wake", "wakeup"}),
}
_DELAYS = ("delay", "latency")
ROUND_TRIPS = {"rtt", "rtd", "roundtrip", "roundtriptime", "linkrtt"} | {
    name for way in ("rtt", "roundtrip", "twoway") for delay in _DELAYS for name in (way + delay, delay + way)
}
# An id has no more synonyms: a column that became one would rename the links that stored plans refer to.
LINK_VALUES = {
    "id": Field({"linkid"}),
    **{name: replace(field, quantity=QUANTITIES[name]) for name, field in _MEASURES.items()},
    **{f"{end}_device": Field(_at(end, *_DEVICES)) for end in ENDS},
    "source_interface": Field(
        _at("source", *INTERFACES),
        [_at("source", "termination") | {"sideaname"}, INTERFACES, _at("source", *_PORT_NAMES)],
    ),
    "target_interface": Field(
        _at("target", *INTERFACES),
        [_at("target", "termination") | {"sidebname"}, _at("target", *_PORT_NAMES)],
    ),
    **{f"{end}_card": Field(_at(end, "card", "linecard")) for end in ENDS},
    "members": Field(
        {
            "membercount",
            "lagmembers",
            "bundlemembers",
            "memberlinks",
            "numberofmembers",
            "lagsize",
            "bundlesize",
        },
        [{"links", "linkcount", "numlinks", "numberoflinks", "parallellinks"}, {"count", "qty", "quantity"}],
    ),
    "lag": Field(
        {"linkaggregationgroup", "lagname", "lagid", "portchannel"},
        [
            {"parentinterface", "parentlag", "laginterface"},
            {"bundlename", "bundleinterface", "aggregateinterface", "channelgroup"},
        ],
    ),
    "risks": Field(
        {"risk", "srlg", "srlgs", "sharedrisks", "riskgroups", "sharedriskgroups"},
        [
            {kind + ending for kind in _RISKS for ending in endings}
            for endings in (
                ("", "s", "name", "names", "list", "group", "groups"),
                ("id", "ids"),
                ("value", "values"),
            )
        ],
    ),
    "delay": Field(
        {"latency", "owd"}
        | {kind + delay for kind in ("oneway", "link", "propagation") for delay in _DELAYS}
        | {f"{delay}oneway" for delay in _DELAYS},
        [ROUND_TRIPS],
        DELAY,
    ),
    "min_links": Field(
        {
            owner + least + things
            for owner in ("", "lag", "lacp", "bundle")
            for least in ("min", "minimum")
            for things in ("links", "activelinks", "members", "activemembers", "bundle")
        }
    ),
}
# Of the router at that end. A list of links is mostly made of what each source says.
OVERLOADS = {
    "source_overload": Field(_at("source", *_OVERLOAD_BITS), [_OVERLOAD_BITS]),
    "target_overload": Field(_at("target", *_OVERLOAD_BITS)),
}
END_POSITIONS = {f"{end}_{axis}": Field(_at(end, *names)) for end in ENDS for axis, names in AXES.items()}
