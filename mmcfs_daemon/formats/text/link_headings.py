"""What the fields of a link are called in other people's tables and graphs."""

from dataclasses import replace

from mmcfs_daemon.formats.text.headings import Field
from mmcfs_daemon.network.attributes import QUANTITIES
from mmcfs_daemon.network.positions import AXES

_SIDES = {
    "source": ("source", "src", "from", "a", "aend", "local"),
    "target": ("target", "dst", "dest", "destination", "to", "b", "z", "bend", "zend", "remote"),
}
_DEVICES = ("device", "router", "host", "hostname")


def _at(end: str, *things: str) -> set[str]:
    """Headings like "A port", "port A" and "port 1"."""
    sides = _SIDES[end]
    after = (*sides, "1" if end == "source" else "2")
    return {side + thing for side in sides for thing in things} | {
        thing + side for side in after for thing in things
    }


def _end(end: str, synonyms: set[str], others: set[str]) -> Field:
    """Where a table has both, links join routers rather than their sites."""
    return Field(synonyms, [others | _at(end, "node"), _at(end, *_DEVICES), _at(end, "site", "pop", "city")])


ENDS = {
    "source": _end("source", {"src", "from"}, {"aend", "origin", "quelle", "von"}),
    "target": _end("target", {"dst", "dest", "destination", "to"}, {"bend", "zend", "ziel", "nach"}),
}
_MEASURES = {
    "capacity": Field(
        {"bandwidth", "bw", "speed"},
        [{"cap", "linkcapacity", "linkspeed", "linkbandwidth", "portspeed", "linerate", "bitrate"}],
    ),
    "weight": Field({"metric", "cost"}, [{"igpmetric", "igpweight", "igpcost", "ospfcost", "isismetric"}]),
    "reverse_capacity": Field({"reversebandwidth", "reversespeed"}),
    "reverse_weight": Field({"reversemetric", "reversecost"}),
    "watts": Field({"portwatts"}, with_unit={"power", "portpower"}),
    "optic_watts": Field({"opticswatts", "transceiverwatts"}, with_unit={"opticpower", "opticspower"}),
    "wake_time": Field({"wakeuptime", "wakedelay"}, with_unit={"wake", "wakeup"}),
}
# An id has no more synonyms: a column that became one would rename the links that stored plans refer to.
LINK_VALUES = {
    "id": Field({"linkid"}),
    **{name: replace(field, quantity=QUANTITIES[name]) for name, field in _MEASURES.items()},
    **{f"{end}_device": Field(_at(end, *_DEVICES)) for end in ENDS},
    **{f"{end}_interface": Field(_at(end, "interface", "port", "if", "intf", "ifname")) for end in ENDS},
    "lag": Field({"linkaggregationgroup", "lagname", "lagid", "portchannel"}),
    "risks": Field({"risk", "srlg", "srlgs", "sharedrisks", "riskgroups", "sharedriskgroups"}),
}
END_POSITIONS = {f"{end}_{axis}": Field(_at(end, *names)) for end in ENDS for axis, names in AXES.items()}
